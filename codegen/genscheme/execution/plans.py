"""Runs that grow until they are good enough, and make the same choices when they are resumed."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from .session import Session

Plan = TypeVar("Plan")


class Stopped(KeyboardInterrupt):
    """An interrupt came before a choice could be made, so none must be remembered."""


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
