"""What the proofs come to on particular models."""

import json
import math
from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy
from sympy import cos, log, sin

import genscheme
from genscheme import GenSchemeWarning, InputError, Model, VerificationError
from genscheme.schemes import Orders
from genscheme.schemes.language.program import trace_scheme
from genscheme.schemes.language.terms import BETA
from genscheme.schemes.modified import Modified
from genscheme.schemes.registry import BUILT_IN, find_scheme
from genscheme.verify.algebra.jets import noise_symbols
from genscheme.verify.numbers.constants import rejection_law
from genscheme.verify.readings.batch import batch_move
from genscheme.verify.readings.precise import precise_move

MODELS = json.loads((Path(__file__).parents[1] / "reference" / "models.json").read_text())
x, y, z = sympy.symbols("x y z")
CONSTANT_M = [[2, 0.5], [0.5, 1]]
VARYING_M = [[2 + cos(y), sin(x) / 3], [sin(x) / 3, 1]]


def tilted(M):
    return Model(V=x**4 + y**2 + sin(x) * y, q=[x, y], M=M, beta=0.7)


def alpha_of(model, name, q, G, dt):
    program = trace_scheme(find_scheme(name), model._derived.mobility)

    def fields(field, point):
        return model._derived.precise({field}, point, [])[field]

    return precise_move(program, fields, q, G, dt, model.beta)[1]


@pytest.mark.parametrize("name", ["euler", "midpoint", "hmc", "modified"])
def test_reference_constants(name):
    model = Model(V=sympy.S(MODELS["cosine"]["V"]), period=1)
    law = rejection_law(model, name)
    expected = MODELS["cosine"]["metropolis_rejection_constant"][name]
    assert law.constant == pytest.approx(expected, rel=5e-4)  # the table has four digits
    assert law.rate(law.dt_for(0.02)) == pytest.approx(0.02)


@pytest.mark.parametrize("name", ["euler", "modified"])
def test_the_law_gives_the_reference_rate_on_an_open_axis(name):
    expected = MODELS["quartic"]["metropolis_rejection"][name]["0.0001"]
    assert rejection_law(Model(V=x**4), name).rate(1e-4) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("d", "length", "method"),
    [(1, 1e-9, "quadrature"), (1, 1e4, "quadrature"), (2, 1, "quadrature"), (5, 3, "sampled")],
)
def test_constant_of_a_gaussian_against_its_closed_form(d, length, method):
    """For βV = qᵀM⁻¹q/(2ℓ²), MALA has ξ = (x·G)/(√2 ℓ³) with x standard normal."""
    q, M = sympy.Matrix(sympy.symbols(f"q:{d}")), sympy.eye(d) + sympy.ones(d) / 2
    model = Model(V=q.dot(M.inv() * q) / (6 * length**2), q=list(q), M=M, beta=3)
    mean_norm = math.sqrt(2) * math.gamma((d + 1) / 2) / math.gamma(d / 2)
    expected = mean_norm * math.sqrt(2 / math.pi) / (2 * math.sqrt(2) * length**3)
    law = rejection_law(model, "euler", seed=3)
    assert law.method == method
    assert abs(law.constant - expected) < 5 * law.stderr < 0.1 * expected


@pytest.mark.parametrize(
    ("name", "M", "power"),
    [("modified", CONSTANT_M, 5), ("hmc", CONSTANT_M, 3), ("hmc", VARYING_M, 1)],
)
def test_leading_term_against_alpha_at_a_tiny_step(name, M, power):
    model, q, G = tilted(M), [0.4, -0.7], [0.9, 1.3]
    formula = genscheme.verify(model, name).leading_term
    values = dict(
        zip([*model._derived.symbols, *noise_symbols(2), BETA], [*q, *G, 0.7], strict=True)
    )
    with mpmath.workdps(90):
        expected = alpha_of(model, name, q, G, mpmath.mpf("5e-25")) / mpmath.mpf("1e-12") ** power
    assert float(formula.subs(values)) == pytest.approx(float(expected), rel=1e-9)


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_array_reading_agrees_with_the_precise_one(name):
    model = tilted(VARYING_M if BUILT_IN[name].varying_orders else CONSTANT_M)
    q, G = np.random.default_rng(1).uniform(-0.7, 0.7, (2, 3, 2))
    program = trace_scheme(find_scheme(name), model._derived.mobility)
    with mpmath.workdps(30):
        expected = [float(alpha_of(model, name, *pair, 0.02)) for pair in zip(q, G, strict=True)]
    assert batch_move(program, model, q, G, 0.2)[1] == pytest.approx(expected, abs=1e-13)


def test_midpoint_never_rejects_a_quadratic_potential():
    report = genscheme.verify(Model(V=x**2 + x * y + y**2, q=[x, y], beta=2), "midpoint")
    assert (report.alpha_order, report.bias_order) == (None, "2")
    assert report.rejection.dt_for(0.01) == math.inf
    assert json.loads(report.json())["results"][0]["rejection"]["dt"] is None


def test_a_particular_potential_can_have_a_higher_order():
    example = Path(__file__).parents[2] / "examples" / "schemes" / "hmc_shifted.py"
    report = genscheme.verify(Model(V=x**2 / 2), example)
    assert (report.alpha_order, report.rows[0]["generic_alpha_order"]) == ("5/2", "3/2")
    assert report.leading_term != 0


@pytest.mark.filterwarnings("ignore:V is not smooth")
def test_a_potential_with_a_kink_gets_no_order():
    model = Model(V=abs(x) + x**2)
    report = genscheme.verify(model, "euler")
    assert (report.verified, report.alpha_order, report.bias_order) == (True, None, None)
    assert "no order applies" in str(report)
    with pytest.raises(InputError, match="no rejection law applies"):
        rejection_law(model, "euler")


@pytest.mark.filterwarnings("ignore:V looks periodic")
def test_no_constant_without_a_gibbs_measure():
    report = genscheme.verify(Model(V=cos(x)), "euler")
    assert (report.alpha_order, report.rejection) == ("3/2", None)
    assert "no finite integral" in report.rows[0]["notes"][0]


def test_an_infinite_constant_is_flagged():
    with pytest.warns(GenSchemeWarning, match="may be infinite"):
        rejection_law(Model(V=x - log(x), start=1), "euler")


def test_a_large_model_falls_back_on_the_generic_term():
    q = sympy.symbols("q:110")
    model = Model(V=sum(c**4 for c in q), q=q)
    (row,) = genscheme.verify(model, "hmc", "metropolis").rows
    assert (row["alpha_order"], row["leading_term"]) == ("3/2", None)
    assert "every d" in row["scope"]
    assert "rejection" not in row


def test_a_fault_beyond_the_expanded_dimensions_shows_on_the_model():
    class RightInOneDimension(Modified):
        orders = Orders()

        def sigma(self, f, q):
            return f.beta / 3 * genscheme.schemes.trace(f.hessian(q)) * f.identity

    with pytest.raises(VerificationError, match=r"term in h\^3 on this model"):
        genscheme.verify(tilted(None), RightInOneDimension, dimension=1)
