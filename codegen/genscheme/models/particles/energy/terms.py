"""The terms of a system's energy, each as one block however many particles it covers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import sympy
from numpy.typing import NDArray

from genscheme.core.errors import InputError
from genscheme.expr import arithmetic as a
from genscheme.expr.differentiate import Differentiator
from genscheme.expr.fields.blocks import Block
from genscheme.expr.graph import Node
from genscheme.models.particles.system import AXES, MOST_FORMULAS, Pairing, Species, System

from .formulas import Family, families
from .pairs import PairBlock, coordinates_of
from .radial import DISTANCE, Radial, two_body

_MOBILITY = sympy.Symbol("mobility")
_MOBILITIES = sympy.Add(*sympy.symbols("mobility1 mobility2"))
# With a space in their names, these meet none of the user's.
_CUTOFF, _SMOOTH_FROM = sympy.Symbol("cut off"), sympy.Symbol("smooth from")


class EnergyTerm(Protocol):
    def block(self, fields: frozenset[str]) -> Block: ...


@dataclass(frozen=True, eq=False)
class PairTerm:
    system: System
    family: Family
    pairings: list[Pairing]
    uncut: Node  # the user's formula, in DISTANCE
    mobility: Node  # of both particles together
    radial: Radial

    @property
    def energy_slots(self) -> NDArray[np.int64]:
        """The observables that each row's energy adds to."""
        place = self.system.observables.index
        slots = [list(map(place, self.system.energies_of(p))) for p in self.pairings]
        return np.array(slots, dtype=np.int64)

    @property
    def sums(self) -> dict[int, str]:
        names = self.system.observables
        return {names.index(name): f"sum{k}" for k, name in enumerate(self.system.pair_sums)}

    def block(self, fields: frozenset[str]) -> PairBlock:
        system, sums = self.system, self.sums
        spans = np.array(
            [(p.one.first, p.one.end, p.other.first, p.other.end) for p in self.pairings]
        )
        functions = self.radial.functions(fields)
        outputs = two_body(functions, fields, system.box, sums) if functions else {}
        return PairBlock(
            indices=coordinates_of(spans[:, [0, 3]] - [0, 1], system.axes),
            data=self.family.data,
            outputs=outputs,
            box=system.box,
            spans=spans,
            cutoffs=np.array([pairing.cutoff for pairing in self.pairings]),
            functions=functions,
            sums=sums,
            energy_slots=self.energy_slots,
        )


@dataclass(frozen=True, eq=False)
class BondTerm:
    system: System
    family: Family
    ends: NDArray[np.int64]
    uncut: Node
    radial: Radial

    def block(self, fields: frozenset[str]) -> Block:
        system, functions = self.system, self.radial.functions(fields)
        slots = {system.observables.index("bond_energy"): "energy"}
        outputs = two_body(functions, fields, system.box, slots) if functions else {}
        return Block(coordinates_of(self.ends, system.axes), self.family.data, outputs)


@dataclass(frozen=True, eq=False)
class ParticleTerm:
    """The external field, the mobility and the user's sums over particles."""

    system: System
    family: Family  # its members are species
    energy: Node
    mobility: Node
    sums: Mapping[int, Node]

    @property
    def species(self) -> list[Species]:
        return [self.system.species[kind] for kind in self.family.members]

    def block(self, fields: frozenset[str]) -> Block:
        particles = np.concatenate([np.arange(kind.first, kind.end) for kind in self.species])
        data = np.repeat(self.family.data, [kind.count for kind in self.species], axis=0)
        indices = coordinates_of(particles[:, None], self.system.axes)
        return Block(indices, data, self.block_of_species(fields).outputs)

    def block_of_species(self, fields: frozenset[str]) -> Block:
        """With a row for the first particle of each species."""
        found = {name: self._field(name) for name in sorted(fields)}
        found = {
            n: {k: e for k, e in field.items() if e is not a.ZERO} for n, field in found.items()
        }
        lowered = iter(self.family.lowered(e for field in found.values() for e in field.values()))
        outputs = {n: {k: next(lowered) for k in field} for n, field in found.items() if field}
        firsts = np.array([[kind.first] for kind in self.species])
        return Block(coordinates_of(firsts, self.system.axes), self.family.data, outputs)

    def _field(self, name: str) -> dict[tuple[int, ...], Node]:
        def gradient(node: Node) -> dict[int, Node]:
            return Differentiator(lambda _: None).forward([node])[0]

        if name == "V":
            return {(): self.energy}
        if name == "M":
            return {(k, k): self.mobility for k in range(self.system.axes)}
        if name == "observables":
            return {(k,): node for k, node in self.sums.items()}
        if name == "gradient":
            return {(k,): node for k, node in gradient(self.energy).items()}
        if name == "hessian":
            rows = {i: gradient(node) for i, node in gradient(self.energy).items()}
            lower = [(i, j, node) for i, row in rows.items() for j, node in row.items() if j <= i]
            return {at: node for i, j, node in lower for at in ((i, j), (j, i))}
        if name == "gradient_laplacian":
            trace = a.total(node for (i, j), node in self._field("hessian").items() if i == j)
            return {(k,): node for k, node in gradient(a.mul(self.mobility, trace)).items()}
        return {}  # M is constant, so its derivatives vanish


def _counted(found: list[Family], what: str) -> list[Family]:
    if len(found) > MOST_FORMULAS:
        raise InputError(
            f"there are {len(found)} different formulas for {what}, and the limit is "
            f"{MOST_FORMULAS}; write one formula, and put its numbers among the species' properties"
        )
    return found


def pair_terms(system: System) -> Iterator[PairTerm]:
    lengths = (_SMOOTH_FROM, _CUTOFF)
    rows = []
    for pairing in system.pairings:
        ends = {_SMOOTH_FROM.name: pairing.smooth_from, _CUTOFF.name: pairing.cutoff}
        formulas = (pairing.potential, _MOBILITIES, *lengths, *system.pair_sums.values())
        rows.append((formulas, {**pairing.values, **ends}))
    for family in _counted(families(rows, system.parameters), "pair"):
        uncut, mobility, inner, outer, *sums = (
            family.graph(expr, "pair", {"r": DISTANCE}) for expr in family.formulas
        )
        if uncut is a.ZERO and all(node is a.ZERO for node in sums):
            continue
        energy = uncut
        if system.truncation == "shifted":
            energy = a.sub(uncut, family.graph(family.formulas[0], "pair", {"r": outer}))
        smoothing = (inner, outer) if system.truncation == "smoothed" else None
        radial = Radial(family, system.box, energy, mobility, sums, smoothing)
        pairings = [system.pairings[k] for k in family.members]
        yield PairTerm(system, family, pairings, uncut, mobility, radial)


def bond_terms(system: System) -> Iterator[BondTerm]:
    rows = [((bond.potential, _MOBILITIES), system.bond_values(bond)) for bond in system.bonds]
    for family in _counted(families(rows, system.parameters), "bonds"):
        energy, mobility = (family.graph(e, "a bond", {"r": DISTANCE}) for e in family.formulas)
        ends = np.array([(system.bonds[k].i, system.bonds[k].j) for k in family.members])
        yield BondTerm(system, family, ends, energy, Radial(family, system.box, energy, mobility))


def particle_terms(system: System) -> Iterator[ParticleTerm]:
    sums: list[Any] = list(system.particle_sums.values())
    rows = [
        ((external, _MOBILITY, *sums), kind.properties)
        for external, kind in zip(system.external, system.species, strict=True)
    ]
    position = {AXES[k].name: Node("coordinate", value=k) for k in range(system.axes)}
    names = system.observables
    for family in families(rows, system.parameters):
        field, mobility, *summed = family.formulas
        energy = family.graph(field, "external", position)
        slots = {
            names.index(name): family.graph(expr, f"the observable {name}", position)
            for name, expr in zip(system.particle_sums, summed, strict=True)
        }
        if "external_energy" in names:
            slots[names.index("external_energy")] = energy
        yield ParticleTerm(system, family, energy, family.graph(mobility, "mobility", {}), slots)
