"""The model protocol, for a system of particles."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from genscheme.core.arrays import Arrays, Floats
from genscheme.core.errors import InputError
from genscheme.expr.fields.assemble import Sparse
from genscheme.expr.fields.blocks import Block
from genscheme.models.info.particles import ParticleInfo
from genscheme.models.picture import Picture
from genscheme.models.protocol import Structure
from genscheme.models.tables.table import Table

from .derived import ParticleFields
from .gate.field_check import check_particle_fields
from .gate.probes import probe
from .pictures import pictures_of
from .smoothness import Smoothness
from .sweep import ParticleSweep
from .system import MOST_WITH_HESSIAN


@dataclass(frozen=True)
class ParticleDefinition:
    fields: ParticleFields
    name: str
    beta: float
    parameters: dict[str, float]
    start: tuple[float, ...]
    smoothness: Smoothness
    coordinates: tuple[str, ...]
    sweep: ParticleSweep | None  # None if all particles move at once

    digits = 18  # mpmath over all pairs would take minutes, so `precise` sums in long double
    affordable_points = 8
    precise_values = None
    sweeps = True
    structure: Structure = "diagonal"

    @property
    def mobility(self) -> Literal["identity", "constant"]:
        return self.fields.mobility

    @property
    def tables(self) -> list[Table]:
        return self.fields.tables

    def pictures(self) -> list[Picture]:
        return list(pictures_of(self.fields, self.beta, list(self.parameters.values())))

    def info(self, with_bound: bool = False) -> ParticleInfo:
        """Cores are singular as a rule, so there is no bound."""
        system = self.fields.system
        # The virial knows nothing of walls, nor of the impulses at a jump.
        has_pressure = not (any(system.external) or self.smoothness.has_inner_jump)
        return ParticleInfo(
            name=self.name,
            fingerprint=self.fields.fingerprint,
            coordinates=self.coordinates,
            period=system.box * system.count,
            beta=self.beta,
            parameters=dict(self.parameters),
            start=self.start,
            observables=system.observables,
            mobility=self.mobility,
            roughness=self.smoothness.roughness,
            order_limit=self.smoothness.order_limit,
            tables=tuple(map(str, self.tables)),
            particles=self.fields.mixture.to_json(),
            sweep=self.sweep.tables | {"has_pressure": has_pressure} if self.sweep else None,
        )

    def formulas(self) -> dict[str, Any]:
        system = self.fields.system
        kinds = {
            "pair": [pairing.potential for pairing in system.pairings],
            "bond": [bond.potential for bond in system.bonds],
            "external": system.external,
            "ewald": [system.coulomb.strength] if system.coulomb else [],
        }
        return {"system": str(self.fields.mixture)} | {
            f"{kind}[{k}]": formula
            for kind, formulas in kinds.items()
            for k, formula in enumerate(dict.fromkeys(filter(None, formulas)))
        }

    def written_out(self) -> None:
        return None

    def blocks(self, names: Iterable[str]) -> list[Block]:
        names, count = frozenset(names), self.fields.system.count
        if "hessian" in names and count > MOST_WITH_HESSIAN and not self.sweep:
            raise InputError(
                f"a scheme that uses ∇²V, such as modified, factors a dense matrix in every step "
                f"and is limited to {MOST_WITH_HESSIAN} particles that move at once, not "
                f"{count:,}; use hmc, midpoint or euler, or move one particle at a time"
            )
        return self.fields.blocks(names)

    def values(self, names: Iterable[str], points: Any) -> Arrays:
        return self.fields.values(names, points, self.parameters.values())

    def precise(self, names: Iterable[str], point: Sequence[Any]) -> Sparse:
        return self.fields.precise(names, point, self.parameters.values())

    def probe_points(self, count: int) -> Floats:
        start = np.reshape(self.start, (-1, self.fields.system.axes))
        values = tuple(self.parameters.values())
        points = [probe(self.fields, start, values, seed) for seed in range(count)]
        return np.reshape(points, (count, self.fields.dimension))

    def check_fields(self, names: Iterable[str]) -> dict[str, Any]:
        point = np.array(self.start) if self.sweep else self.probe_points(1)
        positions = point.reshape(-1, self.fields.system.axes)
        values = list(self.parameters.values())
        return check_particle_fields(
            self.fields, frozenset(names), values, positions, not self.sweep
        )
