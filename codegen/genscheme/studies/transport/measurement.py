"""What is measured at one Δt, and the `Meter` that a study of transport supplies to measure it."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.core.estimates import Estimate
from genscheme.execution.session import Session
from genscheme.kernel.dynamics import Dynamics
from genscheme.studies.common.pilot import Pilot, lost_motion, noise_moves
from genscheme.studies.common.stages import Stopped, label_of, purpose_of, settle, step_cost

FEWEST_STEPS = 64
WORK = 3e8  # at most, in steps of a one-dimensional model, unless the run proves too short
_DURATION = 30_000  # in units of the model's short time 1/κ
_MOST_EXTENSION = 16


@dataclass(frozen=True)
class Finding:
    """One estimator's result at one Δt, for the study's main quantity or for an observable."""

    method: str
    dt: float
    estimate: Estimate
    details: dict[str, Any]
    order: Fraction | None = None  # of its bias; without one it is not extrapolated
    exposure: float | None = None  # the size of the term that Δt can bias, if not the whole value
    samples: Floats | None = None  # one for each chain; `estimate` is their mean
    parts: Floats = field(default_factory=lambda: np.zeros(0))  # such as a tensor's entries
    part_errors: Floats = field(default_factory=lambda: np.zeros(0))
    observable: str | None = None
    quadrature: bool = False
    witness: bool = False  # not asked for: it only checks the others

    @property
    def exposed(self) -> float:
        return abs(self.estimate.value if self.exposure is None else self.exposure)


@dataclass(frozen=True)
class Curves:
    """Means over the chains and their standard errors, stacked, for a plot."""

    edges: Floats
    lags: Floats
    correlation: Floats  # of F, or of the observable
    running: Floats
    accumulated: Floats  # the integral of `running` up to each edge after the first


@dataclass(frozen=True)
class Measurement:
    dt: float
    steps: int
    findings: list[Finding]
    messages: list[str]
    shortfall: float = 1.0  # the run must grow at least so many times before its errors hold
    curves: list[tuple[Finding, Curves]] = field(default_factory=list)


@dataclass
class Meter(ABC):
    """Runs one scheme and rule at any Δt. A longer run extends a shorter one.

    A study defines `measure`. `ladder.climb` then chooses the steps and extrapolates.
    """

    session: Session
    dynamics: Dynamics
    pilot: Pilot
    order: Fraction | None  # of the bias
    chains: int
    seed: int

    @abstractmethod
    def measure(self, dt: float, steps: int) -> Measurement | None:
        """None if an interrupt came before anything could be measured."""

    def least_time(self) -> float:
        """What a chain must cover for the options that the user gave."""
        return 0.0

    def complete(self, dt: float, steps: int) -> Measurement:
        measurement = self.measure(dt, steps)
        if measurement is None or measurement.steps < steps:
            raise Stopped
        return measurement

    def steps_in(self, time: float, dt: float) -> int:
        return math.ceil(min(time / (self.dynamics.rule.a * dt), 2**52))

    def default_step(self) -> float:
        """A bias of low order follows its leading power only at smaller steps."""
        resolution = self.dynamics.model.defaults.resolution
        resolution *= 4 ** min(max(float(self.order or 1) - 1, 0), 1)
        family = self.dynamics.rule.family
        return self.pilot.step(resolution, 0.008 if family == "barker" else 0.025, family)

    def first_length(self, dt: float) -> int:
        """A few seconds' worth of steps."""
        d = self.dynamics.model.dimension
        wanted = self.steps_in(_DURATION * 256 / self.chains / d / self.pilot.rate, dt)
        first = max(4096, min(wanted, int(WORK / self.chains / step_cost(self.dynamics.model))))
        return max(first, self.steps_in(self.least_time(), dt))

    def automatic_steps(self, dt: float, earlier: list[Measurement]) -> int:
        """The first length, and up to 16 times that if it would make the run long enough."""
        first = self.first_length(dt)

        def review(steps: int) -> int | None:
            run = self.complete(dt, steps)
            short = [m for m in (*earlier, run) if m.shortfall > 1]
            needed = max((m.shortfall * m.steps * m.dt / dt for m in short), default=0)
            return 4 * steps if run.shortfall > 1 and needed <= _MOST_EXTENSION * first else None

        return settle(self.session, f"length of {label_of(self.dynamics)} at {dt!r}", first, review)

    def loss(self, dt: float) -> float:
        """The share of the squared displacement that the rule takes, along the worst axis."""

        def compute() -> float:
            q, G = self._probes
            dynamics = replace(self.dynamics, dt=dt)
            _, alpha = dynamics.trials(q, G)
            lost, whole = lost_motion(noise_moves(dynamics, q, G), alpha, dynamics.rule.family)
            if dynamics.moves > 1:  # one particle's axis has too few trials
                return float(lost.sum() / whole.sum())
            return float(np.max(lost.sum(axis=0) / (whole.sum(axis=0) + 1e-300)))

        return self.session.remember(f"loss of {label_of(self.dynamics)} at {dt!r}", compute)

    @cached_property
    def _probes(self) -> tuple[Floats, Floats]:
        """Many more points than chains, since most of the loss can lie where few chains are."""
        q = self.pilot.cloud(self.seed, self.session.threads)
        return q, np.random.default_rng([self.seed, purpose_of("loss")]).standard_normal(q.shape)
