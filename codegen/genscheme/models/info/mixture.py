"""Particles of several species in a box, and the distances between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from genscheme.core.arrays import Floats

# When all particles move at once, every step visits every pair.
MOST_FOR_ALL_PAIRS = 2048
_SLAB = 48  # particles whose distances to all others stay in the cache


@dataclass(frozen=True)
class Mixture:
    """Coordinate axes·i + a belongs to particle i, and each species is a run of particles."""

    box: tuple[float, ...]
    counts: dict[str, int]
    interaction: str  # how the pair potential ends, in words

    @classmethod
    def from_json(cls, entry: dict[str, Any]) -> "Mixture":
        return cls(tuple(entry["box"]), dict(entry["species"]), entry["interaction"])

    def to_json(self) -> dict[str, Any]:
        species = [[name, count] for name, count in self.counts.items()]
        return {"box": list(self.box), "species": species, "interaction": self.interaction}

    @property
    def axes(self) -> int:
        return len(self.box)

    @property
    def kinds(self) -> NDArray[np.int64]:
        """The number of each particle's species."""
        return np.repeat(np.arange(len(self.counts)), list(self.counts.values()))

    def coordinates(self) -> dict[str, list[int]]:
        """The coordinates of each species."""
        owners = np.repeat(self.kinds, self.axes)
        return {name: np.flatnonzero(owners == k).tolist() for k, name in enumerate(self.counts)}

    def particle(self, index: int) -> str:
        return f"{index} ({list(self.counts)[self.kinds[index]]})"

    def __str__(self) -> str:
        species = ", ".join(f"{count:,} {name}" for name, count in self.counts.items())
        sides = " × ".join(f"{side:.5g}" for side in self.box)
        return f"{species} in a periodic box of {sides}; {self.interaction}"


def nearest_image(gaps: NDArray[Any], box: Sequence[float]) -> NDArray[Any]:
    sides = np.array(box, dtype=gaps.dtype)
    shortest: NDArray[Any] = gaps - sides * np.rint(gaps / sides)
    return shortest


def neighbours(
    positions: Floats, box: Sequence[float], reach: float
) -> tuple[NDArray[np.int64], Floats]:
    """The pairs i < j whose nearest images are within `reach`, and their distances.

    With few particles, or a reach near half the box, a tree saves nothing.
    """
    if len(positions) > MOST_FOR_ALL_PAIRS and reach < min(box) / 4:
        return _neighbours_in_tree(positions, box, reach)
    pairs, squares = [], []
    turns = np.ascontiguousarray((positions / np.array(box)).T)
    for first in range(0, len(positions), _SLAB):
        square = np.zeros((min(_SLAB, len(positions) - first), len(positions) - first))
        for along, side in zip(turns, box, strict=True):
            gaps = along[first : first + _SLAB, None] - along[first:]
            gaps -= np.rint(gaps)
            square += np.square(gaps * side)
        near = np.triu(square < reach**2, 1)
        pairs.append(first + np.argwhere(near))
        squares.append(square[near])
    return np.concatenate(pairs), np.sqrt(np.concatenate(squares))


def _neighbours_in_tree(
    positions: Floats, box: Sequence[float], reach: float
) -> tuple[NDArray[np.int64], Floats]:
    from scipy.spatial import KDTree

    inside = positions % box % box  # once can round up to the side itself
    tree = KDTree(inside, boxsize=box, balanced_tree=False)
    pairs = tree.query_pairs(reach, output_type="ndarray").astype(np.int64)
    gaps = nearest_image(inside[pairs[:, 0]] - inside[pairs[:, 1]], box)
    return pairs, np.sqrt(np.einsum("ij,ij->i", gaps, gaps))
