"""Where (P − Id)/Δt first departs from a(L + Δt L²/2), for each rule.

With δ the proposed step, (P − Id)ψ = Σ_m E[A δᵐ/m!] ∂ᵐψ. The two operators are compared one
derivative ∂ᵐψ and one power of h at a time.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any

import flint
import sympy

from genscheme.schemes.rules import ALPHA, FORMULAS
from genscheme.verify.algebra.jets import Axes, factorial
from genscheme.verify.algebra.ring import Poly
from genscheme.verify.algebra.series import Series
from genscheme.verify.algebra.symmetry import is_even
from genscheme.verify.readings.expansion import Expansion


@dataclass(frozen=True)
class Departure:
    """The term weight·poly·hᵏ·∂ᵐψ of (P − Id)ψ − a(Δt L + Δt² L²/2)ψ."""

    power: int
    axes: Axes
    weight: Any
    poly: Poly

    @property
    def order(self) -> Fraction:
        return Fraction(self.power - 2, 2)


@cache
def _branch_derivative(rule: str, side: int, n: int) -> Any:
    """The n-th derivative of A on the side of α = 0 that has this sign."""
    if n:
        return _branch_derivative(rule, side, n - 1).diff(ALPHA)
    A = FORMULAS[rule].limit - FORMULAS[rule].shortfall
    branch = {abs(ALPHA): side * ALPHA, sympy.Max(ALPHA, 0): ALPHA if side > 0 else sympy.S.Zero}
    return A.xreplace(branch).rewrite(sympy.exp)


@cache
def rule_coefficient(rule: str, n: int, *, kink: bool = False) -> Any:
    """The coefficient of αⁿ in S, or in K, where A = S(α) + sign(α)·K(α) and both are smooth."""
    right, left = (_branch_derivative(rule, side, n).subs(ALPHA, 0) for side in (1, -1))
    return sympy.expand((right - left if kink else right + left) / (2 * sympy.factorial(n)))


@cache
def is_balanced(rule: str) -> bool:
    """Whether A(α) = e^−α A(−α), which makes the chain of an exact scheme reversible."""
    right, left = (_branch_derivative(rule, side, 0) for side in (1, -1))
    difference = right - sympy.exp(-ALPHA) * left.subs(ALPHA, -ALPHA)
    return bool(sympy.expand(sympy.numer(sympy.together(difference))) == 0)


def has_kink(rule: str) -> bool:
    return bool(rule_coefficient(rule, 1, kink=True) != 0)


def mean_rate_coefficients(rule: str) -> list[Any]:
    """c₀, c₁, c₂ with E_μ[1 − A] = c₀ + c₁E[α] + c₂E[α²] + …, for a smooth rule.

    An exact scheme has E_μ[f(α)] = E_μ[f(−α)e^−α]. Averaging the two sides removes c₁.
    """
    limit, slope, curvature = (rule_coefficient(rule, n) for n in range(3))
    f = -slope * ALPHA - curvature * ALPHA**2
    averaged = (f + f.subs(ALPHA, -ALPHA) * sympy.exp(-ALPHA)) / 2
    return [1 - limit, *(averaged.diff(ALPHA, n).subs(ALPHA, 0) / n for n in (1, 2))]


class Generator:
    """The expansion of the chain's generator. The rules share its Gaussian moments."""

    def __init__(self, expansion: Expansion) -> None:
        self._expansion, self._jets = expansion, expansion.jets
        self._even = is_even(expansion.program)
        self._alpha = expansion.alpha.small("α")
        self._alpha_powers: list[Series] = [expansion.one]
        self._moments: dict[tuple[int, Axes, int], Poly] = {}
        self._targets: dict[Axes, tuple[Poly, Poly]] = {}

    def departure(self, rule: str) -> Departure:
        """The first departure of the rule's smooth part. The sixth moment always gives one."""
        return next(d for k in itertools.count(1) for d in self.departures(rule, k))

    def departures(self, rule: str, power: int) -> Iterator[Departure]:
        if self._even and power % 2:
            return
        for degree in range(power, 0, -1):  # high moments need the fewest terms of α
            for axes in self._jets.monomials(degree):
                parts = [(rule_coefficient(rule, 0), -self._target(axes, power))]
                for n in range(power - degree + 1):
                    if (weight := rule_coefficient(rule, n)) != 0:
                        parts.append((weight, self._moment(n, axes, power)))
                for weight, poly in _independent_parts(parts).items():
                    if poly:
                        yield Departure(power, axes, weight, poly)

    def _moment(self, n: int, axes: Axes, power: int) -> Poly:
        """The coefficient of hᵏ in E[αⁿ δᵐ/m!]."""
        if (n, axes, power) not in self._moments:
            while len(self._alpha_powers) <= n:
                self._alpha_powers.append(self._alpha_powers[-1] * self._alpha)
            step = self._expansion.monomial(self._expansion.program.displacement, axes)
            self._moments[n, axes, power] = self._jets.mean((step * self._alpha_powers[n])[power])
        return self._moments[n, axes, power]

    def _target(self, axes: Axes, power: int) -> Poly:
        """The coefficient of hᵏ·∂ᵐψ in Δt Lψ + Δt² L²ψ/2, where Δt = h²/2."""
        if power not in (2, 4):
            return self._jets.ring.zero
        if axes not in self._targets:
            self._targets[axes] = self._jets.generator_powers(axes)
        once, twice = self._targets[axes]
        return self._jets.ring.reduced(once / 2 if power == 2 else twice / 8) / factorial(axes)


def _independent_parts(parts: list[tuple[Any, Poly]]) -> dict[Any, Poly]:
    """Σ weight·poly, split by the functions of γ in the weights: a zero holds for every γ."""
    totals: dict[Any, Poly] = {}
    for weight, poly in parts:
        for function, number in weight.as_coefficients_dict().items():
            totals[function] = totals.get(function, 0) + poly * flint.fmpq(number.p, number.q)
    return totals
