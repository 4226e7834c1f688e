"""Where a model lives: its periodic cell and its walls. Points have the shape (…, d)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from genscheme.core.arrays import Floats

Bounds: TypeAlias = tuple[tuple[float | None, float | None], ...]
Lattice: TypeAlias = tuple[tuple[float, ...], ...]

# How a step is folded at a wall with the normal n.
#   straight  along n, since M couples n to no other axis
#   slanted   along Mn, under a constant M
#   cornered  likewise, but M couples two walls, whose reflections then form no group
#   broken    along n, though a varying M couples it: the mirrored M jumps at the wall
Folding: TypeAlias = Literal["straight", "slanted", "cornered", "broken"]
SLANTED = ("slanted", "cornered")


@dataclass(frozen=True)
class Domain:
    period: tuple[float | None, ...]  # on a lattice, the lengths of its vectors
    lattice: Lattice | None = None  # d rows, with zeros for an open axis
    bounds: Bounds | None = None

    @cached_property
    def periods(self) -> Floats:
        """0 for an open axis."""
        return np.array([length or 0.0 for length in self.period])

    @cached_property
    def limits(self) -> Floats:
        """The lower walls and the upper walls, (2, d), with ±∞ where there is none."""
        walls = np.array(self.bounds or [(None, None)] * len(self.period), float).T
        return np.ascontiguousarray(np.where(np.isnan(walls), [[-np.inf], [np.inf]], walls))

    @cached_property
    def extents(self) -> Floats:
        """The period or the distance between the walls, and else ∞."""
        return np.where(self.periods > 0, self.periods, self.limits[1] - self.limits[0])

    @cached_property
    def reciprocal(self) -> Floats:
        return np.linalg.pinv(np.array(self.lattice, float))

    def shifts(self, cells: Floats) -> Floats:
        """The translations by so many cells along each vector."""
        return cells @ np.array(self.lattice) if self.lattice else cells * self.periods

    def fractions(self, q: Floats) -> Floats:
        """q in units of the cell's vectors, and 0 along an open axis."""
        if self.lattice:
            return q @ self.reciprocal
        return q / np.where(self.periods > 0, self.periods, np.inf)

    def wrapped(self, q: Floats) -> Floats:
        return q - self.shifts(np.floor(self.fractions(q))) if any(self.period) else q

    def centred(self, gaps: Floats) -> Floats:
        """The images in the cell whose centre is 0."""
        return gaps - self.shifts(np.rint(self.fractions(gaps))) if any(self.period) else gaps

    def outside(self, q: Floats) -> NDArray[np.bool_]:
        low, high = self.limits
        return np.asarray(((q < low) | (q > high)).any(axis=-1))

    def folded(self, q: Floats) -> Floats:
        """Reflected along the walls' normals until they lie inside."""
        if not self.bounds:
            return q
        low, high = self.limits
        with np.errstate(invalid="ignore"):
            between = high - abs((q - low) % (2 * (high - low)) - (high - low))
            once = np.where(q < low, 2 * low - q, 2 * high - q)
        return np.where((q < low) | (q > high), np.where(high - low < np.inf, between, once), q)
