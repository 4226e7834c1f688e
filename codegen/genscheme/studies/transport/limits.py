"""Extrapolates findings to Δt → 0, and weighs the evidence that the limit can be trusted.

Steps outside the asymptotic range can agree by chance, and noise can hide that they do not follow
the proven order. So the bias estimate also heeds the rejections, and the other estimators.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.core.estimates import Estimate, across_chains
from genscheme.studies.common.fits import Trend, extrapolate, trend_of

from .measurement import Finding

COVERAGE = 2.576  # standard errors in a 99% interval
COMBINED = "combined"
_CONFLICT = 4  # standard errors, beyond the bias estimates
# A loss ℓ leaves a relative bias of up to min(ℓ, 30ℓ²): `python benchmarks/dynamics.py plateaus`.
_LOSS_CURVATURE = 30
_LARGEST_TELLING_LOSS = 0.1  # above it, three steps can show the order by chance
_LEAST_WEIGHT = 0.05


@dataclass(frozen=True)
class Limit:
    """One estimator at Δt = 0."""

    estimate: Estimate
    trend: Trend
    fitted_bias: float
    bias_noise: float  # the standard error of `fitted_bias`
    bias_floor: float  # what the evidence besides the fit leaves possible
    rival: str | None  # an estimator whose limit contradicts this one
    coefficient: float  # of Δt^order
    parts: tuple[Floats, Floats]  # and their errors

    @property
    def bias(self) -> float:
        return max(self.fitted_bias, self.bias_floor)

    @property
    def total_error(self) -> float:
        return COVERAGE * self.estimate.stderr + self.bias

    @property
    def trusted(self) -> bool:
        return self.trend != "refuted" and self.rival is None

    def contradicts(self, other: Estimate, bias: float = 0.0) -> bool:
        noise = math.hypot(self.estimate.stderr, other.stderr)
        return abs(self.estimate.value - other.value) > _CONFLICT * noise + self.bias + bias


@dataclass(frozen=True)
class Family:
    """One estimator's findings at falling Δt, and their limit if they have an order."""

    findings: list[Finding]
    loss: float  # at the smallest Δt
    limit: Limit | None

    @classmethod
    def of(cls, findings: list[Finding], loss: float) -> "Family":
        extrapolates = findings[0].order and len(findings) > 1
        return cls(findings, loss, _limit(findings, loss) if extrapolates else None)

    @property
    def finest(self) -> Finding:
        return self.findings[-1]

    def at_zero(self) -> Finding | None:
        """The limit, in the form of a finding."""
        if (limit := self.limit) is None:
            return None
        details = {"order": str(self.finest.order), "coefficient": limit.coefficient}
        details |= {"bias": limit.bias, "total_error": limit.total_error}
        details |= {"trend": limit.trend, "loss": self.loss, "rival": limit.rival}
        finding = replace(self.finest, dt=0.0, estimate=limit.estimate, details=details)
        return replace(finding, parts=limit.parts[0], part_errors=limit.parts[1])


def families_of(findings: list[Finding], loss: float, combine: bool = False) -> list[Family]:
    """Estimators of the main quantity check each other. `combine` adds the best mix of two."""
    grouped: dict[tuple[str | None, str], list[Finding]] = {}
    for finding in findings:
        grouped.setdefault((finding.observable, finding.method), []).append(finding)
    found = cross_checked([Family.of(own, loss) for own in grouped.values()])
    asked = [family for family in found if not family.finest.witness]
    pair = [family for family in asked if family.finest.observable is None]
    if combine and len(pair) == 2 and (mix := _combined(*pair)):
        asked.append(mix)
    return asked


def cross_checked(families: list[Family]) -> list[Family]:
    """Where two limits of the main quantity disagree, either may be the wrong one."""
    main = [(f.finest.method, f.limit) for f in families if f.limit and f.finest.observable is None]

    def checked(family: Family) -> Family:
        if (limit := family.limit) is None or family.finest.observable is not None:
            return family
        gaps = [
            (abs(limit.estimate.value - other.estimate.value), name)
            for name, other in main
            if limit.contradicts(other.estimate, other.bias)
        ]
        gap, rival = max(gaps, default=(0.0, limit.rival))
        floor = max(limit.bias_floor, gap)
        return replace(family, limit=replace(limit, bias_floor=floor, rival=rival))

    return list(map(checked, families))


def _limit(findings: list[Finding], loss: float) -> Limit:
    finest, order = findings[-1], float(findings[-1].order or 0)
    dts, values, errors = np.array(
        [(r.dt, r.estimate.value, r.estimate.stderr) for r in findings]
    ).T
    if not np.isfinite([values, errors]).all():
        nan, lost = math.nan, finest.parts * math.nan
        return Limit(Estimate(nan, nan), "untested", nan, nan, nan, None, nan, (lost, lost))
    fit, trend = extrapolate(dts, values, errors, order), trend_of(dts, values, errors, order)
    estimate = Estimate(*map(float, fit.of(values, errors)))
    floor = finest.exposed * min(loss, _LOSS_CURVATURE * loss**2)
    if trend == "shown" and loss <= _LARGEST_TELLING_LOSS:
        floor = 0.0
    elif trend == "refuted":
        floor = max(floor, float(abs(values[-3:] - estimate.value).max()))
    parts = fit.of(
        np.array([r.parts for r in findings]), np.array([r.part_errors for r in findings])
    )
    return Limit(estimate, trend, fit.bias, fit.bias_noise, floor, None, fit.coefficient, parts)


def _combined(first: Family, second: Family) -> Family | None:
    """The mix of least variance, by the covariance over the chains."""
    if not (first.limit and second.limit and first.limit.trusted and second.limit.trusted):
        return None
    pairs = list(zip(first.findings, second.findings, strict=True))
    samples = [
        np.array([a.samples, b.samples])
        for a, b in pairs
        if a.samples is not None and b.samples is not None
    ]
    if len(samples) < len(pairs) or first.finest.order != second.finest.order:
        return None
    (own, shared), (_, other) = np.sum([np.cov(x) / x.shape[1] for x in samples], axis=0)
    w = float((other - shared) / (own + other - 2 * shared or math.inf))
    if not _LEAST_WEIGHT < w < 1 - _LEAST_WEIGHT:
        return None
    findings = []
    for (a, b), both in zip(pairs, samples, strict=True):
        estimate = across_chains(w * both[0] + (1 - w) * both[1])
        independent = math.hypot(w * a.estimate.stderr, (1 - w) * b.estimate.stderr)
        errors = np.hypot(w * a.part_errors, (1 - w) * b.part_errors)
        mix = Finding(
            COMBINED,
            a.dt,
            estimate,
            {},
            a.order,
            exposure=w * a.exposed + (1 - w) * b.exposed,
            parts=w * a.parts + (1 - w) * b.parts,
            part_errors=errors * estimate.stderr / independent,
        )
        findings.append(mix)
    return Family.of(findings, first.loss)


def doubts(family: Family, name: str) -> list[str]:
    """Why the limit of the estimator that gives the answer cannot be trusted."""
    limit, finest = family.limit, family.finest
    if limit is None:
        return []
    cure = f"so the limit may be off by {limit.bias:.2g}; take smaller steps"
    steps = f"for {name}, the values of {finest.method} down to dt = {finest.dt:g}"
    if limit.rival:
        return [f"{steps} and those of {limit.rival} lead to limits that disagree, {cure}"]
    if limit.trend == "refuted":
        return [f"{steps} do not follow the order {finest.order}, {cure}"]
    plain = max(limit.fitted_bias, COVERAGE * limit.estimate.stderr, 0.02 * finest.exposed)
    if limit.bias_floor > plain:
        lost = f"rejections take {family.loss:.0%} of the motion"
        return [f"{steps} may only seem to converge: {lost}, {cure}"]
    return []
