"""Verified, compiled, vectorised samplers for Brownian dynamics.

The names in `__all__` here and in `genscheme.schemes` are the public interface. Every other
module is private.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from ._version import __version__
from .core.conveniences import attach
from .core.errors import (
    BuildError,
    GenSchemeError,
    GenSchemeWarning,
    InputError,
    Interrupted,
    RunError,
    VerificationError,
)

# Imported on first use, so that `--help` and generated packages never load SymPy.
_HOMES = {
    "Model": "models.field.model",
    "Particles": "models.particles.model",
    "table": "models.tables.table",
    "load": "models.files.loading",
    "verify": "verify.api",
    "build": "pipeline",
    "generate": "pipeline",
    "rejection": "studies.rejection",
    "strong_error": "studies.strong_error",
    "diffusion": "studies.diffusion.study",
    "drift": "studies.drift.study",
    "passage": "studies.passage.study",
    "correlation": "studies.correlation.study",
    "conductivity": "studies.conductivity.study",
    "plot": "plots.models",
    "rdf": "studies.rdf",
    "Estimate": "core.estimates",
    "Run": "sampling.run",
    "Sampler": "sampler",
}
attach(
    save_run="io.saving",
    run_to_arviz="io.saving",
    plot_run="plots.runs",
    plot_study="plots.results",
)

__all__ = [
    "BuildError",
    "GenSchemeError",
    "GenSchemeWarning",
    "InputError",
    "Interrupted",
    "RunError",
    "VerificationError",
    "__version__",
]
__all__ += _HOMES


class _Package(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)

    def __setattr__(self, name: str, value: object) -> None:
        # Importing the subpackages `build` and `verify` must not hide the functions.
        if not (name in _HOMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return sorted(__all__)


if TYPE_CHECKING:

    def __getattr__(name: str) -> Any: ...

else:
    sys.modules[__name__].__class__ = _Package
