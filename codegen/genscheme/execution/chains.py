"""The task of running chains: a warm-up, then steps that are measured."""

import hashlib
import math
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from genscheme.core.arrays import Arrays, Floats
from genscheme.core.estimates import ENOUGH_CHAINS
from genscheme.kernel.accumulators import Accumulator, Draws, Moments, Weights
from genscheme.kernel.correlator import Correlator
from genscheme.kernel.dynamics import Dynamics
from genscheme.kernel.streams import seed_streams
from genscheme.kernel.sweep.tracks import Tracks

_SLICE_BYTES = 2**25


@dataclass(frozen=True, eq=False)
class ChainTask:
    dynamics: Dynamics
    chains: int
    seed: int
    starts: Floats  # (n, d); chain k starts at row k mod n
    warmup: int = 0
    purpose: int = 0  # tasks with one seed and different purposes are independent
    moments: bool = False
    weights: bool = False
    correlator: Correlator | Tracks | None = None
    thin: int = 0  # 0 puts out no draws
    unwrapped: bool = False
    extras: tuple[Accumulator, ...] = ()  # see `pipeline.extend`

    @property
    def longest_slice(self) -> int:
        draw_bytes = 8 * self.chains * self.dynamics.model.dimension
        return self.thin * max(1, _SLICE_BYTES // draw_bytes) if self.thin else 2**62

    @property
    def accumulators(self) -> list[Accumulator]:
        # Few chains need batches for the standard error; many need only the halves, for R-hat.
        batches = 32 if self.chains < ENOUGH_CHAINS else 8
        usual = [
            Moments(len(self.dynamics.averaged), batches) if self.moments else None,
            Weights() if self.weights else None,
            self.correlator,
            Draws(self.thin, self.unwrapped) if self.thin else None,
        ]
        return [*filter(None, usual), *self.extras]

    @property
    def bytes_per_chain(self) -> int:
        shapes = [shape for one in self.accumulators for shape in one.buffers().values()]
        return self.dynamics.bytes_per_chain + 8 * sum(map(math.prod, shapes))

    def settings(self) -> dict[str, Any]:
        plain = ("chains", "seed", "warmup", "purpose", "moments", "weights", "thin", "unwrapped")
        return {
            **self.dynamics.settings(),
            **{name: getattr(self, name) for name in plain},
            "start": hashlib.sha256(self.starts.tobytes()).hexdigest(),
            "correlator": self.correlator and asdict(self.correlator),
            **{type(extra).__name__: vars(extra) or True for extra in self.extras},
        }

    def start(self, first: int, count: int) -> Arrays:
        q = self.starts[np.arange(first, first + count) % len(self.starts)].T
        state = self.dynamics.new_chains(q, self.seed, first, self.purpose)
        streams = partial(seed_streams, self.seed, first, count, self.purpose)
        for accumulator in self.accumulators:
            state |= accumulator.start(count, streams)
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
        accumulators = self.accumulators
        outputs: Arrays = {}
        for one in accumulators:
            outputs |= one.begin(state, first, last)
        measured = first
        while measured < last:
            stop = min([last, *(one.next_pause(measured, last) for one in accumulators)])
            members: dict[str, Any] = {"measured": measured}
            for one in accumulators:
                members |= one.members(state | outputs, first, measured)
            self.dynamics.advance(
                state, self.warmup + measured, stop - measured, threads, **members
            )
            for one in accumulators:
                one.paused(state, stop, last)
            measured = stop
        return {name: output for name, output in outputs.items() if len(output)}
