"""The cost rates of the MDP: what each cost term and constraint adds per unit of time while an action is in force.

A formula that is linear in the means of the rewards is itself the mean of a reward. Its coefficients may be any
function of the variables, and they are paid at the values that are in force.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from optq.errors import InputError, Mistakes, user_code
from optq.markov.process.base import Process
from optq.markov.protocols import MTTF
from optq.measures import Key, Measures
from optq.policy.actions import Actions
from optq.policy.linear import Linear, NotLinear, linear_form, unknown_measure
from optq.policy.state_space import StateSpace
from optq.problem.assessment import compared, terms_of
from optq.problem.formula import Formula
from optq.problem.scope import Scope, When
from optq.results.words import in_words
from optq.tracing.symbol import Graph, Number, Symbol

NO_SUM = "is no sum over time, which a variable with by_state needs"
REMEDY = "Write it with the means of rewards, each times any coefficient; for a / b <= c, write a <= c * b."


class ActionCosts(NamedTuple):
    """The model under one action, and its rows: each term as a cost, and then each constraint's excess."""

    process: Process
    terms: list[str]
    rows: list[Linear]
    tolerances: list[float]  # of each constraint, or 0 if its limit is no plain number


def action_costs(actions: Actions, space: StateSpace, values: Mapping[str, Any], graph: Graph) -> ActionCosts:
    """The values may be symbols of `graph`."""
    mistakes, rows, goal = Mistakes(), [], actions.definition.goal
    with np.errstate(all="ignore"):
        scope = RewardScope(actions, space, values, graph)
        terms = terms_of(scope)
        for name, term in terms.items():
            with mistakes.at(f"{goal}.{name}"):
                rows.append(as_sum(goal.signed(term), "it"))
        tolerances = []
        for constraint in actions.constraints:
            comparison = compared(scope, constraint)
            with mistakes.at(f"constraints.{constraint.name}"):
                rows.append(as_sum(comparison.difference, "it"))
            tolerances.append(0.0 if type(comparison.tolerance) is Symbol else float(comparison.tolerance))
    mistakes.raise_any()
    return ActionCosts(space.processes.under(values, scope.model), list(terms), rows, tolerances)


def sum_of(actions: Actions, space: StateSpace, values: Mapping[str, Any], formula: Formula) -> Linear:
    """A further formula, while these values are in force."""
    with np.errstate(all="ignore"):
        scope = RewardScope(actions, space, values, Graph(0))
        return as_sum(scope.evaluate(formula), f"'{formula.text}'")


def as_sum(value: Number, subject: str) -> Linear:
    try:
        return linear_form(value)
    except NotLinear as error:
        raise InputError(f"{NO_SUM}: {subject} is not linear in {in_words(error.names)}. {REMEDY}") from None


class RewardScope(Scope):
    """A scope in which the mean of each reward is an unknown."""

    def __init__(self, actions: Actions, space: StateSpace, values: Mapping[str, Any], graph: Graph) -> None:
        super().__init__(actions.definition, {**actions.once, **values}, checks_stability=False)
        self._space, self._names = space, in_words(actions.names)
        self._means = Measures([*space.rewards, MTTF], lambda key: unknown_measure(graph, key), space.families)
        self._all = Measures(
            [*self._means, *space.derived, *space.action_dependent], self._unknown_mean, space.families
        )

    def view(self, when: When | None = None) -> Measures:
        if when and not when.is_steady:
            raise InputError(
                f"{NO_SUM}: it asks about a given time or period, and a policy is chosen for the long run. Use "
                "steady-state measures."
            )
        return self._all

    def _wait(self, name: str, *_: Any) -> Number:
        raise InputError(f"{NO_SUM}: {name}() is about the distribution of a wait. Use the mean number waiting.")

    def _unknown_mean(self, key: Key) -> Number:
        if key in self._space.action_dependent:
            raise InputError(
                f"has '{key}', which derived() computes from a parameter that has no single value with {self._names} "
                "going by state. Give that parameter's mean as a reward, and use the rewards here."
            )
        if key in self._space.derived:
            with user_code("derived()"):
                value = Measures.of(self.model.derived(self._means))[key]  # type: ignore[attr-defined]
        else:
            value = self._means[key]
        if MTTF in as_sum(value, f"'{key}'") and MTTF not in self._space.rewards:
            raise InputError(f"{NO_SUM}: mttf is a time to the first failure. Use availability, or a rate of failures.")
        return value
