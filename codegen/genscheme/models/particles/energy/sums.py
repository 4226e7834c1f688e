"""Adds up the blocks of a system with NumPy, in float64 or in the platform's long double."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from genscheme.expr.evaluate import NUMPY, evaluate
from genscheme.expr.fields.blocks import FIELD_RANKS, Block
from genscheme.models.info.mixture import nearest_image, neighbours

from .pairs import PairBlock, coordinates_of

Array = NDArray[Any]
_CHUNK = 8192  # rows at a time, which stay in the cache


@lru_cache(maxsize=1024)
def _long_constant(number: Any) -> Any:
    return np.longdouble(str(number.evalf(40)) if number.is_finite else float(number))


_LONG = replace(NUMPY, constant=_long_constant)


def pairs_in_range(block: PairBlock, positions: Array) -> tuple[Array, Array, Array]:
    """The pairs (i, j) within their cut-off, the row of each, and their distances."""
    pairs, _ = neighbours(positions.astype(float), block.box, block.cutoffs.max() * (1 + 1e-9))
    rows = np.full(len(pairs), -1)
    i, j = pairs.T
    for row, (first, end, other_first, other_end) in enumerate(block.spans):
        rows[(first <= i) & (i < end) & (other_first <= j) & (j < other_end)] = row
    pairs, rows = pairs[rows >= 0], rows[rows >= 0]
    gaps = nearest_image(positions[pairs[:, 0]] - positions[pairs[:, 1]], block.box)
    distances = np.sqrt(np.sum(gaps * gaps, axis=1))
    inside = distances < block.cutoffs[rows]
    return pairs[inside], rows[inside], distances[inside]


def _chunks(block: Block, q: Array) -> Iterator[tuple[Array, Array]]:
    """The coordinates of terms, and the row of each."""
    indices, rows = block.indices, np.arange(block.rows)
    if isinstance(block, PairBlock):
        pairs, rows, _ = pairs_in_range(block, q.reshape(-1, len(block.box)))
        indices = coordinates_of(pairs, len(block.box))
    for first in range(0, len(rows), _CHUNK):
        yield indices[first : first + _CHUNK], rows[first : first + _CHUNK]


def add_up(
    blocks: Sequence[Block],
    names: Iterable[str],
    q: Array,
    parameters: Sequence[float],
    observable_count: int,
) -> dict[str, Array]:
    """The fields at q, in the precision of q. M is its diagonal.

    The blocks must give V if they give the observables, since pair energies are among these.
    """
    numbers = _LONG if q.dtype == np.longdouble else NUMPY
    shapes = {name: (len(q),) * rank for name, rank in FIELD_RANKS.items()}
    shapes |= {"M": (len(q),), "observables": (observable_count,)}
    totals = {name: np.zeros(shapes[name], q.dtype) for name in names}
    if not np.isfinite(q).all():
        return {name: total + np.nan for name, total in totals.items()}
    settings = list(np.array(parameters, dtype=q.dtype))
    for block in blocks:
        entries = [
            (n, at, node) for n, field in block.outputs.items() for at, node in field.items()
        ]
        for indices, rows in _chunks(block, q):
            data = list(block.data[rows].T.astype(q.dtype))
            values = evaluate([e[2] for e in entries], numbers, list(q[indices.T]), settings, data)
            for (name, at, _), value in zip(entries, values, strict=True):
                terms = np.broadcast_to(value, rows.shape).astype(q.dtype, copy=False)
                with np.errstate(all="ignore"):
                    if name == "V" and "observables" in totals and isinstance(block, PairBlock):
                        np.add.at(totals["observables"], block.energy_slots[rows], terms[:, None])
                    if name in ("V", "observables") and name in totals:
                        totals[name][at] += terms.sum()
                    elif name in totals:
                        columns = at[: totals[name].ndim]
                        np.add.at(totals[name], tuple(indices[:, k] for k in columns), terms)
    return totals
