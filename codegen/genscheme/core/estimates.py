"""Means with honest standard errors, from sums over chains and over batches of steps."""

import math
from dataclasses import dataclass

import numpy as np

from genscheme.core.arrays import Floats

ENOUGH_CHAINS = 32  # from here on the spread of the chains' means is the standard error


@dataclass(frozen=True)
class Estimate:
    """A value and its standard error. Means along chains also have R-hat and a sample size."""

    value: float
    stderr: float
    r_hat: float | None = None
    ess: float | None = None

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        if not (math.isfinite(self.value) and 0 < self.stderr < math.inf):
            return f"{self.value:.6g} ± {self.stderr:.2g}"
        last = math.floor(math.log10(self.stderr)) - 1
        lead = math.floor(math.log10(max(abs(self.value), self.stderr)))
        last = max(last, lead - 15)
        if last <= 0 and lead >= -4:
            return f"{self.value:.{-last}f} ± {self.stderr:.{-last}f}"
        value, stderr = (x / 10.0**lead for x in (self.value, self.stderr))
        return f"({value:.{lead - last}f} ± {stderr:.{lead - last}f})e{lead}"


def across_chains(values: Floats) -> Estimate:
    """The mean of one independent value from each chain."""
    count = len(values)
    with np.errstate(all="ignore"):
        stderr = float(np.std(values, ddof=1)) / math.sqrt(count) if count > 1 else math.nan
        return Estimate(float(np.mean(values)), stderr)


def standard_error(chain_means: Floats, batch_means: Floats, covered: float) -> float:
    """The error of the mean of all chains. The batches hold the fraction `covered` of the steps.

    With few chains it is Geyer's initial monotone sequence on the batch means, of shape
    (batches, chains). They are centred on the common mean, so disagreement between chains counts.
    """
    batches, chains = batch_means.shape
    if chains >= ENOUGH_CHAINS or batches < 4:
        return across_chains(chain_means).stderr
    centred = batch_means - batch_means.mean()
    covariance = np.array([np.sum(centred[k:] * centred[: batches - k]) for k in range(batches)])
    covariance /= centred.size
    pairs = covariance[: batches // 2 * 2].reshape(-1, 2).sum(axis=1)
    pairs = np.minimum.accumulate(np.maximum(pairs, 0))
    long_run = max(2 * pairs.sum() - covariance[0], covariance[0])
    if not long_run > 0:
        return float(long_run)
    # Centring on the sample's own mean takes one part in `independent` from the variance.
    independent = centred.size * covariance[0] / long_run
    return math.sqrt(long_run * covered / centred.size / max(1 - 1 / independent, 0.25))


def split_r_hat(means: Floats, variances: Floats, length: float) -> float:
    """Gelman and Rubin's ratio, from the mean and variance of each half of each chain."""
    within, between = float(np.mean(variances)), float(np.var(means, ddof=1))
    if within <= 0:
        return math.inf if between > 0 else math.nan
    return math.sqrt((length - 1) / length + between / within)
