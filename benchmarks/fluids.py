"""What the benchmarks of particles and of ions share."""

import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import sympy

import genscheme
from genscheme.core.estimates import across_chains
from genscheme.sampler import parts_of

ROOT = Path(__file__).resolve().parents[1]
QUIET = {"seed": 1, "progress": False}
r = sympy.Symbol("r")
WCA = {"pair": 4 * (r**-12 - r**-6), "cutoff": 2 ** (1 / 6)}


def equilibrium(sampler, dt, steps):
    run = sampler.sample(dt, steps, 1, warmup=0, store=False, **QUIET)
    return run.final_positions.reshape(-1, 3)


def mover(sampler, dt, positions):
    """A function that takes some steps of one chain, and returns the CPU seconds for a move."""
    dynamics = replace(parts_of(sampler)[0], dt=dt)
    state, done = dynamics.new_chains(positions.reshape(-1, 1)), 0

    def advance(steps):
        nonlocal done
        began = time.process_time()
        dynamics.advance(state, done, steps)
        done += steps
        return (time.process_time() - began) / steps / len(positions)

    advance(20)
    return advance


def in_turns(movers, steps, turns=5):
    """Median seconds for a move. Turns let a busy machine slow all alike."""
    times = [[advance(steps) for advance in movers.values()] for _ in range(turns)]
    return dict(zip(movers, np.median(times, axis=0), strict=True))


def batch_mean(series, batches=16):
    return across_chains(np.array([part.mean() for part in np.array_split(series, batches)]))


def save(figure, name):
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": name}):
        figure.savefig(ROOT / "docs" / "figures" / f"{name}.svg", metadata={"Date": None})


def run_parts(usage, *parts):
    named = {part.__name__: part for part in parts}
    if not sys.argv[1:] or not set(sys.argv[1:]) <= set(named):
        sys.exit(usage)
    warnings.simplefilter("ignore", genscheme.GenSchemeWarning)  # some runs are short on purpose
    sys.stdout.reconfigure(line_buffering=True)
    for name in sys.argv[1:]:
        named[name]()
