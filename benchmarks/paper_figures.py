"""Redraws the four figures of Fathi and Stoltz at reduced statistics, and prints their slopes.

Usage: python benchmarks/paper_figures.py [--out FOLDER] [--effort X]. See docs/paper.md.
"""

import time
from pathlib import Path
from typing import Any

import click
import matplotlib
import numpy as np

import genscheme
from genscheme.plots.diffusion import draw_limits
from genscheme.plots.figures import new_figure
from genscheme.plots.studies import colour, draw_scaling

ROOT = Path(__file__).parents[1]
SEED = 1


def example(name: str) -> Any:
    return genscheme.load(ROOT / "examples" / f"{name}.py")


def draw_slopes(axes: Any, title: str, *results: Any) -> None:
    draw_scaling(axes, results, below=True)
    axes.set_title(title, fontsize=10)
    for fit in (fit for result in results for fit in result.slopes):
        print(f"  {title}: {fit.scheme}, {fit.rule}, {fit.quantity}: {fit.slope} ({fit.order})")


def strong_errors(left: Any, right: Any, effort: float) -> None:
    model, schemes, dts = example("quartic"), "euler,modified", [4e-4 * 2**k for k in range(7)]
    paths = {"reference_dt": 1.25e-5, "time": 0.8192, "realizations": round(2**15 * effort)}
    errors = genscheme.strong_error(model, schemes, dt=dts, seed=SEED, **paths)
    draw_slopes(left, "$V = q^4$", errors)
    for row in errors.rows():
        if row["dt"] == dts[2]:
            print(f"  {row['scheme']} at {row['dt']:g}: {row['value']:.5f} ± {row['stderr']:.5f}")
    steps = round(4096 * effort)
    draw_slopes(
        right, "$V = q^4$", genscheme.rejection(model, schemes, dt=dts, steps=steps, seed=SEED)
    )


def rejection_rates(left: Any, right: Any, effort: float) -> None:
    common = {"rule": "metropolis,barker", "steps": round(2048 * effort), "seed": SEED}
    additive = genscheme.rejection(example("cosine"), "midpoint,hmc", **common)
    draw_slopes(left, "constant M", additive)
    draw_slopes(right, "varying M", genscheme.rejection(example("cosine_mobility"), **common))


def draw_diffusion(
    panels: tuple[Any, Any], name: str, cases: list[Any], dts: list[float], zoom: float, steps: int
) -> None:
    """Sampled points on the curves that quadrature gives. Each case is scheme, rule, plain sum."""
    rows, fine = [], np.geomspace(max(dts), max(dts) / 2**12, 25)
    for index, (scheme, rule, plain) in enumerate(cases):
        sampler = genscheme.build(example(name), scheme, rule)
        sampled = genscheme.diffusion(sampler, dt=dts, steps=steps, plain_sum=plain, seed=SEED)
        solved = genscheme.diffusion(sampler, dt=fine, method="quadrature", plain_sum=plain)
        rows += [row for row in sampled.rows() if row["dt"]]
        for estimator, style in (("green-kubo", "-"), ("einstein", "--")):
            own = [row for row in solved.rows() if row["dt"] and row["estimator"] == estimator]
            values = np.array([row["value"] for row in own])
            panels[0].plot(fine, values, style, color=colour(index), linewidth=0.8)
            near = fine <= 1.5 * zoom
            panels[1].plot(fine[near], values[near], style, color=colour(index), linewidth=0.8)
            bias = values - solved.exact
            slope = np.log(bias[-5] / bias[-1]) / np.log(fine[-5] / fine[-1])
            print(
                f"  {scheme}, {rule}, {estimator}: bias {bias[0]:+.2e} at {fine[0]:g}, "
                f"slope {slope:.2f} from {fine[-5]:.2g} to {fine[-1]:.2g}"
            )
    rows.append(sampled.rows()[-1])
    print(f"  exact D = {sampled.exact:.6f}")
    draw_limits(panels[0], rows, below=True)
    draw_limits(panels[1], [row for row in rows if row["dt"] <= zoom])
    panels[1].get_legend().remove()
    panels[1].set_xlim(0, 1.05 * zoom)
    panels[0].set_title("points: sampled; lines: quadrature", fontsize=10)
    panels[1].set_title("the smallest steps", fontsize=10)


def additive_diffusion(left: Any, right: Any, effort: float) -> None:
    cases = [("euler", "metropolis", True)]
    cases += [(s, rule, False) for s in ("midpoint", "hmc") for rule in ("metropolis", "barker")]
    dts = [0.01, 0.007, 0.004, 0.002, 0.001]
    draw_diffusion((left, right), "cosine", cases, dts, 0.002, round(600_000 * effort))
    left.set_ylim(0.55, 0.635)
    right.set_ylim(0.61, 0.63)


def multiplicative_diffusion(left: Any, right: Any, effort: float) -> None:
    cases = [("euler", "metropolis", True), ("euler", "barker", True)]
    cases.append(("rescaled", "barker", False))
    dts = [0.005, 0.002, 0.001, 0.0005, 0.0002]
    draw_diffusion((left, right), "cosine_mobility", cases, dts, 0.001, round(800_000 * effort))


FIGURES = {
    "strong-error": strong_errors,
    "rejection": rejection_rates,
    "diffusion": additive_diffusion,
    "diffusion-mobility": multiplicative_diffusion,
}


@click.command(help=__doc__)
@click.option("--out", type=click.Path(path_type=Path), default=ROOT / "docs" / "figures")
@click.option("--effort", type=click.FloatRange(0.01), default=1.0, help="Scales every run.")
@click.option("--format", "suffix", type=click.Choice(["svg", "png", "pdf"]), default="svg")
@click.option("--only", type=click.Choice(list(FIGURES)), multiple=True)
def main(out: Path, effort: float, suffix: str, only: tuple[str, ...]) -> None:
    out.mkdir(parents=True, exist_ok=True)
    # Text as text keeps the files small, and a fixed salt keeps them the same from run to run.
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "gen-scheme"})
    began = time.perf_counter()
    for name in only or FIGURES:
        print(name, flush=True)
        figure = new_figure(11, 5.6)
        FIGURES[name](*figure.subplots(1, 2), effort)
        undated = {"Date": None} if suffix == "svg" else None
        figure.savefig(out / f"paper-{name}.{suffix}", metadata=undated)
    print(f"{time.perf_counter() - began:.0f} s, CPU {time.process_time():.0f} s without compiling")


if __name__ == "__main__":
    main()
