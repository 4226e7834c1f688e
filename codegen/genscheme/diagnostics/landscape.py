"""βV and the reported quantities at any points, and the poles of V between two points."""

import math

import numpy as np

from genscheme.core.arrays import Arrays, Floats
from genscheme.kernel.dynamics import Dynamics

LARGEST_PROBED = 200  # coordinates
_NUMBERS_AT_ONCE = 2**21
_PIECES = np.linspace(0, 1, 5)
_ZOOMS, _COMPARED = 18, 6  # the rise is measured over the last few


def fields_at(dynamics: Dynamics, q: Floats, *names: str) -> Arrays:
    """For q of shape (…, d), in slices: a kernel computes all its fields, and some are large."""
    points = q.reshape(-1, q.shape[-1])
    size = max(1, _NUMBERS_AT_ONCE // sum(field["size"] for field in dynamics.kernel.design.fields))
    parts = [dynamics.fields(points[k : k + size], *names) for k in range(0, len(points), size)]
    whole = {name: np.concatenate([part[name] for part in parts]) for name in names}
    return {name: rows.reshape(q.shape[:-1] + rows.shape[1:]) for name, rows in whole.items()}


def energy(dynamics: Dynamics, q: Floats) -> Floats:
    """βV, and +∞ wherever it is not finite."""
    return _reduced(dynamics, fields_at(dynamics, q, "V")["V"])


def energy_and_slope(dynamics: Dynamics, q: Floats) -> tuple[Floats, Floats]:
    fields = fields_at(dynamics, q, "V", "gradient")
    return _reduced(dynamics, fields["V"]), dynamics.model.beta * fields["gradient"]


def quantities(dynamics: Dynamics, q: Floats) -> Floats:
    """V, the coordinates and the observables along the last axis, as `Moments` orders them."""
    fields = fields_at(
        dynamics.untilted, q, "V", *["observables"] * bool(dynamics.model.observables)
    )
    wrapped = dynamics.model.domain.wrapped(q)
    return np.concatenate([fields.pop("V")[..., None], wrapped, *fields.values()], axis=-1)


def _reduced(dynamics: Dynamics, V: Floats) -> Floats:
    return np.where(np.isfinite(V), dynamics.model.beta * V, np.inf)


def poles_between(dynamics: Dynamics, a: Floats, b: Floats, pieces: int = 1) -> Floats:
    """A pole on each piece of each segment from a to b, or NaN: (segments, pieces, d).

    It zooms in on where V is furthest from straight. The dynamics cannot cross a point near which
    βV grows like −ln(distance) or faster; a weaker singularity, a kink or a jump is no pole.
    """
    step = np.repeat((b - a) / pieces, pieces, axis=0)
    left = np.repeat(a, pieces, axis=0) + step * np.tile(np.arange(pieces), len(a))[:, None]
    poles, live = np.full_like(left, np.nan), np.arange(len(left))
    earlier = np.zeros(len(left))
    for zoom in range(1, _ZOOMS + 1):
        nodes = left[:, None] + _PIECES[:, None] * step[:, None]
        step = step * _PIECES[1]
        V, gradient = energy_and_slope(dynamics, nodes)
        rise, slope = np.diff(V), np.einsum("nkd,nd->nk", gradient, step)
        bend = np.abs(rise - slope[:, :-1]) + np.abs(rise - slope[:, 1:])
        bend[~np.isfinite(bend)] = 0
        rows, worst = np.arange(len(V)), bend.argmax(axis=1)
        ends = np.sort([V[rows, worst], V[rows, worst + 1]], axis=0)
        if zoom == _ZOOMS - _COMPARED:
            earlier[live] = ends[0]
        kept = bend[rows, worst] > 0.01
        live, left, step = live[kept], nodes[rows, worst][kept], step[kept]
        if not len(live):
            break
    else:
        low, high = ends[:, kept]
        rises = low - earlier[live] > 0.8 * math.log(4) * _COMPARED
        changes_sign = (earlier[live] - low > 1e3) & (high - earlier[live] > 1e3)
        poles[live[rises | changes_sign]] = left[rises | changes_sign]
    return poles.reshape(len(a), pieces, -1)


def pole_parting(dynamics: Dynamics, a: Floats, b: Floats) -> Floats:
    """For each a and b, a pole that no path between them avoids, or NaN."""
    poles = poles_between(dynamics, a, b, pieces=11)
    found = np.isfinite(poles[..., 0])
    first: Floats = poles[np.arange(len(a)), found.argmax(axis=1)]
    if a.shape[1] > 1:  # in and out again of an obstacle, which a path can go round
        first[found.sum(axis=1) % 2 == 0] = np.nan
    return first
