"""The values that a kernel's Ewald sum must reproduce."""

import math
from collections.abc import Sequence
from typing import Any

import mpmath
import numpy as np

from genscheme.core.arrays import Floats
from genscheme.models.info.ewald import EwaldSum
from genscheme.models.particles.ewald.plan import tabulate
from genscheme.models.particles.ewald.reference import TextbookSum

_CONVERGED = 5.8  # exp(−this²) is below the rounding of float64


class CoulombSpecimen:
    """It is cut off early, so that mpmath can take every derivative, and each term counts."""

    def __init__(self, mp: Any, box: Sequence[float], charges: Floats, strength: Any) -> None:
        self._charges, self._strength, cutoff = charges, strength, 0.47 * min(box)
        # Two waves along the shortest side would bring dozens along the longest.
        cuts = 1.7 / cutoff, cutoff, 1.03 * 2 * math.pi / min(box)
        self.tables = tabulate(box, *cuts, 1e-16 / cutoff**2, 1.0)
        self._sum = TextbookSum(mp, box, *cuts)

    def energy(self, positions: Floats, particle: int, place: Sequence[Any]) -> Any:
        others = (np.delete(values, particle, axis=0) for values in (self._charges, positions))
        charge = float(self._charges[particle])
        return self._strength * charge * self._sum.potential(place, *others) if charge else 0

    def total(self, positions: Floats) -> Any:
        return self._strength * self._sum.energy(self._charges, positions)


def dipoles(box: Sequence[float], ewald: EwaldSum, strength: float) -> dict[str, Any]:
    """Two opposite unit charges in the model's own box, by a converged sum with another splitting.

    The model's own tables may miss it by what their cut-offs leave out.
    """
    mp, splitting = mpmath.mp.clone(), 2.2 / math.prod(box) ** (1 / 3)
    mp.dps = 25
    exact = TextbookSum(mp, box, splitting, _CONVERGED / splitting, 2 * _CONVERGED * splitting)
    near = np.array([0.48, -0.6, 0.64]) * ewald.cutoff
    gaps = np.array([0.3 * near, 0.9 * near, np.multiply(box, [0.41, 0.33, -0.47])])
    starts = np.multiply(box, [0.13, -0.72, 1.29])
    positions = np.stack(np.broadcast_arrays(starts, starts + gaps), axis=1)
    left_out = math.erfc(ewald.splitting * ewald.cutoff) / ewald.cutoff
    left_out += ewald.splitting * math.erfc(ewald.wave_cutoff / (2 * ewald.splitting))
    return {
        "box": list(box),
        "ewald": ewald.to_json(),
        "positions": positions.tolist(),
        "energies": [strength * float(exact.energy(np.array([1.0, -1.0]), q)) for q in positions],
        "allowed": strength * (10 * left_out + 1e-12 / ewald.cutoff),
    }
