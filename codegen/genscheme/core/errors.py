"""What can go wrong. Each message names the cause and the cure."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class GenSchemeError(Exception):
    """Base of every error that gen-scheme raises on purpose."""

    exit_status = 1


class InputError(GenSchemeError, ValueError):
    """A model, scheme file or option is not acceptable."""

    exit_status = 2


class SettingError(InputError):
    """A setting is plainly meant as one, so a model file may not go on without it."""


class VerificationError(GenSchemeError):
    """A proof or a check failed, so no sampler comes out."""


class BuildError(GenSchemeError):
    """A kernel could not be compiled, stored or loaded."""


class RunError(GenSchemeError):
    """A run could not go on or could not be saved."""


class ClusterError(RunError):
    """The cluster cannot go on. The steps that came back before are sound."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run. `result` holds the results so far, or None if there are none yet."""

    exit_status = 130

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result

    def __str__(self) -> str:
        so_far = "" if self.result is None else f"\nThe results so far:\n\n{self.result}"
        return super().__str__() + so_far


class GenSchemeWarning(UserWarning):
    """The work goes on, but a result may not mean what the user expects."""


@contextmanager
def ignoring(pattern: str) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", pattern, GenSchemeWarning)
        yield


def warn(message: str) -> None:
    """Points at the user's own line, so that Python does not hide another call's like warning."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "genscheme":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GenSchemeWarning, stacklevel=level)
