"""Spreads a task over a cluster as blocks of chains, in rounds of steps.

A block's state comes back after every round, so a worker that dies takes nothing with it. A block
may run a round ahead of the others, so no worker waits for a round to end.
"""

import pickle
import time
import uuid
import warnings
import zlib
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._version import __version__
from ..errors import ClusterError, warn
from .dynamics import Arrays
from .identity import dynamics_in
from .task import Slices, Stage, Task, next_size
from .worker import advance_block

_BLOCKS_PER_THREAD = 2  # one is computed while the other travels
_OPEN_ROUNDS = 2
_SHORTEST_TASK, _LONGEST_TASK = 0.2, 5.0  # seconds
_SECONDS_PER_MESSAGE = 0.01  # several times what a task costs the client and the scheduler
_SHORTEST_PAUSE, _LONGEST_PAUSE, _CENSUS_SECONDS = 0.003, 0.05, 2.0
_WAIT_BEFORE_WARNING = 10.0
_MOST_LOSSES = 3  # times that Dask gives up on one block in a row


class _Call:
    """Unpickling it makes the call. The scheduler sees only bytes, and needs no gen-scheme."""

    def __init__(self, *arguments: Any) -> None:
        self._arguments = arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return advance_block, self._arguments


@dataclass(eq=False)
class _Round:
    done: int
    steps: int
    results: dict[int, tuple[Arrays, Arrays]] = field(default_factory=dict)  # by block


@dataclass(eq=False)
class _Block:
    number: int
    state: Arrays
    done: int
    losses: int = 0


class Blocks:
    def __init__(
        self,
        client: Any,
        finished: Any,
        task: Task,
        thread_count: Callable[[], int],
        patience: float | None,
    ) -> None:
        """`finished` is an empty `as_completed`. No round should outlast `patience` seconds."""
        self._client, self._finished, self._task = client, finished, task
        self._thread_count, self._patience = thread_count, patience or _LONGEST_TASK
        self._packed = zlib.compress(pickle.dumps(task), 1)
        self._lanes = max((one.kernel.lanes for one in dynamics_in(task)), default=1)
        self._running: dict[Any, tuple[_Block, _Round]] = {}
        self._began = self._staffed = time.monotonic()
        self._counted, self._wanted, self._warned = 0.0, 1, False
        self._size, self._pause = 1, _SHORTEST_PAUSE

    def run(self, stage: Stage, steps: int) -> Slices:
        try:
            while stage.done < steps:
                for stage, output in self._run_with_one_division(stage, steps):  # noqa: B020
                    yield stage, output
        finally:
            self._finished.clear()
            for future in self._running:
                future.release()

    def _run_with_one_division(self, stage: Stage, steps: int) -> Slices:
        """Ends early if workers have come or gone, so that the chains can be divided again."""
        blocks = self._divide(stage)
        idle, rounds, planned = list(blocks), deque[_Round](), stage.done
        while True:
            suits = self._block_count() == len(blocks)
            if not rounds and (planned == steps or not suits):
                return
            ahead = any(block.done == planned for block in idle)
            if ahead and suits and planned < steps and len(rounds) < _OPEN_ROUNDS:
                size = min(self._size, steps - planned, self._task.longest_slice)
                rounds.append(_Round(planned, size))
                planned += size
            for block in [block for block in idle if block.done < planned]:
                idle.remove(block)
                self._submit(block, next(one for one in rounds if one.done == block.done))
            arrived = self._finished.next_batch(block=False)
            for future, result in arrived:
                idle.append(self._receive(future, result, len(blocks)))
            output: Arrays = {}
            if len(rounds[0].results) == len(blocks):
                whole = rounds.popleft()
                states, outputs = zip(*(whole.results[k] for k in range(len(blocks))), strict=True)
                stage, output = Stage(_joined(states), whole.done + whole.steps), _joined(outputs)
            elif not arrived:
                time.sleep(self._pause)
            yield stage, output

    def _block_count(self) -> int:
        now = time.monotonic()
        if self._client.status != "running":
            raise _lost()
        if not self._counted or now - self._counted > _CENSUS_SECONDS:
            try:
                threads = self._thread_count()
            except (OSError, RuntimeError, CancelledError):
                raise _lost() from None
            self._counted, self._staffed = now, now if threads else self._staffed
            if now - self._staffed > _WAIT_BEFORE_WARNING and not self._warned:
                self._warned = True
                warn("the cluster has no workers; the run waits until one joins")
            if threads * self._lanes >= 2 * (self._task.chains + self._lanes):
                warn(
                    f"{self._task.chains:,} chains leave most of the cluster's threads idle; each "
                    f"thread needs at least {self._lanes}, so run more chains with fewer steps"
                )
            # An adaptive cluster grows only when there are more tasks than threads.
            self._wanted = _BLOCKS_PER_THREAD * max(threads, 2)
        return min(self._wanted, -(-self._task.chains // self._lanes))

    def _divide(self, stage: Stage) -> list[_Block]:
        vectors, count = -(-self._task.chains // self._lanes), self._block_count()
        edges = [self._lanes * (vectors * k // count) for k in range(count + 1)]
        return [
            _Block(
                k,
                {name: a[..., edges[k] : edges[k + 1]].copy() for name, a in stage.state.items()},
                stage.done,
            )
            for k in range(count)
        ]

    def _submit(self, block: _Block, turn: _Round) -> None:
        call = _Call(__version__, self._packed, pickle.dumps(block.state), turn.done, turn.steps)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(
                pickle.loads, pickle.dumps(call), key=f"gen-scheme-{uuid.uuid4().hex}"
            )
        self._running[future] = block, turn
        self._finished.add(future)

    def _receive(self, future: Any, result: Any, blocks: int) -> _Block:
        """A block whose task was lost comes back as it went, and is sent again."""
        block, turn = self._running.pop(future)
        future.release()
        if not isinstance(result, bytes):
            error = result[1] if isinstance(result, tuple) else result
            block.losses += 1
            lost = isinstance(error, CancelledError) or type(error).__name__ == "KilledWorker"
            if not lost or block.losses > _MOST_LOSSES:
                raise _failure(error)
            return block
        block.state, output, took = pickle.loads(result)
        block.done, block.losses = turn.done + turn.steps, 0
        turn.results[block.number] = block.state, output
        # An interrupt loses the rounds under way, so they grow only with the age of the run.
        seconds = min((time.monotonic() - self._began) / 30, _LONGEST_TASK, self._patience / 2)
        seconds = max(seconds, _SHORTEST_TASK, _SECONDS_PER_MESSAGE * blocks)
        self._size = next_size(turn.steps, took, seconds)
        self._pause = min(max(took / 20, _SHORTEST_PAUSE), _LONGEST_PAUSE)
        return block


def _joined(parts: tuple[Arrays, ...]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}


def _lost() -> ClusterError:
    return ClusterError("the Dask scheduler is gone; start it again, and repeat the command")


def _failure(error: Any) -> ClusterError:
    if isinstance(error, CancelledError):
        return _lost()
    if isinstance(error, ImportError):
        return ClusterError(f"a worker failed: {error}; install gen-scheme on every worker")
    if type(error).__name__ == "KilledWorker":
        return ClusterError(
            "every worker that took one block of chains died; give the workers more memory, "
            "or run fewer chains"
        )
    return ClusterError(f"a worker failed: {str(error) or type(error).__name__}")
