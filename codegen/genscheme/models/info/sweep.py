"""Who acts on whom in a sweep. These tables are run-time values of its kernel."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from genscheme.core.arrays import Floats

from .ewald import EwaldSum
from .mixture import Mixture

BONDED = -1
_STRANDS = 16


@dataclass(frozen=True, eq=False)
class SweepTables:
    """A link is one formula as the particles of one species feel it.

    Its row is (species, the partners' species or BONDED, formula, row of the formula's data, the
    link of the same pairs as the partners feel them). Links are sorted by species.
    """

    mixture: Mixture
    links: NDArray[np.int64]
    cutoffs: Floats  # of each link; 0 for bonds
    bonds: NDArray[np.int64]  # rows (link, particle, partner): each bond from both of its ends
    tail: bool  # whether the energy and the pressure get the part beyond the cut-off
    has_pressure: bool  # whether the virial gives it
    charges: Floats | None = None  # of each species, if they are numbers
    ewald: EwaldSum | None = None

    @classmethod
    def from_json(cls, mixture: Mixture, entry: dict[str, Any]) -> "SweepTables":
        links = np.array(entry["links"], np.int64).reshape(-1, 5)
        bonds = np.array(entry["bonds"], np.int64).reshape(-1, 3)
        cutoffs = np.array(entry["cutoffs"], float)
        charges = np.array(entry["charges"], float) if entry.get("charges") else None
        ewald = EwaldSum(**entry["ewald"]) if entry.get("ewald") else None
        flags = entry["tail"], entry["has_pressure"]
        return cls(mixture, links, cutoffs, bonds, *flags, charges, ewald)

    @cached_property
    def sizes(self) -> NDArray[np.int64]:
        return np.array(list(self.mixture.counts.values()), np.int64)

    @property
    def count(self) -> int:
        return int(self.sizes.sum())

    @property
    def cutoff(self) -> float:
        return float(self.cutoffs.max(initial=0))

    @cached_property
    def order(self) -> NDArray[np.int64]:
        return forward_order(self.sizes.tolist())

    def within(self, radius: Any) -> Any:
        """How many others a particle has within this distance, at the mean density."""
        ball = math.pi * radius**2 if self.mixture.axes == 2 else 4 / 3 * math.pi * radius**3
        return (self.count - 1) * np.minimum(ball / math.prod(self.mixture.box), 1)


def forward_order(sizes: list[int]) -> NDArray[np.int64]:
    """The particles in the order of an even pass. It depends on the counts alone.

    Each species is dealt out in strands, so that particles with adjacent numbers, which a lattice
    or a polymer makes neighbours, do not wait for each other.
    """
    parts, first = [], 0
    for size in sizes:
        length = max(1, -(-size // _STRANDS))
        dealt = np.arange(length * _STRANDS).reshape(_STRANDS, length).T.ravel()
        parts.append(first + dealt[dealt < size])
        first += size
    return np.concatenate(parts).astype(np.int64)
