"""Computes in high precision what a correct kernel must compute. See kernel/self_check.py."""

from typing import Any

import mpmath
import numpy as np
import sympy
from mpmath import mpf

from genscheme.core.errors import VerificationError
from genscheme.core.rules import parse_rule
from genscheme.models.field.model import Model, definition_of
from genscheme.schemes.language.program import trace_scheme
from genscheme.schemes.language.scheme import Scheme
from genscheme.schemes.rules import ALPHA, FORMULAS, GAMMA
from genscheme.verify.algebra.sparse import einsum
from genscheme.verify.readings.precise import precise_move

from .mirror import Mirror

_DECISIONS = (True, False, True)
_RULES = ("metropolis", "barker", "gidas:2.5", "none")
_ALPHAS = (-30.0, -1.7, -0.3, 1e-9, 0.04, 0.6, 2.2, 45.0)
OTHER_BETA = 0.83  # times the model's, so that a missing β shows even if the model's is 1


def make_witness(model: Model, scheme: Scheme, framed: bool = False) -> dict[str, Any]:
    """Short paths that accept, reject and accept, a table of each rule, and a step in a frame."""
    beta = model.beta * OTHER_BETA
    count = 2 if model.dimension <= 8 else 1
    probes = definition_of(model).probe_points(count)
    starts = [_within_thermal_reach(model, probe) for probe in probes]
    noises = np.random.default_rng(0).standard_normal((count, len(_DECISIONS), model.dimension))
    dt = min(_telling_step(model, beta, q, G[0]) for q, G in zip(starts, noises, strict=False))
    with mpmath.workdps(definition_of(model).digits):
        walker = _Walker(model, scheme, beta)
        for _ in range(12):
            try:
                paths = [walker.path(q, G, dt) for q, G in zip(starts, noises, strict=False)]
                more = {"framed": walker.framed(starts[0], noises[0, 0], dt)} if framed else {}
                if walker.info.folding:
                    more["folded"] = walker.folded(paths[0], dt)
            except ArithmeticError:
                dt /= 8
                continue
            return {"beta": beta, "dt": dt, "paths": paths, "rules": rule_tables(), **more}
    raise VerificationError(
        f"{scheme.name} has no finite step near the start, so its kernel cannot be checked; "
        "set start to a point where V and M are smooth"
    )


def _within_thermal_reach(model: Model, probe: Any) -> Any:
    """The probe, moved towards the start until βV is moderate: a huge V leaves α no digits."""
    start = np.array(model.start)

    def energy(q: Any) -> float:
        return model.beta * float(definition_of(model).values({"V"}, q[None])["V"][0])

    with np.errstate(all="ignore"):
        level = energy(start)
        for power in range(100):
            q = start + (probe - start) * 0.25**power
            if energy(q) - level < 100 * model.dimension and np.all(q != start):
                return q
    return probe


def _telling_step(model: Model, beta: float, q: Any, G: Any) -> float:
    """The largest Δt at which the force changes mildly over a step: every term then shows."""
    definition = definition_of(model)
    steps = 0.07 * 0.25 ** np.arange(60)
    with np.errstate(all="ignore"):
        gradient = definition.values({"gradient"}, q[None])["gradient"][0]
        scale = np.ones(len(q))
        if definition.mobility != "identity":
            scale = np.zeros(len(q))
            for (i, _), entry in definition.precise({"M"}, q.tolist())["M"].items():
                scale[i] += abs(entry)
        for dt in steps:
            shift = np.sqrt(2 * dt * scale) * G - dt * beta * scale * gradient
            ends = definition.values({"gradient"}, q + np.outer([1, 0.5, -1], shift))
            change = dt * beta * np.linalg.norm(scale * (ends["gradient"] - gradient), axis=1)
            if np.all(change <= 0.05 * np.linalg.norm(shift)):
                return float(dt)
    return float(steps[-1])


class _Walker:
    def __init__(self, model: Model, scheme: Scheme, beta: float) -> None:
        self._model, self._beta = model, beta
        self._definition = definition_of(model)
        self._mobility, self.info = self._definition.mobility, self._definition.info()
        # A constant M is applied here as a change of variables, apart from the kernel's tracing.
        self._program = trace_scheme(
            scheme, "varying" if self._mobility == "varying" else "identity"
        )
        self._known: dict[tuple[str, tuple[Any, ...]], Any] = {}

    def _field(self, name: str, point: Any) -> Any:
        key = name, tuple(point)
        if key not in self._known:
            at = [mpf(x) for x in point]
            self._known[key] = self._definition.precise({name}, at)[name]
        return self._known[key]

    def _dense(self, name: str, point: Any, size: int) -> list[float | None]:
        values = [self._field(name, point).get((k,), 0) for k in range(size)]
        return [float(value) if is_finite(value) else None for value in values]

    def _drift(self, q: Any) -> list[float]:
        gradient = self._field("gradient", q)
        M = (
            {(i, i): 1 for i in range(len(q))}
            if self._mobility == "identity"
            else self._field("M", q)
        )
        drift = [mpf(0)] * len(q)
        for (i, j), entry in M.items():
            drift[i] -= self._beta * entry * gradient.get((j,), 0)
        for (i,), entry in self._field("div_M", q).items() if self._mobility == "varying" else ():
            drift[i] += entry
        return [float(entry) for entry in drift]

    def framed(self, start: Any, G: Any, dt: float) -> dict[str, Any]:
        """The first step of a path again, under a constant M with a banded factor."""
        d = len(start)
        rows = np.random.default_rng(1).uniform([-0.2, 0.1, 0.4], [-0.1, 0.2, 0.6], (d, 3))[:, -d:]
        factor: Any = {
            (i, i - k): mpf(rows[i, -1 - k]) for i in range(d) for k in range(min(i, 2) + 1)
        }
        M = einsum("ik,jk->ij", factor, factor)
        proposal, alpha = precise_move(
            self._program, self._field, start.tolist(), G.tolist(), dt, self._beta, M
        )
        if not all(map(is_finite, [alpha, *proposal])):
            raise ArithmeticError
        return {"rows": rows.tolist(), "proposal": [*map(float, proposal)], "alpha": float(alpha)}

    def folded(self, path: dict[str, Any], dt: float) -> dict[str, Any]:
        """The first step of a path again, with walls so close that it crosses one."""
        start, end = path["start"], path["proposal"][0]
        axis = int(np.isfinite(self.info.domain.limits).any(axis=0).argmax())
        low, high = sorted(start[axis] + share * (end[axis] - start[axis]) for share in (-0.3, 0.3))
        M = self._field("M", start) if self._mobility == "constant" else None
        mirror = Mirror(self._field, axis, low, high, M)
        proposal, alpha = precise_move(
            self._program, mirror.field, start, path["G"][0], dt, self._beta, M
        )
        if not all(map(is_finite, [alpha, *proposal])):
            raise ArithmeticError
        bounds = [(low, high) if k == axis else (None, None) for k in range(len(start))]
        image = [*map(float, mirror.image(proposal)[0])]
        return {"bounds": bounds, "proposal": image, "alpha": float(alpha)}

    def path(self, start: Any, noise: Any, dt: float) -> dict[str, Any]:
        q, observables = [float(x) for x in start], len(self._model.observables)
        frame = self._field("M", q) if self._mobility == "constant" else None
        rows = []
        for G, accept in zip(noise.tolist(), _DECISIONS, strict=True):
            proposal, alpha = precise_move(self._program, self._field, q, G, dt, self._beta, frame)
            if not all(map(is_finite, [alpha, *proposal])) or abs(alpha) > 8:
                raise ArithmeticError
            rounded = [float(x) for x in proposal]
            # α is a difference of energies at rounded positions, so it carries their rounding.
            slope = self._field("gradient", q)
            rounding = abs(self._field("V", q).get((), 0))
            rounding += sum(abs(value * q[k]) for (k,), value in slope.items())
            q = rounded if accept else q
            # u lies just beside Barker's A, unless α is too coarse for that.
            margin = 1e-4 if self._beta * rounding < 1e8 else 2
            barker = float(1 / (1 + mpmath.exp(alpha)))
            rows.append(
                {
                    "G": G,
                    "u": barker - margin if accept else barker + margin,
                    "proposal": rounded,
                    "alpha": float(alpha),
                    "alpha_scale": float(0.1 + abs(alpha) + 1e-5 * self._beta * rounding),
                    "visited": q,
                    "V": float(self._field("V", q).get((), 0)),
                    "F": self._drift(q),
                    "observables": self._dense("observables", q, observables),
                }
            )
        columns = {key: [row[key] for row in rows] for key in rows[0]}
        return {"start": [float(x) for x in start], "accepted": sum(_DECISIONS), **columns}


def is_finite(value: Any) -> bool:
    return not isinstance(value, mpmath.mpc) and bool(mpmath.isfinite(value))


def rule_tables() -> dict[str, dict[str, list[float]]]:
    tables = {}
    for rule in map(parse_rule, _RULES):
        formula = FORMULAS[rule.family]
        parts = [formula.limit, formula.shortfall]
        function = sympy.lambdify([ALPHA, GAMMA], parts, [{"expm1": mpmath.expm1}, "mpmath"])
        values = [function(mpf(alpha), mpf(rule.gamma)) for alpha in _ALPHAS]
        tables[rule.name] = {
            "alpha": list(_ALPHAS),
            "shortfall": [float(shortfall) for _, shortfall in values],
            "A": [float(limit - shortfall) for limit, shortfall in values],
        }
    return tables
