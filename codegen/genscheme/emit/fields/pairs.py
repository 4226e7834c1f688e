"""Prints the sums over pairs of particles.

`models/particles/energy/radial.py` defines the pair functions; gs_pairs.hpp walks over the pairs.
"""

from collections.abc import Mapping

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.emit.printing.code import Code
from genscheme.emit.printing.layout import Layout
from genscheme.emit.printing.scalar import Printer, reference
from genscheme.expr.graph import CONDITIONS, Node, in_order
from genscheme.models.particles.energy.formulas import replaced
from genscheme.models.particles.energy.pairs import PairBlock
from genscheme.models.particles.energy.radial import SQUARE

from .blocks import FieldCode, TableMaker

# By the number of axes, and whether the sides are equal.
_WALKS = {
    (2, True): "PairsInSquare",
    (2, False): "PairsInRectangle",
    (3, True): "PairsInCube",
    (3, False): "PairsInBrick",
}


def write_pairs(block: PairBlock, out: FieldCode) -> None:
    code, printer, layouts, table = out.code, out.printer, out.layouts, out.table
    box, spans = table("BOX", "double", np.array([block.box])), table("SPANS", "int", block.spans)
    reaches = table("REACH", "double", (block.cutoffs[:, None] / block.box[0]) ** 2)
    code.variable(_WALKS[len(block.box), len(set(block.box)) == 1], "pairs")
    for name in block.functions:
        code.variable("Real", f"{name}[PACKED]")
    code.add("# Each row is two species.")
    with code.loops([("row", f"range({block.rows})")]):
        functions = with_coefficients(code, printer, block.functions, block.data, table, "row")
        code.add(f"pairs.begin(q, {box}, {spans} + 4 * row, {reaches}[row])")
        with code.under("while pairs.next():"):
            with code.loops([("k", "range(pairs.count)")]):
                code.add(f"{code.variable('Real', 'square')} = pairs.squares[k]")
                printer.assign(code, [(f"{name}[k]", node) for name, node in functions.items()])
            _add_up(code, block, layouts, table)


def with_coefficients(
    code: Code,
    printer: Printer,
    functions: Mapping[str, Node],
    rows: Floats,
    table: TableMaker,
    row: str,
) -> dict[str, Node]:
    """Computes what depends on the species alone, and returns the functions in its terms."""

    def settled(node: Node) -> bool:
        return not node.moving and node.op not in CONDITIONS

    roots = list(functions.values())
    wanted = [arg for node in in_order(roots) if not settled(node) for arg in node.args]
    names = {
        node: code.variable("Real", code.fresh("coefficient"))
        for node in dict.fromkeys([*wanted, *roots])
        if settled(node) and not node.fixed
    }
    if names:
        data, width = table("DATA", "double", rows), rows.shape[1]
        assignments = [(name, node) for node, name in names.items()]
        printer.assign(code, assignments, lambda leaf: f"{data}[{width} * {row} + {leaf.value}]")
    known = {node: reference(name) for node, name in {**names, SQUARE: "square"}.items()}
    return dict(zip(functions, replaced(roots, known), strict=True))


def _add_up(code: Code, block: PairBlock, layouts: dict[str, Layout], table: TableMaker) -> None:
    def add(target: str, value: str) -> None:
        code.add(f"{target} = {target} + {value}")

    if "energy" in block.functions:
        call = "total_and_push(energy, slope, grad_V)" if "gradient" in layouts else "total(energy)"
        code.add(f"{code.variable('Real', 'subtotal')} = pairs.{call}")
    elif "gradient" in layouts:
        code.add("pairs.push(slope, grad_V)")
    if "V" in layouts:
        add("V[0]", "subtotal")
    if "observables" in layouts:
        width = block.energy_slots.shape[1]
        for k in range(width):
            slots = table("SLOTS", "int", block.energy_slots)
            add(f"observables[{slots}[{width} * row + {k}]]", "subtotal")
        for k, name in block.sums.items():
            add(f"observables[{k}]", f"pairs.total({name})")
    if "gradient_laplacian" in layouts:
        code.add("pairs.push(third, grad_laplacian_V)")
    if layout := layouts.get("hessian"):
        band = f"Band(hessian_V, D, {layout.lower}, {layout.upper})"
        code.add(f"pairs.bend(stiffness, curvature, {band})")
