"""The mean velocity under a tilt, the velocity–force curve, and the mobility at zero force."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Unpack

from genscheme.core import arguments
from genscheme.core.errors import InputError
from genscheme.core.estimates import Estimate
from genscheme.execution.session import Running, Session, open_session
from genscheme.kernel.dynamics import Dynamics
from genscheme.models.info.model import ModelInfo
from genscheme.studies.common.pilot import Pilot, run_pilot
from genscheme.studies.common.results import Row, announced, estimate_of, opening_settings
from genscheme.studies.common.stages import Stopped, default_chains
from genscheme.studies.common.subjects import (
    Choice,
    Source,
    bias_order,
    optional_count,
    several,
    time_steps,
)
from genscheme.studies.diffusion.meter import DiffusionMeter, Request
from genscheme.studies.diffusion.solved import exact_finding
from genscheme.studies.solvers.driven import exact_driven
from genscheme.studies.transport.answers import Ascent, exact_row, roughness_caveat
from genscheme.studies.transport.ladder import Plan, climb
from genscheme.studies.transport.measurement import FEWEST_STEPS, Meter
from genscheme.studies.transport.tolerance import ASSUMED_ORDER
from genscheme.studies.transport.windows import Targets

from .meter import PROBING_TILTS, DriftMeter, MobilityMeter
from .result import BETA_D, MOBILITY, VELOCITY, Drift

Tilt = tuple[float, ...]


def drift(
    model: Source,
    scheme: Any = None,
    rule: str | Iterable[str] | None = None,
    dt: float | Iterable[float] | None = None,
    *,
    tilt: float | Iterable[float] | None = None,
    tol: float | None = None,
    steps: int | None = None,
    chains: int | None = None,
    exact: bool = True,
    seed: int | None = None,
    beta: float | None = None,
    parameters: Mapping[Any, float] | None = None,
    **running: Unpack[Running],
) -> Drift:
    """The mean velocity under a constant force. Times are physical: a step takes aΔt.

    Args:
        model: A Model, the path of its file, or a Sampler.
        scheme: One or several. By default the one with the best proven order of bias.
        rule: One or several. By default `barker`.
        dt: One or several, which are then extrapolated to 0. By default three.
        tilt: Forces along the first axis, in place of the model's tilt. With several, the
            mobility at zero force is measured too, at small tilts of its own.
        tol: In place of `dt` and `steps`: run until the 99% error plus the bias is within it.
        steps: Steps of each chain at each tilt and Δt.
        chains: Independent chains, whose spread gives the errors.
        exact: Add exact values where they are cheap. They check the estimates and enter none.
    """
    dts, steps = time_steps(dt), optional_count("steps", steps, FEWEST_STEPS)
    chains, seed = optional_count("chains", chains, 4), optional_count("seed", seed, 0)
    tol = None if tol is None else arguments.positive("tol", tol)
    if tol and (dts or steps):
        raise InputError("tol chooses dt and steps itself; give either, not both")
    choice = Choice(model, scheme, rule, beta, parameters)
    tilts = _checked_tilts(tilt, choice.info)
    choice.take_tilt(tilts[0])
    chains = chains or default_chains(choice.info, 256)
    with open_session(**running) as session:
        choice.prefer_least_bias(session)
        variants = choice.build(running.get("progress"))
        forces = [tilt[0] for tilt in tilts]
        settings = opening_settings(session, "drift", variants, chains=chains, dt=dts, tilts=forces)
        plan, share = Plan(tuple(dts), steps, tol), min(1, 2 / len(tilts))
        study = _Study(session, plan, chains, session.seed(seed), share, bool(exact))
        study.messages += roughness_caveat(choice.info, tol)
        if chains < 16:
            study.messages.append(f"errors from {chains} chains are rough; run at least 16")
        try:
            for one in tilts:
                study.add_velocity([_under(dynamics, one) for dynamics in variants])
            if tilts[1:]:
                del settings["tilt"]
                study.add_mobility(variants)
        except Stopped:
            pass
        if all(row["method"] == "exact" for row in study.rows):
            raise Stopped
        settings |= {"tol": tol, "steps": steps, "seed": study.seed}
        settings["dt"] = sorted({row["dt"] for row in study.rows} - {0}, reverse=True)
        return session.result(
            Drift(settings, (*study.said, *announced(study.messages)), study.rows)
        )


def _checked_tilts(tilt: Any, model: ModelInfo) -> list[Tilt]:
    if tilt is None:
        if model.tilt is None:
            raise InputError(
                f"{model.name} has no tilt, so nothing drifts; set tilt in the model, or give "
                "forces along the first axis, as in --tilt 1,2,4"
            )
        return [model.tilt]
    forces = dict.fromkeys(arguments.real("tilt", force) + 0.0 for force in several(tilt))
    if not forces:
        raise InputError("tilt is an empty list; give at least one force, or leave it out")
    if any(model.period) and not model.period[0]:
        raise InputError(
            f"these forces act along the first axis, {model.coordinates[0]}, which is not "
            "periodic; put a periodic coordinate first in q, or set tilt in the model"
        )
    return [_along_first_axis(force, model) for force in forces]


def _along_first_axis(force: float, model: ModelInfo) -> Tilt:
    return (force, *[0.0] * (model.dimension - 1))


def _under(dynamics: Dynamics, tilt: Tilt) -> Dynamics:
    return replace(dynamics, model=dynamics.model.with_tilt(tilt))


@dataclass
class _Study:
    """Gathers rows and warnings."""

    session: Session
    plan: Plan
    chains: int
    seed: int
    share: float  # of the default length, for each tilt
    exact: bool
    rows: list[Row] = field(default_factory=list)
    messages: list[str] = field(default_factory=list)
    said: list[str] = field(default_factory=list)  # warnings that were raised already

    def add_velocity(self, variants: list[Dynamics]) -> None:
        tilt, exact = variants[0].model.tilt or (), None
        own: Row = {"tilt": tilt[0], "tilt_vector": list(tilt)}
        if self.exact and len(tilt) == 1:
            exact = exact_driven(variants[0])[0]
            exact = exact if exact.stderr <= 1e-5 * abs(exact.value) else None
        for dynamics in variants:
            self._add(self._meter(dynamics, VELOCITY), VELOCITY, own, exact)
        if exact:
            self.rows.append(
                exact_row(VELOCITY, exact.value, exact.stderr, vector=[exact.value]) | own
            )

    def add_mobility(self, variants: list[Dynamics]) -> None:
        model = variants[0].model
        unit = 1 / (model.beta * (model.period[0] or 1))
        tilts = [_along_first_axis(unit * factor, model) for factor in PROBING_TILTS]
        with self.session.part(BETA_D):
            reference = self._beta_D(variants[0].untilted)
        for dynamics in variants:
            probes = [self._meter(_under(dynamics, tilt), MOBILITY) for tilt in tilts]
            shared = (dynamics.untilted, probes[0].pilot, probes[0].order, self.chains, self.seed)
            meter = MobilityMeter(self.session, *shared, probes, unit)
            with self.session.part(MOBILITY):
                self._add(meter, MOBILITY, {}, estimate_of(reference))
        self.rows.append(reference)

    def _order(self, dynamics: Dynamics) -> Fraction | None:
        return bias_order(dynamics) or (ASSUMED_ORDER if self.plan.tol else None)

    def _pilot(self, dynamics: Dynamics) -> Pilot:
        pilot = run_pilot(self.session, dynamics, self.chains, self.seed)
        self.messages += pilot.warnings()
        return pilot

    def _meter(self, dynamics: Dynamics, purpose: str) -> DriftMeter:
        shared = (self._pilot(dynamics), self._order(dynamics), self.chains, self.seed)
        return DriftMeter(self.session, dynamics, *shared, self.share, purpose)

    def _add(self, meter: Meter, quantity: str, own: Row, exact: Estimate | None) -> None:
        ascent = Ascent.of(meter, self.plan)
        if not ascent.ladder.families:
            raise Stopped
        (family,) = ascent.ladder.families
        if family.limit and (more := family.finest.details.get("nonlinear_bias")):
            limit = replace(family.limit, fitted_bias=family.limit.fitted_bias + more)
            family = replace(family, limit=limit)
            ascent = replace(ascent, ladder=replace(ascent.ladder, chosen=family))
        for row, finding in ascent.rows(family, quantity):
            vectors = {
                "vector": finding.parts.tolist(),
                "vector_stderr": finding.part_errors.tolist(),
            }
            self.rows.append(row | own | (vectors if quantity == VELOCITY else {}))
        self.said += ascent.ladder.said
        self.messages += ascent.judge(family, self.rows[-1], exact)

    def _beta_D(self, dynamics: Dynamics) -> Row:
        """Exact where that is cheap, and else by Einstein's estimator."""
        targets, beta = Targets(dynamics.model.dimension, (((0, 0),),)), dynamics.model.beta
        finding = self.exact and exact_finding(dynamics, targets, False, self.session, [])
        row = exact_row(BETA_D, 0.0)
        if not finding:
            shared = (self._pilot(dynamics), self._order(dynamics), self.chains, self.seed)
            meter = DiffusionMeter(self.session, dynamics, *shared, Request(("einstein",), targets))
            ladder = climb(meter, replace(self.plan, tol=None))
            if not ladder.families:
                raise Stopped
            self.messages += ladder.messages
            finding = ladder.families[0].at_zero() or ladder.families[0].finest
            row |= {"scheme": dynamics.scheme, "rule": dynamics.rule.name, "dt": finding.dt}
        value, error = beta * finding.parts[0], beta * finding.part_errors[0]
        return row | {"value": float(value), "stderr": float(error), "method": finding.method}
