"""Pictures of a model: V and M, and each table with its data and the residuals of its fit."""

import io
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from genscheme.core.arrays import Floats
from genscheme.core.files import PLOT_SUFFIXES, writable
from genscheme.core.text import printable
from genscheme.models.field.model import Model, definition_of
from genscheme.models.files.loading import as_model
from genscheme.models.picture import Picture, picture_of

from .figures import finish, new_figure, plain

_MOST_TABLES, _MOST_DOTS = 8, 2000


@dataclass(frozen=True)
class ModelPlot:
    """`tables` has a row on each table's fit, with its `largest_residual`."""

    figure: Figure
    tables: list[dict[str, Any]]
    _lines: list[str]

    def __str__(self) -> str:
        return "\n".join(map(printable, self._lines))

    def _repr_png_(self) -> bytes:

        self.figure.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()


def plot(
    model: Model | str | os.PathLike[str], path: str | os.PathLike[str] | None = None
) -> ModelPlot:
    """Draw V and M, with the data of their tables, and save that at `path`. Needs no compiler."""
    path = None if path is None else writable(path, PLOT_SUFFIXES)
    model = as_model(model)
    definition = definition_of(model)
    tables, pictures = definition.tables, definition.pictures()
    shown = [picture.table.spline.digest for picture in pictures if picture.table]
    pictures += [picture_of(t) for t in tables[:_MOST_TABLES] if t.spline.digest not in shown]
    # A table with data takes a row of two panels.
    pairs = [picture for picture in pictures if picture.table and picture.table.grid]
    singles = [picture for picture in pictures if not (picture.table and picture.table.grid)]
    columns = min(2, len(singles) + 2 * len(pairs)) or 1
    rows = max(1, -(-len(singles) // columns) + len(pairs))
    figure = new_figure(4.8 * columns, 0.3 + 3.1 * rows)
    for k, picture in enumerate(singles):
        _draw(figure.add_subplot(rows, columns, k + 1), picture)
    for k, picture in enumerate(pairs, rows - len(pairs)):
        _draw_fit(*(figure.add_subplot(rows, 2, 2 * k + side) for side in (1, 2)), picture=picture)
    figure.suptitle(plain(model.name))
    return ModelPlot(finish(figure, path), [t.summary for t in tables], [*map(str, tables)])


def _label(axes: Axes, title: str, names: tuple[str, ...]) -> None:
    axes.set_title(plain(title), fontsize="medium")
    axes.set(**dict(zip(("xlabel", "ylabel"), map(plain, names), strict=False)))


def _surface(axes: Axes, grids: list[Floats], values: Floats, **style: Any) -> None:
    shown = np.ma.masked_invalid(values.T)
    mesh = axes.pcolormesh(*grids, shown, shading="nearest", rasterized=True, **style)
    axes.figure.colorbar(mesh, ax=axes)


def _draw(axes: Axes, picture: Picture) -> None:
    _label(axes, picture.title, picture.axes)
    everything = np.ravel(list(picture.values.values()))
    finite = everything[np.isfinite(everything)]
    cut = picture.ceiling is not None and len(finite) and finite.max() > picture.ceiling
    top = picture.ceiling if cut else None
    if len(picture.grids) == 2:
        _surface(axes, picture.grids, *picture.values.values(), vmax=top)
        return
    lines = [axes.plot(picture.grids[0], y, linewidth=1.3)[0] for y in picture.values.values()]
    if top is not None:
        axes.set_ylim(finite.min() - 0.05 * (top - finite.min()), top)
    if len(lines) > 1:
        axes.legend(lines, [f" {plain(name)}" for name in picture.values], frameon=False)


def _draw_fit(left: Axes, right: Axes, *, picture: Picture) -> None:
    table = picture.table
    assert table is not None and table.grid is not None
    points, values = table.grid.points, table.grid.values
    residuals, largest = values - table.fitted, table.summary["largest_residual"]
    _draw(left, picture)
    _label(right, f"data − fit: at most {largest:.2g}", picture.axes)
    if len(points) == 2:
        every = tuple(slice(None, None, 1 + n // 400) for n in values.shape)
        thinned = [x[some] for x, some in zip(points, every, strict=True)]
        _surface(right, thinned, residuals[every], cmap="RdBu_r", vmin=-largest, vmax=largest)
        return
    some = slice(None, None, 1 + len(values) // _MOST_DOTS)
    left.plot(points[0][some], values[some], ".", color="black", markersize=2.5, zorder=1)
    left.legend(["fit", "data"], frameon=False)
    if np.nanmax(np.abs(values)) > 1e3 * (usual := np.nanquantile(np.abs(values), 0.75)) > 0:
        left.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(usual)))
    right.axhline(0, color="0.7", linewidth=0.8)
    right.plot(points[0][some], residuals[some], ".", color="black", markersize=2.5)
