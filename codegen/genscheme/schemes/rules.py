"""Acceptance rules as formulas in α, read by the verifier, the emitter and the self-check."""

from dataclasses import dataclass
from typing import Any

from sympy import Abs, Max, Rational, S, Symbol, tanh
from sympy.codegen.cfunctions import expm1

ALPHA = Symbol("alpha", real=True)
GAMMA = Symbol("gamma", positive=True)


@dataclass(frozen=True)
class RuleFormula:
    """A = limit − shortfall, where limit is A at α = 0. Apart, they resolve tiny rates."""

    limit: Any
    shortfall: Any


_TILT = tanh(ALPHA / 2)
_BOOST = 2 ** (1 - GAMMA)

FORMULAS = {
    "metropolis": RuleFormula(S.One, -expm1(-Max(ALPHA, 0))),
    "barker": RuleFormula(Rational(1, 2), _TILT / 2),
    "gidas": RuleFormula(
        (1 + _BOOST) / 2,
        _TILT * (1 + _BOOST) / 2 - (1 - _TILT) * _BOOST * expm1(-GAMMA * Abs(ALPHA)) / 2,
    ),
    "none": RuleFormula(S.One, S.Zero),
}
