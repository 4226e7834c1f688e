"""Pictures of a run of particles."""

import os
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from genscheme.core.arrays import Floats
from genscheme.sampling.run import Run, dynamics_of
from genscheme.sampling.shells import Shells
from genscheme.studies.rdf import RadialDistribution

from .figures import finish, new_figure, plain

_BINS, _TRACES, _LONGEST_TRACE = 100, 3, 400
_MOST_PAIRS, _MOST_FRAMES = 1e8, 20_000

Curves = Mapping[tuple[str, str], Floats]


def draw_rdf(axes: Axes, r: Floats, g: Curves, stderr: Curves | None = None) -> None:
    axes.axhline(1, color="0.7", linewidth=0.8)
    for species, values in g.items():
        label = plain(" – ".join(species))
        (line,) = axes.plot(r, values, linewidth=1.3)
        line.set_label(f" {label}" if label.startswith("_") else label)  # or the legend drops it
        if stderr is not None:
            band = 2 * stderr[species]
            axes.fill_between(
                r, values - band, values + band, color=line.get_color(), alpha=0.3, linewidth=0
            )
    axes.set(xlabel="r", ylabel="g(r)", xlim=(0, r[-1] + r[0]), ylim=(0, None))
    axes.legend(frameon=False, ncols=1 + len(g) // 12)


def rdf_figure(result: RadialDistribution) -> Figure:
    figure = new_figure(6, 3.8)
    draw_rdf(figure.subplots(), result.r, result.g, result.stderr)
    figure.suptitle(plain(f"{result.settings['model']}: g(r), with two standard errors"))
    return figure


def plot_particles(run: Run, positions: Floats, path: str | os.PathLike[str] | None) -> Figure:
    """The energy along the first chains, and g(r) from evenly spaced draws of all."""
    model, settings = dynamics_of(run).model, run.settings
    mixture, (chains, draws, _) = model.mixture(), positions.shape
    figure = new_figure(9, 3.6)
    trace, structure = figure.subplots(1, 2)
    every = 1 + (draws - 1) // _LONGEST_TRACE
    for points in positions[:_TRACES, ::every]:
        energies = dynamics_of(run).fields(np.array(points), "V")["V"]
        trace.plot(settings["thin"] * np.arange(1, draws + 1, every), energies, linewidth=0.8)
    trace.set(xlabel="step", ylabel="V")

    shells = Shells(mixture, _BINS, min(mixture.box) / 2)
    if shells.pairs:
        wanted = min(_MOST_FRAMES, _MOST_PAIRS / sum(shells.pairs.values()))
        chosen = positions[:, :: -1 - int(chains * draws / wanted)]
        counts = sum(shells.count(np.array(frames)) for frames in chosen)
        g = counts / shells.ideal() / (chains * chosen.shape[1])
        centres = (shells.edges[1:] + shells.edges[:-1]) / 2
        draw_rdf(structure, centres, dict(zip(shells.pairs, g, strict=True)))
    figure.suptitle(
        plain(f"{model.name}: {settings['scheme']} with {settings['rule']}, Δt = {run.dt:g}")
    )
    return finish(figure, path)
