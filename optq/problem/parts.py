"""Reaches into a time or a list with a dotted key, such as `service.mean` or `rates.2`. Items count from 1."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from optq.errors import InputError, at_key, shown, suggest
from optq.records.times import FittedTime
from optq.times.time import Time

MAX_DEPTH = 10


def part_of(whole: Any, path: Sequence[str]) -> Any:
    """Of a time one can also ask for `mean`, `sd` and `cv`, however it was written."""
    for step in path:
        if isinstance(whole, Time) or (isinstance(whole, Mapping) and "dist" in whole):
            written = dict(whole) if isinstance(whole, Mapping) else {}
            whole = Time.read(whole).parts() | written
        if isinstance(whole, Mapping):
            if step not in whole:
                raise InputError(f"has no part '{step}'. {suggest(step, whole)}")
            whole = whole[step]
        elif _is_item(whole, step):
            whole = whole[int(step) - 1]
        else:
            raise InputError(f"has no part '{step}'. Only a time or a list has parts, and items count from 1.")
    return whole() if callable(whole) else whole


def with_part(whole: Any, path: list[str], value: Any) -> Any:
    """A copy of a list or a time with one part replaced."""
    if not path:
        return whole.replaced_by(value) if isinstance(whole, FittedTime) else value
    step, *rest = path
    if isinstance(whole, FittedTime):
        whole = whole.whole_for(step)
    elif isinstance(whole, Time):
        whole = whole.as_dict()
    with at_key(step):
        if isinstance(whole, Mapping):
            is_time = "dist" in whole and "records" not in whole
            kept = Time.making_room_for(step, whole) if is_time else dict(whole)
            part = whole.get(step, {})  # a new table, such as `where.Day`, starts empty
            return kept | {step: with_part(part, rest, value)}
        if not _is_item(whole, step):
            raise InputError(f"is no part of {shown(whole)}. A list's items count from 1.")
        items = list(whole)
        position = int(step) - 1
        items[position] = with_part(items[position], rest, value)
        if isinstance(whole, np.ndarray):
            return np.array(items, object if isinstance(value, str) else None)
        return items


def flattened(values: Mapping[str, Any], is_value: Callable[[Any], bool]) -> dict[str, Any]:
    """With dotted keys in place of the tables that TOML makes of them. `is_value` tells the tables that stay."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, Mapping) and value and not is_value(value) and key.count(".") < MAX_DEPTH:
            flat |= flattened({f"{key}.{part}": item for part, item in value.items()}, is_value)
        else:
            flat[key] = value
    return flat


def _is_item(whole: Any, step: str) -> bool:
    return isinstance(whole, list | tuple | np.ndarray) and step.isdecimal() and 1 <= int(step) <= len(whole)
