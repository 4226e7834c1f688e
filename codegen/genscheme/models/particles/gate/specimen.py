"""The small system on which a sweep's kernel is checked, whatever the size of the model.

It is clusters of up to three particles, each in its own copy of the model's box. Every two species
that interact, every kind of bond and every species alone have one.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import mpmath
import numpy as np

from genscheme.core.arrays import Floats
from genscheme.models.info.mixture import nearest_image
from genscheme.models.info.model import ModelInfo
from genscheme.models.info.particles import ParticleInfo, coordinate_names
from genscheme.models.info.sweep import forward_order
from genscheme.models.particles.derived import ParticleFields
from genscheme.models.particles.system import Bond, Pairing, Species

from .charges import CoulombSpecimen, dipoles
from .textbook import Source, Textbook

_BITS = 256
_ENOUGH_CLUSTERS = 8  # to fill the lanes
_THERMAL = 3  # βV by which a cluster may rise above its particles apart
_TRIES = 12


@dataclass(frozen=True)
class _Cluster:
    species: list[Species]
    places: list[Floats]
    bond: Bond | None = None  # between its two particles
    links: tuple[int, ...] = ()  # of that bond, from each end


class ParticleSpecimen:
    def __init__(self, fields: ParticleFields, tables: dict[str, Any], model: ModelInfo) -> None:
        assert isinstance(model, ParticleInfo) and model.sweep is not None
        self._fields, self._system, self._beta = fields, fields.system, model.beta
        self._mp = mpmath.mp.clone()
        self._mp.prec = _BITS
        self._textbook = Textbook(fields.system, list(model.parameters.values()), self._mp)
        self._generator = np.random.default_rng(3)
        box = np.array(fields.system.box)
        self._start = np.reshape(model.start, (-1, len(box))) % box
        self.length = fields.system.spacing
        clusters = [*self._pair_clusters(), *self._bond_clusters(tables["bonds"])]
        present = [kind for cluster in clusters for kind in cluster.species]
        for kind in fields.system.species:
            clusters += [_Cluster([kind], [self._start[kind.first]])] * (kind not in present)

        # The first particles of all clusters move first, so that they move side by side.
        members = sorted(
            (kind.first, role, k)
            for k, cluster in enumerate(clusters)
            for role, kind in enumerate(cluster.species)
        )
        counts = {s.name: sum(m[0] == s.first for m in members) for s in fields.system.species}
        order = forward_order(list(counts.values())).tolist()
        number = {member[1:]: particle for member, particle in zip(members, order, strict=True)}
        large = box * [3 * len(clusters), *[3] * (len(box) - 1)]
        start, bonds = np.empty((len(members), len(box))), []
        self._terms: list[tuple[Source, list[int]]] = []
        for k, cluster in enumerate(clusters):
            own = [number[role, k] for role in range(len(cluster.species))]
            start[own] = np.array(cluster.places) + 3 * k * box * (np.arange(len(box)) == 0)
            self._terms += [(s, [own[r] for r in roles]) for s, roles in self._terms_of(cluster)]
            bonds += [[link, own[end], own[1 - end]] for end, link in enumerate(cluster.links)]
        start += large * self._generator.integers(-1, 2, start.shape)
        self._large, self._coulomb, tables = large.tolist(), None, {"bonds": bonds}
        self.dipoles = None
        if (coulomb := fields.system.coulomb) and fields.ewald:
            charges = np.repeat(coulomb.charges, list(counts.values()))
            strength = self._textbook.constant(coulomb.strength)
            self._coulomb = CoulombSpecimen(self._mp, self._large, charges, strength)
            tables["ewald"] = self._coulomb.tables.to_json()
            self.dipoles = dipoles(fields.system.box, fields.ewald, float(strength))
        self.info = replace(
            model,
            name="",
            coordinates=coordinate_names(len(start), len(box)),
            period=tuple(self._large) * len(start),
            start=tuple(start.ravel().tolist()),
            particles=replace(fields.mixture, box=tuple(self._large), counts=counts).to_json(),
            sweep=model.sweep | tables,
        )

    def _terms_of(self, cluster: _Cluster) -> Iterator[tuple[Source, list[int]]]:
        for role, kind in enumerate(cluster.species):
            yield kind, [role]
        for (i, one), (j, other) in itertools.combinations(enumerate(cluster.species), 2):
            for pairing in self._system.pairings:
                if (pairing.one, pairing.other) in ((one, other), (other, one)):
                    yield pairing, [i, j]
        if cluster.bond:
            yield cluster.bond, [0, 1]

    def _thermal(self, source: Source, q: Iterable[float]) -> float:
        energy = self._textbook(source, list(map(self._mp.mpf, q))).get("V", 0)
        return self._beta * float(energy) if self._mp.im(energy) == 0 else np.nan

    def _closest(self, pairing: Pairing) -> float:
        """The distance down to which the pair's energy stays thermal."""
        rest = [0.0] * (2 * self._system.axes - 1)
        distances = pairing.cutoff * np.linspace(0.98, 0.2, 40)
        energies = np.array([self._thermal(pairing, [r, *rest]) for r in distances])
        thermal = np.append(np.isclose(energies, energies[0], rtol=0, atol=_THERMAL), False)
        return float(distances[max(0, int(np.argmin(thermal)) - 2)])

    def _pair_clusters(self) -> Iterator[_Cluster]:
        pairings = [pairing for term in self._fields.pair_terms for pairing in term.pairings]
        for pairing in pairings:
            near = self._closest(pairing)
            # Where the switch of a smoothed cut-off is at work too.
            far = 0.6 * max(near, pairing.smooth_from) + 0.4 * pairing.cutoff
            self.length = min(self.length, near)
            for _ in range(-(-_ENOUGH_CLUSTERS // len(pairings))):
                tries = (self._around(pairing, [near, far][: 2 - k // _TRIES]) for k in range(24))
                yield from itertools.islice(filter(self._is_thermal, tries), 1)

    def _around(self, pairing: Pairing, distances: list[float]) -> _Cluster:
        centre = self._start[self._generator.integers(pairing.one.first, pairing.one.end)]
        directions = self._generator.standard_normal((len(distances), len(centre)))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        places = [centre, *(centre + np.array(distances)[:, None] * directions)]
        return _Cluster([pairing.one, *[pairing.other] * len(distances)], places)

    def _is_thermal(self, cluster: _Cluster) -> bool:
        """Whether its partners are neither in each other's way nor in a wall."""
        for source, roles in self._terms_of(cluster):
            energy = self._thermal(source, np.concatenate([cluster.places[k] for k in roles]))
            if not np.isfinite(energy) or (roles == [1, 2] and energy > _THERMAL):
                return False
        return True

    def _bond_clusters(self, ends: list[list[int]]) -> Iterator[_Cluster]:
        system, seen = self._system, set()
        bonds = (system.bonds[k] for term in self._fields.bond_terms for k in term.family.members)
        for bond, one, other in zip(bonds, ends[::2], ends[1::2], strict=True):
            if (links := (one[0], other[0])) not in seen:
                seen.add(links)
                gap = nearest_image(self._start[bond.j] - self._start[bond.i], system.box)
                self.length = min(self.length, float(np.linalg.norm(gap)))
                places = [self._start[bond.i], self._start[bond.i] + gap]
                yield _Cluster(list(map(system.species_of, (bond.i, bond.j))), places, bond, links)

    def _values(self, source: Source, places: list[Sequence[Any]], stretch: Any = 1) -> Any:
        mp, first = self._mp, list(map(self._mp.mpf, places[0]))
        if len(places) == 1:
            return self._textbook(source, first)
        gaps = [x - mp.mpf(y) for x, y in zip(first, places[1], strict=True)]
        gaps = [g - side * mp.nint(g / side) for g, side in zip(gaps, self._large, strict=True)]
        return self._textbook.at_distance(source, stretch * mp.norm(gaps))

    def mobility(self, particle: int) -> Any:
        return self._textbook.mobility(self._system.species[self.info.mixture().kinds[particle]])

    def energy(self, positions: Floats, particle: int, place: Sequence[Any]) -> Any:
        charged = self._coulomb.energy(positions, particle, place) if self._coulomb else 0
        return charged + self._mp.fsum(
            self._values(source, [place if k == particle else positions[k] for k in own]).get(
                "V", 0
            )
            for source, own in self._terms
            if particle in own
        )

    def totals(self, positions: Floats) -> list[float]:
        sums = dict.fromkeys(["V", *self._system.observables, ""], self._mp.zero)
        step = self._mp.ldexp(1, -60)
        for source, own in self._terms:
            places = [positions[k] for k in own]
            for name, value in self._values(source, places).items():
                if name in sums:
                    sums[name] += value
            longer, shorter = (self._values(source, places, 1 + s * step) for s in (1, -1))
            sums[""] -= (longer.get("V", 0) - shorter.get("V", 0)) / (2 * step)
        if self._coulomb:
            energy = self._coulomb.total(positions)
            sums |= {name: sums[name] + energy for name in ("V", "ewald_energy", "")}
        return [float(value) if self._mp.im(value) == 0 else np.nan for value in sums.values()]
