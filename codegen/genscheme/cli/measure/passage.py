"""`gen-scheme passage`."""

from typing import Any

import click

import genscheme
from genscheme.cli import options

from . import common


@click.command("passage")
@click.argument("file", type=options.FILE)
@click.option(
    "--until",
    multiple=True,
    metavar="CONDITION",
    help='Where a path ends, as in "x > 0.8". Repeat it to learn which is met first.',
)
@click.option("--start", type=options.NUMBERS, help="Where paths begin, in place of the file's.")
@options.schemes("the best proven bias order")
@options.rules("barker")
@click.option("--dt", type=options.NUMBERS, help="Time steps; several are extrapolated to 0.")
@click.option(
    "--tol", type=float, help="Choose dt and the run length to find the time within this."
)
@click.option("--paths", type=options.COUNT, help="At each dt, roughly. [default: up to 100,000]")
@click.option("--steps", type=options.COUNT, help="Steps of each chain, in place of --paths.")
@click.option("--chains", type=options.COUNT, help="Chains. [default: 256; fewer for large d]")
@click.option("--exact/--no-exact", default=True, help="Show the exact time in one dimension.")
@common.shared
def command(**values: Any) -> None:
    """Find how long paths of the model in FILE take to first meet a condition."""
    from genscheme.models.field.checks import allowing_escape

    with allowing_escape():
        common.run_study(genscheme.passage, **values)
