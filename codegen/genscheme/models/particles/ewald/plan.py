"""Chooses the splitting and the cut-offs of an Ewald sum: the cheapest that meet the accuracy.

For N charges at random places, with Q = Σz², the mean square error of a force is Q²/(N·volume)
times the integral of the squared pair force that is left out. That is taken without the usual
asymptotic forms, which are too hopeful for a coarse sum or a small box. The tables come from
mpmath, so that they have the same bits on every machine.
"""

import itertools
import math
from collections.abc import Sequence

import mpmath
import numpy as np

from genscheme.core.arrays import Floats
from genscheme.core.errors import SettingError
from genscheme.models.info.ewald import EwaldSum

# Of the error that is allowed, for each of the two parts. In a crystal the errors add up in phase.
_SHARE = 0.5
_POLYNOMIAL_SHARE = 0.1
_WAVE_COST = 0.8  # of one (nₓ, n_y, n_z) ≥ 0, relative to one partner
_MOST_WAVES = 200_000
# Of the force at the mean spacing: the most that may be left out for each unit of the accuracy,
# whatever the unit of length, and the least that float64 can tell.
_LOOSEST, _TIGHTEST = 100, 1e-13
_NODES = 48

Box = Sequence[float]


def plan_sum(box: Box, charges: Floats, accuracy: float) -> EwaldSum:
    """`charges` has an entry for each charged particle."""
    volume, count, squares = math.prod(box), len(charges), math.fsum(charges**2)
    typical = (count / volume) ** (2 / 3)
    allowed = min(accuracy, _LOOSEST * accuracy * typical * squares / count)
    allowed = max(allowed, _TIGHTEST * typical * squares / count)
    scale = squares / math.sqrt(count * volume)
    target = _SHARE * allowed / scale

    def cost(cutoff: float) -> float:
        splitting = _splitting_for(cutoff, target)
        tops = _smooth_wave_cutoff(splitting, target) * np.array(box) / (2 * math.pi) + 0.75
        partners = 4 / 3 * math.pi * cutoff**3 * count / volume
        return partners + _WAVE_COST * math.pi / 6 * float(tops.prod())

    cutoff = min((min(box) * part / 64 for part in range(32, 1, -1)), key=cost)
    if cost(cutoff) > _MOST_WAVES:
        raise SettingError(
            f"an Ewald sum in this box would take {cost(cutoff):.1e} terms for each move; use a "
            "box with more equal sides, fewer charges, or a larger ewald_accuracy"
        )
    splitting = _splitting_for(cutoff, target)
    wave_cutoff, wave_error = _wave_cutoff(box, splitting, target)
    error = scale * math.hypot(_real_error(splitting, cutoff), wave_error)
    # A force error f throughout the sphere adds f·√(its volume) to the integral's root.
    tolerance = _POLYNOMIAL_SHARE * target / math.sqrt(4 / 3 * math.pi * cutoff**3)
    return tabulate(box, splitting, cutoff, wave_cutoff, tolerance, float(f"{error:.2g}"))


def _real_error(splitting: float, cutoff: float) -> float:
    nodes, weights = np.polynomial.laguerre.laggauss(12)
    total = 0.0
    for node, weight in zip(nodes.tolist(), weights.tolist(), strict=True):
        x = math.sqrt((splitting * cutoff) ** 2 + node / 2)
        force = math.erfc(x) / x + 2 / math.sqrt(math.pi) * math.exp(-x * x)
        total += weight * math.exp(node) * force**2 / (4 * x)
    return math.sqrt(4 * math.pi * splitting * total)


def _splitting_for(cutoff: float, target: float) -> float:
    low, high = 1.0, 7.0
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if _real_error(middle / cutoff, cutoff) > target else (low, middle)
        )
    return float(f"{1.0005 * high / cutoff:.4g}")


def _smooth_wave_cutoff(splitting: float, target: float) -> float:
    """With an integral in place of the sum over wave vectors."""
    reaches = (x / 20 for x in range(20, 200))
    size = 4 * math.sqrt(2 * math.pi) * splitting
    return (
        splitting
        * math.sqrt(8)
        * next((x for x in reaches if size * math.erfc(2 * x) < target**2), 10)
    )


def _wave_cutoff(box: Box, splitting: float, target: float) -> tuple[float, float]:
    """Halfway between two shells, and the error of leaving out all beyond."""
    reach = math.hypot(_smooth_wave_cutoff(splitting, target), 5 * splitting)
    reach += 2 * math.pi / min(box)
    along = [np.arange(reach * side / (2 * math.pi) + 1) * 2 * math.pi / side for side in box]
    grids = np.meshgrid(*along, indexing="ij", sparse=True)
    squares = (grids[0] ** 2 + grids[1] ** 2 + grids[2] ** 2).ravel()
    signs = ((1 + (grids[0] > 0)) * (1 + (grids[1] > 0)) * (1 + (grids[2] > 0))).ravel()
    order = np.argsort(squares)[1:]
    squares, signs = squares[order], signs[order]
    terms = signs * (4 * math.pi) ** 2 * np.exp(-squares / (2 * splitting**2)) / squares
    beyond = np.sqrt(np.cumsum(terms[::-1])[::-1] / math.prod(box))[1:]
    last = np.flatnonzero((beyond <= target) & (squares[1:] > squares[:-1] * (1 + 1e-6)))[0]
    return float(f"{np.sqrt(squares[last : last + 2]).mean():.8g}"), float(beyond[last])


def tabulate(
    box: Box,
    splitting: float,
    cutoff: float,
    wave_cutoff: float,
    tolerance: float,
    force_error: float = math.inf,
) -> EwaldSum:
    """`tolerance` is the error that the polynomial may add to a pair's force."""
    steps = [2 * math.pi / side for side in box]
    lines = []
    for x, y in itertools.product(*(range(int(wave_cutoff / step) + 1) for step in steps[:2])):
        if (rest := wave_cutoff**2 - (x * steps[0]) ** 2 - (y * steps[1]) ** 2) > 0:
            lines.append([x, y, int(math.sqrt(rest) / steps[2]) + 1])
    lines.sort(key=lambda line: -line[2])  # so that the processor foresees each loop's end
    mp = mpmath.mp.clone()
    mp.dps = 30
    gaussians = [
        [float(mp.exp(-((mp.pi * n / side / splitting) ** 2))) for n in range(int(top) + 2)]
        for side, top in zip(box, (wave_cutoff / step for step in steps), strict=True)
    ]

    def weight(*wave: int) -> float:
        square = math.fsum((n * step) ** 2 for n, step in zip(wave, steps, strict=True))
        size = math.prod(row[n] * (1 + (n > 0)) for n, row in zip(wave, gaussians, strict=True))
        return 4 * math.pi * size / (math.prod(box) * square) if square else 0.0

    return EwaldSum(
        splitting,
        cutoff,
        wave_cutoff,
        force_error,
        _polynomial(mp, splitting, cutoff, tolerance),
        lines,
        [weight(x, y, z) for x, y, count in lines for z in range(count)],
    )


def _polynomial(
    mp: mpmath.MPContext, splitting: float, cutoff: float, tolerance: float
) -> list[float]:
    """Chebyshev's series of erf(αr)/r, cut where its slope is within the tolerance, in powers."""
    angles = [mp.pi * (k + 0.5) / _NODES for k in range(_NODES)]
    values = [mp.erf(splitting * r) / r for r in (cutoff * mp.cos(angle / 2) for angle in angles)]
    total, before, now = np.zeros(_NODES, object), *np.eye(_NODES, dtype=int).astype(object)[[1, 0]]
    for n in range(_NODES):
        size = mp.fdot(values, [mp.cos(n * angle) for angle in angles]) * (2 - (n == 0)) / _NODES
        # The slope of Tₙ has a root mean square of about 2n, and dt/dr is at most 4/cutoff.
        if n >= 6 and n % 2 == 0 and abs(size) * 8 * n / cutoff < tolerance:
            break
        total, before, now = total + now * size, now, 2 * np.roll(now, 1) - before
    return [float(term) for term in total[:n]]
