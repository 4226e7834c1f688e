"""Results as text for a terminal."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .particles import Mixture

if TYPE_CHECKING:
    from .run import Run

_MOST_COORDINATES = 12


def printable(text: str) -> str:
    """A user's name with its control characters spelt out."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [[printable(cell) for cell in line] for line in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _optional(value: float | None, form: str) -> str:
    return "" if value is None or math.isnan(value) else format(value, form)


def run_text(run: "Run") -> str:
    s = run.settings
    heading = (
        f"{printable(s['model'])}: {printable(s['scheme'])} with {s['rule']}, dt = {s['dt']:g}"
        f"{' (tuned)' if s['tuned'] else ''}, β = {s['beta']:g}\n"
        f"{s['chains']:,} chain{'s' if s['chains'] > 1 else ''} of {s['steps']:,} steps after "
        f"{s['warmup']:,} of warm-up, seed {s['seed']}"
        + ", started apart in the wells of V"
        * s.get("started_apart", False)
    )
    if run._dynamics.model.particles:
        heading += f"\n{printable(str(Mixture.of(run._dynamics.model)))}"
    hidden = set(run.coordinates[_MOST_COORDINATES:]) & set(run.means)
    rows = [
        [name, str(mean), _optional(mean.r_hat, ".3f"), _optional(mean.ess, ",.0f")]
        for name, mean in [("rejection", run.rejection_rate), *run.means.items()]
        if name not in hidden
    ]
    text = f"{heading}\n\n{table(['quantity', 'mean ± standard error', 'R-hat', 'ESS'], rows)}"
    return text + (f"\n({len(hidden)} more coordinates are in the JSON)" if hidden else "")
