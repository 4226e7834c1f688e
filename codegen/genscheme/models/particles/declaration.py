"""Read the settings of a system of particles, or say what is wrong with them."""

import difflib
import math
import numbers
import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from genscheme.core.errors import InputError
from genscheme.expr.symbolic.tabulated import tabulated_in
from genscheme.expr.symbolic.transcribe import name_of
from genscheme.models.common.inputs import Reader, brief, is_function, items_of, number
from genscheme.models.field.declaration import named_values

from .ewald.declaration import declare_coulomb
from .start_file import read_start
from .system import (
    AXES,
    MOST_PARTICLES,
    MOST_SPECIES,
    Bond,
    Pairing,
    Species,
    System,
    Values,
    pair_values,
    substituted,
)

TRUNCATIONS = ("plain", "shifted", "smoothed", "tail")
_MOBILITY_WORDS = ("mobility", "diffusion", "diffusivity", "diffusion_coefficient", "friction")
_SMOOTH_FROM = 0.8  # of the cut-off


def declare(
    species: Any,
    box: Any,
    pair: Any,
    cutoff: Any,
    truncation: Any,
    smooth_from: Any,
    bonds: Any,
    external: Any,
    parameters: Any,
    start: Any,
    observables: Any,
    ewald: Any,
    ewald_accuracy: Any,
) -> System:
    defaults = {
        name_of(symbol): number(value, f"the parameter {name_of(symbol)}")
        for symbol, value in named_values(parameters).items()
    }
    sides, kinds = _box(box), _species(species, defaults)
    reader = _Settings(sides, kinds, defaults)
    if not isinstance(truncation, str) or truncation not in TRUNCATIONS:
        raise InputError(
            f"truncation must be 'plain', 'shifted', 'smoothed' or 'tail', not {brief(truncation)}"
            + _suggestion(str(truncation), TRUNCATIONS)
        )
    if smooth_from is not None and truncation != "smoothed":
        raise InputError("smooth_from is set, so set truncation = 'smoothed' too, or remove it")
    pair_sums, particle_sums = reader.observables(observables)
    factor = partial(
        _expression, role="ewald", allowed=defaults, advice="Give it one in parameters"
    )
    system = System(
        box=sides,
        species=kinds,
        pairings=tuple(reader.pairings(pair, cutoff, smooth_from)),
        truncation=truncation,
        bonds=tuple(reader.bonds(bonds)),
        external=reader.external(external),
        pair_sums=pair_sums,
        particle_sums=particle_sums,
        parameters=defaults,
        start=_start(start, kinds, sides),
        coulomb=declare_coulomb(ewald, ewald_accuracy, sides, kinds, factor),
    )
    taken = {"", "V", "rejection", *replace(system, pair_sums={}, particle_sums={}).observables}
    if clashes := sorted(taken & {*pair_sums, *particle_sums}):
        raise InputError(f"results already use the name {clashes[0]!r}; rename that observable")
    return system


def _suggestion(word: str, known: Collection[str], cutoff: float = 0.6) -> str:
    close = difflib.get_close_matches(word, list(known), n=1, cutoff=cutoff)
    return f"; did you mean {close[0]}?" if close else ""


def _box(box: Any) -> tuple[float, ...]:
    listed = items_of(box)
    if listed is None or len(listed) not in (2, 3):
        raise InputError(
            f"box must list the 2 or 3 sides of a rectangular box, as in box = [10, 10, 10], "
            f"not {brief(box)}"
        )
    sides = tuple(number(side, "a side of box") for side in listed)
    if min(sides) <= 0:
        raise InputError(f"the sides of box must be positive, not {min(sides):g}")
    return sides


def _expression(value: Any, role: str, allowed: Collection[str], advice: str) -> Any:
    """A formula in the `allowed` names, with one plain symbol for each name."""
    if is_function(value):
        raise InputError(f"{role} is a function; call it with symbols, and give what it returns")
    expr = Reader((), {}, None).scalar(value, role)
    expr = expr.xreplace({s: sympy.Symbol(name_of(s)) for s in expr.free_symbols if s.is_Symbol})
    if unknown := sorted(set(map(name_of, expr.free_symbols)) - set(allowed)):
        raise InputError(
            f"{role} uses {unknown[0]}, which has no value. {advice}"
            + _suggestion(unknown[0], allowed)
        )
    return expr


def _whole(value: Any) -> int | None:
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    return int(value) if whole and not isinstance(value, bool) else None


def _species(species: Any, parameters: Collection[str]) -> tuple[Species, ...]:
    if not isinstance(species, Mapping) or not species:
        raise InputError(
            "species must be a dict from each name to its count, or to its properties, as in "
            "{'Ar': 100} or {'Na': {'count': 50, 'charge': 1, 'mobility': 1.3}}"
        )
    if len(species) > MOST_SPECIES:
        raise InputError(f"there are {len(species)} species; the limit is {MOST_SPECIES}")
    kinds: list[Species] = []
    for name, entry in species.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"the name of a species must be text, not {brief(name)}")
        given = entry if isinstance(entry, Mapping) else {"count": entry}
        given = {str(key): value for key, value in given.items()}
        count = _whole(given.get("count"))
        if count is None or count < 1:
            found = brief(given["count"]) if "count" in given else f"only {', '.join(given)}"
            raise InputError(
                f"the species {name} needs a count, a whole number above 0, but has {found}"
            )
        del given["count"]
        properties = {}
        for key in () if "mobility" in given else given:  # it would silently stay 1
            if key == "D" or _suggestion(key.casefold(), _MOBILITY_WORDS, 0.8):
                raise InputError(
                    f"{name} has the property {key} and no mobility; did you mean mobility? Set "
                    "that too, to the diffusion coefficient of a lone particle"
                )
        for key, value in ({"mobility": 1} | given).items():
            role = f"the {key} of {name}"
            expr = _expression(value, role, parameters, "Give it one in parameters")
            properties[key] = expr if expr.free_symbols else number(expr, role)
        first = kinds[-1].end if kinds else 0
        kinds.append(Species(name, first, first + count, properties))
    if kinds[-1].end > MOST_PARTICLES:
        raise InputError(
            f"there are {kinds[-1].end:,} particles and the limit is {MOST_PARTICLES:,}; use "
            "fewer, in a smaller box of the same density"
        )
    return tuple(kinds)


def _start(
    start: Any, kinds: tuple[Species, ...], box: tuple[float, ...]
) -> NDArray[np.float64] | None:
    if start is None:
        return None
    count, axes = kinds[-1].end, len(box)
    if isinstance(start, str | os.PathLike):
        start = read_start(start, {kind.name: kind.end - kind.first for kind in kinds}, box)
    try:
        if np.iscomplexobj(start):
            raise TypeError
        positions = np.array(start, dtype=float)
    except (TypeError, ValueError):
        positions = np.array(np.nan)
    if positions.shape not in ((count, axes), (count * axes,)) or not np.isfinite(positions).all():
        raise InputError(
            f"start must hold {count} rows of {axes} finite numbers, one row for each particle in "
            "the order of species, or name a file; or leave it out, and one is made"
        )
    return positions.reshape(count, axes)


class _Settings:
    """Reads the formulas, once the box, the species and the parameters are known."""

    def __init__(
        self, box: tuple[float, ...], species: tuple[Species, ...], parameters: Collection[str]
    ) -> None:
        self._box, self._species, self._parameters = box, species, set(parameters)
        self._names = [kind.name for kind in species]
        self._axes = [axis.name for axis in AXES[: len(box)]]

    def _formula(self, value: Any, role: str, variables: list[str], values: Values) -> Any:
        advice = (
            f"Here a formula may use {', '.join([*variables, *values])} and what parameters lists"
        )
        expr = _expression(value, role, {*variables, *values, *self._parameters}, advice)
        for name in sorted(map(name_of, expr.free_symbols)):
            if (name in variables) + (name in values) + (name in self._parameters) > 1:
                raise InputError(
                    f"{name} has two meanings in {role}, among {', '.join(variables)}, the "
                    "properties of the species and parameters; rename one"
                )
        return expr

    def _known_species(self, name: Any, role: str) -> str:
        if name not in self._names:
            raise InputError(
                f"{role} names the species {brief(name)}, but the species are "
                + ", ".join(self._names)
            )
        return str(name)

    def _of_pair(self, setting: Any, role: str, one: Species, other: Species) -> list[Any]:
        """The setting for these two, and whether it was written for the opposite order."""
        if not isinstance(setting, Mapping):
            return [setting, False]
        for key in setting:
            if not isinstance(key, tuple) or len(key) != 2:
                raise InputError(
                    f"the keys of {role} must be two species, such as "
                    f"{(self._names[0], self._names[-1])}, not {brief(key)}"
                )
            for name in key:
                self._known_species(name, role)
        keys = [key for key in setting if sorted(key) == sorted((one.name, other.name))]
        if len(keys) != 1:
            cure = "list it once, in either order" if keys else "add it"
            cure += ", as 0 if they do not interact" * (role == "pair" and not keys)
            raise InputError(f"{role} has {len(keys)} entries for {(one.name, other.name)}; {cure}")
        return [setting[keys[0]], keys[0][0] != one.name]

    def _pair_formula(
        self, setting: Any, role: str, variables: list[str], one: Species, other: Species
    ) -> Any:
        value, reverse = self._of_pair(setting, role, one, other)
        role = f"{role} for {one.name} and {other.name}" if len(self._species) > 1 else role
        values = pair_values(other, one) if reverse else pair_values(one, other)
        expr = self._formula(value, role, variables, values)
        if reverse:
            swapped = {name: sympy.Symbol(f"{name[:-1]}{3 - int(name[-1])}") for name in values}
            return substituted(expr, swapped)
        if not isinstance(setting, Mapping):
            self._formula(value, role, variables, pair_values(other, one))
            _require_symmetry(expr, role, one, other)
        return expr

    def _length(self, setting: Any, role: str, one: Species, other: Species) -> float:
        length = substituted(
            self._pair_formula(setting, role, [], one, other), pair_values(one, other)
        )
        if length.free_symbols:
            raise InputError(
                f"{role} is fixed when the model is compiled, so it cannot depend on the "
                f"parameter {min(map(str, length.free_symbols))}; give a number"
            )
        return number(length, role)

    def pairings(self, pair: Any, cutoff: Any, smooth_from: Any) -> Iterator[Pairing]:
        half = min(self._box) / 2
        for one, other in combinations_with_replacement(self._species, 2):
            if one is other and one.count == 1:
                continue
            potential = self._pair_formula(0 if pair is None else pair, "pair", ["r"], one, other)
            end = _end_of_tables(substituted(potential, pair_values(one, other)))
            reach = min(half, end) if cutoff is None else self._length(cutoff, "cutoff", one, other)
            if reach > end * (1 + 1e-12):
                raise InputError(
                    f"cutoff is {reach:.10g}, but the table in pair ends at r = {end:.10g}; lower "
                    "cutoff, or leave it out"
                )
            if reach <= 0:
                raise InputError(f"cutoff must be positive, not {reach:g}")
            if reach > half * (1 + 1e-14):
                raise InputError(
                    f"cutoff is {reach:.10g}, which is over half the box, {half:.10g}, so a "
                    "particle would feel two images of another; lower cutoff, or use a larger box "
                    "with more particles"
                )
            inner = _SMOOTH_FROM * reach
            if smooth_from is not None:
                inner = self._length(smooth_from, "smooth_from", one, other)
            if not 0 <= inner < reach:
                raise InputError(f"smooth_from is {inner:g}; it must be from 0 to below {reach:g}")
            yield Pairing(one, other, potential, reach, inner)

    def bonds(self, bonds: Any) -> Iterator[Bond]:
        listed = items_of(() if bonds is None else bonds)
        owners = [kind for kind in self._species for _ in range(kind.count)]
        formulas: dict[Any, Any] = {}
        for bond in [bonds] if listed is None else listed:
            parts = items_of(bond) or []
            i, j = map(_whole, parts[:2]) if len(parts) == 3 else (None, None)
            if i is None or j is None:
                raise InputError(
                    "bonds must be a list of (i, j, potential), with the numbers of two particles "
                    f"and a formula in r, as in [(0, 1, (r - 1)**2)], but it holds {brief(bond)}"
                )
            if i == j or not (0 <= i < len(owners) and 0 <= j < len(owners)):
                raise InputError(
                    f"the bond ({i}, {j}) must join two different particles; they are numbered "
                    f"from 0 to {len(owners) - 1}, in the order of species"
                )
            key = str(parts[2]), owners[i].name, owners[j].name
            if key not in formulas:
                values = pair_values(owners[i], owners[j])
                formulas[key] = self._formula(parts[2], f"the bond ({i}, {j})", ["r"], values)
            yield Bond(i, j, formulas[key])

    def external(self, external: Any) -> tuple[Any, ...]:
        if not isinstance(external, Mapping):
            external = dict.fromkeys(self._names, 0 if external is None else external)
        fields = {self._known_species(name, "external"): value for name, value in external.items()}
        return tuple(
            self._formula(
                fields.get(kind.name, 0), f"external for {kind.name}", self._axes, kind.properties
            )
            for kind in self._species
        )

    def observables(self, observables: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """Those that are summed over pairs, and those that are summed over particles."""
        if not isinstance(observables, Mapping | None):
            raise InputError(
                "observables must be a dict from name to formula, such as {'virial': r*force}"
            )
        of_pairs, of_particles = {}, {}
        for key, value in (observables or {}).items():
            name, role = str(key), f"the observable {key}"
            mentioned = Reader((), {}, None).scalar(value, role).free_symbols
            if "r" in map(name_of, mentioned):
                for one, other in combinations_with_replacement(self._species, 2):
                    of_pairs[name] = self._pair_formula(value, role, ["r"], one, other)
            else:
                for kind in self._species:
                    of_particles[name] = self._formula(value, role, self._axes, kind.properties)
        return of_pairs, of_particles


def _end_of_tables(potential: Any) -> float:
    """The largest r that its open tables cover, where their arguments are linear in r."""
    ends, r = [math.inf], sympy.Symbol("r")
    for found in [] if potential.has(sympy.Piecewise) else tabulated_in([potential]):
        for argument, axis in zip(found.args[1:], found.args[0].lookup.spline.axes, strict=True):
            slope, offset = argument.diff(r), argument.subs(r, 0)
            if slope.is_number and slope != 0 and offset.is_number:
                ends.append(max((end - float(offset)) / float(slope) for end in axis.ends))
    return min(ends)


def _require_symmetry(expr: Any, role: str, one: Species, other: Species) -> None:
    """One formula for all species must not depend on which of the two is called 1."""
    forward, backward = (substituted(expr, pair_values(*o)) for o in ((one, other), (other, one)))
    if forward == backward:
        return
    symbols = sorted(forward.free_symbols | backward.free_symbols, key=str)
    for scale in (0.03, 0.4, 1.1, 7.0):
        at = {symbol: sympy.Float(scale * (1 + 0.13 * k), 30) for k, symbol in enumerate(symbols)}
        first, second = (side.xreplace(at).evalf(30) for side in (forward, backward))
        if first.is_real and second.is_real and abs(first - second) > 1e-12 * abs(first):
            raise InputError(
                f"{role} changes when the two particles swap places; write it alike in 1 and 2, "
                "as in (size1 + size2)/2, or give a dict with a formula for each two species"
            )
