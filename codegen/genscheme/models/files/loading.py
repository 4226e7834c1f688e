"""Read a model file: find what it declares, and notice what it meant to declare."""

import ast
import difflib
import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import sympy

from genscheme.core.errors import InputError, warn
from genscheme.models.common.temperature import is_temperature, temperature_warnings
from genscheme.models.field.model import Model

from .newer_settings import without_helpers
from .particle_settings import PARTICLE_SETTINGS, declares_particles, particles_of
from .source import parse, running

# Each setting, with other words that people use for it.
_SETTINGS = {
    "V": (),
    "q": ("coordinates", "coords", "variables"),
    "M": ("mobility", "diffusion", "diffusivity", "d"),
    "period": ("periodic", "periodicity", "box"),
    "beta": ("β", "temperature"),
    "parameters": ("params", "pars"),
    "start": ("initial", "init", "q0", "x0"),
    "observables": ("obs",),
    "tilt": (),
    "bounds": (),
    "lattice": (),
}


def load(path: str | os.PathLike[str]) -> Model:
    """Run a model file and return its model. The file is Python: load only files you trust."""
    if not isinstance(path, str | os.PathLike):
        raise InputError("load() takes the path of a model file; use Model() for an expression")
    path = Path(os.path.expanduser(path))  # noqa: PTH111, since pathlib's raises on "~name"
    tree = parse(path)
    assigned, read = _names(tree)
    with running(tree, path) as names:
        model: Model
        if declares_particles(names, assigned):
            model = particles_of(names, tree, assigned, assigned - read, path.stem)
            settings, energies = list(PARTICLE_SETTINGS), ["pair", "bonds", "external"]
        else:
            model = _model_of(names, tree, assigned, read, path.stem)
            settings, energies = list(_SETTINGS), ["V"]
        values = {name: names[name] for name in assigned if name in names}
        for warning in temperature_warnings(tree, values, settings, energies, model.beta):
            warn(warning)
        return model


def _model_of(
    names: dict[str, Any], tree: ast.Module, assigned: set[str], read: set[str], title: str
) -> Model:
    settings = {
        name: names[name]
        for name in _SETTINGS
        if name in names and _is_declared(name, names, assigned)
    }
    for warning in _unread(settings, [n for n in names if n in assigned - read], names):
        warn(warning)
    if _is_own_symbol("beta", settings.get("beta")) and _is_parameter("beta", names):
        del settings["beta"]
        warn(
            "the symbol beta is an ordinary parameter here, and the inverse temperature is 1; "
            "rename the symbol and set beta to a number to change that"
        )
    if "V" not in settings:
        raise InputError(_missing_potential(names, assigned))
    return without_helpers(Model, settings | {"name": title}, tree, assigned)


def _names(tree: ast.Module) -> tuple[set[str], set[str]]:
    """The names that the file assigns at its top level, and those that it reads anywhere."""
    assigned = set()
    stack: list[ast.AST] = [tree]
    while stack:
        node = stack.pop()
        if isinstance(node, ast.FunctionDef):
            assigned.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            assigned.add(node.id)
        elif isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'":
            stack.extend(node.orelse)
        elif not isinstance(node, ast.ClassDef | ast.comprehension):
            stack.extend(ast.iter_child_nodes(node))
    names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
    return assigned, {node.id for node in names if isinstance(node.ctx, ast.Load)}


def _is_own_symbol(name: str, value: Any) -> bool:
    return isinstance(value, sympy.Symbol) and value.name == name


def _is_parameter(name: str, names: dict[str, Any]) -> bool:
    parameters = names.get("parameters")
    return isinstance(parameters, dict) and name in map(str, parameters)


def _is_declared(name: str, names: dict[str, Any], assigned: set[str]) -> bool:
    """A star import binds beta, q, M and V to things that the user never meant."""
    value = names[name]
    if name in assigned:
        return True
    if _is_own_symbol(name, value) or isinstance(value, ModuleType):
        return False
    # A function imported from a neighbour can be V or M, but no other setting.
    return name in ("V", "M") or isinstance(value, sympy.Basic) or not callable(value)


def _unread(settings: dict[str, Any], unused: list[str], names: dict[str, Any]) -> Iterator[str]:
    meanings = {
        word.casefold(): setting
        for setting, others in _SETTINGS.items()
        for word in (setting, *others)
        if setting not in settings
    }
    for name in itertools.filterfalse(is_temperature, unused):
        close = difflib.get_close_matches(name.casefold(), meanings, n=1, cutoff=0.75)
        if close and not _is_own_symbol(name, names[name]) and name not in _SETTINGS:
            yield f"{name} is not read: did you mean {meanings[close[0]]}?"


def _missing_potential(names: dict[str, Any], assigned: set[str]) -> str:
    candidates = [
        name
        for name, value in names.items()
        if name in assigned - set(_SETTINGS)
        and (isinstance(value, sympy.Expr) and not value.is_Atom)
    ]
    if not candidates:
        return "there is no V; define the potential at the top level, as in V = x**2"
    return (
        f"there is no V, but the file defines the expression {', '.join(candidates[-3:])}; "
        f"name the potential V, as in V = {candidates[-1]}"
    )


def as_model(model: object) -> Model:
    if isinstance(model, str | os.PathLike):
        return load(Path(model))
    if not isinstance(model, Model):
        raise InputError(f"expected a Model or a file's path, not {model!r}; try Model(V=...)")
    return model
