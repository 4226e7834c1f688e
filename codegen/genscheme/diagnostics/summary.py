"""Turns the accumulators of a finished task into estimates and warnings."""

import math
from dataclasses import dataclass

import numpy as np

from genscheme.core.arrays import Arrays, Floats
from genscheme.core.estimates import (
    ENOUGH_CHAINS,
    Estimate,
    across_chains,
    split_r_hat,
    standard_error,
)
from genscheme.core.text import point_text
from genscheme.kernel.accumulators import batch_length
from genscheme.kernel.dynamics import Dynamics

from .rounding import check_rounding

R_HAT_LIMIT = 1.05
_DRIFT_LIMIT = 5  # standard errors between the halves of a run
_FEWEST_SAMPLES = 100
FAILED_SOLVES = (
    "were rejected because the scheme's implicit equation had no regular solution, or not the "
    "same one from both ends. That slows the dynamics; lower dt"
)
# A failed solve is one more rejection, and the rule itself rejects far more than this share.
_HARMLESS_FAILURES = 1e-4


@dataclass(frozen=True)
class Trouble:
    """How often something went wrong in a step, and a point at which it did."""

    count: int
    example: tuple[float, ...] | None = None


def troubles(state: Arrays) -> dict[str, Trouble]:
    found = {}
    examples = state["examples"].reshape(3, -1, state["q"].shape[1])
    for row, kind in enumerate(("not_finite", "failed_solves", "fallbacks")):
        counts = state["counts"][1 + row]
        known = np.flatnonzero((counts > 0) & np.isfinite(examples[row]).all(axis=0))
        example = tuple(examples[row, :, known[0]].tolist()) if len(known) else None
        found[kind] = Trouble(int(sum(counts.tolist())), example)
    return found


def trouble_warnings(dynamics: Dynamics, state: Arrays, measured: int) -> list[str]:
    """What every command says of a finished stage: troubled steps, rounding and stuck chains."""
    rounding = check_rounding(dynamics, state)
    kept = ", so the Gibbs measure is kept" * (rounding.sound and not dynamics.model.driven)
    fate = "were taken all the same" if dynamics.rule.family == "none" else f"were rejected{kept}"
    texts = {
        "not_finite": f"had a NaN or infinite α and {fate}. If V is finite there, lower dt"
        + ("" if dynamics.model.species else "; if the model ends there, set bounds"),
        "failed_solves": FAILED_SOLVES,
        "fallbacks": "fell back to the identity as their noise factor, since the covariance was "
        "not positive. The orders do not hold there; lower dt or use modified-exp",
    }
    chains = state["q"].shape[1]
    moves = chains * measured * dynamics.moves
    messages = [rounding.fault] if rounding.fault else []
    unit = "steps" if dynamics.moves == 1 else "moves"
    for kind, trouble in troubles(state).items():
        if trouble.count > (kind == "failed_solves") * _HARMLESS_FAILURES * moves:
            place = f" (one at q = {point_text(trouble.example)})" if trouble.example else ""
            share = f"{trouble.count:,} of {moves:,} {unit}"
            messages.append(f"at dt = {dynamics.dt:g}, {share}{place} {texts[kind]}")
    accepted = state["counts"][0]
    stuck = int(np.sum(accepted <= 1e-3 * measured)) if measured >= 50 else 0
    if stuck:
        messages.append(
            f"at dt = {dynamics.dt:g}, {stuck} of {chains} chains are stuck: they accepted at most "
            "1 step in 1000, so the results are not reliable. Lower dt, or start where V is low"
        )
    return messages


def listing(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if names[5:] else "")


def tilt_warnings(dynamics: Dynamics) -> list[str]:
    message = (
        "under a tilt the steady state is not exp(−βV) and depends on dt, so the means have a bias "
        "that their errors leave out; compare two values of dt, or use the command drift"
    )
    return [message] * dynamics.model.driven


def blow_up(dynamics: Dynamics, state: Arrays) -> str | None:
    """Without a rule chains can run off to infinity, and then no average means anything."""
    if dynamics.rule.family != "none":
        return None
    with np.errstate(invalid="ignore"):
        lost = ~(np.abs(dynamics.unwrapped(state)) < 1e15).all(axis=0)
    lost |= ~np.isfinite(dynamics.stored_fields(state["q"].T)["V"][0])
    lost |= dynamics.model.exploded(dynamics, state, dynamics.dt)
    if not lost.any():
        return None
    return (
        f"{int(lost.sum())} of {len(lost)} chains blew up at dt = {dynamics.dt:g} under the rule "
        "none, which accepts every step; lower dt, or use the rule metropolis or barker"
    )


class Moments:
    """The sums of a ChainTask with `moments`. The rows are `Dynamics.averaged`."""

    def __init__(self, state: Arrays, measured: int) -> None:
        self._measured, self._length = measured, batch_length(measured, len(state["batches"]) - 1)
        self._shift, self._sums, self._squares = state["moments"]
        self._accepted = state["counts"][0].astype(float)
        self._totals = state["batches"][: measured // self._length + 1]
        self._covered = (len(self._totals) - 1) * self._length / measured

    def _batch_means(self, row: int) -> Floats:
        means: Floats = np.diff(self._totals[:, row], axis=0) / self._length
        return means

    def rejection(self, moves: int = 1) -> Estimate:
        rates = 1 - self._accepted / self._measured
        stderr = standard_error(rates, 1 - self._batch_means(0), self._covered)
        # A count of zero still leaves room for one rejection.
        return Estimate(float(rates.mean()), max(stderr, 1 / (self._measured * moves * len(rates))))

    def _halves(self, row: int) -> tuple[Floats, Floats, float]:
        """The means and variances on each side of the batch end that is nearest the middle."""
        cut = round(self._measured / (2 * self._length))
        lengths = np.array([[cut * self._length], [self._measured - cut * self._length]])
        first, first_squares = self._totals[cut, 1 + row :: len(self._shift)]
        means = np.array([first, self._sums[row] - first]) / lengths
        squares = np.array([first_squares, self._squares[row] - first_squares]) / lengths
        variances = np.maximum(squares - means**2, 0) * (lengths / (lengths - 1))
        return means + self._shift[row], variances, 2 / float(np.sum(1 / lengths))

    def chain_means(self, row: int) -> Floats:
        means: Floats = self._shift[row] + self._sums[row] / self._measured
        return means

    def variance(self, row: int) -> float:
        within = self._squares[row] / self._measured - (self._sums[row] / self._measured) ** 2
        return float(np.mean(within) + np.var(self.chain_means(row)))

    @np.errstate(all="ignore")
    def mean(self, row: int) -> Estimate:
        shift, means, variance = self._shift[row], self.chain_means(row), self.variance(row)
        stderr = standard_error(means, shift + self._batch_means(1 + row), self._covered)
        r_hat = split_r_hat(*self._halves(row)) if self._measured >= 4 else math.nan
        ess = variance / stderr**2 if stderr > 0 else math.nan
        return Estimate(float(means.mean()), stderr, r_hat, ess)

    @np.errstate(all="ignore")
    def drifts(self, row: int) -> bool:
        """Whether the chains agree that the second half of the run differs from the first."""
        if self._measured < 4 or self._shift.shape[1] < ENOUGH_CHAINS:
            return False
        first, second = self._halves(row)[0]
        change = across_chains(second - first)
        return abs(change.value) > _DRIFT_LIMIT * change.stderr + 1e-12 * float(abs(first).max())


def mixing_warnings(rows: dict[str, int], estimates: list[Estimate], moments: Moments) -> list[str]:
    def listed(chosen: list[bool]) -> str:
        return listing([name for name, yes in zip(rows, chosen, strict=True) if yes])

    messages = []
    if lost := listed([not math.isfinite(estimate.value) for estimate in estimates]):
        messages.append(f"{lost} was not finite at a visited point, so it has no mean; check it")
    r_hats = [estimate.r_hat or 0 for estimate in estimates]
    few = [(estimate.ess or math.inf) < _FEWEST_SAMPLES for estimate in estimates]
    if apart := listed([r_hat > R_HAT_LIMIT for r_hat in r_hats]):
        messages.append(
            f"the chains have not mixed: R-hat is up to {np.nanmax(r_hats):.3g} for {apart}, so "
            "means and errors are not reliable. Take more steps and a longer warmup, or change dt"
        )
    elif drifting := listed([moments.drifts(row) for row in rows.values()]):
        messages.append(
            f"the chains have not mixed: the mean of {drifting} still drifts between the halves "
            "of the run, by more than its error. Use a longer warmup"
        )
    elif any(few):
        messages.append(
            f"the effective sample size of {listed(few)} is below {_FEWEST_SAMPLES}, so the "
            "standard error is rough. Take more steps or chains"
        )
    return messages
