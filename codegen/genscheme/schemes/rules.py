"""Acceptance rules as formulas in α, read by the verifier, the emitter and the self-check."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from sympy import Max, S, Symbol, tanh
from sympy.codegen.cfunctions import expm1

from genscheme.core.rules import DEFINITIONS

ALPHA = Symbol("alpha", real=True)
GAMMA = Symbol("gamma", positive=True)


@dataclass(frozen=True)
class RuleFormula:
    """A = limit − shortfall, where limit is A at α = 0."""

    limit: Any
    shortfall: Any


_EXACT = SimpleNamespace(one=S.One, tanh=tanh, expm1=expm1, max=Max)

FORMULAS = {name: RuleFormula(*rule(_EXACT, ALPHA, GAMMA)) for name, rule in DEFINITIONS.items()}
