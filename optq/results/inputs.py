"""What a study was given, and what it left at the model's defaults."""

import dataclasses
from typing import Any

from optq.results.labels import Labels
from optq.table import Table, cell, written
from optq.table.symbols import joined


@dataclasses.dataclass(frozen=True)
class Inputs:
    """All by name and as a study file writes them. `values` has the constants and the parameters that were set."""

    values: dict[str, Any]
    defaults: dict[str, Any]
    variables: dict[str, dict[str, Any]]
    terms: dict[str, Any]
    constraints: dict[str, str]
    sweeps: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)  # what each one changes
    scenarios: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)

    def value_table(self) -> Table:
        """The defaults are marked, so that none passes for a choice of the study's."""
        rows = [[name, written(value), "the study"] for name, value in self.values.items()]
        rows += [[name, default_in_words(value), "default"] for name, value in self.defaults.items()]
        return Table("Inputs", ["input", "value", "set by"], rows)

    def variable_table(self) -> Table:
        rows = [[name, _range_in_words(variable)] for name, variable in self.variables.items()]
        return Table("Variables", ["variable", "range"], rows)

    def notes(self) -> list[str]:
        return defaults_in_words(self.defaults)


def default_in_words(value: Any) -> str:
    if value is None:
        return "not given"
    return "none" if isinstance(value, list | tuple) and not value else written(value)


def defaults_in_words(defaults: dict[str, Any]) -> list[str]:
    """One sentence, or none."""
    if not defaults:
        return []
    listed = ", ".join(f"{name} = {default_in_words(value)}" for name, value in defaults.items())
    return [f"Left at the model's defaults: {listed}."]


def changes_in_words(changes: dict[str, Any], labels: Labels) -> list[str]:
    """What a sweep or a scenario changes, as one sentence or none."""
    if not changes:
        return []
    pieces: list[str] = []
    for name, value in changes.items():
        pieces += [", " if pieces else "Here ", labels.short(name), " = ", labels.value(written(value))]
    return [joined(*pieces, ".")]


def _range_in_words(variable: dict[str, Any]) -> str:
    values = _values_in_words(variable)
    if "size" in variable:
        return f"{variable['size']:,} numbers, each {values}"
    return f"{values}, by state" if variable.get("by_state") else values


def _values_in_words(variable: dict[str, Any]) -> str:
    if "choices" in variable:
        return " or ".join(map(written, variable["choices"]))
    if variable["min"] == variable["max"]:
        return f"fixed at {cell(variable['min'])}"
    span = f"{cell(variable['min'])} to {cell(variable['max'])}"
    return f"{span}, whole" if variable["integer"] else span
