"""Our own sin, cos, exp and log against mpmath, and the decision bounds against the formulas."""

import mpmath
import numpy as np
import pytest
from sympy import Symbol, cos, exp, log, pi, sin
from sympy.codegen.cfunctions import log1p

import genscheme
from support import reference_sampler

x = Symbol("x")
RANDOM = np.random.default_rng(1)


def spread(low, high, count=1500):
    return np.exp(RANDOM.uniform(np.log(low), np.log(high), count))


ANGLES = np.concatenate([RANDOM.uniform(-7, 7, 3000), spread(1e-300, 1e9), -spread(1e-5, 1e14)])
# Name: expression, reference, arguments, and the size below which the error counts as absolute.
FUNCTIONS = {
    "sin": (sin(x), mpmath.sin, ANGLES, 0.5),
    "cos": (cos(x), mpmath.cos, ANGLES, 0.5),
    "sin_turns": (sin(2 * pi * x), lambda t: mpmath.sinpi(2 * t), ANGLES, 0),
    "cos_turns": (cos(2 * pi * x), lambda t: mpmath.cospi(2 * t), ANGLES, 0.5),
    "exp": (exp(x), mpmath.exp, np.append(RANDOM.uniform(-745, 709, 3000), ANGLES[:2000]), 0),
    "log": (log(x), mpmath.log, np.append(spread(1e-320, 1e308), RANDOM.uniform(0.5, 2, 3000)), 0),
    "log1p": (
        log1p(x),
        mpmath.log1p,
        np.concatenate([spread(1e-30, 1e30), -spread(1e-20, 1), spread(1e-15, 1) - 1]),
        0,
    ),
}


@pytest.fixture(scope="module")
def compiled():
    observables = {name: entry[0] for name, entry in FUNCTIONS.items()}
    sampler = genscheme.build(genscheme.Model(V=(x - 2) ** 2, start=2, observables=observables))
    return lambda name, at: sampler._fields(at)["observables"][:, list(FUNCTIONS).index(name)]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_within_four_units_in_the_last_place(compiled, name):
    _, reference, arguments, floor = FUNCTIONS[name]
    with mpmath.workdps(40):
        errors = [
            abs(found - (exact := reference(mpmath.mpf(at))))
            / float(np.spacing(max(abs(float(exact)), floor)))
            for at, found in zip(
                arguments.tolist(), compiled(name, arguments).tolist(), strict=True
            )
        ]
    assert max(errors) <= 4


@pytest.mark.parametrize("name", ["sin", "cos", "exp", "log", "log1p"])
def test_special_values_are_those_of_the_c_library(compiled, name):
    arguments = np.array([0, -1, -2, 800, -800, 1e300, -1e300, np.inf, -np.inf, np.nan])
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(arguments)
    assert compiled(name, arguments) == pytest.approx(expected, rel=1e-14, abs=0, nan_ok=True)


@pytest.mark.parametrize("rule", ["metropolis", "barker", "gidas:1", "gidas:3.5"])
def test_every_decision_is_that_of_the_rules_definition(rule):
    # A block shares one α and one u, so the bounds decide it unless that very pair escapes them.
    alpha = np.append(spread(1e-6, 30, 10_000), -spread(1e-6, 30, 10_000))
    r = np.exp(-alpha)
    probability = np.minimum(1, r) if rule == "metropolis" else r / (1 + r)
    if rule.startswith("gidas"):
        probability *= 1 + 2 * (np.minimum(r, 1 / r) / 2) ** float(rule[6:])
    u = probability + RANDOM.choice([-1, 1], len(alpha)) * spread(1e-13, 1, len(alpha))
    u = np.clip(u, 2.0**-52, 1 - 1e-13)
    dynamics = reference_sampler("cosine", "euler", rule)._dynamics
    lanes = dynamics.kernel.lanes
    accepted, shortfall = dynamics.decisions(np.repeat(alpha, lanes), np.repeat(u, lanes))
    assert np.array_equal(accepted[::lanes], u < probability)
    assert dynamics.rule.a - shortfall[::lanes] == pytest.approx(probability, abs=1e-15)
