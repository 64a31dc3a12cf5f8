"""A vector's items: their names, such as `rates.1`, and tables for a vector that is too long for one cell."""

from collections.abc import Iterable, Mapping
from typing import Any

from optq.table import Table, cell

IN_A_ROW = 8
MOST_CHANGES = 3


def item_names(name: str, size: int) -> list[str]:
    return [f"{name}.{number}" for number in range(1, size + 1)]


def declared_name(name: str) -> str:
    """The vector's name for one of its items, and any other name as it is."""
    return name.partition(".")[0]


def declared_names(names: Iterable[str]) -> list[str]:
    """With each vector once, in place of its items."""
    return list(dict.fromkeys(map(declared_name, names)))


def value_of(variables: Mapping[str, Any], name: str) -> Any:
    """That of a variable, or of one item of a vector."""
    vector, _, number = name.partition(".")
    return variables[vector][int(number) - 1] if number else variables[name]


def is_vector(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(type(item) in (int, float) for item in value)


def is_long(value: Any) -> bool:
    """Whether it is a vector of which a cell shows only the ends."""
    return is_vector(value) and "…" in cell(value)


def item_table(name: str, items: list[Any]) -> Table:
    rows = []
    for first in range(0, len(items), IN_A_ROW):
        part = items[first : first + IN_A_ROW]
        rows.append([first + 1, *part, *[None] * (IN_A_ROW - len(part))])
    return Table(f"Items of {name}", ["from item", *(f"+{offset}" for offset in range(IN_A_ROW))], rows)


def against(value: Any, best: Any) -> Any:
    """A long vector by where it differs from the best, which its ends would hide. Any other value as it is."""
    if not is_long(value):
        return value
    changes = [f"item {k + 1} is {cell(x)}" for k, (x, own) in enumerate(zip(value, best)) if cell(x) != cell(own)]
    if len(changes) > MOST_CHANGES:
        return f"{len(changes):,} items differ"
    return ", ".join(changes) or "as the best"
