"""Chooses Δt and the run length so that an extrapolated quantity is within a tolerance.

Three runs at Δt, 2Δt and 4Δt cover equal times. They grow while the statistical error is the
obstacle, and Δt halves, with two of the runs kept, while the bias is or the limit is in doubt.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

from genscheme.core.errors import InputError, warn
from genscheme.core.estimates import Estimate
from genscheme.studies.common.stages import label_of, settle

from .ladder import RUNGS, Ladder
from .limits import COVERAGE, Family, Limit, cross_checked
from .measurement import Measurement, Meter

ASSUMED_ORDER = Fraction(1, 2)  # for a model that is not smooth
_FIRST_DURATION = 300  # in units of the model's short time
_MOST_EXTENSION = 256  # of that time, for the sake of a run that is too short
_MOST_DOUBTS = 4  # halvings for the sake of a limit that is not trusted
_HALVING_COST = 2.1
_WORTH_SHARPENING = 16  # times the work of the first runs
_LONG, _HOPELESS = 1e11, 1e15  # steps


@dataclass(frozen=True)
class _Outlook:
    """What one estimator has reached, and what it would take to finish with it."""

    family: Family
    limit: Limit
    reached: bool
    halve: bool
    growth: float  # of the run's length
    cost: float  # relative to the work so far


@dataclass(frozen=True)
class Bargain:
    """What a meter with less noise has to beat."""

    tol: float
    finest: Measurement  # of the plain meter, whose errors hold
    duration: float  # of the first runs of a search
    most_runs: float  # the work that is left, in units of those runs


# Offers another meter of the same quantity, with the cost of its step in plain steps.
Sharpen = Callable[[Bargain], tuple[Meter, float] | None]


def reach_tolerance(meter: Meter, tol: float, sharpen: Sharpen | None = None) -> Ladder:
    """The runs, and the estimator that is nearest to the tolerance.

    Where much work is left, a meter with less noise gets its turn, for as long as it looks cheaper.
    """
    plain, key = _Search(meter, tol), f"tolerance {tol!r} of {label_of(meter.dynamics)}"
    ladder = plain.run(key, _WORTH_SHARPENING * plain.first_work if sharpen else math.inf)
    if not (sharpen and (left := plain.work_left(ladder))):
        return ladder
    duration = plain.first * plain.start * meter.dynamics.rule.a
    if offer := sharpen(Bargain(tol, ladder.measurements[-1], duration, left / plain.first_work)):
        other = _Search(offer[0], tol, price=offer[1])
        sharp = other.run(f"{key}, with less noise", left)
        if sharp.chosen and not other.work_left(sharp):
            *families, chosen = cross_checked([*ladder.families, sharp.chosen])
            runs = sharp.measurements + ladder.measurements
            return Ladder(runs, [*families, chosen], chosen, sharp.said)
    return plain.run(f"{key}, continued", math.inf)


class _Search:
    """A plan is Δt, the steps at it, and each Δt that was given up as not trusted."""

    def __init__(self, meter: Meter, tol: float, price: float = 1.0) -> None:
        self._meter, self._tol, self.start = meter, tol, meter.default_step()
        time = max(_FIRST_DURATION / meter.pilot.rate, meter.least_time())
        self.first = max(4096, meter.steps_in(time, self.start))
        self._work_of_a_step = price * meter.chains * sum(1 / rung for rung in RUNGS)
        self.first_work = self.first * self._work_of_a_step
        self._plan: list[float] = [self.start, self.first]
        self._said: list[str] = []

    def run(self, key: str, budget: float) -> Ladder:
        """Goes on to the end, or until the errors hold and more than `budget` is left to do."""
        self._plan = settle(self._meter.session, key, self._plan, partial(self._review, budget))
        measurements = [m for run in _runs(self._plan) if (m := self._meter.measure(*run))]
        ladder = Ladder.of(self._meter, measurements, combine=True)
        best = _best(ladder, self._tol)
        return replace(ladder, chosen=best.family if best else None, said=tuple(self._said))

    def work_left(self, ladder: Ladder) -> float:
        """In plain steps. 0 if the search has ended, with or without success."""
        best = _best(ladder, self._tol)
        if self._meter.session.interrupted or not (best and self._next(self._plan, ladder, best)):
            return 0.0
        return self._plan[1] * self._work_of_a_step * best.cost

    def _review(self, budget: float, plan: list[float]) -> list[float] | None:
        measurements = [self._meter.complete(*run) for run in _runs(plan)]
        ladder = Ladder.of(self._meter, measurements, combine=True)
        if not ((best := _best(ladder, self._tol)) and (better := self._next(plan, ladder, best))):
            return None
        needed = plan[1] * self._work_of_a_step * best.cost
        if needed > budget and ladder.shortfall <= 1:
            return None
        if best.limit.trusted and not self._extends(plan, ladder):
            self._announce(needed)
        return better

    def _extends(self, plan: list[float], ladder: Ladder) -> bool:
        """A run may be too short for good, as where a wall stops every crossing."""
        most = _MOST_EXTENSION * self.first * self.start / (plan[1] * plan[0])
        return 1 < ladder.shortfall <= most

    def _next(self, plan: list[float], ladder: Ladder, best: _Outlook) -> list[float] | None:
        dt, steps, *doubted = plan
        short = self._extends(plan, ladder)
        if best.reached and not short:
            return None
        if not (best.limit.trusted or short):
            return [dt / 2, 2 * steps, *doubted, dt] if len(doubted) < _MOST_DOUBTS else None
        if best.halve and not short:
            return [dt / 2, 2 * steps, *doubted]
        # The forecast is noisy, and going on costs nothing extra, so each round goes part way.
        growth = 4 if short else min(max(best.growth**0.5, 1.08), 4)
        return [dt, math.ceil(steps * growth), *doubted]

    def _announce(self, needed: float) -> None:
        if needed > _HOPELESS:
            raise InputError(
                f"tol = {self._tol:g} would take about {needed:.0e} steps; choose a larger one, or "
                "for d ≤ 3 use the method exact"
            )
        if needed > _LONG and not self._said:
            cost = f"tol = {self._tol:g} will take about {needed:.0e} steps"
            self._said.append(f"{cost}; consider a checkpoint")
            warn(self._said[0])


def _runs(plan: list[float]) -> list[tuple[float, int]]:
    return [(plan[0] * rung, int(plan[1]) // rung) for rung in RUNGS]


def obstacle_to(tol: float, ladder: Ladder, exact: Estimate | None) -> str | None:
    """Why the answer may not be within the tolerance. The exact value only judges, at the end."""
    limit = ladder.chosen.limit if ladder.chosen else None
    if limit is None or not limit.total_error <= tol:
        return "the error and the bias estimate add up to more"
    if not limit.trusted:
        return "the limit is in doubt at the smallest steps that were tried"
    if ladder.shortfall > 1:
        return "the runs are too short for their errors to hold"
    if exact and (miss := abs(limit.estimate.value - exact.value)) > tol + exact.stderr:
        return f"the answer is {miss:.2g} from the exact value"
    return None


def _best(ladder: Ladder, tol: float) -> _Outlook | None:
    outlooks = [
        _outlook(family, family.limit, tol)
        for family in ladder.families
        if family.limit and family.finest.observable is None
    ]
    return min(outlooks, key=lambda o: (not o.reached, o.cost, o.limit.total_error), default=None)


def _outlook(family: Family, limit: Limit, tol: float) -> _Outlook:
    power, error = float(family.finest.order or 1), COVERAGE * limit.estimate.stderr
    # While the runs are short and cheap, only a certain bias is worth a dearer step.
    sure = max(limit.fitted_bias - (4 if error > tol else 1) * limit.bias_noise, limit.bias_floor)
    staying = _growth(error, tol - sure)
    halving = _HALVING_COST * max(1, _growth(error, tol - sure / 2 ** (0.75 * power)))
    growth = _growth(error, max(tol - limit.bias, (tol - sure) / 1.25))
    refining = min(max(1, sure / 0.4 / tol), 1e50) ** (1 / power)
    cost = max(1, _growth(error, 0.6 * tol)) * max(refining, 1 if limit.trusted else _HALVING_COST)
    reached = limit.trusted and limit.total_error <= tol
    return _Outlook(family, limit, reached, staying >= halving or sure > 0.8 * tol, growth, cost)


def _growth(error: float, allowed: float) -> float:
    """By how much a run must grow for its error to fall to `allowed`."""
    return min(error / allowed, 1e100) ** 2 if allowed > 0 else math.inf
