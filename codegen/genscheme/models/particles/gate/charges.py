"""The Ewald sum of a specimen."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.models.particles.ewald.plan import tabulate
from genscheme.models.particles.ewald.reference import TextbookSum


class CoulombSpecimen:
    """It is cut off early, so that mpmath can take every derivative, and each term counts."""

    def __init__(self, mp: Any, box: Sequence[float], charges: Floats, strength: Any) -> None:
        self._charges, self._strength, cutoff = charges, strength, 0.47 * min(box)
        # Two waves along the shortest side would bring dozens along the longest.
        cuts = 1.7 / cutoff, cutoff, 1.03 * 2 * math.pi / min(box)
        self.tables = tabulate(box, math.fsum(charges**2), *cuts, 1e-16 / cutoff**2, 1.0)
        self._sum = TextbookSum(mp, box, *cuts)

    def energy(self, positions: Floats, particle: int, place: Sequence[Any]) -> Any:
        others = (np.delete(values, particle, axis=0) for values in (self._charges, positions))
        charge = float(self._charges[particle])
        return self._strength * charge * self._sum.potential(place, *others) if charge else 0

    def total(self, positions: Floats) -> Any:
        return self._strength * self._sum.energy(self._charges, positions)
