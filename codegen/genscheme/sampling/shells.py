"""Counts pairs of particles by distance, and turns the counts into g(r)."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from genscheme.core.arrays import Floats
from genscheme.models.info.mixture import Mixture, neighbours


@dataclass(frozen=True)
class Shells:
    """`bins` shells of equal width around each particle, out to `reach`."""

    mixture: Mixture
    bins: int
    reach: float  # at most half the box

    @property
    def edges(self) -> Floats:
        return np.linspace(0, self.reach, self.bins + 1)

    @cached_property
    def pairs(self) -> dict[tuple[str, str], int]:
        """The number of pairs of particles, for each two species that have any."""
        counts = self.mixture.counts
        totals = {
            (a, b): math.comb(counts[a], 2) if a == b else counts[a] * counts[b]
            for a, b in combinations_with_replacement(counts, 2)
        }
        return {species: total for species, total in totals.items() if total}

    @cached_property
    def _first_bins(self) -> NDArray[np.int64]:
        names = list(self.mixture.counts)
        table = np.zeros((len(names), len(names)), dtype=np.int64)
        for row, (a, b) in enumerate(self.pairs):
            table[names.index(a), names.index(b)] = row * self.bins
        return table

    def count(self, frames: Floats) -> Floats:
        """The pairs in each shell, summed over frames of shape (n, d): (species pairs, bins)."""
        mixture, kinds = self.mixture, self.mixture.kinds
        counts = np.zeros(len(self.pairs) * self.bins)
        for positions in frames.reshape(len(frames), -1, mixture.axes):
            pairs, distances = neighbours(positions, mixture.box, self.reach)
            shells = np.minimum((distances * (self.bins / self.reach)).astype(int), self.bins - 1)
            places = self._first_bins[kinds[pairs[:, 0]], kinds[pairs[:, 1]]] + shells
            counts += np.bincount(places, minlength=len(counts))
        return counts.reshape(-1, self.bins)

    def ideal(self) -> Floats:
        """What `count` gives for one frame of an ideal gas, on average, so that its g is 1."""
        axes = self.mixture.axes
        volumes = np.diff((math.pi if axes == 2 else 4 * math.pi / 3) * self.edges**axes)
        return np.outer(list(self.pairs.values()), volumes / math.prod(self.mixture.box))
