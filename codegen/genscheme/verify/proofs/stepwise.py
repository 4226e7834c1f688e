"""Exactness of a scheme that is made of steps, from a proof of each step.

Let R be v ↦ −v, and let the scheme be R Sₙ ⋯ S₁. If R Sₙ₊₁₋ₖ undoes R Sₖ for every k, the scheme
made twice cancels from the middle outwards. Its ln |det J| is the sum over the steps.
"""

import itertools
from collections.abc import Mapping
from functools import cache
from typing import Any

from genscheme.core.errors import InputError
from genscheme.schemes.language.algebra import Tensor
from genscheme.schemes.language.fields import Fields
from genscheme.schemes.language.program import Program, trace_ansatz
from genscheme.schemes.language.scheme import Move, Orders, Scheme
from genscheme.schemes.language.steps import SplittingScheme, all_steps, take_steps
from genscheme.schemes.language.terms import HERE, NOISE, Term, terms_under
from genscheme.verify.algebra.ring import Ring
from genscheme.verify.algebra.sparse import Sparse, combine, einsum
from genscheme.verify.readings.forms import Atom, Atoms, Form, FormReading

from .exactness import is_proved_exact
from .unknowns import with_values

_MOST_INDICES = 4


class _OneStep(Scheme):
    varying_orders = Orders()

    def __init__(self, whole: SplittingScheme, number: int) -> None:
        self._whole, self._number = whole, number

    def move(self, f: Fields, q: Tensor, G: Tensor) -> Move:
        return take_steps([all_steps(self._whole, f)[self._number]], q, G)


def is_proved_by_steps(
    scheme: Scheme, program: Program, values: Mapping[Any, Any] | None = None
) -> bool:
    """Whether exactness follows from the steps, for every V, M, β, Δt and d.

    `values` are those that the program gives to the scheme's unknown coefficients.
    """
    if not isinstance(scheme, SplittingScheme) or type(scheme).move is not SplittingScheme.move:
        return False
    count = len(all_steps(scheme, Fields(program.mobility)))
    try:
        alone = [trace_ansatz(_OneStep(scheme, k), program.mobility) for k in range(count)]
    except InputError:  # a step that needs what an earlier one left behind
        return False
    steps = [with_values(step, values or {}) for step in alone]
    return _is_composition(program, steps) and all(
        is_proved_exact(step, mirror) or (step == mirror and _is_proved_linear_solve(step))
        for step, mirror in dict.fromkeys(zip(steps, reversed(steps), strict=True))
    )


def _is_composition(program: Program, steps: list[Program]) -> bool:
    """Whether the steps, each traced alone, make up the program that the kernel runs.

    They need not: a step is a Python function, which could remember a value from another.
    """
    atoms = Atoms(Ring([c for part in (program, *steps) for c in part.coefficients], 64))
    q: Form = {}
    v = atoms.form(Atom("noise"))
    whole, log_jacobian, solved = FormReading(program, atoms, q, v), q, 0
    if len(program.equations) != sum(len(step.equations) for step in steps):
        return False
    for step in steps:
        part = FormReading(step, atoms, q, v)
        for number in range(len(step.equations)):
            root = atoms.form(Atom("unknown", solved))
            if part.assume(number, atoms.combine((1, root), (-1, q))) != whole.assume(solved, root):
                return False
            solved += 1
        q = atoms.combine((1, q), (1, part[step.displacement]))
        v = atoms.combine((-1, part[step.reverse_noise]))
        log_jacobian = atoms.combine((1, log_jacobian), (1, part[step.log_jacobian]))
    traced = whole[program.displacement], whole[program.reverse_noise], whole[program.log_jacobian]
    return traced == (q, atoms.combine((-1, v)), log_jacobian)


def _is_proved_linear_solve(step: Program) -> bool:
    """For a step that keeps q and finds the new velocity w from r(v, w) = A(v)w − b(v) = 0.

    If r(−w, −v) = r(v, w), the step from −w finds −v. Then also ∂r/∂v = −A(−w), so
    det J = det A(−w)/det A(v). The reverse step has the same two determinants, and so a guard on
    both rejects both directions alike.

    These identities are polynomial. With at most k indices, they hold in every d if in d ≤ k.
    """
    flipped, jacobian = step.reverse_noise, step.log_jacobian
    if step.displacement is not HERE or (flipped.op, flipped.data) != ("sum", (-1,)):
        return False
    (solved,) = flipped.args
    if solved.op != "solve" or jacobian.op != "sum" or set(jacobian.data) != {1, -1}:
        return False
    above, below = (jacobian.args[jacobian.data.index(sign)] for sign in (1, -1))
    if {(term.op, term.data) for term in (above, below)} != {("log_det", above.data)}:
        return False
    (A, b), (after,) = solved.args, above.args
    reading = _Polynomials(step, solved)
    indices = 2 + max(map(reading.summed_indices, (A, b, after)))
    if below.args != (A,) or indices > _MOST_INDICES:
        return False

    def residual(v: Sparse, w: Sparse) -> Sparse:
        product = einsum("ij,j->i", reading.value(A, v, w), w)
        return combine([1, -1], [product, reading.value(b, v, w)])

    for d in range(1, indices + 1):
        v, w = reading.generic(NOISE, d), reading.generic(solved, d)
        back = combine([-1], [w]), combine([-1], [v])
        if residual(*back) != residual(v, w):
            return False
        if reading.value(after, v, w) != reading.value(A, *back):
            return False
    return True


class _Polynomials:
    """Terms as polynomials in v and w. What depends on q alone is a tensor of indeterminates."""

    def __init__(self, step: Program, solved: Term) -> None:
        self._ring, self._solved = Ring(step.coefficients, 512), solved
        self._moves = cache(lambda term: NOISE in terms_under([term], step.children))

    def _is_opaque(self, term: Term) -> bool:
        # Sums and transposes stay in view: they are what makes a connection symmetric.
        transposed = term.op == "contract" and [a.rank for a in term.args] == [term.rank]
        return not (self._moves(term) or transposed or term.op in ("sum", "identity"))

    def summed_indices(self, term: Term) -> int:
        """The most that any product in the term has; too many if it is no polynomial."""
        if self._is_opaque(term) or term in (NOISE, self._solved) or term.op == "identity":
            return 0
        inner = [self.summed_indices(arg) for arg in term.args]
        if term.op == "contract":
            return sum(inner) + (sum(arg.rank for arg in term.args) - term.rank) // 2
        return max(inner) if term.op == "sum" else _MOST_INDICES

    def generic(self, term: Term, d: int) -> Sparse:
        indices = itertools.product(range(d), repeat=term.rank)
        return {index: self._ring.symbol((term, index)) for index in indices}

    def value(self, term: Term, v: Sparse, w: Sparse) -> Sparse:
        if term in (NOISE, self._solved):
            return v if term is NOISE else w
        if term.op == "identity":
            return {(i, i): self._ring.one for i in range(len(v))}
        if self._is_opaque(term):
            return self.generic(term, len(v))
        args = [self.value(arg, v, w) for arg in term.args]
        if term.op == "sum":
            return combine([self._ring.exact(c) for c in term.data], args)
        return einsum(term.data, *args)
