"""Linear algebra on sparse tensors whose entries are numbers, polynomials or series.

A tensor is a dict from index tuples to entries, and a missing entry is zero.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

Sparse: TypeAlias = dict[tuple[int, ...], Any]


def collect(entries: Iterable[tuple[tuple[int, ...], Any]]) -> Sparse:
    """Adds up the entries that share an index, and drops the zeros."""
    total: Sparse = {}
    for index, entry in entries:
        total[index] = total[index] + entry if index in total else entry
    return {index: entry for index, entry in total.items() if entry}


def combine(factors: Sequence[Any], tensors: Sequence[Sparse]) -> Sparse:
    """Σ factor × tensor."""
    return collect(
        (index, entry * factor)
        for factor, tensor in zip(factors, tensors, strict=True)
        for index, entry in tensor.items()
    )


def vector(entries: Iterable[Any]) -> Sparse:
    return {(i,): entry for i, entry in enumerate(entries) if entry}


def einsum(spec: str, *operands: Sparse) -> Sparse:
    """`numpy.einsum` for one or two operands."""
    inputs, output = spec.split("->")
    letters = inputs.split(",")
    labelled = [_labelled(*pair) for pair in zip(letters, operands, strict=True)]
    if len(operands) == 1:
        return collect((tuple(at[c] for c in output), entry) for at, entry in labelled[0])
    shared = [c for c in letters[0] if c in letters[1]]
    partners = defaultdict(list)
    for at, entry in labelled[1]:
        partners[tuple(at[c] for c in shared)].append((at, entry))
    return collect(
        (tuple(at[c] if c in at else other_at[c] for c in output), entry * other)
        for at, entry in labelled[0]
        for other_at, other in partners[tuple(at[c] for c in shared)]
    )


def _labelled(letters: str, tensor: Sparse) -> list[tuple[dict[str, int], Any]]:
    """Each entry with the value of each letter; a repeated letter selects a diagonal."""
    pairs = ((dict(zip(letters, index, strict=True)), index) for index in tensor)
    return [(at, tensor[index]) for at, index in pairs if tuple(at[c] for c in letters) == index]


class Elimination:
    """A = LU without pivoting, in time proportional to the fill."""

    def __init__(self, matrix: Sparse, size: int) -> None:
        self._rows: list[dict[int, Any]] = [{} for _ in range(size)]
        below: list[set[int]] = [set() for _ in range(size)]
        for (i, j), entry in matrix.items():
            self._rows[i][j] = entry
            if i > j:
                below[j].add(i)
        self.pivots: list[Any] = []
        self.reciprocals: list[Any] = []
        self.lower: Sparse = {}  # in column order, without the unit diagonal
        for k, row in enumerate(self._rows):
            if not row.get(k):
                raise ZeroDivisionError("a matrix of the scheme has a zero pivot")
            self.pivots.append(row.pop(k))
            self.reciprocals.append(self.pivots[k] ** -1)
            for i in below[k]:
                target = self._rows[i]
                ratio = self.lower[i, k] = target.pop(k) * self.reciprocals[k]
                for j, entry in row.items():
                    _subtract(target, j, ratio * entry)
                    if i > j:
                        below[j].add(i)

    def solve(self, right: Sparse) -> Sparse:
        """A⁻¹ times a vector or a matrix."""
        rows: list[dict[Any, Any]] = [{} for _ in self._rows]
        for index, entry in right.items():
            rows[index[0]][index[1:]] = entry
        for (i, k), ratio in self.lower.items():
            for rest, entry in rows[k].items():
                _subtract(rows[i], rest, ratio * entry)
        for i in reversed(range(len(rows))):
            for j, upper in self._rows[i].items():
                for rest, entry in rows[j].items():
                    _subtract(rows[i], rest, upper * entry)
            rows[i] = {rest: entry * self.reciprocals[i] for rest, entry in rows[i].items()}
        return {(i, *rest): x for i, row in enumerate(rows) for rest, x in row.items() if x}


def _subtract(row: dict[Any, Any], key: Any, amount: Any) -> None:
    row[key] = row[key] - amount if key in row else -amount


def cholesky(matrix: Sparse, size: int, root: Callable[[Any], Any]) -> Sparse:
    """The factor of the symmetric matrix that has this lower triangle."""
    lower = {(i, j): entry for (i, j), entry in matrix.items() if i >= j}
    factors = Elimination(lower | {(j, i): entry for (i, j), entry in lower.items()}, size)
    roots = [root(pivot) for pivot in factors.pivots]
    diagonal: Sparse = {(k, k): entry for k, entry in enumerate(roots)}
    return diagonal | {(i, k): ratio * roots[k] for (i, k), ratio in factors.lower.items() if ratio}
