"""Seeded random expression trees, each with a point and mpmath's derivatives there."""

import random

import numpy as np
import sympy as s

from .support import mpmath_derivatives, mpmath_function

UNARY = [
    *(s.sin, s.cos, s.tan, s.cot, s.sec, s.csc, s.asin, s.acos, s.atan, s.acot, s.asec, s.acsc),
    *(s.sinh, s.cosh, s.tanh, s.coth, s.sech, s.csch, s.asinh, s.acosh, s.atanh, s.acoth),
    *(s.asech, s.acsch, s.exp, s.log, s.sqrt, s.erf, s.erfc, s.Abs),
    lambda u: s.sin(2 * s.pi * u),
    lambda u: s.cos(s.pi * u + 1),
    lambda u: s.log(1 + s.exp(u)),
    lambda u: 1 / (1 + s.exp(-u)),
    lambda u: s.log(s.cosh(u)),
    lambda u: u * s.sign(u),
    lambda u: u * s.floor(u),
    lambda u: u**3 * s.Heaviside(u),
    lambda u: 1 / u,
    lambda u: u**2,
    lambda u: u**-3,
    lambda u: (1 + u**2) ** s.Rational(-3, 2),
    lambda u: s.Abs(u) ** 1.7,
    lambda u: 2**u,
]
BINARY = [
    *(s.Add, s.Mul) * 5,
    *(s.Min, s.Max, s.atan2),
    lambda u, v: u - v,
    lambda u, v: u / v,
    lambda u, v: (1 + u**2) ** v,
    lambda u, v: s.Mod(u, s.Rational(3, 2), evaluate=False) * v,
    lambda u, v: s.Piecewise((u, u < v), (v**2, True)),
    lambda u, v: s.log(s.exp(u) + 3 * s.exp(v)),
    lambda u, v: s.log(s.exp(u) + u**2 * s.exp(v) + 1),
]


def _tree(generator, x, at, depth):
    """An expression of which every part is real and moderate at the point."""
    if depth == 0:
        slope = s.Rational(generator.choice([-7, -3, -2, 2, 3, 5]), generator.choice([2, 3, 4]))
        return generator.choice([x, slope * x, slope * x + generator.uniform(-1, 1)])
    while True:
        arity = generator.choice([1, 2])
        depths = [depth - 1, generator.randrange(depth)][:arity]
        args = [_tree(generator, x, at, d) for d in depths]
        try:
            expr = generator.choice(UNARY if arity == 1 else BINARY)(*args)
            value = complex(mpmath_function(expr, x)(at))
        except Exception:  # SymPy and mpmath fail in many ways off a function's domain
            continue
        if expr.has(x) and not expr.has(s.I, s.nan) and value.imag == 0 and 1e-3 < abs(value) < 30:
            return expr


def random_case(seed, x):
    """(expression in x, point, its value and first three derivatives there)."""
    generator = random.Random(seed)
    while True:
        at = generator.uniform(-2, 2)
        expr = _tree(generator, x, at, generator.choice([1, 2, 2, 3, 3]))
        expected = mpmath_derivatives(expr, x, at)
        # Near a pole float64 cannot hold the digits that the tests ask for.
        if not expected.imag.any() and np.abs(expected).max() < 1e5:
            return expr, at, expected.real


def random_sum(seeds):
    """Separate expressions, one for each coordinate, so that they can share a kernel."""
    q = s.symbols(f"x:{len(seeds)}", real=True)
    return q, *zip(*(random_case(seed, x) for seed, x in zip(seeds, q, strict=True)), strict=True)
