"""The task of running chains: a warm-up, then steps that are measured."""

import hashlib
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .correlator import Correlator
from .dynamics import Arrays, Dynamics, Floats
from .statistics import ENOUGH_CHAINS

_SLICE_BYTES = 2**25


def batch_length(measured: int, batches: int) -> int:
    """The power of two that cuts `measured` steps into at most so many whole batches."""
    return 1 << (max(measured - 1, 0) // batches).bit_length()


@dataclass(frozen=True, eq=False)
class ChainTask:
    """With `moments`, the state's `batches` holds the running totals at the end of each batch.

    Its rows are the accepted steps, the sums and the sums of squares. Batches merge in pairs as
    the run grows, so memory stays constant and a finished run can be extended.
    """

    dynamics: Dynamics
    chains: int
    seed: int
    starts: Floats  # (n, d); chain k starts at row k mod n
    warmup: int = 0
    purpose: int = 0  # tasks with one seed and different purposes are independent
    moments: bool = False
    weights: bool = False
    correlator: Correlator | None = None
    thin: int = 0  # 0 puts out no draws
    unwrapped: bool = False

    @property
    def longest_slice(self) -> int:
        draw_bytes = 8 * self.chains * self.dynamics.model.dimension
        return self.thin * max(1, _SLICE_BYTES // draw_bytes) if self.thin else 2**62

    @property
    def _moment_count(self) -> int:
        return 1 + self.dynamics.model.dimension + len(self.dynamics.model.observables)

    @property
    def _batches(self) -> int:
        """Few chains need them for the standard error; many need only the halves, for R-hat."""
        return 32 if self.chains < ENOUGH_CHAINS else 8

    @property
    def bytes_per_chain(self) -> int:
        rows = 5 * self.dynamics.model.dimension + 10
        rows += self.moments * (2 * self._batches + 5) * (self._moment_count + 1)
        return 8 * (rows + (self.correlator.rows if self.correlator else 0))

    def settings(self) -> dict[str, Any]:
        plain = ("chains", "seed", "warmup", "purpose", "moments", "weights", "thin", "unwrapped")
        return {
            **self.dynamics.settings(),
            **{name: getattr(self, name) for name in plain},
            "start": hashlib.sha256(self.starts.tobytes()).hexdigest(),
            "correlator": self.correlator and asdict(self.correlator),
        }

    def start(self, first: int, count: int) -> Arrays:
        q = self.starts[np.arange(first, first + count) % len(self.starts)].T
        state = self.dynamics.new_chains(q, self.seed, first, self.purpose)
        if self.moments:
            state["moments"] = np.zeros((3, self._moment_count, count))
            state["batches"] = np.zeros((self._batches + 1, 1 + 2 * self._moment_count, count))
        if self.weights:
            state["weights"] = np.zeros((3, count))
        if self.correlator:
            state["correlator"] = np.zeros((self.correlator.rows, count))
        return state

    def advance(self, state: Arrays, done: int, steps: int, threads: int) -> Arrays:
        end = done + steps
        if done < self.warmup:
            self.dynamics.advance(state, done, min(end, self.warmup) - done, threads)
            if end >= self.warmup:
                state["counts"][:] = 0
            done = self.warmup
        if end <= done:
            return {}
        first, last = done - self.warmup, end - self.warmup
        members: dict[str, Any] = self.correlator.members() if self.correlator else {}
        members |= {key: state[key] for key in ("moments", "weights", "correlator") if key in state}
        thin = self.thin or last + 1
        draws = np.empty((last // thin - first // thin, *state["q"].shape))
        measured, count = first, state["q"].shape[1]
        length = batch_length(last, self._batches)
        if self.moments:
            _merge_batches(state["batches"], length // batch_length(first, self._batches))
        while measured < last:
            stop = min(last, (measured // length + 1) * length) if self.moments else last
            if self.thin:
                members |= {"thin": thin, "draws": draws[measured // thin - first // thin :]}
            self.dynamics.advance(
                state,
                self.warmup + measured,
                stop - measured,
                threads,
                measured=measured,
                unwrapped=self.unwrapped,
                **members,
            )
            if self.moments and stop % length == 0:
                state["batches"][stop // length, 0] = state["counts"][0]
                state["batches"][stop // length, 1:] = state["moments"][1:].reshape(-1, count)
            measured = stop
        return {"draws": draws} if len(draws) else {}


def _merge_batches(batches: Floats, factor: int) -> None:
    if factor > 1:
        kept = batches[::factor].copy()
        batches[: len(kept)] = kept
        batches[len(kept) :] = 0
