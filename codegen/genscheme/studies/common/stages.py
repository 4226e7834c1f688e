"""Running a study's stages so that an interrupted or resumed run makes the same choices."""

import itertools
import zlib
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from genscheme.execution.session import Session
from genscheme.kernel.dynamics import Dynamics

Plan = TypeVar("Plan")


class Stopped(KeyboardInterrupt):
    """An interrupt came before a choice could be made, so none must be remembered."""


def label_of(dynamics: Dynamics) -> str:
    return f"{dynamics.scheme} with {dynamics.rule.name}, dt = {dynamics.dt:g}"


def purpose_of(*names: object) -> int:
    """Random streams of their own for a stage, which do not change with the other stages."""
    return 2**32 + zlib.crc32(repr(names).encode())


def default_chains(dimension: int, most: int) -> int:
    """`most` for a small model, and fewer as a step grows dearer. Always a power of two."""
    return max(16, most >> max(0, dimension.bit_length() - 3))


def step_cost(dimension: int) -> float:
    """A step's cost relative to d = 1, if all pairs interact. No clock may decide a default."""
    return dimension * (15 + dimension) / 16


def settle(session: Session, key: str, plan: Plan, review: Callable[[Plan], Plan | None]) -> Plan:
    """The plan that `review` accepts by returning None, or the one that was interrupted.

    `review` runs a plan and returns a better one. Its verdicts are remembered, since a checkpoint
    holds each stage at its latest length only.
    """
    for attempt in itertools.count():
        try:
            better = session.remember(f"{key}, attempt {attempt}", partial(review, plan))
        except Stopped:
            break
        if better is None:
            break
        plan = better
    return plan
