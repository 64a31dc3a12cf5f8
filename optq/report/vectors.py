"""A vector as a profile over its items: that of a design, or one for each point of a sweep."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from optq.report.style import COLOURS, HEIGHT, figure, label, labels, legend, named, series
from optq.results.design import Design
from optq.results.items import is_vector
from optq.results.sweep import Sweep
from optq.table import cell, file_names

DIGITS = 7  # the rest is what a search leaves over, which must not look like a profile
MOST_PROFILES = 5
MARKS = 12  # on each line, at most about


def vector_figures(design: Design) -> Iterator[tuple[str, str, Figure]]:
    names = [name for name, value in design.variables.items() if is_vector(value)]
    for name, stem in zip(names, file_names(names)):
        items = [float(f"{item:.{DIGITS}g}") if isinstance(item, float) else item for item in design.variables[name]]
        drawing, axes = _axes(name, items)
        axes.stairs(items, np.arange(len(items) + 1) + 0.5, baseline=None, color=COLOURS[0], linewidth=1.5)
        yield f"vector_{stem}", "The chosen vector, item by item.", drawing


def swept_vector_figures(sweep: Sweep) -> Iterator[tuple[str, str, Figure]]:
    points = list(itertools.product(*sweep.axes.values()))
    shown = np.unique(np.linspace(0, len(points) - 1, MOST_PROFILES).round().astype(int))
    names = [name for name, column in sweep.values.items() if all(map(is_vector, column))]
    for name, stem in zip(names, file_names(names)):
        profiles = [sweep.values[name][position] for position in shown]
        drawing, axes = _axes(name, profiles[0])
        for number, (position, items) in enumerate(zip(shown, profiles)):
            where = ", ".join(f"{labels().short(key)} = {cell(x)}" for key, x in zip(sweep.axes, points[position]))
            style: dict[str, Any] = series(number) | {"markevery": max(1, len(items) // MARKS)}
            axes.plot(np.arange(len(items)) + 1, items, label=label(where), **style)
        legend(axes)
        yield f"sweep_vector_{stem}", f"The best vector at {len(shown)} of the sweep's {len(points):,} points.", drawing


def _axes(name: str, items: list[float]) -> tuple[Figure, Axes]:
    drawing = figure(HEIGHT)
    axes = drawing.subplots()
    axes.set(xlabel="item", ylabel=named(name))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if all(type(item) is int for item in items):
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    return drawing, axes
