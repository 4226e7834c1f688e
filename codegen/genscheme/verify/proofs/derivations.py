"""Where the built-in corrections come from: each is solved for, from unknown coefficients."""

import sympy

from genscheme.schemes.hmc import Hmc
from genscheme.schemes.language.algebra import Tensor, contract, trace
from genscheme.schemes.language.fields import Fields, Mobility, displacement
from genscheme.schemes.language.program import trace_ansatz
from genscheme.schemes.language.scheme import Scheme
from genscheme.schemes.language.terms import Term
from genscheme.schemes.midpoint import Midpoint
from genscheme.schemes.modified import Modified
from genscheme.schemes.rescaled import Rescaled

from .gate import listed, make_proof
from .unknowns import Solution, solve_unknowns


def _with_unknowns(label: str, terms: dict[str, Tensor]) -> Tensor:
    first, *rest = (term * sympy.Symbol(f"{name} in {label}") for name, term in terms.items())
    total: Tensor = sum(rest, first)
    return total


class ModifiedAnsatz(Modified):
    """σ and F₂ as any combination of the terms that have their dimensions."""

    def sigma(self, f: Fields, q: Tensor) -> Tensor:
        slope, hessian = f.gradient(q), f.hessian(q)
        terms = {
            "∇²V": hessian,
            "ΔV Id": trace(hessian) * f.identity,
            "∇V⊗∇V": contract("i,j->ij", slope, slope),
            "|∇V|² Id": (slope @ slope) * f.identity,
        }
        return _with_unknowns("σ", terms)

    def correction(self, f: Fields, q: Tensor) -> Tensor:
        slope, hessian = f.gradient(q), f.hessian(q)
        terms = {
            "∇ΔV": f.gradient_laplacian(q),
            "∇²V∇V": hessian @ slope,
            "ΔV ∇V": trace(hessian) * slope,
            "|∇V|² ∇V": (slope @ slope) * slope,
        }
        return _with_unknowns("F₂", terms)


class RescaledAnsatz(Rescaled):
    """M₁ from ∇²V and the products of two S_abc = ∂_c M_ab, in the frame where M(q) = Id."""

    def correction(self, f: Fields, q: Tensor) -> Tensor:
        B, S = f.B(q), self.slope(f, q)
        terms = {"∇²V": B.T @ f.hessian(q) @ B}
        for first, second in (("iab", "jab"), ("iab", "jba"), ("abi", "abj")):
            terms[f"S_{first} S_{second}"] = contract(f"{first},{second}->ij", S, S)
        mixed = contract("iab,abj->ij", S, S)
        terms["(S_iab S_abj + S_jab S_abi)"] = mixed + mixed.T
        for second in ("abc", "bca"):
            terms[f"S_abc S_{second} Id"] = contract(f"abc,{second}->", S, S) * f.identity
        for indices in ("iaa", "aai"):
            vector = contract(f"{indices}->i", S)
            other = indices.replace("i", "j").replace("a", "b")
            terms[f"S_{indices} S_{other}"] = contract("i,j->ij", vector, vector)
        return _with_unknowns("M₁", terms)


def _generic_vector(q: Tensor) -> Tensor:
    return Tensor(sympy.S.One, Term("field", 1, displacement(q, "a point"), data="W"))


class MidpointAnyDrift(Midpoint):
    def force(self, f: Fields, q: Tensor) -> Tensor:
        return super().force(f, q) + f.dt * _generic_vector(q)


class HmcAnyDrift(Hmc):
    def force(self, f: Fields, q: Tensor) -> Tensor:
        return super().force(f, q) + f.dt * _generic_vector(q)


def solve_ansatz(ansatz: type[Scheme], mobility: Mobility, dimension: int) -> Solution:
    return solve_unknowns(ansatz(), trace_ansatz(ansatz(), mobility), dimension)


def describe(solution: Solution) -> str:
    """The solution in words."""
    found = [f"{unknown} = {value}" for unknown, value in solution.values.items()]
    return "; ".join([listed(found), *_provenance(solution)])


def _provenance(solution: Solution) -> list[str]:
    parts = [f"from {' and '.join(solution.solved_from) or 'no term'} in d = {solution.dimension}"]
    if solution.implied:
        parts.append(f"then {' and '.join(solution.implied)} vanishes too")
    if solution.free:
        parts.append(f"any value serves for {listed(solution.free)}")
    return parts


def _describe_ansatz(ansatz: type[Scheme], mobility: Mobility) -> str:
    # Three dimensions keep apart contractions that coincide in fewer.
    solution = solve_ansatz(ansatz, mobility, 3)
    sums: dict[str, list[str]] = {}
    for unknown, value in solution.values.items():
        term, label = unknown.name.split(" in ")
        if value != 0:
            sums.setdefault(label, []).append(f"({value}) {term}".replace("(1) ", ""))
    found = listed([f"{label} = {' + '.join(terms)}" for label, terms in sums.items()])
    return "; ".join(
        [f"of {len(solution.values)} unknown coefficients, {found}", *_provenance(solution)]
    )


def _describe_any_drift(variant: type[Scheme], mobility: Mobility) -> str:
    proof = make_proof(variant(), trace_ansatz(variant(), mobility), (1, 2, 3))
    return (
        f"with Δt·W added to the drift, for a generic vector field W, the bias keeps order "
        f"{proof.order('barker')} under barker and {proof.order('metropolis')} under metropolis "
        f"in d = {listed(proof.dimensions)}"
    )


def derivations_of(scheme: Scheme, mobility: Mobility) -> dict[str, str]:
    """What more there is to prove about a built-in scheme, by heading."""
    kind, varying = type(scheme), mobility == "varying"
    if kind is Modified:
        return {"solved": _describe_ansatz(ModifiedAnsatz, "identity")}
    if kind is Rescaled and varying:
        return {
            "solved": _describe_ansatz(RescaledAnsatz, "varying")
            + "; S_abc = ∂_c M_ab where M = Id"
        }
    if kind in (Midpoint, Hmc) and not varying:
        variant = MidpointAnyDrift if kind is Midpoint else HmcAnyDrift
        return {"any drift": _describe_any_drift(variant, mobility)}
    return {}
