"""Special functions and their derivatives against mpmath, in graphs and in a kernel."""

import subprocess
import sys
from functools import cache

import mpmath
import numpy as np
import pytest
import sympy as s
from sympy import LambertW, besseli, besselj, besselk, exp, gamma, log, loggamma, polygamma

import genscheme
from genscheme.expr.graph import in_order
from genscheme.expr.symbolic.special_functions import SPECIAL
from genscheme.sampler import parts_of
from support import check_fields

from .support import DERIVATIVES, derivatives, model_of, mpmath_function
from .test_stable_forms import assert_accurate, p, x

BOTH_SIDES = [1, 0, 1e-5, -0.3, 7, 900, -900]
CASES = [
    (loggamma(x), [1, 1e-6, 2.5, 1e9]),
    (gamma(x), [1, -2.5, -1.5, 100]),
    (log(gamma(x)), [1, 500, -1.5]),
    (1 / gamma(x), [1, -2.5, 500]),
    (gamma(x + p) / gamma(x), [1, 500]),
    (log(x**x * exp(-x) / s.factorial(x)), [1, 400]),
    (log(s.beta(x, 400)), [3, 600]),
    (log(s.binomial(500, x)), [3, 250]),
    (s.digamma(x), [1, -3.3, 1e8]),
    (log(besseli(0, x)), [*BOTH_SIDES, 1e5]),
    (log(besseli(1, x) / x), BOTH_SIDES),
    (besseli(1, x) / besseli(0, x), BOTH_SIDES),
    (log(besseli(p, x) + exp(x / 2)), [1, 900]),
    (besselj(3, x) + besselj(0, 2 * x) + besseli(-2, x), [1, 0, -4, 30]),
    ((besselj(1, x) / x) ** 2, BOTH_SIDES),
    (log(besselk(1, x)), [1, 1e-4, 900]),
    (LambertW(x), [1, 0, -0.3, 1e6]),
    (LambertW(x, -1), [-0.1, -1e-8]),
    (LambertW(x) / x, [1, 0, 1e-6]),
    (LambertW(p * exp(x)), [1, 900, -900]),
    (log(s.sinc(x)), [1, 0, 1e-5]),
]


@pytest.mark.parametrize(("V", "points"), CASES, ids=lambda value: str(value)[:40])
def test_a_function_and_three_derivatives(V, points):
    model = assert_accurate(V, points, bits=400)
    assert not model._derived.roughness or V.has(x**x)


def test_the_cases_use_every_entry():
    used = set()
    for V, points in CASES:
        model = model_of(V, parameters={p: 0.75} if V.has(p) else {}, start=points[0])
        (block,) = model._derived.blocks({"V"})
        used |= {str(node.value) for node in in_order(block.outputs["V"].values())}
    assert set(SPECIAL) - used == {"besselk"}  # which the kernel below has


@pytest.mark.parametrize(
    ("V", "words"),
    [
        (besseli(x, 2), "order of besseli depends on a coordinate"),
        (polygamma(s.Rational(1, 2), x), "must be a whole number"),
        (LambertW(x, 2), "branches 0 and -1"),
    ],
    ids=str,
)
def test_refusals(V, words):
    with pytest.raises(genscheme.InputError, match=words):
        model_of(V, start=1)


def test_orders_from_data_and_functions_of_data_alone():
    i, k = s.Idx("i"), s.IndexedBase("k")
    counts = np.arange(60.0) % 5
    term = loggamma(k[i] + 1) + loggamma(x + k[i]) - log(besseli(k[i], x))
    model = model_of(s.Sum(term, (i, 0, 59)), parameters={k: counts}, start=1)
    written = mpmath_function(12 * sum(term.subs(k[i], n) for n in range(5)), x)
    assert derivatives(model, 800)[:2] == pytest.approx(list(mpmath.diffs(written, 800, 1)), 1e-11)
    check_fields(model, DERIVATIVES[:2])
    for block in model._derived.blocks({"V"}):
        calls = [node for node in in_order(block.outputs["V"].values()) if node.op == "special"]
        assert all(node.moving for node in calls)


COMPILED = [
    *(f(n, x) for f in (besseli, besselj, besselk) for n in (0, 1, 3)),
    *(log(f(n, x)) for f in (besseli, besselk) for n in (0, 1, 2)),
    *(polygamma(n, x) for n in (0, 1, 2, 7)),
    *(gamma(x), loggamma(x), log(gamma(x)), LambertW(x), LambertW(-x, -1), LambertW(exp(x))),
]


@cache
def compiled_model():
    observables = {f"f{k}": f for k, f in enumerate(COMPILED)}
    V = 3 * log(besseli(0, x)) + gamma(p) * x**2
    return model_of(V, parameters={p: 2.5}, start=0.2, observables=observables, name="special")


def test_the_kernel_has_every_function():
    dynamics = parts_of(genscheme.build(compiled_model()))[0]
    points = [0.2, 1e-7, 0.36, 3.7, 11.5, 140, -0.01, -0.36, -1.5, -7.25, -40.7]
    found = dynamics.fields(np.array(points)[:, None], "observables")["observables"]
    for f, values in zip(COMPILED, found.T, strict=True):
        with mpmath.workdps(30):
            exact = [complex(mpmath_function(f, x)(mpmath.mpf(at))) for at in points]
        expected = [np.nan if value.imag else value.real for value in exact]
        assert values == pytest.approx(expected, rel=1e-12, abs=1e-14, nan_ok=True), f
    wild = np.array([[0], [-3], [np.inf], [-np.inf], [np.nan], [1e300], [-1e300]])
    assert dynamics.fields(wild, "V")["V"][0] == 0  # and nothing hangs


def test_a_package_finds_its_functions_in_another_process(tmp_path):
    genscheme.generate(compiled_model(), "euler", tmp_path)
    script = (
        "import sys, special\n"
        "print(special.sampler().gradient([[2.0]]).item())\n"
        "assert 'sympy' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr
    expected = 3 * mpmath.besseli(1, 2) / mpmath.besseli(0, 2) + 4 * mpmath.gamma(2.5)
    assert float(done.stdout) == pytest.approx(float(expected), rel=1e-13)
