"""Brings chains to equilibrium, and finds the time scales from which the defaults follow."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.core.errors import InputError
from genscheme.core.rules import Rule
from genscheme.diagnostics.summary import Moments
from genscheme.execution.chains import ChainTask
from genscheme.execution.session import Session
from genscheme.kernel.dynamics import Dynamics
from genscheme.sampling.sampling import check_memory, checked_starts
from genscheme.sampling.tuning import DRIVEN_REFINEMENT, tune_step

from .cell import even_offsets, free_axes
from .stages import Stopped, purpose_of, step_cost, tilt_of

_CANDIDATES = 2**16
_LARGEST_TO_SPREAD = 4
_FIRST_STEPS, _MOST_WORK = 256, 4e8
_HALVINGS = 60
_TINY = 1e-6
_CLOUD_NUMBERS, _CLOUD_STEPS = 2**15, 64


@dataclass(frozen=True)
class Pilot:
    points: Floats  # (chains, d), drawn from the Gibbs measure
    time: float  # for which the chains ran; infinite if they were drawn from the measure directly
    mixed: bool
    rate: float  # κ, at which F loses its memory: the inverse of the model's short time scale
    # Rows of falling Δt: Δt, and the share of its steps that Metropolis and that Barker loses.
    losses: list[list[float]]
    dynamics: Dynamics  # with the warm-up's rule and step

    def cloud(self, seed: int, threads: int) -> Floats:
        """Many points from the Gibbs measure: copies of the chains that have drifted apart."""
        count = _enough_points(self.dynamics, _CLOUD_NUMBERS)
        task = ChainTask(self.dynamics, count, seed, self.points, purpose=purpose_of("cloud"))
        state = task.start(0, count)
        self.dynamics.advance(state, 0, _CLOUD_STEPS, threads)
        return np.ascontiguousarray(state["q"].T)

    def step(self, resolution: float, loss: float, family: str = "metropolis") -> float:
        """The largest round Δt with κΔt ≤ resolution that loses at most `loss` of its steps."""
        rising = np.log(np.maximum(self.losses[::-1], 1e-300))
        losses = np.maximum.accumulate(rising[:, 2 if family == "barker" else 1])
        gentle = math.exp(np.interp(math.log(loss), losses, rising[:, 0]))
        return round_step(min(resolution / self.rate, gentle))

    def warnings(self, warmup_time: float = 0) -> list[str]:
        if self.mixed or warmup_time > self.time:
            return []
        return [
            f"the chains had not mixed after a warm-up of time {self.time:.3g}, so the results may "
            "depend on the start. Give a longer warmup, and check that V grows along open axes"
        ]


def _enough_points(dynamics: Dynamics, numbers: int) -> int:
    return max(-(-64 // dynamics.moves), numbers // dynamics.model.dimension)


def round_step(dt: float) -> float:
    """The nearest of 1, 2, 5, 10, 20, … that is hardly larger."""
    exponent = math.floor(math.log10(1.1 * dt))
    return max(x for m in (1, 2, 5) if (x := float(f"{m}e{exponent}")) <= 1.1001 * dt)


def run_pilot(session: Session, dynamics: Dynamics, chains: int, seed: int) -> Pilot:
    """Every Δt keeps the Gibbs measure, so the warm-up takes long Metropolis steps.

    Under a tilt the steady state depends on Δt, so it takes short ones.
    """
    dynamics, model = replace(dynamics, rule=Rule("metropolis")), dynamics.model
    scheme = dynamics.scheme + tilt_of(dynamics)
    points = checked_starts(dynamics, None, chains)
    size = ChainTask(dynamics, chains, seed, points, moments=True).bytes_per_chain
    check_memory(chains * size, f"{chains:,} chains", "run fewer")
    points, drawn = _spread(dynamics.untilted, points, chains, seed)
    drawn &= not model.driven

    def tune() -> list[Any]:
        dt, ends = tune_step(dynamics, points, seed, session.threads)
        return [dt, ends.tolist() if len(points) == 1 else None]

    tuned, ends = session.remember(f"pilot step of {scheme}", tune)
    points = points if ends is None else np.array(ends)
    dynamics = replace(dynamics, dt=tuned / (DRIVEN_REFINEMENT if model.driven else 2))
    # Under a tilt no draw shares the chains out rightly between the wells of a cell.
    held = np.array([model.driven or not length for length in model.period])
    held &= ~free_axes(model, dynamics.fields)
    watched = [0, *(1 + np.flatnonzero(held))]
    steps, total = _FIRST_STEPS * (DRIVEN_REFINEMENT if model.driven else 1), 0
    limit, least = model.defaults.r_hat_limit, model.defaults.least_warmup
    while True:
        task = ChainTask(
            dynamics, chains, seed, points, purpose=purpose_of("warm-up", steps), moments=not drawn
        )
        stage = session.run(f"Warming up {scheme}", task, steps)
        if stage.done < steps:
            raise Stopped
        points, total = np.ascontiguousarray(stage.state["q"].T), total + steps
        mixed = drawn or _has_mixed(Moments(stage.state, steps), watched, limit)
        if mixed or (total >= least and total * chains * step_cost(model) > _MOST_WORK):
            break
        steps *= 2
    rate, losses = session.remember(
        f"time scales of {scheme}", lambda: _scales(dynamics, points, 2 * tuned, seed)
    )
    time = math.inf if drawn else total * dynamics.dt
    return Pilot(points, time, mixed, rate, losses, dynamics)


@np.errstate(all="ignore")
def _lost(alpha: Floats, family: str) -> Floats:
    """The share of a step that is lost to α, beyond what the rule drops at α = 0."""
    alpha = np.where(np.isfinite(alpha), alpha, np.inf)
    smooth = family in ("barker", "none")
    return np.tanh(alpha / 2) ** 2 if smooth else 1 - np.exp(-np.maximum(alpha, 0))


@np.errstate(all="ignore")
def lost_motion(delta: Floats, alpha: Floats, family: str) -> tuple[Floats, Floats]:
    """For moves of shape (n, d), the squares that are lost and the whole squares."""
    squares = np.nan_to_num(delta**2, posinf=0)
    return squares * _lost(alpha, family).reshape(len(alpha), -1), squares


def noise_moves(dynamics: Dynamics, q: Floats, G: Floats) -> Floats:
    """What the noise alone would move. A proposal that goes wild loses no more than this."""
    proposals, _ = replace(dynamics, dt=_TINY * dynamics.dt).propose(q, G)
    return (proposals - q) / math.sqrt(_TINY)


def _has_mixed(moments: Moments, rows: list[int], limit: float) -> bool:
    return not any((moments.mean(r).r_hat or 0) > limit or moments.drifts(r) for r in rows)


def _spread(dynamics: Dynamics, start: Floats, chains: int, seed: int) -> tuple[Floats, bool]:
    """Starts all over a small periodic cell, and whether they follow the Gibbs measure.

    They are drawn by weight from evenly spread candidates. At a large β no warm-up could share
    the chains out between the wells.
    """
    model, d = dynamics.model, dynamics.model.dimension
    if d > _LARGEST_TO_SPREAD or not any(model.period):
        return start, False
    rng = np.random.default_rng([seed, purpose_of("starts")])
    candidates = start + even_offsets(model, _CANDIDATES, rng.random(d))
    fields = dynamics.stored_fields(candidates)
    valid = np.isfinite(np.concatenate([fields["V"], fields["F"]])).all(axis=0)
    if not valid.any():
        return start, False
    energy = model.beta * fields["V"][0, valid]
    weights = np.exp(energy.min() - energy)
    weights /= weights.sum()
    drawn = all(model.period) and (weights**2).sum() < 1 / 256
    return candidates[valid][rng.choice(len(weights), chains, p=weights)], bool(drawn)


@np.errstate(all="ignore")
def _scales(dynamics: Dynamics, points: Floats, dt: float, seed: int) -> list[Any]:
    """κ and the table of losses, from single proposals at halving Δt."""
    model = dynamics.model
    q = points[
        np.arange(_enough_points(dynamics, 8192 if dynamics.moves == 1 else 2**15)) % len(points)
    ]
    G = np.random.default_rng([seed, purpose_of("scales")]).standard_normal(q.shape)
    F = dynamics.fields(q, "F")["F"]
    current = F.mean(axis=0) if model.driven else 0  # is never forgotten
    strength, rate, losses = float(np.mean((F - current) ** 2)), None, []
    for _ in range(_HALVINGS):
        proposals, alpha = replace(dynamics, dt=dt).trials(q, G)
        refused = _lost(alpha, "metropolis")
        losses.append([dt, float(refused.mean()), float(_lost(alpha, "barker").mean())])
        change = (1 - refused) * (dynamics.fields(proposals, "F")["F"] - F) ** 2
        forgotten = float(np.mean(np.nan_to_num(change, posinf=0))) / (2 * strength or math.inf)
        speed = np.nanmean((1 - refused) * (proposals - q) ** 2, axis=0) / (2 * dt)
        if strength * dt < 1e-24 * speed.mean():  # F is rounding alone, as where M = exp(βV)
            forgotten = 0.0
        if rate is None and forgotten <= 0.15 and losses[-1][1] <= 0.2:
            # Where F vanishes or is constant, the time to spread over the cell is the scale.
            widths = model.domain.extents
            if spacing := model.defaults.spacing:
                speed, widths = speed.mean(), np.array(spacing)
            rate = max(forgotten / dt, float(np.max(speed * (2 * np.pi / widths) ** 2))) or 1.0
        if rate is not None and losses[-1][1] < 1e-3:
            break
        dt /= 2
    if rate is None or not math.isfinite(rate):
        raise InputError(
            "steps are rejected however small dt is; check that V and M are finite and smooth "
            "around the start, and that V is bounded below"
        )
    return [rate, losses]
