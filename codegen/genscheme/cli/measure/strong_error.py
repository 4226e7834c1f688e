"""`gen-scheme strong-error`."""

from typing import Any

import click

import genscheme
from genscheme.cli import options

from . import common


@click.command("strong-error")
@click.argument("file", type=options.FILE)
@options.schemes("euler")
@click.option("--rule", "rules", type=options.NAMES, help="metropolis (the default) or none.")
@click.option("--dt", type=options.NUMBERS, help="Time steps. [default: six, in ratios of 2]")
@click.option("--reference-dt", type=float, help="The fine step. [default: smallest dt / 32]")
@click.option("--time", type=float, help="The length of a path. [default: largest dt × 32]")
@click.option("--realizations", type=options.COUNT, help="Paths. [default: a few seconds' worth]")
@click.option("--chains", type=options.COUNT, help="Paths run side by side. [default: up to 1024]")
@common.shared
def command(**values: Any) -> None:
    """Measure the pathwise error of the model in FILE against dt, on coupled Brownian paths."""
    common.run_study(genscheme.strong_error, **values)
