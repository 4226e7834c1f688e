"""What the checks after a run look at. `sampling.CHECKS` lists them."""

import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from genscheme.core.arrays import Arrays, Floats
from genscheme.core.estimates import Estimate
from genscheme.kernel.dynamics import Dynamics

from .landscape import quantities
from .summary import Moments, mixing_warnings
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

    @cached_property
    def unmixed(self) -> list[str]:
        """The warnings that the chains have not mixed."""
        return mixing_warnings(self.rows, list(self.means.values()), self.moments)

    @cached_property
    def mean_values(self) -> Floats:
        return np.array([mean.value for mean in self.means.values()])

    def values_at(self, points: Floats) -> Floats:
        """The reported quantities along the last axis, in the order of `means`."""
        return quantities(self.dynamics, points)[:, list(self.rows.values())]

    def largest_shift(self, gaps: Floats) -> Floats:
        """In standard errors, among gaps from the means along the last axis."""
        errors = np.array([mean.stderr for mean in self.means.values()])
        shifts = np.abs(gaps) / (errors + 1e-9 * np.abs(self.mean_values))
        return np.asarray(np.nan_to_num(shifts).max(axis=-1))

    def random(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])


Check = Callable[[Finished], Iterable[str]]  # gives warnings
