"""Measures the accuracy and the cost of `rejection`, `strong-error` and `diffusion`.

Usage: python benchmarks/dynamics.py CHECK [options]. docs/dynamics.md holds the results.
"""

import csv
import itertools
import json
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import click
import numpy as np
import sympy

import genscheme
from genscheme.execution.session import open_session
from genscheme.sampler import parts_of
from genscheme.studies.common.cell import mobilities
from genscheme.studies.common.pilot import run_pilot
from genscheme.studies.common.stages import purpose_of
from genscheme.studies.common.subjects import bias_order
from genscheme.studies.solvers.quadrature import quadrature
from genscheme.studies.transport.measurement import Finding, Measurement, Meter
from genscheme.studies.transport.tolerance import obstacle_to, reach_tolerance

ROOT = Path(__file__).parents[1]
EXAMPLES, REFERENCE = ROOT / "examples", ROOT / "tests" / "reference"
MODELS = json.loads((REFERENCE / "models.json").read_text())
ESTIMATORS = ("green-kubo", "einstein")


@cache
def model(name: str) -> Any:
    if (EXAMPLES / f"{name}.py").exists():
        return genscheme.load(EXAMPLES / f"{name}.py")
    entry = MODELS[name]
    x, y = sympy.symbols("x y")
    q, M = ([x, y], None) if "tensor" in entry else (x, entry["M"])
    return genscheme.Model(entry["V"], q, M, entry["period"], entry["beta"], name=name)


def by_estimator(result: Any, method: str | None = None) -> dict[str, Any]:
    rows = [row for row in result.rows() if row["dt"] and method in (None, row["method"])]
    return {row["estimator"]: row for row in rows}


def command_line(*arguments: object) -> tuple[dict[str, Any], float, float]:
    """The JSON, the wall time and the CPU time of one whole command."""
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    command = [sys.executable, "-m", "genscheme", *map(str, arguments), "--json", "--quiet"]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    wall, after = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return json.loads(output), wall, cpu


@click.group(help=__doc__)
def main() -> None:
    warnings.simplefilter("default", genscheme.GenSchemeWarning)


@main.command()
@click.option("--steps", default=40_000, help="Of each chain, for the sampled values.")
def table(steps: int) -> None:
    """Quadrature and sampling against every row of finite_step.csv; exact D against models.json."""
    misses, scores = [], {name: [] for name in ESTIMATORS}
    with (REFERENCE / "finite_step.csv").open() as file:
        rows = list(csv.DictReader(file))
    for seed, row in enumerate(rows):
        sampler, dt = genscheme.build(model(row["model"]), row["scheme"], row["rule"]), row["dt"]
        options = {"dt": float(dt), "exact": False, "seed": seed}
        solved = by_estimator(genscheme.diffusion(sampler, method="quadrature", **options))
        plain = genscheme.diffusion(sampler, method="quadrature", plain_sum=True, **options)
        found = {name.replace("-", "_"): solved[name]["value"] for name in ESTIMATORS}
        found["green_kubo_plain"] = by_estimator(plain)["green-kubo"]["value"]
        found["rejection"] = solved["einstein"]["rejection"]
        misses.append(max(abs(value - float(row[key])) for key, value in found.items()))
        if float(dt) >= 1e-3:  # smaller steps are dear to sample
            sampled = by_estimator(genscheme.diffusion(sampler, steps=steps, **options))
            for name, own in sampled.items():
                expected = float(row[name.replace("-", "_")])
                scores[name].append((own["value"] - expected) / own["stderr"])
    worst = rows[int(np.argmax(misses))]
    print(f"quadrature, {len(rows)} rows: largest difference {max(misses):.2g}, at", end=" ")
    print(*(worst[key] for key in ("model", "scheme", "rule", "dt")))
    for name, z in scores.items():
        print(
            f"{name}, {len(z)} rows, in standard errors: mean {np.mean(z):+.2f}, "
            f"spread {np.std(z):.2f}, largest {np.abs(z).max():.2f}"
        )
    for name, entry in MODELS.items():
        if "D" in entry:
            tensor = genscheme.diffusion(model(name), "euler", method="exact").tensor
            print(f"exact, {name}: {abs(tensor - entry.get('tensor', entry['D'])).max():.2g}")


@main.command()
@click.option("--model", "name", default="cosine")
@click.option("--betas", default="1,3")
@click.option("--dt", default=0.005)
@click.option("--steps", default=40_000)
@click.option("--seeds", default=200)
def coverage(name: str, betas: str, dt: float, steps: int, seeds: int) -> None:
    """How often the 95% intervals hold the value at this Δt, with automatic windows."""
    for beta in map(float, betas.split(",")):
        sampler = genscheme.build(model(name), "hmc", "barker").with_values(beta=beta)
        truth = by_estimator(genscheme.diffusion(sampler, dt=dt, method="quadrature"))
        runs = [
            by_estimator(genscheme.diffusion(sampler, dt=dt, steps=steps, seed=seed, exact=False))
            for seed in range(seeds)
        ]
        for method in ESTIMATORS:
            values, errors = np.array([(r[method]["value"], r[method]["stderr"]) for r in runs]).T
            z = (values - truth[method]["value"]) / errors
            print(
                f"{name}, β = {beta:g}, {method}: {np.mean(abs(z) <= 1.96):.1%} of {seeds} cover "
                f"{truth[method]['value']:.6f}; standard error {np.median(errors):.2g}, "
                f"z has mean {z.mean():+.2f} and spread {z.std():.2f}"
            )


@main.command()
def slopes() -> None:
    """The slopes of the rejection rate over the default Δt."""
    cases = {
        "cosine": "euler,hmc,modified",
        "cosine_mobility": "euler",
        "quartic": "euler,modified",
    }
    for name, schemes in cases.items():
        for fit in genscheme.rejection(model(name), schemes, seed=1).slopes:
            print(f"rejection, {name}, {fit.scheme}: slope {fit.slope}, order {fit.order}")


@main.command()
@click.option("--model", "name", default="cosine")
@click.option("--tol", default=1e-3)
@click.option("--seeds", default=20)
@click.option("--mala", is_flag=True, help="Use MALA in place of the default scheme and rule.")
def tolerance(name: str, tol: float, seeds: int, mala: bool) -> None:
    """Times the whole command, with its kernel built, and compares its answer with the exact D."""
    choice = ["--scheme", "euler", "--rule", "metropolis"] if mala else []
    arguments = ["diffusion", EXAMPLES / f"{name}.py", "--no-exact", "--threads", 2, *choice]
    command_line(*arguments, "--tol", 0.5)
    runs = []
    for seed in range(1, seeds + 1):
        result, wall, cpu = command_line(*arguments, "--tol", tol, "--seed", seed)
        answer = result["answer"]
        runs.append((answer["value"] - MODELS[name]["D"], wall, cpu))
        print(
            f"seed {seed}: {answer['scheme']}, dt = {min(result['settings']['dt']):g}, off by "
            f"{runs[-1][0]:+.2e}, of {answer['total_error']:.2e}; {wall:.1f} s, CPU {cpu:.1f} s",
            flush=True,
        )
    errors, walls, cpus = np.transpose(runs)
    print(
        f"{name}: {np.sum(abs(errors) <= tol)} of {seeds} within {tol:g}; wall time median "
        f"{np.median(walls):.1f} s, most {walls.max():.1f} s; CPU time median "
        f"{np.median(cpus):.1f} s, most {cpus.max():.1f} s"
    )


@dataclass
class SimulatedMeter(Meter):
    """Gives the values of quadrature, with the noise that a run of that length would have."""

    solved: Callable[[float], Any]
    noise: dict[str, float]  # the standard errors after a unit of time
    method: str

    def measure(self, dt: float, steps: int) -> Measurement:
        limits, dynamics = self.solved(dt), replace(self.dynamics, dt=dt)
        values = {"green-kubo": limits.green_kubo(dynamics), "einstein": limits.einstein}
        rng, findings = np.random.default_rng([self.seed, purpose_of(dt)]), []
        # One Brownian path for each Δt, since a longer run extends a shorter one.
        ends = 2 ** np.arange(0, 50, 0.05)
        paths = np.cumsum(rng.normal(0, np.diff(ends, prepend=0) ** 0.5, (2, len(ends))), axis=1)
        k = np.searchsorted(ends, steps)
        for (method, value), z in zip(values.items(), paths[:, k] / ends[k] ** 0.5, strict=True):
            stderr = self.noise[method] / (steps * dynamics.rule.a * dt) ** 0.5
            estimate = genscheme.Estimate(value.item() + z * stderr, stderr)
            exposure = (limits.mobility - value).item() if method == "green-kubo" else None
            findings.append(Finding(method, dt, estimate, {}, self.order, exposure))
        return Measurement(dt, steps, [r for r in findings if r.method == self.method], [])

    def loss(self, dt: float) -> float:
        return float(self.solved(dt).loss)


@main.command()
@click.option("--schemes", default="rescaled,geodesic")
@click.option("--powers", default="0.5,0.75,1", help="The values of a in M = exp(aV).")
@click.option("--tols", default="0.05,0.02,0.005,0.001")
@click.option("--seeds", default=40)
def plateaus(schemes: str, powers: str, tols: str, seeds: int) -> None:
    """The search of --tol on biases that level off, with simulated noise.

    Neither the other estimator nor the exact value checks the answer.
    """
    x, a = sympy.symbols("x a")
    V = sympy.sin(4 * sympy.pi * x) * (2 + sympy.sin(2 * sympy.pi * x))
    hard = genscheme.Model(V, x, sympy.exp(a * V), period=1, parameters={a: 1})
    warnings.filterwarnings("ignore", ".*will take about")
    for scheme, power in itertools.product(schemes.split(","), map(float, powers.split(","))):
        sampler = genscheme.build(hard, scheme, "barker").with_values(parameters={a: power})
        dynamics, exact = parts_of(sampler)[0], genscheme.diffusion(sampler, method="exact").exact
        solved = cache(lambda dt, dynamics=dynamics: quadrature(replace(dynamics, dt=dt))[0])
        with open_session(threads=1, progress=False) as session:
            pilot = run_pilot(session, dynamics, 256, 1)
        # A Gaussian process gives these, with a window of 40/κ.
        scale, M = (160 / pilot.rate / 256) ** 0.5, np.mean(mobilities(dynamics, pilot.points))
        noise = {"green-kubo": scale * (M - exact), "einstein": scale * exact}
        for method, tol in itertools.product(ESTIMATORS, map(float, tols.split(","))):
            misses, held, finest = [], 0, []
            for seed in range(seeds):
                with open_session(threads=1, progress=False) as session:
                    common = (session, dynamics, pilot, bias_order(dynamics), 256, seed)
                    ladder = reach_tolerance(SimulatedMeter(*common, solved, noise, method), tol)
                if obstacle_to(tol, ladder, None) is None:
                    limit = ladder.chosen.limit
                    misses.append(abs(limit.estimate.value - exact))
                    held += misses[-1] <= 1.96 * limit.estimate.stderr + limit.bias
                    finest.append(ladder.measurements[-1].dt)
            print(
                f"{scheme}, a = {power:g}, {method}, tol {tol:g}: {len(misses)} of {seeds} "
                f"reach it, at dt = {np.median(finest):.2g}; {held} within their 95% error; "
                f"largest miss {max(misses, default=0) / tol:.2f} tol",
                flush=True,
            )


def nanoseconds_per_step(run: Callable[[int], object], steps: int) -> float:
    """CPU time, least of three, less that of a run too short to count."""

    def timed(count: int) -> float:
        began = time.process_time()
        run(count)
        return time.process_time() - began

    long, short = (min(timed(count) for _ in range(3)) for count in (steps + 4096, 4096))
    return (long - short) / steps / 256 * 1e9


@main.command()
def overhead() -> None:
    """The cost of a step of `diffusion` over that of `sample`, on one thread."""
    warnings.simplefilter("ignore")
    for name, scheme, rule, dt in [
        ("cosine", "euler", "metropolis", 0.01),
        ("cosine", "hmc", "barker", 0.01),
        ("cosine", "hmc", "barker", 0.001),
        ("cosine_mobility", "rescaled", "barker", 0.001),
        ("cosine_mobility", "hmc", "barker", 0.01),
        ("egg_crate_mobility", "euler", "metropolis", 0.01),
    ]:
        sampler = genscheme.build(model(name), scheme, rule)
        common = {"dt": dt, "chains": 256, "warmup": 0, "threads": 1, "seed": 1}

        def sample(steps: int, sampler: Any = sampler, common: Any = common) -> object:
            return sampler.sample(steps=steps, store=False, **common)

        def measure(steps: int, sampler: Any = sampler, common: Any = common) -> object:
            return genscheme.diffusion(sampler, steps=steps, exact=False, **common)

        plain, with_D = (nanoseconds_per_step(run, 200_000) for run in (sample, measure))
        print(
            f"{name}, {scheme} with {rule}, dt = {dt:g}: {plain:.2f} ns to sample, "
            f"{with_D:.2f} ns with D: {with_D / plain - 1:+.0%}"
        )


@main.command()
@click.option("--total", default=1e10, help="Steps over all chains.")
def memory(total: float) -> None:
    """The peak memory of one long run, or of its compiler if that is larger."""
    arguments = ["diffusion", EXAMPLES / "cosine.py", "--dt", 0.005, "--seed", 1]
    result, wall, cpu = command_line(*arguments, "--chains", 256, "--steps", round(total / 256))
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"{total:g} steps: {peak:.0f} MB, {wall:.1f} s, CPU {cpu:.1f} s")
    sampler = genscheme.build(model("cosine"), "hmc", "barker")
    truth = by_estimator(genscheme.diffusion(sampler, dt=0.005, method="quadrature"))
    for row in result["results"][:2]:
        estimate, expected = genscheme.Estimate(row["value"], row["stderr"]), truth[row["method"]]
        print(f"{row['method']}: {estimate}, by quadrature {expected['value']:.6f}")


if __name__ == "__main__":
    main()
