"""Differentiate the parts of a model and lower them to blocks."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from genscheme.expr import limits
from genscheme.expr.arithmetic import ZERO, add, mul, split_number, total
from genscheme.expr.differentiate import Differentiator
from genscheme.expr.graph import Node, in_order
from genscheme.expr.lowering import lower

from .blocks import Block

Entries = dict[tuple[int, ...], Node]
Matrix = Mapping[tuple[int, int], Node]


def _require_operations(count: int) -> None:
    limits.require(
        count,
        limits.OPERATIONS,
        "operations in the fields that this scheme needs",
        "Use euler or hmc, which need only ∇V, or write V as a sum of like terms.",
    )


@dataclass(frozen=True, eq=False)
class Part:
    """A share of V, M and the observables, as simplified graphs over the tables of a Block."""

    indices: NDArray[np.int64]
    data: NDArray[np.float64]
    V: Node = ZERO
    M: Matrix = field(default_factory=dict)
    observables: Mapping[int, Node] = field(default_factory=dict)

    @property
    def roots(self) -> list[Node]:
        return [self.V, *self.M.values(), *self.observables.values()]

    def digest(self) -> bytes:
        nodes = [
            (at, node.digest) for at, node in (*sorted(self.M.items()), *self.observables.items())
        ]
        layout = repr((self.indices.shape, self.data.shape, self.V.digest, nodes))
        tables = b"".join(node.data for node in self.roots)
        return layout.encode() + self.indices.tobytes() + self.data.tobytes() + tables

    @cached_property
    def _differentiator(self) -> Differentiator:
        # Not every derivative that is formed on the way ends up in a field.
        return Differentiator(lambda count: _require_operations(count // 3))

    @cached_property
    def gradient(self) -> Entries:
        return {(k,): node for k, node in self._differentiator.reverse(self.V).items()}

    @cached_property
    def hessian(self) -> Entries:
        rows = self._differentiator.forward(list(self.gradient.values()))
        return {
            at: node
            for (i,), row in zip(self.gradient, rows, strict=True)
            for j, node in row.items()
            if j <= i
            for at in ((i, j), (j, i))
        }

    def gradient_laplacian(self, weights: Mapping[tuple[int, ...], Node]) -> Entries:
        trace = total(mul(weights[at], node) for at, node in self.hessian.items())
        return {(k,): node for k, node in self._differentiator.reverse(trace).items()}

    @cached_property
    def gradient_M(self) -> Entries:
        slopes = self._differentiator.forward(list(self.M.values()))
        return {
            (*at, k): node
            for at, slope in zip(self.M, slopes, strict=True)
            for k, node in slope.items()
        }

    @cached_property
    def div_M(self) -> Entries:
        terms: dict[tuple[int, ...], list[Node]] = {}
        slopes = self._differentiator.forward(list(self.M.values()))
        for (i, j), slope in zip(self.M, slopes, strict=True):
            terms.setdefault((i,), []).append(slope.get(j, ZERO))
        return {at: total(nodes) for at, nodes in terms.items()}

    @cached_property
    def gradient_diagonal_M(self) -> Entries:
        return {(i, k): node for (i, j, k), node in self.gradient_M.items() if i == j}

    @cached_property
    def laplacian_M(self) -> Entries:
        terms: dict[tuple[int, ...], list[Node]] = {}
        curvatures = self._differentiator.forward(list(self.gradient_M.values()))
        for (i, j, a), row in zip(self.gradient_M, curvatures, strict=True):
            for b in row:
                if b <= a and (a, b) in self.M:
                    term = mul(self.M[a, b], row[b])
                    terms.setdefault((i, j), []).append(term if a == b else add(term, term))
        return {at: total(nodes) for at, nodes in terms.items()}

    def entries(self, name: str) -> Mapping[tuple[int, ...], Node]:
        if name == "V":
            return {(): self.V}
        if name == "observables":
            return {(k,): node for k, node in self.observables.items()}
        entries: Entries = getattr(self, name)
        return entries


_Weighted = tuple[NDArray[np.int64], NDArray[np.float64], Entries]


def _weighted(part: Part, M: Matrix) -> Iterator[_Weighted]:
    """The part's tables with the entries of M that each row's Hessian meets in M:∇²V.

    Numbers that differ between rows become data; rows whose entries differ otherwise part ways.
    """
    pairs = [at for at in part.hessian if at[0] >= at[1]]
    distinct, row_of = np.unique(part.indices, axis=0, return_inverse=True)
    numbers = np.empty((len(distinct), len(pairs)), dtype=object)
    families: dict[tuple[Node, ...], list[int]] = {}
    for r, axes in enumerate(distinct.tolist()):
        factors = [split_number(M.get((axes[k], axes[n]), ZERO)) for k, n in pairs]
        numbers[r] = [number for number, _ in factors]
        families.setdefault(tuple(rest for _, rest in factors), []).append(r)
    for rests, members in families.items():
        rows = np.isin(row_of.ravel(), members)
        columns = list(part.data[rows].T)
        weights: Entries = {}
        for (k, n), rest, column in zip(pairs, rests, numbers.T, strict=True):
            number = column[members[0]]
            if len(set(column[members])) > 1:
                number = Node("datum", value=len(columns))
                columns.append(np.array([float(c.value) for c in column])[row_of.ravel()[rows]])
            weights[k, n] = weights[n, k] = mul(number, rest)
        data = np.array(columns).reshape(-1, int(rows.sum())).T
        yield part.indices[rows], np.ascontiguousarray(data), weights


def lowered_blocks(parts: list[Part], names: frozenset[str], M: Matrix) -> list[Block]:
    blocks, operations = [], 0
    for part in parts:
        shared = {name: part.entries(name) for name in names - {"gradient_laplacian"}}
        laplacian = "gradient_laplacian" in names
        tables = _weighted(part, M) if laplacian else [(part.indices, part.data, {})]
        for indices, data, weights in tables:
            fields = dict(shared)
            if laplacian:
                fields["gradient_laplacian"] = part.gradient_laplacian(weights)
            places = [
                (name, at)
                for name in sorted(fields)
                for at in sorted(fields[name])
                if fields[name][at] is not ZERO
            ]
            nodes = lower(fields[name][at] for name, at in places)
            operations += sum(1 for node in in_order(nodes) if node.args)
            _require_operations(operations)
            outputs: dict[str, Entries] = {}
            for (name, at), node in zip(places, nodes, strict=True):
                if node is not ZERO:
                    outputs.setdefault(name, {})[at] = node
            if outputs:
                blocks.append(Block(indices, data, outputs))
    return blocks
