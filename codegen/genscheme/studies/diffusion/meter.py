"""Samples D at one Δt: the run, its windows, its estimates and its warnings."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from genscheme.core import arguments
from genscheme.core.arrays import Arrays, Floats
from genscheme.core.errors import InputError, RunError
from genscheme.core.estimates import Estimate, across_chains
from genscheme.diagnostics.summary import blow_up, trouble_warnings
from genscheme.execution.chains import ChainTask
from genscheme.sampling.sampling import check_memory
from genscheme.studies.common.stages import label_of, purpose_of, step_cost
from genscheme.studies.common.subjects import several
from genscheme.studies.transport.measurement import WORK, Curves, Finding, Measurement, Meter
from genscheme.studies.transport.windows import Targets, Transport, Window

from .memory import find_memory

ESTIMATORS = ("green-kubo", "einstein")
_FEWEST_CHUNKS = 4
_WARMUP, _EARLIEST_WINDOW = 20, 3  # in units of the model's short time 1/κ
_FEWEST_CROSSINGS = 100
_MOST_WATCHED = 8
_NEGLIGIBLE_TAIL = 0.25  # standard errors


@dataclass(frozen=True)
class Request:
    """What the user asked of every run."""

    methods: tuple[str, ...]
    targets: Targets
    warmup: int | None = None
    cutoff: float | None = None
    window: tuple[float, float] | None = None
    plain: bool = False

    def order_of(self, method: str, order: Fraction | None) -> Fraction | None:
        """Without its end correction a sum of correlations is of first order at best."""
        return min(order, Fraction(1)) if order and self.plain and method != "einstein" else order


def checked_window(window: Any) -> tuple[float, float] | None:
    if window is None:
        return None
    times = [arguments.real("window", time) for time in several(window)]
    if len(times) != 2 or not 0 <= times[0] < times[1]:
        raise InputError(f"window must be two rising times, such as 0.5,1, not {window!r}")
    return times[0], times[1]


@dataclass
class DiffusionMeter(Meter):
    request: Request

    @cached_property
    def _offsets(self) -> list[float]:
        if not self.dynamics.model.observables:
            return []
        values = self.dynamics.stored_fields(self.pilot.points)["observables"]
        offsets: list[float] = self.session.remember(
            f"offsets of {self.dynamics.scheme}",
            lambda: np.nan_to_num(values.mean(axis=1), posinf=0, neginf=0).tolist(),
        )
        return offsets

    @property
    def windows_in_a_run(self) -> int:
        """Many chains make up for few time origins."""
        return self.dynamics.model.defaults.windows or (5 if self.chains >= 128 else 10)

    def least_time(self) -> float:
        request = self.request
        reach = max(request.cutoff or 0, request.window[1] if request.window else 0)
        return reach * self.dynamics.model.defaults.reaches

    def warmup(self, dt: float) -> int:
        """The pilot has reached equilibrium; this only makes the runs independent of each other."""
        if self.request.warmup is not None:
            return self.request.warmup
        most = WORK / 8 / self.chains / step_cost(self.dynamics.model)
        return min(self.steps_in(_WARMUP / self.pilot.rate, dt), max(256, int(most)))

    def _task(self, dt: float, steps: int) -> ChainTask:
        request, dynamics = self.request, replace(self.dynamics, dt=dt)
        stride = self._stride(dt, steps)
        task = ChainTask(
            dynamics,
            self.chains,
            self.seed,
            self.pilot.points,
            self.warmup(dt),
            purpose_of("diffusion", label_of(dynamics), dt),
            correlator=request.targets.correlator(dynamics, self._offsets, stride),
        )
        cure = "run fewer, or leave out the full tensor"
        check_memory(3 * task.chains * task.bytes_per_chain, f"{task.chains:,} chains", cure)
        return task

    def _stride(self, dt: float, steps: int) -> int:
        """Chunks short enough to resolve the model's time scale, and long enough to be cheap."""
        request, targets = self.request, self.request.targets
        products = sum(map(len, targets.parts)) / targets.dimension
        steps_needed = max(self.steps_in(0.5 / self.pilot.rate, dt), 8 * products**0.5)
        steps_needed = max(steps_needed, self.dynamics.model.defaults.least_stride)
        asked = [request.cutoff, request.window and request.window[1] - request.window[0]]
        limits = [steps / 16, *(self.steps_in(time / 4, dt) for time in asked if time)]
        stride = 1 << int(math.log2(max(1, min(steps_needed, 256, *limits))))
        return self.session.remember(
            f"stride of {label_of(self.dynamics)} at {dt!r}", lambda: stride
        )

    def measure(self, dt: float, steps: int) -> Measurement | None:
        task = self._task(dt, steps)
        assert task.correlator
        stage = self.session.run(label_of(task.dynamics), task, task.warmup + steps)
        steps = stage.done - task.warmup
        if steps < _FEWEST_CHUNKS * task.correlator.stride:
            return None
        if message := blow_up(task.dynamics, stage.state):
            raise RunError(message)
        with np.errstate(all="ignore"):
            return self.analyse(task, stage.state, steps)

    def analyse(self, task: ChainTask, state: Arrays, steps: int) -> Measurement:
        return Analysis(self, task, state, steps).measurement()


class Analysis:
    """Of one run. A study of other correlations extends it."""

    def __init__(self, meter: DiffusionMeter, task: ChainTask, state: Arrays, steps: int) -> None:
        assert task.correlator
        self._meter, self._request, self._pilot = meter, meter.request, meter.pilot
        self._dynamics, self._steps, self._warmup = task.dynamics, steps, task.warmup
        self._targets = meter.request.targets
        self._run = Transport(
            task.dynamics, self._targets, task.correlator, state, steps, meter.request.plain
        )
        self._name = label_of(task.dynamics)
        self._messages = trouble_warnings(task.dynamics, state, steps)
        self._shortfall = 1.0
        rejection = 1 - float(state["counts"][0].mean()) / steps
        self._rejection = {"rejection": rejection} if task.dynamics.model.species else {}

    def measurement(self) -> Measurement:
        methods = self._request.methods
        results = self._estimators() if set(methods) & set(ESTIMATORS) else []
        if "autocorrelation" in methods:
            results += map(self._observable, range(len(self._dynamics.model.observables)))
        findings = [finding for finding, _ in results]
        curves = [pair for pair in results if not pair[0].witness]
        return Measurement(
            self._dynamics.dt, self._steps, findings, self._messages, self._shortfall, curves
        )

    def _estimators(self) -> list[tuple[Finding, Curves]]:
        run, shares = self._run, self._targets.shares
        asked = [name for name in self._request.methods if name in ESTIMATORS]
        running = {name: shares @ run.running[name] for name in ESTIMATORS}
        of_force, settled = map(self._plateau, ESTIMATORS)
        driven = self._dynamics.model.driven
        jumps = not (of_force.found or driven) and self._force_has_a_mean()
        if not jumps:
            # Both estimators feel the same slow modes, and F's curve shows them from time 0.
            settled = _latest([settled, of_force])
        windows = {
            "green-kubo": run.outlasting(
                running["green-kubo"], of_force, running["einstein"], settled
            ),
            "einstein": run.quietest(running["einstein"], settled),
        }
        windows = {name: self._past_memory(name, window) for name, window in windows.items()}
        floors = self._crossing_floors(windows["einstein"])
        correlation = shares @ run.correlations[:, : len(shares)]
        # The estimator that was not asked for costs nothing, and checks the other.
        checks = self._targets.with_force and self._dynamics.model.smooth and not (jumps or driven)
        results = []
        for method in dict.fromkeys([*asked, *ESTIMATORS * checks]):
            window = windows[method]
            if method == "green-kubo" and jumps:
                self._messages.append(
                    f"for {self._name}, Green–Kubo never settles, since the mean of F is not 0: V "
                    "or M jumps, perhaps at the edge of the cell. Use einstein"
                )
            elif method in asked:
                window = self._checked(method, window, run.running[method], shares)
            finding = replace(self._finding(method, window, floors), witness=method not in asked)
            results.append((finding, self._curves(correlation, running[method])))
        total = results[0][0].estimate
        if asked == ["green-kubo"] and total.stderr > 0.25 * abs(total.value):
            self._messages.append(
                f"for {self._name}, Green–Kubo's D is a small difference of large terms and is "
                "lost in their noise; use einstein, or take more steps"
            )
        return results

    def _past_memory(self, method: str, window: Window) -> Window:
        """`window`, or a later one if slow hops would bias it, in D or along one axis."""
        run, targets = self._run, self._targets
        memory = find_memory(self._meter, self._dynamics.dt, run.duration)
        watched = np.vstack([targets.shares, np.diag(targets.shares)])
        while window.found and memory.curves:
            left = memory.left_after(run.edges[window.first], targets.dimension)
            errors = (watched @ run.read(run.running[method], window)).std(axis=1, ddof=1)
            negligible = _NEGLIGIBLE_TAIL * errors / math.sqrt(run.chains)
            if not np.any(watched @ targets.of(np.diag(left)) > negligible):
                break
            window = Window(window.first + 1, window.last + 1)
            if window.last >= len(run.edges):
                window = run.between(math.inf, math.inf, found=False)
        return window

    def _finding(self, method: str, window: Window, floors: Floats) -> Finding:
        run, shares = self._run, self._targets.shares
        parts = run.read(run.running[method], window)
        total, mobility = across_chains(shares @ parts), float(np.mean(shares @ run.mobility))
        return Finding(
            method,
            self._dynamics.dt,
            Estimate(total.value, max(total.stderr, float(shares @ floors))),
            self._details(window),
            self._request.order_of(method, self._meter.order),
            exposure=mobility - total.value if method == "green-kubo" else None,
            samples=shares @ parts,
            parts=parts.mean(axis=1),
            part_errors=np.maximum(parts.std(axis=1, ddof=1) / math.sqrt(run.chains), floors),
        )

    def _force_has_a_mean(self) -> bool:
        """Under the Gibbs measure it has none, unless F leaves out the force at a jump."""
        means = map(across_chains, self._run.forces)
        certain = 6 * (1 + 8 / (self._run.chains - 1))
        return any(abs(mean.value) > certain * mean.stderr for mean in means)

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
        needed = self._meter.windows_in_a_run * end
        if not window.found or (not times and run.duration < needed):
            self._shortfall = max(self._shortfall, 2)
            cause = "the time asked for" if times else f"the {end:.3g} that correlations last"
            if not (times or window.found):
                cause = (
                    "a slow process, such as hops between wells or a spread that is not "
                    "diffusive, which still changes the estimate at the end"
                )
            self._messages.append(
                f"for {self._name}, the run is too short for {subject}: each chain covers a time "
                f"of {run.duration:.3g}, too little beside {cause}, so the value may be biased "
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
            if len(part) > 1 or not length or model.species:
                continue
            crossings = float(np.sum(np.round(run.displacements[axis] / length) ** 2))
            if crossings < _FEWEST_CROSSINGS and parts[k] < 0.1 * run.mobility[k].mean():
                floors[k] = length**2 / (2 * run.chains * run.duration)
                self._shortfall = max(self._shortfall, 2, _FEWEST_CROSSINGS / (crossings + 3))
                self._messages.append(
                    f"for {self._name}, the barrier along {model.coordinates[axis]} is rarely "
                    f"crossed (about {crossings:.0f} times in all), so D and its error are rough. "
                    "Take more steps or a larger dt; for d ≤ 3 the method exact needs no crossing"
                )
        return floors

    def _observable(self, index: int) -> tuple[Finding, Curves]:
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
        method, dt = "autocorrelation", self._dynamics.dt
        order = self._request.order_of(method, self._meter.order)
        finding = Finding(method, dt, across_chains(integrals), details, order, observable=name)
        return finding, self._curves(run.correlations[:, channel], running[:, 0])

    def _details(self, window: Window) -> dict[str, Any]:
        return {
            "window": self._run.times(window),
            "steps": self._steps,
            "warmup": self._warmup,
        } | self._rejection

    def _curves(self, correlation: Floats, running: Floats) -> Curves:
        def summary(values: Floats) -> Floats:
            errors = values.std(axis=1, ddof=1) / math.sqrt(self._run.chains)
            return np.array([values.mean(axis=1), errors])

        edges = self._run.edges
        accumulated = np.cumsum(running * np.diff(edges)[:, None], axis=0)
        return Curves(edges, self._run.lags, *map(summary, (correlation, running, accumulated)))


def _latest(windows: list[Window]) -> Window:
    return max(windows, key=lambda window: (not window.found, window.last))
