"""Finds a scheme by name, or in a user's file."""

import difflib
import os
import re

from ..errors import InputError
from .blame import blaming
from .euler import Euler
from .geodesic import Geodesic
from .hmc import Hmc, Hmc4
from .loading import load_scheme
from .midpoint import Midpoint, MidpointWeak2
from .modified import Modified, ModifiedExp, ModifiedLinear
from .rescaled import Rescaled
from .scheme import Scheme
from .shadow import Shadow

BUILT_IN: dict[str, type[Scheme]] = {
    scheme.name: scheme
    for scheme in (
        *(Euler, Modified, ModifiedLinear, ModifiedExp),
        *(Midpoint, MidpointWeak2, Hmc, Hmc4, Rescaled, Geodesic, Shadow),
    )
}
ALIASES = {"mala": "euler"}
PAPER_SCHEMES = ("euler", "modified", "midpoint", "hmc")

SchemeLike = str | os.PathLike[str] | Scheme | type[Scheme]


def find_scheme(scheme: SchemeLike) -> Scheme:
    if isinstance(scheme, Scheme):
        return scheme
    if isinstance(scheme, type) and issubclass(scheme, Scheme):
        with blaming(scheme.name):
            return scheme()
    if isinstance(scheme, os.PathLike) or re.search(r"\.py(:\w+)?$|/", str(scheme), re.IGNORECASE):
        loaded = load_scheme(scheme)
        if loaded.name.lower() in (*BUILT_IN, *ALIASES):
            raise InputError(f"{scheme}: {loaded.name} is a built-in scheme; choose another name")
        return loaded
    name = str(scheme).strip().lower()
    name = ALIASES.get(name, name)
    if name not in BUILT_IN:
        close = difflib.get_close_matches(name, [*BUILT_IN, *ALIASES], n=1)
        hint = f"did you mean {close[0]}? " if close else ""
        raise InputError(
            f"unknown scheme {str(scheme)!r}; {hint}"
            f"choose from {', '.join(BUILT_IN)}, or give the path of a .py file"
        )
    return BUILT_IN[name]()
