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
    mixing_warnings,
    tilt_warnings,
    trouble_warnings,
    troubles,
)
from genscheme.diagnostics.tails import tail_warnings
from genscheme.diagnostics.wells import Wells, find_wells
from genscheme.execution.chains import ChainTask
from genscheme.execution.draws import LARGEST_IN_MEMORY, check_disk
from genscheme.execution.session import Session
from genscheme.kernel.dynamics import Dynamics

from .endings import note_ending, seed_warnings
from .run import Run
from .starts import spread_starts, well_warnings
from .tuning import DRIVEN_REFINEMENT, PILOT_CHAINS, tune_step

CHECKS: tuple[Check, ...] = (
    lambda run: trouble_warnings(run.dynamics, run.state, run.measured),
    lambda run: mixing_warnings(run.rows, list(run.means.values()), run.moments),
    well_warnings,
    pole_warnings,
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
    starts = arguments.points("start", model.start if start is None else start, model.dimension)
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

    def __post_init__(self) -> None:
        """Checked here, so that a mistake is heard before anything compiles."""
        dts = [None if dt is None else arguments.positive("dt", dt) for dt in self.dts]
        object.__setattr__(self, "dts", dts)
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
    thin, chains = thin or 1, options.chains or default_chains(model.dimension)
    if warmup is None:
        warmup = session.remember("warmup", lambda: max(1000, steps // 5))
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
    shape, folder = (chains, steps // thin, model.dimension), None
    if store:
        if thin > steps:
            raise InputError(f"thin is {thin} and steps is {steps}, so no draw is left; lower thin")
        folder, task = (
            _place_for_draws(session, 8 * math.prod(shape), options.output),
            replace(task, thin=thin),
        )

    for number, (dynamics, dt) in enumerate(itertools.product(variants, dts)):
        if session.interrupted:
            return
        chosen = replace(task, dynamics=dynamics if dt is None else replace(dynamics, dt=dt))
        if dt is None:
            chosen = _tuned(chosen, pilots, session, f"tuning {number}")
        dynamics, positions = chosen.dynamics, None
        label = f"Sampling with {dynamics.scheme}, dt = {dynamics.dt:g}"
        if store:
            stage, draws = session.run_storing(label, chosen, warmup + steps, shape, folder)
            positions = draws.positions()
        else:
            stage = session.run(label, chosen, warmup + steps)
        if (measured := stage.done - warmup) > 0:
            settings = {
                **model.settings(),
                "scheme": dynamics.scheme,
                "rule": dynamics.rule.name,
                "dt": dynamics.dt,
                "tuned": dt is None,
                "steps": measured,
                "chains": chains,
                "warmup": warmup,
                "thin": thin,
                "seed": seed,
                "start": starts[0].tolist() if len(starts) == 1 else "one for each chain",
                **({"started_apart": True} if apart else {}),
                "unwrapped": unwrapped,
            }
            moments = Moments(stage.state, measured)
            finished = Finished(
                dynamics,
                stage.state,
                measured,
                seed,
                moments,
                task.starts,
                start_given,
                wells,
            )
            run = summarise(finished, positions, settings)
            note_ending(run)
            yield replace(run, interrupted=measured < steps)


def _apart(wells: Wells | None, chains: int, seed: int) -> list[list[float]] | None:
    """Enough for the pilot chains too, so that Δt does not change with `chains`."""
    points = None if wells is None else spread_starts(wells, max(chains, PILOT_CHAINS), seed)
    return None if points is None else list(points.tolist())


def _tuned(task: ChainTask, pilots: Floats, session: Session, key: str) -> ChainTask:
    def tune() -> dict[str, Any]:
        dt, ends = tune_step(task.dynamics, pilots, task.seed, session.threads)
        dt = float(f"{dt / DRIVEN_REFINEMENT:.2g}") if task.dynamics.model.driven else dt
        return {"dt": dt, "starts": ends if len(pilots) == 1 else None}

    choice = session.remember(key, tune)
    starts = task.starts if choice["starts"] is None else np.array(choice["starts"])
    return replace(task, dynamics=replace(task.dynamics, dt=choice["dt"]), starts=starts)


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
    if message := blow_up(run.dynamics, run.state):
        raise RunError(message)
    with np.errstate(all="ignore"):
        messages = [message for check in CHECKS for message in check(run)]
    for message in messages:
        warn(message)
    return Run(
        positions,
        run.ends,
        run.moments.rejection(),
        run.means,
        troubles(run.state),
        tuple(messages),
        settings,
        _dynamics=run.dynamics,
    )
