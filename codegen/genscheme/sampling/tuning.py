"""Chooses Δt with pilot chains. The chains that are measured then keep it fixed."""

import math
from dataclasses import replace

import numpy as np

from genscheme.core.arrays import Arrays, Floats
from genscheme.core.errors import InputError
from genscheme.kernel.dynamics import Dynamics

PILOT_PURPOSE = 1
_TARGET = 0.65  # of the rule's acceptance at Δt → 0; between the optima for one and many dimensions
_ROUNDS, _STEPS = 60, 16
PILOT_CHAINS = 64
DRIVEN_REFINEMENT = 16  # of the tuned Δt under a tilt, where Δt biases the steady state
_LARGEST = 1e30
_SURVEYED, _LARGEST_SURVEYED = 2**15, 64  # points, and coordinates
_WALL_SURVEYS = 3
_TRIES, _LONGEST_WAIT = 64, 2**15
_CAUTION = 8  # a step spent stuck costs more than a wasted one, since it may bias the run
_REDUCTIONS = 2 ** -np.arange(0, 4.1, 0.5)


def _largest_mobility(dynamics: Dynamics, point: Floats) -> float:
    if dynamics.frame:
        return float(dynamics.frame.mobility.max())
    if dynamics.model.mobility == "identity":
        return 1.0
    return float(dynamics.stored_fields(point)["M"].max())


def tune_step(
    dynamics: Dynamics, starts: Floats, seed: int, threads: int, rough: int | None = None
) -> tuple[float, Floats]:
    """A good Δt, and the points at which the pilot chains ended.

    The number of pilot chains depends on the model alone, so Δt does not change with `chains`.
    With `rough`, there are only so many rounds, and no search for places where chains stick.
    """
    if dynamics.rule.family == "none":
        raise InputError("the rule none never rejects, so dt cannot be tuned; give dt")
    count = PILOT_CHAINS if dynamics.model.dimension <= 100 else 16
    # A step of many moves tells as much as many steps, though the start must still melt.
    count = max(1, min(count, 1024 // dynamics.moves))
    steps = _STEPS if dynamics.moves < 2048 else _STEPS // 4
    q = starts[np.arange(count) % len(starts)].T
    state = dynamics.new_chains(q, seed, purpose=PILOT_PURPOSE)
    # A flat V never rejects, so stop at steps as long as the cell.
    mobility = _largest_mobility(dynamics, starts[:1])
    ceiling = min(float(dynamics.model.domain.extents.max()) ** 2, _LARGEST) / mobility
    # A frame has the scale of the measure already.
    dt, rounds, most = min(0.1 if dynamics.frame else 0.01 / mobility, ceiling), 0, 1.0
    tried: list[float] = []
    while len(tried) < (rough or _ROUNDS) and rounds < 5 * _ROUNDS:
        state["counts"][:] = 0
        replace(dynamics, dt=dt).advance(state, rounds * steps, steps, threads)
        rounds += 1
        accepted, _, failed, fallbacks = state["counts"].sum(axis=1) / (count * steps)
        excess = accepted / dynamics.rule.a - _TARGET
        # Solves start to fail abruptly, so back well away and return slowly.
        if failed + fallbacks > 1e-3 * dynamics.moves:
            excess, most = min(excess, -0.45), 0.03
        excess = min(excess, most)
        # Far from the target, search in big strides that do not count as rounds of tuning.
        if accepted < 0.02:
            dt /= 4
        elif excess > 0.32 and dt < ceiling and not tried:
            dt = min(2 * dt, ceiling)
        else:
            tried.append(math.log(dt))
            dt = min(dt * math.exp(1.5 * excess), ceiling)
    dt = math.exp(np.mean(tried[len(tried) * 2 // 3 :])) if tried else dt
    surveyed = dynamics.model.telling_coordinates and dynamics.model.dimension <= _LARGEST_SURVEYED
    if surveyed and not rough:
        # Folding lets Δt grow so large that the survey's own steps miss the layer at a steep wall.
        for survey in range(_WALL_SURVEYS if dynamics.model.walls_reached else 1):
            done, before = rounds * _STEPS + survey * _SURVEYED, dt
            dt, is_free = _unsticking(replace(dynamics, dt=dt), state, done, seed, threads)
            if dynamics.model.walls_reached and not is_free:
                dt = min(dt, before / 4)
            if dt > before / 2:
                break
    return float(f"{dt:.2g}"), np.ascontiguousarray(dynamics.unwrapped(state).T)


def _unsticking(
    dynamics: Dynamics, state: Arrays, done: int, seed: int, threads: int
) -> tuple[float, bool]:
    """A Δt no larger, at which chains also enter and leave the steep places that have weight.

    There the drift overshoots, so nearly every step in or out is rejected. The mean acceptance
    does not show that, and a run is biased until it is longer than the time spent stuck.
    Also whether any Δt freed every point.
    """
    d, count = state["q"].shape
    draws = np.empty((_SURVEYED // count, d, count))
    gentle = replace(dynamics, dt=dynamics.dt / 8)
    gentle.advance(state, done, 4 * len(draws), threads, thin=4, draws=draws)
    points = draws.transpose(0, 2, 1).reshape(-1, d)
    random, costs = np.random.default_rng([seed, PILOT_PURPOSE]), {}
    for dt in dynamics.dt * _REDUCTIONS:
        points, waits = _stuck(replace(dynamics, dt=dt), points, random)
        costs[float(dt)] = (1 / _TARGET + _CAUTION * waits.sum() / _SURVEYED) / dt
        if not len(points):
            break
    return min(costs, key=costs.__getitem__), not len(points)


@np.errstate(all="ignore")
def _stuck(
    dynamics: Dynamics, points: Floats, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """The points that a chain takes over a hundred steps to leave, and those numbers of steps."""
    accepted = np.zeros(len(points))
    for _ in range(_TRIES):
        accepted += dynamics.metropolis_chances(points, random)
        points, accepted = points[accepted < 0.5], accepted[accepted < 0.5]
        if not len(points):
            break
    return points, np.minimum(_TRIES / accepted, _LONGEST_WAIT)
