"""Sampling: tune Δt if needed, run the chains, summarise them."""

import hashlib
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from genscheme.core import arguments
from genscheme.core.arrays import Floats
from genscheme.core.errors import InputError, RunError, warn
from genscheme.core.machine import available_memory
from genscheme.diagnostics.finished import Check, Finished
from genscheme.diagnostics.poles import pole_warnings
from genscheme.diagnostics.summary import (
    Moments,
    blow_up,
    tilt_warnings,
    trouble_warnings,
    troubles,
)
from genscheme.diagnostics.tails import tail_warnings
from genscheme.diagnostics.walls import wall_warnings
from genscheme.diagnostics.wells import Wells, find_wells
from genscheme.execution.chains import ChainTask
from genscheme.execution.draws import LARGEST_IN_MEMORY, check_disk
from genscheme.execution.plans import Stopped, settle
from genscheme.execution.session import Session
from genscheme.kernel.dynamics import Dynamics
from genscheme.kernel.frame import Frame

from .endings import note_ending, seed_warnings
from .length import Length, outlook, stretch
from .precondition import Pilots, learn_mobility
from .run import Run
from .starts import spread_starts, well_warnings
from .tuning import DRIVEN_REFINEMENT, PILOT_CHAINS, tune_step

CHECKS: tuple[Check, ...] = (
    lambda run: trouble_warnings(run.dynamics, run.state, run.measured),
    lambda run: run.unmixed,
    well_warnings,
    pole_warnings,
    wall_warnings,
    tail_warnings,
    seed_warnings,
    lambda run: tilt_warnings(run.dynamics),
)


def default_chains(dimension: int) -> int:
    return 256 if dimension <= 16 else 64 if dimension <= 200 else 16


def memory_limit() -> int:
    """Half of the memory that this process may use."""
    return available_memory() // 2


def check_memory(size: int, what: str, cure: str) -> None:
    if size > memory_limit():
        raise InputError(
            f"{what} would take {size / 1e9:,.1f} GB, and the limit is half of the memory, "
            f"{memory_limit() / 1e9:.1f} GB; {cure}"
        )


def checked_starts(dynamics: Dynamics, start: Any, chains: int) -> Floats:
    """One starting point, or one for each chain, at which the scheme can take a step."""
    model = dynamics.model
    starts = arguments.points(
        "start", model.start if start is None else model.as_points(start), model.dimension
    )
    if len(starts) not in (1, chains):
        raise InputError(
            f"start has {len(starts)} points; give one, or one for each of {chains} chains"
        )
    model.check_starts(dynamics, starts)
    finite = np.isfinite(starts).all(axis=1)
    for name, rows in dynamics.stored_fields(starts).items():
        if name in ("V", "gradient", "M", "hessian", "gradient_laplacian", "div_M", "gradient_M"):
            finite &= np.isfinite(rows).all(axis=0)
            if not finite.all():
                raise InputError(
                    f"{name} is not finite at the start {starts[~finite][0][:6].tolist()}, so no "
                    "step could leave it; set start to another point"
                )
    return starts


@dataclass(frozen=True)
class SampleOptions:
    """As in `Sampler.sample`. None leaves a choice to the model, and a Δt of None is tuned."""

    dts: Sequence[float | None] = (None,)
    steps: int | None = None
    chains: int | None = None
    warmup: int | None = None
    thin: int | None = None
    seed: int | None = None
    start: Any = None
    unwrapped: bool = False
    store: bool = True
    draws: int | None = None  # how many to store of each chain, if the model has no wish
    output: Path | None = None  # many draws wait in its folder
    tol: float | None = None
    precondition: bool = True

    def __post_init__(self) -> None:
        """Checked here, so that a mistake is heard before anything compiles."""
        dts = [None if dt is None else arguments.positive("dt", dt) for dt in self.dts]
        object.__setattr__(self, "dts", dts)
        if self.tol is not None:
            object.__setattr__(self, "tol", arguments.positive("tol", self.tol))
            if self.steps is not None:
                raise InputError("tol chooses the steps itself; give either, not both")
        for name, least in (("steps", 1), ("thin", 1), ("chains", 1), ("warmup", 0)):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, arguments.whole(name, value, least))


def sample(variants: Sequence[Dynamics], session: Session, options: SampleOptions) -> Iterator[Run]:
    """A run of each variant at each Δt. They share one model.

    An interrupt ends the series, with a shorter run if its warm-up was over.
    """
    model, dts, start = variants[0].model, options.dts, options.start
    steps, thin, warmup = options.steps or model.defaults.steps, options.thin, options.warmup
    if thin is None and (wanted := model.defaults.draws or options.draws):
        thin = session.remember("thin", lambda: max(1, steps // wanted))
    thin, chains = (
        thin or 1,
        options.chains or model.defaults.chains or default_chains(model.dimension),
    )
    if warmup is None:
        warmup = session.remember("warmup", lambda: max(model.defaults.warmup, steps // 5))
    store, unwrapped = bool(options.store), bool(options.unwrapped)
    for dynamics in variants:
        starts = checked_starts(dynamics, start, chains)
    resumed = bool(session.checkpoint and session.checkpoint.contents.expectations)
    session.expect(
        "sample",
        variants,
        dt=["tuned" if dt is None else dt for dt in dts],
        chains=chains,
        warmup=warmup,
        start=hashlib.sha256(starts.tobytes()).hexdigest(),
        unwrapped=unwrapped,
        thin=thin,
        store=store,
        **({"tol": options.tol} if options.tol and store else {}),  # it decides the thinning
    )
    seed = session.seed(options.seed)
    task = ChainTask(variants[0], chains, seed, starts, warmup, moments=True, unwrapped=unwrapped)
    check_memory(chains * task.bytes_per_chain, f"{chains:,} chains", "run fewer")
    start_given, wells = start is not None or model.start_given, find_wells(variants[0], starts[0])
    # A checkpoint that holds no such choice began with all chains at the start.
    spread = None if start_given or resumed else wells
    apart = session.remember("starts", lambda: _apart(spread, chains, seed))
    pilots = starts if apart is None else np.array(apart)
    task = replace(task, starts=pilots[:chains])
    if store and not options.tol:
        if thin > steps:
            raise InputError(f"thin is {thin} and steps is {steps}, so no draw is left; lower thin")
        _place_for_draws(session, 8 * chains * (steps // thin) * model.dimension, options.output)

    for number, (dynamics, dt) in enumerate(itertools.product(variants, dts)):
        if session.interrupted:
            return
        chosen, factor = replace(task, dynamics=replace(dynamics, dt=dt or dynamics.dt)), 1
        if dt is None:
            chosen, factor = _tuned(chosen, pilots, session, f"tuning {number}", options)
        length = Length(
            steps * (1 if options.steps else factor),
            warmup * (factor if options.warmup is None else 1),
            thin * (1 if options.thin else factor),
        )
        runner = _Runner(session, chosen, options, start_given, wells)
        if options.tol:
            length = runner.reach(options.tol, length, f"tolerance {options.tol!r} of {number}")
        finished, positions = runner.run(length if store else length._replace(thin=0))
        if finished:
            frame = chosen.dynamics.frame
            settings = {
                **model.settings(),
                "scheme": dynamics.scheme,
                "rule": dynamics.rule.name,
                "dt": chosen.dynamics.dt,
                "tuned": dt is None,
                **({"learned_M": frame.mobility.tolist()} if frame else {}),
                "steps": finished.measured,
                "chains": chains,
                "warmup": length.warmup,
                "thin": length.thin,
                "seed": seed,
                "start": starts[0].tolist() if len(starts) == 1 else "one for each chain",
                **({"started_apart": True} if apart else {}),
                "unwrapped": unwrapped,
                **({"tol": options.tol} if options.tol else {}),
            }
            run = summarise(finished, positions, settings)
            note_ending(run)
            yield replace(run, interrupted=finished.measured < length.steps)


@dataclass
class _Runner:
    """Runs one task at any length. The same chains go on as long as the warm-up is the same."""

    session: Session
    task: ChainTask
    options: SampleOptions
    start_given: bool
    wells: Wells | None
    _latest: tuple[Length, Finished | None, Floats | None] | None = None

    def run(self, length: Length) -> tuple[Finished | None, Floats | None]:
        """None if an interrupt came in the warm-up. Also the positions, if they are stored."""
        if self._latest is None or self._latest[0] != length:
            self._latest = None  # its draws may be large
            self._latest = length, *self._run(length)
        return self._latest[1:]

    def _run(self, length: Length) -> tuple[Finished | None, Floats | None]:
        session, (steps, warmup, thin) = self.session, length
        task = replace(self.task, warmup=warmup, thin=thin)
        dynamics, positions = task.dynamics, None
        label = f"Sampling with {dynamics.scheme}, dt = {dynamics.dt:g}"
        if thin:
            shape = task.chains, steps // thin, dynamics.model.dimension
            folder = _place_for_draws(session, 8 * math.prod(shape), self.options.output)
            stage, draws = session.run_storing(label, task, warmup + steps, shape, folder)
            positions = draws.positions()
        else:
            stage = session.run(label, task, warmup + steps)
        if (measured := stage.done - warmup) <= 0:
            return None, None
        if message := blow_up(dynamics, stage.state):
            raise RunError(message)
        moments = Moments(stage.state, measured)
        origin = task.starts, self.start_given, self.wells
        return Finished(dynamics, stage.state, measured, task.seed, moments, *origin), positions

    def reach(self, tol: float, first: Length, key: str) -> Length:
        """The length at which the tolerance is met, or given up."""
        options = self.options

        def thin_for(steps: int) -> int:
            """As many draws as the default run has."""
            return min(steps, options.thin or first.thin * max(1, round(steps / first.steps)))

        def review(plan: list[int]) -> list[int] | None:
            steps, warmup, thin = plan
            finished = self.run(Length(*plan))[0]
            if finished is None or self.session.interrupted:
                raise Stopped
            found = outlook(finished, tol, first.steps)
            if found.steps and not found.mixed and not thin:
                longer = max(warmup, found.steps // 5) if options.warmup is None else warmup
                return [found.steps, longer, 0]
            # Draws are stored once the length is about known, since it decides the thinning.
            steps = found.steps or steps
            better = [steps, warmup, thin or thin_for(steps) * bool(options.store)]
            return None if better == plan else better

        steps, warmup, thin = settle(self.session, key, [first.steps, first.warmup, 0], review)
        return Length(steps, warmup, thin or thin_for(steps))


def _apart(wells: Wells | None, chains: int, seed: int) -> list[list[float]] | None:
    """Enough for the pilot chains too, so that Δt does not change with `chains`."""
    points = None if wells is None else spread_starts(wells, max(chains, PILOT_CHAINS), seed)
    return None if points is None else list(points.tolist())


def _tuned(
    task: ChainTask, pilots: Floats, session: Session, key: str, options: SampleOptions
) -> tuple[ChainTask, int]:
    """The task with its Δt and its M, and the factor by which the default length grows."""
    model = task.dynamics.model

    def tune() -> dict[str, Any]:
        dt, ends = tune_step(task.dynamics, pilots, task.seed, session.threads)
        dt = float(f"{dt / DRIVEN_REFINEMENT:.2g}") if task.dynamics.model.driven else dt
        tuned = Pilots(replace(task.dynamics, dt=dt), ends)
        if options.precondition and task.dynamics.takes_frame:
            tuned = learn_mobility(tuned, task.seed, session.threads)
        choice = {"dt": tuned.dynamics.dt, "starts": tuned.ends if len(pilots) == 1 else None}
        if frame := tuned.dynamics.frame:
            choice["frame"] = frame.rows
        if not (options.steps or options.tol):
            work = default_chains(model.dimension) * model.defaults.steps
            choice["stretch"] = stretch(
                tuned.dynamics, tuned.ends, task.seed, session.threads, work
            )
        return choice

    choice = session.remember(key, tune)
    starts = task.starts if choice["starts"] is None else np.array(choice["starts"])
    frame = Frame(np.array(choice["frame"])) if "frame" in choice else None
    if frame and not options.precondition:
        raise InputError(
            "the run in this checkpoint has learned an M; leave out --no-precondition to go on "
            "with it, or name another checkpoint"
        )
    dynamics = replace(task.dynamics, dt=choice["dt"], frame=frame)
    return replace(task, dynamics=dynamics, starts=starts), choice.get("stretch", 1)


def _place_for_draws(session: Session, size: int, output: Path | None) -> Path | None:
    """The folder in which they wait, unless that is the checkpoint's or they fit in memory."""
    if output is None:
        if not session.checkpoint:
            cure = "name an output file, raise thin, or store nothing (store=False)"
            check_memory(size, "the stored positions", cure)
        return None
    if session.checkpoint and session.checkpoint.owns(output):
        raise InputError(f"{output} is the checkpoint or its draws; give the output another name")
    waiting = size > LARGEST_IN_MEMORY and not session.checkpoint
    check_disk(output.parent, size * (1 + waiting))
    return output.parent if waiting else None


def summarise(run: Finished, positions: Floats | None, settings: dict[str, Any]) -> Run:
    with np.errstate(all="ignore"):
        messages = [message for check in CHECKS for message in check(run)]
    if tol := settings.get("tol"):
        obstacle = outlook(run, tol, run.measured).obstacle
        settings = settings | {"within_tol": not obstacle}
        messages += [f"tol = {tol:g} was not reached: {obstacle}"] * bool(obstacle)
    for message in messages:
        warn(message)
    return Run(
        positions,
        run.ends,
        run.moments.rejection(run.dynamics.moves),
        run.means,
        troubles(run.state),
        tuple(messages),
        settings,
        _dynamics=run.dynamics,
    )
