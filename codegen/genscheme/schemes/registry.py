"""Finds a scheme by name, or in a user's file."""

import difflib
import os
import re
from collections.abc import Iterable
from fractions import Fraction

from genscheme.core.errors import InputError
from genscheme.core.rules import Rule

from .euler import Euler
from .geodesic import Geodesic
from .hmc import Hmc, Hmc4
from .language.blame import blaming
from .language.fields import Mobility
from .language.scheme import Scheme
from .loading import load_scheme
from .midpoint import Midpoint, MidpointWeak2
from .modified import Modified, ModifiedExp, ModifiedLinear
from .rescaled import Rescaled
from .shadow import Shadow

BUILT_IN: dict[str, type[Scheme]] = {
    scheme.name: scheme
    for scheme in (
        *(Euler, Modified, ModifiedLinear, ModifiedExp),
        *(Midpoint, MidpointWeak2, Hmc, Hmc4, Rescaled, Geodesic, Shadow),
    )
}
ALIASES = {"mala": "euler"}
# Among schemes of equal order, the first gives an error for the least work. shadow is absent:
# its bias constants outweigh its order.
_BY_COST = ("hmc", "euler", "geodesic", "midpoint", "midpoint-weak2")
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


def built_by_default(mobility: Mobility) -> tuple[str, ...]:
    """The paper's schemes, and the one that `diffusion` chooses when M varies."""
    return (*PAPER_SCHEMES, "geodesic") if mobility == "varying" else PAPER_SCHEMES


def least_biased(mobility: Mobility, rules: Iterable[Rule]) -> str:
    """The built-in scheme that claims the highest order of the bias of D under these rules."""
    families = [rule.family.replace("gidas", "metropolis") for rule in rules]

    def claimed(name: str) -> Fraction:
        claims = find_scheme(name)._claims(mobility)
        return sum((claims.of(family) or Fraction(0) for family in families), Fraction(0))

    return max(_BY_COST, key=claimed)
