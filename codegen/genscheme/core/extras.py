"""Imports the packages that only an extra installs."""

from importlib import import_module
from typing import Any

from .errors import InputError


def require(module: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {error.name or module}; run: pip install 'gen-scheme[{extra}]'"
        ) from None
