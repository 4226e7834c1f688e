"""Picks the coordinates and the values out of a file's columns, or out of arrays."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.core.errors import InputError

from .numerals import Place, numbers_of
from .reading import Sheet, require_rows

_COUNTERS = ("", "#", "i", "n", "no", "nr", "id", "index", "row", "bin", "unnamed: 0")


@dataclass(frozen=True)
class Choice:
    """Which columns to read, and how. Each is a header's name, or a number counted from 1."""

    along: Sequence[Any] | None  # the coordinates
    column: Any
    decimal: str | None


@dataclass(frozen=True)
class Rows:
    name: str
    points: Floats  # one row for each coordinate
    values: Floats
    place: Place
    labels: list[str]  # of the coordinates and the value; "" if unknown
    periods: list[float | None]
    warnings: list[str] = field(default_factory=list)


def _bare(name: str) -> str:
    """Without its unit."""
    return re.split(r"\s*[(\[]|\s+/\s+", name.strip())[0].casefold()


def _find(wanted: Any, name: str, headers: list[list[str]], filled: list[int]) -> int:
    known = [word for word in headers[0] if word] if headers else []
    listing = f"it has {', '.join(known[:12])}" if known else "it has no header"
    numbers = ", ".join(str(k + 1) for k in filled[:12])
    if isinstance(wanted, str):
        forms = (str, str.casefold, _bare)
        for form, header in ((form, header) for form in forms for header in headers):
            target = wanted.strip() if form is str else wanted.strip().casefold()
            found = [k for k, word in enumerate(header) if word and form(word) == target]
            if len(found) > 1:
                raise InputError(
                    f"{name} has more than one column {wanted!r}; give its number, "
                    f"{found[0] + 1} or {found[1] + 1}"
                )
            if found and found[0] in filled:
                return found[0]
    elif isinstance(wanted, Integral) and not isinstance(wanted, bool) and wanted - 1 in filled:
        return int(wanted) - 1
    raise InputError(
        f"{name} has no column {wanted!r} of numbers ({listing}); give a name from its header, or "
        f"one of the numbers {numbers}"
    )


def _chosen(
    name: str, headers: list[list[str]], filled: list[int], d: int, choice: Choice, counts: bool
) -> list[int]:
    """`counts` is whether the first column only numbers the rows."""
    usable = filled[1:] if counts and len(filled) > d + 1 else filled
    value = None if choice.column is None else _find(choice.column, name, headers, filled)
    if isinstance(choice.column, str) and len(usable) == d + 1:
        usable = sorted(usable, key=lambda k: k == value)  # all the others are coordinates
    along = [_find(wanted, name, headers, filled) for wanted in choice.along or ()] or usable[:d]
    if value is None:
        later = [k for k in usable if k not in along]
        value = next((k for k in later if k > max(along)), later[0] if later else None)
    if value is None:
        raise InputError(
            f"{name} has {len(filled)} columns of numbers, and a table of {d} coordinates needs "
            f"{d + 1}; give one point on each row, followed by its value"
        )
    if len({*along, value}) <= d:
        raise InputError(
            f"column {value + 1} of {name} cannot be both a coordinate and the value; choose "
            "another with column, or the coordinates with along"
        )
    return [*along, value]


def _cells(sheet: Sheet, k: int) -> list[str]:
    return [row[k] if k < len(row) else "" for row in sheet.rows]


def _counts_rows(sheet: Sheet) -> bool:
    k = sheet.filled[0]
    named = any(len(h) > k and h[k].casefold().rstrip(".") in _COUNTERS for h in sheet.headers[:1])
    if not (named or sheet.numbered) or sheet.rows[0][k] not in ("0", "1"):
        return False
    return _cells(sheet, k) == [str(n + int(sheet.rows[0][k])) for n in range(len(sheet.rows))]


def _refuse_split_decimals(sheet: Sheet, d: int) -> None:
    """Under commas, 0,5,1,25 may be two numbers or four."""
    width = len(sheet.filled)
    named = any(len(header) > sheet.filled[-1] for header in sheet.headers)
    if sheet.separator != "," or width <= d + 1 or named:
        return
    if not any(re.search("[.,]", cell) for row in sheet.rows for cell in row):
        raise InputError(
            f"{sheet.place(0)}: the commas in {','.join(sheet.rows[0][:8])} may separate columns "
            "or decimals; save the file with semicolons between columns, or add a header that "
            f"names all {width}"
        )


def rows_of_sheet(sheet: Sheet, symbols: Sequence[str], choice: Choice) -> Rows:
    """`symbols` name the table's arguments."""
    d, name = len(symbols), sheet.name
    _refuse_split_decimals(sheet, d)
    chosen = _chosen(name, sheet.headers, sheet.filled, d, choice, _counts_rows(sheet))
    cells = [_cells(sheet, k) for k in chosen]
    numbers = numbers_of(cells, choice.decimal, sheet.separator == ";", sheet.place)
    # The line that has letters in every column is likelier to hold names than a line of units.
    named = [header for header in sheet.headers if len(header) > max(chosen)]
    names = next((h for h in named if all(h[k][:1].isalpha() for k in chosen)), None)
    header = names or (named[0] if named else [""] * (max(chosen) + 1))
    labels, warnings = [header[k] for k in chosen], []
    for symbol, k in zip(symbols, chosen, strict=False):
        others = [n for n, word in enumerate(header) if word and _bare(word) == symbol.casefold()]
        if others and k not in others and not choice.along:
            warnings.append(
                f"{symbol} is read from column {k + 1} of {name}, although the header gives that "
                f"name to column {others[0] + 1}; say which you mean with table(…, along=…)"
            )
    periods = [sheet.periods.get(label) for label in labels[:d]]
    return Rows(name, numbers[:d], numbers[d], sheet.place, labels, periods, warnings)


def rows_of_arrays(source: Any, d: int, choice: Choice) -> Rows:
    name = "the table"
    headers = [list(map(str, source.columns))] if hasattr(source, "columns") else []
    columns = _columns_of(source, d)
    require_rows(name, len(columns[0]))
    chosen = _chosen(name, headers, list(range(len(columns))), d, choice, counts=False)
    numbers = np.array([columns[k] for k in chosen])
    labels = [headers[0][k] if headers else "" for k in chosen]
    return Rows(name, numbers[:d], numbers[d], lambda k: f"{name}, index {k}", labels, [None] * d)


def _array(value: Any) -> Floats:
    try:
        if np.iscomplexobj(value):
            raise TypeError
        return np.ma.filled(np.ma.asarray(value, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(
            "a table is a file's path, (points, values) as arrays of real numbers, or one of "
            "SciPy's splines"
        ) from None


def _columns_of(source: Any, d: int) -> list[Floats]:
    if not isinstance(source, tuple | list) or not 2 <= len(source) <= d + 1:
        whole = _array(source)
        arrays = [*(whole.T if whole.ndim == 2 and len(whole) > d + 1 else np.atleast_2d(whole))]
    elif len(source) == 2 and d == 2:
        points, values = source
        pair = isinstance(points, tuple | list) and len(points) == 2
        arrays = [*(map(_array, points) if pair else _array(points).T), _array(values)]
    else:
        arrays = list(map(_array, source))
    shapes = [array.shape for array in arrays]
    if len(arrays) == 3 and shapes[2] == shapes[0] + shapes[1]:
        arrays[:2] = np.meshgrid(*arrays[:2], indexing="ij")
    elif len(arrays) <= d or len({array.size for array in arrays}) > 1:
        form = (
            "(xs, ys, values), with values[i, j] at xs[i], ys[j]" if d == 2 else "(points, values)"
        )
        raise InputError(
            f"the table's arrays have the shapes {', '.join(map(str, shapes[:4]))}; give {form}"
        )
    return [array.ravel() for array in arrays]
