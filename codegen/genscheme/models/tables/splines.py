"""SciPy's spline objects, taken over as they are."""

import itertools
import math
from typing import Any

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.core.errors import InputError
from genscheme.expr.spline import DEGREE, POWERS, Axis, Spline

_ROUNDING = 1e-7  # of a derivative's jump, against its size


def is_scipy_object(value: Any) -> bool:
    return any(str(kind.__module__).startswith("scipy.interpolate") for kind in type(value).__mro__)


def spline_of(source: Any, periods: list[float | None]) -> Spline:
    knots, degrees, derivative = _parts(source)
    kind, d = type(source).__name__, len(knots)
    if d != len(periods):
        raise InputError(f"this {kind} takes {d} coordinates; give table() as many")
    if max(degrees) > DEGREE:
        raise InputError(
            f"this {kind} has degree {max(degrees)}; use one of degree {DEGREE} or less"
        )
    axes = []
    for x, period in zip(knots, periods, strict=True):
        if period is not None and not math.isclose(period, x[-1] - x[0], rel_tol=1e-9):
            raise InputError(
                f"this {kind} runs from {x[0]:g} to {x[-1]:g}, which is not one period of "
                f"{period:g}; fit it over exactly one"
            )
        periodic = period is not None or getattr(source, "extrapolate", None) == "periodic"
        axes.append(Axis(float(x[0]), np.append(x[:-1] - x[0], period or x[-1] - x[0]), periodic))
    # From each cell's middle, where it is clear which piece SciPy evaluates.
    middles = [(x[1:] + x[:-1]) / 2 for x in knots]
    coefficients = np.zeros([*map(len, middles)] + [DEGREE + 1] * d)
    for orders in itertools.product(*(range(degree + 1) for degree in degrees)):
        values = derivative(middles, orders)
        if (
            np.iscomplexobj(values)
            or values.shape != coefficients.shape[:d]
            or not np.isfinite(values).all()
        ):
            raise InputError(f"this {kind} must give one finite, real number at each point")
        coefficients[(slice(None),) * d + orders] = values / math.prod(map(math.factorial, orders))
    for k, axis in enumerate(axes):
        coefficients = _shifted(coefficients, k, -np.diff(axis.breaks) / 2)
    smoothness = min(_smoothness(coefficients, k, axis) for k, axis in enumerate(axes))
    return Spline(tuple(axes), coefficients, smoothness)


def _parts(source: Any) -> tuple[list[Floats], list[int], Any]:
    """The breaks and the degree along each axis, and a function for derivatives on a grid."""
    from scipy import interpolate

    if isinstance(source, interpolate.BivariateSpline):
        *knots, weights = source.tck
        shape = [len(t) - k - 1 for t, k in zip(knots, source.degrees, strict=True)]
        source = interpolate.NdBSpline(tuple(knots), weights.reshape(shape), tuple(source.degrees))
    if isinstance(source, interpolate.NdBSpline):
        degrees = list(map(int, source.k))
        breaks = [np.unique(t[k : len(t) - k]) for t, k in zip(source.t, degrees, strict=True)]

        def derivative(points: list[Floats], orders: tuple[int, ...]) -> Any:
            return source(np.stack(np.meshgrid(*points, indexing="ij"), -1), nu=orders)

        return breaks, degrees, derivative
    if isinstance(source, interpolate.BSpline):
        x, degree = source.t[source.k : len(source.t) - source.k], source.k
    elif isinstance(source, interpolate.PPoly | interpolate.BPoly):
        x, degree = source.x, len(source.c) - 1
    elif isinstance(source, interpolate.UnivariateSpline):
        x = source.get_knots()
        degree = len(source.get_coeffs()) - len(x) + 1
    else:
        raise InputError(
            f"a {type(source).__name__} is not a spline that gen-scheme can read; give table() "
            "the points and values that you made it from"
        )
    return [np.unique(x)], [int(degree)], lambda points, orders: source(points[0], orders[0])


def _shifted(coefficients: Floats, k: int, distances: Floats) -> Floats:
    """The same polynomials, about points that lie so far along axis k."""
    places = k, coefficients.ndim // 2 + k
    binomials = np.array([[math.comb(i, j) for j in POWERS] for i in POWERS])
    shift = binomials * distances[:, None, None] ** np.maximum(POWERS[:, None] - POWERS, 0)
    own = np.einsum("...ci,cij->...cj", np.moveaxis(coefficients, places, (-2, -1)), shift)
    return np.ascontiguousarray(np.moveaxis(own, (-2, -1), places))


def _smoothness(coefficients: Floats, k: int, axis: Axis) -> int:
    """How many derivatives are continuous across axis k; −1 if the values jump."""
    d, widths = coefficients.ndim // 2, np.diff(axis.breaks)
    starts, ends = (
        np.moveaxis(c, (k, d + k), (-2, -1))
        for c in (coefficients, _shifted(coefficients, k, widths))
    )
    if d == 2:  # along the lines of the grid
        starts, ends = starts[:, 0], ends[:, 0]
    jumps = np.abs(np.roll(starts, -1, -2) - ends)
    noise = (
        1e-13
        * np.abs(starts[..., 0]).max()
        / np.fmin(widths, np.roll(widths, -1))[:, None] ** POWERS
    )
    sizes = np.abs(starts).reshape(-1, DEGREE + 1).max(axis=0)
    broken = (jumps > _ROUNDING * sizes + noise)[..., : axis.cells - (not axis.periodic), :]
    orders = np.flatnonzero(broken.reshape(-1, DEGREE + 1).any(axis=0))
    return int(min(orders, default=DEGREE)) - 1
