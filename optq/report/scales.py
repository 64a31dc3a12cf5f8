"""Axes of figures: their scales, their ticks, and the marks for unstable or infeasible points."""

import math
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator

from optq.report.style import label, named
from optq.results.sweep import INFEASIBLE, NO_ANSWER, UNSTABLE
from optq.table import cell

MOST_TICKS = 6
REGIONS: dict[str, Any] = {
    UNSTABLE: {"facecolor": "#eeeeee", "hatch": "xxx", "edgecolor": "#888888"},
    INFEASIBLE: {"facecolor": "#ffffff66", "hatch": "////", "edgecolor": "#555555"},
    NO_ANSWER: {"facecolor": "none", "hatch": "...", "edgecolor": "#888888"},
}
OPTIMUM: Any = {
    "marker": "*", "linestyle": "none", "markersize": 10, "color": "#D55E00", "markeredgecolor": "black",
    "label": "optimum", "clip_on": False, "zorder": 10,
}  # fmt: skip
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def is_numeric(values: list[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def is_geometric(values: list[Any]) -> bool:
    """Whether the values span decades and crowd at the low end, as those of a log scale do."""
    if not is_numeric(values):
        return False
    if not min(values) > 0:
        return False
    ratios = np.diff(np.log(sorted(values)))
    is_evenly_spread = len(values) > 3 and np.allclose(ratios, ratios[0], rtol=1e-3) and max(values) >= 10 * min(values)
    return bool(is_evenly_spread or (max(values) > 30 * min(values) and np.median(values) < max(values) / 5))


def place_of(value: Any, values: list[Any]) -> float:
    """A number is its own place, and a word has its position among `values`."""
    if is_numeric(values):
        return value
    return [str(other) for other in values].index(str(value))


def places_on(axis: Any, name: str, values: list[Any]) -> np.ndarray:
    """Where the values go on a matplotlib axis, which this labels and scales."""
    axis.set_label_text(named(name, 48 if axis.axis_name == "x" else 36))
    if not is_numeric(values):
        axis.set_ticks(range(len(values)), [label(value, 12) for value in values])
        return np.arange(len(values))
    if is_geometric(values):
        logarithmic(axis)
        axis.set_ticks(round_ticks(values), [cell(tick) for tick in round_ticks(values)])
        axis.set_minor_formatter(NullFormatter())
    elif all(type(value) is int for value in values):
        axis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    return np.array(values, float)


def round_ticks(values: list[Any]) -> list[float]:
    """For a log scale: 1, 2 and 5 times the powers of ten within the values, or fewer if those would crowd."""
    low, high = min(values), max(values)
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for steps in ((1, 2, 5), (1, 3), (1,)):
        round_numbers = [float(f"{step}e{power}") for power in powers for step in steps]
        ticks = [number for number in round_numbers if low <= number <= high]
        if len(ticks) <= MOST_TICKS:
            break
    return ticks[:: math.ceil(len(ticks) / MOST_TICKS)]


def logarithmic(axis: Any) -> None:
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})


def in_powers(axis: Any) -> None:
    """Few ticks, at whole powers of ten. Their labels are plain text, which draws far faster than mathematics."""
    axis.set_major_locator(LogLocator(numticks=7))
    axis.set_major_formatter(FuncFormatter(lambda x, _: "10" + str(round(np.log10(x))).translate(_RAISED)))
    axis.set_minor_locator(NullLocator())


def edges(places: np.ndarray) -> np.ndarray:
    """The ends of the stretch that each place stands for."""
    return np.concatenate((places[:1], (places[1:] + places[:-1]) / 2, places[-1:]))
