"""A model's functions on grids, ready to be drawn."""

from dataclasses import dataclass

import numpy as np

from genscheme.core.arrays import Floats

from .tables.table import Table

NODES = {1: 1001, 2: 161}  # along each axis, by their number
VISIBLE = 15  # βV above its minimum


@dataclass(frozen=True)
class Picture:
    title: str
    axes: tuple[str, ...]  # the names of one or two
    grids: list[Floats]
    values: dict[str, Floats]  # curves by name, or one surface
    ceiling: float | None = None  # above which nothing is worth showing
    table: Table | None = None  # if the picture shows just that


def picture_of(table: Table, title: str = "", axes: tuple[str, ...] = ()) -> Picture:
    own = table.spline.axes
    grids = [axis.origin + np.linspace(0, axis.length, NODES[len(own)]) for axis in own]
    values = {"fit": table(*np.meshgrid(*grids, indexing="ij"))}
    title = f"{title}: {table.title}" if title else table.title
    return Picture(title, axes or table.labels[: len(own)], grids, values, table=table)
