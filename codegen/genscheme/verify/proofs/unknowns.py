"""Solves for the unknown coefficients of a scheme, so that it has the orders that it claims."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import sympy

from genscheme.core.errors import InputError, VerificationError
from genscheme.schemes.language.program import Program
from genscheme.schemes.language.scheme import Orders, Scheme
from genscheme.schemes.language.terms import BETA, Term
from genscheme.schemes.rules import FORMULAS
from genscheme.verify.algebra.ring import Poly, Ring
from genscheme.verify.readings.expansion import Expansion

from .bias import Generator
from .orders import expanding


@dataclass(frozen=True)
class Solution:
    values: dict[Any, Any]
    free: list[Any]  # unknowns that the claims do not fix, and that are set to 0
    solved_from: list[str]  # the terms whose vanishing fixed the values
    implied: list[str]  # the terms that those values then cancel as well
    dimension: int


def solve_unknowns(scheme: Scheme, program: Program, dimension: int) -> Solution:
    """Cancels the terms below the claimed orders one at a time, lowest first."""
    unknowns, claims = program.unknown_coefficients, scheme._claims(program.mobility)
    if claims == Orders():
        raise InputError(
            f"{scheme.name} holds the symbols {', '.join(map(str, unknowns))}; give them values, "
            "or claim the orders to solve them for"
        )
    branches: list[dict[Any, Any]] = [{}]
    solved_from: list[str] = []
    implied: list[str] = []
    with expanding(scheme.name):
        expansion = Expansion(program, dimension)
        for label, polys in _conditions(expansion, claims):
            equations = {e for poly in polys for e in _equations(expansion.ring, poly, unknowns)}
            if not equations:
                continue
            refined = [new for old in branches for new in _refine(old, equations, unknowns)]
            if not refined:
                raise VerificationError(
                    f"no values of {', '.join(map(str, unknowns))} cancel {label} in "
                    f"d = {dimension}; give {scheme.name} more terms, or claim a lower order"
                )
            (implied if refined == branches else solved_from).append(label)
            branches = refined
    free = [unknown for unknown in unknowns if unknown not in branches[0]]
    zeros = dict.fromkeys(free, sympy.S.Zero)
    values = {unknown: branches[0].get(unknown, unknown).xreplace(zeros) for unknown in unknowns}
    return Solution(values, free, solved_from, implied, dimension)


def _conditions(expansion: Expansion, claims: Orders) -> Iterator[tuple[str, list[Poly]]]:
    for power in range(expansion.alpha.start, int(2 * (claims.of("alpha") or 0))):
        yield f"the h^{power} term of α", [expansion.alpha[power]]
    generator = Generator(expansion)
    for rule in FORMULAS:
        for power in range(1, int(2 * (claims.of(rule) or -1)) + 2):
            polys = [departure.poly for departure in generator.departures(rule, power)]
            yield f"the h^{power} error of P under {rule}", polys


def _equations(ring: Ring, poly: Poly, unknowns: list[Any]) -> set[Any]:
    """The coefficient of each monomial in G and the derivatives of V and M."""
    inside = [i for i, m in enumerate(ring.meanings) if m.free_symbols <= {BETA, *unknowns}]
    outside = [i for i in range(len(ring.meanings)) if i not in inside]
    grouped = defaultdict(list)
    for powers, number in poly.terms():
        own = tuple(int(powers[i]) for i in inside)
        grouped[tuple(powers[i] for i in outside)].append((str(number), own))
    return {
        sum(
            sympy.Rational(number)
            * sympy.prod(ring.meanings[i] ** k for i, k in zip(inside, own, strict=True))
            for number, own in terms
        )
        for terms in set(map(tuple, grouped.values()))
    }


def _refine(
    known: dict[Any, Any], equations: set[Any], unknowns: list[Any]
) -> Iterator[dict[Any, Any]]:
    remaining = {sympy.expand(equation.xreplace(known)) for equation in equations} - {0}
    if not remaining:
        yield known
    elif all(equation.has(*unknowns) for equation in remaining):
        ordered = sorted(remaining, key=sympy.default_sort_key)
        for found in sympy.solve(ordered, [u for u in unknowns if u not in known], dict=True):
            if not any(value.has(sympy.I) for value in found.values()):
                yield {unknown: value.xreplace(found) for unknown, value in known.items()} | found


def with_values(program: Program, values: Mapping[Any, Any]) -> Program:
    """The program with values in place of its unknown coefficients."""

    @cache
    def rebuilt(term: Term) -> Term:
        data = term.data
        if term.op == "sum":
            data = tuple(sympy.S(c).xreplace(values) for c in data)
        return Term(term.op, term.rank, *map(rebuilt, term.args), data=data)

    return program.rewritten(rebuilt)
