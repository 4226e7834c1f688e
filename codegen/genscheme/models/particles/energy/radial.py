"""Functions of the distance between two particles, and the fields that follow from them.

Lengths are in units of the box's first side, so that the nearest image is found by rounding. With
δ the separation, s = |δ|² and D = 2 d/ds, a pair with the energy u gives its first particle

    gradient = slope·δ,   hessian = stiffness·Id + curvature·δδᵀ,   gradient_laplacian = third·δ

where, up to powers of the unit, slope and stiffness are Du, curvature is D²u, and third is
(m₁ + m₂)((axes + 2)D²u + sD³u).
"""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import product
from typing import Any

import sympy

from genscheme.expr import arithmetic as a
from genscheme.expr.differentiate import Differentiator
from genscheme.expr.fields.blocks import Entries
from genscheme.expr.graph import Node, fold, in_order
from genscheme.expr.symbolic.convert import to_graph

from .formulas import Family, replaced

# The one leaf of a finished function.
SQUARE = Node("coordinate", value=0)
# Leaves while deriving: the distance, and the switch with its first three derivatives.
DISTANCE = Node("coordinate", value=1)
_SWITCH = [Node("coordinate", value=2 + order) for order in range(4)]

NEEDED = {
    "V": ("energy",),
    "observables": ("energy",),
    "gradient": ("slope",),
    "hessian": ("stiffness", "curvature"),
    "gradient_laplacian": ("third",),
}


class Radial:
    """The energy of a pair and the user's sums, as simplified graphs in DISTANCE."""

    def __init__(
        self,
        family: Family,
        box: Sequence[float],
        energy: Node,
        mobility: Node,
        sums: Sequence[Node] = (),
        smoothing: tuple[Node, Node] | None = None,
    ) -> None:
        self._family, self._axes, self._mobility = family, len(box), mobility
        self._unit = sympy.Rational(box[0])
        self._known: dict[frozenset[str], dict[str, Node]] = {}
        self._given = energy, sums, smoothing
        self._energy, *self._sums = _in_box_units([energy, *sums], self._unit)
        self._slopes = {SQUARE: a.constant(2), DISTANCE: a.reciprocal(DISTANCE)}
        self._finished = {DISTANCE: Node("sqrt", SQUARE)}
        if smoothing:
            self._smooth(*(self._per_unit(a.power(length, 2), 2) for length in smoothing))

    def for_one_mover(self) -> "Radial":
        """In the user's own lengths, for a particle of mobility 1 whose partner stands still."""
        energy, sums, smoothing = self._given
        return Radial(self._family, [1] * self._axes, energy, a.ONE, sums, smoothing)

    def _per_unit(self, node: Node, power: int) -> Node:
        return a.mul(a.constant(self._unit**-power), node)

    def _smooth(self, inner: Node, outer: Node) -> None:
        """Multiply the energy by a switch in t, which falls from 1 to −1 between these s."""
        rate = a.reciprocal(a.sub(outer, inner))
        self._energy = a.mul(self._energy, _SWITCH[0])
        line = [a.mul(a.constant(2), rate), a.mul(rate, a.add(outer, inner))]
        steepness, offset = self._family.lowered(line)
        # The switch is flat at t = 1 to fourth order, so its derivatives need no branch either.
        t = Node("min", Node("sub", offset, Node("mul", steepness, SQUARE)), a.ONE)
        for order, leaf in enumerate(_SWITCH):
            (self._finished[leaf],) = replaced([_switch_shape(order)], {SQUARE: t})
            if order < 3:
                factor = a.constant(-4 * (sympy.Rational(315, 256) if order == 0 else 1))
                self._slopes[leaf] = a.product([factor, rate, _SWITCH[order + 1]])

    def _derivative(self, node: Node) -> Node:
        (partials,) = Differentiator(lambda _: None).forward([node])
        leaves = {leaf.value: slope for leaf, slope in self._slopes.items()}
        return a.total(a.mul(partial, leaves[k]) for k, partial in partials.items())

    def functions(self, fields: frozenset[str]) -> dict[str, Node]:
        """What these fields need, as primitives in SQUARE. The user's sums are sum0, sum1, …"""
        if fields not in self._known:
            self._known[fields] = self._derive(fields)
        return dict(self._known[fields])

    def _derive(self, fields: frozenset[str]) -> dict[str, Node]:
        wanted = [name for field, names in NEEDED.items() if field in fields for name in names]
        found = {"energy": self._energy}
        if fields & {"gradient", "hessian", "gradient_laplacian"}:
            first = self._derivative(self._energy)
            found |= {"slope": self._per_unit(first, 1), "stiffness": self._per_unit(first, 2)}
        if fields & {"hessian", "gradient_laplacian"}:
            second = self._derivative(first)
            found["curvature"] = self._per_unit(second, 2)
        if "gradient_laplacian" in fields:
            along = a.mul(SQUARE, self._derivative(second))
            third = a.add(a.mul(a.constant(self._axes + 2), second), along)
            found["third"] = self._per_unit(a.mul(self._mobility, third), 3)
        found = {name: found[name] for name in wanted}
        if "observables" in fields:
            found |= {f"sum{k}": node for k, node in enumerate(self._sums)}
        finished = replaced(self._family.lowered(found.values()), self._finished)
        return dict(zip(found, finished, strict=True))


@cache
def _switch_shape(order: int) -> Node:
    """The switch S(t), with S′ = 315/256·(1 − t²)⁴; then (1 − t²)⁴ and its derivatives."""
    t = sympy.Symbol("t")
    slope = (1 - t**2) ** 4
    if order:
        return to_graph(slope.diff(t, order - 1), {t: SQUARE})
    rise = sympy.horner(sympy.Poly(sympy.Rational(315, 256) * slope, t).integrate())
    return to_graph(a.HALF + rise, {t: SQUARE})


def _in_box_units(roots: list[Node], unit: Any) -> list[Node]:
    """A formula with only even powers of the distance, such as Lennard-Jones, takes no root."""
    users = [node for node in in_order(roots) if DISTANCE in node.args]
    even = DISTANCE not in roots and all(n.op == "power" and n.value % 2 == 0 for n in users)

    def rebuild(node: Node, args: list[Node]) -> Node:
        if node is DISTANCE:
            return a.mul(a.constant(unit), DISTANCE)
        if node.op == "power" and node.args[0] is DISTANCE:
            scaled = a.power(SQUARE, node.value / 2) if even else a.power(DISTANCE, node.value)
            return a.mul(a.power(a.constant(unit), node.value), scaled)
        if node.op in ("add", "mul"):
            return a.add(*args) if node.op == "add" else a.mul(*args)
        return Node(node.op, *args, value=node.value)

    return fold(roots, rebuild)


def two_body(
    functions: Mapping[str, Node],
    fields: frozenset[str],
    box: Sequence[float],
    observables: Mapping[int, str],
) -> dict[str, Entries]:
    """The outputs of a Block whose row is the coordinates of one particle, then of the other.

    `observables` says which function each observable adds up.
    """
    axes, delta = len(box), []
    for axis, side in enumerate(map(sympy.Rational, box)):
        gap = Node("sub", Node("coordinate", value=axis), Node("coordinate", value=axes + axis))
        turns = Node("mul", gap, a.constant(1 / side))
        turns = Node("sub", turns, Node("floor", Node("add", turns, a.constant(a.HALF))))
        ratio = a.constant(side / sympy.Rational(box[0]))
        delta.append(turns if ratio is a.ONE else Node("mul", turns, ratio))
    square = Node("mul", delta[0], delta[0])
    for part in delta[1:]:
        square = Node("add", square, Node("mul", part, part))
    at = dict(zip(functions, replaced(functions.values(), {SQUARE: square}), strict=True))

    outputs: dict[str, dict[tuple[int, ...], Node]] = {}
    if "V" in fields:
        outputs["V"] = {(): at["energy"]}
    if "observables" in fields:
        outputs["observables"] = {(k,): at[name] for k, name in observables.items()}
    for field in fields & {"gradient", "gradient_laplacian"}:
        parts = [Node("mul", at[NEEDED[field][0]], part) for part in delta]
        parts += [Node("neg", part) for part in parts]
        outputs[field] = {(k,): part for k, part in enumerate(parts)}
    if "hessian" in fields:
        outputs["hessian"] = {}
        for i, j in product(range(2 * axes), repeat=2):
            low, high = sorted((i % axes, j % axes))
            entry = Node("mul", Node("mul", at["curvature"], delta[low]), delta[high])
            entry = Node("add", at["stiffness"], entry) if low == high else entry
            outputs["hessian"][i, j] = entry if i // axes == j // axes else Node("neg", entry)
    return dict(outputs)
