"""Read a model file."""

import runpy
from pathlib import Path

from .model import Model


def load(path: str | Path) -> Model:
    names = runpy.run_path(str(path))
    settings = ("V", "q", "M", "period", "beta", "parameters", "start", "observables")
    given = {k: names[k] for k in settings if k in names and not isinstance(names[k], type)}
    return Model(**given, name=Path(path).stem)
