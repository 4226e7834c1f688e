"""What is known of a special function. symbolic/special_functions.py lists them.

A call is Node("special", *orders, x, value=Special). Only the last argument may move.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .graph import Node


@dataclass(frozen=True)
class Routine:
    """How a kernel computes a function: through one of gs_special.hpp, given one of SciPy's."""

    scipy: str | None  # a name in scipy.special.cython_special
    caller: str = "from_scipy"
    is_complex: bool = False


@dataclass(frozen=True, eq=False)
class Special:
    name: str  # that of the SymPy class, if there is one
    slope: Callable[..., Node]  # along the last argument, given the node itself and its arguments
    mpmath: Callable[..., Any]  # given a context and the arguments
    routine: Routine
    numpy: Callable[..., Any] | None = None  # given scipy.special, unless the routine is a ufunc
    quicker: Mapping[int, str] = field(default_factory=dict)  # SciPy's routines for single orders
    written: Callable[..., Node] | None = None  # checks or rewrites a user's call
    # (w, a) with f = w·exp(a) and a moderate w, for logarithms and quotients.
    exponential: Callable[..., tuple[Node, Node]] | None = None
    # The coefficient of xᵏ, given a context, k and the orders, for removable singularities.
    series: Callable[..., Any] | None = None

    def __str__(self) -> str:
        return self.name

    def __call__(self, *args: Any) -> Any:
        import scipy.special

        values = [np.asarray(arg, dtype=float) for arg in args]
        if self.numpy:
            return self.numpy(scipy.special, *values)
        return getattr(scipy.special, str(self.routine.scipy))(*values)

    def precisely(self, mp: Any, *args: Any) -> Any:
        """As float64 has it at a pole, and far beyond its range, where mpmath has no end."""
        try:
            if all(mp.isfinite(arg) and mp.mag(arg) < 1024 for arg in args):
                value = self.mpmath(mp, *map(mp.mpf, args))
                return mp.nan if mp.im(value) else mp.re(value)
        except (ValueError, ZeroDivisionError, OverflowError, mp.NoConvergence):
            pass
        with np.errstate(all="ignore"):
            return mp.mpf(float(self(*map(float, args))))

    def compiled(self, args: Sequence[Node]) -> tuple[Routine, Sequence[Node]]:
        """The routine for these arguments, and those that it takes."""
        if args[0].op == "constant" and (name := self.quicker.get(args[0].value)):
            return Routine(name), args[1:]
        return self.routine, args
