"""Chooses Δt and the run length so that an extrapolated quantity is within a tolerance.

Three runs at Δt, 2Δt and 4Δt cover equal times. They grow while the statistical error is the
obstacle, and Δt halves, with two of the runs kept, while the bias is or the limit is in doubt.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

from genscheme.core.errors import InputError, warn
from genscheme.core.estimates import Estimate
from genscheme.studies.common.stages import label_of, settle

from .ladder import RUNGS, Ladder
from .limits import COVERAGE, Family, Limit
from .measurement import Meter

ASSUMED_ORDER = Fraction(1, 2)  # for a model that is not smooth
_FIRST_DURATION = 300  # in units of the model's short time
_MOST_EXTENSION = 256  # of that time, for the sake of a run that is too short
_MOST_DOUBTS = 4  # halvings for the sake of a limit that is not trusted
_HALVING_COST = 2.1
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


def reach_tolerance(meter: Meter, tol: float) -> Ladder:
    """The three runs, and the estimator that is nearest to the tolerance."""
    start = meter.default_step()
    first = max(4096, meter.steps_in(_FIRST_DURATION / meter.pilot.rate, start))
    first = max(first, meter.steps_in(meter.least_time(), start))
    said: list[str] = []

    def runs(dt: float, steps: float) -> list[tuple[float, int]]:
        return [(dt * rung, int(steps) // rung) for rung in RUNGS]

    def review(plan: list[float]) -> list[float] | None:
        """A plan is Δt, the steps at it, and each Δt that was given up as not trusted."""
        dt, steps, *doubted = plan
        ladder = Ladder.of(meter, [meter.complete(*run) for run in runs(dt, steps)], combine=True)
        best = _best(ladder, tol)
        # A run may be too short for good, as where a wall stops every crossing.
        short = 1 < ladder.shortfall <= _MOST_EXTENSION * first * start / (steps * dt)
        if best is None or (best.reached and not short):
            return None
        if not (best.limit.trusted or short):
            return [dt / 2, 2 * steps, *doubted, dt] if len(doubted) < _MOST_DOUBTS else None
        needed = 1.75 * steps * meter.chains * best.cost
        if needed > _HOPELESS:
            raise InputError(
                f"tol = {tol:g} would take about {needed:.0e} steps; choose a larger one, or for "
                "d ≤ 3 use the method exact"
            )
        if needed > _LONG and not said:
            said.append(f"tol = {tol:g} will take about {needed:.0e} steps; consider a checkpoint")
            warn(said[0])
        if best.halve and best.limit.trusted:
            return [dt / 2, 2 * steps, *doubted]
        # The forecast is noisy, and going on costs nothing extra, so each round goes part way.
        growth = 4 if short else min(max(best.growth**0.5, 1.08), 4)
        return [dt, math.ceil(steps * growth), *doubted]

    key = f"tolerance {tol!r} of {label_of(meter.dynamics)}"
    dt, steps, *_ = settle(meter.session, key, [start, first], review)
    measurements = [m for run in runs(dt, steps) if (m := meter.measure(*run))]
    ladder = Ladder.of(meter, measurements, combine=True)
    best = _best(ladder, tol)
    return replace(ladder, chosen=best.family if best else None, said=tuple(said))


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
