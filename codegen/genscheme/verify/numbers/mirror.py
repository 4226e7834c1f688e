"""The fields beyond the two walls of one axis, in high precision."""

from collections.abc import Mapping, Sequence
from typing import Any

import mpmath

from genscheme.verify.algebra.sparse import Sparse, einsum
from genscheme.verify.readings.precise import FieldValues


class Mirror:
    def __init__(
        self, inside: FieldValues, axis: int, low: float, high: float, M: Mapping[Any, Any] | None
    ) -> None:
        """With a constant M the reflection goes along Mn."""
        self._inside, self._axis, self._walls = inside, axis, (mpmath.mpf(low), mpmath.mpf(high))
        column = {i: entry for (i, j), entry in (M or {(axis, axis): 1}).items() if j == axis}
        self._direction = {i: entry / mpmath.mpf(column[axis]) for i, entry in column.items()}

    def image(self, point: Sequence[Any]) -> tuple[list[Any], bool]:
        """And whether it is reversed."""
        q, reversed_, (low, high) = list(map(mpmath.mpf, point)), False, self._walls
        for _ in range(1000):
            if low <= q[self._axis] <= high:
                return q, reversed_
            excess = q[self._axis] - (low if q[self._axis] < low else high)
            for i, entry in self._direction.items():
                q[i] -= 2 * excess * entry
            reversed_ = not reversed_
        raise ArithmeticError

    def field(self, name: str, point: list[Any]) -> Sparse:
        image, reversed_ = self.image(point)
        value = dict(self._inside(name, image))
        if not reversed_ or name == "V" or not value:
            return value
        reflection: Sparse = {(i, i): 1 for i in range(len(point))}
        for i, entry in self._direction.items():
            reflection[i, self._axis] = reflection.get((i, self._axis), 0) - 2 * entry
        # Under a varying M the reflection is diagonal, so that upper indices turn as lower ones do.
        rest = "jk"[: len(next(iter(value))) - 1]
        for _ in range(len(rest) + 1):
            value = einsum(f"i{rest},ia->{rest}a", value, reflection)
        return value
