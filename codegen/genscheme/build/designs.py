"""Caches verified designs, so that an unchanged model is not derived or proved again."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

import sympy

from genscheme.core.sources import code_digest
from genscheme.kernel.buffers import read_buffers, write_buffers
from genscheme.kernel.design import Design
from genscheme.models.field.model import Model, definition_of
from genscheme.schemes.language.program import Program
from genscheme.schemes.language.scheme import Scheme
from genscheme.toolchain import cache as store
from genscheme.toolchain import headers

_FILE = "design.json"


def _digest(paths: list[Path]) -> str:
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in sorted(paths))).hexdigest()


@cache
def _generator() -> str:
    """The code that makes designs: a change in it makes every design again."""
    return code_digest(
        "expr", "models", "schemes", "verify", "emit", "kernel", "core/rules.py", "pipeline.py"
    )


def _name(model: Model, scheme: Scheme, program: Program, content: object = None) -> str:
    """`content` takes the place of the model's fingerprint."""
    templates = [*headers.TEMPLATES.rglob("*.j2"), *headers.TEMPLATES.rglob("gs_*")]
    info = definition_of(model).info()
    subject = (
        content or info.fingerprint,
        info.cell_shape,
        info.folding,
        definition_of(model).sweep is None,
        [*model.parameters],
        program.fingerprint,
    )
    claims = scheme.name, repr(scheme.orders), repr(scheme.varying_orders)
    tools = _generator(), _digest(templates), sympy.__version__
    return f"design-{store.key_of(subject, claims, tools)}"


def find(model: Model, scheme: Scheme, program: Program) -> Design | None:
    entry = store.find(_name(model, scheme, program))
    if entry is None:
        return None
    stored = json.loads((entry / _FILE).read_bytes())
    return Design(**stored | {"buffers": read_buffers(stored["buffers"], entry)})


def record_of_code(
    model: Model, scheme: Scheme, program: Program, design: Design
) -> dict[str, Any] | None:
    """What was proved and checked of the same sources, when they came with other data."""
    entry = design.buffers and store.find(_name(model, scheme, program, design.sources))
    return json.loads((entry / _FILE).read_bytes()) if entry else None


def keep(model: Model, scheme: Scheme, program: Program, design: Design) -> None:
    def make(folder: Path) -> None:
        stored = vars(design) | {"buffers": write_buffers(design.buffers, folder)}
        (folder / _FILE).write_text(json.dumps(stored), encoding="utf-8")

    def note(folder: Path) -> None:
        (folder / _FILE).write_text(json.dumps(design.record), encoding="utf-8")

    store.obtain(_name(model, scheme, program), make)
    if design.buffers:
        store.obtain(_name(model, scheme, program, design.sources), note)
