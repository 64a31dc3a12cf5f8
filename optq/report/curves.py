"""A sweep as lines: a panel for each measure, and a line for each value of the second input."""

import math
import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from optq.report.scales import OPTIMUM, REGIONS, edges, logarithmic, place_of, places_on
from optq.report.style import HEIGHT, figure, label, labels, legend, named, series
from optq.results.grid import along_and_across
from optq.results.sweep import INFEASIBLE, Sweep

PANEL_HEIGHT = 1.5
RARE = 0.01  # chances that reach above this keep a plain scale
NOISE = 1e-7  # an optimum's rates differ by this share through rounding alone, which must not look like a trend
MARKS = 10  # on each line, at most about
TODAY: Any = {"marker": "s", "markersize": 5, "linestyle": "none", "color": "black", "label": "today"}
PANEL_LINE = 26  # the characters that fit beside a panel


def panels(sweep: Sweep) -> list[list[str]]:
    """The names that each panel shows. With one input, probabilities and the members of a family share one."""
    groups: dict[str, list[str]] = {}
    for name, column in sweep.values.items():
        if not all(isinstance(value, int | float) for value in column):
            continue
        key = name
        if len(sweep.axes) == 1 and re.fullmatch(r"\w+\(\d+\)", name):
            key = name.partition("(")[0] + "(n)"
        elif len(sweep.axes) == 1 and re.fullmatch(r"p_\w+", name):
            key = "p_"
        groups.setdefault(key, []).append(name)
    return list(groups.values())


def curves(sweep: Sweep, shown: list[list[str]]) -> Figure:
    drawing = figure(HEIGHT + PANEL_HEIGHT * (len(shown) - 1))
    stack = drawing.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    entries: list[str] = []
    for axes, names in zip(stack, shown):
        lines = _draw(axes, sweep, names)
        _scale_values(axes, sweep, names, lines)
        axes.set_ylabel(_panel_title(names, PANEL_LINE if len(shown) > 1 else 36))
        _, own_entries = axes.get_legend_handles_labels()
        if own_entries != entries:  # a legend serves the panels below it too
            legend(axes)
        entries = own_entries
    for axes in stack[:-1]:
        axes.set_xlabel("")
    drawing.align_ylabels()
    return drawing


def curve_with_optimum(
    sweep: Sweep, variables: dict[str, Any], total: float, today: tuple[Any, float] | None = None
) -> Figure:
    """The cost or the profit along a variable. `today` has that variable's value and the total."""
    drawing = figure()
    axes = drawing.add_subplot()
    (name,) = sweep.values
    along = along_and_across(sweep.axes)[0]
    lines = _draw(axes, sweep, [name])
    axes.plot([place_of(variables[along], sweep.axes[along])], [total], **OPTIMUM)
    if today:
        axes.plot([place_of(today[0], sweep.axes[along])], [today[1]], **TODAY)
    distances = lines[np.isfinite(lines)] - total
    farthest = max(distances, key=abs, default=0)
    if abs(farthest) > 3 * abs(total) > 0:  # the far designs would flatten the curve at its optimum
        toward_worse = math.copysign(total, farthest)
        ends = [total - 0.1 * toward_worse, total + 2 * toward_worse]
        if today:
            ends.append(total + 1.1 * (today[1] - total))
        axes.set_ylim(min(ends), max(ends))
    axes.set_ylabel(named(name, 36))
    legend(axes)
    return drawing


def _draw(axes: Axes, sweep: Sweep, names: list[str]) -> np.ndarray:
    """Returns the values, with a row for each line."""
    along, *across = along_and_across(sweep.axes)
    places = places_on(axes.xaxis, along, sweep.axes[along])
    order = places.argsort()
    x = places[order]

    def by_line(values: Any) -> np.ndarray:
        grid = np.reshape(values, [len(axis) for axis in sweep.axes.values()])
        return np.moveaxis(grid, list(sweep.axes).index(along), -1).reshape(-1, len(x))[:, order]

    lines = np.vstack([by_line(sweep.values[name]) for name in names]).astype(float)
    if across:
        entries = [labels().setting(across[0], value) for value in sweep.axes[across[0]]]
    else:
        entries = [labels().short(name) for name in names]
    every = max(1, len(x) // MARKS)
    for number, (y, entry) in enumerate(zip(lines, entries)):
        first_mark = every * number // len(lines)  # so that lines which coincide each show their marks
        shown_entry = label(entry, 36) if across or len(lines) > 1 else None
        axes.plot(x, y, label=shown_entry, markevery=(first_mark, every), **series(number))
    unknown = [np.full(len(sweep.status), np.nan)] * 2
    lows, highs = (np.vstack([by_line(sweep.intervals.get(name, unknown)[end]) for name in names]) for end in (0, 1))
    for number, (low, high) in enumerate(zip(lows, highs)):
        if np.isfinite(low).any():
            axes.vlines(x, low, high, color=series(number)["color"], linewidth=0.8)
    status = by_line(sweep.status)
    for mark in REGIONS:
        everywhere = (status == mark).all(axis=0)
        _shade_stretches(axes, x, everywhere, mark)
        _mark_points(axes, x, lines, (status == mark) & ~everywhere, mark)
    return lines


def _shade_stretches(axes: Axes, x: np.ndarray, marked: np.ndarray, mark: str) -> None:
    ends = edges(x)
    stretches = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    for count, (first, last) in enumerate(stretches):
        axes.axvspan(ends[first], ends[last], linewidth=0, label=None if count else mark, **REGIONS[mark])


def _mark_points(axes: Axes, x: np.ndarray, lines: np.ndarray, marked: np.ndarray, mark: str) -> None:
    """For points of some lines only. One that has a value is ringed, and one that has none is crossed at the top."""
    if not marked.any():
        return
    look: Any = {"linestyle": "none", "marker": "x"}
    if mark == INFEASIBLE:
        look |= {"marker": "o", "markersize": 7, "fillstyle": "none"}
    for number, (y, own) in enumerate(zip(lines, marked)):
        colour = series(number)["color"]
        axes.plot(x[own], y[own], color=colour, **look)
        blank = x[own & np.isnan(y)]
        near_top = np.full(len(blank), 0.98 - 0.04 * number)
        axes.plot(blank, near_top, color=colour, transform=axes.get_xaxis_transform(), **look)
    axes.plot([], [], color="#555555", label=f"{mark} point", **look)


def _scale_values(axes: Axes, sweep: Sweep, names: list[str], lines: np.ndarray) -> None:
    values = [value for name in names for value in sweep.values[name] if not math.isnan(value)]
    if all(type(value) is int for value in values):
        axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    finite = lines[np.isfinite(lines)]
    if sweep.optimized and len(finite) and 0 < np.ptp(finite) < NOISE * abs(finite).max():
        axes.set_ylim(*sorted([0.95 * finite[0], 1.05 * finite[0]]))
    # A queue next to its stability limit, or the likeliest case of a rare event, would flatten all the rest.
    if len(finite) and finite.min() > 0 and finite.max() > 50 * np.median(finite) and not RARE < finite.max() <= 1:
        logarithmic(axes.yaxis)


def _panel_title(names: list[str], width: int) -> str:
    if len(names) == 1:
        return named(names[0], width)
    family, bracket, _ = names[0].partition("(")
    return named(f"{family}(n)", width) if bracket else "probability"
