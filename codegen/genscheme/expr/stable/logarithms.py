"""Logarithms of sums and products whose parts overflow or underflow."""

from functools import partial, reduce
from typing import Any

from genscheme.expr.arithmetic import (
    HALF,
    ONE,
    ZERO,
    add,
    call,
    condition,
    constant,
    div,
    is_positive_number,
    mul,
    neg,
    power,
    product,
    select,
    sub,
    total,
)
from genscheme.expr.composites import seamless, sign_of
from genscheme.expr.graph import Node, in_order
from genscheme.expr.shapes import factors_of, terms_of

from .complements import sharpened
from .removable import is_bridged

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
    if node.op == "tail":
        return [(ONE, call("log_tail", node.args[0]))]
    if node.op == "pow" and (base := sharpened(node.args[0])) is not node.args[0]:
        weight, exponent = as_exponential(base)
        return [(call("pow", weight, node.args[1]), mul(node.args[1], exponent))]
    if node.op == "special" and node.value.exponential:
        return [node.value.exponential(*node.args)]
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
    if len(weights) == 2 and all(map(is_positive_number, weights.values())):
        (a, v), (b, w) = sorted(weights.items(), key=lambda item: item[0] is not ZERO)
        return v, call("logaddexp", a, add(b, call("log", div(w, v))))
    # The sum does not depend on the shift, so `frozen` hides the shift from derivatives.
    shift = Node("frozen", reduce(partial(call, "max"), weights))
    return total(mul(w, call("exp", sub(a, shift))) for a, w in weights.items()), shift


def as_exponential(node: Node) -> tuple[Node, Node]:
    """(w, a) with w·exp(a) equal to `node`, where w neither overflows nor underflows."""
    factors = factors_of(node)
    # These have zeros or poles, so inside a sum their logarithms would do harm.
    signed = {base: found for base in factors if (found := _signed_exponential(base))}
    if any(base.op in ("special", "exp") for base in factors) and _holds_special(node):
        signed |= {base: _exponential_of_power(*base.args) for base in factors if base.op == "pow"}
    if signed:
        node = product(power(signed.get(b, (b,))[0], n) for b, n in factors.items())
    weight, exponent = _one_exponential(_exponentials(node))
    for base, (_, own) in signed.items():
        exponent = add(exponent, mul(constant(factors[base]), own))
    return weight, exponent


def _holds_special(node: Node) -> bool:
    return any(part.op == "special" for part in in_order([node]))


def _exponential_of_power(base: Node, exponent: Node) -> tuple[Node, Node]:
    """For xᵃ/Γ(a), whose parts overflow together."""
    size = mul(exponent, call("log", mul(sign_of(base), base)))
    sign = Node("frozen", call("pow", sign_of(base), exponent))
    return sign, size if exponent.moving else seamless(condition("eq", exponent, ZERO), ZERO, size)


def _signed_exponential(node: Node) -> tuple[Node, Node] | None:
    if is_bridged(node):
        near, series, formula = node.args
        weight, exponent = as_exponential(formula)
        if exponent is not ZERO:
            return select(near, series, weight), select(near, ZERO, exponent)
    if node.op not in ("expm1", "bose", "sinh", "csch"):
        return None
    u = node.args[0]
    size = call("log_abs_expm1", u)
    if node.op in ("sinh", "csch"):
        size = total([call("log_abs_expm1", add(u, u)), neg(u), call("log", constant(HALF))])
    return sign_of(u), size if node.op in ("expm1", "sinh") else neg(size)


def _growth(base: Node) -> set[Node]:
    """The terms in the exponents that a factor holds near its surface."""
    terms = terms_of(base)[1] if base.op == "add" else {base: ONE}
    parts = [part for term in terms for part in factors_of(term)] if len(terms) <= 16 else []
    exponents = [part.args[0] for part in parts if part.op in ("exp", "sigmoid")]
    return {term for exponent in exponents for term in terms_of(exponent)[1]}


def _is_steep(base: Node) -> bool:
    """Whether this is a special function that can leave float64."""
    if is_bridged(base):
        return any(map(_is_steep, factors_of(base.args[2])))
    return base.op == "special" and bool(base.value.exponential)


def without_overflow(node: Node) -> Node:
    """A product with one exponential, where its factors could meet as ∞/∞ or 0·∞."""
    factors = factors_of(node)
    steep = [n for base, n in factors.items() if _is_steep(base)]
    meet = steep and (steep[1:] or steep[0] < 0 or any(base.op == "exp" for base in factors))
    below = [b for b, n in factors.items() if (b.op, n > 0) in (("add", False), ("sigmoid", True))]
    if not meet and (growing := set().union(*map(_growth, below))):
        above = [b for b, n in factors.items() if n > 0 and b.op in ("add", "exp")]
        meet = any(growing & _growth(base) for base in above)
    if not meet:
        return node
    weight, exponent = as_exponential(node)
    return mul(weight, call("exp", exponent))


def logarithm(argument: Node, base: Node | None = None) -> Node:
    if base is not None:
        return div(logarithm(argument), logarithm(base))
    weight, exponent = as_exponential(sharpened(argument))
    if weight.op == "add" and ONE in weight.args:
        return add(call("log1p", weight.args[weight.args[0] is ONE]), exponent)
    return add(call("log", weight), exponent)
