"""Bring the many ways of stating a model into one form, or say what is wrong with it."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from genscheme.core.errors import InputError
from genscheme.expr import limits
from genscheme.expr.symbolic.tabulated import parts_of
from genscheme.expr.symbolic.transcribe import ENTRIES, NAMED, SERIES, name_of
from genscheme.models.common.inputs import (
    Reader,
    brief,
    flattened,
    is_function,
    items_of,
    number,
    required_arguments,
)
from genscheme.models.info.domain import Bounds, Lattice
from genscheme.models.tables.table import as_formula, with_positive_tables

from .region import read_bounds, read_lattice

# Results name these quantities beside the coordinates and the observables.
_RESERVED = ("V", "rejection")


@dataclass(frozen=True)
class Declaration:
    """A model as the user stated it, in SymPy's terms."""

    V: Any
    M: Mapping[tuple[int, int], Any]  # the entries that are not zero
    observables: Mapping[str, Any]
    symbols: tuple[Any, ...]
    parameter_symbols: tuple[Any, ...]
    arrays: Mapping[str, NDArray[np.float64]]
    defaults: tuple[float, ...]
    period: tuple[float | None, ...]
    beta: float
    start: tuple[float, ...] | None
    lattice: Lattice | None = None
    bounds: Bounds | None = None

    @property
    def formulas(self) -> list[Any]:
        return [self.V, *self.M.values(), *self.observables.values()]


def declare(
    V: Any,
    q: Any,
    M: Any,
    period: Any,
    beta: Any,
    parameters: Any,
    start: Any,
    observables: Any,
    *,
    lattice: Any = None,
    bounds: Any = None,
) -> Declaration:
    V, M = as_formula(V), as_formula(M)
    scalars, arrays = _parameters(parameters)
    known = {name_of(symbol): symbol for symbol in scalars}
    known |= {name: sympy.IndexedBase(name) for name in arrays}
    symbols = _coordinates(_argument_names(V, known) if q is None else q)
    reader = Reader(symbols, known, q)
    potential = reader.scalar(V, "V")
    if not symbols:
        symbols = _only_free_symbol(potential, set(known))
        reader = Reader(symbols, known, q)
    names = [name_of(symbol) for symbol in symbols]
    for name, count in Counter([*names, *known]).items():
        if count > 1:
            place = "both in q and in parameters" if name in known else "twice in q"
            raise InputError(f"{name} is listed {place}; keep one")
    periods = tuple(map(_period, _per_axis(period, len(symbols), "period")))
    if lattice is not None:
        if any(periods):
            raise InputError("lattice takes the place of period; keep one of them")
        periods, lattice = read_lattice(lattice, len(symbols))
    return Declaration(
        V=potential,
        M=with_positive_tables(_mobility(M, reader, len(symbols))),
        observables=_observables(observables, reader, dict(zip(names, periods, strict=True))),
        symbols=symbols,
        parameter_symbols=tuple(scalars),
        arrays=arrays,
        defaults=tuple(scalars.values()),
        period=periods,
        beta=inverse_temperature(1 if beta is None else beta),
        start=_start(start, names),
        lattice=lattice,
        bounds=read_bounds(bounds, names, periods),
    )


def inverse_temperature(beta: Any) -> float:
    value = number(beta, "beta")
    if value <= 0:
        raise InputError(f"beta must be positive, not {value:g}; it is the inverse temperature")
    return value


def _period(value: Any) -> float | None:
    if value is None or (isinstance(value, float | sympy.Basic) and value in (math.inf, sympy.oo)):
        return None
    length = number(value, "period")
    if length <= 0:
        raise InputError(f"period must be positive, not {length:g}; use None for an open axis")
    return length


def _per_axis(value: Any, dimension: int, role: str) -> list[Any]:
    if items_of(value) is None:
        return [value] * dimension
    values = flattened(value)
    if len(values) != dimension:
        raise InputError(
            f"{role} has {len(values)} entries but q has {dimension}; "
            "give one value for each coordinate, or a single value for all"
        )
    return values


def _start(start: Any, names: list[str]) -> tuple[float, ...] | None:
    if start is None:
        return None
    if isinstance(start, Mapping):
        given = {name_of(_symbol(key, "start")): value for key, value in start.items()}
        if set(given) != set(names):
            raise InputError("start must give a value for each coordinate, and for nothing else")
        start = [given[name] for name in names]
    return tuple(number(value, "start") for value in _per_axis(start, len(names), "start"))


def _symbol(key: Any, role: str) -> Any:
    if isinstance(key, str) and key:
        return sympy.Symbol(key)
    entry = isinstance(key, ENTRIES) and isinstance(key.args[0], NAMED)
    if isinstance(key, NAMED) or (entry and all(index.is_Integer for index in key.args[1:])):
        return key
    raise InputError(f"{role} must name symbols, and {brief(key)} is not a symbol")


def named_values(parameters: Any) -> dict[Any, Any]:
    """`parameters` with a symbol for each key."""
    if parameters is None:
        return {}
    if not isinstance(parameters, Mapping):
        raise InputError("parameters must be a dict from symbol to value, such as {k: 1.0}")
    symbols = [_symbol(key, "parameters") for key in parameters]
    for name, count in Counter(map(name_of, symbols)).items():
        if count > 1:
            raise InputError(f"{name} is listed twice in parameters; keep one")
    return dict(zip(symbols, parameters.values(), strict=True))


def _parameters(parameters: Any) -> tuple[dict[Any, float], dict[str, NDArray[np.float64]]]:
    scalars, arrays = {}, {}
    for symbol, value in named_values(parameters).items():
        name = name_of(symbol)
        listed = isinstance(value, list | tuple | range) or getattr(value, "shape", ()) != ()
        if listed:
            arrays[name] = _array(value, symbol)
        else:
            scalars[symbol] = number(value, f"the parameter {name}")
    return scalars, arrays


def _array(value: Any, symbol: Any) -> NDArray[np.float64]:
    name = name_of(symbol)
    size = math.prod(map(int, getattr(value, "shape", ()) or (len(value),)))
    limits.require(size, limits.NUMBERS, f"numbers in {name}", "Use less data.")
    try:
        if np.iscomplexobj(value) or np.ma.is_masked(value):
            raise TypeError
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a full rectangular array of real numbers") from None
    if not np.isfinite(array).all():
        at = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{name}{at} is {array[tuple(at)]}; remove or fill in the missing data")
    if isinstance(symbol, sympy.MatrixSymbol):
        array = array.reshape(-1, 1) if array.ndim == 1 else array
        if array.shape != symbol.shape:
            raise InputError(f"{name} has shape {symbol.shape} but its value has {array.shape}")
    return array


def _coordinates(q: Any) -> tuple[Any, ...]:
    if q is None:
        return ()
    if isinstance(q, set | frozenset):
        raise InputError("q is a set, which has no order; make it a list")
    if isinstance(q, str) and q.strip():
        q = sympy.symbols(q, seq=True)
    if isinstance(q, sympy.IndexedBase | sympy.MatrixSymbol):
        if q.shape is None or not all(n.is_Integer for n in q.shape):
            raise InputError(f"q needs a size; write q = [{name_of(q)}[i] for i in range(n)]")
        _require_dimension(int(math.prod(q.shape)))
        q = [q[at] for at in np.ndindex(*map(int, q.shape))]
    listed = flattened(q)
    _require_dimension(len(listed))
    if not listed:
        raise InputError("q is empty; list the coordinates in it")
    return tuple(_symbol(item, "q") for item in listed)


def _require_dimension(dimension: int) -> None:
    limits.require(dimension, limits.DIMENSION, "coordinates", "Use fewer.")


def _argument_names(V: Any, known: Mapping[str, Any]) -> list[str] | None:
    names = required_arguments(V) if is_function(V) else []
    return [name for name in names if name not in known] or None


def _only_free_symbol(V: Any, known: set[str]) -> tuple[Any, ...]:
    found: dict[str, Any] = {}
    indices: set[str] = set()
    stack, seen = [V], {V}
    while stack:
        expr = stack.pop()
        named_entry = isinstance(expr, ENTRIES) and isinstance(expr.args[0], NAMED)
        if isinstance(expr, NAMED):
            found[name_of(expr)] = expr
        elif not (named_entry and name_of(expr) in known):
            stack.extend(arg for arg in expr.args if arg not in seen)
            seen.update(expr.args)
        if isinstance(expr, SERIES):
            indices.update(name_of(limit[0]) for limit in expr.limits)
    free = sorted(set(found) - known - indices)
    if len(free) == 1:
        return _coordinates(found[free[0]])
    if not free:
        raise InputError("V has no free symbol and there is no q; set q to the coordinates")
    listing = ", ".join(free[:8]) + (", …" if len(free) > 8 else "")
    raise InputError(
        f"V has the symbols {listing} and there is no q to say which are coordinates, in which "
        f"order; set q = [{listing}], and put any others in parameters"
    )


def names_in(formulas: Iterable[Any]) -> set[str]:
    return {name_of(expr) for expr in parts_of(formulas) if isinstance(expr, NAMED)}


def _mobility(M: Any, reader: Reader, dimension: int) -> dict[tuple[int, int], Any]:
    M = reader.plain(1 if M is None else M, "M")
    if isinstance(M, np.ndarray) and M.shape == (dimension, dimension):
        # Without a list of all the zeros of a large diagonal matrix.
        _require_sparse(int(np.count_nonzero(M)) > dimension, dimension)
        entries = {(i, j): M[i, j] for i, j in np.argwhere(M != 0).tolist()}
    elif isinstance(M, sympy.MatrixBase) and M.shape == (dimension, dimension):
        entries = M.todok()
    elif (rows := items_of(M)) is not None:
        entries = _listed_entries([flattened(row) for row in rows], dimension)
    else:
        return dict.fromkeys([(i, i) for i in range(dimension)], reader.scalar(M, "M"))
    _require_sparse(any(i != j for i, j in entries), dimension)
    return {at: reader.scalar(entries[at], "M") for at in sorted(entries)}


def _require_sparse(off_diagonal: bool, dimension: int) -> None:
    what = "coordinates under an M that is not diagonal"
    limits.require(dimension * off_diagonal, limits.DENSE_DIMENSION, what, "Use a diagonal M.")


def _listed_entries(table: list[list[Any]], dimension: int) -> dict[tuple[int, int], Any]:
    count = sum(map(len, table))
    if count == dimension and len(table) in (1, dimension) and all(table):
        return {(i, i): value for i, value in enumerate(flattened(table))}
    if len(table) == dimension and all(len(row) == dimension for row in table):
        return {(i, j): x for i, row in enumerate(table) for j, x in enumerate(row) if x != 0}
    raise InputError(
        f"M has {len(table)} rows and {count} entries but q has {dimension} coordinates; give "
        f"a scalar, {dimension} diagonal entries or a {dimension}×{dimension} matrix"
    )


def _observables(
    observables: Any, reader: Reader, periods: Mapping[str, float | None]
) -> dict[str, Any]:
    if observables is None:
        return {}
    if not isinstance(observables, Mapping):
        raise InputError("observables must be a dict from name to expression, such as {'x2': x**2}")
    result = {}
    for key, value in observables.items():
        name = str(key)
        result[name] = expr = reader.scalar(as_formula(value), f"the observable {name}")
        if name in periods and isinstance(expr, (*NAMED, *ENTRIES)) and name_of(expr) == name:
            if periods[name]:
                del result[name]  # not periodic, and its mean within the cell is reported anyway
        elif not name or name in _RESERVED or name in periods:
            raise InputError(f"results already use the name {name!r}; rename that observable")
    return result
