"""Weighted points (q, G) for averages over the Gibbs measure and the noise."""

from dataclasses import dataclass

import numpy as np

from genscheme.core.errors import InputError
from genscheme.models.field.model import Model, definition_of
from genscheme.schemes.euler import Euler
from genscheme.schemes.language.program import trace_scheme
from genscheme.verify.readings.batch import Array, batch_move, field_values

_CELLS = {1: 4096, 2: 256}  # along each axis
_NEGLIGIBLE = 40  # in units of kT above the minimum
_LATTICES = {1: (4181, 2584), 2: (2039, 817)}  # Korobov lattices: points and multiplier


@dataclass(frozen=True)
class GibbsPoints:
    """Independent groups of points. Their spread gives the standard error."""

    q: Array  # (groups, points, d)
    G: Array
    weights: Array  # (groups, points)
    method: str
    settled: bool = True

    def average(self, values: Array) -> tuple[float, float]:
        """The mean and its standard error."""
        totals, masses = (self.weights * values).sum(axis=1), self.weights.sum(axis=1)
        mean = totals.sum() / masses.sum()
        spread = (totals - mean * masses).std(ddof=1) / masses.mean()
        return float(mean), float(spread / np.sqrt(len(totals)))


def gibbs_points(model: Model, seed: int = 0) -> GibbsPoints:
    """Quasi-Monte Carlo quadrature where a grid resolves the measure, and MALA chains otherwise."""
    if definition_of(model).info().driven:
        raise InputError(
            "under a tilt the steady state is not exp(−βV), so C is not found here; exactness "
            "then means detailed balance for exp(−β(V − tilt·q)) on the unwrapped positions"
        )
    rng = np.random.default_rng(seed)
    if model.dimension in _CELLS and not definition_of(model).info().lattice:
        low, high, energies = _support(model)
        density = np.exp(-energies)
        sections = (density.sum(axis=axis) for axis in range(density.ndim) if density.ndim > 1)
        if all(s.sum() ** 2 > 8 * (s**2).sum() for s in (density, *sections)):
            return _quadrature(model, low, high, energies, rng)
    return _chains(model, rng)


def _energy(model: Model, points: Array) -> Array:
    energy = model.beta * field_values(model, "V", points)
    return np.where(np.isnan(energy), np.inf, energy)


def _support(model: Model) -> tuple[Array, Array, Array]:
    """A box that holds the measure, and βV above its minimum on a grid of cells in it."""
    d, cells = model.dimension, _CELLS[model.dimension]
    is_open = np.array([period is None for period in model.period])
    half = np.array([16.0 if period is None else period / 2 for period in model.period])
    low, high = np.array(model.start) - half, np.array(model.start) + half
    for _ in range(100):
        step = (high - low) / cells
        centres = low + step * (np.indices((cells,) * d).reshape(d, -1).T + 0.5)
        energies = _energy(model, centres)
        if not np.isfinite(lowest := energies.min()) or step.max() > 1e15:
            break
        inside = centres[energies - lowest < _NEGLIGIBLE]
        first, last, width = inside.min(axis=0), inside.max(axis=0), high - low
        cut_low, cut_high = first < low + step, last > high - step
        if not (is_open & (cut_low | cut_high | (last - first < width / 2))).any():
            return low, high, (energies - lowest).reshape((cells,) * d)
        # Shrinking by steps lets a finer grid find the wells that a coarse one misses.
        new_low = np.where(cut_low, low - width, np.minimum(first - 4 * step, (low + first) / 2))
        new_high = np.where(cut_high, high + width, np.maximum(last + 4 * step, (high + last) / 2))
        low, high = np.where(is_open, new_low, low), np.where(is_open, new_high, high)
    raise InputError(
        "exp(−βV) has no finite integral that a grid can find, so there is no mean rejection "
        "rate; make V grow along each open axis, or set period"
    )


def _quadrature(
    model: Model, low: Array, high: Array, energies: Array, rng: np.random.Generator
) -> GibbsPoints:
    d, cells, groups = model.dimension, len(energies), 16
    # Randomly shifted copies of a lattice. SciPy's Sobol points take longer to import than to use.
    size, multiplier = _LATTICES[d]
    lattice = np.arange(size)[:, None] * (multiplier ** np.arange(2 * d) % size) / size
    uniform = ((lattice + rng.random((groups, 1, 2 * d))) % 1).reshape(-1, 2 * d)
    # Points follow a flatter density than μ, since derivatives of V are largest in its tails.
    masses = np.exp(-0.6 * np.minimum(energies, _NEGLIGIBLE)).ravel()
    cumulative = np.concatenate([[0], np.cumsum(masses)])
    cell, coordinates = np.zeros(len(uniform), int), []
    for axis in range(d):
        edges = cumulative[:: cells ** (d - 1 - axis)]
        first = cell * cells
        target = edges[first] + uniform[:, axis] * (edges[first + cells] - edges[first])
        position = np.interp(target, edges, np.arange(len(edges)))
        cell = np.clip(position.astype(int), first, first + cells - 1)
        coordinates.append((position - first) / cells)
    q = low + (high - low) * np.transpose(coordinates)
    # Likewise the noise is logistic, with tails wide enough for the high powers of G.
    tails = np.clip(uniform[:, d:], 1e-7, 1 - 1e-7)
    G = 0.8 * np.log(tails / (1 - tails))
    exponent = -_energy(model, q) - (G**2 / 2 + np.log(tails * (1 - tails))).sum(axis=1)
    weights = np.exp(exponent - exponent.max()) / masses[cell]
    q, G = q.reshape(groups, -1, d), G.reshape(groups, -1, d)
    return GibbsPoints(q, G, weights.reshape(groups, -1), "quadrature")


def _chains(model: Model, rng: np.random.Generator) -> GibbsPoints:
    d = model.dimension
    affordable = definition_of(model).affordable_points
    chains, draws = int(np.clip(2048 // d, 16, max(16, affordable))), 32
    program = trace_scheme(Euler(), definition_of(model).mobility)
    q, h = np.tile(np.array(model.start, float), (chains, 1)), 0.1

    def step() -> float:
        proposals, alpha = batch_move(program, model, q, rng.standard_normal(q.shape), h)
        accepted = alpha < rng.exponential(size=chains)
        q[accepted] = proposals[accepted]
        return float(accepted.mean())

    for thinning in (8, 32, 128):
        for _ in range(draws * thinning):
            h *= np.exp((step() - 0.65) / 4)
        kept, energies = np.empty((chains, draws, d)), np.empty((chains, draws))
        for draw in range(draws):
            for _ in range(thinning):
                step()
            kept[:, draw], energies[:, draw] = q, _energy(model, q)
        # Settled chains differ from each other by less than each varies in time, and do not drift.
        early, late = (half.mean(axis=1) for half in np.split(energies, 2, axis=1))
        mixed = (early + late).var() / 4 < 0.2 * energies.var()
        if settled := bool(
            mixed and abs((late - early).mean()) < 3 * (late - early).std() / chains**0.5
        ):
            break
    # A cheap model gets several noises at each position, and a costly one half the positions.
    kept = kept.repeat(max(1, 16 // d), axis=1) if chains > 32 else kept[:, ::2]
    weights = np.ones(kept.shape[:2])
    return GibbsPoints(kept, rng.standard_normal(kept.shape), weights, "sampled", settled)
