"""Log–log plots against Δt, and the style that all plots of studies share."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from genscheme.core.text import conditions_text
from genscheme.studies.common.results import Scaling, rows_of

from .figures import new_figure, plain

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
_MARKERS = "osD^vP<>"
_NAMES = {
    "rejection": "$E[1-A]$",
    "rejection_excess": "$a-E[A]$",
    "barker_mean": "$|2E[A]-1|$",
    "barker_absolute": "$E|2A-1|$",
    "strong_error": "strong error",
}


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def points_style(index: int, filled: bool = True) -> dict[str, Any]:
    return {
        "color": colour(index),
        "marker": _MARKERS[index % len(_MARKERS)],
        "markerfacecolor": colour(index) if filled else "none",
        "markersize": 4.5,
        "linestyle": "none",
        "elinewidth": 1,
        "capsize": 2,
    }


def title_of(settings: dict[str, Any]) -> str:
    return plain(f"{settings['model']}, {conditions_text(settings)}; error bars are 95% intervals")


def legend(axes: Axes, entries: Sequence[tuple[Any, str]], **options: Any) -> None:
    """Matplotlib would drop a label that it collects itself if it starts with an underscore."""
    if entries:
        axes.legend(*zip(*entries, strict=True), **({"frameon": False, "fontsize": 8} | options))


def scaling_figure(result: Scaling) -> Figure:
    figure = new_figure(6.4, 4.8 + 0.16 * max(0, len(result.slopes) - 3))
    draw_scaling(figure.subplots(), [result], below=len(result.slopes) > 3)
    figure.suptitle(title_of(result.settings), fontsize=10)
    return figure


def draw_scaling(axes: Axes, results: Iterable[Scaling], below: bool = False) -> None:
    """Points with their fitted lines, and the predicted power laws, dashed."""
    series = [(slope, rows_of(result, slope)) for result in results for slope in result.slopes]
    quantities = {slope.quantity for slope, _ in series}
    entries: list[tuple[Any, str]] = []
    theory = {}
    for index, (slope, rows) in enumerate(series):
        dt, value, stderr = np.array([(r["dt"], r["value"], r["stderr"]) for r in rows]).T
        shown = np.isfinite(value) & (value > 0)
        style = points_style(index, filled=slope.quantity != "barker_absolute")
        style["markersize"] += 2.5 * (slope.quantity == "barker_absolute")
        points = axes.errorbar(dt[shown], value[shown], 1.96 * stderr[shown], **style)
        label = plain(f"{slope.scheme}, {slope.rule}")
        label += f", {_NAMES[slope.quantity]}" if len(quantities) > 1 else ""
        ends = np.array([dt.min() / 1.4, dt.max() * 1.4])
        if math.isfinite(slope.slope.value):
            fitted = slope.prefactor * ends**slope.slope.value
            axes.plot(ends, fitted, color=colour(index), linewidth=1, alpha=0.7)
            label += f": slope {slope.slope}"
        if slope.order and shown.any():
            # Without a constant, the line of the expected order passes through the smallest Δt.
            constant = slope.constant or value[shown][-1] / dt[shown][-1] ** float(slope.order)
            (line,) = axes.plot(
                ends,
                constant * ends ** float(slope.order),
                color="black",
                linewidth=0.7,
                linestyle="--" if slope.constant else ":",
            )
            theory["predicted $C\\,Δt^p$" if slope.constant else "slope of the order $p$"] = line
            label += f" ($p$ = {slope.order})"
        entries.append((points, label))
    entries += [(line, label) for label, line in theory.items()]
    axes.set(xscale="log", xlabel="time step Δt")
    axes.set_ylabel(_NAMES[min(quantities)] if len(quantities) == 1 else "rejection")
    if any(0 < row["value"] < math.inf for _, rows in series for row in rows):
        axes.set_yscale("log")
    axes.grid(alpha=0.2)
    legend(
        axes, entries, **({"loc": "upper center", "bbox_to_anchor": (0.5, -0.14)} if below else {})
    )
