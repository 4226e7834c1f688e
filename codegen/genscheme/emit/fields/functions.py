"""Prints the model's fields: one function for each set of fields that is needed at one point."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from genscheme.emit.printing.code import Code
from genscheme.emit.printing.identifiers import Namespace, field_name
from genscheme.emit.printing.layout import Layout
from genscheme.emit.printing.scalar import Printer
from genscheme.expr.fields.blocks import FIELD_RANKS, Block
from genscheme.models.particles.energy.pairs import PairBlock

from .blocks import FieldCode, write_block
from .pairs import write_pairs

# How each class of block adds to the fields. Blocks are written in this order.
_WRITERS: dict[type[Block], Callable[[Any, FieldCode], None]] = {
    Block: write_block,
    PairBlock: write_pairs,
}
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
    def arguments(self) -> list[str]:
        return [field_name(name) for name in self.outputs]

    @property
    def inline(self) -> bool:
        return self.operations <= _LARGEST_INLINE and not self.loops


class FieldSource(Protocol):
    """Where a scheme's fields come from."""

    functions: dict[frozenset[str], FieldFunction]  # those that `call` has needed so far

    def plan(self, groups: Iterable[frozenset[str]]) -> None:
        """Learn which fields are needed together, before `layout` and `call`."""

    def layout(self, name: str) -> Layout: ...

    def call(self, position: str, outputs: dict[str, str]) -> str:
        """The statement that evaluates fields at `position` into the arrays in `outputs`."""


class BlockFields:
    """The fields of a whole model, as sums of its blocks."""

    def __init__(
        self,
        blocks: Callable[[frozenset[str]], Sequence[Block]],
        dimension: int,
        observable_count: int,
        printer: Printer,
        dense: bool = False,
    ) -> None:
        self._derive, self._printer, self._dense = blocks, printer, dense
        self._dimension, self._observable_count = dimension, observable_count
        self._blocks: dict[frozenset[str], Sequence[Block]] = {}
        self._layouts: dict[str, Layout] = {}
        self._names = Namespace()
        self.functions: dict[frozenset[str], FieldFunction] = {}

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
        if (2 * width + 1 >= self._dimension and width) or (self._dense and FIELD_RANKS[name] == 2):
            return Layout.dense(2, self._dimension)
        return Layout(FIELD_RANKS[name], self._dimension, width, width)

    def call(self, position: str, outputs: dict[str, str]) -> str:
        names = frozenset(outputs)
        if names not in self.functions:
            self.functions[names] = self._function(names)
        function = self.functions[names]
        return f"{function.name}(c, {position}, {', '.join(outputs[n] for n in function.outputs)})"

    def _function(self, names: frozenset[str]) -> FieldFunction:
        before, outputs = self._printer.operations, sorted(names, key=_ORDER.index)
        out = FieldCode(Code(), self._printer, {n: self.layout(n) for n in outputs})
        kinds = list(_WRITERS)
        blocks = sorted(self._blocks[names], key=lambda b: (kinds.index(type(b)), b.rows > 1))
        straight = [block for block in blocks if type(block) is Block and block.rows == 1]
        out.clear_all_but(straight)
        for block in blocks:
            _WRITERS[type(block)](block, out)
        name = "model_" + self._names.claim(
            field_name(outputs[0]) if len(outputs) == 1 else "fields"
        )
        operations, loops = self._printer.operations - before, len(straight) < len(blocks)
        return FieldFunction(name, outputs, out.code.text, operations, loops)
