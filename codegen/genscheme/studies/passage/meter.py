"""Samples first passages at one Δt.

Each chain runs path after path for a fixed number of steps, and the paths that are then under way
are finished apart. Whether a path counts thus depends on the earlier ones alone, so by Wald's
identities the paths behave as an independent sample, in which short ones are not favoured.
"""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from genscheme.core.arrays import Arrays, Floats
from genscheme.core.errors import RunError
from genscheme.core.estimates import Estimate
from genscheme.diagnostics.summary import blow_up, trouble_warnings
from genscheme.kernel.arrivals import Arrivals, ArrivalSums
from genscheme.kernel.dynamics import Dynamics
from genscheme.sampling.sampling import check_memory
from genscheme.studies.common.stages import Stopped, label_of, step_cost
from genscheme.studies.transport.measurement import WORK, Finding, Measurement, Meter

from .course import Course

METHOD = "bridge"
BRIDGE_ORDER = Fraction(3, 2)  # the bridge ignores how the drift changes within a step
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_PATHS, _MOST_KEPT = 100_000, 2**16
_FINISHING_WORK = 4  # times the run's own, or the default budget
_PATHS_PER_SQUARED_SKEW = 50
_NARROWEST_PACK = 16  # fewer chains cost as much
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Sample:
    """The first paths of each chain."""

    times: Floats
    outcomes: NDArray[np.int64]


@dataclass
class Unfinished(Exception):
    """Some paths outlasted the budget, so those that ended are no fair sample."""

    dynamics: Dynamics
    steps: int
    lower_bound: float  # of the mean, at 95%
    memoryless_bound: float  # the same, if the times are exponential
    paths: int
    ended: int


@dataclass
class PassageMeter(Meter):
    course: Course
    rough_time: float
    paths: int | None  # wanted at each Δt
    samples: dict[float, Sample] = field(default_factory=dict)  # of the latest run at each Δt

    def default_step(self) -> float:
        family = self.dynamics.rule.family
        resolution = 0.2 if (self.order or 1) > 1 else 0.1
        return self.pilot.step(resolution, 0.008 if family == "barker" else 0.025, family)

    def loss(self, dt: float) -> float:
        dts, metropolis, barker = np.log(np.maximum(self.pilot.losses[::-1], 1e-300)).T
        smooth = self.dynamics.rule.family in ("barker", "none")
        return math.exp(np.interp(math.log(dt), dts, barker if smooth else metropolis))

    def least_time(self) -> float:
        return 4 * self.rough_time

    def first_length(self, dt: float) -> int:
        wanted = self.steps_in(self.rough_time * (self.paths or _PATHS) / self.chains, dt)
        return wanted if self.paths else min(wanted, max(4096, int(WORK / self._cost(self.chains))))

    def _cost(self, chains: int) -> float:
        return max(chains, _NARROWEST_PACK) * step_cost(self.dynamics.model)

    def measure(self, dt: float, steps: int) -> Measurement | None:
        dynamics = replace(self.dynamics, dt=dt)
        label, kept = label_of(dynamics), max(1, _MOST_KEPT // self.chains)
        task = self.course.task(dynamics, self.chains, kept, label, dt)
        check_memory(3 * self.chains * task.bytes_per_chain, f"{self.chains:,} chains", "run fewer")
        stage = self.session.run(label, task, steps)
        if stage.done < steps:
            return None
        if message := blow_up(dynamics, stage.state):
            raise RunError(message)
        try:
            more, outcomes = np.array(
                self.session.remember(
                    f"last paths of {label} at {dt!r} after {steps}",
                    lambda: self._finish(dynamics, stage.state, steps),
                )
            )
        except Stopped:
            return None
        sums = Arrivals.sums(stage.state)
        last = steps - sums.begun + more
        if (outcomes < 0).any():
            raise _unfinished(dynamics, steps, sums, last, outcomes)
        self.samples[dt] = _sample(dynamics, sums, last, outcomes)
        messages = trouble_warnings(dynamics, stage.state, steps)
        return self._measurement(dynamics, steps, sums, last, outcomes, messages)

    def _finish(self, dynamics: Dynamics, state: Arrays, steps: int) -> list[list[float]]:
        """For each chain, the further steps of its last path, and its outcome or −1."""
        places, ended = dynamics.unwrapped(state).T, Arrivals.sums(state).counts.sum()
        more, outcomes = np.zeros(self.chains), np.full(self.chains, -1.0)
        budget = _FINISHING_WORK * max(steps * self._cost(self.chains), WORK)
        # Three more might have ended by chance. If even that is too slow, nothing is tried.
        shortest_mean = steps * self.chains / (ended + 3)
        if 1.5 * shortest_mean * self._cost(self.chains) > budget:
            budget = 0
        length, number = max(64, min(math.ceil(shortest_mean / 2), steps)), 0
        while len(left := np.flatnonzero(outcomes < 0)):
            if (budget := budget - length * self._cost(len(left))) < 0:
                break
            label, number = label_of(dynamics), number + 1
            task = self.course.task(dynamics, len(left), 1, label, dynamics.dt, steps, number)
            task = replace(task, starts=np.ascontiguousarray(places[left]))
            stage = self.session.run(f"Last {len(left)} paths of {label}", task, length)
            if stage.done < length:
                raise Stopped
            sums = Arrivals.sums(stage.state)
            done = sums.lengths[0] > 0
            more[left] += np.where(done, sums.lengths[0], length)
            outcomes[left[done]] = sums.outcomes[0, done]
            places[left] = dynamics.unwrapped(stage.state).T
            length *= 2 if done.mean() < 0.25 else 1
        return [more.tolist(), outcomes.tolist()]

    def _measurement(
        self,
        dynamics: Dynamics,
        steps: int,
        sums: ArrivalSums,
        last: Floats,
        outcomes: Floats,
        messages: list[str],
    ) -> Measurement:
        dt, tick, texts = dynamics.dt, dynamics.rule.a * dynamics.dt, self.course.conditions.texts
        paths, mean, variance, skew = _moments(sums, last)
        # The arriving step counts in full, and on average half of it lies after the arrival.
        time = Estimate(tick * mean - dt / 2, tick * math.sqrt(variance / paths))
        details = {"paths": paths, "steps": steps}
        findings = [Finding(METHOD, dt, time, details, self.order)]
        counts = sums.counts.sum(axis=1) + np.bincount(outcomes.astype(int), minlength=len(texts))
        for text, share in zip(texts, (counts / paths).tolist(), strict=True) if texts[1:] else ():
            estimate = Estimate(share, max(math.sqrt(share * (1 - share) / paths), 1 / paths))
            findings.append(Finding("probability", dt, estimate, {}, self.order, observable=text))
        # Under a rule that drops steps, the waits between moves spread the times at first order.
        order = self.order and min(
            self.order, BRIDGE_ORDER if dynamics.rule.a == 1 else Fraction(1)
        )
        for level, estimate in zip(LEVELS, _quantiles(self.samples[dt].times), strict=True):
            findings.append(Finding("quantile", dt, estimate, {}, order, observable=repr(level)))
        shortfall = _PATHS_PER_SQUARED_SKEW * max(skew**2, 1) / paths
        if shortfall > 1:
            messages.append(
                f"for {label_of(dynamics)}, the mean rests on a few long paths among {paths:,}, "
                "so its error may be too small; take more steps"
            )
        return Measurement(dt, steps, findings, messages, max(shortfall, 1))


def _moments(sums: ArrivalSums, last: Floats) -> tuple[int, float, float, float]:
    """The number of paths, and the mean, variance and skewness of their lengths."""
    paths = int(sums.counts.sum()) + len(last)
    powers = sums.powers + last ** np.array([[1], [2], [3]])
    mean, square, cube = (powers.sum(axis=1) / paths).tolist()
    variance = max(square - mean**2, 0.0)
    skew = (cube - 3 * mean * variance - mean**3) / (variance**1.5 or math.inf)
    return paths, mean, variance * paths / (paths - 1), skew


def _sample(dynamics: Dynamics, sums: ArrivalSums, last: Floats, outcomes: Floats) -> Sample:
    ended, has_room = sums.lengths > 0, sums.lengths[-1] == 0
    lengths = np.concatenate([sums.lengths[ended], last[has_room]])
    met = np.concatenate([sums.outcomes[ended], outcomes[has_room]])
    # Arrivals are spread evenly over their step, so that no quantile sticks to a multiple of Δt.
    early = (0.5 + _GOLDEN * np.arange(len(lengths))) % 1
    times = dynamics.dt * np.maximum(dynamics.rule.a * lengths - early, 0)
    return Sample(times, met.astype(np.int64))


def _quantiles(times: Floats) -> list[Estimate]:
    """The errors come from the order statistics two binomial deviations to each side."""
    levels = np.array(LEVELS)
    reach = 2 * np.sqrt(levels * (1 - levels) / len(times))
    low, middle, high = np.quantile(times, np.clip(levels + np.outer([-1, 0, 1], reach), 0, 1))
    return list(map(Estimate, middle.tolist(), ((high - low) / 4).tolist()))


def _unfinished(
    dynamics: Dynamics, steps: int, sums: ArrivalSums, last: Floats, outcomes: Floats
) -> Unfinished:
    from scipy.special import gammaincinv

    tick, (paths, mean, variance, _) = dynamics.rule.a * dynamics.dt, _moments(sums, last)
    ended = paths - int((outcomes < 0).sum())
    # Each length is at most the path's true one. With none ended, 3 in `paths` may still be 0.
    doubt = max(1.645 * math.sqrt(variance / paths), 3 * mean / paths)
    bound = max(tick * (mean - doubt) - dynamics.dt / 2, 0.0)
    memoryless = tick * mean * paths / float(gammaincinv(ended + 1, 0.95))
    return Unfinished(dynamics, steps, bound, memoryless, paths, ended)
