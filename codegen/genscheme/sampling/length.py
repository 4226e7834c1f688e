"""How long a run must be: for its chains to mix, and for its means to be within a tolerance."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.diagnostics.finished import Finished
from genscheme.diagnostics.summary import R_HAT_LIMIT, Moments, listing, mixing_warnings
from genscheme.diagnostics.tails import heavy_tailed
from genscheme.execution.chains import ChainTask
from genscheme.kernel.dynamics import Dynamics

_PURPOSE = 4
_PILOT_STEPS = (1000, 4000, 16_000)
_SETTLED, _WANTED = 0.3, 0.04  # of R-hat² − 1, which falls as 1/steps once it is small
_MOST_STRETCH = 32
# In steps of the cheapest model, which take some 5 ns each. No clock may decide a default.
_STRETCH_BUDGET, _TOLERANCE_BUDGET = 5e9, 2e11
_COVERAGE = 2  # standard errors in a 95% error
_MARGIN = 1.25  # so that a forecast from a noisy error is seldom too short
_GROWTH = 4  # while the chains have not mixed


class Length(NamedTuple):
    steps: int
    warmup: int
    thin: int  # 0 stores nothing


def step_cost(dynamics: Dynamics) -> float:
    """Roughly, in steps of the cheapest model."""
    data = sum(len(buffer.npy) for buffer in dynamics.kernel.design.buffers.values())
    frame = dynamics.frame.rows.size if dynamics.frame else 0
    return dynamics.model.dimension + data / 200 + frame / 20


@np.errstate(all="ignore")
def stretch(dynamics: Dynamics, starts: Floats, seed: int, threads: int, work: int) -> int:
    """By how much to lengthen the default run, of `work` steps in all, so that its chains mix.

    It is 1 where they mix anyway, and where no run of some seconds would be enough.
    """
    most = min(_MOST_STRETCH, _STRETCH_BUDGET / (work * step_cost(dynamics)))
    if most < 2 or not dynamics.model.telling_coordinates:
        return 1
    task = ChainTask(dynamics, len(starts), seed, starts, purpose=_PURPOSE, moments=True)
    state, done = task.start(0, task.chains), 0
    for steps in _PILOT_STEPS:
        task.advance(state, done, steps - done, threads)
        moments, done = Moments(state, steps), steps
        r_hats = [moments.mean(row).r_hat or 1 for row in range(state["moments"].shape[1])]
        excess = np.nanmax([1, *r_hats]) ** 2 - 1
        needed = excess / _WANTED * steps / dynamics.model.defaults.steps
        if excess < _SETTLED or needed > 4 * most:
            break
    return 1 if needed > most else 1 << math.ceil(math.log2(max(needed, 1)))


@dataclass(frozen=True)
class Outlook:
    """What a run lacks for a tolerance."""

    steps: int | None = None  # a length to try next
    mixed: bool = True
    obstacle: str | None = None  # why it is not reached, if the run ends here


@np.errstate(all="ignore")
def outlook(run: Finished, tol: float, first_steps: int) -> Outlook:
    """`first_steps` is the length at which the search began."""
    errors = {name: _COVERAGE * mean.stderr for name, mean in run.means.items()}
    errors["rejection"] = _COVERAGE * run.moments.rejection().stderr
    most = _TOLERANCE_BUDGET / (len(run.ends) * step_cost(run.dynamics))
    heavy = heavy_tailed(run)
    lost = [name for name, error in errors.items() if not math.isfinite(error)]
    rows = {name: row for name, row in run.rows.items() if name not in heavy + lost}
    if mixing_warnings(rows, [run.means[name] for name in rows], run.moments):
        r_hat = np.nanmax([1, *(run.means[name].r_hat or 1 for name in rows)])
        # Chains that are still this far apart do not cross at all.
        hopeless = run.measured >= (64 if r_hat > 2 * R_HAT_LIMIT else 1024) * first_steps
        longer = None if hopeless or _GROWTH * run.measured > most else _GROWTH * run.measured
        return Outlook(longer, False, f"the chains have not mixed in {run.measured:,} steps")
    found = Outlook()
    if heavy or lost:
        cause = "has too heavy a tail for its error to hold" if heavy else "is not finite"
        found = Outlook(obstacle=f"{listing(heavy or lost)} {cause}")
    worst = max([*rows, "rejection"], key=errors.__getitem__)
    if errors[worst] <= tol:
        return found
    needed = _MARGIN * run.measured * min(errors[worst] / tol, 1e50) ** 2
    obstacle = f"the 95% error of {worst} is {errors[worst]:.2g}"
    if needed > most:
        obstacle += (
            f", and each chain would need about {needed:.1e} steps. Choose a larger tol, or give "
            "those steps in its place, with a checkpoint"
        )
    return replace(found, steps=None if needed > most else math.ceil(needed), obstacle=obstacle)
