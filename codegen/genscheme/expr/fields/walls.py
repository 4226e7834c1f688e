"""Where open tables end, as limits on single coordinates."""

import math
from collections.abc import Iterable

import numpy as np

from genscheme.expr.arithmetic import is_constant
from genscheme.expr.graph import Node, in_order
from genscheme.expr.shapes import terms_of
from genscheme.expr.spline import Axis

from .parts import Part

Range = tuple[float, float]


def unconditional_lookups(roots: Iterable[Node]) -> list[Node]:
    """Those that are in no branch of a Piecewise, so that beyond them there is no value."""
    roots = [root for root in roots if root.data]
    choices = {node for node in in_order(roots) if node.op == "select"}
    return [node for node in in_order(roots, choices) if node.op == "table"]


def range_along(argument: Node, axis: Axis) -> tuple[int, Range] | None:
    """The coordinate and its limits, if the argument is a·q + b with plain numbers a and b."""
    offset, weights = terms_of(argument)
    if len(weights) != 1:
        return None
    ((term, weight),) = weights.items()
    if term.op != "coordinate" or not (is_constant(offset) and is_constant(weight)):
        return None
    low, high = sorted((end - float(offset.value)) / float(weight.value) for end in axis.ends)
    return term.value, (low, high)


def table_walls(parts: Iterable[Part], dimension: int) -> tuple[Range, ...]:
    """For each coordinate, the range that the tables in V and M leave it."""
    low, high = np.full(dimension, -math.inf), np.full(dimension, math.inf)
    for part in parts:
        for lookup in unconditional_lookups([part.V, *part.M.values()]):
            for argument, axis in zip(lookup.args, lookup.value.spline.axes, strict=True):
                if found := range_along(argument, axis):
                    axes, (first, last) = part.indices[:, found[0]], found[1]
                    low[axes], high[axes] = np.fmax(low[axes], first), np.fmin(high[axes], last)
    return tuple(zip(low.tolist(), high.tolist(), strict=True))
