"""A fit against the Kaplan–Meier or Turnbull estimate of its records."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from optq.report.style import figure, legend, series
from optq.results.fit import Fit, title_of
from optq.table import cell

PERCENTS = (1e-4, 0.001, 0.01, 0.1, 1, 3, 10, 30, 60, 90, 99.9)
# Each family keeps its look from one figure to the next. Black is left for the records.
STYLES = {"weibull": 0, "lognormal": 1, "gamma": 2, "exponential": 4, "hyperexponential": 5}
TAIL_SHOWN = 0.05  # records that reach below this survival have a tail worth its own figure


def fit_figures(fit: Fit) -> Iterator[tuple[str, str, Figure]]:
    estimate = "Turnbull" if fit.between_inspections else "Kaplan–Meier"
    caption = (
        f"The fits against the {estimate} estimate and its {fit.level * 100:g}% band. The thick line is the chosen "
        "one. On these scales a Weibull time is straight."
    )
    yield "probability_plot", caption, _probability_plot(fit)
    if min(fit.plot.survival, default=1.0) < TAIL_SHOWN:
        yield "tail_plot", "The longest times, which weigh most in a queue.", _tail_plot(fit)


def _weibull_scale(survival: np.ndarray) -> np.ndarray:
    return np.log(-np.log(np.clip(survival, 1e-300, 1 - 1e-16)))


def _probability_plot(fit: Fit) -> Figure:
    axes = _drawn(fit, _weibull_scale, "ended by then, %")
    heights = _weibull_scale(np.array(fit.plot.survival or [0.5]))
    axes.set_yticks(_weibull_scale(1 - np.array(PERCENTS) / 100), [f"{percent:g}" for percent in PERCENTS])
    axes.set_ylim(heights.min() - 0.7, heights.max() + 0.6)
    return axes.figure  # type: ignore[return-value]


def _tail_plot(fit: Fit) -> Figure:
    axes = _drawn(fit, lambda survival: 100 * np.maximum(survival, 1e-300), "longer than that, %")
    axes.set(yscale="log", ylim=(100 * min(fit.plot.survival) / 3, 130))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda percent, _: f"{percent:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    return axes.figure  # type: ignore[return-value]


def _drawn(fit: Fit, height: Callable[[np.ndarray], np.ndarray], ylabel: str) -> Axes:
    plot = fit.plot
    axes = figure().add_subplot(xscale="log", xlabel=f"time, {fit.unit}" if fit.unit else "time", ylabel=ylabel)
    axes.fill_between(plot.times, height(np.array(plot.low)), height(np.array(plot.high)), color="0.87", linewidth=0)
    axes.plot(plot.times, height(np.array(plot.survival)), "o", color="black", markersize=2, label="records", zorder=4)
    for family in sorted(plot.curves, key=lambda family: family != fit.family):
        style: dict[str, Any] = series(STYLES[family]) | {"marker": "", "linewidth": 0.8, "label": title_of(family)}
        if family == fit.family:
            style |= {"linewidth": 1.6, "linestyle": "-", "zorder": 3}
        axes.plot(plot.grid, height(np.array(plot.curves[family])), **style)
    axes.set_xlim(plot.grid[0], plot.grid[-1])
    if plot.grid[-1] < 100 * plot.grid[0]:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda time, _: cell(float(time), 4)))
    axes.xaxis.set_minor_formatter(NullFormatter())
    legend(axes)
    return axes
