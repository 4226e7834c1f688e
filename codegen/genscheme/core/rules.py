"""Acceptance rules, written once for any arithmetic. Here they are read as floats.

`schemes/rules.py` reads the same lines as SymPy formulas, for the proofs and the kernels.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from .errors import InputError


def _gidas(m: Any, alpha: Any, gamma: Any) -> tuple[Any, Any]:
    tilt, boost = m.tanh(alpha / 2), 2 ** (1 - gamma)
    kink = (1 - tilt) * boost * m.expm1(-gamma * abs(alpha)) / 2
    return (1 + boost) / 2, tilt * (1 + boost) / 2 - kink


# (arithmetic, α, γ) ↦ (limit, shortfall), with A = limit − shortfall and limit = A at α = 0.
# Apart, they resolve tiny rates. A rule's place here is its number in stored kernels: append only.
DEFINITIONS: dict[str, Callable[[Any, Any, Any], tuple[Any, Any]]] = {
    "metropolis": lambda m, alpha, _: (m.one, -m.expm1(-m.max(alpha, 0))),
    "barker": lambda m, alpha, _: (m.one / 2, m.tanh(alpha / 2) / 2),
    "gidas": _gidas,
    "none": lambda m, alpha, _: (m.one, 0 * m.one),
}
_FLOATS = SimpleNamespace(one=1.0, tanh=math.tanh, expm1=math.expm1, max=max)

RULE_USES = {
    "metropolis": "Rejects least: the choice for Gibbs averages and accurate paths.",
    "barker": "Rejects half the steps, smoothly: the smallest bias in transport coefficients.",
    "gidas": "gidas:GAMMA, with GAMMA ≥ 1: from Metropolis (1) towards Barker (large).",
    "none": "Accepts every step: biased, and it can blow up. For comparison only.",
}


@dataclass(frozen=True)
class Rule:
    family: str
    gamma: float = 1.0

    @property
    def name(self) -> str:
        if self.family != "gidas":
            return self.family
        return f"gidas:{repr(self.gamma).removesuffix('.0')}"

    @property
    def number(self) -> int:
        return list(DEFINITIONS).index(self.family)

    @property
    def a(self) -> float:
        """A at α = 0. One step advances physical time by a·Δt."""
        return float(DEFINITIONS[self.family](_FLOATS, 0.0, self.gamma)[0])


def parse_rule(text: str) -> Rule:
    family, colon, argument = str(text).strip().lower().partition(":")
    if family == "gidas":
        try:
            gamma = float(argument)
        except ValueError:
            gamma = math.nan
        if not 1 <= gamma < math.inf:
            raise InputError(f"rule {text!r} needs a number GAMMA ≥ 1, as in gidas:2")
        return Rule(family, gamma)
    if family not in DEFINITIONS or colon:
        raise InputError(f"unknown rule {text!r}; choose metropolis, barker, gidas:GAMMA or none")
    return Rule(family)
