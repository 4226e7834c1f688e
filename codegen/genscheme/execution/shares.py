"""Spreads a task over a cluster as shares of chains, in rounds of steps.

A share's state comes back after every round, so a worker that dies takes nothing with it. A share
may run a round ahead of the others, so no worker waits for a round to end.
"""

import pickle
import time
import zlib
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from genscheme.core.arrays import Arrays
from genscheme.core.errors import ClusterError, warn

from .courier import Call, Courier, Parcel
from .identity import dynamics_in
from .task import Slices, Stage, Task, next_size
from .worker import RELEASE, advance_share

_SHARES_PER_THREAD = 2  # one is computed while the other travels
_OPEN_ROUNDS = 2
_SHORTEST_TASK, _LONGEST_TASK = 0.2, 5.0  # seconds
_SECONDS_PER_MESSAGE = 0.01  # several times what a task costs the client and the scheduler
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.003, 0.05
_MOST_LOSSES = 3  # of one share in a row


@dataclass(eq=False)
class _Round:
    done: int
    steps: int
    results: dict[int, tuple[Arrays, Arrays]] = field(default_factory=dict)  # by share


@dataclass(eq=False)
class _Share:
    number: int
    state: Arrays
    done: int
    losses: int = 0


class Shares:
    def __init__(self, courier: Courier, task: Task, patience: float | None) -> None:
        """No round should outlast `patience` seconds."""
        self._courier, self._task, self._patience = courier, task, patience or _LONGEST_TASK
        self._packed = zlib.compress(pickle.dumps(task), 1)
        self._lanes = max((one.kernel.lanes for one in dynamics_in(task)), default=1)
        self._running: dict[Parcel, tuple[_Share, _Round]] = {}
        self._began, self._threads = time.monotonic(), 0
        self._size, self._pause = 1, _SHORTEST_PAUSE

    def run(self, stage: Stage, steps: int) -> Slices:
        try:
            while stage.done < steps:
                for stage, output in self._run_with_one_division(stage, steps):  # noqa: B020
                    yield stage, output
        finally:
            self._courier.recall()

    def _run_with_one_division(self, stage: Stage, steps: int) -> Slices:
        """Ends early if workers have come or gone, so that the chains can be divided again."""
        shares = self._divide(stage)
        idle, rounds, planned = list(shares), deque[_Round](), stage.done
        while True:
            suits = self._share_count() == len(shares)
            if not rounds and (planned == steps or not suits):
                return
            ahead = any(share.done == planned for share in idle)
            if ahead and suits and planned < steps and len(rounds) < _OPEN_ROUNDS:
                size = min(self._size, steps - planned, self._task.longest_slice)
                rounds.append(_Round(planned, size))
                planned += size
            for share in [share for share in idle if share.done < planned]:
                idle.remove(share)
                self._submit(share, next(one for one in rounds if one.done == share.done))
            arrived = list(self._courier.arrivals())
            idle += [self._receive(parcel, result, len(shares)) for parcel, result in arrived]
            output: Arrays = {}
            if len(rounds[0].results) == len(shares):
                whole = rounds.popleft()
                states, outputs = zip(*(whole.results[k] for k in range(len(shares))), strict=True)
                stage, output = Stage(_joined(states), whole.done + whole.steps), _joined(outputs)
            elif not arrived:
                time.sleep(self._pause)
            yield stage, output

    def _share_count(self) -> int:
        before, self._threads = self._threads, self._courier.thread_count()
        if before != self._threads >= 2 * (self._task.chains / self._lanes + 1):
            warn(
                f"{self._task.chains:,} chains leave most of the cluster's threads idle; each "
                f"thread needs at least {self._lanes}, so run more chains with fewer steps"
            )
        # An adaptive cluster grows only when there are more tasks than threads.
        wanted = _SHARES_PER_THREAD * max(self._threads, 2)
        return min(wanted, -(-self._task.chains // self._lanes))

    def _divide(self, stage: Stage) -> list[_Share]:
        vectors, count = -(-self._task.chains // self._lanes), self._share_count()
        edges = [self._lanes * (vectors * k // count) for k in range(count + 1)]
        return [
            _Share(
                k,
                {name: a[..., edges[k] : edges[k + 1]].copy() for name, a in stage.state.items()},
                stage.done,
            )
            for k in range(count)
        ]

    def _submit(self, share: _Share, turn: _Round) -> None:
        state = pickle.dumps(share.state)
        call = Call(advance_share, RELEASE, self._packed, state, turn.done, turn.steps)
        self._running[self._courier.send(call)] = share, turn

    def _receive(self, parcel: Parcel, result: bytes | ClusterError | None, shares: int) -> _Share:
        """A share whose task was lost comes back as it went, and is sent again."""
        share, turn = self._running.pop(parcel)
        if isinstance(result, ClusterError):
            share.losses += 1
            if share.losses > _MOST_LOSSES:
                raise result
        if not isinstance(result, bytes):
            return share
        share.state, output, took = pickle.loads(result)
        share.done, share.losses = turn.done + turn.steps, 0
        turn.results[share.number] = share.state, output
        # An interrupt loses the rounds under way, so they grow only with the age of the run.
        seconds = min((time.monotonic() - self._began) / 30, _LONGEST_TASK, self._patience / 2)
        seconds = max(seconds, _SHORTEST_TASK, _SECONDS_PER_MESSAGE * shares)
        self._size = next_size(turn.steps, took, seconds)
        self._pause = min(max(took / 20, _SHORTEST_PAUSE), _LONGEST_PAUSE)
        return share


def _joined(parts: tuple[Arrays, ...]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}
