"""A formula in pieces keeps the orders that the smoothness of its seams supports."""

import math
import warnings

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from sympy import Abs, Max, Mod, Piecewise, Rational, cos, pi, sin, symbols

import genscheme
from genscheme import GenSchemeWarning
from genscheme.models.field.model import definition_of

x, y, k = symbols("x y k")
u = Mod(x, 1)
GRID = np.linspace(0, 1, 6)
BUMPS = 8 * Max(0, sin(2 * pi * x)) ** 3


def continued(at, curvature=0):
    """cos x, and beyond `at` its Taylor polynomial of degree 2, in floats."""
    s = x - at
    taylor = math.cos(at) - math.sin(at) * s + (curvature - math.cos(at)) * s**2 / 2
    return Piecewise((cos(x), x < at), (taylor, True)) + x**4


@pytest.mark.parametrize(
    ("settings", "limit"),
    [
        ({"V": Abs(x) ** 3}, "2"),
        ({"V": 7 + Abs(x / 1e4) ** 3}, "2"),
        ({"V": 4e-21 * Abs(x / 1e-9 - 1) ** 3, "beta": 2.5e20}, "2"),
        ({"V": continued(0.7)}, "2"),
        ({"V": BUMPS, "period": 1}, "2"),
        ({"V": (u * (1 - u)) ** 3, "period": 1}, "2"),
        ({"V": x**2 + Max(0, x - 1) ** 4}, "5/2"),
        ({"V": x**2 + Max(0, x - 1) ** 6}, None),
        ({"V": x**2, "M": 1 + Abs(x) ** 3}, "2"),
        ({"V": Max(0, x**2 + y**2 - 1) ** 3, "q": [x, y]}, "2"),
        ({"V": CubicSpline(GRID, np.cos(2 * np.pi * GRID), bc_type="periodic"), "period": 1}, "2"),
    ],
)
def test_smooth_seams_pass_in_silence(settings, limit):
    with warnings.catch_warnings(action="error"):
        info = definition_of(genscheme.Model(**settings)).info()
    assert (info.roughness, info.order_limit) == ((), limit)


@pytest.mark.parametrize(
    "settings",
    [
        {"V": x**2 + Max(0, x) ** 2},
        {"V": x**4 + 1e-3 * Abs(x)},
        {"V": 7 + Max(0, (x - 0.001) / 1e3) ** 2 + (x / 1e3) ** 2},
        {"V": Abs(x) ** Rational(5, 2)},
        {"V": continued(0.7, curvature=0.01)},
        {"V": Piecewise((u**3, u < 0.5), (1 / 8, True)), "period": 1},
        {"V": x**2 + Piecewise(((x * (x - 2)) ** 2 * x, x * (x - 2) > 0), (0, True)) + x**6},
        {"V": x**2 + y**2 + Piecewise((x**3, (x > 0) & (y > 5)), (0, True)), "q": [x, y]},
        {"V": x**2 + Piecewise((x**3, x > 0), (k * x**2, True)), "parameters": {k: 1}},
    ],
)
def test_other_seams_leave_no_order(settings):
    with pytest.warns(GenSchemeWarning, match="proven orders do not apply"):
        info = definition_of(genscheme.Model(**settings)).info()
    assert info.roughness and info.order_limit is None


def test_the_orders_that_are_left_are_those_that_are_measured():
    model = genscheme.Model(BUMPS / 8, period=1, beta=1.5)
    assert genscheme.verify(model, "hmc").alpha_order == "3/2"
    assert genscheme.verify(model, "modified").alpha_order == "2"
    sampler, nodes = genscheme.build(model, "modified"), np.polynomial.hermite_e.hermegauss(24)
    q, G = (a.reshape(-1, 1) for a in np.meshgrid(np.arange(0.37, 20_000) / 20_000, nodes[0]))
    weights = np.repeat(nodes[1], 20_000) * np.exp(-1.5 * sampler.energy(q))
    coarse, fine = (weights @ np.abs(sampler.propose(q, G, dt)[1]) for dt in (4e-6, 1e-6))
    assert math.log(coarse / fine, 4) == pytest.approx(2, abs=0.05)
