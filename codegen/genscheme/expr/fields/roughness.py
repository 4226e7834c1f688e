"""Find where V or M is not smooth. Sampling stays exact there, but orders are lost."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from genscheme.expr.arithmetic import MINUS_ONE, ONE, add, constant, is_negative, neg, sub
from genscheme.expr.graph import Node, fold, in_order
from genscheme.expr.spline import lookups_in

from .intervals import intervals
from .parts import Part
from .seams import SMOOTH, Seams
from .walls import range_along, unconditional_lookups

_MOST_PLACES, _MOST_SEAMS = 4, 40
_WHOLE = "= a whole number"
_SUSPECTS = frozenset(
    {
        "abs",
        "min",
        "max",
        "lt",
        "le",
        "eq",
        "floor",
        "pow",
        "asin",
        "acos",
        "acosh",
        "acot",
        "atan2",
    }
)
_FORMULAS: dict[str, Any] = {
    "add": sympy.Add,
    "mul": sympy.Mul,
    "quotient": lambda x, n: x / n,
    "abs": sympy.Abs,
}


@dataclass(frozen=True)
class Roughness:
    places: list[str]  # where V or M is not C²
    smoothness: int  # continuous derivatives: 2, 3, SMOOTH for more, or 0 if there are such places

    @property
    def order_limit(self) -> Fraction | None:
        """The highest order in Δt that a C² or C³ model leaves to a scheme.

        A step crosses a seam with a probability of order √Δt. If k derivatives are continuous, its
        α then has the order (k + 1)/2.
        """
        return Fraction(self.smoothness + 2, 2) if 2 <= self.smoothness < SMOOTH else None


def _is_suspect(node: Node) -> bool:
    root = node.op == "power" and node.value.q != 1 and node.value > 0
    # atan(y/x) jumps where x changes sign, though it stays finite.
    saturating = node.op in ("atan", "tanh", "erf", "erfc", "sigmoid", "exp")
    return node.moving and (root or saturating or node.op in _SUSPECTS)


def _poles(argument: Node) -> list[Node]:
    """The denominators of a sum of products."""
    stack, seen, poles = [argument], {argument}, []
    while stack:
        node = stack.pop()
        if node.op == "power" and node.value < 0 and node.value % 2 == 1:
            poles.append(node.args[0])
        elif node.op in ("add", "mul"):
            stack.extend(arg for arg in node.args if arg not in seen)
            seen.update(node.args)
    return poles


def _critical(node: Node) -> list[Node]:
    """The expressions at whose zeros `node` is not smooth."""
    x = node.args[0]
    if node.op in ("min", "max", "lt", "le", "eq"):
        return [sub(*node.args)]
    if node.op in ("asin", "acos", "acosh"):
        return [add(x, MINUS_ONE), add(x, ONE)]
    if node.op in ("abs", "power", "pow", "acot", "atan2"):
        return [x]
    return [] if node.op == "floor" else _poles(x)


def _places(
    root: Sequence[Node], part: Part, parameters: Sequence[float]
) -> Iterator[tuple[Node, str]]:
    """Pairs such as (x − 1, "= 0")."""
    # What these hide is smooth by construction.
    hidden = {node for node in in_order(root) if node.op in ("frozen", "seamless")}
    suspects = {node: _critical(node) for node in in_order(root, hidden) if _is_suspect(node)}
    suspects |= _table_ends(root)
    exponents = [node.args[1] for node in suspects if node.op == "pow"]
    found = intervals(
        [*exponents, *(u for us in suspects.values() for u in us)], part.data, parameters
    )
    for node, critical in suspects.items():
        if node.op == "floor":
            yield node.args[0], _WHOLE
        if node.op == "pow":
            low, high = found[node.args[1]]
            if np.all((low == high) & (low == np.rint(low))):
                continue
        for u in critical:
            low, high = found[u]
            # A function of one sign has no kink under Abs, but it has under a root.
            crossing = (low < 0) & (high > 0) if node.op == "abs" else (low <= 0) & (high >= 0)
            if u.moving and np.any(crossing):
                yield (
                    (neg(u) if is_negative(u) else u),
                    "= 0" + ", where a table ends" * (node.op == "table"),
                )


def _formula(node: Node, part: Part, coordinates: Sequence[str], parameters: Sequence[str]) -> str:
    def rebuild(node: Node, args: list[Any]) -> Any:
        if node.op == "coordinate":
            return sympy.Symbol(coordinates[part.indices[0, node.value]])
        if node.op == "parameter":
            return sympy.Symbol(parameters[node.value])
        if node.op in ("constant", "datum"):
            value = (
                node.value if node.op == "constant" else sympy.Rational(part.data[0, node.value])
            )
            return value if len(str(value)) < 9 else value.evalf(6)
        if node.op == "power":
            return args[0] ** node.value
        name = str(node.value) if node.op == "special" else node.op
        return _FORMULAS.get(node.op, sympy.Function(name))(*args)

    if len(in_order([node])) > 30:
        return "(a long expression)"
    formula = fold([node], rebuild)[0]
    return str(-formula if formula.is_Add and formula.could_extract_minus_sign() else formula)


def _table_ends(roots: Sequence[Node]) -> dict[Node, list[Node]]:
    """Where tables end, other than at a wall across one coordinate."""
    plain, ends = set(unconditional_lookups(roots)), {}
    for lookup in lookups_in(roots):
        ends[lookup] = [
            sub(argument, constant(end))
            for argument, axis in zip(lookup.args, lookup.value.spline.axes, strict=True)
            if not axis.periodic and not (lookup in plain and range_along(argument, axis))
            for end in (axis.ends[0] - axis.slack / 2, axis.ends[1] + axis.slack / 2)
        ]
    return ends


def _seams(
    roots: list[Node], part: Part, parameters: Sequence[float]
) -> Iterator[tuple[Node, str, int]]:
    """Each place, with the number of derivatives that are continuous there."""
    rows, seams = len(part.indices), None
    for count, (u, relation) in enumerate(dict.fromkeys(_places(roots, part, parameters))):
        some = np.unique(part.data[[0, rows // 2, -1]], axis=0) if part.data.size else part.data[:1]
        seams = seams or [Seams(roots, part.indices.shape[1], parameters, row) for row in some]
        found = (each.smoothness(u, whole=relation == _WHOLE) for each in seams)
        yield u, relation, min(found) if count < _MOST_SEAMS else 0


def roughness_of(
    parts: list[Part], coordinates: Sequence[str], names: Sequence[str], parameters: Sequence[float]
) -> Roughness:
    texts: dict[str, None] = {}
    least = SMOOTH
    for part in parts:
        alike = " and in like terms" if len(part.indices) > 1 else ""
        for role, roots in (("V", [part.V]), ("M", list(part.M.values()))):
            for lookup in lookups_in(roots):
                if lookup.value.spline.has_gaps:
                    texts[f"{role} has a wall around the unsampled bins of a table"] = None
                smoothness = lookup.value.spline.smoothness - max(lookup.value.orders)
                if smoothness < 2:
                    texts[f"{role} is not smooth at the knots of a table"] = None
                least = min(least, smoothness)
            for u, relation, smoothness in _seams(roots, part, parameters):
                least = min(least, smoothness)
                if smoothness < 2:
                    formula = _formula(u, part, coordinates, names)
                    texts[f"{role} is not smooth at {formula} {relation}{alike}"] = None
                if len(texts) > _MOST_PLACES:
                    return Roughness([*list(texts)[:_MOST_PLACES], "there are more such places"], 0)
    return Roughness(list(texts), 0 if texts else least)
