"""Samples D at one Δt: the run, its windows, its estimates and its warnings."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from ..errors import RunError
from ..runtime.chains import ChainTask
from ..runtime.dynamics import Arrays, Dynamics, Floats
from ..runtime.sampling import check_memory
from ..runtime.session import Session
from ..runtime.statistics import Estimate, across_chains
from ..runtime.summary import blow_up, trouble_warnings
from .pilot import Pilot
from .stages import Stopped, label_of, purpose_of, settle, step_cost
from .transport import Targets, Transport, Window

FEWEST_STEPS = 64
_FEWEST_BLOCKS = 4
# In units of the model's short time 1/κ.
_WARMUP, _EARLIEST_WINDOW, _DURATION = 20, 3, 30_000
_WORK = 3e8  # at most, in steps of a one-dimensional model, unless the run proves too short
_WINDOWS_IN_A_RUN = 10
_FEWEST_CROSSINGS = 100
_MOST_WATCHED = 8


@dataclass(frozen=True)
class Request:
    """What the user asked of every run."""

    methods: tuple[str, ...]
    targets: Targets
    chains: int
    seed: int
    warmup: int | None = None
    cutoff: float | None = None
    window: tuple[float, float] | None = None
    plain: bool = False


@dataclass(frozen=True)
class Reading:
    """One method's result at one Δt: D or an observable's integral, and the parts of the tensor."""

    method: str
    dt: float
    estimate: Estimate
    parts: Floats
    part_errors: Floats
    details: dict[str, Any]
    observable: str | None = None
    quadrature: bool = False


@dataclass(frozen=True)
class Curves:
    """Means over the chains and their standard errors, stacked, for a plot."""

    edges: Floats
    lags: Floats
    correlation: Floats  # of F, or of the observable
    running: Floats
    accumulated: Floats  # the integral of `running` up to each edge after the first


@dataclass(frozen=True)
class Measurement:
    dynamics: Dynamics
    steps: int
    readings: list[Reading]
    curves: list[Curves]  # one for each reading
    messages: list[str]
    too_short: bool


def order_of(method: str, order: Fraction | None, plain: bool) -> Fraction | None:
    """Without its end correction a sum of correlations is of first order at best."""
    return min(order, Fraction(1)) if order and plain and method != "einstein" else order


def _windows_in_a_run(dynamics: Dynamics) -> int:
    """Many particles make up for few time origins."""
    return 3 if dynamics.model.particles else _WINDOWS_IN_A_RUN


class Meter:
    """Runs one scheme and rule at any Δt. A longer run extends a shorter one."""

    def __init__(
        self, session: Session, dynamics: Dynamics, pilot: Pilot, request: Request
    ) -> None:
        self.session, self.dynamics, self.pilot, self.request = session, dynamics, pilot, request
        self._offsets: list[float] = []
        if dynamics.model.observables:
            values = dynamics.stored_fields(pilot.points)["observables"]
            self._offsets = session.remember(
                f"offsets of {dynamics.kernel.design.scheme}",
                lambda: np.nan_to_num(values.mean(axis=1), posinf=0, neginf=0).tolist(),
            )

    def default_step(self, order: Fraction | None) -> float:
        """A bias of low order follows its leading power only at smaller steps."""
        resolution = 0.025 * 4 ** min(max(float(order or 1) - 1, 0), 1)
        family = self.dynamics.rule.family
        return self.pilot.step(resolution, 0.008 if family == "barker" else 0.025, family)

    def steps_in(self, time: float, dt: float) -> int:
        return math.ceil(min(time / (self.dynamics.rule.a * dt), 2**52))

    def _task(self, dt: float, steps: int) -> ChainTask:
        request, dynamics = self.request, replace(self.dynamics, dt=dt)
        stride = self._stride(dt, steps)
        warmup = request.warmup
        if warmup is None:
            # The pilot has reached equilibrium; this only makes the runs independent of each other.
            most = _WORK / 8 / request.chains / step_cost(dynamics.model.dimension)
            warmup = min(self.steps_in(_WARMUP / self.pilot.rate, dt), max(256, int(most)))
        task = ChainTask(
            dynamics,
            request.chains,
            request.seed,
            self.pilot.points,
            warmup,
            purpose_of("diffusion", label_of(dynamics), dt),
            correlator=request.targets.correlator(dynamics, self._offsets, stride),
        )
        cure = "run fewer, or leave out the full tensor"
        check_memory(3 * task.chains * task.bytes_per_chain, f"{task.chains:,} chains", cure)
        return task

    def _stride(self, dt: float, steps: int) -> int:
        """Blocks short enough to resolve the model's time scale, and long enough to be cheap."""
        request, targets = self.request, self.request.targets
        products = sum(map(len, targets.parts)) / targets.dimension
        steps_needed = max(self.steps_in(0.5 / self.pilot.rate, dt), 8 * products**0.5)
        asked = [request.cutoff, request.window and request.window[1] - request.window[0]]
        limits = [steps / 16, *(self.steps_in(time / 4, dt) for time in asked if time)]
        stride = 1 << int(math.log2(max(1, min(steps_needed, 256, *limits))))
        return self.session.remember(
            f"stride of {label_of(self.dynamics)} at {dt!r}", lambda: stride
        )

    def measure(self, dt: float, steps: int) -> Measurement | None:
        """None if an interrupt came before anything could be measured."""
        task = self._task(dt, steps)
        assert task.correlator
        stage = self.session.run(label_of(task.dynamics), task, task.warmup + steps)
        steps = stage.done - task.warmup
        if steps < _FEWEST_BLOCKS * task.correlator.stride:
            return None
        if message := blow_up(task.dynamics, stage.state):
            raise RunError(message)
        with np.errstate(all="ignore"):
            return _Analysis(task, stage.state, steps, self.pilot, self.request).measurement()

    def complete(self, dt: float, steps: int) -> Measurement:
        measurement = self.measure(dt, steps)
        if measurement is None or measurement.steps < steps:
            raise Stopped
        return measurement

    def automatic_steps(self, dt: float) -> int:
        """A few seconds' worth, and up to 16 times that if the correlations last long."""
        request, d = self.request, self.dynamics.model.dimension
        wanted = self.steps_in(_DURATION * 256 / request.chains / d / self.pilot.rate, dt)
        first = max(4096, min(wanted, int(_WORK / request.chains / step_cost(d))))
        reach = max(request.cutoff or 0, request.window[1] if request.window else 0)
        first = max(first, self.steps_in(1.5 * _windows_in_a_run(self.dynamics) * reach, dt))

        def review(steps: int) -> int | None:
            return 4 * steps if steps < 16 * first and self.complete(dt, steps).too_short else None

        return settle(self.session, f"length of {label_of(self.dynamics)} at {dt!r}", first, review)


class _Analysis:
    def __init__(
        self, task: ChainTask, state: Arrays, steps: int, pilot: Pilot, request: Request
    ) -> None:
        assert task.correlator
        self._dynamics, self._steps, self._request = task.dynamics, steps, request
        self._targets, self._pilot, self._warmup = request.targets, pilot, task.warmup
        self._run = Transport(
            task.dynamics, request.targets, task.correlator, state, steps, request.plain
        )
        self._name = label_of(task.dynamics)
        self._messages = trouble_warnings(task.dynamics, state, steps)
        self._too_short = False

    def measurement(self) -> Measurement:
        run, request, shares = self._run, self._request, self._targets.shares
        results = []
        if methods := [name for name in request.methods if name != "autocorrelation"]:
            # Both estimators feel the same slow modes, and F's curve shows them from time 0.
            automatic = {"green-kubo": self._plateau("green-kubo")}
            settled = _latest([self._plateau("einstein"), automatic["green-kubo"]])
            automatic["einstein"] = run.quietest(shares @ run.running["einstein"], settled)
            floors = self._crossing_floors(automatic["einstein"])
            correlation = shares @ run.correlations[:, : len(shares)]
            for method in methods:
                window = self._checked(method, automatic[method], run.running[method], shares)
                parts = run.read(run.running[method], window)
                errors = np.maximum(parts.std(axis=1, ddof=1) / math.sqrt(run.chains), floors)
                total = across_chains(shares @ parts)
                total = Estimate(total.value, max(total.stderr, float(shares @ floors)))
                details = self._details(window)
                reading = Reading(method, self._dynamics.dt, total, parts.mean(1), errors, details)
                results.append((reading, self._curves(correlation, shares @ run.running[method])))
                if method == "green-kubo" and total.stderr > 0.25 * abs(total.value):
                    self._messages.append(
                        f"for {self._name}, Green–Kubo's D is a small difference of large terms "
                        "and is lost in their noise; use einstein, or take more steps"
                    )
        if "autocorrelation" in request.methods:
            results += map(self._observable, range(len(self._dynamics.model.observables)))
        readings, curves = (list(column) for column in zip(*results, strict=True))
        return Measurement(
            self._dynamics, self._steps, readings, curves, self._messages, self._too_short
        )

    def _plateau(self, method: str) -> Window:
        running, shares = self._run.running[method], self._targets.shares
        watched = [shares @ running]
        if 1 < np.count_nonzero(shares) <= _MOST_WATCHED:
            watched += [running[:, part] for part in np.flatnonzero(shares)]
        earliest = _EARLIEST_WINDOW / self._pilot.rate
        return _latest([self._run.plateau(curve, earliest) for curve in watched])

    def _checked(self, subject: str, automatic: Window, running: Floats, shares: Floats) -> Window:
        """The user's window or else the automatic one, with warnings about either."""
        run, request = self._run, self._request
        cut = (request.cutoff, request.cutoff) if request.cutoff else None
        times = request.window if subject == "einstein" else cut
        window = run.between(*times) if times else automatic
        start, end = run.edges[window.first], run.edges[window.last]
        needed = _windows_in_a_run(self._dynamics) * end
        if not window.found or (not times and run.duration < needed):
            self._too_short = True
            reason = "the time asked for" if times else "the time that correlations last"
            self._messages.append(
                f"for {self._name}, the run is too short for {subject}: each chain covers a time "
                f"of {run.duration:.3g}, too little beside {reason}, so the value may be biased "
                "beyond its error. Take more steps"
            )
        elif times and window.first < automatic.first:
            shift = across_chains(
                shares @ (run.read(running, automatic) - run.read(running, window))
            )
            if abs(shift.value) > 3 * shift.stderr:
                self._messages.append(
                    f"for {self._name}, {subject} has not settled by time {start:.3g}: it changes "
                    f"by {shift} up to {run.edges[automatic.last]:.3g}. Choose a later time"
                )
        warmed = self._pilot.time + self._warmup * self._dynamics.rule.a * self._dynamics.dt
        if automatic.found and run.edges[automatic.first] > warmed + run.duration / 100:
            self._messages.append(
                f"for {self._name}, correlations last longer than the warm-up, of time "
                f"{warmed:.3g}, so the start may bias the result; give a longer warmup"
            )
        return window

    def _crossing_floors(self, window: Window) -> Floats:
        """Where few cells are crossed, no error is below what one more crossing would change."""
        run, model = self._run, self._dynamics.model
        floors = np.zeros(len(self._targets.parts))
        parts = run.read(run.running["einstein"], window).mean(axis=1)
        for k, part in enumerate(self._targets.parts):
            axis, length = part[0][0], model.period[part[0][0]]
            if len(part) > 1 or not length:
                continue
            crossings = float(np.sum(np.round(run.displacements[axis] / length) ** 2))
            if crossings < _FEWEST_CROSSINGS and parts[k] < 0.1 * run.mobility[k].mean():
                floors[k] = length**2 / (2 * run.chains * run.duration)
                self._too_short = True
                self._messages.append(
                    f"for {self._name}, the barrier along {model.coordinates[axis]} is rarely "
                    f"crossed (about {crossings:.0f} times in all), so D and its error are rough. "
                    "Take more steps or a larger dt; for d ≤ 3 the method exact needs no crossing"
                )
        return floors

    def _observable(self, index: int) -> tuple[Reading, Curves]:
        run, name = self._run, self._dynamics.model.observables[index]
        running = run.running["autocorrelation"][:, index : index + 1]
        channel, subject = len(self._targets.parts) + index, f"the autocorrelation of {name}"
        if np.isfinite(running).all():
            automatic = run.plateau(running[:, 0], _EARLIEST_WINDOW / self._pilot.rate)
            window = self._checked(subject, automatic, running, np.ones(1))
        else:
            window = Window(0, 1)
            self._messages.append(f"{name} was not finite at a visited point; check it")
        integrals, variances = run.read(running[:, 0], window), run.instant[channel]
        time = integrals.mean() / variances.mean()
        time_error = across_chains((integrals - time * variances) / variances.mean()).stderr
        details = self._details(window) | {"time": float(time), "time_stderr": time_error}
        nothing, estimate = np.zeros(0), across_chains(integrals)
        reading = Reading(
            "autocorrelation", self._dynamics.dt, estimate, nothing, nothing, details, name
        )
        return reading, self._curves(run.correlations[:, channel], running[:, 0])

    def _details(self, window: Window) -> dict[str, Any]:
        times = [float(f"{self._run.edges[k]:.12g}") for k in (window.first, window.last)]
        return {"window": times, "steps": self._steps, "warmup": self._warmup}

    def _curves(self, correlation: Floats, running: Floats) -> Curves:
        def summary(values: Floats) -> Floats:
            errors = values.std(axis=1, ddof=1) / math.sqrt(self._run.chains)
            return np.array([values.mean(axis=1), errors])

        edges = self._run.edges
        accumulated = np.cumsum(running * np.diff(edges)[:, None], axis=0)
        return Curves(edges, self._run.lags, *map(summary, (correlation, running, accumulated)))


def _latest(windows: list[Window]) -> Window:
    return max(windows, key=lambda window: (not window.found, window.last))
