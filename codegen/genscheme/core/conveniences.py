"""Methods such as `run.plot()`, whose code lives in a layer above the result that has them.

A result knows only a name. The top of the package says where each is, and it loads on first use.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any

_HOMES: dict[str, str] = {}


def attach(**homes: str) -> None:
    _HOMES.update(homes)


def attached(name: str) -> Callable[..., Any]:
    function: Callable[..., Any] = getattr(import_module(f"genscheme.{_HOMES[name]}"), name)
    return function
