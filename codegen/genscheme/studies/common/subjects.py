"""What a study runs on: the kernels, their proven orders and the lists of settings."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, TypeAlias

from genscheme.core import arguments
from genscheme.core.arrays import Arrays, Floats
from genscheme.core.errors import InputError
from genscheme.core.rules import parse_rule
from genscheme.core.text import notifier
from genscheme.execution.session import Session
from genscheme.kernel.dynamics import Dynamics
from genscheme.models.info.model import ModelInfo
from genscheme.sampler import Sampler, chosen_moves, moving, parts_of

from .stages import default_chains

if TYPE_CHECKING:
    from genscheme.models.field.model import Model

Source: TypeAlias = "Model | Sampler | str | os.PathLike[str]"


def several(value: Any) -> list[Any]:
    """None, one value, a comma-separated string or any collection, as a list."""
    if isinstance(value, str):
        return [value] if os.path.isfile(value) else [v.strip() for v in value.split(",")]  # noqa: PTH113
    if isinstance(value, Iterable) and getattr(value, "ndim", None) != 0:
        return list(value)
    return [] if value is None else [value]


def time_steps(dt: Any) -> list[float]:
    """Distinct and falling."""
    values = [dt] if isinstance(dt, str) else several(dt)
    if dt is not None and not values:
        raise InputError("dt is an empty list; give at least one time step, or leave it out")
    return sorted({arguments.positive("dt", value) for value in values}, reverse=True)


def optional_count(name: str, value: Any, least: int = 1) -> int | None:
    return None if value is None else arguments.whole(name, value, least)


class Choice:
    """A model with the schemes and rules asked for. Nothing is built before `build`."""

    def __init__(
        self,
        model: Source,
        scheme: Any,
        rule: Any,
        beta: float | None,
        parameters: Mapping[Any, float] | None,
        moves: str | None = None,
        checkpoint: Any = None,
    ) -> None:
        self.rules = list(dict.fromkeys(map(parse_rule, several(rule))))
        self.schemes = several(scheme)
        self._built: Dynamics | None = None
        self.model: Model | None  # None for a generated package, which runs without SymPy
        if isinstance(model, Sampler):
            if self.schemes:
                raise InputError("a Sampler has its own scheme; give the model to choose another")
            self._built, self.model = parts_of(
                moving(model.with_values(beta=beta, parameters=parameters), moves, checkpoint)
            )
            self.rules = self.rules or [self._built.rule]
            self.info = self._built.model
            return
        # These load SymPy, which a study of a generated package must not.
        from genscheme.models.field.model import definition_of
        from genscheme.models.files.loading import as_model

        self.model = chosen_moves(as_model(model), moves, checkpoint)
        assert self.model is not None
        if beta is not None or parameters:
            self.model = self.model.with_values(beta=beta, parameters=parameters)
        self.info = definition_of(self.model).info()

    def take_tilt(self, tilt: tuple[float, ...]) -> None:
        if self._built is not None:
            self._built = replace(self._built, model=self.info.with_tilt(tilt))
        if self.model is not None:
            self.model = self.model.with_values(tilt=tilt)

    def prefer_least_bias(self, session: Session) -> None:
        """Fill in what was left open with the highest order of the bias of D.

        The choice reads the schemes' claims. The build then refuses a claim that it cannot prove.
        A checkpoint goes on with the scheme that it recorded, whatever the default is now.
        """
        scheme, rule = self.info.defaults.transport
        self.rules = self.rules or [parse_rule(rule)]
        if self._built is not None or self.schemes:
            return
        from genscheme.schemes.registry import BUILT_IN, least_biased

        stored = session.checkpoint.contents.expectations if session.checkpoint else []
        recorded = set(stored[0]["settings"].get("scheme", [])) if stored else set()
        if len(recorded) == 1 and recorded <= set(BUILT_IN):
            self.schemes = list(recorded)
        elif scheme:
            self.schemes = [scheme]
        elif self.info.roughness:
            self.schemes = ["euler"]
        else:
            self.schemes = [least_biased(self.info.mobility, self.rules)]

    def scheme(self, name: str) -> Any:
        """Its definition. None without the model, or for a user's own inside a Sampler."""
        if self.model is None:
            return None
        from genscheme.schemes.registry import BUILT_IN, find_scheme

        named = {scheme.name: scheme for scheme in map(find_scheme, self.schemes)}
        return named.get(name) or BUILT_IN.get(name)

    def fields(self, q: Floats, *names: str) -> Arrays:
        """As `Dynamics.fields`, but with no compiler, so that a refusal comes at once."""
        if self._built is not None:
            return self._built.fields(q, *names)
        from genscheme.models.field.model import definition_of

        assert self.model is not None
        return definition_of(self.model).values(names, q)

    def build(self, announce: bool | None) -> list[Dynamics]:
        """One for each scheme and rule; MALA unless others were chosen."""
        rules = self.rules or [parse_rule("metropolis")]
        if self._built is not None:
            return [replace(self._built, rule=rule) for rule in rules]
        from genscheme.pipeline import build_all

        assert self.model is not None
        names = [rule.name for rule in rules]
        samplers = build_all(self.model, self.schemes or ["euler"], names, notifier(not announce))
        return [parts_of(sampler)[0] for sampler in samplers]


def _proven(dynamics: Dynamics, text: str | None) -> Fraction | None:
    model = dynamics.model
    if text is None or (model.roughness and not model.order_limit):
        return None
    return min(Fraction(text), Fraction(model.order_limit or text))


def alpha_order(dynamics: Dynamics) -> Fraction | None:
    """For a generic model. If this one is not smooth, None or what its roughness leaves."""
    return _proven(dynamics, dynamics.kernel.design.record["proof"]["alpha_order"])


def bias_order(dynamics: Dynamics) -> Fraction | None:
    orders = dynamics.kernel.design.record["proof"]["bias_orders"]
    return _proven(dynamics, orders[dynamics.rule.family])


def checked_chains(chains: Any, model: ModelInfo) -> tuple[int, list[str]]:
    """The chains of a study of transport, and a warning if they are few."""
    is_free = model.defaults.errors_from_time
    count = optional_count("chains", chains, 1 if is_free else 4) or default_chains(model, 256)
    warning = f"errors from {count} chains are rough; run at least 16"
    return count, [warning] * (count < 16 and not is_free)
