"""What each estimator converges to at a finite Δt, by quadrature over (q, G), for d ≤ 2.

The proposals and the rule are the compiled kernel's own. In the Fourier basis eₖ of the cell,
S = ⟨eₖ, (Id − P)eₗ⟩ gives both the corrector of Einstein's formula and the sums of correlations.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from genscheme.core.arrays import Floats
from genscheme.core.errors import InputError
from genscheme.kernel.dynamics import Dynamics
from genscheme.studies.common.cell import Cell, energies, find_cell, mobilities
from genscheme.studies.common.pilot import lost_motion, noise_moves

Complex = NDArray[np.complex128]

LARGEST_DIMENSION = 2
# The highest mode, the nodes along an axis of the cell, and the spacing of the nodes in G.
_LEVELS = {
    1: ((12, 181, 0.06), (24, 359, 0.03), (48, 719, 0.02), (96, 1439, 0.015), (192, 2879, 0.01)),
    2: ((5, 21, 0.6), (7, 29, 0.5), (10, 41, 0.42), (14, 57, 0.36)),
}
_ACCURACY = {1: 3e-6, 2: 3e-5}
_REACH = {1: 7.5, 2: 6.8}  # of |G|; every grid shares this cut, so it must cost under 1e-8
_CHUNK = 2**14


@dataclass(frozen=True)
class Limits:
    """The values of the estimators after infinitely many steps."""

    rejection: Floats
    einstein: Floats  # (d, d)
    mobility: Floats  # E[M]
    # Of the components of F and then the observables, centred: C₀, and Σ Cₙ over n ≥ 0.
    instant: Floats
    summed: Floats
    loss: float  # the share of the squared displacement that the rule takes, on the worst axis

    def integrals(self, dynamics: Dynamics, plain: bool) -> Floats:
        return dynamics.dt * (dynamics.rule.a * self.summed - (0 if plain else self.instant / 2))

    def green_kubo(self, dynamics: Dynamics, plain: bool = False) -> Floats:
        d = len(self.mobility)
        return self.mobility - self.integrals(dynamics, plain)[:d, :d]


def quadrature(dynamics: Dynamics, threads: int = 1) -> tuple[Limits, Limits]:
    """The values on the last two grids, whose difference estimates the error."""
    if dynamics.model.walls_reached:
        raise InputError("quadrature has no basis between walls; use the methods einstein or exact")
    cell, d = find_cell(dynamics), dynamics.model.dimension
    if dynamics.rule.family == "none" and not all(dynamics.model.period):
        raise InputError("quadrature under the rule none needs every axis periodic; choose a rule")
    found: list[Limits] = []
    for level in _LEVELS[d]:
        found.append(_Grid(dynamics, cell, *level, threads).limits())
        if len(found) > 1:
            (old, new), scale = found[-2:], np.trace(found[-1].einstein) / d
            changes = (
                new.einstein - old.einstein,
                new.green_kubo(dynamics) - old.green_kubo(dynamics),
            )
            if np.abs(changes).max() <= _ACCURACY[d] * scale:
                break
    return found[-1], found[-2]


def _powers(angle: Floats, reach: int) -> Complex:
    """exp(i·k·angle) for k = −reach … reach, along a new second axis."""
    powers = np.empty((len(angle), 2 * reach + 1, angle.shape[1]), complex)
    powers[:, reach], unit = 1, np.exp(1j * angle)
    for k in range(reach + 1, 2 * reach + 1):
        np.multiply(powers[:, k - 1], unit, out=powers[:, k])
    np.conjugate(powers[:, :reach:-1], out=powers[:, :reach])
    return powers


class _Waves:
    """Sums of weights·exp(i·k·θ) over each node's proposals, as products of two matrices."""

    def __init__(self, angles: Floats, reach: int) -> None:
        self._d = angles.shape[-1]
        if self._d == 1:  # write k = a·(2r + 1) + b
            reach = math.ceil((math.sqrt(2 * reach + 1) - 1) / 2)
            angles = angles * [2 * reach + 1, 1]
        self._first, self._second = (_powers(angles[..., axis], reach) for axis in range(2))

    def sums(self, weights: Floats, reach: int) -> Complex:
        """(nodes, modes), for all k with entries from −reach to reach."""

        def middle(array: Complex) -> Complex:
            return array[:, array.shape[1] // 2 - reach : array.shape[1] // 2 + reach + 1]

        first, second = (x if self._d == 1 else middle(x) for x in (self._first, self._second))
        sums = ((first * weights[:, None]) @ second.mT).reshape(len(weights), -1)
        return middle(sums) if self._d == 1 else sums


class _Grid:
    """With δ = q′ − q and θ = 2πδ/width, holds means over G at each node of the cell."""

    def __init__(
        self, dynamics: Dynamics, cell: Cell, top: int, count: int, spacing: float, threads: int
    ) -> None:
        d = dynamics.model.dimension
        self._dynamics, self._top, self._shape = dynamics, top, (count,) * d
        self._nodes, self._indices = cell.nodes(count), np.indices(self._shape).reshape(d, -1).T
        self._modes, wide = (self._wave_numbers(reach) for reach in (top, 2 * top))
        energy = energies(dynamics, self._nodes)
        self._weights = np.exp(energy.min() - energy)
        self._weights /= self._weights.sum()
        size, modes = len(self._nodes), len(self._modes)
        self._accepted, self._drift = np.zeros(size), np.zeros((size, d))  # A; A·δ
        self._spread = np.zeros((size, d, d))  # A·δδᵀ
        self._motion = np.zeros((2, d))  # the lost part of E[δ²], and the whole
        self._loss = np.zeros((size, modes), complex)  # A·(1 − exp(ikθ))
        self._carried = np.zeros((size, d, modes), complex)  # A·δ·exp(ikθ)
        self._imbalance = np.zeros(len(wide), complex)  # E[eₖ·loss], for k up to twice the top

        side = math.ceil(_REACH[d] / spacing)
        lattice = spacing * self._wave_numbers(side)
        lattice = lattice[(lattice**2).sum(axis=1) <= _REACH[d] ** 2]
        # Each node shifts the lattice differently, so the errors at the kink of A average out.
        shifts = (np.arange(size)[:, None] * [0.6180339887, 0.4142135624][:d]) % 1 - 0.5
        used = np.flatnonzero(
            self._weights > 0 if dynamics.rule.family != "none" else np.ones(size)
        )
        narrow = (abs(wide) <= top).all(axis=1)
        for rows in np.array_split(used, min(len(used), 1 + len(used) * len(lattice) // _CHUNK)):
            G = lattice + spacing * shifts[rows, None]
            delta, mass = self._moves(rows, G, threads)
            waves = _Waves(2 * np.pi * delta @ cell.inverse / cell.widths, 2 * top)
            self._accepted[rows] = mass.sum(axis=1)
            loss = self._accepted[rows, None] - waves.sums(mass, 2 * top)
            self._loss[rows] = loss[:, narrow]
            self._imbalance += self._weights[rows] @ (self._basis(rows, wide) * loss)
            moved = mass[..., None] * delta
            self._drift[rows], self._spread[rows] = moved.sum(axis=1), moved.mT @ delta
            for axis in range(d):
                self._carried[rows, axis] = waves.sums(moved[..., axis], top)

    def _wave_numbers(self, reach: int) -> NDArray[np.int64]:
        d = len(self._shape)
        return np.indices((2 * reach + 1,) * d).reshape(d, -1).T - reach

    def _basis(self, rows: Any, modes: NDArray[np.int64]) -> Complex:
        count = self._shape[0]
        roots = np.exp(2j * np.pi * np.arange(count) / count)
        basis: Complex = roots[self._indices[rows] @ modes.T % count]
        return basis

    def _moves(self, rows: Any, G: Floats, threads: int) -> tuple[Floats, Floats]:
        """δ, and A times the weight of G."""
        starts = np.repeat(self._nodes[rows], G.shape[1], axis=0)
        proposals, alpha = self._dynamics.propose(starts, G.reshape(starts.shape), threads)
        _, shortfall = self._dynamics.decisions(alpha, np.zeros_like(alpha))
        accepted = np.maximum(self._dynamics.rule.a - shortfall, 0)
        delta = np.where(accepted[:, None] > 0, proposals - starts, 0).reshape(G.shape)
        density = np.exp(-(G**2).sum(axis=2) / 2)
        density /= density.sum(axis=1, keepdims=True)
        moves = noise_moves(self._dynamics, starts, G.reshape(starts.shape))
        motion = lost_motion(moves, alpha, self._dynamics.rule.family)
        self._motion += np.ravel(self._weights[rows, None] * density) @ np.array(motion)
        return delta, accepted.reshape(density.shape) * density

    @property
    def _lost_share(self) -> float:
        return float(np.max(self._motion[0] / self._motion[1]))

    def _generator(self, weights: Floats) -> Complex:
        """⟨eₖ, (Id − P)eₗ⟩ under `weights`."""
        axes = tuple(range(len(self._shape)))
        values = (weights[:, None] * self._loss).reshape(*self._shape, -1)
        spectrum = np.fft.ifftn(values, axes=axes, norm="forward")
        gaps = np.moveaxis(self._modes - self._modes[:, None], -1, 0)
        matrix: Complex = spectrum[(*gaps, np.arange(len(self._modes)))]
        return matrix

    def _averages(self, weights: Floats) -> tuple[Floats, Floats]:
        """E[M], and F and the observables, centred, at the nodes."""
        names = ["F", "observables"] if self._dynamics.model.observables else ["F"]
        fields = self._dynamics.stored_fields(self._nodes)
        channels = np.where(weights != 0, np.concatenate([fields[name] for name in names]), 0).T
        M = np.where(weights[:, None, None] != 0, mobilities(self._dynamics, self._nodes), 0)
        return np.tensordot(weights, M, 1), channels - weights @ channels

    def limits(self) -> Limits:
        return self._irreversible() if self._dynamics.rule.family == "none" else self._reversible()

    def _reversible(self) -> Limits:
        w, d, top = self._weights, len(self._shape), self._top
        generator, basis = self._generator(w), self._basis(slice(None), self._modes)
        gaps = np.moveaxis(self._modes - self._modes[:, None], -1, 0) + 2 * top
        # The imbalance would vanish with exact integrals. With it, S is a sum of squares.
        imbalance = self._imbalance.reshape((4 * top + 1,) * d)[tuple(gaps)]
        stiffness = (generator + generator.conj().T - imbalance) / 2
        mobility, channels = self._averages(w)
        slopes = np.einsum("n,nk,nik->ki", w, basis, self._carried - self._drift[..., None]) / 2
        loads = np.concatenate([slopes, basis.T @ (w[:, None] * channels)], axis=1).conj()
        varying = self._modes.any(axis=1)
        stiffness, loads = stiffness[varying][:, varying], loads[varying]
        # Modes can combine into functions that live where the weight underflows.
        stiffness += np.diag(1e-13 * stiffness.diagonal())
        products = (loads.conj().T @ np.linalg.solve(stiffness, loads)).real
        spread = np.tensordot(w, self._spread, 1) / 2 - products[:d, :d]
        einstein = spread / (self._dynamics.rule.a * self._dynamics.dt)
        instant = channels.T @ (w[:, None] * channels)
        rejection = 1 - w @ self._accepted
        return Limits(rejection, einstein, mobility, instant, products[d:, d:], self._lost_share)

    def _irreversible(self) -> Limits:
        """Without a rule the chain has an invariant density of its own, and it may drift."""
        size, d = len(self._nodes), len(self._shape)
        varying = self._modes.any(axis=1)
        generator = self._generator(np.full(size, 1 / size))[:, varying]
        basis = self._basis(slice(None), self._modes[varying])
        density = np.linalg.solve(generator[varying].T, -generator[~varying][0])
        w = (1 + basis.conj() @ density).real / size
        mobility, channels = self._averages(w)
        velocity = w @ self._drift
        sources = np.concatenate([self._drift - velocity, channels], axis=1)
        solutions = np.linalg.solve(generator[varying], basis.conj().T @ sources / size)
        carried = self._carried - velocity[:, None] * (1 - self._loss[:, None])
        later = (np.einsum("n,nk,nik->ik", w, basis, carried[..., varying]) @ solutions[:, :d]).real
        spread = np.tensordot(w, self._spread, 1) - np.outer(velocity, velocity) + later + later.T
        summed = (channels.T * w) @ (basis @ solutions[:, d:]).real
        instant, einstein = (channels.T * w) @ channels, spread / (2 * self._dynamics.dt)
        summed = (summed + summed.T) / 2
        return Limits(np.zeros(()), einstein, mobility, instant, summed, self._lost_share)
