"""Roll the like terms of a large sum into loops, so that the code does not grow with the sum."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from genscheme.expr.arithmetic import ZERO, is_constant
from genscheme.expr.graph import LEAVES, Node, fold, in_order

from .convert import simplified
from .matrices import spelt_out
from .sums import Columns, LikeTerms, column_leaf, like_terms
from .transcribe import Scope, Transcriber

# An expression of fewer operations stays straight-line code, where all is shared.
SMALL = 200
_FEWEST_ROWS = 4
# The most operations that each row may repeat although the rows share them.
_REPEATABLE = 24


@dataclass(frozen=True, eq=False)
class Loop:
    """The sum of `body` over rows. Its leaves count the columns of the tables, as in a Block."""

    body: Node
    indices: NDArray[np.int64]
    data: NDArray[np.float64]


def roll(expr: Any, read: Transcriber) -> tuple[Node, list[Loop]]:
    """`expr` as a simplified graph in the model's own coordinates, plus loops."""
    found = list(_terms(expr, read, []))
    groups = [term for term in found if isinstance(term, LikeTerms)]
    terms = [term for term in found if isinstance(term, Node)]
    size = _size(*terms) + sum(group.rows * _size(group.template) for group in groups)
    if size > SMALL:
        alike, terms = _group_by_shape(terms, read.scope)
        groups += alike
    if size <= SMALL or not groups:
        return simplified([read(expr)])[0], []
    loops = [loop for group in _merged(groups) for loop in _tabulate(group)]
    loops.sort(key=lambda loop: (loop.body.digest, loop.indices.tobytes(), loop.data.tobytes()))
    return simplified([read.apply("Add", terms or [ZERO])])[0], loops


def _size(*roots: Node) -> int:
    return sum(max(len(node.args) - 1, 1) for node in in_order(roots) if node.args)


def _breadth(expr: Any, depth: int = 3) -> float:
    """Roughly how many terms `expr` has when multiplied out along its widest factors."""
    if isinstance(expr, sympy.Sum):
        return np.inf
    if depth and isinstance(expr, sympy.Add | sympy.Mul):
        parts = [_breadth(arg, depth - 1) for arg in expr.args]
        return sum(parts) if expr.is_Add else max(parts)
    return 1


def _terms(expr: Any, read: Transcriber, factors: list[Node]) -> Iterator[Node | LikeTerms]:
    expr = spelt_out(expr)
    if isinstance(expr, sympy.Add):
        for term in expr.args:
            yield from _terms(term, read, factors)
        return
    if isinstance(expr, sympy.Mul):
        *others, widest = sorted(expr.args, key=_breadth)
        if _breadth(widest) >= 16 and all(_breadth(other) < 16 for other in others):
            outer = [*factors, *map(read, others)]
            if _size(*(factor for factor in outer if factor.moving)) <= _REPEATABLE:
                yield from _terms(widest, read, outer)
                return
    if isinstance(expr, sympy.Sum):
        group = like_terms(expr, read)
        if group and group.rows >= _FEWEST_ROWS and _patterns(group)[0].shape[0] <= 16:
            yield LikeTerms(
                read.apply("Mul", [*factors, group.template]), group.columns, group.rows
            )
            return
    nodes = [read(expr)]
    while nodes:
        node = nodes.pop()
        if node.op == "Add":
            nodes.extend(node.args)
        else:
            yield read.apply("Mul", [*factors, node])


@dataclass(frozen=True)
class _Outline:
    """What a node looks like once its numbers and the names of its coordinates are ignored."""

    shape: int
    first_axis: int
    depth: int
    size: int  # counted as a tree, and capped


def _outlines(terms: list[Node]) -> tuple[dict[Node, _Outline], set[Node]]:
    """Each node's outline, and the nodes that hold a large part which many others share."""
    order = in_order(terms)
    parents = Counter(arg for node in order for arg in node.args)
    outlines: dict[Node, _Outline] = {}
    tied: set[Node] = set()
    for node in order:
        below = [outlines[arg] for arg in node.args]
        shapes = [outline.shape for outline in below]
        # Hashes of whole numbers, unlike those of text, are the same in every process.
        label = int.from_bytes(node.op.encode()), node.value if node.op == "parameter" else 0
        outlines[node] = outline = _Outline(
            hash((label, *(sorted(shapes) if node.op in ("Add", "Mul") else shapes))),
            node.value
            if node.op == "coordinate"
            else min((o.first_axis for o in below), default=1 << 30),
            1 + max((o.depth for o in below), default=0),
            min(len(below) + sum(o.size for o in below), 1 << 20),
        )
        hub = node.moving and outline.size > _REPEATABLE and parents[node] > 8
        if hub or outline.depth > 100 or not tied.isdisjoint(node.args):
            tied.add(node)
    return outlines, tied


# Steps (operation, value, positions of the arguments) that build a term from its own leaves.
_Recipe = tuple[tuple[str, Any, tuple[int, ...]], ...]


def _recipe(term: Node, outlines: dict[Node, _Outline]) -> tuple[_Recipe, list[Node]]:
    """How to build `term`, with its numbers and coordinates left as blanks, and what fills them."""
    steps: list[tuple[str, Any, tuple[int, ...]]] = []
    blanks: list[Node] = []
    position: dict[Node, int] = {}

    def place(node: Node, literal: bool = False) -> int:
        if node in position:
            return position[node]
        if node.op == "coordinate" or (is_constant(node) and not literal and node.value.is_finite):
            steps.append(("blank", node.op, ()))
            blanks.append(node)
        else:
            args = node.args
            if node.op in ("Add", "Mul"):
                args = tuple(
                    sorted(args, key=lambda a: (outlines[a].shape, outlines[a].first_axis))
                )
            # An exponent belongs to the shape: whole powers become products.
            places = tuple(place(a, node.op == "Pow" and k == 1) for k, a in enumerate(args))
            steps.append((node.op, node.value, places))
        # Numbers that are equal in this term may differ in the next.
        if not is_constant(node):
            position[node] = len(steps) - 1
        return len(steps) - 1

    place(term)
    return tuple(steps), blanks


def _group_by_shape(terms: list[Node], scope: Scope) -> tuple[list[LikeTerms], list[Node]]:
    """The groups of like terms, and the terms that are left."""
    outlines, tied = _outlines(terms)
    counts = Counter(outlines[term].shape for term in terms)
    rest: list[Node] = []
    families: dict[_Recipe, list[tuple[Node, list[Node]]]] = {}
    for term in sorted(terms, key=lambda term: term.digest):
        if term in tied or not term.moving or counts[outlines[term].shape] < _FEWEST_ROWS:
            rest.append(term)
        else:
            recipe, blanks = _recipe(term, outlines)
            families.setdefault(recipe, []).append((term, blanks))
    groups = []
    for recipe, members in families.items():
        if len(members) < _FEWEST_ROWS:
            rest += [term for term, _ in members]
        else:
            groups.append(_follow(recipe, [blanks for _, blanks in members], scope))
    return groups, rest


def _follow(recipe: _Recipe, rows: list[list[Node]], scope: Scope) -> LikeTerms:
    rows = sorted(rows, key=lambda row: [leaf.value for leaf in row if leaf.moving])
    fillings = zip(*rows, strict=True)
    columns: Columns = {}
    built: list[Node] = []
    for op, value, places in recipe:
        if op != "blank":
            built.append(Node(op, *(built[k] for k in places), value=value))
        elif len(set(leaves := next(fillings))) == 1:
            built.append(leaves[0])
        elif value == "coordinate":
            axes = np.array([leaf.value for leaf in leaves], dtype=np.int64)
            built.append(column_leaf("coordinate", axes, columns, scope))
        else:
            numbers = np.array([float(leaf.value) for leaf in leaves])
            built.append(column_leaf("datum", numbers, columns, scope))
    return LikeTerms(built[-1], columns, len(rows))


def _leaves(root: Node, op: str) -> list[Node]:
    return [node for node in in_order([root]) if node.op == op]


def _merged(groups: list[LikeTerms]) -> list[LikeTerms]:
    """Groups over the same coordinates, row for row, share one loop."""
    loops: dict[Any, list[LikeTerms]] = {}
    for group in groups:
        key = group.rows, frozenset(_leaves(group.template, "coordinate"))
        loops.setdefault(key, []).append(group)
    return [
        LikeTerms(
            Node("Add", *sorted((group.template for group in same), key=lambda n: n.digest)),
            {leaf: values for group in same for leaf, values in group.columns.items()},
            same[0].rows,
        )
        for same in loops.values()
    ]


def _axes(group: LikeTerms, slots: list[Node]) -> NDArray[np.int64]:
    axes = np.empty((group.rows, len(slots)), dtype=np.int64)
    for k, slot in enumerate(slots):
        axes[:, k] = group.columns.get(slot, slot.value)
    return axes


def _slots(group: LikeTerms) -> list[Node]:
    slots = _leaves(group.template, "coordinate")
    return sorted(slots, key=lambda s: group.columns[s][0] if s in group.columns else s.value)


def _patterns(group: LikeTerms) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The ways in which coordinates coincide within a row, as in x[i]·x[j] for i = j.

    A pattern gives, for each slot, the first slot with the same coordinate. Each row has one.
    """
    slots = _slots(group)
    axes = _axes(group, slots)
    first = np.tile(np.arange(len(slots)), (group.rows, 1))
    for k in reversed(range(len(slots))):
        later = slice(k + 1, None)
        if any(slot in group.columns for slot in slots[k:]):
            first[:, later][axes[:, later] == axes[:, [k]]] = k
    if (first == first[0]).all():
        return first[:1], np.zeros(group.rows, dtype=np.int64)
    patterns, row_pattern = np.unique(first, axis=0, return_inverse=True)
    return patterns, row_pattern.ravel()


def _renamed(root: Node, names: dict[Node, Node]) -> Node:
    def rebuild(node: Node, args: list[Node]) -> Node:
        return (
            names.get(node, node) if node.op in LEAVES else Node(node.op, *args, value=node.value)
        )

    return fold([root], rebuild)[0]


def _tabulate(group: LikeTerms) -> Iterator[Loop]:
    slots, data = _slots(group), _leaves(group.template, "datum")
    axes = _axes(group, slots)
    numbers = np.array([group.columns[leaf] for leaf in data]).reshape(-1, group.rows).T
    patterns, row_pattern = _patterns(group)
    for number, pattern in enumerate(patterns):
        kept, local = np.unique(pattern, return_inverse=True)
        names = {s: Node("coordinate", value=int(k)) for s, k in zip(slots, local, strict=True)}
        names |= {leaf: Node("datum", value=k) for k, leaf in enumerate(data)}
        rows = row_pattern == number
        (body,) = simplified([_renamed(group.template, names)])
        yield Loop(
            body, np.ascontiguousarray(axes[rows][:, kept]), np.ascontiguousarray(numbers[rows])
        )
