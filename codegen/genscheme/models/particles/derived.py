"""The fields of a system of particles, whatever the values of the parameters."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from threading import RLock
from typing import Any, Literal

import mpmath
import numpy as np
from numpy.typing import NDArray

from genscheme.expr.fields.blocks import Block
from genscheme.expr.graph import Node
from genscheme.models.info.ewald import EwaldSum
from genscheme.models.info.mixture import MOST_FOR_ALL_PAIRS, Mixture
from genscheme.models.tables.table import Table, tables_in

from .energy.formulas import families
from .energy.pairs import PairBlock
from .energy.sums import Array, add_up
from .energy.terms import EnergyTerm, bond_terms, pair_terms, particle_terms
from .ewald.plan import plan_sum
from .system import System

_DERIVING = RLock()


class ParticleFields:
    def __init__(self, system: System) -> None:
        self.system = system
        self.dimension = system.count * system.axes
        self.pair_terms = list(pair_terms(system))
        self.bond_terms = list(bond_terms(system))
        self.particle_terms = list(particle_terms(system))
        self.strength: Node | None = None  # of the Ewald sum, which only a sweep's kernel adds up
        self.ewald: EwaldSum | None = None
        if coulomb := system.coulomb:
            (family,) = families([((coulomb.strength,), {})], system.parameters)
            (self.strength,) = family.lowered([family.graph(coulomb.strength, "ewald", {})])
            charges = np.take(coulomb.charges, system.kinds)
            self.ewald = plan_sum(system.box, charges[charges != 0], coulomb.accuracy)
        unit = all(kind.properties["mobility"] == 1.0 for kind in system.species)
        self.mobility: Literal["identity", "constant"] = "identity" if unit else "constant"
        self._blocks: dict[frozenset[str], list[Block]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return ParticleFields, (self.system,)

    @property
    def terms(self) -> list[EnergyTerm]:
        return [*self.particle_terms, *self.bond_terms, *self.pair_terms]

    @cached_property
    def tables(self) -> list[Table]:
        return tables_in(self.system.formulas)

    @property
    def mixture(self) -> Mixture:
        system = self.system
        cutoffs = sorted({p.cutoff for term in self.pair_terms for p in term.pairings})
        interaction = "no pair potential"
        if cutoffs:
            lengths = " to ".join(dict.fromkeys(f"{cutoffs[k]:.5g}" for k in (0, -1)))
            interaction = f"{system.truncation} cut-off at {lengths}"
        interaction += f"; {self.ewald}" * bool(self.ewald)
        return Mixture(system.box, {kind.name: kind.count for kind in system.species}, interaction)

    @cached_property
    def fingerprint(self) -> str:
        system = self.system
        sizes = system.box, self.dimension, len(system.parameters), len(system.observables)
        digest = hashlib.sha256(repr(("particles", sizes)).encode())
        large = system.count > MOST_FOR_ALL_PAIRS
        for block in self.blocks({"V", "M", "observables"}):
            outputs = [
                (n, at, e.digest + e.data) for n, f in block.outputs.items() for at, e in f.items()
            ]
            tables = [block.indices, block.data]
            if isinstance(block, PairBlock):
                tables += [block.spans, block.cutoffs, block.energy_slots]
            written = [
                hashlib.sha256(t.tobytes()).digest() if large else t.tolist() for t in tables
            ]
            digest.update(repr((sorted(outputs), written)).encode())
        if system.coulomb and self.ewald:
            digest.update(repr((system.coulomb, self.ewald.settings())).encode())
        return digest.hexdigest()

    def blocks(self, names: Iterable[str]) -> list[Block]:
        names = frozenset(names)
        with _DERIVING:
            if names not in self._blocks:
                blocks = [term.block(names) for term in self.terms]
                self._blocks[names] = [block for block in blocks if block.outputs]
        return self._blocks[names]

    def at(self, names: Iterable[str], q: Array, parameters: Iterable[float]) -> dict[str, Array]:
        """The fields at one point, in the precision of q. M is its diagonal."""
        names = frozenset(names)
        blocks = self.blocks(names | {"V"} if "observables" in names else names)
        return add_up(blocks, names, q.ravel(), list(parameters), len(self.system.observables))

    def values(
        self, names: Iterable[str], points: Any, parameters: Iterable[float]
    ) -> dict[str, NDArray[np.float64]]:
        """Dense arrays, with the points along the first axis."""
        names, parameters = frozenset(names), list(parameters)
        points = np.asarray(points, dtype=float).reshape(-1, self.dimension)
        found = [self.at(names, point, parameters) for point in points]
        return {
            name: np.array([np.diag(at[name]) if name == "M" else at[name] for at in found])
            for name in names
        }

    def precise(
        self, names: Iterable[str], point: Sequence[Any], parameters: Iterable[Any]
    ) -> dict[str, dict[tuple[int, ...], Any]]:
        """The entries that are not zero, as mpmath numbers."""
        leading = np.array([float(x) for x in point])
        rests = [float(x - lead) for x, lead in zip(point, leading.tolist(), strict=True)]
        fields = self.at(names, leading.astype(np.longdouble) + rests, map(float, parameters))
        return {
            name: {
                tuple(at) * (2 if name == "M" else 1): _as_mpf(field[tuple(at)])
                for at in np.argwhere(field).tolist()
            }
            for name, field in fields.items()
        }


def _as_mpf(value: np.longdouble) -> Any:
    leading = float(value)
    return mpmath.mpf(leading) + float(value - leading) if math.isfinite(leading) else mpmath.nan
