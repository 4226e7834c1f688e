"""Power laws in Δt: fitted slopes, and extrapolation to Δt → 0."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.core.estimates import Estimate, across_chains

_MISFIT = 4  # standard errors by which a Δt may miss the leading power before it is left out
# In standard errors: what three steps need to show an order, and to refute it.
_SHOWN, _REFUTED = 2.0, 3.3
# Orders between 0.55p and p + 0.6 count as p. Below that, the bias estimate is too small.
_LEAST_SHARE, _MOST_EXCESS = 0.55, 0.6

Trend = Literal["shown", "consistent", "refuted", "untested"]


@dataclass(frozen=True)
class Slope:
    """A straight line through log(quantity) against log(Δt), beside what theory expects."""

    scheme: str
    rule: str
    quantity: str
    slope: Estimate
    prefactor: float
    order: Fraction | None
    constant: float | None = None  # C of the predicted C·Δt^order

    def to_dict(self) -> dict[str, Any]:
        slope = {"slope": self.slope.value, "stderr": self.slope.stderr}
        return vars(self) | slope | {"order": self.order and str(self.order)}


def fit_slope(dts: Sequence[float], samples: Floats) -> tuple[Estimate, float]:
    """The slope and prefactor of the means of `samples`, of shape (Δt, chains).

    The error follows each chain through the fit, since a chain's values are correlated across Δt.
    """
    if len(dts) < 2:
        return Estimate(math.nan, math.nan), math.nan
    x, means = np.log(dts), samples.mean(axis=1)
    weights = (x - x.mean()) / np.sum((x - x.mean()) ** 2)
    slope = float(weights @ np.log(means))
    stderr = across_chains(weights / means @ samples).stderr
    return Estimate(slope, stderr), math.exp(np.log(means).mean() - slope * x.mean())


@dataclass(frozen=True)
class Extrapolation:
    """The limit is `weights` times the values; `bias` estimates what is left of the Δt error."""

    weights: Floats
    bias: float
    bias_noise: float  # the standard error of `bias` itself
    coefficient: float  # of Δt^order

    def of(self, values: Floats, stderrs: Floats) -> tuple[Floats, Floats]:
        """For arrays whose first axis counts the Δt."""
        variance = np.tensordot(self.weights**2, stderrs**2, 1)
        return np.tensordot(self.weights, values, 1), np.sqrt(variance)


def extrapolate(dts: Floats, values: Floats, stderrs: Floats, order: float) -> Extrapolation:
    """Richardson's extrapolation, by least squares, of independent values at falling Δt.

    The largest Δt are left out while the leading power does not fit them. The bias estimate is
    how far the limit would move if, at these Δt, the order were only 2/3 of the proven one.
    """
    sigma = np.maximum(stderrs, 1e-12 * abs(values).max() + 1e-150)

    def line(first: int, power: float) -> tuple[Floats, Floats]:
        design = np.stack([np.ones_like(dts), (dts / dts[first]) ** power], axis=1)
        solution = np.zeros((2, len(dts)))
        scale = sigma[first:] / sigma.max()
        solution[:, first:] = np.linalg.pinv(design[first:] / scale[:, None]) / scale
        return solution, (design @ solution @ values - values)[first:] / sigma[first:]

    def doubt(first: int) -> tuple[float, float]:
        change = line(first, order)[0][0] - line(first, 2 * order / 3)[0][0]
        return abs(float(change @ values)), float(np.linalg.norm(change * stderrs))

    last = len(dts) - 2
    first = next((k for k in range(last) if abs(line(k, order)[1]).max() <= _MISFIT), last)
    (bias, noise), (finest, finest_noise) = doubt(first), doubt(last)
    # A bias that turns round between the Δt can hide from the whole fit, but not from its end.
    bias = max(bias, finest - 3 * finest_noise)
    weights, slope = line(first, order)[0]
    return Extrapolation(weights, bias, noise, float(slope @ values / dts[first] ** order))


def trend_of(dts: Floats, values: Floats, stderrs: Floats, order: float) -> Trend:
    """What the three smallest Δt say of the order. Noise that hides it leaves it "consistent".

    A bias that falls faster than proven refutes nothing. One that levels off or turns round does.
    """
    if len(dts) < 3:
        return "untested"
    dts, values = dts[-3:] / dts[-1], values[-3:]
    sigma = np.maximum(stderrs[-3:], 1e-12 * abs(values).max() + 1e-150)
    sign = 1 if values[0] >= values[2] else -1
    coarse, fine = np.array([[1.0, -1, 0], [0, 1, -1]])

    def score(contrast: Floats) -> float:
        return float(sign * contrast @ values / np.linalg.norm(contrast * sigma))

    def faster_than(power: float) -> float:
        return score(coarse - fine * (coarse @ dts**power) / (fine @ dts**power))

    fast_enough = faster_than(_LEAST_SHARE * order)
    if min(fast_enough, score(fine)) < -_REFUTED:
        return "refuted"
    slow_enough = -faster_than(order + _MOST_EXCESS)
    return "shown" if min(fast_enough, slow_enough) > _SHOWN else "consistent"
