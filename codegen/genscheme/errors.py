"""What can go wrong. Each message names the cause and the cure."""

import warnings


class GenSchemeError(Exception):
    """Base of every error that gen-scheme raises on purpose."""

    exit_status = 1


class InputError(GenSchemeError, ValueError):
    """A model, scheme file or option is not acceptable."""

    exit_status = 2


class VerificationError(GenSchemeError):
    """A proof or a check failed, so no sampler comes out."""


class BuildError(GenSchemeError):
    """A kernel could not be compiled, stored or loaded."""


class RunError(GenSchemeError):
    """A run could not go on or could not be saved."""


class GenSchemeWarning(UserWarning):
    """The work goes on, but a result may not mean what the user expects."""


def warn(message: str) -> None:
    warnings.warn(message, GenSchemeWarning, stacklevel=3)
