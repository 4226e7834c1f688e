"""Notices quantities whose tails are too heavy for their standard errors.

A run cannot show what it never reached, so the far tails come from quadrature along lines through
the chains' last points. Along each line the Gibbs measure is known exactly.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from genscheme.core.arrays import Floats
from genscheme.core.estimates import ENOUGH_CHAINS

from .finished import Finished
from .landscape import LARGEST_PROBED, quantities
from .summary import listing

_RARE = 1e-4  # the probability of a tail
_GRID = np.arange(-18, 18.1, 0.25)  # a line's nodes lie at the sinh of these
_POINTS, _MOST_AXES = 4, 16
_CHAINS_PER_SQUARED_SKEW = 64  # Cochran's rule asks for 25, but a sample understates its skew


def heavy_tailed(run: Finished) -> list[str]:
    unseen = _unseen_tails(run)
    return [name for name, row in run.rows.items() if unseen[row]]


def tail_warnings(run: Finished) -> Iterator[str]:
    if heavy := heavy_tailed(run):
        yield (
            f"the tail of {listing(heavy)} is heavy: most of the variance, which may be infinite, "
            "lies further out than the chains went, so the mean and its error are not reliable. "
            "Average a bounded function or a logarithm, or change variables to shorten the tail"
        )
    elif skewed := [name for name, row in run.rows.items() if _is_skewed(run, row)]:
        yield (
            f"the mean of {listing(skewed)} rests on a few chains, as with a heavy tail or a rare "
            "event, so its error may be too small. Take more steps or chains, or average a "
            "function with a shorter tail"
        )


def _is_skewed(run: Finished, row: int) -> bool:
    means = run.moments.chain_means(row)
    gaps = means - means.mean()
    if len(means) < ENOUGH_CHAINS or not gaps.std() > 1e-12 * np.abs(means).max():
        return False
    skew = np.mean((gaps / gaps.std()) ** 3)
    # Below 256 chains, chance alone would break the rule.
    return bool(_CHAINS_PER_SQUARED_SKEW * skew**2 > max(len(means), 256))


def _unseen_tails(run: Finished) -> NDArray[np.bool_]:
    """For each row of the moments, whether rare places hold more variance than the run saw."""
    model = run.dynamics.model
    unseen = np.zeros(1 + model.dimension + len(model.observables), bool)
    if not model.telling_coordinates or model.dimension > LARGEST_PROBED or all(model.period):
        return unseen
    means = np.array([run.moments.chain_means(row).mean() for row in range(len(unseen))])
    seen = np.array([run.moments.variance(row) for row in range(len(unseen))])
    for nodes, widths in _lines(run, means[1:][: model.dimension], seen[1:][: model.dimension]):
        values = quantities(run.dynamics, nodes)
        V = np.where(np.isfinite(values[..., 0]), model.beta * values[..., 0], np.inf)
        logs = np.log(widths) - V
        weights = np.nan_to_num(np.exp(logs - logs.max(axis=1, keepdims=True)))
        weights /= weights.sum(axis=1, keepdims=True)
        below = np.cumsum(weights, axis=1)
        rare = np.minimum(below, 1 - below + weights) < _RARE
        squares = np.nan_to_num(weights[..., None] * (values - means) ** 2, posinf=1e300)
        far, near = (np.mean(np.sum(squares * part[..., None], 1), 0) for part in (rare, ~rare))
        unseen |= far > 2 * np.maximum(seen, near) + 1e-20 * (1 + means**2)
    return unseen


def _lines(run: Finished, centre: Floats, variances: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Bundles of lines: their nodes (lines, nodes, d), and the volume that each node stands for."""
    is_open, ends = run.dynamics.model.domain.periods == 0, run.ends
    axes, d = np.flatnonzero(is_open), len(centre)
    # The widest axes, where there are many.
    axes = axes[np.argsort(-variances[axes], kind="stable")[:_MOST_AXES]]
    offsets, widths = np.sinh(_GRID) / 30, np.cosh(_GRID)
    for axis in axes:
        step = np.sqrt(variances[axis]) * (np.arange(d) == axis)
        yield ends[:_POINTS, None] + offsets[:, None] * step, widths
    if len(axes) > 1:  # rays from the centre, for tails that need all coordinates to be large
        rays, points = ((ends - centre) * is_open)[: 4 * _POINTS], ends[: 4 * _POINTS]
        # Radii crowd at 1, where the mass lies in many dimensions.
        logs = np.sinh(_GRID / 3) / 16
        nodes = points[:, None] + np.expm1(logs)[:, None] * rays[:, None]
        yield nodes, np.cosh(_GRID / 3) * np.exp(np.minimum(is_open.sum() * logs, 700))
