"""V and the observables in high precision, against which a run's float64 values are checked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np

from genscheme.core.arrays import Floats
from genscheme.expr.evaluate import NUMPY, evaluate, mpmath_numbers
from genscheme.expr.graph import in_order

from .derived import Derived
from .reference import Reference

_BITS, _SPARE_BITS = 160, 96
# Counted in operations and not in seconds, so that a run's warnings are repeatable.
_MOST_WORK = 6000
_MOST_ROWS = 50_000


@dataclass(frozen=True)
class PreciseFormulas:
    """From the user's own formulas. Of a sum too long for that, some terms stand for all."""

    _derived: Derived

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()

    def __call__(self, points: Floats, parameters: Sequence[float]) -> list[list[float]]:
        mp, declaration = mpmath.mp.clone(), self._derived.declaration
        mp.prec = _BITS
        sizes, rows = self._sizes("V")
        if sizes @ rows > _MOST_WORK:
            count = _MOST_WORK // (6 * int(sizes.sum()))
            cheap = count and rows.max() <= 40 * _MOST_ROWS
            return [self._by_rows(q, parameters, mp, count) for q in points[: 2 if cheap else 0]]
        formulas = [declaration.V]
        if declaration.observables and np.dot(*self._sizes("observables")) <= _MOST_WORK:
            formulas += declaration.observables.values()
        reference, found = Reference(declaration, parameters, mp), []
        for point in points.tolist():
            known: list[float] = []
            for formula in formulas:
                values = reference.resolved({0: formula}, [*map(mp.mpf, point)], _SPARE_BITS)
                if not values:
                    break
                known.append(float(values[0]))
            found.append(known)
            if reference.work > _MOST_WORK and len(found) >= 2:
                break
        return found

    def _sizes(self, name: str) -> Any:
        """The operations in a row of each block, and the number of its rows."""
        blocks = self._derived.blocks({name})
        pairs = [(len(in_order(b.outputs[name].values())), b.rows) for b in blocks]
        return np.reshape(pairs, (-1, 2)).T  # V = 0 has no block

    def _by_rows(
        self, point: Floats, parameters: Sequence[float], mp: Any, count: int
    ) -> list[float]:
        """V in float64, with the terms that are likeliest to be wrong computed again."""
        total = 0.0
        for block in self._derived.blocks({"V"}):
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
        return [total] if math.isfinite(total) else []
