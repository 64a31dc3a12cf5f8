"""The figures of a trade-off: its front, and how near population optimizers come to it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from optq.report.convergence import BANDS
from optq.report.scales import in_powers, is_geometric
from optq.report.style import COLUMN, GUIDE, figure, label, legend, named, series
from optq.report.surfaces import PALETTE
from optq.results.front_comparison import FrontComparison, Points
from optq.results.tradeoff import Tradeoff
from optq.statistics import quartiles

MARGIN = 0.08  # of the exact front's span is shown on each side of it


def tradeoff_figures(front: Tradeoff) -> Iterator[tuple[str, str, Figure]]:
    goal, measures = front.goal, " and ".join(front.measures)
    caption = f"The {goal.least} {goal} for each level of {measures}."
    if front.optimizer:
        caption = f"The front of the {goal} against {measures} that {front.optimizer} found."
    if front.intervals:
        caption += " Simulated, with 95% intervals."
    yield "tradeoff", caption, _of_three(front) if front.second_measure else _of_two(front)
    if comparison := front.comparison:
        caption = "The front of each optimizer's median run, within the range of the exact front."
        yield "fronts", caption, _fronts(front, comparison)
        caption = f"The hypervolume of the front so far; more is better. {BANDS}"
        yield "hypervolume", caption, _curves(comparison, "hypervolume")
        caption = f"The inverted generational distance from the exact front; less is better. {BANDS}"
        yield "igd", caption, _curves(comparison, "igd")


def _of_two(front: Tradeoff) -> Figure:
    axes = figure().add_subplot(xlabel=named(front.measure), ylabel=named(front.goal, 36))
    look: Any = series(0) | ({"linestyle": "none", "markersize": 2.2} if front.optimizer else {})
    totals, bars = front.goal.signed(np.array(front.costs)), {"color": look["color"], "linewidth": 0.8}
    axes.plot(front.values, totals, **look)
    if "cost" in front.intervals:
        axes.vlines(front.values, *front.goal.signed(np.array(front.intervals["cost"])), **bars)
    if front.measure in front.intervals:
        axes.hlines(totals, *front.intervals[front.measure], **bars)
    axes.locator_params("x", nbins=5)
    if front.optimizer and is_geometric(front.values):
        axes.set_xscale("log")
    return axes.figure  # type: ignore[return-value]


def _of_three(front: Tradeoff) -> Figure:
    drawing = figure()
    axes = drawing.add_subplot(xlabel=named(front.measure, 36), ylabel=named(front.second_measure, 36))
    totals, palette = front.goal.signed(np.array(front.costs)), front.goal.either(f"{PALETTE}_r", PALETTE)
    dots = axes.scatter(front.values, front.second_values, 16, totals, cmap=palette, edgecolors="black", linewidths=0.3)
    axes.locator_params("x", nbins=4)
    drawing.colorbar(dots, ax=axes, label=named(front.goal, 36), pad=0.03).outline.set_linewidth(0.6)
    return drawing


def _fronts(front: Tradeoff, comparison: FrontComparison) -> Figure:
    """With three objectives, a panel for each pair of them."""
    names = [front.goal, *front.measures]

    def objectives(points: Points) -> list[np.ndarray]:
        return [front.goal.signed(np.array(points.costs)), *map(np.array, points.values)]

    pairs, exact = [(1, 0), (2, 0), (1, 2)] if front.second_measure else [(1, 0)], objectives(comparison.exact)
    drawing = figure(2.3, 2 * COLUMN) if front.second_measure else figure()
    panels = drawing.subplots(1, len(pairs), squeeze=False)[0]
    for axes, (x, y) in zip(panels, pairs):
        axes.set(xlabel=named(names[x], 32), ylabel=named(names[y], 32))
        for number, (name, points) in enumerate(comparison.fronts.items()):
            look: Any = series(number) | {"linestyle": "none", "markersize": 2.4, "markeredgewidth": 0.5}
            axes.plot(objectives(points)[x], objectives(points)[y], label=label(name, 36), **look)
        axes.plot(exact[x], exact[y], "+", color="black", markersize=4, markeredgewidth=0.5, label="exact")
        for set_limits, values in ((axes.set_xlim, exact[x]), (axes.set_ylim, exact[y])):
            if room := MARGIN * np.ptp(values):
                set_limits(values.min() - room, values.max() + room)
        axes.locator_params("x", nbins=4)
    if front.second_measure:
        drawing.legend(handles=panels[0].get_legend_handles_labels()[0], loc="outside upper center", ncols=4)
    else:
        legend(panels[0])
    return drawing


def _curves(comparison: FrontComparison, indicator: str) -> Figure:
    axes = figure().add_subplot(xlabel="evaluations", ylabel="IGD" if indicator == "igd" else indicator)
    for number, name in enumerate(comparison.optimizers):
        x, values = comparison.of(name)[0].evaluations, quartiles(comparison.curves(name, indicator))
        lower, median, upper = np.where(np.isfinite(values), values, np.nan)
        axes.fill_between(x, lower, upper, color=series(number)["color"], alpha=0.16, linewidth=0)
        axes.plot(x, median, label=label(name, 36), markevery=(number % 3, 3), **series(number))
    low, high = axes.dataLim.intervaly
    if indicator == "hypervolume":
        axes.axhline(comparison.best_hypervolume, label="best known", **GUIDE)
    elif 0 < 10 * low < high:
        axes.set_yscale("log")
        axes.set_ylim(10 ** np.floor(np.log10(low)), None)
        in_powers(axes.yaxis)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,.0f}"))
    legend(axes)
    return axes.figure  # type: ignore[return-value]
