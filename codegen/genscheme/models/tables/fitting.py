"""Fits a quintic spline to a grid of values, with as many knots as the values can pay for.

Rounding is noise too: through 20,000 rows of six decimals, an interpolant's second derivative is
all noise. So least-squares fits with ever more knots compete by Mallows's Cp, and interpolation is
what remains if none reproduces the table to its last digit.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage, sparse
from scipy.interpolate import BSpline, make_interp_spline
from scipy.sparse.linalg import splu

from genscheme.core.arrays import Floats
from genscheme.expr.spline import DEGREE, POWERS, Axis, Lookup, Spline

from .grid import Grid, spread_of

_BAND = 6  # rows beyond the sampled region over which its shape is continued
_PATIENCE = 3  # finer fits that must fail to do better

_Basis = tuple[Axis, Floats]  # the cells, and the knots of the B-splines


def fit(grid: Grid, noise: Floats | None) -> tuple[Spline, Floats]:
    """The spline, and its values at the grid's points.

    `noise` is the standard deviation of each value: None for its rounding, 0 to interpolate.
    """
    values, sampled = _filled(grid.values), np.isfinite(grid.values)
    sizes = np.abs(values)
    digits = np.nan_to_num(grid.digits, nan=np.nanmax(grid.digits))
    digits = digits + 1e-13 * sizes + 1e-12 * (np.median(sizes) or sizes.max() or 1)
    best = None
    if noise is None or noise.any():
        sigma = np.hypot(digits / math.sqrt(12), 0 if noise is None else np.nan_to_num(noise))
        best = _least_squares(grid, values, sigma, digits if noise is None else None)
    bases, weights = best or _interpolant(grid, values)
    spline = _piecewise(bases, weights)
    fitted = values_on(spline, grid.points)
    return spline if sampled.all() else _with_gaps(grid, fitted), fitted


def _interpolant(grid: Grid, values: Floats) -> tuple[list[_Basis], Floats]:
    bases = []
    for k, axis in enumerate(grid.axes):
        y = np.moveaxis(values, k, 0)
        closed = np.concatenate([y, y[:1]]) if axis.periodic else y
        own = make_interp_spline(
            axis.breaks, closed, DEGREE, bc_type="periodic" if axis.periodic else None
        )
        bases.append((axis, own.t))
        values = np.moveaxis(own.c, 0, k)
    return bases, values


def _coarser(axis: Axis, cells: int) -> _Basis:
    """With equally many points in each cell."""
    places = np.linspace(0, axis.cells, cells + 1)
    breaks = np.interp(places, np.arange(axis.cells + 1), axis.breaks)
    if np.array_equal(axis.breaks, np.linspace(0, axis.length, axis.cells + 1)):
        breaks = np.linspace(0, axis.length, cells + 1)
    turns, index = np.divmod(np.arange(-DEGREE, cells + DEGREE + 1), cells)
    knots = breaks[index] + turns * axis.length
    return replace(axis, breaks=breaks), knots if axis.periodic else knots.clip(0, axis.length)


def _ladder(grid: Grid, share: float) -> Iterator[list[int]]:
    """Ever more cells along each axis, until there are `share` as many unknowns as points."""
    most = [
        int(share * n) - DEGREE * (not axis.periodic)
        for n, axis in zip(grid.values.shape, grid.axes, strict=True)
    ]
    cells = 1
    while min(most) >= 1:
        yield [max(1, round(cells * m / max(most))) for m in most]
        if cells == max(most):
            return
        cells = min(max(most), max(cells + 1, round(cells * (1.2 if cells < 200 else 1.6))))


def _least_squares(
    grid: Grid, values: Floats, sigma: Floats, limit: Floats | None
) -> tuple[list[_Basis], Floats] | None:
    """None if interpolation does better, or if every fit leaves a residual above `limit`."""
    sampled = np.isfinite(grid.values)
    count = int(sampled.sum())
    if limit is not None and values.size > 10_000 and noise_of(grid) > 3 * limit.max():
        return None
    best, least, waited = None, 2.0 * count, 0
    for cells in _ladder(grid, 0.7 if limit is None else 0.5):
        bases = [_coarser(axis, n) for axis, n in zip(grid.axes, cells, strict=True)]
        weights, fitted = _project(grid, bases, values, sigma)
        misfit = (np.abs(fitted - values) / sigma)[sampled]
        unknowns = math.prod(
            n + DEGREE * (not a.periodic) for n, a in zip(cells, grid.axes, strict=True)
        )
        risk = misfit @ misfit + 2 * unknowns * sampled.mean()
        faithful = limit is None or (np.abs(fitted - values) <= limit)[sampled].all()
        if faithful and (risk < least or (limit is not None and best is None)):
            best, least, waited = (bases, weights), risk, 0
        elif best and misfit @ misfit < 1.2 * count and misfit.max() < 6:
            waited += 1
            if waited >= _PATIENCE and min(cells) > 8:
                break
    return best


def _project(
    grid: Grid, bases: list[_Basis], values: Floats, sigma: Floats
) -> tuple[Floats, Floats]:
    """The weights of the B-splines, and the fitted values. One axis is solved at a time."""
    designs = []
    for k, ((axis, knots), u) in enumerate(zip(bases, grid.offsets, strict=True)):
        design = BSpline.design_matrix(u, knots, DEGREE, extrapolate=True)
        size = design.shape[1]
        unfold = sparse.identity(axis.cells if axis.periodic else size, format="csr")
        unfold = unfold[np.arange(size) % unfold.shape[0]]
        # Rows can only be weighted along a line.
        trust = sparse.diags(sigma.min() / sigma if values.ndim == 1 else np.ones(len(u)))
        weighted = trust @ design @ unfold
        solve = splu((weighted.T @ weighted).tocsc(), "NATURAL", diag_pivot_thresh=0).solve
        y = trust @ np.moveaxis(values, k, 0)
        found = solve(weighted.T @ y)
        found += solve(weighted.T @ (y - weighted @ found))  # normal equations lose digits
        values = np.moveaxis(unfold @ found, 0, k)
        designs.append(design)
    fitted = values
    for k, design in enumerate(designs):
        fitted = np.moveaxis(design @ np.moveaxis(fitted, k, 0), 0, k)
    return values, fitted


def _piecewise(bases: list[_Basis], weights: Floats) -> Spline:
    for k, (axis, knots) in enumerate(bases):
        own = BSpline(knots, weights, DEGREE, axis=k)
        weights = np.stack([own(axis.breaks[:-1], n) / math.factorial(n) for n in POWERS], -1)
    return Spline(tuple(axis for axis, _ in bases), weights)


def _filled(values: Floats) -> Floats:
    """Unsampled bins continue the sampled ones with the least curvature, so that none rings."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    distance, nearest = ndimage.distance_transform_edt(missing, return_indices=True)
    filled: Floats = values[tuple(nearest)]
    near = (distance <= _BAND).ravel()
    free = np.flatnonzero(near & missing.ravel())
    parts: list[Any] = []
    for orders in itertools.product(range(4), repeat=values.ndim):
        if sum(orders) == 3:
            differences = sparse.identity(1)
            for n, order in zip(values.shape, orders, strict=True):
                stencil = [(-1.0) ** i * math.comb(order, i) for i in range(order + 1)]
                along = sparse.diags(stencil, range(order + 1), (n - order, n))
                differences = sparse.kron(differences, along, "csr")
            parts.append(differences[abs(differences) @ ~near == 0])
    bending = sparse.vstack(parts, "csc")
    own = bending[:, free]
    normal = own.T @ own + 1e-9 * sparse.identity(len(free))
    filled.flat[free] -= splu(normal.tocsc()).solve(own.T @ (bending @ filled.ravel()))
    return filled


def _with_gaps(grid: Grid, values: Floats) -> Spline:
    """In the grid's own cells, with NaN in those that have an unsampled corner."""
    spline, missing = _piecewise(*_interpolant(grid, values)), np.isnan(grid.values)
    for k in range(missing.ndim):
        missing = missing | np.roll(missing, -1, k)
    spline.coefficients[missing[tuple(slice(axis.cells) for axis in grid.axes)]] = np.nan
    return spline


def values_on(spline: Spline, points: list[Floats]) -> Floats:
    values: Floats = Lookup.of(spline)(*np.meshgrid(*points, indexing="ij", sparse=True))
    return values


def noise_of(grid: Grid) -> float:
    """The values' standard deviation, from how far each lies off the cubic through four others."""
    estimates = []
    for k, x in enumerate(grid.offsets):
        y, n = np.moveaxis(grid.values, k, -1), len(x) - 4
        stencil = np.array([x[i : i + n] for i in range(5)])
        stencil = (stencil - stencil[2]) / (stencil[4] - stencil[0])
        gaps = stencil[:, None] - stencil + np.eye(5)[:, :, None]
        weights = 1 / gaps.prod(axis=1)
        weights /= np.linalg.norm(weights, axis=0)
        misfits = np.abs(sum(weights[i] * y[..., i : i + n] for i in range(5)))
        estimates += [np.nanmedian(misfits) / 0.6745] if np.isfinite(misfits).any() else []
    return float(min(estimates, default=0))


def is_jagged(grid: Grid) -> bool:
    """Whether the curvature changes its sign from row to row, as that of noise does."""
    shares = []
    for k, x in enumerate(grid.offsets):
        y, digits = (np.moveaxis(array, k, -1) for array in (grid.values, grid.digits))
        bends = np.diff(np.diff(y) / np.diff(x))
        flips = bends[..., 1:] * bends[..., :-1]
        flips[np.abs(bends[..., 1:]) * np.diff(x)[2:] < 1e-3 * digits[..., 3:]] = 0
        shares.append((flips < 0).sum() / max(np.isfinite(flips).sum(), 20))
    return bool(max(shares) > 0.4)


def swing_of(grid: Grid, spline: Spline, noise: float) -> tuple[list[float], float] | None:
    """A point between rows where the fit lies far outside the values around, and its value."""
    middles = [axis.origin + (axis.breaks[1:] + axis.breaks[:-1]) / 2 for axis in grid.axes]
    found, filled = values_on(spline, middles), _filled(grid.values)
    around = {"size": 4, "origin": -1}
    modes = ["wrap" if axis.periodic else "nearest" for axis in grid.axes]
    low, high = (
        extreme(filled, mode=modes, **around)[tuple(map(slice, found.shape))]
        for extreme in (ndimage.minimum_filter, ndimage.maximum_filter)
    )
    allowed = (high - low) / 2 + 0.02 * spread_of(grid.values) + 3 * noise + 1e-9 * np.abs(high)
    excess = np.nan_to_num(np.maximum(low - found, found - high) - allowed)
    at = np.unravel_index(excess.argmax(), excess.shape)
    point = [float(x[k]) for x, k in zip(middles, at, strict=True)]
    return (point, float(found[at])) if excess[at] > 0 else None
