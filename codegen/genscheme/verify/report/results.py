"""What the verifier found about one scheme, for a generic model or for the user's."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from genscheme.core.rules import Rule
from genscheme.verify.numbers.constants import RejectionLaw
from genscheme.verify.proofs.gate import Proof, order_text
from genscheme.verify.proofs.orders import bias_order
from genscheme.verify.proofs.sweeps import sweep_order


@dataclass(frozen=True)
class ModelResult:
    applies: bool  # False for a model that is not smooth
    power: int | None  # of h in α; None if α vanishes
    formula: Any = None
    law: RejectionLaw | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class SchemeResult:
    name: str
    proof: Proof | None  # None if the scheme was refused
    scope: str = ""
    refusal: str = ""
    derivations: dict[str, str] = field(default_factory=dict)
    model: ModelResult | None = None
    sweeps: bool = False  # whether the subject can move one particle at a time

    @property
    def alpha_order(self) -> Fraction | None:
        if self.model is not None:
            return Fraction(self.model.power, 2) if self.model.power else None
        return self.proof.order("alpha") if self.proof else None

    def bias_order(self, rule: Rule) -> Fraction | None:
        """A lower bound for any one model: particular V and M can only cancel more."""
        if self.proof is None or (self.model is not None and not self.model.applies):
            return None
        smooth = min(findings.departures[rule.family].order for findings in self.proof.findings)
        return bias_order(rule.family, smooth, self.alpha_order)

    def sweep_order(self, rule: Rule) -> Fraction | None:
        move_order = self.bias_order(rule)
        return None if move_order is None else sweep_order(rule.family, move_order)

    @property
    def law(self) -> RejectionLaw | None:
        return self.model.law if self.model else None

    def row(self, rule: Rule, rate: float) -> dict[str, Any]:
        row: dict[str, Any] = {
            "scheme": self.name,
            "rule": rule.name,
            "verified": self.proof is not None,
            "alpha_order": order_text(self.alpha_order),
            "bias_order": order_text(self.bias_order(rule)),
        }
        if self.proof is None:
            return row | {"error": self.refusal}
        shown = self.proof.weakest("alpha")
        row |= {
            "keeps_gibbs_measure": rule.family != "none",
            "exactness": self.proof.exactness,
            "dimensions": self.proof.dimensions,
            "every_dimension": self.proof.every_dimension,
            "scope": self.scope,
            "generic_alpha_order": order_text(self.proof.order("alpha")),
            "generic_term": {
                "dimension": shown.dimension,
                "power_of_h": shown.power,
                "formula": str(shown.alpha_parts(shown.power)[1]),
            },
            "derivations": self.derivations,
        }
        if self.sweeps:
            row["sweep_bias_order"] = order_text(self.sweep_order(rule))
        if self.model is not None:
            formula = self.model.formula
            row["leading_term"] = None if formula is None else str(formula)
            row["notes"] = list(self.model.notes)
        if (law := self.law) and rule.family == "metropolis":
            row["rejection"] = {
                "constant": law.constant,
                "stderr": law.stderr,
                "method": law.method,
                "reliable": not law.caveat,
                "rate": rate,
                "dt": law.dt_for(rate) if law.order else None,
            }
        return row
