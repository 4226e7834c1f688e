"""Builds the samplers that a command's --scheme and --rule lists ask for."""

from ..model.model import Model
from ..pipeline import build_kernels, sampler_of
from ..runtime.rules import parse_rule
from ..runtime.sampler import Sampler
from ..schemes.registry import find_scheme
from .output import notifier


def build_samplers(
    model: Model, schemes: list[str], rules: list[str], quiet: bool
) -> list[Sampler]:
    names = list(dict.fromkeys(parse_rule(rule).name for rule in rules))
    chosen = {scheme.name: scheme for scheme in map(find_scheme, schemes)}
    kernels = build_kernels(model, list(chosen.values()), notifier(quiet))
    return [sampler_of(model, kernel, rule) for kernel in kernels for rule in names]
