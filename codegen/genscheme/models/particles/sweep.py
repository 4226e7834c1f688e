"""A system of particles as one moving particle feels it."""

from functools import cached_property
from typing import Any

import numpy as np

from genscheme.expr.graph import Node
from genscheme.models.info.model import ModelInfo
from genscheme.models.info.sweep import BONDED
from genscheme.models.sweep import OwnFields, PairFormula

from .derived import ParticleFields
from .gate.specimen import ParticleSpecimen


class ParticleSweep:
    def __init__(self, fields: ParticleFields) -> None:
        self._fields, self.axes = fields, fields.system.axes

    def __reduce__(self) -> tuple[Any, ...]:
        return ParticleSweep, (self._fields,)

    @cached_property
    def _bond_data(self) -> list[tuple[Any, Any]]:
        """For each formula, its distinct rows of data and the row of each bond."""
        return [
            np.unique(term.family.data, axis=0, return_inverse=True)
            for term in self._fields.bond_terms
        ]

    @cached_property
    def formulas(self) -> list[PairFormula]:
        fields, found = self._fields, []
        for term in fields.pair_terms:
            functions = term.radial.for_one_mover().functions
            found.append(PairFormula(functions, term.family.data, term.energy_slots, term.sums))
        for bond, (data, _) in zip(fields.bond_terms, self._bond_data, strict=True):
            slots = np.full((len(data), 1), fields.system.observables.index("bond_energy"))
            found.append(PairFormula(bond.radial.for_one_mover().functions, data, slots, {}))
        return found

    @cached_property
    def own_fields(self) -> list[OwnFields]:
        terms = self._fields.particle_terms
        return [OwnFields(tuple(term.family.members), term.block_of_species) for term in terms]

    @property
    def coulomb(self) -> tuple[Node, int] | None:
        strength, names = self._fields.strength, self._fields.system.observables
        return None if strength is None else (strength, names.index("ewald_energy"))

    @cached_property
    def tables(self) -> dict[str, Any]:
        """As `SweepTables` stores them. The rows of `bonds` come in pairs, one from each end."""
        fields, system = self._fields, self._fields.system
        cutoffs: dict[tuple[int, ...], float] = {}
        for formula, term in enumerate(fields.pair_terms):
            for row, pairing in enumerate(term.pairings):
                one, other = map(system.species.index, (pairing.one, pairing.other))
                cutoffs[one, other, formula, row] = cutoffs[other, one, formula, row] = (
                    pairing.cutoff
                )
        ends, kinds = [], system.kinds.tolist()
        for k, (bond, (_, rows)) in enumerate(zip(fields.bond_terms, self._bond_data, strict=True)):
            for (i, j), row in zip(bond.ends.tolist(), rows.ravel().tolist(), strict=True):
                for mover, partner in ((i, j), (j, i)):
                    link = kinds[mover], BONDED, len(fields.pair_terms) + k, row
                    cutoffs[link] = 0.0
                    ends.append((link, mover, partner))
        numbers = {link: number for number, link in enumerate(sorted(cutoffs))}
        charges = [kind.properties.get("charge", 0.0) for kind in system.species]
        return {
            "links": [[*k, numbers.get((k[1], k[0], *k[2:]), BONDED)] for k in numbers],
            "cutoffs": [cutoffs[link] for link in numbers],
            "bonds": [[numbers[link], mover, partner] for link, mover, partner in ends],
            "tail": system.truncation == "tail",
            "charges": charges if all(isinstance(z, float) for z in charges) else None,
            "ewald": fields.ewald and fields.ewald.to_json(),
        }

    def specimen(self, info: ModelInfo) -> ParticleSpecimen:
        return ParticleSpecimen(self._fields, self.tables, info)
