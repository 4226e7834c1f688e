"""Chooses the leash: how far a particle may go before its neighbour list is made again.

A long leash makes long lists, and a short one has them made often. No choice changes a decision.
But with a leash of 0 the lanes share out the partners of one particle, which rounds differently, so
the choice rests on the model and Δt alone, and never on a clock.
"""

import numpy as np

from genscheme.models.info.sweep import SweepTables

_LANES = 8
# Rough costs in nanoseconds, each fixed and for each partner.
_BATCH, _BATCH_ROW = 130.0, 19.0
_REMAKE, _REMAKE_PARTNER = 250.0, 22.0
_ALONE, _ALONE_PARTNER = 170.0, 3.0
_SCAN, _SORT = 0.15, 0.02  # for each particle that is looked at, and each two that are found


def choose_leash(tables: SweepTables, spread: float) -> float:
    """`spread` is the standard deviation of the longest free step, along one axis."""
    if not tables.cutoff:
        return np.inf
    axes, count = tables.mixture.axes, tables.count
    leashes = spread * np.geomspace(2.5, 200, 40)
    listed = tables.within(tables.cutoff + 2 * leashes)
    # A batch ends before the first particle that lists an earlier one, or with its species.
    apart = 1 - listed / max(count - 1, 1)
    widest = min(_LANES, int(tables.sizes @ tables.sizes) // count)
    filled = sum(apart ** (lane * (lane + 1) // 2) for lane in range(widest))
    rows = listed + 1.2 * np.sqrt(listed * apart * max(1, len(tables.links) / len(tables.sizes)))
    remakes = np.minimum(1, 0.7 * axes * (spread / (leashes - spread)) ** 2)
    remake = _REMAKE + _REMAKE_PARTNER * listed + _search(tables, tables.cutoff + 2 * leashes)
    costs = (_BATCH + _BATCH_ROW * rows) / filled + remakes * remake

    reach = tables.cutoff + min(2 * spread, 0.75 * tables.cutoff)
    alone = _ALONE + _ALONE_PARTNER * tables.within(reach) + _search(tables, np.array(reach))
    return float(leashes[costs.argmin()]) if costs.min() < alone else 0.0


def _search(tables: SweepTables, radius: np.ndarray) -> np.ndarray:
    one_cell = radius > max(tables.mixture.box) / 4
    by_cells = 100 + 7 * _SCAN * tables.within(radius) + _SORT * tables.within(radius) ** 2
    return np.where(one_cell, _SCAN * tables.count, by_cells)
