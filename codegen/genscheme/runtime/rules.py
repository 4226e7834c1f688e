"""Acceptance rules as run-time choices. Their formulas are in `schemes/rules.py`."""

import math
from dataclasses import dataclass

from ..errors import InputError

# In the order of the kernel's rule numbers.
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
        return list(RULE_USES).index(self.family)

    @property
    def a(self) -> float:
        """A at α = 0. One step advances physical time by a·Δt."""
        return {"barker": 0.5, "gidas": 0.5 + math.pow(0.5, self.gamma)}.get(self.family, 1.0)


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
    if family not in RULE_USES or colon:
        raise InputError(f"unknown rule {text!r}; choose metropolis, barker, gidas:GAMMA or none")
    return Rule(family)
