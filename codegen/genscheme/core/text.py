"""Names and tables as text for a terminal."""

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .arrays import Floats


def conditions_text(settings: Mapping[str, Any]) -> str:
    """β, and the tilt if there is one."""
    forces = [f"{force:g}" for force in settings.get("tilt", ())]
    shown = ", ".join(forces[:4] + ["…"] * (len(forces) > 4))
    tilt = f", tilt = {shown if len(forces) == 1 else f'({shown})'}"
    return f"β = {settings['beta']:g}" + tilt * bool(forces)


def printable(text: str) -> str:
    """A user's name with its control characters spelt out."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def point_text(point: tuple[float, ...] | Floats) -> str:
    shown = [f"{x:.6g}" for x in point[:4]] + ["…"] * (len(point) > 4)
    return shown[0] if len(shown) == 1 else f"({', '.join(shown)})"


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [[printable(cell) for cell in line] for line in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def notifier(quiet: bool) -> Callable[[str], None]:
    def notify(message: str) -> None:
        if not quiet:
            print(f"{message} …", file=sys.stderr, flush=True)

    return notify
