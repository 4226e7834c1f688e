"""Runs tasks in short slices, so that progress shows and an interrupt is heard."""

import time
from collections.abc import Callable
from typing import Any, Protocol

from .dynamics import Arrays

_SLICE_SECONDS = 0.15

# Called with a stage's label, the steps done and the steps in all.
Progress = Callable[[str, int, int], None]
# Called with the steps done before a slice, and what the slice put out.
Receiver = Callable[[int, Arrays], None]


class Task(Protocol):
    """Work on independent chains, whose state is arrays with the chains on their last axis.

    The state after n steps must not depend on how those steps were sliced, nor on which other
    chains are in the arrays.
    """

    @property
    def chains(self) -> int: ...

    @property
    def longest_slice(self) -> int:
        """The most steps in one call of `advance`, which bounds the memory of its output."""

    def settings(self) -> dict[str, Any]:
        """All that decides the state after a number of steps, as JSON values."""

    def start(self, first: int, count: int) -> Arrays:
        """The state of chains first … first + count − 1 before any step."""

    def advance(self, state: Arrays, done: int, steps: int, threads: int) -> Arrays:
        """Take `steps` more steps in place, and return what they put out, such as draws."""


class Session:
    """How the stages of one command are run."""

    def __init__(self, threads: int, progress: Progress | None = None) -> None:
        self.threads = threads
        self._progress = progress

    def run(self, label: str, task: Task, steps: int, receive: Receiver | None = None) -> Arrays:
        """The state of all of the task's chains after `steps` steps."""
        state = task.start(0, task.chains)
        done, size = 0, 1
        while done < steps:
            size = min(size, steps - done, task.longest_slice)
            began = time.perf_counter()
            output = task.advance(state, done, size, self.threads)
            elapsed = time.perf_counter() - began
            if receive is not None and output:
                receive(done, output)
            done += size
            size = max(1, int(size * min(16, _SLICE_SECONDS / max(elapsed, 1e-9))))
            if self._progress is not None:
                self._progress(label, done, steps)
        return state
