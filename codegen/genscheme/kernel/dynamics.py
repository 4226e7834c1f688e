"""A kernel with all its run-time values: the one way in to compiled code."""

import hashlib
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from genscheme.core.arrays import Arrays, Floats
from genscheme.core.errors import InputError
from genscheme.core.rules import Rule
from genscheme.models.info.model import ModelInfo, PreciseValues

from .frame import Frame
from .module import Kernel
from .streams import counter_at, seed_streams


@dataclass(frozen=True)
class Dynamics:
    kernel: Kernel
    model: ModelInfo
    rule: Rule
    dt: float
    precise: PreciseValues | None = field(default=None, compare=False, repr=False, kw_only=True)
    frame: Frame | None = field(default=None, kw_only=True)  # steps use it, and fields do not
    mirrored: bool = field(default=False, kw_only=True)  # if not, V is infinite beyond a wall

    @property
    def scheme(self) -> str:
        return self.kernel.design.scheme

    @property
    def moves(self) -> int:
        """How many decisions a step takes."""
        return 1

    @property
    def takes_frame(self) -> bool:
        return "framed" in self.kernel.design.witness

    @property
    def averaged(self) -> tuple[str, ...]:
        """The rows of the moments. One that is not reported has no name."""
        model = self.model
        coordinates = model.coordinates if model.telling_coordinates else [""] * model.dimension
        return ("V", *coordinates, *model.observables)

    @property
    def bytes_per_chain(self) -> int:
        return 8 * (5 * self.model.dimension + 10)

    @property
    def telling_points(self) -> Floats:
        """Points at which the fields are finite, and a scheme's terms have an effect."""
        return np.array([path["start"] for path in self.kernel.design.witness["paths"]])

    def settings(self) -> dict[str, Any]:
        """All that decides a chain's path, apart from its start and its seed."""
        return {
            "model": self.model.fingerprint,
            "period": list(self.model.period),
            "beta": self.model.beta,
            "parameters": dict(self.model.parameters),
            "scheme": self.scheme,
            "definition": self.kernel.design.record.get("definition"),
            "rule": self.rule.name,
            "dt": self.dt,
            **self.model.optional_settings,
            **({"M": hashlib.sha256(self.frame.rows.tobytes()).hexdigest()} if self.frame else {}),
        }

    @property
    def untilted(self) -> "Dynamics":
        """Its V is periodic."""
        return replace(self, model=self.model.with_tilt(0)) if self.model.driven else self

    @property
    def checks_reverse(self) -> bool:
        """Whether an implicit step must be solved backwards too.

        It need not be where every equation contracts by 1/2: the solution is then unique, and the
        solver finds it from both ends.
        """
        bound, h = self.model.hessian_bound, math.sqrt(2 * self.dt)
        return self.rule.family != "none" and any(
            terms is None
            or bound is None
            or sum(c * h**i * self.model.beta**j * bound**k for c, i, j, k in terms) > 0.5
            for terms in self.kernel.design.contraction
        )

    def new_chains(self, q: Floats, seed: int = 0, first: int = 0, purpose: int = 0) -> Arrays:
        """The state of chains first, first + 1, … at the positions `q`, of shape (d, chains)."""
        d, count = q.shape
        return {
            "q": np.array(q, dtype=float, order="C"),
            "cells": np.zeros((d, count)),
            "stream": seed_streams(seed, first, count, purpose),
            "counts": np.zeros((4, count), np.uint64),
            "examples": np.full((3 * d, count), np.nan),
        }

    def advance(
        self, state: Arrays, step: int, steps: int, threads: int = 1, **members: Any
    ) -> None:
        """Take `steps` steps in place, after `step` earlier ones. `members` are those of Job."""
        if self.rule.family == "none" and self.model.folding in ("cornered", "broken"):
            raise InputError(
                "M couples a wall's normal to another axis, so only an acceptance rule gives the "
                "right reflection there; use metropolis or barker in place of none"
            )
        self._call(
            "advance",
            state["q"].shape[1],
            threads,
            step=step,
            steps=steps,
            counter=counter_at(step, self.model.dimension),
            **{name: state[name] for name in ("q", "cells", "stream", "counts", "examples")},
            **members,
        )

    def unwrapped(self, state: Arrays) -> Floats:
        positions: Floats = state["q"] + self.model.domain.shifts(state["cells"].T).T
        return positions

    def propose(self, q: Floats, G: Floats, threads: int = 1) -> tuple[Floats, Floats]:
        """One step of the time loop itself, for q and G of shape (n, d)."""
        result = np.empty((q.shape[1] + 1, len(q)))
        # Step 2 is not one at which positions return to the periodic cell.
        self._call(
            "advance",
            len(q),
            threads,
            step=2,
            steps=1,
            q=np.array(q.T, order="C"),
            noise=np.ascontiguousarray(G.T),
            counts=np.zeros((4, len(q)), np.uint64),
            result=result,
        )
        return np.ascontiguousarray(result[:-1].T), result[-1]

    def trials(self, q: Floats, G: Floats, threads: int = 1) -> tuple[Floats, Floats]:
        """The proposals of moves that all start from q, and the α that decides each coordinate."""
        proposals, alpha = self.propose(q, G, threads)
        return proposals, alpha[:, None]

    def metropolis_chances(self, q: Floats, random: np.random.Generator) -> Floats:
        """That Metropolis accepts one new proposal from each q, whatever the rule in use."""
        alpha = self.propose(q, random.standard_normal(q.shape))[1]
        return np.asarray(np.nan_to_num(np.exp(-np.maximum(alpha, 0))))

    def decisions(self, alpha: Floats, u: Floats) -> tuple[NDArray[np.bool_], Floats]:
        """Whether each α is accepted with its u, and its shortfall a − A(α)."""
        result = np.empty((2, len(alpha)))
        alpha, u = np.ascontiguousarray(alpha, float), np.ascontiguousarray(u, float)
        self._call("decisions", len(alpha), 1, noise=alpha, uniforms=u, result=result)
        return result[0] > 0, result[1]

    def stored_fields(self, q: Floats, threads: int = 1) -> Arrays:
        """The fields at q, of shape (n, d), as the kernel stores them: (rows, n) each."""
        fields = self.kernel.design.fields
        ends = np.cumsum([field["size"] for field in fields])
        result = np.zeros((ends[-1], len(q)))
        self._call("fields", len(q), threads, q=np.ascontiguousarray(q.T), result=result)
        parts = zip(fields, np.split(result, ends[:-1]), strict=True)
        stored = {field["name"]: rows for field, rows in parts}
        if self.model.bounds and not self.mirrored:
            stored["V"][:, self.model.domain.outside(q)] = np.inf
        return stored

    def fields(self, q: Floats, *names: str, threads: int = 1) -> Arrays:
        """Dense fields at q, of shape (n, …) each. "F" is the drift; "M" is absent if it is Id."""
        stored = self.stored_fields(q, threads)
        return {name: self.dense(name, stored[name]) for name in names or stored}

    def layout(self, name: str) -> dict[str, Any]:
        return next(field for field in self.kernel.design.fields if field["name"] == name)

    def dense(self, name: str, rows: Floats) -> Floats:
        layout = self.layout(name)
        n, lower, width = layout["n"], layout["lower"], layout["lower"] + layout["upper"] + 1
        if layout["rank"] != 2 or width >= n:
            return np.ascontiguousarray(rows.T).reshape(rows.shape[1], *[n] * layout["rank"])
        i, place = np.divmod(np.arange(n * width), width)
        j = i + place - lower
        inside = (j >= 0) & (j < n)
        matrices = np.zeros((rows.shape[1], n, n))
        matrices[:, i[inside], j[inside]] = rows[inside].T
        return matrices

    def _region(self) -> dict[str, Floats]:
        """Members of Job."""
        domain = self.model.domain
        cell = np.array([domain.lattice, domain.reciprocal]) if domain.lattice else domain.periods
        return {"period": cell} | ({"bounds": domain.limits} if self.model.folding else {})

    def _call(self, entry: str, chains: int, threads: int, **members: Any) -> None:
        if chains:
            members.setdefault("check_reverse", self.checks_reverse)
            if self.frame and entry == "advance":
                members |= self.frame.members
            self.kernel.call(
                entry,
                chains,
                threads,
                rule=self.rule.number,
                gamma=self.rule.gamma,
                dt=self.dt,
                beta=self.model.beta,
                parameters=np.array([value for _, value in self.model.kernel_parameters], float),
                **self._region(),
                **members,
            )
