"""Kramers's estimate of the time to cross a high barrier, in Langer's form for any d and M.

With H the Hessian of βV and −λ the negative eigenvalue of MH at the saddle, the rate is
λ/2π · √(det H_well/|det H_saddle|) · exp(−βΔV).
"""

import math
from dataclasses import replace

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.kernel.dynamics import Dynamics
from genscheme.models.conditions import Conditions, Formula
from genscheme.studies.common.cell import energies, mobilities

LARGEST_DIMENSION = 16
_STAGES, _MOST_ROUTES = 24, 8
_LOWEST_BARRIER = 3  # in βV


@np.errstate(all="ignore")
def kramers_time(dynamics: Dynamics, conditions: Conditions, start: Floats) -> float | None:
    """None unless a saddle is found between the start's well and the target.

    Each alternative of the conditions is one route, with one saddle.
    """
    from scipy.optimize import minimize

    if dynamics.model.dimension > LARGEST_DIMENSION:
        return None
    surface = _Surface(dynamics)
    well = minimize(surface.energy, start, jac=surface.slope, method="L-BFGS-B").x
    holding = conditions.gaps(well[None]) <= 0
    if not np.isfinite(H := surface.hessian(well)).all() or conditions.met(holding).any():
        return None
    if np.linalg.eigvalsh(H)[0] <= 0:
        return None
    widths = np.linalg.cholesky(np.linalg.inv(H))
    rates: dict[tuple[float, ...], float] = {}  # by saddle, since routes may share one
    for route in _routes(conditions.formulas)[:_MOST_ROUTES]:
        if found := _Route(surface, replace(conditions, formulas=(route,)), well, widths).rate():
            place = tuple(np.round(np.linalg.solve(widths, found[0] - well), 1))
            rates[place] = max(found[1], rates.get(place, 0))
    return 1 / total if (total := sum(rates.values())) > 0 else None


def _routes(formulas: tuple[Formula, ...]) -> list[Formula]:
    return [
        route
        for one in formulas
        for route in (_routes(one[1]) if isinstance(one, tuple) and one[0] == "or" else [one])
    ]


class _Surface:
    """βV and its derivatives at one point."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics

    def energy(self, q: Floats) -> float:
        return float(energies(self.dynamics, q[None])[0])

    def slope(self, q: Floats) -> Floats:
        slopes = self.dynamics.fields(np.atleast_2d(q), "gradient")["gradient"]
        return self.dynamics.model.beta * slopes.reshape(q.shape)

    def hessian(self, q: Floats) -> Floats:
        step = 1e-6 * (abs(q).max() or 1)
        steps = step * np.eye(len(q))
        H = (self.slope(q + steps) - self.slope(q - steps)) / (2 * step)
        return (H + H.T) / 2


class _Route:
    """Its points are well + widths·z, so that the well has unit widths in z."""

    def __init__(self, surface: _Surface, target: Conditions, well: Floats, widths: Floats) -> None:
        self._surface, self._target, self._well, self._widths = surface, target, well, widths

    def _point(self, z: Floats) -> Floats:
        return self._well + self._widths @ z

    def _energy(self, z: Floats) -> float:
        return self._surface.energy(self._point(z)) - self._surface.energy(self._well)

    def _slope(self, z: Floats) -> Floats:
        return self._surface.slope(self._point(z)) @ self._widths

    def _gap(self, z: Floats) -> float:
        gaps = self._target.gaps(self._point(z)[None])[:, 0].tolist()
        return float(self._target.joined(gaps, max, min)[0])

    def _summit(self) -> Floats:
        """The highest of the lowest points on ever nearer level sets of the gap."""
        from scipy.optimize import minimize

        z = 0.1 * np.random.default_rng(0).standard_normal(len(self._well))
        whole, points = self._gap(0 * z), []
        for share in np.linspace(1, 0, _STAGES + 1)[1:]:
            level = {"type": "eq", "fun": lambda z, share=share: self._gap(z) / whole - share}
            z = minimize(self._energy, z, jac=self._slope, constraints=level, method="SLSQP").x
            points.append(z)
        return np.asarray(max(points, key=self._energy))

    def rate(self) -> tuple[Floats, float] | None:
        from scipy.optimize import root

        summit = self._summit()
        found = root(self._slope, summit)
        z, barrier, q = found.x, self._energy(found.x), self._point(found.x)
        if not (found.success and _LOWEST_BARRIER < barrier < self._energy(summit) + 3):
            return None
        H, M = self._surface.hessian(q), mobilities(self._surface.dynamics, q[None])[0]
        B = np.linalg.cholesky(M)
        curvatures, axes = np.linalg.eigh(B.T @ H @ B)
        if not (curvatures[0] < 0 and (curvatures[1:] > 0).all()):
            return None
        # A path that stops near the saddle is spared the chance of falling back.
        unit = np.linalg.solve(self._widths, B @ axes[:, 0]) / math.sqrt(-curvatures[0])
        change = abs(self._gap(z + 0.1 * unit) - self._gap(z - 0.1 * unit)) / 0.2
        beyond = self._gap(z) / change if change else math.inf
        if beyond < -1:
            return None
        committed = (1 + math.erf(beyond / math.sqrt(2))) / 2
        volume = abs(np.linalg.det(self._widths.T @ H @ self._widths)) ** -0.5
        return q, float(-curvatures[0] / (2 * math.pi) * volume * math.exp(-barrier) / committed)
