"""The model protocol, for a model given by V and M."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal

from genscheme.core.arrays import Arrays, Floats
from genscheme.expr.fields.assemble import Sparse
from genscheme.expr.fields.blocks import Block
from genscheme.models.info.model import ModelInfo
from genscheme.models.picture import Picture
from genscheme.models.protocol import Structure, WrittenOut
from genscheme.models.tables.table import Table

from .derived import Derived
from .field_check import check_fields
from .pictures import pictures_of
from .points import Explorer
from .precise_values import PreciseFormulas


@dataclass(frozen=True)
class FieldDefinition:
    derived: Derived
    name: str
    beta: float
    parameters: dict[str, float]
    start: tuple[float, ...]
    tilt: tuple[float, ...] | None = None
    walls_reached: bool = False

    digits = 30
    sweeps = False
    sweep = None

    @property
    def mobility(self) -> Literal["identity", "constant", "varying"]:
        return self.derived.mobility

    @property
    def structure(self) -> Structure:
        if not self.derived.diagonal:
            return "full"
        return "isotropic" if self.derived.isotropic else "diagonal"

    @property
    def affordable_points(self) -> int:
        return self._explorer().budget

    @property
    def precise_values(self) -> PreciseFormulas:
        return PreciseFormulas(self.derived)

    @property
    def tables(self) -> list[Table]:
        return self.derived.tables

    def pictures(self) -> list[Picture]:
        level = [0.0] * len(self.tilt or ())  # V itself, without the tilt
        return list(
            pictures_of(Explorer(self.derived, (*self.parameters.values(), *level)), self.beta)
        )

    def info(self, with_bound: bool = False) -> ModelInfo:
        derived, values = self.derived, self._values
        bound = derived.hessian_bound(values) if with_bound else math.inf
        roughness = derived.roughness_at(values)
        limit = roughness.order_limit
        if self.walls_reached and not roughness.places:
            # The mirrored V has a kink, or the mirrored M a jump.
            limit = Fraction(1, 2) if derived.folding == "broken" else Fraction(1)
        return ModelInfo(
            name=self.name,
            fingerprint=derived.fingerprint,
            coordinates=derived.coordinates,
            period=tuple(derived.declaration.period),
            beta=self.beta,
            parameters=dict(self.parameters),
            start=self.start,
            observables=tuple(derived.declaration.observables),
            mobility=derived.mobility,
            roughness=tuple(derived.rough_places(values)),
            hessian_bound=bound if math.isfinite(bound) else None,
            start_given=bool(derived.declaration.start),
            order_limit=str(limit) if limit else None,
            tables=tuple(map(str, derived.tables)),
            tilt=self.tilt,
            lattice=derived.domain.lattice,
            bounds=derived.domain.bounds,
            folding=derived.folding,
            walls_reached=self.walls_reached,
        )

    def formulas(self) -> dict[str, Any]:
        declaration = self.derived.declaration
        written = {} if self.mobility == "identity" else declaration.M
        entries = {f"M[{i}, {j}]": entry for (i, j), entry in list(written.items())[:9]}
        more = {"M[…]": "…"} if len(written) > len(entries) else {}
        return {"V": declaration.V} | (entries or {"M": "Id"}) | more

    def written_out(self) -> WrittenOut:
        derived = self.derived
        return WrittenOut(derived.V, derived.M, derived.symbols, derived.parameter_symbols)

    def blocks(self, names: Iterable[str]) -> list[Block]:
        return self.derived.blocks(names)

    def values(self, names: Iterable[str], points: Any) -> Arrays:
        return self.derived.values(names, points, self._values)

    def precise(self, names: Iterable[str], point: Sequence[Any]) -> Sparse:
        return self.derived.precise(names, point, self._values)

    def probe_points(self, count: int) -> Floats:
        return self._explorer().probes(count)

    def check_fields(self, names: Iterable[str]) -> dict[str, Any]:
        return check_fields(self._explorer(), frozenset(names))

    @property
    def _values(self) -> tuple[float, ...]:
        return (*self.parameters.values(), *(self.tilt or ()))

    def _explorer(self) -> Explorer:
        return Explorer(self.derived, self._values)
