"""What the checks after a run look at. `sampling.CHECKS` lists them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from .dynamics import Arrays, Dynamics
from .statistics import Estimate
from .summary import Moments


@dataclass(frozen=True, eq=False)
class Finished:
    """A check may use nothing else, so that threads, workers and resuming cannot change it."""

    dynamics: Dynamics
    state: Arrays  # read-only
    measured: int
    seed: int
    moments: Moments
    rows: dict[str, int]  # of each reported quantity, in `moments`
    means: dict[str, Estimate]
    source: Any  # the Model; None in a generated package, which has no SymPy


Check = Callable[[Finished], Iterable[str]]  # gives warnings
