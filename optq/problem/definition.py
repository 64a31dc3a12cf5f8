"""A problem as the user wrote it, parsed and checked as far as it can be without solving the model."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from optq import limits
from optq.constructors import class_attributes, computed_from, in_use
from optq.errors import InputError, Mistakes, suggest
from optq.markov.scheduled import require_schedulable
from optq.model import Model
from optq.parameters import Kind, read_number
from optq.problem.constraints import Constraint, read_constraints
from optq.problem.formula import Formula, is_name, parse
from optq.problem.functions import OF_LISTS, OF_ONE_NUMBER
from optq.problem.inputs import InputParser, in_order, names_in, schedules_in
from optq.problem.parameter_values import as_written, is_plain_data
from optq.problem.parameter_values import defaults_of as defaults_of
from optq.problem.plain_function import FunctionModel
from optq.problem.variables import Variable
from optq.problem.vectors import Vector, by_item, by_name, declared, read_variable, size_of
from optq.records.times import with_fits
from optq.replications import Replicated
from optq.results.goal import Goal
from optq.results.items import declared_name, item_names
from optq.sampling import AUTOMATIC, Sampling
from optq.tokens import canonical

INPUT_SECTIONS = ("constants", "parameters", "variables")
TRIAL_EFFORT = 0.05
# These stand in for what could not be read, so that checking can go on.
_SOME_FORMULA = parse("1")
_SOME_VARIABLE = Variable(1, 2)


class Definition:
    """`sections` are as given. `inputs` holds the constants and parameters, parsed, in an order to evaluate them.

    `variables` has one entry for each number of a design, so a vector is there as its items, which `vectors` names.
    What is wrong goes to `mistakes`, and the names that it spoils to `broken`.
    """

    def __init__(
        self,
        model: type[Model],
        defaults: Mapping[str, Any],
        sections: Mapping[str, Any],
        mistakes: Mistakes,
        goal: Goal = Goal.COST,
        sampling: Sampling = AUTOMATIC,
    ) -> None:
        sections = with_fits(sections)
        self.model, self.defaults, self.sections, self.goal = model, defaults, dict(sections), goal
        self.sampling = sampling
        self.section = {name: section for section in INPUT_SECTIONS for name in sections[section]}
        # A number in the class's body is a parameter too, once something sets it.
        set_here = {*sections["parameters"], *sections["variables"], *defaults}
        self.attributes = class_attributes(model)
        self.fields = model.fields() | {name: field for name, field in self.attributes.items() if name in set_here}
        self.spellings = {canonical(name): name for name in [*self.fields, *self.section]}
        self.in_class_body = [name for name in self.attributes if name not in self.fields | self.section]
        self.broken: set[str] = set()
        self.earned_somewhere: dict[str, bool] = {}  # for names that some design's model does not have
        self._check_names(mistakes)
        self.vectors: dict[str, list[str]] = {}
        self.variables = self._read_variables(mistakes)
        self.inputs = self._read_inputs(mistakes)
        self._sizes = {name: len(items) for name, items in self.vectors.items()}
        for name, given in self.inputs.items():
            self._sizes[name] = size_of(given.root, self._sizes) if isinstance(given, Formula) else 0
        self.scheduled = self._find_scheduled(mistakes)  # the inputs that differ from slot to slot
        self.cost = self._read_cost(mistakes)
        self.constraints = read_constraints(self.sections["constraints"], self.spellings, self._sizes, mistakes)

    def with_sections(self, mistakes: Mistakes, **sections: Any) -> "Definition":
        if "variables" in sections:
            sections["variables"] = declared(sections["variables"])
        return Definition(self.model, self.defaults, self.sections | sections, mistakes, self.goal, self.sampling)

    @property
    def is_simulated(self) -> bool:
        """Whether every design is. Under the method "auto", others may be too."""
        return self.sampling.method == "simulation" or issubclass(self.model, Replicated)

    @property
    def trial_sampling(self) -> Sampling:
        """For a look at a design whose numbers do not matter."""
        return dataclasses.replace(self.sampling, effort=TRIAL_EFFORT)

    @property
    def model_is_built_in(self) -> bool:
        return self.model.__module__.startswith("optq.") and not hasattr(self.model, "made_from") and not self.is_plain

    @property
    def is_plain(self) -> bool:
        """Whether the model is a plain function f(x)."""
        return issubclass(self.model, FunctionModel)

    @cached_property
    def runs_users_code(self) -> bool:
        """False only if every part is optq's own or plain data, so that nothing outside can change a cost."""
        choices = [variable.choices for variable in self.variables.values()]
        values = (*self.defaults.values(), *self.inputs.values(), *choices)
        return callable(self.cost) or not self.model_is_built_in or not is_plain_data(values)

    # Formulas and names.

    @property
    def has_cost(self) -> bool:
        return bool(self.cost)

    def formula(self, given: Any) -> Formula:
        if callable(given):
            raise InputError("is a function. Give a formula, or as the whole cost one function that returns a dict.")
        return parse(given if isinstance(given, str) else repr(read_number(given)), self.spellings)

    def formulas(self) -> Iterator[tuple[str, Formula]]:
        """The cost terms and the sides of the constraints, each with its key."""
        if not callable(self.cost):
            for name, formula in self.cost.items():
                yield f"{self.goal}.{name}", formula
        for constraint in (constraint for constraint in self.constraints if not constraint.item):  # a vector's once
            yield f"constraints.{constraint.name}", constraint.smaller
            yield f"constraints.{constraint.name}", constraint.larger

    def class_value(self, name: str) -> Any:
        """The value of one of `in_class_body`, for a formula that names it."""
        if name in self.outdated:
            raise InputError(f"Setting '{self.outdated[name]}' {self.why_outdated(name)}")
        return getattr(self.model, name)

    @cached_property
    def outdated(self) -> dict[str, str]:
        """For each value that the class's body computes from one that this problem sets, the name of that one."""
        set_here = [name for name in self.attributes if name in self.fields]
        return {computed: name for name in set_here for computed in self._computed_once_from(name)}

    def names_behind(self, names: Iterable[str]) -> set[str]:
        """These names, and all from which they are computed."""
        behind = set(names)
        for name in reversed(self.inputs):
            if name in behind:
                behind.update(names_in(self.inputs[name]))
        return behind

    @cached_property
    def roster(self) -> list[str]:
        """The integers that reach a scheduled parameter, such as a crew for each slot. Vectors give their items."""
        behind = self.names_behind(name for name in self.scheduled if name in self.fields)
        integers = (name for name, variable in self.variables.items() if variable.integer and not variable.choices)
        return [name for name in integers if declared_name(name) in behind]

    def is_on_inputs(self, constraint: Constraint) -> bool:
        """Whether a constraint can be judged without the model."""
        for node in [*constraint.smaller.root.walk(), *constraint.larger.root.walk()]:
            if node.kind == "name" and node.value not in self.section and node.value not in self.defaults:
                return False
            if node.kind == "call" and node.value not in (*OF_ONE_NUMBER, *OF_LISTS):
                return False
        return True

    def unused(self, extras: Iterable[Formula] = ()) -> list[str]:
        """The constants and variables that reach no parameter, cost term or constraint, nor any of `extras`."""
        if callable(self.cost):
            return []
        formulas = [*(formula for _, formula in self.formulas()), *extras]
        used = self.names_behind([*self.fields, *(name for formula in formulas for name in formula.names)])
        return [name for name, section in self.section.items() if name not in used and section != "parameters"]

    def left_at_default(self) -> dict[str, Any]:
        """The parameters that nothing sets, as a study would write them."""
        return {name: as_written(value) for name, value in self.defaults.items() if name not in self.section}

    def numbers_at_default(self) -> str:
        """The rates, counts and times that nothing sets, in words."""
        words = []
        for name, value in self.left_at_default().items():
            if isinstance(value, int | float) and not self.fields[name].kind.is_word:
                words.append(f"{name} = {value:g}")
            elif isinstance(value, list | dict) and value:
                words.append(name)
        return ", ".join(words)

    # Designs. A design is a row of numbers, one for each variable; its values are what the user and the model see.

    def values_of(self, design: np.ndarray) -> dict[str, Any]:
        numbers = zip(self.variables.items(), design.tolist())
        return self.by_name({name: variable.value(x) for (name, variable), x in numbers})

    def design_of(self, values: Mapping[str, Any]) -> np.ndarray:
        values = self.by_item(values)
        return np.array([variable.number(values[name]) for name, variable in self.variables.items()])

    def by_item(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return by_item(self.vectors, values)

    def by_name(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return by_name(self.vectors, values)

    def slack(self, excess: Sequence[float]) -> dict[str, float]:
        """Each named constraint's room, from the excess of each of its comparisons."""
        slack: dict[str, float] = {}
        for constraint, missed in zip(self.constraints, excess):
            slack[constraint.name] = float(np.minimum(slack.get(constraint.name, math.inf), 0.0 - missed))
        return slack

    # Reading.

    def _check_names(self, mistakes: Mistakes) -> None:
        if len(self.sections["variables"]) > limits.VARIABLES or len(self.section) > limits.FORMULAS:
            raise InputError(
                f"There are too many names: the limits are {limits.VARIABLES} variables and {limits.FORMULAS:,} in all."
            )
        for name, section in self.section.items():
            with mistakes.at():
                self._check_name(name, f"{section}.{name}")

    def _check_name(self, name: str, key: str) -> None:
        constants, parameters, variables = (self.sections[section] for section in INPUT_SECTIONS)
        handed_on = isinstance(parameters.get(name), str) and parameters[name] == name  # x = "x"
        if not is_name(name):
            raise InputError("cannot be a name. Use letters, digits and _, and do not start with a digit.", key)
        if self.spellings[canonical(name)] != name or (name not in self.fields and canonical(name) in self.fields):
            raise InputError(f"is another spelling of '{canonical(name)}'. Keep one.", key)
        if name in parameters and name not in self.fields:
            remedy = f"{suggest(name, self.fields)} A number for formulas belongs in [constants]."
            if hasattr(self.model, name) or not self.fields:
                remedy = f"Declare it in the model's dataclass, with a type, as in `{name}: float = 1.0`."
            raise InputError(f"the model has no such parameter. {remedy}", f"parameters.{name}")
        is_attribute = name in self.attributes and name in self.fields
        if is_attribute and (stale := in_use(self._computed_once_from(name), self.model, {})):
            raise InputError(self.why_outdated(stale[0]), key)
        if name in variables and (name in constants or (name in parameters and not handed_on)):
            other = "constants" if name in constants else "parameters"
            raise InputError(f"is also in [{other}]. Keep one; today's value goes in `current`.", key)
        if name in constants and name in self.fields and not handed_on:
            text = "has the name of a parameter of the model. Move it to [parameters], or rename it."
            raise InputError(text, f"constants.{name}")

    def _computed_once_from(self, name: str) -> list[str]:
        return [other for other in computed_from(self.model, name) if other not in self.fields]

    def why_outdated(self, name: str) -> str:
        return (
            f"would not change '{name}', which the body of {self.model.__name__} computes from it only once. "
            f"Make '{name}' a method with @property."
        )

    def _read_variables(self, mistakes: Mistakes) -> dict[str, Variable]:
        variables: dict[str, Variable] = {}
        for name, given in self.sections["variables"].items():
            self.broken.add(name)
            items = {name: _SOME_VARIABLE}
            with mistakes.at(f"variables.{name}"):
                items = self._items_of(name, read_variable(given))
                self.broken.remove(name)
            variables |= items
        if len(variables) > limits.NUMBERS:
            raise InputError(f"have {len(variables):,} numbers, and the limit is {limits.NUMBERS:,}.", "variables")
        if self.vectors and any(variable.by_state for variable in variables.values()):
            text = "is a vector, which cannot go with a variable that is chosen by state. Declare each item alone."
            mistakes.add(f"variables.{next(iter(self.vectors))}", text)
        return variables

    def _items_of(self, name: str, variable: Variable | Vector) -> dict[str, Variable]:
        kind = self.fields[name].kind if name in self.fields else Kind(Any)
        if isinstance(variable, Variable):
            items = {name: variable}
        elif kind.base in (int, float) and not kind.as_given:
            raise InputError("has a size, but the model's parameter of that name is one number. Rename the vector.")
        else:
            self.vectors[name] = item_names(name, len(variable.items))
            items = dict(zip(self.vectors[name], variable.items))
            kind = kind.item(0) if kind.is_list else kind
        if kind.base is int and any(item.count == math.inf for item in items.values()):
            raise InputError("sets a count, so it needs integer = true.")
        return items

    def _read_inputs(self, mistakes: Mistakes) -> dict[str, Any]:
        def fail(name: str, text: str) -> None:
            self.broken.add(name)
            mistakes.add(f"{self.section[name]}.{name}", text)

        parser, inputs = InputParser(self.spellings, self.sections["variables"]), {}
        constants = self.sections["constants"]
        for name, given in {**constants, **self.sections["parameters"]}.items():
            if name in self.sections["variables"]:
                continue
            if name in constants and isinstance(given, str) and given == name:
                given = constants[name]
            self.broken.add(name)
            with mistakes.at(f"{self.section[name]}.{name}"):
                inputs[name] = parser.parsed(given, self.fields[name].kind if name in self.fields else Kind(float))
                self.broken.remove(name)
        order = in_order(inputs, [*self.section, *self.fields, *self.in_class_body], fail)
        for name in order:
            if self.broken.intersection(names_in(inputs[name])):
                self.broken.add(name)
        return {name: inputs[name] for name in order if name not in self.broken}

    def _find_scheduled(self, mistakes: Mistakes) -> list[str]:
        scheduled: list[str] = []
        for name, given in list(self.inputs.items()):
            schedules = tuple(schedules_in(given))
            if not schedules and set(scheduled).isdisjoint(names_in(given)):
                continue
            scheduled.append(name)
            with mistakes.at(f"{self.section[name]}.{name}"):
                self.broken.add(name)
                if inner := next((other for other in names_in(schedules) if other in scheduled), None):
                    raise InputError(f"has '{inner}' within its schedule, which follows one too. Use it outside.")
                if name in self.fields:
                    require_schedulable(self.model)
                if any(variable.by_state for variable in self.variables.values()):
                    raise InputError("follows a schedule, which cannot go with a variable that is chosen by state.")
                self.broken.remove(name)
        if self.broken.isdisjoint(scheduled):
            return scheduled
        self.broken.update(scheduled)
        self.inputs = {name: given for name, given in self.inputs.items() if name not in scheduled}
        return []

    def _read_cost(self, mistakes: Mistakes) -> dict[str, Formula] | Callable[..., Any]:
        if callable(self.sections["cost"]):
            return self.sections["cost"]
        terms = dict.fromkeys(self.sections["cost"], _SOME_FORMULA)
        for name, given in self.sections["cost"].items():
            with mistakes.at(f"{self.goal}.{name}"):
                terms[name] = self.formula(given)
        return terms
