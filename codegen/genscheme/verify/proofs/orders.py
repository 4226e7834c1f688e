"""The orders of a program in one dimension, each with the term that sets it."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy

from genscheme.core.errors import VerificationError
from genscheme.schemes.language.program import Program
from genscheme.schemes.rules import FORMULAS
from genscheme.verify.algebra.jets import noise_symbols
from genscheme.verify.algebra.ring import Poly
from genscheme.verify.readings.expansion import HIGHEST_POWER, Expansion

from .bias import Departure, Generator, has_kink

_TERMS_SHOWN = 12


@dataclass(frozen=True)
class Findings:
    expansion: Expansion
    power: int  # α = ξ·h^power + …
    departures: dict[str, Departure]  # by rule, for the smooth part of the rule

    @property
    def dimension(self) -> int:
        return self.expansion.dimension

    def order(self, quantity: str) -> Fraction:
        """The order in Δt of "alpha", or of the bias under a rule."""
        if quantity == "alpha":
            return Fraction(self.power, 2)
        return bias_order(quantity, self.departures[quantity].order, self.order("alpha"))

    def obstacle(self, quantity: str) -> tuple[str, int, Poly]:
        """Why the order is no higher: words that lead up to a term hᵏ·poly, then k and poly."""
        xi = self.expansion.alpha[self.power]
        if quantity == "alpha":
            return "α has the term", self.power, xi
        departure = self.departures[quantity]
        if departure.order > self.order(quantity):
            return "the rule adds a term in |α|, and α has the term", self.power, xi
        derivative = "".join(f"∂{i + 1}" if self.dimension > 1 else "∂" for i in departure.axes)
        weight = "" if departure.weight == 1 else f"{departure.weight} · "
        words = f"(P − Id)ψ − a(Δt L + Δt² L²/2)ψ has a term {weight}{derivative}ψ times"
        return words, departure.power, departure.poly

    def surviving_term(self, quantity: str) -> str:
        """The obstacle as one line."""
        words, power, poly = self.obstacle(quantity)
        hidden = f" + {len(poly) - _TERMS_SHOWN} more terms" if len(poly) > _TERMS_SHOWN else ""
        return f"{words} h^{power} · ({self.expansion.ring.to_sympy(poly, _TERMS_SHOWN)}{hidden})"

    def alpha_parts(self, power: int) -> tuple[Any, Any]:
        """The coefficient of h^power in β(V(q′) − V(q)), and in α."""
        expansion = self.expansion
        V_new = expansion.field("V", expansion.program.displacement).get((), expansion.zero)
        parts = (expansion.jets.beta * V_new[power], expansion.alpha[power])
        energy, alpha = (by_noise(expansion.ring.to_sympy(p), self.dimension) for p in parts)
        return energy, alpha


def by_noise(term: Any, dimension: int, tidy: Callable[[Any], Any] = sympy.factor_terms) -> Any:
    """A sum of products, gathered by monomials in G."""
    gathered = defaultdict(list)
    for product in sympy.Add.make_args(term):
        rest, monomial = product.as_independent(*noise_symbols(dimension), as_Add=False)
        gathered[monomial].append(rest)
    return sympy.Add(*(monomial * tidy(sympy.Add(*rest)) for monomial, rest in gathered.items()))


def bias_order(rule: str, smooth_order: Fraction, alpha_order: Fraction | None) -> Fraction:
    """A kink adds c·E[|α| δᵐ]. As ξ is odd in G, that starts with E[|ξ| δδᵀ], which is positive."""
    if alpha_order is None or not has_kink(rule):
        return smooth_order
    return min(smooth_order, alpha_order)


def find_orders(program: Program, dimension: int, name: str) -> Findings:
    with expanding(name):
        expansion = Expansion(program, dimension)
        power = expansion.alpha.order(HIGHEST_POWER)
        if power is None:
            raise ArithmeticError(
                f"α has no term up to h^{HIGHEST_POWER}, the last that is searched"
            )
        generator = Generator(expansion)
        if not expansion.jets.is_odd(expansion.alpha[power]):
            raise ArithmeticError("the first term of α must be odd in G")
        return Findings(expansion, power, {rule: generator.departure(rule) for rule in FORMULAS})


@contextmanager
def expanding(name: str) -> Iterator[None]:
    """Turns the failure of a series into a refusal of the scheme."""
    try:
        yield
    except ArithmeticError as error:
        raise VerificationError(f"{name} cannot be expanded in powers of h: {error}") from None
    except RecursionError:
        raise VerificationError(f"{name} has too many stages to expand; use fewer") from None
