"""The base class of `Problem`, and copies of a problem with variables fixed, inputs freed or sections replaced."""

import copy
import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

from optq.errors import InputError, Mistakes, suggest
from optq.problem.definition import Definition
from optq.problem.evaluator import Evaluator
from optq.problem.parts import flattened, with_part
from optq.problem.variables import Cube, Variable
from optq.problem.vectors import Vector, read_variable, spread_over
from optq.tokens import canonical


class Posed:
    """A definition, ready to be searched. `variables` are the definition's, less any that are pinned to a value."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self.variables = definition.variables
        self.optimum: float | None = None  # the least cost, if it was given. A changed copy does not inherit it
        self.cube = Cube(self.variables)
        self.evaluator = Evaluator(definition)


P = TypeVar("P", bound=Posed)


class Place(NamedTuple):
    """Where a key such as `service.mean` points."""

    section: str
    name: str
    path: list[str]


def with_sections(problem: P, **sections: Any) -> P:
    """A copy with whole sections replaced."""
    mistakes, other = Mistakes(), copy.copy(problem)
    Posed.__init__(other, problem.definition.with_sections(mistakes, **sections))
    mistakes.raise_any()
    return other


def with_sampling(problem: P, **changes: Any) -> P:
    """A copy with another `method` or `precision`."""
    definition, other = copy.copy(problem.definition), copy.copy(problem)
    definition.sampling = dataclasses.replace(definition.sampling, **changes)
    other.definition, other.evaluator = definition, Evaluator(definition)
    return other


def pinned(problem: P, values: Mapping[str, Any]) -> P:
    """A copy with some variables fixed, which shares the original's traced shapes."""
    other, values = copy.copy(problem), problem.definition.by_item(values)
    other.variables = problem.variables | {name: problem.variables[name].held(x) for name, x in values.items()}
    other.cube, other.optimum = Cube(other.variables), None
    return other


def freed(problem: P, key: str, variable: Variable) -> tuple[P, str]:
    """A copy in which an input is a variable, and that variable's name."""
    definition = problem.definition
    section, name, path = place_of(definition, key)
    if name in definition.vectors:
        if not path:
            raise InputError(f"is a vector. Name one of its items, such as '{name}.1'.")
        item = f"{name}.{path[0]}"
        return with_sections(problem, variables=problem.variables | {item: variable}), item
    if path:
        stand_in = "_".join(["", name, *path])
        changed = {**definition.sections[section], name: with_part(_whole(definition, section, name), path, stand_in)}
        return with_sections(
            problem, **{section: changed}, variables=problem.variables | {stand_in: variable}
        ), stand_in
    rest = {
        section: {other: value for other, value in definition.sections[section].items() if other != name}
        for section in ("constants", "parameters")
    }
    return with_sections(problem, **rest, variables=problem.variables | {name: variable}), name


def changed_sections(definition: Definition, values: Mapping[str, Any], mistakes: Mistakes) -> dict[str, Any]:
    """The sections with inputs set or variables fixed, as `--set` does it."""
    sections = dict(definition.sections)
    for key, value in flattened(values, lambda table: "dist" in table or "records" in table).items():
        with mistakes.at(key.split(".")[0]):
            section, name, path = place_of(definition, key)
            changed: Any
            if name in definition.vectors:
                changed = _with_items_pinned(sections[section][name], path, value)
            elif section == "variables":
                changed = definition.variables[name].pinned(value)
            else:
                changed = with_part(sections[section].get(name, definition.defaults.get(name)), path, value)
            sections[section] = {**sections[section], name: changed}
    return sections


def _with_items_pinned(given: Any, path: list[str], value: Any) -> Vector:
    """A vector with all of its items fixed, or with the one that `path` numbers."""
    vector = read_variable(given)
    assert isinstance(vector, Vector)
    items = list(vector.items)
    values = {int(path[0]) - 1: value} if path else dict(enumerate(spread_over(value, len(items))))
    for position, number in values.items():
        items[position] = items[position].pinned(number)
    return Vector(tuple(items))


def is_count(problem: Posed, key: str) -> bool:
    """Whether an input takes only whole numbers."""
    _, name, path = place_of(problem.definition, key)
    if path:
        item = problem.variables.get(".".join([name, *path]))
        return bool(item and item.integer)
    field, variable = problem.definition.fields.get(name), problem.variables.get(name)
    return bool((field and field.kind.base is int) or (variable and variable.integer))


def today(problem: Posed) -> dict[str, Any]:
    """The variables that have a `current` value."""
    return {name: variable.current for name, variable in problem.variables.items() if variable.current is not None}


def read_values(problem: Posed, given: Mapping[str, Any] | None) -> dict[str, Any]:
    """Every variable's value, checked. One that is not given is at its `current`."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"is a {type(given).__name__}. Give a dict, such as a result's `.variables`.", "variables")
    given, values, mistakes = problem.definition.by_item(given or {}), {}, Mistakes()
    for name in given.keys() - problem.variables.keys():
        mistakes.add(name, f"is not a variable. {suggest(name, problem.definition.sections['variables'])}")
    known = {name: given.get(name, _held_value(variable)) for name, variable in problem.variables.items()}
    for name, items in problem.definition.vectors.items():
        if missing := [item for item in items if known[item] is None]:
            mistakes.add(f"variables.{name}", _no_value(name))
            known |= {item: min(problem.variables[item].bounds) for item in missing}  # so that it is said once
    for name, variable in problem.variables.items():
        with mistakes.at(f"variables.{name}"):
            if known[name] is None:
                raise InputError(_no_value(name))
            values[name] = variable.value(variable.number(known[name]))
    mistakes.raise_any()
    return problem.definition.by_name(values)


def _held_value(variable: Variable) -> Any:
    return variable.value(min(variable.bounds)) if variable.count == 1 else variable.current


def _no_value(name: str) -> str:
    return f"has no value. Give one with --set {name}=… or `current`, or let `optimize` find it."


def place_of(definition: Definition, key: str) -> Place:
    name, *path = key.split(".")
    name = definition.spellings.get(canonical(name), name)
    if path and name in definition.vectors and ".".join([name, *path]) not in definition.variables:
        raise InputError(f"has no item '{'.'.join(path)}'. Its items count from 1 to {len(definition.vectors[name])}.")
    if path and name in definition.variables:
        raise InputError(f"reaches into the variable '{name}'. Give that a whole value.")
    known = [*definition.spellings.values(), *definition.attributes]
    if name not in known:
        raise InputError(f"is no constant, parameter or variable. {suggest(name, known)}")
    if name in definition.sections["constants"]:
        return Place("constants", name, path)
    return Place(definition.section.get(name, "parameters"), name, path)


def _whole(definition: Definition, section: str, name: str) -> Any:
    return definition.sections[section].get(name, definition.defaults.get(name))
