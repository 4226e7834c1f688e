"""New values of β and of the parameters, checked with the compiled kernel alone."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from . import arguments
from .design import ModelInfo
from .dynamics import Dynamics
from .particles import check_values


def with_values(dynamics: Dynamics, beta: Any, parameters: Mapping[Any, Any] | None) -> ModelInfo:
    model = dynamics.model
    if beta is not None:
        model = replace(model, beta=arguments.positive("beta", beta))
    if not isinstance(parameters, Mapping | None):
        raise InputError(
            f"parameters must map names to numbers, as in {{'a': 2}}, not {parameters!r}"
        )
    values = dict(model.parameters)
    for key, value in (parameters or {}).items():
        name = str(key)
        if name not in values:
            known = f"its parameters are {', '.join(values)}" if values else "it has none"
            raise InputError(f"the model has no parameter {name!r}; {known}")
        values[name] = arguments.real(name, value)
    if values != model.parameters:
        model = replace(model, parameters=values, hessian_bound=None)
        (check_values if model.particles else _check)(replace(dynamics, model=model))
    return model


def _check(dynamics: Dynamics) -> None:
    """A parameter can break the period or make M indefinite."""
    model = dynamics.model
    widths = np.array([length or 0.2 for length in model.period])
    count = max(2, 64 // model.dimension)
    points = model.start + widths * np.random.default_rng(0).uniform(
        -0.5, 0.5, (count, len(widths))
    )
    names = [
        "V",
        *["M"] * (model.mobility != "identity"),
        *["observables"] * bool(model.observables),
    ]
    here = dynamics.fields(points, *names)
    inside = np.isfinite(here["V"])
    if "M" in here and not np.all(np.linalg.eigvalsh(np.nan_to_num(here["M"][inside])) > 0):
        raise InputError(f"M is not positive definite with {model.parameters}; choose other values")
    for axis in np.flatnonzero([length is not None for length in model.period]):
        moved = points.copy()
        moved[:, axis] += widths[axis]
        for name, there in dynamics.fields(moved[inside], *names).items():
            before = here[name][inside]
            size = np.nan_to_num(np.abs(before), posinf=0).max(axis=0, initial=0)
            if not np.allclose(there, before, rtol=1e-8, atol=1e-9 * size, equal_nan=True):
                raise InputError(
                    f"with {model.parameters}, {name} does not have period {widths[axis]:g} along "
                    f"{model.coordinates[axis]}; choose values that keep the period"
                )
