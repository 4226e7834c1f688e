"""What `diffusion` correlates for particles: each species, and each axis of the box."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.models.info.mixture import Mixture

from .windows import Targets


@dataclass(frozen=True)
class SpeciesTargets(Targets):
    """The parts are the species, then the entries of one particle's tensor, averaged over all."""

    entries_of_box: Targets = field(kw_only=True)

    @classmethod
    def of_mixture(cls, mixture: Mixture, off_diagonal: bool) -> "SpeciesTargets":
        axes, d = mixture.axes, mixture.axes * len(mixture.kinds)
        species, box = (
            Targets.grouped(d, mixture.coordinates()),
            Targets.entries(axes, off_diagonal),
        )
        averaged = [
            tuple((first + i, first + j) for first in range(0, d, axes) for i, j in part)
            for part in box.parts
        ]
        return cls(d, (*species.parts, *averaged), species.groups, entries_of_box=box)

    @cached_property
    def shares(self) -> Floats:
        sizes = np.array([len(part) for part in self.parts])
        return np.where(np.arange(len(sizes)) < len(self.groups), sizes / self.dimension, 0.0)

    def tensor(self, values: Floats) -> Floats:
        return self.entries_of_box.tensor(values[len(self.groups) :])
