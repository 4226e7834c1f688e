"""SymPy's functions in terms of graph operations, in forms that do not overflow."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import sympy

from .arithmetic import (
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
from .graph import Node, in_order


def raised(base: Node, exponent: Node) -> Node:
    if is_constant(exponent) and exponent.value.is_finite:
        value = exponent.value
        rational = value if value.is_Rational else sympy.Rational(value.evalf(80))
        if rational < 0 and (inverse := _bounded_reciprocal(base)):
            return power(inverse, -rational)
        return power(base, rational)
    if is_constant(base) and base.value.is_positive:
        return call("exp", mul(call("log", base), exponent))
    return call("pow", base, exponent)


def _is_positive_number(node: Node) -> bool:
    return is_constant(node) and bool(node.value.is_positive)


def _bounded_reciprocal(node: Node) -> Node | None:
    """1/node where node can overflow while its reciprocal and the derivatives are small."""
    factor, core = split(node)
    if core.op in ("cosh", "sinh"):
        return div(call("sech" if core.op == "cosh" else "csch", core.args[0]), factor)
    if core.op == "add":
        for offset, other in (core.args, core.args[::-1]):
            weight, rest = split(other)
            if rest.op == "exp" and _is_positive_number(offset) and _is_positive_number(weight):
                exponent = add(rest.args[0], call("log", div(weight, offset)))
                return div(call("sigmoid", neg(exponent)), mul(factor, offset))
    return None


def _sum(*terms: Node) -> Node:
    result = total(terms)
    factor, core = split(result)
    if core.op == "add":
        for one, other in (core.args, core.args[::-1]):
            weight, rest = split(other)
            # 1 − σ(u) rounds to zero long before σ(−u) does.
            if rest.op == "sigmoid" and one is neg(weight):
                return product([factor, one, call("sigmoid", neg(rest.args[0]))])
    return result


def _product(*factors: Node) -> Node:
    remaining = list(factors)
    for factor in factors:
        # exp(u)/(1 + exp(u)) is σ(u).
        if factor.op == "exp" and (mirror := Node("sigmoid", neg(factor.args[0]))) in remaining:
            remaining.remove(mirror)
            remaining[remaining.index(factor)] = call("sigmoid", factor.args[0])
    return product(remaining)


# The terms w·exp(a) of a sum, as pairs (w, a).
Exponentials = list[tuple[Node, Node]]


def _exponentials(root: Node) -> Exponentials:
    """`root` as a sum of exponentials. A part that holds none is one term with a = 0."""
    found: dict[Node, Exponentials] = {}
    for node in in_order([root], _Opaque()):
        found[node] = _combined(node, [found.get(arg) or _exponential(arg) for arg in node.args])
    return found.get(root) or _exponential(root)


class _Opaque:
    """The nodes that are not sums, products or powers of something that moves."""

    def __contains__(self, node: Any) -> bool:
        return bool(node.fixed or node.op not in ("add", "mul", "power"))


def _exponential(node: Node) -> Exponentials:
    if node.op == "exp":
        return [(ONE, node.args[0])]
    if node.op == "sigmoid":
        return [(ONE, neg(call("logaddexp", ZERO, neg(node.args[0]))))]
    if node.op == "sech":
        return [(constant(2), neg(call("logaddexp", node.args[0], neg(node.args[0]))))]
    if node.op == "cosh":
        return [(constant(HALF), node.args[0]), (constant(HALF), neg(node.args[0]))]
    return [(node, ZERO)]


def _combined(node: Node, parts: list[Exponentials]) -> Exponentials:
    if all(part == [(arg, ZERO)] for part, arg in zip(parts, node.args, strict=True)):
        return [(node, ZERO)]
    if node.op == "add":
        return _collected(parts[0] + parts[1])
    if node.op == "power":
        weight, exponent = _one_exponential(parts[0])
        return [(power(weight, node.value), mul(constant(node.value), exponent))]
    short, long = sorted(parts, key=len)
    weight, exponent = _one_exponential(short)
    return [(mul(weight, w), add(exponent, a)) for w, a in long]


def _collected(terms: Exponentials) -> Exponentials:
    weights: dict[Node, Node] = {}
    for weight, exponent in terms:
        weights[exponent] = add(weights.get(exponent, ZERO), weight)
    return [(weight, exponent) for exponent, weight in weights.items()]


def _one_exponential(terms: Exponentials) -> tuple[Node, Node]:
    """(w, a) with w·exp(a) equal to the sum and w of moderate size."""
    weights = {exponent: weight for weight, exponent in _collected(terms)}
    if len(weights) == 1:
        return next((weight, exponent) for exponent, weight in weights.items())
    if len(weights) == 2 and all(map(_is_positive_number, weights.values())):
        (a, v), (b, w) = sorted(weights.items(), key=lambda item: item[0] is not ZERO)
        return v, call("logaddexp", a, add(b, call("log", div(w, v))))
    # The sum does not depend on the shift, so `frozen` hides the shift from derivatives.
    shift = Node("frozen", reduce(partial(call, "max"), weights))
    return total(mul(w, call("exp", sub(a, shift))) for a, w in weights.items()), shift


def _log(argument: Node, base: Node | None = None) -> Node:
    if base is not None:
        return div(_log(argument), _log(base))
    weight, exponent = _one_exponential(_exponentials(argument))
    if weight.op == "add" and ONE in weight.args:
        return add(call("log1p", weight.args[weight.args[0] is ONE]), exponent)
    return add(call("log", weight), exponent)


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
    return select(Node("seamless", near), series, div(call("sin", x), x))


def _of_reciprocal(op: str) -> Callable[[Node], Node]:
    return lambda x: call(op, reciprocal(x))


def _folded(binary: Callable[..., Node], op: str) -> Callable[..., Node]:
    return lambda *args: reduce(partial(binary, op), args)


_DIRECT = ("exp", "expm1", "sin", "cos", "tan", "asin", "acos", "atan", "acot", "atan2", "floor")
_HYPERBOLIC = ("sinh", "cosh", "tanh", "sech", "csch", "asinh", "acosh", "atanh")

# By the name of the SymPy class.
FUNCTIONS: dict[str, Callable[..., Node]] = {
    **{name: partial(call, name) for name in (*_DIRECT, *_HYPERBOLIC, "erf", "erfc")},
    "Add": _sum,
    "Mul": _product,
    "Pow": raised,
    "Sqrt": lambda x: power(x, HALF),
    "Cbrt": lambda x: power(x, sympy.Rational(1, 3)),
    "hypot": lambda x, y: power(add(power(x, 2), power(y, 2)), HALF),
    "exp2": partial(raised, constant(2)),
    "log": _log,
    "log1p": lambda x: _log(add(ONE, x)),
    "log2": lambda x: _log(x, constant(2)),
    "log10": lambda x: _log(x, constant(10)),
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
