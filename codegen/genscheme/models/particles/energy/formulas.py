"""Gathers the terms that share a formula, and turns that formula into a graph."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from genscheme.expr.arithmetic import constant
from genscheme.expr.graph import Node, fold
from genscheme.expr.lowering import lower
from genscheme.expr.symbolic.convert import simplified
from genscheme.expr.symbolic.transcribe import Scope, Transcriber
from genscheme.models.particles.system import Values, substituted

Formulas = tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Family:
    """Terms with the same formulas, which differ only in the numbers of their row of `data`."""

    formulas: Formulas
    members: list[int]
    data: NDArray[np.float64]
    leaves: Mapping[str, Node]
    parameter_count: int

    def graph(self, expr: Any, role: str, variables: Mapping[str, Node]) -> Node:
        scope = Scope({**self.leaves, **variables})
        return simplified([Transcriber(role, scope)(expr)])[0]

    def lowered(self, roots: Iterable[Node]) -> list[Node]:
        """Until here the data stood in as parameters, so that they are factored out alike."""

        def restore(node: Node, args: list[Node]) -> Node:
            if node.op == "parameter" and node.value >= self.parameter_count:
                return Node("datum", value=node.value - self.parameter_count)
            return Node(node.op, *args, value=node.value)

        return fold(lower(roots), restore)


def families(terms: Sequence[tuple[Formulas, Values]], parameters: Iterable[str]) -> list[Family]:
    """A zero or a parameter goes into the formula: a solvent without charge needs no exp."""
    gathered: dict[Formulas, list[int]] = {}
    special: dict[Any, Formulas] = {}
    for number, (formulas, values) in enumerate(terms):
        key = formulas, *((n, v) for n, v in values.items() if not isinstance(v, float) or not v)
        if key not in special:
            special[key] = tuple(substituted(expr, dict(key[1:])) for expr in formulas)
        gathered.setdefault(special[key], []).append(number)

    shared = {name: Node("parameter", value=k) for k, name in enumerate(parameters)}
    found = []
    for formulas, members in gathered.items():
        leaves = dict(shared)
        columns: list[list[float]] = []
        used = {symbol.name for expr in formulas for symbol in expr.free_symbols}
        for name in sorted(used & set(terms[members[0]][1]) - set(shared)):
            column = [terms[member][1][name] for member in members]
            if len(set(column)) == 1:
                leaves[name] = constant(column[0])
            else:
                leaves[name] = Node("parameter", value=len(shared) + len(columns))
                columns.append(column)
        data = np.array(columns, dtype=float).reshape(len(columns), len(members)).T
        found.append(Family(formulas, members, data, leaves, len(shared)))
    return found


def replaced(roots: Iterable[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    return fold(
        roots, lambda node, args: replacements.get(node) or Node(node.op, *args, value=node.value)
    )
