"""The diffusion tensor of the continuous dynamics, with no sampling, for d ≤ 3.

ξᵀDξ is the minimum over periodic f of E[(ξ + ∇f)ᵀM(ξ + ∇f)] under the Gibbs measure. In one
dimension the minimum is known; in two and three, conjugate gradients find it on a Fourier grid.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.kernel.dynamics import Dynamics
from genscheme.studies.common.cell import Cell, energies, find_cell, mobilities

from .driven import exact_driven

LARGEST_DIMENSION = 3
# Nodes along an axis: odd, so that every mode has a derivative, and quick to transform.
_GRIDS = {
    1: tuple(3**k for k in range(7, 14)),
    2: (25, 35, 45, 55, 81, 125, 189, 275, 405),
    3: (15, 21, 27, 35, 45, 63, 81),
}
_ACCURACY = 1e-8
_QUICK_WORK, _FULL_WORK = 4e6, 1e8  # nodes times iterations
_MOST_ITERATIONS = 2000
_WEIGHT_FLOOR = 1e-3
# Weights that span more than this stall the iteration, so small plane grids are factorised.
_STEEP, _LARGEST_FACTORISED = 1e5, 55


@dataclass(frozen=True)
class Solution:
    tensor: Floats
    error: float  # of its trace over d, from the last two grids

    @property
    def value(self) -> float:
        return float(np.trace(self.tensor)) / len(self.tensor)


def exact_diffusion(dynamics: Dynamics, quick: bool = False) -> Solution:
    """Refines until two grids agree. With `quick` it gives up after about a second."""
    if dynamics.model.driven:
        _, D = exact_driven(dynamics)
        return Solution(np.array([[D.value]]), D.stderr)
    mirrored = dynamics.model.walls_reached and dynamics.model.folding != "cornered"
    dynamics = replace(dynamics, mirrored=mirrored)
    cell, d = find_cell(dynamics), dynamics.model.dimension
    work = _QUICK_WORK if quick else _FULL_WORK
    # Coarse grids can agree because both miss a narrow feature; their mean weight gives them away.
    fine = energies(dynamics, cell.nodes(_GRIDS[d][3]))
    mass = _log_mean_exp(-fine)
    solution = Solution(np.full((d, d), np.nan), math.inf)
    for index, count in enumerate(_GRIDS[d]):
        nodes = cell.nodes(count)
        energy, M = energies(dynamics, nodes), mobilities(dynamics, nodes)
        if d == 1:
            tensor, unsolved = _on_a_line(energy, M[:, 0, 0]), 0.0
        else:
            problem = _CellProblem(cell, count, energy, cell.inverse.T @ M @ cell.inverse)
            most = min(int(work / len(nodes) / d / 2), _MOST_ITERATIONS)
            tensor, unsolved = problem.solve(dynamics.model.period, most)
            tensor = cell.basis.T @ tensor @ cell.basis
            work -= problem.iterations * len(nodes)
        change = float(np.nan_to_num(abs(tensor - solution.tensor), nan=np.inf).max())
        missed = abs(_log_mean_exp(-energy) - mass) if index < 3 else 0.0
        error = max(change, unsolved, float(missed**2 * tensor.max()))
        if unsolved > solution.error:
            break
        solution = Solution(tensor, error)
        if error <= _ACCURACY * solution.value or work < 30 * len(nodes) * 1.4**d:
            break
    return solution


def _log_mean_exp(x: Floats) -> float:
    top = float(x.max())
    return top + math.log(np.mean(np.exp(x - top))) if math.isfinite(top) else top


@np.errstate(all="ignore")
def _on_a_line(energy: Floats, M: Floats) -> Floats:
    resistance = _log_mean_exp(np.where(np.isinf(energy), np.inf, energy - np.log(M)))
    return np.exp([[-_log_mean_exp(-energy) - resistance]])


class _CellProblem:
    def __init__(self, cell: Cell, count: int, energy: Floats, M: Floats) -> None:
        d = len(cell.widths)
        self._shape, self._axes = (count,) * d, tuple(range(-d, 0))
        weight = np.exp(energy.min() - energy)
        weight /= weight.mean()
        conductivity = np.where(weight[:, None, None] > 0, M, 0) * weight[:, None, None]
        self._conductivity = np.moveaxis(conductivity, 0, -1).reshape(d, d, *self._shape).copy()
        whole, half = np.fft.fftfreq(count, 1 / count), np.fft.rfftfreq(count, 1 / count)
        waves = np.array(np.meshgrid(*[whole] * (d - 1), half, indexing="ij"))
        waves = (waves.T * 2 * np.pi / cell.widths).T
        self._derivative = 1j * waves
        # The preconditioner: a Laplacian between two factors of weight^−½.
        stiffness = np.einsum("i...,ij,j...", waves, conductivity.mean(axis=0), waves)
        self._softness = 1 / (stiffness + stiffness[stiffness > 0].min())
        self._scale = (weight.reshape(self._shape) + _WEIGHT_FLOOR) ** -0.5
        self._factor = None
        if d == 2 and count <= _LARGEST_FACTORISED and weight.max() > _STEEP * weight.min():
            self._factor = self._factorise(cell)
        self.iterations = 0

    def _factorise(self, cell: Cell) -> Any:
        """Cholesky's factor of the operator as a dense matrix, for d = 2."""
        from scipy.linalg import cho_factor

        count, C = self._shape[0], self._conductivity
        waves = 2j * np.pi * np.fft.rfftfreq(count, 1 / count)[:, None]
        unit = np.fft.irfft(waves * np.fft.rfft(np.eye(count), axis=0), count, axis=0)
        X, Y, same = unit / cell.widths[0], unit / cell.widths[1], np.arange(count)
        matrix = np.einsum("ca,cb,be->abce", X, C[0, 1], Y, optimize=True, order="C")
        matrix = matrix + matrix.transpose(2, 3, 0, 1)
        matrix[:, same, :, same] += np.einsum("ma,mb,mc->bac", X, C[0, 0], X)
        matrix[same, :, same, :] += np.einsum("mb,am,me->abe", Y, C[1, 1], Y)
        matrix = matrix.reshape(count**2, -1)
        matrix[np.diag_indices(count**2)] += 1e-12 * matrix.diagonal().max()
        return cho_factor(matrix, overwrite_a=True, check_finite=False)

    def _forth(self, values: Floats) -> Any:
        return np.fft.rfftn(values, axes=self._axes)

    def _back(self, modes: Any) -> Floats:
        return np.fft.irfftn(modes, self._shape, axes=self._axes)

    def _gradient(self, f: Floats) -> Floats:
        return self._back(self._derivative * self._forth(f.reshape(self._shape)))

    def _flux(self, slope: Floats) -> Floats:
        flux: Floats = np.einsum("ij...,j...->i...", self._conductivity, slope)
        return flux

    def _divergence(self, flux: Floats) -> Floats:
        return self._back((self._derivative * self._forth(flux)).sum(axis=0)).ravel()

    def _apply(self, f: Floats) -> Floats:
        self.iterations += 1
        return -self._divergence(self._flux(self._gradient(f)))

    def _precondition(self, residual: Floats) -> Floats:
        if self._factor is not None:
            from scipy.linalg import cho_solve

            return np.asarray(cho_solve(self._factor, residual, check_finite=False))
        modes = self._softness * self._forth(self._scale * residual.reshape(self._shape))
        return np.ravel(self._scale * self._back(modes))

    def solve(self, period: tuple[float | None, ...], most: int) -> tuple[Floats, float]:
        """The tensor, and 0 or, if `most` iterations were too few, the last half's change."""
        from scipy.sparse.linalg import LinearOperator, cg

        d, size = len(period), math.prod(self._shape)
        most = most if self._factor is None else min(most, 20)
        operator, helper = (
            LinearOperator((size, size), action, dtype=float)
            for action in (self._apply, self._precondition)
        )
        slopes, unsolved = np.zeros((2, d, d, *self._shape)), False  # halfway, and at the end
        for axis in np.flatnonzero([bool(length) for length in period]):
            load = self._divergence(self._conductivity[:, axis])
            small = (
                1e-13 * np.linalg.norm(self._conductivity[:, axis]) * self._derivative.imag.max()
            )
            f, halfway, middle = np.zeros(size), np.zeros(size), self.iterations + most // 2

            def watch(now: Floats, halfway: Floats = halfway, middle: int = middle) -> None:
                if self.iterations <= middle:
                    halfway[:] = now

            f, failed = cg(
                operator, load, rtol=1e-7, atol=small, maxiter=most, M=helper, callback=watch
            )
            unsolved |= bool(failed)
            slopes[:, axis] = self._gradient(halfway if failed else f), self._gradient(f)
            slopes[:, axis, axis] += 1
        early, tensor = (
            np.array([[np.vdot(a, self._flux(b)) / size for a in stage] for b in stage])
            for stage in slopes
        )
        return (tensor + tensor.T) / 2, float(abs(tensor - early).max()) if unsolved else 0.0
