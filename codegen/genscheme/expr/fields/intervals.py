"""Bounds that hold for every position, by interval arithmetic on simplified graphs."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from genscheme.expr.composites import COMPOSITES
from genscheme.expr.evaluate import NUMPY
from genscheme.expr.graph import Node, in_order

from .parts import Matrix, Part

# Lower and upper ends, one of each for every row of a part.
Interval = tuple[Any, Any]

_EVERYTHING = (-np.inf, np.inf)
# Ends move outwards by far more than NumPy's functions round.
_SLACK = 1e-14
_INCREASING = ("exp", "expm1", "log", "log1p", "asin", "atan", "sinh", "tanh", "asinh", "acosh")
_RANGES = {"acos": 4, "acot": 2, "atan2": 4, "erfc": 2, "sin": 1, "cos": 1}


def _hull(*values: Any) -> Interval:
    stacked = np.array(np.broadcast_arrays(*values))
    return stacked.min(axis=0), stacked.max(axis=0)


def _mul(x: Interval, y: Interval) -> Interval:
    return _hull(*(np.where((a == 0) | (b == 0), 0.0, a * b) for a in x for b in y))


def _magnitude(x: Interval) -> Interval:
    return np.maximum(np.maximum(x[0], -x[1]), 0), np.maximum(-x[0], x[1])


def _power(x: Interval, exponent: Any) -> Interval:
    ends = _magnitude(x) if exponent % 2 == 0 else x
    if exponent.q != 1:
        ends = np.maximum(x[0], 0), np.maximum(x[1], 0)
    low, high = _hull(*(np.power(end, float(exponent)) for end in ends))
    pole = (exponent < 0 and exponent % 2 == 1) & (x[0] <= 0) & (x[1] >= 0)
    return np.where(pole, -np.inf, low), np.where(pole, np.inf, high)


def _endwise(function: Callable[..., Any]) -> Callable[..., Interval]:
    return lambda *args: (function(*(x[0] for x in args)), function(*(x[1] for x in args)))


_RULES: dict[str, Callable[..., Interval]] = {
    **{op: _endwise(NUMPY.operations[op]) for op in (*_INCREASING, "atanh", "erf")},
    **{op: _endwise(NUMPY.operations[op]) for op in ("add", "min", "max", "floor")},
    "mul": _mul,
    "abs": _magnitude,
    "logaddexp": _endwise(np.logaddexp),
    "sigmoid": _endwise(lambda x: 1 / (1 + np.exp(-x))),
    "cosh": lambda x: _endwise(np.cosh)(_magnitude(x)),
    "sech": lambda x: (0.0, 1.0),
    "select": lambda test, x, y: _hull(*x, *y),
    "frozen": lambda x: x,
    "vanishing": lambda x, value: value,
}


def intervals(
    roots: Iterable[Node], data: NDArray[np.float64], parameters: Sequence[float]
) -> dict[Node, Interval]:
    """An enclosure of each node under `roots`, over all positions where it has a value."""
    found: dict[Node, Interval] = {}
    with np.errstate(all="ignore"):
        for node in in_order(roots):
            args = [found[arg] for arg in node.args]
            low, high = _enclose(node, args, data, parameters)
            # Sums and products of whole numbers are exact, and 1 − 1 should stay 0.
            exact = node.op in ("add", "mul", "sin", "cos", "parameter", "datum", "constant")
            found[node] = _outwards(low, -1, exact), _outwards(high, 1, exact)
    return found


def _outwards(end: Any, side: int, whole_is_exact: bool) -> Any:
    end = np.asarray(end, dtype=float)
    keep = np.isinf(end) | (whole_is_exact & (end == np.rint(end)) & (np.abs(end) < 1e3))
    return np.where(
        np.isnan(end), side * np.inf, np.where(keep, end, end + side * _SLACK * abs(end))
    )


def _enclose(
    node: Node, args: list[Interval], data: NDArray[np.float64], parameters: Sequence[float]
) -> Interval:
    if node.op in ("constant", "parameter", "datum"):
        if node.op == "datum":
            return data[:, node.value], data[:, node.value]
        value = float(node.value) if node.op == "constant" else parameters[node.value]
        return value, value
    if node.op == "power":
        return _power(args[0], node.value)
    if node.op == "pow":
        corners = _hull(*(np.power(x, p) for x in args[0] for p in args[1]))
        return np.where(args[0][0] > 0, corners[0], -np.inf), np.where(
            args[0][0] > 0, corners[1], np.inf
        )
    if node.op == "table":
        return node.value.span  # type: ignore[no-any-return]
    if node.op in _RANGES:
        return -_RANGES[node.op], _RANGES[node.op]
    if node.op in _RULES:
        return _RULES[node.op](*args)
    return COMPOSITES[node.op].span if node.op in COMPOSITES else _EVERYTHING


def spectral_bound(
    parts: list[Part], M: Matrix, dimension: int, parameters: Sequence[float]
) -> float:
    """A bound on the spectral radius of MH, which is the norm of BᵀHB.

    For any positive v, that radius is at most the largest ratio of |M||H|v to v.
    """
    hessian = []
    for part in parts:
        found = intervals(part.hessian.values(), part.data, parameters)
        for (k, n), node in part.hessian.items():
            hessian.append((part.indices[:, k], part.indices[:, n], _magnitude(found[node])[1]))
    found = intervals(M.values(), np.empty((1, 0)), parameters)
    mobility = [(i, j, _magnitude(found[node])[1]) for (i, j), node in M.items()]
    if not all(np.isfinite(size).all() for _, _, size in hessian + mobility):
        return math.inf
    if not hessian:
        return 0.0

    def multiplier(entries: list[Any]) -> Callable[[Any], Any]:
        flat = [np.broadcast_arrays(*map(np.atleast_1d, entry)) for entry in entries]
        i, j, size = (np.concatenate(column) for column in zip(*flat, strict=True))
        return lambda v: np.bincount(i, size * v[j], minlength=dimension)

    times_H, times_M = multiplier(hessian), multiplier(mobility)
    v, best = np.ones(dimension), math.inf
    for _ in range(12):
        image = times_M(times_H(v))
        best = min(best, float((image / v).max()))
        if not 0 < best < math.inf:
            break
        v = image / image.max() + 1e-3
    return best * (1 + 1e-9)
