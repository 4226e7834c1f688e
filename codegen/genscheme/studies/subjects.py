"""What a study runs on: the samplers, their proven orders and the lists of settings."""

import os
import sys
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any, TypeAlias

from ..errors import InputError
from ..runtime import arguments
from ..runtime.design import ModelInfo
from ..runtime.rules import parse_rule
from ..runtime.sampler import Sampler
from ..runtime.session import Session

if TYPE_CHECKING:
    from ..model.model import Model

Subject: TypeAlias = "Model | Sampler | str | os.PathLike[str]"

# Among schemes of equal order, the cheapest step comes first.
_BY_COST = ("hmc", "euler", "rescaled", "midpoint", "midpoint-weak2")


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
    """A model with the schemes and rules asked for. Nothing is built before `samplers`."""

    def __init__(
        self,
        subject: Subject,
        scheme: Any,
        rule: Any,
        beta: float | None,
        parameters: Mapping[Any, float] | None,
    ) -> None:
        self.rules = list(dict.fromkeys(map(parse_rule, several(rule))))
        self.schemes = several(scheme)
        self._sampler: Sampler | None = None
        self.info: ModelInfo
        if isinstance(subject, Sampler):
            if self.schemes:
                raise InputError("a Sampler has its own scheme; give the model to choose another")
            self._sampler = subject.with_values(beta=beta, parameters=parameters)
            self.rules = self.rules or [parse_rule(subject.rule)]
            self.info = self._sampler._dynamics.model
            return
        from ..build.designs import describe
        from ..pipeline import as_model

        self._model = as_model(subject)
        if beta is not None or parameters:
            self._model = self._model.with_values(beta=beta, parameters=parameters)
        self.info = describe(self._model)

    def prefer_least_bias(self, session: Session) -> None:
        """Fill in what was left open with the highest order of the bias of D.

        The choice reads the schemes' claims. The build then refuses a claim that it cannot prove.
        A checkpoint goes on with the scheme that it recorded, whatever the default is now.
        """
        self.rules = self.rules or [parse_rule("barker")]
        if self._sampler is not None or self.schemes:
            return
        from ..schemes.registry import BUILT_IN, find_scheme

        stored = session.checkpoint.contents.expectations if session.checkpoint else []
        recorded = set(stored[0]["settings"].get("scheme", [])) if stored else set()
        if len(recorded) == 1 and recorded <= set(BUILT_IN):
            self.schemes = list(recorded)
            return
        mobility = self._model._derived.mobility
        families = [rule.family.replace("gidas", "metropolis") for rule in self.rules]

        def claimed(name: str) -> Fraction:
            claims = find_scheme(name)._claims(mobility)
            return sum((claims.of(family) or Fraction(0) for family in families), Fraction(0))

        self.schemes = ["euler" if self.info.roughness else max(_BY_COST, key=claimed)]

    def definition(self, name: str) -> Any:
        """The scheme of that name. None for a user's own scheme that came inside a Sampler."""
        if self._sampler is not None and self._sampler._model is None:
            return None
        from ..schemes.registry import BUILT_IN, find_scheme

        named = {scheme.name: scheme for scheme in map(find_scheme, self.schemes)}
        return named.get(name) or BUILT_IN.get(name)

    def samplers(self, announce: bool | None) -> list[Sampler]:
        """One for each scheme and rule; MALA unless others were chosen."""
        rules = [rule.name for rule in self.rules] or ["metropolis"]
        if self._sampler is not None:
            return [self._sampler.with_values(rule=rule) for rule in rules]
        from ..pipeline import build_kernels, sampler_of
        from ..schemes.registry import find_scheme

        def notify(message: str) -> None:
            if announce:
                print(f"{message} …", file=sys.stderr, flush=True)

        chosen = {scheme.name: scheme for scheme in map(find_scheme, self.schemes or ["euler"])}
        kernels = build_kernels(self._model, list(chosen.values()), notify)
        return [sampler_of(self._model, kernel, rule) for kernel in kernels for rule in rules]


def _proven(sampler: Sampler, text: str | None) -> Fraction | None:
    return None if text is None or sampler._dynamics.model.roughness else Fraction(text)


def alpha_order(sampler: Sampler) -> Fraction | None:
    """For a generic model. None if this one is not smooth."""
    return _proven(sampler, sampler.verification["proof"]["alpha_order"])


def bias_order(sampler: Sampler) -> Fraction | None:
    orders = sampler.verification["proof"]["bias_orders"]
    return _proven(sampler, orders[sampler._dynamics.rule.family])
