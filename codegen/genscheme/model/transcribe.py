"""Copy a SymPy expression into a graph as it is written, resolving symbols, sums and arrays.

The operations of such a *written* graph are the names of SymPy's classes. Nothing is simplified,
so like terms keep like shapes whatever their numbers are.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.matexpr import MatrixElement

from ..errors import InputError
from .arithmetic import FALSE, NAN, TRUE, constant
from .functions import FUNCTIONS
from .graph import Node


def name_of(symbol: Any) -> str:
    """Symbols are told apart by name, whatever their assumptions."""
    if isinstance(symbol, sympy.Dummy):
        return f"{symbol.name}_{symbol.dummy_index}"
    if isinstance(symbol, sympy.Indexed | MatrixElement):
        return entry_name(name_of(symbol.args[0]), symbol.args[1:])
    return str(symbol if isinstance(symbol, str) else symbol.name)


def entry_name(array: str, indices: Any) -> str:
    return f"{array}[{', '.join(map(str, indices))}]"


class Transcriber:
    """Turns the expressions of one role ("V", "M", …) into written graphs."""

    def __init__(
        self, role: str, leaves: Mapping[str, Node], arrays: Mapping[str, NDArray[np.float64]]
    ) -> None:
        self._role, self._leaves, self._arrays = role, leaves, arrays
        self._done: dict[Any, Node] = {}

    def __call__(self, expr: Any) -> Node:
        if expr not in self._done:
            self._done[expr] = self._transcribe(expr)
        return self._done[expr]

    def _transcribe(self, expr: Any) -> Node:
        kind = type(expr).__name__
        if expr.is_Number or expr.is_NumberSymbol:
            return constant(expr)
        if expr is sympy.true or expr is sympy.false:
            return TRUE if expr else FALSE
        if isinstance(expr, sympy.Symbol | sympy.Indexed | MatrixElement):
            if name_of(expr) not in self._leaves:
                raise InputError(f"{name_of(expr)} is neither a coordinate nor in parameters")
            return self._leaves[name_of(expr)]
        if isinstance(expr, sympy.Piecewise):
            node = NAN
            for value, test in reversed(expr.args):
                node = Node("Piecewise", self(test), self(value), node)
            return node
        if kind in ("Sum", "Product"):
            return self(expr.doit())
        if kind not in FUNCTIONS or isinstance(expr, AppliedUndef):
            raise InputError(f"{self._role} uses {kind}, which is not supported")
        return Node(kind, *map(self, expr.args))
