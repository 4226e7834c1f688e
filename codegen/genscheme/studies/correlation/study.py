"""E[A(t)B(0)] for two declared observables, as a curve and its time integral."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from genscheme.core import arguments
from genscheme.core.errors import InputError
from genscheme.core.estimates import across_chains
from genscheme.execution.session import Running, open_session
from genscheme.models.info.model import ModelInfo
from genscheme.studies.common.pilot import run_pilot
from genscheme.studies.common.results import Row, announced, opening_settings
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
from genscheme.studies.diffusion.meter import Request
from genscheme.studies.transport.answers import Ascent, roughness_caveat
from genscheme.studies.transport.ladder import Plan
from genscheme.studies.transport.limits import Family
from genscheme.studies.transport.measurement import FEWEST_STEPS
from genscheme.studies.transport.tolerance import ASSUMED_ORDER

from .meter import CorrelationMeter, CurveFinding, PairTargets
from .result import CURVE, INTEGRAL, Correlation


def correlation(
    model: Source,
    scheme: Any = None,
    rule: str | Iterable[str] | None = None,
    dt: float | Iterable[float] | None = None,
    *,
    of: str | Iterable[str] | None = None,
    tol: float | None = None,
    steps: int | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    cutoff: float | None = None,
    seed: int | None = None,
    beta: float | None = None,
    parameters: Mapping[Any, float] | None = None,
    moves: str | None = None,
    **running: Unpack[Running],
) -> Correlation:
    """C(t) = E[A(t)B(0)] − E[A]E[B] in the steady state, and its integral over t ≥ 0.

    Args:
        model: A Model, the path of its file, or a Sampler.
        scheme: One or several. By default the one with the best proven order of bias.
        rule: One or several. By default `barker`; for sweeps `metropolis`.
        dt: One or several, which are then extrapolated to 0. By default three.
        of: The observables A and B, or one for its autocorrelation.
        tol: In place of `dt` and `steps`: run until the integral's 99% error plus its bias is
            within it.
        steps: Measured steps of each chain at each Δt.
        chains: Independent chains, whose spread gives the errors.
        warmup: Steps at each Δt before those, on top of the automatic equilibration.
        cutoff: The time at which the curve and the integral end. By default, where it has settled.
        moves: For particles: `single`, which is the default, or `all`.
    """
    dts, steps = time_steps(dt), optional_count("steps", steps, FEWEST_STEPS)
    warmup, seed = optional_count("warmup", warmup, 0), optional_count("seed", seed, 0)
    tol = None if tol is None else arguments.positive("tol", tol)
    cutoff = None if cutoff is None else arguments.positive("cutoff", cutoff)
    if tol and (dts or steps or cutoff):
        raise InputError("tol chooses dt, steps and cutoff itself; give either, not both")
    choice = Choice(model, scheme, rule, beta, parameters, moves, running.get("checkpoint"))
    info = choice.info
    names = _checked_pair(of, info)
    chains, messages = checked_chains(chains, info)
    request = Request((), PairTargets.of_pair(info, names), warmup, cutoff)
    messages += roughness_caveat(info, tol)
    with open_session(**running) as session:
        choice.prefer_least_bias(session)
        variants = choice.build(running.get("progress"))
        fixed = {"of": list(names), "chains": chains, "warmup": warmup, "dt": dts}
        settings = opening_settings(session, "correlation", variants, **fixed)
        seed, rows, said = session.seed(seed), list[Row](), list[str]()
        for dynamics in variants:
            pilot = run_pilot(session, dynamics, chains, seed)
            order = bias_order(dynamics) or (ASSUMED_ORDER if tol else None)
            meter = CorrelationMeter(session, dynamics, pilot, order, chains, seed, request)
            ascent = Ascent.of(meter, Plan(tuple(dts), steps, tol))
            for family in ascent.ladder.families:
                integrals = [row for row, _ in ascent.rows(family, INTEGRAL)]
                messages += pilot.warnings((warmup or 0) * dynamics.rule.a * family.finest.dt)
                messages += ascent.judge(family, integrals[-1], None)
                said += ascent.ladder.said
                common = {"scheme": dynamics.scheme, "rule": dynamics.rule.name}
                rows += integrals + [common | row for row in _curve_rows(family, names)]
            if session.interrupted:
                break
        if not rows:
            raise Stopped
        settings |= {"tol": tol, "steps": steps, "cutoff": cutoff, "seed": seed}
        settings["dt"] = sorted({row["dt"] for row in rows} - {0}, reverse=True)
        return session.result(Correlation(settings, (*said, *announced(messages)), rows))


def _checked_pair(of: Any, model: ModelInfo) -> tuple[str, str]:
    known = model.observables
    if not known:
        raise InputError('the model has no observables; add some, as in observables = {"q2": q**2}')
    # A name may hold a comma.
    names = [of] if isinstance(of, str) and of in known else list(map(str, several(of)))
    names = names or list(known if len(known) == 1 else ())
    listed = f"the model's observables are {', '.join(known)}"
    if not 1 <= len(names) <= 2:
        raise InputError(f"name two observables, as in --of A,B, or one; {listed}")
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"{unknown[0]!r} is not declared in observables; {listed}")
    if model.driven and names[0] != names[-1]:
        raise InputError(
            "under a tilt E[A(t)B(0)] differs from E[B(t)A(0)], and only their common value in "
            "equilibrium is measured; name one observable, or remove the tilt"
        )
    return names[0], names[-1]


def _curve_rows(family: Family, names: tuple[str, str]) -> list[Row]:
    """The means at the smallest Δt, the curve at each, and its limit."""
    findings = [finding for finding in family.findings if isinstance(finding, CurveFinding)]
    rows: list[Row] = []
    for name, samples in dict(zip(names, findings[-1].means, strict=True)).items():
        mean = across_chains(samples)
        rows.append(
            {"dt": findings[-1].dt, "quantity": name, "observable": name}
            | {"value": mean.value, "stderr": mean.stderr}
        )
    curves = [(r.dt, r.times, *_mean_and_error(r.curves)) for r in findings]
    if family.limit and all(len(finding.times) > 1 for finding in findings):
        from scipy.interpolate import CubicSpline

        times = findings[0].times
        times = times[times <= min(finding.times[-1] for finding in findings)]
        resampled = []
        for finding in findings:
            values, errors = _mean_and_error(CubicSpline(finding.times, finding.curves)(times))
            resampled.append(replace(finding, parts=values, part_errors=errors))
        limit = Family.of(list(resampled), family.loss).limit
        assert limit
        curves.append((0.0, times, *limit.parts))
    for dt, *columns in curves:
        rows += [
            {"dt": dt, "quantity": CURVE, "time": float(f"{time:.12g}")}
            | {"value": value, "stderr": error}
            for time, value, error in np.column_stack(columns).tolist()
        ]
    return rows


def _mean_and_error(curves: Any) -> tuple[Any, Any]:
    return curves.mean(axis=1), curves.std(axis=1, ddof=1) / np.sqrt(curves.shape[1])
