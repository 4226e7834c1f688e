"""The forms that settings may take, and the checks of their values."""

import math

import numpy as np
import pytest
import sympy as s

from genscheme import GenSchemeWarning, InputError, Model
from genscheme.models.field.model import definition_of

from .support import derivatives, fields, model_of

x, y, k = s.symbols("x y k")
i, j = s.symbols("i j", integer=True)
u, data = s.IndexedBase("u", shape=(30,)), s.IndexedBase("data")
PLANE = {"V": x**2 + y**2, "q": [x, y]}


@pytest.mark.parametrize(
    "settings",
    [
        {"V": x**2 + k * y**4, "q": (x, y)},
        {"V": x**2 + k * y**4, "q": s.Matrix([[x, y]])},
        {"V": x**2 + k * y**4, "q": np.array([x, y])},
        {"V": "x^2 + k*y^4", "q": "x, y"},
        {"V": "gamma**2 + k*N**4", "q": ["gamma", "N"]},
        {"V": "r[0]**2 + k*r[1]**4", "q": s.IndexedBase("r", shape=(2,))},
        {"V": lambda a, b, k: a**2 + k * b**4},
        {"V": lambda y, x: x**2 + k * y**4, "q": [x, y]},
        {"V": lambda r: r[0] ** 2 + k * r[1] ** 4, "q": [x, y]},
        {"V": lambda *r: r[0] ** 2 + k * r[1] ** 4, "q": [x, y]},
        {"V": s.Lambda((x, y), x**2 + k * y**4)},
    ],
)
def test_forms_of_V_and_q(settings):
    model = Model(**settings, parameters={"k": np.float64(3)})
    assert fields(model, [[1, 2]])["gradient"].tolist() == [[2, 96]]


@pytest.mark.parametrize(
    ("M", "expected", "mobility"),
    [
        (None, [[1, 0], [0, 1]], "identity"),
        (np.eye(2), [[1, 0], [0, 1]], "identity"),
        (k, [[3, 0], [0, 3]], "constant"),
        ([2, "1 + x^2"], [[2, 0], [0, 5]], "varying"),
        (s.Matrix([2, 5]), [[2, 0], [0, 5]], "constant"),
        (np.array([[2, 1], [1 + 1e-15, 1]]), [[2, 1], [1, 1]], "constant"),
        (lambda x, y: [[k, s.cos(y)], [s.cos(y), 1 + x**2]], [[3, 1], [1, 5]], "varying"),
        ([[1e-20, 0.5], [0.5, 1e20]], [[1e-20, 0.5], [0.5, 1e20]], "constant"),
    ],
)
def test_forms_of_M(M, expected, mobility):
    model = Model(**PLANE, M=M, parameters={k: 3})
    np.testing.assert_allclose(fields(model, [[2, 0]], ["M"])["M"][0], expected, rtol=1e-14)
    assert model._derived.mobility == mobility


def test_public_attributes():
    model = Model(
        k * s.cos(x) + y**2,
        q=[x, y],
        period=[2 * s.pi, None],
        beta="1/2",
        parameters={k: s.Rational(3, 2)},
        start={y: 1, x: s.pi},
        observables={"y²": y**2, "x": x, "y": y},
        name="2d well",
    )
    assert (model.name, model.dimension, model.coordinates) == ("2d well", 2, ("x", "y"))
    assert (model.period, model.start) == ((2 * math.pi, None), (math.pi, 1))
    assert (model.beta, model.parameters, model.observables) == (0.5, {"k": 1.5}, ("y²", "y"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"V": s.zeta(x)}, "V uses zeta, which gen-scheme cannot compile"),
        ({"V": s.Integral(s.exp(y**2), (y, 0, x)), "q": x}, "uses Integral"),
        ({"V": s.Function("sin")(x)}, "sin, which has no definition"),
        ({"V": type("exp", (s.Function,), {"__module__": __name__})(x)}, "exp, which gen-scheme"),
        ({"V": s.Piecewise((x, k), (0, True)), "parameters": {k: 1}}, "k as a condition"),
        ({"V": x > 0}, "must be a SymPy expression"),
        ({"V": [x, x]}, "one expression"),
        ({"V": "x**"}, "cannot be read as a formula"),
        ({"V": lambda x: math.cos(x)}, "instead of those of math"),
        ({"V": lambda x: x if x > 0 else 0}, "Piecewise"),
        ({"V": lambda a, b, c: a, "q": [x, y]}, "takes 3 coordinates"),
        ({"V": x / 0}, "division by zero"),
        ({"V": x * math.nan, "q": x}, "NaN"),
        ({"V": 10**400 * x}, "beyond the range of float64"),
        ({"V": s.sqrt(-1 - x**2)}, "V is not finite, or not real, at the origin"),
        ({"V": 3}, "no free symbol"),
        ({"V": x**2, "q": [x, x]}, "twice in q"),
        ({"V": x**2, "q": {x, y}}, "no order"),
        ({"V": x**2, "q": [x**2]}, "not a symbol"),
        ({"V": x**2, "q": x, "parameters": {x: 1}}, "both in q and in parameters"),
        ({"V": k * x**2, "parameters": {k: 1, "k": 2}}, "twice in parameters"),
        ({"V": k * x**2, "parameters": {k: math.inf}}, "k must be a finite real number"),
        ({"V": k * x**2, "parameters": {k: 1j}}, "k must be a finite real number"),
        ({"V": k * x**2, "parameters": [k]}, "must be a dict"),
        ({"V": k * x**2, "parameters": {k: [1, 2]}}, "array k without an index"),
        ({"V": s.Symbol("k", positive=True) * x**2, "parameters": {k: -1}}, "declared positive"),
        ({"V": s.Symbol("n", integer=True) ** 2}, "declared integer"),
        ({"V": data[0] * x**2, "parameters": {data: [1, math.nan]}}, r"data\[1\] is nan"),
        ({"V": data[0] * x**2, "parameters": {data: [[1], [2, 3]]}}, "rectangular"),
        ({"V": data[-1] * x**2, "parameters": {data: [1, 2]}}, r"reads data\[-1\]"),
        (
            {"V": s.Sum(data[i] * x**2, (i, 0, 500)), "parameters": {data: np.ones(500)}},
            r"reads data\[500\].* includes its upper limit",
        ),
        ({"V": s.Sum(u[i] ** 2, (i, 0, 30)), "q": u}, r"u\[30\], which is neither"),
        ({"V": s.Sum(x**i, (i, 0, k)), "parameters": {k: 3}}, "must be a whole number"),
        ({"V": s.Sum(x**i, (i, 0, s.oo))}, "must be a whole number"),
        ({"V": s.Sum(x**i, (i, 5, 1))}, "runs backwards"),
        ({"V": x**2, "beta": k}, "beta must be a finite real number"),
        ({"V": x**2, "period": -1}, "period must be positive"),
        ({"V": x**2, "period": True}, "period must be a finite real number"),
        ({"V": s.cos(x), "period": 6.2832}, "does not have period 6.2832"),
        ({"V": s.cos(x) + x**2 / 10**6, "period": 2 * s.pi}, "does not have period"),
        ({"V": s.cos(x) + s.cos(y / 2), "q": [x, y], "period": 2 * s.pi}, "along y"),
        ({**PLANE, "period": [1, 2, 3]}, "period has 3 entries but q has 2"),
        ({**PLANE, "start": [1]}, "start has 1 entries"),
        ({**PLANE, "M": np.eye(3)}, "M has 3 rows"),
        ({**PLANE, "M": 0}, "not positive definite"),
        ({**PLANE, "M": [[1, 1], [1, 1]]}, "not positive definite"),
        ({**PLANE, "M": [[1, x], [x, 1]]}, "not positive definite at x = "),
        ({**PLANE, "M": [[2, s.sin(x)], [s.sin(y), 2]]}, "not symmetric"),
        ({**PLANE, "M": s.sqrt(1 + x)}, "M is not finite at x = -"),
        ({"V": 0, "q": x, "M": 1 + s.cos(2 * s.pi * x), "period": 1}, "not positive definite"),
        ({"V": 0, "q": x, "M": 0.999999 + s.cos(x + 1), "period": 2 * s.pi}, "not positive"),
        ({"V": s.cos(x), "period": 2 * s.pi, "observables": {"o": x**2}}, r"o does not .* Mod\(x"),
        ({"V": x**2, "observables": [x]}, "must be a dict"),
        ({"V": x**2, "observables": {"V": x}}, "already use the name"),
        ({"V": x**2, "observables": {"o": y}}, "the observable o uses y"),
        ({"V": x**2, "q": s.IndexedBase("r", shape=(10**9,))}, "too large.* coordinates"),
        ({"V": 0, "q": "r:600", "M": np.ones((600, 600))}, "too large.* not diagonal"),
        ({"V": s.Sum(s.cos(i * x), (i, 0, 10**12))}, "too large.* terms"),
        ({"V": s.log(s.Sum(s.cos(i * x + j), (i, 0, 1999), (j, 0, 1999)))}, "too large.* written"),
        ({"V": x**2, "parameters": {data: np.broadcast_to(1.0, (10**10,))}}, "too large.* data"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        model_of(**settings)


def test_dense_hessian_is_refused_but_the_gradient_serves():
    r = s.IndexedBase("r", shape=(600,))
    model = model_of(s.Sum(r[i] ** 2, (i, 0, 599)) ** 2, q=r)
    with pytest.raises(InputError, match=r"too large.* Use euler or hmc"):
        model._derived.blocks({"hessian"})
    np.testing.assert_allclose(fields(model, np.ones((1, 600)), ["gradient"])["gradient"], 2400)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"V": x}, "does not grow along x"),
        ({"V": x**2, "q": [x, y]}, "does not grow along y"),
        ({"V": (x - y) ** 2, "q": [x, y]}, "does not grow along all open axes"),
        ({"V": s.log(1 + x**2), "beta": 0.4}, "does not grow"),
        ({"V": s.Symbol("x", positive=True) ** 2}, "does not keep chains there"),
        ({"V": x**2, "observables": {"l": s.log(x)}}, "observable l is not finite"),
        ({"V": s.Max(x, 1) + x**2}, "V is not smooth at x - 1 = 0"),
        ({"V": x**2, "M": 1 + s.Abs(x)}, "M is not smooth at x = 0"),
        ({"V": s.Mod(x, 1), "period": 1}, "x = a whole number"),
        ({"V": x**2 + s.atan(1 / x), "start": 1}, "not smooth at x = 0"),
        ({"V": s.sqrt(x**2 + y**2), "q": [x, y], "start": 1}, r"at x\*\*2 \+ y\*\*2 = 0"),
    ],
)
def test_warnings(settings, message):
    with pytest.warns(GenSchemeWarning, match=message):
        Model(**settings)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "settings",
    [
        {"V": s.sqrt(1 + x**2) + s.Abs(x) ** 4 + s.sinc(x)},
        {"V": s.log(s.exp(x) + s.exp(-x) + x**2 * s.exp(x / 2) + 1)},
        {"V": s.log(1 + x**2)},
        {"V": x**k, "parameters": {k: 4}},
        {"V": x**2, "M": s.exp(-(x**2))},
        {"V": x - s.log(x), "M": x, "start": 1},
        {"V": 1e-3 * s.cos(x) + 1e6, "period": 2 * math.pi},
        {"V": 4e-21 * s.cos(2 * s.pi * x / 1e-9), "period": 1e-9, "beta": 2.5e20, "M": 1e-12},
        {"V": s.cos(2 * s.pi * x), "period": 1, "observables": {"o": s.Mod(x, 1) ** 2}},
        {"V": s.sin(200 * s.pi * x / 3), "period": 3},
    ],
)
def test_sound_models_pass_in_silence(settings):
    assert Model(**settings)._derived.roughness == []


def test_default_start_inside_a_narrow_support():
    simplex = -s.log(x) - s.log(y) - s.log(1 - x - y)
    a, b = model_of(simplex, q=[x, y]).start
    assert min(a, b, 1 - a - b) > 0


def test_with_values_shares_the_derivation_and_checks_again():
    model = Model(s.cos(k * x), M=k, period=2 * s.pi, parameters={k: 1})
    other = model.with_values(beta=2, parameters={"k": 3})
    assert other._derived is model._derived
    assert (other.beta, model.beta, model.parameters) == (2, 1, {"k": 1})
    assert derivatives(other, 0)[2] == -9
    for values, message in [({k: 1.5}, "period"), ({k: -1}, "positive"), ({"c": 1}, "are k")]:
        with pytest.raises(InputError, match=message):
            model.with_values(parameters=values)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e6])
def test_probe_points_fit_the_units(scale):
    model = model_of((x / scale) ** 2 - s.log(x / scale) + y**2, q=[x, y], start=[scale, 1])
    points = definition_of(model).probe_points(5)
    assert len(np.unique(points)) == 10
    assert np.ptp(points[:, 1]) > 0.05
    assert np.all(np.abs(fields(model, points)["V"]) < 30)
    assert np.array_equal(points, definition_of(model).probe_points(5))


@pytest.mark.parametrize(
    ("settings", "slack"),
    [
        ({"V": k * s.cos(2 * s.pi * x), "period": 1, "M": 2}, 1.001),
        ({"V": x**2 + s.cos(x + 2 * y) + y**2, "q": [x, y], "M": [[2, 1], [1, 1]]}, 2),
        ({"V": s.log(1 + s.exp(k * x)) + s.log(s.cosh(x))}, 4.001),
        ({"V": s.Sum(s.cos(u[i] - u[j]) * (i - j), (j, 0, i), (i, 0, 29)), "q": u}, 20),
    ],
)
def test_hessian_bound_holds_and_is_close(settings, slack):
    model = model_of(**settings, parameters={k: -3})
    points = np.random.default_rng(0).normal(size=(500, model.dimension))
    found = fields(model, [*points, np.zeros(model.dimension)], ["hessian", "M"])
    largest = np.abs(np.linalg.eigvals(found["M"] @ found["hessian"])).max()
    assert largest <= model._derived.hessian_bound([-3]) <= slack * largest


@pytest.mark.parametrize("V", [x**4, s.Abs(x), x - s.log(x), s.tan(x), 1 / s.sin(x), s.Mod(x, 1)])
def test_no_hessian_bound_where_there_is_none(V):
    assert model_of(V, start=0.5)._derived.hessian_bound([]) == math.inf


def test_sympy_forms_use_the_declared_symbols():
    real = s.Symbol("x", real=True)
    derived = Model(x**2, q=real, M=1 + x**2)._derived
    assert derived.V.diff(real) == derived.M[0, 0].diff(real) == 2 * real
