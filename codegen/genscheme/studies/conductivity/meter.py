"""Samples the collective coefficients of the species at one Δt, and each species' D beside them.

With Rₛ the summed displacement of species s, Λₛₜ is the slope of E[Rₛ·Rₜ]/2d. The conductivity is
(β/Ω) Σ zₛ zₜ Λₛₜ, and Green–Kubo takes the summed F in place of Rₛ.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from genscheme.core.arrays import Arrays, Floats
from genscheme.execution.chains import ChainTask
from genscheme.kernel.dynamics import Dynamics
from genscheme.kernel.sweep.dynamics import SweepDynamics
from genscheme.kernel.sweep.tracks import Tracks
from genscheme.models.info.sweep import SweepTables
from genscheme.studies.diffusion.meter import Analysis, DiffusionMeter
from genscheme.studies.transport.measurement import WORK, Finding, Measurement
from genscheme.studies.transport.windows import Targets, Window

SELF = "self-diffusion"
_LEVELS = 14


@dataclass(frozen=True)
class ChargeTargets(Targets):
    """The parts are each species' D, and then Λₛₜ for s ≤ t."""

    tables: SweepTables = field(kw_only=True)
    scale: float = field(kw_only=True)  # β/Ω
    collective: bool = field(default=True, kw_only=True)  # if not, `shares` give the mean D

    @classmethod
    def of_ions(cls, tables: SweepTables, beta: float, with_force: bool) -> "ChargeTargets":
        count, axes = len(tables.sizes), tables.mixture.axes
        couples = itertools.combinations_with_replacement(range(count, 2 * count), 2)
        parts = tuple(
            tuple(
                (i * axes + a, j * axes + a) for i, j in {(s, t): 0, (t, s): 0} for a in range(axes)
            )
            for s, t in [*((s, s) for s in range(count)), *couples]
        )
        scale = beta / math.prod(tables.mixture.box)
        return cls(2 * count * axes, parts, tables=tables, scale=scale, with_force=with_force)

    @property
    def charges(self) -> Floats:
        assert self.tables.charges is not None
        return self.tables.charges

    def coefficients(self, parts: Floats) -> Floats:
        """βΛ/Ω, of shape (species, species, …), from parts along the first axis."""
        count = len(self.charges)
        matrix, upper = np.zeros((count, count, *parts.shape[1:])), np.triu_indices(count)
        matrix[upper] = matrix[upper[::-1]] = self.scale * parts[count : len(self.parts)]
        return matrix

    def carried(self, parts: Floats) -> Floats:
        """Each species' part of the conductivity."""
        z = self.charges
        return np.asarray(np.einsum("s,t,st...->s...", z, z, self.coefficients(parts)))

    @cached_property
    def shares(self) -> Floats:
        if self.collective:
            return np.asarray(self.carried(np.eye(len(self.parts))).sum(axis=0))
        sizes = self.tables.sizes
        return np.pad(sizes / sizes.sum(), (0, len(self.parts) - len(sizes)))

    def mobility(self, dynamics: Dynamics) -> Floats:
        assert isinstance(dynamics, SweepDynamics)
        M = dynamics.mobilities
        collective = np.diag(self.tables.sizes * M)[np.triu_indices(len(M))]
        return np.asarray(np.r_[M, collective][:, None])

    def correlator(self, dynamics: Dynamics, offsets: Sequence[float], stride: int) -> Tracks:
        sizes = [*self.tables.sizes.tolist(), *[1] * len(self.charges)]
        copies = tuple(size for size in sizes for _ in self.tables.mixture.box)
        return Tracks(copies, self.pairs(0), (), self.with_force, stride, _LEVELS, collective=True)


class ConductivityMeter(DiffusionMeter):
    work = 16 * WORK  # a sum over all ions is one sample, where their own displacements are N

    def analyse(self, task: ChainTask, state: Arrays, steps: int) -> Measurement:
        whole = _ChargeAnalysis(self, task, state, steps).measurement()
        # The ions' own D is known far better, and so needs a later window.
        assert isinstance(self.request.targets, ChargeTargets)
        request = replace(self.request, targets=replace(self.request.targets, collective=False))
        own = Analysis(replace(self, request=request), task, state, steps).measurement()
        findings = [replace(r, observable=SELF) for r in own.findings if not r.witness]
        return replace(
            whole,
            findings=whole.findings + findings,
            messages=whole.messages + own.messages,
            shortfall=max(whole.shortfall, own.shortfall),
        )


class _ChargeAnalysis(Analysis):
    def _finding(self, method: str, window: Window, floors: Floats) -> Finding:
        """The transport numbers follow the parts."""
        finding, targets = super()._finding(method, window, floors), self._targets
        assert isinstance(targets, ChargeTargets)
        carried = targets.carried(self._run.read(self._run.running[method], window))
        total = carried.sum(axis=0)
        numbers = carried.mean(axis=1) / total.mean()
        gaps = (carried - numbers[:, None] * total) / total.mean()
        errors = gaps.std(axis=1, ddof=1) / math.sqrt(len(total))
        return replace(
            finding,
            parts=np.r_[finding.parts, numbers],
            part_errors=np.r_[finding.part_errors, errors],
        )
