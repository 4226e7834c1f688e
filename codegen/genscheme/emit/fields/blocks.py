"""What a writer of blocks is given, and the writer of plain blocks."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from genscheme.emit.printing.code import Code
from genscheme.emit.printing.identifiers import field_name
from genscheme.emit.printing.layout import Layout
from genscheme.emit.printing.scalar import Assignment, LeafText, Printer, literal, reference
from genscheme.expr.fields.blocks import Block

from .rows import TILE, added, write_rows

# Takes a stem, a C type and the rows, and returns the table's name.
TableMaker = Callable[[str, str, NDArray[Any]], str]


@dataclass
class FieldCode:
    """A function of `q` that fills the fields in `layouts`. It reads run-time data from `c.job`."""

    code: Code
    printer: Printer
    layouts: dict[str, Layout]
    unset: set[str] = field(default_factory=set)  # entries to assign, not to add to

    def table(self, stem: str, kind: str, values: NDArray[Any]) -> str:
        return self.printer.buffer(self.code, stem, kind, values)

    def targets(self, block: Block, columns: list[str]) -> list[Assignment]:
        targets = []
        for name, layout in self.layouts.items():
            for local, node in sorted(block.outputs.get(name, {}).items()):
                indices = [str(k) if name == "observables" else columns[k] for k in local]
                targets.append((f"{field_name(name)}[{layout.offset(indices)}]", node))
        return targets

    def clear_all_but(self, straight: Iterable[Block]) -> None:
        """Zero the fields, unless these blocks of one row assign all of their entries."""
        for block in straight:
            self.unset.update(to for to, _ in self.targets(block, [*map(str, block.indices[0])]))
        for name, layout in self.layouts.items():
            array = field_name(name)
            if sum(target.startswith(f"{array}[") for target in self.unset) < layout.size:
                self.code.add(f"fill({array}, {layout.size}, 0.0)")


def write_block(block: Block, out: FieldCode) -> None:
    if block.rows > 1:
        columns = [_column(column, out.table) for column in block.indices.T]
        width = block.data.shape[1]
        table = out.table("DATA", "double", block.data) if width else ""
        leaf = _leaf_text(columns, [f"{table}[{width} * row + {k}]" for k in range(width)])
        rows = _row_count(block, table)
        write_rows(out.code, out.printer, rows, out.targets(block, columns), leaf)
        return
    columns, assignments = [str(index) for index in block.indices[0]], []
    for to, node in out.targets(block, columns):
        assignments.append((to, node if to in out.unset else added(reference(to), node)))
        out.unset.discard(to)
    data = [literal(value) for value in block.data[0]]
    out.printer.assign(out.code, assignments, _leaf_text(columns, data))


def _row_count(block: Block, table: str) -> int | str:
    """Left to run time if the data alone decide it, and the loop is too long to be unrolled."""
    walks = any(np.ptp(steps) == 0 and steps[0] for steps in np.diff(block.indices, axis=0).T)
    return f"c.{table}_rows" if table and block.rows >= TILE and not walks else block.rows


def _column(column: NDArray[np.int64], table: TableMaker) -> str:
    """One of a block's coordinate indices, as a function of `row`."""
    first, stride = int(column[0]), int(column[1] - column[0])
    if np.any(np.diff(column) != stride):
        return f"{table('INDEX', 'int', column[:, None])}[row]"
    if not stride:
        return str(first)
    return ("row" if stride == 1 else f"{stride} * row") + (f" + {first}" if first else "")


def _leaf_text(columns: list[str], data: list[str]) -> LeafText:
    return lambda leaf: f"q[{columns[leaf.value]}]" if leaf.op == "coordinate" else data[leaf.value]
