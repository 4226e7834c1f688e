"""Where chains start, and what the run missed from there."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from genscheme.core.arrays import Floats
from genscheme.core.text import point_text
from genscheme.diagnostics.finished import Finished
from genscheme.diagnostics.summary import R_HAT_LIMIT
from genscheme.diagnostics.wells import Wells

_SPREAD_PURPOSE, _PROBE_PURPOSE = 2, 3
_LEAST_SHARE = 1e-3  # of the weight outside the start's well, for chains to start apart
_PROBE_CHAINS, _MOST_PROBES, _LONGEST_PROBE = 64, 6, 20_000
_FIRST_LOOK = 16  # steps of a probe
_FEWEST_VISITS = 10


@np.errstate(all="ignore")
def spread_starts(wells: Wells, chains: int, seed: int) -> Floats | None:
    """Draws from the Gibbs measure over the wells, or None if only the start's own matters.

    They are independent, so the spread of the chains' means includes the luck of the allotment.
    """
    points, weights, owners = wells.pool
    weights = weights * ~wells.beyond_pole[owners]
    if not weights[owners != wells.home].sum() > _LEAST_SHARE * weights.sum():
        return None
    chances = np.random.default_rng([seed, _SPREAD_PURPOSE]).random(chains)
    totals = np.cumsum(weights)
    return np.asarray(points[np.searchsorted(totals, chances * totals[-1])])


def well_warnings(run: Finished) -> Iterator[str]:
    if (wells := run.wells) is None:
        return
    held = np.isin(np.arange(len(wells.centres)), wells.owners(run.ends))
    # A start on one side of a pole says that this side is meant.
    meant = held | ~(wells.beyond_pole & run.start_given)
    weights = wells.weights * meant / np.sum(wells.weights * meant)

    def named(well: int) -> str:
        return f"q = {point_text(wells.centres[well])}, with about {100 * weights[well]:.2g}%"

    effects = np.where(held, 0, weights * _shifts(run, wells))
    for well in np.argsort(-effects)[:_MOST_PROBES].tolist():
        if not effects[well] > 1:
            break
        # In equilibrium as many chains enter a well as leave it.
        rate = _escape_rate(run, wells, well, held)
        if weights[well] * rate * run.measured * len(run.ends) < _FEWEST_VISITS:
            cure = (
                "It lies beyond a pole; set start to say which side is meant"
                if wells.beyond_pole[well]
                else "Give no start, so that chains start in all wells, or give one for each chain"
                if run.start_given
                else "Run more chains, so that some start there"
            )
            yield (
                f"the chains missed a well of V at {named(well)} of the weight, so the means are "
                f"not those of the whole Gibbs measure. {cure}"
            )
            return
    if held.sum() > 1 and any((mean.r_hat or 0) > R_HAT_LIMIT for mean in run.means.values()):
        first, second = np.argsort(-weights * held)[:2].tolist()
        others = np.arange(len(held)) != second
        if _escape_rate(run, wells, second, others) * run.measured < 10:
            yield (
                f"chains seldom or never cross between the wells of V at {named(first)} of the "
                f"weight, and at {named(second)}, so the means rest on where they started"
                + ("" if run.start_given else ", which was drawn by these estimated weights")
                + ". Take more steps, or sample each well from its own start"
            )


def _shifts(run: Finished, wells: Wells) -> Floats:
    """For each well, the most standard errors by which its own means differ from the run's."""
    points, weights, owners = wells.pool
    shares = (owners == np.arange(len(wells.centres))[:, None]) * weights
    values = np.nan_to_num(run.values_at(points), posinf=0, neginf=0)
    return run.largest_shift(shares @ values / wells.weights[:, None] - run.mean_values)


def _escape_rate(run: Finished, wells: Wells, well: int, targets: NDArray[np.bool_]) -> float:
    """A lower estimate, for each step, from a short run that starts in the well."""
    steps = int(np.clip(run.measured // 16, 100, _LONGEST_PROBE))
    q = np.tile(wells.centres[well][:, None], _PROBE_CHAINS)
    state = run.dynamics.new_chains(q, run.seed, purpose=_PROBE_PURPOSE)
    done = 0
    while True:
        more = min(max(done, _FIRST_LOOK), steps - done)
        run.dynamics.advance(state, done, more)
        done += more
        # One or two may be in the well's own tail.
        escaped = max(0, int(targets[wells.owners(state["q"].T)].sum()) - 2)
        # Once most have left, more steps would only lower the estimate.
        if done == steps or 2 * escaped > _PROBE_CHAINS:
            return escaped / (_PROBE_CHAINS * done)
