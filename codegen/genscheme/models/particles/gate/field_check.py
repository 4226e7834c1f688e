"""The fields of a system of particles against the user's own formulas, in two links.

First each kind of term alone, in 256 bits: its energy against the formula, and each derivative
against a central difference of the field below it. Then the sums over the whole system: for a few
particles, the force and the change of every energy under a move, against a plain loop over all
the terms that touch that particle.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import mpmath
import numpy as np

from genscheme.core.arrays import Floats
from genscheme.core.errors import VerificationError
from genscheme.expr.evaluate import evaluate, mpmath_numbers
from genscheme.expr.fields.blocks import Block
from genscheme.models.info.mixture import nearest_image
from genscheme.models.particles.derived import ParticleFields
from genscheme.models.particles.energy.pairs import PairBlock
from genscheme.models.particles.system import Species

from .probes import idle_pairings
from .textbook import Source, Textbook

_BITS, _STEP_BITS = 256, 64
_TOLERANCE = 1e-10  # tables hold float64
_MOST_PARTICLES = 6
_BELOW = {"gradient": {"V"}, "hessian": {"gradient"}, "gradient_laplacian": {"hessian", "gradient"}}

# The name of what is compared, its value, the expected one, and the size of their source.
Comparison = tuple[str, Any, Any, Any]


def check_particle_fields(
    fields: ParticleFields,
    names: frozenset[str],
    parameters: Sequence[float],
    positions: Floats,
    with_sums: bool,
) -> dict[str, Any]:
    """Returns the record. Raises VerificationError."""
    checker, worst = _Checker(fields, names, parameters, positions), 0.0
    for name, found, expected, source in (*checker.terms(), *(checker.sums() if with_sums else ())):
        error = float(abs(found - expected) / (abs(found) + abs(expected) + source + 1e-300))
        if not error <= _TOLERANCE:
            raise VerificationError(
                f"the derived {name} differs from an independent evaluation by a relative "
                f"{error:.1e}; this is a fault in gen-scheme, so please report it with the model"
            )
        worst = max(worst, error)
    record = {
        "fields": sorted(names),
        "points": 1,
        "bits": _BITS,
        "tolerance": _TOLERANCE,
        "worst_error": worst,
    }
    if not with_sums:
        return record | {
            "scope": "every kind of term; the self-check holds the sums to your formulas"
        }
    return record | {
        "scope": "every kind of term; the sums over all terms of a few particles",
        "pairs_of_species_out_of_range": [p.label for p in idle_pairings(fields, positions)],
    }


class _Checker:
    def __init__(
        self,
        fields: ParticleFields,
        names: frozenset[str],
        parameters: Sequence[float],
        positions: Floats,
    ) -> None:
        self._fields, self._system, self._positions = fields, fields.system, positions
        self._names = names.union({"V", "gradient"}, *(_BELOW.get(name, ()) for name in names))
        self._parameters, self._generator = parameters, np.random.default_rng(9)
        self._mp = mpmath.mp.clone()
        self._mp.prec = _BITS
        self._step = self._mp.ldexp(self._system.spacing, -_STEP_BITS)
        self._textbook = Textbook(self._system, parameters, self._mp)

    def terms(self) -> Iterator[Comparison]:
        fields, system, positions = self._fields, self._system, self._positions
        for pair_term in fields.pair_terms:
            block: Block = pair_term.block(self._names)
            for row, pairing in enumerate(pair_term.pairings):
                for part in (0.2, 0.45, 0.7, 0.95) if len(system.pairings) <= 10 else (0.4, 0.95):
                    direction = self._generator.standard_normal(system.axes)
                    gap = part * pairing.cutoff * direction / np.linalg.norm(direction)
                    q = np.concatenate([positions[0], positions[0] + gap + system.box])
                    yield from self._term(block, row, pairing, [pairing.one, pairing.other], q)
        for bond_term in fields.bond_terms:
            block = bond_term.block(self._names)
            kinds = system.kinds[bond_term.ends]
            for row in np.unique(kinds, axis=0, return_index=True)[1]:
                bond, ends = system.bonds[bond_term.family.members[row]], bond_term.ends[row]
                owners = list(map(system.species_of, ends))
                yield from self._term(block, row, bond, owners, positions[ends].ravel())
        for term in fields.particle_terms:
            block = term.block_of_species(self._names)
            for row, species in enumerate(term.species):
                yield from self._term(block, row, species, [species], positions[species.first])

    def _outputs(self, block: Block, row: int, q: list[Any]) -> dict[str, dict[Any, Any]]:
        mp = self._mp
        leaves = q, list(map(mp.mpf, self._parameters)), list(map(mp.mpf, block.data[row]))
        outputs: dict[str, dict[Any, Any]] = {name: {} for name in self._names}
        for name, entries in block.outputs.items():
            values = evaluate(entries.values(), mpmath_numbers(mp), *leaves)
            outputs[name] = dict(zip(entries, values, strict=True))
        return outputs

    def _term(
        self, block: Block, row: int, source: Source, owners: list[Species], point: Floats
    ) -> Iterator[Comparison]:
        mp, step, spacing = self._mp, self._step, self._system.spacing
        q, u = list(map(mp.mpf, point)), self._generator.uniform(-1, 1, len(point)).tolist()
        here = self._outputs(block, row, q)
        if not mp.isfinite(here["V"].get((), 0)):
            return  # inside a hard core; the sums compare what the probe reaches
        sides = [[x + sign * step * v for x, v in zip(q, u, strict=True)] for sign in (1, -1)]
        ahead, behind = (self._outputs(block, row, side) for side in sides)
        mobilities = [self._textbook.mobility(owner) for owner in owners for _ in self._system.box]

        def slope(name: str, at: Any) -> Any:
            return (ahead[name].get(at, 0) - behind[name].get(at, 0)) / (2 * step)

        def along(name: str, *at: int) -> Any:
            return mp.fsum(here[name].get((*at, k), 0) * v for k, v in enumerate(u))

        def size(name: str) -> Any:
            return max(map(abs, here[name].values()), default=0)

        stated = self._textbook(source, q)
        yield "energy", here["V"].get((), 0), stated["V"], size("gradient") * spacing
        yield "gradient", along("gradient"), slope("V", ()), size("gradient") + size("V") / spacing
        for k, mobility in enumerate(mobilities):
            if "hessian" in here:
                scale = size("hessian") + size("gradient") / spacing
                yield "hessian", along("hessian", k), slope("gradient", (k,)), scale
            if "M" in here and isinstance(source, Species):
                yield "mobility", here["M"].get((k, k), 0), mobility, 0
        if "gradient_laplacian" in here:
            trace = mp.fsum(m * slope("hessian", (k, k)) for k, m in enumerate(mobilities))
            scale = size("gradient_laplacian") + max(mobilities) * size("hessian") / spacing
            yield "gradient_laplacian", along("gradient_laplacian"), trace, scale
        for k, name in enumerate(self._system.observables if "observables" in here else ()):
            found = here["observables"].get((k,), 0)
            if isinstance(block, PairBlock) and k in block.energy_slots[row]:
                found = here["V"][()]
            if mp.isfinite(found):
                scale = (size("V") + size("gradient") * spacing) * ("_energy" in name)
                yield f"observable {name}", found, stated.get(name, 0), scale

    def _around(self, i: int, position: Sequence[Any]) -> dict[str, Any]:
        """The sums over every term that touches particle i, with their sizes under "|name|"."""
        system, mp, positions = self._system, self._mp, self._positions
        kind = system.species_of(i)
        terms: list[tuple[Source, list[int]]] = [(kind, [i])]
        terms += [(bond, [bond.i, bond.j]) for bond in system.bonds if i in (bond.i, bond.j)]
        gaps = nearest_image(positions - np.array(position, dtype=float), system.box)
        distances = np.linalg.norm(gaps, axis=1)
        for pairing in system.pairings:
            if kind in (pairing.one, pairing.other):
                other = pairing.other if kind == pairing.one else pairing.one
                near = [j for j in range(other.first, other.end) if j != i]
                near = [j for j in near if distances[j] < 1.001 * pairing.cutoff]
                terms += [(pairing, [i, j]) for j in near]
        totals: dict[str, Any] = {}
        for source, particles in terms:
            q = [mp.mpf(x) for k in particles for x in (position if k == i else positions[k])]
            for name, value in self._textbook(source, q).items():
                totals[name] = totals.get(name, 0) + value
                totals[f"|{name}|"] = totals.get(f"|{name}|", 0) + abs(value)
        return totals

    def _whole(self, positions: Floats) -> dict[str, Any]:
        names = {"V", "gradient", "observables"}
        with mpmath.workdps(30):
            found = self._fields.precise(names, positions.ravel().tolist(), self._parameters)
        named = {
            n: found["observables"].get((k,), 0) for k, n in enumerate(self._system.observables)
        }
        return {"V": found["V"].get((), 0), **named, "": found["gradient"]}

    def sums(self) -> Iterator[Comparison]:
        system, mp, positions = self._system, self._mp, self._positions
        ends = [bond.j for bond in system.bonds[-1:]]
        ends += [i for kind in system.species for i in (kind.first, kind.end - 1)]
        before = self._whole(positions)
        for i in list(dict.fromkeys(ends))[:_MOST_PARTICLES]:
            u = self._generator.uniform(-1, 1, system.axes)
            line = list(zip(positions[i].tolist(), u.tolist(), strict=True))
            ahead, behind = (
                self._around(i, [x + sign * self._step * v for x, v in line]) for sign in (1, -1)
            )
            force = mp.fsum(before[""].get((system.axes * i + k,), 0) * v for k, v in enumerate(u))
            expected = (ahead["V"] - behind["V"]) / (2 * self._step)
            yield f"force on particle {i}", force, expected, 10 * ahead["|V|"] / system.spacing

            moved = positions.copy()
            moved[i] += 0.03 * system.spacing * u
            after, there = self._whole(moved), self._around(i, moved[i].tolist())
            for name in ("V", *system.observables):
                change = there.get(name, 0) - ahead.get(name, 0)
                scale = there.get(f"|{name}|", 0) + 1e-3 * abs(before[name])
                if mp.isfinite(change):
                    yield f"sum {name}", mp.mpf(after[name]) - before[name], change, scale
