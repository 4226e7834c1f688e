"""Sums that cancel, such as 1 − erf(u) or exp(u) − 1, in forms that keep their relative accuracy.

These cost more than the plain sums, whose absolute accuracy is enough in an ordinary term of V.
So they are used only where a small value is magnified: in a logarithm, a root or a quotient.
"""

import itertools
from collections.abc import Callable

from genscheme.expr import arithmetic as a
from genscheme.expr.arithmetic import (
    HALF,
    MINUS_ONE,
    ONE,
    ZERO,
    add,
    call,
    constant,
    mul,
    neg,
    power,
    sub,
)
from genscheme.expr.composites import polynomial, sign_of
from genscheme.expr.graph import Node
from genscheme.expr.shapes import factors_of, multiplied, terms_of

_HALF, _TWO = constant(HALF), constant(2)
_NEVER = constant(-(10**300))  # as an exponent
_MOST_STEPS = 6
_DEEPEST = 4
_HIGHEST_POWER = 32


def _normal_tail(u: Node) -> Node:
    return call("tail", u)


# Operation -> (middle, half, tail): it is middle + half·(1 − 2·tail(u)); tail(−u) = 1 − tail(u).
_STEPS: dict[str, tuple[Node, Node, Callable[[Node], Node]]] = {
    "erf": (ZERO, ONE, _normal_tail),
    "erfc": (ONE, MINUS_ONE, _normal_tail),
    "tanh": (ZERO, ONE, lambda u: call("sigmoid", mul(constant(-2), u))),
    "sigmoid": (_HALF, _HALF, lambda u: call("sigmoid", neg(u))),
}
# Operation -> its value less 1.
_LESS_ONE: dict[str, Callable[[Node], Node]] = {
    "exp": lambda u: call("expm1", u),
    "cos": lambda u: mul(constant(-2), power(call("sin", mul(_HALF, u)), 2)),
    "cosh": lambda u: mul(_TWO, power(call("sinh", mul(_HALF, u)), 2)),
    "sech": lambda u: neg(mul(call("tanh", u), call("tanh", mul(_HALF, u)))),
}


def sharpened(node: Node, depth: int = _DEEPEST) -> Node:
    """`node` with each factor accurate where it is small. If none cancels, the very same node."""
    if not depth or not node.moving:
        return node
    factors = factors_of(node)
    better = [_factor(base, depth - 1) if base.moving else base for base in factors]
    if better == list(factors):
        return node
    return a.product(map(power, better, factors.values()))


def _factor(base: Node, depth: int) -> Node:
    if base.op == "erfc":
        return mul(_TWO, _normal_tail(base.args[0]))
    if base.op != "add":
        return base
    offset, weights = terms_of(base)
    found = _steps(offset, weights) or _difference(offset, weights, depth)
    if found or offset is not ZERO:
        return found or base
    better = [sharpened(term, depth) for term in weights]
    return base if better == list(weights) else a.total(map(mul, weights.values(), better))


def _steps(offset: Node, weights: dict[Node, Node]) -> Node | None:
    """A sum of distribution functions that tends to zero somewhere."""
    if not 0 < len(weights) <= _MOST_STEPS or any(term.op not in _STEPS for term in weights):
        return None
    middle = a.total([offset, *(mul(w, _STEPS[term.op][0]) for term, w in weights.items())])
    steps = [(mul(w, _STEPS[t.op][1]), _STEPS[t.op][2], t.args[0]) for t, w in weights.items()]
    if len(steps) == 1:
        half, tail, u = steps[0]
        if middle in (half, neg(half)):
            return mul(mul(_TWO, middle), tail(neg(u) if middle is half else u))
    halves = [half for half, _, _ in steps]
    limits = itertools.product(*((half, neg(half)) for half in halves))
    # With data as weights, it may tend to zero in some rows.
    if all(node.fixed for node in (middle, *halves)) and not any(
        a.total([middle, *limit]) is ZERO for limit in limits
    ):
        return None
    # Each function is its nearer limit less a tail, and the limits cancel exactly.
    signed = [(mul(half, sign_of(u)), tail(mul(sign_of(u), u))) for half, tail, u in steps]
    limit = a.total([middle, *(half for half, _ in signed)])
    # A limit of zero must not set the scale of a logarithm's sum of exponentials.
    scale = Node("frozen", a.select(a.condition("eq", limit, ZERO), _NEVER, ZERO))
    tails = a.total(mul(half, tail) for half, tail in signed)
    return sub(mul(limit, call("exp", scale)), mul(_TWO, tails))


def _log_of_opposite(weight: Node, other: Node) -> Node | None:
    """log(−weight/other), if that is sure to be real."""
    if weight is neg(other):
        return ZERO
    if other is ZERO or not a.is_constant(ratio := neg(a.div(weight, other))):
        return None
    return call("log", ratio) if ratio.value.is_positive else None


def _difference(offset: Node, weights: dict[Node, Node], depth: int) -> Node | None:
    if offset is ZERO and [term.op for term in weights] == ["exp", "exp"]:
        (first, v), (second, w) = weights.items()
        if shift := _log_of_opposite(v, w):
            gap = add(sub(first.args[0], second.args[0]), shift)
            return a.product([neg(w), second, call("expm1", gap)])
    if len(weights) != 1:
        return None
    ((term, weight),) = weights.items()
    if term.op == "exp" and (shift := _log_of_opposite(weight, offset)):
        return mul(neg(offset), call("expm1", add(term.args[0], shift)))
    if term.op == "cos" and weight is offset:
        return mul(mul(_TWO, weight), power(call("cos", mul(_HALF, term.args[0])), 2))
    less_one = _less_one(term, depth) if weight is neg(offset) else None
    return mul(weight, less_one) if less_one else _whole_power(offset, weight, term, depth)


def _whole_power(offset: Node, weight: Node, term: Node, depth: int) -> Node | None:
    """As in 1 − (1 − p)ⁿ, by bⁿ − 1 = (b − 1)(1 + b + … + bⁿ⁻¹)."""
    if term.op != "power" or term.value.q != 1 or not 1 < term.value <= _HIGHEST_POWER:
        return None
    for sign in (ONE, MINUS_ONE):
        base = mul(sign, term.args[0])
        if mul(weight, power(sign, term.value)) is neg(offset):
            rest, terms = terms_of(sharpened(add(base, MINUS_ONE), depth))
            if rest is ZERO:
                gap = a.total(map(mul, terms.values(), terms))
                return a.product([neg(offset), gap, polynomial(base, [1] * int(term.value))])
    return None


def _less_one(term: Node, depth: int) -> Node | None:
    if term.op in _LESS_ONE:
        return _LESS_ONE[term.op](term.args[0])
    if term.op != "power":
        return None
    base = term.args[0]
    if term.value == 2 and base.op in (*_STEPS, *_LESS_ONE):
        return mul(*(sharpened(add(base, one), depth + 1) for one in (ONE, MINUS_ONE)))
    offset, weights = terms_of(base)
    if term.value.q != 1 and offset is ONE:
        small = a.total(map(mul, weights.values(), weights))
        return call("expm1", mul(constant(term.value), call("log1p", small)))
    return None


def with_quotients_bounded(node: Node) -> Node:
    """A product with no factor that overflows while another underflows, as exp(u)/(1 + exp(u))."""
    factors, changed = factors_of(node), False
    for base in [base for base in factors if base.op in ("exp", "cosh", "sinh")]:
        u = base.args[0]
        pairs = {
            ("exp", Node("sigmoid", neg(u))): call("sigmoid", u),
            ("exp", Node("bose", u)): neg(call("bose", neg(u))),
            ("cosh", Node("csch", u)): a.reciprocal(call("tanh", u)),
            ("sinh", Node("sech", u)): call("tanh", u),
        }
        for (op, partner), joined in pairs.items():
            shared = min(factors[base], factors.get(partner, 0))
            if op == base.op and shared > 0:
                factors[base] -= shared
                factors[partner] -= shared
                factors[joined], changed = factors.get(joined, 0) + shared, True
    return multiplied(factors) if changed else node
