"""Evaluate graphs of primitives in any number system: float64 arrays, mpmath or another."""

import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np

from .graph import LEAVES, Node, in_order


@dataclass(frozen=True)
class Numbers:
    """A number system: how to read an exact SymPy number, and a function for each primitive."""

    constant: Callable[[Any], Any]
    operations: Mapping[str, Callable[..., Any]]


def evaluate(
    roots: Iterable[Node],
    numbers: Numbers,
    coordinate: Sequence[Any] = (),
    parameter: Sequence[Any] = (),
    datum: Sequence[Any] = (),
) -> list[Any]:
    """The values of `roots`, given those of the leaves. What has no real value is NaN."""
    roots = list(roots)
    leaves = {"coordinate": coordinate, "parameter": parameter, "datum": datum}
    order = in_order(roots)
    last_user = {arg: node for node in order for arg in node.args}
    kept = set(roots)
    values: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in order:
            if node.op == "constant":
                values[node] = numbers.constant(node.value)
            elif node.op in LEAVES:
                values[node] = leaves[node.op][node.value]
            else:
                values[node] = numbers.operations[node.op](*[values[arg] for arg in node.args])
                for arg in node.args:
                    if last_user[arg] is node and arg not in kept:
                        values.pop(arg, None)
    return [values[root] for root in roots]


OPERATORS: dict[str, Callable[..., Any]] = {
    name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "lt", "le", "eq")
}
_SAME_NAME = ("floor", "sqrt", "exp", "expm1", "log", "log1p", "sin", "cos", "asin", "acos")
_SAME_NAME_TOO = ("atan", "atan2", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh")


def _elementwise(function: Callable[[float], float]) -> Callable[..., Any]:
    return np.vectorize(function, otypes=[float])


def _sin_turns(turns: Any) -> Any:
    halves = np.rint(2 * turns)
    return np.sin(2 * np.pi * (turns - halves / 2)) * (1 - 2 * (halves % 2))


NUMPY = Numbers(
    lambda number: np.float64(float(number)),
    OPERATORS
    | {name: getattr(np, name) for name in (*_SAME_NAME, *_SAME_NAME_TOO, "abs", "cbrt", "pow")}
    | {
        "div": np.divide,
        "min": np.minimum,
        "max": np.maximum,
        "and": np.logical_and,
        "or": np.logical_or,
        "not": np.logical_not,
        "select": np.where,
        "sin_turns": _sin_turns,
        "cos_turns": lambda turns: _sin_turns(0.25 - np.abs(turns - np.rint(turns))),
        "erf": _elementwise(math.erf),
        "erfc": _elementwise(math.erfc),
    },
)


def _real(function: Callable[..., Any], unbounded: Callable[..., Any]) -> Callable[..., Any]:
    """mpmath's `function` with the conventions of float64 at poles and off its domain."""

    def apply(*args: Any) -> Any:
        # Far beyond float64, mpmath would spend unbounded time on argument reduction.
        if all(mpmath.isfinite(arg) and mpmath.mag(arg) < 4096 for arg in args):
            try:
                value = function(*args)
                return value if isinstance(value, mpmath.mpf) else mpmath.nan
            except ZeroDivisionError:
                pass
        with np.errstate(all="ignore"):
            return mpmath.mpf(float(unbounded(*(np.float64(float(arg)) for arg in args))))

    return apply


def _mp_constant(number: Any) -> Any:
    if number.is_Rational:
        return mpmath.mpf(number.p) / number.q
    value = number._to_mpmath(mpmath.mp.prec + 10, allow_ints=False) if number.is_finite else None
    return +value if value is not None else mpmath.mpf(float(number))


def _mp_extreme(pick: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, b: mpmath.nan if mpmath.isnan(a) or mpmath.isnan(b) else pick(a, b)


_MP_FUNCTIONS: dict[str, Callable[..., Any]] = {
    name: getattr(mpmath, name) for name in (*_SAME_NAME, *_SAME_NAME_TOO, "erf", "erfc")
} | {
    "div": mpmath.fdiv,
    "pow": mpmath.power,
    "cbrt": lambda x: mpmath.sign(x) * mpmath.cbrt(abs(x)),
    "sin_turns": lambda turns: mpmath.sinpi(2 * turns),
    "cos_turns": lambda turns: mpmath.cospi(2 * turns),
}
MPMATH = Numbers(
    _mp_constant,
    OPERATORS
    | {name: _real(function, NUMPY.operations[name]) for name, function in _MP_FUNCTIONS.items()}
    | {
        "abs": abs,
        "min": _mp_extreme(min),
        "max": _mp_extreme(max),
        "and": operator.and_,
        "or": operator.or_,
        "not": operator.not_,
        "select": lambda test, if_true, if_false: if_true if test else if_false,
    },
)
