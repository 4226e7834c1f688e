"""What the checks after a run look at. `sampling.CHECKS` lists them."""

import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from genscheme.core.arrays import Arrays, Floats
from genscheme.core.estimates import Estimate
from genscheme.kernel.dynamics import Dynamics

from .summary import Moments
from .wells import Wells


@dataclass(frozen=True, eq=False)
class Finished:
    """A check may use nothing else, so that threads, workers and resuming cannot change it."""

    dynamics: Dynamics
    state: Arrays  # read-only
    measured: int
    seed: int
    moments: Moments
    starts: Floats  # (n, d), before any tuning; chain k came from row k mod n
    start_given: bool
    wells: Wells | None

    @cached_property
    def rows(self) -> dict[str, int]:
        """Of each reported quantity, in `moments`."""
        return {name: row for row, name in enumerate(self.dynamics.averaged) if name}

    @cached_property
    def means(self) -> dict[str, Estimate]:
        return {name: self.moments.mean(row) for name, row in self.rows.items()}

    @cached_property
    def ends(self) -> Floats:
        """(chains, d), not wrapped."""
        return np.ascontiguousarray(self.dynamics.unwrapped(self.state).T)

    def random(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])


Check = Callable[[Finished], Iterable[str]]  # gives warnings
