"""Control variates for D: sums of plane waves that take most of the noise out of Green–Kubo.

For any periodic f, the position Q + f(q) diffuses as Q does. Its drift is r = F + Lf, and its
mobility φ = (Id + ∇f) M (Id + ∇f)ᵀ. For any periodic g, Lg has mean zero. So

    D = E[φ + Lg] − ∫ E[r(t) ⊗ r(0)] dt.

f is fitted to make r small, and g to make φ + Lg constant. A poor fit costs noise, and no bias.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from genscheme.core.arrays import Floats
from genscheme.kernel.dynamics import Dynamics
from genscheme.studies.common.cell import energies, even_offsets, mobilities
from genscheme.studies.transport.windows import Targets

Modes = NDArray[np.int64]
Complex = NDArray[np.complex128]

LARGEST_DIMENSION = 6
_SIZES = (4, 8, 16, 32, 64, 128, 256)  # waves
_POINTS, _CANDIDATES, _HIGHEST_MODE = 4096, 1000, 128
_RIDGE = 1e-13
_CACHED_WAVES = 2**14


@dataclass(frozen=True, eq=False)
class Corrector:
    targets: Targets
    modes: Modes  # (waves, d), in turns of the cell
    coefficients: Floats  # (cos and sin of each wave, f's d components and then g's parts)

    def to_json(self) -> list[Any]:
        return [self.modes.tolist(), self.coefficients.tolist()]

    def values(self, dynamics: Dynamics, q: Floats) -> tuple[Floats, Floats]:
        """r, of shape (n, d), and the parts of φ + Lg, of shape (n, parts)."""
        d, F, M = q.shape[1], dynamics.fields(q, "F")["F"], mobilities(dynamics, q)
        k = _wave_vectors(dynamics, self.modes)
        in_gradient = _differentiated(k, self.coefficients[:, :d])
        generated, gradient = (
            np.empty((len(q), self.coefficients.shape[1])),
            np.empty((len(q), d * d)),
        )
        size = _CACHED_WAVES // len(k)
        for rows in (slice(first, first + size) for first in range(0, len(q), size)):
            waves = _waves(dynamics, self.modes, q[rows])
            gradient[rows] = waves.view(float) @ in_gradient
            own = _generated(waves, k, F[rows], M[rows] if len(M) > 1 else M)
            generated[rows] = own @ self.coefficients
        return F + generated[:, :d], _mobility(self.targets, gradient, M) + generated[:, d:]


@dataclass(frozen=True)
class Fit:
    corrector: Corrector
    drift: float  # E|r|²/d
    spread: float  # the standard deviation of the trace of φ + Lg, over d


def fits(dynamics: Dynamics, targets: Targets) -> Iterator[Fit]:
    """Ever larger ones, by least squares. Each adds the waves most like the last one's residual."""
    sample = _Sample(dynamics)
    candidates = _lowest_modes(dynamics.model.dimension)
    pieces = np.array_split(sample.q, _POINTS // 64)
    probes = np.concatenate([_waves(dynamics, candidates, q).astype(np.complex64) for q in pieces])
    chosen, residual = np.zeros(0, int), np.column_stack([sample.F, sample.trace_of_M])
    for size in (size for size in _SIZES if size <= len(candidates)):
        weighted = (residual - sample.weights @ residual) * sample.tempered[:, None]
        weighted /= np.linalg.norm(weighted, axis=0) + 1e-300
        scores = np.linalg.norm(weighted.T.astype(np.complex64) @ probes, axis=0)
        scores[chosen] = -1
        chosen = np.append(chosen, np.argsort(-scores, kind="stable")[: size - len(chosen)])
        corrector = sample.fitted(targets, candidates[chosen])
        r, parts = corrector.values(dynamics, sample.q)
        residual = np.column_stack([r, parts @ targets.shares])
        squares = sample.weights @ (residual - sample.weights @ residual) ** 2
        yield Fit(corrector, float(squares[:-1].mean()), float(squares[-1] ** 0.5))


class _Sample:
    """Points all over the cell, so that the fit holds on barriers that chains seldom visit."""

    def __init__(self, dynamics: Dynamics) -> None:
        q = dynamics.model.start + even_offsets(dynamics.model, _POINTS, 0.5)
        energy, F = energies(dynamics, q), dynamics.fields(q, "F")["F"]
        valid = np.isfinite(energy) & np.isfinite(F).all(axis=1)
        self._dynamics, self.q, self.F = dynamics, q[valid], F[valid]
        self._M = mobilities(dynamics, self.q)
        self.trace_of_M = np.trace(self._M, axis1=1, axis2=2) * np.ones(len(self.q))
        weights = np.exp(energy[valid].min() - energy[valid])
        self.weights = weights / weights.sum()
        # Under the Gibbs weights, a residual could be huge where it is rare: a heavy tail.
        self.tempered = weights**0.5 / np.sum(weights**0.5)

    def fitted(self, targets: Targets, modes: Modes) -> Corrector:
        k, waves = _wave_vectors(self._dynamics, modes), _waves(self._dynamics, modes, self.q)
        design = _generated(waves, k, self.F, self._M)
        f = self._cancelling(design, self.F)
        mobility = _mobility(targets, waves.view(float) @ _differentiated(k, f), self._M)
        g = self._cancelling(*(x - self.tempered @ x for x in (design, mobility)))
        return Corrector(targets, modes, np.hstack([f, g]))

    def _cancelling(self, design: Floats, values: Floats) -> Floats:
        root = self.tempered[:, None] ** 0.5
        design = design * root
        gram = design.T @ design
        gram += np.diag(_RIDGE * gram.diagonal() + 1e-300)
        return np.asarray(-np.linalg.solve(gram, design.T @ (values * root)), float)


def _lowest_modes(d: int) -> Modes:
    """One of each pair ±k, by rising |k|₁."""
    shell, found = {(0,) * d}, list[tuple[int, ...]]()
    for norm in range(1, _HIGHEST_MODE + 1):
        steps = itertools.product(shell, range(d), (-1, 1))
        around = {(*k[:i], k[i] + step, *k[i + 1 :]) for k, i, step in steps}
        shell = {k for k in around if sum(map(abs, k)) == norm}
        found += sorted(k for k in shell if k > (0,) * d)
        if len(found) >= _CANDIDATES:
            break
    return np.array(found)


def _wave_vectors(dynamics: Dynamics, modes: Modes) -> Floats:
    return np.asarray(2 * np.pi * modes @ dynamics.model.domain.fractions(np.eye(modes.shape[1])).T)


def _waves(dynamics: Dynamics, modes: Modes, q: Floats) -> Complex:
    """exp(ik·q), of shape (n, waves), from powers of one exponential for each axis."""
    units = np.exp(1j * q @ _wave_vectors(dynamics, np.eye(q.shape[1], dtype=int)).T)
    waves = np.ones((len(q), len(modes)), complex)
    for unit, orders in zip(units.T, modes.T, strict=True):
        powers = np.repeat(unit[:, None], np.ptp(orders) + 1, axis=1)
        powers[:, 0] = unit ** int(orders.min())
        waves *= np.cumprod(powers, axis=1, out=powers).take(orders - orders.min(), axis=1)
    return waves


def _generated(waves: Complex, k: Floats, F: Floats, M: Floats) -> Floats:
    """L = F·∇ + M:∇² applied to the cosine and the sine of each wave."""
    factors = np.empty_like(waves)
    factors.real = M.reshape(len(M), -1) @ -(k[:, :, None] * k[:, None]).reshape(len(k), -1).T
    factors.imag = F @ k.T
    factors *= waves
    return factors.view(float)


def _differentiated(k: Floats, f: Floats) -> Floats:
    """The coefficients of ∂ⱼfᵢ, with (i, j) flattened."""
    turned = np.stack([f[1::2], -f[::2]], axis=1)
    return (turned[..., None] * k[:, None, None]).reshape(len(f), -1)


def _mobility(targets: Targets, gradient: Floats, M: Floats) -> Floats:
    # With the points last, since NumPy is slow on stacks of tiny matrices.
    d = targets.dimension
    J = np.ascontiguousarray(gradient.T).reshape(d, d, -1) + np.eye(d)[..., None]
    JM = np.einsum("ij...,jk...->ik...", J, np.ascontiguousarray(np.moveaxis(M, 0, -1)))
    return targets.of(np.einsum("ik...,jk...->...ij", JM, J)).T
