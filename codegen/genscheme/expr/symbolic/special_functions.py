"""The table of special functions. To add one, add an entry; `Special` explains its parts."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from genscheme.core.errors import InputError
from genscheme.expr import arithmetic as a
from genscheme.expr.arithmetic import MINUS_ONE, ONE, ZERO, add, call, mul, neg, sub
from genscheme.expr.composites import seamless, sign_of
from genscheme.expr.graph import Node
from genscheme.expr.special import Routine, Special
from genscheme.expr.stable.logarithms import as_exponential

_HALF = a.constant(a.HALF)


def special(name: str, *args: Node) -> Node:
    entry = SPECIAL[name]
    if any(order.moving for order in args[:-1]):
        raise InputError(
            f"the order of {name} depends on a coordinate; it must be a number, a parameter or data"
        )
    if all(map(a.is_constant, args)):
        return a.from_mpf(entry.precisely(a.PRECISE, *map(a.as_mpf, args)))
    return Node("special", *args, value=entry)


def _is_whole(node: Node) -> bool:
    return a.is_constant(node) and bool(node.value.is_Integer)


def _sign_of_gamma(x: Node) -> Node:
    """It changes at each pole."""
    whole = call("floor", call("min", x, ZERO))
    odd = sub(whole, mul(a.constant(2), call("floor", mul(_HALF, whole))))
    return Node("frozen", sub(ONE, add(odd, odd)))


def _gammas(above: list[Node], below: list[Node]) -> Node:
    """A quotient of gamma functions, each of which may be beyond float64."""
    logs = [special("log_abs_gamma", x) for x in above]
    logs += [neg(special("log_abs_gamma", x)) for x in below]
    return a.product([*map(_sign_of_gamma, above + below), call("exp", a.total(logs))])


def _polygamma(order: Node, x: Node) -> Node:
    if not (_is_whole(order) and 0 <= order.value <= 20):
        raise InputError("the order of polygamma must be a whole number from 0 to 20")
    return special("polygamma", order, x)


def _neighbours(name: str, order: Node, x: Node, sign: Node = ONE) -> Node:
    """Half of the Bessel function one order below, plus `sign` times half of that above."""
    above = special(name, add(order, ONE), x)
    # Order −1 is order 1, times the sign.
    below = mul(sign, above) if order is ZERO else special(name, sub(order, ONE), x)
    return mul(_HALF, add(below, mul(sign, above)))


def _bessel_series(sign: int) -> Callable[..., Any]:
    def coefficient(mp: Any, k: int, order: Any) -> Any:
        m, odd = divmod(k - int(order), 2)
        if order < 0 or order != int(order):
            raise ArithmeticError
        return 0 if odd or m < 0 else sign**m / (mp.factorial(m) * mp.factorial(k - m) * 2**k)

    return coefficient


def _lambert(x: Node, branch: Node = ZERO) -> Node:
    if branch not in (ZERO, MINUS_ONE):
        raise InputError("LambertW is real only on the branches 0 and -1; use one of those")
    plain, (weight, exponent) = special("LambertW", branch, x), as_exponential(x)
    if branch is not ZERO or exponent is ZERO:
        return plain
    omega = special("wrightomega", add(exponent, call("log", weight)))
    if a.is_constant(weight):
        return omega if weight.value.is_positive else plain
    return seamless(a.condition("lt", ZERO, weight), omega, plain)


def _real_lambert(library: Any, branch: Any, x: Any) -> Any:
    value = library.lambertw(x, branch.astype(int), tol=1e-14)
    return np.where(value.imag == 0, value.real, np.nan)


def _lambert_series(mp: Any, k: int, branch: Any) -> Any:
    if branch:
        raise ArithmeticError
    return k and (-k) ** (k - 1) / mp.factorial(k)


_ENTRIES = (
    Special(
        "loggamma",
        slope=lambda f, x: special("polygamma", ZERO, x),
        mpmath=lambda mp, x: mp.loggamma(x),
        routine=Routine("loggamma"),
    ),
    Special(
        "log_abs_gamma",
        slope=lambda f, x: special("polygamma", ZERO, x),
        mpmath=lambda mp, x: mp.re(mp.loggamma(x)),
        routine=Routine("gammaln"),
    ),
    Special(
        "gamma",
        slope=lambda f, x: mul(f, special("polygamma", ZERO, x)),
        mpmath=lambda mp, x: mp.gamma(x),
        routine=Routine("gamma"),
        exponential=lambda x: (_sign_of_gamma(x), special("log_abs_gamma", x)),
    ),
    # SymPy writes digamma and trigamma so.
    Special(
        "polygamma",
        slope=lambda f, n, x: special("polygamma", add(n, ONE), x),
        mpmath=lambda mp, n, x: mp.psi(int(n), x),
        routine=Routine(None, caller="polygamma"),
        numpy=lambda library, n, x: library.polygamma(n, x),
        quicker={0: "psi"},
        written=_polygamma,
    ),
    Special(
        "besselj",
        slope=lambda f, n, x: _neighbours("besselj", n, x, MINUS_ONE),
        mpmath=lambda mp, n, x: mp.besselj(n, x),
        routine=Routine("jv"),
        quicker={0: "j0", 1: "j1"},
        series=_bessel_series(-1),
    ),
    Special(
        "besseli",
        slope=lambda f, n, x: _neighbours("besseli", n, x),
        mpmath=lambda mp, n, x: mp.besseli(n, x),
        routine=Routine("iv"),
        quicker={0: "i0", 1: "i1"},
        exponential=lambda n, x: (special("scaled_besseli", n, x), mul(sign_of(x), x)),
        series=_bessel_series(1),
    ),
    Special(
        "scaled_besseli",
        slope=lambda f, n, x: sub(_neighbours("scaled_besseli", n, x), mul(sign_of(x), f)),
        mpmath=lambda mp, n, x: mp.besseli(n, x) * mp.exp(-abs(x)),
        routine=Routine("ive"),
        quicker={0: "i0e", 1: "i1e"},
    ),
    Special(
        "besselk",
        slope=lambda f, n, x: neg(_neighbours("besselk", n, x)),
        mpmath=lambda mp, n, x: mp.besselk(n, x),
        routine=Routine("kv"),
        quicker={0: "k0", 1: "k1"},
        exponential=lambda n, x: (special("scaled_besselk", n, x), neg(x)),
    ),
    Special(
        "scaled_besselk",
        slope=lambda f, n, x: sub(f, _neighbours("scaled_besselk", n, x)),
        mpmath=lambda mp, n, x: mp.besselk(n, x) * mp.exp(x),
        routine=Routine("kve"),
        quicker={0: "k0e", 1: "k1e"},
    ),
    Special(
        "LambertW",
        slope=lambda f, branch, x: a.div(call("exp", neg(f)), add(ONE, f)),
        mpmath=lambda mp, branch, x: mp.lambertw(x, int(branch)),
        routine=Routine("wrightomega", caller="lambert_w", is_complex=True),
        numpy=_real_lambert,
        written=_lambert,
        series=_lambert_series,
    ),
    # LambertW(exp(u))
    Special(
        "wrightomega",
        slope=lambda f, u: a.div(f, add(ONE, f)),
        mpmath=lambda mp, u: mp.lambertw(mp.exp(u)),
        routine=Routine("wrightomega"),
    ),
)
SPECIAL = {entry.name: entry for entry in _ENTRIES}

# By the name of the SymPy class. Some need no entry, as they are made of others.
SPECIAL_FUNCTIONS: dict[str, Callable[..., Node]] = {
    **{name: entry.written or partial(special, name) for name, entry in SPECIAL.items()},
    "factorial": lambda n: special("gamma", add(n, ONE)),
    "beta": lambda x, y: _gammas([x, y], [add(x, y)]),
    "binomial": lambda n, k: _gammas([add(n, ONE)], [add(k, ONE), add(sub(n, k), ONE)]),
}
