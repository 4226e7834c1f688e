"""Where no rewrite applies, a run finds out by itself that float64 was wrong."""

import pickle
from functools import cache

import numpy as np
import pytest
from sympy import IndexedBase, Sum, exp, log, sqrt, symbols

import genscheme
from genscheme.models.field.model import definition_of

pytestmark = pytest.mark.filterwarnings("ignore::genscheme.GenSchemeWarning")

x, y, a, b, c, wall = symbols("x y a b c wall")
KEPT = "Gibbs measure is kept"


def cancelling(u):
    """asinh(exp(u)), which loses every digit at u = 19."""
    return -log(sqrt(1 + exp(2 * u)) - exp(u))


@cache
def sampler():
    model = genscheme.Model(
        V=(x**2 + y**2) / 2 + cancelling(a * x) / a + c - log(y + wall),
        q=[x, y],
        beta=2,
        parameters={a: 1, b: 1, c: 0, wall: 50},
        observables={"f": (sqrt(x**2 + b**2) - b) * b},
    )
    return genscheme.build(model)


def said(parameters, one=None):
    run = (one or sampler()).sample(0.1, 2000, parameters=parameters, seed=1, threads=1)
    return " ".join(run.warnings)


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({a: 14}, "in float64"),
        ({a: 60}, "in float64"),
        ({c: 1e14}, "V is wrong in float64"),
        ({b: 1e7}, "f is wrong in float64"),
    ],
    ids=str,
)
def test_lost_digits_are_told(parameters, words):
    assert words in (text := said(parameters)) and KEPT not in text


def test_the_measure_is_called_kept_only_after_the_check():
    assert not said({})
    assert KEPT in (text := said({wall: 1})) and "float64" not in text
    unchecked = said({wall: 1}, pickle.loads(pickle.dumps(sampler())))
    assert "were rejected" in unchecked and KEPT not in unchecked


def test_a_study_checks_too():
    result = genscheme.rejection(sampler(), dt=[0.02], parameters={c: 1e14}, steps=100, seed=1)
    assert any("V is wrong in float64" in message for message in result.warnings)


def test_terms_of_a_long_sum_are_checked():
    i, w = symbols("i", integer=True), IndexedBase("w")
    weights = [k / 1000 for k in range(1, 1001)]
    model = genscheme.Model(V=Sum(cancelling(w[i] * x), (i, 0, 999)), parameters={w: weights})
    definition = definition_of(model)
    points = np.array([[1.0], [12.0]])
    exact = np.arcsinh(np.exp(points * weights)).sum(axis=1)
    plain = definition.values(["V"], points)["V"]
    (near,), (far,) = definition.precise_values(points, [])
    assert near == pytest.approx(exact[0], rel=1e-12)
    assert abs(far - plain[1]) > 1e-6
