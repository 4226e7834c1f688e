"""New values of β and of the parameters, checked with the compiled kernel alone."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from genscheme.core import arguments
from genscheme.core.errors import InputError
from genscheme.kernel.dynamics import Dynamics
from genscheme.models.info.model import ModelInfo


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
        model.check_values(replace(dynamics, model=model).untilted)
    return model
