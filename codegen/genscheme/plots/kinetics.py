"""Survival curves, and velocities against the force."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from genscheme.studies.drift.result import VELOCITY, Drift
from genscheme.studies.passage.result import TIME, Passage

from .diffusion import draw_limits
from .figures import new_figure, plain
from .studies import colour, legend, points_style, title_of

_CURVE_POINTS, _RAREST_PATHS = 300, 10


def passage_figure(result: Passage) -> Figure:
    figure = new_figure(10.5, 4.2)
    if result.lower_bound is None:
        survival, limits = figure.subplots(1, 2)
        _draw_survival(survival, result)
        rows = [row for row in result.rows() if row["quantity"] == TIME]
        draw_limits(limits, rows, fit="fit with the expected order")
        limits.set_ylabel("mean passage time")
    else:
        text = (
            f"No survival curve: paths outlasted the budget.\nmean time > {result.lower_bound:.3g}"
        )
        figure.text(0.5, 0.5, text, ha="center", va="center")
    figure.suptitle(title_of(result.settings), fontsize=10)
    return figure


def _draw_survival(axes: Axes, result: Passage) -> None:
    times, outcomes, texts = result.times, result.outcomes, result.settings["until"]
    grid = np.linspace(0, np.sort(times)[-min(_RAREST_PATHS, len(times) // 2)], _CURVE_POINTS)
    groups = [("all paths", times)]
    if texts[1:]:
        groups += [(f"ending at {text}", times[outcomes == k]) for k, text in enumerate(texts)]
    entries = []
    for index, (name, own) in enumerate(groups):
        left = (len(own) - np.searchsorted(np.sort(own), grid, "right")) / len(times)
        error = 1.96 * np.sqrt(left * (1 - left) / len(times))
        axes.fill_between(grid, left - error, left + error, color=colour(index), alpha=0.25, lw=0)
        entries.append((axes.plot(grid, left, color=colour(index), lw=1.2)[0], plain(name)))
    (line,) = axes.plot(grid, np.exp(-grid / result.time.value), "k--", linewidth=0.7)
    axes.set(xlabel="time $t$", ylabel="share of paths still under way", yscale="log")
    axes.set(xlim=(0, None), ylim=(min(_RAREST_PATHS / len(times), 0.5) / 2, 1.2))
    legend(axes, [*entries, (line, "exponential with the same mean")])


def drift_figure(result: Drift) -> Figure:
    figure = new_figure(6.4, 4.8)
    axes, rows = figure.subplots(), [r for r in result.rows() if r["quantity"] == VELOCITY]
    if result.settings["tilts"][1:]:
        draw_curve(axes, result)
    else:
        draw_limits(axes, rows)
    axes.set_ylabel(f"mean velocity along {plain(result.settings['coordinates'][0])}")
    figure.suptitle(title_of(result.settings), fontsize=10)
    return figure


def draw_curve(axes: Axes, result: Drift) -> None:
    """The velocity against the force, with the line of linear response."""
    tilts, values, errors = np.array(
        [(tilt, v.value, v.stderr) for tilt, v in sorted(result.velocities.items())]
    ).T
    entries: list[tuple[Any, str]] = [
        (axes.errorbar(tilts, values, 1.96 * errors, **points_style(0)), "sampled")
    ]
    rows = [row for row in result.rows() if (row["quantity"], row["method"]) == (VELOCITY, "exact")]
    if rows:
        exact = np.array(sorted((row["tilt"], row["value"]) for row in rows)).T
        entries.append((axes.plot(*exact, "k_", markersize=14, markeredgewidth=0.8)[0], "exact"))
    if mobility := result.mobility:
        ends = np.array([min(tilts[0], 0), max(tilts[-1], 0)])
        (line,) = axes.plot(ends, mobility.value * ends, "--", color=colour(1), linewidth=1)
        entries.append((line, f"mobility at zero force, {mobility}"))
    axes.set_xlabel("tilt")
    legend(axes, entries)
