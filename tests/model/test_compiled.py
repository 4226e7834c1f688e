"""Awkward models all the way through the compiler. Many of them share one kernel."""

import os

import numpy as np
import pytest
import sympy as s
from scipy.integrate import quad

import genscheme
from support import assert_within_errors

from .random_expressions import random_sum
from .support import CASES, model_of, quietly, write

# RANDOM_EXPRESSIONS=1000 gives the long version.
RANDOM_EXPRESSIONS = int(os.environ.get("RANDOM_EXPRESSIONS", "10"))
PER_KERNEL = 50
SAMPLED = [case for case in CASES["statistic"] if case["command"].startswith("sample")]


def compiled_derivatives(symbols, terms, point, start, **settings):
    """Each term and its first three derivatives in its own symbol, from one kernel.

    In V = Σ wₖ·termₖ(xₖ), the derivative in wₖ is the term itself.
    """
    weights = s.symbols(f"weight:{len(terms)}")
    V = s.Add(*(weight * term for weight, term in zip(weights, terms, strict=True)))
    q = [symbol for pair in zip(symbols, weights, strict=True) for symbol in pair]
    at, start = ([value for x in values for value in (x, 1)] for values in (point, start))
    sampler = genscheme.build(model_of(V, q=q, start=start, **settings), "modified")
    found = sampler._fields([at], "gradient", "hessian", "gradient_laplacian")
    gradient, curvature = found["gradient"][0], np.diag(found["hessian"][0])
    third = found["gradient_laplacian"][0]
    return np.transpose([gradient[1::2], gradient[::2], curvature[::2], third[::2]])


def test_awkward_values(tmp_path):
    cases, parameters, terms, start = CASES["value"], {}, [], []
    symbols = s.symbols(f"u:{len(cases)}")
    for case, symbol in zip(cases, symbols, strict=True):
        model = quietly(genscheme.load, write(tmp_path, case["source"], case.get("whole")))
        terms.append(model._derived.V.xreplace({model._derived.symbols[0]: symbol}))
        parameters |= model.parameters
        start += model.start
    point = [case["at"] for case in cases]
    found = compiled_derivatives(symbols, terms, point, start, parameters=parameters)
    for case, row in zip(cases, found, strict=True):
        assert list(row) == pytest.approx(case["expect"], rel=1e-11, abs=1e-11), case["kind"]


@pytest.mark.parametrize("first", range(0, RANDOM_EXPRESSIONS, PER_KERNEL))
def test_random_expressions(first):
    seeds = range(first, min(first + PER_KERNEL, RANDOM_EXPRESSIONS))
    symbols, terms, point, expected = random_sum(seeds)
    found = compiled_derivatives(symbols, terms, point, point)
    for term, row, exact in zip(terms, found, expected, strict=True):
        assert list(row) == pytest.approx(list(exact), rel=1e-9, abs=1e-9), term


@pytest.mark.parametrize("case", SAMPLED, ids=lambda case: case["kind"])
def test_statistic(case, cli, tmp_path):
    command, *options = case["command"].split()
    path = write(tmp_path, case["source"])
    rows = cli(command, path, *options, "--seed", 1, "--steps", 4000, "--json").json["results"]
    (row,) = [row for row in rows if row["quantity"] == case["quantity"]]
    assert abs(row["value"] - case["expect"]) <= 4 * row["stderr"] < 0.05 * abs(case["expect"])


def tilted_wells(d, M, scheme, dt):
    """V = Σ f(uₖ) with u = Aq couples all coordinates, yet the uₖ are independent."""
    beta, q = 1.7, s.symbols(f"q:{d}")
    A = np.eye(d) + np.random.default_rng(d).normal(size=(d, d)) / (3 * np.sqrt(d))

    def f(u):
        return u**4 / 4 + u**2 / 2 - u

    def mean(g):
        moments = (
            quad(lambda u, h=h: h(u) * np.exp(-beta * f(u)), -9, 9)[0] for h in (g, np.ones_like)
        )
        return next(moments) / next(moments)

    model = genscheme.Model(s.Add(*map(f, A @ np.array(q))), q=q, M=M(q), beta=beta)
    sampler = genscheme.build(model, scheme)
    run = sampler.sample(dt=dt, steps=1500, warmup=1000, chains=128, seed=1, store=False)
    assert 0.02 < run.rejection_rate.value < 0.6
    assert_within_errors(run.means["V"], d * mean(f))
    for name, exact in zip(
        model.coordinates, np.linalg.solve(A, np.full(d, mean(float))), strict=True
    ):
        assert_within_errors(run.means[name], exact)
        assert run.means[name].stderr < 0.02


def test_modified_in_twenty_coupled_dimensions():
    tilted_wells(20, lambda q: np.eye(20) + 0.02, "modified", dt=0.05)


def test_euler_with_a_full_varying_mobility_in_ten_dimensions():
    def mobility(q):
        v = s.Matrix([s.sin(q[k] + q[k - 1]) for k in range(10)])
        return s.eye(10) + v * v.T / 4

    tilted_wells(10, mobility, "euler", dt=0.03)
