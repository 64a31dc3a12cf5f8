"""The figures of a comparison."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator, PercentFormatter

from optq.report.populations import draw_diversity, has_diversity, trajectories
from optq.report.scales import in_powers
from optq.report.style import GUIDE, figure, label, labels, legend, series
from optq.results.comparison import Comparison, quartiles
from optq.table.symbols import joined

POINTS = 250
FLOOR = 1e-12  # smaller gaps are rounding
WHISKER = 1.5  # times the length of its box
MOST_ITERATIONS = 100
MARKS = 6  # on each line
FIRST_GUESSES = 5  # these can be dearer by orders of magnitude, so they do not set the scale
BANDS = "Each line is the median of the runs, and its band spans their quartiles."
BOXES = "A box spans the quartiles, with a bar at the median, and its whiskers reach at most 1.5 boxes further."
DIVERSITY = "The mean distance of a generation's designs from their centre, as a share of the search box's diagonal."


def comparison_figures(comparison: Comparison) -> Iterator[tuple[str, str, Figure]]:
    goal = comparison.goal
    yield "convergence", f"The best {goal} so far. {BANDS}", _costs(comparison, by_iteration=False)
    yield "gap", f"The relative gap to the best known {goal}. {BANDS}", _gaps(comparison)
    yield "success", f"The share of runs within {comparison.target:g} of the best known {goal}.", _success(comparison)
    yield f"final_{goal}s", f"Where each run ended. {BOXES}", _final(comparison)
    unfair = f"The best {goal} by iteration, as papers print it. Iterations differ in size, so this is not a fair race."
    yield "convergence_by_iteration", unfair, _costs(comparison, by_iteration=True)
    if has_diversity(comparison):
        axes = _new_axes()
        draw_diversity(axes, comparison)
        _by_evaluations(axes, "diversity")
        yield "diversity", f"{DIVERSITY} {BANDS}", axes.figure
    yield from trajectory_figures(comparison)


def trajectory_figures(comparison: Comparison) -> Iterator[tuple[str, str, Figure]]:
    drawing = trajectories(comparison)
    if not drawing or not comparison.contours:
        return
    caption = (
        "The first run of each optimizer. Dots are its members, darker as time goes on. The line follows its best "
        "design from the circle, and the star is the best known."
    )
    if len(comparison.contours.axes) == 2:
        caption += f" The contours are of the {comparison.goal}, with any other variables at their best."
        if np.isnan(comparison.contours.costs).any():
            caption += " Grey designs are not feasible."
    yield "trajectory", caption, drawing


def _new_axes(**options: Any) -> Any:
    return figure().add_subplot(**options)


def _steps(budget: int) -> np.ndarray:
    return np.unique(np.geomspace(1, budget, POINTS).round().astype(int))


def _band(axes: Axes, number: int, name: str, x: np.ndarray, values: np.ndarray) -> None:
    lower, median, upper = np.where(np.isfinite(values), values, np.nan)
    axes.fill_between(x, lower, upper, step="post", color=series(number)["color"], alpha=0.16, linewidth=0)
    _line(axes, number, name, x, median)


def _line(axes: Axes, number: int, name: str, x: np.ndarray, y: np.ndarray) -> None:
    """Draws one curve. Its markers are staggered against those of other curves, and the last is at its end."""
    places = np.log(x) if axes.get_xscale() == "log" else x
    shares = (np.arange(MARKS) + (0.2 + 0.38 * number) % 1) / MARKS
    marked = np.searchsorted(places, places[0] + shares * np.ptp(places))
    marks = sorted({*marked.tolist(), len(x) - 1})
    axes.plot(x, y, drawstyle="steps-post", label=label(name, 36), markevery=marks, **series(number))


def _by_evaluations(axes: Axes, ylabel: str) -> None:
    axes.set(xlabel="evaluations", ylabel=ylabel)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,.0f}"))
    axes.xaxis.set_minor_locator(NullLocator())
    legend(axes)


def _costs(comparison: Comparison, by_iteration: bool) -> Figure:
    goal, best = comparison.goal, comparison.best_known
    axes = _new_axes(xscale="linear" if by_iteration else "log")
    early = []
    for number, name in enumerate(comparison.optimizers):
        budget = comparison.budget(name)
        if by_iteration:
            size = comparison.of(name)[0].generation
            x = np.arange(1, np.clip(budget // size, 1, MOST_ITERATIONS) + 1)
        else:
            size, x = 1, _steps(budget)
        values = quartiles(comparison.curves(name, x * size))
        _band(axes, number, name, x, goal.signed(values))
        _, median, _ = values
        early += median[np.isfinite(median) & (x * size >= min(FIRST_GUESSES, budget))][:1].tolist()
    axes.axhline(goal.signed(best), label="best known", **GUIDE)
    room = 1.3 * (max(early, default=best) - best)
    if room > 1e-9 * abs(best):
        axes.set_ylim(*sorted([goal.signed(best - 0.04 * room), goal.signed(best + room)]))
    ylabel = label(joined("best ", labels().full(goal)), 36)
    if by_iteration:
        axes.set(xlabel="iterations", ylabel=ylabel)
        legend(axes)
    else:
        _by_evaluations(axes, ylabel)
    return axes.figure


def _gaps(comparison: Comparison) -> Figure:
    axes = _new_axes(xscale="log")
    draw_gaps(axes, comparison)
    axes.axhline(comparison.target, label="target", **GUIDE)
    _by_evaluations(axes, f"gap to the best known {comparison.goal}")
    return axes.figure


def draw_gaps(axes: Axes, comparison: Comparison) -> None:
    axes.set_yscale("log")
    floor = _floor(comparison)
    for number, name in enumerate(comparison.optimizers):
        x = _steps(comparison.budget(name))
        gaps = comparison.gap(quartiles(comparison.curves(name, x)))
        _band(axes, number, name, x, np.maximum(gaps, floor))
    in_powers(axes.yaxis)


def _floor(comparison: Comparison) -> float:
    """The least gap to draw. Above a best cost of 0 even the smallest has all its digits."""
    if comparison.best_known:
        return FLOOR
    gaps = comparison.gap([run.cost for run in comparison.runs])
    return max(float(gaps[gaps > 0].min(initial=FLOOR)), 1e-300)


def _success(comparison: Comparison) -> Figure:
    axes = _new_axes(xscale="log", ylim=(-0.03, 1.03))
    for number, name in enumerate(comparison.optimizers):
        x = _steps(comparison.budget(name))
        reached = comparison.hits(name)[:, None] <= x
        _line(axes, number, name, x, reached.mean(axis=0))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _by_evaluations(axes, "runs that reached the target")
    return axes.figure


def _final(comparison: Comparison) -> Figure:
    names = comparison.optimizers
    drawing = figure(np.clip(0.9 + 0.4 * len(names), 2.0, 30))
    axes = drawing.add_subplot(ylim=(len(names) - 0.5, -0.5))
    draw_boxes(axes, comparison)
    axes.axvline(comparison.target, label="target", **GUIDE)
    axes.set_yticks(range(len(names)), [f"{label(name, 20)}\n({comparison.budget(name):,})" for name in names])
    axes.set(xlabel=f"final gap to the best known {comparison.goal}", ylabel="optimizer (evaluations)")
    legend(axes)
    return drawing


def draw_boxes(axes: Axes, comparison: Comparison) -> None:
    """Tukey's box plots of the logarithms of the final gaps, one to a row, each with a mark for every run."""
    axes.set_xscale("log")
    floor = _floor(comparison)
    for number, name in enumerate(comparison.optimizers):
        gaps = np.maximum(comparison.gap([run.cost for run in comparison.of(name)]), floor)
        jitter = np.linspace(-0.22, 0.22, len(gaps) + 2)[1:-1]
        look: Any = series(number) | {"linestyle": "none", "alpha": 0.6, "markersize": 2.4}
        axes.plot(gaps, number + jitter, **look)
        logs = np.log10(gaps)
        lower, median, upper = quartiles(logs)
        if not np.isfinite(upper):  # a quarter of the runs found nothing feasible
            continue
        reach = WHISKER * (upper - lower)
        within = logs[(logs >= lower - reach) & (logs <= upper + reach)]
        first, last = within.min(initial=lower), within.max(initial=upper)
        top, bottom = number - 0.3, number + 0.3
        lines: Any = {"color": "black", "linewidth": 0.6}
        axes.plot(10 ** np.array([lower, upper, upper, lower, lower]), [top, top, bottom, bottom, top], **lines)
        axes.plot(10 ** np.array([first, lower, np.nan, upper, last]), [number] * 5, **lines)
        axes.plot([10**median] * 2, [top, bottom], color="black", linewidth=1.4)
    axes.grid(False, axis="y")
    in_powers(axes.xaxis)
