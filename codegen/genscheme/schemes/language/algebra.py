"""The scalars, vectors and matrices that schemes are written in.

Operators record a graph of terms and compute nothing, so one definition can be read as a power
series, as a program and as high-precision numbers.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, TypeAlias

import sympy

from genscheme.core.errors import InputError

from .terms import BETA, IDENTITY, ONE, H, Term

Operand: TypeAlias = "Tensor | int | float | Fraction | sympy.Expr"
_KINDS = ("a scalar", "a vector", "a matrix", "a tensor of rank 3", "a tensor of rank 4")


@dataclass(frozen=True, eq=False)
class Tensor:
    """A scalar, vector, matrix or position in a scheme's formula.

    Supports `+`, `-`, `*` and `/` by a scalar, `@`, whole powers of scalars, and `.T`.
    """

    _coefficient: Any
    _term: Term
    # A position is q + displacement and has weight 1. Keeping q apart keeps tiny steps accurate.
    _weight: Any = sympy.S.Zero
    # A⁻¹ stays unevaluated, so that A⁻¹ @ x is a solve and (A⁻¹)⁻¹ costs nothing.
    _inverted: bool = False

    _op_priority = 100.0  # makes SymPy numbers defer to these operators

    @property
    def rank(self) -> int:
        return self._term.rank

    @property
    def T(self) -> Tensor:
        _require(self, 2, "the transpose")
        if self._inverted:
            return inverse(inverse(self).T)
        return contract("ij->ji", self)

    def __add__(self, other: Operand) -> Tensor:
        other = as_tensor(other)
        if self.rank != other.rank:
            raise InputError(
                f"cannot add {_KINDS[self.rank]} and {_KINDS[other.rank]}; "
                "to add a scalar s to a matrix, write s * f.identity"
            )
        coefficients: dict[Term, Any] = {}
        for part in (_evaluated(self), _evaluated(other)):
            coefficients[part._term] = coefficients.get(part._term, 0) + part._coefficient
        kept = {t: c for t, c in coefficients.items() if t.op != "zero" and sympy.expand(c) != 0}
        weight = self._weight + other._weight
        if len(kept) == 2:
            term = Term("sum", self.rank, *kept, data=tuple(kept.values()))
            return Tensor(sympy.S.One, term, weight)
        term, coefficient = next(iter(kept.items()), (Term("zero", self.rank), sympy.S.One))
        return Tensor(coefficient, term, weight)

    __radd__ = __add__

    def __neg__(self) -> Tensor:
        return self * -1

    def __sub__(self, other: Operand) -> Tensor:
        return self + -as_tensor(other)

    def __rsub__(self, other: Operand) -> Tensor:
        return -self + other

    def __mul__(self, other: Operand) -> Tensor:
        other = as_tensor(other)
        scalar, scaled = (other, self) if other._term is ONE or self.rank else (self, other)
        if scalar.rank:
            raise InputError("* scales by a scalar; use @ for a matrix or dot product")
        if scalar._term is not ONE:
            indices = "ijkl"[: scaled.rank]
            return contract(f",{indices}->{indices}", scalar, scaled)
        factor = scalar._coefficient
        if factor == 0:
            return zero(scaled.rank)
        return replace(
            scaled, _coefficient=factor * scaled._coefficient, _weight=factor * scaled._weight
        )

    __rmul__ = __mul__

    def __truediv__(self, other: Operand) -> Tensor:
        return self * as_tensor(other) ** -1

    def __rtruediv__(self, other: Operand) -> Tensor:
        return self**-1 * other

    def __pow__(self, exponent: int) -> Tensor:
        if self.rank or not isinstance(exponent, int):
            raise InputError("only scalars have powers, and only whole ones; use @ or inverse()")
        if self._term.op == "zero" and exponent < 0:
            raise InputError("the scheme divides by zero")
        if self._term is ONE:
            return Tensor(self._coefficient**exponent, ONE)
        base = self if exponent > 0 else Tensor(sympy.S.One, Term("reciprocal", 0, term_of(self)))
        power = as_tensor(1)
        for _ in range(abs(exponent)):
            power = power * base
        return power

    def __matmul__(self, other: Tensor) -> Tensor:
        other = as_tensor(other)
        spec = {(1, 1): "i,i->", (2, 1): "ij,j->i", (1, 2): "i,ij->j", (2, 2): "ij,jk->ik"}.get(
            (self.rank, other.rank)
        )
        if spec is None:
            raise InputError("@ multiplies vectors and matrices; use * or contract() for the rest")
        if self._inverted and other._term.op != "zero":
            other = _evaluated(_without_position(other))
            term = Term("solve", other.rank, self._term, other._term)
            return Tensor(self._coefficient * other._coefficient, term)
        return contract(spec, self, other)

    def __bool__(self) -> bool:
        raise InputError("a scheme is one formula for every point: it cannot branch on a value")


def as_tensor(value: Operand) -> Tensor:
    if isinstance(value, Tensor):
        return value
    if isinstance(value, float):
        # 1/3 typed as a float means the fraction: the proofs are exact.
        simple = Fraction(value).limit_denominator(10**6)
        value = simple if float(simple) == value else Fraction(repr(float(value)))
    if not isinstance(value, int | Fraction | sympy.Expr):
        raise InputError(f"a scheme's formula cannot hold {value!r}; use numbers and f's fields")
    number = sympy.nsimplify(value, rational=True) if sympy.S(value).has(sympy.Float) else value
    # Terms are told apart by how they print, so a user's own h or beta has to be ours.
    number = sympy.S(number)
    number = number.xreplace(
        {s: t for s in number.free_symbols for t in (H, BETA) if str(s) == t.name}
    )
    return zero(0) if number == 0 else Tensor(number, ONE)


def zero(rank: int) -> Tensor:
    return Tensor(sympy.S.One, Term("zero", rank))


def term_of(tensor: Tensor) -> Term:
    """The tensor as a single term; for a position, its displacement from q."""
    tensor = _evaluated(tensor)
    if tensor._coefficient == 1 or tensor._term.op == "zero":
        return tensor._term
    return Term("sum", tensor.rank, tensor._term, data=(tensor._coefficient,))


def contract(spec: str, *operands: Tensor) -> Tensor:
    """Sum over repeated indices of one or two tensors, as `numpy.einsum` does: "iab,jab->ij"."""
    match = re.fullmatch(r"([a-z]*(?:,[a-z]*)?)->([a-z]*)", spec.replace(" ", ""))
    inputs, output = (match[1].split(","), match[2]) if match else ([], "")
    letters = "".join(inputs)
    if (
        not match
        or [len(indices) for indices in inputs] != [operand.rank for operand in operands]
        or any((letters + output).count(letter) != 2 for letter in letters + output)
        or len(set(output)) != len(output)
    ):
        raise InputError(
            f"contract({spec!r}) needs one or two tensors, one letter for each of their indices, "
            "and each letter twice in all, as in 'ij,j->i'"
        )
    operands = tuple(_evaluated(_without_position(operand)) for operand in operands)
    terms = [operand._term for operand in operands]
    if any(term.op == "zero" for term in terms):
        return zero(len(output))
    coefficient = sympy.Mul(*(operand._coefficient for operand in operands))
    return Tensor(coefficient, _contraction(inputs, output, terms))


def _contraction(inputs: list[str], output: str, terms: list[Term]) -> Term:
    for position, term in enumerate(terms):
        if term is IDENTITY and len(terms) == 2:
            (first, second), other = tuple(inputs[position]), inputs[1 - position]
            if first in other or second in other:
                old, new = (first, second) if first in other else (second, first)
                return _contraction([other.replace(old, new)], output, [terms[1 - position]])
    if inputs == [output] or (terms == [IDENTITY] and output):
        return terms[0]
    # Letters are renamed in order of appearance, so that equal products are one term.
    spec = ",".join(inputs) + "->" + output
    names = dict(zip(dict.fromkeys("".join(inputs)), "ijklmnop", strict=False))
    spec = "".join(names.get(letter, letter) for letter in spec)
    if spec == "ij->ji" and terms[0].op == "contract" and terms[0].data == spec:
        return terms[0].args[0]
    return Term("contract", len(output), *terms, data=spec)


def trace(matrix: Tensor) -> Tensor:
    """The sum of the diagonal."""
    _require(matrix, 2, "trace()")
    return contract("ii->", matrix)


def inverse(matrix: Tensor) -> Tensor:
    """A⁻¹. `inverse(A) @ x` solves, without pivoting, and never forms the inverse."""
    _require(matrix, 2, "inverse()")
    if matrix._term.op == "zero":
        raise InputError("the scheme inverts a zero matrix")
    inverted = matrix._term is not IDENTITY and not matrix._inverted
    return Tensor(1 / matrix._coefficient, matrix._term, _inverted=inverted)


def cholesky(matrix: Tensor, *, or_identity: bool = False) -> Tensor:
    """The lower triangular L with LLᵀ = A, for a symmetric A.

    With `or_identity`, L = Id wherever A is not positive definite; runs count those points.
    """
    _require(matrix, 2, "cholesky()")
    term = term_of(matrix)
    if term is not IDENTITY:
        term = Term("cholesky", 2, term, data=or_identity)
    return Tensor(sympy.S.One, term)


def expm(matrix: Tensor) -> Tensor:
    """The matrix exponential."""
    _require(matrix, 2, "expm()")
    term = term_of(matrix)
    return Tensor(sympy.S.One, IDENTITY if term.op == "zero" else Term("expm", 2, term))


def log_det(matrix: Tensor) -> Tensor:
    """ln |det A|."""
    _require(matrix, 2, "log_det()")
    if matrix._inverted:
        return -log_det(inverse(matrix))
    term = term_of(matrix)
    if term is IDENTITY:
        return zero(0)
    if term.op == "expm":
        return trace(Tensor(sympy.S.One, term.args[0]))
    if term.op == "contract" and term.data == "ij->ji":
        term = term.args[0]
    return Tensor(sympy.S.One, Term("log_det", 0, term))


def _evaluated(tensor: Tensor) -> Tensor:
    if not tensor._inverted:
        return tensor
    return Tensor(tensor._coefficient, Term("solve", 2, tensor._term, IDENTITY))


def _without_position(tensor: Tensor) -> Tensor:
    if tensor._weight != 0:
        raise InputError(
            "a position cannot be multiplied, since a scheme must not depend on the origin; "
            "use a difference of positions"
        )
    return tensor


def _require(tensor: Tensor, rank: int, action: str) -> None:
    if not isinstance(tensor, Tensor) or tensor.rank != rank:
        raise InputError(f"{action} needs {_KINDS[rank]} of the scheme's formula")
