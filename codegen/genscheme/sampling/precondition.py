"""Learns a constant M from pilot chains. The chains that are measured then keep it fixed.

The estimate is the M that makes the covariance of B⁻¹q equal to that of Bᵀβ∇V. For a Gaussian it
is the covariance however little the chains have spread, so a long, narrow valley is found from a
short piece of it. Each chain is centred on its own mean, so that M describes wells, not their gaps.
"""

from dataclasses import dataclass, replace

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.diagnostics.landscape import fields_at
from genscheme.kernel.dynamics import Dynamics
from genscheme.kernel.frame import Frame

from .length import step_cost
from .tuning import tune_step

_PURPOSE = 6
_LARGEST_FULL = 128  # coordinates; beyond them M is diagonal
_DRAWS, _THIN = 64, 4  # of each chain, in a round
_SEARCHES, _REFINEMENTS, _TUNING_ROUNDS = 12, 2, 12
_SETTLED = 3  # the condition number of a correction to M that is not worth making
# How far M may exceed the variance that was seen. Between hard walls ∇V sets it no limit.
_BOLD, _CAREFUL = 1e3, 2.0
_WORTHWHILE = 2  # times the speed of M = Id


@dataclass(frozen=True)
class Pilots:
    """Chains with a tuned Δt."""

    dynamics: Dynamics
    ends: Floats  # (chains, d)


class _Learner:
    def __init__(self, seed: int, threads: int) -> None:
        self._seed, self._threads, self._rounds = seed, threads, 0

    def tuned(self, dynamics: Dynamics, starts: Floats, rounds: int | None = None) -> Pilots:
        self._rounds += 1
        dt, ends = tune_step(dynamics, starts, self._next_seed, self._threads, rounds)
        return Pilots(replace(dynamics, dt=dt), ends)

    def walk(self, pilots: Pilots) -> Floats:
        """(draws, chains, d), not wrapped."""
        self._rounds += 1
        state = pilots.dynamics.new_chains(pilots.ends.T, self._next_seed, purpose=_PURPOSE)
        draws = np.empty((_DRAWS, *state["q"].shape))
        pilots.dynamics.advance(
            state, 0, _THIN * _DRAWS, self._threads, thin=_THIN, draws=draws, unwrapped=True
        )
        return draws.transpose(0, 2, 1)

    @property
    def _next_seed(self) -> int:
        """Chains that go on with the same seed would repeat their noise."""
        return int(np.random.default_rng([self._seed, _PURPOSE, self._rounds]).integers(2**63))


@np.errstate(all="ignore")
def learn_mobility(plain: Pilots, seed: int, threads: int) -> Pilots:
    """Pilots with a frame, if that makes them mix much faster, and otherwise the plain ones."""
    learner, pilots = _Learner(seed, threads), plain
    for rounds, excess in ((_SEARCHES, _BOLD), (_REFINEMENTS, _CAREFUL)):
        for _ in range(rounds):
            path = learner.walk(pilots)
            frame, change = _estimate(pilots.dynamics, path, excess)
            if frame is None or (pilots is plain and change < _SETTLED):
                return plain
            pilots = learner.tuned(replace(plain.dynamics, frame=frame), path[-1], _TUNING_ROUNDS)
            if change < _SETTLED and excess == _BOLD:
                break
    # The plain step is tuned again, since its pilots may not have reached the bulk of the measure.
    learned, rivals = pilots, [pilots, learner.tuned(plain.dynamics, pilots.ends, _TUNING_ROUNDS)]
    paths = [learner.walk(rival) for rival in rivals]
    speeds = [
        _slowest(learned.dynamics, path, paths[0]) / step_cost(rival.dynamics)
        for rival, path in zip(rivals, paths, strict=True)
    ]
    is_faster = speeds[0] > _WORTHWHILE * speeds[1]
    return learner.tuned(learned.dynamics, learned.ends) if is_faster else plain


def _in_frame(frame: Frame | None, q: Floats) -> Floats:
    """B⁻¹q for each row."""
    if frame is None:
        return q
    return np.asarray(np.linalg.solve(frame.factor, q.T).T if frame.width else q / frame.factor)


def _root(rows: Floats) -> Floats:
    """The lower triangular L with LLᵀ = rowsᵀ·rows."""
    return np.asarray(np.linalg.qr(rows, "r")).T


def _centred(values: Floats) -> Floats:
    return np.asarray(values - values.mean(axis=0)).reshape(-1, values.shape[-1])


def _gaps(dynamics: Dynamics, path: Floats) -> Floats:
    """From each chain's mean. A chain that roams along a periodic axis counts as filling a cell."""
    return dynamics.model.domain.centred(_centred(path))


def _estimate(dynamics: Dynamics, path: Floats, excess: float) -> tuple[Frame | None, float]:
    """A better frame, and the condition number of the change. None if the draws give none."""
    d, frame = dynamics.model.dimension, dynamics.frame
    x = _in_frame(frame, _gaps(dynamics, path))
    slopes = dynamics.model.beta * _centred(fields_at(dynamics, path, "gradient")["gradient"])
    if d > _LARGEST_FULL or dynamics.model.folding:  # the kernel reflects along the normals
        old = np.ones(d) if frame is None else frame.factor
        spreads = x.std(axis=0)
        change = spreads**2 / np.maximum(spreads * old * slopes.std(axis=0), 1 / excess)
        factor, sizes = old * np.sqrt(change), change
    else:
        old = np.eye(d) if frame is None else frame.factor
        try:
            # Singular values, since the covariances square a condition number that may be huge.
            spread = _root(x / np.sqrt(len(x)))
            whitened = _root(slopes @ old @ spread / np.sqrt(len(x))).T
            _, stiffness, axes = np.linalg.svd(whitened)
            root = spread @ axes.T / np.sqrt(np.maximum(stiffness, 1 / excess))
            sizes = np.linalg.svd(root, compute_uv=False) ** 2
        except np.linalg.LinAlgError:
            return None, 1.0
        factor = _root((old @ root).T)
        factor = factor * np.sign(np.diag(factor))
    if not (np.isfinite(factor).all() and sizes.min() > 0):
        return None, 1.0
    return Frame.of(factor), float(sizes.max() / sizes.min())


def _slowest(learned: Dynamics, path: Floats, survey: Floats) -> float:
    """The least mean square jump along any direction, in units of the survey's variance."""
    jumps = _in_frame(learned.frame, np.diff(path, axis=0).reshape(-1, path.shape[-1]))
    x = _in_frame(learned.frame, _gaps(learned, survey))
    if path.shape[-1] > _LARGEST_FULL:
        return float(np.min(np.mean(jumps**2, axis=0) / x.var(axis=0)))
    try:
        whitened = np.linalg.solve(_root(x), jumps.T)
        return float(np.linalg.svd(whitened, compute_uv=False).min() ** 2)
    except np.linalg.LinAlgError:
        return 0.0
