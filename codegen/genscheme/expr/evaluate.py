"""Evaluate graphs of primitives in any number system: float64 arrays, mpmath or another."""

import contextlib
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np

from .graph import CALLS, LEAVES, Node, in_order
from .special import Special
from .spline import Lookup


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
                own = [node.value] if node.op in CALLS else []
                values[node] = numbers.operations[node.op](*own, *[values[a] for a in node.args])
                for arg in node.args:
                    if last_user[arg] is node and arg not in kept:
                        values.pop(arg, None)
    return [values[root] for root in roots]


OPERATORS: dict[str, Callable[..., Any]] = {
    name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "lt", "le", "eq")
}
# Functions of one argument that NumPy, mpmath and Flint all call by the primitive's name.
SAME_NAME = frozenset(
    {"floor", "sqrt", "exp", "expm1", "log", "log1p", "sin", "cos", "asin", "acos", "atan"}
    | {"sinh", "cosh", "tanh", "asinh", "acosh", "atanh"}
)
_TAME = frozenset({"div", "sqrt", "log", "log1p", "pow", "atan", "atan2", "asinh", "acosh"})


def _elementwise(function: Callable[[float], float]) -> Callable[..., Any]:
    return np.vectorize(function, otypes=[float])


def _sin_turns(turns: Any) -> Any:
    halves = np.rint(2 * turns)
    return np.sin(2 * np.pi * (turns - halves / 2)) * (1 - 2 * (halves % 2))


NUMPY = Numbers(
    lambda number: np.float64(float(number)),
    OPERATORS
    | {name: getattr(np, name) for name in (*SAME_NAME, "atan2", "abs", "cbrt", "pow")}
    | {
        "div": np.divide,
        "min": np.minimum,
        "max": np.maximum,
        "and": np.logical_and,
        "or": np.logical_or,
        "not": np.logical_not,
        "select": np.where,
        "table": Lookup.__call__,
        "special": Special.__call__,
        "sin_turns": _sin_turns,
        "cos_turns": lambda turns: _sin_turns(0.25 - np.abs(turns - np.rint(turns))),
        "erf": _elementwise(math.erf),
        "erfc": _elementwise(math.erfc),
    },
)


@lru_cache(maxsize=8)
def mpmath_numbers(mp: Any) -> Numbers:
    """The numbers of an mpmath context, with the conventions of float64 where a value fails."""

    def real(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def apply(*args: Any) -> Any:
            # Far beyond float64, mpmath would spend unbounded time on argument reduction.
            if all(mp.isfinite(arg) and (name in _TAME or mp.mag(arg) < 1024) for arg in args):
                with contextlib.suppress(ZeroDivisionError):
                    value = function(*args)
                    return value if isinstance(value, mp.mpf) else mp.nan
            with np.errstate(all="ignore"):
                return mp.mpf(float(NUMPY.operations[name](*np.array(args, dtype=float))))

        return apply

    def constant(number: Any) -> Any:
        if number.is_Rational:
            return mp.mpf(number.p) / number.q
        return mp.mpf(number.evalf(mp.dps + 5)._mpf_ if number.is_finite else float(number))

    def extreme(pick: Callable[..., Any]) -> Callable[..., Any]:
        return lambda a, b: mp.nan if mp.isnan(a) or mp.isnan(b) else pick(a, b)

    functions = {name: getattr(mp, name) for name in (*SAME_NAME, "atan2", "erf", "erfc")} | {
        "div": mp.fdiv,
        "pow": mp.power,
        "cbrt": lambda x: mp.sign(x) * mp.cbrt(abs(x)),
        "sin_turns": lambda turns: mp.sinpi(2 * turns),
        "cos_turns": lambda turns: mp.cospi(2 * turns),
    }
    exact: dict[str, Any] = {
        "abs": abs,
        "min": extreme(min),
        "max": extreme(max),
        "not": operator.not_,
        "special": lambda function, *args: function.precisely(mp, *args),
        "table": lambda lookup, *point: lookup.precisely(*map(mp.mpf, point)),
    }
    exact |= {"and": operator.and_, "or": operator.or_, "select": lambda c, a, b: a if c else b}
    return Numbers(
        constant,
        OPERATORS | {name: real(name, function) for name, function in functions.items()} | exact,
    )


# At mpmath's current precision.
MPMATH = mpmath_numbers(mpmath.mp)
