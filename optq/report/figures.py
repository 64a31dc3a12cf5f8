"""The figures of any result. Each kind of result has a function that yields (name, caption, figure)."""

import base64
import html
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from optq.errors import InputError
from optq.report.benchmark_plots import (
    benchmark_figures,
    overall_figures,
    panel_figures,
    problem_trajectories,
    ranking_figures,
)
from optq.report.convergence import comparison_figures
from optq.report.curves import curve_with_optimum, curves, panels
from optq.report.cycle import cycle_figures
from optq.report.fit_plots import fit_figures
from optq.report.fronts import tradeoff_figures
from optq.report.policy import policy_figures
from optq.report.style import COLOURS, figure, label, labels, styled
from optq.report.surfaces import contour_maps, surface
from optq.report.uncertainty_plot import uncertainty_figures
from optq.report.vectors import swept_vector_figures, vector_figures
from optq.report.wait_plots import wait_figures
from optq.results.benchmark import Benchmark
from optq.results.best_policy import BestPolicy
from optq.results.comparison import Comparison
from optq.results.design import Design, of_term
from optq.results.fit import Fit
from optq.results.grid import along_and_across
from optq.results.labels import Labels
from optq.results.ranking import Ranking
from optq.results.sensitivity import Sensitivity
from optq.results.sweep import Sweep
from optq.results.tradeoff import Tradeoff
from optq.results.uncertainty import Uncertainty
from optq.study.labels import read as read_labels
from optq.table import cell, within

__all__ = ["captioned", "figures", "overall_figures", "panel_figures", "problem_trajectories"]  # `Drawings` names these

Captioned = Iterator[tuple[str, str, Figure]]
MOST_BARS = 20
ROW_HEIGHT = 0.19  # inches, for a bar
MOST_LINES = 8  # with more values of both inputs, a sweep is a map
PANELS_TOGETHER = 5  # as many as fit down a page
MAPS_TOGETHER = 3


class Figures(dict[str, Figure]):
    """Figures by name. A notebook shows them all."""

    def _repr_html_(self) -> str:
        images = []
        for name, drawing in self.items():
            data, size = drawing._repr_png_()  # type: ignore[attr-defined]
            source = f"data:image/png;base64,{base64.b64encode(data).decode()}"
            images.append(f'<img alt="{html.escape(name)}" width="{size["width"]}" src="{source}">')
        return "".join(images)


def figures(result: Any, labels: dict[str, Any] | None = None) -> dict[str, Figure]:
    """Draws the figures of a result.

    Args:
        result: What `minimize`, `compare`, `sweep`, `sensitivity`, `tradeoff`, `uncertainty` or `fit` returns.
        labels: Titles, symbols and units by name, as in the [labels] section of a study file; or a study's `labels`.

    Returns:
        A dict of matplotlib figures by name. A notebook shows them all.

    Example:
        >>> def mm1(service_rate, arrival_rate=4):
        ...     return {"mean_system": arrival_rate / (service_rate - arrival_rate)}
        >>> problem = optq.Problem(mm1, {"service_rate": (5, 20)}, "9 * mean_system + service_rate")
        >>> drawn = optq.figures(optq.sensitivity(problem), {"arrival_rate": {"title": "demand", "unit": "1/h"}})
        >>> drawn["tornado"].savefig("tornado.svg")
    """
    with styled(Labels(read_labels(labels or {}))):
        return Figures({name: drawing for name, _, drawing in captioned(result)})


def captioned(result: Any) -> Captioned:
    for kind, draw in DRAWERS.items():
        if isinstance(result, kind):
            return draw(result)
    raise InputError(f"A {type(result).__name__} has no figures. For a whole study, use optq.write_report.")


def sweep_figures(sweep: Sweep) -> Captioned:
    yield from _number_figures(sweep)
    yield from swept_vector_figures(sweep)


def _number_figures(sweep: Sweep) -> Captioned:
    shown = panels(sweep)
    if not any(np.isfinite(sweep[name]).any() for names in shown for name in names):
        return
    is_map = len(sweep.axes) == 2 and min(map(len, sweep.axes.values())) > MOST_LINES
    caption = f"{sweep.title.rstrip('.')}." + _of_simulation(sweep, has_bars=not is_map)
    together = MAPS_TOGETHER if is_map else PANELS_TOGETHER
    for number, start in enumerate(range(0, len(shown), together), 1):
        part = shown[start : start + together]
        drawing = contour_maps(sweep, [name for (name,) in part]) if is_map else curves(sweep, part)
        yield "sweep" if number == 1 else f"sweep_{number}", caption, drawing


def surface_figures(sweep: Sweep, best: Design) -> Captioned:
    """The cost or the profit around the optimum: a curve for one variable, and for two a surface and its map."""
    goal = best.goal
    name, total = f"{goal}_surface", goal.signed(best.cost)
    noun = f"simulated total {goal}" if sweep.intervals else f"total {goal}"
    if len(sweep.axes) == 1 or min(map(len, sweep.axes.values())) == 1:
        today = _today_on(sweep, best)
        marks = "the optimum and today's design" if today else "the optimum"
        yield name, f"The {noun}, with {marks}.", curve_with_optimum(sweep, best.variables, total, today)
        return
    if np.isfinite(sweep[goal]).any():
        drawing, is_cut = surface(sweep, best.variables, total)
        cut = " Its worst part lies beyond the scale, and is cut off." if is_cut else ""
        yield f"{name}_3d", f"The surface of the {noun}, with the optimum.{cut}", drawing
    yield name, f"Contours of the {noun}, with the optimum.", contour_maps(sweep, [goal], best.variables)


def _today_on(curve: Sweep, best: Design) -> tuple[Any, float] | None:
    """Today's value of the variable and today's total, if that design lies on the curve."""
    current = getattr(best, "current", None)
    if not current or current["cost"] is None:
        return None
    along = along_and_across(curve.axes)[0]
    today, axis = current["variables"], curve.axes[along]
    is_on_axis = today[along] in axis or not any(isinstance(value, str) for value in [*axis, today[along]])
    if not is_on_axis or any(today[name] != best.variables[name] for name in today if name != along):
        return None
    return today[along], best.goal.signed(current["cost"])


def design_figures(design: Design) -> Captioned:
    yield from wait_figures(design)
    yield from cycle_figures(design)
    yield from vector_figures(design)
    if len(design.terms) < 2:
        return
    goal = design.goal
    names = sorted(design.terms, key=lambda name: -abs(design.terms[name]))[:MOST_BARS]
    axes, rows = _bars([labels().full(f"cost.{name}") for name in names], label(labels().with_unit(goal)), "term")
    terms = [within(design.terms[name], design.intervals.get(of_term(name))) for name in names]
    axes.barh(rows, terms, 0.65, color=COLOURS[0])
    for row, term in zip(rows, terms):
        text = cell(term, 4).replace("-", "−")
        axes.annotate(text, (max(term, 0), row), (2, 0), textcoords="offset points", va="center", fontsize=8)
    axes.margins(x=0.4 if design.intervals else 0.22)
    yield f"{goal}_by_term", f"The {goal} by term." + _of_simulation(design, has_bars=False), axes.figure


def sensitivity_figures(found: Sensitivity) -> Captioned:
    if not any(abs(value) > 0 for value in found.elasticities.values()):
        return
    goal, values = found.goal, found.reoptimized or found.elasticities
    names = [name for name in found.elasticities if abs(values[name]) > 1e-9][:MOST_BARS] or list(values)[:1]
    axes, rows = _bars(list(map(labels().listed, names)), f"change of the {goal} (%)", "input")
    changes = np.array([values[name] for name in names])
    axes.barh(rows, changes, 0.65, color=COLOURS[0], label="1% higher")
    axes.barh(rows, -changes, 0.65, color="#F6D58E", edgecolor="#8a5f00", linewidth=0.4, hatch="////", label="1% lower")
    for row, name in zip(rows, names):
        if name in found.intervals:
            axes.plot(found.intervals[name], [row, row], color="black", linewidth=0.8, marker="|", markersize=4)
    axes.figure.legend(loc="outside upper right", ncols=2, handlelength=1.6)
    yield "tornado", f"The inputs that matter most to the {goal}." + _of_simulation(found), axes.figure


def _of_simulation(result: Any, has_bars: bool = True) -> str:
    if not result.intervals:
        return ""
    return " Simulated, with 95% intervals." if has_bars else " Simulated."


def _bars(titles: list[str], xlabel: str, ylabel: str) -> tuple[Any, np.ndarray]:
    """Axes for a bar beside each title, and where the bars go. A title of several lines gets more room."""
    ticks = [label(title, 32) for title in titles]
    room = np.array([1 + 0.7 * tick.count("\n") for tick in ticks])
    rows = room.cumsum() - room / 2
    axes = figure(0.7 + ROW_HEIGHT * room.sum()).add_subplot(xlabel=xlabel, ylabel=ylabel)
    axes.set_yticks(rows, ticks, linespacing=0.9)
    axes.set_ylim(room.sum() + 0.1, -0.1)
    axes.axvline(0, color="black", linewidth=0.6)
    axes.grid(False, axis="y")
    return axes, rows


DRAWERS: dict[type, Callable[[Any], Captioned]] = {
    Benchmark: benchmark_figures,
    Comparison: comparison_figures,
    Fit: fit_figures,
    Ranking: ranking_figures,
    Sweep: sweep_figures,
    Sensitivity: sensitivity_figures,
    Tradeoff: tradeoff_figures,
    Uncertainty: uncertainty_figures,
    BestPolicy: lambda best: itertools.chain(policy_figures(best), design_figures(best)),
    Design: design_figures,
}
