"""The figures of docs/particles.md: python benchmarks/particles.py PART ...

race     simulated time for each second of CPU, beside LAMMPS, at each one's largest accurate step
scaling  the cost of a move and the memory against the number of particles
nist     the Lennard-Jones energies and pressures that NIST publishes
order    the bias of the centre of mass's D against Δt, for soft and for hard cores
"""

import math
import os
import time

import numpy as np
import psutil
import sympy
from fluids import QUIET, WCA, batch_mean, equilibrium, in_turns, mover, r, run_parts

import genscheme
from genscheme import Estimate
from genscheme.core.cpu import simd_level

# Of WCA at density 0.7: V/N, and D between the times 0.1 and 0.2, for Δt → 0.
ENERGY, DIFFUSION, SPACING = 0.5697, 0.3697, 0.02
DURATION = 16  # of each run for the accuracy, with 1,000 particles
STEPS = {
    "LAMMPS": (5e-5, 1e-4, 2e-4, 1 / 3000, 4e-4, 5e-4),
    "hmc": (2.5e-4, 4e-4),
    "euler": (5e-4, 1e-3, 1.25e-3, 1 / 600),
}


def wca(count, scheme="hmc"):
    side = (count / 0.7) ** (1 / 3)
    return genscheme.build(genscheme.Particles({"A": count}, [side] * 3, **WCA), scheme), side


def accuracy(energies, path):
    """The relative errors of V/N and of D, from draws SPACING apart."""
    near, far = (np.mean((path[k:][: len(path) - 10] - path[:-10]) ** 2, (1, 2)) for k in (5, 10))
    return batch_mean(energies / ENERGY - 1), batch_mean((far - near) / 0.2 / DIFFUSION - 1)


def our_path(scheme, dt, start):
    sampler, thin = wca(1000, scheme)[0], round(SPACING / dt)
    settings = {"warmup": 10 * thin, "thin": thin, "start": start, "unwrapped": True, **QUIET}
    path = sampler.sample(dt, round(DURATION / dt), 1, **settings).positions[0]
    return sampler.energy(path) / 1000, path.reshape(len(path), -1, 3)


def lammps_path(dt, start, side, settings):
    from peers.with_lammps import Fluid

    fluid, energies, path = Fluid(start, side, dt, **settings), [], []
    for _ in range(10 + round(DURATION / SPACING)):
        fluid.advance(round(SPACING / dt))
        energies.append(fluid.energy_per_particle())
        path.append(fluid.positions())
    return np.array(energies[10:]), np.array(path[10:])


def largest_step(steps, errors, limit):
    """Where the error last crosses the limit, by interpolation. An exact step 0 comes first."""
    steps, errors = [0, *steps], np.abs([0, *errors])
    last = np.flatnonzero(errors <= limit)[-1]
    if last + 1 == len(steps):
        return steps[-1]
    return float(np.interp(limit, errors[last : last + 2], steps[last : last + 2]))


def accurate_steps(start, side, settings):
    """Name -> the largest steps at which V/N and D are right, and at which D is."""
    found = {}
    for name, steps in STEPS.items():
        rows = []
        for dt in steps:
            try:
                ours = name != "LAMMPS"
                run = our_path(name, dt, start) if ours else lammps_path(dt, start, side, settings)
            except Exception as error:  # LAMMPS raises the plain class
                print(f"{name:7} dt = {dt:.2e}: {str(error)[:50]}")
                break
            energy, D = accuracy(*run)
            print(f"{name:7} dt = {dt:.2e}: relative error of V/N {energy}, of D {D}")
            rows.append((dt, energy.value, D.value))
        done, energies, Ds = zip(*rows, strict=True)
        for_D = largest_step(done, Ds, 0.02)
        found[name] = min(for_D, largest_step(done, energies, 0.01)), for_D
    return found


def race():
    from peers.with_lammps import Fluid, fastest, neutral, suffixes

    # A look at the lists every few steps can miss a pair, and is allowed in its favour.
    choices = [
        {"forces": neutral(suffix), "skin": skin, "every": 3}
        for suffix in suffixes()
        for skin in (0.25, 0.4, 0.55, 0.7, 0.85)
    ]
    steps = None
    for count in (1000, 8000):
        sampler, side = wca(count)
        start, length = equilibrium(sampler, 2e-3, 1000), 2_000_000 // count
        steps = steps or accurate_steps(start, side, fastest(start, side, 2e-4, choices, length))
        for goal, title in enumerate(("V/N within 1% and D within 2%", "D within 2%")):
            dts = {name: own[goal] for name, own in steps.items()}
            best = fastest(start, side, dts["LAMMPS"], choices, length)
            movers = {"LAMMPS": Fluid(start, side, dts["LAMMPS"], **best).seconds_for_a_move}
            movers |= {s: mover(wca(count, s)[0], dts[s], start) for s in ("hmc", "euler")}
            costs = in_turns(movers, length)
            print(f"N = {count}, {title}, {simd_level()}; LAMMPS takes {best}")
            for name, cost in costs.items():
                ratio = dts[name] / cost / (dts["LAMMPS"] / costs["LAMMPS"])
                print(f"  {name:7} dt = {dts[name]:.2e}, {1e9 * cost:4.0f} ns, {ratio:5.2f} times")


def scaling():
    """The start numbers neighbours alike, until they have diffused apart. Shuffling undoes that."""
    movers, process = {}, psutil.Process()
    for count in (1000, 8000, 100_000):
        before, sampler = process.memory_info().rss, wca(count)[0]
        start = equilibrium(sampler, 2e-3, 300)
        for label, positions in (
            ("", start),
            (", shuffled", np.random.default_rng(0).permutation(start)),
        ):
            advance = mover(sampler, 2.5e-4, positions)
            movers[f"{count:,}{label}"] = lambda moves, f=advance, n=count: f(moves // n)
    grown = (process.memory_info().rss - before) / count
    print(f"{grown:.0f} bytes of the process for each of {count:,} particles, with two chains")
    for label, cost in in_turns(movers, 4_000_000, turns=3).items():
        print(f"N = {label}: {1e9 * cost:.0f} ns for a move")


def nist():
    side = (500 / 0.776) ** (1 / 3)
    model = genscheme.Particles({"A": 500}, [side] * 3, WCA["pair"], cutoff=3, truncation="tail")
    sampler = genscheme.build(model)
    published = {
        0.85: (Estimate(-5.5121, 5e-4), Estimate(0.0068, 0.0018)),
        0.90: (Estimate(-5.4689, 4e-4), Estimate(0.24056, 0)),
    }
    for temperature, values in published.items():
        began = time.process_time()
        run = sampler.sample(steps=8000, chains=1, beta=1 / temperature, store=False, **QUIET)
        print(f"T = {temperature}: {time.process_time() - began:.1f} s of CPU, dt = {run.dt}")
        for name, value in zip(("energy_per_particle", "pressure"), values, strict=True):
            own = run.means[name]
            gap = (own.value - value.value) / math.hypot(own.stderr, value.stderr)
            print(f"  {name} {own}, NIST {value.value}: {gap:+.1f} standard errors")


def order():
    """With equal mobilities the centre of mass is free, so Σ Qᵢ has the D of N free particles."""
    hard = {"pair": sympy.Piecewise((sympy.oo, r < 1), (0, True)), "cutoff": 1.001}
    soft = {"pair": 30 * (1 - r**2 / 2.25) ** 5, "cutoff": 1.5}
    cases = {
        "smooth": (soft, (16e-3, 8e-3, 4e-3, 2e-3)),
        "WCA": (WCA, (2e-3, 1e-3, 5e-4, 2.5e-4)),
        "hard": (hard, (4e-3, 1e-3, 2.5e-4, 6.25e-5)),
    }
    for name, (settings, steps) in cases.items():
        sampler = genscheme.build(genscheme.Particles({"A": 27}, [3.7] * 3, **settings), "hmc")
        errors, threads = [], os.cpu_count()
        for dt in steps:
            more = {"warmup": 2000, "thin": 16, "unwrapped": True, "threads": threads, **QUIET}
            run = sampler.sample(dt, 48_000, 16, **more)
            sums = run.positions.reshape(16, -1, 27, 3).sum(axis=2)
            errors.append(batch_mean(np.mean(np.diff(sums, axis=1) ** 2, (1, 2)) / 864 / dt - 1))
            print(f"{name:7} dt = {dt:.2e}: relative error {errors[-1]}")
        slopes = np.diff(np.log([abs(error.value) for error in errors])) / np.diff(np.log(steps))
        print(f"{name:7} slopes between the steps: {slopes.round(2)}")


if __name__ == "__main__":
    run_parts(__doc__, race, scaling, nist, order)
