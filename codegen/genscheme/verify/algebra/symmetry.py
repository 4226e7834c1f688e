"""Symmetries that a program has by construction. Each one spares a proof much work."""

import itertools
from collections.abc import Iterator

import sympy

from genscheme.schemes.language.program import Program
from genscheme.schemes.language.terms import H, Term, terms_under

# How an index changes under q = Lx: with L, with its inverse transpose, or not at all, like G.
_UP, _DOWN, _FLAT = 1, -1, 0
_Indices = tuple[int, ...]
_FIELD_INDICES: dict[str, _Indices] = {
    "V": (),
    "gradient": (_DOWN,),
    "hessian": (_DOWN, _DOWN),
    "M": (_UP, _UP),
    "div_M": (_UP,),
    "gradient_M": (_UP, _UP, _DOWN),
    "laplacian_M": (_UP, _UP),
}
_SQUARE = {(_UP, _DOWN), (_DOWN, _UP), (_FLAT, _FLAT)}


def _terms(program: Program) -> list[Term]:
    updates = [equation.update for equation in program.equations]
    return terms_under([program.displacement, program.alpha, *updates])


def is_covariant(program: Program) -> bool:
    """Whether the move commutes with q = Lx for every lower triangular L.

    If so, L = B(q) turns any M(q) into Id, and a proof at M(q) = Id is general.
    """
    kinds: dict[Term, set[_Indices]] = {}
    gains: dict[Term, sympy.Expr] = {}  # the multiple of ln det L that a scalar gains
    for term in _terms(program):
        kinds[term] = set(_possible_indices(term, [kinds[arg] for arg in term.args]))
        if term.op == "sum":
            parts = zip(term.data, term.args, strict=True)
            gains[term] = sympy.expand(sum(c * gains.get(arg, 0) for c, arg in parts))
        elif any(gains.get(arg, 0) != 0 for arg in term.args):
            return False
        elif term.op == "log_det" and kinds[term]:
            gains[term] = sum(min(kinds[term.args[0]]))
    moves = [program.displacement, *(equation.update for equation in program.equations)]
    invariant = bool(kinds[program.alpha]) and gains.get(program.alpha, 0) == 0
    return invariant and all((_UP,) in kinds[move] for move in moves)


def _possible_indices(term: Term, args: list[set[_Indices]]) -> Iterator[_Indices]:
    match term.op:
        case "zero" | "one":
            yield from itertools.product((_UP, _DOWN, _FLAT), repeat=term.rank)
        case "identity":
            yield from _SQUARE
        case "noise":
            yield (_FLAT,)
        case "unknown":
            yield (_UP,)
        case "sum":
            yield from set.intersection(*args)
        case "field" if (_UP,) in args[0] and term.data in _FIELD_INDICES:
            yield _FIELD_INDICES[term.data]
        case "cholesky" if args[0] and term.args[0].data == "M":
            yield (_UP, _FLAT)
        case "cholesky":
            yield from args[0] & {(_FLAT, _FLAT)}
        case "expm":
            yield from args[0] & _SQUARE
        case "log_det" | "reciprocal" if args[0]:
            yield ()
        case "solve":
            yield from ((-a[1], *x[1:]) for a, x in itertools.product(*args) if a[0] == x[0])
        case "contract":
            inputs, output = term.data.split("->")
            for choice in itertools.product(*args):
                totals = dict.fromkeys(inputs, 0)
                for letter, kind in zip(inputs.replace(",", ""), sum(choice, ()), strict=True):
                    totals[letter] += kind
                if not any(total for letter, total in totals.items() if letter not in output):
                    yield tuple(totals[letter] for letter in output)


def is_even(program: Program) -> bool:
    """Whether (h, G) → (−h, −G) keeps the proposal and α. Then odd powers of h average to zero."""
    signs: dict[Term, int] = {}  # 0 for a term that is neither even nor odd
    for term in _terms(program):
        args = [signs[arg] for arg in term.args]
        if term.op == "sum":
            parts = {_sign(sympy.S(c)) * sign for c, sign in zip(term.data, args, strict=True)}
            signs[term] = parts.pop() if len(parts) == 1 else 0
        elif term.op in ("contract", "solve", "reciprocal"):
            signs[term] = args[0] * args[-1] if len(args) == 2 else args[0]
        else:
            signs[term] = -1 if term.op == "noise" else int(all(sign == 1 for sign in args))
    roots = [program.displacement, program.alpha, *(e.update for e in program.equations)]
    return all(signs[root] == 1 for root in roots)


def _sign(coefficient: sympy.Expr) -> int:
    mirrored = coefficient.xreplace({H: -H})
    return 1 if mirrored == coefficient else -1 if sympy.expand(mirrored + coefficient) == 0 else 0
