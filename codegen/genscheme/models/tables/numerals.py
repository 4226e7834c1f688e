"""Numbers as programs and spreadsheets print them."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.core.errors import InputError

_NUMBER = re.compile(r"[+-]?([0-9]+([.,' ][0-9]+)*[.,]?|[.,][0-9]+)([ed][+-]?[0-9]+)?", re.I)
# What stands in a bin that was not sampled.
_MISSING = re.compile(
    r"|[+-]?(inf|infinity|∞|nan(\(\w*\))?|1\.#(inf|ind|qnan)\d*)|n/?a|null|none|-{1,3}|\*+"
    r"|#(n/a|nv|div/0!|num!|zahl!|value!|wert!)",
    re.I,
)
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = {
    ".": re.compile(r"[1-9][0-9]{0,2}([,' ][0-9]{3})+(\.[0-9]*)?"),
    ",": re.compile(r"[1-9][0-9]{0,2}([.' ][0-9]{3})+(,[0-9]*)?"),
}
_NAMES = {".": "point", ",": "comma"}

Place = Callable[[int], str]  # the file and line of a row


def is_number(cell: str) -> bool:
    if not _NUMBER.fullmatch(cell):
        return False
    digits = _digits(cell)
    plain = sum(map(digits.count, ".,' ")) == 0 or re.fullmatch(r"\d*[.,]\d*", digits)
    return bool(plain or any(form.fullmatch(digits) for form in _GROUPED.values()))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def _digits(cell: str) -> str:
    return re.split("[eEdD]", cell.lstrip("+-"))[0]


def _mark_of(cell: str) -> str | None:
    """The decimal mark that a number proves. 1,234 proves none."""
    marks = [letter for letter in cell if letter in ".,"]
    if not marks or _THOUSANDS.fullmatch(cell.lstrip("+-")):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else "," if marks[-1] == "." else "."


def numbers_of(
    columns: Sequence[Sequence[str]], decimal: str | None, semicolons: bool, place: Place
) -> Floats:
    """One row for each column, with NaN for what is missing."""
    text = "".join(map("".join, columns))
    if decimal != "," and not semicolons and text.isascii() and "_" not in text:
        with suppress(ValueError):
            return np.array([list(map(float, cells)) for cells in columns])
    rows_of: dict[str, int] = {}
    for row, cells in enumerate(zip(*columns, strict=True)):
        for cell in cells:
            rows_of.setdefault(cell, row)
    numbers = {}
    for cell, row in rows_of.items():
        if is_number(cell):
            numbers[cell] = row
        elif not is_missing(cell):
            raise InputError(
                f"{place(row)}: {cell[:40]!r} is not a number; correct it, or start the line with #"
            )
    mark = decimal or _decimal_mark(numbers, semicolons, place)
    values = {cell: _value(cell, mark, place, row) for cell, row in numbers.items()}
    return np.array([[values.get(cell, np.nan) for cell in cells] for cells in columns])


def _decimal_mark(numbers: dict[str, int], semicolons: bool, place: Place) -> str:
    proofs: dict[str | None, str] = {}
    for cell in numbers:
        proofs.setdefault(_mark_of(cell), cell)
    if "." in proofs and "," in proofs:
        first, second = sorted((proofs["."], proofs[","]), key=numbers.__getitem__)
        raise InputError(
            f"{place(numbers[second])}: {second} and the earlier {first} have different decimal "
            "marks; write all numbers alike"
        )
    mark = "," if "," in proofs else "."
    other = "." if mark == "," else ","
    doubtful = [cell for cell in numbers if other in cell and not _mark_of(cell)]
    if mark in proofs:
        # A cell such as 1,234.5 shows that this file groups its digits.
        doubtful *= not any(other in cell and _mark_of(cell) for cell in numbers)
    elif semicolons and not doubtful:
        doubtful = [cell for cell in numbers if "." in cell]
    if doubtful:
        cell = doubtful[0]
        whole, fraction = re.sub("[.,]", "", cell), cell.replace(",", ".")
        raise InputError(
            f"{place(numbers[cell])}: {cell} may mean {fraction} or {whole}; give table() the "
            'decimal mark, as decimal="," or decimal="."'
        )
    return mark


def _value(cell: str, mark: str, place: Place, row: int) -> float:
    digits = _digits(cell)
    if not digits.replace(mark, "", 1).isdigit() and not _GROUPED[mark].fullmatch(digits):
        raise InputError(
            f"{place(row)}: {cell} is not a number with a decimal {_NAMES[mark]}; correct it, or "
            "the option decimal"
        )
    plain = re.sub("[' ,]" if mark == "." else "[' .]", "", cell)
    return float(plain.replace(",", ".").lower().replace("d", "e"))


def last_digit(values: Floats) -> Floats:
    """The size of each value's last digit, as far as all of them show how they were rounded."""
    sizes = np.abs(values)
    some = sizes[sizes > 0]
    some = some[:: 1 + len(some) // 2000]
    digit = 4e-16 * sizes
    if not len(some):
        return digit

    def is_whole(scaled: Floats) -> bool:
        return bool((np.abs(scaled - np.rint(scaled)) <= 2e-15 * scaled).all())

    with np.errstate(all="ignore"):
        if (some.astype(np.float32) == some).all():
            digit = 1.2e-7 * sizes
        # So many decimals, or so many significant digits.
        for scales in ((some.max(), some.max()), (some, sizes)):
            top, tops = (10 ** np.floor(np.log10(scale)) for scale in scales)
            count = next((k for k in range(13) if is_whole(some / top * 10**k)), None)
            if count is not None:
                digit = np.maximum(digit, tops / 10**count)
    return digit
