"""Writes the conditions that end a path, for `accumulators/arrivals.pxi.j2`."""

from typing import Any

from genscheme.expr import arithmetic as a
from genscheme.expr.graph import Node, fold
from genscheme.expr.lowering import lower
from genscheme.kernel.design import Design
from genscheme.models.conditions import Conditions, Inequality
from genscheme.models.info.model import ModelInfo

from .printing.code import Code
from .printing.layout import Layout
from .printing.scalar import Printer


def arrival_context(conditions: Conditions, model: ModelInfo, design: Design) -> dict[str, Any]:
    stored = next((field for field in design.fields if field["name"] == "M"), None)
    layout = stored and Layout(*(stored[key] for key in ("rank", "n", "lower", "upper")))
    writer = _Writer(len(conditions.values), model, layout or None)
    inequalities = [writer.functions(inequality) for inequality in conditions.inequalities]
    near, when = ([f"{name}[{k}]" for k in range(len(inequalities))] for name in ("near", "when"))
    return {
        "until": {
            "inequalities": inequalities,
            "may_meet": conditions.joined(near, "({} & {})".format, "({} | {})".format),
            "meets_at": conditions.joined(when, "fmax({}, {})".format, "fmin({}, {})".format),
            "M_size": layout.size if layout else 1,
            "constants": writer.constants(),
            "scalars": writer.printer.scalars,
        }
    }


class _Writer:
    """In its graphs, the coordinates beyond q's stand for the stored entries of M."""

    def __init__(self, values: int, model: ModelInfo, layout: Layout | None) -> None:
        self._names = [f"until_{k}" for k in range(values)]
        self._d, self._varying, self._layout = model.dimension, model.mobility == "varying", layout
        self.printer = Printer(self._names, [], [])

    def constants(self) -> str:
        values = ", ".join(f"job.until_values[{k}]" for k in range(len(self._names)))
        return self.printer.constants(f"c.{', c.'.join(self._names)} = {values}").text

    def functions(self, inequality: Inequality) -> dict[str, Any]:
        slopes = inequality.slopes
        terms: dict[int, list[Node]] = {}
        for j, slope in slopes.items():
            for i, entry in self._column(j):
                terms.setdefault(i, []).append(a.mul(entry, slope))
        normal = {i: a.total(parts) for i, parts in terms.items()}  # M∇g
        spread = a.total([a.mul(slope, normal[i]) for i, slope in slopes.items()])
        half = a.mul(a.constant(a.HALF), a.div(inequality.gap, spread))
        halfway = {
            f"point[{i}]": a.sub(Node("coordinate", value=i), a.mul(half, part))
            for i, part in sorted(normal.items())
        }
        return {
            "measure": self._body({"gap[0]": inequality.gap, "spread[0]": spread}),
            "halfway": self._body(halfway),
            "curved": self._varying or any(slope.moving for slope in slopes.values()),
        }

    def _column(self, j: int) -> list[tuple[int, Node]]:
        if (layout := self._layout) is None:
            return [(j, a.ONE)]
        rows = range(max(0, j - layout.upper), min(self._d, j + layout.lower + 1))
        places = {i: self._d + int(layout.offset([str(i), str(j)])) for i in rows}
        return [(i, Node("coordinate", value=place)) for i, place in places.items()]

    def _body(self, values: dict[str, Node]) -> str:
        def named(node: Node, args: list[Node]) -> Node:
            value = self._names[node.value] if node.op == "parameter" else node.value
            return Node(node.op, *args, value=value)

        def leaf(node: Node) -> str:
            return f"q[{node.value}]" if node.value < self._d else f"M[{node.value - self._d}]"

        code = Code()
        roots = fold(lower(values.values()), named)
        self.printer.assign(code, list(zip(values, roots, strict=True)), leaf)
        return code.text
