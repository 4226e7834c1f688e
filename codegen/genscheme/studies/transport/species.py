"""What `diffusion` correlates for particles: each species, and each axis of the box."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.kernel.dynamics import Dynamics
from genscheme.kernel.sweep.dynamics import SweepDynamics
from genscheme.kernel.sweep.tracks import Tracks
from genscheme.models.info.mixture import Mixture
from genscheme.models.info.model import ModelInfo

from .windows import Targets

_LARGEST_FULL_TENSOR = 8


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


@dataclass(frozen=True)
class SweptTargets(SpeciesTargets):
    """For a sweep, whose correlator has one coordinate for each species and axis."""

    copies: tuple[int, ...] = field(kw_only=True)  # the particles behind each coordinate
    with_observables: bool = field(kw_only=True)

    @classmethod
    def of_sweep(
        cls, mixture: Mixture, off_diagonal: bool, with_force: bool, with_observables: bool
    ) -> "SweptTargets":
        one_of_each = replace(mixture, counts=dict.fromkeys(mixture.counts, 1))
        small = SpeciesTargets.of_mixture(one_of_each, off_diagonal)
        return cls(
            small.dimension,
            small.parts,
            small.groups,
            entries_of_box=small.entries_of_box,
            copies=tuple(count for count in mixture.counts.values() for _ in mixture.box),
            with_force=with_force,
            with_observables=with_observables,
        )

    @cached_property
    def shares(self) -> Floats:
        sizes = np.array([sum(self.copies[i] for i, _ in part) for part in self.parts])
        return np.where(np.arange(len(sizes)) < len(self.groups), sizes / sum(self.copies), 0.0)

    def mobility(self, dynamics: Dynamics) -> Floats:
        assert isinstance(dynamics, SweepDynamics)
        M = np.diag(np.repeat(dynamics.mobilities, self.entries_of_box.dimension))
        entries = [tuple(np.transpose(part)) for part in self.parts]
        return np.array(
            [[np.average(M[i, j], weights=np.take(self.copies, i))] for i, j in entries]
        )

    def correlator(self, dynamics: Dynamics, offsets: Sequence[float], stride: int) -> Tracks:
        offsets = tuple(offsets) * self.with_observables
        # Each level takes 100 bytes for each particle, and a large system is not run as long.
        levels = 16 if dynamics.moves <= 2000 else 9
        return Tracks(
            self.copies, self.pairs(len(offsets)), offsets, self.with_force, stride, levels
        )


def targets_of(model: ModelInfo, full: bool, with_force: bool, with_observables: bool) -> Targets:
    """`full` asks for the off-diagonal entries even where they are many."""
    if model.sweep_tables:
        return SweptTargets.of_sweep(model.mixture(), full, with_force, with_observables)
    if model.species:
        return SpeciesTargets.of_mixture(model.mixture(), full)
    return Targets.entries(model.dimension, full or model.dimension <= _LARGEST_FULL_TENSOR)
