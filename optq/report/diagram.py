"""The state-transition diagram of a MarkovModel. Its lengths are in inches."""

import enum
from collections import Counter
from functools import partial
from typing import Annotated, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch

from optq.errors import InputError, user_code
from optq.markov.model import MarkovModel, process_of
from optq.markov.process.base import Process
from optq.markov.process.timetable import Timetable
from optq.markov.states.parts import parts
from optq.parameters import Range, read_arguments
from optq.report.style import COLOURS, figure, label, styled

MAX_STATES = 80
LABELLED = 60  # with more arrows, only those that leave one column show their rates
ROW = -0.9
RADIUS = 0.17
FAINT = "#c4c4c4"
DOWN = "#cfcfcf"
LABEL_ROOM = 0.35  # a label this far from all others is far enough
ALONG_AN_ARROW = np.array([0.5, 0.4, 0.6, 0.3, 0.7, 0.22, 0.78, 0.15, 0.85])[:, None]  # where a label may go
_CENTRED: Any = {"ha": "center", "va": "center", "zorder": 4}


class Node(NamedTuple):
    column: int | None  # the first whole number in the state
    counts: str  # that number's name
    row: str  # the rest of the state
    is_up: bool
    is_start: bool


class Arrow(NamedTuple):
    source: int
    target: int
    text: str
    is_clock: bool


def diagram(model: MarkovModel, columns: int = 6) -> Figure:
    """Draws the state-transition diagram of a Markov model: the states nearest the start, and the rates between them.

    A clock's arrow is dashed, and bears its name. A down state is shaded, and a start has a thick rim. The first whole
    number in a state gives its column, and the rest its row.

    Args:
        model: A Markov model with its parameters.
        columns: The most columns of states to draw, from 1 to 30.

    Returns:
        A matplotlib figure.

    Example:
        >>> from optq.models.spares_feedback import SparesFeedback
        >>> optq.diagram(SparesFeedback(machines=2, spares=1), columns=3).savefig("states.svg")
    """
    (columns,) = read_arguments(columns=(columns, Annotated[int, Range(1, 30)]))
    if not isinstance(model, MarkovModel):
        raise InputError(f"{type(model).__name__} has no states to draw: only a Markov model with its parameters has.")
    with user_code(type(model).__name__):
        nodes, arrows, is_cut = _nearest(process_of(model), columns)
    with styled():
        return _drawn(nodes, arrows, is_cut)


def _nearest(process: Process, columns: int) -> tuple[list[Node], list[Arrow], bool]:
    """The states that fit, the arrows between them, and whether any state was left out."""
    timetable, starts = Timetable(process), [state for state, _ in process.starts][:MAX_STATES]
    states, nodes = list(starts), [_node(process, state, is_start=True) for state in starts]
    arrows, is_cut = [], False
    for source, state in enumerate(states):
        for target, text, is_clock in _ways(timetable, state):
            if target not in states:
                node = _node(process, target, is_start=False)
                if len(states) == MAX_STATES or len({other.column for other in (*nodes, node)}) > columns:
                    is_cut = True
                    continue
                states.append(target)
                nodes.append(node)
            arrows.append(Arrow(source, states.index(target), text, is_clock))
    return nodes, arrows, is_cut


def _ways(timetable: Timetable, state: Any) -> list[tuple[Any, str, bool]]:
    """A state's arrows, as (target, label, whether it is a clock's). Parallel rates add, and loops drop out."""
    timing = timetable[state]
    rates: dict[tuple[Any, str | None], float] = {}
    for target, rate, restarts in timing.moves:
        if restarts or target != state:
            rates[target, restarts] = rates.get((target, restarts), 0.0) + rate
    ways = []
    for (target, restarts), rate in rates.items():
        ways.append((target, f"{rate:.3g}, restarts {restarts}" if restarts else f"{rate:.3g}", False))
    for name, setting in timing.clocks.items():
        for target, chance in setting.rings:
            text = name if setting.copies == 1 else f"{setting.copies} × {name}"
            if setting.speed != 1:
                text += f" at {setting.speed:.3g}"
            if chance != 1:
                text += f" ({chance:.3g})"
            ways.append((target, text, True))
    return ways


def _node(process: Process, state: Any, is_start: bool) -> Node:
    own = process.users_state(state)
    all_parts = parts(own)
    counted = next((part for part in all_parts if type(part.value) is int), None)
    words = [] if own is state or not isinstance(own, tuple) else [type(own).__name__]  # one that has a lookalike
    for part in all_parts:
        if isinstance(part.value, enum.Enum):
            words.append(part.value.name)
        elif isinstance(part.value, str):
            words.append(part.value)
        elif part is not counted:
            words.append(f"{part.name} {part.value}")
    column, counts = (counted.value, counted.name.removeprefix("the ")) if counted else (None, "")
    return Node(column, counts, ", ".join(words), bool(process.is_up(state)), is_start)


def _drawn(nodes: list[Node], arrows: list[Arrow], is_cut: bool) -> Figure:
    rows = list(dict.fromkeys(node.row for node in nodes))
    is_grid = all(node.column is not None for node in nodes)
    spacing = np.array([1.2 + 0.2 * min(len(rows), 10), ROW])  # more rows need room for longer arcs
    places = _on_a_grid(nodes, rows) * spacing if is_grid else _on_a_ring(len(nodes))
    margin = 0.35 + 0.09 * min(len(rows), 10)
    low = places.min(axis=0) - [margin + 0.3 + 0.08 * min(max(map(len, rows)), 20), 0.9]
    high = places.max(axis=0) + np.array([margin + 0.4, 0.9])
    width, height = high - low
    drawing = figure(height, width)
    drawing.set_layout_engine("none")
    axes = drawing.add_axes((0, 0, 1, 1), xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set_axis_off()
    circles = [_draw_state(axes, node, place, is_grid) for node, place in zip(nodes, places)]
    if is_grid:
        for number, row in enumerate(rows):
            axes.text(-margin, number * ROW, label(row, 20), ha="right", va="center")
            if is_cut:
                axes.text(high[0] - 0.3, number * ROW, "…", **_CENTRED)
        axes.text(places[:, 0].max() / 2, low[1] + 0.25, f"{label(nodes[0].counts)} →", **_CENTRED)
    busiest = [column for column, _ in Counter(nodes[arrow.source].column for arrow in arrows).most_common(1)]
    taken, earlier = list(places), Counter[tuple[int, int]]()
    for arrow in arrows:
        is_labelled = len(arrows) <= LABELLED or nodes[arrow.source].column in busiest
        _draw_arrow(axes, arrow, circles, spacing, earlier[arrow.source, arrow.target], taken if is_labelled else None)
        earlier[arrow.source, arrow.target] += 1
    return drawing


def _on_a_grid(nodes: list[Node], rows: list[str]) -> np.ndarray:
    columns = sorted({node.column or 0 for node in nodes})
    return np.array([(columns.index(node.column or 0), rows.index(node.row)) for node in nodes])


def _on_a_ring(count: int) -> np.ndarray:
    turns = np.pi - np.arange(count) * 2 * np.pi / count
    return np.column_stack((np.cos(turns), np.sin(turns))) * max(1.2, 0.25 * count)


def _draw_state(axes: Axes, node: Node, place: np.ndarray, is_grid: bool) -> Circle:
    fill, rim = "white" if node.is_up else DOWN, 2.2 if node.is_start else 1
    circle = Circle(tuple(place), RADIUS, facecolor=fill, edgecolor="black", linewidth=rim, zorder=3)
    axes.add_patch(circle)
    if is_grid:
        axes.annotate(str(node.column), tuple(place), fontsize=9, **_CENTRED)
    else:
        outside = place * (1 + 0.5 / np.hypot(*place))
        axes.annotate(label(node.row or node.column, 14), tuple(outside), **_CENTRED)
    return circle


def _draw_arrow(
    axes: Axes, arrow: Arrow, circles: list[Circle], spacing: np.ndarray, twins: int, taken: list[Any] | None
) -> None:
    """`twins` arrows join these states already. Without `taken`, the places of other labels, it is drawn faintly."""
    source, target = circles[arrow.source], circles[arrow.target]
    start, way = np.array(source.center), np.subtract(target.center, source.center)
    colour = FAINT if taken is None else COLOURS[int(np.sign(way[0])) % 3]
    patch = partial(
        FancyArrowPatch, arrowstyle="-|>", mutation_scale=9, color=colour, shrinkA=0, shrinkB=0,
        linewidth=1.2 if arrow.is_clock else 0.8, linestyle=(0, (3, 1.6)) if arrow.is_clock else "-",
        zorder=1 if taken is None else 2,
    )  # fmt: skip
    if arrow.source == arrow.target:
        rise = 1.7 + twins
        ends = [tuple(start + RADIUS * np.array([side * 0.6, 0.8])) for side in (-1, 1)]
        axes.add_patch(patch(*ends, connectionstyle=f"arc3,rad={-1.6 * rise}"))
        spots = start + np.array([[0, RADIUS * (0.8 + rise) + 0.08]])
    else:
        length = np.hypot(*way)
        passes_others = 0 in way and (abs(way) > 1.5 * abs(spacing)).any()
        sag = 0.4 + 0.2 * min(length, 9) if passes_others else 0.3
        bend = -(sag + 0.4 * twins) / length
        ends = [source.center, target.center]
        axes.add_patch(patch(*ends, patchA=source, patchB=target, connectionstyle=f"arc3,rad={bend}"))
        t = ALONG_AN_ARROW
        spots = start + t * way + 2 * t * (1 - t) * bend * np.array([way[1], -way[0]])
    if taken is not None:
        room = np.hypot(*((spots[:, None] - taken) * [1, 1.5]).T).min(axis=0)
        taken.append(spots[np.minimum(room, LABEL_ROOM).argmax()])
        box = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
        axes.annotate(label(arrow.text), taken[-1], fontsize=7.5, color=colour, bbox=box, **_CENTRED)
