"""Time per step of our kernels and of hand-written peers, on one core, interleaved in one run.

    python benchmarks/speed.py [--cases cosine,quartic] [--peers numba] [--chart FILE]
    python benchmarks/speed.py --only tables|nuts

Every contestant starts from the same equilibrated chains and must reject at the same rate. Ours
is timed through `Sampler.sample`, with its means. Set GENSCHEME_SIMD=avx2 to hold
our kernels to AVX2.
"""

import argparse
import importlib
import os
import platform
import statistics
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

CORES = sorted(os.sched_getaffinity(0))
os.sched_setaffinity(0, CORES[:1])  # before BLAS and XLA count the cores

import numpy as np  # noqa: E402
import sympy  # noqa: E402

import genscheme  # noqa: E402
from genscheme.sampler import parts_of  # noqa: E402

EXAMPLES = Path(__file__).parents[1] / "examples"
CHAINS = 1024
OURS = "gen-scheme"
PEER_NAMES = {
    "numba": "Numba",
    "numba_lanes": "Numba, lanes",
    "numpy": "NumPy",
    "blackjax": "BlackJAX",
}


class Case(NamedTuple):
    label: str
    example: str
    scheme: str
    rule: str
    dt: float


CASES = {
    "cosine": Case("cosine, MALA", "cosine", "euler", "metropolis", 0.01),
    "cosine-modified": Case("cosine, modified", "cosine", "modified", "metropolis", 0.01),
    "cosine-midpoint": Case("cosine, midpoint, Barker", "cosine", "midpoint", "barker", 0.01),
    "cosine-hmc": Case("cosine, hmc, Barker", "cosine", "hmc", "barker", 0.01),
    "cosine-mobility": Case("cosine, varying M", "cosine_mobility", "euler", "metropolis", 0.01),
    "quartic": Case("quartic", "quartic", "euler", "metropolis", 0.1),
    "muller-brown": Case("Müller–Brown", "muller_brown", "euler", "metropolis", 0.003),
    "egg-crate": Case("2D, full M", "egg_crate_mobility", "euler", "metropolis", 0.01),
    "oscillators": Case("100 oscillators", "oscillator_chain", "euler", "metropolis", 0.03),
    "logistic": Case("logistic regression", "logistic_regression", "euler", "metropolis", 0.003),
}


def ours(sampler, threads=1):
    def run(starts, dt, steps, seed):
        result = sampler.sample(
            dt, steps, len(starts), warmup=0, start=starts, seed=seed, threads=threads, store=False
        )
        return result.rejection_rate.value, result.rejection_rate.stderr

    return run


def with_rate(peer):
    def run(starts, dt, steps, seed):
        rates = 1 - peer(starts, dt, steps, seed) / steps
        return rates.mean(), rates.std() / np.sqrt(len(rates))

    return run


def race(contestants, starts, dt, options, clock=time.process_time):
    """The median nanoseconds per step of each contestant, and its last rejection rate."""

    def timed(run, steps, seed):
        began = clock()
        rate = run(starts, dt, steps, seed)
        return clock() - began, rate

    lengths, fixed = {}, {}
    for name, run in contestants.items():
        # What a call costs whatever its length, such as our checks of the result, is left out.
        fixed[name], steps = min(timed(run, 2, 0)[0] for _ in range(3)), 8
        wanted = max(options.seconds, 3 * fixed[name])
        while (
            timed(run, steps, 0) and (spent := timed(run, steps, 0)[0] - fixed[name]) < wanted / 2
        ):
            steps = round(steps * min(30, wanted / max(spent, 1e-6)))
        lengths[name] = steps
    times, rates = {name: [] for name in contestants}, {}
    for seed in range(options.repeats):
        for name, run in contestants.items():
            seconds, rates[name] = timed(run, lengths[name], seed + 1)
            times[name].append(1e9 * (seconds - fixed[name]) / ((lengths[name] - 2) * len(starts)))
    return {name: statistics.median(values) for name, values in times.items()}, rates


def check_rates(case, rates):
    value, stderr = rates[OURS]
    for name, (other, other_stderr) in rates.items():
        if abs(other - value) > 4.5 * np.hypot(stderr, other_stderr):
            sys.exit(f"{case.label}: {name} rejects {other:.5f} of its steps, and we {value:.5f}")


def prepare(case):
    sampler = genscheme.build(EXAMPLES / f"{case.example}.py", case.scheme, case.rule)
    near = sampler.sample(case.dt / 10, 200, CHAINS, warmup=0, seed=1, store=False)
    steps = 10_000 if sampler.dimension <= 2 else 200
    run = sampler.sample(
        case.dt, steps, CHAINS, warmup=0, seed=2, store=False, start=near.final_positions
    )
    return sampler, run.final_positions


def compare(options, peers):
    columns = [OURS, *peers]
    print(f"| ns per step | {' | '.join(columns)} | fastest peer ÷ ours | rejection |")
    print("|---" * (len(columns) + 3) + "|")
    table = {}
    for key in options.cases:
        case = CASES[key]
        sampler, starts = prepare(case)
        contestants = {OURS: ours(sampler)}
        contestants |= {name: with_rate(have[key]) for name, have in peers.items() if key in have}
        times, rates = race(contestants, starts, case.dt, options)
        check_rates(case, rates)
        cells = [
            f"{times[name]:,.{1 if times[name] < 100 else 0}f}" if name in times else ""
            for name in columns
        ]
        best = min((times[name] for name in peers if name in times), default=np.nan)
        ratio = f"{best / times[OURS]:.1f}"
        print(
            f"| {case.label} | {' | '.join(cells)} | {ratio} | {rates[OURS][0]:.3f} |", flush=True
        )
        table[case.label] = times
    return table


def few_chains_and_threads(options, numba):
    for key in ("cosine", "cosine-hmc"):
        case = CASES[key]
        sampler, starts = prepare(case)
        parts_of(sampler)[0].kernel.narrowed(1)  # as a run does by itself after a second
        contestants = {OURS: ours(sampler), "Numba": with_rate(numba[key])}
        times, _ = race(contestants, starts[:1], case.dt, options)
        ratio = times["Numba"] / times[OURS]
        print(f"{case.label}, one chain: {times[OURS]:.1f} ns, {ratio:.2f} times Numba's speed")
    os.sched_setaffinity(0, CORES)
    contestants = {threads: ours(sampler, threads) for threads in (1, 2)}
    times, _ = race(contestants, starts, case.dt, options, time.perf_counter)
    print(f"{case.label}: two threads take {times[1] / times[2]:.2f} times the steps of one")


def tables(options):
    """The paper's model with a varying M, as formulas and as tables."""
    case, x = CASES["cosine-mobility"], sympy.Symbol("x")
    starts = prepare(case)[1]
    for scheme in ("euler", "geodesic"):
        contestants = {0: ours(genscheme.build(EXAMPLES / f"{case.example}.py", scheme))}
        for rows in (200, 20_000):
            grid = np.linspace(0, 1, rows)
            V, M = (
                genscheme.table((grid, values), x, period=1)
                for values in (np.cos(2 * np.pi * grid), (1.5 + np.cos(2 * np.pi * grid)) ** 2 / 4)
            )
            contestants[rows] = ours(genscheme.build(genscheme.Model(V, M=M, period=1), scheme))
        times, _ = race(contestants, starts, case.dt, options)
        ratios = (f"{rows:,} rows {times[rows] / times[0]:.2f}" for rows in (200, 20_000))
        print(f"{scheme}: formulas {times[0]:.1f} ns; times that for {', '.join(ratios)}")


def effective_samples(peers):
    """For each second, of the worst coordinate, from the spread of the chains' means."""
    for key, nuts in peers.items():
        sampler, starts = prepare(CASES[key])
        sampler.sample(steps=100, chains=64, seed=1, store=False)  # the first call has its own cost
        began = time.process_time()
        run = sampler.sample(steps=20_000, chains=64, seed=1, store=False, threads=1)
        own = min(run.means[name].ess for name in run.coordinates) / (time.process_time() - began)
        draws, seconds = nuts(starts[:64], 1000)
        theirs = (
            np.min(64 * draws.var(axis=(0, 1)) / draws.mean(axis=0).var(axis=0, ddof=1)) / seconds
        )
        print(f"{CASES[key].label}: {own:,.0f} effective samples a second; NUTS {theirs:,.0f}")


def chart(table, path):
    import matplotlib as mpl
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for peer, marker in zip(PEER_NAMES.values(), "oDs^", strict=True):
        ratios = [times.get(peer, np.nan) / times[OURS] for times in table.values()]
        axes.plot(ratios, list(table), marker, label=peer)
    axes.axvline(1, color="black", linewidth=1)
    ticks = [1, 2, 5, 10, 20, 50, 100]
    axes.set(xscale="log", xlabel="the peer's time per step ÷ gen-scheme's", xlim=(0.9, 110))
    axes.set_xticks(ticks, map(str, ticks))
    axes.invert_yaxis()
    axes.grid(color="0.9")
    axes.legend(loc="upper left", bbox_to_anchor=(0.03, 1))
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "speed"}):
        figure.savefig(path, metadata={"Date": None})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=lambda text: text.split(","), default=list(CASES))
    parser.add_argument("--peers", type=lambda text: text.split(","), default=list(PEER_NAMES))
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=0.6, help="length of one timing")
    parser.add_argument("--chart", type=Path, help="an .svg file")
    parser.add_argument("--only", choices=["tables", "nuts"], help="another comparison")
    options = parser.parse_args()
    warnings.simplefilter("ignore", genscheme.GenSchemeWarning)  # the runs are short on purpose

    from genscheme.core.cpu import simd_level

    print(f"{platform.machine()}, {simd_level()}, one core, {CHAINS} chains\n")
    if options.only == "tables":
        return tables(options)
    if options.only == "nuts":
        return effective_samples(importlib.import_module("peers.with_blackjax").NUTS)
    peers = {
        name: importlib.import_module(f"peers.with_{key}").PEERS
        for key, name in PEER_NAMES.items()
        if key in options.peers
    }
    table = compare(options, peers)
    if "Numba" in peers and "cosine" in options.cases:
        print()
        few_chains_and_threads(options, peers["Numba"])
    if options.chart:
        chart(table, options.chart)
    return None


if __name__ == "__main__":
    main()
