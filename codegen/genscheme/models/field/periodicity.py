"""Check that V, M and the observables have the declared period.

Kernels return a position to the cell only now and then, so anything else would give wrong numbers.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from genscheme.core.errors import InputError
from genscheme.core.text import point_text

from .points import Explorer, Points

# Points -> values, one row a point.
_Function = Callable[[Points], NDArray[np.float64]]


def check_periods(model: Explorer) -> None:
    if not model.periods.any():
        return
    everywhere = model.survey[1:]
    # The others may have any value where V keeps the chains out.
    support = everywhere[np.isfinite(model.field("V", everywhere))]
    functions: dict[str, _Function] = {"V": partial(model.field, "V"), "M": model.entries_of_M}
    for k, name in enumerate(model.derived.declaration.observables):
        functions[f"the observable {name}"] = partial(_observable, model, k)
    for role, function in functions.items():
        points = everywhere if role == "V" else support
        axis = _faulty_axis(model, function, points) if len(points) else None
        if axis is None:
            continue
        name, length = model.derived.coordinates[axis], f"{model.periods[axis]:.12g}"
        step = model.domain.shifts(np.eye(1, model.dimension, axis)[0])
        if model.domain.lattice:
            raise InputError(
                f"{role} changes along the vector {point_text(step)} of lattice; give the exact "
                "vectors, one in each row, as in sqrt(3)/2 for 0.866"
                + ". A constant force belongs in tilt"
                * (role == "V")
            )
        if role == "V" and not _changes(model, partial(model.field, "gradient"), points, step):
            (before, after), period = function(points[0] + np.outer([0, 1], step)), step[axis]
            raise InputError(
                f"the force is periodic along {name} but V is not: a tilt has no Gibbs measure on "
                "the torus. To drive the model, take the linear term out of V and use the setting "
                f"tilt, here {(before - after) / period:.6g} along {name}"
            )
        cure = "give the exact period, such as 2*pi, or None for an open axis, or "
        raise InputError(
            f"{role} does not have period {length} along {name}; "
            f"{cure if role == 'V' else ''}write Mod({name}, {length}) for the position in the cell"
        )


def _observable(model: Explorer, k: int, points: Points) -> NDArray[np.float64]:
    return model.field("observables", points)[:, k]


def _faulty_axis(model: Explorer, function: _Function, points: Points) -> int | None:
    # Shifting many axes at once costs no more than shifting one.
    cells = np.random.default_rng(7).choice([-1.0, 0, 1], points.shape)
    if not _changes(model, function, points, model.domain.shifts(cells)):
        return None
    axes = np.flatnonzero(model.periods)
    while len(axes) > 1:
        first, second = np.array_split(axes, 2)
        some = model.domain.shifts(cells * np.isin(np.arange(model.dimension), first))
        axes = first if _changes(model, function, points, some) else second
    return int(axes[0])


def _changes(model: Explorer, function: _Function, points: Points, shifts: Points) -> bool:
    """Whether a shift changes any value by more than rounding explains."""
    # A period that is right to 11 digits is right.
    nudges = 1e-11 * model.periods * np.random.default_rng(6).choice([-1, 1], points.shape)
    here, there, near = (function(points + step) for step in (0, shifts, nudges))
    with np.errstate(all="ignore"):
        noise = np.abs(near - here) + 1e-12 * np.abs(here)
        noise = np.where(np.isfinite(noise), noise, 0)
        same = np.abs(there - here) <= 10 * (noise + np.median(noise, axis=0))
    return not (same | (~np.isfinite(here) & ~np.isfinite(there))).all()
