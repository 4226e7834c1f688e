"""Prints tensor terms as loops over the dimension, which skip the zeros outside a band."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import reduce

import sympy

from genscheme.expr.graph import Node
from genscheme.expr.symbolic.convert import to_graph
from genscheme.schemes.language.terms import BETA, IDENTITY, H, Term

from .names import Names
from .printing.code import Code
from .printing.layout import IndexSpace, Layout
from .printing.scalar import Printer, reference

_LETTERS = "ijklmnop"
_SETTINGS = {H: Node("parameter", value="h"), BETA: Node("parameter", value="beta")}
_ONE, _ZERO = (Node("constant", value=sympy.Integer(n)) for n in (1, 0))
_RECOMPUTED = 3  # operations that are cheaper to repeat than to store and load


class Layouts:
    """The layout of every term, from those of the fields."""

    def __init__(self, n: int, of_field: Callable[[str], Layout]) -> None:
        self.n, self._of_field = n, of_field
        self._known: dict[Term, Layout] = {}

    def __call__(self, term: Term) -> Layout:
        if term not in self._known:
            self._known[term] = self._find(term)
        return self._known[term]

    def space(self, term: Term) -> tuple[IndexSpace, list[str], str]:
        """A contraction's index space, with the letters of its operands and of its result."""
        inputs, output = term.data.split("->")
        operands = inputs.split(",")
        layouts = [(letters, self(arg)) for letters, arg in zip(operands, term.args, strict=True)]
        return IndexSpace(self.n, output + "".join(operands), layouts), operands, output

    def _find(self, term: Term) -> Layout:
        if term.op in ("field", "constant_field"):
            return self._of_field(term.data)
        if term.rank != 2 or not term.args:
            return Layout(term.rank, self.n)
        if term.op == "contract":
            space, _, output = self.space(term)
            return space.layout(output)
        bands = [self(arg) for arg in term.args]
        lower, upper = max(b.lower for b in bands), max(b.upper for b in bands)
        if term.op == "cholesky":
            upper = 0
        elif term.op == "expm" and (lower or upper):
            lower = upper = self.n - 1
        elif term.op == "solve" and not bands[0].diagonal:
            lower = self.n - 1 if bands[0].lower else lower
            upper = self.n - 1 if bands[0].upper else upper
        return Layout(2, self.n, lower, upper)


class TensorWriter:
    """Writes terms into one function. Subclasses say where values live and come from."""

    def __init__(
        self, layouts: Layouts, printer: Printer, names: Names, uses: Counter[Term]
    ) -> None:
        self.code = Code()
        self.layouts, self.printer, self.names, self._uses = layouts, printer, names, uses
        self._entry_names: dict[Node, str] = {}
        self.stored: dict[Term, str] = {}

    def allocate(self, term: Term | None, name: str, size: int) -> str:
        """The name of a new array."""
        raise NotImplementedError

    def is_provided(self, term: Term) -> bool:
        """Whether the term comes from `provide`, and not from its own formula."""
        raise NotImplementedError

    def provide(self, term: Term) -> str:
        raise NotImplementedError

    def fall_back(self, mask: str) -> None:
        """Note the lanes in which a guarded Cholesky factor became Id."""
        raise NotImplementedError

    def store(self, term: Term) -> str:
        """Compute a term into an array, once, and return the array."""
        if term not in self.stored:
            if self.is_provided(term):
                self.stored[term] = self.provide(term)
            else:
                target = self.allocate(term, self.names(term), self.layouts(term).size)
                self._compute(term, target)
                self.stored[term] = target
        return self.stored[term]

    def copy(self, target: str, term: Term, plus: str = "", layout: Layout | None = None) -> None:
        """target = term, or plus + term, over the term's own entries."""
        self.ready(term)
        own, letters = self.layouts(term), _LETTERS[: term.rank]
        space = IndexSpace(own.n, letters, [(letters, own)])
        with self.code.loops(space.loops(letters)):
            self._set(target, layout or own, space.names(letters), term, plus)

    def _set(self, target: str, layout: Layout, at: list[str], term: Term, plus: str) -> None:
        value, offset = self.entry(term, at), layout.offset(at)
        if plus:
            value = Node("add", reference(f"{plus}[{offset}]"), value)
        self.printer.assign(self.code, [(f"{target}[{offset}]", value)], None, self._entry_names)

    def ready(self, term: Term, read_once: bool = True) -> None:
        """Store what `entry` will need: the term itself, or the parts of its formula."""
        cost = self._cost(term)
        if cost is None or (cost and not read_once) or cost * (self._uses[term] - 1) > _RECOMPUTED:
            self.store(term)
        else:
            self._ready_operands(term, read_once)

    def _ready_operands(self, term: Term, read_once: bool = True) -> None:
        if term.op != "contract":
            for arg in term.args:
                self.ready(arg, read_once)
            return
        space, operands, _ = self.layouts.space(term)
        for letters, arg in zip(operands, term.args, strict=True):
            loops = set(space.names(space.letters)) - {"0"}
            self.ready(arg, read_once and loops <= set(space.names(letters)))

    def _cost(self, term: Term) -> int | None:
        """Operations in one entry of a term, or None if its entries cannot be formed alone."""
        if term in self.stored or self.is_provided(term) or not self._is_entrywise(term):
            return None
        own = 1 if len(term.args) == 2 or term.op == "sum" else 0
        if term.op in ("solve", "reciprocal", "expm"):
            own = _RECOMPUTED + 1
        return own + sum(self._cost(arg) or 0 for arg in term.args)

    def _is_entrywise(self, term: Term) -> bool:
        if term.op == "contract":
            space, operands, output = self.layouts.space(term)
            summed = "".join(letter for letter in "".join(operands) if letter not in output)
            return not space.loops(summed) and not (term.rank > 2 and space.restricts(output))
        if term.op == "sum":
            layout = self.layouts(term)
            return all(arg is IDENTITY or self.layouts(arg) == layout for arg in term.args)
        if term.op in ("solve", "expm"):
            return self.layouts(term.args[0]).diagonal
        return term.op in ("zero", "one", "identity", "reciprocal")

    def entry(self, term: Term, at: Sequence[str]) -> Node:
        if term in self.stored:
            return reference(f"{self.stored[term]}[{self.layouts(term).offset(at)}]")
        node = self._formula(term, at)
        if term in self.names.given:
            self._entry_names.setdefault(node, self.names(term))
        return node

    def _formula(self, term: Term, at: Sequence[str]) -> Node:
        if term.op == "identity":
            return _ONE if at[0] == at[1] else reference(f"<double>({at[0]} == {at[1]})")
        if term.op == "sum":
            parts = zip(term.data, (self.entry(arg, at) for arg in term.args), strict=True)
            # A plain part goes first, so that the other one fuses into the addition.
            return reduce(_add_scaled, sorted(parts, key=lambda part: part[0] != 1), _ZERO)
        if term.op == "contract":
            space, _, output = self.layouts.space(term)
            return self._product(term, dict(zip(space.names(output), at, strict=True)))
        if term.op == "solve":
            pivot = self.entry(term.args[0], [at[0], at[0]])
            return Node("div", self.entry(term.args[1], at), pivot)
        if term.op == "expm":
            return Node("exp", self.entry(term.args[0], at))
        if term.op == "reciprocal":
            return Node("div", _ONE, self.entry(term.args[0], at))
        return {"zero": _ZERO, "one": _ONE}[term.op]

    def _product(self, term: Term, renamed: dict[str, str]) -> Node:
        space, operands, _ = self.layouts.space(term)
        factors = [
            self.entry(arg, [renamed.get(name, name) for name in space.names(letters)])
            for letters, arg in zip(operands, term.args, strict=True)
        ]
        return reduce(_times, factors)

    def _compute(self, term: Term, target: str) -> None:
        layout, letters = self.layouts(term), _LETTERS[: term.rank]
        if self._is_entrywise(term):
            self._ready_operands(term)
            space = IndexSpace(layout.n, letters, [(letters, layout)])
            with self.code.loops(space.loops(letters)):
                self._set(target, layout, space.names(letters), term, "")
        elif term.op == "sum":
            self.code.add(f"fill({target}, {layout.size}, 0.0)")
            for coefficient, arg in zip(term.data, term.args, strict=True):
                self.copy(target, Term("sum", 2, arg, data=(coefficient,)), target, layout)
        elif term.op == "contract":
            self._contract(term, target)
        elif term.op == "solve":
            self._solve(term, target)
        else:
            self._call_library(term, target)

    def _contract(self, term: Term, target: str) -> None:
        self._ready_operands(term)
        space, _, output = self.layouts.space(term)
        layout = self.layouts(term)
        if term.rank > 2 and space.restricts(output):
            self.code.add(f"fill({target}, {layout.size}, 0.0)")
        total = self.code.variable("Real", "total")
        summed = "".join(letter for letter in space.letters if letter not in output)
        with self.code.loops(space.loops(output)):
            self.code.add(f"{total} = 0.0")
            with self.code.loops(space.loops(summed)):
                value = _accumulated(reference(total), self._product(term, {}))
                self.printer.assign(self.code, [(total, value)], None, self._entry_names)
            self.code.add(f"{target}[{layout.offset(space.names(output))}] = {total}")

    def _band(self, array: str, layout: Layout) -> str:
        return f"Band({array}, {'D' if layout.rank else 1}, {layout.lower}, {layout.upper})"

    def _factored(self, matrix: Term) -> str:
        """A triangular matrix as it is, and any other as its packed LU factors."""
        layout = self.layouts(matrix)
        if layout.lower and layout.upper:
            matrix = Term("lu", 2, matrix)
        return self._band(self.store(matrix), layout)

    def _solve(self, term: Term, target: str) -> None:
        matrix, right = term.args
        factors, layout = self._factored(matrix), self.layouts(term)
        if term.rank == 1:
            self.copy(target, right)
            self.code.add(f"solve({factors}, {target}, 1)")
            return
        # The result is at least triangular, so it is stored as a square.
        self.code.add(f"fill({target}, {layout.size}, 0.0)")
        self.copy(target, right, layout=layout)
        with self.code.loops([("j", "range(D)")]):
            self.code.add(f"solve({factors}, {target} + j, D)")

    def _call_library(self, term: Term, target: str) -> None:
        if term.op == "rank_one_factor":
            arguments = ", ".join(map(self.store, term.args))
            self.code.add(f"rank_one_factor(D, {target}, {arguments}, {term.data})")
            return
        (matrix,) = term.args
        if term.op == "log_det":
            factors = self._factored(matrix)
            self.code.add(f"{target}[0] = log_det({factors})")
            if term.data:
                self.code.add(f"trouble.failed = trouble.failed | det_not_positive({factors})")
            return
        source = self._band(self.store(matrix), self.layouts(matrix))
        bands = f"{self._band(target, self.layouts(term))}, {source}"
        if term.op == "expm":
            self.code.add(f"expm({bands}, {self.allocate(None, 'product', self.layouts.n**2)})")
        elif term.op == "cholesky" and term.data:
            self.fall_back(f"cholesky_or_identity({bands})")
        else:
            self.code.add(f"{term.op}({bands})")


def _times(first: Node, second: Node) -> Node:
    if first is _ONE or second is _ONE:
        return second if first is _ONE else first
    return Node("mul", first, second)


def _accumulated(total: Node, product: Node) -> Node:
    """A factor's sign goes into the fused instruction, where it is free."""
    if product.op == "mul" and product.args[0].op == "neg":
        return Node("sub", total, Node("mul", *product.args[0].args, product.args[1]))
    return Node("add", total, product)


def _add_scaled(total: Node, part: tuple[sympy.Expr, Node]) -> Node:
    coefficient, value = part
    if value.op == "neg":
        coefficient, value = -coefficient, value.args[0]
    if coefficient == -1 and total.op == "neg":
        return Node("neg", Node("add", total.args[0], value))
    if coefficient == -1:
        return Node("neg", value) if total is _ZERO else Node("sub", total, value)
    if coefficient != 1:
        value = _times(to_graph(coefficient, _SETTINGS), value)
    return value if total is _ZERO else Node("add", total, value)
