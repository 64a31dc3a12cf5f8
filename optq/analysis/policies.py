"""Lets the analyses handle variables that are chosen by state: each design that they try gets its optimal policy."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from optq.errors import InfeasibleError, InputError, at_key
from optq.model import Model
from optq.optimizers.minimize import best_of, cheapest, design_of
from optq.policy.actions import by_state
from optq.problem.evaluator import Evaluator
from optq.problem.formula import Formula
from optq.problem.posed import pinned, read_values, today
from optq.problem.problem import Problem

if TYPE_CHECKING:  # it loads Numba
    from optq.optimizers.by_state import Found


class Chosen(NamedTuple):
    model: Model
    variables: dict[str, Any]  # those that have one value
    by_state: list[str]  # and the names of those that follow the best policy


def chosen_model(problem: Problem, given: Mapping[str, Any] | None, seed: int) -> Chosen:
    """The model with each variable as given, or else at its `current`, or else at its optimum.

    One that goes by state follows the best policy unless it is given.
    """
    given = dict(given or {})
    following = [name for name in by_state(problem) if name not in given]
    known = {**today(problem), **given}
    if not following or not problem.definition.has_cost or given.keys() - problem.variables.keys():
        variables = design_of(problem, known, seed)
        return Chosen(problem.model_at(variables), variables, [])
    found = _policy_of(pinned(problem, {name: x for name, x in known.items() if name not in following}), seed)
    return Chosen(found.outcome.induced_chain, found.result.variables, following)


def evaluator_of(problem: Problem, extras: Sequence[Formula], clock: str | None = None) -> Evaluator:
    """With `extras` beside the cost. If variables go by state, it evaluates each design under its best policy."""
    if not by_state(problem):
        return Evaluator(problem.definition, extras, clock)
    from optq.policy.outer import Policies

    return Policies(problem, {}).evaluator(extras)


def cheapest_design(problem: Problem, seed: int) -> np.ndarray:
    """The best design, or the nearest to feasible. Its numbers for variables that go by state mean nothing."""
    if not by_state(problem):
        design, _ = cheapest(problem, seed)
        return design
    values = {name: variable.value(min(variable.bounds)) for name, variable in problem.variables.items()}
    if set(problem.cube.names) - set(by_state(problem)):
        try:
            values |= _policy_of(problem, seed).result.variables
        except InfeasibleError as error:
            values |= error.nearest.variables if error.nearest else {}
    return problem.definition.design_of(read_values(problem, values))


class PolicyPoint(NamedTuple):
    value: float
    cost: float
    variables: dict[str, Any]


def policy_point(aim: Problem, priced: Problem, measure: Formula, seed: int) -> PolicyPoint | None:
    """A measure under the best policy for `aim`, and what that costs in `priced`. None if nothing is feasible."""
    definition = priced.definition
    has_own_cost = aim.definition.sections["cost"] is not definition.sections["cost"]
    try:
        result, outcome = _policy_of(aim, seed)
    except InfeasibleError:
        if has_own_cost:
            raise InputError(
                f"has no end to go to, since no stable policy is best for {measure.text} alone. Give `levels`."
            ) from None
        return None
    cost = result.cost
    if has_own_cost:
        terms = [math.nan] if callable(definition.cost) else map(outcome.value, definition.cost.values())
        cost = float(np.nan_to_num(definition.goal.signed(sum(terms)), nan=math.inf, posinf=math.inf))
    variables = {name: value for name, value in result.variables.items() if name in priced.variables}
    return PolicyPoint(outcome.value(measure), cost, variables)


def require_no_policy(problem: Problem, why: str) -> None:
    for name in by_state(problem)[:1]:
        raise InputError(
            f"cannot go with '{name}', which has a value for each state: {why}. Remove by_state, or give it one value."
        )


def require_comparable(problem: Problem) -> None:
    with at_key("compare"):
        require_no_policy(problem, "optimizers search for constant designs, and policy iteration needs none of them")


def _policy_of(problem: Problem, seed: int) -> "Found":
    from optq.optimizers.by_state import policy_for_analysis

    return policy_for_analysis(best_of, problem, seed)
