"""Measures the schemes for a varying M: their bias, the cost of a step, and the time to D.

Usage: python benchmarks/new_schemes.py CHECK [options]. docs/new-schemes.md holds the results.
"""

import itertools
import warnings
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import click
import matplotlib
import numpy as np
import sympy
from dynamics import ESTIMATORS, by_estimator, model, nanoseconds_per_step

import genscheme
from genscheme.core.rules import parse_rule
from genscheme.plots.figures import new_figure
from genscheme.plots.studies import colour

SCHEMES = ("euler", "hmc", "rescaled", "geodesic")
RULES = ("barker", "metropolis")
CHAINS, Z = 256, 1.96
DURATION = 30


@dataclass(frozen=True, eq=False)
class Problem:
    title: str
    model: Any
    tolerance: float
    largest_dt: float
    window: tuple[float, float]  # shared by all schemes, so that they meet the same variance

    def measure(self, scheme: str, rule: str, dt: float) -> dict[str, Any]:
        """Each estimator's row, from a run of `DURATION` windows."""
        sampler = genscheme.build(self.model, scheme, rule)
        steps = round(DURATION * self.window[1] / (parse_rule(rule).a * dt))
        lags = {"window": self.window, "cutoff": self.window[1]}
        result = genscheme.diffusion(
            sampler, dt=dt, steps=steps, chains=CHAINS, exact=False, seed=1, threads=1, **lags
        )
        return by_estimator(result)

    def variance(self, row: dict[str, Any]) -> float:
        return float(row["stderr"] ** 2 * DURATION * self.window[1])


@cache
def problem(name: str) -> Problem:
    if name == "paper":
        title = r"$V = \cos 2\pi q$, $M = ((1.5 + \cos 2\pi q)/2)^2$"
        return Problem(title, model("cosine_mobility"), 1e-3, 1.6e-2, (0.75, 1.0))
    x = sympy.Symbol("x")
    V = sympy.sin(4 * sympy.pi * x) * (2 + sympy.sin(2 * sympy.pi * x))
    wells = genscheme.Model(V, x, sympy.exp(3 * V / 4), period=1, name="two_wells")
    title = r"$V = \sin 4\pi x\,(2 + \sin 2\pi x)$, $M = e^{0.75 V}$"
    return Problem(title, wells, 0.01 * 0.349996, 1.6e-3, (0.3, 0.4))


@dataclass(frozen=True)
class Setting:
    dt: float
    estimator: str
    bias: float  # the largest at this or a smaller step: nobody can aim at a change of sign
    variance: float  # of the estimate, times the physical time of each chain
    cost: float  # CPU seconds for a unit of that time

    def seconds(self, tolerance: float) -> float:
        left = tolerance - self.bias
        return self.cost * self.variance * (Z / left) ** 2 if left > 0 else np.inf


def limits(sampler: Any, dt: float) -> dict[str, float]:
    rows = by_estimator(genscheme.diffusion(sampler, dt=dt, method="quadrature", exact=False))
    return {name: row["value"] for name, row in rows.items()}


def step_cost(sampler: Any, dt: float, steps: int, transport: bool) -> float:
    """In nanoseconds, while sampling or while measuring D."""
    common = {"dt": dt, "chains": CHAINS, "warmup": 0, "threads": 1, "seed": 1}
    run = partial(sampler.sample, store=False, **common)
    if transport:
        run = partial(genscheme.diffusion, sampler, exact=False, **common)
    return nanoseconds_per_step(lambda count: run(steps=count), steps)


@cache
def seconds_per_step(case: Problem, scheme: str, rule: str) -> float:
    sampler = genscheme.build(case.model, scheme, rule)
    return 1e-9 * CHAINS * step_cost(sampler, case.largest_dt / 16, 50_000, transport=True)


def settings(case: Problem, scheme: str, rule: str, exact: float, variances: Any) -> list[Setting]:
    sampler, found = genscheme.build(case.model, scheme, rule), []
    solved = np.log2(case.largest_dt) + np.arange(-9, 1)
    values = [limits(sampler, 2**power) for power in solved]
    for name in ESTIMATORS:
        worst = np.maximum.accumulate([abs(value[name] - exact) for value in values])
        for power in np.arange(solved[0], solved[-1], 1 / 8):
            dt, miss = 2**power, np.exp(np.interp(power, solved, np.log(worst)))
            cost = seconds_per_step(case, scheme, rule) / (parse_rule(rule).a * dt)
            found.append(Setting(dt, name, miss, variances[name], cost))
    return found


@click.group(help=__doc__)
def main() -> None:
    warnings.simplefilter("ignore", genscheme.GenSchemeWarning)


@main.command()
def bias() -> None:
    """The bias of D by quadrature."""
    for subject, scheme, rule, dts in [
        *((model("cosine_mobility"), name, "barker", [4e-3, 1e-3, 1e-4]) for name in SCHEMES),
        (problem("wells").model, "geodesic", "barker", [4e-4, 2e-4, 1e-4, 5e-5]),
        (model("cosine"), "shadow", "metropolis", [8e-3, 4e-3, 2e-3]),
        (model("cosine"), "hmc", "barker", [8e-3, 4e-3, 2e-3]),
    ]:
        sampler = genscheme.build(subject, scheme, rule)
        exact = genscheme.diffusion(sampler, method="exact").exact
        for dt in dts:
            misses = [f"{name} {D - exact:+.2e}" for name, D in limits(sampler, dt).items()]
            print(f"{subject.name}, {scheme} with {rule}, dt = {dt:g}: {', '.join(misses)}")


@main.command()
def steps() -> None:
    """The cost of a step under Barker on one thread, against that of euler."""
    names = ("cosine_mobility", "egg_crate_mobility")
    for name, transport in itertools.product(names, (False, True)):
        samplers = {s: genscheme.build(model(name), s, "barker") for s in ("euler", "geodesic")}
        euler, geodesic = (step_cost(s, 1e-3, 60_000, transport) for s in samplers.values())
        print(
            f"{name}, {'diffusion' if transport else 'sample'}: euler {euler:.1f} ns, "
            f"geodesic {geodesic:.1f} ns, ratio {geodesic / euler:.2f}"
        )


@main.command()
@click.option("--problem", "names", default="paper,wells")
@click.option("--plot", type=click.Path(path_type=Path), help="docs/figures/new-schemes.svg")
@click.option("--check", is_flag=True, help="Also run each scheme at its best step.")
def race(names: str, plot: Path | None, check: bool) -> None:
    """The CPU time until the bias plus the 95% error of D is within a tolerance.

    Each scheme gets its best step and estimator. The bias is by quadrature, the variance from one
    run, and the cost of a step is timed. Equilibration is not counted.
    """
    cases = [problem(name) for name in names.split(",")]
    for subject in itertools.product(cases, SCHEMES, RULES):
        seconds_per_step(*subject)  # all that is timed, in one stretch
    figure = new_figure(4.6 * len(cases), 3.6)
    for case, axes in zip(cases, figure.subplots(1, len(cases), squeeze=False)[0], strict=True):
        exact = genscheme.diffusion(case.model, "euler", method="exact").exact
        pilot = case.measure("geodesic", "barker", case.largest_dt / 4)
        variances = {name: case.variance(row) for name, row in pilot.items()}
        errors = case.tolerance * np.geomspace(0.2, 20, 60)
        for (index, scheme), rule in itertools.product(enumerate(SCHEMES), RULES):
            options = settings(case, scheme, rule, exact, variances)
            best = min(options, key=lambda option: option.seconds(case.tolerance))
            line = f"{case.model.name}, {scheme} with {rule}: "
            if np.isfinite(cpu := best.seconds(case.tolerance)):
                line += (
                    f"{cpu:.3g} s at dt = {best.dt:.2g}, {best.estimator} biased {best.bias:.1e}"
                )
            if rule == "barker" and check:
                row = case.measure(scheme, rule, best.dt)[best.estimator]
                line += f"; a short run is off by {row['value'] - exact:+.1e} ± {row['stderr']:.1e}"
                line += f", with {case.variance(row) / best.variance:.2f} times the variance"
            print(line, flush=True)
            seconds = [min(option.seconds(error) for option in options) for error in errors]
            style = {"label": scheme} if rule == "barker" else {"linestyle": "--", "linewidth": 0.8}
            axes.loglog(seconds, errors, color=colour(index), **style)
        axes.axhline(case.tolerance, color="grey", linewidth=0.6, linestyle=":")
        axes.set(xlabel="CPU seconds", ylabel="bias + 95% error of D", xlim=(1e-2, 1e4))
        axes.set_title(case.title, fontsize=10)
        axes.legend(frameon=False, title="Barker; dashed: Metropolis", title_fontsize=8)
    if plot:
        with matplotlib.rc_context({"svg.hashsalt": "gen-scheme", "svg.fonttype": "none"}):
            figure.savefig(plot, metadata={"Date": None})


if __name__ == "__main__":
    main()
