"""From SymPy expressions to graphs."""

from collections.abc import Iterable, Mapping
from typing import Any

import sympy

from genscheme.expr.graph import Node, fold
from genscheme.expr.lowering import lower

from .functions import FUNCTIONS
from .transcribe import Scope, Transcriber, name_of


def simplified(written: Iterable[Node]) -> list[Node]:
    """Written graphs in the form that `differentiate` and `lower` take."""

    def rebuild(node: Node, args: list[Node]) -> Node:
        if node.op == "table":
            return Node("table", *args, value=node.value)
        return FUNCTIONS[node.op](*args) if node.op in FUNCTIONS else node

    return fold(written, rebuild)


def to_graph(expr: Any, leaves: Mapping[Any, Node]) -> Node:
    """`expr` as a graph of primitives, with each symbol replaced by its node in `leaves`."""
    # The nodes given may be any graphs; stand-ins keep them out of the simplification.
    given = list(leaves.values())
    stand_ins = {
        name_of(symbol): Node("parameter" if node.fixed else "coordinate", value=k)
        for k, (symbol, node) in enumerate(leaves.items())
    }
    written = Transcriber("a formula", Scope(stand_ins))(sympy.sympify(expr))

    def restore(node: Node, args: list[Node]) -> Node:
        if node.op in ("parameter", "coordinate"):
            return given[node.value]  # type: ignore[no-any-return]
        return Node(node.op, *args, value=node.value)

    return fold(lower(simplified([written])), restore)[0]
