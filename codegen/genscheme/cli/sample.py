"""`gen-scheme sample`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from genscheme.core.errors import InputError
from genscheme.core.text import notifier

from . import options
from .output import print_json

if TYPE_CHECKING:
    from genscheme.execution.session import Running
    from genscheme.sampling.run import Run


class _Text:
    def ran(self, runs: list["Run"]) -> None:
        click.echo(f"\n{runs[-1]}" if runs[1:] else runs[-1])

    def ended(self, runs: list["Run"], seed: int, interrupted: bool) -> None:
        """Each run is printed already."""


class _Json:
    def ran(self, runs: list["Run"]) -> None:
        """One object holds all runs."""

    def ended(self, runs: list["Run"], seed: int, interrupted: bool) -> None:
        print_json(
            [row for run in runs for row in run.rows()],
            runs[0].settings if runs else {},
            seed,
            interrupted=interrupted,
            runs=[{key: run.to_dict()[key] for key in ("settings", "trouble")} for run in runs],
            warnings=[message for run in runs for message in run.warnings],
        )


@click.command("sample")
@click.argument("file", type=options.FILE)
@options.schemes("euler")
@options.rules("metropolis")
@click.option("--dt", "dts", type=options.NUMBERS, help="Time steps. [default: tuned, then fixed]")
@click.option(
    "--steps", type=options.COUNT, help="Measured steps. [default: 1e4; more for particles]"
)
@click.option("--tol", type=float, help="In place of --steps: run until each 95% error is this.")
@click.option(
    "--no-precondition",
    "precondition",
    flag_value=False,
    default=True,
    help="Keep M = Id. [default: without --dt, learn a constant M if it helps]",
)
@click.option("--chains", type=options.COUNT, help="Chains. [default: 256; fewer for large d]")
@click.option("--warmup", type=options.COUNT, help="Steps before those. [default: 20%, ≥ 1000]")
@click.option("--thin", type=options.COUNT, help="Store one position in this many. [default: 1]")
@click.option("--unwrapped", is_flag=True, help="Store positions without wrapping them.")
@click.option("--output", "-o", type=options.FILE, help="Save draws: .npz, .npy, .csv, .nc, .xyz.")
@click.option(
    "--layout",
    type=click.Choice(["array", "variables"]),
    help="Of a .nc file. [default: array for particles, else a variable for each coordinate]",
)
@click.option("--plot", type=options.FILE, help="Draw traces and marginals: .png, .pdf or .svg.")
@options.moves
@options.values
@options.running
@options.reporting
def command(
    file: Path,
    schemes: list[str] | None,
    rules: list[str] | None,
    dts: list[float] | None,
    output: Path | None,
    layout: str | None,
    plot: Path | None,
    moves: str | None,
    beta: float | None,
    assignments: tuple[str, ...],
    running: "Running",
    as_json: bool,
    quiet: bool,
    **chosen: Any,
) -> None:
    """Run chains on the model in FILE, and print means with standard errors."""
    from genscheme.pipeline import build_all
    from genscheme.sampler import Files, chosen_moves, sample_each
    from genscheme.sampling.sampling import SampleOptions

    schemes, rules = schemes or ["euler"], rules or ["metropolis"]
    wanted = SampleOptions(dts or [None], store=False, **chosen)
    if (output or plot) and len(schemes) * len(rules) * len(wanted.dts) > 1:
        raise InputError("--output and --plot hold one run; give one scheme, one rule and one dt")
    sample_each(
        lambda: build_all(
            chosen_moves(options.load_model(file, beta, assignments), moves, running["checkpoint"]),
            schemes,
            rules,
            notifier(quiet),
        ),
        wanted,
        Files(output, layout, plot),
        running,
        _Json() if as_json else _Text(),
    )
