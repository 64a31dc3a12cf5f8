"""The values of parameters: their defaults, whether they are plain data, and how a study would write them."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from optq.errors import shown
from optq.model import Model, parameters_of
from optq.problem.formula import Formula
from optq.problem.inputs import Schedule
from optq.times.time import Time


def defaults_of(model: Any, kind: type[Model]) -> dict[str, Any]:
    """The parameters' values before a study sets any: an instance's own, or the class's defaults."""
    if isinstance(model, Model):
        return parameters_of(model)
    return {name: field.default for name, field in kind.fields().items() if field.default is not dataclasses.MISSING}


def is_plain_data(value: Any) -> bool:
    if isinstance(value, Formula | int | float | str | None):
        return True
    if isinstance(value, Time):
        return type(value).__module__.startswith("optq.")
    if type(value) is dict:
        return all(map(is_plain_data, value.values()))
    return type(value) in (tuple, Schedule) and all(map(is_plain_data, value))


def as_written(value: Any) -> Any:
    if isinstance(value, Time):
        return as_written(value.as_dict())
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [as_written(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): as_written(item) for key, item in value.items()}
    if isinstance(value, int | float | str | None):
        return value
    return getattr(value, "name", None) or getattr(value, "__name__", None) or shown(value)
