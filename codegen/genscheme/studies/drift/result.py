"""The result of `drift`: its rows and its text."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.core.errors import InputError
from genscheme.core.estimates import Estimate
from genscheme.core.text import printable, table
from genscheme.studies.common.results import Row, Study, estimate_of
from genscheme.studies.transport.answers import conclusion, doubt_of, limit_remark, step_text

VELOCITY, MOBILITY, BETA_D = "velocity", "mobility", "beta_D"
_LARGEST_PRINTED_VECTOR = 12


@dataclass(frozen=True, eq=False, repr=False)
class Drift(Study):
    """The best estimates; `rows()` has those at every Δt. Tilts are those along the first axis."""

    def _best(self, quantity: str, **keys: Any) -> Row | None:
        rows = self._matching(quantity, **keys)
        return min((row for row in rows if row["method"] != "exact"), key=doubt_of, default=None)

    def _matching(self, quantity: str, **keys: Any) -> list[Row]:
        wanted = (keys | {"quantity": quantity}).items()
        return [row for row in self._rows if all(row.get(key) == value for key, value in wanted)]

    def _exact(self, **keys: Any) -> float | None:
        return next((r["value"] for r in self._matching(VELOCITY, method="exact", **keys)), None)

    @property
    def _curve(self) -> dict[float, Row]:
        rows = {tilt: self._best(VELOCITY, tilt=tilt) for tilt in self.settings["tilts"]}
        return {tilt: row for tilt, row in rows.items() if row}

    @property
    def _single(self) -> Row:
        if len(self.settings["tilts"]) > 1:
            raise InputError("this result holds several tilts; read velocities, or rows()")
        return self._curve[self.settings["tilts"][0]]

    @property
    def velocity(self) -> Estimate:
        """Along the first axis, for a single tilt."""
        return estimate_of(self._single)

    @property
    def vector(self) -> Floats:
        """The whole velocity, for a single tilt."""
        return np.array(self._single["vector"])

    @property
    def exact(self) -> float | None:
        """The exact velocity, for a single tilt in one dimension."""
        return self._exact(tilt=self._single["tilt"])

    @property
    def velocities(self) -> dict[float, Estimate]:
        return {tilt: estimate_of(row) for tilt, row in self._curve.items()}

    @property
    def mobility(self) -> Estimate | None:
        """dv/dη at zero force, along the first axis. None for a single tilt."""
        return estimate_of(row) if (row := self._best(MOBILITY)) else None

    @property
    def beta_D(self) -> Estimate | None:
        """β times D along the first axis without a tilt, which the mobility should equal."""
        return next(map(estimate_of, self._matching(BETA_D)), None)

    def to_dict(self) -> dict[str, Any]:
        answer = self._best(MOBILITY) or next(iter(self._curve.values()))
        return super().to_dict() | {"answer": dict(answer)}

    def __repr__(self) -> str:
        heading = self._heading(f"mean velocity from {self.settings['chains']:,} chains")
        several = len(self.settings["tilts"]) > 1
        return "\n\n".join([heading, *(self._curve_text() if several else self._single_text())])

    def _single_text(self) -> list[str]:
        series: dict[str, list[list[str]]] = {}
        for row in self._matching(VELOCITY, method="displacement"):
            remark = f"{row['steps']:,} steps" if row["dt"] else limit_remark(row)
            name = f"{printable(row['scheme'])} with {row['rule']}"
            series.setdefault(name, []).append([step_text(row), str(estimate_of(row)), remark])
        header, row = ["dt", "velocity ± standard error", ""], self._single
        parts = [f"{name}\n{table(header, lines)}" for name, lines in series.items()]
        names = self.settings["coordinates"]
        if 1 < len(names) <= _LARGEST_PRINTED_VECTOR:
            entries = map(Estimate, row["vector"], row["vector_stderr"])
            lines = [[name, str(entry)] for name, entry in zip(names, entries, strict=True)]
            parts.append(table(["axis", "velocity"], lines))
        exact = [] if self.exact is None else [f"exact velocity = {self.exact:.8g}"]
        return [*parts, "\n".join([*conclusion("velocity", row, self.settings["tol"]), *exact])]

    def _curve_text(self) -> list[str]:
        lines = []
        for tilt, row in self._curve.items():
            exact = "" if (value := self._exact(tilt=tilt)) is None else f"{value:.7g}"
            source = f"{printable(row['scheme'])} with {row['rule']}, dt "
            source += f"= {row['dt']:g}" if row["dt"] else f"→ 0, {limit_remark(row)}"
            lines.append([f"{tilt:g}", str(estimate_of(row)), exact, source])
        known = any(line[2] for line in lines)
        text = table(["tilt", "velocity ± standard error", "exact" * known, ""], lines)
        if (best := self._best(MOBILITY)) is None:
            return [text]
        ending = conclusion("mobility at zero force", best, self.settings["tol"])
        for row in self._matching(BETA_D):
            exact = row["method"] == "exact"
            ending.append(f"exact βD = {row['value']:.8g}" if exact else f"βD = {estimate_of(row)}")
        return [text, "\n".join(ending)]
