"""Values and derivatives of the derived graphs, against mpmath, SymPy and closed forms."""

import math
from collections import Counter

import mpmath
import numpy as np
import pytest
import scipy.linalg
import sympy as s
from sympy.codegen import cfunctions
from sympy.matrices.expressions import DotProduct

from genscheme.expr.evaluate import MPMATH, NUMPY, evaluate
from genscheme.expr.graph import LEAVES, PRIMITIVES, Node, in_order
from genscheme.expr.symbolic.convert import to_graph
from support import check_fields

from .random_expressions import BINARY, UNARY, random_sum
from .support import DERIVATIVES, derivatives, fields, model_of, mpmath_derivatives, sympy_fields

x, y, z, p = s.symbols("x y z p")

MORE = [
    *(s.ceiling, s.frac, s.cbrt, cfunctions.expm1, cfunctions.log1p, cfunctions.log10),
    lambda u: s.log(u, 3),
    lambda u: s.real_root(-u, 5),
    lambda u: u**s.pi,
    lambda u: u**u,
    lambda u: s.exp(u) / (2 + 3 * s.exp(u)),
    lambda u: s.Piecewise((u**2, (u > 0) & (u < 1) | (u > 5)), (u**3, True)),
]


@pytest.mark.parametrize(
    "function", [*UNARY, *MORE, *(lambda u, f=f: f(u, s.cos(u)) for f in dict.fromkeys(BINARY))]
)
def test_every_function(function):
    expr, checked = function(x / 2 + x**2 / 3), 0
    for at in (-0.8, 0.7, 1.9):
        expected = mpmath_derivatives(expr, x, at)
        if not expected.imag.any():
            model = model_of(expr, start=at)
            assert derivatives(model, at) == pytest.approx(expected.real, rel=1e-11, abs=1e-11)
            checked += 1
    assert checked
    assert check_fields(model, DERIVATIVES)["worst_error"] < 1e-20


def test_random_trees():
    q, terms, point, expected = random_sum(range(40))
    found = fields(model_of(s.Add(*terms), q=q, start=point), [point])
    columns = found["gradient"][0], np.diag(found["hessian"][0]), found["gradient_laplacian"][0]
    np.testing.assert_allclose(np.transpose(columns), np.array(expected)[:, 1:], 1e-9, 1e-9)
    assert found["V"][0] == pytest.approx(sum(row[0] for row in expected), abs=1e-10)


SIGMOID = 1 / (1 + s.exp(-x))


@pytest.mark.parametrize(
    ("V", "at", "expected"),
    [
        (-s.log(SIGMOID), -900, [900, -1, 0, 0]),
        (-s.log(1 - SIGMOID), 900, [900, 1, 0, 0]),
        (-s.log(s.exp(x) / (1 + s.exp(x))), 900, [0, 0, 0, 0]),
        (SIGMOID, -900, [0, 0, 0, 0]),
        (s.log(s.cosh(x)), -900, [900 - math.log(2), -1, 0, 0]),
        (1 / s.cosh(x) ** 2, 900, [0, 0, 0, 0]),
        (s.log(1 + s.exp(x - 800.0)), 1700, [900, 1, 0, 0]),
        (s.exp(x - 800.0), 800, [1, 1, 1, 1]),
        (s.log(p * s.exp(x) + s.exp(2 * x) + s.exp(-x)), 900, [1800, 2, 0, 0]),
        (
            -s.log((s.exp(-(x**2)) + s.exp(-((x - 1) ** 2))) / p),
            101,
            [1e4 + math.log(2), 200, 2, 0],
        ),
        (s.Max(0, x) ** 2.5, -1, [0, 0, 0, 0]),
        (s.sqrt(s.Max(0, x)) * x, -1, [0, 0, 0, 0]),
        (s.Abs(x) ** 2, 0, [0, 0, 2, 0]),
        (x**p, 0, [0, 0, 2, 0]),
        (x**p, -3, [9, -6, 2, 0]),
        (s.sinc(x), 0, [1, 0, -1 / 3, 0]),
        (s.sinc(x), math.pi, [0, -1 / math.pi, 2 / math.pi**2, 1 / math.pi - 6 / math.pi**3]),
        (s.sin(2 * s.pi * x), 1e9, [0, 2 * math.pi, 0, -((2 * math.pi) ** 3)]),
        (s.Derivative(x**4, x) + s.gamma(s.Rational(1, 3)), 1, [4 + math.gamma(1 / 3), 12, 24, 24]),
    ],
    ids=str,
)
def test_hard_points(V, at, expected):
    model = model_of(V, parameters={p: 2}, start=0.5)
    assert derivatives(model, at) == pytest.approx(expected, rel=1e-12, abs=1e-12)


def test_no_value_outside_the_domain():
    for V in (s.sqrt(x), x ** s.Rational(1, 3), s.log(x * s.exp(x)), s.Piecewise((x, x > 0))):
        assert np.isnan(derivatives(model_of(V, start=1), -1)[0])


def test_constants_keep_their_digits():
    model = model_of(s.Float("0.1234567890123456789012345678901234", 40) * x**2 + s.sqrt(2) * x)
    with mpmath.workdps(50):
        value = model._derived.precise({"V"}, [1], [])["V"][()]
        assert (
            abs(value - mpmath.mpf("0.1234567890123456789012345678901234") - mpmath.sqrt(2)) < 1e-39
        )


@pytest.mark.parametrize(
    "M",
    [
        s.Matrix([[2, p / 4, 0], [p / 4, 1, 0.2], [0, 0.2, p]]),
        s.Matrix([[2 + s.sin(y), x / 9, 0], [x / 9, 3, s.cos(z)], [0, s.cos(z), 2 + (x * y) ** 2]]),
    ],
)
def test_fields_in_three_dimensions(M):
    V = (x**2 + y**2 + z**2) ** 2 + p * s.sin(x * y) * s.exp(-(z**2)) + s.atan2(y, 3 + x**2)
    model, point = model_of(V, q=[x, y, z], M=M, parameters={p: 1.5}), [0.3, -0.7, 1.1]
    expected = sympy_fields(V.subs(p, 1.5), M.subs(p, 1.5), [x, y, z], point)
    if model._derived.mobility == "varying":
        del expected["gradient_laplacian"]
    for name, value in fields(model, [point], expected).items():
        np.testing.assert_allclose(value[0], expected[name], rtol=1e-12, atol=1e-13)
    assert check_fields(model, expected)["worst_error"] < 1e-20


def test_matrix_expressions():
    A, v = np.array([[2.0, 0.5], [0.5, 1.0]]), np.array([0.3, -0.4])
    w, S, column = s.MatrixSymbol("w", 2, 1), s.MatrixSymbol("S", 2, 2), s.Matrix([x, y])
    for V, q, data in [
        (column.T * A * column / 2, column, {}),
        (w.T * S * w / 2, w, {S: A}),
        (s.Trace(S * w * w.T) / 2, w, {S: A}),
        ((w.T * s.ImmutableMatrix(A) * w)[0, 0] / 2, w, {}),
        (w.T * S.inv() * w / 2, w, {S: np.linalg.inv(A)}),
        (s.HadamardProduct(w, S * w).T * s.ones(2, 1) / 2, w, {S: A}),
        (DotProduct(w, (S**2 + s.Identity(2)) * w - w) / 2, w, {S: scipy.linalg.sqrtm(A)}),
        (s.Determinant(s.Identity(2) + S * w * w.T) / 2, w, {S: A}),
        (lambda r: r @ A @ r * np.float32(0.5), [x, y], {}),
    ]:
        model = model_of(V, q=q, parameters=data)
        assert check_fields(model, DERIVATIVES)["worst_error"] < 1e-20
        found = fields(model, [v])
        np.testing.assert_allclose(found["gradient"][0], A @ v, rtol=1e-13)


def operations(V, names=DERIVATIVES, **settings):
    (block,) = model_of(V, **settings)._derived.blocks(frozenset(names))
    nodes = in_order(node for entries in block.outputs.values() for node in entries.values())
    assert {node.op for node in nodes} <= PRIMITIVES
    return Counter(node.op for node in nodes if node.op not in LEAVES and not node.fixed)


def test_operation_counts():
    wave = operations(p * s.cos(2 * s.pi * x), period=1, parameters={p: 2})
    assert wave == {"sin_turns": 1, "cos_turns": 1, "mul": 4}
    softplus = operations(s.log(1 + s.exp(x)) + s.log(1 + s.exp(-x)))
    assert (softplus["exp"], softplus["log1p"], softplus["div"]) == (1, 1, 1)
    pair = operations(x**-12 - x**-6 + x ** s.Rational(5, 2), start=1)
    assert (pair["div"], pair["sqrt"], pair["pow"]) == (2, 1, 0)


def test_deep_nesting_stays_small():
    u = x
    for _ in range(15):
        u = s.sin(u, evaluate=False) + s.cos(u, evaluate=False)
    count = operations(u, period=2 * s.pi)
    assert count["sin"] == count["cos"] == 15
    assert count.total() < 15 * 40


def test_to_graph_takes_any_nodes_as_leaves():
    difference = Node("sub", Node("coordinate", value=0), Node("coordinate", value=1))
    leaves = {x: difference, p: Node("parameter", value=0)}
    node = to_graph(-cfunctions.expm1(-s.Max(x, 0)) / s.sqrt(p), leaves)
    assert {part.op for part in in_order([node])} <= PRIMITIVES
    for numbers, kind in ((NUMPY, np.float64), (MPMATH, mpmath.mpf)):
        (value,) = evaluate([node], numbers, [kind(3e-20), kind(1e-20)], [kind(4)])
        assert float(value) == pytest.approx(1e-20, rel=1e-14, abs=0)
