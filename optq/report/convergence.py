"""The figures of a comparison."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator, PercentFormatter

from optq.analysis.comparison import Comparison, quartiles
from optq.report.style import figure, label, legend, series

POINTS = 250
FLOOR = 1e-12  # smaller gaps are rounding


def comparison_figures(comparison: Comparison) -> Iterator[tuple[str, str, Figure]]:
    bands = "the line is the median of the runs, and the band spans their quartiles"
    yield "convergence", f"The best cost so far: {bands}.", _costs(comparison, by_iteration=False)
    yield "gap", f"The relative gap to the best known cost: {bands}.", _gaps(comparison)
    yield "success", f"The share of runs within {comparison.target:g} of the best known cost.", _success(comparison)
    yield "final_costs", "Where each run ended. A bar marks the median.", _final(comparison)
    unfair = "The best cost by iteration, as papers print it. Iterations differ in size, so this is not a fair race."
    yield "convergence_by_iteration", unfair, _costs(comparison, by_iteration=True)


def _steps(budget: int) -> np.ndarray:
    return np.unique(np.geomspace(1, budget, POINTS).round().astype(int))


def _band(axes: Axes, number: int, name: str, x: np.ndarray, values: np.ndarray) -> None:
    lower, median, upper = np.where(np.isfinite(values), values, np.nan)
    axes.fill_between(x, lower, upper, step="post", color=series(number)["color"], alpha=0.16, linewidth=0)
    _line(axes, number, name, x, median)


def _line(axes: Axes, number: int, name: str, x: np.ndarray, y: np.ndarray) -> None:
    axes.plot(x, y, drawstyle="steps-post", label=label(name, 22), markevery=[len(x) - 1], **series(number))


def _by_evaluations(axes: Axes, ylabel: str) -> None:
    axes.set(xscale="log", xlabel="evaluations", ylabel=ylabel)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,.0f}"))
    axes.xaxis.set_minor_locator(NullLocator())
    legend(axes)


def _in_powers(axis: Axis) -> None:
    """Labels in plain text, since starting matplotlib's mathematics takes half a second."""
    raised = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
    axis.set_major_formatter(FuncFormatter(lambda x, _: "10" + str(round(np.log10(x))).translate(raised)))
    axis.set_minor_locator(NullLocator())


def _costs(comparison: Comparison, by_iteration: bool) -> Figure:
    axes, early, best = (drawing := figure()).add_subplot(), [], comparison.best_known
    for number, name in enumerate(comparison.optimizers):
        budget, size = comparison.budget(name), comparison.of(name)[0].generation if by_iteration else 1
        x = np.arange(1, min(max(budget // size, 1), 100) + 1) if by_iteration else _steps(budget)
        values = quartiles(comparison.curves(name, x * size))
        _band(axes, number, name, x, values)
        early += values[1, np.isfinite(values[1]) & (x * size >= min(5, budget))][:1].tolist()
    axes.axhline(best, color="#666666", linewidth=0.8, zorder=1, label="best known")
    # The first random designs can be dearer by orders of magnitude, and would flatten all the rest.
    if early and (room := 1.3 * (max(early) - best)) > 1e-9 * abs(best):
        axes.set_ylim(best - 0.04 * room, best + room)
    if by_iteration:
        axes.set(xlabel="iterations", ylabel="best total cost")
        legend(axes)
    else:
        _by_evaluations(axes, "best total cost")
    return drawing


def _gaps(comparison: Comparison) -> Figure:
    axes = (drawing := figure()).add_subplot(yscale="log")
    for number, name in enumerate(comparison.optimizers):
        x = _steps(comparison.budget(name))
        _band(axes, number, name, x, np.maximum(comparison.gap(quartiles(comparison.curves(name, x))), FLOOR))
    axes.axhline(comparison.target, color="#666666", linewidth=0.8, zorder=1, label="target")
    _in_powers(axes.yaxis)
    _by_evaluations(axes, "gap to the best known cost")
    return drawing


def _success(comparison: Comparison) -> Figure:
    axes = (drawing := figure(3.4)).add_subplot(ylim=(-0.03, 1.03))
    for number, name in enumerate(comparison.optimizers):
        x = _steps(comparison.budget(name))
        _line(axes, number, name, x, (comparison.hits(name)[:, None] <= x).mean(axis=0))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _by_evaluations(axes, "runs that reached the target")
    return drawing


def _final(comparison: Comparison) -> Figure:
    names = comparison.optimizers
    axes = (drawing := figure(min(1.2 + 0.55 * len(names), 30))).add_subplot(xscale="log")
    for number, name in enumerate(names):
        gaps = np.maximum(comparison.gap([run.cost for run in comparison.of(name)]), FLOOR)
        look: Any = series(number) | {"linestyle": "none", "alpha": 0.6}
        axes.plot(gaps, number + np.linspace(-0.25, 0.25, len(gaps) + 2)[1:-1], **look)
        axes.plot([quartiles(gaps)[1]] * 2, [number - 0.35, number + 0.35], color="black")
    axes.axvline(comparison.target, color="#666666", linewidth=0.8, label="target")
    axes.set_yticks(range(len(names)), [f"{label(name, 26)}\n({comparison.budget(name):,})" for name in names])
    axes.set(
        xlabel="final cost, as its gap to the best known",
        ylabel="optimizer (evaluations)",
        ylim=(len(names) - 0.5, -0.5),
    )
    _in_powers(axes.xaxis)
    legend(axes)
    return drawing
