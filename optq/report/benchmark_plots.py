"""The figures of a comparison across problems: the runtime distribution, the ranks, and a panel for each problem."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator, PercentFormatter

from optq.report.convergence import BANDS, BOXES, DIVERSITY, draw_boxes, draw_gaps, trajectory_figures
from optq.report.populations import draw_diversity, has_diversity
from optq.report.style import COLUMN, HEIGHT, figure, label, legend, panel_grid, series
from optq.results.benchmark import Benchmark
from optq.results.comparison import Comparison
from optq.results.ranking import Ranking

POINTS = 200
MARKS = 7  # on each line
ROW_HEIGHT = 0.17  # inches, for an optimizer
PANEL_HEIGHT = 1.3
PANELS_ABREAST = 4
PANELS_TOGETHER = 16
ON_THE_FLOOR = "A gap of 0 is drawn at the foot of the scale."
PANELS = {
    "box_plots": f"The final gaps. {BOXES} {ON_THE_FLOOR}",
    "convergence": f"The gap to the best known cost. {BANDS} {ON_THE_FLOOR}",
    "diversity": f"{DIVERSITY} {BANDS}",
}
Captioned = Iterator[tuple[str, str, Figure]]


def benchmark_figures(benchmark: Benchmark) -> Captioned:
    yield from overall_figures(benchmark)
    for kind in PANELS:
        yield from panel_figures(benchmark, kind)


def overall_figures(benchmark: Benchmark) -> Captioned:
    targets = f"Each run on each problem has {len(benchmark.targets)} targets, at gaps from 1 to {benchmark.target:g}."
    yield "runtime_distribution", f"The share of targets reached. {targets}", _runtime_distribution(benchmark)
    for what, ranking in benchmark.rankings.items():
        for _, caption, drawing in ranking_figures(ranking, f" by {what}"):
            yield f"ranks_by_{what.replace(' ', '_')}", caption, drawing


def ranking_figures(ranking: Ranking, by: str = "") -> Captioned:
    caption = (
        f"The critical-difference diagram of the mean ranks{by}. A thick bar joins optimizers that cannot be told "
        "apart by the tests of Friedman and Nemenyi."
    )
    yield "critical_difference", caption, _ranks(ranking, by)


def panel_figures(benchmark: Benchmark, kind: str) -> Captioned:
    """One of `PANELS`, with a panel for each problem."""
    problems = list(benchmark.comparisons.items())
    if kind == "diversity":
        problems = [(name, comparison) for name, comparison in problems if has_diversity(comparison)]
    height = max(0.5 + ROW_HEIGHT * len(benchmark.optimizers), 1) if kind == "box_plots" else PANEL_HEIGHT
    for number, start in enumerate(range(0, len(problems), PANELS_TOGETHER), 1):
        part = problems[start : start + PANELS_TOGETHER]
        columns = min(len(part), PANELS_ABREAST)
        width = COLUMN * (1 if columns == 1 else 2)
        drawing, panels = panel_grid(len(part), columns, height, width, sharey=kind == "box_plots")
        for axes, (name, comparison) in zip(panels, part):
            axes.set_title(label(name, 24))
            _draw_panel(axes, comparison, kind)
        drawing.supxlabel("final gap" if kind == "box_plots" else "evaluations", fontsize=9)
        if kind != "box_plots":
            drawing.supylabel("gap" if kind == "convergence" else kind, fontsize=9)
            lines = panels[0].get_legend_handles_labels()[0][: len(benchmark.optimizers)]
            drawing.legend(handles=lines, loc="outside upper center", ncols=min(len(lines), 2 if columns == 1 else 4))
            drawing.set_figheight(drawing.get_figheight() + 0.2 * math.ceil(len(lines) / 4))
        yield kind if number == 1 else f"{kind}_{number}", PANELS[kind], drawing


def problem_trajectories(benchmark: Benchmark) -> Captioned:
    for problem, comparison in benchmark.comparisons.items():
        for name, caption, drawing in trajectory_figures(comparison):
            yield f"{name} {problem}", f"{caption} The problem is {problem}.", drawing


def _draw_panel(axes: Axes, comparison: Comparison, kind: str) -> None:
    if kind == "box_plots":
        names = comparison.optimizers
        draw_boxes(axes, comparison)
        axes.set_yticks(range(len(names)), [label(name, 20) for name in names])
        axes.set_ylim(len(names) - 0.5, -0.5)
        axes.set_xlim(_with_two_powers(*axes.get_xlim()))
        axes.xaxis.set_major_locator(LogLocator(numticks=4))
        return
    draw = draw_gaps if kind == "convergence" else draw_diversity
    draw(axes, comparison)
    axes.set_ylim(_with_two_powers(*axes.get_ylim()))
    axes.xaxis.set_major_locator(MaxNLocator(3))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,.0f}"))
    axes.yaxis.set_major_locator(LogLocator(numticks=5))


def _with_two_powers(low: float, high: float) -> tuple[float, float]:
    """The limits of a log axis, widened if need be so that two powers of ten have a tick."""
    if high > 100 * low:
        return low, high
    return 10.0 ** math.floor(math.log10(low)), 10.0 ** math.ceil(math.log10(high))


def _runtime_distribution(benchmark: Benchmark) -> Figure:
    names, cases = benchmark.optimizers, benchmark.cases.values()
    axes = figure(min(HEIGHT + 0.07 * len(names), 9)).add_subplot(xscale="log", ylim=(0, 1.02))
    for number, name in enumerate(names):
        longest = max(case.comparison.budget(name) / case.variables for case in cases)
        x = np.geomspace(min(1, longest / 2), longest, POINTS)
        marks = (POINTS // (3 * MARKS) * (number % 3), POINTS // MARKS)
        axes.plot(x, benchmark.reached(name, x), label=label(name, 36), markevery=marks, **series(number))
    axes.set(xlabel="evaluations per variable", ylabel="targets reached")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,g}"))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend(axes)
    return axes.figure  # type: ignore[return-value]


def _ranks(ranking: Ranking, by: str) -> Figure:
    """As in Demšar (2006): the better half of the names on the left, and the rest on the right. y counts rows."""
    order, count = ranking.order, len(ranking.ranks)
    groups = [group for group in ranking.groups() if len(group) > 1]
    first_row, on_the_left = 1.0 + 0.4 * len(groups), math.ceil(count / 2)
    depth, last = first_row + on_the_left, max(count, 1 + ranking.critical_difference)
    drawing = figure(0.75 + ROW_HEIGHT * depth)
    axes = drawing.add_subplot(xlim=(1, last), ylim=(depth, 0), yticks=[], xlabel=f"mean rank{by} (1 is best)")
    axes.set_xticks(range(1, count + 1, 1 + count // 12))
    axes.tick_params(top=True, labeltop=True, bottom=False, labelbottom=False)
    axes.xaxis.set_label_position("top")
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.spines["top"].set(visible=True, bounds=(1, count))
    axes.grid(False)
    thin: Any = {"color": "black", "linewidth": 0.6, "clip_on": False}
    for position, name in enumerate(order):
        rank, is_left = ranking.ranks[name], position < on_the_left
        row = first_row + (position if is_left else count - 1 - position)
        end = 1 - 0.05 * (last - 1) if is_left else count + 0.05 * (last - 1)
        axes.plot([rank, rank, end], [0, row, row], **thin)
        text = label(f"{name} ({rank:.2f})", 24)
        axes.text(end, row, f" {text} ", ha="right" if is_left else "left", va="center", fontsize=8)
    for number, group in enumerate(groups):
        ends = [ranking.ranks[group[0]], ranking.ranks[group[-1]]]
        axes.plot(ends, [0.5 + 0.4 * number] * 2, **thin | {"linewidth": 2.2})
    axes.plot([1, 1 + ranking.critical_difference], [depth] * 2, marker="|", markersize=5, **thin)
    axes.text(1, depth + 0.4, f"critical difference, {ranking.critical_difference:.2f}", va="top", fontsize=8)
    return drawing
