"""Derivatives on the shared graph: one rule for each operation, chained in either direction."""

from collections.abc import Callable, Sequence

from . import arithmetic as a
from .arithmetic import HALF, MINUS_ONE, ONE, ZERO, add, call, mul, neg, power, select, sub
from .composites import COMPOSITES, GAUSS_SLOPE
from .graph import CONDITIONS, Node, in_order
from .spline import DEGREE

# Coordinate index -> derivative. Zeros are left out.
Gradient = dict[int, Node]


def _pow_rule(f: Node, x: Node, p: Node) -> tuple[Node, Node]:
    # The selects give the limits where 0·∞ would appear.
    by_base = mul(p, call("pow", x, sub(p, ONE)))
    by_exponent = mul(f, call("log", x))
    return (
        select(a.condition("eq", p, ZERO), ZERO, by_base),
        select(a.condition("eq", x, ZERO), ZERO, by_exponent),
    )


def _atan2_rule(f: Node, y: Node, x: Node) -> tuple[Node, Node]:
    radius2 = add(power(x, 2), power(y, 2))
    return a.div(x, radius2), neg(a.div(y, radius2))


def _table_rule(f: Node, *point: Node) -> list[Node]:
    slopes = map(f.value.along, range(len(point)))
    return [ZERO if max(s.orders) > DEGREE else Node("table", *point, value=s) for s in slopes]


def _one_minus_square(x: Node) -> Node:
    return mul(sub(ONE, x), add(ONE, x))


# Operation -> its partial derivatives, given the node itself and its arguments.
RULES: dict[str, Callable[..., Sequence[Node]]] = {
    "add": lambda f, x, y: (ONE, ONE),
    "mul": lambda f, x, y: (y, x),
    "power": lambda f, x: (mul(a.constant(f.value), power(x, f.value - 1)),),
    "pow": _pow_rule,
    "table": _table_rule,
    "special": lambda f, *args: (*[ZERO] * len(args[1:]), f.value.slope(f, *args)),
    "exp": lambda f, x: (f,),
    "expm1": lambda f, x: (call("exp", x),),
    "log": lambda f, x: (a.reciprocal(x),),
    "log1p": lambda f, x: (a.reciprocal(add(ONE, x)),),
    "sin": lambda f, x: (call("cos", x),),
    "cos": lambda f, x: (neg(call("sin", x)),),
    "tan": lambda f, x: (add(ONE, power(f, 2)),),
    "asin": lambda f, x: (power(_one_minus_square(x), -HALF),),
    "acos": lambda f, x: (neg(power(_one_minus_square(x), -HALF)),),
    "atan": lambda f, x: (a.reciprocal(add(ONE, power(x, 2))),),
    "acot": lambda f, x: (neg(a.reciprocal(add(ONE, power(x, 2)))),),
    "atan2": _atan2_rule,
    "sinh": lambda f, x: (call("cosh", x),),
    "cosh": lambda f, x: (call("sinh", x),),
    "tanh": lambda f, x: (sub(ONE, power(f, 2)),),
    "sech": lambda f, x: (neg(mul(f, call("tanh", x))),),
    "csch": lambda f, x: (neg(a.div(f, call("tanh", x))),),
    "asinh": lambda f, x: (power(add(ONE, power(x, 2)), -HALF),),
    "acosh": lambda f, x: (power(neg(_one_minus_square(x)), -HALF),),
    "atanh": lambda f, x: (a.reciprocal(_one_minus_square(x)),),
    "erf": lambda f, x: (mul(GAUSS_SLOPE, call("exp", neg(power(x, 2)))),),
    "erfc": lambda f, x: (neg(mul(GAUSS_SLOPE, call("exp", neg(power(x, 2))))),),
    # At a kink every derivative is that of one side.
    "abs": lambda f, x: (select(a.condition("lt", x, ZERO), MINUS_ONE, ONE),),
    **{op: entry.slopes for op, entry in COMPOSITES.items()},
}
_FLAT = CONDITIONS | {"floor", "frozen", "quotient", "seamless"}


def _branches(node: Node) -> tuple[Node, ...] | None:
    """(condition, if_true, if_false) of an operation that picks one of two values."""
    if node.op == "select":
        return node.args
    if node.op in ("min", "max"):
        x, y = node.args
        return (a.condition("lt", x, y), *((x, y) if node.op == "min" else (y, x)))
    return None


def _chained(outer: Node, inner: Node) -> Node:
    """outer · inner, but zero in a branch where inner is zero, even if outer is not finite."""
    factor, core = a.split(inner)
    if core.op == "select" and ZERO in core.args[1:] and not outer.fixed:
        test, if_true, if_false = core.args
        return mul(factor, select(test, _chained(outer, if_true), _chained(outer, if_false)))
    return mul(outer, inner)


class Differentiator:
    """Remembers the derivatives of every node, so that higher orders share the lower ones."""

    def __init__(self, on_growth: Callable[[int], None]) -> None:
        """`on_growth` hears how many derivatives a pass has formed, and may raise to stop it."""
        self._forward: dict[Node, Gradient] = {}
        self._on_growth = on_growth

    def forward(self, roots: Sequence[Node]) -> list[Gradient]:
        """The gradient of each root. Suits many roots."""
        entries = 0.0
        for node in in_order(roots, self._forward):
            self._forward[node] = gradient = self._push(node)
            # A sum mostly hands on the derivatives of its terms.
            entries += len(gradient) / (8 if node.op == "add" else 1)
            self._on_growth(int(entries))
        return [self._forward[root] for root in roots]

    def _push(self, node: Node) -> Gradient:
        if not node.moving or node.op in _FLAT:
            return {}
        if node.op == "coordinate":
            return {node.value: ONE}
        result: Gradient = {}
        if branches := _branches(node):
            first, second = self._forward[branches[1]], self._forward[branches[2]]
            for k in sorted({*first, *second}):
                result[k] = select(branches[0], first.get(k, ZERO), second.get(k, ZERO))
        else:
            for arg, partial in zip(node.args, RULES[node.op](node, *node.args), strict=True):
                for k, inner in self._forward[arg].items():
                    result[k] = add(result.get(k, ZERO), _chained(partial, inner))
        return {k: value for k, value in result.items() if value is not ZERO}

    def reverse(self, root: Node) -> Gradient:
        """The gradient of one root, at a cost that does not grow with the dimension."""
        adjoints: dict[Node, list[Node]] = {root: [ONE]}
        parts: dict[int, list[Node]] = {}
        for node in reversed(in_order([root])):
            if node not in adjoints or not node.moving or node.op in _FLAT:
                continue
            adjoint = a.total(adjoints.pop(node))
            if node.op == "coordinate" or _branches(node):
                # An adjoint sent into a branch that is not taken would meet its NaN.
                for k, inner in self.forward([node])[0].items():
                    parts.setdefault(k, []).append(_chained(adjoint, inner))
            else:
                for arg, partial in zip(node.args, RULES[node.op](node, *node.args), strict=True):
                    if arg.moving:
                        adjoints.setdefault(arg, []).append(mul(adjoint, partial))
        sums = {k: a.total(parts[k]) for k in sorted(parts)}
        return {k: value for k, value in sums.items() if value is not ZERO}
