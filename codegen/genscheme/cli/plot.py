"""`gen-scheme plot`."""

from pathlib import Path

import click

from genscheme.core.text import printable

from . import options
from .output import print_json


@click.command("plot")
@click.argument("file", type=options.FILE)
@click.option(
    "--plot",
    "--output",
    "-o",
    "path",
    type=options.FILE,
    help="The picture's file. [default: <name>-model.png]",
)
@options.values
@options.reporting
def command(
    file: Path,
    path: Path | None,
    beta: float | None,
    assignments: tuple[str, ...],
    as_json: bool,
    quiet: bool,
) -> None:
    """Draw V and M, with the data of their tables and the fits' residuals. Needs no compiler."""
    from genscheme.plots.models import plot

    model = options.load_model(file, beta, assignments)
    path = path or Path(f"{file.stem}-model.png")
    result = plot(model, path)
    if as_json:
        settings = {"model": model.name, "beta": model.beta, "parameters": model.parameters}
        print_json(result.tables, settings, plot=str(path))
    else:
        click.echo(f"{result}\nWrote {printable(str(path))}.".lstrip())
