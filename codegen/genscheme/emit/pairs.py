"""Prints the loops over all pairs of particles. `particles/radial.py` defines the functions."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.graph import CONDITIONS, Node, in_order
from ..particles.formulas import replaced
from ..particles.pairs import PairBlock
from ..particles.radial import NEEDED, SQUARE
from .code import Code
from .layout import Layout
from .scalar import Printer, literal, reference

# Takes a stem, a C type and the rows, and returns the table's name.
TableMaker = Callable[[str, str, NDArray[Any]], str]

_TILE = 56  # particles whose positions and forces stay in the first-level cache
_CHEAP = CONDITIONS | {"add", "sub", "mul", "neg", "select", "abs", "floor", "min", "max"}
_COSTS = {"div": 6, "sqrt": 8, "exp": 18, "pow": 50}  # in multiply-adds; 25 for the others


def write_pairs(
    code: Code,
    printer: Printer,
    block: PairBlock,
    layouts: dict[str, Layout],
    table: TableMaker,
) -> None:
    """Statements that add the block to the fields in `layouts`."""
    _PairWriter(code, printer, block, layouts, table).write()


def pays_to_pack(block: PairBlock) -> bool:
    """Whether running the functions on the near pairs alone saves more than packing them costs."""
    nodes = [node for node in in_order(block.functions.values()) if node.moving and node.args]
    cost = sum(1 if node.op in _CHEAP else _COSTS.get(node.op, 25) for node in nodes)
    axes = len(block.box)
    ball = (math.pi if axes == 2 else 4 * math.pi / 3) * float(block.cutoffs.max()) ** axes
    near = ball / math.prod(block.box)
    return 22 * (1 - (1 - near) ** 8) + near * cost < 4 + cost


class _PairWriter:
    def __init__(
        self,
        code: Code,
        printer: Printer,
        block: PairBlock,
        layouts: dict[str, Layout],
        table: TableMaker,
    ) -> None:
        self._code, self._printer, self._block = code, printer, block
        self._layouts, self._table = layouts, table
        self._axes = "xyz"[: len(block.box)]
        self._totals = [name for name in block.functions if name.startswith(("energy", "sum"))]
        self._vectors = [name for name in ("gradient", "gradient_laplacian") if name in layouts]

    def _set(self, name: str, text: str, kind: str = "Real") -> None:
        self._code.add(f"{self._code.variable(kind, name)} = {text}")

    def _index(self, particle: str, axis: int) -> str:
        return f"{len(self._axes)} * {particle}" + (f" + {axis}" if axis else "")

    def write(self) -> None:
        code, block = self._code, self._block
        counts = block.spans[:, 3] - block.spans[:, 2]
        tiles = -(-counts // _TILE)
        spans = self._table("SPANS", "int", np.column_stack([block.spans, -(-counts // tiles)]))
        reaches = self._table("REACH", "double", (block.cutoffs[:, None] / block.box[0]) ** 2)
        first_i, end_i, first_j, end_j, width = (f"{spans}[5 * row + {k}]" for k in range(5))
        code.variable("Real", f"tile[{len(self._axes) * _TILE}]")
        code.add("# Each row is two species. Lengths are in units of the box.")
        with code.loops([("row", f"range({block.rows})")]):
            self._set("reach", f"{reaches}[row]", "double")
            functions = self._with_coefficients()
            for name in self._totals:
                self._set(f"{name}_total", "0.0")
            self._set("first", first_j, "int")
            with code.under(f"while first < {end_j}:"):
                self._set("last", f"min(first + {width}, {end_j})", "int")
                with code.loops([("j", "range(first, last)")]):
                    for axis in range(len(self._axes)):
                        place = self._index("(j - first)", axis)
                        code.add(f"tile[{place}] = {self._scaled('j', axis)}")
                with code.loops([("i", f"range({first_i}, min({end_i}, last - 1))")]):
                    self._one_particle(functions)
                code.add("first = last")
            self._add_totals()

    def _with_coefficients(self) -> dict[str, Node]:
        """Computes what depends on the species alone, and returns the functions in its terms."""
        block, roots = self._block, list(self._block.functions.values())

        def settled(node: Node) -> bool:
            return not node.moving and node.op not in CONDITIONS

        users = [node for node in in_order(roots) if not settled(node)]
        wanted = [*(arg for node in users for arg in node.args), *roots]
        names = {
            node: self._code.variable("Real", self._code.fresh("coefficient"))
            for node in dict.fromkeys(wanted)
            if settled(node) and not node.fixed
        }
        if names:
            data, width = self._table("DATA", "double", block.data), block.data.shape[1]
            self._printer.assign(
                self._code,
                [(name, node) for node, name in names.items()],
                lambda leaf: f"{data}[{width} * row + {leaf.value}]",
            )
        known = {node: reference(name) for node, name in {**names, SQUARE: "square"}.items()}
        return dict(zip(block.functions, replaced(roots, known), strict=True))

    def _scaled(self, particle: str, axis: int) -> str:
        return f"in_cell(q[{self._index(particle, axis)}] * {literal(1 / self._block.box[axis])})"

    def _one_particle(self, functions: dict[str, Node]) -> None:
        for axis, letter in enumerate(self._axes):
            self._set(letter, self._scaled("i", axis))
        own = {
            f"{field}_{letter}": f"{field}[{self._index('i', axis)}]"
            for field in self._vectors
            for axis, letter in enumerate(self._axes)
        }
        for local, entry in own.items():
            self._set(local, entry)
        if pays_to_pack(self._block):
            self._packed(functions)
        else:
            self._masked(functions)
        for local, entry in own.items():
            self._code.add(f"{entry} = {local}")

    def _separate(self) -> None:
        box = self._block.box
        for axis, letter in enumerate(self._axes):
            stretch = "" if box[axis] == box[0] else f" * {literal(box[axis] / box[0])}"
            place = self._index("(j - first)", axis)
            self._set(f"d{letter}", f"within_half({letter} - tile[{place}]){stretch}")

    @contextmanager
    def _partners(self) -> Iterator[None]:
        with self._code.loops([("j", "range(max(first, i + 1), last)")]):
            self._separate()
            square = "dx * dx"
            for letter in self._axes[1:]:
                square = f"fma(d{letter}, d{letter}, {square})"
            self._set("square", square)
            # A NaN counts as near, so that it reaches V and rejects the step.
            self._set("far", "le(reach, square)", "Mask")
            yield

    def _masked(self, functions: dict[str, Node]) -> None:
        zero = reference("0.0")
        with self._partners():
            assignments = [
                (self._code.variable("Real", name), Node("select", reference("far"), zero, node))
                for name, node in functions.items()
            ]
            self._printer.assign(self._code, assignments)
            self._accumulate()

    def _packed(self, functions: dict[str, Node]) -> None:
        code = self._code
        code.variable("Partner", f"partners[{_TILE}]")
        for name in ("square", *functions):
            code.variable("Real", f"packed_{name}[{_TILE + 1}]")
        code.add(f"{code.variable('Packer', 'packer')}.begin(packed_square, partners)")
        with self._partners():
            code.add("packer.add(j, square, ~far)")
        with code.loops([("k", "range(packer.finish(reach))")]):
            code.add("square = packed_square[k]")
            self._printer.assign(code, [(f"packed_{n}[k]", node) for n, node in functions.items()])
        with code.loops([("k", "range(packer.count)")]):
            for name in functions:
                self._set(name, f"packer.unpack(packed_{name}, partners[k])")
            code.add("packer.skip(partners[k])")
            if len(functions) > len(self._totals):
                code.add("j = partners[k].index")
                self._separate()
            self._accumulate()

    def _accumulate(self) -> None:
        for name in self._totals:
            self._code.add(f"{name}_total = {name}_total + {name}")
        for field in self._vectors:
            (size,) = NEEDED[field]
            for axis, letter in enumerate(self._axes):
                own, other = f"{field}_{letter}", f"{field}[{self._index('j', axis)}]"
                self._code.add(f"{own} = fma({size}, d{letter}, {own})")
                self._code.add(f"{other} = fnma({size}, d{letter}, {other})")
        if "hessian" in self._layouts:
            for axes in combinations_with_replacement(range(len(self._axes)), 2):
                self._add_to_hessian(axes)

    def _add_to_hessian(self, axes: Sequence[int]) -> None:
        one, other = (f"d{self._axes[axis]}" for axis in axes)
        outer = f"curvature * {one} * {other}"
        self._set("entry", f"{outer} + stiffness" if one == other else outer)
        for first, second in dict.fromkeys([tuple(axes), tuple(axes)[::-1]]):
            for row, column in ("ii", "jj", "ij", "ji"):
                at = [self._index(row, first), self._index(column, second)]
                target = f"hessian[{self._layouts['hessian'].offset(at)}]"
                self._code.add(f"{target} = {target} {'+' if row == column else '-'} entry")

    def _add_totals(self) -> None:
        block, targets = self._block, []
        if "V" in self._layouts:
            targets.append(("V[0]", "energy"))
        if "observables" in self._layouts:
            if width := block.energy_slots.shape[1]:
                slots = self._table("SLOTS", "int", block.energy_slots)
                places = (f"{slots}[{width} * row + {k}]" for k in range(width))
                targets += [(f"observables[{place}]", "energy") for place in places]
            targets += [(f"observables[{k}]", name) for k, name in block.sums.items()]
        for target, name in targets:
            self._code.add(f"{target} = {target} + {name}_total")
