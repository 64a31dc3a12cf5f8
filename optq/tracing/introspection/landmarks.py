"""Guesses the levels at which a model does something special, such as its number of servers or a threshold.

No finite set of probes can see all that a program does. A threshold is nearly always a parameter, or a number written
in the code, so this reads both: the second from the constants of the compiled functions. A guess only says where to
look. It never enters a result, and a wrong one costs a probe.
"""

import math
from collections.abc import Iterator, Sequence
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from optq.tracing.introspection.functions import closure_of

SMALL_MULTIPLES = {2, 3}
CALLS_DEEP = 3
NESTING = 3  # of tables and objects within one another
MAX_ITEMS = 100  # a longer table holds data, and no thresholds


def landmarks(model: Any, values: list[Any], largest_product: float = math.inf) -> set[int]:
    """The whole numbers in a model's code and in its parameters' `values`, with the sums and products of its counts."""
    members = [member for base in type(model).__mro__ if _is_users(base) for member in vars(base).values()]
    found = set(_whole_numbers([*values, *members]))
    counts = {value for value in values if type(value) is int}
    for count in counts:
        for other in counts | SMALL_MULTIPLES:
            found.add(count + other)
            if count * other <= largest_product:
                found.add(count * other)
    return found


def _is_users(base: type) -> bool:
    package, _, module = base.__module__.partition(".")
    return package not in ("builtins", "optq") or module.startswith("models")


def _whole_numbers(value: Any, calls_left: int = CALLS_DEEP) -> Iterator[int]:
    if isinstance(value, tuple | list | frozenset):
        for item in value:
            yield from _whole_numbers(item, calls_left)
    elif isinstance(value, CodeType):
        yield from _whole_numbers(value.co_consts)
    elif isinstance(value, property):
        yield from _whole_numbers(value.fget, calls_left)
    elif isinstance(value, FunctionType):
        yield from _whole_numbers(value.__code__)
        for named in _named_by(value):
            if not isinstance(named, FunctionType):
                yield from _numbers_held(named, value.__code__.co_names)
            elif calls_left:  # another module's function may be a library's, so the search ends there
                yield from _whole_numbers(named, calls_left - 1 if named.__module__ == value.__module__ else 0)
    else:
        yield from _numbers_held(value)


def _numbers_held(value: Any, names: Sequence[str] = (), depth: int = NESTING) -> Iterator[int]:
    """The whole numbers in a table or an object of settings. Of a module or a class, only those with `names`."""
    items: Any = ()
    if _is_whole(value):
        yield int(value)
    elif isinstance(value, ModuleType | type):
        items = [vars(value)[name] for name in names if name in vars(value)]
    elif isinstance(value, dict):
        items = [*value, *value.values()]
    elif isinstance(value, tuple | list | set | frozenset):
        items = value
    elif isinstance(value, np.ndarray):
        items = value.flat
    else:
        items = list(getattr(value, "__dict__", {}).values())
    if depth and len(items) <= MAX_ITEMS:
        for item in items:
            yield from _numbers_held(item, names, depth - 1)


def _is_whole(value: Any) -> bool:
    return isinstance(value, int | np.integer) or (isinstance(value, float) and value.is_integer())


def _named_by(function: FunctionType) -> list[Any]:
    """What a function takes from its module or from the function around it."""
    named = [function.__globals__.get(name) for name in function.__code__.co_names]
    return named + closure_of(function)
