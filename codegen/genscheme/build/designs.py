"""Caches verified designs, so that an unchanged model is not derived or proved again."""

import hashlib
import json
import math
from dataclasses import asdict
from functools import cache
from pathlib import Path

import sympy

from ..model.model import Model
from ..runtime.design import Design, ModelInfo
from ..schemes.program import Program
from ..schemes.scheme import Scheme
from . import cache as store
from . import headers

_FILE = "design.json"


def describe(model: Model, with_bound: bool = False) -> ModelInfo:
    derived = model._derived
    bound = derived.hessian_bound(list(model.parameters.values())) if with_bound else math.inf
    return ModelInfo(
        name=model.name,
        fingerprint=derived.fingerprint,
        coordinates=tuple(model.coordinates),
        period=tuple(model.period),
        beta=model.beta,
        parameters=dict(model.parameters),
        start=tuple(model.start),
        observables=tuple(model.observables),
        mobility=derived.mobility,
        roughness=tuple(derived.rough_places(model.parameters.values())),
        hessian_bound=bound if math.isfinite(bound) else None,
        particles=model._particles,
        start_given=bool(model._particles or derived.declaration.start),
    )


def _digest(paths: list[Path]) -> str:
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in sorted(paths))).hexdigest()


@cache
def _generator() -> str:
    """The code that makes designs: a change in it makes every design again."""
    root = Path(__file__).parents[1]
    folders = ("model", "schemes", "verify", "emit", "particles", "kernel")
    sources = [path for folder in folders for path in (root / folder).rglob("*.py")]
    return _digest(
        [
            *sources,
            root / "pipeline.py",
            *(root / "runtime" / name for name in ("design.py", "rules.py")),
        ]
    )


def _name(model: Model, scheme: Scheme, program: Program) -> str:
    templates = [*headers.TEMPLATES.rglob("*.j2"), *headers.TEMPLATES.glob("gs_*")]
    subject = (
        model._derived.fingerprint,
        any(model.period),
        [*model.parameters],
        program.fingerprint,
    )
    claims = scheme.name, repr(scheme.orders), repr(scheme.varying_orders)
    tools = _generator(), _digest(templates), sympy.__version__
    return f"design-{store.key_of(subject, claims, tools)}"


def find(model: Model, scheme: Scheme, program: Program) -> Design | None:
    entry = store.find(_name(model, scheme, program))
    return None if entry is None else Design(**json.loads((entry / _FILE).read_bytes()))


def keep(model: Model, scheme: Scheme, program: Program, design: Design) -> None:
    def make(folder: Path) -> None:
        (folder / _FILE).write_text(json.dumps(asdict(design)), encoding="utf-8")

    store.obtain(_name(model, scheme, program), make)
