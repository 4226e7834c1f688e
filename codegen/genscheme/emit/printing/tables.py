"""A spline as the buffer that gs_table.hpp reads: a header for each axis, the cells, the guides."""

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.expr.spline import Axis, Spline

_HEADER = 12  # numbers for each axis
_BUCKETS = 4  # for each cell of an uneven axis


def packed(spline: Spline) -> Floats:
    headers, rest = [], [spline.coefficients.ravel()]
    for axis in spline.axes:
        guide = _guide(axis)
        offset = _HEADER * len(spline.axes) + sum(map(len, rest)) if len(guide) else 0
        buckets = axis.cells * (_BUCKETS if len(guide) else 1)
        period = (axis.length, 1 / axis.length) if axis.periodic else (0, 0)
        limits = -axis.slack, axis.length + axis.slack
        grid = axis.length / buckets, buckets / axis.length, buckets - 1, axis.cells
        headers.append([axis.origin, *period, *limits, *grid, offset, 0, 0])
        rest.append(guide)
    return np.concatenate([np.ravel(headers), *rest])


def _guide(axis: Axis) -> Floats:
    """Nothing for even cells. Otherwise the breaks, then the cell at each even bucket's start."""
    even = np.linspace(0, axis.length, axis.cells + 1)
    if np.abs(axis.breaks - even).max() <= 1e-15 * axis.length:
        return np.empty(0)
    starts = np.linspace(0, axis.length, _BUCKETS * axis.cells + 1)
    cells = np.minimum(np.searchsorted(axis.breaks, starts, "right") - 1, axis.cells - 1)
    return np.concatenate([axis.breaks, cells])
