"""The distribution of a wait, with its target marked."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from optq.report.style import COLOURS, GUIDE, figure, legend
from optq.results.design import Design
from optq.table import cell
from optq.waits import P_SERVED_WITHIN, P_SOJOURN_OVER, P_WAIT_OVER

# The figure's name, its axes, and its caption.
WORDS = {
    P_WAIT_OVER: ("wait", "wait", "waits of at most this, %", "The distribution of the wait."),
    P_SOJOURN_OVER: (
        "sojourn",
        "sojourn",
        "sojourns of at most this, %",
        "The distribution of the time until leaving.",
    ),
    P_SERVED_WITHIN: ("served", "wait", "served within this, %", "The share whose service has begun, by the wait."),
}


def wait_figures(design: Design) -> Iterator[tuple[str, str, Figure]]:
    for function, curve in design.waits.items():
        name, across, up, caption = WORDS[function]
        times, percents = np.array(curve["times"]), 100 * np.array(curve["shares"])
        axes = figure().add_subplot(xlabel=across, ylabel=up)
        axes.plot(
            times, percents, color=COLOURS[0], clip_on=False, label="simulated" if design.intervals else "this design"
        )
        for time in curve["asked"]:
            axes.plot(time, np.interp(time, times, percents), "o", color=COLOURS[0], clip_on=False)
        for time, share in curve["targets"]:
            said = f"target: {cell(100 * share, 4)}% within {cell(time, 4)}"
            axes.axvline(time, linestyle=":", **GUIDE)
            axes.axhline(100 * share, linestyle=":", **GUIDE)
            axes.plot(
                time, 100 * share, "D", color=COLOURS[1], markersize=6, fillstyle="none", clip_on=False, label=said
            )
        axes.set_xlim(0, times[-1])
        axes.set_ylim(max(axes.get_ylim()[0], 0), 100)
        legend(axes)
        yield f"{name}_distribution", caption, axes.figure  # type: ignore[misc]
