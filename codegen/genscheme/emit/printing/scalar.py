"""Prints scalar graphs as Cython: fuses products, pairs sin with cos, hoists what is constant."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from numpy.typing import NDArray

from genscheme.core.errors import InputError
from genscheme.expr.graph import CONDITIONS, Node, in_order
from genscheme.expr.spline import Spline, lookups_in
from genscheme.kernel.buffers import Buffer

from .code import Code
from .identifiers import Namespace, constant_name
from .tables import packed

_INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/", "and": "&", "or": "|"}
_PREFIX = {"neg": "-", "not": "~"}
_RENAMED = {"abs": "fabs", "min": "fmin", "max": "fmax", "pow": "power"}
_PAIRS = {"sincos": ("sin", "cos"), "sincos_turns": ("sin_turns", "cos_turns")}
_LONGEST_INLINE = 48

Assignment = tuple[str, Node]
LeafText = Callable[[Node], str]


def reference(text: str) -> Node:
    """A leaf that stands for a variable of the generated code."""
    return Node("reference", value=text)


def literal(number: object) -> str:
    value = float(number.evalf(40)) if hasattr(number, "evalf") else float(number)  # type: ignore[arg-type]
    if math.isnan(value):
        return "NOT_A_NUMBER"
    if math.isinf(value):
        if getattr(number, "is_finite", False):
            raise InputError(
                "the model holds a constant beyond the range of float64, about 1e308; "
                "rescale V or the coordinates"
            )
        return "INF" if value > 0 else "-INF"
    return repr(value)


class Printer:
    """Prints all of one kernel's scalar code, and collects the constants to compute beforehand."""

    def __init__(
        self, settings: Sequence[str], parameters: Sequence[str], others: Sequence[str]
    ) -> None:
        """All are members of the struct `c`: settings by their names, parameters by number."""
        self.members = Namespace([*others, *settings])
        self.parameters = [self.members.claim(name) for name in parameters]
        self._settings = settings
        self._hoisted: dict[Node, str] = {}
        self._uniform: dict[Node, bool] = {}
        self.operations = 0
        self.buffers: dict[Buffer, tuple[str, str]] = {}  # the C type and the name of each
        self._tables: dict[bytes | str, str] = {}  # the buffers of splines and routines, by key

    def buffer(self, code: Code, stem: str, kind: str, values: NDArray[Any]) -> str:
        """The name of a pointer in `code` to these rows, of C type "double" or "int".

        They reach the kernel at run time, as does their number, which is `c.<name>_rows`.
        """
        new = kind, f"{stem}_{len(self.buffers) + 1}"
        _, name = self.buffers.setdefault(Buffer.of(kind, values), new)
        return _pointer(code, kind, name)

    @property
    def scalars(self) -> list[str]:
        return [*self._settings, *self.parameters, *self._hoisted.values()]

    def constants(self, settings: str) -> Code:
        """The statements that fill `c`, after `settings`. Call this after all other printing."""
        code = Code()
        code.add(settings)
        for k, name in enumerate(self.parameters):
            code.add(f"c.{name} = job.parameters[{k}]")
        for k, (kind, name) in enumerate(self.buffers.values()):
            code.add(f"c.{name} = <const {kind}*>job.buffers[{2 * k}]")
            code.add(f"c.{name}_rows = job.buffers[{2 * k + 1}]")
        targets = [(f"c.{name} = first_lane({{}})", node) for node, name in self._hoisted.items()]
        known = self._parameters_in(in_order(self._hoisted))
        _Statements(code, known, None, {}, lambda source: f"c.{self._tables[_key(source)]}").write(
            targets
        )
        return code

    def _parameter(self, leaf: Node) -> str:
        return leaf.value if isinstance(leaf.value, str) else self.parameters[int(leaf.value)]

    def _parameters_in(self, nodes: list[Node]) -> dict[Node, str]:
        return {node: f"c.{self._parameter(node)}" for node in nodes if node.op == "parameter"}

    def assign(
        self,
        code: Code,
        assignments: Sequence[Assignment],
        leaf: LeafText | None = None,
        names: Mapping[Node, str] | None = None,
    ) -> None:
        """A value in `names` gets a variable of that name, unless it is fused away."""
        nodes = in_order(node for _, node in assignments)
        known = self._parameters_in(nodes)
        for node in nodes:
            leaves_agree = node.op in ("constant", "parameter") or bool(node.args)
            self._uniform[node] = leaves_agree and all(self._uniform[arg] for arg in node.args)
        # Conditions stay in the loop, so that every constant is a double.
        in_loop = {node for node in nodes if not self._uniform[node] or node.op in CONDITIONS}
        wanted = [arg for node in nodes if node in in_loop for arg in node.args]
        for node in [*wanted, *(node for _, node in assignments)]:
            if node not in in_loop and node.args:
                if node not in self._hoisted:
                    self._hoisted[node] = self.members.claim(constant_name(node, self._parameter))
                known[node] = f"c.{self._hoisted[node]}"
        self.operations += sum(bool(node.args) for node in in_loop)
        statements = [(f"{to} = {{}}", node) for to, node in assignments]
        for node in lookups_in(self._hoisted):
            self._table(Code(), node.value.spline)
        for node in (node for node in nodes if node.op == "special" and node not in in_loop):
            if routine := _routine(node):
                self._table(Code(), routine)
        _Statements(code, known, leaf, names or {}, partial(self._table, code)).write(statements)

    def _table(self, code: Code, source: Spline | str) -> str:
        """A pointer to a spline, or to the address of the routine so declared."""
        if (key := _key(source)) not in self._tables:
            if isinstance(source, str):
                name = f"SCIPY_{source.partition('(')[0].upper()}_{len(self.buffers) + 1}"
                self.buffers[Buffer.of_routine(source)] = "double", name
            else:
                name = self.buffer(code, "TABLE", "double", packed(source))
            self._tables[key] = name
        return _pointer(code, "double", self._tables[key])


def _key(source: Spline | str) -> bytes | str:
    return source if isinstance(source, str) else source.digest


def _routine(call: Node) -> str | None:
    """The declaration of the function of SciPy that a special function needs."""
    routine, args = call.value.compiled(call.args)
    kinds = ["complex"] if routine.is_complex else ["double"] * len(args)
    return f"{routine.scipy}({', '.join(kinds)})" if routine.scipy else None


def _pointer(code: Code, kind: str, name: str) -> str:
    # A local, since the compiler must assume that storing a Real changes any member of `c`.
    code.declare(f"cdef const {kind}* {name} = c.{name}")
    return name


class _Statements:
    """One run of straight-line code. A value gets a name if it is shared or its text is long."""

    def __init__(
        self,
        code: Code,
        known: dict[Node, str],
        leaf: LeafText | None,
        names: Mapping[Node, str],
        table: Callable[[Spline | str], str],
    ) -> None:
        self._table = table
        self._pieces: dict[tuple[object, ...], str] = {}
        self._code, self._text, self._leaf, self._names = code, known, leaf, names
        self._uses: Counter[Node] = Counter()
        self._compound: set[Node] = set()  # texts that need brackets inside an operator

    def write(self, statements: Sequence[tuple[str, Node]]) -> None:
        roots = [node for _, node in statements]
        self._uses.update(roots)
        ordered = in_order(roots)
        for node in reversed(ordered):
            if self._uses[node] and node not in self._text:
                self._uses.update(node.args)
        live = [node for node in ordered if self._uses[node] and node not in self._text]
        fused = {product for node in live if (product := self._product_in(node))}
        waiting, finals = list(reversed(statements)), set(roots)
        for value in [None, *live]:
            if value and value not in fused and value not in self._text:
                self._print(value, final=value in finals)
            while waiting and waiting[-1][1] in self._text:
                template, root = waiting.pop()
                self._code.add(template.format(self._text[root]))

    def _product_in(self, node: Node) -> Node | None:
        """The product that a sum absorbs into one fused instruction."""
        if node.op in ("add", "sub"):
            for arg in reversed(node.args):
                if arg.op == "mul" and self._uses[arg] == 1 and arg not in self._text:
                    return arg
        return None

    def _print(self, node: Node, final: bool) -> None:
        if not node.args:
            self._text[node] = self._leaf_text(node)
            return
        for function, ops in _PAIRS.items():
            pair = [Node(op, *node.args) for op in ops] if node.op in ops else []
            if pair and all(self._uses[half] for half in pair):
                for half, stem in zip(pair, ("sine", "cosine"), strict=True):
                    self._text[half] = self._code.variable("Real", self._code.fresh(stem))
                self._code.add(self._call(function, *node.args, *pair))
                return
        text = self._expression(node)
        own = self._names.get(node)
        if self._uses[node] > 1 or ((own or len(text) > _LONGEST_INLINE) and not final):
            kind = "Mask" if node.op in CONDITIONS else "Real"
            name = self._code.names.claim(own) if own else self._code.fresh("t")
            self._code.variable(kind, name)
            self._code.add(f"{name} = {text}")
            self._compound.discard(node)
            text = name
        self._text[node] = text

    def _expression(self, node: Node) -> str:
        if product := self._product_in(node):
            first, second = node.args
            if product is second:
                return self._call("fma" if node.op == "add" else "fnma", *product.args, first)
            return self._call("fma" if node.op == "add" else "fms", *product.args, second)
        if node.op in _INFIX or node.op in _PREFIX:
            self._compound.add(node)
            texts = [self._text[arg] for arg in node.args]
            texts = [
                f"({text})" if arg in self._compound or text.startswith("-") else text
                for arg, text in zip(node.args, texts, strict=True)
            ]
            if node.op in _PREFIX:
                return _PREFIX[node.op] + texts[0]
            return f" {_INFIX[node.op]} ".join(texts)
        if node.op == "table":
            return f"{self._piece(node)}.derivative({', '.join(map(str, node.value.orders))})"
        if node.op == "special":
            (routine, args), declaration = node.value.compiled(node.args), _routine(node)
            texts = [self._table(declaration)] if declaration else []
            return f"{routine.caller}({', '.join(texts + [self._text[arg] for arg in args])})"
        return self._call(_RENAMED.get(node.op, node.op), *node.args)

    def _piece(self, lookup: Node) -> str:
        """A table's polynomial at a point, which is found once for all its derivatives."""
        key = lookup.value.data, *lookup.args
        if key not in self._pieces:
            kind = "Curve" if len(lookup.args) == 1 else "Surface"
            name = self._pieces[key] = self._code.variable(kind, self._code.fresh(kind.lower()))
            point = ", ".join(self._text[arg] for arg in lookup.args)
            self._code.add(f"{name}.find({self._table(lookup.value.spline)}, {point})")
        return self._pieces[key]

    def _call(self, function: str, *args: Node) -> str:
        return f"{function}({', '.join(self._text[arg] for arg in args)})"

    def _leaf_text(self, node: Node) -> str:
        if node.op == "constant":
            return literal(node.value)
        if node.op == "reference":
            return str(node.value)
        assert self._leaf is not None
        return self._leaf(node)
