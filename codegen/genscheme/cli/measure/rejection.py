"""`gen-scheme rejection`."""

from typing import Any

import click

import genscheme
from genscheme.cli import options

from . import common


@click.command("rejection")
@click.argument("file", type=options.FILE)
@options.schemes("euler")
@options.rules("metropolis")
@click.option("--dt", type=options.NUMBERS, help="Time steps. [default: seven, over two decades]")
@click.option("--steps", type=options.COUNT, help="Steps of each chain at each dt. [default: 4096]")
@click.option("--chains", type=options.COUNT, help="Chains. [default: 4096; fewer for large d]")
@click.option("--warmup", type=options.COUNT, help="Steps at each dt after the automatic warm-up.")
@common.shared
def command(**values: Any) -> None:
    """Measure the rejection rate of the model in FILE against dt, and fit its slope."""
    common.run_study(genscheme.rejection, **values)
