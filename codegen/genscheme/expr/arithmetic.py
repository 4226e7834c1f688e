"""Graph constructors that simplify as they build.

Besides primitives they make `power` (its value is a rational exponent) and the operations that
`lowering` expands. There is no `sub`, `neg` or `div` yet. A product keeps its fixed factor outside,
as mul(mul(number, parameters), core), so that it folds or is hoisted out of the time loop.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache, reduce
from typing import Any

import mpmath
import sympy

from .evaluate import mpmath_numbers
from .graph import Node

# Numbers other than a rational times a power of π are rounded to 256 bits.
PRECISE = mpmath.mp.clone()
PRECISE.prec = 256
_NUMBERS = mpmath_numbers(PRECISE)
# Factors beyond this stay where the user put them, since their product could leave float64.
_MOVABLE = 1e100


@lru_cache(maxsize=4096)
def constant(value: Any) -> Node:
    number = sympy.sympify(value)
    if number.is_Float and abs(number._mpf_[2]) < 20_000:
        number = sympy.Rational(number)
    if not _is_compact(number):
        number = _from_mpf(_NUMBERS.constant(number))
    return Node("constant", value=number)


def _is_compact(number: Any) -> bool:
    ratio, rest = number.as_coeff_Mul()
    if not ratio.is_Rational:
        return number in (sympy.nan, sympy.oo, -sympy.oo)
    short = max(ratio.p.bit_length(), ratio.q.bit_length()) < 2000
    base, exponent = rest.as_base_exp()
    return bool(short and (rest == 1 or (base == sympy.pi and exponent.is_Integer)))


def _from_mpf(value: Any) -> Any:
    if PRECISE.isnan(value):
        return sympy.nan
    if abs(value) > PRECISE.ldexp(1, 1700):
        return sympy.oo if value > 0 else -sympy.oo
    if abs(value) < PRECISE.ldexp(1, -1700):
        return sympy.S.Zero
    return sympy.Rational(*mpmath.libmp.to_rational(value._mpf_))


def from_mpf(value: Any) -> Node:
    return constant(_from_mpf(PRECISE.mpf(value)))


def as_mpf(node: Node) -> Any:
    return _NUMBERS.constant(node.value)


ZERO, ONE, MINUS_ONE, NAN = constant(0), constant(1), constant(-1), constant(sympy.nan)
TRUE, FALSE = Node("eq", ZERO, ZERO), Node("eq", ZERO, ONE)
HALF = sympy.S.Half


def is_constant(node: Node) -> bool:
    return node.op == "constant"


def is_positive_number(node: Node) -> bool:
    return is_constant(node) and bool(node.value.is_positive)


def is_negative(node: Node) -> bool:
    """Whether the leading number of `node` has a minus sign."""
    return bool(split_number(split(node)[0])[0].value.is_extended_negative)


def _is_movable(factor: Node) -> bool:
    return not is_constant(factor) or 1 / _MOVABLE < abs(_as_float(factor)) < _MOVABLE


@lru_cache(maxsize=4096)
def _as_float(node: Node) -> float:
    return float(node.value)


def split(node: Node) -> tuple[Node, Node]:
    """(factor, core) with node = factor · core and a fixed factor."""
    if node.fixed:
        return node, ONE
    if node.op == "mul" and node.args[0].fixed and _is_movable(node.args[0]):
        return node.args[0], node.args[1]
    return ONE, node


def split_number(fixed: Node) -> tuple[Node, Node]:
    """(number, rest) with fixed = number · rest."""
    if is_constant(fixed):
        return fixed, ONE
    if fixed.op == "mul" and is_constant(fixed.args[0]):
        return fixed.args[0], fixed.args[1]
    return ONE, fixed


def _commuting(op: str, a: Node, b: Node) -> Node:
    return Node(op, a, b) if a.digest <= b.digest else Node(op, b, a)


def _attach(factor: Node, core: Node) -> Node:
    if factor is ZERO or core is ONE:
        return factor
    return core if factor is ONE else Node("mul", factor, core)


def _as_power(node: Node) -> tuple[Node, Any]:
    return (node.args[0], node.value) if node.op == "power" else (node, sympy.S.One)


def _multiply_cores(a: Node, b: Node) -> Node:
    if a is ONE or b is ONE:
        return b if a is ONE else a
    (base, m), (other, n) = _as_power(a), _as_power(b)
    # √x·√x is not x: it has no value below zero.
    if base is other and (m.q == n.q == 1 or (m + n).q != 1):
        return _plain_power(base, m + n)
    return _commuting("mul", a, b)


def mul(a: Node, b: Node) -> Node:
    if a is ONE or b is ZERO:
        return b
    if b is ONE or a is ZERO:
        return a
    if a.fixed and b.fixed:
        (m, a), (n, b) = split_number(a), split_number(b)
        return _attach(constant(m.value * n.value), _multiply_cores(a, b))
    (m, a), (n, b) = split(a), split(b)
    return _attach(mul(m, n), _multiply_cores(a, b))


def neg(a: Node) -> Node:
    return mul(MINUS_ONE, a)


def add(a: Node, b: Node) -> Node:
    if a is ZERO or b is ZERO:
        return b if a is ZERO else a
    if is_constant(a) and is_constant(b):
        return constant(a.value + b.value)
    separate = split_number if a.fixed and b.fixed else split
    (m, x), (n, y) = sorted((separate(a), separate(b)), key=lambda pair: pair[1].digest)
    if x is y:
        return mul(add(m, n), x)
    if m is n:
        return mul(m, Node("add", x, y))
    if m is neg(n):
        return mul(m, Node("add", x, neg(y)))
    return _commuting("add", a, b)


def sub(a: Node, b: Node) -> Node:
    return add(a, neg(b))


def total(terms: Iterable[Node]) -> Node:
    """A sum, with the fixed terms gathered and with equal factors taken out."""
    offset = ZERO
    by_core: dict[Node, Node] = {}
    for term in terms:
        if term.fixed:
            offset = add(offset, term)
        else:
            factor, core = split(term)
            by_core[core] = add(by_core.get(core, ZERO), factor)
    by_factor: dict[Node, list[Node]] = {}
    for core, factor in by_core.items():
        size = neg(factor) if is_negative(factor) else factor
        by_factor.setdefault(size, []).append(mul(factor, core))
    return add(_chain(add, [_chain(add, group) for group in by_factor.values()]), offset)


def _chain(join: Callable[[Node, Node], Node], terms: list[Node]) -> Node:
    # Short runs fuse into multiply-adds; halving the long ones bounds depth and rounding.
    if len(terms) <= 12:
        return reduce(join, terms, ZERO if join is add else ONE)
    middle = len(terms) // 2
    return join(_chain(join, terms[:middle]), _chain(join, terms[middle:]))


def product(factors: Iterable[Node]) -> Node:
    return _chain(mul, list(factors))


def _plain_power(base: Node, exponent: Any) -> Node:
    if exponent in (0, 1):
        return base if exponent else ONE
    return Node("power", base, value=exponent)


def power(base: Node, exponent: Any) -> Node:
    """base to a rational exponent. A negative base needs a whole one."""
    exponent = sympy.Rational(exponent)
    whole = exponent.q == 1
    if exponent in (0, 1):
        return _plain_power(base, exponent)
    if is_constant(base):
        if whole and abs(exponent) <= 64 and base is not ZERO:
            return constant(base.value**exponent)
        return call("pow", base, constant(exponent))
    if whole:
        factor, core = split_number(base) if base.fixed else split(base)
        if factor is MINUS_ONE or (factor is not ONE and abs(exponent) <= 2):
            return mul(power(factor, exponent), power(core, exponent))
        if base.op == "power" and (base.value.q == 1 or (base.value * exponent).q != 1):
            return power(base.args[0], base.value * exponent)
        if base.op == "abs" and exponent % 2 == 0:
            return power(base.args[0], exponent)
    return Node("power", base, value=exponent)


def reciprocal(a: Node) -> Node:
    return power(a, -1)


def div(a: Node, b: Node) -> Node:
    return mul(a, reciprocal(b))


_ODD = frozenset({"sin", "sin_turns", "tan", "asin", "atan", "sinh", "tanh", "asinh", "erf"})
_EVEN = frozenset({"cos", "cos_turns", "cosh", "sech", "abs"})


def _folded(op: str, args: Iterable[Node]) -> Any:
    return _NUMBERS.operations[op](*map(as_mpf, args))


def call(op: str, *args: Node) -> Node:
    """A function of the arguments, with signs moved out so that f(u) and f(−u) are shared."""
    if op in _NUMBERS.operations and all(map(is_constant, args)):
        return from_mpf(_folded(op, args))
    if op in _ODD | _EVEN and is_negative(args[0]):
        mirrored = Node(op, neg(args[0]))
        return neg(mirrored) if op in _ODD else mirrored
    return Node(op, *args)


def condition(op: str, *args: Node) -> Node:
    if all(map(is_constant, args)):
        return TRUE if _folded(op, args) else FALSE
    if op == "not" and args[0] in (TRUE, FALSE):
        return TRUE if args[0] is FALSE else FALSE
    if op in ("and", "or"):
        neutral, decisive = (TRUE, FALSE) if op == "and" else (FALSE, TRUE)
        if decisive in args:
            return decisive
        if neutral in args:
            return args[1] if args[0] is neutral else args[0]
    return Node(op, *args)


def select(test: Node, if_true: Node, if_false: Node) -> Node:
    if if_true.op == "select" and if_true.args[0] is test:
        if_true = if_true.args[1]
    if if_false.op == "select" and if_false.args[0] is test:
        if_false = if_false.args[2]
    if test is TRUE or if_true is if_false:
        return if_true
    return if_false if test is FALSE else Node("select", test, if_true, if_false)
