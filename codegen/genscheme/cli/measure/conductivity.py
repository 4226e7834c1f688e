"""`gen-scheme conductivity`."""

from typing import Any

import click

import genscheme
from genscheme.cli import options

from . import common


@click.command("conductivity")
@click.argument("file", type=options.FILE)
@options.schemes("hmc")
@options.rules("metropolis")
@click.option("--method", type=options.NAMES, help="green-kubo or einstein. [default: both]")
@click.option("--dt", type=options.NUMBERS, help="Time steps; several are extrapolated to 0.")
@click.option("--tol", type=float, help="Choose dt and the run length for an error within this.")
@click.option("--steps", type=options.COUNT, help="Steps of each chain. [default: automatic]")
@click.option("--chains", type=options.COUNT, help="Copies of the system. [default: by its size]")
@click.option("--warmup", type=options.COUNT, help="Steps before those. [default: automatic]")
@click.option("--cutoff", type=float, help="The time at which correlations are cut off.")
@click.option("--window", type=options.NUMBERS, metavar="FROM,TO", help="Times of Einstein's fit.")
@common.shared
def command(**values: Any) -> None:
    """Find the conductivity, the transport numbers and each D of the ions in FILE."""
    common.run_study(genscheme.conductivity, **values)
