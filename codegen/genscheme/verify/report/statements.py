"""The sentences of a report, with their formulas kept apart so that any format can set them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from genscheme.core.estimates import Estimate
from genscheme.core.rules import Rule
from genscheme.verify.proofs.bias import mean_rate_coefficients
from genscheme.verify.proofs.gate import Proof, listed, order_text

from .results import ModelResult, SchemeResult


@dataclass(frozen=True)
class Statement:
    heading: str
    text: str
    power: int = 0  # the formula that follows the text is h^power·formula
    formula: Any = None


def statements(
    result: SchemeResult, rules: list[Rule], rate: float, *, terms: bool
) -> Iterator[Statement]:
    """With `terms`, each cancelled term of α and each first error of the generator too."""
    proof = result.proof
    if proof is None:
        yield Statement("refused", result.refusal)
        return
    yield Statement("scope", result.scope)
    if proof.every_dimension:
        axes = proof.deciding_dimension
        reason = f"no term that must cancel involves more than {axes} axes"
        yield Statement("every d", f"expanded in d = {listed(proof.dimensions)}; {reason}")
    yield from _alpha(
        proof, terms=terms, survivor=terms or not (result.model and result.model.formula)
    )
    if terms:
        for rule in ("metropolis", "barker", "none"):
            weakest = proof.weakest(rule)
            words, power, poly = weakest.obstacle(rule)
            formula = weakest.expansion.ring.to_sympy(poly)
            yield Statement(rule, f"in d = {weakest.dimension}, {words}", power, formula)
    if order := result.alpha_order:
        limit, _, quadratic = mean_rate_coefficients("barker")
        yield Statement(
            "mean rate", f"barker rejects {limit} + ({quadratic}) h^{4 * order} E[ξ²] + …"
        )
    if result.sweeps and result.alpha_order:
        orders = [f"{order_text(result.sweep_order(r)) or 'none'} under {r.name}" for r in rules]
        yield Statement("sweeps", f"one particle at a time, the bias has order {listed(orders)}")
    for heading, text in result.derivations.items():
        yield Statement(heading, text)
    if result.model is not None:
        yield from _model(result.model, rate)


def _alpha(proof: Proof, *, terms: bool, survivor: bool) -> Iterator[Statement]:
    shown = proof.weakest("alpha")
    cancelled = range(1, shown.power)
    if terms:
        for power in cancelled:
            text = (
                f"in d = {shown.dimension}, the proposal ratio cancels this term of βV(q′) − βV(q):"
            )
            yield Statement("cancelled", text, power, shown.alpha_parts(power)[0])
    elif cancelled:
        yield Statement("cancelled", f"the terms in {listed([f'h^{k}' for k in cancelled])} of α")
    if survivor:
        text = f"in d = {shown.dimension}, α starts with"
        yield Statement("survives", text, shown.power, shown.alpha_parts(shown.power)[1])


def _model(model: ModelResult, rate: float) -> Iterator[Statement]:
    if model.power and model.formula is not None:
        yield Statement("this model", "α starts with", model.power, model.formula)
    if (law := model.law) and law.order:
        yield Statement(
            "rejection",
            f"metropolis rejects C·Δt^({law.order}) + …, with "
            f"C = {Estimate(law.constant, law.stderr)} ({law.method}); that is {100 * rate:g}% "
            f"at Δt ≈ {law.dt_for(rate):.3g}",
        )
    for note in model.notes:
        yield Statement("note", note)


def table(results: list[SchemeResult], rules: list[Rule], rate: float) -> list[list[str]]:
    """The summary, with its header first."""
    with_laws = any(result.law for result in results)
    header = ["scheme", "α", *(rule.name for rule in rules)]
    rows = [header + (["C", f"Δt for {100 * rate:g}%"] if with_laws else [])]
    for result in results:
        orders = [result.alpha_order, *map(result.bias_order, rules)]
        row = [result.name, *(order_text(order) or "–" for order in orders)]
        if result.proof is None:
            row[1] = "refused"
        elif result.model and result.model.applies and not result.model.power:
            row[1] = "α = 0"
        if law := result.law:
            doubt = "?" if law.caveat else ""
            row += [
                f"{Estimate(law.constant, law.stderr)}{doubt}",
                f"{law.dt_for(rate):.3g}{doubt}" if law.order else "any",
            ]
        rows.append(row + ["–"] * (len(rows[0]) - len(row)))
    return rows
