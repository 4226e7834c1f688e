"""What the tests of the model share."""

import operator
import tomllib
import warnings
from pathlib import Path

import mpmath
import numpy as np
import sympy

import genscheme

ROOT = Path(__file__).parents[2]
CASES = tomllib.loads((ROOT / "tests/reference/inputs.toml").read_text(encoding="utf-8"))
PRELUDE = 'from sympy import *\nx, y = symbols("x y")\n'
DERIVATIVES = ("V", "gradient", "hessian", "gradient_laplacian")


def write(folder, source, whole=False, name="model.py"):
    path = folder / name
    path.write_text(source if whole else PRELUDE + source, encoding="utf-8")
    return path


def quietly(make, *args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", genscheme.GenSchemeWarning)
        return make(*args, **kwargs)


def model_of(V, **settings):
    return quietly(genscheme.Model, V, **settings)


def fields(model, points, names=DERIVATIVES):
    return model._derived.values(names, points, model.parameters.values())


def derivatives(model, x):
    """V and its first three derivatives, for a model of one coordinate."""
    return [value.item() for value in fields(model, [[x]]).values()]


def mpmath_function(expr, symbol):
    # lambdify prints Mod as % and can lose its brackets.
    expr = expr.replace(sympy.Mod, sympy.Function("modulo"))
    return sympy.lambdify(symbol, expr, [{"modulo": operator.mod}, "mpmath"])


def mpmath_derivatives(expr, symbol, at):
    function = mpmath_function(expr, symbol)
    with mpmath.workdps(50):
        return np.array([complex(value) for value in mpmath.diffs(function, mpmath.mpf(at), 3)])


def sympy_fields(V, M, q, point):
    """Every field by plain differentiation."""
    gradient = sympy.derive_by_array(V, q)
    hessian = sympy.hessian(V, q)
    slopes = [[[M[i, j].diff(x) for x in q] for j in range(len(q))] for i in range(len(q))]
    formulas = {
        "V": V,
        "gradient": gradient,
        "hessian": hessian,
        "gradient_laplacian": sympy.derive_by_array((M * hessian).trace(), q),
        "M": M,
        "div_M": [sum(M[i, j].diff(x) for j, x in enumerate(q)) for i in range(len(q))],
        "gradient_M": slopes,
    }
    plain = [f.tolist() if hasattr(f, "tolist") else f for f in formulas.values()]
    values = sympy.lambdify(q, plain, "math")(*point)
    return {name: np.array(value, float) for name, value in zip(formulas, values, strict=True)}
