"""The result of `passage`: its rows and its text."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from genscheme.core.arrays import Floats
from genscheme.core.errors import RunError
from genscheme.core.estimates import Estimate
from genscheme.core.text import printable, table
from genscheme.studies.common.results import Row, Study, estimate_of
from genscheme.studies.solvers.passage import ExactPassage
from genscheme.studies.transport.answers import (
    Ascent,
    conclusion,
    exact_row,
    limit_remark,
    step_text,
)

from .meter import METHOD, Sample, Unfinished

TIME, RATE, BOUND = "passage_time", "passage_rate", "passage_time_lower_bound"
QUANTILE, PROBABILITY = "passage_time_quantile", "probability"


@dataclass(frozen=True, eq=False, repr=False)
class Passage(Study):
    """The best estimates of a first passage; `rows()` has those at every Δt.

    If paths outlasted the budget there is only `lower_bound`, and the estimates raise RunError.
    """

    _answer: Row
    _sample: Sample | None

    @property
    def lower_bound(self) -> float | None:
        """Of the mean time, at 95%. None unless paths outlasted the budget."""
        return float(self._answer["value"]) if self._answer["quantity"] == BOUND else None

    @property
    def _finished(self) -> Sample:
        if self._sample is None:
            raise RunError("some paths did not end, so there is only lower_bound; take more steps")
        return self._sample

    def _beside_answer(self, quantity: str) -> list[Row]:
        keys, _ = ("scheme", "rule", "dt"), self._finished
        own = [row for row in self._rows if row["quantity"] == quantity]
        return [row for row in own if all(row[key] == self._answer[key] for key in keys)]

    @property
    def time(self) -> Estimate:
        """The mean first-passage time."""
        return estimate_of(self._beside_answer(TIME)[0])

    @property
    def rate(self) -> Estimate:
        """The inverse of the mean time."""
        return estimate_of(self._beside_answer(RATE)[0])

    @property
    def quantiles(self) -> dict[float, Estimate]:
        return {row["level"]: estimate_of(row) for row in self._beside_answer(QUANTILE)}

    @property
    def probabilities(self) -> dict[str, Estimate]:
        """Of each condition being met first."""
        found = {row["condition"]: estimate_of(row) for row in self._beside_answer(PROBABILITY)}
        return found or {self.settings["until"][0]: Estimate(1.0, 0.0)}

    @property
    def times(self) -> Floats:
        """Those of up to 65,536 paths at the smallest Δt, chosen without regard to their length."""
        return self._finished.times.copy()

    @property
    def outcomes(self) -> NDArray[np.int64]:
        """For each of `times`, the number of the condition that was met."""
        return self._finished.outcomes.copy()

    @property
    def bias(self) -> float | None:
        """An estimate of the error from Δt that is left in `time`. None with a single Δt."""
        return self._answer.get("bias")

    @property
    def exact(self) -> float | None:
        return self._reference("exact")

    @property
    def kramers(self) -> float | None:
        """Kramers's estimate, which is sought only if there is no other."""
        return self._reference("kramers")

    def _reference(self, method: str) -> float | None:
        rows = (row for row in self._rows if row["method"] == method and row["quantity"] == TIME)
        return next((row["value"] for row in rows), None)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"answer": dict(self._answer)}

    def __repr__(self) -> str:
        start = [f"{x:g}" for x in self.settings["start"]]
        start = start[:4] + ["…"] * (len(start) > 4)
        targets = " or ".join(map(printable, self.settings["until"]))
        place = f"({', '.join(start)})" if start[1:] else start[0]
        parts = [self._heading(f"first passage from {place} until {targets}")]
        parts += self._bound_text() if self._sample is None else self._estimates_text()
        if self.exact is not None:
            parts[-1] += f"\nexact mean time = {self.exact:.8g}"
        if self.kramers is not None:
            parts[-1] += f"\nKramers's estimate of the mean time = {self.kramers:.3g}"
        return "\n\n".join(parts)

    def _bound_text(self) -> list[str]:
        row = self._answer
        return [
            f"Only {row['ended']:,} of {row['paths']:,} paths ended, with "
            f"{printable(row['scheme'])} and {row['rule']} at dt = {row['dt']:g}.\n"
            f"mean time > {row['value']:.3g}  (a lower bound, at 95%)\n"
            f"mean time > {row['memoryless_bound']:.3g}  (a lower bound if the times are "
            "exponential, as over one high barrier)"
        ]

    def _estimates_text(self) -> list[str]:
        series: dict[str, list[list[str]]] = {}
        for row in self._rows:
            if (row["quantity"], row["method"]) == (TIME, METHOD):
                remark = f"{row['paths']:,} paths" if row["dt"] else limit_remark(row)
                name = f"{printable(row['scheme'])} with {row['rule']}"
                series.setdefault(name, []).append([step_text(row), str(estimate_of(row)), remark])
        header = ["dt", "mean time ± standard error", ""]
        parts = [f"{name}\n{table(header, lines)}" for name, lines in series.items()]
        quantiles = [[f"{level:.0%}", str(time)] for level, time in self.quantiles.items()]
        parts.append(table(["quantile", "time"], quantiles))
        if self.settings["until"][1:]:
            known = (row for row in self._rows if row["method"] == "exact" and "condition" in row)
            exact = {row["condition"]: [f"{row['value']:.6g}"] for row in known}
            lines = [[text, str(p), *exact.get(text, [])] for text, p in self.probabilities.items()]
            parts.append(table(["met first", "probability", *["exact"] * bool(exact)], lines))
        verdict = conclusion("mean time", self._answer, self.settings["tol"])
        return [*parts, "\n".join([*verdict, f"rate = {self.rate}"])]


def sampled_rows(ascent: Ascent) -> list[Row]:
    """The times come first, and end with the best."""
    main, *others = ascent.ladder.families
    rows = [row for row, _ in ascent.rows(main, TIME)]
    for row in list(rows):
        rate = {"value": 1 / row["value"], "stderr": row["stderr"] / row["value"] ** 2}
        plain = {key: row[key] for key in ("scheme", "rule", "dt")}
        rows.append(plain | {"quantity": RATE} | rate | {"method": METHOD})
    for family in others:
        is_quantile, name = family.finest.method == "quantile", str(family.finest.observable)
        for row, _ in ascent.rows(family, QUANTILE if is_quantile else PROBABILITY):
            # An extrapolation can overshoot.
            row["value"] = min(max(row["value"], 0.0), math.inf if is_quantile else 1.0)
            own = {"level": float(name)} if is_quantile else {"condition": name}
            rows.append(row | {"method": METHOD} | own)
    return rows


def bound_row(stop: Unfinished) -> Row:
    dynamics = stop.dynamics
    return (
        {"scheme": dynamics.scheme, "rule": dynamics.rule.name, "dt": dynamics.dt}
        | {"quantity": BOUND, "value": stop.lower_bound, "stderr": math.nan, "method": METHOD}
        | {"memoryless_bound": stop.memoryless_bound, "paths": stop.paths, "ended": stop.ended}
        | {"steps": stop.steps}
    )


def exact_rows(exact: ExactPassage, texts: tuple[str, ...]) -> list[Row]:
    shares = zip(texts, exact.probabilities if texts[1:] else [], strict=False)
    return [
        exact_row(TIME, exact.time, exact.error),
        *(exact_row(PROBABILITY, share, condition=text) for text, share in shares),
    ]
