"""Builds an optimizer from its name and options."""

import inspect
import itertools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from optq import catalogue, limits
from optq.errors import InputError, shown, user_code
from optq.optimizers.from_file import FileOptimizer, names_a_file
from optq.optimizers.objective import Optimizer
from optq.parameters import Checked, Range, read_word

Population = Annotated[int, Range(4, limits.POPULATION, "a population")]
Evaluations = Annotated[int, Range(1, limits.EVALUATIONS)]
MAX_SETTINGS = 100  # of one optimizer in a comparison


def find_optimizer(optimizer: Any, options: Mapping[str, Any] | None = None) -> tuple[str, Optimizer]:
    """The name and the optimizer, from a class, an object, or a name such as "pso" or "file.py:Class"."""
    options = dict(options or {})
    if names_a_file(optimizer):
        optimizer = FileOptimizer.load(optimizer, Path())
    if isinstance(optimizer, FileOptimizer):
        kind, name, optimizer = optimizer.member, optimizer.name, optimizer.reference
    elif isinstance(optimizer, str):
        family, colon, variant = (part.strip() for part in optimizer.partition(":"))
        name = read_word(family, {name: name for name in catalogue.entries("optimizers")})
        kind = catalogue.find("optimizers", name)
        if hasattr(kind, "configure"):
            found = kind.configure(variant, options)
            return f"{name}:{found.variant}", found
        if colon:
            raise InputError(f"'{name}' has no variants. Leave out ':{variant}'.")
    else:
        kind = optimizer
        name = getattr(kind, "name", None) or getattr(kind, "__name__", type(kind).__name__)
    if not callable(getattr(kind, "search", None)):
        raise InputError(f"{shown(optimizer)} is not an optimizer. Give a name, or an object with search(objective).")
    if not isinstance(kind, type):
        if options:
            raise InputError(
                f"Options such as '{next(iter(options))}' go with an optimizer's name. Set them on the object."
            )
        return name, kind
    if issubclass(kind, Checked):
        return name, kind.build(options, f"option of {name}")  # type: ignore[return-value]
    with user_code(name):
        return name, kind(**options)  # type: ignore[return-value]


def settings_to_compare(optimizer: Any, options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Every combination of the options that are given as lists of settings."""
    lists = {name: value for name, value in options.items() if _is_list_of_settings(optimizer, name, options)}
    for name, values in lists.items():
        if not len(values):
            raise InputError("is an empty list. Give a value, or a list of the values to compare.", name)
    count = math.prod(map(len, lists.values()))
    if count > MAX_SETTINGS:
        raise InputError(f"has {count:,} combinations of settings, and the limit is {MAX_SETTINGS}. Use shorter lists.")
    return [dict(zip(lists, values)) for values in itertools.product(*lists.values())]


def _is_list_of_settings(optimizer: Any, name: str, options: Mapping[str, Any]) -> bool:
    """An option that itself takes a list, as `mutation` of `de` does, keeps that meaning."""
    if not isinstance(options[name], list | tuple | range):
        return False
    single = {other: value for other, value in options.items() if not isinstance(value, list | tuple | range)}
    try:
        _, accepting = find_optimizer(optimizer, single | {name: options[name]})
    except InputError:
        return True
    # A plug-in may accept anything, so its default says what it expects.
    parameter = inspect.signature(type(accepting)).parameters.get(name)
    return parameter is not None and isinstance(parameter.default, int | float | str)
