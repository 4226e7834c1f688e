"""V in high precision, against which a run's float64 values are checked."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import mpmath
import numpy as np
from numpy.typing import NDArray

from genscheme.expr.evaluate import NUMPY, evaluate, mpmath_numbers
from genscheme.expr.fields.blocks import Block
from genscheme.expr.graph import in_order

from .declaration import Declaration
from .reference import Reference

_BITS, _SPARE_BITS = 160, 96
# Counted in operations and not in seconds, so that a run's warnings are repeatable.
_MOST_WORK = 6000
_MOST_ROWS = 50_000


class PreciseEnergy:
    """From the user's own formula. Of a sum too long for that, some terms stand for all."""

    def __init__(self, declaration: Declaration, blocks: Iterable[Block]) -> None:
        self._declaration, self._blocks = declaration, list(blocks)

    def __reduce__(self) -> tuple[Any, ...]:
        """Other processes do without: they need not import SymPy."""
        return type(None), ()

    def __call__(
        self, points: NDArray[np.float64], parameters: Sequence[float]
    ) -> list[float | None]:
        """V at as many of the first points as is cheap. NaN is no real value; None is not known."""
        mp = mpmath.mp.clone()
        mp.prec = _BITS
        sizes = [len(in_order(block.outputs["V"].values())) for block in self._blocks]
        if sum(size * b.rows for size, b in zip(sizes, self._blocks, strict=True)) > _MOST_WORK:
            rows = _MOST_WORK // (6 * sum(sizes))
            cheap = rows and max(block.rows for block in self._blocks) <= 40 * _MOST_ROWS
            return [self._by_rows(q, parameters, mp, rows) for q in points[: 2 if cheap else 0]]
        reference = Reference(self._declaration, parameters, mp)
        found: list[float | None] = []
        for point in points.tolist():
            if reference.work > _MOST_WORK and len(found) >= 2:
                break
            values = reference.resolved(
                {0: self._declaration.V}, [*map(mp.mpf, point)], _SPARE_BITS
            )
            found.append(float(values[0]) if values else None)
        return found

    def _by_rows(
        self, point: NDArray[np.float64], parameters: Sequence[float], mp: Any, count: int
    ) -> float | None:
        """The sum in float64, with the terms that are likeliest to be wrong computed again."""
        total = 0.0
        for block in self._blocks:
            root = block.outputs["V"].values()
            pieces = []
            for first in range(0, block.rows, _MOST_ROWS):
                some = slice(first, first + _MOST_ROWS)
                q, data = point[block.indices[some].T], block.data[some].T
                (values,) = evaluate(root, NUMPY, list(q), list(np.array(parameters)), list(data))
                pieces.append(np.broadcast_to(values, q.shape[1]))
            terms = np.concatenate(pieces)
            # Cancellation shows first in the extreme terms. NaN sorts last.
            order = np.argsort(terms)
            picked = np.linspace(0, block.rows - 1, max(count // 2, 2)).astype(int)
            for row in np.unique([*order[picked], *order[-max(count // 2, 1) :]]):
                leaves = point[block.indices[row]], parameters, block.data[row]
                with mp.workprec(4 * _BITS):
                    exact = [[mp.mpf(float(x)) for x in leaf] for leaf in leaves]
                    terms[row] = float(evaluate(root, mpmath_numbers(mp), *exact)[0])
            with np.errstate(all="ignore"):
                total += float(terms.sum())
        return total if math.isfinite(total) else None
