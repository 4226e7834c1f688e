"""D against Δt, and the curves from which it was read."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from genscheme.core.arrays import Floats
from genscheme.studies.common.results import Row
from genscheme.studies.diffusion.result import Diffusion, method_name, series_of
from genscheme.studies.transport.measurement import Curves, Finding

from .figures import new_figure, plain
from .studies import colour, legend, points_style, title_of

_MOST_OBSERVABLES = 4
_BEYOND_WINDOW = 2.5  # how far the curves go, in units of the window's end

Drawn = list[tuple[int, Finding, Curves]]  # with the number of the scheme and rule


def diffusion_figure(result: Diffusion) -> Figure:
    finest: Drawn = [
        (index, *pair)
        for index, series in enumerate(series_of(result))
        for run in series.ladder.measurements[-1:]
        for pair in run.curves
    ]
    estimates = [item for item in finest if item[1].observable is None]
    observables = list(dict.fromkeys(r["observable"] for r in result.rows() if "observable" in r))
    panels = ["D"] * (result.to_dict()["answer"] is not None) + ["running", "F", "spread"] * bool(
        estimates
    )
    if not any(finding.method == "einstein" for _, finding, _ in estimates):
        panels = [panel for panel in panels if panel != "spread"]
    species = list(dict.fromkeys(row["quantity"] for row in result.rows() if "species" in row))
    species = species[:_MOST_OBSERVABLES] if len(species) > 1 else []
    panels = [*species, *panels]
    drawn = [name for name in observables if any(r.observable == name for _, r, _ in finest)]
    count = len(panels) + 2 * len(drawn[:_MOST_OBSERVABLES])
    rows = (count + 1) // 2
    figure = new_figure(*((6.4, 4.8) if count == 1 else (10.5, 0.4 + 3.7 * rows)))
    grid = (figure.add_subplot(rows, min(count, 2), place + 1) for place in range(count))
    for panel in panels:
        axes = next(grid)
        if panel in ("D", *species):
            draw_limits(axes, [row for row in result.rows() if row["quantity"] == panel])
            axes.set_ylabel(f"self-diffusion {plain(panel)}")
        elif panel == "running":
            draw_running(axes, estimates, "running estimate of D", result.exact)
        elif panel == "F":
            _draw_correlation(axes, estimates, r"$E[F(q_t)\cdot F(q_0)]\,/\,d$")
        else:
            _draw_spread(axes, [item for item in estimates if item[1].method == "einstein"])
    for name in drawn[:_MOST_OBSERVABLES]:
        own = [item for item in finest if item[1].observable == name]
        _draw_correlation(next(grid), own, f"autocovariance of {plain(name)}")
        draw_running(next(grid), own, f"its integral, for {plain(name)}", None)
    figure.suptitle(title_of(result.settings), fontsize=10)
    return figure


def draw_limits(
    axes: Axes, rows: Iterable[Row], below: bool = False, fit: str = "fit with the proven order"
) -> None:
    """Each estimator against Δt, with its extrapolation at 0. Green–Kubo is filled."""
    families: dict[tuple[str, str], dict[str, list[Row]]] = {}
    entries: list[tuple[Any, str]] = []
    for row in rows:
        if row["method"] == "exact":
            line = axes.axhline(row["value"], color="black", linewidth=0.8)
            entries.append((line, f"exact, {row['value']:.6g}"))
        else:
            methods = families.setdefault((row["scheme"], row["rule"]), {})
            methods.setdefault(method_name(row), []).append(row)
    for index, (pair, methods) in enumerate(families.items()):
        for name, own in methods.items():
            dt, value, stderr = np.array([(r["dt"], r["value"], r["stderr"]) for r in own]).T
            style = points_style(index, filled=own[0].get("estimator") != "einstein")
            if own[0]["method"] == "quadrature":
                style |= {"marker": "x" if own[0]["estimator"] == "einstein" else "+"}
                style |= {"markersize": 7, "capsize": 0}
            points = axes.errorbar(dt, value, 1.96 * stderr, **style)
            entries.append((points, plain(f"{pair[0]}, {pair[1]}: {name}")))
            if not (limit := own[-1])["dt"]:
                steps = dt.max() * np.linspace(0, 1, 60) ** 2
                fitted = limit["coefficient"] * steps ** float(Fraction(limit["order"]))
                axes.plot(steps, limit["value"] + fitted, color=colour(index), lw=0.7, ls=":")
    if any("order" in own[-1] for methods in families.values() for own in methods.values()):
        entries.append((Line2D([], [], color="grey", lw=0.7, ls=":"), fit))
    axes.set(xlabel="time step Δt", ylabel="self-diffusion D")
    axes.locator_params(axis="x", nbins=6)
    axes.ticklabel_format(axis="y", useOffset=False)
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14), "ncols": 2} if below else {}
    legend(axes, entries, **place)


def _band(axes: Axes, index: int, times: Floats, curve: Floats, end: float, style: str) -> Any:
    shown = times <= end
    (mean, error), times = curve[:, shown], times[shown]
    spread = mean - 1.96 * error, mean + 1.96 * error
    axes.fill_between(times, *spread, color=colour(index), alpha=0.25, linewidth=0)
    return axes.plot(times, mean, style, color=colour(index), linewidth=1.1)[0]


def _end(drawn: Drawn) -> float:
    return _BEYOND_WINDOW * float(max(finding.details["window"][1] for _, finding, _ in drawn))


def _finish(axes: Axes, drawn: Drawn, label: str, entries: list[tuple[Any, str]]) -> None:
    for start, end in {tuple(finding.details["window"]) for _, finding, _ in drawn}:
        axes.axvspan(start, end, color="black", alpha=0.07, linewidth=0)
    axes.set(xlabel="time $t$", ylabel=label, xlim=(0, None))
    steps = ", ".join(dict.fromkeys(f"{finding.dt:g}" for _, finding, _ in drawn))
    axes.set_title(f"Δt = {steps}", fontsize=9)
    legend(axes, [*entries, (Patch(color="black", alpha=0.1, linewidth=0), "window used")])


def draw_running(axes: Axes, drawn: Drawn, label: str, exact: float | None) -> None:
    entries: dict[str, Any] = {}
    for index, finding, curves in drawn:
        times = (curves.edges[:-1] + curves.edges[1:]) / 2
        style = "--" if finding.method == "einstein" else "-"
        line = _band(axes, index, times, curves.running, _end(drawn), style)
        entries.setdefault(finding.method, line)
    if exact is not None:
        entries["exact"] = axes.axhline(exact, color="black", linewidth=0.8)
    _finish(axes, drawn, label, [(line, name) for name, line in entries.items()])


def _draw_correlation(axes: Axes, drawn: Drawn, label: str) -> None:
    drawn = [item for item in drawn if item[1].method == drawn[0][1].method]
    for index, _, curves in drawn:
        _band(axes, index, curves.lags, curves.correlation, _end(drawn), "-")
    axes.axhline(0, color="black", linewidth=0.5)
    _finish(axes, drawn, label, [])


def _draw_spread(axes: Axes, drawn: Drawn) -> None:
    for index, finding, curves in drawn:
        spread = 2 * np.pad(curves.accumulated, ((0, 0), (1, 0)))
        _band(axes, index, curves.edges, spread, _end(drawn), "-")
        start, times = finding.details["window"][0], np.array([0, _end(drawn)])
        chord = np.interp(start, curves.edges, spread[0]) + 2 * finding.estimate.value * (
            times - start
        )
        (line,) = axes.plot(times, chord, color="black", linewidth=0.7, linestyle="--")
    _finish(axes, drawn, r"$E\,|Q_t-Q_0|^2\,/\,d$", [(line, "slope $2D$")])
