"""What all plots share. No pyplot: it would choose a backend and keep figures alive."""

import os

from matplotlib.figure import Figure

from genscheme.core.files import PLOT_SUFFIXES, replacing, writable
from genscheme.core.text import printable


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=150, layout="constrained")


def plain(name: str) -> str:
    """A user's name as a label that Matplotlib does not read as mathematics."""
    return printable(name).replace("$", r"\$")


def finish(figure: Figure, path: str | os.PathLike[str] | None) -> Figure:
    if path is not None:
        with replacing(writable(path, PLOT_SUFFIXES)) as temporary:
            figure.savefig(temporary)
    return figure
