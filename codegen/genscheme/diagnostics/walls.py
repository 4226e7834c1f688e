"""Notices weight next to a wall, where V diverges, that chains can neither enter nor leave."""

from collections.abc import Iterator

import numpy as np

from genscheme.core.arrays import Floats

from .finished import Finished
from .landscape import energy
from .wells import LARGEST_SEARCHED

_APPROACH = 2 ** -np.arange(0.5, 40)  # shares of the median distance from the wall
_TRIES, _FEWEST_EXITS = 32, 3
_LEAST_FALL = 0.02  # of βV, for each halving of the distance


def wall_warnings(run: Finished) -> Iterator[str]:
    """Looks along the line from the middle of the chains to each wall."""
    dynamics, model = run.dynamics, run.dynamics.model
    if not model.walls_reached or model.dimension > LARGEST_SEARCHED:
        return
    if dynamics.rule.family == "none":
        return
    centre = np.median(run.ends, axis=0)
    for side, axis in np.argwhere(np.isfinite(model.domain.limits)).tolist():
        wall, points = model.domain.limits[side, axis], np.tile(centre, (len(_APPROACH), 1))
        points[:, axis] = wall + _APPROACH * (centre[axis] - wall)
        heights = energy(dynamics, points)
        weights = np.nan_to_num(_APPROACH * np.exp(heights.min() - heights))
        # Half of the weight lies between the median and the wall.
        trapped = _stuck(run, points) * weights / (2 * weights.sum())
        falls = (np.diff(heights[-8:]) < -_LEAST_FALL).all()
        gaps = np.nan_to_num(run.values_at(points) - run.mean_values, posinf=0, neginf=0)
        if not (run.largest_shift(trapped @ gaps) > 1 or (falls and run.unmixed)):
            continue
        name = model.coordinates[axis]
        yield (
            f"V falls to −∞ at the wall {name} = {wall:g}, where chains stick at any dt, so the "
            "means may be off by more than their errors. Sample the logarithm or logit of the "
            f"distance to it in place of {name}, with the Jacobian in V"
            if falls
            else f"V is so steep at the wall {name} = {wall:g} that chains miss about "
            f"{100 * trapped.sum():.2g}% of the weight, so the means may be off by more than "
            "their errors. Lower dt"
        )
        return


def _stuck(run: Finished, points: Floats) -> Floats:
    """1 for each point that a chain would seldom leave in the length of the run, and else 0."""
    q = np.repeat(points, _TRIES, axis=0)
    chances = run.dynamics.metropolis_chances(q, run.random("walls"))
    accepted = chances.reshape(-1, _TRIES).mean(axis=1)
    return np.asarray(accepted * run.measured < _FEWEST_EXITS, float)
