"""Chooses Δt and the run length so that the extrapolated D is within a tolerance.

Three runs at Δt, 2Δt and 4Δt cover equal times. They grow while the statistical error is the
obstacle, and Δt halves, with two of the runs kept, while the bias is.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..errors import InputError, warn
from .fits import extrapolate
from .measurement import Measurement, Meter, order_of
from .stages import label_of, settle

COVERAGE = 2.576  # standard errors in a 99% interval
ASSUMED_ORDER = Fraction(1, 2)  # for a model that is not smooth
_RUNGS = (4, 2, 1)
_FIRST_DURATION = 300  # in units of the model's short time
_HALVING_COST = 2.1
_LONG, _HOPELESS = 1e11, 1e15  # steps


@dataclass(frozen=True)
class _Outlook:
    """What one estimator has reached, and what it would take to finish with it."""

    method: str
    total: float  # the 99% error plus the bias estimate
    halve: bool
    growth: float  # of the run's length
    cost: float  # relative to the work so far


def reach_tolerance(
    meter: Meter, tol: float, order: Fraction | None
) -> tuple[list[Measurement], str | None]:
    """The three runs, and the estimator that is nearest to the tolerance."""
    order = order or ASSUMED_ORDER
    dt, warned = meter.default_step(order), False

    def runs(dt: float, steps: int) -> list[tuple[float, int]]:
        return [(dt * rung, steps // rung) for rung in _RUNGS]

    def review(plan: list[float]) -> list[float] | None:
        nonlocal warned
        dt, steps = plan[0], int(plan[1])
        measurements = [meter.complete(*run) for run in runs(dt, steps)]
        best = _best(measurements, tol, order, meter.request.plain)
        # A short run may be rough for good, as where a wall stops every crossing.
        rough = any(m.too_short for m in measurements) and steps < 64 * first * start / dt
        if best.total <= tol and not rough:
            return None
        needed = 1.75 * steps * meter.request.chains * best.cost
        if needed > _HOPELESS:
            raise InputError(
                f"tol = {tol:g} would take about {needed:.0e} steps; choose a larger one, or for "
                "d ≤ 3 use the method exact"
            )
        if needed > _LONG and not warned:
            warn(f"tol = {tol:g} will take about {needed:.0e} steps; consider a checkpoint")
            warned = True
        if best.halve:
            return [dt / 2, 2 * steps]
        # The forecast is noisy, and going on costs nothing extra, so each round goes part way.
        growth = 4 if rough else min(max(best.growth**0.5, 1.08), 4)
        return [dt, math.ceil(steps * growth)]

    first, start = max(4096, meter.steps_in(_FIRST_DURATION / meter.pilot.rate, dt)), dt
    key = f"tolerance {tol!r} of {label_of(meter.dynamics)}"
    dt, steps = settle(meter.session, key, [dt, first], review)
    measurements = [m for run in runs(dt, int(steps)) if (m := meter.measure(*run))]
    if len(measurements) < 2:
        return measurements, None
    return measurements, _best(measurements, tol, order, meter.request.plain).method


def _best(measurements: list[Measurement], tol: float, order: Fraction, plain: bool) -> _Outlook:
    outlooks = []
    for readings in zip(*(measurement.readings for measurement in measurements), strict=True):
        if (method := readings[0].method) == "autocorrelation":
            continue
        power = float(order_of(method, order, plain) or order)
        dts, values, errors = np.array(
            [(r.dt, r.estimate.value, r.estimate.stderr) for r in readings]
        ).T
        fit = extrapolate(dts, values, errors, power)
        error = COVERAGE * float(fit.of(values, errors)[1])
        # While the runs are short and cheap, only a certain bias is worth a dearer step.
        sure = max(fit.bias - (4 if error > tol else 1) * fit.bias_noise, 0)
        staying = _growth(error, tol - sure)
        halving = _HALVING_COST * max(1, _growth(error, tol - sure / 2 ** (0.75 * power)))
        growth = _growth(error, max(tol - fit.bias, (tol - sure) / 1.25))
        cost = max(1, _growth(error, 0.6 * tol)) * min(max(1, sure / 0.4 / tol), 1e50) ** (
            1 / power
        )
        halve = staying >= halving or sure > 0.8 * tol
        outlooks.append(_Outlook(method, error + fit.bias, halve, growth, cost))
    return min(outlooks, key=lambda outlook: (outlook.total > tol, outlook.cost, outlook.total))


def _growth(error: float, allowed: float) -> float:
    """By how much a run must grow for its error to fall to `allowed`."""
    return min(error / allowed, 1e100) ** 2 if allowed > 0 else math.inf
