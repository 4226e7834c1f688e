"""Copy a SymPy expression into a graph as it is written, resolving symbols, sums and arrays.

The operations of such a *written* graph are the names of SymPy's classes. Nothing is simplified,
so like terms keep like shapes whatever their numbers are.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.matexpr import MatrixElement

from genscheme.core.errors import InputError
from genscheme.expr import limits
from genscheme.expr.arithmetic import FALSE, NAN, ONE, TRUE, ZERO, constant, is_constant
from genscheme.expr.graph import Node, in_order
from genscheme.expr.lowering import lower

from .functions import FUNCTIONS
from .matrices import entries_of, spelt_out
from .special_functions import SPECIAL_FUNCTIONS
from .tabulated import Tabulated

ENTRIES = (sympy.Indexed, MatrixElement)
NAMED = (sympy.Symbol, sympy.Idx, sympy.IndexedBase, sympy.MatrixSymbol)
SERIES = (sympy.Sum, sympy.Product)
_EXTREME = sympy.Integer(10) ** 50


def name_of(symbol: Any) -> str:
    """Symbols are told apart by name, whatever their assumptions."""
    if isinstance(symbol, sympy.Dummy):
        return f"{symbol.name}_{symbol.dummy_index}"
    if isinstance(symbol, ENTRIES):
        return entry_name(name_of(symbol.args[0]), symbol.args[1:])
    if isinstance(symbol, sympy.Idx):
        return name_of(symbol.label)
    return str(symbol if isinstance(symbol, str) else symbol.name)


def entry_name(array: str, indices: Iterable[Any]) -> str:
    return f"{array}[{', '.join(map(str, indices))}]"


def is_supported(expr: Any) -> bool:
    # A class of the user's own may share its name with one of SymPy's.
    kind = type(expr)
    return kind.__name__ in FUNCTIONS and str(kind.__module__).startswith("sympy.")


def operands(expr: Any) -> Any:
    # A KroneckerDelta may carry the range of its indices too.
    return expr.args[:2] if isinstance(expr, sympy.KroneckerDelta) else expr.args


@dataclass
class Scope:
    """What the names in a model's expressions stand for, and what reading them has found."""

    leaves: Mapping[str, Node]
    arrays: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    symbols: set[Any] = field(default_factory=set)
    operations: int = 0
    columns: dict[tuple[str, bytes], Node] = field(default_factory=dict)  # leaves, by their values
    _entries: dict[Any, NDArray[np.object_]] = field(default_factory=dict)
    _mentions: dict[Any, frozenset[str]] = field(default_factory=dict)

    def table(self, base: Any) -> NDArray[Any] | None:
        """The values behind an array, or None if its entries are symbols of their own."""
        if isinstance(base, NAMED):
            return self.arrays.get(name_of(base))
        if base not in self._entries:
            self._entries[base] = entries_of(base)
        return self._entries[base]

    def mentions(self, expr: Any) -> frozenset[str]:
        """The names of the free symbols in `expr`. SymPy's own search revisits shared parts."""
        if expr not in self._mentions:
            if isinstance(expr, sympy.Symbol | sympy.Idx):
                names = {name_of(expr)}
            else:
                parts = expr.args[1:] if isinstance(expr, ENTRIES) else expr.args
                names = set().union(*map(self.mentions, parts))
            if isinstance(expr, SERIES):
                names -= {name_of(limit[0]) for limit in expr.limits}
                names.update(*(self.mentions(end) for end in expr.limits[-1][1:]))
            self._mentions[expr] = frozenset(names)
        return self._mentions[expr]


class Transcriber:
    """Turns the expressions of one role ("V", "M", …) into written graphs.

    Inside a Sum, a child holds the values of the indices and leaves the rest to its parent.
    """

    def __init__(
        self,
        role: str,
        scope: Scope,
        indices: Mapping[str, Node] | None = None,
        parent: Transcriber | None = None,
    ) -> None:
        self.role, self.scope, self._indices, self._parent = role, scope, indices or {}, parent
        self._done: dict[Any, Node] = {}

    def __call__(self, expr: Any) -> Node:
        node = self._done.get(expr)
        if node is None:
            if self._parent and self.scope.mentions(expr).isdisjoint(self._indices):
                return self._parent(expr)
            node = self._done[expr] = self._transcribe(expr)
            self._count(1)
        return node

    def bound(self, indices: Mapping[str, Node]) -> Transcriber:
        return Transcriber(self.role, self.scope, indices, self)

    def _count(self, operations: int, reserve: int = 0) -> None:
        self.scope.operations += operations
        limits.require(
            self.scope.operations + reserve,
            limits.WRITTEN_OPERATIONS,
            "operations when written out",
            "Write like terms as one Sum over arrays, added at the top level of V.",
        )

    def _transcribe(self, expr: Any) -> Node:
        if expr.is_Number or expr.is_NumberSymbol:
            return self._number(expr)
        if expr is sympy.true or expr is sympy.false:
            return TRUE if expr else FALSE
        if isinstance(expr, sympy.Symbol | sympy.Idx):
            self.scope.symbols.add(expr)
            return self._indices.get(name_of(expr)) or self._leaf(name_of(expr))
        if isinstance(expr, ENTRIES):
            self.scope.symbols.add(expr.args[0])
            return self.entry(expr.args[0], list(map(self, expr.args[1:])))
        if isinstance(expr, sympy.Piecewise):
            return self._piecewise(expr)
        if isinstance(expr, Tabulated):
            return Node("table", *map(self, expr.args[1:]), value=expr.args[0].lookup)
        if isinstance(expr, SERIES):
            return self._series(expr, len(expr.limits))
        if isinstance(expr, sympy.Mul) and (merged := self._scaled_exponential(expr)):
            return merged
        if not is_supported(expr):
            return self._unusual(expr)
        kind, args = type(expr).__name__, list(map(self, operands(expr)))
        # A costly function of data alone, such as loggamma(y[i] + 1), becomes data.
        known = kind in SPECIAL_FUNCTIONS and not any(
            arg.moving or any(node.op == "parameter" for node in in_order([arg])) for arg in args
        )
        return (known and self.special(expr.func, args)) or self.apply(kind, args)

    def apply(self, kind: str, args: list[Node]) -> Node:
        if all(is_constant(arg) or arg in (TRUE, FALSE) for arg in args):
            return lower([FUNCTIONS[kind](*args)])[0]
        if kind in ("Add", "Mul"):
            # SymPy's order depends on the names of the symbols.
            args = sorted(args, key=lambda arg: arg.digest)
        return Node(kind, *args) if len(args) > 1 or kind not in ("Add", "Mul") else args[0]

    def _number(self, number: Any) -> Node:
        if number is sympy.nan:
            raise InputError(f"{self.role} contains NaN; look for 0/0 or for missing data")
        if number.is_finite and np.isinf(float(number)):
            raise InputError(
                f"{self.role} contains the number {number.evalf(3)}, which is beyond the range "
                "of float64; change the units, or work with logarithms such as loggamma"
            )
        return constant(number)

    def _scaled_exponential(self, expr: Any) -> Node | None:
        """SymPy turns exp(x − 800.0) into 4e-348·exp(x), which float64 cannot hold. Undo that."""
        number, *rest = expr.args
        exponentials = [factor for factor in rest if isinstance(factor, sympy.exp)]
        if not (number.is_Float and exponentials) or 1 / _EXTREME < abs(number) < _EXTREME:
            return None
        rest.remove(exponentials[0])
        shift = constant(sympy.log(sympy.Float(abs(number), 80)))
        merged = self.apply("exp", [self.apply("Add", [self(exponentials[0].exp), shift])])
        return self.apply("Mul", [constant(sympy.sign(number)), merged, *map(self, rest)])

    def _leaf(self, name: str) -> Node:
        if name in self.scope.leaves:
            return self.scope.leaves[name]
        if name in self.scope.arrays:
            raise InputError(f"{self.role} uses the array {name} without an index")
        raise InputError(
            f"{self.role} uses {name}, which is neither a coordinate nor in parameters; "
            "add it to q, or give it a value in parameters"
        )

    def whole(self, node: Node, what: str) -> int:
        if not (is_constant(node) and node.value.is_Integer):
            raise InputError(
                f"{what} in {self.role} must be a whole number, fixed when the model is written; "
                "it cannot depend on a coordinate or a parameter"
            )
        return int(node.value)

    def entry(self, base: Any, indices: list[Node]) -> Node:
        return self.entry_at(base, tuple(self.whole(index, "an index") for index in indices))

    def entry_at(self, base: Any, at: tuple[int, ...]) -> Node:
        table = self.scope.table(base)
        if table is None:
            return self._leaf(entry_name(name_of(base), at))
        if len(at) != table.ndim or not all(
            0 <= i < n for i, n in zip(at, table.shape, strict=True)
        ):
            name = name_of(base) if isinstance(base, NAMED) else "array"
            raise InputError(
                f"{self.role} reads {entry_name(name, at)}, but the array has shape {table.shape}; "
                "indices start at 0, and a Sum includes its upper limit"
            )
        return self(table[at]) if table.dtype == object else constant(float(table[at]))

    def _piecewise(self, expr: Any) -> Node:
        pieces, node = [], NAN
        for value, test in expr.args:
            holds = self(test)
            if test.is_Symbol:
                raise InputError(
                    f"{self.role} uses {test} as a condition; write a comparison, as in {test} > 0"
                )
            if holds is FALSE:
                continue
            branch = NAN if value is sympy.nan else self(value)
            if holds is TRUE:
                node = branch
                break
            pieces.append((holds, branch))
        for holds, branch in reversed(pieces):
            node = Node("Piecewise", holds, branch, node)
        return node

    def range_of(self, limit: Any) -> range:
        first, last = (self.whole(self(end), "a limit of a Sum or Product") for end in limit[1:])
        if last < first - 1:
            raise InputError(
                f"a Sum or Product in {self.role} runs backwards, from {first} to {last}, which "
                "SymPy does not count as empty; correct its limits"
            )
        limits.require(last + 1 - first, limits.TERMS, "terms in one sum", "Use fewer terms.")
        return range(first, last + 1)

    def _series(self, expr: Any, depth: int) -> Node:
        """A Sum or Product over its `depth` innermost indices, written out."""
        if not depth:
            return self(expr.function)
        limit = expr.limits[depth - 1]
        name, values = name_of(limit[0]), self.range_of(limit)
        terms: list[Node] = []
        for value in values:
            before = self.scope.operations
            terms.append(self.bound({name: constant(value)})._series(expr, depth - 1))
            if len(terms) == 2:
                self._count(0, reserve=(self.scope.operations - before) * (len(values) - 2))
        if isinstance(expr, sympy.Sum):
            return self.apply("Add", terms or [ZERO])
        return self.apply("Mul", terms or [ONE])

    def _unusual(self, expr: Any) -> Node:
        kind = type(expr).__name__
        if isinstance(expr, AppliedUndef):
            raise InputError(
                f"{self.role} calls {kind}, which has no definition; write out its formula"
            )
        if expr is sympy.I:
            raise InputError(
                f"{self.role} is not real: it contains the imaginary unit I. Write it with real "
                "functions, or use Symbol('I') for a quantity of that name"
            )
        if expr is sympy.zoo:
            raise InputError(f"{self.role} contains a division by zero or log(0); remove it")
        if isinstance(expr, NAMED):
            raise InputError(f"{self.role} uses the array {name_of(expr)} without an index")
        if (plain := spelt_out(expr)) != expr:
            return self(plain)
        if isinstance(expr, sympy.Function) and all(isinstance(a, sympy.Expr) for a in expr.args):
            value = self.special(expr.func, list(map(self, expr.args)))
            if value is not None:
                return value
        raise InputError(
            f"{self.role} uses {kind}, which gen-scheme cannot compile; write it with elementary "
            "functions, erf, gamma, Bessel functions, LambertW or Piecewise, or as a table"
        )

    def special(self, function: Any, args: list[Node]) -> Node | None:
        """Any function of plain numbers, such as factorial(i) in a Sum, is a number."""
        if all(map(is_constant, args)):
            value = function(*(arg.value for arg in args))
            value = value if value.is_Rational else value.evalf(80)
            if value.is_Number:
                return self._number(value)
        return None
