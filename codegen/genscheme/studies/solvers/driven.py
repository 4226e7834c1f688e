"""The velocity and the diffusion constant under a tilt in one dimension, by quadrature.

With U = β(V − ηq) and the period L, let I(x) = ∫ exp(U(x) − U(y)) dy/M(x) over the period before
x, and ρ(x) = ∫ exp(U(y) − U(x))/M(y) dy over the period after it. ρ is the steady state, and

    v = L (1 − exp(−βηL))/∫I,      D = L² ∫M I² ρ/((∫I)² ∫ρ).

All integrands are positive, so a high barrier costs no digits.
"""

import math

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.core.estimates import Estimate
from genscheme.kernel.dynamics import Dynamics
from genscheme.studies.common.cell import Cell, energies, mobilities

_ACCURACY = 1e-9


@np.errstate(all="ignore")
def exact_driven(dynamics: Dynamics) -> tuple[Estimate, Estimate]:
    """v and D, with their changes from the last grid but one."""
    coarse, known = _on_a_grid(dynamics, 2**10), np.full(2, np.nan)
    for power in range(11, 20):
        fine = _on_a_grid(dynamics, 2**power)
        extrapolated, coarse = fine + (fine - coarse) / 3, fine
        errors, known = np.nan_to_num(abs(extrapolated - known), nan=np.inf), extrapolated
        if (errors <= _ACCURACY * abs(known)).all():
            break
    velocity, D = map(Estimate, known.tolist(), np.maximum(errors, 1e-10 * abs(known)).tolist())
    return velocity, D


def _on_a_grid(dynamics: Dynamics, count: int) -> Floats:
    model = dynamics.model
    (length,), (tilt,) = np.array(model.period, float), model.tilt or (0.0,)
    nodes = Cell(np.zeros(1), np.array([length]), np.eye(1)).nodes(count)
    U, log_M = energies(dynamics, nodes), np.log(mobilities(dynamics, nodes)[:, 0, 0])
    if np.isinf(U).any():  # a wall stops all transport
        return np.zeros(2)
    work = model.beta * tilt * length
    log_I = U - log_M + _over_a_period(-U, work)
    log_density = _over_a_period((U - log_M)[::-1], work)[::-1] - U
    total, mass, spread = map(
        np.logaddexp.reduce, (log_I, log_density, log_M + 2 * log_I + log_density)
    )
    log_drive = np.log(-np.expm1(-abs(work))) + max(-work, 0)
    velocity = math.copysign(count**2 / length, work) * np.exp(log_drive - total)
    return np.array([velocity, count**2 * np.exp(spread - 2 * total - mass)])


def _over_a_period(logs: Floats, work: float) -> Floats:
    """The trapezoidal sums of exp(logs) up to each node, from its image a period before."""
    own = np.r_[-np.inf, np.logaddexp.accumulate(logs)[:-1]]
    earlier = np.r_[np.logaddexp.accumulate(logs[::-1])[-2::-1], -np.inf] - work
    ends = logs + np.logaddexp(0, -work) - math.log(2)
    return np.asarray(np.logaddexp(np.logaddexp(own, earlier), ends))
