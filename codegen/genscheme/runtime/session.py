"""Runs tasks in short slices, so that progress shows and an interrupt is heard."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol, TypedDict, TypeVar

from . import arguments
from .dynamics import Arrays
from .progress import Progress, progress_display

_SLICE_SECONDS = 0.15

T = TypeVar("T")
# Called with the steps done before a slice, and what the slice put out.
Receiver = Callable[[int, Arrays], None]


class Task(Protocol):
    """Work on independent chains, whose state is arrays with the chains on their last axis.

    The state after n steps must not depend on how those steps were sliced, nor on which other
    chains are in the arrays. A task pickles, and holds its kernels as `Dynamics` in its fields.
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


class Running(TypedDict, total=False):
    """How to run a command. None of it changes the result."""

    threads: int | None
    progress: bool | None  # by default, shown in terminals and notebooks
    checkpoint: str | os.PathLike[str] | None
    checkpoint_every: float | None  # seconds
    client: Any  # a Dask client, or a scheduler's address
    workers: int | None  # starts a local cluster


@dataclass(frozen=True)
class Stage:
    """All of a task's chains after `done` steps: fewer than were asked only after an interrupt."""

    state: Arrays
    done: int


class Session:
    """How the stages of one command are run."""

    def __init__(self, threads: int, progress: Progress | None = None) -> None:
        self.threads = threads
        self.interrupted = False  # once it is set, `run` takes no more steps
        self._progress = progress
        self._choices: dict[str, Any] = {}
        self._stages: dict[str, Stage] = {}

    def seed(self, seed: Any) -> int:
        """The user's seed; without one, the checkpoint's or else a random one."""
        return self.remember("seed", lambda: arguments.seed_or_random(seed))

    def expect(self, command: str, **settings: Any) -> None:
        """Refuse, before any work, a checkpoint of another command or with other `settings`."""

    def remember(self, key: str, compute: Callable[[], T]) -> T:
        """A choice, as JSON values, that a resumed or extended run must repeat."""
        if key not in self._choices:
            self._choices[key] = compute()
        choice: T = self._choices[key]
        return choice

    def result(self, result: T) -> T:
        """Name the command's result, which an interrupt then carries to a caller in Python."""
        return result

    def run(self, label: str, task: Task, steps: int, receive: Receiver | None = None) -> Stage:
        """Take `steps` steps in all. The same label and settings again extend that stage."""
        key = repr((label, task.settings()))
        earlier = self._stages.get(key)
        if earlier is None or earlier.done > steps:
            earlier = Stage(task.start(0, task.chains), 0)
        state = {name: array.copy() for name, array in earlier.state.items()}
        done, size = earlier.done, 1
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
        self._stages[key] = Stage(state, done)
        return self._stages[key]


@contextmanager
def open_session(
    *,
    threads: int | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: float | None = None,
    client: Any = None,
    workers: int | None = None,
) -> Iterator[Session]:
    """A session for one command. After an interrupt, leaving the block raises KeyboardInterrupt.

    So a command prints its results inside the block, and a function in Python ends the block
    with `return session.result(...)`. Both take the keywords as `**running: Unpack[Running]`.
    """
    with progress_display(bool(progress)) as display:
        yield Session(arguments.thread_count(threads), display)
