"""`gen-scheme correlation`."""

from typing import Any

import click

import genscheme
from genscheme.cli import options

from . import common


@click.command("correlation")
@click.argument("file", type=options.FILE)
@click.option("--of", metavar="A,B", help="Two observables, or one for its autocorrelation.")
@options.schemes("the best proven bias order")
@options.rules("barker; for sweeps metropolis")
@click.option("--dt", type=options.NUMBERS, help="Time steps; several are extrapolated to 0.")
@click.option("--tol", type=float, help="Choose dt and the run length for an integral within this.")
@click.option("--steps", type=options.COUNT, help="Steps of each chain. [default: automatic]")
@click.option("--chains", type=options.COUNT, help="Chains. [default: 256; fewer for large d]")
@click.option("--warmup", type=options.COUNT, help="Steps before those. [default: automatic]")
@click.option("--cutoff", type=float, help="The time at which the curve and the integral end.")
@common.shared
def command(**values: Any) -> None:
    """Find E[A(t)B(0)] − E[A]E[B] and its time integral, for observables of the model in FILE."""
    common.run_study(genscheme.correlation, **values)
