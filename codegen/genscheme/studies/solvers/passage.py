"""The mean first-passage time of the continuous dynamics in one dimension, by quadrature.

With the resistance R(a, b) = ∫ exp(βV)/M, a path that ends at a or b spends the time
exp(−βV(z)) R(a, z) R(q₀, b)/R(a, b) dz near a point z below its start q₀, and likewise above.
A side on which paths do not end has an infinite resistance.
"""

import math
from dataclasses import dataclass

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.kernel.dynamics import Dynamics
from genscheme.models.conditions import Conditions
from genscheme.studies.common.cell import energies, mobilities

_REACHES = np.geomspace(1e-14, 1e12, 2**14)
_NEGLIGIBLE = 30  # in βV
_ACCURACY, _LEAST_ACCURACY = 1e-9, 1e-4


@dataclass(frozen=True)
class ExactPassage:
    time: float  # may be infinite
    error: float
    probabilities: list[float]  # of each condition; empty if the time is infinite


@dataclass(frozen=True)
class _Side:
    """What lies on one side of the start."""

    offset: float  # of its end
    condition: int | None  # that is met there; None at a wall, or where the weight has died out
    scale: float  # nodes lie evenly up to this distance, and ever further apart beyond


@np.errstate(all="ignore")
def exact_passage(dynamics: Dynamics, conditions: Conditions, start: float) -> ExactPassage | None:
    """None if no grid resolves the model."""
    sides = [_side(dynamics, conditions, start, sign) for sign in (-1, 1)]
    if not all(math.isfinite(s.offset) for s in sides) or all(s.condition is None for s in sides):
        return ExactPassage(math.inf, 0.0, [])
    coarse, known, error = _solve(dynamics, start, sides, 2**9), np.full(2, np.nan), math.inf
    for power in range(10, 19):
        fine = _solve(dynamics, start, sides, 2**power)
        extrapolated, coarse = fine + (fine - coarse) / 3, fine
        error, known = abs(extrapolated - known)[0], extrapolated
        if error <= _ACCURACY * known[0] and power > 12:
            break
    if not error <= _LEAST_ACCURACY * known[0] < math.inf:
        return None
    probabilities = [0.0] * len(conditions.texts)
    for side, share in zip(sides, (1 - known[1], known[1]), strict=True):
        if side.condition is not None:
            probabilities[side.condition] += float(share)
    return ExactPassage(float(known[0]), float(max(error, 1e-10 * known[0])), probabilities)


def _side(dynamics: Dynamics, conditions: Conditions, start: float, sign: int) -> _Side:
    def ending(reaches: Floats) -> tuple[int, int | None] | None:
        """The first interval between `reaches` in which the way ends, and the condition met."""
        points = (start + sign * reaches)[:, None]
        holding = conditions.gaps(points) <= 0
        met = conditions.met(holding[:, :-1] | holding[:, 1:])
        ends = np.flatnonzero(met.any(axis=0) | np.isposinf(energies(dynamics, points))[1:])
        if not len(ends):
            return None
        return ends[0], int(met[:, ends[0]].argmax()) if met[:, ends[0]].any() else None

    reaches, end, condition = np.r_[0, _REACHES], math.inf, None
    for _ in range(4):
        if (found := ending(reaches)) is None:
            break
        (first, condition), end = found, float(reaches[found[0]])
        reaches = np.linspace(reaches[first], reaches[first + 1], 4096)
    if condition is not None:
        return _Side(sign * end, condition, end)
    inside = _REACHES[end >= _REACHES]
    if not len(inside):
        return _Side(0.0, None, 1.0)
    # The weight of each decade of distance.
    logs = np.log(inside) - energies(dynamics, (start + sign * inside)[:, None])
    last = np.flatnonzero(logs > logs.max() - _NEGLIGIBLE)[-1]
    if last + 1 < len(inside) or (math.isinf(end) and logs[-1] < logs.max() - _NEGLIGIBLE / 2):
        end = float(inside[last])
    return _Side(sign * end, None, float(inside[logs.argmax()]))


def _solve(dynamics: Dynamics, start: float, sides: list[_Side], count: int) -> Floats:
    """The time and the probability of the upper side, by the midpoint rule in logarithms."""
    totals, parts = [], []
    for side in sides:
        stretch = math.asinh(side.offset / side.scale)
        steps = stretch * (np.arange(count, 0, -1) - 0.5) / count  # from the end inwards
        nodes = (start + side.scale * np.sinh(steps))[:, None]
        log_widths = np.log(abs(side.scale * np.cosh(steps) * stretch / count))
        energy = energies(dynamics, nodes)
        resistances = log_widths + energy - np.log(mobilities(dynamics, nodes)[:, 0, 0])
        to_end = np.logaddexp.accumulate(resistances)
        total = math.inf if side.condition is None else to_end[-1]
        shares = to_end - total + np.log1p(-np.exp(resistances - to_end) / 2)
        parts.append(log_widths - energy + (0 if side.condition is None else shares))
        totals.append(total)
    both = -np.logaddexp(-totals[0], -totals[1])  # the two resistances in parallel
    return np.exp([both + np.logaddexp.reduce(np.concatenate(parts)), both - totals[1]])
