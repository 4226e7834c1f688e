"""The result of `conductivity`: its rows and its text."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.core.estimates import Estimate
from genscheme.core.text import printable, table
from genscheme.studies.common.results import Row, Study, estimate_of
from genscheme.studies.transport.answers import conclusion, doubt_of, limit_remark, step_text
from genscheme.studies.transport.measurement import Curves, Finding

CONDUCTIVITY, IDEAL = "conductivity", "ideal_conductivity"


@dataclass(frozen=True, eq=False, repr=False)
class Conductivity(Study):
    """The attributes are those of the best estimate; `rows()` has every estimate."""

    _answer: Row
    _curves: list[tuple[int, Finding, Curves]]  # at the smallest Δt of each scheme and rule

    @property
    def conductivity(self) -> Estimate:
        return estimate_of(self._answer)

    @property
    def ideal(self) -> float:
        """Nernst and Einstein's value, which free ions with these mobilities would have."""
        return float(next(row["value"] for row in self._rows if row["quantity"] == IDEAL))

    @property
    def collective(self) -> Floats:
        """Onsager's matrix L between the species. The conductivity is Σ zₛ zₜ Lₛₜ."""
        return np.array(self._answer["collective"])

    @property
    def transport_numbers(self) -> dict[str, Estimate]:
        """Each species' share of the current, in the frame of the solvent."""
        keys = ("scheme", "rule", "dt", "method")
        return {
            row["species"]: estimate_of(row)
            for row in self._rows
            if row["quantity"].startswith("transport_number[")
            and all(row[key] == self._answer[key] for key in keys)
        }

    @property
    def species(self) -> dict[str, Estimate]:
        """The self-diffusion constant of each."""
        rows = sorted((r for r in self._rows if r["quantity"].startswith("D[")), key=doubt_of)
        best = {row["species"]: estimate_of(row) for row in reversed(rows)}
        return {name: best[name] for name in self.transport_numbers}

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"answer": dict(self._answer)}

    def __repr__(self) -> str:
        series: dict[str, list[list[str]]] = {}
        for row in (row for row in self._rows if row["quantity"] == CONDUCTIVITY):
            line = [row["method"], step_text(row), str(estimate_of(row)), _remark(row)]
            series.setdefault(f"{printable(row['scheme'])} with {row['rule']}", []).append(line)
        header = ["method", "dt", "conductivity ± standard error", ""]
        names = list(map(printable, self.species))
        coefficients = zip(self.collective, self._answer["collective_stderr"], strict=True)
        columns = names, self.species.values(), self.transport_numbers.values(), coefficients
        species = [
            [name, str(D), str(number), *(str(Estimate(*L)) for L in zip(*row, strict=True))]
            for name, D, number, row in zip(*columns, strict=True)
        ]
        share = Estimate(
            self.conductivity.value / self.ideal, self.conductivity.stderr / self.ideal
        )
        ending = conclusion(CONDUCTIVITY, self._answer, self.settings["tol"])
        return "\n\n".join(
            [
                self._heading(f"conductivity from {self.settings['chains']:,} chains"),
                *(f"{name}\n{table(header, lines)}" for name, lines in series.items()),
                table(["species", "D", "transport number", *(f"L[{n}]" for n in names)], species),
                "\n".join([*ending, f"that is {share} of the ideal {self.ideal:.6g}"]),
            ]
        )


def _remark(row: Row) -> str:
    if not row["dt"]:
        return f"order {row['order']}, {limit_remark(row)}"
    window = "window {:.3g} to {:.3g}".format(*row["window"])
    return f"{window}, {row['steps']:,} steps, {100 * row['rejection']:.2g}% rejected"


def curves_of(result: Conductivity) -> list[tuple[int, Finding, Curves]]:
    return result._curves
