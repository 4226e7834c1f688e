"""Tracing: runs a scheme's definition once and keeps the graph that every reader shares."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import sympy

from genscheme.core.errors import InputError

from .algebra import Tensor, as_tensor, inverse, term_of
from .blame import blaming
from .fields import Equation, Fields, Mobility
from .scheme import Move, Scheme, is_built_in
from .terms import BETA, HERE, NOISE, H, Term, terms_under


@dataclass(frozen=True)
class Program:
    """(q, G) ↦ (q + displacement, reverse_noise), and the α of that move."""

    mobility: Mobility
    displacement: Term
    reverse_noise: Term
    log_jacobian: Term
    alpha: Term
    equations: tuple[Equation, ...]
    drift: Term  # F(q) in the model's coordinates, which Green–Kubo sums
    extent: Term  # |q|² in the units of the unknowns, which bounds a solver's rounding

    def children(self, term: Term) -> tuple[Term, ...]:
        """A term's arguments; an unknown's are the two sides that define it."""
        if term.op == "unknown":
            return (self.equations[term.data].guess, self.equations[term.data].update)
        return term.args

    @property
    def terms(self) -> list[Term]:
        return terms_under((self.displacement, self.reverse_noise, self.alpha), self.children)

    @property
    def field_names(self) -> frozenset[str]:
        return frozenset(t.data for t in self.terms if t.op in ("field", "constant_field"))

    @property
    def coefficients(self) -> list[Any]:
        return [sympy.S(c) for term in self.terms if term.op == "sum" for c in term.data]

    @property
    def unknown_coefficients(self) -> list[Any]:
        """The symbols in the coefficients, other than h and β."""
        symbols = {symbol for c in self.coefficients for symbol in c.free_symbols}
        return sorted(symbols - {H, BETA}, key=str)

    @property
    def has_guarded_determinant(self) -> bool:
        return any(term.op == "log_det" and term.data for term in self.terms)

    def rewritten(self, rewrite: Callable[[Term], Term]) -> "Program":
        roots: dict[str, Any] = {
            k: rewrite(v) for k, v in vars(self).items() if isinstance(v, Term)
        }
        sides = (Equation(e.unknown, rewrite(e.guess), rewrite(e.update)) for e in self.equations)
        return replace(self, equations=tuple(sides), **roots)

    @property
    def fingerprint(self) -> str:
        roots = [self.displacement, self.reverse_noise, self.alpha]
        roots += [side for equation in self.equations for side in (equation.guess, equation.update)]
        return hashlib.sha256(b"".join(root.digest for root in roots)).hexdigest()


def trace_scheme(scheme: Scheme, mobility: Mobility, f: Fields | None = None) -> Program:
    program = trace_ansatz(scheme, mobility, f)
    if unknowns := program.unknown_coefficients:
        raise InputError(
            f"{scheme.name} holds the symbols {', '.join(map(str, unknowns))}; replace them by "
            "the values that `gen-scheme verify` finds, and write f.dt for Δt"
        )
    return program


def trace_ansatz(scheme: Scheme, mobility: Mobility, f: Fields | None = None) -> Program:
    """As `trace_scheme`, but coefficients may be unknown."""
    if mobility == "varying" and scheme.varying_orders is None:
        raise InputError(
            f"{scheme.name} needs a constant M, and this M varies; use euler, hmc or geodesic"
            + ("" if is_built_in(scheme) else ", or set varying_orders in the scheme to allow it")
        )
    f = f or Fields(mobility)
    q, G = Tensor(sympy.S.One, HERE, sympy.S.One), Tensor(sympy.S.One, NOISE)
    with blaming(scheme.name):
        move = scheme.move(f, q, G)
    if not isinstance(move, Move):
        raise InputError(f"{scheme.name}: move() must return Move(q_new, G_new, log_jacobian)")
    displacement = f._shift(move.q, "the q of a Move")
    log_jacobian = as_tensor(move.log_jacobian)
    if not isinstance(move.G, Tensor) or move.G.rank != 1 or move.G._weight or log_jacobian.rank:
        raise InputError(f"{scheme.name}: a Move holds a position, a vector and a scalar")
    alpha = f.beta * (f.V(move.q) - f.V(q)) + (move.G - G) @ (move.G + G) / 2 - log_jacobian
    position = inverse(f._frame) @ Tensor(sympy.S.One, Term("position", 1))
    return Program(
        mobility,
        displacement,
        term_of(move.G),
        term_of(log_jacobian),
        term_of(alpha),
        tuple(f._equations),
        drift=term_of(f._frame @ f.F(q)),
        extent=term_of(position @ position),
    )
