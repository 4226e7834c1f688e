"""Finds the rows and the header in a text file, as GROMACS, PLUMED, WHAM or a spreadsheet saves it.

The bulk of the lines decides the separator. Lines above and below them are titles and notes, but a
line that looks like a damaged row is refused, and never skipped.
"""

import csv
import gzip
import math
import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from genscheme.core.decoding import decode
from genscheme.core.errors import InputError
from genscheme.core.text import printable

from .numerals import is_missing, is_number

MOST_ROWS = 1_200_000
_MOST_BYTES, _CHUNK = 300_000_000, 1 << 22
_SAMPLE = 300  # lines that decide the separator
_MARKS = "#@%!&"  # that open a comment
_SEPARATORS = (";", "\t", "|", ",", None)  # None is any white space
_LOOKALIKES = {"\u2212": "-", "\u2013": "-", "\u2019": "'", "\ufeff": "", "\u200b": ""}
_LOOKALIKES |= dict.fromkeys("\xa0\u202f\u2009", " ")
_REMARK = re.compile(r"\s#(?![A-Z/0]+!?(\s|[,;|]|$)).*")


@dataclass
class Sheet:
    name: str
    rows: list[list[str]]
    lines: list[int]  # of the rows, from 1
    separator: str | None = None
    filled: list[int] = field(default_factory=list)  # the columns that hold numbers
    headers: list[list[str]] = field(default_factory=list)  # the likeliest first
    periods: dict[str, float] = field(default_factory=dict)  # by column's name, if the file says
    numbered: bool = False  # whether the file says that its first column counts the rows

    def place(self, row: int) -> str:
        return f"{self.name}, line {self.lines[row]}"


def require_rows(name: str, count: int) -> None:
    if count > MOST_ROWS:
        raise InputError(f"{name} has over {MOST_ROWS:,} rows; keep every second or tenth one")


def _text(path: Path, name: str) -> str:
    chunks, lines = [], 0
    try:
        with path.open("rb") as plain:
            file = gzip.open(plain) if plain.peek(2).startswith(b"\x1f\x8b") else plain  # noqa: SIM115
            while chunk := file.read(_CHUNK):
                chunks.append(chunk)
                lines += max(chunk.count(b"\n"), chunk.count(b"\r"))
                require_rows(name, lines - MOST_ROWS // 100)  # some are blank, or comments
                if len(chunks) * _CHUNK > _MOST_BYTES:
                    raise InputError(f"{name} is over 300 MB; keep only the columns that you need")
    except FileNotFoundError:
        raise InputError(
            f"the table {name} does not exist; a relative path starts at {Path.cwd()}"
        ) from None
    except InputError:
        raise
    except (OSError, ValueError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{name} cannot be read ({cause}); give the path of a text file") from None
    raw = b"".join(chunks)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) or "\0" in (text := decode(raw)):
        raise InputError(
            f"{name} is not a text file; save it as CSV, or load it yourself and give table() the "
            "arrays"
        )
    for lookalike, letter in _LOOKALIKES.items():
        text = text.replace(lookalike, letter)
    return text.rstrip("\x1a")


def _splitter(separator: str | None) -> Callable[[str], list[str]]:
    def split(line: str) -> list[str]:
        if "#" in line[1:]:
            line = line[0] + _REMARK.sub("", line[1:])
        if separator is None:
            cells = line.split()
        elif '"' in line and len(line) < csv.field_size_limit():
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        else:
            cells = line.split(separator)
        return [cell.strip(" \t\"'") for cell in cells]

    return split


def _shape(cells: list[str]) -> tuple[int, ...]:
    """The columns that hold numbers."""
    return tuple(k for k, cell in enumerate(cells) if is_number(cell))


def _separator(sample: list[str]) -> str | None:
    def score(separator: str | None) -> tuple[float, bool, float]:
        rows = list(map(_splitter(separator), sample))
        # A cell such as "0.5 1" was split at the wrong place.
        clean = [
            row
            for row in rows
            if len(_shape(row)) > 1
            and not any(re.match(r"[-+.,]?\d.*[\s;|]", c) and not is_number(c) for c in row)
        ]
        widths = Counter(map(len, clean))
        filled = Counter(len(_shape(row)) for row in clean)
        # Tabs that only align the columns leave empty cells, in varying numbers.
        aligned = separator == "\t" and len(widths) > 1 and len(filled) == 1
        aligned &= len(set(map(_shape, clean))) > 1
        enough = len(clean) > len(rows) / 2
        return enough, not aligned, 0 if enough else len(clean)

    return max(_SEPARATORS, key=score)


def read_sheet(path: Path, name: str) -> Sheet:
    lines = _text(path, name).replace("\r\n", "\n").replace("\r", "\n").split("\n")
    kept = [
        k
        for k, line in enumerate(lines)
        if (start := line.lstrip(' \t"')[:2]) and start[0] not in _MARKS and start != "//"
        if line.strip(' \t,;|"')
    ]
    step = 1 + len(kept) // _SAMPLE
    sample = [lines[k] for k in kept[::step] if re.search(r"\d", lines[k])]
    separator = _separator(sample)
    split = _splitter(separator)
    shapes = [shape for line in sample if len(shape := _shape(split(line))) > 1]
    if not shapes:
        raise InputError(
            f"{name} has no rows of two or more numbers; put the coordinate in the first column "
            "and the value in the second"
        )
    if separator != ";":
        kept = [k for k in kept if not lines[k].lstrip().startswith(";")]
    usual = max(Counter(shapes).items(), key=lambda item: (item[1], len(item[0])))[0]
    rows = [split(lines[k]) for k in kept]
    widths = Counter(len(row) for row in rows[::step] if _shape(row) == usual)
    width = max(widths, key=widths.__getitem__, default=0)

    def is_row(cells: list[str]) -> bool:
        """Or a damaged one, which reading its numbers will then report."""
        own = [cells[k] if k < len(cells) else "" for k in usual]
        if not re.match(r"[-+]?[.,]?\d", own[0]):
            return False
        if separator is None and len(cells) != width:
            return all(map(is_number, cells)) and len(cells) > 1
        if is_number(own[0]):
            return all(is_missing(cell) or re.search(r"\d", cell) for cell in own[1:])
        return all(map(is_number, own[1:]))

    inside = (k for k in range(len(rows)) if is_row(rows[k]))
    first = next(inside, 0)
    last = next((k for k in reversed(range(len(rows))) if is_row(rows[k])), -1)
    # Files that were joined repeat their header.
    titles = rows[:first]
    body = [k for k in range(first, last + 1) if not titles or rows[k] not in titles]
    require_rows(name, len(body))
    sheet = Sheet(name, [rows[k] for k in body], [kept[k] + 1 for k in body], separator)
    # A column may hold numbers in few rows.
    counts = Counter(k for row in sheet.rows[::step] for k in _shape(row))
    sheet.filled = sorted({*usual, *counts})
    above = [line for line in lines[: kept[first]] if line.strip()][-200:]
    sheet.headers = list(_headers(above, sheet, width))
    sheet.periods = dict(_plumed_periods(above))
    sheet.numbered = any(re.match(rf"N\s+{len(body)}\b", line) for line in above)  # LAMMPS
    _check_widths(sheet, width)
    return sheet


def _check_widths(sheet: Sheet, width: int) -> None:
    """Under commas or spaces, a cell too many or too few shifts the others."""
    if sheet.separator not in (",", None):
        return
    for k, row in enumerate(sheet.rows):
        if len(row) == width:
            continue
        if sheet.separator is None and len(row) < width:
            if len(row) > 1:
                raise InputError(
                    f"{sheet.place(k)} has {len(row)} columns where the others have {width}; "
                    "write nan for what is missing, or start the line with #"
                )
        elif any(map(is_number, row[width:][:1])):
            raise InputError(
                f"{sheet.place(k)} has {len(row)} columns where the others have {width}; correct "
                "it, or start the line with #"
            )


def _aligned(names: list[str], sheet: Sheet, width: int) -> list[str] | None:
    """The names, if it is clear which column each stands over."""
    if len(names) == width - 1 and [row[0] for row in sheet.rows[:3]] == ["1", "2", "3"]:
        return ["", *names]  # R numbers its rows
    if sheet.separator in (None, "\t") or any(names[width:]):
        fits = len(names) == width or (sheet.separator in (";", "|") and len(names) > width)
        return names if fits else None
    return names if len(names) > sheet.filled[-1] else None


def _headers(above: list[str], sheet: Sheet, width: int) -> Iterator[list[str]]:
    """Every line that could name the columns, such as names and then units."""
    text, separator = "\n".join(above), sheet.separator
    if fields := re.search(r"(?mi)^#!\s*FIELDS\s+(.*)", text):
        yield fields[1].split()
    legends = dict(re.findall(r'(?m)^@\s*s(\d+)\s+legend\s+"(.*)"', text))
    labels = dict(re.findall(r'(?m)^@\s*([xy])axis\s+label\s+"(.*)"', text))
    if legends or labels:
        names = [legends.get(str(k), "") for k in range(width - 1)]
        yield [labels.get("x", ""), names[0] or labels.get("y", ""), *names[1:]]
    found = []
    for line in above[-6:]:
        if line.lstrip().startswith(("@", "#!")) or line.lower().startswith("sep="):
            continue
        line = re.sub(r"^\s*(?:[#%!]+|//)(?![,;|])", "", line)
        forms = [_splitter(separator)(line)] if separator else []
        if separator in (None, "\t") and line.strip():
            words = re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?', line)
            forms += [words, re.split(r"\s{2,}|\t", line.strip()), re.split("[,;]", line)]
        for form in forms:
            cells = [printable(cell.strip(" \t\"'")) for cell in form]
            # Spreadsheets pad a title with empty cells.
            is_title = sum(map(bool, cells)) < 2 or all(map(is_number, cells))
            if not is_title and (header := _aligned(cells, sheet, width)):
                found.append(header)
                break
    yield from reversed(found)


def _plumed_periods(above: list[str]) -> Iterator[tuple[str, float]]:
    settings = dict(re.findall(r"(?m)^#!\s*SET\s+(\S+)\s+(\S+)", "\n".join(above)))

    def number(text: str) -> float:
        factor, pi, _ = text.lower().partition("pi")
        factor = factor.rstrip("*")
        return float(factor + "1" * (factor in ("", "+", "-"))) * (math.pi if pi else 1)

    for key, value in settings.items():
        if key.startswith("periodic_") and value.lower() == "true":
            name = key.removeprefix("periodic_")
            ends = [settings.get(f"{end}_{name}", "?") for end in ("min", "max")]
            if all(re.fullmatch(r"[-+]?((\d+\.?\d*|\.\d+)(\*?pi)?|pi)", end) for end in ends):
                yield name, number(ends[1]) - number(ends[0])
