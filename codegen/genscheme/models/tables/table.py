"""`genscheme.table`, and what it keeps of the data for reports and plots."""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import sympy

from genscheme.core.arrays import Floats
from genscheme.core.errors import InputError
from genscheme.core.text import printable
from genscheme.expr.spline import Lookup, Spline
from genscheme.expr.symbolic.tabulated import Profile, Tabulated, tabulated_in
from genscheme.models.common.inputs import brief, flattened, items_of, number

from .columns import Choice, Rows, rows_of_arrays, rows_of_sheet
from .grid import Grid, grid_of
from .reading import read_sheet
from .splines import is_scipy_object, spline_of


def table(
    source: Any,
    *coordinates: Any,
    column: str | int | None = None,
    along: Any = None,
    period: Any = None,
    smooth: Any = None,
    decimal: str | None = None,
) -> Any:
    """A smooth function of one or two coordinates from a table, as a SymPy expression.

    source: a text file's path, (points, values), (xs, ys, values), an array or data frame of
        rows, or one of SciPy's splines. In a model file, a path is relative to that file.
    coordinates: where to read the table: symbols, or any expressions.
    column: that of the values, as a header's name or a number counted from 1. By default the one
        after the coordinates.
    along: the column of each coordinate. By default the first ones.
    period: in the table's own unit; one for each coordinate, with None for an open one. Beyond an
        open table's range is a wall.
    smooth: the standard deviation of the values' noise, or True to estimate it. By default the fit
        keeps each value to its last digit, and with 0 it interpolates.
    decimal: "." or ",", for a file whose numbers leave that open.
    """
    arguments = _arguments(coordinates)
    d = len(arguments)
    periods = [p if p is None else _positive(p) for p in _for_each(period, d, "period")]
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {brief(decimal)}')
    if is_scipy_object(source):
        if any(option is not None for option in (column, along, smooth, decimal)):
            raise InputError("a SciPy spline is taken as it is; give table() no option but period")
        made = Table(f"the {type(source).__name__}", spline_of(source, periods))
    else:
        choice = Choice(None if along is None else _for_each(along, d, "along"), column, decimal)
        if isinstance(source, str | os.PathLike):
            path = Path(os.path.expanduser(source))  # noqa: PTH111, since pathlib's can raise
            sheet = read_sheet(path, printable(os.fspath(source)))
            rows = rows_of_sheet(sheet, list(map(str, arguments)), choice)
        else:
            rows = rows_of_arrays(source, d, choice)
        made = _fitted(rows, rows.periods if period is None else periods, smooth)
    return made.at(*arguments)


def _arguments(coordinates: tuple[Any, ...]) -> list[Any]:
    given = flattened(coordinates)
    found = [sympy.Symbol(x) if isinstance(x, str) and x.isidentifier() else x for x in given]
    if not 1 <= len(found) <= 2 or not all(isinstance(x, sympy.Expr) for x in found):
        raise InputError(
            "table() takes the data and then one or two coordinates, as symbols or expressions, "
            'as in table("pmf.xvg", x); give any option by name'
        )
    return found


def _for_each(value: Any, d: int, role: str) -> list[Any]:
    values = [value] * d if items_of(value) is None else flattened(value)
    if len(values) != d:
        raise InputError(f"a table's {role} needs one entry for each of its {d} coordinates")
    return values


def _positive(period: Any) -> float:
    if (length := number(period, "a table's period")) <= 0:
        raise InputError(f"a table's period must be positive, not {length:g}, or None")
    return length


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    spline: Spline
    grid: Grid | None = None  # none for a spline of SciPy's
    fitted: Floats = field(default_factory=lambda: np.empty(0))  # at the grid's points
    labels: tuple[str, ...] = ("", "", "")  # of the coordinates, then of the value
    noise: float | None = None
    warnings: tuple[str, ...] = ()
    logarithmic: bool = False  # whether the spline is that of the values' logarithm

    def at(self, *arguments: Any) -> Any:
        value = Tabulated(Profile(Lookup.of(self.spline), self), *arguments)
        return sympy.exp(value) if self.logarithmic else value

    def __call__(self, *points: Any) -> Floats:
        values: Floats = Lookup.of(self.spline)(*points)
        return np.exp(values) if self.logarithmic else values

    @cached_property
    def summary(self) -> dict[str, Any]:
        axes = self.spline.axes
        found: dict[str, Any] = {
            "table": self.name,
            "column": self.labels[len(axes)] or None,
            "range": [[axis.origin, axis.origin + axis.length] for axis in axes],
            "periodic": [axis.periodic for axis in axes],
            "cells": [axis.cells for axis in axes],
            "smooth": self.noise,
            "logarithmic": self.logarithmic,
        }
        if self.grid is None:
            return found | {"rows": 0, "left_out": 0, "largest_residual": None, "at": None}
        residuals = np.abs(self.fitted - self.grid.values)
        at = np.unravel_index(np.nanargmax(residuals), residuals.shape)
        return found | {
            "rows": int(np.isfinite(residuals).sum()),
            "left_out": self.grid.left_out,
            "largest_residual": float(residuals[at]),
            "at": [float(x[k]) for x, k in zip(self.grid.points, at, strict=True)],
        }

    @property
    def title(self) -> str:
        return self.name + (f" ({column})" if (column := self.summary["column"]) else "")

    def __str__(self) -> str:
        s = self.summary
        ranges = " × ".join(
            f"{low:g} to {high:g}" + ", periodic" * periodic
            for (low, high), periodic in zip(s["range"], s["periodic"], strict=True)
        )
        if self.grid is None:
            return f"{self.title}: {ranges}"
        rows = f"{s['rows']:,} rows" + f" ({s['left_out']} at the edges left out)" * bool(
            s["left_out"]
        )
        kind = (
            " in logarithms" * self.logarithmic
            + f" for a noise of {self.noise or 0:.2g}" * bool(self.noise)
        )
        return (
            f"{self.title}: {rows}, {ranges}; the largest residual of the fit{kind} is "
            f"{s['largest_residual']:.2g}, at {_point(s['at'])}"
        )

    def kept_positive(self) -> "Table":
        """For a factor of M: fitted again in logarithms, if the fit dips towards zero."""
        grid = self.grid
        if grid is None or self.logarithmic or not np.nanmax(grid.values) > 0:
            return self
        least = np.nanmin(grid.values)
        if Lookup.of(self.spline).span[0] > max(least, 0) / 2:
            return self
        if least <= 0:
            self._require_positive(grid)
            return self
        from .fitting import fit

        logarithms = replace(grid, values=np.log(grid.values), digits=grid.digits / grid.values)
        spline, fitted = fit(logarithms, None if self.noise is None else self.noise / grid.values)
        warnings = [text for text in self.warnings if not text.startswith("the fit")]
        warnings += _swings(self.name, logarithms, spline, (self.noise or 0) / least)
        changed = {"spline": spline, "fitted": np.exp(fitted), "warnings": tuple(warnings)}
        return replace(self, **changed, logarithmic=True)  # type: ignore[arg-type]

    def _require_positive(self, grid: Grid) -> None:
        """M may vanish at the ends of an open table, which are walls."""
        inner = tuple(slice(None) if axis.periodic else slice(1, -1) for axis in grid.axes)
        values = np.where(np.isnan(grid.values), np.inf, self.fitted if self.noise else grid.values)
        broken = values < -np.nan_to_num(grid.digits) - 3 * (self.noise or 0)
        broken[inner] = values[inner] <= 0
        for at in np.argwhere(broken)[:1]:
            point = _point([x[k] for x, k in zip(grid.points, at, strict=True)])
            raise InputError(
                f"M must be positive, but {self.title} gives {values[tuple(at)]:.3g} at {point}; "
                "delete the rows that are not positive, or smooth them"
            )


def _point(point: Iterable[float]) -> str:
    return ", ".join(f"{x:.6g}" for x in point)


def _fitted(rows: Rows, periods: list[float | None], smooth: Any) -> Table:
    from .fitting import fit, is_jagged, noise_of

    noise = None
    if smooth is True:
        noise = noise_of(grid_of(rows, periods, math.inf))
    elif smooth is not None and smooth is not False and (noise := number(smooth, "smooth")) < 0:
        raise InputError(f"smooth is the noise's standard deviation, so it cannot be {noise:g}")
    grid = grid_of(rows, periods, noise or 0)
    spline, fitted = fit(grid, None if noise is None else np.full(grid.values.shape, noise))
    warnings = rows.warnings + grid.warnings
    follows = np.nanmedian(np.abs(fitted - grid.values)) <= 1e-3 * (size := noise_of(grid))
    if noise != 0 and follows and is_jagged(grid):
        warnings.append(
            f"{rows.name} looks noisy, by about {size:.2g}, and the fit follows every bump, which "
            f"makes forces wild and steps short; give table() smooth={size:.2g}, or smooth=0 to "
            "keep the bumps"
        )
    else:
        warnings += _swings(rows.name, grid, spline, noise or 0)
    return Table(rows.name, spline, grid, fitted, tuple(rows.labels), noise, tuple(warnings))


def _swings(name: str, grid: Grid, spline: Spline, noise: float) -> list[str]:
    from .fitting import swing_of

    if (swing := swing_of(grid, spline, noise)) is None:
        return []
    return [
        f"the fit to {name} swings far beyond the rows near {_point(swing[0])}, where they change "
        "too abruptly for their spacing; look at it with `gen-scheme plot`, and add rows there, "
        "cut the table, or give table() a PchipInterpolator"
    ]


def tables_in(formulas: Iterable[Any]) -> list[Table]:
    """Each once, however often it was read."""
    found = (expr.args[0].table for expr in tabulated_in(formulas))
    return list({table.spline.digest: table for table in found}.values())


def with_positive_tables(M: dict[tuple[int, int], Any]) -> dict[tuple[int, int], Any]:
    """M's entries, with each table that is a factor of a diagonal one kept positive."""
    replaced, kept = {}, cache(Table.kept_positive)
    for entry in dict.fromkeys(entry for (i, j), entry in M.items() if i == j):
        for factor in sympy.Mul.make_args(entry):
            base = factor.base if factor.is_Pow and not factor.exp.is_even else factor
            if isinstance(base, Tabulated) and not any(base.args[0].lookup.orders):
                own = base.args[0].table
                if kept(own) is not own:
                    replaced[base] = kept(own).at(*base.args[1:])
    return {at: entry.xreplace(replaced) for at, entry in M.items()} if replaced else M


def as_formula(value: Any) -> Any:
    """One of SciPy's splines as a function of the coordinates; anything else as it is."""
    if not is_scipy_object(value):
        return value
    if hasattr(value, "degrees") or isinstance(getattr(value, "k", None), tuple | np.ndarray):
        return lambda x, y: table(value, x, y)
    return lambda x: table(value, x)
