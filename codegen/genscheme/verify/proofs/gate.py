"""The proof that a scheme must pass before its kernel is built."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

from genscheme.core.errors import VerificationError
from genscheme.schemes.language.fields import Mobility
from genscheme.schemes.language.program import Program, trace_scheme
from genscheme.schemes.language.scheme import Orders, Scheme
from genscheme.schemes.registry import SchemeLike, find_scheme
from genscheme.schemes.rules import FORMULAS

from .bias import is_balanced
from .every_dimension import deciding_dimension
from .exactness import CHECKED_DIGITS, CHECKED_DIMENSIONS, check_exact, is_proved_exact
from .orders import Findings, expanding, find_orders
from .stepwise import is_proved_by_steps
from .sweeps import sweep_order
from .unknowns import with_values

QUANTITIES = ("alpha", *FORMULAS)
_HIGHEST_BY_DEFAULT = 4


@dataclass(frozen=True)
class Proof:
    scheme: Scheme
    program: Program
    findings: tuple[Findings, ...]  # by rising dimension
    checked_moves: int  # 0 when exactness is proved, and so needs no numerical check

    @property
    def dimensions(self) -> list[int]:
        return [findings.dimension for findings in self.findings]

    def weakest(self, quantity: str) -> Findings:
        """The lowest dimension in which the order is lowest."""
        return min(self.findings, key=lambda findings: findings.order(quantity))

    def order(self, quantity: str) -> Fraction:
        return self.weakest(quantity).order(quantity)

    @cached_property
    def deciding_dimension(self) -> int | None:
        return None if self.checked_moves else deciding_dimension(self.program, self.findings[-1])

    @property
    def every_dimension(self) -> bool:
        deciding = self.deciding_dimension
        return deciding is not None and deciding <= self.dimensions[-1]

    @property
    def exactness(self) -> str:
        if not self.checked_moves:
            proviso = ", where the reverse solve returns to q" if self.program.equations else ""
            return f"proved for every V, M, Δt and d{proviso}"
        return (
            f"not proved, but checked to {CHECKED_DIGITS} digits on {self.checked_moves} moves "
            f"in d = {listed(CHECKED_DIMENSIONS)}"
        )

    def scope(self, dimension: int | None = None) -> str:
        M = "V and M" if self.program.mobility == "varying" else "V and any constant M"
        where = f"d = {listed(self.dimensions)}"
        if self.every_dimension:
            where = "every d"
        elif dimension is not None and dimension not in self.dimensions:
            where += f", not in d = {dimension} itself"
        return (
            f"Orders proved for a generic smooth {M} in {where}. "
            f"Invariance of the Gibbs measure {self.exactness}."
        )

    def record(self, dimension: int) -> dict[str, Any]:
        return {
            "alpha_order": order_text(self.order("alpha")),
            "bias_orders": {rule: order_text(self.order(rule)) for rule in FORMULAS},
            "dimensions": self.dimensions,
            "every_dimension": self.every_dimension,
            "exactness": "checked" if self.checked_moves else "proved",
            "scope": self.scope(dimension),
        }


def prove(scheme: SchemeLike, mobility: Mobility, dimension: int) -> dict[str, Any]:
    """The record of a scheme's proof, for a model of this dimension.

    Raises VerificationError if the scheme is not exact, or lacks an order that it claims.
    """
    return _proof_for(scheme, mobility, dimension).record(dimension)


def prove_sweep(scheme: SchemeLike, dimension: int) -> dict[str, Any]:
    """As `prove`, for passes that move one particle at a time, forwards and backwards in turn.

    `dimension` is that of one particle, whose M is constant. α is that of one move.
    """
    proof = _proof_for(scheme, "identity", dimension)
    record = proof.record(dimension)
    return record | {
        "moves": "single",
        "bias_orders": {r: order_text(sweep_order(r, proof.order(r))) for r in FORMULAS},
        "move_bias_orders": record["bias_orders"],
        "scope": f"{record['scope']} The bias orders are those of a sweep, for any number of "
        "particles.",
    }


def _proof_for(scheme: SchemeLike, mobility: Mobility, dimension: int) -> Proof:
    found = find_scheme(scheme)
    program = trace_scheme(found, reduced(mobility))
    return make_proof(found, program, dimensions_for(mobility, dimension), widen=True)


def dimensions_for(mobility: Mobility, dimension: int) -> range:
    """Never d = 1 alone, where a transposed or misplaced index cannot show."""
    highest = 3 if mobility == "varying" else _HIGHEST_BY_DEFAULT
    return range(1, min(max(dimension, 2), highest) + 1)


def reduced(mobility: Mobility) -> Mobility:
    """A constant M is M = Id in other variables."""
    return "varying" if mobility == "varying" else "identity"


def make_proof(
    scheme: Scheme,
    program: Program,
    dimensions: Sequence[int],
    *,
    widen: bool = False,
    values: Mapping[Any, Any] | None = None,
) -> Proof:
    """`widen` adds the dimensions that settle every d. `values` fill unknown coefficients."""
    program = with_values(program, values) if values else program
    for rule in FORMULAS:
        if rule != "none" and not is_balanced(rule):
            raise VerificationError(f"the rule {rule} is not exact: A(α) differs from e^−α A(−α)")
    with expanding(scheme.name):
        proved = is_proved_by_steps(scheme, program, values) or is_proved_exact(program)
        checked_moves = 0 if proved else check_exact(program, scheme.name)
    findings = tuple(find_orders(program, d, scheme.name) for d in sorted(set(dimensions)))
    proof = Proof(scheme, program, findings, checked_moves)
    while widen and proof.dimensions[-1] < (proof.deciding_dimension or 0) <= _HIGHEST_BY_DEFAULT:
        further = find_orders(program, proof.dimensions[-1] + 1, scheme.name)
        proof = replace(proof, findings=(*proof.findings, further))
    _hold_to_claims(proof, scheme._claims(program.mobility))
    return proof


def _hold_to_claims(proof: Proof, claims: Orders) -> None:
    name = proof.scheme.name
    for quantity in QUANTITIES:
        claim, found = claims.of(quantity), proof.order(quantity)
        subject = "α" if quantity == "alpha" else f"the bias under the rule {quantity}"
        if claim is None and found <= 0 and quantity in ("metropolis", "barker"):
            fault = (
                f"{name} does not follow the dynamics as Δt → 0 under the rule {quantity} (to use "
                f'it for Gibbs averages alone, claim Orders({quantity}="0"))'
            )
        # One dimension alone can hide the term that a claim allows for.
        elif claim is not None and (found < claim or (found > claim and proof.dimensions != [1])):
            fault = f"{name} claims order {claim} for {subject}, but the order is {found}"
        else:
            continue
        weakest = proof.weakest(quantity)
        raise VerificationError(
            f"{fault}. In d = {weakest.dimension}, with h = √(2Δt), "
            f"{weakest.surviving_term(quantity)}"
        )


def order_text(order: Fraction | None) -> str | None:
    """None where no order applies: α vanishes, or the bias does not tend to zero."""
    return str(order) if order is not None and order > 0 else None


def listed(items: Sequence[object]) -> str:
    return ", ".join(map(str, items))
