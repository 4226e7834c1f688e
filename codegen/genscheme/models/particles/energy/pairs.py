"""The block that stands for all pairs of particles."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from genscheme.expr.fields.blocks import Block
from genscheme.expr.graph import Node


@dataclass(frozen=True, eq=False)
class PairBlock(Block):
    """A row stands for every pair i < j of two species that lies within its cut-off.

    `outputs` is what one such pair adds. `indices` holds each row's first i and last j, which
    bound the band of the Hessian. A kernel is printed from `functions` instead (see radial.py).
    """

    box: tuple[float, ...]
    spans: NDArray[np.int64]  # i runs from column 0 to below column 1, and j from 2 to below 3
    cutoffs: NDArray[np.float64]
    functions: Mapping[str, Node]
    sums: Mapping[int, str]  # observable -> the function that it adds up
    energy_slots: NDArray[np.int64]  # the observables that each row's energy adds to


def coordinates_of(particles: NDArray[np.int64], axes: int) -> NDArray[np.int64]:
    """Rows of particles as rows of their coordinates."""
    rows, width = particles.shape
    return (axes * particles[:, :, None] + np.arange(axes)).reshape(rows, width * axes)
