"""A constant force, as a term of V whose coefficients follow the parameters."""

import itertools
from dataclasses import replace
from typing import Any

import sympy

from genscheme.models.common.inputs import flattened, items_of, number

from .declaration import Declaration, names_in


def tilted(declaration: Declaration) -> Declaration:
    """With V − tilt·q for V. Its last d parameters are the tilt, which is 0 by default."""
    taken = names_in([*declaration.symbols, *declaration.parameter_symbols, declaration.V])
    names = (name for k in itertools.count() if (name := f"tilt_{k}") not in taken)
    forces = tuple(sympy.Symbol(next(names)) for _ in declaration.symbols)
    work = sympy.Add(*(force * q for force, q in zip(forces, declaration.symbols, strict=True)))
    return replace(
        declaration,
        V=declaration.V - work,
        parameter_symbols=(*declaration.parameter_symbols, *forces),
        defaults=(*declaration.defaults, *[0.0] * len(forces)),
    )


def numbers_of(tilt: Any) -> float | list[float]:
    """Exact constants and text, as floats."""
    if items_of(tilt) is None:
        return number(tilt, "tilt")
    return [number(value, "tilt") for value in flattened(tilt)]
