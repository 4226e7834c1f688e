"""Reads what `ModelInfo.to_json` wrote, in this release or an earlier one."""

from typing import Any

from .model import ModelInfo
from .particles import ParticleInfo


def info_from_json(content: dict[str, Any]) -> ModelInfo:
    values: dict[str, Any] = {
        key: tuple(value) if isinstance(value, list) else value for key, value in content.items()
    }
    for key in ("lattice", "bounds"):
        if values.get(key):
            values[key] = tuple(map(tuple, values[key]))
    if particles := values.pop("particles", None):
        return ParticleInfo(**values, particles=particles)
    return ModelInfo(**values)
