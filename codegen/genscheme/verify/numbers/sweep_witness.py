"""What a correct sweep must compute, from the user's own formulas. See kernel/sweep/replay.py."""

from collections.abc import Sequence
from typing import Any

import mpmath
import numpy as np
from mpmath import mpf

from genscheme.core.arrays import Floats
from genscheme.core.errors import VerificationError
from genscheme.models.sweep import Specimen
from genscheme.schemes.language.program import Program, trace_scheme
from genscheme.schemes.language.scheme import Scheme
from genscheme.verify.readings.precise import precise_move

from .witness import OTHER_BETA, is_finite, rule_tables

_BITS, _STEP_BITS = 256, 48
_DIGITS = 30
_STRIDE = 0.02  # of a free step, in units of the specimen's length


def make_sweep_witness(specimen: Specimen, scheme: Scheme) -> dict[str, Any]:
    """A forward and a backward pass, in which each particle's move is refused at most once."""
    info, program = specimen.info, trace_scheme(scheme, "identity")
    tables, beta = info.sweep_tables, info.beta * OTHER_BETA
    assert tables is not None
    fastest = max(float(specimen.mobility(particle)) for particle in range(tables.count))
    dt = (_STRIDE * specimen.length) ** 2 / (2 * fastest)
    for _ in range(12):
        positions = np.reshape(info.start, (tables.count, -1))
        start = _snapshot(specimen, positions)
        try:
            with mpmath.workdps(_DIGITS):
                passes = [
                    _pass(specimen, program, positions, tables.order[::way], dt, beta)
                    for way in (1, -1)
                ]
        except ArithmeticError:
            dt /= 8
            continue
        model = info.to_json() | {"beta": beta}
        witness = {"model": model, "dt": dt, "start": start, "passes": passes}
        return witness | {"dipoles": specimen.dipoles, "rules": rule_tables()}
    raise VerificationError(
        f"{scheme.name} has no finite step near the start, so its kernel cannot be checked; "
        "set start to a point where the energy is smooth"
    )


def _snapshot(specimen: Specimen, positions: Floats) -> dict[str, Any]:
    gradients = [_Mover(specimen, positions, k).gradient(q) for k, q in enumerate(positions)]
    return {"gradient": gradients, "totals": _totals(specimen, positions)}


def _totals(specimen: Specimen, positions: Floats) -> list[float | None]:
    return [value if np.isfinite(value) else None for value in specimen.totals(positions)]


def _pass(
    specimen: Specimen, program: Program, positions: Floats, order: Any, dt: float, beta: float
) -> dict[str, Any]:
    """Moves `positions` in place. Its lists go by particle, and not by move."""
    noise = np.random.default_rng(int(order[0])).standard_normal(positions.shape)
    rows = {}
    for move, particle in enumerate(order.tolist()):
        mover, q = _Mover(specimen, positions, particle), positions[particle].tolist()
        frame: dict[tuple[int, ...], Any] = {(a, a): mover.mobility for a in range(len(q))}
        proposal, alpha = precise_move(program, mover, q, noise[particle], dt, beta, frame)
        if not all(map(is_finite, [alpha, *proposal])) or abs(alpha) > 8:
            raise ArithmeticError
        # α is a difference of energies at rounded positions, so it carries their rounding.
        rounding = abs(mover("V", q)[()]) + np.abs(np.multiply(mover.gradient(q), q)).sum()
        accept = (move if order[0] < order[-1] else len(order) - move) % 3 != 1
        margin = 1e-4 if beta * rounding < 1e8 else 2
        if accept:
            positions[particle] = [float(x) for x in proposal]
        gradient = mover.gradient(positions[particle])
        rows[particle] = {
            "u": float(1 / (1 + mpmath.exp(alpha))) + (-margin if accept else margin),
            "accepted": accept,
            "proposal": [float(x) for x in proposal],
            "alpha": float(alpha),
            "alpha_scale": float(0.1 + abs(alpha) + 1e-5 * beta * rounding),
            "F": [-beta * float(mover.mobility) * slope for slope in gradient],
        }
    columns = {key: [rows[k][key] for k in sorted(rows)] for key in rows[0]}
    totals = _totals(specimen, positions)
    return {**columns, "G": noise.tolist(), "visited": positions.tolist(), "totals": totals}


class _Mover:
    """One particle's fields, as central differences of its energy."""

    def __init__(self, specimen: Specimen, positions: Floats, particle: int) -> None:
        self._specimen, self._positions, self._particle = specimen, positions, particle
        self.mobility = mpf(specimen.mobility(particle))
        self._step = mpmath.ldexp(specimen.length, -_STEP_BITS)
        self._known: dict[tuple[Any, ...], Any] = {}

    def _derivative(self, point: tuple[Any, ...], *axes: int) -> Any:
        if not axes:
            if point not in self._known:
                energy = self._specimen.energy(self._positions, self._particle, point)
                self._known[point] = mpf(energy) if energy.imag == 0 else mpmath.nan
            return self._known[point]
        a, *rest = axes
        ahead, behind = (
            self._derivative((*point[:a], point[a] + step, *point[a + 1 :]), *rest)
            for step in (self._step, -self._step)
        )
        return (ahead - behind) / (2 * self._step)

    def __call__(self, name: str, point: Sequence[Any]) -> dict[tuple[int, ...], Any]:
        axes = range(len(point))
        with mpmath.workprec(_BITS):
            at = tuple(map(mpf, point))
            match name:
                case "V":
                    return {(): self._derivative(at)}
                case "gradient":
                    return {(i,): self._derivative(at, i) for i in axes}
                case "hessian":
                    return {(i, j): self._derivative(at, i, j) for i in axes for j in axes}
                case "gradient_laplacian":
                    traces = [sum(self._derivative(at, i, j, j) for j in axes) for i in axes]
                    return {(i,): self.mobility * trace for i, trace in enumerate(traces)}
        return {}  # M is constant, so its derivatives vanish

    def gradient(self, point: Any) -> list[float]:
        return [float(slope) for slope in self("gradient", list(map(float, point))).values()]
