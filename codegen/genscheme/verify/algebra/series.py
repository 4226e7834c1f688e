"""Power series in h that compute a coefficient only when it is asked for.

Nothing is truncated, so no coefficient can be wrong because a series was cut too early.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from operator import mul

import flint
import sympy

from genscheme.schemes.language.terms import H

from .ring import Poly, Ring

_SEARCH_LENGTH = 12  # zero coefficients after which a divisor counts as zero


class Series:
    """Σ rule(k)·hᵏ over start ≤ k ≤ stop."""

    __slots__ = ("_known", "_rule", "ring", "start", "stop")

    def __init__(
        self, ring: Ring, rule: Callable[[int], Poly], start: int, stop: float = math.inf
    ) -> None:
        self.ring, self._rule, self.start, self.stop = ring, rule, start, stop
        self._known: dict[int, Poly] = {}

    @classmethod
    def monomial(cls, ring: Ring, coefficient: Poly, power: int = 0) -> Series:
        return cls(ring, lambda _: coefficient, power, power if coefficient else power - 1)

    def __getitem__(self, k: int) -> Poly:
        if not self.start <= k <= self.stop:
            return self.ring.zero
        if k not in self._known:
            self._known[k] = None
            self._known[k] = self._rule(k)
        if self._known[k] is None:
            raise ArithmeticError(
                "the update of solve() must depend on its unknown only through terms "
                "that vanish with h"
            )
        return self._known[k]

    def __bool__(self) -> bool:
        """False only if the series is zero by construction."""
        return self.start <= self.stop

    def __add__(self, other: Series) -> Series:
        if not (self and other):
            return self or other
        start, stop = min(self.start, other.start), max(self.stop, other.stop)
        return Series(self.ring, lambda k: self[k] + other[k], start, stop)

    def __neg__(self) -> Series:
        return self.scaled(-1)

    def __sub__(self, other: Series) -> Series:
        return self + -other

    def scaled(self, number: Poly) -> Series:
        return Series(self.ring, lambda k: self[k] * number, self.start, self.stop)

    def __mul__(self, other: Series) -> Series:
        if not (self and other):
            return other if self else self

        def rule(k: int) -> Poly:
            total = self.ring.zero
            first, last = max(self.start, k - other.stop), min(self.stop, k - other.start)
            for i in range(int(first), int(last) + 1):
                # The lower coefficient first: if it is zero, the costly one is never computed.
                if (self[i] and other[k - i]) if 2 * i <= k else (other[k - i] and self[i]):
                    total += self[i] * other[k - i]
            return self.ring.reduced(total)

        return Series(self.ring, rule, self.start + other.start, self.stop + other.stop)

    def __pow__(self, exponent: int) -> Series:
        base = self
        if exponent < 0:
            order, leading, unit = self._factored()
            base = Series.monomial(self.ring, self.ring.reciprocal(leading), -order)
            base *= unit._unit_power(flint.fmpq(-1))
        return reduce(mul, [base] * abs(exponent) or [Series.monomial(self.ring, self.ring.one)])

    def sqrt(self) -> Series:
        order, leading, unit = self._factored()
        if order % 2:
            raise ArithmeticError("a Cholesky factor needs the root of an odd power of h")
        root = Series.monomial(self.ring, self.ring.sqrt(leading), order // 2)
        return root * unit._unit_power(flint.fmpq(1, 2))

    def log_abs(self) -> Series:
        ring = self.ring
        order, leading, unit = self._factored()
        logarithms = sympy.expand_log(
            sympy.log(abs(ring.to_sympy(leading)) * H**order), force=True
        ).as_coefficients_dict()
        constant = sum(
            (flint.fmpq(n.p, n.q) * ring.symbol(log) for log, n in logarithms.items() if n and log),
            ring.zero,
        )
        slope = Series(ring, lambda k: k * unit[k], 1) * unit._unit_power(flint.fmpq(-1))
        return Series(ring, lambda k: slope[k] / k if k else constant, 0)

    def order(self, limit: int) -> int | None:
        """The lowest power that is present, if it is at most `limit`."""
        return next((k for k in range(self.start, limit + 1) if self[k]), None)

    def small(self, role: str) -> Series:
        """This series, checked to vanish with h."""
        if self.order(0) is not None:
            raise ArithmeticError(f"{role} must vanish as Δt → 0")
        return Series(self.ring, self.__getitem__, max(self.start, 1), self.stop)

    def _factored(self) -> tuple[int, Poly, Series]:
        """(n, c, u) such that this series is c·hⁿ·u, with u = 1 + O(h)."""
        order = self.order(self.start + _SEARCH_LENGTH)
        if order is None:
            raise ZeroDivisionError("the scheme divides by zero")
        scale = Series.monomial(self.ring, self.ring.reciprocal(self[order]), -order)
        unit = scale * self
        return order, self[order], Series(self.ring, unit.__getitem__, 0, unit.stop)

    def _unit_power(self, exponent: Poly) -> Series:
        """uᵃ for u = 1 + O(h), from the recurrence that u·(uᵃ)′ = a·u′·uᵃ gives."""
        ring = self.ring

        def rule(k: int) -> Poly:
            if k == 0:
                return ring.one
            steps = (j for j in range(1, k + 1) if self[j])
            parts = ((exponent * j - (k - j)) * self[j] * power[k - j] for j in steps)
            return ring.reduced(sum(parts, ring.zero) / k)

        power = Series(ring, rule, 0, math.inf if self.stop else 0)
        return power
