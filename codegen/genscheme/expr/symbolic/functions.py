"""SymPy's functions in terms of graph operations, in forms that do not overflow."""

import math
from collections.abc import Callable
from functools import partial, reduce

import sympy

from genscheme.expr.arithmetic import (
    HALF,
    MINUS_ONE,
    ONE,
    ZERO,
    add,
    call,
    condition,
    constant,
    div,
    is_constant,
    is_negative,
    is_positive_number,
    mul,
    neg,
    power,
    product,
    reciprocal,
    select,
    split,
    sub,
    total,
)
from genscheme.expr.composites import seamless
from genscheme.expr.graph import Node
from genscheme.expr.shapes import factors_of, terms_of
from genscheme.expr.stable.complements import sharpened, with_quotients_bounded
from genscheme.expr.stable.logarithms import as_exponential, logarithm, without_overflow
from genscheme.expr.stable.removable import bridged_product, bridged_sum, divides

from .special_functions import SPECIAL_FUNCTIONS

# A factor from which the rounding of a sum such as 1 − cos(u) begins to show.
_LARGE = 10_000


def raised(base: Node, exponent: Node) -> Node:
    if is_constant(exponent) and exponent.value.is_finite:
        value = exponent.value
        rational = value if value.is_Rational else sympy.Rational(value.evalf(80))
        if rational < 0 or rational.q != 1:
            base = sharpened(base)
        if rational < 0 and (inverse := _bounded_reciprocal(base)):
            return power(inverse, -rational)
        plain = power(base, rational)
        return without_overflow(plain) if base.op == "special" else plain
    if is_constant(base) and base.value.is_positive:
        return call("exp", mul(call("log", base), exponent))
    return call("pow", base, exponent)


def _bounded_reciprocal(node: Node) -> Node | None:
    """1/node where node can overflow while its reciprocal and the derivatives are small."""
    factor, core = split(node)
    if core.op in ("cosh", "sinh"):
        return div(call("sech" if core.op == "cosh" else "csch", core.args[0]), factor)
    if core.op == "expm1":
        return div(call("bose", core.args[0]), factor)
    if core.op == "add":
        for offset, other in (core.args, core.args[::-1]):
            weight, rest = split(other)
            if rest.op == "exp" and is_positive_number(offset) and is_positive_number(weight):
                exponent = add(rest.args[0], call("log", div(weight, offset)))
                return div(call("sigmoid", neg(exponent)), mul(factor, offset))
    return None


def _sum(*terms: Node) -> Node:
    result = total(bridged_sum(list(terms)))
    factor, core = split(result)
    if core.op == "add":
        for one, other in (core.args, core.args[::-1]):
            weight, rest = split(other)
            # 1 − σ(u) rounds to zero long before σ(−u) does.
            if rest.op == "sigmoid" and one is neg(weight):
                return product([factor, one, call("sigmoid", neg(rest.args[0]))])
    if not any(map(_is_large, terms)):
        return result
    # SymPy multiplies out 1e9·(1 − cos u), and merges its constant with any other.
    large = [term for term in terms if _is_large(split(term)[0])]
    better = sharpened(plain := total(large))
    return result if better is plain else total([better, *(t for t in terms if t not in large)])


def _is_large(node: Node) -> bool:
    return is_constant(node) and bool(node.value.is_finite and abs(node.value) >= _LARGE)


def _product(*factors: Node) -> Node:
    remaining = list(factors)
    for factor in factors:
        # exp(u)/(1 + exp(u)) is σ(u).
        if factor.op == "exp" and (mirror := Node("sigmoid", neg(factor.args[0]))) in remaining:
            remaining.remove(mirror)
            remaining[remaining.index(factor)] = call("sigmoid", factor.args[0])
    result = with_quotients_bounded(product(remaining))
    if not result.moving:
        return result
    if divides(result) and (bridged := bridged_product(sharpened(result))):
        return without_overflow(bridged)
    return _with_limit(without_overflow(_magnified(result)))


def _magnified(node: Node) -> Node:
    """A product, sharpened if one factor can be huge where another is small."""
    factors = factors_of(node)
    # As in the ratio of a normal density and its tail, or exp(u²)·erfc(u).
    growing = any(b.op == "exp" and _is_square(b.args[0]) for b in factors)
    if growing or any(b.op == "tail" and n < 0 for b, n in factors.items()):
        better = sharpened(node)
        if any(base.op == "tail" for base in factors_of(better)):
            weight, exponent = as_exponential(better)
            return mul(weight, call("exp", exponent))
    sums = [base for base in factors if base.op == "add"]
    # As in (exp(p·x) − 1)/p.
    divisors = [base for base, n in factors.items() if n < 0 and base.op == "parameter"]
    scaled = any(
        factors_of(u).get(divisor, 0) > 0
        for divisor in divisors
        for term in (term for base in sums for term in terms_of(base)[1])
        for u in term.args[:1]
    )
    return sharpened(node) if scaled or any(map(_is_large, factors)) else node


def _is_square(node: Node) -> bool:
    return not is_negative(node) and 2 in factors_of(node).values()


def _with_limit(node: Node) -> Node:
    """u·log(u) is zero at u = 0, and so is a count of zero times the logarithm of its ratio."""
    factors = factors_of(node)
    for log in [base for base, n in factors.items() if base.op in ("log", "log1p") and n > 0]:
        inner = factors_of(log.args[0] if log.op == "log" else add(ONE, log.args[0]))
        for u in (u for u in inner if factors.get(u, 0) > 0 and not u.fixed):
            if u.moving:
                return Node("vanishing", u, node)
            return seamless(condition("eq", u, ZERO), ZERO, node)
    return node


def _step(x: Node, below: Node, at_zero: Node, above: Node) -> Node:
    # The last branch hands on a NaN.
    rest = select(condition("eq", x, ZERO), at_zero, Node("frozen", x))
    return select(condition("lt", x, ZERO), below, select(condition("lt", ZERO, x), above, rest))


def _mod(x: Node, n: Node) -> Node:
    ratio = div(x, n) if is_constant(x) and is_constant(n) else Node("quotient", x, n)
    return sub(x, mul(n, call("floor", ratio)))


def _sinc(x: Node) -> Node:
    # Near zero the derivatives of sin(x)/x cancel; there the series is exact to 1e-40.
    series = ZERO
    for k in reversed(range(15)):
        term = constant(sympy.Rational((-1) ** k, math.factorial(2 * k + 1)))
        series = add(term, mul(power(x, 2), series))
    near = condition("lt", power(x, 2), constant(HALF**2))
    return seamless(near, series, div(call("sin", x), x))


def _of_reciprocal(op: str) -> Callable[[Node], Node]:
    return lambda x: call(op, reciprocal(x))


def _folded(binary: Callable[..., Node], op: str) -> Callable[..., Node]:
    return lambda *args: reduce(partial(binary, op), args)


_DIRECT = ("exp", "expm1", "sin", "cos", "tan", "asin", "acos", "atan", "acot", "atan2", "floor")
_HYPERBOLIC = ("sinh", "cosh", "tanh", "sech", "csch", "asinh", "acosh", "atanh")

# By the name of the SymPy class.
FUNCTIONS: dict[str, Callable[..., Node]] = {
    **{name: partial(call, name) for name in (*_DIRECT, *_HYPERBOLIC, "erf", "erfc")},
    **SPECIAL_FUNCTIONS,
    "Add": _sum,
    "Mul": _product,
    "Pow": raised,
    "Sqrt": lambda x: power(x, HALF),
    "Cbrt": lambda x: power(x, sympy.Rational(1, 3)),
    "hypot": lambda x, y: power(add(power(x, 2), power(y, 2)), HALF),
    "exp2": partial(raised, constant(2)),
    "log": logarithm,
    "log1p": lambda x: logarithm(add(ONE, x)),
    "log2": lambda x: logarithm(x, constant(2)),
    "log10": lambda x: logarithm(x, constant(10)),
    "logaddexp": partial(call, "logaddexp"),
    "cot": lambda x: div(call("cos", x), call("sin", x)),
    "sec": lambda x: reciprocal(call("cos", x)),
    "csc": lambda x: reciprocal(call("sin", x)),
    "coth": lambda x: reciprocal(call("tanh", x)),
    "sinc": _sinc,
    "asec": _of_reciprocal("acos"),
    "acsc": _of_reciprocal("asin"),
    "acoth": _of_reciprocal("atanh"),
    "asech": _of_reciprocal("acosh"),
    "acsch": _of_reciprocal("asinh"),
    "Abs": partial(call, "abs"),
    "sign": lambda x: _step(x, MINUS_ONE, ZERO, ONE),
    "Heaviside": lambda x, at_zero: _step(x, ZERO, at_zero, ONE),
    "Min": _folded(call, "min"),
    "Max": _folded(call, "max"),
    "ceiling": lambda x: neg(call("floor", neg(x))),
    "frac": lambda x: sub(x, call("floor", x)),
    "Mod": _mod,
    "KroneckerDelta": lambda i, j: select(condition("eq", i, j), ONE, ZERO),
    # SymPy brings these in for symbols that were not declared real.
    "re": lambda x: x,
    "im": lambda x: ZERO,
    "conjugate": lambda x: x,
    "arg": lambda x: call("atan2", ZERO, x),
    "UnevaluatedExpr": lambda x: x,
    "ITE": lambda c, a, b: condition(
        "or", condition("and", c, a), condition("and", condition("not", c), b)
    ),
    "Piecewise": select,
    "StrictLessThan": partial(condition, "lt"),
    "LessThan": partial(condition, "le"),
    "StrictGreaterThan": lambda a, b: condition("lt", b, a),
    "GreaterThan": lambda a, b: condition("le", b, a),
    "Equality": partial(condition, "eq"),
    "Unequality": lambda a, b: condition("not", condition("eq", a, b)),
    "And": _folded(condition, "and"),
    "Or": _folded(condition, "or"),
    "Not": partial(condition, "not"),
}
