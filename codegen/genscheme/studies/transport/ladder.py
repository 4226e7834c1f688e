"""Chooses the time steps at which a `Meter` runs, and takes its findings to Δt → 0."""

from dataclasses import dataclass, field

from genscheme.diagnostics.summary import FAILED_SOLVES
from genscheme.studies.common.stages import Stopped, label_of, settle

from .limits import Family, families_of
from .measurement import Measurement, Meter

RUNGS = (4, 2, 1)
_GENTLE_LOSS = 0.015  # below it, a bias of second order is near its leading power
_MOST_HALVINGS, _MOST_REFINEMENTS = 4, 2


@dataclass(frozen=True)
class Plan:
    """What the user fixed. The rest is chosen."""

    dts: tuple[float, ...] = ()
    steps: int | None = None
    tol: float | None = None


@dataclass(frozen=True)
class Ladder:
    """The runs of one scheme and rule at falling Δt, and each estimator's limit."""

    measurements: list[Measurement] = field(default_factory=list)
    families: list[Family] = field(default_factory=list)
    chosen: Family | None = None  # the one that answers a tolerance
    said: tuple[str, ...] = ()  # warnings that could not wait for the end

    @classmethod
    def of(cls, meter: Meter, measurements: list[Measurement], combine: bool = False) -> "Ladder":
        loss = meter.loss(measurements[-1].dt) if len(measurements) > 1 else 0.0
        findings = [finding for run in measurements for finding in run.findings]
        return cls(measurements, families_of(findings, loss, combine))

    @property
    def messages(self) -> list[str]:
        """The failed solves of the larger steps are part of the bias that the limit takes out."""
        limited = any(family.limit for family in self.families)
        least = min((run.dt for run in self.measurements), default=0.0)
        return [
            message
            for run in self.measurements
            for message in run.messages
            if not (limited and run.dt > least and message.endswith(FAILED_SOLVES))
        ]

    @property
    def shortfall(self) -> float:
        return max((run.shortfall for run in self.measurements), default=1.0)


def default_steps(meter: Meter) -> list[float]:
    """Three steps, small enough that rejections do not hide a high order."""
    dt, name = meter.default_step(), f"{meter.dynamics.scheme} with "
    if not meter.dynamics.model.defaults.extrapolates:
        return [dt]

    def gentle() -> float:
        stages = meter.session.checkpoint.contents.stages if meter.session.checkpoint else []
        # Runs that were stored without this choice were made at the default step.
        begun = any(s.label.startswith(f"{name}{meter.dynamics.rule.name}, dt") for s in stages)
        if begun or (meter.order or 0) <= 1:
            return dt
        halved: list[float] = [dt / 2**k for k in range(_MOST_HALVINGS + 1)]
        return next((step for step in halved if meter.loss(step) <= _GENTLE_LOSS), halved[-1])

    finest = meter.session.remember(f"first step of {label_of(meter.dynamics)}", gentle)
    return [finest * rung for rung in RUNGS]


def climb(meter: Meter, plan: Plan) -> Ladder:
    """Without a tolerance. If all is left open, Δt halves while the best limit is in doubt."""

    def run(dts: list[float]) -> Ladder:
        runs: list[Measurement] = []
        for dt in dts:
            if measurement := meter.measure(dt, plan.steps or meter.automatic_steps(dt, runs)):
                runs.append(measurement)
        return Ladder.of(meter, runs)

    def review(dts: list[float]) -> list[float] | None:
        ladder = run(dts)
        if meter.session.interrupted:
            raise Stopped
        limits = [f.limit for f in ladder.families if f.limit and f.finest.observable is None]
        best = min(limits, key=lambda limit: limit.total_error, default=None)
        if best is None or best.trusted or ladder.shortfall > 1:
            return None
        return [*dts, dts[-1] / 2] if len(dts) < len(RUNGS) + _MOST_REFINEMENTS else None

    dts = list(plan.dts) or default_steps(meter)
    if not (plan.dts or plan.steps) and len(dts) > 1:
        dts = settle(meter.session, f"steps of {label_of(meter.dynamics)}", dts, review)
    return run(dts)
