"""Operations that keep their digits where the plain formula loses them. Each is one entry."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import sympy

from . import arithmetic as a
from .arithmetic import HALF, MINUS_ONE, ONE, ZERO, add, call, constant, mul, neg, power, select
from .graph import Node

GAUSS_SLOPE = constant(2 / sympy.sqrt(sympy.pi))
_HALF, _TWO = constant(HALF), constant(2)
# From here on, this many levels of erfc's continued fraction give 23 digits.
_FAR_TAIL, _LEVELS = constant(4), 40


@dataclass(frozen=True)
class Composite:
    slopes: Callable[..., Sequence[Node]]  # given the node itself and its arguments
    computed: Callable[..., Node]  # from simpler operations, without cancellation
    plain: Callable[..., Node] | None = None  # the textbook form, for power series
    span: tuple[float, float] = (-np.inf, np.inf)


def seamless(test: Node, if_true: Node, if_false: Node, mark: str | None = None) -> Node:
    """A choice between two forms of one function, which is therefore no kink."""
    return select(Node("seamless", test, value=mark), if_true, if_false)


def sign_of(x: Node) -> Node:
    """±1, hidden from derivatives: for identities that hold on each side of zero."""
    return Node("frozen", select(_below_zero(x), MINUS_ONE, ONE))


def polynomial(x: Node, coefficients: Sequence[Any]) -> Node:
    """With exact numbers as coefficients, the lowest power first."""
    if len(coefficients) < 2:
        return constant(coefficients[0]) if coefficients else ZERO
    return Node("polynomial", x, *map(constant, coefficients))


def _polynomial_slopes(f: Node, x: Node, *coefficients: Node) -> list[Node]:
    slope = polynomial(x, [k * c.value for k, c in enumerate(coefficients)][1:])
    return [slope, *[ZERO] * len(coefficients)]


def _horner(x: Node, *coefficients: Node) -> Node:
    value = ZERO
    for coefficient in reversed(coefficients):
        value = add(coefficient, mul(x, value))
    return value


def _below_zero(x: Node) -> Node:
    return a.condition("lt", x, ZERO)


def _decay(x: Node) -> Node:
    return call("exp", neg(call("abs", x)))


def _by_sign(x: Node, below: Node, above: Node) -> Node:
    """x and −x share the test."""
    if a.is_negative(x):
        return select(_below_zero(neg(x)), above, below)
    return select(_below_zero(x), below, above)


def _sigmoid(x: Node) -> Node:
    large = a.reciprocal(add(ONE, _decay(x)))
    return _by_sign(x, mul(_decay(x), large), large)


def _rise(x: Node) -> Node:
    """1 − exp(−|x|)"""
    return neg(call("expm1", neg(call("abs", x))))


def _bose(x: Node) -> Node:
    large = a.reciprocal(_rise(x))
    return _by_sign(x, neg(large), mul(_decay(x), large))


def _log_abs_expm1(x: Node) -> Node:
    near = a.condition("lt", call("abs", x), ONE)
    rest = select(near, call("log", _rise(x)), call("log1p", neg(_decay(x))))
    return add(call("max", x, ZERO), rest)


def _lesser_tail(x: Node) -> Node:
    return mul(_HALF, call("erfc", call("abs", x)))


@cache
def _excess_fraction() -> tuple[list[Any], list[Any]]:
    """P and Q with 1/(x + (2/2)/(x + (3/2)/(x + …))) = P(w)/(x·Q(w)), where w = 1/x²."""
    upper, lower = [sympy.S.One], [sympy.S.One]
    for level in range(_LEVELS, 1, -1):
        shifted = [0, *(HALF * level * c for c in upper)]
        padded = [*lower, 0][: len(shifted)]
        upper, lower = lower, [p + q for p, q in zip(padded, shifted, strict=True)]
    return upper, lower


def _far_hazard(x: Node) -> Node:
    upper, lower = (polynomial(power(x, -2), part) for part in _excess_fraction())
    return add(mul(_TWO, x), a.div(a.div(upper, lower), x))


def _gaussian(x: Node) -> Node:
    return mul(mul(_HALF, GAUSS_SLOPE), call("exp", neg(power(x, 2))))


def _hazard(x: Node) -> Node:
    near = a.div(_gaussian(x), call("tail", x))
    return seamless(a.condition("lt", _FAR_TAIL, x), _far_hazard(x), near)


def _log_tail(x: Node) -> Node:
    far = a.condition("lt", _FAR_TAIL, x)
    scaled = select(far, a.div(mul(_HALF, GAUSS_SLOPE), _far_hazard(x)), _lesser_tail(x))
    above = a.sub(call("log", scaled), select(far, power(x, 2), ZERO))
    return _by_sign(x, call("log1p", neg(_lesser_tail(x))), above)


COMPOSITES: dict[str, Composite] = {
    "polynomial": Composite(_polynomial_slopes, _horner, _horner),
    "logaddexp": Composite(
        lambda f, x, y: (call("sigmoid", a.sub(x, y)), call("sigmoid", a.sub(y, x))),
        lambda x, y: add(call("max", x, y), call("log1p", _decay(a.sub(y, x)))),
        lambda x, y: call("log", add(call("exp", x), call("exp", y))),
    ),
    "sigmoid": Composite(
        lambda f, x: (mul(f, call("sigmoid", neg(x))),),
        _sigmoid,
        lambda x: a.reciprocal(add(ONE, call("exp", neg(x)))),
    ),
    # 1/(exp(x) − 1)
    "bose": Composite(
        lambda f, x: (mul(f, call("bose", neg(x))),),
        _bose,
        lambda x: a.reciprocal(call("expm1", x)),
    ),
    "log_abs_expm1": Composite(lambda f, x: (neg(call("bose", neg(x))),), _log_abs_expm1),
    # erfc(x)/2
    "tail": Composite(
        lambda f, x: (neg(_gaussian(x)),),
        lambda x: _by_sign(x, a.sub(ONE, _lesser_tail(x)), _lesser_tail(x)),
        lambda x: mul(_HALF, call("erfc", x)),
        span=(0, 1),
    ),
    "log_tail": Composite(
        lambda f, x: (neg(_hazard(x)),),
        _log_tail,
        lambda x: call("log", call("tail", x)),
        span=(-np.inf, 0),
    ),
    # A value such as x·log(x), with its limit where x is zero.
    "vanishing": Composite(
        lambda f, x, value: (ZERO, ONE),
        lambda x, value: select(a.condition("eq", x, ZERO), ZERO, value),
        lambda x, value: value,
    ),
}
