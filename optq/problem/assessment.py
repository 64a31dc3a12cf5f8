"""One design's cost and constraints. Every way of solving a problem goes through `assess`, on floats or on symbols."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from optq.answer import Answer
from optq.errors import InputError, at_key, user_code
from optq.problem.definition import Constraint
from optq.problem.formula import Formula, Node
from optq.problem.functions import as_number, common_size, item_by_item, of_lists
from optq.problem.scope import Names, Scope
from optq.tracing.symbol import Number

EQUAL_WITHIN = 1e-9  # of the size of an equality's terms, since floats seldom meet one exactly
STRICT_MARGIN = 1e-300  # makes a tie miss a strict inequality


class Assessment(NamedTuple):
    """`terms` are as written, and `cost` is what is minimized: their total, or for a profit its negative.

    For each constraint, `difference` is its smaller side less its larger, and `excess` is at most 0 where it holds.
    `load` is below 1 for a stable design, and 0 if stability does not matter.
    """

    cost: Number
    terms: dict[str, Number]
    excess: list[Number]
    difference: list[Number]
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


def compared(scope: Scope, constraint: Constraint) -> Comparison:
    with at_key(f"constraints.{constraint.name}"):
        difference = np.subtract(*_sides(scope, constraint))
        if constraint.equal:
            return Comparison(difference, np.subtract(np.absolute(difference), EQUAL_WITHIN * _size(scope, constraint)))
    return Comparison(difference, np.add(difference, STRICT_MARGIN) if constraint.strict else difference)


def _sides(scope: Scope, constraint: Constraint) -> tuple[Number, Number]:
    """The smaller and the larger. Lists that are not made from a vector are judged by their worst item."""
    sides = scope.evaluate_items(constraint.smaller), scope.evaluate_items(constraint.larger)
    if common_size(*sides) is None or constraint.item is not None:
        return _item(sides[0], constraint), _item(sides[1], constraint)
    if constraint.equal:
        raise InputError("sets lists equal, and neither is made from a vector. Write an equality for each item.")
    return of_lists("max", [item_by_item(np.subtract, *sides)]), 0.0


def _item(numbers: Any, constraint: Constraint) -> Number:
    return numbers[constraint.item or 0] if isinstance(numbers, tuple) else numbers


def _size(scope: Scope, constraint: Constraint) -> Number:
    """The largest term on either side. A lone term that is set equal to 0 has no size to go by, and counts as 1."""
    terms = [term for side in (constraint.smaller, constraint.larger) for term in _addends(side.root)]
    terms = [term for term in terms if term != Node("number", 0.0)]
    if len(terms) < 2:
        return 1.0
    return reduce(np.maximum, [np.absolute(_item(scope.evaluate_items(term), constraint)) for term in terms])


def _addends(node: Node) -> tuple[Node, ...]:
    is_sum = node.kind == "arithmetic" and set(node.value) <= {"+", "-"}  # type: ignore[arg-type]
    return node.operands if is_sum else (node,)
