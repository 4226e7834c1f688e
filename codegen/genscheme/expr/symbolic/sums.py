"""Read the summand of a Sum once, for all values of its indices together."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from genscheme.core.errors import InputError
from genscheme.expr import limits
from genscheme.expr.arithmetic import constant, is_constant
from genscheme.expr.evaluate import NUMPY, evaluate
from genscheme.expr.graph import Node, in_order
from genscheme.expr.lowering import lower

from .convert import simplified
from .transcribe import Scope, Transcriber, name_of

# The values, row by row, of the leaves that differ between rows.
Columns = dict[Node, NDArray[Any]]

_STEPWISE = frozenset(
    {"floor", "ceiling", "frac", "Mod", "sign", "Heaviside", "KroneckerDelta", "Equality"}
    | {"Unequality", "LessThan", "StrictLessThan", "GreaterThan", "StrictGreaterThan"}
)


@dataclass(frozen=True)
class LikeTerms:
    """The sum of one written graph over the rows of its columns."""

    template: Node
    columns: Columns
    rows: int


class _IrregularError(Exception):
    """The terms differ in more than their numbers and coordinates."""


def column_leaf(
    op: str, values: NDArray[Any], columns: Columns, scope: Scope, source: str = ""
) -> Node:
    """A `coordinate` or `datum` leaf for these values. Equal columns get the same leaf.

    A leaf's name decides the order of terms, so it tells the column's `source` and not its
    numbers: new data then give the same code.
    """
    if (values == values[0]).all():
        return constant(float(values[0])) if op == "datum" else Node(op, value=int(values[0]))
    key = op, hashlib.blake2b(values.tobytes(), digest_size=16).digest()
    if key not in scope.columns:
        if not source and (np.diff(values) == values[1] - values[0]).all():
            source = f"{values[0]}, {values[1]}, …"
        names = (Node(op, value=f"{op} {source} #{k}") for k in count())
        taken = set(scope.columns.values())
        scope.columns[key] = next(name for name in names if name not in taken)
    leaf = scope.columns[key]
    columns[leaf] = values
    limits.require(len(columns) * len(values), limits.NUMBERS, "numbers of data", "Use less data.")
    return leaf


class _RowTranscriber(Transcriber):
    def __init__(self, indices: Mapping[str, Node], parent: Transcriber, columns: Columns) -> None:
        super().__init__(parent.role, parent.scope, indices, parent)
        self._columns = columns

    def bound(self, indices: Mapping[str, Node]) -> Transcriber:
        return _RowTranscriber(indices, self, self._columns)

    def apply(self, kind: str, args: list[Node]) -> Node:
        tabulated = not all(arg.fixed for arg in args) and not any(arg.moving for arg in args)
        # floor(i/49) must not depend on how 1/49 rounds.
        if kind in _STEPWISE and tabulated and any(map(_may_round, args)):
            raise _IrregularError
        return super().apply(kind, args)

    def range_of(self, limit: Any) -> range:
        if not all(is_constant(self(end)) for end in limit[1:]):
            raise _IrregularError
        return super().range_of(limit)

    def special(self, function: Any, args: list[Node]) -> Node | None:
        if all(map(is_constant, args)):
            return super().special(function, args)
        distinct, row_of = self._distinct(args)
        values = [Transcriber.special(self, function, list(map(constant, at))) for at in distinct]
        return self._gathered(values, row_of)

    def entry(self, base: Any, indices: list[Node]) -> Node:
        if all(map(is_constant, indices)):
            return super().entry(base, indices)
        at = self._numbers(indices)
        if (at != np.rint(at)).any() or np.abs(at).max() > 2**53:
            raise _IrregularError
        table = self.scope.table(base)
        if table is not None and table.dtype != object:
            if len(at) != table.ndim or (at < 0).any() or (at.max(axis=1) >= table.shape).any():
                raise _IrregularError
            place = [*map(id, self.scope.arrays.values()), id(table)].index(id(table))
            source = f"{place}{[index.value if is_constant(index) else ':' for index in indices]}"
            values = table[tuple(at.astype(np.int64))]
            return column_leaf("datum", values, self._columns, self.scope, source)
        distinct, row_of = self._distinct(indices)
        return self._gathered([self.entry_at(base, tuple(map(int, at))) for at in distinct], row_of)

    def _numbers(self, nodes: list[Node]) -> NDArray[np.float64]:
        """The values of nodes that depend on the indices and the data only, one row a node."""
        if any(node.op in ("coordinate", "parameter") for node in in_order(nodes)):
            raise _IrregularError
        data: Any = {leaf.value: values for leaf, values in self._columns.items()}
        values = evaluate(lower(simplified(nodes)), NUMPY, datum=data)
        return np.array(np.broadcast_arrays(*values), dtype=float).reshape(len(nodes), -1)

    def _distinct(self, nodes: list[Node]) -> tuple[list[list[float]], NDArray[np.int64]]:
        distinct, row_of = np.unique(self._numbers(nodes).T, axis=0, return_inverse=True)
        return distinct.tolist(), row_of.ravel()

    def _gathered(self, nodes: list[Any], row_of: NDArray[np.int64]) -> Node:
        kinds = {node and node.op for node in nodes}
        if kinds == {"constant"}:
            numbers = np.array([float(node.value) for node in nodes])
            return column_leaf("datum", numbers[row_of], self._columns, self.scope)
        if kinds == {"coordinate"}:
            axes = np.array([node.value for node in nodes], dtype=np.int64)
            return column_leaf("coordinate", axes[row_of], self._columns, self.scope)
        raise _IrregularError


def _may_round(node: Node) -> bool:
    return bool(node.args) and any(
        (is_constant(part) and not part.value.is_Integer) or part.op == "Pow"
        for part in in_order([node])
    )


def _index_rows(read: Transcriber, ranges: list[Any]) -> NDArray[np.float64]:
    """Every combination of the indices of a Sum, one column an index, outermost first."""
    values, *inner = read.range_of(ranges[0]), *ranges[1:]
    if not inner:
        return np.array(values, dtype=float)[:, None]
    pieces, rows = [np.empty((0, len(ranges)))], 0
    for value in values:
        rest = _index_rows(read.bound({name_of(ranges[0][0]): constant(value)}), inner)
        rows += len(rest)
        limits.require(rows, limits.TERMS, "terms in one sum", "Use fewer terms.")
        pieces.append(np.column_stack([np.full(len(rest), float(value)), rest]))
    return np.concatenate(pieces)


def like_terms(expr: sympy.Sum, read: Transcriber) -> LikeTerms | None:
    """The Sum as one template, or None if it has to be written out."""
    ranges = list(reversed(expr.limits))
    rows = _index_rows(read, ranges)
    if len(rows) < 2:
        return None
    columns: Columns = {}
    indices = {
        name_of(limit[0]): column_leaf("datum", values, columns, read.scope)
        for limit, values in zip(ranges, rows.T, strict=True)
    }
    try:
        template = _RowTranscriber(indices, read, columns)(expr.function)
    except (_IrregularError, InputError):
        # Written out, the Sum either works or gives the error for the very term at fault.
        return None
    # A large part that all terms share, such as a mean, must not be computed again in each row.
    varying: set[Node] = set(columns)
    shared = 0
    for node in in_order([template]):
        if any(arg in varying for arg in node.args):
            varying.add(node)
        elif node.moving:
            shared += len(node.args)
    return LikeTerms(template, columns, len(rows)) if shared <= 24 + len(varying) else None
