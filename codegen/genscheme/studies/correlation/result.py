"""The result of `correlation`: its rows and its text."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.core.estimates import Estimate
from genscheme.core.text import printable, table
from genscheme.studies.common.results import Row, Study, estimate_of
from genscheme.studies.transport.answers import conclusion, doubt_of, limit_remark, step_text

INTEGRAL, CURVE = "correlation_integral", "correlation"
_SHOWN_TIMES = 12


@dataclass(frozen=True, eq=False, repr=False)
class Correlation(Study):
    """C(t) = E[A(t)B(0)] − E[A]E[B], and its integral from 0. `rows()` has those at every Δt."""

    @property
    def _answer(self) -> Row:
        return min((row for row in self._rows if row["quantity"] == INTEGRAL), key=doubt_of)

    def _beside_answer(self, key: str) -> list[Row]:
        answer, keys = self._answer, ("scheme", "rule")
        rows = [row for row in self._rows if key in row and all(row[k] == answer[k] for k in keys)]
        least = min(row["dt"] for row in rows)
        return [row for row in rows if row["dt"] == least]

    def _column(self, key: str) -> Floats:
        return np.array([row[key] for row in self._beside_answer("time")])

    @property
    def integral(self) -> Estimate:
        return estimate_of(self._answer)

    @property
    def times(self) -> Floats:
        return self._column("time")

    @property
    def curve(self) -> Floats:
        """C at `times`, for Δt → 0 if several steps were run."""
        return self._column("value")

    @property
    def stderr(self) -> Floats:
        """Of `curve`."""
        return self._column("stderr")

    @property
    def means(self) -> dict[str, Estimate]:
        """Of A and B. Add their product to `curve` for E[A(t)B(0)] itself."""
        return {row["observable"]: estimate_of(row) for row in self._beside_answer("observable")}

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"answer": dict(self._answer)}

    def __repr__(self) -> str:
        A, B = map(printable, self.settings["of"])
        title = f"C(t) = E[{A}(t)·{B}(0)] − E[{A}]·E[{B}] from {self.settings['chains']:,} chains"
        series: dict[str, list[list[str]]] = {}
        for row in (row for row in self._rows if row["quantity"] == INTEGRAL):
            order = f"bias of order {row['order']}, " if "order" in row else ""
            remark = f"{row['steps']:,} steps" if row["dt"] else order + limit_remark(row)
            name = f"{printable(row['scheme'])} with {row['rule']}"
            series.setdefault(name, []).append([step_text(row), str(estimate_of(row)), remark])
        header, points = ["dt", "integral ± standard error", ""], self._beside_answer("time")
        points = points[:: -(-len(points) // _SHOWN_TIMES)]
        curve = [[f"{row['time']:.4g}", str(estimate_of(row))] for row in points]
        means = [f"E[{printable(name)}] = {mean}" for name, mean in self.means.items()]
        ending = conclusion("integral", self._answer, self.settings["tol"])
        return "\n\n".join(
            [
                self._heading(title),
                *(f"{name}\n{table(header, lines)}" for name, lines in series.items()),
                table(["t", f"C(t) at dt {step_text(points[0])}"], curve),
                "\n".join([*means, *ending]),
            ]
        )
