"""The conductivity of charged particles, with all that goes into it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Unpack

from genscheme.core import arguments
from genscheme.core.errors import InputError
from genscheme.core.estimates import Estimate
from genscheme.execution.session import Running, open_session
from genscheme.models.info.model import ModelInfo
from genscheme.models.info.sweep import SweepTables
from genscheme.studies.common.pilot import run_pilot
from genscheme.studies.common.results import Row, announced, opening_settings
from genscheme.studies.common.stages import Stopped, default_chains
from genscheme.studies.common.subjects import (
    Choice,
    Source,
    bias_order,
    optional_count,
    several,
    time_steps,
)
from genscheme.studies.diffusion.meter import ESTIMATORS, Request, checked_window
from genscheme.studies.transport.answers import Ascent, doubt_of, exact_row, roughness_caveat
from genscheme.studies.transport.ladder import Plan
from genscheme.studies.transport.limits import COMBINED, Family
from genscheme.studies.transport.measurement import FEWEST_STEPS
from genscheme.studies.transport.tolerance import ASSUMED_ORDER

from .meter import SELF, ChargeTargets, ConductivityMeter
from .result import CONDUCTIVITY, IDEAL, Conductivity

_FEWEST_CHAINS = 2  # by default, so that two cores have work


def conductivity(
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
    seed: int | None = None,
    beta: float | None = None,
    parameters: Mapping[Any, float] | None = None,
    **running: Unpack[Running],
) -> Conductivity:
    """The conductivity, the collective coefficients, the transport numbers and each species' D.

    Args:
        model: Particles whose species have a `charge`, the path of their file, or a Sampler.
        scheme: One or several. By default `hmc`.
        rule: One or several. By default `metropolis`.
        dt: One or several, which are then extrapolated to 0. By default three.
        method: green-kubo, einstein, or by default both.
        tol: In place of `dt` and `steps`: run until the 99% error plus the bias is within it.
        steps: Measured steps of each chain at each Δt.
        chains: Independent copies of the system.
        warmup: Steps at each Δt before those, on top of the automatic equilibration.
        cutoff: The time at which Green–Kubo's sums end.
        window: The two times between which Einstein's slope is taken.
    """
    dts, steps = time_steps(dt), optional_count("steps", steps, FEWEST_STEPS)
    warmup, seed = optional_count("warmup", warmup, 0), optional_count("seed", seed, 0)
    tol = None if tol is None else arguments.positive("tol", tol)
    cutoff = None if cutoff is None else arguments.positive("cutoff", cutoff)
    window = checked_window(window)
    if tol and (dts or steps or cutoff or window):
        raise InputError("tol chooses dt, steps, cutoff and window itself; give either, not both")
    choice = Choice(model, scheme, rule, beta, parameters, None, running.get("checkpoint"))
    info, tables = choice.info, _charged_tables(choice.info)
    methods = _checked_methods(method, info)
    chains = optional_count("chains", chains) or max(_FEWEST_CHAINS, default_chains(info, 256))
    targets = ChargeTargets.of_ions(tables, info.beta, "green-kubo" in methods)
    request = Request(methods, targets, warmup, cutoff, window)
    messages = roughness_caveat(info, tol)
    with open_session(**running) as session:
        choice.prefer_least_bias(session)
        variants = choice.build(running.get("progress"))
        fixed = {"method": list(methods), "chains": chains, "warmup": warmup, "dt": dts}
        settings = opening_settings(session, "conductivity", variants, **fixed)
        seed, ascents = session.seed(seed), list[Ascent]()
        for dynamics in variants:
            pilot = run_pilot(session, dynamics, chains, seed)
            order = bias_order(dynamics) or (ASSUMED_ORDER if tol else None)
            meter = ConductivityMeter(session, dynamics, pilot, order, chains, seed, request)
            ascents.append(Ascent.of(meter, Plan(tuple(dts), steps, tol)))
            messages += pilot.warnings((warmup or 0) * dynamics.rule.a * min(dts, default=0))
            if session.interrupted:
                break
        settings |= {"tol": tol, "steps": steps, "seed": seed, "charges": targets.charges.tolist()}
        settings |= {"cutoff": cutoff, "window": window and list(window)}
        return session.result(_result(ascents, targets, settings, messages))


def _charged_tables(model: ModelInfo) -> SweepTables:
    model.mixture("conductivity")
    if (tables := model.sweep_tables) is None:
        raise InputError("conductivity needs particles that move one at a time; leave moves out")
    if tables.charges is None or not tables.charges.any():
        raise InputError(
            "conductivity needs a number as the charge of each ion, as in species = "
            "{'Na': {'count': 50, 'charge': 1}, 'Cl': {'count': 50, 'charge': -1}}"
        )
    return tables


def _checked_methods(method: Any, model: ModelInfo) -> tuple[str, ...]:
    names = [str(name).lower().replace("_", "-") for name in several(method)]
    if unknown := [name for name in names if name not in ESTIMATORS]:
        raise InputError(f"unknown method {unknown[0]!r}; choose from {', '.join(ESTIMATORS)}")
    if model.may_jump and "green-kubo" in names:
        raise InputError(
            f"Green–Kubo misses the force where the energy jumps ({model.roughness[0]}); use "
            "einstein, or a soft core and truncation = 'smoothed'"
        )
    return tuple(dict.fromkeys(names)) or (("einstein",) if model.may_jump else ESTIMATORS)


def _result(
    ascents: list[Ascent], targets: ChargeTargets, settings: dict[str, Any], messages: list[str]
) -> Conductivity:
    rows: list[Row] = []
    answers: list[tuple[Row, Ascent, Family]] = []
    for ascent in ascents:
        for family in ascent.ladder.families:
            if family.finest.observable == SELF:
                rows += _part_rows(ascent, family, targets, "D", 0)
                continue
            own = [
                row
                | {"collective": targets.coefficients(finding.parts).tolist()}
                | {"collective_stderr": targets.coefficients(finding.part_errors).tolist()}
                for row, finding in ascent.rows(family, CONDUCTIVITY)
                if finding.method != COMBINED or not finding.dt
            ]
            rows += own + _part_rows(
                ascent, family, targets, "transport_number", len(targets.parts)
            )
            if ascent.ladder.chosen is None or family is ascent.ladder.chosen:
                answers.append((own[-1], ascent, family))
    if not answers:
        raise Stopped
    answer, ascent, family = min(answers, key=lambda found: doubt_of(found[0]))
    messages += [message for one in ascents for message in one.ladder.messages]
    messages += ascent.judge(family, answer, None)
    rows.append(exact_row(IDEAL, float(targets.shares @ targets.mobility(ascent.dynamics)[:, 0])))
    settings["dt"] = sorted({row["dt"] for row in rows} - {0}, reverse=True)
    curves = [
        (index, *pair)
        for index, one in enumerate(ascents)
        for run in one.ladder.measurements[-1:]
        for pair in run.curves
    ]
    said = tuple(message for one in ascents for message in one.ladder.said)
    return Conductivity(settings, said + announced(messages), rows, answer, curves)


def _part_rows(
    ascent: Ascent, family: Family, targets: ChargeTargets, symbol: str, first: int
) -> list[Row]:
    """For each species, the part `first` + its number, extrapolated on its own."""
    rows = []
    for k, name in enumerate(targets.tables.mixture.counts, first):
        findings = [
            replace(r, estimate=Estimate(float(r.parts[k]), float(r.part_errors[k])), exposure=None)
            for r in family.findings
        ]
        found = ascent.rows(Family.of(findings, family.loss), f"{symbol}[{name}]")
        rows += [
            row | {"species": name}
            for row, _ in found
            if row["method"] != COMBINED or not row["dt"]
        ]
    return rows
