"""Read single values as users give them: numbers, text, functions, lists and matrices."""

import inspect
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from genscheme.core.errors import InputError
from genscheme.expr.symbolic.matrices import entries_of
from genscheme.expr.symbolic.transcribe import name_of

from .hints import explain

_SYMPY_ARRAYS = (sympy.MatrixBase, sympy.MatrixExpr, sympy.NDimArray)


def items_of(value: Any) -> list[Any] | None:
    """The items of a list, tuple, array or matrix, or None for a single value."""
    if isinstance(value, _SYMPY_ARRAYS):
        value = entries_of(value)
    if isinstance(value, np.ndarray):
        return np.asarray(value).tolist() if value.ndim else None
    if isinstance(value, list | tuple | range | sympy.Tuple | Iterator):
        return list(value)
    return None


def flattened(value: Any) -> list[Any]:
    items = items_of(value)
    return [value] if items is None else [leaf for item in items for leaf in flattened(item)]


def number(value: Any, role: str) -> float:
    """A finite real number, given as a number, an exact constant or text."""
    try:
        if isinstance(value, bool | complex | np.complexfloating):
            raise TypeError
        result = float(_parse(value, {}, role) if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if not math.isfinite(result):
        symbolic = isinstance(value, sympy.Expr) and not value.is_number
        cure = "; write its value in place of the symbols" if symbolic else ""
        raise InputError(f"{role} must be a finite real number, not {brief(value)}{cure}")
    return result


def brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"a {type(value).__name__}"


def is_function(value: Any) -> bool:
    if isinstance(value, sympy.Basic | type):
        return isinstance(value, sympy.Lambda | sympy.FunctionClass)
    return callable(value)


def required_arguments(function: Any) -> list[str]:
    if isinstance(function, sympy.Lambda):
        return [name_of(symbol) for symbol in function.variables]
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    starred = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    return [a.name for a in arguments if a.default is a.empty and a.kind not in starred]


def _parse(text: str, known: Mapping[str, Any], role: str) -> Any:
    # A name is SymPy's only where it is called, so that gamma*x and N*x hold plain symbols.
    plain = set(re.findall(r"(?<![\w.])[^\W\d]\w*\b(?!\s*[(.=])", text))
    plain -= {"pi", "E", "I", "oo", "True", "False"}
    names = {name: sympy.Symbol(name) for name in plain}
    names |= {name: sympy.IndexedBase(name) for name in re.findall(r"([^\W\d]\w*)\[", text)}
    try:
        return sympy.sympify(" ".join(text.split()), locals=names | dict(known))
    except Exception as error:
        cause = getattr(error, "base_exc", None) or error
        raise InputError(
            f"{role} = {brief(text)} cannot be read as a formula ({explain(cause)}); "
            "use Python's syntax, such as '2*x**2 + sin(x)'"
        ) from None


@dataclass(frozen=True)
class Reader:
    """Makes SymPy expressions of text, numbers and functions."""

    symbols: tuple[Any, ...]
    known: Mapping[str, Any]
    q: Any

    def plain(self, value: Any, role: str) -> Any:
        """`value` with text parsed and functions called."""
        if isinstance(value, str):
            coordinates = {name_of(s): s for s in self.symbols if s.is_Symbol}
            return _parse(value, {**self.known, **coordinates}, role)
        return self._call(value, role) if is_function(value) else value

    def scalar(self, value: Any, role: str) -> Any:
        given = flattened(self.plain(value, role))
        if len(given) != 1:
            raise InputError(f"{role} must be one expression, not {len(given)}; add them up")
        try:
            expr = sympy.sympify(given[0], strict=True)
        except sympy.SympifyError:
            expr = None
        if isinstance(expr, sympy.Poly):
            return expr.as_expr()
        if not isinstance(expr, sympy.Expr):
            raise InputError(
                f"{role} must be a SymPy expression, not {brief(given[0])}; write powers with ** "
                "and conditions with Piecewise, and let a function return its value"
            )
        return expr

    def _call(self, function: Callable[..., Any], role: str) -> Any:
        if not self.symbols:
            raise InputError(f"{role} is a function and there is no q; set q to the coordinates")
        names = required_arguments(function)
        places = [name for name in names if name not in self.known]
        by_name = {name_of(symbol): symbol for symbol in self.symbols}
        vector = self.q if isinstance(self.q, _SYMPY_ARRAYS) else np.array(self.symbols, object)
        attempts: list[Any] = [self.symbols]
        if places and set(places) <= set(by_name):
            attempts = [[by_name[name] for name in places]]
        elif names and len(places) not in (1, len(self.symbols)):
            raise InputError(
                f"the function {role} takes {len(places)} coordinates but q has "
                f"{len(self.symbols)}; take one argument for each, or one for the whole vector"
            )
        if len(places) == 1:
            attempts = [*attempts, [vector]] if len(attempts[0]) == 1 else [[vector]]
        failures = []
        for attempt in attempts:
            given = iter(attempt)
            arguments = [self.known[n] if n in self.known else next(given) for n in names]
            try:
                return function(*arguments, *given)
            except Exception as error:
                failures.append(error)
        raise InputError(
            f"the function {role} failed when called with symbols: {explain(failures[0])}"
        ) from failures[0]
