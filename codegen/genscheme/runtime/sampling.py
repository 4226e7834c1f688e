"""Sampling: tune Δt if needed, run the chains, summarise them."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, RunError, warn
from . import arguments
from .chains import ChainTask
from .design import ModelInfo
from .dynamics import Arrays, Dynamics, Floats
from .run import Run
from .session import Session
from .summary import Moments, blow_up, mixing_warnings, trouble_warnings, troubles
from .tuning import tune_step


def default_chains(dimension: int) -> int:
    return 256 if dimension <= 16 else 64 if dimension <= 200 else 16


def memory_limit() -> int:
    """Half of this machine's memory."""
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 2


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


def model_settings(model: ModelInfo) -> dict[str, Any]:
    """What every result records of its model."""
    return {
        "model": model.name,
        "fingerprint": model.fingerprint,
        "coordinates": list(model.coordinates),
        "period": list(model.period),
        "beta": model.beta,
        "parameters": dict(model.parameters),
    }


def sample(
    dynamics: Dynamics,
    session: Session,
    *,
    dt: Any,
    steps: Any,
    chains: Any,
    warmup: Any,
    thin: Any,
    seed: Any,
    start: Any,
    store: bool,
    unwrapped: bool,
) -> Run:
    model, tuned = dynamics.model, dt is None
    dynamics = dynamics if tuned else replace(dynamics, dt=arguments.positive("dt", dt))
    steps, thin = arguments.whole("steps", steps), arguments.whole("thin", thin)
    chains = arguments.whole(
        "chains", default_chains(model.dimension) if chains is None else chains
    )
    warmup = max(1000, steps // 5) if warmup is None else arguments.whole("warmup", warmup, 0)
    seed = arguments.seed_or_random(seed)
    starts = checked_starts(dynamics, start, chains)
    task = ChainTask(dynamics, chains, seed, starts, warmup, moments=True, unwrapped=unwrapped)
    check_memory(chains * task.bytes_per_chain, f"{chains:,} chains", "run fewer")
    shape = (chains, steps // thin, model.dimension)
    if store:
        if thin > steps:
            raise InputError(f"thin is {thin} and steps is {steps}, so no draw is left; lower thin")
        cure = "raise thin, run fewer chains, or store nothing (store=False)"
        check_memory(8 * shape[0] * shape[1] * shape[2], "the stored positions", cure)
    if tuned:
        dt, ends = tune_step(dynamics, starts, seed, session.threads)
        dynamics = replace(dynamics, dt=dt)
        starts = ends if len(starts) == 1 else starts
    task = replace(task, dynamics=dynamics, starts=starts, thin=thin if store else 0)
    positions = np.empty(shape) if store else None

    def receive(done: int, output: Arrays) -> None:
        assert positions is not None
        first = max(done - warmup, 0) // thin
        positions[:, first : first + len(output["draws"])] = output["draws"].transpose(2, 0, 1)

    state = session.run("Sampling", task, warmup + steps, receive).state
    settings = {
        **model_settings(model),
        "scheme": dynamics.kernel.design.scheme,
        "rule": dynamics.rule.name,
        "dt": dynamics.dt,
        "tuned": tuned,
        "steps": steps,
        "chains": chains,
        "warmup": warmup,
        "thin": thin,
        "seed": seed,
        "unwrapped": unwrapped,
    }
    return summarise(dynamics, state, steps, positions, settings)


def summarise(
    dynamics: Dynamics,
    state: Arrays,
    measured: int,
    positions: Floats | None,
    settings: dict[str, Any],
) -> Run:
    if message := blow_up(dynamics, state):
        raise RunError(message)
    model, moments = dynamics.model, Moments(state, measured)
    names = ["V", *model.coordinates, *model.observables]
    estimates = [moments.mean(row) for row in range(len(names))]
    messages = trouble_warnings(dynamics, state, measured)
    messages += mixing_warnings(names, estimates, moments)
    for message in messages:
        warn(message)
    return Run(
        positions,
        np.ascontiguousarray(dynamics.unwrapped(state).T),
        moments.rejection(),
        dict(zip(names, estimates, strict=True)),
        troubles(state),
        tuple(messages),
        settings,
        _dynamics=dynamics,
    )
