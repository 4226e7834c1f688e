"""What a scheme may ask of the model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import sympy

from genscheme.core.errors import InputError
from genscheme.expr.fields.blocks import FIELD_RANKS

from .algebra import Tensor, cholesky, contract, term_of, zero
from .terms import BETA, IDENTITY, ONE, H, Term

# Under a constant M every scheme runs in x = B⁻¹q, where M = Id. "constant" traces that change
# of variables too; what is proved for "identity" therefore holds for it.
Mobility = Literal["identity", "constant", "varying"]


@dataclass(frozen=True)
class Equation:
    """unknown = update, where `update` contains `unknown`; `guess` starts the iteration."""

    unknown: Term
    guess: Term
    update: Term


class Fields:
    """The step size, β and the model's fields, as functions of a position.

    When the model's M is constant, a scheme sees M = Id and the fields in the variables that
    make it so.
    """

    h = Tensor(H, ONE)
    dt = Tensor(H**2 / 2, ONE)
    beta = Tensor(BETA, ONE)
    identity = Tensor(sympy.S.One, IDENTITY)

    def __init__(self, mobility: Mobility) -> None:
        self._varying = mobility == "varying"
        self._frame = self.identity
        if mobility == "constant":
            self._frame = cholesky(Tensor(sympy.S.One, Term("constant_field", 2, data="M")))
        self._equations: list[Equation] = []
        self._solving = False

    def V(self, q: Tensor) -> Tensor:
        """The potential."""
        return self._field("V", q)

    def gradient(self, q: Tensor) -> Tensor:
        """∇V."""
        return self._frame.T @ self._field("gradient", q)

    def hessian(self, q: Tensor) -> Tensor:
        """∇²V."""
        return self._frame.T @ self._field("hessian", q) @ self._frame

    def gradient_laplacian(self, q: Tensor) -> Tensor:
        """∇ΔV. Needs a constant M."""
        if self._varying:
            raise InputError("gradient_laplacian needs a constant M; remove varying_orders")
        return self._frame.T @ self._field("gradient_laplacian", q)

    def M(self, q: Tensor) -> Tensor:
        """The diffusion matrix."""
        return self._field("M", q) if self._varying else self.identity

    def B(self, q: Tensor) -> Tensor:
        """The Cholesky factor of M."""
        return cholesky(self.M(q))

    def div_M(self, q: Tensor) -> Tensor:
        """The vector Σ_j ∂_j M_ij."""
        return self._field("div_M", q) if self._varying else zero(1)

    def gradient_M(self, q: Tensor) -> Tensor:
        """The tensor ∂_k M_ij, with indices i, j, k."""
        return self._field("gradient_M", q) if self._varying else zero(3)

    def laplacian_M(self, q: Tensor) -> Tensor:
        """M:∇²M, the matrix Σ_ab M_ab ∂_a ∂_b M_ij."""
        return self._field("laplacian_M", q) if self._varying else zero(2)

    def F(self, q: Tensor) -> Tensor:
        """The drift of the dynamics, −βM∇V + div M."""
        return -self.beta * (self.M(q) @ self.gradient(q)) + self.div_M(q)

    def solve(self, update: Callable[[Tensor], Tensor], guess: Tensor) -> Tensor:
        """The position x with x = update(x), found from `guess`.

        A step is rejected unless the solve converges and the reverse step returns to q.
        """
        if self._solving:
            raise InputError("solve() cannot be called inside another solve(); call them in turn")
        unknown = Tensor(sympy.S.One, Term("unknown", 1, data=len(self._equations)), sympy.S.One)
        self._solving = True
        updated = displacement(update(unknown), "the update of solve()")
        self._solving = False
        start = displacement(guess, "the guess of solve()")
        self._equations.append(Equation(unknown._term, start, updated))
        return unknown

    def _shift(self, q: Tensor, role: str) -> Term:
        """The displacement of `q` in the model's own coordinates."""
        shift = Tensor(sympy.S.One, displacement(q, role))
        return term_of(contract("ij,j->i", self._frame, shift))

    def _field(self, name: str, q: Tensor) -> Tensor:
        shift = self._shift(q, f"the argument of {name}")
        return Tensor(sympy.S.One, Term("field", FIELD_RANKS[name], shift, data=name))


def displacement(position: Tensor, role: str) -> Term:
    if not isinstance(position, Tensor) or position._weight != 1:
        raise InputError(f"{role} must be a position, such as q + h * G or (q + q_new) / 2")
    return term_of(position)
