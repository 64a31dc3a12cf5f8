"""A sweep over two inputs as a contour map, and as a surface in three dimensions."""

import dataclasses
import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from optq.report.scales import OPTIMUM, REGIONS, edges, is_geometric, is_numeric, place_of, places_on, round_ticks
from optq.report.style import figure, label, legend, named
from optq.results.goal import Goal
from optq.results.sweep import INFEASIBLE, UNSTABLE, Sweep
from optq.table import cell

MAP_HEIGHT = 2.8
LEVELS = 10
FACETS = 30  # along each side of a surface
AZIMUTHS = (-55, 35, 125, 215)  # one from each corner of the box
ENOUGH_FEASIBLE = 0.1  # of a surface, for that part to set the scale
SEE_THROUGH = (1, 1, 1, 0.15)  # an infeasible part may stand in front of the optimum
PALETTE = "cividis"  # its lightness rises evenly, so it reads in grey


@dataclasses.dataclass(frozen=True)
class Grid:
    """A sweep's values with both inputs rising. `values` and `status` have a row for each y."""

    x: np.ndarray
    y: np.ndarray
    values: np.ndarray
    status: np.ndarray

    @classmethod
    def of(cls, sweep: Sweep, name: str, x: np.ndarray, y: np.ndarray) -> "Grid":
        order = np.ix_(y.argsort(), x.argsort())
        status = np.reshape(sweep.status, (len(x), len(y))).T[order]
        return cls(np.sort(x), np.sort(y), sweep[name].T[order].astype(float), status)


def contour_maps(sweep: Sweep, names: list[str], optimum: dict[str, Any] | None = None) -> Figure:
    drawing = figure(MAP_HEIGHT * len(names))
    for axes, name in zip(drawing.subplots(len(names), squeeze=False)[:, 0], names):
        x, y = (places_on(axis, key, sweep.axes[key]) for axis, key in zip((axes.xaxis, axes.yaxis), sweep.axes))
        grid = Grid.of(sweep, name, x, y)
        smooth = all(any(type(value) is float for value in values) for values in sweep.axes.values())
        axes.grid(False)
        if np.isfinite(grid.values).any():
            _colour(axes, grid, name, smooth)
        handles: list[Any] = []
        for mark, look in REGIONS.items():
            if (grid.status == mark).any():
                _shade(axes, grid, mark, smooth and mark == INFEASIBLE)
                handles.append(Patch(label=mark, **look))
        if optimum:
            handles += axes.plot(*([place_of(optimum[key], values)] for key, values in sweep.axes.items()), **OPTIMUM)
        legend(axes, handles=handles)
    return drawing


def _colour(axes: Axes, grid: Grid, name: str, smooth: bool) -> None:
    z = np.ma.masked_invalid(grid.values)
    if name == Goal.PROFIT:
        levels = 0.0 - contour_levels(-z.compressed(), around_minimum=True)[::-1]
        beyond = "min" if z.min() < levels[0] else "neither"
    else:
        levels = contour_levels(z.compressed(), around_minimum=name == Goal.COST)
        beyond = "max" if z.max() > levels[-1] else "neither"
    extend: Any = beyond
    colours = _palette(name)
    look: Any = {"cmap": colours, "norm": BoundaryNorm(levels, colours.N, extend=extend)}
    cells = axes.pcolormesh(grid.x, grid.y, z, shading="nearest", rasterized=True, **look)
    if smooth:  # the cells then show only next to a point without a value, where contours end
        axes.contourf(grid.x, grid.y, z, levels, extend=extend, **look)
        axes.contour(grid.x, grid.y, z, levels, colors="white", linewidths=0.3, linestyles="solid")
        axes.set(xlim=grid.x[[0, -1]], ylim=grid.y[[0, -1]])
    ticks = FuncFormatter(lambda level, _: cell(float(level)).replace("-", "−"))
    bar = axes.figure.colorbar(cells, ax=axes, label=named(name, 36), ticks=levels, format=ticks, pad=0.03)
    bar.outline.set_linewidth(0.6)


def _palette(name: str) -> Any:
    """Light where a cost is low or a profit high."""
    return colormaps[PALETTE].reversed() if name == Goal.COST else colormaps[PALETTE]


def _shade(axes: Axes, grid: Grid, mark: str, smooth: bool) -> None:
    x, y, marked, look = grid.x, grid.y, grid.status == mark, REGIONS[mark]
    if not smooth:
        x, y, marked = _cell_sides(x), _cell_sides(y), marked.repeat(2, axis=0).repeat(2, axis=1)
    region = axes.contourf(x, y, marked.astype(float), [0.5, 2], colors=[look["facecolor"]], hatches=[look["hatch"]])
    region.set(edgecolor=look["edgecolor"], linewidth=0.5)


def _cell_sides(places: np.ndarray) -> np.ndarray:
    """The near and the far side of each place's cell, so that a contour follows the cells' borders."""
    ends = edges(places.astype(float))
    ends[0] -= ends[1] - ends[0]
    ends[-1] += ends[-1] - ends[-2]
    return ends.repeat(2)[1:-1]


def contour_levels(values: np.ndarray, around_minimum: bool) -> np.ndarray:
    """Round numbers. Around a minimum, or if a few values dwarf the rest, the low ones lie close together."""
    low, high = values.min(), np.quantile(values, 0.9 if around_minimum else 0.98)
    high = max(high, low + 1e-6 * (abs(low) or 1))
    is_even = 0 <= low <= high <= 1 or high - low < 8 * (np.median(values) - low)
    if is_even and not around_minimum:
        return np.array(MaxNLocator(LEVELS).tick_values(low, high))
    rises = (high - low) * np.geomspace(0.004, 1, LEVELS)
    decimals = [-math.floor(math.log10(rise / 2)) for rise in rises]
    lowest = np.floor(low * 10.0 ** decimals[0]) / 10.0 ** decimals[0]
    return np.unique([lowest, *map(round, (low + rises).tolist(), decimals)])


def surface(sweep: Sweep, optimum: dict[str, Any], total: float) -> tuple[Figure, bool]:
    """The cost or the profit in three dimensions, and whether its worst part was cut off."""
    (name,) = sweep.values
    goal = Goal(name)
    drawing = figure(3.0)
    drawing.set_layout_engine(None)  # the engine does not see the labels of three-dimensional axes
    axes: Any = drawing.add_subplot(projection="3d", computed_zorder=False)
    places, best = [], []
    for axis, (key, values) in zip((axes.xaxis, axes.yaxis), sweep.axes.items()):
        places.append(_places_in_space(axis, key, values, values))
        best.append(_places_in_space(axis, key, values, [optimum[key]])[0])
    grid = Grid.of(sweep, name, *places)
    costs = np.where(grid.status == UNSTABLE, np.inf, goal.signed(grid.values))
    least = min(goal.signed(total), np.nanmin(costs))
    is_feasible = np.isfinite(costs) & (grid.status != INFEASIBLE)
    ceiling = _ceiling(costs[is_feasible if is_feasible.mean() > ENOUGH_FEASIBLE else np.isfinite(costs)], least)
    low, high = sorted([goal.signed(least), goal.signed(ceiling)])

    corners, missed = _facets(grid, costs, ceiling)
    corners[..., 2] = goal.signed(corners[..., 2])
    colours = _palette(name)(0.15 + 0.85 * Normalize(low, high)(corners[..., 2].mean(axis=1)))
    colours[missed] = SEE_THROUGH
    rims = np.where(missed, "#999999", "#444444")
    axes.add_collection3d(Poly3DCollection(corners, facecolors=colours, edgecolors=rims, linewidths=0.15, zorder=2))
    floor = low - 0.25 * (high - low)
    levels = np.sort(goal.signed(contour_levels(costs[np.isfinite(costs)], around_minimum=True)))
    contours: Any = {"offset": floor, "colors": "#888888", "linewidths": 0.4, "linestyles": "solid", "zorder": 0}
    axes.contour(*np.meshgrid(grid.x, grid.y), np.ma.masked_invalid(grid.values), levels[1::2], **contours)
    axes.plot([best[0]] * 2, [best[1]] * 2, [floor, total], color="black", linewidth=0.7, linestyle=":", zorder=9)
    handles = axes.plot([best[0]], [best[1]], [total], **OPTIMUM)
    if missed.any():
        handles.append(Patch(facecolor="white", edgecolor="#444444", linewidth=0.5, label=INFEASIBLE))

    axes.set(xlim=grid.x[[0, -1]], ylim=grid.y[[0, -1]], zlim=(floor, high))
    axes.zaxis.set_rotate_label(False)
    axes.set_zlabel(named(name, 30), labelpad=1, rotation=90)
    axes.zaxis.set_major_locator(MaxNLocator(5))
    azimuth = _clearest_azimuth(corners[~missed], (best[0], best[1], total))
    axes.view_init(elev=30, azim=azimuth)
    height_is_on_the_left = azimuth % 180 < 90
    axes.set_position((0.13 if height_is_on_the_left else 0.0, 0.07, 0.87, 0.9))
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        axis.set_pane_color((1, 1, 1, 0))
        axis.set_tick_params(pad=-2 if axis is not axes.zaxis else 1)
    drawing.legend(handles=handles, loc="upper center", ncols=2, handlelength=1.4)
    return drawing, bool(np.nanmax(costs) > ceiling)


def _places_in_space(axis: Any, name: str, values: list[Any], wanted: list[Any]) -> np.ndarray:
    """Where `wanted` go on an axis of `values`. Three-dimensional axes have no log scale, so they get logarithms."""
    axis.set_label_text(named(name, 28))
    axis.labelpad = -3
    places = np.array([place_of(value, values) for value in wanted], float)
    if not is_numeric(values):
        axis.set_ticks(range(len(values)), [label(value, 12) for value in values])
    elif is_geometric(values):
        axis.set_ticks(np.log10(round_ticks(values)), [cell(tick) for tick in round_ticks(values)])
        return np.log10(places)
    else:
        whole = all(type(value) is int for value in values)
        ticks = MaxNLocator(5, integer=whole, steps=[1, 2, 5, 10]).tick_values(min(values), max(values))
        inner = [tick for tick in ticks if min(values) < tick < max(values)]  # those at the ends would meet
        axis.set_ticks(inner if len(inner) > 1 else [min(values), max(values)])
    return places


def _ceiling(costs: np.ndarray, least: float) -> float:
    """The highest cost to draw. Next to instability a few costs are huge, and would flatten the bowl."""
    highest = min(costs.max(), least + 3 * (np.median(costs) - least))
    return max(highest, least + 1e-6 * (abs(least) or 1))


def _facets(grid: Grid, costs: np.ndarray, ceiling: float) -> tuple[np.ndarray, np.ndarray]:
    """The corners (facets × 4 × 3) of each cell that reaches below the ceiling, and which miss a constraint."""
    rows, columns = (np.unique(np.linspace(0, size - 1, FACETS + 1).round().astype(int)) for size in costs.shape)
    kept = np.ix_(rows, columns)

    def at_corners(values: np.ndarray) -> np.ndarray:
        return np.stack([values[:-1, :-1], values[:-1, 1:], values[1:, 1:], values[1:, :-1]], axis=-1).reshape(-1, 4)

    x, y = (at_corners(places[kept]) for places in np.meshgrid(grid.x, grid.y))
    z = at_corners(costs[kept])
    shown = ~np.isnan(z).any(axis=1) & (z <= ceiling).any(axis=1)
    missed = np.asarray(at_corners(grid.status[kept] == INFEASIBLE).all(axis=1))
    return np.stack([x, y, np.minimum(z, ceiling)], axis=-1)[shown], missed[shown]


def _clearest_azimuth(corners: np.ndarray, optimum: tuple[float, float, float]) -> int:
    """The side from which the least of the surface stands between the eye and the optimum."""
    if not len(corners):
        return AZIMUTHS[0]
    points = corners.reshape(-1, 3)
    x, y, z = ((points - optimum) / np.maximum(np.ptp(points, axis=0), 1e-300)).T

    def steepest_rise(azimuth: int) -> float:
        cos, sin = math.cos(math.radians(azimuth)), math.sin(math.radians(azimuth))
        toward, aside = x * cos + y * sin, y * cos - x * sin
        in_the_way = (toward > 0.01) & (abs(aside) < 0.1)
        return round(np.max(z[in_the_way] / toward[in_the_way], initial=0), 1)

    return min(AZIMUTHS, key=steepest_rise)
