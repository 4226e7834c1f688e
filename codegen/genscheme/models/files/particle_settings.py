"""Find the settings of a system of particles among the names of a model file."""

import ast
import difflib
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import sympy

from genscheme.core.errors import InputError
from genscheme.models.particles.model import Particles

from .newer_settings import without_helpers

# Each setting, with other words that people use for it.
PARTICLE_SETTINGS = {
    "species": ("particles", "types", "atoms"),
    "box": ("period", "cell", "box_size", "box_length"),
    "pair": ("pair_potential", "potential", "interaction", "u"),
    "cutoff": ("rc", "r_c", "rcut", "r_cut", "r_cutoff"),
    "truncation": ("truncate", "cutoff_mode", "smoothing", "shift"),
    "smooth_from": ("switch", "switch_distance", "r_on", "r_switch"),
    "bonds": ("springs",),
    "external": ("field", "external_field", "external_potential"),
    "ewald": (),
    "ewald_accuracy": (),
    "beta": ("β", "temperature", "kt", "kbt"),
    "parameters": ("params",),
    "start": ("initial", "init", "positions", "q0", "x0"),
    "observables": ("obs",),
}
_PER_SPECIES = "give each species its own, as in {'Na': {'count': 50, 'mobility': 1.3}}"
# What other models declare, and what takes its place here.
_NOT_READ = {
    "V": "call the pair potential pair, and a field on single particles external",
    "M": _PER_SPECIES,
    "mobility": _PER_SPECIES,
    "period": "the sides of box are the periods",
}


def declares_particles(names: Mapping[str, Any], assigned: set[str]) -> bool:
    """A file with V and q may use `species` and `box` for its own ends."""
    if "V" in assigned:
        return "q" not in assigned and {"species", "box"} <= assigned
    return "species" in names or ("V" not in names and {"box", "pair"} <= assigned)


def particles_of(
    names: Mapping[str, Any], tree: ast.Module, assigned: set[str], unused: set[str], name: str
) -> Particles:
    settings = {
        key: names[key]
        for key in PARTICLE_SETTINGS
        if key in names and (key in assigned or not _is_stray(key, names[key]))
    }
    for key in sorted(unused & set(names) - set(PARTICLE_SETTINGS)):
        if _is_stray(key, names[key]):
            continue
        if key in _NOT_READ and (key != "period" or "box" in settings):
            raise InputError(f"{key} is not read in a model of particles; {_NOT_READ[key]}")
        meanings = {
            word: setting
            for setting, others in PARTICLE_SETTINGS.items()
            for word in (setting, *others)
            if setting not in settings
        }
        # A setting that is silently left at its default would give wrong numbers.
        if close := difflib.get_close_matches(key.casefold(), meanings, n=1, cutoff=0.78):
            raise InputError(
                f"{key} is never used: did you mean the setting {meanings[close[0]]}? Rename it, "
                "or remove it"
            )
    for key, example in (("species", "{'Ar': 100}"), ("box", "[10, 10, 10]")):
        if key not in settings:
            raise InputError(f"a model of particles needs {key}, as in {key} = {example}")
    return without_helpers(Particles, settings | {"name": name}, tree, assigned)


def _is_stray(name: str, value: Any) -> bool:
    """A star import binds names such as beta and field, and `symbols` binds a name to itself."""
    if isinstance(value, sympy.Basic):
        return isinstance(value, sympy.Symbol) and value.name == name
    module = getattr(value, "__module__", None) or ""
    imported = callable(value) and module.startswith(("sympy", "numpy", "scipy", "mpmath"))
    return imported or isinstance(value, ModuleType)
