"""Traces and marginals of a run, against the exact density in one and two dimensions."""

import os

import numpy as np
from matplotlib.figure import Figure

from genscheme.core.arrays import Floats
from genscheme.core.errors import InputError
from genscheme.sampling.run import Run, dynamics_of

from .figures import finish, new_figure, plain
from .particles import plot_particles

_MOST_COORDINATES, _TRACES, _LONGEST_TRACE, _MOST_POINTS = 6, 3, 2000, 2_000_000


def plot_run(run: Run, path: str | os.PathLike[str] | None) -> Figure:
    if run.positions is None:
        raise InputError("this run stored no positions to plot; sample with store=True")
    model, settings = dynamics_of(run).model, run.settings
    if not model.telling_coordinates:
        return plot_particles(run, run.positions, path)
    chains, draws, d = run.positions.shape
    shown = min(d, _MOST_COORDINATES)
    points = np.array(run.positions[:, :: 1 + chains * draws * d // (6 * _MOST_POINTS)])
    points = model.domain.wrapped(points.reshape(-1, d))[:, :shown]
    exact = exact_marginals(run, points) if d <= 2 and not model.driven else []

    figure = new_figure(9, 0.6 + 2.3 * shown)
    axes = figure.subplots(shown, 2, squeeze=False, width_ratios=(3, 2))
    every = 1 + (draws - 1) // _LONGEST_TRACE
    steps = settings["thin"] * np.arange(1, draws + 1, every)
    for axis, (trace, marginal) in enumerate(axes):
        name, period = plain(model.coordinates[axis]), model.period[axis]
        for positions in run.positions[:_TRACES, ::every, axis]:
            trace.plot(steps, positions, ".", markersize=1.5, rasterized=True)
        trace.set(xlabel="step", ylabel=name)
        span = (0, period) if period and not model.lattice else None
        marginal.hist(
            points[:, axis], 70, range=span, density=True, color="#9bbbd9", label="sampled"
        )
        if exact:
            marginal.plot(*exact[axis], color="black", linewidth=1.2, label="exact")
            marginal.legend(frameon=False)
        marginal.set(xlabel=name, ylabel="density")
    title = f"{model.name}: {settings['scheme']} with {settings['rule']}, Δt = {run.dt:g}"
    figure.suptitle(plain(title + (f" (first {shown} of {d} coordinates)" if d > shown else "")))
    return finish(figure, path)


def exact_marginals(run: Run, points: Floats) -> list[tuple[Floats, Floats]]:
    """exp(−βV) by the midpoint rule, on the cell or on a box half as wide again as the draws."""
    model, count = dynamics_of(run).model, 4000 if points.shape[1] == 1 else 400
    grids = []
    for values, period, walls in zip(points.T, model.period, model.domain.limits.T, strict=True):
        margin = float(np.ptp(values)) / 4 or 1.0
        low, high = np.clip([values.min() - margin, values.max() + margin], *walls)
        low, high = (0, period) if period and not model.lattice else (low, high)
        grids.append(low + (high - low) * (np.arange(count) + 0.5) / count)
    mesh = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1)
    V = dynamics_of(run).fields(mesh.reshape(-1, len(grids)), "V")["V"].reshape(mesh.shape[:-1])
    V = np.where(np.isfinite(V) & (model.domain.wrapped(mesh) == mesh).all(axis=-1), V, np.inf)
    weights = np.exp(-model.beta * (V - V.min()))
    marginals = []
    for axis, grid in enumerate(grids):
        marginal = np.moveaxis(weights, axis, 0).reshape(count, -1).sum(axis=1)
        marginals.append((grid, marginal / marginal.sum() / (grid[1] - grid[0])))
    return marginals
