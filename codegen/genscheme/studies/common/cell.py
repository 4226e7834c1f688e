"""Where the Gibbs measure lies: a box that holds it, grids on that, and axes that are free."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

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
    """A box in the coordinates s, with q = s·basis.

    Along an open axis the weight vanishes at both ends, so the box may be taken as periodic.
    """

    low: Floats
    widths: Floats
    basis: Floats

    def grid(self, count: int) -> Floats:
        """s, (countᵈ, d), in the order of an array with one axis for each coordinate."""
        d = len(self.low)
        # No node falls on a simple fraction of the cell, where V may have a kink or a pole.
        indices = np.indices((count,) * d).reshape(d, -1).T + 0.381966
        return np.asarray(self.low + self.widths * indices / count)

    def nodes(self, count: int) -> Floats:
        return self.grid(count) @ self.basis

    @cached_property
    def inverse(self) -> Floats:
        return np.asarray(np.linalg.inv(self.basis), float)


def even_offsets(model: ModelInfo, count: int, shift: Floats | float) -> Floats:
    """Displacements that cover the periodic axes evenly, for d ≤ 6."""
    steps = np.sqrt([2, 3, 5, 7, 11, 13])[: model.dimension]
    return model.domain.shifts(np.asarray((np.arange(count)[:, None] * steps + shift) % 1, float))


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
    free: NDArray[np.bool_] = (model.domain.periods == 0) & np.isinf(model.domain.limits).all(
        axis=0
    )
    if not free.any():
        return free
    rng, count = np.random.default_rng(0), int(free.sum()) + 64
    reach = np.geomspace(1e-2, 1e3, 2 * count)[:, None]
    probes = model.start + reach * rng.standard_normal((2 * count, model.dimension))
    probes[:count] = model.start + 0.1 * rng.standard_normal((count, model.dimension))
    values = fields(model.domain.folded(probes), "V", "gradient")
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


def _basis(dynamics: Dynamics) -> Floats:
    """The directions in which the fields repeat."""
    model, domain = dynamics.model, dynamics.model.domain
    basis, periodic = np.eye(model.dimension), domain.periods > 0
    if domain.lattice:
        basis[periodic] = np.array(domain.lattice)[periodic] / domain.periods[periodic, None]
    if dynamics.mirrored and model.folding == "slanted":
        M, walled = mobilities(dynamics, np.array([model.start]))[0], np.isfinite(domain.limits)
        basis[walled.any(axis=0)] = (M / M.diagonal()[:, None])[walled.any(axis=0)]
    return basis


def find_cell(dynamics: Dynamics) -> Cell:
    """Mirrored fields repeat after twice the distance between two walls."""
    model, domain, basis = dynamics.model, dynamics.model.domain, _basis(dynamics)
    lengths = np.where(domain.periods > 0, domain.periods, 2 * domain.extents)
    is_open = np.isinf(lengths) if dynamics.mirrored else domain.periods == 0
    widths, count = np.where(lengths < np.inf, lengths, 8.0), _SEARCH_NODES[model.dimension]
    cell = Cell(np.linalg.solve(basis.T, model.start) - widths / 2, widths, basis)
    if not is_open.any():
        return cell
    # A grid could step over a valley that never ends.
    for _ in range(0 if free_axes(model, dynamics.fields).any() else 40):
        nodes, step = cell.grid(count), cell.widths / count
        energy = energies(dynamics, nodes @ basis)
        if not np.isfinite(energy.min()):
            break
        inside = nodes[energy - energy.min() < _NEGLIGIBLE]
        low, high = inside.min(axis=0) - step, inside.max(axis=0) + step
        cut_low, cut_high = low < cell.low, high > cell.low + cell.widths
        low, high = low - cut_low * cell.widths, high + cut_high * cell.widths
        found = not (is_open & (cut_low | cut_high | (high - low < cell.widths / 2))).any()
        low, widths = np.where(is_open, [low, high - low], [cell.low, cell.widths])
        cell = Cell(low, widths, basis)
        if found:
            return cell
    raise InputError(
        "V does not confine along every open axis, so no grid holds the Gibbs measure; set a "
        "period for each such axis, or use the methods green-kubo and einstein"
    )
