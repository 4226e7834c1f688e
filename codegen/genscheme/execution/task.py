"""What a session runs, and what it gives back."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, Protocol

from genscheme.core.arrays import Arrays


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
        """All that decides the state after a number of steps, as JSON values.

        Checkpoints store these. A key added later must be None, False or 0 for earlier runs.
        """

    def start(self, first: int, count: int) -> Arrays:
        """The state of chains first … first + count − 1 before any step."""

    def advance(self, state: Arrays, done: int, steps: int, threads: int) -> Arrays:
        """Take `steps` more steps in place, and return what they put out, such as draws."""


@dataclass(frozen=True)
class Stage:
    """All of a task's chains after `done` steps: fewer than were asked only after an interrupt."""

    state: Arrays
    done: int


# Each stage on the way to the end, with what was put out since the last. A runner that is waiting
# repeats its last stage, so that the session can listen for an interrupt.
Slices = Generator[tuple[Stage, Arrays], None, None]
Runner = Callable[[Task, Stage, int], Slices]


def next_size(size: int, took: float, seconds: float) -> int:
    """The steps that should take `seconds`, given that `size` steps took `took`."""
    return max(1, int(size * min(16, seconds / max(took, 1e-9))))
