"""The self-diffusion constant: sampled, by quadrature at a finite Δt, exact and extrapolated."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

from genscheme.core import arguments
from genscheme.core.errors import InputError
from genscheme.execution.session import Running, Session, open_session
from genscheme.kernel.dynamics import Dynamics
from genscheme.models.info.model import ModelInfo
from genscheme.studies.common.cell import falling_axis, free_axes
from genscheme.studies.common.pilot import Pilot, run_pilot
from genscheme.studies.common.results import opening_settings
from genscheme.studies.common.stages import Stopped
from genscheme.studies.common.subjects import (
    Choice,
    Source,
    bias_order,
    checked_chains,
    optional_count,
    several,
    time_steps,
)
from genscheme.studies.solvers import exact as exact_solver
from genscheme.studies.solvers import quadrature as quadrature_solver
from genscheme.studies.transport.answers import roughness_caveat
from genscheme.studies.transport.ladder import Ladder, Plan, climb, default_steps
from genscheme.studies.transport.measurement import FEWEST_STEPS
from genscheme.studies.transport.species import targets_of
from genscheme.studies.transport.tolerance import ASSUMED_ORDER, reach_tolerance

from .controlled import with_control_variates
from .meter import ESTIMATORS, DiffusionMeter, Request, checked_window
from .result import Diffusion, Series, assemble
from .solved import exact_finding, quadrature_families

_SAMPLED = (*ESTIMATORS, "autocorrelation")
_METHODS = (*_SAMPLED, "quadrature", "exact")


@dataclass(frozen=True)
class _Options:
    """The checked options, which hold for every scheme and rule."""

    methods: list[str]
    plan: Plan
    request: Request
    chains: int
    seed: int
    exact: bool
    control_variates: bool


def diffusion(
    model: Source,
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
    moves: str | None = None,
    **running: Unpack[Running],
) -> Diffusion:
    """The self-diffusion tensor, and D, its trace over d. Times are physical: a step takes aΔt.

    Args:
        model: A Model, the path of its file, or a Sampler.
        scheme: One or several. By default the one with the best proven order of bias.
        rule: One or several. By default `barker`; for sweeps `metropolis`.
        dt: One or several, which are then extrapolated to 0. By default three.
        method: Some of green-kubo, einstein, autocorrelation, quadrature and exact.
        tol: In place of `dt` and `steps`: run until the 99% error plus the bias is within it.
            Unless a method is named, it may use control variates.
        steps: Measured steps of each chain at each Δt.
        chains: Independent chains, whose spread gives the errors.
        warmup: Steps at each Δt before those, on top of the automatic equilibration.
        cutoff: The time at which the sums of correlations end.
        window: The two times between which Einstein's slope is taken.
        plain_sum: Leave the end correction −C₀/2 out of the sums of correlations.
        full_tensor: Measure the off-diagonal entries for d > 8 too.
        exact: Add the exact value where it is cheap. It checks the estimates and enters none.
        moves: For particles: `single`, which is the default, or `all`.
    """
    dts, steps = time_steps(dt), optional_count("steps", steps, FEWEST_STEPS)
    chains, warmup = optional_count("chains", chains), optional_count("warmup", warmup, 0)
    seed = optional_count("seed", seed, 0)
    tol = None if tol is None else arguments.positive("tol", tol)
    cutoff = None if cutoff is None else arguments.positive("cutoff", cutoff)
    window = checked_window(window)
    choice = Choice(model, scheme, rule, beta, parameters, moves, running.get("checkpoint"))
    info = choice.info
    chains = checked_chains(chains, info)[0]
    methods = _checked_methods(method, info, tol)
    if tol and (dts or steps or cutoff or window):
        raise InputError("tol chooses dt, steps, cutoff and window itself; give either, not both")
    targets = targets_of(info, full_tensor, "green-kubo" in methods, "autocorrelation" in methods)
    sampled = tuple(name for name in methods if name in _SAMPLED)
    request = Request(sampled, targets, warmup, cutoff, window, bool(plain_sum))
    fixed = {"chains": chains, "warmup": warmup, "dt": dts, "full_tensor": bool(full_tensor)}
    if methods != ["autocorrelation"]:
        _require_freedom(choice, solved=bool({"exact", "quadrature"} & set(methods)))
    with open_session(**running) as session:
        choice.prefer_least_bias(session)
        variants = choice.build(running.get("progress"))
        settings = opening_settings(session, "diffusion", variants, **fixed)
        plan = Plan(tuple(dts), steps, tol)
        controls = not (several(method) or plain_sum)
        options = _Options(methods, plan, request, chains, session.seed(seed), exact, controls)
        return session.result(_study(session, variants, options, settings))


def _study(
    session: Session, variants: list[Dynamics], options: _Options, settings: dict[str, Any]
) -> Diffusion:
    methods, plan, request = options.methods, options.plan, options.request
    dynamics = variants[0]
    messages, series, reference = _caveats(dynamics.model, options), [], None
    if methods != ["exact"]:
        pilots = {}
        if request.methods or not plan.dts:
            for name, own in {dynamics.scheme: dynamics for dynamics in variants}.items():
                pilots[name] = run_pilot(session, own, options.chains, options.seed)
        series = [_series(session, s, pilots.get(s.scheme), options, messages) for s in variants]
    if "exact" in methods or (options.exact and methods != ["autocorrelation"]):
        reference = exact_finding(dynamics, request.targets, "exact" in methods, session, messages)
    families = [family for own in series for family in (*own.ladder.families, *own.solved)]
    if not (reference or families):
        raise Stopped
    settings |= {"method": methods, "tol": plan.tol, "steps": plan.steps, "seed": options.seed}
    settings |= {"cutoff": request.cutoff, "window": request.window and list(request.window)}
    settings["plain_sum"] = request.plain
    settings["dt"] = sorted({r.dt for family in families for r in family.findings}, reverse=True)
    return assemble(settings, request.targets, series, reference, messages)


def _checked_methods(method: Any, info: ModelInfo, tol: float | None) -> list[str]:
    names = [str(name).lower().replace("_", "-") for name in several(method)]
    if unknown := [name for name in names if name not in _METHODS]:
        raise InputError(f"unknown method {unknown[0]!r}; choose from {', '.join(_METHODS)}")
    if not names:
        # Green–Kubo misses the force at a jump or a wall.
        doubtful = not info.smooth and (tol or not info.defaults.rough_green_kubo)
        names = ["einstein"] if doubtful or info.driven else list(ESTIMATORS)
        names += ["autocorrelation"] * bool(info.observables and info.defaults.autocorrelation)
    if "autocorrelation" in names and not info.observables:
        raise InputError('the model has no observables; add some, as in observables = {"q2": q**2}')
    if tol and not set(names) & set(ESTIMATORS):
        raise InputError("tol applies to a sampled D; add the method green-kubo or einstein")
    unfit = {"green-kubo", "quadrature", *["exact"] * (info.dimension > 1)} & set(names)
    if info.driven and unfit:
        raise InputError(
            f"the method {min(unfit)} rests on the measure exp(−βV), which is not the steady state "
            "under a tilt; use einstein, or in one dimension exact"
        )
    for name, solver in (("exact", exact_solver), ("quadrature", quadrature_solver)):
        if name in names and info.dimension > solver.LARGEST_DIMENSION:
            raise InputError(
                f"the method {name} works for d ≤ {solver.LARGEST_DIMENSION}, and this model has "
                f"d = {info.dimension}; use green-kubo or einstein"
            )
    return list(dict.fromkeys(names))


def _require_freedom(choice: Choice, solved: bool) -> None:
    info = choice.info
    if any(info.period) or (
        free_axes(info, choice.fields).any() and not (solved and info.dimension == 1)
    ):
        return
    if (axis := falling_axis(info, choice.fields)) is not None:
        raise InputError(
            f"{info.name} has no periodic axis, and V falls without end along {axis}. For a "
            "washboard, take the linear part out of V, and set period and tilt"
        )
    other = "; the method autocorrelation measures its observables" if info.observables else ""
    raise InputError(
        f"{info.name} has no periodic axis. A confining V keeps the displacement bounded, so there "
        f"is no self-diffusion to measure (D = 0). If V is periodic, set period{other}"
    )


def _caveats(info: ModelInfo, options: _Options) -> list[str]:
    request, tol, messages = options.request, options.plan.tol, []
    if request.methods:
        messages += roughness_caveat(info, tol)
    if info.may_jump and "green-kubo" in request.methods:
        messages.append(
            "Green–Kubo is wrong if V or M jumps, or there is a wall, since F leaves out the "
            "force there; Einstein's estimate holds all the same"
        )
    if request.methods:
        messages += checked_chains(options.chains, info)[1]
    return messages


def _series(
    session: Session,
    dynamics: Dynamics,
    pilot: Pilot | None,
    options: _Options,
    messages: list[str],
) -> Series:
    plan, request = options.plan, options.request
    proven = bias_order(dynamics)
    order = proven or (ASSUMED_ORDER if plan.tol else None)
    dts, ladder, solved = list(plan.dts), Ladder(), []
    if pilot:
        meter = DiffusionMeter(
            session, dynamics, pilot, order, options.chains, options.seed, request
        )
        if request.methods:
            sharpen = partial(with_control_variates, meter) if options.control_variates else None
            ladder = reach_tolerance(meter, plan.tol, sharpen) if plan.tol else climb(meter, plan)
            dts = sorted({run.dt for run in ladder.measurements}, reverse=True)
        else:
            dts = dts or default_steps(meter)
        if ladder.measurements:
            messages += pilot.warnings((request.warmup or 0) * dynamics.rule.a * dts[-1])
    messages += ladder.messages
    if "quadrature" in options.methods:
        at_steps = [replace(dynamics, dt=dt) for dt in dts]
        solved = quadrature_families(session, at_steps, request, order, messages)
    return Series(dynamics.scheme, dynamics.rule.name, proven, ladder, solved)
