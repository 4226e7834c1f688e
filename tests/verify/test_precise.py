"""The high-precision reading against the reference table and against a change of variables."""

import csv
import itertools
import json
from pathlib import Path

import mpmath
import pytest
import sympy

from genscheme.schemes.language.program import trace_scheme
from genscheme.schemes.registry import BUILT_IN, find_scheme
from genscheme.verify.readings.precise import precise_move

REFERENCE = Path(__file__).parents[1] / "reference"
MODELS = json.loads((REFERENCE / "models.json").read_text())
STEPS = list(csv.DictReader((REFERENCE / "single_step.csv").read_text().splitlines()))
x, y = sympy.symbols("x y")


def fields_by_diff(V, M, q):
    axes = range(len(q))
    pairs = list(itertools.product(axes, axes))
    laplacian = sum(M[i, j] * V.diff(q[i], q[j]) for i, j in pairs)
    formulas = {
        "V": {(): V},
        "gradient": {(i,): V.diff(q[i]) for i in axes},
        "hessian": {(i, j): V.diff(q[i], q[j]) for i, j in pairs},
        "gradient_laplacian": {(i,): laplacian.diff(q[i]) for i in axes},
        "M": {pair: M[pair] for pair in pairs},
        "div_M": {(i,): sum(M[i, j].diff(q[j]) for j in axes) for i in axes},
        "gradient_M": {(*pair, k): M[pair].diff(q[k]) for pair in pairs for k in axes},
    }
    functions = {n: sympy.lambdify(q, list(f.values()), "mpmath") for n, f in formulas.items()}
    return lambda name, point: dict(zip(formulas[name], functions[name](*point), strict=True))


@pytest.mark.parametrize("row", STEPS, ids=lambda row: f"{row['model']}-{row['scheme']}")
def test_reference_step(row):
    model = MODELS[row["model"]]
    fields = fields_by_diff(sympy.S(model["V"]), sympy.Matrix([sympy.S(model["M"])]), [x])
    mobility = "identity" if model["M"] == "1" else "varying"
    program = trace_scheme(find_scheme(row["scheme"]), mobility)
    with mpmath.workdps(30):
        (proposal,), alpha = precise_move(
            program, fields, [row["q"]], [row["G"]], row["dt"], model["beta"]
        )
    assert float(proposal) == pytest.approx(float(row["proposal"]), abs=1e-13)
    assert float(alpha) == pytest.approx(float(row["alpha"]), abs=1e-13)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_frame_agrees_with_the_constant_tracing(name):
    M = sympy.Matrix([[4, 1], [1, 2]]) / 2
    fields = fields_by_diff(sympy.sin(x) * sympy.cos(2 * y) + x**3 * y / 5, M, [x, y])
    step = (fields, [0.3, -0.8], [1.1, 0.4], 0.05, 0.7)
    with mpmath.workdps(40):
        frame = fields("M", [0, 0])
        q_new, alpha = precise_move(trace_scheme(find_scheme(name), "identity"), *step, frame)
        traced, traced_alpha = precise_move(trace_scheme(find_scheme(name), "constant"), *step)
        assert abs(alpha) > 1e-8
        assert abs(alpha - traced_alpha) < 1e-34
        assert mpmath.norm(mpmath.matrix(q_new) - mpmath.matrix(traced)) < 1e-34


def test_a_diverging_solve_is_reported():
    fields = fields_by_diff(x**4, sympy.eye(1), [x])
    program = trace_scheme(find_scheme("midpoint"), "identity")
    with pytest.raises(ArithmeticError, match="does not converge"):
        precise_move(program, fields, [3], [1], 1, 1)


def test_a_guarded_factor_is_the_identity_where_it_is_not_positive():
    fields = fields_by_diff(-5 * x**2, sympy.eye(1), [x])
    program = trace_scheme(find_scheme("modified"), "identity")
    (proposal,), _ = precise_move(program, fields, [0], [0.25], 2, 1)
    assert proposal == 0.5
