"""Removable singularities, as in x/(exp(x) − 1) or coth(x) − 1/x, bridged by their power series.

No formula is listed. A product or a sum that divides by something is expanded about the zero of an
argument u in it. If the poles cancel, the series stands in for it where u is small.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

from genscheme.expr import arithmetic as a
from genscheme.expr.arithmetic import ONE, PRECISE, ZERO, add, call, mul, neg
from genscheme.expr.composites import COMPOSITES, polynomial, seamless
from genscheme.expr.differentiate import RULES
from genscheme.expr.graph import Node
from genscheme.expr.shapes import factors_of, is_pole, multiplied, terms_of

from .laurent import Laurent, trimmed
from .monomials import Factoriser, Monomial, raised, times

# Σ monomial·series(u). A monomial holds whatever is not a function of u alone.
Expansion = dict[Monomial, Laurent]

ROUNDED = "rounded"  # marks a series for which two floats were taken to be equal
_TRIAL_LENGTH, _LENGTH = 8, 48
_TRUNCATION = 1e-24  # below what the check of the fields can see
_MOST_CENTRES, _MOST_NODES = 12, 150
_HALF = a.constant(a.HALF)

_PLAIN: dict[str, Callable[..., Node]] = {
    "sinh": lambda u: mul(_HALF, a.sub(call("exp", u), call("exp", neg(u)))),
    "cosh": lambda u: mul(_HALF, add(call("exp", u), call("exp", neg(u)))),
    "tan": lambda u: a.div(call("sin", u), call("cos", u)),
    "tanh": lambda u: a.div(call("sinh", u), call("cosh", u)),
    "sech": lambda u: a.reciprocal(call("cosh", u)),
    "csch": lambda u: a.reciprocal(call("sinh", u)),
    "pow": lambda base, exponent: call("exp", mul(exponent, call("log", base))),
    **{op: entry.plain for op, entry in COMPOSITES.items() if entry.plain},
}
# Their series are the integrals of their derivatives' series.
_INTEGRALS = ("expm1", "log", "log1p", "asin", "acos", "atan", "asinh", "atanh", "erf", "erfc")


def is_bridged(node: Node) -> bool:
    """Whether this is select(near, series, formula)."""
    return node.op == "select" and node.args[0].op == "seamless"


def _has_series(node: Node) -> bool:
    known = node.op == "special" and node.value.series
    return bool(known) and all(map(a.is_constant, node.args[:-1]))


class _Expander:
    """Expands about u = 0, where `zero` is the factor of u that vanishes."""

    def __init__(self, factorise: Factoriser, u: Node, zero: Node, length: int) -> None:
        self._factorise, self._u, self._zero, self._length = factorise, u, zero, length
        self._scale, self.monomial = factorise(u)
        self._known: dict[Node, Expansion] = {}

    def _single(self, monomial: Monomial, number: Any = 1, order: int = 0) -> Expansion:
        return {monomial: Laurent.monomial(number, order, self._length)}

    def __call__(self, node: Node) -> Expansion:
        number, monomial = self._factorise(node)
        result = self._single((), number)
        for base, exponent in monomial:
            result = self._product(result, self._power(base, exponent))
        return result

    def _product(self, first: Expansion, second: Expansion) -> Expansion:
        pairs = itertools.product(first.items(), second.items())
        return self.sum([{times(m, n): f * g} for (m, f), (n, g) in pairs])

    def sum(self, parts: list[Expansion]) -> Expansion:
        result: Expansion = {}
        for monomial, g in (item for part in parts for item in part.items()):
            if f := result.get(monomial):
                span = min(f.order, g.order), min(f.end, g.end)
                pairs = zip(f.between(*span), g.between(*span), strict=True)
                cancels = self._factorise.cancels
                g = trimmed(span[0], [0 if cancels(p + q, abs(p)) else p + q for p, q in pairs])
            result[monomial] = g
        return result

    def _power(self, base: Node, exponent: Any) -> Expansion:
        if base is self._zero:
            order = int(exponent // dict(self.monomial)[base])
            rest = times(((base, exponent),), raised(self.monomial, -order))
            return self._single(rest, self._scale**-order, order)
        try:
            if base not in self._known:
                self._known[base] = {}
                if base.moving and len(self._known) < _MOST_NODES:
                    self._known[base] = self._base(base)
            inner = self._known[base]
            if len(inner) == 1 and (exponent.q == 1 or () in inner):
                return {raised(m, exponent): f**exponent for m, f in inner.items()}
            if 1 < len(inner) < 5 and exponent in (1, 2):
                return inner if exponent == 1 else self._product(inner, inner)
        except ArithmeticError:
            pass
        return self._single(((base, exponent),))

    def _series(self, node: Node) -> Laurent:
        expansion = self(node)
        if list(expansion) != [()]:
            raise ArithmeticError
        return expansion[()]

    def _base(self, node: Node) -> Expansion:
        """Empty, or an ArithmeticError, for what is best kept whole."""
        if node.op in ("add", "mul"):
            offset, weights = terms_of(node)
            terms = [mul(weight, term) for term, weight in weights.items()]
            found = self.sum([self(term) for term in (offset, *terms) if term is not ZERO])
        elif is_bridged(node):
            found = self(node.args[2])
        elif node.op in _PLAIN:
            found = self(_PLAIN[node.op](*node.args))
        elif node.op in ("exp", "sin", "cos", *_INTEGRALS):
            found = {(): self._function(node)}
        elif _has_series(node):
            found = {(): self._special(node)}
        else:
            found = self(node) if node.op == "power" else {}
        return found if any(f.order or any(f.coefficients[1:]) for f in found.values()) else {}

    def _special(self, node: Node) -> Laurent:
        inner, orders = self._series(node.args[-1]), list(map(a.as_mpf, node.args[:-1]))
        if inner.order < 1:
            raise ArithmeticError
        terms: list[Any] = []
        power = Laurent.monomial(1, 0, self._length)
        for k in range(self._length):
            if coefficient := node.value.series(PRECISE, k, *orders):
                terms.append({(): Laurent.monomial(coefficient, 0, self._length) * power})
            power *= inner
        if not terms:
            raise ArithmeticError
        total = self.sum(terms)[()]
        return Laurent(total.order, total.coefficients[: power.order - total.order])

    def _function(self, node: Node) -> Laurent:
        (argument,) = node.args
        if node.op == "log" and a.sub(argument, ONE) is self._u:
            terms = [PRECISE.mpf(-1) ** k / (k + 1) for k in range(self._length)]
            return Laurent(1, terms)
        inner = self._series(argument)
        if node.op == "exp":
            return Laurent(0, inner.exp())
        if node.op in ("sin", "cos"):
            parts = [c.imag if node.op == "sin" else c.real for c in inner.exp(PRECISE.j)]
            return trimmed(0, [0 if abs(parts[0]) < 1e-70 else parts[0], *parts[1:]])
        start = call(node.op, a.from_mpf(inner.regular()[0]))
        if not start.value.is_finite:
            raise ArithmeticError
        (slope,) = RULES[node.op](node, argument)
        return (self._series(slope) * inner.derivative()).integral(a.as_mpf(start))


def _arguments(roots: list[Node]) -> Iterator[Node]:
    """What the functions near the surface of `roots` are applied to, or the base of a root."""
    queue = list(roots)
    for node in itertools.islice(queue, _MOST_NODES):
        if not node.moving:
            continue
        if is_bridged(node):
            queue.append(node.args[2])
        elif node.op == "pow":
            queue.append(_PLAIN["pow"](*node.args))
        elif node.op in ("add", "mul") or (node.op == "power" and node.value.q == 1):
            queue += node.args
        elif node.op == "log":
            yield a.sub(node.args[0], ONE)
        elif node.op == "power":
            yield a.sub(node.args[0], terms_of(node.args[0])[0])
        elif node.op in (*_PLAIN, *_INTEGRALS, "exp", "sin", "cos"):
            yield node.args[0]
        elif _has_series(node):
            yield node.args[-1]


def _centres(roots: list[Node], factorise: Factoriser) -> Iterator[tuple[Node, Node]]:
    """Pairs of an argument and a factor of it, at whose zero a singularity may be removable."""
    arguments = list(dict.fromkeys(_arguments(roots)))
    if arguments:
        factors = [pair for root in roots for pair in factors_of(root).items()]
        arguments += [base for base, exponent in factors if exponent < 0 and not base.args]
    pairs = (
        (u, base)
        for u in dict.fromkeys(arguments)
        for base, exponent in factorise(u)[1]
        if base.moving and exponent > 0
    )
    return itertools.islice(pairs, _MOST_CENTRES)


def _reach(series: Laurent) -> tuple[Any, int]:
    """A radius, and how many terms give the function and three derivatives within it."""
    sizes = [abs(c) for c in series.coefficients]
    radius = PRECISE.mpf(2) ** 30
    while True:
        terms = [size * radius**k for k, size in enumerate(sizes)]
        limit = _TRUNCATION * max(terms[:3])
        needed = 1 + max(k for k, term in enumerate(terms) if term * (k + 1) ** 2 > limit)
        # Within the radius the terms must not cancel either.
        if needed <= min(len(terms) - 4, 34) and sum(terms[1:]) <= terms[0]:
            return radius, needed
        radius /= 2


def _bridge(formula: Node, u: Node, zero: Node, factorise: Factoriser) -> Node | None:
    for length in (_TRIAL_LENGTH, _LENGTH):
        expand = _Expander(factorise, u, zero, length)
        expansion = expand(formula)
        if any(f.order < 0 or len(f.coefficients) < length // 4 for f in expansion.values()):
            return None
    radius, terms = min(_reach(series)[0] for series in expansion.values()), []
    scale, monomial = factorise(u)
    # Built from its factors, the square of a distance has derivatives at zero.
    square = mul(a.from_mpf(scale**2), multiplied(dict(raised(monomial, 2))))
    for cofactor, series in expansion.items():
        kept = [a.from_mpf(c).value for c in series.coefficients[: _reach(series)[1]]]
        noise = [abs(c) * radius**k < 1e-60 for k, c in enumerate(series.coefficients)]
        value = polynomial(square, kept[::2]) if all(noise[3::2]) else polynomial(u, kept)
        if all(noise[3::2]) and not noise[1]:
            value = add(value, mul(a.constant(kept[1]), u))
        outer = multiplied(dict(times(cofactor, raised(monomial, series.order))))
        terms.append(a.product([a.from_mpf(scale**series.order), outer, value]))
    near = a.condition("lt", call("abs", u), a.from_mpf(radius))
    return seamless(near, a.total(terms), formula, ROUNDED if factorise.rounded else None)


def _has_pole(expansion: Expansion) -> bool:
    return any(series.order < 0 for series in expansion.values())


def divides(node: Node) -> bool:
    return any(base.moving and is_pole(base, n) for base, n in factors_of(node).items())


def bridged_product(node: Node) -> Node | None:
    """The product with its removable singularities bridged, or None if it has none."""
    factors, factorise = factors_of(node), Factoriser()
    for u, zero in _centres([node], factorise):
        expand = _Expander(factorise, u, zero, _TRIAL_LENGTH)
        parts = {b: expand(a.power(b, n)) for b, n in factors.items() if b.moving}
        if not any(map(_has_pole, parts.values())):
            continue
        # Factors that are neither zero nor infinite there stay outside.
        inside = {b: factors[b] for b, part in parts.items() if any(f.order for f in part.values())}
        inside |= {b: factors[b] for b, _ in expand.monomial if b in factors}
        if bridge := _bridge(multiplied(inside), u, zero, factorise):
            rest = multiplied({b: n for b, n in factors.items() if b not in inside})
            return mul(bridge, (divides(rest) and bridged_product(rest)) or rest)
    return None


def bridged_sum(terms: list[Node]) -> list[Node]:
    """The terms, with those whose poles cancel joined into one."""
    singular, factorise = [term for term in terms if divides(term)], Factoriser()
    if not 1 < len(singular) <= _MOST_CENTRES:
        return terms
    for u, zero in _centres(singular, factorise):
        expand = _Expander(factorise, u, zero, _TRIAL_LENGTH)
        poles = [term for term in singular if _has_pole(expand(term))]
        if len(poles) > 1 and (bridge := _bridge(a.total(poles), u, zero, factorise)):
            return [bridge, *bridged_sum([term for term in terms if term not in poles])]
    return terms
