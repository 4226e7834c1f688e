"""Puts a table's rows in order on a grid, or says why they form none."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from genscheme.core.arrays import Floats
from genscheme.core.errors import InputError
from genscheme.expr.spline import DEGREE, Axis

from .columns import Rows
from .numerals import last_digit

FEWEST = DEGREE + 1
_TOWERING = 1e4  # in the table's unit, and against its usual spread
_STEEP = 1.5  # from row to row. A quintic's ringing dies out by 2.3 a row.

Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Grid:
    axes: tuple[Axis, ...]  # with a break at each point, and a periodic one at the period too
    values: Floats  # NaN where nothing was sampled
    digits: Floats  # how well the rounding of the table lets each value be known
    rows: Indices  # that gave the values; −1 for none
    left_out: int = 0  # rows at the edges
    warnings: list[str] = field(default_factory=list)

    @property
    def offsets(self) -> list[Floats]:
        return [axis.breaks[:n] for axis, n in zip(self.axes, self.values.shape, strict=True)]

    @property
    def points(self) -> list[Floats]:
        return [axis.origin + u for axis, u in zip(self.axes, self.offsets, strict=True)]


def spread_of(values: Floats) -> float:
    """The range of the middle half of the distinct values."""
    return float(np.ptp(np.quantile(np.unique(values[np.isfinite(values)]), [0.25, 0.75])))


def grid_of(rows: Rows, periods: list[float | None], noise: float) -> Grid:
    """Values at one point may differ by their rounding, and at a period's ends by `noise` too."""
    if len(lost := np.flatnonzero(~np.isfinite(rows.points).all(axis=0))):
        raise InputError(f"{rows.place(lost[0])} has no coordinate; fill it in, or delete the row")
    values = np.where(np.isfinite(rows.values), rows.values, np.nan)
    _require_enough(rows, int(np.isfinite(values).sum()))
    lines, indices = zip(*map(_distinct, rows.points), strict=True)
    shape = tuple(map(len, lines))
    _require_enough(rows, min(shape))
    if np.prod(shape) > 4 * len(values):
        raise InputError(
            f"the {len(values)} rows of {rows.name} do not form a grid, since they have "
            f"{shape[0]} and {shape[1]} different coordinates; give a value at every x for every "
            "y, as scipy.interpolate.griddata can"
        )
    digits: Any = np.full(len(values), np.nan)
    digits[np.isfinite(values)] = last_digit(values[np.isfinite(values)])
    source = _one_row_each(rows, values, np.ravel_multi_index(indices, shape), shape)
    values, digits = (np.where(source >= 0, array[source], np.nan) for array in (values, digits))
    digits = np.minimum(digits, 0.01 * (np.nanmax(values) - np.nanmin(values)))

    points, closed = list(lines), []
    for k, period in enumerate(periods):
        closed.append(period is not None and _repeats_its_end(rows, points[k], period))
        if closed[k]:
            values = _joined(rows, values, digits + 5 * noise, source, k)
            points[k], digits, source = (
                points[k][:-1],
                *(np.delete(a, -1, k) for a in (digits, source)),
            )
    given = int((source >= 0).sum())
    if len(points) == 1 and periods[0] is None:
        values = _without_towers(_without_towers(values)[::-1])[::-1]
    _refuse_holes(rows, points, values, source)
    for k in (k for k, period in enumerate(periods) if period is None):
        sampled = np.flatnonzero(
            np.isfinite(np.moveaxis(values, k, 0)).reshape(len(points[k]), -1).any(1)
        )
        inner = np.arange(sampled[0], sampled[-1] + 1)
        points[k] = points[k][inner]
        values, digits, source = values.take(inner, k), digits.take(inner, k), source.take(inner, k)
    _require_enough(rows, min(*values.shape, int(np.isfinite(values).sum())))

    axes, warnings = [], []
    for k, (x, period) in enumerate(zip(points, periods, strict=True)):
        warnings += _gaps(rows, x, np.moveaxis(source, k, 0).reshape(len(x), -1).max(axis=1))
        axis, blur = _axis(x, period)
        axes.append(axis)
        slopes = np.nan_to_num(np.abs(np.gradient(values, x, axis=k)))
        digits = digits + slopes * blur.reshape(-1, *[1] * (len(points) - 1 - k))
    left_out = given - int(np.isfinite(values).sum())
    return Grid(tuple(axes), values, digits, source, left_out, warnings)


def _require_enough(rows: Rows, count: int) -> None:
    if count < FEWEST:
        where = " along one of its coordinates" * (len(rows.points) > 1)
        raise InputError(
            f"{rows.name} has values at only {count} points{where}, and a smooth fit needs "
            f"{FEWEST}; add rows, each with one point and its value"
        )


def _distinct(x: Floats) -> tuple[Floats, Indices]:
    """The points that differ by more than float64's rounding, and which one each row has."""
    points, index = np.unique(x, return_inverse=True)
    new = np.append(True, np.diff(points) > 4e-15 * np.maximum(np.abs(points[1:]), np.ptp(x) / 100))
    return points[new], (np.cumsum(new) - 1)[index]


def _one_row_each(rows: Rows, values: Floats, places: Any, shape: tuple[int, ...]) -> Indices:
    source = np.full(shape, -1)
    distinct, first = np.unique(places, return_index=True)
    source.flat[distinct] = first
    twins = source.flat[places]
    same = np.abs(values - values[twins]) <= 1e-12 * np.abs(values) + 1e-12 * spread_of(values)
    for row in np.flatnonzero(~same & ~(np.isnan(values) & np.isnan(values[twins])))[:1]:
        point = ", ".join(f"{x:g}" for x in rows.points[:, row])
        many = len(shape) == 1 and len(distinct) < len(values) / 3
        cure = "keep one of them, or their mean"
        raise InputError(
            f"{rows.place(row)} gives {values[row]:.12g} at {point}, but "
            f"{rows.place(twins[row]).rpartition(', ')[2]} gave {values[twins[row]]:.12g}; "
            + ("if this is a grid, give both coordinates, as in table(…, x, y)" if many else cure)
        )
    return source


def _rounding(x: Floats) -> float:
    """Of a coordinate. One that is rounded to much of the spacing was typed, and is exact."""
    step = float(np.ptp(x)) / (len(x) - 1)
    digit = float(last_digit(x).max())
    return max(digit if digit < 0.35 * step else 0, 1e-9 * step, 4e-16 * float(np.abs(x).max()))


def _repeats_its_end(rows: Rows, x: Floats, period: float) -> bool:
    gap, steps = period - (x[-1] - x[0]), np.diff(x)
    if abs(gap) <= min(1.01 * _rounding(x) + 1e-6 * period, 0.2 * steps.min()):
        return True
    if not 0 < gap <= 3.01 * steps.max():
        cure = (
            "delete the rows of the next period" if gap < 0 else "add rows, with nan if unsampled"
        )
        raise InputError(
            f"{rows.name} runs from {x[0]:g} to {x[-1]:g}, which is not one period of {period:g}; "
            f"give period in the table's own unit, or {cure}"
        )
    return False


def _joined(rows: Rows, values: Floats, allowed: Floats, source: Indices, k: int) -> Floats:
    """Without the last point along a periodic axis, which is the first again."""
    values, allowed = np.moveaxis(values.copy(), k, 0), np.moveaxis(allowed, k, 0)
    source = np.moveaxis(source, k, 0)
    first, last = values[:1], values[-1:]
    limit = 1.01 * np.fmax(allowed[:1], allowed[-1:]) + 1e-9 * spread_of(values)
    for at in np.flatnonzero(np.abs(first - last) > limit)[:1]:
        one, other = source[:1].flat[at], source[-1:].flat[at]
        raise InputError(
            f"{rows.place(other)} gives {last.flat[at]:.12g}, but a period earlier "
            f"{rows.place(one).rpartition(', ')[2]} gave {first.flat[at]:.12g}; delete one, "
            "or give the size of the noise as smooth"
        )
    values[:1] = (np.fmin(first, last) + np.fmax(first, last)) / 2
    return np.moveaxis(values[:-1], 0, k)


def _without_towers(values: Floats) -> Floats:
    """NaN for the first rows if they hold a mark such as 9999999, or a core too steep to fit."""
    known = np.flatnonzero(np.isfinite(values))
    y, values = values[known], values.copy()
    level = _TOWERING * max(1, spread_of(y)) + max(np.median(np.unique(y)), 0)
    towering = (y[:-1] > level) & ((y[:-1] > _STEEP * y[1:]) | (y[:-1] == y[1:]))
    values[known[: np.argmin(np.append(towering, False))]] = np.nan
    return values


def _refuse_holes(rows: Rows, points: list[Floats], values: Floats, source: Indices) -> None:
    if np.isfinite(values).all():
        return
    from scipy import ndimage

    sampled = np.isfinite(values)
    enclosed = ndimage.binary_fill_holes(sampled, np.ones((3,) * values.ndim))
    for at in np.argwhere(enclosed & ~sampled)[:1]:
        row = source[tuple(at)]
        point = ", ".join(f"{x[k]:g}" for x, k in zip(points, at, strict=True))
        raise InputError(
            f"{rows.place(row) if row >= 0 else rows.name} has no value at {point}, inside the "
            "sampled range; fill it in, sample more, or cut the table there"
            + ". To fit across the gap, delete the row"
            * (len(points) == 1)
        )


def _gaps(rows: Rows, x: Floats, source: Indices) -> list[str]:
    """A grid that is even but for a few long steps has lost rows, or gained a stray one."""
    steps = np.diff(x)
    usual, k = float(np.median(steps)), int(steps.argmax())
    if np.mean(np.abs(steps - usual) < 0.1 * usual) < 0.8 or steps[k] < 5.5 * usual:
        return []
    if k in (0, len(steps) - 1) and steps[k] > 10 * usual:
        stray = 0 if k == 0 else -1
        raise InputError(
            f"{rows.place(source[stray])} lies at {x[stray]:g}, far from all the other rows; if it "
            "is no point of the table, start the line with #"
        )
    if (steps > steps[k] / 3).sum() > 3:  # a coarser part
        return []
    return [
        f"{rows.name} has no rows between {x[k]:g} and {x[k + 1]:g}, so the fit is a guess there; "
        "add rows, or cut the table at the gap"
    ]


def _axis(x: Floats, period: float | None) -> tuple[Axis, Floats]:
    """Exactly even if it is so up to its rounding. Also how far each point may then be off."""
    breaks = x - x[0] if period is None else np.append(x - x[0], period)
    even = np.linspace(0, breaks[-1], len(breaks))
    rounding = _rounding(x)
    # A few uneven points can look like rounded even ones by chance.
    limit = rounding if len(x) >= 16 or rounding < 0.01 * even[1] else 1e-9 * even[1]
    if np.abs(breaks - even).max() <= 1.001 * limit:
        return Axis(float(x[0]), even, period is not None), 1e-15 * np.abs(x)
    digits = last_digit(x)
    blur = np.where(digits <= 1e-4 * breaks[-1], digits, 1e-15 * np.abs(x))
    return Axis(float(x[0]), breaks, period is not None), blur
