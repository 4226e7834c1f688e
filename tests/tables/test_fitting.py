"""What a table becomes, against the function that it was made from."""

import math
import pickle

import numpy as np
import pytest
from scipy import interpolate
from sympy import Piecewise, cos, exp, sqrt, symbols

import genscheme
from genscheme import GenSchemeWarning, InputError, table
from genscheme.models.field.model import definition_of
from genscheme.models.tables.table import tables_in

pytestmark = pytest.mark.filterwarnings("error::genscheme.GenSchemeWarning")

x, y = symbols("x y")
BETWEEN = np.linspace(0.003, 0.997, 91)


def wave(u, order=0):
    return (2 * np.pi) ** order * np.cos(2 * np.pi * u + order * np.pi / 2)


def values(expr, points=BETWEEN):
    return np.array([float(expr.subs(x, point)) for point in points])


def made(expr):
    return tables_in([expr])[0]


@pytest.mark.parametrize("period", [None, 1])
@pytest.mark.parametrize("uneven", [False, True])
def test_the_derivatives_follow_the_function(period, uneven):
    grid = np.linspace(0, 1, 201)
    grid += uneven * 0.05 * np.sin(2 * np.pi * grid)
    V = table((grid[::-1], wave(grid[::-1])), x, period=period)
    for order, error in enumerate((1e-10, 1e-7, 1e-4, 0.02, 5)):
        assert values(V.diff(x, order)) == pytest.approx(wave(BETWEEN, order), abs=error)


def test_rounding_does_not_reach_the_curvature():
    grid = np.linspace(0, 1, 20_001)
    rounded = grid.round(5), wave(grid).round(6)
    V = table(rounded, x, period=1)
    assert made(V).summary["largest_residual"] < 1e-6
    assert values(V.diff(x, 2)) == pytest.approx(wave(BETWEEN, 2), abs=0.01)
    through_all = table(rounded, x, period=1, smooth=0)
    assert np.abs(values(through_all.diff(x, 2)) - wave(BETWEEN, 2)).max() > 10


def test_a_few_typed_rows_are_kept_exactly():
    points, energies = [0, 1, 2, 4, 5, 7, 8, 9], [5, 2, 1, 3, 4, 2, 3, 6]
    assert made(table((points, energies), x))(points) == pytest.approx(energies, abs=1e-12)


@pytest.mark.parametrize("smooth", [0.05, True])
def test_noise_is_pointed_out_and_can_be_smoothed(smooth):
    grid = np.linspace(0, 1, 400, endpoint=False)
    noisy = grid, wave(grid) + 0.05 * np.random.default_rng(3).standard_normal(400)
    with pytest.warns(GenSchemeWarning, match=r"looks noisy.*smooth=0\.0[45]"):
        genscheme.Model(table(noisy, x, period=1), period=1)
    V = table(noisy, x, period=1, smooth=smooth)
    genscheme.Model(V, period=1)
    # With k ≈ 6 unknowns, the error is about 0.05·√(k/400).
    assert np.std(values(V) - wave(BETWEEN)) < 0.015
    assert 0.1 < made(V).summary["largest_residual"] < 0.25


def test_a_core_too_steep_to_fit_is_left_out():
    r = np.arange(0.01, 3, 0.01)
    fit = made(table((r, 4 * (r**-12 - r**-6)), x))
    assert fit.summary["left_out"] and not fit.warnings
    inside = np.linspace(fit.summary["range"][0][0], 2.9, 3000)
    assert fit(inside) == pytest.approx(4 * (inside**-12 - inside**-6), rel=1e-3, abs=1e-5)


def test_ringing_is_pointed_out():
    grid = np.linspace(-1, 1, 41)
    with pytest.warns(GenSchemeWarning, match="swings far beyond the rows near"):
        genscheme.Model(table((grid, grid**2 + 9 * (grid > 0)), x))


def test_a_tabulated_M_stays_positive():
    grid = np.linspace(-1, 1, 21)
    slow = grid, 1e-3 + 1 / (1 + np.exp(-40 * grid))
    points = np.linspace(-1, 1, 2001)
    assert made(table(slow, x))(points).min() < 0
    definition = definition_of(genscheme.Model(x**2, M=2 * table(slow, x)))
    assert definition.values({"M"}, points)["M"].min() > 1e-3
    assert definition.values({"M"}, grid)["M"].ravel() == pytest.approx(2 * slow[1])
    with pytest.raises(InputError, match=r"M must be positive.* gives -0\.005 at 0"):
        genscheme.Model(x**2, M=table((grid, grid**2 - 0.005), x))


XS, YS = np.linspace(-2, 2, 31), np.linspace(-1, 3, 24)
SURFACE = np.sin(XS)[:, None] * YS + YS**2
MESH = np.meshgrid(XS, YS)


@pytest.mark.parametrize(
    "source",
    [
        (XS, YS, SURFACE),
        ((XS, YS), SURFACE),
        (*MESH, SURFACE.T),
        np.column_stack([MESH[0].ravel(), MESH[1].ravel(), SURFACE.T.ravel()]),
        (np.column_stack([MESH[0].ravel(), MESH[1].ravel()]), SURFACE.T.ravel()),
        interpolate.RectBivariateSpline(XS, YS, SURFACE, kx=5, ky=3),
    ],
)
def test_the_forms_of_a_surface(source):
    V = table(source, x, y)
    assert float(V.subs({x: 0.3, y: 1.7})) == pytest.approx(math.sin(0.3) * 1.7 + 1.7**2, abs=1e-8)
    assert float(V.diff(x, y).subs({x: 0.3, y: 1.7})) == pytest.approx(math.cos(0.3), abs=1e-6)


def test_a_surface_may_be_unsampled_at_its_edges_but_not_inside():
    outside = XS[:, None] ** 2 + (YS - 1) ** 2 > 3.5
    V = table((XS, YS, np.where(outside, np.inf, SURFACE)), x, y)
    assert made(V)(1.05, 2.0) == pytest.approx(math.sin(1.05) * 2 + 4, abs=1e-4)
    assert np.isnan(made(V)(1.6, 2.6))
    with pytest.warns(GenSchemeWarning, match="wall around the unsampled bins"):
        genscheme.Model(V, [x, y])
    holed = SURFACE.copy()
    holed[15, 0:3] = holed[15, 9] = np.nan
    with pytest.raises(InputError, match=r"no value at 0, 0\.565"):
        table((XS, YS, holed), x, y)


GRID = np.linspace(0, 1, 12) ** 1.3


@pytest.mark.parametrize(
    ("spline", "smoothness"),
    [
        (interpolate.CubicSpline(GRID, wave(GRID)), 2),
        (interpolate.PchipInterpolator(GRID, wave(GRID)), 1),
        (interpolate.make_interp_spline(GRID, wave(GRID), k=5), 4),
        (interpolate.make_interp_spline(GRID, wave(GRID), k=1), 0),
        (interpolate.UnivariateSpline(GRID, wave(GRID), k=4, s=0), 3),
        (interpolate.BPoly.from_derivatives(GRID, np.c_[wave(GRID), wave(GRID, 1)]), 1),
    ],
)
def test_scipys_splines_are_taken_as_they_are(spline, smoothness):
    V = table(spline, x)
    assert values(V) == pytest.approx(spline(BETWEEN), abs=1e-12)
    assert values(V.diff(x)) == pytest.approx(spline(BETWEEN, 1), abs=1e-10)
    assert made(V).spline.smoothness == smoothness


def test_a_spline_can_be_V_itself():
    spline = interpolate.CubicSpline(GRID, wave(GRID), bc_type="periodic")
    definition = definition_of(genscheme.Model(spline, period=1))
    assert definition.values({"V"}, BETWEEN - 3)["V"] == pytest.approx(spline(BETWEEN))
    with pytest.warns(GenSchemeWarning, match="not smooth at the knots"):
        genscheme.Model(interpolate.PchipInterpolator(GRID, wave(GRID)))
    with pytest.raises(InputError, match=r"give table\(\) the points and values"):
        genscheme.Model(interpolate.interp1d(GRID, GRID))


def test_open_tables_set_walls_and_a_start_between_them():
    V, M = table((XS + 40, XS**2), 2 * x + 1), table((XS + 20.5, np.exp(XS)), x)
    model = genscheme.Model(V + y**2, [x, y], M=M)
    assert model._derived.table_walls == ((18.5, 20.5), (-math.inf, math.inf))
    assert 18.5 < model.start[0] < 20.5
    assert pickle.loads(pickle.dumps(model))._derived.fingerprint == model._derived.fingerprint


@pytest.mark.parametrize(
    "V", [table((XS, XS**2), x**3), Piecewise((table((XS, XS**2), x), x < 1), (x**2, True))]
)
def test_other_ends_are_rough_places(V):
    with pytest.warns(GenSchemeWarning, match="where a table ends"):
        assert genscheme.Model(V)._derived.table_walls == ((-math.inf, math.inf),)
    genscheme.Model(table((XS, XS**2), cos(x)), period=2 * math.pi)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: table((XS, XS)), "one or two coordinates"),
        (lambda: table((XS, XS), x, 1), "one or two coordinates"),
        (lambda: table((XS, YS), x), r"shapes \(31,\), \(24,\)"),
        (lambda: table((XS, YS, SURFACE.T), x, y), r"values\[i, j\] at xs\[i\]"),
        (lambda: table({"a": 1}, x), "a file's path"),
        (lambda: table((XS, XS * 1j), x), "real numbers"),
        (lambda: table((XS, np.cos(XS), XS), x, y), "do not form a grid"),
        (lambda: genscheme.Model(table((XS, XS**2), x), period=4), r"give table\(\) its period"),
        (lambda: genscheme.Model(table((XS, XS**2), x) + exp(table((XS + 9, XS), x))), "common"),
        (lambda: genscheme.Model(table((XS, XS**2), sqrt(x)), start=9), "not finite.* at start"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(InputError, match=message):
        make()
