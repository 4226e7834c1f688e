"""Paths from a start to the conditions that end them, and a first look at how they go."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from genscheme import pipeline
from genscheme.core.arrays import Arrays, Floats
from genscheme.core.errors import InputError
from genscheme.core.rules import Rule
from genscheme.emit.arrivals import arrival_context
from genscheme.execution.chains import ChainTask
from genscheme.execution.session import Session
from genscheme.kernel.arrivals import Arrivals
from genscheme.kernel.dynamics import Dynamics
from genscheme.models.conditions import Conditions
from genscheme.studies.common.cell import energies
from genscheme.studies.common.pilot import Pilot, lost_motion, noise_moves
from genscheme.studies.common.stages import Stopped, default_chains, purpose_of, step_cost
from genscheme.studies.transport.measurement import WORK

_LARGEST_STEP, _SMALLEST_STEP = 2.0**64, 1e-40
_TRIAL_STEPS, _FEWEST_STEPS_IN_A_PATH = 64, 32
_STRETCHES = 16  # of the way to the target; the worst counts, though paths are seldom there
_STRETCH_WEIGHT = 0.25
_SHORT_TIMES_IN_A_PATH = 40


@dataclass(frozen=True)
class Course:
    conditions: Conditions
    start: Floats  # (1, d)
    seed: int

    def compiled_into(self, dynamics: Dynamics) -> Dynamics:
        context = arrival_context(self.conditions, dynamics.model, dynamics.kernel.design)
        return replace(dynamics, kernel=pipeline.extend(dynamics.kernel, Arrivals, **context))

    def task(self, dynamics: Dynamics, chains: int, kept: int, *purpose: object) -> ChainTask:
        constant = dynamics.model.mobility == "constant"
        M = dynamics.stored_fields(self.start)["M"][:, 0].tolist() if constant else []
        origin, conditions = tuple(self.start[0].tolist()), self.conditions
        arrivals = Arrivals(len(conditions.texts), origin, conditions.values, tuple(M), kept)
        number = purpose_of("passage", *purpose)
        return ChainTask(dynamics, chains, self.seed, self.start, 0, number, extras=(arrivals,))


def scout(session: Session, course: Course, dynamics: Dynamics) -> tuple[Pilot, float]:
    """The model's scales along the paths, and a rough passage time.

    Nothing here needs an equilibrium, which a V that paths only leave may not have.
    """
    dynamics = replace(dynamics, rule=Rule("metropolis"))
    chains = default_chains(dynamics.model, 256)

    def look() -> list[Any]:
        coarse = _coarse(course, dynamics, chains, session.threads)
        task, steps = course.task(coarse, chains, 0, "scout"), 256
        while True:
            stage = session.run(f"First paths of {dynamics.scheme}", task, steps)
            if stage.done < steps:
                raise Stopped
            ended = Arrivals.sums(stage.state).counts.sum()
            work = steps * chains * step_cost(dynamics.model)
            if ended >= 2 * chains or work > WORK / 8:
                break
            steps *= 4
        length = steps * chains / max(ended, 1)
        return [length * coarse.dt, *_scales(course, coarse, stage.state, length)]

    time, rate, losses = session.remember(f"first paths of {dynamics.scheme}", look)
    rate = max(rate, _SHORT_TIMES_IN_A_PATH / time)
    return Pilot(course.start, math.inf, True, rate, losses, dynamics), time


def _coarse(course: Course, dynamics: Dynamics, chains: int, threads: int) -> Dynamics:
    """With the largest Δt at which most steps are accepted, and paths take many."""
    dt = _LARGEST_STEP
    while dt > _SMALLEST_STEP:
        task = course.task(replace(dynamics, dt=dt), chains, 0, "trial")
        state = task.start(0, chains)
        task.advance(state, 0, _TRIAL_STEPS, threads)
        accepted = state["counts"][0].mean() / _TRIAL_STEPS
        ended = Arrivals.sums(state).counts.sum() / chains / _TRIAL_STEPS
        if accepted > 0.8 and ended < 1 / _FEWEST_STEPS_IN_A_PATH:
            return task.dynamics
        dt /= 16 if accepted < 0.02 or ended > 0.5 else 2
    raise InputError(
        "however small dt is, steps are rejected or paths end at once; check that V and M are "
        "finite around the start, and that it lies apart from where paths end"
    )


@np.errstate(all="ignore")
def _scales(course: Course, dynamics: Dynamics, state: Arrays, length: float) -> list[Any]:
    """κ and the table of losses, where the paths stay and on straight lines to their ends."""
    sums, d = Arrivals.sums(state), dynamics.model.dimension
    random = np.random.default_rng([course.seed, purpose_of("scales")])
    count = max(64, 4096 // d)
    q, stretch = dynamics.unwrapped(state).T[np.arange(count) % len(sums.begun)], np.zeros(count)
    ends = sums.places.T[sums.counts.sum(axis=0) > 0]
    if len(ends):
        ends, shares = ends[np.arange(count) % len(ends)], random.random(count)
        between = course.start + shares[:, None] * (ends - course.start)
        # A line may run through a hill that the paths go round.
        level = np.maximum(energies(dynamics, course.start), energies(dynamics, ends))
        low = energies(dynamics, between) < level + math.log(length)
        q = np.concatenate([q, between[low]])
        stretch = np.concatenate([stretch, 1 + np.floor(_STRETCHES * shares[low])])
    groups, G = stretch.astype(int), random.standard_normal(q.shape)
    weights = np.where(np.arange(groups.max() + 1), _STRETCH_WEIGHT, 1)
    dt, losses = 8 * dynamics.dt, []
    for _ in range(60):
        proposals, alpha = replace(dynamics, dt=dt).propose(q, G)
        row, moves = [dt], noise_moves(replace(dynamics, dt=dt), q, G)
        for family in ("metropolis", "barker"):
            lost, whole = (
                np.bincount(groups, squares.sum(axis=1))
                for squares in lost_motion(moves, alpha, family)
            )
            row.append(float(np.max(weights * np.nan_to_num(lost / whole))))
        losses.append(row)
        if row[1] < 1e-3 and dt < dynamics.dt / 8:
            break
        dt /= 2
    here, there = (dynamics.fields(points[:count], "F")["F"] for points in (q, proposals))
    change = np.nan_to_num((there - here) ** 2, posinf=0).sum(axis=1)
    # A kink in V is a jump in F, which no Δt resolves.
    change = np.minimum(change, np.quantile(change, 0.95))
    return [math.sqrt(change.sum() / np.nansum((proposals - q)[:count] ** 2)), losses]
