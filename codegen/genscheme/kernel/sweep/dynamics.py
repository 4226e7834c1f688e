"""A sweep's kernel with all its run-time values. A step moves each particle once."""

import math
import weakref
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from genscheme.core.arrays import Arrays, Floats
from genscheme.core.errors import RunError
from genscheme.core.rules import Rule
from genscheme.kernel.dynamics import Dynamics
from genscheme.kernel.module import Kernel
from genscheme.kernel.streams import counter_at, seed_streams
from genscheme.models.info.sweep import BONDED, SweepTables

from .leash import choose_leash

_WORDS = 24  # that a pass takes from its chain's stream
_FEWEST_TO_KEEP = 100  # particles, whose lists are worth keeping between calls
_TAIL_NODES = 96

# The lists that the kernel has made for the chains of a state, by the identity of its positions.
_kept: dict[int, tuple[Kernel, SweepTables, NDArray[np.uint64]]] = {}


@dataclass(frozen=True)
class SweepDynamics(Dynamics):
    """Its `counts` hold the accepted moves in units of a step, and the troubles in moves."""

    leash: float | None = field(default=None, kw_only=True)  # by default the fastest

    @property
    def tables(self) -> SweepTables:
        assert self.model.sweep_tables is not None
        return self.model.sweep_tables

    @property
    def moves(self) -> int:
        return self.tables.count

    @property
    def averaged(self) -> tuple[str, ...]:
        own = self.model.observables
        fluid = ["energy_per_particle", "pressure" * self.tables.has_pressure]
        return ("V", *own, *("" if name in own else name for name in fluid))

    @property
    def bytes_per_chain(self) -> int:
        partners = float(self.tables.within(self.tables.cutoff + 2 * min(self._leash, 1e30)))
        return int(self.moves * (300 + 8 * len(self.model.observables) + 8 * partners))

    @property
    def telling_points(self) -> Floats:
        return np.array([self.model.start])

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"period": list(self.tables.mixture.box), "moves": "single"}

    def new_chains(self, q: Floats, seed: int = 0, first: int = 0, purpose: int = 0) -> Arrays:
        """Positions are never wrapped, so no cells are counted."""
        count = q.shape[1]
        return {
            "q": np.array(q, dtype=float, order="C"),
            "cells": np.zeros((1, count)),
            "stream": seed_streams(seed, first, count, purpose),
            "counts": np.zeros((4, count)),
            "examples": np.full((3 * self.tables.mixture.axes, count), np.nan),
        }

    def advance(
        self, state: Arrays, step: int, steps: int, threads: int = 1, **members: Any
    ) -> None:
        if members.get("moments") is not None:
            members |= self._fluid
        self._sweep(
            "advance",
            state["q"].shape[1],
            threads,
            self.tables,
            step=step,
            steps=steps,
            counter=counter_at(0, 0) + _WORDS * step,
            leash=self._leash,
            kept=self._lists_of(state["q"]),
            **{name: state[name] for name in ("q", "stream", "counts", "examples")},
            **members,
        )

    def unwrapped(self, state: Arrays) -> Floats:
        positions: Floats = state["q"].copy()
        return positions

    def propose(self, q: Floats, G: Floats, threads: int = 1) -> tuple[Floats, Floats]:
        """A forward pass in which every move is taken, and the sum of their α."""
        proposals, alpha = replace(self, rule=Rule("none"))._one_pass(q, G, threads)
        return proposals, alpha.sum(axis=1)

    def trials(self, q: Floats, G: Floats, threads: int = 1) -> tuple[Floats, Floats]:
        proposals, alpha = replace(self, rule=Rule("metropolis"))._one_pass(q, G, threads)
        return proposals, np.repeat(alpha, self.tables.mixture.axes, axis=1)

    def _one_pass(self, q: Floats, G: Floats, threads: int) -> tuple[Floats, Floats]:
        """A rule refuses every move of it."""
        count, d = q.shape
        result = np.full((d + self.moves, count), np.nan)
        self._sweep(
            "advance",
            count,
            threads,
            steps=1,
            check_reverse=True,
            q=np.array(q.T, order="C"),
            noise=np.ascontiguousarray(G.T),
            uniforms=np.full((self.moves, count), 2.0),
            counts=np.zeros((4, count)),
            result=result,
        )
        return np.ascontiguousarray(result[:d].T), np.ascontiguousarray(result[d:].T)

    def stored_fields(self, q: Floats, threads: int = 1) -> Arrays:
        """Besides: the `virial`, and in `energies` that of each particle among the others."""
        fields = self.fields_of(self.tables, q, threads)
        axes = self.tables.mixture.axes
        fields["M"] = np.repeat(fields["M"], axes * self.tables.sizes, axis=0)
        with np.errstate(all="ignore"):
            fields["F"] = -self.model.beta * fields["M"] * fields["gradient"]
        absent = {"M": self.model.mobility == "identity", "observables": not self.model.observables}
        return {name: rows for name, rows in fields.items() if not absent.get(name)}

    def fields_of(self, tables: SweepTables, q: Floats, threads: int = 1) -> Arrays:
        sizes = {"V": 1, "observables": len(self.model.observables), "virial": 1}
        sizes |= {"gradient": q.shape[1], "energies": tables.count, "M": len(tables.sizes)}
        result = np.full((sum(sizes.values()), len(q)), np.nan)
        still = replace(self, dt=1e-300)  # no partner is looked for beyond the cut-off
        still._sweep("fields", len(q), threads, tables, q=np.ascontiguousarray(q.T), result=result)
        return dict(zip(sizes, np.split(result, np.cumsum([*sizes.values()])[:-1]), strict=True))

    def layout(self, name: str) -> dict[str, Any]:
        rank = {"V": 0, "virial": 0, "M": 2}.get(name, 1)
        lengths = {"observables": len(self.model.observables), "energies": self.moves}
        n = lengths.get(name, self.model.dimension)
        return {
            "name": name,
            "size": n if rank else 1,
            "rank": rank,
            "n": n,
            "lower": 0,
            "upper": 0,
        }

    @cached_property
    def mobilities(self) -> Floats:
        """Of each species."""
        sizes = np.eye(len(self.tables.sizes), dtype=np.int64)[0]
        lone = self.few(sizes, self.tables.mixture.box, self.tables.cutoffs)
        return self.fields_of(lone, np.zeros((1, lone.mixture.axes)))["M"][:, 0]

    def few(self, sizes: Any, box: tuple[float, ...], cutoffs: Floats) -> SweepTables:
        """Another system with the same formulas, and no bonds or Ewald sum."""
        counts = dict(zip(self.tables.mixture.counts, sizes.tolist(), strict=True))
        mixture = replace(self.tables.mixture, box=box, counts=counts)
        bonds = self.tables.bonds[:0]
        return replace(self.tables, mixture=mixture, cutoffs=cutoffs, bonds=bonds, ewald=None)

    @cached_property
    def _leash(self) -> float:
        if self.tables.ewald:  # every move changes the field of all, so they go one by one
            return 0.0
        if self.leash is not None:
            return self.leash
        return choose_leash(self.tables, math.sqrt(2 * self.dt * self.mobilities.max()))

    @cached_property
    def _fluid(self) -> dict[str, float]:
        volume, axes = math.prod(self.tables.mixture.box), self.tables.mixture.axes
        energy, virial = self._tail() if self.tables.tail else (0.0, 0.0)
        return {
            "energy_offset": energy / self.moves,
            "pressure_offset": (self.moves / self.model.beta + virial / axes) / volume,
            "pressure_per_virial": 1 / (axes * volume),
        }

    def _tail(self) -> tuple[float, float]:
        """The energy and the virial of the pairs beyond the cut-off, if g(r) is 1 there."""
        tables, axes = self.tables, self.tables.mixture.axes
        nodes, weights = np.polynomial.legendre.leggauss(_TAIL_NODES)
        t, sums = (nodes + 1) / 2, np.zeros(2)
        for (one, other, *_), cutoff in zip(tables.links.tolist(), tables.cutoffs, strict=True):
            if other == BONDED:
                continue
            r = cutoff / t**2
            shells = (2 * math.pi * r if axes == 2 else 4 * math.pi * r**2) * r / t * weights
            sizes = np.bincount([one, other], minlength=len(tables.sizes))
            far = 2 * float(r.max())
            two = self.few(sizes, (2 * far,) * axes, np.full(len(tables.links), far))
            fields = self.fields_of(two, np.outer(r, np.arange(2 * axes) == axes))
            pairs = tables.sizes[one] * tables.sizes[other] / 2 / math.prod(tables.mixture.box)
            energies = fields["observables"][0]  # pair_energy, which leaves out `external`
            sums += pairs * np.nan_to_num([energies, fields["virial"][0]]) @ shells
        return float(sums[0]), float(sums[1])

    def _lists_of(self, q: Floats) -> NDArray[np.uint64] | None:
        """They last as long as `q`, and only save the time of making them again."""
        if self.moves < _FEWEST_TO_KEEP or q.base is not None:
            return None
        if id(q) not in _kept:
            _kept[id(q)] = self.kernel, self.tables, np.zeros(q.shape[1], np.uint64)
            weakref.finalize(q, _release, id(q)).atexit = False
        kernel, tables, lists = _kept[id(q)]
        return lists if kernel is self.kernel and tables is self.tables else None

    def _sweep(
        self, entry: str, chains: int, threads: int, tables: SweepTables | None = None, **own: Any
    ) -> None:
        tables, exhausted = tables or self.tables, np.zeros(1, np.int64)
        if tables.ewald:
            own |= tables.ewald.members | {"charges": tables.charges}
        self._call(
            entry,
            chains,
            threads,
            species=len(tables.sizes),
            sizes=tables.sizes,
            box=np.array(tables.mixture.box, float),
            order=tables.order,
            link_count=len(tables.links),
            links=tables.links,
            cutoffs=tables.cutoffs,
            bond_count=len(tables.bonds),
            bonds=tables.bonds,
            exhausted=exhausted,
            **own,
        )
        if exhausted[0]:
            raise RunError(
                "the neighbour lists have outgrown the memory, as they do when the particles "
                "collapse into a cluster; add a repulsive core, lower cutoff, or run fewer chains"
            )

    def _region(self) -> Arrays:
        return {}


def _release(key: int) -> None:
    kernel, _, lists = _kept.pop(key)
    kernel.call("release", len(lists), kept=lists)
