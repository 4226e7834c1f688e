"""Where the Gibbs measure lies: a box that holds it, grids on that, and axes that are free."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from genscheme.core.arrays import Arrays, Floats
from genscheme.core.errors import InputError
from genscheme.kernel.dynamics import Dynamics
from genscheme.models.info.model import ModelInfo

_NEGLIGIBLE = 30  # βV above its minimum, at which an open axis is cut off
_MOST_PROBED_AXES = 16
_SEARCH_NODES = {1: 4096, 2: 128, 3: 40}


@dataclass(frozen=True)
class Cell:
    """Along an open axis the weight vanishes at both ends, so the box may be taken as periodic."""

    low: Floats
    widths: Floats

    def nodes(self, count: int) -> Floats:
        """(countᵈ, d), in the order of an array with one axis for each coordinate."""
        d = len(self.low)
        # No node falls on a simple fraction of the cell, where V may have a kink or a pole.
        indices = np.indices((count,) * d).reshape(d, -1).T + 0.381966
        nodes: Floats = self.low + self.widths * indices / count
        return nodes


def even_offsets(model: ModelInfo, count: int, shift: Floats | float) -> Floats:
    """Displacements that cover the periodic axes evenly, for d ≤ 6."""
    steps = np.sqrt([2, 3, 5, 7, 11, 13])[: model.dimension]
    unit = (np.arange(count)[:, None] * steps + shift) % 1
    offsets: Floats = unit * [length or 0 for length in model.period]
    return offsets


def energies(dynamics: Dynamics, nodes: Floats) -> Floats:
    """βV, which is infinite where V is not defined."""
    energy = dynamics.model.beta * dynamics.fields(nodes, "V")["V"]
    return np.where(np.isnan(energy), np.inf, energy)


def mobilities(dynamics: Dynamics, nodes: Floats) -> Floats:
    """(n, d, d), or (1, d, d) for a constant M."""
    if dynamics.model.mobility == "identity":
        return np.eye(dynamics.model.dimension)[None]
    return dynamics.fields(nodes if dynamics.model.mobility == "varying" else nodes[:1], "M")["M"]


def free_axes(model: ModelInfo, fields: Callable[..., Arrays]) -> NDArray[np.bool_]:
    """The open axes that take part in a translation which leaves V unchanged.

    `fields` is called as `Dynamics.fields` is.
    """
    free = np.array([not length for length in model.period])
    if not free.any():
        return free
    rng, count = np.random.default_rng(0), int(free.sum()) + 64
    reach = np.geomspace(1e-2, 1e3, 2 * count)[:, None]
    probes = model.start + reach * rng.standard_normal((2 * count, model.dimension))
    probes[:count] = model.start + 0.1 * rng.standard_normal((count, model.dimension))
    values = fields(probes, "V", "gradient")
    slopes = values["gradient"][:, free]
    valid = np.isfinite(slopes).all(axis=1) & np.isfinite(values["V"])
    if valid.mean() < 0.9:  # walls
        return np.zeros_like(free)
    slopes = slopes[valid] / np.maximum(abs(slopes[valid]).max(axis=1, keepdims=True), 1e-300)
    _, sizes, directions = np.linalg.svd(slopes, full_matrices=False)
    free[free] = (abs(directions[sizes < 1e-9]) > 1e-6).any(axis=0)
    return free


def falling_axis(model: ModelInfo, fields: Callable[..., Arrays]) -> str | None:
    """A coordinate along which V goes on falling, far from the start."""
    for axis, name in enumerate(model.coordinates[:_MOST_PROBED_AXES]):
        steps = np.outer([1e6, 1e9, 1e12, -1e6, -1e9, -1e12], np.arange(model.dimension) == axis)
        with np.errstate(invalid="ignore"):
            changes = model.beta * np.diff(fields(model.start + steps, "V")["V"].reshape(2, 3))
        if (changes < -_NEGLIGIBLE).all(axis=1).any():
            return name
    return None


def find_cell(dynamics: Dynamics) -> Cell:
    model = dynamics.model
    is_open = np.array([not length for length in model.period])
    widths = np.array([length or 8.0 for length in model.period])
    cell, count = Cell(model.start - widths / 2, widths), _SEARCH_NODES[model.dimension]
    if not is_open.any():
        return cell
    # A grid could step over a valley that never ends.
    for _ in range(0 if free_axes(model, dynamics.fields).any() else 40):
        nodes, step = cell.nodes(count), cell.widths / count
        energy = energies(dynamics, nodes)
        if not np.isfinite(energy.min()):
            break
        inside = nodes[energy - energy.min() < _NEGLIGIBLE]
        low, high = inside.min(axis=0) - step, inside.max(axis=0) + step
        cut_low, cut_high = low < cell.low, high > cell.low + cell.widths
        low, high = low - cut_low * cell.widths, high + cut_high * cell.widths
        found = not (is_open & (cut_low | cut_high | (high - low < cell.widths / 2))).any()
        cell = Cell(np.where(is_open, low, cell.low), np.where(is_open, high - low, cell.widths))
        if found:
            return cell
    raise InputError(
        "V does not confine along every open axis, so no grid holds the Gibbs measure; set a "
        "period for each such axis, or use the methods green-kubo and einstein"
    )
