"""What is tuned or worked out by hand for a rule must follow from the formula that is proved."""

from dataclasses import replace
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
import sympy

from genscheme.core.rules import DEFINITIONS, RULE_USES, parse_rule
from genscheme.schemes.rules import ALPHA, FORMULAS, GAMMA
from genscheme.studies.rejection import _quantities
from support import reference_sampler

RULES = [parse_rule(name) for name in ("metropolis", "barker", "gidas:1", "gidas:2.5")]
each_rule = pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.name)
LEVEL = SimpleNamespace(driven=False)


def proved(rule):
    """α ↦ (limit, shortfall), in mpmath."""
    formula = FORMULAS[rule.family]
    parts = [sympy.S(part).subs(GAMMA, rule.gamma) for part in (formula.limit, formula.shortfall)]
    function = sympy.lambdify(ALPHA, parts, [{"expm1": mpmath.expm1}, "mpmath"])
    return lambda alpha: [float(part) for part in function(mpmath.mpf(alpha))]


def test_the_numbers_of_rules_are_those_in_stored_kernels():
    assert [*DEFINITIONS][:4] == ["metropolis", "barker", "gidas", "none"]
    assert RULE_USES.keys() == DEFINITIONS.keys()


@each_rule
def test_the_polynomial_bounds_change_no_decision(rule):
    dynamics = replace(reference_sampler("cosine")._dynamics, rule=rule)
    sizes, formula = np.geomspace(1e-4, 40, 150), proved(rule)
    alpha = np.concatenate([-sizes, sizes])
    A = np.array([limit - shortfall for limit, shortfall in map(formula, alpha)])
    gaps = np.geomspace(1e-12, 1, 49)
    alpha, A, u = np.broadcast_arrays(alpha[:, None], A[:, None], A[:, None] + [*-gaps, *gaps])
    inside = (u > 0) & (u < 1)
    # A whole block of each case, since the bounds decide only where they settle every lane.
    alpha, A, u = (np.repeat(x[inside], dynamics.kernel.lanes) for x in (alpha, A, u))
    assert np.array_equal(dynamics.decisions(alpha, u)[0], u < A)


@each_rule
def test_the_laws_of_the_rejection_study_follow_from_the_formula(rule):
    """For α = ±ε weighted as at equilibrium, each quantity is its factor times E[α₊]^power."""
    epsilon, formula = 1e-5, proved(rule)
    assert rule.a == pytest.approx(formula(0)[0], rel=1e-15)
    weights = np.array([1, np.exp(-epsilon)]) / (1 + np.exp(-epsilon))
    s = np.array([formula(epsilon)[1], formula(-epsilon)[1]])
    means = np.array([s, abs(s), s**2]) @ weights
    for name, (value, power, factor) in _quantities(
        SimpleNamespace(rule=rule, model=LEVEL), means
    ).items():
        if name == "barker_mean":  # it stands in for E[1 − 2A], which is noisier
            assert (value, power) == (pytest.approx(2 * means[0], rel=1e-4), 2)
        else:
            assert value == pytest.approx(factor * (epsilon / 2) ** power, rel=1e-4)
