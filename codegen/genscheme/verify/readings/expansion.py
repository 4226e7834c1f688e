"""A scheme read as a power series in h = √(2Δt), for a generic V and M."""

import itertools
from functools import partial
from typing import Any

import flint

from genscheme.schemes.language.program import Program
from genscheme.schemes.language.terms import H, Term
from genscheme.verify.algebra.jets import Axes, Jets, field_indices
from genscheme.verify.algebra.ring import Poly
from genscheme.verify.algebra.series import Series
from genscheme.verify.algebra.sparse import Sparse, einsum

from .reading import Reading

HIGHEST_POWER = 11  # of h, in the search for the first term of α


class Expansion(Reading):
    def __init__(self, program: Program, dimension: int) -> None:
        self.jets = Jets(program, dimension)
        self.ring = self.jets.ring
        self._constant = partial(Series.monomial, self.ring)
        noise: Sparse = {(i,): self._constant(G) for i, G in enumerate(self.jets.noise)}
        super().__init__(program, dimension, self._constant(self.ring.one), noise)
        self.zero = self._constant(self.ring.zero)
        self._monomials: dict[tuple[Term, Axes], Series] = {}
        self._coefficients: dict[Any, Series] = {}
        self.alpha: Series = self.scalar(program.alpha)

    def monomial(self, displacement: Term, axes: Axes) -> Series:
        """δᵐ/m!, the weight of the derivative m in Taylor's formula."""
        if (displacement, axes) not in self._monomials:
            series = self.one
            if axes:
                last = self[displacement].get(axes[-1:], self.zero)
                last = last.small("the distance from q to each point of the scheme")
                series = self.monomial(displacement, axes[:-1]) * last.scaled(
                    flint.fmpq(1, axes.count(axes[-1]))
                )
            self._monomials[displacement, axes] = series
        return self._monomials[displacement, axes]

    def coefficient(self, expression: Any) -> Series:
        def leaf(symbol: Any) -> Series:
            if symbol == H:
                return self._constant(self.ring.one, 1)
            return self._constant(self.ring.symbol(symbol))

        if expression not in self._coefficients:
            self._coefficients[expression] = self.ring.convert(expression, leaf, self._constant)
        return self._coefficients[expression]

    def field(self, name: str, displacement: Term) -> Sparse:
        def taylor(index: Axes, k: int) -> Poly:
            total = self.ring.zero
            for axes in itertools.chain(*map(self.jets.monomials, range(k + 1))):
                if weight := self.monomial(displacement, axes)[k]:
                    total += weight * self.jets.derivative(name, index, axes)
            return self.ring.reduced(total)

        indices = field_indices(name, self.dimension)
        if displacement.op == "zero":
            values = {index: self.jets.derivative(name, index, ()) for index in indices}
            return {index: self._constant(value) for index, value in values.items() if value}
        self.monomial(displacement, (0,))
        return {index: Series(self.ring, partial(taylor, index), 0) for index in indices}

    def fixed_point(self, unknown: Term) -> Sparse:
        # Each coefficient of the update needs only earlier ones of the unknown.
        def rule(index: Axes, k: int) -> Poly:
            return update.get(index, self.zero)[k]

        value: Sparse = {index: Series(self.ring, partial(rule, index), 1) for index in self.noise}
        self._values[unknown] = value
        equation = self.program.equations[unknown.data]
        update = self[equation.update]
        for entry in (*update.values(), *self[equation.guess].values()):
            entry.small("the distance from q to the guess and to the update of solve()")
        return value

    def sqrt(self, value: Series) -> Series:
        return value.sqrt()

    def log_abs(self, value: Series) -> Series:
        return value.log_abs()

    def expm(self, matrix: Sparse) -> Sparse:
        small = {index: entry.small("the argument of expm()") for index, entry in matrix.items()}
        powers = [self.identity]  # Aⁿ/n!

        def rule(index: Axes, k: int) -> Poly:
            while len(powers) <= k:
                product, share = einsum("ij,jk->ik", powers[-1], small), flint.fmpq(1, len(powers))
                powers.append({at: entry.scaled(share) for at, entry in product.items()})
            return sum((power[index][k] for power in powers if index in power), self.ring.zero)

        indices = itertools.product(range(self.dimension), repeat=2)
        return {index: Series(self.ring, partial(rule, index), 0) for index in indices}
