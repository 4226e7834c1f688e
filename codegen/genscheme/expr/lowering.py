"""From simplified graphs to the cheapest primitives that compute them."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import sympy

from . import arithmetic as a
from .arithmetic import MINUS_ONE, ONE, add, call, mul
from .composites import COMPOSITES
from .graph import CALLS, CONDITIONS, Node, fold, in_order

_PER_TURN = a.constant(1 / (2 * sympy.pi))


def lower(roots: Iterable[Node]) -> list[Node]:
    """Lower together all that is computed together: what pays depends on what is shared."""
    lowered = fold(fold(roots, _expand), _to_primitive)
    uses = Counter(arg for node in in_order(lowered) for arg in node.args)
    uses.update(lowered)

    def divide(node: Node, args: list[Node]) -> Node:
        if node.op == "mul":
            for k, arg in enumerate(node.args):
                # A reciprocal that is used once, and not hoisted, is better left a division.
                if arg.op == "div" and arg.args[0] is ONE and uses[arg] == 1 and not arg.fixed:
                    return Node("div", args[1 - k], args[k].args[1])
        return Node(node.op, *args, value=node.value)

    return fold(lowered, divide)


def _holds_pi(factor: Node) -> bool:
    """Whether the number in `factor` is a multiple of π, perhaps of π rounded to a float."""
    number = factor.args[0] if factor.op == "mul" else factor
    if not a.is_constant(number) or not number.value.is_finite:
        return False
    twelfths = abs(float(number.value)) / math.pi * 12
    near = 0.5 < twelfths < 1e4 and abs(twelfths - round(twelfths)) < 1e-14 * twelfths
    return near or bool(number.value.has(sympy.pi))


def _in_turns(angle: Node) -> Node | None:
    """angle/2π if the angle is π times something."""
    factor, core = a.split(angle)
    if _holds_pi(factor):
        return mul(_PER_TURN, angle)
    terms: list[Node] = []
    stack = [core]
    while stack and len(terms) < 64:
        node = stack.pop()
        if node.op == "add" and not node.fixed:
            stack.extend(node.args)
        else:
            terms.append(node)
    if not stack and all(term.fixed or _holds_pi(a.split(term)[0]) for term in terms):
        return mul(factor, a.total(mul(_PER_TURN, term) for term in terms))
    return None


def _circular(op: str, angle: Node) -> Node:
    turns = None if angle.fixed else _in_turns(angle)
    return call(op, angle) if turns is None else call(f"{op}_turns", turns)


_COMPOSITES: dict[str, Callable[..., Node]] = {
    "sin": lambda x: _circular("sin", x),
    "cos": lambda x: _circular("cos", x),
    "tan": lambda x: a.div(_circular("sin", x), _circular("cos", x)),
    "acot": lambda x: call("atan", a.reciprocal(x)),
    "sech": lambda x: a.reciprocal(call("cosh", x)),
    "csch": lambda x: a.reciprocal(call("sinh", x)),
    "frozen": lambda x: x,
    "seamless": lambda x: x,
    # A true division: under floor, the rounding of a reciprocal would show.
    "quotient": lambda x, n: x if n is ONE else call("div", x, n),
    **{op: entry.computed for op, entry in COMPOSITES.items()},
}


def _opened(root: Node, finished: list[Node]) -> Node:
    """One composite may be computed from others."""
    done = {node: node for node in finished}
    for node in in_order([root], set(finished)):
        args = [done[arg] for arg in node.args]
        plain = node.op not in COMPOSITES and tuple(args) == node.args
        done[node] = node if plain else _expand(node, args)
    return done[root]


def _expand(node: Node, args: list[Node]) -> Node:
    if node.op in _COMPOSITES:
        return _opened(_COMPOSITES[node.op](*args), args)
    if tuple(args) == node.args:
        return node
    if node.op == "mul":
        return mul(*args)
    if node.op == "add":
        return add(*args)
    if node.op == "power":
        return a.power(args[0], node.value)
    if node.op in CALLS:
        return Node(node.op, *args, value=node.value)
    if node.op == "select":
        return a.select(*args)
    return a.condition(node.op, *args) if node.op in CONDITIONS else call(node.op, *args)


def _negated(node: Node) -> Node:
    return node.args[0] if node.op == "neg" else Node("neg", node)


def _to_primitive(node: Node, args: list[Node]) -> Node:
    if node.op == "power":
        return _power(args[0], node.value)
    if node.op == "mul" and args[0] is MINUS_ONE:
        return _negated(args[1])
    if node.op == "add":
        for x, y in (args, args[::-1]):
            if y.op == "neg":
                return Node("sub", x, y.args[0])
    return Node(node.op, *args, value=node.value)


def _whole_power(base: Node, n: int) -> Node:
    if n < 0:
        return _whole_power(Node("div", ONE, base), -n)
    if n == 1:
        return base
    if n % 2:
        return Node("mul", _whole_power(base, n - 1), base)
    root = _whole_power(base, n // 2)
    return Node("mul", root, root)


def _power(base: Node, exponent: Any) -> Node:
    if abs(exponent) > 256:
        return Node("pow", base, a.constant(exponent))
    whole, fraction = divmod(exponent.p, exponent.q)
    if not fraction:
        return _whole_power(base, whole)
    # One root serves a power and all its derivatives.
    if exponent.q == 2:
        root = Node("sqrt", base)
        if whole < 0:
            return _whole_power(root, exponent.p)
    else:
        root = Node("pow", base, a.constant(exponent - whole))
    return Node("mul", _whole_power(base, whole), root) if whole else root
