"""`gen-scheme FILE`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from genscheme.core.rules import parse_rule
from genscheme.core.text import notifier, printable, table

from . import options
from .output import print_json

if TYPE_CHECKING:
    from genscheme.build.package import Generated


@click.command("build")
@click.argument("file", type=options.FILE)
@options.schemes("those of euler, modified, midpoint and hmc that apply, and geodesic if M varies")
@options.rules("metropolis,barker; every kernel runs all rules")
@click.option("--out", type=options.FILE, default="generated", help="The package's parent folder.")
@options.moves
@options.values
@options.reporting
def command(
    file: Path,
    schemes: list[str] | None,
    rules: list[str] | None,
    out: Path,
    moves: str | None,
    beta: float | None,
    assignments: tuple[str, ...],
    as_json: bool,
    quiet: bool,
) -> None:
    """Derive, verify, compile and self-check the model in FILE, into generated/<name>/."""
    from genscheme.models.field.model import definition_of
    from genscheme.pipeline import generate_package

    chosen = [parse_rule(rule) for rule in rules or ("metropolis", "barker")]
    model = options.load_model(file, beta, assignments).with_moves(moves)
    package = generate_package(model, schemes, out.expanduser(), notifier(quiet))
    rows = [
        {
            "scheme": scheme,
            "rule": rule.name,
            "verified": True,
            "alpha_order": record["proof"]["alpha_order"],
            "bias_order": record["proof"]["bias_orders"][rule.family],
            "scope": record["proof"]["scope"],
        }
        for scheme, record in package.records.items()
        for rule in chosen
    ]
    if as_json:
        settings = {"model": model.name, "beta": model.beta, "parameters": model.parameters}
        print_json(rows, settings, package=str(package.path), skipped=package.skipped)
    else:
        click.echo(_text(file, package, rows, definition_of(model).info().tables))


def _text(
    file: Path, package: "Generated", rows: list[dict[str, Any]], fits: tuple[str, ...]
) -> str:
    keys = ("scheme", "rule", "alpha_order", "bias_order")
    cells = [[row[key] or "-" for key in keys] for row in rows]
    scopes: dict[str, list[str]] = {}
    for scheme, record in package.records.items():
        scopes.setdefault(record["proof"]["scope"], []).append(scheme)
    first, path = rows[0], shlex.quote(str(file))
    lines = [
        *(f"{', '.join(schemes)}: {scope}" for scope, schemes in scopes.items()),
        *(f"Not built: {reason}." for reason in package.skipped.values()),
        *(f"{fit}." for fit in fits),
        "The derived fields and the compiled kernels match high-precision values.",
        "",
        f"Wrote {package.path}. To use it:",
        f"  gen-scheme sample {path}",
        "or in Python:",
        f"  import sys; sys.path.append({str(package.path.parent)!r})",
        f"  import {package.path.name}",
        f"  print({package.path.name}.sampler({first['scheme']!r}, {first['rule']!r}).sample())",
    ]
    orders = table(["scheme", "rule", "order of α", "order of the bias of D"], cells)
    return "\n".join([orders, "", *map(printable, lines)])
