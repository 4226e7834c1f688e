"""A correlation against time, and its integral against Δt."""

from matplotlib.figure import Figure

from genscheme.studies.correlation.result import INTEGRAL, Correlation

from .diffusion import draw_limits
from .figures import new_figure, plain
from .studies import colour, title_of


def correlation_figure(result: Correlation) -> Figure:
    figure = new_figure(10.5, 4.2)
    curve, limits = figure.subplots(1, 2)
    times, values, band = result.times, result.curve, 1.96 * result.stderr
    curve.axhline(0, color="0.7", linewidth=0.8)
    curve.fill_between(times, values - band, values + band, color=colour(0), alpha=0.3, lw=0)
    curve.plot(times, values, color=colour(0), linewidth=1.2)
    A, B = map(plain, result.settings["of"])
    curve.set(xlabel="time $t$", ylabel=f"covariance of {A}(t) and {B}(0)", xlim=(0, None))
    draw_limits(limits, [row for row in result.rows() if row["quantity"] == INTEGRAL])
    limits.set_ylabel("time integral")
    figure.suptitle(title_of(result.settings), fontsize=10)
    return figure
