"""Prints the loop over the rows of a block.

A long row is a long chain of dependent instructions, which leaves the processor idle. Such a loop
is cut around its slow functions into three short loops over a tile of rows: the processor then
overlaps neighbouring rows, and each loop's totals fit the registers.
"""

from collections.abc import Mapping, Sequence

import sympy

from genscheme.emit.printing.code import Code
from genscheme.emit.printing.scalar import Assignment, LeafText, Printer, reference
from genscheme.expr.graph import CONDITIONS, FUNCTIONS, Node, in_order

TILE = 32
_SLOW = (FUNCTIONS - {"abs", "floor", "min", "max"}) | {"div", "special"}
_MOST_KEPT = 12  # values for each row that pass from one loop to the next
_ZERO, _ONE = (Node("constant", value=sympy.Integer(n)) for n in (0, 1))


def added(total: Node, node: Node) -> Node:
    if node is _ZERO:
        return total
    return Node("sub", total, node.args[0]) if node.op == "neg" else Node("add", total, node)


def write_rows(
    code: Code, printer: Printer, rows: int | str, terms: Sequence[Assignment], leaf: LeafText
) -> None:
    """Add each term to its target, for every `row`. Text in `rows` counts them at run time."""
    # An entry that every row adds to is summed in a local, which can stay in a register.
    totals = {
        target: code.variable("Real", code.fresh("total"))
        for target, _ in terms
        if "row" not in target
    }
    for target, total in totals.items():
        code.add(f"{total} = {target}")
    terms = [(totals.get(target, target), node) for target, node in terms]
    long = isinstance(rows, str) or rows >= TILE
    stages = _stages([node for _, node in terms]) if long else None
    if stages is None:
        with code.loops([("row", f"range({rows})")]):
            printer.assign(code, [(to, added(reference(to), node)) for to, node in terms], leaf)
    else:
        _write_tiles(code, printer, rows, terms, leaf, set(totals.values()))
    for target, total in totals.items():
        code.add(f"{target} = {total}")


def _stages(roots: list[Node]) -> dict[Node, int] | None:
    """0 for what leads to the slow functions, 1 for those and what lies between, 2 for the rest."""
    nodes = in_order(roots)
    varying: set[Node] = set()
    after_slow: set[Node] = set()
    for node in nodes:
        if node.op in ("coordinate", "datum") or varying.intersection(node.args):
            varying.add(node)
            if node.op in _SLOW or after_slow.intersection(node.args):
                after_slow.add(node)
    before_slow = set(in_order(node for node in after_slow if node.op in _SLOW))
    stages = {
        node: int(node in after_slow) if node in before_slow else 2
        for node in nodes
        if node in varying and node.args and not _is_repeated(node)
    }
    return stages if after_slow and len(_kept(roots, stages)) <= _MOST_KEPT else None


def _is_repeated(node: Node) -> bool:
    """Whether a value is formed again in each loop that needs it, which beats storing it."""
    shifts = node.op == "add" and any(arg.op == "constant" for arg in node.args)
    return shifts or node.op in CONDITIONS or node.op in ("neg", "abs")


def _kept(roots: list[Node], stages: Mapping[Node, int]) -> list[Node]:
    """The values that a later loop reads."""

    def sources(nodes: Sequence[Node]) -> list[Node]:
        return [x for node in nodes for x in (sources(node.args) if _is_repeated(node) else [node])]

    reads = [(arg, stage) for node, stage in stages.items() for arg in sources(node.args)]
    reads += [(root, 2) for root in sources(roots)]
    return list(dict.fromkeys(node for node, stage in reads if stages.get(node, 2) < stage))


def _write_tiles(
    code: Code,
    printer: Printer,
    rows: int | str,
    terms: Sequence[Assignment],
    leaf: LeafText,
    totals: set[str],
) -> None:
    logarithms: list[tuple[str, Node, Node]] = []
    rests = []
    for to, node in terms:
        found: list[tuple[Node, Node]] = []
        rests.append((to, _without_logarithms(node, found) if to in totals else node))
        logarithms += [(to, factor, x) for factor, x in found]
    # Σ ln(1 + x) = ln(1 + p), where p ← p·(1 + x) + x: one logarithm for the whole tile.
    products = [code.variable("Real", code.fresh("product")) for _ in logarithms]
    updates = [
        (name, Node("add", Node("mul", reference(name), Node("add", x, _ONE)), x))
        for name, (_, _, x) in zip(products, logarithms, strict=True)
    ]
    updates += [(to, added(reference(to), node)) for to, node in rests if node is not _ZERO]
    roots = [node for _, node in updates]
    stages = _stages(roots) or {}
    arrays = {node: code.fresh("kept") for node in _kept(roots, stages)}
    for array in arrays.values():
        code.declare(f"cdef Real {array}[{TILE}]")
    with code.loops([("tile", f"range(0, {rows}, {TILE})")]):
        for name in products:
            code.add(f"{name} = 0.0")
        ready: dict[Node, Node] = {}
        for stage in range(3):
            kept = [(f"{name}[row - tile]", n) for n, name in arrays.items() if stages[n] == stage]
            if assignments := updates if stage == 2 else kept:
                nodes = _replaced([node for _, node in assignments], ready)
                targets = [target for target, _ in assignments]
                with code.loops([("row", f"range(tile, min(tile + {TILE}, {rows}))")]):
                    printer.assign(code, list(zip(targets, nodes, strict=True)), leaf)
            ready |= {node: reference(target) for target, node in kept}
        for name, (total, factor, _) in zip(products, logarithms, strict=True):
            logarithm = Node("mul", factor, Node("log1p", reference(name)))
            printer.assign(code, [(total, added(reference(total), logarithm))])


def _replaced(roots: list[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    new = dict(replacements)
    for node in in_order(roots):
        if node not in new:
            new[node] = Node(node.op, *(new[arg] for arg in node.args), value=node.value)
    return [new[root] for root in roots]


def _without_logarithms(node: Node, found: list[tuple[Node, Node]], factor: Node = _ONE) -> Node:
    """A sum less its terms factor·log1p(x) with x = exp(−|…|), as softplus has them.

    Each (factor, x) goes into `found`. Such an x is at most 1, so a tile's product cannot overflow.
    """
    if node.op == "log1p" and _is_at_most_one(node.args[0]):
        found.append((factor, node.args[0]))
        return _ZERO
    minus = Node("neg", factor)
    if node.op == "neg":
        inner = _without_logarithms(node.args[0], found, minus)
        return inner if inner is _ZERO else Node("neg", inner)
    if node.op in ("add", "sub"):
        first = _without_logarithms(node.args[0], found, factor)
        second = _without_logarithms(node.args[1], found, factor if node.op == "add" else minus)
        if second is _ZERO:
            return first
        if first is _ZERO:
            return second if node.op == "add" else Node("neg", second)
        return Node(node.op, first, second)
    if node.op == "mul":
        for scale, scaled in (node.args, node.args[::-1]):
            if not any(part.op in ("coordinate", "datum") for part in in_order([scale])):
                inner = _without_logarithms(scaled, found, Node("mul", factor, scale))
                if inner is not scaled:
                    return inner if inner is _ZERO else Node("mul", scale, inner)
    return node


def _is_at_most_one(node: Node) -> bool:
    for op in ("exp", "neg", "abs"):
        if node.op != op:
            return False
        node = node.args[0]
    return True
