"""Searches V for its wells, and weighs them. The search is the same for every seed."""

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from genscheme.core.arrays import Floats
from genscheme.kernel.dynamics import Dynamics

from .landscape import energy, energy_and_slope, pole_parting

LARGEST_SEARCHED = 16  # coordinates
_SCANNED, _DESCENTS, _LOWEST, _ITERATIONS = 4096, 192, 32, 120
_MOST_WELLS, _POOL = 32, 8192
_FREEDOM = 4  # of the Student laws that stand for the wells
_LADDER = 2.0 ** np.arange(-50, 51)


@dataclass(frozen=True, eq=False)
class Wells:
    dynamics: Dynamics
    origin: Floats  # where the search began
    centres: Floats  # (wells, d)
    shapes: Floats  # (wells, d, d); along each column βV rises by about 1/2
    depths: Floats  # βV at the centres
    home: int  # the well that the origin drains into; −1 if none

    def _log_densities(self, q: Floats) -> Floats:
        """Of each well's Student law, up to a common factor: (wells, points)."""
        gaps = _shortest(self.dynamics, q - self.centres[:, None])
        squares = np.sum((gaps @ np.linalg.inv(self.shapes).transpose(0, 2, 1)) ** 2, axis=2)
        logs: Floats = -(_FREEDOM + q.shape[1]) / 2 * np.log1p(squares / _FREEDOM)
        return logs - self._log_volumes[:, None]

    @cached_property
    def _log_volumes(self) -> Floats:
        return np.asarray(np.linalg.slogdet(self.shapes)[1])

    def owners(self, q: Floats) -> NDArray[np.intp]:
        """The well of each point."""
        masses = self._log_volumes - self.depths
        return np.asarray(np.argmax(self._log_densities(q) + masses[:, None], axis=0))

    @cached_property
    def pool(self) -> tuple[Floats, Floats, NDArray[np.intp]]:
        """An importance sample of the Gibbs measure: points, their weights and their wells."""
        random, (count, d) = np.random.default_rng(1), self.centres.shape
        each = _POOL // max(count, count**2 // 8)
        draws = random.standard_normal((count, each, d))
        draws /= np.sqrt(random.chisquare(_FREEDOM, (count, each, 1)) / _FREEDOM)
        gaps = draws @ self.shapes.transpose(0, 2, 1)
        # A draw beyond half a period is left out, so that each law has one image.
        inside = (gaps == _shortest(self.dynamics, gaps)).all(axis=2)
        points = (self.centres[:, None] + gaps)[inside]
        logs = -energy(self.dynamics, points) - np.logaddexp.reduce(self._log_densities(points))
        weights = np.exp(logs - logs.max())
        return points, weights / weights.sum(), self.owners(points)

    @cached_property
    def weights(self) -> Floats:
        _, weights, owners = self.pool
        return np.bincount(owners, weights, len(self.centres)).astype(float)

    @cached_property
    def beyond_pole(self) -> NDArray[np.bool_]:
        # Off centre, or a symmetric model's segment would run through a pole that is a mere point.
        aside = self.shapes @ np.random.default_rng(2).uniform(0.01, 0.02, len(self.origin))
        ends = self.origin + _shortest(self.dynamics, self.centres + aside - self.origin)
        origins = np.broadcast_to(self.origin, ends.shape)
        parted = np.isfinite(pole_parting(self.dynamics, origins, ends)[:, 0])
        return np.asarray(parted & (np.arange(len(ends)) != self.home))


def _shortest(dynamics: Dynamics, gaps: Floats) -> Floats:
    return dynamics.model.domain.centred(gaps)


# The search can take longer than a short run, so the runs of one sampler share it.
_searches: deque[tuple[Dynamics, bytes, Wells | None]] = deque(maxlen=8)


def find_wells(dynamics: Dynamics, origin: Floats) -> Wells | None:
    """None unless there is a well besides the origin's own, and a Gibbs measure to weigh it."""
    for searched, start, wells in tuple(_searches):
        if (searched.kernel, searched.model, start) == (
            dynamics.kernel,
            dynamics.model,
            origin.tobytes(),
        ):
            return wells
    wells = _search(dynamics, origin.copy())
    _searches.append((dynamics, origin.tobytes(), wells))
    return wells


@np.errstate(all="ignore")
def _search(dynamics: Dynamics, origin: Floats) -> Wells | None:
    d, periods = len(origin), dynamics.model.domain.periods
    if not dynamics.model.telling_coordinates or d > LARGEST_SEARCHED or dynamics.model.driven:
        return None
    lengths = np.nan_to_num(_reach(dynamics, origin, np.eye(d))[0].min(axis=0), posinf=1.0)
    lengths = np.where(periods > 0, np.minimum(lengths, periods / 4), lengths)
    points, heights = _descend(dynamics, _seeds(dynamics, origin, lengths), origin, lengths)
    points = origin + _shortest(dynamics, points - origin)
    found: list[tuple[Floats, Floats, float]] = []
    left, home = np.isfinite(heights), -1
    for _ in range(2 * _MOST_WELLS):
        if not left.any() or len(found) == _MOST_WELLS:
            break
        best = np.flatnonzero(left)[heights[left].argmin()]
        shape = _shape(dynamics, points[best], lengths)
        gaps = _shortest(dynamics, points - points[best])
        if shape is None:
            left &= np.abs(gaps / lengths).max(axis=1) > 0.01
            continue
        within = left & (np.linalg.norm(gaps @ np.linalg.inv(shape).T, axis=1) < 1)
        home = len(found) if within[0] else home
        found.append((points[best], shape, heights[best]))
        left &= ~within & (heights < found[0][2] + 30 + 5 * d)
    if not found or (len(found) == 1 and (home == 0 or not np.isfinite(heights[0]))):
        return None
    centres, shapes, depths = map(np.array, zip(*found, strict=True))
    return Wells(dynamics, origin, centres, shapes, depths, home)


def _reach(dynamics: Dynamics, point: Floats, directions: Floats) -> tuple[Floats, Floats]:
    """How far βV stays within 1/2 of its value, both ways along each row, and its least there."""
    steps = np.multiply.outer([1, -1], directions[:, None] * _LADDER[:, None])
    rise = energy(dynamics, point + steps) - energy(dynamics, point[None])
    beyond = np.logical_or.accumulate(~(np.abs(rise) < 0.5), axis=2)
    first = beyond.argmax(axis=2)
    last = np.take_along_axis(rise, first[..., None], axis=2)[..., 0]
    # Between two rungs, as if V were a parabola.
    reach = _LADDER[first] * np.clip(np.sqrt(0.5 / np.abs(last)), 0.5, 1)
    least = np.minimum(np.where(beyond, 0, rise).min(axis=2), last)
    return np.where(beyond[..., -1], reach, np.inf), least


def _seeds(dynamics: Dynamics, origin: Floats, lengths: Floats) -> Floats:
    """The origin; points at all distances from it; and the lowest of many, for narrow wells."""
    random, d, periods = np.random.default_rng(0), len(origin), dynamics.model.domain.periods
    directions = random.standard_normal((_SCANNED, d))
    # Wells that people write down tend to lie along an axis or the diagonal.
    special = np.vstack([np.eye(d), np.tile(lengths.mean() / lengths, (d, 1))])
    directions[::2] = special[random.integers(2 * d, size=_SCANNED // 2)] * directions[::2, :1]
    radii = 10 ** (4 * random.random((_SCANNED, 1)) ** 1.5 - 0.3)
    offsets = lengths * radii * directions / np.abs(directions).max(axis=1, keepdims=True)
    in_cell = dynamics.model.domain.shifts(random.uniform(-0.5, 0.5, offsets.shape))
    offsets = np.where(periods > 0, in_cell, offsets)
    offsets[0] = 1e-3 * lengths * random.uniform(0.5, 1, d)
    points = dynamics.model.domain.folded(origin + offsets)
    V = energy(dynamics, points)
    # Far points count too where they are low for their distance.
    shells = np.argsort(radii[:, 0]).reshape(_LOWEST, -1)
    lowest = shells[np.arange(_LOWEST), V[shells].argmin(axis=1)]
    return np.asarray(points[np.r_[0, np.flatnonzero(np.isfinite(V))[1:_DESCENTS], lowest]])


def _descend(
    dynamics: Dynamics, points: Floats, origin: Floats, lengths: Floats
) -> tuple[Floats, Floats]:
    """BFGS from all points at once, in a trust region. βV is +∞ where it did not come to rest."""
    ends, heights = points.copy(), np.full(len(points), np.inf)
    live, identity = np.arange(len(points)), np.eye(len(origin))
    V, slope = energy_and_slope(dynamics, points)
    slope = slope * lengths
    radius = 0.1 + 0.02 * np.linalg.norm((points - origin) / lengths, axis=1)
    inverse = identity * (radius / (np.linalg.norm(slope, axis=1) + 1e-100))[:, None, None]
    for _ in range(_ITERATIONS):
        step = -np.einsum("nij,nj->ni", inverse, slope)
        size = np.linalg.norm(step, axis=1)
        step *= np.minimum(1, radius / size)[:, None]
        size = np.minimum(size, radius)
        moving = -np.sum(step * slope, axis=1) > 1e-7
        ends[live[~moving]], heights[live[~moving]] = points[~moving], V[~moving]
        if not moving.all():
            live, points, V, slope, inverse, step, size = (
                array[moving] for array in (live, points, V, slope, inverse, step, size)
            )
        if not len(live):
            break
        trial = points + step * lengths
        new_V, new_slope = energy_and_slope(dynamics, trial)
        change = new_slope * lengths - slope
        better = (new_V < V) & np.isfinite(change).all(axis=1)
        curvature = np.sum(step * change, axis=1)[:, None, None]
        turn = identity - step[:, :, None] * change[:, None] / curvature
        updated = turn @ inverse @ turn.transpose(0, 2, 1)
        updated += step[:, :, None] * step[:, None] / curvature
        updated = np.where(curvature > 0, updated, 4 * inverse)
        inverse = np.where(better[:, None, None], updated, inverse)
        points = np.where(better[:, None], trial, points)
        slope = np.where(better[:, None], new_slope * lengths, slope)
        V, radius = np.where(better, new_V, V), size * np.where(better, 3, 0.25)
    return ends, heights


def _shape(dynamics: Dynamics, centre: Floats, lengths: Floats) -> Floats | None:
    """The Hessian's axes, with widths read off V so that flat bottoms and walls count.

    None at a saddle, on a slope, and where V stays level for ever.
    """
    steps = 1e-4 * np.diag(lengths)
    slopes = energy_and_slope(dynamics, centre + np.array([steps, -steps]))[1]
    hessian = np.nan_to_num((slopes[0] - slopes[1]) * lengths, posinf=0, neginf=0)
    directions = np.linalg.eigh(hessian / 2 + hessian.T / 2)[1].T * lengths
    reach, least = _reach(dynamics, centre, directions)
    periods = dynamics.model.domain.periods
    cell = np.min(np.where(periods > 0, periods / 4 / np.abs(directions), np.inf), axis=1)
    widths = np.minimum(reach.mean(axis=0), cell)
    if least.min() < -0.25 or not np.isfinite(widths).all():
        return None
    return np.asarray(directions.T * widths)
