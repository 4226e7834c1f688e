"""Statistics that a kernel gathers as it runs. Each is one class and one template fragment."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from genscheme.core.arrays import Arrays, Floats

from .job import JobLayout, declare


class Accumulator:
    """Its buffers are part of a task's state, with the chains on their last axis.

    So checkpoints keep them, and shares merge by concatenation. Steps are counted here
    from the first measured one.
    """

    template: ClassVar[str | Path]  # a name under templates/, or a file; see chains.pxi.j2
    job: ClassVar[JobLayout]  # its members of Job

    def buffers(self) -> dict[str, tuple[int, ...]]:
        """The shape of each buffer, for one chain."""
        return {}

    def start(self, count: int, streams: Callable[[int], NDArray[np.uint64]]) -> Arrays:
        """The buffers before any step. `streams(k)` seeds a k-th stream for each chain."""
        return {name: np.zeros((*shape, count)) for name, shape in self.buffers().items()}

    def begin(self, state: Arrays, first: int, last: int) -> Arrays:
        """Prepare for the steps from `first` up to `last`, and return the outputs to fill."""
        return {}

    def members(self, arrays: Arrays, first: int, done: int) -> dict[str, Any]:
        """The values of `job` for a call that starts at `done`, from the state and the outputs."""
        return {name: arrays[name] for name in self.job if name in arrays}

    def next_pause(self, done: int, last: int) -> int:
        """The step by which the kernel must return, so that `paused` sees the state."""
        return last

    def paused(self, state: Arrays, done: int, last: int) -> None:
        """Called whenever the kernel has returned."""


def batch_length(measured: int, batches: int) -> int:
    """The power of two that cuts `measured` steps into at most so many whole batches."""
    return 1 << (max(measured - 1, 0) // batches).bit_length()


def merge_batches(totals: Floats, factor: int) -> None:
    """Makes batches `factor` times as long, given the running totals at their ends."""
    if factor > 1:
        kept = totals[::factor].copy()
        totals[: len(kept)] = kept
        totals[len(kept) :] = 0


@dataclass(frozen=True)
class Moments(Accumulator):
    """`moments` holds a shift, Σ(x − shift) and Σ(x − shift)², for `Dynamics.averaged`.

    `batches` holds the running totals at the end of each batch: the accepted steps, the sums and
    the sums of squares. Batches merge in pairs as the run grows, so memory stays constant and a
    finished run can be extended.
    """

    template = "accumulators/moments.pxi.j2"
    job = declare("double*", "moments")

    quantities: int
    batches: int

    def buffers(self) -> dict[str, tuple[int, ...]]:
        return {
            "moments": (3, self.quantities),
            "batches": (self.batches + 1, 1 + 2 * self.quantities),
        }

    def begin(self, state: Arrays, first: int, last: int) -> Arrays:
        factor = batch_length(last, self.batches) // batch_length(first, self.batches)
        merge_batches(state["batches"], factor)
        return {}

    def next_pause(self, done: int, last: int) -> int:
        length = batch_length(last, self.batches)
        return min(last, (done // length + 1) * length)

    def paused(self, state: Arrays, done: int, last: int) -> None:
        batch, rest = divmod(done, batch_length(last, self.batches))
        if not rest:
            state["batches"][batch, 0] = state["counts"][0]
            state["batches"][batch, 1:] = state["moments"][1:].reshape(2 * self.quantities, -1)


@dataclass(frozen=True)
class Weights(Accumulator):
    """Σs, Σ|s| and Σs² of the shortfall s = a − A(α)."""

    template = "accumulators/weights.pxi.j2"
    job = declare("double*", "weights")

    def buffers(self) -> dict[str, tuple[int, ...]]:
        return {"weights": (3,)}

    @staticmethod
    def means(state: Arrays, measured: int) -> Floats:
        return state["weights"] / measured


@dataclass(frozen=True)
class Draws(Accumulator):
    """Puts out `draws`, the position after every `thin` steps.

    A call that starts and ends at a draw may also ask for `noise_sums`, ΣG between the draws.
    """

    template = "accumulators/draws.pxi.j2"
    job = declare("int64_t", "thin unwrapped") | declare("double*", "draws noise_sums")

    thin: int
    unwrapped: bool

    def begin(self, state: Arrays, first: int, last: int) -> Arrays:
        return {"draws": np.empty((last // self.thin - first // self.thin, *state["q"].shape))}

    def members(self, arrays: Arrays, first: int, done: int) -> dict[str, Any]:
        draws = arrays["draws"][done // self.thin - first // self.thin :]
        return {"thin": self.thin, "unwrapped": self.unwrapped, "draws": draws}
