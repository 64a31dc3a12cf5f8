"""Evaluates formulas: their arithmetic, their functions, and the times at which they ask for measures."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any

import numpy as np

from optq.errors import InputError, shown, suggest
from optq.measures import Key, Measures
from optq.problem import averages
from optq.problem.definition import Definition
from optq.problem.formula import OPERATORS, Formula, Node
from optq.problem.functions import (
    BY_SLOT,
    FUNCTIONS,
    OF_LISTS,
    OF_ONE_NUMBER,
    OF_TIME,
    as_number,
    as_numbers,
    item_by_item,
    of_lists,
)
from optq.problem.parts import part_of
from optq.problem.schedules import ScheduledInputs
from optq.problem.when import STEADY, When
from optq.tracing.cancellation import kept_linear
from optq.tracing.symbol import Number, holds
from optq.waits import WAITS, Wait


class Evaluation(ABC):
    """The part of a `Scope` that walks a formula. The scope gives it the names and the measures."""

    definition: Definition
    when: When
    values: dict[str, Any]
    scheduled: ScheduledInputs | None
    _lists: dict[Node, tuple[Number, ...]]
    _has_inputs: bool

    @abstractmethod
    def lookup(self, name: str, when: When | None = None) -> Any: ...

    @abstractmethod
    def view(self, when: When | None = None) -> Measures: ...

    @abstractmethod
    def _measure(self, key: Key, when: When) -> Number: ...

    @abstractmethod
    def _integrated(self, formula: Node, period: Number) -> Number: ...

    def evaluate(self, formula: Formula | Node) -> Number:
        return self._number(formula.root if isinstance(formula, Formula) else formula, self.when)

    def evaluate_items(self, formula: Formula | Node) -> Any:
        """As `evaluate`, but a list is allowed, and gives a tuple of numbers."""
        node = formula.root if isinstance(formula, Formula) else formula
        if node not in self._lists:
            numbers = self._numbers(node, self.when)
            if not isinstance(numbers, tuple):
                return numbers
            self._lists[node] = numbers
        return self._lists[node]

    def _input(self, formula: Formula) -> Any:
        """A formula of ints that comes out whole is an int, as it would be in Python."""
        value = self._value(formula.root, self.when)
        if not isinstance(value, np.floating):
            return value
        of_ints = formula.names and all(type(self.lookup(name)) is int for name in formula.names)
        return int(value) if of_ints and value.is_integer() else float(value)

    def _number(self, node: Node, when: When) -> Number:
        return as_number(_described(node), self._value(node, when))

    def _numbers(self, node: Node, when: When) -> Any:
        return as_numbers(_described(node), self._value(node, when))

    def _value(self, node: Node, when: When) -> Any:
        if node.kind == "number":
            return node.value
        if node.kind == "call":
            return self._call(str(node.value), node.operands, when)
        if node.kind == "name":
            return self._named(str(node.value), node.path, when)
        first, *others = node.operands
        result = self._numbers(first, when)
        for sign, operand in zip(node.value, others):  # type: ignore[arg-type]
            right = self._numbers(operand, when)
            if sign == "**" and operand == Node("number", 2.0):
                sign, right = "*", result  # a square is a product, as it is for a symbol in Python
            result = item_by_item(partial(_operated, sign), result, right)
        return result

    def _named(self, name: str, path: tuple[str, ...], when: When) -> Any:
        whole = self.lookup(name, when)
        try:
            return part_of(whole, path) if path else whole
        except InputError as error:
            raise InputError(f"'{name}' {error}") from None

    def _call(self, name: str, arguments: tuple[Node, ...], when: When) -> Number:
        if name in OF_LISTS:
            return of_lists(name, [self._value(argument, when) for argument in arguments])
        if name in WAITS:
            return self._wait(name, arguments, when)
        is_family = self._is_family(name, when)
        if name not in FUNCTIONS and not is_family:
            families = self.view(when).families if self._has_inputs else ()
            hint = "Write * for a product." if name in self.values else suggest(name, [*FUNCTIONS, *families])
            raise InputError(f"'{name}' is not a function. {hint}")
        wanted = OF_TIME.get(name, 1)
        if len(arguments) != wanted:
            raise InputError(f"{name}() takes {'1 argument' if wanted == 1 else '2 arguments'}, not {len(arguments)}.")
        if name == BY_SLOT:
            return self._by_slot(arguments[0])
        if name in OF_ONE_NUMBER and not is_family:
            return item_by_item(OF_ONE_NUMBER[name], self._numbers(arguments[0], when))
        last = self._number(arguments[-1], when)
        if is_family:
            if last != int(last):
                raise InputError(f"{name}() needs a whole number, not {shown(last)}.")
            return self._measure((name, int(last)), when)
        return self._over_time(name, arguments[0], last)

    def _wait(self, name: str, arguments: tuple[Node, ...], when: When) -> Number:
        if not self._has_inputs:
            raise _measure_in_input(name)
        if len(arguments) != 1:
            raise InputError(f"{name}() takes 1 argument, not {len(arguments)}.")
        if name not in self.view(STEADY).families:
            raise InputError(
                f"{name}() needs to know who waits. Give a MarkovModel a method waiting_line(self, state), which "
                "returns (waiting, in service)."
            )
        if when is not self.when and name not in self.view(when).families:
            raise InputError(f"{name}() is about the long run, and cannot be taken at a time or over a period.")
        return self._measure(Wait(name, self._number(arguments[0], when)), when)

    def _is_family(self, name: str, when: When) -> bool:
        """A model's own numbered measure `gamma(n)` comes before the function."""
        may_be = name not in FUNCTIONS or name == "gamma"
        return may_be and self._has_inputs and name in self.view(when).families

    def _by_slot(self, inner: Node) -> tuple[Number, ...]:
        if not self._has_inputs:
            raise InputError("by_slot() cannot be used in an input. Use it in [cost] or [constraints].")
        if not self.scheduled:
            return (self._number(inner, STEADY),)
        return tuple(self._number(inner, When(slot=slot)) for slot in range(len(self.scheduled.by_slot)))

    def _over_time(self, name: str, inner: Node, time: Number) -> Number:
        if not self._has_inputs:
            raise _measure_in_input(name)
        if not holds((time >= 0) * (time < np.inf)):
            raise InputError(f"The time in {name}() is {shown(time)}. Give a finite time, 0 or more.")
        if name == "reliability":
            return self._measure("reliability", When(at=time))
        if name == "at":
            return self._number(inner, When(at=time))
        period = When(over=time)
        of_means = self._number(inner, period)  # which also finds any mistake in it

        def varies(node: Node) -> bool:
            if node.kind == "name":
                return node.value not in self.values or node.value in self.definition.scheduled
            return node.kind == "call" and self._is_family(str(node.value), period)

        if averages.is_linear(inner, varies, lambda node: node.value not in self.view(period).derived):
            return of_means
        return self._integrated(inner, time)


def _measure_in_input(name: str) -> InputError:
    return InputError(
        f"{name}() gives a measure, and an input cannot depend on one. Use it in [cost] or [constraints]."
    )


def _operated(sign: str, left: Number, right: Number) -> Number:
    return kept_linear(OPERATORS[sign], left, right, OPERATORS[sign](left, right))


def _described(node: Node) -> str:
    return "The result" if node.kind == "arithmetic" else f"'{node.value}'"
