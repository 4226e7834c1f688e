"""`gen-scheme rdf`."""

from typing import Any

import click

import genscheme
from genscheme.cli import options

from . import common


@click.command("rdf")
@click.argument("file", type=options.FILE)
@options.schemes("euler")
@options.rules("metropolis")
@click.option("--dt", type=float, help="Time step. [default: about 1 step in 4 is rejected]")
@click.option("--steps", type=options.COUNT, help="Measured steps of each chain. [default: 10000]")
@click.option("--chains", type=options.COUNT, help="Chains. [default: 16; more for few particles]")
@click.option("--warmup", type=options.COUNT, help="Steps after the automatic warm-up.")
@click.option("--thin", type=options.COUNT, help="Count one position in this many. [default: 50]")
@click.option("--bins", type=options.COUNT, default=100, help="Shells. [default: 100]")
@click.option("--r-max", type=float, help="Where the shells end. [default: half the box]")
@common.shared
def command(**values: Any) -> None:
    """Measure the radial distribution function of each two species of particles in FILE."""
    common.run_study(genscheme.rdf, **values)
