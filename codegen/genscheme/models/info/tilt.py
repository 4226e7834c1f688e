"""Checks a constant force against a model's axes."""

from collections.abc import Iterable, Sequence
from typing import Any

from genscheme.core import arguments
from genscheme.core.errors import InputError


def checked_tilt(
    tilt: Any, coordinates: Sequence[str], period: Sequence[float | None]
) -> tuple[float, ...]:
    """One force for each axis. A single number acts along every periodic axis."""
    if not any(period):
        raise InputError(
            "a tilt needs a periodic axis, and this model has none; set period, or if V confines, "
            "subtract force*q from V itself"
        )
    if isinstance(tilt, str) or not isinstance(tilt, Iterable) or getattr(tilt, "ndim", 1) == 0:
        return tuple(arguments.real("tilt", tilt) if length else 0.0 for length in period)
    forces = tuple(arguments.real("tilt", force) for force in tilt)
    if len(forces) != len(period):
        raise InputError(
            f"tilt has {len(forces)} entries but q has {len(period)}; give one force for each "
            "coordinate, or a single one for all periodic axes"
        )
    for name, force, length in zip(coordinates, forces, period, strict=True):
        if force and not length:
            raise InputError(
                f"tilt is {force:g} along {name}, which is not periodic, so it drives no current; "
                f"make that entry 0, and subtract {force:g}*{name} from V if you need the force"
            )
    return forces
