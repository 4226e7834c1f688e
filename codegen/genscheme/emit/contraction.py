"""Bounds how strongly an implicit equation contracts, so that a run may skip the reverse solve."""

import sympy

from genscheme.schemes.language.program import Program
from genscheme.schemes.language.terms import BETA, H, Term, terms_under

_CURVATURE = sympy.Symbol("L", positive=True)  # a bound on ‖∇²V‖


def contraction_bounds(program: Program) -> list[list[list[float]] | None]:
    """For each equation, terms (c, i, j, k) of a Lipschitz bound Σ c·hⁱ·βʲ·Lᵏ, or None."""
    bounds: list[list[list[float]] | None] = []
    for equation in program.equations:
        slopes: dict[Term, sympy.Expr] = {}
        for term in terms_under([equation.update]):
            inner = [slopes[arg] for arg in term.args]
            if term is equation.unknown:
                slopes[term] = sympy.S.One
            elif all(slope == 0 for slope in inner):
                slopes[term] = sympy.S.Zero
            elif term.op == "sum":
                slopes[term] = sum(abs(c) * s for c, s in zip(term.data, inner, strict=True))
            elif term.op == "field" and term.data == "gradient":
                slopes[term] = _CURVATURE * inner[0]
            else:
                slopes[term] = sympy.nan
        bound = slopes[equation.update]
        polynomial = None if bound.has(sympy.nan) else bound.as_poly(H, BETA, _CURVATURE)
        terms = None if polynomial is None else polynomial.terms()
        bounds.append(terms and [[float(c), *powers] for powers, c in terms])
    return bounds
