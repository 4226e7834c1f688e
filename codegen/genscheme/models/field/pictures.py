"""V and M along the coordinates, over the range where the chains are."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy

from genscheme.core.arrays import Floats
from genscheme.expr.symbolic.tabulated import tabulated_in
from genscheme.expr.symbolic.transcribe import NAMED, name_of
from genscheme.models.picture import NODES, VISIBLE, Picture, picture_of

from .points import Explorer

_MOST_SLICES = 3


def pictures_of(model: Explorer, beta: float) -> Iterator[Picture]:
    """In more than two dimensions, slices through the start along the first coordinates."""
    declaration, d = model.derived.declaration, model.dimension
    for axes in [list(range(d))] if d <= 2 else [[k] for k in range(min(d, _MOST_SLICES))]:
        grids = [np.linspace(*_range(model, k, beta), NODES[len(axes)]) for k in axes]
        points = _points(model, axes, grids)
        names, shape = tuple(model.derived.coordinates[k] for k in axes), [*map(len, grids)]
        remark = ", through the start" * (d > 2)
        V = model.field("V", points).reshape(shape)
        ceiling = float(V[np.isfinite(V)].min(initial=np.inf)) + 2 * VISIBLE / beta
        whole = Picture(f"V{remark}", names, grids, {"V": V}, ceiling)
        yield _as_table(declaration.V, "V", names) or whole
        if model.derived.mobility == "identity":
            continue
        entries = dict(zip(model.derived.written_M, model.entries_of_M(points).T, strict=True))
        for (i, j), values in entries.items():
            if i in axes and j in axes and i <= j and not (model.derived.isotropic and i > axes[0]):
                name = "M" if model.derived.isotropic else f"M[{i}, {j}]"
                whole = Picture(name + remark, names, grids, {name: values.reshape(shape)})
                yield _as_table(declaration.M[i, j], name, names) or whole


def _as_table(formula: Any, title: str, names: tuple[str, ...]) -> Picture | None:
    for found in tabulated_in([formula])[:1]:
        profile, *point = found.args
        arguments = tuple(name_of(x) if isinstance(x, NAMED) else None for x in point)
        bare = sympy.exp(found) if profile.table.logarithmic else found
        if formula == bare and arguments == names and not any(profile.lookup.orders):
            return picture_of(profile.table, title, names)
    return None


def _points(model: Explorer, axes: list[int], grids: list[Floats]) -> Floats:
    mesh = np.reshape(np.meshgrid(*grids, indexing="ij"), (len(axes), -1))
    points = np.tile(model.start, (mesh.shape[1], 1))
    points[:, axes] = mesh.T
    return points


@np.errstate(all="ignore")
def _range(model: Explorer, k: int, beta: float) -> tuple[float, float]:
    if model.periods[k]:
        return 0.0, float(model.periods[k])
    low, high = model.domain.limits[:, k].tolist()
    if high - low < np.inf:
        return low, high
    reach = model.lengths[k] * np.geomspace(1e-3, 1e4, 600)
    line = model.start[k] + np.concatenate([-reach[::-1], [0], reach])
    points = _points(model, [k], [line])
    if model.dimension == 2:  # a valley may bend away from the axis
        across = model.periods[1 - k] / 2 or 30 * model.lengths[1 - k]
        other = model.start[1 - k] + across * np.linspace(-1, 1, 41) ** 3
        points = _points(model, [k, 1 - k], [line, other])
    energies = np.nan_to_num(beta * model.field("V", points), nan=np.inf, posinf=np.inf)
    lowest = energies.reshape(len(line), -1).min(axis=1)
    seen = np.flatnonzero(lowest <= lowest.min() + VISIBLE)
    # Where V does not confine, the start's surroundings say most.
    first = seen[0] - 1 if seen[0] else len(reach) // 3
    last = seen[-1] + 1 if seen[-1] < len(line) - 1 else len(line) - len(reach) // 3
    if first >= last:
        first, last = len(reach) // 3, len(line) - len(reach) // 3
    return max(low, float(line[first])), min(high, float(line[last]))
