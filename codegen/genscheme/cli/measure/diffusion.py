"""`gen-scheme diffusion`."""

from typing import Any

import click

import genscheme
from genscheme.cli import options

from . import common


@click.command("diffusion")
@click.argument("file", type=options.FILE)
@options.schemes("the best proven bias order")
@options.rules("barker")
@click.option(
    "--method",
    type=options.NAMES,
    help="green-kubo, einstein, quadrature, exact or autocorrelation (of the observables). "
    "[default: green-kubo,einstein, and autocorrelation if there are observables]",
)
@click.option("--dt", type=options.NUMBERS, help="Time steps; several are extrapolated to 0.")
@click.option("--tol", type=float, help="Choose dt and the run length to find D within this.")
@click.option("--steps", type=options.COUNT, help="Steps of each chain. [default: automatic]")
@click.option("--chains", type=options.COUNT, help="Chains. [default: 256; fewer for large d]")
@click.option("--warmup", type=options.COUNT, help="Steps before those. [default: automatic]")
@click.option("--cutoff", type=float, help="The time at which correlations are cut off.")
@click.option("--window", type=options.NUMBERS, metavar="FROM,TO", help="Times of Einstein's fit.")
@click.option("--plain-sum", is_flag=True, help="Sum correlations without the end correction.")
@click.option("--full-tensor", is_flag=True, help="Measure off-diagonal entries above d = 8 too.")
@click.option("--exact/--no-exact", default=True, help="Show the exact D where it is cheap.")
@common.shared
def command(**values: Any) -> None:
    """Find the self-diffusion constant D of the periodic model in FILE."""
    common.run_study(genscheme.diffusion, **values)
