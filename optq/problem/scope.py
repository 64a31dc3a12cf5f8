"""Evaluates names and formulas for one design. The same code runs on floats, and on symbols when it is traced.

A `Scope` first evaluates the constants and parameters. It builds the model when a measure is first asked for.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from optq.answer import Answer
from optq.errors import AccuracyError, InputError, Mistakes, at_key, suggest, user_code
from optq.markov.states.rewards import InfiniteReward
from optq.measures import Key, Measures, Method
from optq.model import Model, load_of, require_stable, set_sampling, sources_of
from optq.problem import averages
from optq.problem.definition import Definition
from optq.problem.evaluation import Evaluation
from optq.problem.formula import Node
from optq.problem.inputs import filled
from optq.problem.rare_rewards import is_earned_somewhere, with_rare_reward
from optq.problem.schedules import ScheduledInputs
from optq.problem.when import STEADY, When
from optq.sampling import NUMERICAL, Sampling
from optq.tracing.symbol import Number, Symbol, graph_of
from optq.waits import ARGUMENTS, WAITS, Wait


class Scope(Evaluation):
    def __init__(
        self,
        definition: Definition,
        variables: Mapping[str, Any],
        at: Number = None,
        checks_stability: bool = True,
        sampling: Sampling = NUMERICAL,
    ) -> None:
        """`at` is the time at which measures are taken, where a formula does not say."""
        self.definition, self.when, self.sampling = definition, When(at), sampling
        if definition.vectors:
            variables = definition.by_name(variables)
            variables |= {name: tuple(variables[name]) for name in definition.vectors if name in variables}
        self.values = {**definition.defaults, **variables}
        self.used: dict[str, Number] = {}  # the measures that formulas have asked for
        self.asked: dict[str, tuple[Key, When]] = {}  # the same, each with its time
        self.steady_instead: list[str] = []  # those that the model does not have at this scope's time
        self._variables, self._checks_stability = variables, checks_stability
        self._views: dict[Any, Measures] = {}
        self._lists: dict[Node, tuple[Number, ...]] = {}  # a constraint asks for its list once for each item
        self._asked_steady = self._asked_transient = False
        self._has_inputs = False
        self._from_class_body: list[str] = []  # the names that inputs have taken from there
        for name, given in definition.inputs.items():
            if name not in variables and name not in definition.scheduled:
                with at_key(f"{definition.section[name]}.{name}"):
                    self.values[name] = filled(given, self._input)
        self.scheduled = None
        if definition.scheduled:
            self.scheduled = ScheduledInputs(definition, self.values, self._input, variables)
        self._has_inputs = True

    # The model and its measures.

    @cached_property
    def model(self) -> Model:
        definition = self.definition
        parameters = {name: self.values[name] for name in definition.fields if name in self.values}
        for name in definition.vectors.keys() & parameters.keys():
            if not definition.fields[name].kind.is_list:  # a list of a declared type is read as that type
                parameters[name] = np.array(parameters[name])
        try:
            model = self.scheduled.model(parameters) if self.scheduled else definition.model.build(parameters)
        except InputError as error:
            mistakes = Mistakes()
            for key, text in error.mistakes:
                section = definition.section.get(key.split(".")[0], "parameters")
                mistakes.add(f"{section}.{key}" if key else "model", text)
            raise InputError(mistakes) from None
        set_sampling(model, self.sampling)
        for name in self._from_class_body:
            _require_class_value(model, name)
        return model

    def view(self, when: When | None = None) -> Measures:
        when = when or self.when
        key = _key_of(when)
        if key not in self._views:
            self._views[key] = when.measures_of(self.model)
        return self._views[key]

    @property
    def needs_steady_state(self) -> bool:
        """An overloaded queue does have measures at a time, so it is refused unless only those were asked for."""
        return self._asked_steady or (self.when.is_steady and not self._asked_transient)

    @cached_property
    def load(self) -> Number:
        """The design is stable if this is below 1. An unstable one is refused here, unless it is still a symbol."""
        load = load_of(self.model).load
        if type(load) is not Symbol:
            require_stable(self.model)
        return load

    @property
    def method(self) -> Method | None:
        """The least exact of the methods that were chosen so far."""
        methods = filter(None, (measures.method for measures in self._views.values()))
        return max(methods, key=lambda method: (method.is_simulated, not method.is_exact, method.error), default=None)

    def answer(self, compute: Callable[[], Number]) -> Answer:
        """For a number that `compute` makes from this scope, with the error that it inherits from the measures."""

        def afresh() -> Number:
            kept = self.used, self._views, self._lists
            self.used, self._views, self._lists = {}, {}, {}
            try:
                return compute()
            finally:
                self.used, self._views, self._lists = kept

        value = compute()  # first, since it may be what solves the model
        return sources_of(self.model).inherited(value, afresh, "the problem's formulas")

    def asked_for(self, label: str) -> tuple[Key, When]:
        """The key and the time of a measure, from its name in a result."""
        own = {STEADY.label(key): (key, when) for key, when in self.asked.values() if when is self.when}
        return own.get(label) or self.asked.get(label) or (label, self.when)

    def forget_simulated(self) -> bool:
        """So that they are read again, all from a simulation of one length. Gives whether there were any."""
        if self.sampling.effort is not None or not sources_of(self.model).forget_simulated():
            return False
        self._views, self._lists = {}, {}
        return True

    def lookup(self, name: str, when: When | None = None) -> Any:
        if self._has_inputs and self.scheduled and name in self.definition.scheduled:
            at, over, slot = when or self.when
            shares = self.scheduled.slots.shares(at if over is None else over, over is not None, slot)
            return self.scheduled.mean(name, shares)
        if name in self.values:
            return self.values[name]
        if name in self.definition.in_class_body and not self._is_measure(name, when or self.when):
            return self._class_value(name)
        if not self._has_inputs or name in self.definition.fields:
            raise InputError(f"'{name}' has no value. Give it one in [parameters].")
        return self._measure(name, when or self.when)

    def _is_measure(self, name: str, when: When) -> bool:
        if not self._has_inputs:
            return False
        return name in self.view(when) or name in self.view(STEADY) or self._is_earned_elsewhere(name)

    def _class_value(self, name: str) -> Any:
        if self._has_inputs:
            _require_class_value(self.model, name)
        else:
            self._from_class_body.append(name)
        return self.definition.class_value(name)

    def _measure(self, key: Key, when: When) -> Number:
        if not when.is_steady and when is self.when and key not in self.view(when) and key in self.view(STEADY):
            if key != "mttf" and key not in self.steady_instead:
                self.steady_instead.append(str(key))
            when = STEADY
        self._asked_steady |= when.is_steady
        self._asked_transient |= not when.is_steady
        if when.is_steady and self._checks_stability:
            self.load  # noqa: B018
        measures = self.view(when)
        if key in measures and graph_of(when) is None:
            self.asked[when.label(key)] = key, when
        if key not in measures and isinstance(key, str):
            if not self._is_earned_elsewhere(key):
                raise self._unknown(key, when)
            measures = with_rare_reward(self.model, measures, key)
            if measures.may_be_approximate:
                self._views[_key_of(when)], self.asked[when.label(key)] = measures, (key, when)
        try:
            with user_code(f"The measure '{key}'"):
                value = measures[key]
        except InfiniteReward as error:
            if any(variable.by_state for variable in self.definition.variables.values()):
                raise AccuracyError(str(error)) from None  # no mistake: a policy can avoid what this design cannot
            raise
        if when.slot is not None:
            self._measure(key, STEADY)  # results show its mean over the cycle
        elif when.is_steady or when is self.when:
            self.used[STEADY.label(key)] = value
        elif graph_of(when) is None:
            self.used[when.label(key)] = value
        return value

    def _is_earned_elsewhere(self, name: str) -> bool:
        """Whether another design's model has a reward or a clock that this one never reaches, and which is 0 here."""
        definition = self.definition
        return is_earned_somewhere(definition, name, lambda values: Scope(definition, values).model)

    def _unknown(self, name: str, when: When) -> InputError:
        measures = self.view(when)
        if name in WAITS:
            return InputError(f"'{name}' needs an argument. Write {name}({ARGUMENTS[name]}).")
        if name == "reliability" and "mttf" in measures:
            return InputError("'reliability' needs a time. Write reliability(100).")
        if when.slot is not None and name in self.view(STEADY):
            return InputError(f"'{name}' belongs to no slot. Use it outside by_slot().")
        if not when.is_steady and name in self.view(STEADY):
            known = ", ".join(measures)
            return InputError(f"'{name}' exists only in the steady state. At a time the model has: {known}.")
        remedy = suggest(name, [*measures, *self.values, *self.definition.in_class_body])
        return InputError(f"'{name}' is no measure, parameter, variable or constant. {remedy}")

    # Means over a period.

    def _integrated(self, formula: Node, period: Number) -> Number:
        """The mean over a period, from the formula's values at many times."""
        variables = self.definition.by_item(self._variables)
        traced = [name for name, value in variables.items() if type(value) is Symbol]
        inputs = [*(variables[name] for name in traced), period]

        def value_at(*numbers: Number) -> Number:
            *values, time = numbers
            scope = Scope(self.definition, {**variables, **dict(zip(traced, values))}) if traced else self
            return scope._unrecorded(formula, When(at=time))

        return averages.mean_over_period(value_at, inputs, getattr(self.model, "_in_steps", False))

    def _unrecorded(self, formula: Node, when: When) -> Number:
        """A formula's value at a time that no result will show."""
        used, views = dict(self.used), dict(self._views)
        try:
            return self._number(formula, when)
        finally:
            self.used, self._views = used, views


def _key_of(when: When) -> tuple[Any, ...]:
    return tuple((time.node, time.factor) if type(time) is Symbol else time for time in when)


def _require_class_value(model: Model, name: str) -> None:
    if name in vars(model):
        raise InputError(
            f"'{name}' is set both in the body of {type(model).__name__} and by its constructor, so a formula cannot "
            "name it. Make it an argument of the constructor."
        )


class Names(Mapping[str, Any]):
    """What a cost function receives: measures, parameters, variables and constants, by key or by attribute."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope

    def __getitem__(self, name: str) -> Any:
        if name in WAITS and name in self._scope.view(STEADY).families:
            return lambda argument: self._scope._measure(Wait(name, argument), self._scope.when)
        value = self._scope.lookup(name)
        return np.array(value) if name in self._scope.definition.vectors else value

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401

    def __contains__(self, name: object) -> bool:
        scope = self._scope
        return name in scope.values or name in scope.definition.in_class_body or name in scope.view()

    def __iter__(self) -> Iterator[str]:
        return iter({**self._scope.view().names, **self._scope.values})

    def __len__(self) -> int:
        return sum(1 for _ in self)
