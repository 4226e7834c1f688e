"""A generic V and M: their derivatives at one point, as indeterminates."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import sympy

from genscheme.expr.fields.blocks import FIELD_RANKS
from genscheme.schemes.language.program import Program
from genscheme.schemes.language.terms import BETA

from .ring import Poly, Ring
from .symmetry import is_covariant

Axes: TypeAlias = tuple[int, ...]  # a derivative or a monomial, such as (0, 0, 1) for ∂₁²∂₂


class Jet(NamedTuple):
    """A derivative of V, of an entry of M, or of a component of an arbitrary vector field W."""

    function: str
    entry: Axes
    axes: Axes


def field_indices(field: str, dimension: int) -> Iterator[Axes]:
    return itertools.product(range(dimension), repeat=FIELD_RANKS.get(field, 1))


def field_value(
    field: str, index: Axes, dimension: int, value: Callable[[Jet], Any], axes: Axes = ()
) -> Any:
    """A derivative of one entry of a field, from the `value` of each jet."""
    every = range(dimension)

    def jet(function: str, entry: Axes, derivative: Axes) -> Any:
        return value(Jet(function, tuple(sorted(entry)), tuple(sorted(derivative))))

    match field:
        case "V" | "gradient" | "hessian":
            return jet("V", (), index + axes)
        case "gradient_laplacian":
            return sum(jet("V", (), (*index, j, j, *axes)) for j in every)
        case "M" | "gradient_M":
            return jet("M", index[:2], index[2:] + axes)
        case "div_M":
            return sum(jet("M", (*index, j), (j, *axes)) for j in every)
        case "laplacian_M":
            # Leibniz's rule: each derivative falls on one factor or the other.
            shares = itertools.product(*([((a,), ()), ((), (a,))] for a in axes))
            splits = [[sum((share[k] for share in way), ()) for k in (0, 1)] for way in shares]
            return sum(
                jet("M", pair, first) * jet("M", index, pair + second)
                for pair in itertools.product(every, every)
                for first, second in splits
            )
    return jet(field, index, axes)


class Jets:
    def __init__(self, program: Program, dimension: int) -> None:
        self.dimension = d = dimension
        self.varying = program.mobility == "varying"
        self.unit_frame = not self.varying or is_covariant(program)  # M(q) = Id loses nothing
        depth = {1: 16, 2: 13, 3: 9, 4: 7}.get(d, 6)
        size = 32 + math.comb(d + depth, d)
        if self.varying or "W" in program.field_names:
            size += math.comb(d + 1, 2) * math.comb(d + depth - 3, d)
        self.ring = Ring(program.coefficients, size)
        self.beta = self.ring.symbol(BETA)
        self.noise_symbols = noise_symbols(d)
        self.noise = [self.ring.symbol(symbol) for symbol in self.noise_symbols]
        self._noise_positions = [self.ring.position(symbol) for symbol in self.noise_symbols]
        self._polys: dict[Jet, Poly] = {}
        self.symbols: dict[Any, Jet] = {}

    def derivative(self, field: str, index: Axes, axes: Axes) -> Poly:
        """A derivative of one entry of a field."""
        return field_value(field, index, self.dimension, self._poly, axes)

    def _poly(self, jet: Jet) -> Poly:
        if jet not in self._polys:
            if jet.function != "M" or (jet.axes and self.varying):
                self._polys[jet] = self._symbol(jet)
            elif self.unit_frame:
                self._polys[jet] = self.ring.one * int(len(set(jet.entry)) == 1 and not jet.axes)
            else:
                i, j = jet.entry
                factors = [
                    [self._symbol(Jet("B", (n, k), ())) for n in (i, j)] for k in range(i + 1)
                ]
                self._polys[jet] = sum(a * b for a, b in factors)
        return self._polys[jet]

    def _symbol(self, jet: Jet) -> Poly:
        """Named V3 for V‴ in one dimension, and V_112 or M_12,1 in more."""
        entry, axes = ("".join(str(i + 1) for i in part) for part in jet[1:])
        name = f"{jet.function}_{','.join(filter(None, (entry, axes)))}".rstrip("_")
        if self.dimension == 1:
            name = f"{jet.function}{len(axes) or ''}"
        positive = jet.function == "B" and len(set(jet.entry)) == 1
        symbol = sympy.Symbol(name, positive=True) if positive else sympy.Symbol(name, real=True)
        self.symbols[symbol] = jet
        return self.ring.symbol(symbol)

    def monomials(self, degree: int) -> Iterator[Axes]:
        return itertools.combinations_with_replacement(range(self.dimension), degree)

    def mean(self, poly: Poly) -> Poly:
        """The average over G, which is exp(Δ/2) at G = 0."""
        for position in self._noise_positions:
            total, steps = self.ring.zero, 0
            while poly:
                total += poly.subs({position: 0})
                steps += 1
                poly = poly.derivative(position).derivative(position) / (2 * steps)
            poly = total
        return poly

    def is_odd(self, poly: Poly) -> bool:
        """Whether G → −G changes the sign."""
        even, odd = poly, self.ring.zero
        for position, G in zip(self._noise_positions, self.noise, strict=True):
            even_parts, odd_parts = (self._by_parity(p, position, G) for p in (even, odd))
            even, odd = even_parts[0] + odd_parts[1], even_parts[1] + odd_parts[0]
        return not even

    def _by_parity(self, poly: Poly, position: int, G: Poly) -> list[Poly]:
        parts, power = [self.ring.zero, self.ring.zero], 0
        while poly:
            parts[power % 2] += poly.subs({position: 0}) * G**power
            power += 1
            poly = poly.derivative(position) / power
        return parts

    def generator_powers(self, monomial: Axes) -> tuple[Poly, Poly]:
        """Lψ and L²ψ at q, for ψ a monomial in the displacement from q."""
        once = self._generator(math.prod((self.noise[i] for i in monomial), start=self.ring.one))
        origin = dict.fromkeys(self._noise_positions, 0)
        return once.subs(origin), self._generator(once, origin)

    def _generator(self, psi: Poly, at: dict[int, int] | None = None) -> Poly:
        total = self.ring.zero
        for axes, coefficient in self._generator_coefficients.items():
            slope = psi
            for i in axes:
                slope = slope.derivative(self._noise_positions[i])
            total += coefficient.subs(at) * slope.subs(at) if at else coefficient * slope
        return total

    @cached_property
    def _generator_coefficients(self) -> dict[Axes, Poly]:
        """F and M to second order in the displacement, for which the symbols of G stand in.

        They come from the definition of the dynamics, not from the F that schemes use.
        """
        every = range(self.dimension)
        M = {(i, j): self._taylor("M", (i, j)) for i in every for j in every}
        slope = [self.beta * self._taylor("gradient", (j,)) for j in every]
        F = {
            (i,): self._taylor("div_M", (i,)) - sum(M[i, j] * slope[j] for j in every)
            for i in every
        }
        return dict([*F.items(), *M.items()])

    def _taylor(self, field: str, index: Axes) -> Poly:
        return sum(
            math.prod((self.noise[i] for i in axes), start=self.derivative(field, index, axes))
            / factorial(axes)
            for degree in range(3)
            for axes in self.monomials(degree)
        )


def factorial(axes: Axes) -> int:
    return math.prod(math.factorial(axes.count(i)) for i in set(axes))


def noise_symbols(dimension: int) -> list[Any]:
    names = ["G"] if dimension == 1 else [f"G_{i + 1}" for i in range(dimension)]
    return [sympy.Symbol(name, real=True) for name in names]
