"""How smoothly the pieces of a formula join, found by walking across the seam.

Where the k-th derivative jumps, a sixth difference across the seam shrinks like its width to the
power k. The differences are taken in high precision, but only above the rounding of float64: pieces
that were matched in floats join as well as a kernel can tell. This is evidence, and no proof.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import mpmath
import numpy as np

from genscheme.core.arrays import Floats
from genscheme.expr.evaluate import NUMPY, evaluate, mpmath_numbers
from genscheme.expr.graph import Node, in_order
from genscheme.expr.lowering import lower

SMOOTH = 4  # continuous derivatives, beyond which no order of a scheme gains
_WEIGHTS = (1, -6, 15, -20, 15, -6, 1)
_STENCIL = np.arange(7) - 2.7  # no point lies on the seam
_REACH = np.concatenate([[0], np.geomspace(1e-12, 1e6, 1500)])
_SCALES = (1, 1, 0.3, 3, 1, 10, 0.1, 1)  # of the points that the lines go through
_MOST_CROSSINGS = 4  # on each line
_MOST_OPERATIONS, _MOST_COORDINATES = 1500, 200
_MP = mpmath.mp.clone()
_MP.prec = 200


class Seams:
    """Of the functions `roots`, with given values of their leaves other than the coordinates."""

    def __init__(
        self, roots: Sequence[Node], dimension: int, parameters: Sequence[float], data: Floats
    ) -> None:
        self._roots, self._dimension = lower(root for root in roots if root.moving), dimension
        self._leaves = [float(p) for p in parameters], data.tolist()

    @np.errstate(all="ignore")
    def smoothness(self, level: Node, whole: bool) -> int:
        """How many derivatives are continuous where `level` is zero, or else a whole number.

        Any count below 2 is given as 0, as is that of a seam that no line crosses.
        """
        if len(in_order(self._roots)) > _MOST_OPERATIONS or self._dimension > _MOST_COORDINATES:
            return 0
        least = None
        for point, direction in self._crossings(lower([level])[0], whole):
            if (found := self._across(point, direction)) is None:
                continue
            if found < 2:
                return 0
            least = min(found, least or SMOOTH)
        return least or 0

    def _values(self, roots: list[Node], points: Floats) -> Floats:
        fixed = [list(np.array(leaves)) for leaves in self._leaves]
        values = evaluate(roots, NUMPY, list(points.T), *fixed)
        return np.array([value + 0 * points[:, 0] for value in values])

    def _crossings(self, level: Node, whole: bool) -> Iterator[tuple[Floats, Floats]]:
        def side(points: Floats) -> Floats:
            return np.asarray((np.floor if whole else np.sign)(self._values([level], points)[0]))

        random, d = np.random.default_rng(0), self._dimension
        axes = [node.value for node in in_order([level]) if node.op == "coordinate"]
        alone = len({node for node in in_order(self._roots) if node.op == "coordinate"}) == 1
        for scale in (0,) if alone else _SCALES:
            base, direction = scale * random.standard_normal(d), np.zeros(d)
            base[axes] *= len(axes) > 1
            direction[axes] = random.choice([-1, 1], len(axes)) * random.uniform(0.5, 1, len(axes))
            t = np.concatenate([-_REACH[:0:-1], _REACH[1:]])
            sides = side(base + np.outer(t, direction))
            changes = np.flatnonzero(np.abs(np.diff(sides)) > 0)
            nearest = changes[np.argsort(np.abs(t[changes]))][
                : 2 * _MOST_CROSSINGS if alone else _MOST_CROSSINGS
            ]
            low, high = t[nearest], t[nearest + 1]
            for _ in range(64 if len(nearest) else 0):
                middle = (low + high) / 2
                same = side(base + np.outer(middle, direction)) == sides[nearest]
                low, high = np.where(same, middle, low), np.where(same, high, middle)
            yield from ((base + place * direction, direction) for place in high)

    def _across(self, point: Floats, direction: Floats) -> int | None:
        """None where there is no value on either side."""
        size = max(float(np.abs(point[direction != 0]).max()), 1e-16)
        near = self._values(self._roots, point + 1e-9 * size * np.outer([-1, 1], direction))
        if not np.isfinite(near).all():
            return None if not np.isfinite(near).all(axis=0).any() else 0
        # The narrowest width at which the difference shows, in long strides and then short ones.
        width = size * 2.0**-34
        for stride in (64, 2):
            while not self._difference(point, direction, stride * width).any():
                if (width := stride * width) > _REACH[-1] * max(size, 1):
                    return SMOOTH
        narrow, wide = (self._difference(point, direction, k * width) for k in (2, 4))
        power = float(np.log2(wide[narrow != 0] / narrow[narrow != 0]).min())
        return min(math.floor(power + 0.1) - 1, SMOOTH) if math.isfinite(power) else 0

    def _difference(self, point: Floats, direction: Floats, width: float) -> Floats:
        """The size of each function's sixth difference, or 0 if rounding could explain it."""
        fixed = [list(map(_MP.mpf, leaves)) for leaves in self._leaves]
        line = list(zip(map(_MP.mpf, point), direction.tolist(), strict=True))
        places = [[x + _MP.mpf(width) * k * v for x, v in line] for k in _STENCIL.tolist()]
        exact: Any = np.array(
            [evaluate(self._roots, mpmath_numbers(_MP), q, *fixed) for q in places], object
        )
        rounded = self._values(self._roots, np.array(places, float)).T
        noise = np.abs((exact - rounded).astype(float)) + 2e-16 * np.abs(rounded)
        sizes = np.abs(np.dot(_WEIGHTS, exact).astype(float))
        return np.where(sizes <= 300 * noise.max(axis=0), 0, sizes)
