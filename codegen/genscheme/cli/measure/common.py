"""What the commands of all studies share."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from genscheme.cli import options
from genscheme.cli.output import print_record
from genscheme.core.files import PLOT_SUFFIXES, writable

if TYPE_CHECKING:
    from genscheme.studies.common.results import Study

shared = options.group(
    click.option("--output", "-o", type=options.FILE, help="Write the results as .csv or .json."),
    click.option("--plot", type=options.FILE, help="Draw the results: .png, .pdf or .svg."),
    options.moves,
    options.values,
    options.running,
    options.reporting,
)


def run_study(
    study: Callable[..., "Study"],
    *,
    file: Path,
    schemes: list[str] | None,
    rules: list[str] | None,
    output: Path | None,
    plot: Path | None,
    moves: str | None,
    beta: float | None,
    assignments: tuple[str, ...],
    running: dict[str, Any],
    as_json: bool,
    quiet: bool,  # `running` carries it
    **settings: Any,
) -> None:
    from genscheme.studies.common.results import STUDY_SUFFIXES

    output = output and writable(output, STUDY_SUFFIXES)
    plot = plot and writable(plot, PLOT_SUFFIXES)

    def report(result: "Study") -> None:
        if as_json:
            print_record(result.to_dict())
        else:
            click.echo(result)
        # With a checkpoint, an output file is always of a whole run.
        if output and not (result.interrupted and running["checkpoint"]):
            result.save(output)
        if plot and not result.interrupted:
            result.plot(plot)

    model = options.load_model(file, beta, assignments).with_moves(moves)
    try:
        result = study(model, schemes, rules, **settings, **running)
    except KeyboardInterrupt as interrupt:
        if (so_far := getattr(interrupt, "result", None)) is not None:
            report(so_far)
        raise
    report(result)
