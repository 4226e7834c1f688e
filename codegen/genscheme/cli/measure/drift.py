"""`gen-scheme drift`."""

from typing import Any

import click

import genscheme
from genscheme.cli import options

from . import common


@click.command("drift")
@click.argument("file", type=options.FILE)
@click.option(
    "--tilt",
    type=options.NUMBERS,
    help="Forces along the first axis, in place of the file's tilt. Several add the mobility.",
)
@options.schemes("the best proven bias order")
@options.rules("barker")
@click.option("--dt", type=options.NUMBERS, help="Time steps; several are extrapolated to 0.")
@click.option("--tol", type=float, help="Choose dt and the run length to find each within this.")
@click.option("--steps", type=options.COUNT, help="Steps of each chain. [default: automatic]")
@click.option("--chains", type=options.COUNT, help="Chains. [default: 256; fewer for large d]")
@click.option("--exact/--no-exact", default=True, help="Show exact values where they are cheap.")
@common.shared
def command(**values: Any) -> None:
    """Find the mean velocity of the periodic model in FILE under a constant force."""
    common.run_study(genscheme.drift, **values)
