"""Parses the constants and parameters, which may be formulas of one another, and orders them for evaluation."""

import graphlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from optq import limits
from optq.errors import InputError, Mistakes, suggest
from optq.parameters import Kind, read_number
from optq.problem.formula import Formula, parse
from optq.problem.parts import MAX_DEPTH
from optq.times.time import Time

SCHEDULE_EXAMPLE = "{ schedule = [2, 9, 5], period = 24 }"


class Schedule(NamedTuple):
    """An input, or a part of one, that follows a cycle. Its fields are its keys, and may have formulas."""

    schedule: Any
    starts: Any
    period: Any


class InputParser:
    """Finds the formulas in an input, at any depth. The annotation tells a word from a formula."""

    def __init__(self, spellings: Mapping[str, str], variables: Mapping[str, Any]) -> None:
        self._spellings, self._variables = spellings, variables

    def parsed(self, given: Any, kind: Kind, depth: int = 0) -> Any:
        if depth > MAX_DEPTH:
            raise InputError(f"is nested more than {MAX_DEPTH} deep. Flatten it.")
        if isinstance(given, str):
            return self._text(given, kind)
        if isinstance(given, Mapping) and _is_schedule(given, kind):
            return self._schedule(given, kind, depth)
        if isinstance(given, Mapping):
            return self._table(given, kind, depth)
        if isinstance(given, np.ndarray) and given.dtype.kind in "biuf":
            return given
        if isinstance(given, list | tuple | np.ndarray) and not hasattr(given, "_fields"):
            return self._list(given, kind, depth)
        expects_number = kind.base is float and not kind.as_given and not isinstance(given, Time | None)
        if isinstance(given, float) or expects_number:
            read_number(given)
        return given

    def _text(self, text: str, kind: Kind) -> Any:
        if kind.is_word and text not in self._variables:
            return text
        if kind.base is not Any:
            return parse(text, self._spellings)
        # Without a type to go by, it is a formula only if it reads as one, with known names.
        try:
            formula = parse(text, self._spellings)
        except InputError:
            return text
        return formula if set(formula.names) <= set(self._spellings.values()) else text

    def _schedule(self, given: Mapping[Any, Any], kind: Kind, depth: int) -> Schedule:
        parts, mistakes = dict.fromkeys(Schedule._fields), Mistakes()
        for key, value in given.items():
            with mistakes.at(str(key)):
                if key not in parts:
                    raise InputError(f"is no key of a schedule. {suggest(key, parts)}")
                if key == "schedule" and isinstance(value, list | tuple):
                    parts[key] = self._list(value, kind, depth, kind)
                else:
                    parts[key] = self.parsed(value, Kind(float, as_given=True), depth + 1)
                if schedules_in(parts[key]):
                    raise InputError("has a schedule within it. Write out the values of all the slots.")
        for key in ("schedule", "period"):
            if key not in given:
                mistakes.add(key, f"is missing. Write a schedule as {SCHEDULE_EXAMPLE}.")
        mistakes.raise_any()
        return Schedule(**parts)

    def _table(self, given: Mapping[Any, Any], kind: Kind, depth: int) -> dict[Any, Any]:
        inner = Kind(float if kind.base in (Time, float) or "dist" in given else Any)
        keys = kind.keys() if kind.is_table else {}
        parsed, mistakes = {}, Mistakes()
        for key, value in given.items():
            with mistakes.at(str(key)):
                own = keys[key].kind if key in keys else inner
                parsed[key] = self.parsed(value, Kind(str) if key == "dist" else own, depth + 1)
        mistakes.raise_any()
        return parsed

    def _list(self, given: Any, kind: Kind, depth: int, of_items: Kind | None = None) -> Any:
        if len(given) > limits.LIST_LENGTH:
            raise InputError(f"has {len(given):,} items, and the limit is {limits.LIST_LENGTH:,}.")
        items, mistakes = [], Mistakes()
        for position, value in enumerate(given):
            with mistakes.at(str(position + 1)):
                item_kind = of_items or (kind.item(position) if kind.is_list else kind)
                items.append(self.parsed(value, item_kind, depth + 1))
        mistakes.raise_any()
        return ArrayOf(items) if isinstance(given, np.ndarray) else tuple(items)


def _is_schedule(table: Mapping[Any, Any], kind: Kind) -> bool:
    """A parameter that may be any table of the user's own must have just the keys of one."""
    if kind.base in (dict, Mapping):
        return False
    if kind.base is Any:
        return {"schedule", "period"} <= table.keys() <= set(Schedule._fields)
    return "schedule" in table or "period" in table


def schedules_in(value: Any) -> list[Schedule]:
    if isinstance(value, Schedule):
        return [value]
    items = value.values() if isinstance(value, dict) else value if isinstance(value, tuple) else ()
    return [schedule for item in items for schedule in schedules_in(item)]


class ArrayOf(tuple[Any, ...]):
    """The items of an array that has formulas among them."""


def names_in(value: Any) -> Iterator[str]:
    if isinstance(value, Formula):
        yield from value.names
    elif isinstance(value, dict):
        yield from names_in(tuple(value.values()))
    elif isinstance(value, tuple):
        for item in value:
            yield from names_in(item)


def filled(given: Any, value_of: Callable[[Any], Any]) -> Any:
    """A parsed input, with a value in place of each formula and each schedule."""
    if isinstance(given, Formula | Schedule):
        return value_of(given)
    if isinstance(given, dict):
        return {key: filled(item, value_of) for key, item in given.items()}
    if type(given) in (tuple, ArrayOf):
        items = tuple(filled(item, value_of) for item in given)
        return np.array(items) if type(given) is ArrayOf else items
    return given


def in_order(inputs: dict[str, Any], known: list[str], fail: Callable[[str, str], None]) -> list[str]:
    """The inputs' names, each after those that it needs. `fail(name, text)` hears of unknown names and circles."""
    needs = {name: sorted(set(names_in(value))) for name, value in inputs.items()}
    for name, needed in needs.items():
        for unknown in sorted(set(needed) - set(known)):
            fail(name, f"'{unknown}' is no constant, parameter or variable. {suggest(unknown, known)}")
    while True:
        try:
            return [name for name in graphlib.TopologicalSorter(needs).static_order() if name in inputs]
        except graphlib.CycleError as error:
            _, backwards = error.args
            circle = backwards[::-1]
            fail(circle[0], f"is defined in a circle: {' → '.join(circle)}. Give one of them a number.")
            needs[circle[0]] = []
