"""Ends a path where it first meets a condition, and starts the lane's next path at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from genscheme.core.arrays import Arrays, Floats

from .accumulators import Accumulator
from .job import declare


@dataclass(frozen=True)
class ArrivalSums:
    """Lengths are in steps. The last axis of each array counts chains."""

    begun: Floats  # the steps before the path that is under way
    powers: Floats  # (3): Σn, Σn² and Σn³ over the lengths of the paths that ended
    counts: Floats  # (conditions): the paths that met each first
    lengths: Floats  # (kept): of the first paths; 0 beyond those that ended
    outcomes: Floats  # (kept): the condition that each of them met
    places: Floats  # (d): where the latest arriving step ended


@dataclass(frozen=True)
class Arrivals(Accumulator):
    """`emit/arrivals.py` writes the conditions for its fragment."""

    template = "accumulators/arrivals.pxi.j2"
    job = (
        declare("double*", "arrivals paths arrival_places")
        | declare("const double*", "origin until_values constant_M")
        | {"paths_kept": "int64_t", "bridge_stream": "uint64_t*"}
    )

    conditions: int
    origin: tuple[float, ...]
    until_values: tuple[float, ...]
    constant_M: tuple[float, ...]  # as the kernel stores it; empty unless M is constant
    paths_kept: int

    def buffers(self) -> dict[str, tuple[int, ...]]:
        return {
            "arrivals": (4 + self.conditions,),
            "paths": (self.paths_kept, 2),
            "arrival_places": (len(self.origin),),
        }

    def start(self, count: int, streams: Callable[[int], NDArray[np.uint64]]) -> Arrays:
        return super().start(count, streams) | {"bridge_stream": streams(1)}

    def members(self, arrays: Arrays, first: int, done: int) -> dict[str, Any]:
        names = ("origin", "until_values", "constant_M")
        values = {name: np.array(getattr(self, name), float) for name in names}
        return super().members(arrays, first, done) | values | {"paths_kept": self.paths_kept}

    @staticmethod
    def sums(state: Arrays) -> ArrivalSums:
        rows, paths = state["arrivals"], state["paths"]
        return ArrivalSums(
            rows[0], rows[1:4], rows[4:], paths[:, 0], paths[:, 1], state["arrival_places"]
        )
