"""The rejection rate against Δt."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Unpack

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.core.errors import GenSchemeWarning, InputError, RunError
from genscheme.core.estimates import across_chains
from genscheme.core.rules import Rule
from genscheme.diagnostics.summary import trouble_warnings
from genscheme.execution.chains import ChainTask
from genscheme.execution.session import Running, Session, open_session
from genscheme.kernel.accumulators import Weights
from genscheme.kernel.dynamics import Dynamics

from .common.fits import Slope, fit_slope
from .common.pilot import Pilot, round_step, run_pilot
from .common.results import Row, Scaling, announced, opening_settings
from .common.stages import Stopped, default_chains, label_of, purpose_of, step_cost
from .common.subjects import Choice, Source, alpha_order, optional_count, time_steps

_WORK = 2**24  # steps of a one-dimensional model at each Δt
_LADDER = 7
_LARGEST_FOR_LAW = 100
_ROUNDING_MARGIN = 30


@dataclass
class _Law:
    """The Metropolis rate is constant·Δt^order."""

    order: Fraction | None
    constant: float | None = None
    relative_error: float = 0.0  # of the constant; some percent where it is sampled
    notes: list[str] = field(default_factory=list)


def rejection(
    model: Source,
    scheme: Any = None,
    rule: str | Iterable[str] | None = None,
    dt: float | Iterable[float] | None = None,
    *,
    steps: int | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    seed: int | None = None,
    beta: float | None = None,
    parameters: Mapping[Any, float] | None = None,
    moves: str | None = None,
    **running: Unpack[Running],
) -> Scaling:
    """The mean of 1 − A at each Δt, with its fitted slope and the predicted C·Δt^p.

    Args:
        model: A Model, the path of its file, or a Sampler.
        scheme: One or several. By default `euler`.
        rule: One or several. By default `metropolis`.
        dt: One or several. By default seven, over two decades in which the rate is small.
        steps: Measured steps of each chain at each Δt.
        chains: Independent chains, whose spread gives the errors.
        warmup: Steps at each Δt before those, on top of the automatic equilibration.
        moves: For particles: `single`, which is the default, or `all`.
    """
    dts, steps = time_steps(dt), optional_count("steps", steps)
    chains, warmup = optional_count("chains", chains, 2), optional_count("warmup", warmup, 0) or 0
    seed = optional_count("seed", seed, 0)
    choice = Choice(model, scheme, rule, beta, parameters, moves, running.get("checkpoint"))
    if Rule("none") in choice.rules:
        raise InputError("the rule none never rejects; choose metropolis, barker or gidas:GAMMA")
    chains = chains or default_chains(choice.info, 4096)
    steps = steps or max(256, round(_WORK / chains / step_cost(choice.info)))
    variants = choice.build(running.get("progress"))
    by_scheme = {dynamics.scheme: dynamics for dynamics in variants}
    laws = {name: _law(dynamics, choice) for name, dynamics in by_scheme.items()}
    with open_session(**running) as session:
        settings = opening_settings(
            session, "rejection", variants, chains=chains, warmup=warmup, dt=dts
        )
        seed = session.seed(seed)
        pilots = {
            name: run_pilot(session, dynamics, chains, seed) for name, dynamics in by_scheme.items()
        }
        dts = dts or _default_steps(pilots.values())
        rows: list[Row] = []
        slopes: list[Slope] = []
        messages: list[str] = []
        for dynamics in variants:
            pilot, law = pilots[dynamics.scheme], laws[dynamics.scheme]
            task = ChainTask(dynamics, chains, seed, pilot.points, warmup, weights=True)
            shortfalls = _measure(session, task, dts, steps, messages)
            messages += pilot.warnings(warmup * dts[-1]) + law.notes
            _summarise(dynamics, pilot, law, shortfalls, rows, slopes, messages)
        if not rows:
            raise Stopped
        settings |= {"dt": dts, "steps": steps, "seed": seed}
        title = f"rejection over {chains:,} chains of {steps:,} steps"
        return session.result(Scaling(settings, announced(messages), rows, tuple(slopes), title))


def _default_steps(pilots: Iterable[Pilot]) -> list[float]:
    dts = [min(pilot.step(resolution=0.1, loss=0.05) for pilot in pilots)]
    while len(dts) < _LADDER:
        dts.append(round_step(dts[-1] / 2))
    return dts


def _law(dynamics: Dynamics, choice: Choice) -> _Law:
    """The constant needs the symbolic model, which a generated package does not hold."""
    generic, scheme = _Law(alpha_order(dynamics)), choice.scheme(dynamics.scheme)
    if generic.order is None or choice.model is None or scheme is None or choice.info.driven:
        return generic
    if dynamics.model.dimension > _LARGEST_FOR_LAW or not choice.info.telling_coordinates:
        return generic
    from genscheme.verify.numbers.constants import rejection_law

    try:
        with warnings.catch_warnings(action="ignore", category=GenSchemeWarning):
            law = rejection_law(choice.model, scheme)
    except (InputError, RunError) as error:
        return replace(generic, notes=[f"no rate is predicted for {dynamics.scheme}: {error}"])
    doubt = f"the predicted rate of {dynamics.scheme} is unreliable: {law.caveat}"
    if not law.order:
        return _Law(None)
    return _Law(law.order, law.constant, law.stderr / law.constant, [doubt] if law.caveat else [])


def _measure(
    session: Session, task: ChainTask, dts: list[float], steps: int, messages: list[str]
) -> dict[float, tuple[int, Floats]]:
    """For each Δt, the steps taken and each chain's means of s, |s| and s², where s = a − A."""
    means = {}
    for dt in dts:
        dynamics = replace(task.dynamics, dt=dt)
        label = label_of(dynamics)
        own = replace(task, dynamics=dynamics, purpose=purpose_of("rejection", label, dt))
        stage = session.run(label, own, task.warmup + steps)
        if (measured := stage.done - task.warmup) > 0:
            means[dt] = measured, Weights.means(stage.state, measured)
            messages += trouble_warnings(dynamics, stage.state, measured)
    return means


def _quantities(dynamics: Dynamics, means: Floats) -> dict[str, tuple[Floats, int, float | None]]:
    """What vanishes with Δt: each chain's value, its order over p or 0, and its constant over C."""
    rule, (signed, absolute, square) = dynamics.rule, means
    if rule.family == "barker":
        # At equilibrium E[tanh(α/2)] = E[tanh²(α/2)], and the square has far less noise.
        mean = (2 * signed, 0, None) if dynamics.model.driven else (4 * square, 2, None)
        return {"barker_mean": mean, "barker_absolute": (2 * absolute, 1, 1.0)}
    if rule.family == "gidas":
        return {"rejection_excess": (signed, 1, rule.gamma * 2 ** (1 - rule.gamma))}
    return {"rejection": (signed, 1, 1.0)}


def _summarise(
    dynamics: Dynamics,
    pilot: Pilot,
    law: _Law,
    shortfalls: dict[float, tuple[int, Floats]],
    rows: list[Row],
    slopes: list[Slope],
    messages: list[str],
) -> None:
    rule, names = dynamics.rule, {"scheme": dynamics.scheme, "rule": dynamics.rule.name}
    floor = _ROUNDING_MARGIN * _rounding(dynamics, pilot.points)
    resolved = [dt for dt, (_, means) in shortfalls.items() if means[1].mean() > floor]
    if lost := [f"{dt:g}" for dt in shortfalls if dt not in resolved]:
        messages.append(
            f"for {dynamics.scheme} at dt = {', '.join(lost)}, α is as small as its rounding "
            "error, so the rate is only an upper bound and is left out of the slope"
        )
    found = {dt: _quantities(dynamics, means) for dt, (_, means) in shortfalls.items()}
    laws = {}
    for dt, quantities in found.items():
        own: list[Row] = []
        for quantity, (values, power, factor) in quantities.items():
            order = law.order * power if law.order and power else None
            constant = law.constant and factor and law.constant * factor
            laws[quantity] = order, constant
            estimate = across_chains(values)
            predicted = constant * dt ** float(order) if constant and order else None
            own.append(
                names
                | {"dt": dt, "quantity": quantity, "value": estimate.value}
                | {"stderr": estimate.stderr, "steps": shortfalls[dt][0]}
                | {
                    "predicted": predicted,
                    "predicted_stderr": predicted and predicted * law.relative_error,
                }
            )
        if rule.family != "metropolis":
            excess, share = own[0], 0.5 if rule.family == "barker" else 1.0
            total = {"value": 1 - rule.a + share * excess["value"]}
            total |= {"predicted": None, "predicted_stderr": None}
            own.insert(0, excess | total | {"quantity": "rejection"})
            own[0]["stderr"] *= share
        rows += own
    for quantity, (order, constant) in laws.items():
        samples = {dt: found[dt][quantity][0] for dt in resolved}
        usable = [dt for dt in resolved if samples[dt].mean() > 0]
        fit = fit_slope(usable, np.array([samples[dt] for dt in usable]))
        slopes.append(Slope(dynamics.scheme, dynamics.rule.name, quantity, *fit, order, constant))


def _rounding(dynamics: Dynamics, points: Floats) -> float:
    """The rounding error of α, from those of V, q and |G|²."""
    fields = dynamics.fields(points, "V", "gradient")
    size = abs(fields["V"]) + abs(points * fields["gradient"]).sum(axis=1)
    return float(
        np.finfo(float).eps * (dynamics.model.dimension + dynamics.model.beta * np.median(size))
    )
