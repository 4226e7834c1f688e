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
from genscheme.core.estimates import across_chains
from genscheme.execution.chains import ChainTask
from genscheme.kernel.dynamics import Dynamics
from genscheme.kernel.sweep.dynamics import SweepDynamics
from genscheme.kernel.sweep.tracks import Tracks
from genscheme.models.info.sweep import SweepTables
from genscheme.studies.common.pilot import round_step
from genscheme.studies.common.stages import step_cost
from genscheme.studies.diffusion.meter import Analysis, DiffusionMeter
from genscheme.studies.transport.measurement import WORK, Finding, Measurement
from genscheme.studies.transport.windows import Targets, Window

SELF = "self-diffusion"
_LEVELS = 14
_WORK, _MOST_STEPS = 4 * WORK, 50_000  # of a run by default
_GENTLE_LOSS = 0.01
_NEGLIGIBLE_TAIL = 0.5  # standard errors; the ions' own tail is the longer one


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
    def first_length(self, dt: float) -> int:
        """A sum over all ions is one sample, where their own displacements are N."""
        steps = int(_WORK / self.chains / step_cost(self.dynamics.model))
        return max(super().first_length(dt), min(steps, _MOST_STEPS))

    def default_step(self) -> float:
        """κ is that of the cores' rare collisions, and says little of the ionic atmosphere."""
        family = self.dynamics.rule.family
        gentle = self.pilot.step(math.inf, _GENTLE_LOSS, family)
        return max(super().default_step(), min(gentle, round_step(4 * super().default_step())))

    def analyse(self, task: ChainTask, state: Arrays, steps: int) -> Measurement:
        assert isinstance(self.request.targets, ChargeTargets)
        request = replace(self.request, targets=replace(self.request.targets, collective=False))
        own = _SelfAnalysis(replace(self, request=request), task, state, steps)
        findings = [
            replace(r, observable=SELF) for r in own.measurement().findings if not r.witness
        ]
        whole = _ChargeAnalysis(self, task, state, steps, own).measurement()
        return replace(whole, findings=whole.findings + findings)


class _SelfAnalysis(Analysis):
    """The ions' own D shows a tail that outlasts any run made for the conductivity.

    So it is read as late as the run allows, and what may be left of the tail joins its error.
    """

    def _checked(self, subject: str, automatic: Window, running: Floats, shares: Floats) -> Window:
        if self._request.window if subject == "einstein" else self._request.cutoff:
            return super()._checked(subject, automatic, running, shares)
        return min(automatic, self._latest, key=lambda window: window.last)

    @cached_property
    def _latest(self) -> Window:
        end = self._run.duration / self._meter.windows_in_a_run
        return self._run.between(0.8 * end, end)

    def _finding(self, method: str, window: Window, floors: Floats) -> Finding:
        finding, run = super()._finding(method, window, floors), self._run
        if window != self._latest:
            return finding
        earlier = run.between(*np.divide(run.times(window), 2))
        change = run.read(run.running[method], earlier).mean(axis=1) - finding.parts
        return replace(finding, part_errors=np.hypot(finding.part_errors, change))

    def left_after(self, window: Window) -> float:
        """The share of the mean mobility by which D surely still falls."""
        run, shares = self._run, self._targets.shares
        running = shares @ run.running["green-kubo" if self._targets.with_force else "einstein"]
        fall = across_chains(run.read(running, window) - run.read(running, self._latest))
        return (fall.value - 2 * fall.stderr) / float(shares @ run.mobility[:, 0])


class _ChargeAnalysis(Analysis):
    def __init__(
        self, meter: DiffusionMeter, task: ChainTask, state: Arrays, steps: int, own: _SelfAnalysis
    ) -> None:
        super().__init__(meter, task, state, steps)
        self._own = own

    def _past_memory(self, method: str, window: Window) -> Window:
        """The atmosphere's relaxation can hide in the noise here, but not in the ions' own D."""
        run, shares = self._run, self._targets.shares
        ideal = float(shares @ run.mobility[:, 0])
        while window.found and window.last + 1 < len(run.edges):
            error = across_chains(shares @ run.read(run.running[method], window)).stderr
            if ideal * self._own.left_after(window) <= _NEGLIGIBLE_TAIL * error:
                break
            window = Window(window.first + 1, window.last + 1)
        return window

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
