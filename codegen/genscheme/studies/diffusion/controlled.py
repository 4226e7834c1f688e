"""Samples Green–Kubo's D with control variates, which are evaluated along the chains' paths."""

import hashlib
import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from genscheme.core.arrays import Arrays, Floats
from genscheme.core.estimates import across_chains
from genscheme.core.rules import Rule
from genscheme.diagnostics.summary import trouble_warnings
from genscheme.execution.chains import ChainTask
from genscheme.kernel.correlator import Correlator
from genscheme.studies.common.stages import label_of, purpose_of, step_cost
from genscheme.studies.transport.limits import COVERAGE
from genscheme.studies.transport.measurement import Finding, Measurement, Meter
from genscheme.studies.transport.tolerance import Bargain
from genscheme.studies.transport.windows import Transport

from .corrector import LARGEST_DIMENSION, Corrector, fits
from .meter import DiffusionMeter

CONTROLLED = "control-variates"
_BATCH = 32  # positions of each chain
_SPACING = 0.4  # between them at the default Δt, in units of the model's short time 1/κ
_NEGLIGIBLE = 0.15  # a change of the integral, in standard errors of the other term
_MOST_CHAINS = 2**13  # a batch of their positions is held in memory
_FINEST_TOLERANCE = 1e-8  # relative to D; rounding spoils a fit beyond it


@dataclass(frozen=True, eq=False)
class ControlledTask:
    """A step of this task is a batch of positions, `walk.thin` steps apart.

    It fills the sums of `correlator` as a kernel would, with r in the place of F.
    """

    walk: ChainTask  # whose warm-up is a whole number of batches
    corrector: Corrector
    correlator: Correlator
    longest_slice = 2**40

    @property
    def chains(self) -> int:
        return self.walk.chains

    def settings(self) -> dict[str, Any]:
        fit = hashlib.sha256(self.corrector.coefficients.tobytes()).hexdigest()
        return self.walk.settings() | {"corrector": fit}

    def start(self, first: int, count: int) -> Arrays:
        own = self.correlator
        return self.walk.start(first, count) | {
            "correlator": np.zeros((own.rows, count)),
            "recent": np.zeros((own.levels, own.lags, own.dimension, count)),  # newest first
            "mobility": np.zeros((len(self.corrector.targets.parts), count)),  # Σ(φ + Lg)
        }

    def advance(self, state: Arrays, done: int, steps: int, threads: int) -> Arrays:
        batch, (d, count) = _BATCH * self.walk.thin, state["q"].shape
        for first in range(done * batch, (done + steps) * batch, batch):
            if not (output := self.walk.advance(state, first, batch, threads)):
                continue
            q = output["draws"].transpose(0, 2, 1).reshape(-1, d)
            r, mobility = self.corrector.values(self.walk.dynamics, q)
            state["mobility"] += mobility.reshape(_BATCH, count, -1).sum(axis=0).T
            index = (first - self.walk.warmup) // self.walk.thin
            self._correlate(state, index, r.reshape(_BATCH, count, d).transpose(0, 2, 1))
        return {}

    def _correlate(self, state: Arrays, index: int, new: Floats) -> None:
        """`new` has the shape (times, d, chains), and `index` times came before."""
        own, d = self.correlator, self.correlator.dimension
        sums = own.sums(state["correlator"])
        pairs = [(i - d, j - d, target) for i, j, target in own.pairs if i >= d]
        for recent, products in zip(state["recent"], sums.products, strict=True):
            series = np.concatenate([recent[::-1], new])
            earlier = np.lib.stride_tricks.sliding_window_view(series[1:], own.lags, axis=0)
            for i, j, target in pairs:
                products[target] += np.einsum("bc,bcl->lc", new[:, i], earlier[:, j, :, ::-1])
            recent[:] = series[: -own.lags - 1 : -1]
            # Each chunk with an odd index completes one of the next level.
            odd = np.arange(own.lags + 1 - index % 2, len(series), 2)
            new, index = series[odd - 1] + series[odd], index // 2
            if not len(new):
                break


@dataclass
class ControlledMeter(DiffusionMeter):
    corrector: Corrector
    earliest: float  # by which the plain estimators had settled

    def least_time(self) -> float:
        return 2 * self.windows_in_a_run * self.earliest

    def measure(self, dt: float, steps: int) -> Measurement | None:
        dynamics, targets = replace(self.dynamics, dt=dt), self.request.targets
        name, thin = f"{label_of(dynamics)}, with control variates", _thinning(self)
        batch, purpose = _BATCH * thin, purpose_of("control variates", label_of(dynamics), dt)
        unmeasured = math.ceil(self.warmup(dt) / batch)
        warmup, points = unmeasured * batch, self.pilot.points
        walk = ChainTask(dynamics, self.chains, self.seed, points, warmup, purpose, thin=thin)
        correlator = targets.correlator(dynamics, [], 1)
        assert isinstance(correlator, Correlator)
        task = ControlledTask(walk, self.corrector, replace(correlator, mobility_size=0))
        stage = self.session.run(name, task, unmeasured + math.ceil(steps / batch))
        if (times := (stage.done - unmeasured) * _BATCH) <= 0:
            return None
        # The trapezoidal rule, over the time between positions. Its error vanishes with Δt.
        spaced = replace(dynamics, rule=Rule("metropolis"), dt=thin * dynamics.rule.a * dt)
        run = Transport(spaced, targets, correlator, stage.state, times, plain=False)
        integrals = run.mobility - run.running["green-kubo"]
        steps, means = times * thin, stage.state["mobility"] / times
        negligible = _NEGLIGIBLE * across_chains(targets.shares @ means).stderr
        window = run.plateau(targets.shares @ integrals, self.earliest, negligible)
        integral = run.read(integrals, window)
        parts = means - integral
        finding = Finding(
            CONTROLLED,
            dt,
            across_chains(targets.shares @ parts),
            {"window": run.times(window), "steps": steps, "warmup": warmup},
            # The spacing does not resolve the short waves that are left in r.
            self.order and min(self.order, Fraction(1)),
            exposure=float(np.mean(targets.shares @ integral)),
            parts=parts.mean(axis=1),
            part_errors=parts.std(axis=1, ddof=1) / math.sqrt(run.chains),
        )
        messages = trouble_warnings(dynamics, stage.state, steps)
        if window.found and run.duration >= self.windows_in_a_run * run.edges[window.last]:
            return Measurement(dt, steps, [finding], messages)
        messages.append(f"for {name}, the run is too short for the correlations to settle")
        return Measurement(dt, steps, [finding], messages, shortfall=2)


def _thinning(meter: Meter) -> int:
    return meter.steps_in(_SPACING / meter.pilot.rate, meter.default_step())


def with_control_variates(meter: DiffusionMeter, bargain: Bargain) -> tuple[Meter, float] | None:
    """The meter with the cheapest fit, and the cost of its step. None if no fit would pay."""
    dynamics, model, tol = meter.dynamics, meter.dynamics.model, bargain.tol
    findings = [r for r in bargain.finest.findings if r.observable is None]
    if (
        not (all(model.period) and model.telling_coordinates)
        or model.dimension > LARGEST_DIMENSION
        or meter.chains > _MOST_CHAINS
        or not model.smooth
        or model.driven
        or dynamics.rule.family == "none"
        or tol < _FINEST_TOLERANCE * abs(findings[0].estimate.value)
    ):
        return None

    def choose() -> list[Any] | None:
        best, least = None, bargain.most_runs
        # What the first runs would reach, if the residuals forget themselves as fast as F does.
        samples = meter.chains * bargain.duration * meter.pilot.rate / 2
        for fit in fits(dynamics, meter.request.targets):
            price = _price(meter, fit.corrector)
            noise = 4 * COVERAGE * fit.spread / math.sqrt(samples)
            runs = max(1, noise / tol, fit.drift / meter.pilot.rate / tol) ** 2
            if price * runs < least and 2 * price < bargain.most_runs:
                best, least = fit.corrector.to_json(), price * runs
            if 1.5 * price >= least:
                break
        return best

    key = f"control variates for {tol!r} of {label_of(dynamics)}"
    if (stored := meter.session.remember(key, choose)) is None:
        return None
    corrector = Corrector(meter.request.targets, *map(np.array, stored))
    earliest = min(finding.details["window"][0] for finding in findings)
    common = (meter.session, dynamics, meter.pilot, meter.order, meter.chains, meter.seed)
    controlled = ControlledMeter(*common, meter.request, corrector, earliest)
    return controlled, _price(meter, corrector)


def _price(meter: Meter, corrector: Corrector) -> float:
    """The cost of a step, in plain steps."""
    waves, d = len(corrector.modes), corrector.targets.dimension
    return 1 + (5 * d + waves * (d + 2) / 4) / step_cost(meter.dynamics.model) / _thinning(meter)
