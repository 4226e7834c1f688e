"""Prints the model's fields: one function for each set of fields that is needed at one point."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..model.blocks import FIELD_RANKS, Block
from ..model.graph import Node
from ..particles.pairs import PairBlock
from .code import Code
from .layout import Layout
from .pairs import write_pairs
from .rows import added, write_rows
from .scalar import Assignment, Printer, literal, reference

_ORDER = [*FIELD_RANKS, "observables"]
_LARGEST_INLINE = 150  # operations; a call costs nothing beside more than these


@dataclass(frozen=True)
class FieldFunction:
    name: str
    outputs: list[str]
    body: str
    operations: int
    loops: bool

    @property
    def inline(self) -> bool:
        return self.operations <= _LARGEST_INLINE and not self.loops


@dataclass(frozen=True)
class Table:
    name: str
    kind: str
    rows: list[str]


class FieldFunctions:
    def __init__(
        self,
        blocks: Callable[[frozenset[str]], Sequence[Block]],
        dimension: int,
        observable_count: int,
        printer: Printer,
    ) -> None:
        self._derive, self._printer = blocks, printer
        self._dimension, self._observable_count = dimension, observable_count
        self._blocks: dict[frozenset[str], Sequence[Block]] = {}
        self._layouts: dict[str, Layout] = {}
        self._tables: dict[tuple[str, ...], Table] = {}
        self.functions: dict[frozenset[str], FieldFunction] = {}

    @property
    def tables(self) -> list[Table]:
        return list(self._tables.values())

    def plan(self, groups: Iterable[frozenset[str]]) -> None:
        """Derive each group of fields, and find the layout that holds a field in all of them."""
        for names in groups:
            self._blocks[names] = self._derive(names)
            for name in sorted(names):
                self._layouts[name] = self._layout(name, self._blocks[names])

    def layout(self, name: str) -> Layout:
        return self._layouts[name]

    def _layout(self, name: str, blocks: Sequence[Block]) -> Layout:
        if name == "observables":
            return Layout(1, self._observable_count)
        width = self._layouts[name].lower if name in self._layouts else 0
        for block in blocks if FIELD_RANKS[name] == 2 else ():
            for row, column in block.outputs.get(name, {}):
                gaps = np.abs(block.indices[:, row] - block.indices[:, column])
                width = max(width, int(gaps.max()))
        if 2 * width + 1 >= self._dimension and width:
            return Layout.dense(2, self._dimension)
        return Layout(FIELD_RANKS[name], self._dimension, width, width)

    def call(self, position: str, outputs: dict[str, str]) -> str:
        """The statement that evaluates fields at `position` into the arrays in `outputs`."""
        names = frozenset(outputs)
        if names not in self.functions:
            self.functions[names] = self._function(names)
        function = self.functions[names]
        return f"{function.name}(c, {position}, {', '.join(outputs[n] for n in function.outputs)})"

    def _function(self, names: frozenset[str]) -> FieldFunction:
        code, before = Code(), self._printer.operations
        outputs = sorted(names, key=_ORDER.index)
        pairs = [block for block in self._blocks[names] if isinstance(block, PairBlock)]
        blocks = [block for block in self._blocks[names] if block not in pairs]
        blocks.sort(key=lambda block: block.rows > 1)
        unset = {
            target
            for block in blocks
            if block.rows == 1
            for target, _ in self._targets(block, outputs, [str(i) for i in block.indices[0]])
        }
        for name in outputs:
            layout = self.layout(name)
            direct = sum(target.startswith(f"{name}[") for target in unset)
            if direct < layout.size:
                code.add(f"fill({name}, {layout.size}, 0.0)")
        for block in blocks:
            if block.rows == 1:
                self._straight(code, block, outputs, unset)
            else:
                self._loop(code, block, outputs)
        for pair in pairs:
            layouts = {name: self.layout(name) for name in outputs}
            write_pairs(code, self._printer, pair, layouts, self._table)
        operations = self._printer.operations - before
        loops = bool(pairs) or any(block.rows > 1 for block in blocks)
        return FieldFunction("field_" + "_".join(outputs), outputs, code.text, operations, loops)

    def _targets(self, block: Block, outputs: list[str], columns: list[str]) -> list[Assignment]:
        targets = []
        for name in outputs:
            for local, node in sorted(block.outputs.get(name, {}).items()):
                indices = [str(k) if name == "observables" else columns[k] for k in local]
                targets.append((f"{name}[{self.layout(name).offset(indices)}]", node))
        return targets

    def _straight(self, code: Code, block: Block, outputs: list[str], unset: set[str]) -> None:
        columns = [str(index) for index in block.indices[0]]
        assignments = []
        for target, node in self._targets(block, outputs, columns):
            value = node if target in unset else added(reference(target), node)
            assignments.append((target, value))
            unset.discard(target)
        data = [literal(value) for value in block.data[0]]
        self._printer.assign(code, assignments, _leaf_text(columns, data))

    def _loop(self, code: Code, block: Block, outputs: list[str]) -> None:
        columns = [self._column(column) for column in block.indices.T]
        width = block.data.shape[1]
        table = self._table("DATA", "double", block.data) if width else ""
        data = [f"{table}[{width} * row + {k}]" for k in range(width)]
        terms = self._targets(block, outputs, columns)
        write_rows(code, self._printer, block.rows, terms, _leaf_text(columns, data))

    def _column(self, column: NDArray[np.int64]) -> str:
        """One of a block's coordinate indices, as a function of `row`."""
        first, stride = int(column[0]), int(column[1] - column[0])
        if np.any(np.diff(column) != stride):
            return f"{self._table('INDEX', 'int', column[:, None])}[row]"
        if not stride:
            return str(first)
        return ("row" if stride == 1 else f"{stride} * row") + (f" + {first}" if first else "")

    def _table(self, stem: str, kind: str, values: NDArray[np.generic]) -> str:
        show = literal if kind == "double" else str
        rows = [", ".join(map(show, row)) for row in values.tolist()]
        table = Table(f"{stem}_{len(self._tables) + 1}", kind, rows)
        return self._tables.setdefault((kind, *rows), table).name


def _leaf_text(columns: list[str], data: list[str]) -> Callable[[Node], str]:
    return lambda leaf: f"q[{columns[leaf.value]}]" if leaf.op == "coordinate" else data[leaf.value]
