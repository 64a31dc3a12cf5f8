"""A sweep as a paper prints it: one input down the side, the other along the top, and decimals in line."""

from collections.abc import Mapping, Sequence
from typing import Any

from optq.table import Group, Table, cell
from optq.table.text import Simulated, Starred, StarredSimulated, common_format

WIDEST = 9  # columns of numbers that fit across a page
AXIS_DIGITS = 6


def grids(
    title: str, axes: Mapping[str, list[Any]], values: Mapping[str, list[Any]], starred: Sequence[bool]
) -> list[Table]:
    """`values` and `starred` have an item for each point, with the last of `axes` changing fastest."""
    axes = {name: _alike(axis) for name, axis in axes.items()}
    cells = {name: list(map(_starred, column, starred)) for name, column in values.items()}
    if len(axes) == 1:
        table = {**axes, **cells}
        by_name = {name: common_format(column) for name, column in cells.items()}
        by_name |= {name: common_format(axis, AXIS_DIGITS) for name, axis in axes.items()}
        return [Table(title, list(table), [list(row) for row in zip(*table.values())], formats=by_name)]
    down, across = along_and_across(axes)
    columns_of = {name: _columns(column, axes, across) for name, column in cells.items()}
    headings = [f"{across} = {cell(value)}" for value in axes[across]]
    tables = []
    for names, part in _pages(list(values), len(headings)):
        columns, formats = [axes[down]], [common_format(axes[down], AXIS_DIGITS)]
        heads, groups = [down], [Group("", 1)]
        for name in names:
            columns += columns_of[name][part]
            formats += [common_format(cells[name])] * len(headings[part])
            heads += headings[part]
            groups.append(Group(name, len(headings[part])))
        rows = [list(row) for row in zip(*columns)]
        tables.append(Table(title, heads, rows, formats=dict(enumerate(formats)), groups=tuple(groups)))
    return tables


def along_and_across(axes: Mapping[str, list[Any]]) -> list[str]:
    """The inputs in the order of a figure or a grid: time or the longer one first."""
    return sorted(axes, key=lambda name: (name != "time", -len(axes[name])))


def _alike(axis: list[Any]) -> list[Any]:
    """Formats values with the same decimals: beside 2.2, the value 2 is 2.0."""
    if any(isinstance(value, float) for value in axis):
        return [float(value) if type(value) is int else value for value in axis]
    return axis


def _starred(value: Any, is_starred: bool) -> Any:
    if is_starred and isinstance(value, Simulated):
        return StarredSimulated(value, value.half_width)
    return Starred(value) if is_starred and isinstance(value, float) else value


def _columns(values: list[Any], axes: Mapping[str, list[Any]], across: str) -> list[list[Any]]:
    """One list for each value of `across`."""
    _, fast = axes
    count = len(axes[fast])
    if across == fast:
        return [values[start::count] for start in range(count)]
    return [values[start : start + count] for start in range(0, len(values), count)]


def _pages(names: list[str], width: int) -> list[tuple[list[str], slice]]:
    """The measures and the columns of each table: several narrow measures side by side, or a wide one in parts."""
    if width > WIDEST:
        return [([name], slice(start, start + WIDEST)) for name in names for start in range(0, width, WIDEST)]
    together = WIDEST // width
    return [(names[start : start + together], slice(None)) for start in range(0, len(names), together)]
