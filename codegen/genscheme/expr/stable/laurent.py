"""Truncated Laurent series in one variable, with coefficients of 256 bits."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from genscheme.expr.arithmetic import PRECISE


@dataclass(frozen=True)
class Laurent:
    """tᵒʳᵈᵉʳ·(c₀ + c₁t + …), known as far as the coefficients go."""

    order: int
    coefficients: list[Any]

    @classmethod
    def monomial(cls, coefficient: Any, order: int, length: int) -> Laurent:
        return cls(order, [PRECISE.mpf(coefficient), *[PRECISE.zero] * (length - 1)])

    @property
    def end(self) -> int:
        """The first power that is not known."""
        return self.order + len(self.coefficients)

    def between(self, first: int, end: int) -> list[Any]:
        return ([PRECISE.zero] * (self.order - first) + self.coefficients)[: end - first]

    def __mul__(self, other: Laurent) -> Laurent:
        f, g = self.coefficients, other.coefficients
        if not any(g[1:]):
            f, g = g, f
        used = [(k, c) for k, c in enumerate(f) if c]
        sums = [
            PRECISE.fdot((c, g[n - k]) for k, c in used if k <= n)
            for n in range(min(len(f), len(g)))
        ]
        return Laurent(self.order + other.order, sums)

    def __pow__(self, exponent: Any) -> Laurent:
        """Raises ArithmeticError where the power has no real series."""
        f, p = self.coefficients, PRECISE.mpf(exponent.p) / exponent.q
        if not f or (exponent.q != 1 and (self.order or f[0] < 0)):
            raise ArithmeticError
        g = [f[0] ** p]
        for n in range(1, len(f)):
            terms = (((k * (p + 1) - n) * f[k], g[n - k]) for k in range(1, n + 1) if f[k])
            g.append(PRECISE.fdot(terms) / (n * f[0]))
        return Laurent(int(self.order * exponent), g)

    def regular(self) -> list[Any]:
        """The coefficients from t⁰ on. Raises ArithmeticError at a pole."""
        if self.order < 0 or self.end < 2:
            raise ArithmeticError
        return self.between(0, self.end)

    def derivative(self) -> Laurent:
        return trimmed(0, [k * c for k, c in enumerate(self.regular())][1:])

    def integral(self, start: Any) -> Laurent:
        return trimmed(0, [start, *(c / (k + 1) for k, c in enumerate(self.regular()))])

    def exp(self, unit: Any = 1) -> list[Any]:
        """The coefficients of exp(unit·self)."""
        f = self.regular()
        g = [PRECISE.exp(unit * f[0])]
        for n in range(1, len(f)):
            terms = ((k * f[k], g[n - k]) for k in range(1, n + 1) if f[k])
            g.append(unit * PRECISE.fdot(terms) / n)
        return g


def trimmed(order: int, coefficients: list[Any]) -> Laurent:
    zeros = next((k for k, c in enumerate(coefficients) if c), len(coefficients))
    return Laurent(order + zeros, coefficients[zeros:])
