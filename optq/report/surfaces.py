"""A sweep as lines, or as a contour map."""

import re
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from optq.analysis.sweep import INFEASIBLE, NO_ANSWER, UNSTABLE, Sweep
from optq.optimizers.minimize import Result
from optq.report.style import figure, label, legend, series
from optq.table import cell

MAX_LINES = 8
MAX_PANELS = 12
_REGIONS: dict[str, Any] = {
    UNSTABLE: {"facecolor": "#eeeeee", "hatch": "xx", "edgecolor": "#888888"},
    INFEASIBLE: {"facecolor": "#ffffff66", "hatch": "//", "edgecolor": "#555555"},
    NO_ANSWER: {"facecolor": "none", "hatch": "..", "edgecolor": "#888888"},
}


def sweep_figure(sweep: Sweep, best: Result | None = None) -> Figure:
    """With `best`, it is the cost surface: a map whatever its size, with the optimum marked."""
    names = [name for name, column in sweep.values.items() if all(isinstance(x, int | float) for x in column)]
    sizes = [len(axis) for axis in sweep.axes.values()]
    mapped = len(sizes) == 2 and (min(sizes) > MAX_LINES or (best is not None and min(sizes) > 1))
    groups: dict[str, list[str]] = {}
    for name in names:  # probabilities and the members of one family share a panel
        family = re.fullmatch(r"(\w+)\(\d+\)|(p_)\w+", name) if len(sizes) == 1 else None
        groups.setdefault(family[family.lastindex or 0] if family else name, []).append(name)
    panels = list(groups.values())[:MAX_PANELS]
    drawing = figure(4.6 * len(panels) if mapped else 1.2 + 2.2 * len(panels))
    for axes, shown in zip(drawing.subplots(len(panels), squeeze=False)[:, 0], panels):
        if mapped:
            _map(axes, sweep, shown[0], best)
        else:
            _lines(axes, sweep, shown, best)
    return drawing


def _places(axis: Any, name: str, values: list[Any]) -> np.ndarray:
    """Where the values go on a matplotlib axis, which this labels and scales."""
    axis.set_label_text(label(name))
    if not all(type(value) in (int, float) for value in values):
        axis.set_ticks(range(len(values)), [label(value, 16) for value in values])
        return np.arange(len(values))
    places = np.array(values, float)
    rising = np.sort(places)
    if rising[0] > 0 and rising[-1] > 30 * rising[0] and np.median(rising) < rising[-1] / 5:
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    elif all(type(value) is int for value in values):
        axis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    return places


def _edges(places: np.ndarray) -> np.ndarray:
    return np.concatenate((places[:1], (places[1:] + places[:-1]) / 2, places[-1:]))


def _lines(axes: Axes, sweep: Sweep, shown: list[str], best: Result | None) -> None:
    keys = sorted(sweep.axes, key=lambda key: (key != "time", -len(sweep.axes[key])))
    along, across = keys[0], keys[1] if len(keys) > 1 else None
    places = _places(axes.xaxis, along, sweep.axes[along])
    order = places.argsort()

    def rows(values: Any) -> np.ndarray:
        grid = np.reshape(values, [len(axis) for axis in sweep.axes.values()])
        return np.moveaxis(grid, list(sweep.axes).index(along), -1).reshape(-1, len(places))[:, order]

    status, x = rows(sweep.status), places[order]
    lines = np.vstack([rows(sweep.values[name]) for name in shown]).astype(float)
    for number, (y, name) in enumerate(zip(lines, sweep.axes[across] if across else shown)):
        look: Any = series(number) | {
            "markevery": max(1, len(x) // 12),
            "label": label(name, 22) if len(lines) > 1 else None,
        }
        axes.plot(x, y, **look)
    for mark, look in _REGIONS.items():
        edges, everywhere = _edges(x), (status == mark).all(axis=0)
        changes = np.flatnonzero(np.diff(everywhere, prepend=False, append=False)).reshape(-1, 2)
        for k, (first, last) in enumerate(changes):
            axes.axvspan(edges[first], edges[last], linewidth=0, label=None if k else mark, **look)
        # For one line only: a point that has a value is ringed, and one that has none is crossed at the top.
        sign = {"marker": "o", "markersize": 9, "fillstyle": "none"} if mark == INFEASIBLE else {"marker": "x"}
        point: Any = {"linestyle": "none", "markeredgewidth": 0.8, **sign}
        for number, marked in enumerate((status == mark) & ~everywhere):
            y, colour = lines[number], series(number)["color"]
            axes.plot(x[marked], y[marked], color=colour, **point)
            blank = x[marked & np.isnan(y)]
            axes.plot(
                blank,
                np.full(len(blank), 0.98 - 0.04 * number),
                color=colour,
                transform=axes.get_xaxis_transform(),
                **point,
            )
        if ((status == mark) & ~everywhere).any():
            axes.plot([], [], color="#555555", label=f"{mark} point", **point)
    if all(type(value) is int or value != value for name in shown for value in sweep.values[name]):
        axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    finite = lines[np.isfinite(lines)]
    if not best and len(finite) and finite.min() > 0 and finite.max() > max(1, 50 * np.median(finite)):
        axes.set_yscale("log")  # a queue next to its stability limit would flatten all the rest
    if best:
        _optimum(axes, _place_of(sweep, best, along), best.cost)
        if np.nanmax(lines, initial=-np.inf) > best.cost + 3 * abs(best.cost) > best.cost:
            axes.set_ylim(best.cost - 0.1 * abs(best.cost), best.cost + 2 * abs(best.cost))
    axes.set_ylabel(
        label(shown[0], 28)
        if len(shown) == 1
        else "probability"
        if shown[0].startswith("p_")
        else label(shown[0].split("(")[0])
    )
    if axes.get_legend_handles_labels()[0]:
        legend(axes, across)


def _map(axes: Axes, sweep: Sweep, name: str, best: Result | None) -> None:
    keys = list(sweep.axes)
    x, y = (_places(axis, key, sweep.axes[key]) for axis, key in zip((axes.xaxis, axes.yaxis), keys))
    order = np.ix_(y.argsort(), x.argsort())
    values, status = sweep[name].T[order].astype(float), np.reshape(sweep.status, (len(x), len(y))).T[order]
    x, y, z = np.sort(x), np.sort(y), np.ma.masked_invalid(values)
    smooth = all(any(type(value) is float for value in sweep.axes[key]) for key in keys)
    axes.grid(False)
    if z.count():
        levels = _levels(z.compressed(), name == "cost")
        colours = colormaps["cividis_r" if name == "cost" else "cividis"]
        extend: Any = "max" if z.max() > levels[-1] else "neither"
        look: Any = {"cmap": colours, "norm": BoundaryNorm(levels, colours.N, extend=extend)}
        shading: Any = axes.pcolormesh(x, y, z, shading="nearest", rasterized=True, **look)
        if smooth:  # the cells show only next to a point without a value, where contours end
            axes.contourf(x, y, z, levels, extend=extend, **look)
            axes.contour(x, y, z, levels, colors="white", linewidths=0.4)
            axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
        axes.figure.colorbar(
            shading, ax=axes, label=label(name), ticks=levels, format=FuncFormatter(lambda x, _: cell(float(x)))
        )
    handles: list[Any] = []
    for mark, look in _REGIONS.items():
        if (status == mark).any():
            _shade(axes, x, y, status == mark, smooth and mark == INFEASIBLE, look)
            handles.append(Patch(label=mark, **look))
    if best:
        handles += _optimum(axes, *(_place_of(sweep, best, key) for key in keys))
    if handles:
        axes.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=len(handles), handlelength=1.6)


def _shade(axes: Axes, x: np.ndarray, y: np.ndarray, marked: np.ndarray, smooth: bool, look: dict[str, Any]) -> None:
    """Covers the cells that are `marked`."""
    if not smooth:
        ends = [np.concatenate(([1.5 * p[0] - p[1] / 2], _edges(p)[1:-1], [1.5 * p[-1] - p[-2] / 2])) for p in (x, y)]
        x, y, marked = ends[0].repeat(2)[1:-1], ends[1].repeat(2)[1:-1], marked.repeat(2, 0).repeat(2, 1)
    region = axes.contourf(x, y, marked.astype(float), [0.5, 2], colors=[look["facecolor"]], hatches=[look["hatch"]])
    region.set(edgecolor=look["edgecolor"], linewidth=0.6)


def _levels(values: np.ndarray, around_minimum: bool) -> np.ndarray:
    """Round numbers. Around a minimum, or if a few values dwarf the rest, the low ones lie close together."""
    low, high = values.min(), np.quantile(values, 0.9 if around_minimum else 0.98)
    high = max(high, low + 1e-6 * (abs(low) or 1))
    if not around_minimum and (0 <= low <= high <= 1 or high - low < 8 * (np.median(values) - low)):
        return np.array(MaxNLocator(10).tick_values(low, high))
    rises = (high - low) * np.geomspace(0.004, 1, 10)
    digits = -np.floor(np.log10(rises / 2)).astype(int)
    return np.unique(
        [np.floor(low * 10.0 ** digits[0]) / 10.0 ** digits[0], *map(round, (low + rises).tolist(), digits.tolist())]
    )


def _place_of(sweep: Sweep, best: Result, key: str) -> float:
    value, values = best.variables[key], sweep.axes[key]
    if all(type(x) in (int, float) for x in values):
        return value
    return [label(x, 999) for x in values].index(label(value, 999))


def _optimum(axes: Axes, x: float, y: float) -> list[Any]:
    look: Any = {"markersize": 14, "color": "#D55E00", "markeredgecolor": "black", "clip_on": False, "zorder": 5}
    return axes.plot([x], [y], "*", label="optimum", **look)
