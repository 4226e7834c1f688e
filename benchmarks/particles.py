"""The figures of docs/particles.md: python benchmarks/particles.py [PART ...]

build      seconds to build 216 ions from an empty cache
speed      steps per second on one core, against Numba and OpenMM
memory     peak memory with 1,000 ions
stability  the steps at which the rule none blows up
steps      the tuned Δt against the number of particles
diffusion  D against Δt, drawn to docs/figures/; ten minutes or so
rdf        g(r), drawn to docs/figures/

The first three run by default.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import matplotlib
import numpy as np

import genscheme
from genscheme.core.cpu import simd_level
from genscheme.plots.figures import new_figure

ROOT = Path(__file__).resolve().parents[1]
ELECTROLYTE = ROOT / "examples" / "electrolyte.py"
FIGURES = ROOT / "docs" / "figures"


def electrolyte_file(count, folder):
    """The example with another number of ions at the same concentration."""
    side = 11 * (count / 216) ** (1 / 3)
    text = ELECTROLYTE.read_text().replace('"count": 108', f'"count": {count // 2}')
    text = re.sub(r"(?m)^box = .*", f"box = [{side}] * 3", text)
    path = Path(folder) / f"ions_{count}.py"
    path.write_text(re.sub(r"(?m)^cutoff = .*", f"cutoff = {min(5, side / 2)}", text))
    return path


def command(*arguments, **environment):
    """Seconds, seconds of CPU and the peak MB of the largest process."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "genscheme", *map(str, arguments), "--quiet"],
        env=os.environ | environment,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, f"gen-scheme {arguments} failed"
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, megabytes


def build():
    for schemes in ("euler", "hmc", "midpoint", "euler,midpoint,hmc"):
        with tempfile.TemporaryDirectory() as folder:
            arguments = ELECTROLYTE, "--scheme", schemes, "--out", folder
            wall, cpu, _ = command(*arguments, GENSCHEME_CACHE=f"{folder}/cache")
        print(f"build {schemes:20} {wall:5.1f} s, {cpu:5.1f} s of CPU")


def contenders(name, dt):
    """Name -> a function that takes some steps and returns how many, all from one equilibrium."""
    from peers.pair_loops import FLUIDS, numba_mala, openmm_brownian

    file, fluid = ROOT / "examples" / f"{name}.py", FLUIDS[name]
    sampler = genscheme.build(file)
    starts = sampler.sample(5 * dt, 4000, 16, warmup=0, store=False, seed=1).final_positions
    positions, expected = starts[0].reshape(-1, 3), sampler.energy(starts[:1])[0]

    def ours(scheme, rule, steps):
        chosen = genscheme.build(file, scheme, rule)
        settings = {"warmup": 0, "start": starts, "store": False, "threads": 1, "progress": False}
        return lambda: chosen.sample(dt, steps, 16, **settings) and 16 * steps

    def in_numba(branch):
        energy, advance = numba_mala(fluid, branch)
        q, generator = np.array(positions.T, order="C"), np.random.Generator(np.random.SFC64(1))
        assert abs(energy(q) - expected) < 1e-8
        assert advance(q, dt, 50, generator) > 35
        return lambda: advance(q, dt, 1000, generator) and 1000

    context = openmm_brownian(fluid, positions, dt)
    found = context.getState(getEnergy=True).getPotentialEnergy()._value
    assert abs(found - expected) < 1e-2
    return {
        "gen-scheme, MALA": ours("euler", "metropolis", 2000),
        "gen-scheme, hmc with Barker": ours("hmc", "barker", 500),
        "gen-scheme, midpoint with Barker": ours("midpoint", "barker", 30),
        "Numba MALA, skipping far pairs": in_numba(branch=True),
        "Numba MALA, without a branch": in_numba(branch=False),
        "OpenMM CPU Brownian": lambda: context.getIntegrator().step(500) or 500,
    }


def speed():
    for name, dt in (("electrolyte", 1e-4), ("lennard_jones", 2e-5)):
        runs = contenders(name, dt)
        rates = {label: [] for label in runs}
        for _ in range(5):  # in turns, so that a busy machine slows all alike
            for label, run in runs.items():
                began = time.process_time()
                steps = run()
                rates[label].append(steps / (time.process_time() - began))
        print(f"{name}, {simd_level()}: steps of a chain for each second of CPU, median of 5")
        for label, own in rates.items():
            ratio = np.median(np.divide(rates["gen-scheme, MALA"], own))
            print(f"  {label:34} {np.median(own):8,.0f}   our MALA is {ratio:5.2f} times as fast")


def memory():
    with tempfile.TemporaryDirectory() as folder:
        file = electrolyte_file(1000, folder)
        short = "--dt", 2e-4, "--steps", 500, "--warmup", 0
        wall, _, peak = command("sample", file, *short, GENSCHEME_CACHE=folder)
        print(f"1,000 ions, built and sampled with 16 chains: {peak:.0f} MB, {wall:.0f} s")


def stability():
    settings = {"steps": 4000, "chains": 16, "warmup": 0, "store": False, "seed": 1}
    mala = genscheme.build(ELECTROLYTE)
    start = mala.sample(7e-4, **settings).final_positions
    samplers = [mala.with_values(rule="none"), mala, genscheme.build(ELECTROLYTE, "hmc", "barker")]
    for dt in (5e-4, 1e-3, 2e-3):
        for sampler in samplers:
            try:
                run = sampler.sample(dt, start=start, **settings)
                outcome = f"V = {run.means['V']}, rejection {run.rejection_rate.value:.2f}"
            except genscheme.RunError as error:
                outcome = str(error).partition(" at dt")[0]
            print(f"dt = {dt:g}, {sampler.scheme} with {sampler.rule}: {outcome}")


def steps():
    counts, found = (8, 64, 216, 1000), []
    with tempfile.TemporaryDirectory() as folder:
        for count in counts:
            sampler = genscheme.build(electrolyte_file(count, folder))
            start = sampler.sample(None, 2000, 8, warmup=0, store=False, seed=1).final_positions
            run = sampler.sample(None, 1000, 8, warmup=0, start=start, store=False, seed=2)
            found.append(run.dt)
            print(f"N = {count:4}: dt = {run.dt:g}, rejection {run.rejection_rate.value:.2f}")
    print(f"dt ∝ N^{np.polyfit(np.log(counts[1:]), np.log(found[1:]), 1)[0]:.2f} from 64 on")


def save(figure, name):
    FIGURES.mkdir(exist_ok=True)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": name}):
        figure.savefig(FIGURES / f"{name}.svg", metadata={"Date": None})


def diffusion():
    figure = new_figure(8.5, 3.6)
    panels = dict(zip(("Na", "Cl"), figure.subplots(1, 2), strict=True))
    styles = {"einstein": ("o", "-", None), "green-kubo": ("s", "--", "white")}
    for scheme, rule, label, colour, a in (
        ("euler", "metropolis", "MALA", "C1", 1),
        ("hmc", "barker", "hmc, Barker", "C0", 0.5),
    ):
        sampler, rows = genscheme.build(ELECTROLYTE, scheme, rule), []
        for dt in (1e-4, 2e-4, 4e-4, 8e-4):
            settings = {"steps": round(4 / (a * dt)), "window": (0.6, 1.2), "cutoff": 0.9}
            rows += genscheme.diffusion(sampler, dt=dt, chains=16, seed=1, **settings).rows()
        for name, axes in panels.items():
            for method, (marker, line, face) in styles.items():
                own = [r for r in rows if (r["quantity"], r["method"]) == (f"D[{name}]", method)]
                dts, values, errors = np.array([(r["dt"], r["value"], r["stderr"]) for r in own]).T
                print(label, name, method, *map(genscheme.Estimate, values, errors), sep="  ")
                looks = {"color": colour, "marker": marker, "linestyle": line, "mfc": face}
                text = f"{label}: {method.title().replace('-', '–')}"
                axes.errorbar(1e4 * dts, values, errors, label=text, markersize=4, **looks)
            axes.set(xlabel="Δt × 10⁴", ylabel=f"D of {name}", xlim=(0, 8.5))
    panels["Na"].legend(frameon=False)
    save(figure, "electrolyte-diffusion")


def rdf():
    found = genscheme.rdf(ELECTROLYTE, bins=70, r_max=3.5, seed=1)
    print(found)
    save(found.plot(), "electrolyte-rdf")


if __name__ == "__main__":
    warnings.simplefilter("ignore", genscheme.GenSchemeWarning)  # these runs are short on purpose
    parts = {f.__name__: f for f in (build, speed, memory, stability, steps, diffusion, rdf)}
    chosen = sys.argv[1:] or list(parts)[:3]
    if not set(chosen) <= set(parts):
        sys.exit(__doc__)
    for part in chosen:
        parts[part]()
