"""A scheme read as high-precision numbers, to check compiled kernels against."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import mpmath
import sympy
from mpmath import mpf

from genscheme.schemes.language.program import Program
from genscheme.schemes.language.terms import BETA, H, Term
from genscheme.verify.algebra.sparse import Sparse, cholesky, combine, einsum, vector

from .reading import Reading

FieldValues: TypeAlias = Callable[[str, list[Any]], Mapping[tuple[int, ...], Any]]

_MAX_ITERATIONS = 3000


def precise_move(
    program: Program,
    fields: FieldValues,
    q: Sequence[Any],
    G: Sequence[Any],
    dt: Any,
    beta: Any,
    frame: Mapping[tuple[int, ...], Any] | None = None,
) -> tuple[list[Any], Any]:
    """The proposal and its α, at the current mpmath precision.

    `frame` is a constant M, for a program traced with M = Id: the move is then made in
    x = B⁻¹q. Raises ArithmeticError where the move is undefined, as when a solve diverges.
    """
    reading = PreciseReading(program, fields, q, G, dt, beta, frame)
    return reading.point(program.displacement), reading.scalar(program.alpha)


class PreciseReading(Reading):
    def __init__(
        self,
        program: Program,
        fields: FieldValues,
        q: Sequence[Any],
        G: Sequence[Any],
        dt: Any,
        beta: Any,
        frame: Mapping[tuple[int, ...], Any] | None = None,
    ) -> None:
        super().__init__(program, len(q), mpf(1), vector(map(mpf, G)))
        if frame is not None and program.mobility != "identity":
            raise ValueError("a frame goes with a program traced for M = Id")
        self._fields = fields
        self._q = [mpf(x) for x in q]
        self._h, self._beta = mpmath.sqrt(2 * mpf(dt)), mpf(beta)
        self._frame = None if frame is None else cholesky(_numbers(frame), len(q), self.sqrt)

    def point(self, displacement: Term) -> list[Any]:
        shift = self[displacement]
        if self._frame is not None:
            shift = einsum("ij,j->i", self._frame, shift)
        return [x + shift.get((i,), 0) for i, x in enumerate(self._q)]

    def evaluate(self, term: Term) -> Sparse:
        # The exponential of a sparse matrix is dense, but its action on a vector is cheap.
        if term.args and term.args[0].op == "expm":
            exponent = self[term.args[0].args[0]]
            if term.op == "solve":
                return _exponential_times(combine([-1], [exponent]), self[term.args[1]])
            if term.op == "contract" and term.data == "ij,j->i":
                return _exponential_times(exponent, self[term.args[1]])
        guarded = term.op == "log_det" and term.data
        if guarded and not mpmath.fprod(self.elimination(term.args[0]).pivots) > 0:
            raise ArithmeticError("a determinant of the scheme is not positive")
        return super().evaluate(term)

    def coefficient(self, expression: Any) -> Any:
        return coefficient_value(expression, self._h, self._beta)

    def field(self, name: str, displacement: Term) -> Sparse:
        value = _numbers(self._fields(name, self.point(displacement)))
        if self._frame is not None and name != "V":
            # Every other field of a constant-M scheme is a derivative: each index takes a Bᵀ.
            for spec in ["i,ia->a"] if name != "hessian" else ["ij,ia->ja"] * 2:
                value = einsum(spec, value, self._frame)
        return value

    def cholesky(self, term: Term) -> Sparse:
        self[term.args[0]]  # a failure of the argument is not for the guard to absorb
        try:
            return super().cholesky(term)
        except ArithmeticError:
            if term.data:
                return self.identity
            raise

    def fixed_point(self, unknown: Term) -> Sparse:
        value = self[self.program.equations[unknown.data].guess]
        scale = max(_largest(value), self._h)
        last_change = earlier_change = mpmath.inf
        for iteration in range(1, _MAX_ITERATIONS):
            previous, value = value, self.updated(unknown, value)
            change = _largest(combine([1, -1], [value, previous])) / scale
            # Rounding in q + displacement puts a floor under the change.
            if change <= mpmath.eps or last_change <= change <= mpmath.eps**0.75:
                return value
            if not change < 1e12:
                break
            if iteration % 100 == 0:  # where the force jumps, the iteration can cycle
                if change > earlier_change / 2:
                    break
                earlier_change = change
            last_change = change
        raise ArithmeticError("the scheme's equation does not converge at this step size")

    def sqrt(self, value: Any) -> Any:
        if not value > 0:
            raise ArithmeticError("a matrix of the scheme is not positive definite")
        return mpmath.sqrt(value)

    def log_abs(self, value: Any) -> Any:
        return mpmath.log(abs(value))

    def expm(self, matrix: Sparse) -> Sparse:
        return _exponential_times(matrix, self.identity)


def coefficient_value(expression: Any, h: Any, beta: Any) -> Any:
    return mpf(_function_of(expression)(mpf(h), mpf(beta)))


@lru_cache(maxsize=1024)
def _function_of(expression: Any) -> Any:
    return sympy.lambdify((H, BETA), expression, "mpmath")


def _numbers(tensor: Mapping[tuple[int, ...], Any]) -> Sparse:
    return {index: mpf(entry) for index, entry in tensor.items() if entry}


def _largest(tensor: Sparse) -> Any:
    sizes = [abs(entry) for entry in tensor.values()]
    return mpmath.nan if any(map(mpmath.isnan, sizes)) else max(sizes, default=mpf(0))


def _exponential_times(matrix: Sparse, right: Sparse) -> Sparse:
    """exp(A) times a vector or matrix, by Taylor series on slices of A with norm below 4."""
    row_sums = einsum("ij->i", {index: abs(entry) for index, entry in matrix.items()})
    if not _largest(row_sums) < 1e4:
        raise ArithmeticError("a matrix exponential of the scheme overflows")
    slices = int(_largest(row_sums) / 4) + 1
    spec = "ij,j->i" if all(len(index) == 1 for index in right) else "ij,jk->ik"
    for _ in range(slices):
        terms, negligible = [right], mpmath.eps * _largest(right)
        while _largest(terms[-1]) > negligible:
            terms.append(
                combine([mpf(1) / (slices * len(terms))], [einsum(spec, matrix, terms[-1])])
            )
        right = combine([1] * len(terms), terms)
    return right
