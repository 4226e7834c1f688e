"""The self-diffusion constant: sampled, by quadrature at a finite Δt, exact and extrapolated."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from ..errors import InputError, RunError
from ..runtime import arguments
from ..runtime.design import ModelInfo
from ..runtime.dynamics import Dynamics, Floats
from ..runtime.particles import Mixture
from ..runtime.sampler import Sampler
from ..runtime.session import Running, Session, open_session
from ..runtime.statistics import Estimate
from . import exact as exact_solver
from . import quadrature as quadrature_solver
from .cell import free_axes
from .diffusion_result import Diffusion, Series, assemble
from .measurement import FEWEST_STEPS, Measurement, Meter, Reading, Request
from .pilot import run_pilot
from .results import opening_settings
from .species import SpeciesTargets
from .stages import Stopped, default_chains, label_of
from .subjects import Choice, Subject, bias_order, optional_count, several, time_steps
from .tolerance import reach_tolerance
from .transport import Targets

_ESTIMATORS = ("green-kubo", "einstein")
_SAMPLED = (*_ESTIMATORS, "autocorrelation")
_METHODS = (*_SAMPLED, "quadrature", "exact")
_LARGEST_FULL_TENSOR = 8
_DEFAULT_RUNGS = (4, 2, 1)


def diffusion(
    model: Subject,
    scheme: Any = None,
    rule: str | Iterable[str] | None = None,
    dt: float | Iterable[float] | None = None,
    *,
    method: str | Iterable[str] | None = None,
    tol: float | None = None,
    steps: int | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    cutoff: float | None = None,
    window: tuple[float, float] | None = None,
    plain_sum: bool = False,
    full_tensor: bool = False,
    exact: bool = True,
    seed: int | None = None,
    beta: float | None = None,
    parameters: Mapping[Any, float] | None = None,
    **running: Unpack[Running],
) -> Diffusion:
    """The self-diffusion tensor, and D, its trace over d. Times are physical: a step takes aΔt.

    Args:
        model: A Model, the path of its file, or a Sampler.
        scheme: One or several. By default the one with the best proven order of bias.
        rule: One or several. By default `barker`.
        dt: One or several, which are then extrapolated to 0. By default three; for particles one.
        method: Some of green-kubo, einstein, autocorrelation, quadrature and exact.
        tol: In place of `dt` and `steps`: run until the 99% error plus the bias is within it.
        steps: Measured steps of each chain at each Δt.
        chains: Independent chains, whose spread gives the errors.
        warmup: Steps at each Δt before those, on top of the automatic equilibration.
        cutoff: The time at which the sums of correlations end.
        window: The two times between which Einstein's slope is taken.
        plain_sum: Leave the end correction −C₀/2 out of the sums of correlations.
        full_tensor: Measure the off-diagonal entries for d > 8 too.
        exact: Add the exact value where it is cheap. It never enters an estimate.
    """
    dts, steps = time_steps(dt), optional_count("steps", steps, FEWEST_STEPS)
    chains, warmup = optional_count("chains", chains, 4), optional_count("warmup", warmup, 0)
    seed = optional_count("seed", seed, 0)
    tol = None if tol is None else arguments.positive("tol", tol)
    cutoff = None if cutoff is None else arguments.positive("cutoff", cutoff)
    window = _checked_window(window)
    choice = Choice(model, scheme, rule, beta, parameters)
    info, d = choice.info, choice.info.dimension
    methods = _checked_methods(method, info, tol)
    if tol and (dts or steps or cutoff or window):
        raise InputError("tol chooses dt, steps, cutoff and window itself; give either, not both")
    choice.prefer_least_bias()
    samplers = choice.samplers(running.get("progress"))
    if methods != ["autocorrelation"]:
        _require_freedom(samplers[0]._dynamics)
    targets = Targets.entries(d, not info.particles and (full_tensor or d <= _LARGEST_FULL_TENSOR))
    if info.particles:
        targets = SpeciesTargets.of_mixture(Mixture.of(info), full_tensor)
    chains = chains or default_chains(d, 256)
    fixed = {"chains": chains, "warmup": warmup, "dt": dts, "full_tensor": bool(full_tensor)}
    with open_session(**running) as session:
        settings = opening_settings(session, "diffusion", samplers, **fixed)
        seed = session.seed(seed)
        sampled = tuple(name for name in methods if name in _SAMPLED)
        request = Request(sampled, targets, chains, seed, warmup, cutoff, window, bool(plain_sum))
        messages = _caveats(info, request, tol)
        series = []
        if methods != ["exact"]:
            series = _all_series(session, samplers, request, methods, dts, steps, tol, messages)
        reference = None
        if "exact" in methods or (exact and methods != ["autocorrelation"]):
            reference = _exact(
                samplers[0]._dynamics, targets, "exact" in methods, session, messages
            )
        if not (reference or any(own.readings for own in series)):
            raise Stopped
        settings |= {"method": methods, "tol": tol, "steps": steps, "seed": seed}
        settings |= {
            "cutoff": cutoff,
            "window": window and list(window),
            "plain_sum": request.plain,
        }
        settings["dt"] = sorted({r.dt for own in series for r in own.readings}, reverse=True)
        return session.result(assemble(settings, targets, series, reference, messages))


def _checked_window(window: Any) -> tuple[float, float] | None:
    if window is None:
        return None
    times = [arguments.real("window", time) for time in several(window)]
    if len(times) != 2 or not 0 <= times[0] < times[1]:
        raise InputError(f"window must be two rising times, such as 0.5,1, not {window!r}")
    return times[0], times[1]


def _checked_methods(method: Any, info: ModelInfo, tol: float | None) -> list[str]:
    names = [str(name).lower().replace("_", "-") for name in several(method)]
    if unknown := [name for name in names if name not in _METHODS]:
        raise InputError(f"unknown method {unknown[0]!r}; choose from {', '.join(_METHODS)}")
    if not names:
        # Green–Kubo misses the force at a jump or a wall. That of a pair cut-off is slight.
        doubtful = info.roughness and (tol or not info.particles)
        names = ["einstein"] if doubtful else list(_ESTIMATORS)
        names += ["autocorrelation"] * bool(info.observables and not info.particles)
    if "autocorrelation" in names and not info.observables:
        raise InputError('the model has no observables; add some, as in observables = {"q2": q**2}')
    if tol and not set(names) & set(_ESTIMATORS):
        raise InputError("tol applies to a sampled D; add the method green-kubo or einstein")
    for name, solver in (("exact", exact_solver), ("quadrature", quadrature_solver)):
        if name in names and info.dimension > solver.LARGEST_DIMENSION:
            raise InputError(
                f"the method {name} works for d ≤ {solver.LARGEST_DIMENSION}, and this model has "
                f"d = {info.dimension}; use green-kubo or einstein"
            )
    names = list(dict.fromkeys(names))
    if info.dimension == 1 and not info.period[0] and {"exact", "quadrature"} & set(names):
        raise _confined(info)
    return names


def _require_freedom(dynamics: Dynamics) -> None:
    if not any(dynamics.model.period) and not free_axes(dynamics).any():
        raise _confined(dynamics.model)


def _confined(info: ModelInfo) -> InputError:
    other = "; the method autocorrelation measures its observables" if info.observables else ""
    return InputError(
        f"{info.name} has no periodic axis. A confining V keeps the displacement bounded, so there "
        f"is no self-diffusion to measure (D = 0). If V is periodic, set period{other}"
    )


def _caveats(info: ModelInfo, request: Request, tol: float | None) -> list[str]:
    messages = []
    if info.roughness and request.methods:
        reason = f"the model is not smooth ({'; '.join(info.roughness)}), so no order is proven"
        effect = "the bias estimate assumes order 1/2" if tol else "nothing is extrapolated"
        messages.append(f"{reason} and {effect}")
        if "green-kubo" in request.methods:
            messages.append(
                "Green–Kubo is wrong if V or M jumps, or V has a wall, since F leaves out the "
                "force there; Einstein's estimate holds all the same"
            )
    if request.methods and request.chains < 16:
        messages.append(f"errors from {request.chains} chains are rough; run at least 16")
    return messages


def _all_series(
    session: Session,
    samplers: list[Sampler],
    request: Request,
    methods: list[str],
    dts: list[float],
    steps: int | None,
    tol: float | None,
    messages: list[str],
) -> list[Series]:
    pilots, found = {}, []
    if request.methods or not dts:
        by_scheme = {sampler.scheme: sampler._dynamics for sampler in samplers}
        for name, dynamics in by_scheme.items():
            pilots[name] = run_pilot(session, dynamics, request.chains, request.seed)
    for sampler in samplers:
        own, order, chosen = dts, bias_order(sampler), None
        measurements: list[Measurement] = []
        if pilot := pilots.get(sampler.scheme):
            meter = Meter(session, sampler._dynamics, pilot, request)
            # All particles move at once, so above the default step rejections swamp the order.
            rungs = (1,) if sampler._dynamics.model.particles else _DEFAULT_RUNGS
            own = dts or [meter.default_step(order) * rung for rung in rungs]
            if tol:
                measurements, chosen = reach_tolerance(meter, tol, order)
                own = [measurement.dynamics.dt for measurement in measurements]
            elif request.methods:
                runs = (meter.measure(dt, steps or meter.automatic_steps(dt)) for dt in own)
                measurements = [measurement for measurement in runs if measurement]
            if measurements:
                warmup = (request.warmup or 0) * sampler._dynamics.rule.a * own[-1]
                messages += pilot.warnings(warmup)
        readings = [reading for measurement in measurements for reading in measurement.readings]
        messages += [message for measurement in measurements for message in measurement.messages]
        for dt in own if "quadrature" in methods else []:
            if not session.interrupted:
                dynamics = replace(sampler._dynamics, dt=dt)
                readings += _by_quadrature(dynamics, request, session.threads, messages)
        found.append(Series(sampler.scheme, sampler.rule, order, readings, measurements, chosen))
    return found


def _solved(method: str, dt: float, targets: Targets, tensor: Floats, errors: Floats) -> Reading:
    parts, part_errors = targets.of(tensor), targets.of(errors)
    part_errors = np.maximum(part_errors, 1e-10 * abs(parts).max())  # rounding
    estimate = Estimate(float(targets.shares @ parts), float(targets.shares @ part_errors))
    return Reading(method, dt, estimate, parts, part_errors, {}, quadrature=method != "exact")


def _by_quadrature(
    dynamics: Dynamics, request: Request, threads: int, messages: list[str]
) -> list[Reading]:
    grids, d = quadrature_solver.quadrature(dynamics, threads), dynamics.model.dimension
    tensors = {
        "green-kubo": [limits.green_kubo(dynamics, request.plain) for limits in grids],
        "einstein": [limits.einstein for limits in grids],
    }
    readings = [
        _solved(method, dynamics.dt, request.targets, fine, abs(fine - coarse))
        for method, (fine, coarse) in tensors.items()
    ]
    if not all(r.estimate.stderr <= 1e-3 * abs(r.estimate.value) for r in readings):
        messages.append(
            f"for {label_of(dynamics)}, the finest grid does not resolve the model, so the "
            "quadrature is rough and its error may be too small; sample instead"
        )
    details = {"rejection": float(grids[0].rejection)}
    readings = [replace(reading, details=details) for reading in readings]
    fine, coarse = (limits.integrals(dynamics, request.plain).diagonal()[d:] for limits in grids)
    for k, name in enumerate(dynamics.model.observables):
        estimate, nothing = Estimate(float(fine[k]), float(abs(fine - coarse)[k])), np.zeros(0)
        time = {"time": estimate.value / (float(grids[0].instant[d + k, d + k]) or math.nan)}
        readings.append(
            Reading("autocorrelation", dynamics.dt, estimate, nothing, nothing, time, name, True)
        )
    return readings


def _exact(
    dynamics: Dynamics, targets: Targets, asked: bool, session: Session, messages: list[str]
) -> Reading | None:
    """Unless it was asked for, it is left out where it is dear or rough."""
    model = dynamics.model
    if session.interrupted or model.dimension > exact_solver.LARGEST_DIMENSION:
        return None
    try:
        solution = exact_solver.exact_diffusion(dynamics, quick=not asked)
    except InputError:
        if asked:
            raise
        return None
    if not solution.error <= 1e-5 * solution.value:
        if not asked:
            return None
        if not math.isfinite(solution.error + solution.value):
            raise RunError("no grid resolves this model, so it has no exact D; sample instead")
        messages.append(
            "the finest grid does not resolve the model, so the exact D is rough and its error "
            "may be too small"
        )
    errors = np.full_like(solution.tensor, solution.error)
    return _solved("exact", 0.0, targets, solution.tensor, errors)
