"""All that the pipeline, the verifier and the emitter may ask of a model, whatever its kind."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from genscheme.core.arrays import Arrays, Floats
from genscheme.expr.fields.assemble import Sparse
from genscheme.expr.fields.blocks import Block

from .info.model import ModelInfo, PreciseValues
from .picture import Picture
from .sweep import Sweep
from .tables.table import Table

Structure = Literal["isotropic", "diagonal", "full"]  # of M


@dataclass(frozen=True)
class WrittenOut:
    """V and M as SymPy expressions in all the coordinates."""

    V: Any
    M: Any
    symbols: Sequence[Any]
    parameter_symbols: Sequence[Any]


class Definition(Protocol):
    """A model with its values of β and the parameters. `expr/fields/blocks.py` lists the fields."""

    @property
    def mobility(self) -> Literal["identity", "constant", "varying"]: ...

    @property
    def structure(self) -> Structure: ...

    @property
    def digits(self) -> int:
        """Those that `precise` can give."""

    @property
    def affordable_points(self) -> int:
        """How many points `values` handles in a moment."""

    @property
    def sweeps(self) -> bool:
        """Whether groups of coordinates can move in turn."""

    @property
    def precise_values(self) -> PreciseValues | None:
        """What float64 is held to after a run. None if that would cost too much."""

    @property
    def sweep(self) -> Sweep | None:
        """If particles move one at a time, this takes the place of `blocks` and `precise`."""

    @property
    def tables(self) -> list[Table]: ...

    def pictures(self) -> list[Picture]:
        """Its functions on grids, for people to look at."""

    def info(self, with_bound: bool = False) -> ModelInfo:
        """`with_bound` looks for a bound on the Hessian, which only implicit schemes use."""

    def formulas(self) -> dict[str, Any]:
        """The model as its author wrote it, for people to read."""

    def written_out(self) -> WrittenOut | None:
        """None if the model is a sum of too many terms for that."""

    def blocks(self, names: Iterable[str]) -> list[Block]:
        """The blocks whose sum gives these fields. Raises InputError if one would be too large."""

    def values(self, names: Iterable[str], points: Any) -> Arrays:
        """Dense fields in float64, with the points along the first axis."""

    def precise(self, names: Iterable[str], point: Sequence[Any]) -> Sparse:
        """The entries that are not zero, at mpmath's current precision."""

    def probe_points(self, count: int) -> Floats:
        """Points near the start where V, ∇V and M are finite and every term has an effect."""

    def check_fields(self, names: Iterable[str]) -> dict[str, Any]:
        """Hold the fields to the user's formulas. Returns a record, or raises VerificationError."""
