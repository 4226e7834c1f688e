"""The conductivity against Δt, and the curves from which it was read."""

from matplotlib.figure import Figure

from genscheme.studies.conductivity.result import CONDUCTIVITY, Conductivity, curves_of

from .diffusion import draw_limits, draw_running
from .figures import new_figure
from .studies import title_of


def conductivity_figure(result: Conductivity) -> Figure:
    figure = new_figure(10.5, 4.2)
    limits, running = figure.subplots(1, 2)
    draw_limits(limits, [row for row in result.rows() if row["quantity"] == CONDUCTIVITY])
    limits.set_ylabel("conductivity")
    draw_running(running, curves_of(result), "running estimate", None)
    running.axhline(result.ideal, color="black", linewidth=0.8)
    running.annotate("ideal", (0.02, result.ideal), xycoords=("axes fraction", "data"), va="bottom")
    figure.suptitle(title_of(result.settings), fontsize=10)
    return figure
