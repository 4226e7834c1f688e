"""Factorise products far enough to see that two of them vanish together, as 2x + 6 and x/3 + 1."""

from typing import Any

import sympy

from genscheme.expr import arithmetic as a
from genscheme.expr.arithmetic import PRECISE
from genscheme.expr.graph import Node
from genscheme.expr.shapes import Factors, factors_of, multiplied

# Pairs (base, exponent), in the order of the bases' digests.
Monomial = tuple[tuple[Node, Any], ...]
_Polynomial = dict[Monomial, Any]

_MOST_TERMS = 12
_DEEPEST = 12


def times(*monomials: Monomial) -> Monomial:
    merged: Factors = {}
    for base, exponent in (pair for monomial in monomials for pair in monomial):
        merged[base] = merged.get(base, 0) + exponent
    return tuple(sorted((pair for pair in merged.items() if pair[1]), key=lambda p: p[0].digest))


def raised(monomial: Monomial, exponent: Any) -> Monomial:
    return times(tuple((base, own * exponent) for base, own in monomial))


def _key(monomial: Monomial) -> Any:
    return [(base.digest, exponent) for base, exponent in monomial]


class Factoriser:
    """Gives proportional sums one base.

    The floats in (0.1x + 4)/(1 − exp(−0.1(x + 40))) put the two zeros a rounding error apart. That
    is never meant, so they count as one, and `rounded` says that it happened.
    """

    def __init__(self) -> None:
        self.rounded = False
        self._sums: list[tuple[_Polynomial, Node]] = []
        self._known: dict[Node, tuple[Any, Monomial]] = {}

    def cancels(self, total: Any, size: Any) -> bool:
        """Whether a sum of numbers of this size is meant to be zero."""
        if abs(total) > 1e-14 * size:
            return False
        self.rounded |= bool(abs(total) > 1e-60 * size)
        return True

    def __call__(self, node: Node) -> tuple[Any, Monomial]:
        """A number and a monomial whose product is `node`."""
        if node not in self._known:
            number, parts = PRECISE.one, []
            for base, exponent in factors_of(node).items():
                factor, monomial = self._base(base)
                number *= factor ** int(exponent)
                parts.append(raised(monomial, exponent))
            self._known[node] = number, times(*parts)
        return self._known[node]

    def _base(self, base: Node) -> tuple[Any, Monomial]:
        if _is_number(base):
            return a.as_mpf(base), ()
        if base.op == "power":
            return PRECISE.one, ((base.args[0], base.value),)
        terms = _multiplied_out(base, _DEEPEST) if base.op == "add" else None
        if not terms or len(terms) < 2:
            return PRECISE.one, ((base, sympy.S.One),)
        shared = (b for b, _ in next(iter(terms)) if all(b in dict(m) for m in terms))
        content = times(tuple((b, min(dict(m)[b] for m in terms)) for b in shared))
        terms = {times(m, raised(content, -1)): c for m, c in terms.items()}
        lead = terms[max(terms, key=_key)]
        unit = self._representative({m: c / lead for m, c in terms.items()})
        return lead, times(content, ((unit, sympy.S.One),))

    def _representative(self, terms: _Polynomial) -> Node:
        for known, node in self._sums:
            if known.keys() == terms.keys() and all(
                self.cancels(c - known[m], abs(c)) for m, c in terms.items()
            ):
                return node
        node = a.total(a.mul(a.from_mpf(c), multiplied(dict(m))) for m, c in terms.items())
        self._sums.append((terms, node))
        return node


def _is_number(node: Node) -> bool:
    return a.is_constant(node) and node is not a.ZERO and bool(node.value.is_finite)


def _multiplied_out(node: Node, depth: int) -> _Polynomial | None:
    if _is_number(node):
        return {(): a.as_mpf(node)}
    if node.op == "power" and node.value.q == 1:
        return {((node.args[0], node.value),): PRECISE.one}
    if node.op not in ("add", "mul"):
        return {((node, sympy.S.One),): PRECISE.one}
    first = _multiplied_out(node.args[0], depth - 1) if depth else None
    second = first and _multiplied_out(node.args[1], depth - 1)
    if not first or not second:
        return None
    pairs = [*first.items(), *second.items()]
    if node.op == "mul":
        pairs = [(times(m, n), c * d) for m, c in first.items() for n, d in second.items()]
    terms: _Polynomial = {}
    for monomial, coefficient in pairs:
        terms[monomial] = terms.get(monomial, 0) + coefficient
    return {m: c for m, c in terms.items() if c} if len(terms) <= _MOST_TERMS else None
