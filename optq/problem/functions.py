"""The functions that a formula may call, on floats and on symbols."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from optq.errors import InputError, shown
from optq.times.time import Time
from optq.tracing.symbol import Number, Symbol, elementwise


def _gamma(x: Number) -> Number:
    from scipy import special

    return elementwise(special.gamma, x)


OF_ONE_NUMBER: dict[str, Callable[[Number], Number]] = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.absolute,
    "floor": np.floor,
    "ceil": lambda x: 0.0 - np.floor(-x),
    "gamma": _gamma,
}
OF_LISTS = {"min": np.minimum, "max": np.maximum, "sum": np.add}
OF_TIME = {"at": 2, "average": 2, "reliability": 1}  # and how many arguments each takes
BY_SLOT = "by_slot"
FUNCTIONS = [*OF_ONE_NUMBER, *OF_LISTS, *OF_TIME, BY_SLOT]


def of_lists(name: str, arguments: list[Any]) -> Number:
    """min, max or sum of all the arguments, each a number or a list of them."""
    items = []
    for argument in arguments:
        items += list(argument) if isinstance(argument, tuple | list | np.ndarray) else [argument]
    if not items:
        if name != "sum":
            raise InputError(f"{name}() of an empty list has no value.")
        return np.float64(0)
    return reduce(OF_LISTS[name], [as_number(f"An argument of {name}()", item) for item in items])


def item_by_item(operation: Callable[..., Number], *operands: Any) -> Any:
    """An operation on numbers. If any operand is a tuple of them, so is the result."""
    size = common_size(*operands)
    if size is None:
        return operation(*operands)
    return tuple(map(operation, *(each if isinstance(each, tuple) else [each] * size for each in operands)))


def common_size(*operands: Any) -> int | None:
    """The length of those that are tuples, if any are."""
    sizes = sorted({len(operand) for operand in operands if isinstance(operand, tuple)})
    if len(sizes) > 1:
        raise InputError(f"Lists of {sizes[0]} and {sizes[1]} items cannot be combined. Give them the same length.")
    return sizes[0] if sizes else None


def as_numbers(what: str, value: Any) -> Any:
    """A number, or for a list a tuple of numbers."""
    if isinstance(value, tuple | list | np.ndarray):
        return tuple(as_number(f"An item of {what}", item) for item in value)
    return as_number(what, value)


def as_number(what: str, value: Any) -> Number:
    """A symbol, or a NumPy float, which divides by 0 as the kernels do."""
    if isinstance(value, Symbol | np.float64):
        return value
    if isinstance(value, int | float | np.number | np.bool_):
        return np.float64(value)
    if isinstance(value, tuple | list | np.ndarray):
        raise InputError(f"{what} is a list. Use sum(), min() or max() of it.")
    if isinstance(value, Time | dict):
        raise InputError(f"{what} is a time, and a number is needed here. Put .mean after its name.")
    found = "not set" if value is None else shown(value)
    raise InputError(f"{what} is {found}, and a number is needed here. Name the number in [constants].")
