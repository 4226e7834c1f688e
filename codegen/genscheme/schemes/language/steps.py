"""Steps on a position q and a velocity v, and the schemes that are made of them.

A step returns Move(q, v, ln |det J|). The verifier proves each step on its own.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import sympy

from genscheme.core.errors import InputError

from .algebra import Operand, Tensor, as_tensor, contract, inverse, log_det, term_of, zero
from .fields import Fields
from .scheme import Move, Scheme
from .terms import IDENTITY, Term

Step: TypeAlias = Callable[[Tensor, Tensor], Move]
OfPosition: TypeAlias = Callable[[Tensor], Tensor]


def drift(size: Operand) -> Step:
    """q ← q + size·v."""
    return lambda q, v: Move(q + as_tensor(size) * v, v)


def kick(size: Operand, force: OfPosition) -> Step:
    """v ← v + size·force(q)."""
    return lambda q, v: Move(q, v + as_tensor(size) * _value(force, q, 1, "the force of kick()"))


def change_of_noise(factor: OfPosition) -> Step:
    """v ← factor(q)·v. The step with `inverse(factor(q))` undoes it."""

    def step(q: Tensor, v: Tensor) -> Move:
        matrix = _value(factor, q, 2, "the factor of the noise")
        return Move(q, matrix @ v, log_det(matrix))

    return step


def cayley(size: Operand, force: OfPosition, connection: OfPosition) -> Step:
    """A kick by force(q) − Γ(v, v), with Γ = connection(q) and Γ(v, v)_i = Γ_iab v_a v_b.

    One v is the old velocity and the other the new one, w, so a linear solve finds w. The move is
    rejected unless both determinants of its Jacobian are positive, and so is the reverse move.
    """

    def step(q: Tensor, v: Tensor) -> Move:
        given = _value(connection, q, 3, "the connection of cayley()")
        christoffel = (given + contract("iab->iba", given)) * as_tensor(size) / 2
        before = Fields.identity + contract("iab,a->ib", christoffel, v)
        w = inverse(before) @ (v + as_tensor(size) * _value(force, q, 1, "the force of cayley()"))
        after = Fields.identity - contract("iab,a->ib", christoffel, w)
        return Move(q, w, _log_positive_det(after) - _log_positive_det(before))

    return step


class SplittingScheme(Scheme):
    """A proposal that turns G into the velocity factor·G, and takes `steps` from there.

    Subclasses define `steps`, which must read the same backwards, and `factor` unless it is B.
    """

    def steps(self, f: Fields) -> Sequence[Step]:
        raise InputError(f"{type(self).__name__} must define steps(self, f)")

    def factor(self, f: Fields, q: Tensor) -> Tensor:
        return f.B(q)

    def move(self, f: Fields, q: Tensor, G: Tensor) -> Move:
        return take_steps(all_steps(self, f), q, G)


def all_steps(scheme: SplittingScheme, f: Fields) -> list[Step]:
    enter = change_of_noise(lambda q: scheme.factor(f, q))
    leave = change_of_noise(lambda q: inverse(scheme.factor(f, q)))
    return [enter, *_listed(scheme.steps(f)), leave]


def _listed(steps: Sequence[Step]) -> Sequence[Step]:
    if not isinstance(steps, Sequence) or not all(map(callable, steps)):
        raise InputError("steps() must return a list of steps, such as [drift(f.h)]")
    return steps


def take_steps(steps: Sequence[Step], q: Tensor, v: Tensor) -> Move:
    """The steps in turn, and then v ← −v."""
    log_jacobian = zero(0)
    for step in steps:
        move = step(q, v)
        if not isinstance(move, Move):
            raise InputError("a step must return Move(q_new, v_new, log_jacobian)")
        q, v, log_jacobian = move.q, move.G, log_jacobian + move.log_jacobian
    return Move(q, -v, log_jacobian)


def _value(function: OfPosition, q: Tensor, rank: int, role: str) -> Tensor:
    value = function(q) if callable(function) else None
    if not isinstance(value, Tensor) or value.rank != rank:
        kind = ("a vector", "a matrix", "a tensor of rank 3")[rank - 1]
        raise InputError(f"{role} must be a function that takes a position and returns {kind}")
    return value


def _log_positive_det(matrix: Tensor) -> Tensor:
    term = term_of(matrix)
    return zero(0) if term is IDENTITY else Tensor(sympy.S.One, Term("log_det", 0, term, data=True))
