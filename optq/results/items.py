"""The names of a vector's items, such as `rates.1`."""

from collections.abc import Iterable, Mapping
from typing import Any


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
