"""The orders of a sweep, in which each particle in turn makes a move of its own.

A move of particle i is Pᵢ = Id + a(Δt Lᵢ + Δt² Lᵢ²/2), up to the error that the scheme's proof
finds. What the passes add to that is found on two particles with a generic V. No term up to Δt²
holds more than two of the Lᵢ, and the four such products are independent here. So two
particles in one dimension decide for any number in any dimension.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import Any

import sympy

from genscheme.schemes.language.terms import BETA
from genscheme.verify.algebra.ring import Poly, Ring

from .bias import rule_coefficient

Passes = tuple[tuple[int, ...], ...]
ALTERNATING: Passes = ((0, 1), (1, 0))

_A = sympy.Symbol("a")


def sweep_order(rule: str, move_order: Fraction, passes: Passes = ALTERNATING) -> Fraction:
    """The order of the bias of a sweep whose single moves have `move_order` under this rule.

    The two errors cannot cancel: only that of the passes differentiates ψ along both particles.
    """
    error = error_of_passes(passes).xreplace({_A: rule_coefficient(rule, 0)})
    return min(move_order, Fraction(2 if sympy.expand(error) == 0 else 1))


@cache
def error_of_passes(passes: Passes) -> Any:
    """The Δt² term of the passes, less that of as many ideal steps of the whole system."""
    ring = Ring([], 64)
    x, y, a, beta = map(ring.symbol, (*sympy.symbols("x y"), _A, BETA))

    def generic(name: str) -> Poly:
        """A Taylor polynomial, with as many derivatives as L² takes."""
        return sum(
            ring.symbol(sympy.Symbol(f"{name}_{'1' * i}{'2' * j}"))
            * (x**i / math.factorial(i) * y**j / math.factorial(j))
            for i in range(5)
            for j in range(5 - i)
        )

    def L(particles: Sequence[int], psi: Poly) -> Poly:
        slopes = {i: psi.derivative(i) for i in particles}
        return sum(s.derivative(i) - beta * V.derivative(i) * s for i, s in slopes.items())

    def step(particles: Sequence[int], series: list[Poly]) -> list[Poly]:
        """Id + a(Δt L + Δt² L²/2), on the coefficients of 1, Δt and Δt²."""
        once = L(particles, series[0])
        return [series[0], series[1] + a * once, series[2] + a * L(particles, series[1] + once / 2)]

    V = generic("V")
    swept = ideal = [generic("psi"), ring.zero, ring.zero]
    for order in passes:
        ideal = step((0, 1), ideal)
        for particle in order:
            swept = step((particle,), swept)
    return ring.to_sympy((swept[2] - ideal[2]).subs({0: 0, 1: 0}))
