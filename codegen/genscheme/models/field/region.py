"""Reads `bounds` and `lattice`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from genscheme.core.errors import InputError
from genscheme.expr.symbolic.transcribe import NAMED, name_of
from genscheme.models.common.inputs import brief, flattened, items_of, number
from genscheme.models.info.domain import Bounds, Lattice

Periods = tuple[float | None, ...]

_FLATTEST = 1e-9  # the least singular value of a lattice's unit vectors


def read_lattice(lattice: Any, dimension: int) -> tuple[Periods, Lattice | None]:
    """The lengths of the vectors, and the vectors unless they make a plain box."""
    matrix = lattice.tolist() if isinstance(lattice, sympy.MatrixBase) else lattice
    rows = [flattened(row) for row in items_of(matrix) or ()]
    if not 0 < len(rows) <= dimension or any(len(row) != dimension for row in rows):
        raise InputError(
            f"lattice must list the cell's vectors, each with {dimension} entries, as in "
            f"[[a, 0], [a/2, a*sqrt(3)/2]]; {brief(lattice)} does not"
        )
    given = np.array([[number(entry, "an entry of lattice") for entry in row] for row in rows])
    lengths, spanned = np.linalg.norm(given, axis=1), given.any(axis=0)
    if not lengths.all() or np.linalg.svd(given / lengths[:, None])[1].min() < _FLATTEST:
        raise InputError("the vectors of lattice are not independent, so the cell has no volume")
    if spanned.sum() != len(rows):
        raise InputError(
            f"lattice has {len(rows)} vectors, with entries along {spanned.sum()} axes; give one "
            "vector for each periodic axis, with 0 along the open ones"
        )
    vectors = np.zeros((dimension, dimension))
    vectors[spanned] = given
    if np.count_nonzero(given) == len(rows):
        return tuple(float(length) or None for length in abs(vectors).sum(axis=0)), None
    periods = tuple(float(length) or None for length in np.linalg.norm(vectors, axis=1))
    return periods, tuple(map(tuple, vectors.tolist()))


def read_bounds(bounds: Any, names: Sequence[str], period: Periods) -> Bounds | None:
    if bounds is None:
        return None
    if isinstance(bounds, Mapping):
        given = {name_of(k) if isinstance(k, NAMED) else str(k): v for k, v in bounds.items()}
        if unknown := sorted(given.keys() - set(names)):
            raise InputError(f"bounds names {unknown[0]}, which is no coordinate")
        pairs = [given.get(name) for name in names]
    else:
        pairs = list(items_of(bounds) or ())
        if all(items_of(end) is None for end in pairs) and pairs != [None] * len(names):
            pairs = [None if length and not all(period) else bounds for length in period]
    if len(pairs) != len(names):
        raise InputError(
            f"bounds must be (low, high), or one such pair or None for each of the {len(names)} "
            f"coordinates, not {brief(bounds)}"
        )
    walls = tuple(map(_pair, pairs, names, period))
    return walls if any(pair != (None, None) for pair in walls) else None


def _pair(pair: Any, name: str, period: float | None) -> tuple[float | None, float | None]:
    ends = [None, None] if pair is None else items_of(pair) or ()
    if len(ends) != 2:
        raise InputError(
            f"the bounds of {name} must be (low, high), with None for an open side, not "
            f"{brief(pair)}"
        )
    low, high = (
        None if end is None or end in (side * math.inf, side * sympy.oo) else number(end, "a bound")
        for end, side in zip(ends, (-1, 1), strict=True)
    )
    if low is not None and high is not None and low >= high:
        raise InputError(f"the bounds of {name} are {low:g} and {high:g}; give the lower one first")
    if period and (low, high) != (None, None):
        raise InputError(f"{name} is periodic and has bounds too; give it None in one of them")
    return low, high
