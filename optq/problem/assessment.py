"""One design's cost and constraints. Every way of solving a problem goes through `assess`, on floats or on symbols."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from optq.answer import Answer
from optq.errors import InputError, at_key, user_code
from optq.problem.definition import Constraint, Definition
from optq.problem.formula import Formula, Node
from optq.problem.functions import as_number, common_size, item_by_item, of_lists
from optq.problem.scope import Names, Scope
from optq.tracing.symbol import Number, Symbol, where

EQUAL_WITHIN = 1e-9  # of the size of an equality's terms, since floats seldom meet one exactly
# The sides of an inequality tie if they differ by less than this share of its limit, since a solver's last digits
# must not decide whether a round number is met. The inputs alone have only the rounding of their arithmetic.
TIE, TIE_OF_INPUTS = 1e-11, 1e-14
LEAST_DISTANCE = 1e-4  # from 1, which keeps the tolerance above a few roundings
STRICT_MARGIN = 1e-300  # makes a tie miss a strict inequality


class Assessment(NamedTuple):
    """`terms` are as written, and `cost` is what is minimized: their total, or for a profit its negative.

    For each constraint, `difference` is its smaller side less its larger, and `excess` is at most 0 where it holds.
    Sides that differ by less than its `tolerance` count as equal.
    `load` is below 1 for a stable design, and 0 if stability does not matter.
    """

    cost: Number
    terms: dict[str, Number]
    excess: list[Number]
    difference: list[Number]
    tolerance: list[Number]
    extras: list[Number]
    load: Number


def assess(scope: Scope, extras: Sequence[Formula] = ()) -> Assessment:
    """`extras` are further formulas to evaluate. On floats, an unstable design raises UnstableError."""
    scope.model  # noqa: B018  (it may refuse its parameters, whether or not a measure is used)
    terms = terms_of(scope)
    comparisons = [compared(scope, constraint) for constraint in scope.definition.constraints]
    values = [scope.evaluate(formula) for formula in extras]
    return Assessment(
        cost=scope.definition.goal.signed(total(terms.values())),
        terms=terms,
        excess=[comparison.excess for comparison in comparisons],
        difference=[comparison.difference for comparison in comparisons],
        tolerance=[comparison.tolerance for comparison in comparisons],
        extras=values,
        load=scope.load if scope.needs_steady_state else 0.0,
    )


class Answers(NamedTuple):
    """The numbers of an assessment, each with its error."""

    cost: Answer
    excess: list[Answer]
    extras: list[Answer]


def answers_of(scope: Scope, extras: Sequence[Formula] = ()) -> Answers:
    definition = scope.definition

    def excess(constraint: Constraint) -> Number:
        return compared(scope, constraint).excess

    return Answers(
        cost=scope.answer(lambda: definition.goal.signed(total(terms_of(scope).values()))),
        excess=[scope.answer(partial(excess, constraint)) for constraint in definition.constraints],
        extras=[scope.answer(partial(scope.evaluate, formula)) for formula in extras],
    )


def total(terms: Iterable[Number]) -> Number:
    return reduce(np.add, list(terms) or [0.0])


def terms_of(scope: Scope) -> dict[str, Number]:
    cost, goal = scope.definition.cost, scope.definition.goal
    if not callable(cost):
        terms = {}
        for name, formula in cost.items():
            with at_key(f"{goal}.{name}"):
                terms[name] = scope.evaluate(formula)
        return terms
    with user_code(f"The {goal} function"):
        required = [p for p in inspect.signature(cost).parameters.values() if p.default is p.empty]
        names = Names(scope)
        found = cost(names, names) if len(required) == 2 else cost(names)  # as (measures, variables), or as one
    given = found if isinstance(found, Mapping) else {str(goal): found}
    return {name: as_number(f"The {goal} function's result '{name}'", value) for name, value in given.items()}


class Comparison(NamedTuple):
    difference: Number
    excess: Number
    tolerance: Number


def compared(scope: Scope, constraint: Constraint) -> Comparison:
    """A tie meets `<=` and `==`, and misses `<`."""
    with at_key(f"constraints.{constraint.name}"):
        sides = scope.evaluate_items(constraint.smaller), scope.evaluate_items(constraint.larger)
        difference, sizes = _difference(sides, constraint), _sizes(scope, sides, constraint)
    if constraint.equal:
        largest = reduce(np.maximum, sizes) if len(sizes) > 1 else 1.0  # a lone term has no size to go by
        tolerance = EQUAL_WITHIN * largest
        return Comparison(difference, np.subtract(np.absolute(difference), tolerance), tolerance)
    tolerance = _tolerance(scope.definition, constraint, _limit_among(sizes))
    if constraint.strict:
        excess = where(difference < -tolerance, difference, np.maximum(difference, STRICT_MARGIN))
    else:
        excess = where(difference < tolerance, np.minimum(difference, 0.0), difference)
    return Comparison(difference, excess, tolerance)


def _tolerance(definition: Definition, constraint: Constraint, limit: Number) -> Number:
    sides = constraint.smaller.root, constraint.larger.root
    if all(side.kind == "number" or (side.kind == "name" and side.value in definition.variables) for side in sides):
        return 0.0  # nothing is computed, so nothing is rounded
    if definition.is_on_inputs(constraint):
        return TIE_OF_INPUTS * limit
    # In a limit such as an availability of 0.9999999, what matters is its distance from 1.
    distance = np.maximum(1 - limit, LEAST_DISTANCE)
    return TIE * where(limit < 1, np.minimum(limit, distance), limit)


def _difference(sides: tuple[Any, Any], constraint: Constraint) -> Number:
    """The smaller less the larger. Lists that are not made from a vector are judged by their worst item."""
    if common_size(*sides) is None or constraint.item is not None:
        return np.subtract(_item(sides[0], constraint), _item(sides[1], constraint))
    if constraint.equal:
        raise InputError("sets lists equal, and neither is made from a vector. Write an equality for each item.")
    return of_lists("max", [item_by_item(np.subtract, *sides)])


def _item(numbers: Any, constraint: Constraint) -> Number:
    return numbers[constraint.item or 0] if isinstance(numbers, tuple) else numbers


def _sizes(scope: Scope, sides: tuple[Any, Any], constraint: Constraint) -> list[Number]:
    """The absolute value of each term that the sides add up, but for a plain 0. A whole list has its least item's."""
    values: list[Any] = []
    for formula, side in zip((constraint.smaller, constraint.larger), sides):
        terms = [term for term in _addends(formula.root) if term != Node("number", 0.0)]
        values += [side] if len(terms) == 1 else map(scope.evaluate_items, terms)
    sizes = []
    for value in values:
        is_whole_list = isinstance(value, tuple) and constraint.item is None
        items = value if is_whole_list else [_item(value, constraint)]
        sizes.append(reduce(np.minimum, map(np.absolute, items)))
    return sizes


def _limit_among(sizes: list[Number]) -> Number:
    """The second largest. Near a tie it is about as large as the largest, and it stays finite if that has a pole."""
    known = [size for size in sizes if type(size) is not Symbol]
    if len(sizes) == 2 and len(known) == 1:  # the usual case; near a tie, either will do
        return known[0] if known[0] < np.inf else 0.0
    largest, second = 0.0, 0.0
    for size in sizes:
        largest, second = np.maximum(largest, size), np.maximum(second, np.minimum(largest, size))
    return second


def _addends(node: Node) -> tuple[Node, ...]:
    is_sum = node.kind == "arithmetic" and set(node.value) <= {"+", "-"}  # type: ignore[arg-type]
    return node.operands if is_sum else (node,)
