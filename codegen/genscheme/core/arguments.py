"""Checks of the numbers and arrays that users pass."""

import math
import numbers
import secrets
from typing import Any

import numpy as np

from genscheme.core.arrays import Floats

from .errors import InputError
from .machine import available_threads

_LARGEST_COUNT = 2**53


def real(name: str, value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool | str) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return number


def positive(name: str, value: Any) -> float:
    if (number := real(name, value)) <= 0:
        raise InputError(f"{name} must be positive, not {value!r}; give a number above 0")
    return number


def whole(name: str, value: Any, least: int = 1, most: int = _LARGEST_COUNT) -> int:
    """1e6 counts as a whole number."""
    is_whole = isinstance(value, numbers.Integral) or (
        isinstance(value, float) and value.is_integer()
    )
    if isinstance(value, bool) or not is_whole or not least <= value <= most:
        limit = f"{most:,}" if most < 1e9 else f"{most:.3g}"
        raise InputError(f"{name} must be a whole number from {least} to {limit}, not {value!r}")
    return int(value)


def seed_or_random(seed: Any) -> int:
    return secrets.randbits(32) if seed is None else whole("seed", seed, 0, 2**128)


def thread_count(threads: Any) -> int:
    return available_threads() if threads is None else whole("threads", threads, 1, 4096)


def points(name: str, value: Any, dimension: int) -> Floats:
    """An array of shape (n, d). One point may be given as (d,), and for d = 1 many as (n,)."""
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be an array of real numbers, of shape (n, {dimension})"
        ) from None
    if array.ndim == 1 and dimension in (1, len(array)):
        array = array.reshape(-1, dimension)
    if array.ndim != 2 or array.shape[1] != dimension:
        raise InputError(f"{name} has shape {np.shape(value)}; give one of shape (n, {dimension})")
    return array
