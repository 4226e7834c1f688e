"""From the ladders of a study with one estimator to its answer, its warnings and their text."""

from dataclasses import dataclass
from typing import Any

from genscheme.core.estimates import Estimate
from genscheme.core.text import printable
from genscheme.kernel.dynamics import Dynamics
from genscheme.models.info.model import ModelInfo
from genscheme.studies.common.results import Row, estimate_of
from genscheme.studies.common.stages import tilt_of

from .ladder import Ladder, Plan, climb
from .limits import COVERAGE, Family, doubts
from .measurement import Finding, Meter
from .tolerance import obstacle_to, reach_tolerance

_TRENDS = {
    "shown": ", the steps show the order",
    "consistent": "",
    "refuted": ", the steps do NOT follow the order",
    "untested": ", two steps cannot test the order",
}


@dataclass(frozen=True)
class Ascent:
    """The ladder of one scheme and rule."""

    dynamics: Dynamics
    ladder: Ladder
    tol: float | None

    @classmethod
    def of(cls, meter: Meter, plan: Plan) -> "Ascent":
        ladder = reach_tolerance(meter, plan.tol) if plan.tol else climb(meter, plan)
        return cls(meter.dynamics, ladder, plan.tol)

    @property
    def name(self) -> str:
        return f"{self.dynamics.scheme} with {self.dynamics.rule.name}{tilt_of(self.dynamics)}"

    def rows(self, family: Family, quantity: str) -> list[tuple[Row, Finding]]:
        """One for each Δt, and then one for the limit if there is one."""
        names = {"scheme": self.dynamics.scheme, "rule": self.dynamics.rule.name}
        rows = []
        for finding in filter(None, [*family.findings, family.at_zero()]):
            row: Row = names | {"dt": finding.dt, "quantity": quantity}
            row |= {"value": finding.estimate.value, "stderr": finding.estimate.stderr}
            rows.append((row | {"method": finding.method} | finding.details, finding))
        return rows

    def judge(self, family: Family, answer: Row, exact: Estimate | None) -> list[str]:
        """Warnings about the main quantity. `answer` learns whether it is within the tolerance."""
        messages = self.ladder.messages
        messages += doubts(family, self.name)
        if exact and family.limit and family.limit.contradicts(exact):
            messages.append(
                f"for {self.name}, the limit {family.limit.estimate} misses the exact value "
                f"{exact.value:.6g} by more than its error and bias estimate; take smaller steps "
                "or a longer run"
            )
        if self.tol and family.limit:
            obstacle = obstacle_to(self.tol, self.ladder, exact)
            answer["within_tol"] = obstacle is None
            messages += [f"tol = {self.tol:g} was not reached: {obstacle}"] * bool(obstacle)
        return messages


def roughness_caveat(model: ModelInfo, tol: float | None) -> list[str]:
    reason = f"the model is not smooth ({'; '.join(model.roughness)}), so no order is proven"
    effect = "the bias estimate assumes order 1/2" if tol else "nothing is extrapolated"
    return [f"{reason} and {effect}"] * bool(model.roughness and not model.order_limit)


def exact_row(quantity: str, value: float, error: float = 0.0, **more: Any) -> Row:
    row: Row = {"scheme": None, "rule": None, "dt": 0.0, "quantity": quantity}
    return row | {"value": value, "stderr": error, "method": "exact"} | more


def doubt_of(row: Row) -> tuple[float, float]:
    """Sorts rows by merit: the smaller Δt comes first, and then the smaller error."""
    return row["dt"], row["total_error" if "total_error" in row else "stderr"]


def step_text(row: Row) -> str:
    return f"{row['dt']:g}" if row["dt"] else "→ 0"


def limit_remark(row: Row) -> str:
    rival = f", DISAGREES with {row['rival']}" if row["rival"] else ""
    return f"bias estimate {row['bias']:.2g}{_TRENDS[row['trend']]}{rival}"


def conclusion(symbol: str, row: Row, tol: float | None) -> list[str]:
    place = f"biased by dt = {row['dt']:g}" if row["dt"] else "dt → 0"
    bias = "" if row["dt"] else f", bias estimate {row['bias']:.2g}"
    source = f"{printable(row['scheme'])} with {row['rule']}, {place}"
    return [f"{symbol} = {estimate_of(row)}{bias}  ({source})", *tolerance_lines(row, tol)]


def tolerance_lines(row: Row, tol: float | None) -> list[str]:
    if not (tol and "total_error" in row):
        return []
    verdict = "within" if row.get("within_tol") else "NOT reliably within"
    verdict = verdict if row["total_error"] <= tol else "NOT within"
    return [
        f"99% statistical error {COVERAGE * row['stderr']:.2g} + bias {row['bias']:.2g}"
        f" = {row['total_error']:.2g}, {verdict} tol = {tol:g}"
    ]
