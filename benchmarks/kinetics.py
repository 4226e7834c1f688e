"""Measures the accuracy and the cost of `drift`, `passage` and `diffusion` under a tilt.

Usage: python benchmarks/kinetics.py CHECK [options]. docs/kinetics.md holds the results.
Biases far below any sampling error come from quadrature over the compiled kernel's proposals.
"""

import math
import time
from functools import cache, partial
from pathlib import Path

import click
import matplotlib as mpl
import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.special import expit

import genscheme
from genscheme.plots.figures import new_figure
from genscheme.plots.studies import colour, legend, points_style

ROOT = Path(__file__).parents[1]
WELL_TIMES = {0.0: 4.232783, 0.8: 8.696038}
RULES = {
    "barker": (0.5, lambda alpha: expit(-alpha)),
    "metropolis": (1.0, lambda alpha: np.exp(-np.maximum(alpha, 0))),
    "none": (1.0, np.ones_like),
}


@cache
def model(name):
    return genscheme.load(ROOT / "examples" / f"{name}.py")


@cache
def sampler(name, scheme, rule):
    return genscheme.build(model(name), scheme, rule)


def moves(chain, nodes, dt, count):
    """The ends of the proposals from each node, and the probability of moving to each."""
    G = np.linspace(-7.5, 7.5, count)
    weights = np.exp(-(G**2) / 2) / np.exp(-(G**2) / 2).sum()
    ends, alpha = chain.propose(np.repeat(nodes, count), np.tile(G, len(nodes)), dt)
    accepted = RULES[chain.rule][1](alpha).reshape(-1, count)
    return ends.reshape(-1, count), weights * accepted


def driven_chain(chain, dt, size=41):
    """v and D of the discrete chain on a cell of length 1, in a Fourier basis."""
    a, nodes, modes = RULES[chain.rule][0], np.arange(size) / size, np.fft.fftfreq(size, 1 / size)
    ends, chances = moves(chain, nodes, dt, 401)
    to_modes = np.fft.fft(np.eye(size)) / size
    at_ends = (np.exp(2j * np.pi * ends[..., None] * modes) @ to_modes).real
    generator = np.einsum("ng,ngm->nm", chances, at_ends) - np.diag(chances.sum(axis=1))
    steady = np.linalg.solve((generator + 1 / size).T, np.full(size, 1 / size))
    means = (chances * (ends - nodes[:, None])).sum(axis=1)
    mean = steady @ means
    corrector = np.linalg.solve(generator + steady, mean - means)
    jumps = ends - nodes[:, None] + at_ends @ corrector - corrector[:, None]
    variance = steady @ (chances * jumps**2).sum(axis=1) - mean**2
    velocity = mean / (a * dt)
    return velocity, variance / (2 * a * dt) - (1 - a) * dt * velocity**2 / 2


def passage_chain(chain, dt, end, bridge=True, size=100, low=-1.8):
    """The mean time of the discrete chain on the double well, in a Chebyshev basis."""
    unit = np.cos(np.pi * (np.arange(2 * size) + 0.5) / (2 * size))
    nodes = low + (end - low) * (unit + 1) / 2
    ends, chances = moves(chain, nodes, dt, 3001)
    chances[ends < low] = 0
    gaps = np.maximum(end - ends, 0)
    goes_on = chances * (-np.expm1(-(end - nodes[:, None]) * gaps / dt) if bridge else gaps > 0)

    def basis(q):
        return chebvander(np.clip(2 * (q - low) / (end - low) - 1, -1, 1), size - 1)

    matrix = chances.sum(axis=1)[:, None] * basis(nodes)
    matrix -= np.array([row @ basis(q) for row, q in zip(goes_on, ends, strict=True)])
    # Galerkin's method under the Gibbs weight, so that the far wall, where steps fail, is idle.
    tests = basis(nodes).T * np.sqrt(1 - unit**2) * np.exp(-chain.energy(nodes))
    coefficients = np.linalg.solve(tests @ matrix, tests.sum(axis=1) * RULES[chain.rule][0] * dt)
    return float(basis(np.array([-1.0]))[0] @ coefficients) - bridge * dt / 2


def with_slopes(dts, biases):
    slopes = np.diff(np.log(np.abs(biases))) / np.diff(np.log(dts))
    cells = [f"{b:+.2e} ({s:.2f})" for b, s in zip(biases[1:], slopes, strict=True)]
    return " | ".join([f"{biases[0]:+.2e}", *cells])


def timed(function):
    began = time.process_time()
    return function(), time.process_time() - began


@click.group(help=__doc__)
def main():
    pass


@main.command()
def driven_orders():
    """The bias of v and D on the washboard, with the slope from the step before."""
    chain, dts = sampler("washboard", "hmc", "barker"), 0.002 / 2 ** np.arange(6)
    exact = [
        genscheme.drift(chain, dt=0.01, steps=1000).exact,
        genscheme.diffusion(chain, method="exact").exact,
    ]
    biases = np.array([driven_chain(chain, dt) for dt in dts]) - exact
    click.echo(f"dt | {' | '.join(map(str, dts))}")
    for name, own in zip(("v", "D"), biases.T, strict=True):
        click.echo(f"{name} | {with_slopes(dts, own)}")
    for dt in (0.016, 0.008):
        options = {"dt": dt, "steps": 400_000, "seed": 1, "threads": 1}
        v, D = genscheme.drift(chain, **options).velocity, genscheme.diffusion(chain, **options).D
        solved = "{:.5f}, {:.5f}".format(*driven_chain(chain, dt, 81))
        click.echo(f"dt = {dt}: sampled {v}, {D}; by quadrature {solved}")


@main.command()
@click.option("--paths", default=1_000_000, show_default=True)
def passage_orders(paths):
    """The relative bias of the time to the top of the double well, and a sampled check."""
    dts, exact = 0.02 / 2 ** np.arange(6), WELL_TIMES[0]
    click.echo(f"dt | {' | '.join(map(str, dts))}")
    for scheme, rule, bridge in [
        ("hmc", "barker", True),
        ("hmc", "metropolis", True),
        ("euler", "metropolis", True),
        ("hmc", "barker", False),
    ]:
        chain = sampler("double_well", scheme, rule)
        biases = [passage_chain(chain, dt, 0, bridge) / exact - 1 for dt in dts]
        click.echo(f"{scheme}, {rule}{', no bridge' * (not bridge)} | {with_slopes(dts, biases)}")
    for end, exact in WELL_TIMES.items():
        chain = sampler("double_well", "hmc", "barker")
        found = genscheme.passage(chain, dt=0.01, until=f"q > {end}", paths=paths, seed=1).time
        solved = passage_chain(chain, 0.01, end)
        click.echo(f"to {end} at dt = 0.01: {found}; by quadrature {solved:.5f}; exact {exact}")


@main.command()
def disc():
    """The relative bias of the time out of the unit disc, whose exact value is 1/4."""
    from genscheme.models.field.checks import allowing_escape

    with allowing_escape():
        flat = genscheme.build(genscheme.Model("0", "x y"), "hmc")
    for dt in (0.04, 0.02, 0.01, 0.005):
        found = genscheme.passage(flat, dt=dt, until="x**2 + y**2 > 1", paths=2e6, seed=1).time
        click.echo(f"dt = {dt}: {found}, {4 * found.value - 1:+.2%}")


@main.command()
def mobility():
    """The mobility at zero force beside βD, on the paper's two models."""
    for name in ("cosine", "cosine_mobility"):
        result = genscheme.drift(model(name), tilt=[1, 2], seed=1)
        click.echo(f"{name}: mobility {result.mobility}, βD {result.beta_D.value:.6f}")


@main.command()
@click.option("--chart", type=click.Path(), default=ROOT / "docs" / "figures" / "washboard.svg")
def peak(chart):
    """Draw v and D against the tilt at β = 4, where D peaks near the critical tilt 2π."""
    chain = sampler("washboard", "hmc", "barker").with_values(beta=4)
    tilts, fine = np.arange(3.0, 13), np.linspace(2, 13, 67)
    figure = new_figure(9, 3.6)
    left, right = figure.subplots(1, 2)
    for axes, label, study, read in (
        (left, "mean velocity", genscheme.drift, lambda result: result.velocity),
        (right, "D", genscheme.diffusion, lambda result: result.D),
    ):
        found = [study(chain.with_values(tilt=t), dt=5e-4, steps=100_000, seed=1) for t in tilts]
        values, errors = np.array([(read(r).value, read(r).stderr) for r in found]).T
        misses = np.abs(values - [result.exact for result in found]) / errors
        click.echo(f"{label}: the largest miss is {misses.max():.1f} standard errors")
        (line,) = axes.plot(fine, [exact_values(chain, t)[label == "D"] for t in fine], "k", lw=0.9)
        points = axes.errorbar(tilts, values, 1.96 * errors, **points_style(0))
        critical = axes.axvline(2 * np.pi, color=colour(1), linewidth=0.8, linestyle=":")
        axes.set(xlabel="tilt", ylabel=label)
        legend(axes, [(points, "sampled"), (line, "exact"), (critical, "critical tilt")])
    figure.suptitle("V = cos 2πq, β = 4; hmc with Barker at Δt = 5e-4; 95% intervals", fontsize=10)
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "washboard"}):
        figure.savefig(chart, metadata={"Date": None})


def exact_values(chain, tilt):
    from genscheme.sampler import parts_of
    from genscheme.studies.solvers.driven import exact_driven

    return [estimate.value for estimate in exact_driven(parts_of(chain.with_values(tilt=tilt))[0])]


@cache
def best_step(scheme, rule, end, bridge):
    """Δt and the paths that take the fewest steps to a bias plus 95% error of 1%."""
    chain, best, spread = sampler("double_well", scheme, rule), (math.inf, 0, 0), 0.97
    for dt in 0.04 / 2 ** (np.arange(32) / 2):
        if (1.96 * spread / 0.01) ** 2 / dt > best[0]:
            break
        if (room := 0.01 - abs(passage_chain(chain, dt, end, bridge) / WELL_TIMES[end] - 1)) > 0:
            paths = (1.96 * spread / room) ** 2
            best = min(best, (paths / dt, dt, round(paths)))
    return best[1:]


@main.command()
@click.option("--end", type=click.Choice(["0", "0.8"]), default="0", show_default=True)
def speed(end):
    """CPU seconds to a passage time within 1%, without compiling."""
    from peers import passage_loops

    end, costs = float(end), {}
    for scheme, rule in [("hmc", "barker"), ("hmc", "metropolis"), ("shadow", "metropolis")]:
        dt, paths = best_step(scheme, rule, end, True)
        chain = sampler("double_well", scheme, rule)
        run = partial(genscheme.passage, chain, dt=dt, until=f"q > {end}", seed=1, threads=1)
        run(paths=1000)
        result, seconds = min(
            (timed(partial(run, paths=paths)) for _ in range(2)), key=lambda x: x[1]
        )
        costs[f"{scheme} with {rule}"] = dt, paths, seconds, str(result.time)
    for loop, bridge in [(passage_loops.euler_with_bridge, True), (passage_loops.euler, False)]:
        dt, paths = best_step("euler", "none", end, bridge)
        rng, some = np.random.Generator(np.random.SFC64(1)), min(paths, round(3e8 * dt / 6))
        loop(end, 0.01, 1, rng)
        steps, seconds = timed(partial(loop, end, dt, some, rng))
        whole = seconds / steps * paths * WELL_TIMES[end] / dt
        costs[f"Numba {loop.__name__}"] = dt, paths, whole, f"from {some:,} paths"
    for name, (dt, paths, seconds, remark) in costs.items():
        click.echo(
            f"{name} | {dt:.2g} | {paths:,} | {seconds:.3g} | {whole / seconds:.3g} | {remark}"
        )


if __name__ == "__main__":
    main()
