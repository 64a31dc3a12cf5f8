"""Finds models and optimizers by name, through the entry-point groups `optq.models` and `optq.optimizers`."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from optq.errors import InputError, shown, user_code
from optq.model import Model, from_function
from optq.parameters import read_word
from optq.replications import from_simulation, is_simulation


@cache
def entries(group: str) -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in sorted(entry_points(group=f"optq.{group}"), key=lambda entry: entry.name)}


def find(group: str, name: str) -> Any:
    entry = read_word(name, entries(group))
    with user_code(f"Loading '{entry.name}'"):
        return entry.load()


def model_class(model: Any) -> type[Model]:
    """The class behind a catalogue name, a model, a model class or a plain function."""
    if isinstance(model, str):
        model = find("models", model)
    if isinstance(model, Model):
        return type(model)
    if isinstance(model, type) and issubclass(model, Model):
        return model
    if callable(model) and not isinstance(model, type):
        return from_simulation(model) if is_simulation(model) else from_function(model)
    raise InputError(f"{shown(model)} is not a model. Derive it from optq.MarkovModel, or give a function.")
