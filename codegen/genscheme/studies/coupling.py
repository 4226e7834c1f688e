"""The task of following one Brownian path with a fine step and with several coarse ones."""

import hashlib
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from genscheme.core.arrays import Arrays, Floats
from genscheme.kernel.dynamics import Dynamics

_SLICE_BYTES = 2**22
_CHAIN_ARRAYS = ("q", "cells", "stream", "counts", "examples")


@dataclass(frozen=True, eq=False)
class CoupledTask:
    """Each chain runs realisations one after another, each from where the last one ended.

    A step of this task is a tick: the most fine steps that divide every coarse step. A coarse
    path takes the summed noise of the fine one, but decides with uniforms of its own.
    """

    dynamics: Dynamics  # at the reference Δt
    multiples: tuple[int, ...]  # the fine steps in each coarse step
    ticks: int  # in a realisation
    chains: int
    seed: int
    starts: Floats
    purpose: int

    @property
    def tick(self) -> int:
        return math.gcd(*self.multiples)

    @property
    def longest_slice(self) -> int:
        return max(1, _SLICE_BYTES // (8 * self.chains * self.dynamics.model.dimension))

    def settings(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("ticks", "chains", "seed", "purpose")}
        start = hashlib.sha256(self.starts.tobytes()).hexdigest()
        return self.dynamics.settings() | own | {"multiples": list(self.multiples), "start": start}

    def start(self, first: int, count: int) -> Arrays:
        q = self.starts[np.arange(first, first + count) % len(self.starts)].T
        state = self.dynamics.new_chains(q, self.seed, first, self.purpose)
        coarse = [
            self.dynamics.new_chains(q, self.seed, first, self.purpose + k) for k in self.multiples
        ]
        state |= {f"coarse_{key}": np.stack([own[key] for own in coarse]) for key in _CHAIN_ARRAYS}
        levels = len(self.multiples)
        return state | {
            "noise": np.zeros(q.shape),  # summed since the realisation began
            "noise_used": np.zeros((levels, *q.shape)),  # that sum at each path's last step
            "worst": np.zeros((levels, count)),  # the largest squared error so far
            "squares": np.zeros((levels, count)),  # `worst`, summed over finished realisations
        }

    def coarse(self, state: Arrays, level: int) -> tuple[Dynamics, Arrays]:
        dynamics = replace(self.dynamics, dt=self.dynamics.dt * self.multiples[level])
        return dynamics, {key: state[f"coarse_{key}"][level] for key in _CHAIN_ARRAYS}

    def advance(self, state: Arrays, done: int, steps: int, threads: int) -> Arrays:
        end = done + steps
        while done < end:
            count = min(end - done, self.ticks - done % self.ticks)
            self._follow(state, done, count, threads)
            done += count
            if done % self.ticks == 0:
                state["squares"] += state["worst"]
                state["coarse_q"][:], state["coarse_cells"][:] = state["q"], state["cells"]
                state["worst"][:] = state["noise"][:] = state["noise_used"][:] = 0
        return {}

    @np.errstate(all="ignore")  # without a rule a coarse path may blow up
    def _follow(self, state: Arrays, done: int, count: int, threads: int) -> None:
        """`count` ticks that lie within one realisation."""
        path, noise = np.empty((2, count, *state["q"].shape))
        self.dynamics.advance(
            state,
            done * self.tick,
            count * self.tick,
            threads,
            thin=self.tick,
            draws=path,
            noise_sums=noise,
            unwrapped=True,
        )
        # One running sum, so that the bits do not depend on how the ticks are sliced.
        noise[0] += state["noise"]
        np.cumsum(noise, axis=0, out=noise)
        state["noise"][:] = noise[-1]
        finished, position = divmod(done, self.ticks)
        for level, multiple in enumerate(self.multiples):
            every = multiple // self.tick
            ends = slice(every - 1 - position % every, None, every)
            if not len(sums := noise[ends]):
                continue
            G = np.diff(sums, axis=0, prepend=state["noise_used"][level][None])
            G /= math.sqrt(multiple)
            state["noise_used"][level] = sums[-1]
            dynamics, own = self.coarse(state, level)
            step, draws = finished * (self.ticks // every) + position // every, np.empty_like(G)
            dynamics.advance(
                own, step, len(G), threads, noise=G, thin=1, draws=draws, unwrapped=True
            )
            squares = sum(np.moveaxis((draws - path[ends]) ** 2, 1, 0), np.zeros(()))
            state["worst"][level] = np.maximum(state["worst"][level], squares.max(axis=0))
