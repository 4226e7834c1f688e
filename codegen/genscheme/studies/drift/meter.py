"""Samples the mean velocity at one Δt, and from four small tilts the mobility at zero force."""

import math
from dataclasses import dataclass, replace

import numpy as np

from genscheme.core.errors import RunError
from genscheme.core.estimates import Estimate
from genscheme.diagnostics.summary import blow_up, trouble_warnings
from genscheme.execution.chains import ChainTask
from genscheme.studies.common.stages import label_of, purpose_of
from genscheme.studies.transport.measurement import FEWEST_STEPS, Finding, Measurement, Meter

# In units of kT for each period. The mobility is the odd part of v/η, without its term in η².
PROBING_TILTS = (1, -1, 2, -2)
_PROBE_WEIGHTS, _PROBE_SHARES = np.array([8, -8, -1, 1]) / 12, (1, 1, 1 / 4, 1 / 4)
_FEWEST_CROSSINGS = 100


@dataclass
class DriftMeter(Meter):
    share: float  # of the default length
    purpose: str  # runs with different ones are independent

    def first_length(self, dt: float) -> int:
        return math.ceil(self.share * super().first_length(dt))

    def measure(self, dt: float, steps: int) -> Measurement | None:
        """The pilot has reached the steady state, so every step is measured."""
        dynamics, starts = replace(self.dynamics, dt=dt), self.pilot.points
        label = label_of(dynamics)
        task = ChainTask(
            dynamics, self.chains, self.seed, starts, 0, purpose_of(self.purpose, label, dt)
        )
        stage = self.session.run(label, task, steps)
        if (steps := stage.done) < FEWEST_STEPS:
            return None
        if message := blow_up(dynamics, stage.state):
            raise RunError(message)
        moves, duration = dynamics.unwrapped(stage.state) - starts.T, steps * dynamics.rule.a * dt
        vector = moves.mean(axis=1) / duration
        errors = moves.std(axis=1, ddof=1) / math.sqrt(self.chains) / duration
        messages, shortfall = trouble_warnings(dynamics, stage.state, steps), 1.0
        periods = dynamics.model.domain.periods
        for axis in np.flatnonzero(periods * (dynamics.model.tilt or 0)):
            crossings = float(np.sum(np.round(moves[axis] / periods[axis]) ** 2))
            if crossings < _FEWEST_CROSSINGS:
                errors[axis] = max(errors[axis], periods[axis] / self.chains / duration)
                shortfall = max(shortfall, 2, _FEWEST_CROSSINGS / (crossings + 3))
                messages.append(
                    f"for {label}, the cell is rarely crossed along "
                    f"{dynamics.model.coordinates[axis]} (about {crossings:.0f} times in all), so "
                    "the velocity and its error are rough; take more steps or a larger dt"
                )
        estimate = Estimate(float(vector[0]), float(errors[0]))
        finding = Finding("displacement", dt, estimate, {"steps": steps}, self.order)
        finding = replace(finding, parts=vector, part_errors=errors)
        return Measurement(dt, steps, [finding], messages, shortfall)


@dataclass
class MobilityMeter(Meter):
    probes: list[DriftMeter]  # at PROBING_TILTS times `unit`
    unit: float

    def first_length(self, dt: float) -> int:
        return self.probes[0].first_length(dt)

    def measure(self, dt: float, steps: int) -> Measurement | None:
        runs = []
        for probe, share in zip(self.probes, _PROBE_SHARES, strict=True):
            own = max(FEWEST_STEPS, int(share * steps))
            if (run := probe.measure(dt, own)) is None or run.steps < own:
                return None
            runs.append(run)
        estimates = [run.findings[0].estimate for run in runs]
        values, errors = np.array([[e.value, e.stderr] for e in estimates]).T / self.unit
        mobility = Estimate(
            float(_PROBE_WEIGHTS @ values), float(np.linalg.norm(_PROBE_WEIGHTS * errors))
        )
        # If v/η = μ(1 + cη² + c²η⁴/2 + …), the weights leave 2c²μ, and this difference is 3cμ.
        bend = (values[2] - values[3]) / 4 - (values[0] - values[1]) / 2
        left = 2 / 9 * bend**2 / max(abs(mobility.value), abs(bend), 1e-300)
        details = {"steps": steps, "nonlinear_bias": float(left)}
        finding = Finding("linear-response", dt, mobility, details, self.order)
        messages = [message for run in runs for message in run.messages]
        return Measurement(dt, steps, [finding], messages, max(run.shortfall for run in runs))
