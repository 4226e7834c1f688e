"""Large sums become loops, and the loops give the same fields."""

import os
import pickle
import subprocess
import sys

import mpmath
import numpy as np
import pytest
import sympy as s

import genscheme
from genscheme.expr.graph import in_order
from genscheme.expr.symbolic import rolling
from support import check_fields

from .support import DERIVATIVES, ROOT, fields, model_of

N = 24
x, X, bond = s.IndexedBase("x", shape=(N,)), s.IndexedBase("X"), s.IndexedBase("bond")
i, j = s.symbols("i j", integer=True)
k = s.Symbol("k")
RANDOM = np.random.default_rng(0)
DATA = {X: RANDOM.normal(size=(N, 3)), bond: RANDOM.integers(N, size=(N, 2)), k: 0.7}
ALL = (i, 0, N - 1)
MEAN = s.Sum(x[j], (j, 0, N - 1)) / N

ROLLED = {
    "ring": s.Sum(k * s.cos(x[(i + 1) % N] - x[i]) + x[i] ** 4, ALL),
    "written out": s.Add(*((x[n] - 2 * x[n + 1]) ** 4 / (n + 1) for n in range(N - 1))),
    "written-out data": s.Add(
        *(s.log(1 + s.exp(a * x[0] + b * x[1] + c)) - a * x[0] for a, b, c in DATA[X])
    ),
    "all pairs, the diagonal too": s.Sum(s.sin(x[i] * x[j] + i) * x[j], ALL, (j, 0, N - 1)),
    "triangle": s.Sum(1 / (1 + (x[i] - x[j]) ** 2), (j, i + 1, N - 1), ALL),
    "list of bonds": s.Sum((x[bond[i, 0]] - x[bond[i, 1]] - X[i, 0]) ** 4, ALL),
    "star": s.Sum((x[i] - x[0]) ** 2 * s.exp(x[i]), ALL),
    "moving factor": s.exp(-x[0]) * s.Sum((X[i, 0] - x[1] * X[i, 1]) ** 2, ALL) / k,
    "inner sum": s.Sum(s.tanh(s.Sum(X[i, j] * x[j], (j, 0, 2))), ALL),
    "embedded array": s.Sum(s.Array(DATA[X][:, 0])[i] * x[i] ** 3, ALL),
    "embedded matrix": s.Sum(s.ImmutableMatrix(DATA[X])[i, 1] * x[i] ** 3, ALL),
    "functions of the index": s.Sum((-1) ** i * x[i] ** 3 / s.factorial(i), ALL),
    "steps in the index": s.Sum(s.floor(i * 7 / s.Integer(49)) * x[i] ** 3, ALL),
    "end left out": s.Sum(s.Piecewise((x[i] * x[i + 1] ** 2, i < N - 1), (0, True)), ALL),
    "kinks": s.Sum(s.Max(0, x[i] - X[i, 0]) ** 2.5 + s.Abs(x[i]) ** k, ALL),
}
UNROLLED = {
    "mean field": s.Sum((x[i] - MEAN) ** 4, ALL),
    "product": s.Product(1 + x[i] ** 2 / 9, ALL),
    "powers": s.Sum(x[0] ** i, (i, 0, 2)),
}
MOBILITY = s.diag(*(s.Rational(n + 3, 3) if n % 2 else k * (n + 1) for n in range(N)))
MOBILITY[0, 1] = MOBILITY[1, 0] = 0.25


def operation_count(model):
    blocks = model._derived.blocks(frozenset(DERIVATIVES))
    return sum(len(in_order(n for e in b.outputs.values() for n in e.values())) for b in blocks)


@pytest.mark.parametrize("name", [*ROLLED, *UNROLLED])
def test_loops_equal_straight_line_code(name, monkeypatch):
    V = (ROLLED | UNROLLED)[name]
    settings = {"q": x, "M": MOBILITY, "parameters": DATA, "observables": {"twice": 2 * V}}
    names, point = (*DERIVATIVES, "observables"), np.random.default_rng(1).normal(size=(1, N))
    monkeypatch.setattr(rolling, "SMALL", 0)
    model = model_of(V, **settings)
    monkeypatch.setattr(rolling, "SMALL", 10**9)
    expected = fields(model_of(V, **settings), point, names)

    blocks = model._derived.blocks(frozenset(names))
    assert any(block.rows > 1 for block in blocks) == (name in ROLLED)
    assert all(len(set(row)) == len(row) for block in blocks for row in block.indices.tolist())
    with mpmath.workdps(30):
        precise = model._derived.precise(names, point[0], model.parameters.values())
    for field, value in fields(model, point, names).items():
        np.testing.assert_allclose(value, expected[field], rtol=1e-10, atol=1e-10)
        dense = np.zeros_like(value[0])
        for at, entry in precise[field].items():
            dense[at] = entry
        np.testing.assert_allclose(dense, expected[field][0], rtol=1e-10, atol=1e-10)
    assert check_fields(model, {"V", "gradient", "observables"})["worst_error"] < 1e-13


def test_code_does_not_grow_with_the_chain():
    def chain(n):
        q = s.symbols(f"q:{n}")
        return model_of(s.Add(*((q[m] - q[m - 1]) ** 4 + q[m] ** 2 for m in range(1, n))), q=q)

    assert operation_count(chain(100)) == operation_count(chain(400)) < 100


def test_logistic_example_against_numpy():
    model = genscheme.load(ROOT / "examples/logistic_regression.py")
    features, outcomes = (model._derived.declaration.arrays[name] for name in "Xy")
    for w in (np.linspace(-1, 1, 10), np.linspace(-400, 400, 10)):
        score = features @ w
        chance = (1 + np.tanh(score / 2)) / 2
        found = fields(model, [w], ("V", "gradient", "hessian"))
        V = np.sum(np.logaddexp(0, score) - outcomes * score) + w @ w / 12.5
        hessian = features.T * (chance * (1 - chance)) @ features + np.eye(10) / 6.25
        assert found["V"][0] == pytest.approx(V, rel=1e-12)
        np.testing.assert_allclose(found["gradient"][0], (chance - outcomes) @ features + w / 6.25)
        np.testing.assert_allclose(found["hessian"][0], hessian, atol=1e-10)


def test_a_matrix_product_over_data_becomes_a_loop():
    w, A, b = s.MatrixSymbol("w", 3, 1), s.MatrixSymbol("A", 400, 3), s.MatrixSymbol("b", 400, 1)
    table, point = np.random.default_rng(2).normal(size=(400, 4)), np.array([0.3, -1, 2])
    V = (A * w - b).T * (A * w - b) / 2
    model = genscheme.Model(V, parameters={A: table[:, :3], b: table[:, 3]})
    expected = (table[:, :3] @ point - table[:, 3]) @ table[:, :3]
    np.testing.assert_allclose(fields(model, [point])["gradient"][0], expected, rtol=1e-12)
    assert operation_count(model) < 50


def fingerprint(names="a b", order=1, height=3, data=1.0, **settings):
    a, b = s.symbols(names)
    c, d = s.symbols("c d")
    V = height * a**4 + c * b**2 + d * s.sin(a) * s.cos(b) + s.Sum(s.cosh(X[i] * a), (i, 0, 299))
    values = [(c, settings.pop("c", 1)), (d, 2)][::order]
    parameters = dict([*values, (X, np.linspace(0, data, 300))])
    return model_of(V, q=[a, b], parameters=parameters, **settings)._derived.fingerprint


def test_fingerprint_covers_the_code_and_not_the_values():
    assert fingerprint() == fingerprint(names="z e", c=5, beta=2, start=1, name="other")
    changes = [{"order": -1}, {"height": 4}, {"data": 2}, {"M": 2}, {"observables": {"o": "a*b"}}]
    assert len({fingerprint(), *(fingerprint(**change) for change in changes)}) == 6


def test_blocks_are_the_same_under_any_hash_seed():
    script = """
import genscheme, sympy as s
q = s.symbols("q:120")
V = s.Add(*((q[n] - q[n - 1]) ** 4 * n + s.cosh(q[n]) for n in range(120))) + s.Max(*q[:3]) ** 2
derived = genscheme.Model(V, q=q)._derived
print(derived.fingerprint)
for block in derived.blocks({"V", "gradient", "hessian", "gradient_laplacian"}):
    print(block.indices.tolist(), block.data.tolist(), block.outputs)
"""
    outputs = {
        subprocess.run(
            [sys.executable, "-c", script],
            env=os.environ | {"PYTHONHASHSEED": seed},
            capture_output=True,
            check=True,
        ).stdout
        for seed in ("1", "2")
    }
    assert len(outputs) == 1


def test_a_model_survives_pickling():
    model = genscheme.load(ROOT / "examples/oscillator_chain.py").with_values(beta=3)
    copy = pickle.loads(pickle.dumps(model))
    assert (copy.beta, copy._derived.fingerprint) == (3, model._derived.fingerprint)
