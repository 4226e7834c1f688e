"""Samples the covariance of A(t) and B(0) at one Δt: its curve and its integral."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from genscheme.core.arrays import Arrays, Floats
from genscheme.core.errors import RunError
from genscheme.core.estimates import across_chains
from genscheme.execution.chains import ChainTask
from genscheme.kernel.correlator import Correlator
from genscheme.kernel.dynamics import Dynamics
from genscheme.kernel.sweep.tracks import Tracks
from genscheme.models.info.model import ModelInfo
from genscheme.studies.diffusion.meter import Analysis, DiffusionMeter
from genscheme.studies.transport.measurement import Finding, Measurement
from genscheme.studies.transport.species import targets_of
from genscheme.studies.transport.windows import Targets

_LEVELS, _LAGS = 16, 16
_EARLIEST_WINDOW = 3  # in units of the model's short time 1/κ


@dataclass(frozen=True)
class PairTargets(Targets):
    """Target 0 is AB and BA, which are equal for a reversible dynamics. AA and BB follow."""

    base: Targets = field(kw_only=True)  # knows which correlator the kernel has
    observables: tuple[int, int] = field(kw_only=True)

    @classmethod
    def of_pair(cls, model: ModelInfo, names: tuple[str, str]) -> "PairTargets":
        base = targets_of(model, False, False, True)
        first, second = map(model.observables.index, names)
        return cls(base.dimension, (), base=base, observables=(first, second))

    def of(self, tensors: Floats) -> Floats:
        return np.zeros((0, 1))

    def mobility(self, dynamics: Dynamics) -> Floats:
        return np.zeros((0, 1))

    def correlator(
        self, dynamics: Dynamics, offsets: Sequence[float], stride: int
    ) -> Correlator | Tracks:
        A, B = (2 * self.dimension + index for index in self.observables)
        pairs = ((A, A, 0),) if A == B else ((A, B, 0), (B, A, 0), (A, A, 1), (B, B, 2))
        usual = self.base.correlator(dynamics, offsets, stride)
        return replace(usual, pairs=pairs, levels=_LEVELS, lags=_LAGS)


@dataclass(frozen=True)
class CurveFinding(Finding):
    times: Floats = field(kw_only=True)
    curves: Floats = field(kw_only=True)  # (times, chains)
    means: Floats = field(kw_only=True)  # of A and B: (2, chains)


class CorrelationMeter(DiffusionMeter):
    def _stride(self, dt: float, steps: int) -> int:
        """An observable may forget faster than any time scale that the pilot has seen."""
        return 1

    def analyse(self, task: ChainTask, state: Arrays, steps: int) -> Measurement:
        targets = self.request.targets
        assert task.correlator and isinstance(targets, PairTargets)
        totals = task.correlator.independent_sums(state, steps).totals[2 * targets.dimension :]
        means = (totals / steps + np.array(self._offsets)[:, None])[list(targets.observables)]
        for index, mean in zip(targets.observables, means, strict=True):
            if not np.isfinite(mean).all():
                name = self.dynamics.model.observables[index]
                raise RunError(f"{name} was not finite at a visited point; check its formula")
        return _PairAnalysis(self, task, state, steps).of_pair(means)


class _PairAnalysis(Analysis):
    def of_pair(self, means: Floats) -> Measurement:
        run, dt = self._run, self._dynamics.dt
        running = run.running["autocorrelation"]
        # A slow mode that AB shares with AA or BB shows more clearly in those.
        earliest = _EARLIEST_WINDOW / self._pilot.rate
        windows = [run.plateau(running[:, k], earliest) for k in range(running.shape[1])]
        automatic = max(windows, key=lambda window: (not window.found, window.last))
        window = self._checked("the correlation", automatic, running[:, :1], np.ones(1))
        integrals = run.read(running[:, 0], window)
        shown = run.lags <= run.edges[window.last]
        finding = CurveFinding(
            "correlation",
            dt,
            across_chains(integrals),
            self._details(window),
            self._meter.order,
            # Where positive and negative parts cancel, each can still be biased.
            exposure=float(abs(np.diff(running[: window.last, 0].mean(axis=1), prepend=0)).sum()),
            samples=integrals,
            times=run.lags[shown],
            curves=self._curve()[shown],
            means=means,
        )
        return Measurement(dt, self._steps, [finding], self._messages, self._shortfall)

    def _curve(self) -> Floats:
        """The covariances, less two blurs that are both a multiple of their second difference.

        One is the mean over b steps. The other is the random number of steps that a rule with
        a < 1 takes in a given time, which would leave a bias of order 1.
        """
        a = self._dynamics.rule.a if self._dynamics.moves == 1 else 1.0
        pieces = []
        for b, kept, covariances in self._run.levels:
            own, lags = covariances[:, 0], np.arange(len(covariances))[:, None]
            if len(own) > 2:
                bends = np.pad(np.diff(own, 2, axis=0), ((1, 1), (0, 0)), mode="edge")
                own = own - bends * ((1 - b**-2) / 12 + lags * (1 - a) / (2 * a * b))
            pieces.append(own[kept])
        return np.concatenate(pieces)
