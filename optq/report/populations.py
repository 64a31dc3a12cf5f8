"""The figures of what a comparison's populations did: their diversity, and their trajectories on the cost."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from optq.report.scales import OPTIMUM, in_powers, is_geometric
from optq.report.style import COLUMN, label, named, panel_grid, series
from optq.report.surfaces import contour_levels
from optq.results.comparison import Comparison
from optq.results.contours import Contours
from optq.results.run import Run
from optq.statistics import quartiles

LEAST_DIVERSITY = 1e-16  # the unit cube has no finer distances
MOST_TRAJECTORIES = 12
MAP_HEIGHT = 1.6  # inches


def has_diversity(comparison: Comparison) -> bool:
    """Runs that an early release stored have none."""
    return any(run.diversity for run in comparison.runs)


def draw_diversity(axes: Axes, comparison: Comparison) -> None:
    axes.set_yscale("log")
    least = 0.1  # so that two powers of ten have a tick
    for number, name in enumerate(comparison.optimizers):
        runs = [run for run in comparison.of(name) if run.diversity]
        if not runs:
            continue
        x = np.array(max((run.snapshots for run in runs), key=lambda snapshots: snapshots[-1]))
        values = np.array([np.interp(x, run.snapshots, run.diversity) for run in runs])
        lower, median, upper = np.maximum(quartiles(values), LEAST_DIVERSITY)
        axes.fill_between(x, lower, upper, color=series(number)["color"], alpha=0.16, linewidth=0)
        axes.plot(x, median, label=label(name, 36), markevery=(number % 3, 3), **series(number))
        least = lower[:-1].min(initial=least)  # a pack may end on one point, which would flatten all the rest
    axes.set_ylim(least / 2, 1.05)
    in_powers(axes.yaxis)


def trajectories(comparison: Comparison) -> Figure | None:
    """A panel for the first run of each optimizer."""
    runs, contours = [run for run in comparison.runs if run.trajectory][:MOST_TRAJECTORIES], comparison.contours
    if not runs or not contours:
        return None
    columns = 2 if len(runs) == 4 else min(len(runs), 3)
    width = COLUMN * (1 if columns <= 2 else 1.6)
    drawing, panels = panel_grid(len(runs), columns, MAP_HEIGHT, width)
    names = [named(name, 24) for name in contours.axes]
    x_name, y_name = names if len(names) == 2 else ["evaluations", *names]
    for axes, run in zip(panels, runs):
        axes.set(title=label(run.optimizer, 22), xlabel=x_name, ylabel=y_name)
        colour = series(comparison.optimizers.index(run.optimizer))["color"]
        if len(names) == 2:
            _on_the_contours(axes, run, contours, colour)
        else:
            _over_time(axes, run, contours, colour)
    return drawing


def _on_the_contours(axes: Axes, run: Run, contours: Contours, colour: str) -> None:
    x, y = contours.axes.values()
    costs = np.ma.masked_invalid(np.reshape(contours.costs, (len(x), len(y))).T)
    axes.grid(False)
    axes.set(xscale=_scale(x), yscale=_scale(y), xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    if costs.count():
        levels = contour_levels(costs.compressed(), around_minimum=True)
        axes.contour(x, y, costs, levels, colors="#999999", linewidths=0.4, linestyles="solid")
    if costs.count() < costs.size:
        axes.contourf(x, y, np.ma.getmaskarray(costs).astype(float), [0.5, 2], colors=["#e9e9e9"], zorder=0)
    _draw_run(axes, [np.array(places) for places in run.trajectory], colour)
    axes.plot(*contours.optimum, **OPTIMUM | {"markersize": 7})


def _over_time(axes: Axes, run: Run, contours: Contours, colour: str) -> None:
    (values,) = contours.axes.values()
    axes.set_yscale(_scale(values))
    timed = [np.insert(places, 0, spent, axis=1) for spent, places in zip(run.snapshots, run.trajectory)]
    _draw_run(axes, timed, colour)
    axes.plot(run.snapshots[-1], *contours.optimum, **OPTIMUM | {"markersize": 7})


def _draw_run(axes: Axes, snapshots: list[np.ndarray], colour: str) -> None:
    """Each snapshot has the best design so far, and then the members."""
    members = np.vstack([places[1:] for places in snapshots])
    darkness = np.repeat(np.linspace(0.3, 0.9, len(snapshots)), [len(places) - 1 for places in snapshots])
    dots: Any = {"s": 4, "color": colour, "alpha": darkness, "linewidths": 0, "zorder": 3, "clip_on": False}
    axes.scatter(*members.T, **dots)
    path = np.array([places[0] for places in snapshots])
    axes.plot(*path.T, color="black", linewidth=0.7, marker="o", markevery=[0], markerfacecolor="white", zorder=4)


def _scale(values: list[float]) -> str:
    return "log" if is_geometric(values) else "linear"
