"""A system of particles as the user stated it, in one form."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

MOST_PARTICLES = 4_000_000
# A scheme that needs ∇²V factors a dense matrix in each step, and so does its self-check.
MOST_WITH_HESSIAN = 32
MOST_SPECIES = 16
# Each distinct formula is compiled into a loop of its own.
MOST_FORMULAS = 24

DISTANCE = sympy.Symbol("r")
AXES = sympy.symbols("x y z")

# Name -> a float, or an expression in the parameters.
Values = Mapping[str, Any]


@dataclass(frozen=True)
class Species:
    """The particles first … end − 1."""

    name: str
    first: int
    end: int
    properties: Values  # `mobility` is always one

    @property
    def count(self) -> int:
        return self.end - self.first


@dataclass(frozen=True)
class Pairing:
    """What acts between the particles of two species, where `one` does not come after `other`."""

    one: Species
    other: Species
    potential: Any
    cutoff: float
    smooth_from: float

    @property
    def label(self) -> str:
        return f"{self.one.name}, {self.other.name}"

    @property
    def values(self) -> Values:
        return pair_values(self.one, self.other)


@dataclass(frozen=True)
class Bond:
    i: int
    j: int
    potential: Any


@dataclass(frozen=True)
class Coulomb:
    """The energy strength·z z′/r of every two charges, over all images."""

    strength: Any  # an expression in the parameters
    charges: tuple[float, ...]  # of each species
    accuracy: float


@dataclass(frozen=True)
class System:
    box: tuple[float, ...]
    species: tuple[Species, ...]
    pairings: tuple[Pairing, ...]  # one for each two species that have a pair of particles
    truncation: str
    bonds: tuple[Bond, ...]
    external: tuple[Any, ...]  # one for each species
    pair_sums: Mapping[str, Any]  # the user's observables of r
    particle_sums: Mapping[str, Any]  # and the others
    parameters: Mapping[str, float]
    start: NDArray[np.float64] | None  # (particles, axes)
    coulomb: Coulomb | None = None

    @property
    def axes(self) -> int:
        return len(self.box)

    @property
    def count(self) -> int:
        return self.species[-1].end

    @property
    def spacing(self) -> float:
        """The side of the cube that each particle has to itself."""
        return float((math.prod(self.box) / self.count) ** (1 / self.axes))

    @cached_property
    def kinds(self) -> NDArray[np.int64]:
        """The number of each particle's species."""
        return np.repeat(np.arange(len(self.species)), [kind.count for kind in self.species])

    @property
    def formulas(self) -> list[Any]:
        return [
            *(term.potential for term in self.pairings),
            *(bond.potential for bond in self.bonds),
            *(value for kind in self.species for value in kind.properties.values()),
            *self.external,
            *([self.coulomb.strength] if self.coulomb else ()),
            *self.pair_sums.values(),
            *self.particle_sums.values(),
        ]

    def species_of(self, particle: int) -> Species:
        return self.species[int(self.kinds[particle])]

    def bond_values(self, bond: Bond) -> Values:
        return pair_values(self.species_of(bond.i), self.species_of(bond.j))

    def energies_of(self, pairing: Pairing) -> list[str]:
        """The observables that this pairing's energy adds to."""
        if all(other.potential == 0 for other in self.pairings):
            return []
        apart = 1 < len(self.pairings) <= 6
        return ["pair_energy", *[f"pair_energy[{pairing.label}]"] * apart]

    @cached_property
    def observables(self) -> tuple[str, ...]:
        names = [name for pairing in self.pairings for name in self.energies_of(pairing)]
        names += ["ewald_energy"] * bool(self.coulomb)
        names += ["bond_energy"] * bool(self.bonds)
        names += ["external_energy"] * any(field != 0 for field in self.external)
        return (*dict.fromkeys(names), *self.pair_sums, *self.particle_sums)


def pair_values(one: Species, other: Species) -> Values:
    """`charge` is charge1 for one particle and charge2 for the other."""
    return {
        f"{name}{side}": value
        for side, species in ((1, one), (2, other))
        for name, value in species.properties.items()
    }


def substituted(expr: Any, values: Values) -> Any:
    """`expr` with these names replaced. A float counts as the exact number that it is."""
    return expr.xreplace(
        {
            sympy.Symbol(name): sympy.Rational(value) if isinstance(value, float) else value
            for name, value in values.items()
        }
    )
