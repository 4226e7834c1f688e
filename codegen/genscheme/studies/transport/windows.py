"""Turns the correlator's sums into running estimates of D, and chooses where to read them.

With cₖ the covariance at lag k of sums over chunks of b steps, (c₀ + 2c₁ + … + 2cₘ)/b is the slope
of the variance of the sum between m and m + 1 chunks. For the displacement that slope is Einstein's
estimator, and for F it is twice the Green–Kubo sum, less C₀. Each level of the correlator covers
one octave of time. All is kept chain by chain, so that the spread of the chains gives the errors.
A sweep with few chains has stretches of time in their place.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from genscheme.core.arrays import Arrays, Floats
from genscheme.core.estimates import across_chains
from genscheme.kernel.correlator import Correlator
from genscheme.kernel.dynamics import Dynamics
from genscheme.kernel.sweep.tracks import Tracks
from genscheme.studies.common.cell import mobilities

Pairs = tuple[tuple[int, int], ...]

_LEVELS = 20
# In standard errors: a change over an octave that is large, one that is lost in the noise, and
# a change up to any later time that cannot be chance.
_LARGE, _QUIET, _CERTAIN = 20.0, 2.0, 5.0


@dataclass(frozen=True)
class Targets:
    """What is correlated. A part is the mean of some entries (i, j) of the tensor."""

    dimension: int
    parts: tuple[Pairs, ...]
    groups: tuple[str, ...] = ()  # names of the parts, if they are groups of coordinates
    with_force: bool = field(default=True, kw_only=True)  # if not, F reads as 0

    @classmethod
    def entries(cls, d: int, off_diagonal: bool) -> "Targets":
        diagonal: list[Pairs] = [((i, i),) for i in range(d)]
        others = [((i, j), (j, i)) for i in range(d if off_diagonal else 0) for j in range(i)]
        return cls(d, (*diagonal, *others))

    @classmethod
    def grouped(cls, d: int, groups: Mapping[str, Sequence[int]]) -> "Targets":
        """Each coordinate must be in one group."""
        parts = tuple(tuple((i, i) for i in members) for members in groups.values())
        return cls(d, parts, tuple(groups))

    @cached_property
    def shares(self) -> Floats:
        """D is the sum of the parts with these weights."""
        return np.array([sum(i == j for i, j in part) / self.dimension for part in self.parts])

    def tensor(self, values: Floats) -> Floats:
        """NaN where an entry was not measured."""
        tensor = np.full((self.dimension, self.dimension), np.nan)
        for part, value in zip(self.parts, values, strict=True):
            tensor[tuple(np.transpose(part))] = value
        return tensor

    def of(self, tensors: Floats) -> Floats:
        """The parts, along the first axis, of tensors of shape (…, d, d)."""
        return np.array([tensors[..., *np.transpose(part)].mean(axis=-1) for part in self.parts])

    def mobility(self, dynamics: Dynamics) -> Floats:
        """The parts of a constant M, with one column."""
        return self.of(mobilities(dynamics, np.array([dynamics.model.start])))

    def pairs(self, observables: int) -> tuple[tuple[int, int, int], ...]:
        """The targets are the parts for the displacement, those for F, and the observables."""
        d, count = self.dimension, len(self.parts)
        pairs = [
            (i + kind * d, j + kind * d, target + kind * count)
            for kind in range(2)
            for target, part in enumerate(self.parts)
            for i, j in part
        ]
        pairs += [(2 * d + k, 2 * d + k, 2 * count + k) for k in range(observables)]
        return tuple(pairs)

    def correlator(
        self, dynamics: Dynamics, offsets: Sequence[float], stride: int
    ) -> Correlator | Tracks:
        d, pairs = self.dimension, self.pairs(len(offsets))
        varies = dynamics.model.mobility == "varying"
        size = dynamics.layout("M")["size"] if varies else 0
        return Correlator(d, pairs, tuple(offsets), size, stride, _LEVELS, lags=8)


@dataclass(frozen=True)
class Window:
    """The intervals first … last − 1 of a run's times."""

    first: int
    last: int
    found: bool = True  # False if the estimate was still changing at the end of the run


class Transport:
    """The running estimates of one run, as arrays of shape (intervals, targets, chains)."""

    def __init__(
        self,
        dynamics: Dynamics,
        targets: Targets,
        correlator: Correlator | Tracks,
        state: Arrays,
        steps: int,
        plain: bool,
    ) -> None:
        a, dt, count = dynamics.rule.a, dynamics.dt, len(targets.parts)
        sums, chunks = correlator.independent_sums(state, steps), steps // correlator.stride
        self.duration = chunks * correlator.stride * a * dt
        self.displacements = sums.totals[: targets.dimension]
        self.forces = sums.totals[targets.dimension : 2 * targets.dimension]
        self.chains = sums.totals.shape[-1]
        terms = correlator.terms[:, None]
        # Under an exact rule the displacement and F have mean zero, unless there is a tilt.
        drifts = dynamics.model.driven or (dynamics.rule.family == "none" and dynamics.moves == 1)
        centred = 0 if drifts else 2 * count
        means = sums.totals / (chunks * correlator.stride)
        shift = _products_of_means(correlator, means, centred) / terms

        edges, slopes, lags, correlations = [0], [], [], []
        self.levels: list[tuple[int, slice, Floats]] = []  # length, kept lags, all covariances
        for level, products in enumerate(sums.products):
            length, reach = correlator.stride << level, min(correlator.lags, (chunks >> level) // 2)
            kept = slice(correlator.lags // 2 if level else 0, reach)
            if reach <= kept.start:
                break
            origins = (chunks >> level) - np.arange(reach)
            covariance = np.moveaxis(products[:, :reach], 1, 0) / origins[:, None, None]
            covariance = covariance / (terms * float(length) ** 2) - shift
            slopes.append(length * (2 * np.cumsum(covariance, axis=0) - covariance[0])[kept])
            correlations.append(covariance[kept, count:])
            self.levels.append((length, kept, covariance[:, count:]))
            lags += [k * length for k in range(kept.start, reach)]
            edges += [(k + 1) * length for k in range(kept.start, reach)]
        slope = np.concatenate(slopes)
        self.edges, self.lags = (a * dt * np.array(x, float) for x in (edges, lags))

        # Of F and then the observables: the covariances at `lags`, and at equal times.
        self.correlations = np.concatenate(correlations)
        self.instant = (sums.instant / (terms * chunks) - shift)[count:]
        self.correlations[0] = self.instant  # a chunk's variance lies below the peak at lag 0
        integrals = dt / 2 * (a * slope[:, count:] + (a if plain else a - 1) * self.instant)
        if len(sums.mobility):
            self.mobility = targets.of(dynamics.dense("M", sums.mobility / chunks))
        else:
            self.mobility = targets.mobility(dynamics)
        self.running = {
            # A drift spreads the chains by the random number of their accepted steps too.
            "einstein": (slope[:, :count] - (1 - a) / a * shift[:count]) / (2 * a * dt),
            "green-kubo": self.mobility - integrals[:, :count],
            "autocorrelation": integrals[:, count:],
        }

    def read(self, running: Floats, window: Window) -> Floats:
        """The mean over the window. For Einstein that is the slope of a chord."""
        widths = np.diff(self.edges)[window.first : window.last]
        return np.tensordot(widths / widths.sum(), running[window.first : window.last], 1)

    def times(self, window: Window) -> list[float]:
        return [float(f"{self.edges[k]:.12g}") for k in (window.first, window.last)]

    def between(self, start: float, end: float, found: bool = True) -> Window:
        """The window nearest to these times, or the last one that the run can measure."""
        top = len(self.edges) - 1
        first, last = (int(np.argmin(abs(self.edges - time))) for time in (start, end))
        if last <= first:
            first = min(int(np.searchsorted(self.edges, (start + end) / 2, "right")), top) - 1
            last = first + 1
        return Window(first, last, found and end <= 1.01 * self.edges[-1])

    def quietest(self, running: Floats, window: Window) -> Window:
        """`window`, or a later one if its error is clearly smaller.

        Between rare jumps a particle rattles in its well, and that noise fades in a longer window.
        """
        while window.found and (end := 4 * self.edges[window.last]) <= self.duration / 100:
            later = self.between(4 * self.edges[window.first], end)
            if not self.read(running, later).std() < 0.85 * self.read(running, window).std():
                break
            window = later
        return window

    def outlasting(self, running: Floats, window: Window, guide: Floats, settled: Window) -> Window:
        """`window`, or a later one if `guide`, which has the same mean, is still falling there.

        At a high barrier Einstein's curve shows a slow decay that is lost in Green–Kubo's noise.
        """
        while window.found and window.last < settled.last:
            left = across_chains(self.read(guide, window) - self.read(guide, settled))
            if (
                left.value
                <= 2.5 * left.stderr + across_chains(self.read(running, window)).stderr / 4
            ):
                break
            later = self.between(1.6 * self.edges[window.last], 2 * self.edges[window.last])
            window = later if later.last < settled.last else settled
        return window

    def plateau(self, running: Floats, earliest: float, negligible: float = 0.0) -> Window:
        """Where a running estimate of shape (intervals, chains) has stopped changing.

        Its change over an octave falls from large to quiet, and the window starts as long after
        that again: a decaying exponential has then lost another factor of ten. `negligible` adds
        to the noise, for a curve that is a small part of a noisier result.
        """
        times = (self.edges[:-1] + self.edges[1:]) / 2
        doubled = np.searchsorted(times, 1.85 * times)
        deviations = running - running.mean(axis=1, keepdims=True)
        covariance = deviations @ deviations.T / (self.chains * (self.chains - 1))
        variance = covariance.diagonal() + covariance.diagonal()[:, None] - 2 * covariance
        means = running.mean(axis=1)
        rounding = 1e-12 * abs(means).max() + 1e-300
        scores = abs(means - means[:, None]) / (np.sqrt(abs(variance)) + rounding + negligible)
        certain = _CERTAIN * (1 + 8 / (self.chains - 1))  # few chains know their spread poorly
        large = 0.0
        for j in np.flatnonzero(doubled < len(times)):
            if scores[j, doubled[j]] > _LARGE:
                large = times[j + 1]
            elif scores[j, doubled[j]] < _QUIET and scores[j, doubled[j] :].max() < certain:
                start = max(2 * times[j] - large, 1.25 * times[j], earliest)
                return self.between(start, 1.25 * start)
        return self.between(math.inf, math.inf, found=False)


def _products_of_means(correlator: Correlator | Tracks, means: Floats, first_target: int) -> Floats:
    """What centring takes from each target: each chain's means times the other chains'.

    Chains are independent, so these products have no bias. The second term makes their spread
    that of the square of the common mean.
    """
    chains = means.shape[1]
    common = means.mean(axis=1, keepdims=True)
    others = (chains * common - means) / (chains - 1)
    shift = np.zeros((correlator.targets, chains))
    for i, j, target in correlator.pairs:
        if target >= first_target:
            product = means[i] * others[j]
            shift[target] += 2 * product - product.mean()
    return shift
