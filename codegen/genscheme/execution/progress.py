"""Shows how far a stage has come: a bar in a terminal or a notebook, plain lines in a log."""

import html
import math
import os
import sys
from time import monotonic
from typing import Any

from genscheme.core.text import printable

_BAR_DELAY, _BAR_GAP = 0.5, 0.2  # seconds; a short stage shows nothing
_FIRST_LINE, _LONGEST_GAP = 5.0, 600.0


def duration(seconds: float) -> str:
    whole = math.ceil(seconds)
    if whole < 60:
        return f"{whole} s"
    if whole < 3600:
        return f"{whole // 60} min {whole % 60} s"
    if whole < 86400:
        return f"{whole // 3600} h {whole % 3600 // 60} min"
    return f"{whole // 86400:,} d {whole % 86400 // 3600} h"


class Meter:
    """Times one stage, and shows nothing."""

    _delay = _BAR_DELAY

    def __init__(self, label: str, done: int, steps: int) -> None:
        self._label, self._steps = printable(label), steps
        self._began = monotonic()
        self._due = self._began + self._delay
        # The rate counts from the first step taken here, after any wait for workers or a compiler.
        self._resumed_at = done
        self._origin: tuple[float, int] | None = None

    def update(self, done: int) -> None:
        now = monotonic()
        if self._origin is None and done > self._resumed_at:
            self._origin = now, done
        if now < self._due or done == self._steps:
            return
        self._due = now + self._gap(now - self._began)
        text = f"{100 * done // self._steps}%"
        if self._origin is None:
            text += ", waiting for the first step"
        elif done > self._origin[1]:
            seconds_per_step = (now - self._origin[0]) / (done - self._origin[1])
            text += f", about {duration((self._steps - done) * seconds_per_step)} left"
        self._show(done / self._steps, text)

    def close(self) -> None:
        pass

    def _gap(self, elapsed: float) -> float:
        return _BAR_GAP

    def _show(self, fraction: float, text: str) -> None:
        pass


class _Lines(Meter):
    _delay = _FIRST_LINE

    def _gap(self, elapsed: float) -> float:
        return min(elapsed, _LONGEST_GAP)

    def _show(self, fraction: float, text: str) -> None:
        print(f"{self._label}: {text}", file=sys.stderr, flush=True)


class _TerminalBar(Meter):
    _bar: Any = None

    def _show(self, fraction: float, text: str) -> None:
        if self._bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TextColumn

            self._bar = Progress(
                TextColumn("{task.description}", markup=False),
                BarColumn(),
                TextColumn("{task.fields[text]}", markup=False),
                console=Console(stderr=True),
                transient=True,
                auto_refresh=False,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task(self._label, total=1, text=text)
            self._bar.start()
        self._bar.update(self._task, completed=fraction, text=text, refresh=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()


class _NotebookBar(Meter):
    """Plain HTML, which needs no widget extension."""

    _handle: Any = None

    def _show(self, fraction: float, text: str) -> None:
        content = {
            "text/html": f'{html.escape(self._label)} <progress value="{fraction:.4f}"></progress> '
            + text,
            "text/plain": f"{self._label}: {text}",
        }
        if self._handle is None:
            display = sys.modules["IPython.display"].display
            self._handle = display(content, raw=True, display_id=True)
        else:
            self._handle.update(content, raw=True)

    def close(self) -> None:
        if self._handle is not None:
            self._handle.update({"text/html": "", "text/plain": ""}, raw=True)


def meter_kind(wanted: bool | None) -> type[Meter]:
    """Unless it is asked for or refused, progress shows only where somebody is watching."""
    if wanted is not None and not wanted:
        return Meter
    if "IPython.display" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel"):
        return _NotebookBar
    if sys.stderr is not None and sys.stderr.isatty():
        return _Lines if os.environ.get("TERM") in ("dumb", "unknown") else _TerminalBar
    return _Lines if wanted else Meter
