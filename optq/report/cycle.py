"""A cycle's demand, staffing and service, against the clock."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from optq.report.style import COLOURS, GUIDE, figure, legend, named
from optq.results.by_slot import BySlot, is_comparable
from optq.results.design import Design

MOST_PANELS = 5
PANEL_HEIGHT, MARGINS = 1.15, 0.7  # inches
TITLE_WIDTH = 22  # characters
DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def cycle_figures(design: Design) -> Iterator[tuple[str, str, Figure]]:
    cycle = design.by_slot
    if not cycle:
        return
    inputs = sorted(cycle["inputs"], key=lambda name: name in cycle["chosen"])[len(cycle["measures"]) - MOST_PANELS :]
    shown = {name: cycle["inputs"][name] for name in inputs} | cycle["measures"]
    if not shown:
        return
    today = design.by_slot_today if is_comparable(cycle, design.by_slot_today) else None
    drawing = figure(MARGINS + PANEL_HEIGHT * len(shown))
    panels = drawing.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    handles: dict[str, Any] = {}
    for axes, (name, numbers) in zip(panels, shown.items()):
        axes.set_ylabel(named(name, TITLE_WIDTH))
        if today and (before := (today["inputs"] | today["measures"])[name]) != numbers:
            handles["today"] = _steps(axes, cycle, before, color=COLOURS[1], linewidth=0.9, linestyle="--")
        handles["this design"] = _steps(axes, cycle, numbers, color=COLOURS[0], linewidth=1.3)
        if name in cycle["targets"]:
            handles["target"] = axes.axhline(cycle["targets"][name], linestyle=":", **GUIDE)
        if all(type(number) is int for number in numbers):
            axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        if name in cycle["inputs"] and min(numbers) >= 0:
            axes.set_ylim(bottom=0)
    for text, handle in handles.items():
        handle.set_label(text)
    if len(handles) > 1:
        legend(panels[0], handles=list(handles.values()))
    _mark_the_clock(panels[-1], cycle)
    drawing.align_ylabels()
    yield "cycle", "The inputs and the measures in each slot, once every cycle is alike.", drawing


def _steps(axes: Axes, cycle: BySlot, numbers: list[float], **style: Any) -> Any:
    """The last slot runs on into the next cycle, and so is also drawn before the first."""
    edges = [*cycle["starts"], cycle["period"]]
    if edges[0]:
        numbers, edges = [numbers[-1], *numbers], [0, *edges]
    return axes.plot(edges, [*numbers, numbers[-1]], drawstyle="steps-post", **style)[0]


def _mark_the_clock(axes: Axes, cycle: BySlot) -> None:
    period = cycle["period"]
    hours = round(period * cycle.get("unit_hours", 0))
    if hours == 24:
        axes.set_xticks(np.linspace(0, period, 5), [f"{hour:02}:00" for hour in range(0, 25, 6)])
    elif hours == 24 * len(DAYS):
        axes.set_xticks(np.arange(len(DAYS)) * period / len(DAYS), DAYS, ha="left")
    else:
        axes.set_xticks(np.linspace(0, period, 5))
    axes.set(xlim=(0, period), xlabel="time of day" if hours == 24 else "time in the cycle")
