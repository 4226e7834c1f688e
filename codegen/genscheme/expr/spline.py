"""Piecewise quintics in one or two variables: the form in which a table is evaluated.

In a graph, Node("table", *arguments, value=Lookup(…)) is a spline or one of its derivatives.
gs_table.hpp evaluates the same coefficients in a kernel.
"""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from genscheme.core.arrays import Floats

from .graph import Node, in_order

DEGREE = 5
POWERS = np.arange(DEGREE + 1)
# Pieces join only up to rounding, which would swamp a fine difference about a round number.
_PAST_THE_BREAK = 1e-12


@dataclass(frozen=True, eq=False)
class Axis:
    origin: float
    breaks: Floats  # from 0, as distances from the origin
    periodic: bool = False

    @property
    def length(self) -> float:
        return float(self.breaks[-1])

    @property
    def cells(self) -> int:
        return len(self.breaks) - 1

    @property
    def ends(self) -> tuple[float, float]:
        """Those beyond which the spline has no value."""
        return (-math.inf, math.inf) if self.periodic else (self.origin, self.origin + self.length)

    @property
    def slack(self) -> float:
        """So far beyond an end still counts as inside, since a wall lies there up to rounding."""
        if self.periodic:
            return self.length / self.cells
        return 1e-12 * self.length + 1e-14 * abs(self.origin)

    def place(self, x: Any) -> tuple[Any, Any, Any]:
        """The cell of each x, the whole periods before it, and whether it is in range."""
        u = np.asarray(x, float) - self.origin
        turns = np.floor(u / self.length) if self.periodic else np.zeros_like(u)
        u = np.mod(u, self.length) if self.periodic else u
        cell = np.clip(np.searchsorted(self.breaks, u, "right") - 1, 0, self.cells - 1)
        return cell, turns, (-self.slack <= u) & (u <= self.length + self.slack)


@dataclass(frozen=True, eq=False)
class Spline:
    axes: tuple[Axis, ...]
    # Cells along each axis, then powers of the distance from the cell's first corner along each.
    # A cell without a value holds NaN.
    coefficients: Floats
    smoothness: int = DEGREE - 1  # so many derivatives are continuous

    @cached_property
    def digest(self) -> bytes:
        digest = hashlib.blake2b(np.ascontiguousarray(self.coefficients).data, digest_size=16)
        for axis in self.axes:
            digest.update(repr((axis.origin, axis.periodic)).encode() + axis.breaks.tobytes())
        return digest.digest()

    @cached_property
    def has_gaps(self) -> bool:
        return bool(np.isnan(self.coefficients).any())


@dataclass(frozen=True, eq=False)
class Lookup:
    """A spline, differentiated so many times along each axis."""

    spline: Spline
    orders: tuple[int, ...]

    @classmethod
    def of(cls, spline: Spline) -> "Lookup":
        return cls(spline, (0,) * len(spline.axes))

    @property
    def data(self) -> bytes:
        """What a node's digest leaves out. See Node.data."""
        return self.spline.digest

    def __repr__(self) -> str:
        return f"derivative {self.orders}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lookup) and (self.data, self.orders) == (other.data, other.orders)

    def __hash__(self) -> int:
        return hash((self.data, self.orders))

    def along(self, axis: int) -> "Lookup":
        return Lookup(self.spline, tuple(n + (k == axis) for k, n in enumerate(self.orders)))

    @np.errstate(all="ignore")
    def __call__(self, *points: Any) -> Any:
        """At NumPy's numbers or arrays, in their precision."""
        points = np.broadcast_arrays(*points)
        places = [axis.place(x) for axis, x in zip(self.spline.axes, points, strict=True)]
        offsets = [
            np.where(inside, x - axis.origin - turns * axis.length - axis.breaks[cell], np.nan)
            for axis, x, (cell, turns, inside) in zip(self.spline.axes, points, places, strict=True)
        ]
        cells = tuple(cell for cell, _, _ in places)
        return _polynomial(lambda at: self.spline.coefficients[cells + at], self.orders, offsets)

    def precisely(self, *point: Any) -> Any:
        """At one point whose numbers are mpmath's or Flint's."""
        cells, offsets = [], []
        for axis, x in zip(self.spline.axes, point, strict=True):
            with np.errstate(all="ignore"):
                inside = axis.place(float(x))[2]
                cell, turns, _ = axis.place(float(x) + _PAST_THE_BREAK * axis.length)
            if not inside:
                return x * math.nan
            cells.append(cell)
            shift = (0 * x + axis.length) * float(turns)
            offsets.append(x - axis.origin - shift - float(axis.breaks[cell]))
        own, zero = self.spline.coefficients[tuple(cells)], 0 * point[0]
        return _polynomial(lambda at: zero + float(own[at]), self.orders, offsets)

    @cached_property
    def span(self) -> tuple[float, float]:
        """Bounds on its values: the extremes of the coefficients in Bernstein's basis."""
        points, d = self.spline.coefficients, len(self.orders)
        for k, (axis, order) in enumerate(zip(self.spline.axes, self.orders, strict=True)):
            powers = POWERS[: DEGREE + 1 - order]
            basis = [[math.comb(j, i) / math.comb(powers[-1], i) for j in powers] for i in powers]
            scales = np.diff(axis.breaks)[:, None] ** powers
            scales *= [math.perm(i + order, order) for i in powers]
            own = np.moveaxis(points, (k, d + k), (-2, -1))[..., order:]
            points = np.moveaxis((own * scales) @ np.array(basis), (-2, -1), (k, d + k))
        return float(np.nanmin(points)), float(np.nanmax(points))


def _polynomial(coefficient: Any, orders: tuple[int, ...], offsets: list[Any]) -> Any:
    """A derivative by Horner's rule. `coefficient` takes a power for each axis."""
    if not orders:
        return coefficient(())
    value = 0 * offsets[0]
    for i in range(DEGREE, orders[0] - 1, -1):
        inner = _polynomial(lambda at, i=i: coefficient((i, *at)), orders[1:], offsets[1:])
        value = value * offsets[0] + math.perm(i, orders[0]) * inner
    return value


def lookups_in(roots: Iterable[Node]) -> list[Node]:
    return [node for node in in_order(root for root in roots if root.data) if node.op == "table"]
