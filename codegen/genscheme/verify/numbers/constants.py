"""The law rejection ≈ C·Δt^p of a scheme on one model, under the Metropolis rule."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np

from genscheme.core.errors import InputError, RunError, warn
from genscheme.models.field.model import Model, definition_of
from genscheme.schemes.language.program import Program, trace_scheme
from genscheme.schemes.registry import SchemeLike, find_scheme
from genscheme.verify.algebra.symmetry import is_even
from genscheme.verify.readings.batch import Array, batch_move, field_values
from genscheme.verify.readings.precise import precise_move

from .gibbs import GibbsPoints, gibbs_points

PROBES = 3
_DIGITS = 260
_PROBE_DT = "1e-32"
_TARGET = 1e7  # the size of α at which ξ is read off, in units of α's rounding error
SEAMS = (
    "steps across a wall, or a place where the pieces of V or M join, are rejected at the order {} "
    "in Δt, which is an estimate and not proved"
)


@dataclass(frozen=True)
class RejectionLaw:
    """rejection ≈ constant·Δt^order as Δt → 0. The order is None, and C is 0, if α vanishes."""

    order: Fraction | None
    constant: float
    stderr: float
    method: str  # "quadrature", "sampled" or "α vanishes"
    caveat: str = ""  # why the constant may be wrong by more than `stderr`

    def rate(self, dt: float) -> float:
        return self.constant * math.pow(dt, self.order or 0)

    def dt_for(self, rate: float) -> float:
        """The Δt at which the leading term equals `rate`. It is a good guide for small rates."""
        require_rate(rate)
        return math.pow(rate / self.constant, 1 / self.order) if self.order else math.inf


def require_rate(rate: float) -> None:
    if not 0 < rate < 1:
        raise InputError(f"a rejection rate lies between 0 and 1, such as 0.01; got {rate}")


def rejection_law(model: Model, scheme: SchemeLike, *, seed: int = 0) -> RejectionLaw:
    """Raises InputError for a model that is not smooth, or that has no Gibbs measure."""
    if rough := roughness(model):
        raise InputError(f"no rejection law applies: {rough}")
    program = trace_scheme(find_scheme(scheme), definition_of(model).mobility)
    power = leading_power(model, program)
    if limit := limiting_order(model, power):
        raise InputError(f"no rejection law applies: {SEAMS.format(limit)}")
    law = measure_law(model, program, power, gibbs_points(model, seed) if power else None)
    if law.caveat:
        warn(f"the rejection constant is unreliable: {law.caveat}")
    return law


def roughness(model: Model) -> str:
    """Where the model is not smooth, with its parameters as they are now."""
    return "; ".join(definition_of(model).info().roughness)


def limiting_order(model: Model, power: int | None) -> Fraction | None:
    """That which a C² or C³ model leaves, if it is no higher than that of an α of this power."""
    limit = definition_of(model).info().order_limit
    is_reached = limit and (power is None or Fraction(limit) <= Fraction(power, 2))
    return Fraction(limit) if limit and is_reached else None


def leading_power(model: Model, program: Program) -> int | None:
    """The first power of h in α for this model, from α itself at a tiny step. None if α = 0."""
    definition = definition_of(model)
    rng = np.random.default_rng(0)

    def fields(name: str, point: list[Any]) -> Any:
        return definition.precise({name}, point)[name]

    powers = []
    with mpmath.workdps(_DIGITS):
        dt = mpmath.mpf(_PROBE_DT)
        for q in definition.probe_points(PROBES).tolist():
            G = rng.standard_normal(len(q)).tolist()
            try:
                alpha, halved = (
                    precise_move(program, fields, q, G, t, model.beta)[1] for t in (dt, dt / 4)
                )
            except ArithmeticError:
                continue
            rounding = 1e25 * mpmath.eps * (1 + abs(model.beta * fields("V", q).get((), 0)))
            if mpmath.isfinite(alpha + halved):
                vanishes = abs(halved) < rounding
                powers.append(None if vanishes else round(mpmath.log(abs(alpha / halved), 2)))
    if not powers:
        raise RunError(
            "the move is undefined near the model's start; set start where V and M are valid"
        )
    return min((power for power in powers if power is not None), default=None)


def measure_law(
    model: Model, program: Program, power: int | None, points: GibbsPoints | None
) -> RejectionLaw:
    """C = E max(0, ξ) = E|ξ|/2, with ξ extrapolated from the part of α that is odd in G."""
    if power is None or points is None:
        return RejectionLaw(None, 0.0, 0.0, "α vanishes")
    shape = points.weights.shape
    q, G = (array.reshape(-1, model.dimension) for array in (points.q, points.G))

    def odd_part(h: float, chosen: Any = slice(None)) -> Array:
        forth, back = (batch_move(program, model, q[chosen], s * G[chosen], h)[1] for s in (1, -1))
        return (forth - back) / 2

    weights = points.weights.ravel() / points.weights.sum()
    typical = np.random.default_rng(0).choice(len(q), 16, p=weights)
    target, h = _TARGET * _rounding(model, q[typical]), 1e-2
    for _ in range(40):
        with np.errstate(all="ignore"):
            size = np.median(np.nan_to_num(abs(odd_part(h, typical)), nan=np.inf))
            change = float(np.clip((target / size) ** (1 / power), 0.03, 30))
        h *= change
        if 0.8 < change < 1.25:
            break
    with np.errstate(all="ignore"):
        coarse, fine = (odd_part(s) / (s / math.sqrt(2)) ** power for s in (h, h / 2))
        xi = fine + (fine - coarse) / (3 if is_even(program) else 1)
    defined = np.isfinite(xi)
    constant, stderr = points.average(np.where(defined, abs(xi), 0).reshape(shape) / 2)
    unrefined, _ = points.average(np.where(defined, abs(fine), 0).reshape(shape) / 2)
    if not 0 < constant < math.inf:
        raise RunError("the leading term of α is lost in rounding, so its mean cannot be found")
    usual = constant * (0.01 if points.method == "quadrature" else 0.1)
    caveat = ""
    if not points.settled:
        caveat = "the chains had not settled; `gen-scheme rejection` measures the rate directly"
    elif weights[~defined].sum() > 1e-9 or max(abs(unrefined - constant), stderr) > usual:
        caveat = "rare points dominate it, as near a singularity of V, and it may be infinite"
    return RejectionLaw(Fraction(power, 2), constant, stderr, points.method, caveat)


def _rounding(model: Model, q: Array) -> float:
    """The rounding error of α, from that of V and of q."""
    slopes = abs(q * field_values(model, "gradient", q)).sum(axis=1)
    scale = 1 + model.beta * np.median(abs(field_values(model, "V", q)) + slopes)
    return float(np.finfo(float).eps * scale) / 4
