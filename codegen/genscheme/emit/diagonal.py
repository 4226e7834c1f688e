"""Rewrites a program for a diagonal M, so that it stores no tensor of rank 3.

A tensor is held as a sum of *pieces*: products of Kronecker deltas, vectors and matrices. For a
diagonal M, ∂_k M_ij is δ_ij times a matrix, whose band then carries through to every solve. For
M = m(q) Id it is δ_ij ∂_k m: each matrix is a multiple of Id plus a few outer products, and a step
costs O(d). No value changes, so the self-check holds the result to the program as it was traced.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import sympy

from genscheme.models.protocol import Structure
from genscheme.schemes.language.algebra import Tensor, as_tensor, term_of, zero
from genscheme.schemes.language.program import Program
from genscheme.schemes.language.terms import IDENTITY, Term

_LETTERS = "ijklmnop"
Factor: TypeAlias = tuple[str, Term]  # a tensor, with a letter for each index


class Piece(NamedTuple):
    letters: str  # of the indices; a letter that repeats is a Kronecker delta
    factors: tuple[Factor, ...] = ()


Pieces: TypeAlias = dict[Piece, Tensor]  # each with its scalar weight
_SCALAR, _DELTA = Piece(""), Piece("ii")


def cheapest_form(program: Program, dimension: int, structure: Structure) -> Program:
    """The same map. Only one with a Cayley step is rewritten: the others keep their rounding."""
    varies = program.mobility == "varying" and program.has_guarded_determinant
    if not (varies and dimension > 1 and structure != "full"):
        return program
    rewriter = _Rewriter(dimension, structure == "isotropic")
    return program.rewritten(lambda term: rewriter.term(rewriter.pieces(term), term.rank))


class _Rewriter:
    def __init__(self, dimension: int, scalar: bool) -> None:
        self._d, self._scalar = dimension, scalar
        self.pieces = cache(self._pieces)
        self._squares: dict[Piece, Pieces] = {}  # the Cholesky factors of a·Id + b·ggᵀ

    def _pieces(self, term: Term) -> Pieces:
        args = [self.pieces(arg) for arg in term.args]
        match term.op:
            case "zero":
                return {}
            case "one" | "identity":
                return {_DELTA if term.rank else _SCALAR: as_tensor(1)}
            case "sum":
                return _sum(*map(_scaled, term.data, args))
            case "contract" | "solve" if found := self._by_recurrence(term, args):
                return found
            case "contract":
                return self._contract(term.data, *args)
            case "solve" if found := self._inverse(args[0])[0]:
                return self._contract("ij,j->i" if term.rank == 1 else "ij,jk->ik", found, args[1])
            case "log_det" if found := self._log_det(args[0], term.data):
                return found
        plain = (self.term(new, old.rank) for new, old in zip(args, term.args, strict=True))
        term = Term(term.op, term.rank, *plain, data=term.data)
        if term.op == "field" and term.data in ("M", "laplacian_M", "gradient_M"):
            return self._field(term)
        return self._cholesky(term, args[0]) if term.op == "cholesky" else _whole(term)

    def _field(self, term: Term) -> Pieces:
        if term.data == "gradient_M":
            name, letters = ("div_M", "j") if self._scalar else ("gradient_diagonal_M", "ij")
            slope = Term("field", len(letters), *term.args, data=name)
            return {Piece("iij", ((letters, slope),)): as_tensor(1)}
        if self._scalar:
            return {_DELTA: self._contract("ii->", _whole(term))[_SCALAR] / self._d}
        return _diagonal(term)

    def _cholesky(self, term: Term, square: Pieces) -> Pieces:
        outer = _outer_products(square)
        if outer == [] and not term.data:
            return {_DELTA: _tensor(Term("cholesky", 0, term_of(square[_DELTA]), data=False))}
        if outer and len(outer) == 1 and outer[0][1] is outer[0][2] and not term.data:
            self._squares[next(iter(_whole(term)))] = square
        return _diagonal(term) if _is_diagonal(square) else _whole(term)

    def _factor_of(self, matrix: Pieces) -> tuple[Tensor, Pieces] | None:
        """(s, A) if the matrix is s times the Cholesky factor of A = a·Id + b·ggᵀ."""
        found = [(s, self._squares[p]) for p, s in matrix.items() if p in self._squares]
        return found[0] if len(found) == len(matrix) == 1 else None

    def _by_recurrence(self, term: Term, args: list[Pieces]) -> Pieces | None:
        """Such a factor, or its inverse, applied to a vector."""
        solving = term.op == "solve"
        applies = term.rank == 1 and (solving or term.data == "ij,j->i")
        if not (applies and (found := self._factor_of(args[0]))):
            return None
        scale, square = found
        ((b, g, _),) = _outer_products(square) or []
        operands = term_of(square[_DELTA]), term_of(b), g, self.term(args[1], 1)
        result = Term("rank_one_factor", 1, *operands, data=solving)
        return _scaled(1 / scale if solving else scale, _whole(result))

    def _inverse(self, matrix: Pieces) -> tuple[Pieces | None, Tensor | None]:
        """A⁻¹ if it needs no elimination. For a·Id plus outer products, also det(A/a)."""
        if (outer := _outer_products(matrix)) is None:
            inverse = Term("solve", 2, self.term(matrix, 2), IDENTITY)
            return _diagonal(inverse) if _is_diagonal(matrix) else None, None
        found, determinant = {_DELTA: 1 / matrix[_DELTA]}, as_tensor(1)
        for weight, u, v in outer:  # Sherman and Morrison
            column = self._contract("ij,j->i", found, _whole(u))
            row = self._contract("i,ij->j", _whole(v), found)
            ratio = 1 + weight * self._contract("i,i->", _whole(v), column)[_SCALAR]
            found = _sum(found, _scaled(-weight / ratio, self._contract("i,j->ij", column, row)))
            determinant *= ratio
        return found, determinant

    def _log_det(self, matrix: Pieces, guard: bool | None) -> Pieces | None:
        if (factor := self._factor_of(matrix)) and not guard:
            scale, square = self._log_det({_DELTA: factor[0]}, None), self._log_det(factor[1], None)
            return _sum(scale or {}, _scaled(sympy.S.Half, square or {}))
        if (relative := self._inverse(matrix)[1]) is None:
            return None
        # A high power of a could overflow. The even part of it has no say in the sign.
        a, inside = matrix[_DELTA], self._d if self._d <= 4 else self._d % 2
        signed = Term("log_det", 0, term_of(relative * a**inside), data=guard)
        rest = Term("log_det", 0, term_of(a))
        return {_SCALAR: _tensor(signed) + (self._d - inside) * _tensor(rest)}

    def _contract(self, spec: str, *operands: Pieces) -> Pieces:
        products = [([piece], weight) for piece, weight in operands[0].items()]
        for operand in operands[1:]:
            products = [([*ps, p], ws * w) for ps, ws in products for p, w in operand.items()]
        return _sum(*(_scaled(weight, self._product(spec, ps)) for ps, weight in products))

    def _product(self, spec: str, pieces: list[Piece]) -> Pieces:
        for k, piece in enumerate(pieces):  # each delta makes two letters one
            for position, letter in enumerate(piece.letters):
                letters = spec.replace("->", ",").split(",")[k]
                spec = spec.replace(letters[position], letters[piece.letters.index(letter)])
        *inputs, output = spec.replace("->", ",").split(",")
        factors = [
            (own.translate(str.maketrans(piece.letters, letters)), term)
            for piece, letters in zip(pieces, inputs, strict=True)
            for own, term in piece.factors
        ]
        traces = set("".join(inputs)) - set(output + "".join(own for own, _ in factors))
        return _scaled(self._d ** len(traces), _tidied(output, factors))

    def term(self, pieces: Pieces, rank: int) -> Term:
        """The tensor written out."""
        total = zero(rank)
        for piece, weight in pieces.items():
            factors, output = list(piece.factors), ""
            for letter, spare in zip(piece.letters, "wxyz", strict=False):
                factors += [(letter + spare, IDENTITY)] * (letter in output)
                output += spare if letter in output else letter
            while len(factors) > 1:
                factors[:2] = [_multiplied(factors[:2], output)]
            total += weight * _tensor(_multiplied(factors, output)[1]) if factors else weight
        return term_of(total)


def _tidied(output: str, factors: list[Factor]) -> Pieces:
    """Sums over the letters that the output lacks, and joins factors where no rank grows."""
    for nested in (True, False):
        for k, (mine, _) in enumerate(factors):
            for n, (theirs, _) in enumerate(factors):
                joins = set(mine) <= set(theirs) if nested else set(mine) & set(theirs) - {*output}
                if k != n and mine and joins:
                    rest = [factor for m, factor in enumerate(factors) if m not in (k, n)]
                    needed = output + "".join(letters for letters, _ in rest)
                    return _tidied(output, [*rest, _multiplied([factors[n], factors[k]], needed)])
    names = str.maketrans(dict(zip(dict.fromkeys(output), _LETTERS, strict=False)))
    weight, kept = as_tensor(1), []
    for letters, term in (_multiplied([factor], output) for factor in factors):
        if letters:
            kept.append((letters.translate(names), term))
        else:
            weight *= _tensor(term)
    return {Piece(output.translate(names), tuple(sorted(kept, key=lambda f: f[0]))): weight}


def _multiplied(factors: list[Factor], needed: str) -> Factor:
    """One or two factors as one, summed over the letters that are not `needed`."""
    inputs = ",".join(letters for letters, _ in factors)
    output = "".join(letter for letter in dict.fromkeys(needed) if letter in inputs)
    if inputs == output:
        return factors[0]
    names = dict(zip(dict.fromkeys(inputs.replace(",", "")), _LETTERS, strict=False))
    spec = f"{inputs}->{output}".translate(str.maketrans(names))
    return output, Term("contract", len(output), *(term for _, term in factors), data=spec)


def _sum(*parts: Pieces) -> Pieces:
    """Adds the weights of equal pieces, and then pieces that differ in their only factor."""
    weights: Pieces = {}
    for part in parts:
        for piece, weight in part.items():
            weights[piece] = weights[piece] + weight if piece in weights else weight
    alike: dict[Any, list[Piece]] = defaultdict(list)
    for piece in weights:
        alike[(piece.letters, piece.factors[0][0]) if len(piece.factors) == 1 else piece] += [piece]
    for first, *others in alike.values():
        if others:
            terms = [weights.pop(p) * _tensor(p.factors[0][1]) for p in (first, *others)]
            factor = first.factors[0][0], term_of(sum(terms[1:], terms[0]))
            weights[Piece(first.letters, (factor,))] = as_tensor(1)
    return weights


def _scaled(weight: Any, pieces: Pieces) -> Pieces:
    return {piece: own * weight for piece, own in pieces.items()}


def _tensor(term: Term) -> Tensor:
    return Tensor(sympy.S.One, term)


def _whole(term: Term) -> Pieces:
    return _tidied(_LETTERS[: term.rank], [(_LETTERS[: term.rank], term)])


def _diagonal(matrix: Term) -> Pieces:
    return _tidied("ii", [("ii", matrix)])


def _is_diagonal(matrix: Iterable[Piece]) -> bool:
    return all(piece.letters == "ii" for piece in matrix)


def _outer_products(matrix: Pieces) -> list[tuple[Tensor, Term, Term]] | None:
    """The (b, u, v), if the matrix is a·Id + Σ b·uvᵀ."""
    others = {piece: weight for piece, weight in matrix.items() if piece != _DELTA}
    if _DELTA not in matrix or any(len(piece.factors) != 2 for piece in others):
        return None
    return [(b, piece.factors[0][1], piece.factors[1][1]) for piece, b in others.items()]
