"""What the emitter and the verifier may ask of a model whose particles move one at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from genscheme.core.arrays import Floats
from genscheme.expr.fields.blocks import Block
from genscheme.expr.graph import Node

from .info.model import ModelInfo


@dataclass(frozen=True, eq=False)
class PairFormula:
    """A pair potential or a bond. Each link names one row of its tables."""

    # What these fields need, in the squared distance; `particles/radial.py` lists the names.
    # `third` is that of a mover with mobility 1, whose partner stands still.
    functions: Callable[[frozenset[str]], Mapping[str, Node]]
    data: Floats
    energy_slots: NDArray[np.int64]  # the observables that each row's energy adds to
    sums: Mapping[int, str]  # observable -> the function that it adds up


@dataclass(frozen=True, eq=False)
class OwnFields:
    """What the particles of some species feel on their own: `external`, and their mobility."""

    species: tuple[int, ...]
    block: Callable[[frozenset[str]], Block]  # of one particle, with a row for each species


class Specimen(Protocol):
    """A few particles that exercise every formula, with the user's own formulas for them."""

    @property
    def info(self) -> ModelInfo: ...

    @property
    def length(self) -> float:
        """The scale on which its forces change."""

    @property
    def dipoles(self) -> dict[str, Any] | None:
        """With an Ewald sum: a few converged energies, for the model's own box and tables."""

    def mobility(self, particle: int) -> Any: ...

    def energy(self, positions: Floats, particle: int, place: Sequence[Any]) -> Any:
        """Of all terms that touch the particle if it is at `place`, in 256 bits."""

    def totals(self, positions: Floats) -> list[float]:
        """V, the observables and the virial."""


class Sweep(Protocol):
    @property
    def axes(self) -> int: ...

    @property
    def formulas(self) -> Sequence[PairFormula]: ...

    @property
    def own_fields(self) -> Sequence[OwnFields]: ...

    @property
    def coulomb(self) -> tuple[Node, int] | None:
        """With an Ewald sum: its factor, and the observable that is its energy."""

    def specimen(self, info: ModelInfo) -> Specimen: ...
