"""Exact polynomials whose indeterminates are created as a proof meets them."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeAlias

import flint
import sympy

from genscheme.core.errors import VerificationError

Poly: TypeAlias = Any  # a flint.fmpq_mpoly


class Ring:
    """Polynomials over ℚ(θ), where θ generates the irrational numbers in `coefficients`.

    Reciprocals and square roots are further indeterminates, tied by relations.
    """

    def __init__(self, coefficients: Iterable[Any], size: int) -> None:
        self._context = flint.fmpq_mpoly_ctx.get(("x", size), "lex")
        self.zero, self.one = self._context.constant(0), self._context.constant(1)
        self._positions: dict[Hashable, int] = {}
        self.meanings: list[Any] = []  # a SymPy expression for each indeterminate in use
        self._relations: list[Poly] = []
        self._reciprocals: dict[str, Poly] = {}
        self._numbers: dict[Any, Poly] = {}
        self._minimal: Any = None
        self._adjoin_irrationals(coefficients)

    def _adjoin_irrationals(self, expressions: Iterable[Any]) -> None:
        radicals = {
            power
            for expression in expressions
            for power in expression.atoms(sympy.Pow)
            if power.is_number and not power.exp.is_Integer and power.is_algebraic
        }
        if not radicals:
            return
        ordered = sorted(radicals, key=sympy.default_sort_key)
        minimal, weights, images = sympy.primitive_element(ordered, ex=True, polys=True)
        theta = self.symbol(sum(w * r for w, r in zip(weights, ordered, strict=True)))
        self._minimal = flint.fmpq_poly([_rational(c) for c in minimal.all_coeffs()[::-1]])
        self._relations.append(self._in_theta(self._minimal.coeffs(), theta))
        for radical, image in zip(ordered, images, strict=True):
            self._numbers[radical] = self._in_theta([_rational(c) for c in image[::-1]], theta)

    def _in_theta(self, ascending: Iterable[Any], theta: Poly) -> Poly:
        return sum((c * theta**k for k, c in enumerate(ascending)), self.zero)

    def position(self, meaning: Any) -> int:
        if meaning not in self._positions:
            if len(self.meanings) == self._context.nvars():
                raise VerificationError(
                    "the series needs more derivatives than this dimension leaves room for; "
                    "verify the scheme in a lower dimension"
                )
            self._positions[meaning] = len(self.meanings)
            self.meanings.append(meaning)
        return self._positions[meaning]

    def symbol(self, meaning: Any) -> Poly:
        """The indeterminate that stands for a SymPy expression."""
        return self._context.gen(self.position(meaning))

    def reduced(self, poly: Poly) -> Poly:
        for relation in reversed(self._relations):
            poly = poly % relation
        return poly

    def exact(self, expression: Any) -> Poly:
        """A coefficient as one polynomial, with h an indeterminate like any other."""
        return self.reduced(self.convert(expression, self.symbol, lambda number: number))

    def convert(
        self, expression: Any, leaf: Callable[[Any], Any], lift: Callable[[Poly], Any]
    ) -> Any:
        """Rebuilds an expression from `leaf(symbol)` and `lift(number)` with +, * and **."""
        expression = sympy.S(expression)
        if expression.is_Rational:
            return lift(self.one * _rational(expression))
        if expression in self._numbers:
            return lift(self._numbers[expression])
        if expression.is_Symbol:
            return leaf(expression)
        if expression.is_Pow and expression.exp.is_Integer:
            base, exponent = self.convert(expression.base, leaf, lift), int(expression.exp)
            if exponent < 0 and isinstance(base, flint.fmpq_mpoly):
                if len(base) > 1 and not expression.is_number:
                    # Left opaque: a relation for 1/(1 + h²) beside 1/h spoils the normal form.
                    return self.symbol(expression)
                return self.reciprocal(self.reduced(base)) ** -exponent
            return base**exponent
        if not (expression.is_Add or expression.is_Mul):
            raise VerificationError(
                f"the scheme's coefficient {expression} has no exact arithmetic; "
                "use fractions, or roots of them such as sympy.sqrt(3)"
            )
        total, *rest = (self.convert(arg, leaf, lift) for arg in expression.args)
        for part in rest:
            total = total + part if expression.is_Add else total * part
        return total

    def reciprocal(self, poly: Poly) -> Poly:
        if not poly:
            raise ZeroDivisionError("the scheme divides by zero")
        content = poly.term_content()
        rest, result = poly / content, self.one
        for position, power in enumerate(content.monomial(0)):
            if power:
                result *= self._irreducible_reciprocal(self._context.gen(position)) ** power
        return self.reduced(result * self._irreducible_reciprocal(rest))

    def _irreducible_reciprocal(self, poly: Poly) -> Poly:
        if poly.is_constant():
            return self.one / poly.coefficient(0)
        if self._minimal is not None and not any(poly.degrees()[1:]):
            ascending = flint.fmpq_poly([0])
            for powers, coefficient in poly.terms():
                ascending[int(powers[0])] = coefficient
            return self._in_theta(ascending.xgcd(self._minimal)[1].coeffs(), self._context.gen(0))
        if str(poly) not in self._reciprocals:
            reciprocal = self.symbol(1 / self.to_sympy(poly))
            self._reciprocals |= {str(poly): reciprocal, str(reciprocal): poly}
            self._relations.append(reciprocal * poly - 1)
        return self._reciprocals[str(poly)]

    def sqrt(self, poly: Poly) -> Poly:
        """The root of a square, or of a positive number."""
        value = self.to_sympy(poly)
        if sympy.sqrt(value) in self._numbers:
            return self._numbers[sympy.sqrt(value)]
        try:
            return poly.sqrt()
        except flint.utils.flint_exceptions.DomainError:
            if not (value.is_Rational and value > 0):
                raise ArithmeticError(f"a Cholesky factor needs the root of {value}") from None
        root = self.symbol(sympy.sqrt(value))
        if str(root) not in self._reciprocals:
            self._reciprocals[str(root)] = root / _rational(value)
            self._relations.append(root**2 - poly)
        return root

    def to_sympy(self, poly: Poly, limit: int | None = None) -> Any:
        """The polynomial, or its first `limit` terms."""
        return sympy.Add(
            *(
                sympy.Mul(
                    sympy.Rational(str(poly.coefficient(i))),
                    *(
                        m ** int(k)
                        for m, k in zip(self.meanings, poly.monomial(i), strict=False)
                        if k
                    ),
                )
                for i in range(min(len(poly), limit or len(poly)))
            )
        )


def _rational(number: Any) -> Any:
    return flint.fmpq(int(number.numerator), int(number.denominator))
