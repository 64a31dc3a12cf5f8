"""A variable with a `size`. Searches see its items, `rates.1` and so on; models and results see one list."""

import dataclasses
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from optq import limits
from optq.errors import InputError, at_key, shown
from optq.parameters import Kind, Range
from optq.problem.formula import Node
from optq.problem.functions import OF_ONE_NUMBER
from optq.problem.variables import Variable
from optq.results.items import declared_name

Size = Annotated[int, Range(1, limits.NUMBERS, "a size")]
FOR_EACH_ITEM = ("min", "max", "integer", "current")  # the keys that may be lists


@dataclasses.dataclass(frozen=True)
class Vector:
    items: tuple[Variable, ...]


def read_variable(given: Any) -> Variable | Vector:
    if isinstance(given, Vector):
        return given
    if not isinstance(given, Mapping):
        return Variable.read(given)
    if "size" not in given:
        for key in ("min", "max"):
            if is_list(given.get(key)):
                raise InputError(f"is a list. For a vector, add size = {len(given[key])}.", key)
        return Variable.read(given)
    with at_key("size"):
        size = Kind.of(Size).read(given["size"])
    shared = {key: value for key, value in given.items() if key != "size"}
    lists = {}
    for key in FOR_EACH_ITEM:
        if is_list(shared.get(key)):
            with at_key(key):
                lists[key] = spread_over(shared[key], size)
    items = []
    for position in range(size):
        with at_key(str(position + 1) if lists else ""):
            items.append(Variable.read(shared | {key: values[position] for key, values in lists.items()}))
    if not items[0].numeric:
        raise InputError("must be numbers in a vector. For words or tables, declare each variable alone.", "choices")
    return Vector(tuple(items))


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def spread_over(value: Any, size: int) -> list[Any]:
    """A value for each item of a vector, from a list of them or from one for all."""
    if not is_list(value):
        return [value] * size
    if len(value) != size:
        raise InputError(f"has {len(value):,} items, but the size is {size:,}: {shown(value)}. Give one for each.")
    return value.tolist() if isinstance(value, np.ndarray) else list(value)


def declared(variables: Mapping[str, Any]) -> dict[str, Any]:
    """Variables as a study declares them, with a `Vector` in place of its items."""
    found: dict[str, Any] = {}
    for name, variable in variables.items():
        vector = declared_name(name)
        if vector == name:
            found[name] = variable
        else:
            found[vector] = Vector((*found.get(vector, Vector(())).items, variable))
    return found


def by_item(vectors: Mapping[str, list[str]], values: Mapping[str, Any]) -> dict[str, Any]:
    """With the items of each vector in its place. An item that is given by itself comes before its vector's."""
    found: dict[str, Any] = {}
    for name, value in values.items():
        if name in vectors:
            with at_key(f"variables.{name}"):
                items = zip(vectors[name], spread_over(value, len(vectors[name])))
            found |= {item: values.get(item, number) for item, number in items}
        else:
            found[name] = value
    return found


def by_name(vectors: Mapping[str, list[str]], values: Mapping[str, Any]) -> dict[str, Any]:
    """With one list in place of the items of a vector, if all are there."""
    whole = {name: items for name, items in vectors.items() if all(item in values for item in items)}
    vector_of = {item: name for name, items in whole.items() for item in items}
    names = dict.fromkeys(vector_of.get(name, name) for name in values)
    return {name: [values[item] for item in whole[name]] if name in whole else values[name] for name in names}


def size_of(node: Node, sizes: Mapping[str, int]) -> int:
    """That of the vector through which a formula goes item by item, or 0 if there is none."""
    if node.kind == "name" and not node.path:
        return sizes.get(str(node.value), 0)
    if node.kind == "arithmetic" or (node.kind == "call" and node.value in OF_ONE_NUMBER):
        return max(size_of(operand, sizes) for operand in node.operands)
    return 0
