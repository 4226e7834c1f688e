"""The pathwise error against Δt, on coupled Brownian paths."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Unpack

import numpy as np

from genscheme.core import arguments
from genscheme.core.errors import InputError, RunError
from genscheme.core.estimates import Estimate, across_chains
from genscheme.diagnostics.summary import blow_up, trouble_warnings
from genscheme.execution.session import Running, Stage, open_session
from genscheme.kernel.dynamics import Dynamics

from .common.fits import Slope, fit_slope
from .common.pilot import run_pilot
from .common.results import Row, Scaling, announced, opening_settings
from .common.stages import Stopped, default_chains, label_of, purpose_of, step_cost
from .common.subjects import Choice, Source, alpha_order, optional_count, time_steps
from .coupling import CoupledTask

_WORK = 2**28  # reference steps of a one-dimensional model
_LADDER = 6
_REFINEMENT = 32  # reference steps in the smallest Δt, and largest Δt in a realisation
_Z95 = 1.96


@dataclass(frozen=True)
class _Grid:
    reference: float
    multiples: tuple[int, ...]
    ticks: int

    @property
    def steps(self) -> int:
        return self.ticks * math.gcd(*self.multiples)


def strong_error(
    model: Source,
    scheme: Any = None,
    rule: str | Iterable[str] | None = None,
    dt: float | Iterable[float] | None = None,
    *,
    reference_dt: float | None = None,
    time: float | None = None,
    realizations: int | None = None,
    chains: int | None = None,
    seed: int | None = None,
    beta: float | None = None,
    parameters: Mapping[Any, float] | None = None,
    moves: str | None = None,
    **running: Unpack[Running],
) -> Scaling:
    """The root mean square of the largest distance from a fine path with the same noise.

    Args:
        model: A Model, the path of its file, or a Sampler.
        scheme: One or several. By default `euler`.
        rule: `metropolis`, the default, or `none`.
        dt: One or several whole multiples of `reference_dt`. By default six, in ratios of 2.
        reference_dt: The step of the fine path. By default at most 1/32 of the smallest Δt.
        time: The length of a path. By default 32 times the largest Δt.
        realizations: Paths in all, rounded up to a multiple of `chains`. They start at equilibrium.
        chains: Paths that run side by side.
        moves: For particles: `single`, which is the default, or `all`.
    """
    dts, realizations = time_steps(dt), optional_count("realizations", realizations, 2)
    chains, seed = optional_count("chains", chains, 2), optional_count("seed", seed, 0)
    if reference_dt is not None:
        reference_dt = arguments.positive("reference_dt", reference_dt)
    time = None if time is None else arguments.positive("time", time)
    grid = _grid(dts, reference_dt, time) if dts else None
    choice = Choice(model, scheme, rule, beta, parameters, moves, running.get("checkpoint"))
    if slow := [rule.name for rule in choice.rules if rule.a < 1]:
        raise InputError(
            f"the rule {slow[0]} drops a fixed share of the Brownian increments however small dt "
            "is, so its paths converge in law only and have no strong error; use metropolis or none"
        )
    chains = chains or min(default_chains(choice.info, 1024), realizations or 1024)
    variants = choice.build(running.get("progress"))
    by_scheme = {dynamics.scheme: dynamics for dynamics in variants}
    with open_session(**running) as session:
        settings = opening_settings(
            session,
            "strong-error",
            variants,
            chains=chains,
            dt=dts,
            reference_dt=reference_dt,
            time=time,
        )
        seed = session.seed(seed)
        pilots = {name: run_pilot(session, own, chains, seed) for name, own in by_scheme.items()}
        if grid is None:
            largest = min(pilot.step(resolution=0.2, loss=0.05) for pilot in pilots.values())
            dts = _default_steps(min(largest, (time or math.inf) / 4), reference_dt)
            grid = _grid(dts, reference_dt, time)
        rounds = math.ceil((realizations or _WORK / step_cost(choice.info) / grid.steps) / chains)
        rows: list[Row] = []
        slopes: list[Slope] = []
        messages: list[str] = []
        for dynamics in variants:
            fine, pilot = replace(dynamics, dt=grid.reference), pilots[dynamics.scheme]
            purpose = purpose_of("strong error", label_of(fine))
            task = CoupledTask(
                fine, grid.multiples, grid.ticks, chains, seed, pilot.points, purpose
            )
            stage = session.run(label_of(fine), task, rounds * grid.ticks)
            if stage.done >= grid.ticks:
                messages += pilot.warnings()
                slopes.append(_summarise(dynamics, task, stage, dts, rows, messages))
        if not rows:
            raise Stopped
        length = float(f"{grid.steps * grid.reference:.12g}")
        settings |= {"dt": dts, "reference_dt": grid.reference, "time": length, "seed": seed}
        settings["realizations"] = rounds * chains
        title = (
            f"strong error over {rows[0]['realizations']:,} paths of time {length:g}, "
            f"reference dt = {grid.reference:g}"
        )
        return session.result(Scaling(settings, announced(messages), rows, tuple(slopes), title))


def _default_steps(largest: float, reference: float | None) -> list[float]:
    if reference is None:
        return [largest / 2**k for k in range(_LADDER)]
    top = max(5, math.floor(math.log2(largest / reference)))
    return [reference * 2**k for k in range(top, max(top - _LADDER, 2), -1)]


def _grid(dts: list[float], reference: float | None, time: float | None) -> _Grid:
    smallest = dts[-1]
    if reference is None:
        parts = math.lcm(
            *(Fraction(dt / smallest).limit_denominator(100).denominator for dt in dts)
        )
        parts = parts * math.ceil(_REFINEMENT / parts) if parts <= 1000 else _REFINEMENT
        reference = float(f"{smallest / parts:.15g}")
    if not dts[0] / reference < 1e12:
        raise InputError(
            f"dt = {dts[0]:g} holds too many steps of {reference:g}; bring them closer"
        )
    multiples = tuple(round(dt / reference) for dt in dts)
    for dt, multiple in zip(dts, multiples, strict=True):
        if multiple < 2 or not math.isclose(dt, multiple * reference, rel_tol=1e-9):
            raise InputError(
                f"dt = {dt:g} must be 2, 3, 4, … times the reference step {reference:g}, so that "
                f"the paths share their noise; use {max(multiple, 2) * reference:.12g} or change "
                "reference_dt"
            )
    time = time or _REFINEMENT * dts[0]
    if not 1 - 1e-9 <= time / dts[0] < 1e12:
        raise InputError(f"time = {time:g} must hold 1 to 1e12 steps of dt = {dts[0]:g}; change it")
    ticks = math.floor(time / reference / math.gcd(*multiples) * (1 + 1e-9))
    return _Grid(reference, multiples, ticks)


def _expected_order(dynamics: Dynamics) -> Fraction | None:
    """Each of the T/Δt steps is rejected with probability Δt^p, and then misses by √Δt."""
    if (order := alpha_order(dynamics)) is None:
        return None
    accepted = Fraction(1, 2 if dynamics.model.mobility == "varying" else 1)
    return accepted if dynamics.rule.name == "none" else min(accepted, order / 2)


def _summarise(
    dynamics: Dynamics,
    task: CoupledTask,
    stage: Stage,
    dts: list[float],
    rows: list[Row],
    messages: list[str],
) -> Slope:
    if message := blow_up(task.dynamics, stage.state):
        raise RunError(f"the reference paths are lost: {message}")
    rounds = stage.done // task.ticks
    squares, usable = stage.state["squares"] / rounds, []
    if task.multiples[-1] < 8:
        messages.append(
            f"the reference step is 1/{task.multiples[-1]} of the smallest dt, so its own error "
            "matters; lower reference_dt"
        )
    for level, dt in enumerate(dts):
        dynamics, own = task.coarse(stage.state, level)
        messages += trouble_warnings(dynamics, own, stage.done * task.tick // task.multiples[level])
        mean, name = across_chains(squares[level]), label_of(dynamics)
        if not mean.value < 1e30:
            mean = Estimate(math.inf, math.nan)
            messages.append(f"for {name}, paths blew up; lower dt or use the rule metropolis")
        elif mean.value > 1e-24 * dt:  # more than rounding
            usable.append(level)
            if mean.stderr > 0.3 * mean.value:
                messages.append(
                    f"for {name}, a few paths make up most of the error, so its interval is rough; "
                    "take more realizations"
                )
        value = math.sqrt(mean.value)
        reach = [max(mean.value + sign * _Z95 * mean.stderr, 0) for sign in (-1, 1)]
        rows.append(
            {
                "scheme": dynamics.scheme,
                "rule": dynamics.rule.name,
                "dt": dt,
                "quantity": "strong_error",
            }
            | {"value": value, "stderr": mean.stderr / (2 * value or 1)}
            | {"interval": np.sqrt(reach).tolist(), "realizations": rounds * task.chains}
        )
    doubled, prefactor = fit_slope([dts[level] for level in usable], squares[usable])
    slope = Estimate(doubled.value / 2, doubled.stderr / 2)
    order = _expected_order(dynamics)
    return Slope(
        dynamics.scheme, dynamics.rule.name, "strong_error", slope, math.sqrt(prefactor), order
    )
