"""The fields of a model, derived on demand and kept."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from threading import RLock
from typing import Any, Literal

import mpmath
import numpy as np
import sympy
from numpy.typing import NDArray

from genscheme.expr.arithmetic import ONE, ZERO
from genscheme.expr.fields.assemble import Sparse, dense_values, precise_values
from genscheme.expr.fields.blocks import FIELD_RANKS, Block
from genscheme.expr.fields.intervals import spectral_bound
from genscheme.expr.fields.parts import Part, lowered_blocks
from genscheme.expr.fields.roughness import Roughness, roughness_of
from genscheme.expr.fields.walls import Range, table_walls
from genscheme.expr.graph import Node, in_order
from genscheme.expr.stable.removable import ROUNDED
from genscheme.expr.symbolic.convert import simplified
from genscheme.expr.symbolic.rolling import roll
from genscheme.expr.symbolic.transcribe import ENTRIES, NAMED, Scope, Transcriber, name_of
from genscheme.models.info.domain import Domain, Folding
from genscheme.models.tables.table import Table, tables_in

from .declaration import Declaration

# Kernels of one model may be built from several threads.
_DERIVING = RLock()


class Derived:
    """What follows from V, M and the observables, whatever the values of the parameters."""

    def __init__(self, declaration: Declaration) -> None:
        self.declaration = declaration
        self.symbols = declaration.symbols
        self.parameter_symbols = declaration.parameter_symbols
        self.coordinates = tuple(map(name_of, self.symbols))
        self.dimension = len(self.symbols)

        leaves = {name: Node("coordinate", value=k) for k, name in enumerate(self.coordinates)}
        for k, symbol in enumerate(self.parameter_symbols):
            leaves[name_of(symbol)] = Node("parameter", value=k)
        scope = Scope(leaves, declaration.arrays)
        entries = simplified(map(Transcriber("M", scope), declaration.M.values()))
        # As written; `_mobility` mirrors the lower triangle, which the checks hold to the upper.
        self.written_M = {
            at: entry for at, entry in zip(declaration.M, entries, strict=True) if entry is not ZERO
        }
        self._mobility = {
            at: entry
            for (i, j), entry in self.written_M.items()
            if j <= i
            for at in ((i, j), (j, i))
        }
        self._parts = self._split(scope)
        self.used_symbols = frozenset(scope.symbols)
        self._blocks: dict[frozenset[str], list[Block]] = {}
        self._last_roughness: tuple[list[float], Roughness] | None = None

        self.mobility: Literal["identity", "constant", "varying"] = "constant"
        if any(entry.moving for entry in self._mobility.values()):
            self.mobility = "varying"
        elif self._mobility == {(i, i): ONE for i in range(self.dimension)}:
            self.mobility = "identity"

    def __reduce__(self) -> tuple[Any, ...]:
        return Derived, (self.declaration,)

    def _split(self, scope: Scope) -> list[Part]:
        """One straight-line part, then a part for each loop."""
        V, loops = roll(self.declaration.V, Transcriber("V", scope))
        parts = [Part(loop.indices, loop.data, V=loop.body) for loop in loops]
        observables = {}
        for k, (name, expr) in enumerate(self.declaration.observables.items()):
            observables[k], loops = roll(expr, Transcriber(f"the observable {name}", scope))
            parts += [Part(loop.indices, loop.data, observables={k: loop.body}) for loop in loops]
        everything = np.arange(self.dimension, dtype=np.int64)[None]
        return [Part(everything, np.empty((1, 0)), V, self._mobility, observables), *parts]

    def _unified(self, expr: Any) -> Any:
        """`expr` with one symbol for each name, which SymPy's `diff` relies on."""
        declared = [*self.symbols, *self.parameter_symbols]
        bases = [s.args[0] if isinstance(s, ENTRIES) else s for s in declared]
        own = {name_of(base): base for base in bases}
        named = [symbol for symbol in self.used_symbols if isinstance(symbol, NAMED)]
        twins = {s: own[name_of(s)] for s in named if own.get(name_of(s), s) != s}
        return expr.xreplace(twins) if twins else expr

    @cached_property
    def V(self) -> Any:
        return self._unified(self.declaration.V)

    @cached_property
    def M(self) -> Any:
        entries = dict(self.declaration.M)
        return self._unified(sympy.ImmutableSparseMatrix(self.dimension, self.dimension, entries))

    @property
    def diagonal(self) -> bool:
        """Whether M is."""
        return all(i == j for i, j in self.written_M)

    @property
    def isotropic(self) -> bool:
        """Whether M is a multiple of Id."""
        return self.diagonal and len(set(self.written_M.values())) == 1

    @cached_property
    def fingerprint(self) -> str:
        sizes = self.dimension, len(self.parameter_symbols), len(self.declaration.observables)
        digest = hashlib.sha256(repr(sizes).encode())
        for part in self._parts:
            digest.update(part.digest())
        return digest.hexdigest()

    @cached_property
    def has_rounded_series(self) -> bool:
        roots = (root for part in self._parts for root in part.roots)
        return any(node.op == "seamless" and node.value == ROUNDED for node in in_order(roots))

    @cached_property
    def tables(self) -> list[Table]:
        used = any(root.data for part in self._parts for root in part.roots)
        return tables_in(self.declaration.formulas) if used else []

    @cached_property
    def table_walls(self) -> tuple[Range, ...]:
        """For each axis the limits that open tables in V and M set, or ±inf."""
        return table_walls(self._parts, self.dimension)

    @cached_property
    def domain(self) -> Domain:
        """An open table ends in walls."""
        declaration = self.declaration
        declared = Domain(declaration.period, declaration.lattice, declaration.bounds)
        if not self.tables:
            return declared
        low, high = np.transpose(self.table_walls)
        limits = np.transpose([np.fmax(declared.limits[0], low), np.fmin(declared.limits[1], high)])
        ends = [[end if math.isfinite(end) else None for end in pair] for pair in limits.tolist()]
        bounds: Any = tuple(map(tuple, ends)) if np.isfinite(limits).any() else None
        return replace(declared, bounds=bounds)

    @cached_property
    def folding(self) -> Folding | None:
        if not self.domain.bounds:
            return None
        walled = [pair != (None, None) for pair in self.domain.bounds]
        coupled = [(i, j) for i, j in self._mobility if i != j and walled[i]]
        if not coupled:
            return "straight"
        if self.mobility == "varying":
            return "broken"
        return "cornered" if any(walled[j] for _, j in coupled) else "slanted"

    def blocks(self, names: Iterable[str]) -> list[Block]:
        """The blocks whose sum gives these fields."""
        names = frozenset(names)
        with _DERIVING:
            if names not in self._blocks:
                if "gradient_laplacian" in names and self.mobility == "varying":
                    raise ValueError("gradient_laplacian is defined for a constant M only")
                self._blocks[names] = lowered_blocks(self._parts, names, self._mobility)
        return self._blocks[names]

    def precise(
        self, names: Iterable[str], point: Sequence[Any], parameters: Iterable[Any]
    ) -> Sparse:
        """The entries that the blocks write, at mpmath's current precision."""
        return self.precise_in(mpmath.mp, names, point, parameters)

    def precise_in(
        self, context: Any, names: Iterable[str], point: Sequence[Any], parameters: Iterable[Any]
    ) -> Sparse:
        """`precise` in an mpmath context of the caller's own."""
        names = frozenset(names)
        return precise_values(self.blocks(names), names, point, list(parameters), context)

    def values(
        self, names: Iterable[str], points: Any, parameters: Iterable[float]
    ) -> dict[str, NDArray[np.float64]]:
        """Dense arrays, with the points along the first axis. V is infinite beyond a wall."""
        shapes = {
            name: (len(self.declaration.observables),)
            if name == "observables"
            else (self.dimension,) * FIELD_RANKS[name]
            for name in names
        }
        points = np.asarray(points, dtype=float).reshape(-1, self.dimension)
        values = dense_values(self.blocks(shapes), shapes, points, list(parameters))
        if self.domain.bounds and "V" in values:
            values["V"][self.domain.outside(points)] = np.inf
        return values

    def hessian_bound(self, parameters: Iterable[float]) -> float:
        """A global bound on the spectral norm of BᵀHB, or inf if none is found."""
        parameters = list(parameters)
        # At a kink the Hessian's formula misses the jump of the gradient.
        if self.mobility == "varying" or self.folding or self.rough_places(parameters):
            return math.inf
        with _DERIVING:
            return spectral_bound(self._parts, self._mobility, self.dimension, parameters)

    def rough_places(self, parameters: Iterable[float]) -> list[str]:
        return self.roughness_at(parameters).places

    @property
    def roughness(self) -> list[str]:
        """Where V or M is not smooth, with the parameters at their defaults."""
        return self.rough_places(self.declaration.defaults)

    def roughness_at(self, parameters: Iterable[float]) -> Roughness:
        known, values = self._last_roughness, list(parameters)
        if known is None or known[0] != values:
            names = tuple(map(name_of, self.parameter_symbols))
            found = roughness_of(self._parts, self.coordinates, names, values)
            known = self._last_roughness = values, found
        return known[1]
