"""Formulas that cancel or overflow as written: V and three derivatives against mpmath."""

import mpmath
import numpy as np
import pytest
import sympy as s
from sympy import cos, cosh, coth, erf, erfc, exp, log, sin, sinh, sqrt, tanh

from genscheme.expr.graph import in_order
from support import check_fields

from .support import DERIVATIVES, derivatives, fields, model_of, mpmath_function

x, y, p = s.symbols("x y p")
P = s.Rational(3, 4)


def Phi(z):
    return (1 + erf(z / sqrt(2))) / 2


def logistic(z):
    return 1 / (1 + exp(-z))


def exact(V, at, bits):
    """By central differences. They step over a removable singularity."""
    function = mpmath_function(V.subs(p, P), x)
    with mpmath.workprec(bits):
        h = mpmath.mpf(2) ** -90
        a, b, c, d = (function(mpmath.mpf(at) + k * h / 2) for k in (-3, -1, 1, 3))
        found = (b + c) / 2, (c - b) / h, (a - b - c + d) / (2 * h**2), (d - a + 3 * (b - c)) / h**3
        return [float(value) for value in found]


def assert_accurate(V, points, bits=900, meant=None):
    model = model_of(V, parameters={p: P} if V.has(p) else {}, start=points[0])
    for at in points:
        expected = exact(V if meant is None else meant, at, bits)
        assert derivatives(model, at) == pytest.approx(expected, rel=1e-11, abs=1e-11), at
    check_fields(model, DERIVATIVES)
    return model


NEAR = [0.3, 0, 1e-200, 1e-9, -1e-5, 1e-3, -0.03, 0.0626, 0.126, -0.251, 0.499, 0.501, -0.9]
FAR = [1.001, -2.01, 4.1, 40, -750, 750]


@pytest.mark.parametrize(
    "V",
    [
        x / (exp(x) - 1),
        x / (1 - exp(-x / p)),
        x**3 / (exp(2 * x) - 1),
        x**2 * exp(x) / (exp(x) - 1) ** 2,
        x / (2**x - 1),
        1 / x - 1 / (exp(x) - 1),
        log((exp(x) - 1) / x),
        -log(x / (1 - exp(-3 * x))),
        sin(x) / x,
        sin(p * x) ** 2 / x**2,
        sin(s.pi * x) / (s.pi * x),
        (1 - cos(x)) / x**2,
        (x - sin(x)) / x**3,
        sin(x) / x**3 - cos(x) / x**2,
        x / sinh(x),
        (x / sinh(p * x)) ** 2,
        x / tanh(x),
        x * cosh(x) / sinh(x),
        tanh(3 * x) / x,
        coth(x) - 1 / x,
        coth(p * x) - 1 / (p * x),
        2 * coth(2 * x) - coth(x),
        log(sinh(x) / x),
        log(sinh(p * x) / (p * x)),
        (1 - exp(-(x**2))) / x**2,
        (1 - exp(-(x**2))) / x,
        log(1 + x**2) / x**2,
        log(cosh(x)) / x**2,
        (sqrt(1 + x**2) - 1) / x**2,
        erf(x) / x,
        s.atan(x) / x,
    ],
    ids=str,
)
def test_removable_singularities(V):
    assert not assert_accurate(V, NEAR + FAR)._derived.roughness or V.has(sqrt(1 + x**2))


@pytest.mark.parametrize(
    "V",
    [
        (1 - exp(-x)) / x,
        2 * (exp(-x) + x - 1) / x**2,
        (exp(-x) - exp(-3 * x)) / x,
        (p**x - 1) / x,
        log(1 + x) / x,
        log((1 + x) / (1 - x)) / x,
        (x / (exp(x) - 1) - 1) / x,
        x**2 / (cosh(x) - 1),
        x / s.tan(x),
    ],
    ids=str,
)
def test_removable_singularities_in_a_smaller_range(V):
    assert_accurate(V, NEAR)


def test_shifted_singularities():
    assert_accurate(log(x) / (x - 1), [1 + u for u in NEAR])
    assert_accurate((x - p) / (exp((x - p) / 3) - 1), [0.75 + u for u in NEAR + FAR])
    rate = (x + 40) / 10 / (1 - exp(-(x + 40) / 10))
    points = [-40 + 10 * u for u in NEAR + FAR]
    assert_accurate(rate, points)
    # With floats, the two zeros are a rounding error apart.
    assert_accurate(0.1 * (x + 40) / (1 - exp(-0.1 * (x + 40))), points, meant=rate)
    langevin = coth(3 * x / 10) - 10 / (3 * x)
    assert_accurate(coth(0.3 * x) - 1 / (0.3 * x), NEAR, meant=langevin)


def test_a_true_pole_stays():
    for V in (x / (exp(x) - 1) ** 2, coth(x) - 1.000001 / x, (x + 1e-9) / sinh(x), cos(x) / x):
        model = assert_accurate(V, [0.6, 0.3])
        assert not np.isfinite(derivatives(model, 0)[0])


def test_singularities_in_two_coordinates():
    r = sqrt(x**2 + y**2)
    for V, at, expected in [
        (sin(x) * sin(y) / (x * y), [0, 0], [1, 0, 0]),
        (sin(r) / r, [0, 0], [1, 0, 0]),
        (sin(x * y) / (x * y), [2, 0], [1, 0, 0]),
        ((1 - exp(-x * y)) / x, [0, 3], [3, -4.5, 1]),
        ((exp(-2 * x) - exp(-2 * y)) / (y - x), [0, 0], [2, -2, -2]),
    ]:
        model = model_of(V, q=[x, y], start=[0.3, 0.4])
        found = fields(model, [at], ("V", "gradient"))
        assert [*found["V"], *found["gradient"][0]] == pytest.approx(expected, abs=1e-14)
        check_fields(model, DERIVATIVES)


@pytest.mark.parametrize(
    "V",
    [
        log(Phi(x)),
        log(1 - Phi(x)),
        log(p * (1 - Phi(x - p)) ** 2),
        log(erfc(x / 2)),
        log(2 - erfc(x / 2)),
        log(0.5 - 0.5 * erf(0.7 * x)),
        log(1 - erf(x / 2) ** 2),
        log(Phi(x) * (1 - Phi(x))),
        log(Phi(x) ** p * (1 - Phi(x)) ** (1 - p)),
        log(exp(x) * erfc(x / 2)),
        log(1 + tanh(x)),
        log(1 - tanh(x) ** 2),
        log((1 - tanh(10 * x)) / 2),
        log(1 - logistic(20 * x)),
        log(1 - exp(20 * x) / (1 + exp(20 * x))),
        exp(20 * x) / (1 + exp(20 * x)) ** 2,
        log(1 - exp(-exp(x / 8))),
        log(1 - (1 - logistic(x)) ** 5),
        exp(20 * x) / (3 + exp(20 * x)),
        (exp(20 * x) - exp(-20 * x)) / (exp(20 * x) + exp(-20 * x)),
        exp(10 * x) / (1 + exp(10 * x) + exp(20 * x)),
    ],
    ids=str,
)
def test_tails(V):
    points = [0.3, 0, -2, 5.6, 5.7, -8.1, 9, -20, 45, -45]
    assert not assert_accurate(V, points, bits=2200)._derived.roughness or V.has(Phi(x) ** p)


@pytest.mark.parametrize(
    "V",
    [
        log(Phi(x + 1) - Phi(x - 1)),
        log(logistic(x + 1) - logistic(x)),
        log(Phi(x) / 4 + 3 * Phi(x - 1) / 4),
        exp(-(x**2) / 2) / (1 - Phi(x)),
    ],
    ids=str,
)
def test_sums_and_ratios_of_tails(V):
    model = model_of(V)
    for at in (0, 1, -1, 3, -9, 12, 45, -45):
        found, expected = derivatives(model, at), exact(V, at, 2200)
        assert found[:2] == pytest.approx(expected[:2], rel=1e-11, abs=1e-11)
        # Here the higher derivatives are small differences of powers of the slope.
        assert found[2:] == pytest.approx(expected[2:], abs=1e-12 * (1 + abs(at)) ** 3)
    check_fields(model, DERIVATIVES)


@pytest.mark.parametrize(
    "V",
    [
        log(1 - exp(-x)),
        log(1 - (1 - exp(-x / 8)) ** 3),
        log(exp(x) - 1),
        1 / (exp(x) - 1),
        log(sinh(x)),
        log(1 - cos(x)),
        log(cosh(x) - 1),
        log(exp(2 * x) - exp(x)),
        log(sqrt(1 + x) - 1),
        1e18 * (1 - cos(x / 10**9)),
        1e12 * (exp(x / 10**12) - 1) + x**2,
        1e12 * log(1 + x / 10**12),
        x * log(x),
    ],
    ids=str,
)
def test_small_differences(V):
    assert_accurate(V, [0.3, 1e-12, 1e-6, 2, 40, 800])


def test_limit_of_x_log_x():
    model = model_of(x * log(x) + (1 - x) * log(1 - x), start=0.5)
    assert derivatives(model, 0)[:2] == [0, -np.inf]
    assert derivatives(model, 1)[0] == 0


def test_data_decide_which_tail_is_meant():
    i, sign, dose = s.Idx("i"), s.IndexedBase("sign"), s.IndexedBase("dose")
    data = {sign: np.resize([1.0, -1.0], 60), dose: np.linspace(1, 30, 60)}
    rows = list(zip(*data.values(), strict=True))
    summed = s.Sum(log((1 + sign[i] * erf(dose[i] * x)) / 2), (i, 0, 59))
    written = sum(log((1 + int(k) * erf(d * x)) / 2) for k, d in rows)
    for model in (model_of(summed, parameters=data), model_of(written)):
        assert max(block.rows for block in model._derived.blocks({"V"})) > 50
        for at in (0, 0.1, -3):
            expected = mpmath.diffs(
                lambda t: sum(mpmath.log(mpmath.erfc(-k * d * t) / 2) for k, d in rows), at, 1
            )
            assert derivatives(model, at)[:2] == pytest.approx(list(expected), rel=1e-11)
        check_fields(model, DERIVATIVES[:2])


def test_counts_of_zero_in_a_deviance():
    i, n = s.Idx("i"), s.IndexedBase("n")
    counts = np.arange(80.0) % 4
    model = model_of(s.Sum(n[i] * log(n[i] / x), (i, 0, 79)), parameters={n: counts}, start=1)
    expected = sum(k * np.log(k / 2) for k in counts if k)
    assert derivatives(model, 2)[:2] == pytest.approx([expected, -counts.sum() / 2])
    check_fields(model, DERIVATIVES)


@pytest.mark.parametrize(
    "V",
    [
        1 - cos(x),
        p * (1 - exp(-x)) ** 2,
        (1 + tanh(x)) / 2 + 1 - erf(x),
        log(2 + tanh(x)),
        exp(-x) / x + erfc(x) / x,
        cos(x) / (1 + x**2),
    ],
    ids=str,
)
def test_ordinary_formulas_stay_as_written(V):
    (block,) = model_of(V, parameters={p: 2}, start=1)._derived.blocks({"V"})
    assert not {"select", "expm1", "sin"} & {node.op for node in in_order([block.outputs["V"][()]])}
