"""The actions of the MDP: the values that the variables may take in a state, and the model under each of them."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from optq.errors import InputError, Mistake
from optq.markov.model import MarkovModel
from optq.markov.process.base import Process
from optq.markov.process.reading import read
from optq.problem.definition import Constraint
from optq.problem.formula import Formula
from optq.problem.posed import Posed
from optq.problem.scope import Scope
from optq.results.policy import STATE
from optq.table import settings
from optq.tracing.symbol import Number

MAX_SETTINGS = 5_000


def by_state(problem: Posed) -> list[str]:
    """The names of the variables that take their own value in each state."""
    return [name for name, variable in problem.variables.items() if variable.by_state]


class NotByState(InputError):
    """A variable cannot go by state in this model, whatever its bounds."""


class Actions:
    """An action is the number of a *setting* of the integers and choices, and a *point* of the reals' unit cube."""

    def __init__(self, problem: Posed, once: Mapping[str, Any]) -> None:
        """`once` has the values of the variables that are chosen once, for all states."""
        self.definition = problem.definition
        self.names = by_state(problem)
        self.once = {name: value for name, value in once.items() if name not in self.names}
        variables = {name: problem.variables[name] for name in self.names}
        self.reals = {name: variable.bounds for name, variable in variables.items() if variable.count == math.inf}
        listed = {name: variable for name, variable in variables.items() if name not in self.reals}
        count = math.prod(variable.count for variable in listed.values())
        if count > MAX_SETTINGS:
            raise self.refusal(
                f"the integers and choices that go by state have {count:,.0f} combinations, and each is tried in every "
                f"state. Narrow the bounds to {MAX_SETTINGS:,} at most, or make a wide range real."
            )
        values = [map(variable.value, variable.spread(MAX_SETTINGS).tolist()) for variable in listed.values()]
        self.settings = [dict(zip(listed, combination)) for combination in itertools.product(*values)]
        self._batches: dict[str, Any] = {}  # by setting
        self._require_a_chain()

    def values(self, setting: int, point: Sequence[Number]) -> dict[str, Any]:
        """The variables that go by state, under one action. The point may be made of symbols."""
        found = dict(self.settings[setting])
        for (name, (low, high)), share in zip(self.reals.items(), point):
            if isinstance(share, float):
                found[name] = high if share == 1 else min(float(low + (high - low) * share), high)
            else:
                found[name] = low + (high - low) * share
        return {name: found[name] for name in self.names}

    def nearest(self, values: Mapping[str, Any]) -> tuple[int, np.ndarray]:
        """The action with these values. What is left out takes the last setting, or the middle of its range."""
        fitting = (
            number
            for number, setting in reversed(list(enumerate(self.settings)))
            if all(values.get(name, value) == value for name, value in setting.items())
        )
        point = [(values.get(name, (low + high) / 2) - low) / (high - low) for name, (low, high) in self.reals.items()]
        return next(fitting, len(self.settings) - 1), np.clip(point, 0.0, 1.0)

    def affects(self, *formulas: Formula) -> bool:
        """Whether a variable that goes by state is named in these formulas, or in an input that they name."""
        named = self.definition.names_behind(name for formula in formulas for name in formula.names)
        return not named.isdisjoint(self.names)

    @cached_property
    def constraints(self) -> list[Constraint]:
        """Those that a policy can meet or miss. The others concern only what is chosen once."""
        definition = self.definition
        names = {
            constraint.name
            for constraint in definition.constraints
            if not definition.is_on_inputs(constraint) or self.affects(constraint.smaller, constraint.larger)
        }
        return [constraint for constraint in definition.constraints if constraint.name in names]

    def model(self, values: Mapping[str, Any]) -> Any:
        """The model while these values are in force."""
        with np.errstate(all="ignore"), self.blaming(values):
            return Scope(self.definition, {**self.once, **values}).model

    def read(self, values: Mapping[str, Any], model: Any = None, has_lookalikes: bool = False) -> Process:
        """The process while these values are in force. `model` is theirs, if it is built already."""
        process = read(self.model(values) if model is None else model, has_lookalikes)
        # It may take a second to find that batches are infinite, so that is done once for each setting.
        setting = repr([values[name] for name in self.settings[0]])
        process.reading.batches = self._batches.setdefault(setting, process.reading.batches)
        return process

    def values_near(self, values: Mapping[str, Any]) -> dict[str, Any]:
        setting, point = self.nearest(values)
        return self.values(setting, point.tolist())

    @cached_property
    def any_action(self) -> dict[str, Any]:
        """For asking the model about what no action changes."""
        return self.values_near({})

    @contextmanager
    def blaming(self, values: Mapping[str, Any]) -> Iterator[None]:
        """Adds the action to an error that it may have caused."""
        try:
            yield
        except NotByState:
            raise
        except InputError as error:
            cause = f"(This is with {settings({**self.once, **values})}; if that is the cause, narrow the bounds.)"
            raise type(error)(Mistake(key, f"{text} {cause}") for key, text in error.mistakes) from None

    def refusal(self, reason: str, names: Sequence[str] = ()) -> InputError:
        return NotByState(f"cannot go by state: {reason}", f"variables.{(names or self.names)[0]}")

    def _require_a_chain(self) -> None:
        model = self.definition.model
        if not self.definition.has_cost:
            raise self.refusal("there is no cost to choose it by. Add a [cost] section.")
        if STATE in self.names:
            raise self.refusal(f"a policy's rows use the name '{STATE}' themselves. Rename the variable.", [STATE])
        if not issubclass(model, MarkovModel):
            raise self.refusal(
                f"{model.__name__} is solved by its own formulas, and has no states to choose in. Remove by_state, or "
                "write the model as an optq.MarkovModel."
            )
        if model.defines("measures"):
            raise self.refusal(
                f"{model.__name__} has its own measures(), which a policy cannot split by state. Give them as "
                "rewards(state)."
            )
