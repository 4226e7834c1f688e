"""A potential, a diffusion matrix and their settings."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

from genscheme.core.errors import InputError, warn
from genscheme.expr.symbolic.transcribe import name_of
from genscheme.models.common.inputs import number
from genscheme.models.common.temperature import unused_parameters
from genscheme.models.info.tilt import checked_tilt
from genscheme.models.protocol import Definition

from .checks import check
from .declaration import declare, inverse_temperature, named_values, names_in
from .definition import FieldDefinition
from .derived import Derived
from .points import Explorer
from .tilt import numbers_of, tilted


class Model:
    """Brownian dynamics dq = (−βM∇V + div M) dt + √(2M) dW, with the measure exp(−βV).

    V: a SymPy expression, text, or a function of the coordinates.
    q: the coordinates; by default the one symbol of V that is not a parameter.
    M: a scalar, a list (diagonal), a nested list or a matrix; by default the identity.
    period: a number, or one for each axis with None for an open axis.
    beta: the inverse temperature.
    parameters: symbol or name to value. A number can change later without recompiling; an array
        is fixed data.
    start: where chains begin; by default the origin, or a point nearby where V is finite, or all
        over the wells of V if it has several.
    observables: name to expression, averaged along the chains.
    tilt: a constant force, along every periodic axis or one for each axis. The energy is then
        V − tilt·q, and the steady state carries a current and is not exp(−βV).
    bounds: reflecting walls: (low, high), or one such pair or None for each axis. None in a pair
        leaves that side open.
    lattice: in place of period, the vectors of an oblique cell, one in each row.

    Raises InputError if the model cannot be sampled as stated.
    """

    name: str
    dimension: int
    coordinates: tuple[str, ...]
    period: tuple[float | None, ...]
    beta: float
    parameters: dict[str, float]
    start: tuple[float, ...]
    observables: tuple[str, ...]
    tilt: tuple[float, ...] | None = None
    moves: str | None = None  # of particles, if chosen: "single", which is the default, or "all"
    _arrays: tuple[str, ...] = ()
    _walls_reached = False

    def __init__(
        self,
        V: Any,
        q: Any = None,
        M: Any = None,
        period: Any = None,
        beta: Any = 1,
        parameters: Mapping[Any, Any] | None = None,
        start: Any = None,
        observables: Mapping[str, Any] | None = None,
        name: str = "model",
        *,
        tilt: Any = None,
        bounds: Any = None,
        lattice: Any = None,
    ) -> None:
        try:
            declaration = declare(
                V,
                q,
                M,
                period,
                beta,
                parameters,
                start,
                observables,
                lattice=lattice,
                bounds=bounds,
            )
            self._derived = Derived(declaration if tilt is None else tilted(declaration))
        except RecursionError:
            raise InputError(
                "the model is nested too deeply; write it as a sum of simpler terms"
            ) from None
        self.name = str(name)
        self.dimension = self._derived.dimension
        self.coordinates = self._derived.coordinates
        self.period = declaration.period
        if tilt is not None:
            self.tilt = checked_tilt(numbers_of(tilt), self.coordinates, self.period)
        self.observables = tuple(declaration.observables)
        self._arrays = tuple(declaration.arrays)
        self._warnings: list[str] = []
        names = [name_of(symbol) for symbol in declaration.parameter_symbols]
        if declared := [*names, *declaration.arrays]:
            for warning in unused_parameters(declared, names_in(declaration.formulas)):
                warn(warning)
        for warning in self._adopt(
            declaration.beta, dict(zip(names, declaration.defaults, strict=True))
        ):
            warn(warning)

    def with_values(
        self, beta: Any = None, parameters: Mapping[Any, Any] | None = None, tilt: Any = None
    ) -> Model:
        """The same model with other values. It needs no new kernel, unless it had no tilt."""
        values = dict(self.parameters)
        for symbol, value in named_values(parameters).items():
            name = name_of(symbol)
            if name in self._arrays:
                raise InputError(f"{name} is an array of fixed data; change it in the model itself")
            if name not in values:
                known = f"its parameters are {', '.join(values)}" if values else "it has none"
                raise InputError(f"the model has no parameter {name}; {known}")
            values[name] = number(value, f"the parameter {name}")
        other = copy.copy(self)
        beta = self.beta if beta is None else inverse_temperature(beta)
        other.parameters = values
        if tilt is not None:
            other._take_tilt(tilt)
        if (beta, values) != (self.beta, self.parameters):
            for warning in other._adopt(beta, values):
                warn(warning)
        return other

    def with_moves(self, moves: str | None) -> Model:
        """The same model, whose particles move one at a time ("single") or at once ("all")."""
        if moves is None or moves == self.moves:
            return self
        if moves not in ("single", "all"):
            raise InputError(f"moves must be single or all, not {moves!r}")
        self._take_moves(moves)
        other = copy.copy(self)
        other.moves = moves
        return other

    def _take_moves(self, moves: str) -> None:
        if moves == "single":
            raise InputError(f"{self.name} has no particles to move one at a time; leave moves out")

    def _take_tilt(self, tilt: Any) -> None:
        if self.tilt is None:
            self._derived = Derived(tilted(self._derived.declaration))
        self.tilt = checked_tilt(numbers_of(tilt), self.coordinates, self.period)

    def _adopt(self, beta: float, parameters: dict[str, float]) -> list[str]:
        """Check and take on these values. Returns the warnings that are new."""
        level = [0.0] * len(self.tilt or ())  # V itself is what must be periodic
        explorer = Explorer(self._derived, (*parameters.values(), *level))
        known, self._warnings = self._warnings, check(explorer, beta)
        self.beta, self.parameters = beta, parameters
        self.start = tuple(explorer.start.tolist())
        self._walls_reached = explorer.reaches_a_wall(beta)
        return [warning for warning in self._warnings if warning not in known]

    def _define(self) -> Definition:
        return FieldDefinition(
            self._derived,
            self.name,
            self.beta,
            self.parameters,
            self.start,
            self.tilt,
            self._walls_reached,
        )

    def __repr__(self) -> str:
        return (
            f"Model(name={self.name!r}, dimension={self.dimension}, beta={self.beta:g}, "
            f"parameters={self.parameters}{f', tilt={self.tilt}' if self.tilt else ''})"
        )


def definition_of(model: Model) -> Definition:
    """What the layers above may ask of a model. It is no part of the public class."""
    return model._define()
