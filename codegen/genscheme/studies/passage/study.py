"""The time that paths take from a start until they first meet a condition."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Unpack

from numpy.typing import ArrayLike

from genscheme.core import arguments
from genscheme.core.arrays import Floats
from genscheme.core.errors import InputError
from genscheme.core.estimates import Estimate
from genscheme.core.text import point_text
from genscheme.execution.session import Running, Session, open_session
from genscheme.kernel.dynamics import Dynamics
from genscheme.models.conditions import Conditions, read_conditions
from genscheme.models.field.checks import allowing_escape
from genscheme.models.info.model import ModelInfo
from genscheme.sampling.sampling import checked_starts
from genscheme.studies.common.results import Row, announced, opening_settings
from genscheme.studies.common.stages import Stopped, default_chains
from genscheme.studies.common.subjects import Choice, Source, bias_order, optional_count, time_steps
from genscheme.studies.solvers.kramers import kramers_time
from genscheme.studies.solvers.passage import ExactPassage, exact_passage
from genscheme.studies.transport.answers import Ascent, doubt_of, exact_row, roughness_caveat
from genscheme.studies.transport.ladder import Plan
from genscheme.studies.transport.tolerance import ASSUMED_ORDER

from .course import Course, scout
from .meter import BRIDGE_ORDER, PassageMeter, Sample, Unfinished
from .result import TIME, Passage, bound_row, exact_rows, sampled_rows


@dataclass(frozen=True)
class _Options:
    course: Course
    plan: Plan
    chains: int
    paths: int | None
    exact: bool


def passage(
    model: Source,
    scheme: Any = None,
    rule: str | Iterable[str] | None = None,
    dt: float | Iterable[float] | None = None,
    *,
    until: Any = None,
    start: ArrayLike | None = None,
    tol: float | None = None,
    paths: int | None = None,
    steps: int | None = None,
    chains: int | None = None,
    exact: bool = True,
    seed: int | None = None,
    beta: float | None = None,
    parameters: Mapping[Any, float] | None = None,
    **running: Unpack[Running],
) -> Passage:
    """The mean first-passage time, its quantiles, and which condition is met first.

    Args:
        model: A Model, the path of its file, or a Sampler.
        scheme: One or several. By default the one with the best proven order of bias.
        rule: One or several. By default `barker`.
        dt: One or several, which are then extrapolated to 0. By default three.
        until: A condition on the unwrapped position, as text or in SymPy, or a list of them.
        start: Where every path begins, in place of the model's start.
        tol: In place of `dt` and the length: run until the 99% error plus the bias is within it.
        paths: About how many to run at each Δt. By default 100,000, or what a few seconds give.
        steps: In place of `paths`: the steps of each chain in which it begins new paths.
        chains: Paths that run side by side.
        exact: Add the exact value in one dimension. It checks the estimates and enters none.
    """
    dts, seed = time_steps(dt), optional_count("seed", seed, 0)
    steps, paths = optional_count("steps", steps), optional_count("paths", paths)
    chains = optional_count("chains", chains, 2)
    tol = None if tol is None else arguments.positive("tol", tol)
    if tol and (dts or steps or paths):
        raise InputError("tol chooses dt, steps and paths itself; give either, not both")
    if steps and paths:
        raise InputError("steps and paths both set the length of the run; give one")
    with allowing_escape():
        choice = Choice(model, scheme, rule, beta, parameters, "all")  # a sweep sees no arrivals
    conditions = read_conditions(until, choice.info)
    origin = _checked_origin(start, choice.info, conditions)
    chains = chains or default_chains(choice.info, 256)
    fixed = {"until": list(conditions.texts), "start": origin[0].tolist(), "chains": chains}
    with open_session(**running) as session:
        choice.prefer_least_bias(session)
        variants = choice.build(running.get("progress"))
        checked_starts(variants[0], origin, 1)
        settings = opening_settings(session, "passage", variants, **fixed, dt=dts)
        course = Course(conditions, origin, session.seed(seed))
        variants = [course.compiled_into(dynamics) for dynamics in variants]
        settings |= {"tol": tol, "steps": steps, "paths": paths, "seed": course.seed}
        options = _Options(course, Plan(tuple(dts), steps, tol), chains, paths, bool(exact))
        return session.result(_study(session, variants, options, settings))


def _checked_origin(start: Any, model: ModelInfo, conditions: Conditions) -> Floats:
    origin = arguments.points("start", model.start if start is None else start, model.dimension)
    if len(origin) != 1:
        raise InputError(f"start has {len(origin)} points; every path begins at one")
    for text, met in zip(
        conditions.texts, conditions.met(conditions.gaps(origin) <= 0), strict=True
    ):
        if met[0]:
            source = "" if model.start_given or start is not None else ", since none is given,"
            raise InputError(
                f"the start{source} is {point_text(origin[0])}, which already meets {text!r} or "
                "lies on its boundary, so the time is 0; set start to a point outside"
            )
    return origin


def _study(
    session: Session, variants: list[Dynamics], options: _Options, settings: dict[str, Any]
) -> Passage:
    course, model, exact = options.course, variants[0].model, None
    if options.exact and model.dimension == 1:
        exact = exact_passage(variants[0], course.conditions, float(course.start[0, 0]))
    known = exact_rows(exact, course.conditions.texts) if exact else []
    messages = _caveats(model, options.plan, exact)
    try:
        ascents = [_ascend(session, dynamics, options) for dynamics in variants]
    except Unfinished as stop:
        if not exact and (time := kramers_time(variants[0], course.conditions, course.start[0])):
            known = [exact_row(TIME, time, math.nan, method="kramers")]
        messages.append(_too_slow(stop, known[0]["value"] if known else None))
        answer = bound_row(stop)
        settings["dt"] = [stop.dynamics.dt]
        return Passage(settings, announced(messages), [answer, *known], answer, None)
    reference = Estimate(exact.time, exact.error) if exact and exact.probabilities else None
    rows: list[Row] = []
    answers: list[tuple[Row, Sample]] = []
    for ascent, samples in ascents:
        if ascent.ladder.families:
            own, family = sampled_rows(ascent), ascent.ladder.families[0]
            best = [row for row in own if row["quantity"] == TIME][-1]
            messages += ascent.judge(family, best, reference)
            answers.append((best, samples[family.finest.dt]))
            rows += own
    if not answers:
        raise Stopped
    answer, sample = min(answers, key=lambda pair: doubt_of(pair[0]))
    settings["dt"] = sorted({row["dt"] for row in rows} - {0}, reverse=True)
    said = tuple(message for ascent, _ in ascents for message in ascent.ladder.said)
    return Passage(settings, said + announced(messages), rows + known, answer, sample)


def _ascend(
    session: Session, dynamics: Dynamics, options: _Options
) -> tuple[Ascent, dict[float, Sample]]:
    course, proven = options.course, bias_order(dynamics)
    order = min(proven, BRIDGE_ORDER) if proven else ASSUMED_ORDER if options.plan.tol else None
    pilot, time = scout(session, course, dynamics)
    meter = PassageMeter(
        session, dynamics, pilot, order, options.chains, course.seed, course, time, options.paths
    )
    return Ascent.of(meter, options.plan), meter.samples


def _caveats(model: ModelInfo, plan: Plan, exact: ExactPassage | None) -> list[str]:
    messages = roughness_caveat(model, plan.tol)
    if exact and math.isinf(exact.time):
        messages.append(
            "the mean time is infinite, since paths can wander off where V does not hold them, or "
            "cannot reach the target; add a condition or a wall on the other side"
        )
    return messages


def _too_slow(stop: Unfinished, time: float | None) -> str:
    message = (
        f"{stop.paths - stop.ended:,} of {stop.paths:,} paths had not ended when the budget was "
        "spent, so the result is only a lower bound"
    )
    if time is None:
        return f"{message}; take more steps than {stop.steps:,}, or lower beta"
    needed = 4 * time / (stop.dynamics.rule.a * stop.dynamics.dt)
    return f"{message}; a mean needs about {needed:.0e} steps" if needed < math.inf else message
