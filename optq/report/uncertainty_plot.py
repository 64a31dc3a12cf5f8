"""Where the draws' own optima fall, beside the nominal and the robust design."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from optq.report.style import COLOURS, figure, legend, named
from optq.results.items import value_of
from optq.results.uncertainty import Uncertainty

MOST_VARIABLES = 4
PANEL_HEIGHT = 1.25  # inches
BINS = 30
SHOWN = (0.005, 0.995)  # quantiles; the few draws beyond them go into the end bars


def uncertainty_figures(found: Uncertainty) -> Iterator[tuple[str, str, Figure]]:
    names = list(found.variables)[:MOST_VARIABLES]
    drawing = figure(0.35 + PANEL_HEIGHT * (len(names) + 1))
    *panels, last = drawing.subplots(len(names) + 1, squeeze=False)[:, 0]
    for axes, name in zip(panels, names):
        _histogram(axes, np.array(found.optima[name]), found.variables[name], found.level)
        axes.axvline(value_of(found.nominal.variables, name), color="black", label="nominal")
        if found.robust:
            axes.axvline(value_of(found.robust.variables, name), color=COLOURS[1], linestyle="--", label="robust")
        axes.set_xlabel(named(name))
    goal = found.goal
    _histogram(last, goal.signed(np.array(found.costs)), sorted(map(goal.signed, found.cost)), found.level)
    last.set_xlabel(f"{goal.least} total {goal}")
    legend(drawing.axes[0])
    yield "uncertainty", f"The best design and its {goal}, in each of {found.draws:,} draws of the inputs.", drawing


def _histogram(axes: Axes, values: np.ndarray, interval: list[float], level: float) -> None:
    low, high = np.quantile(values, SHOWN, method="nearest")
    margin = 0.0
    if np.array_equal(values, values.round()) and high - low < 2 * BINS:
        margin, edges = 0.5, np.arange(low - 1.5, high + 2)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    elif np.isclose(low, high, rtol=1e-6, atol=0):
        edges = low + (abs(low) or 1) * np.linspace(-0.01, 0.01, BINS)
    else:
        edges = np.linspace(low, high, BINS + 1)
    shares = np.full(len(values), 100 / len(values))
    axes.hist(np.clip(values, low, high), edges.tolist(), weights=shares, color=COLOURS[6], rwidth=0.85)
    first, last = interval
    axes.axvspan(first - margin, last + margin, color="0.9", zorder=0, linewidth=0, label=f"{level * 100:g}% of draws")
    axes.set_ylabel("draws, %")
    axes.grid(False, axis="x")
