"""`gen-scheme verify`."""

from pathlib import Path

import click

from genscheme.core.errors import InputError
from genscheme.core.text import notifier

from . import options
from .output import print_json


@click.command("verify")
@click.argument("file", type=options.FILE, required=False)
@options.schemes("all that apply")
@options.rules("one of each")
@click.option("--mobility", is_flag=True, help="Without FILE, take a generic varying M too.")
@click.option(
    "--dimension",
    "dimensions",
    type=options.NAMES,
    metavar="D,...",
    help="Dimensions of the series. [default: 1 to 4, or to 3 when M varies, or to the model's]",
)
@click.option(
    "--rate", type=float, default=0.01, show_default=True, help="Rejection rate to find a Δt for."
)
@click.option("--terms", is_flag=True, help="Show each cancelled term and each first error.")
@click.option("--latex", is_flag=True, help="Print the report, with every term, as LaTeX.")
@options.moves
@options.values
@click.option("--seed", type=options.COUNT, default=0, help="Seed of the average that gives C.")
@options.reporting
def command(
    file: Path | None,
    schemes: list[str] | None,
    rules: list[str] | None,
    mobility: bool,
    dimensions: list[str] | None,
    rate: float,
    terms: bool,
    latex: bool,
    moves: str | None,
    beta: float | None,
    assignments: tuple[str, ...],
    seed: int,
    as_json: bool,
    quiet: bool,
) -> None:
    """Prove that schemes keep the Gibbs measure, and find their orders. Needs no compiler.

    Without FILE the proofs are for a generic V. With FILE you also get the leading term of α for
    that model, and the constant C in rejection ≈ C·Δt^p.
    """
    from genscheme.verify.api import make_report, model_file

    if latex and as_json:
        raise InputError("choose one of --latex and --json")
    if file is None and (beta is not None or assignments):
        raise InputError("--beta and --set need a model file; the generic proofs hold for every β")
    model = None if file is None else options.load_model(model_file(file), beta, assignments)
    model = model and model.with_moves(moves)
    report = make_report(model, schemes, rules, mobility, dimensions, rate, seed, notifier(quiet))
    if as_json:
        settings: dict[str, object] = {"model": None, "mobility": mobility}
        if model is not None:
            settings = {"model": model.name, "beta": model.beta, "parameters": model.parameters}
        print_json(report.rows, settings | {"rate": rate}, seed, skipped=report._skipped)
    elif any(row["verified"] for row in report.rows):
        click.echo(report.latex() if latex else report.text(terms))
    report._require_verified()
