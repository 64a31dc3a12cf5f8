"""Sensitivity analysis of a policy: the best policy is held fixed while an input changes.

By the envelope theorem, the least cost changes as cost + multipliers · excess does under the policy that is held, so no
further policy has to be found.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from optq.errors import AccuracyError
from optq.policy.actions import Actions
from optq.policy.build import build
from optq.policy.policy_iteration import evaluate_policy
from optq.policy.solve import solve
from optq.problem.assessment import compared
from optq.problem.problem import Problem
from optq.problem.scope import Scope


class HeldPolicy:
    def __init__(self, problem: Problem, once: Mapping[str, Any]) -> None:
        self._problem = problem
        self._solution = solve(Actions(problem, once), {})
        self._any_design = {**once, **self._solution.actions.values_near({})}

    def inputs(self) -> dict[str, Any]:
        """The values by name, less those that go by state or are computed from one that does."""
        definition, names = self._problem.definition, self._solution.actions.names
        values = Scope(definition, self._any_design).values
        return {name: value for name, value in values.items() if definition.names_behind([name]).isdisjoint(names)}

    def multipliers(self, on_inputs: list[float]) -> list[float]:
        """One for each constraint, given those of the constraints that no policy affects."""
        solution = self._solution
        signed = (solution.optimum.multipliers @ solution.criterion.limits)[len(solution.built.terms) :]
        prices = dict(zip(solution.actions.constraints, signed.tolist()))
        others = iter(on_inputs)
        return [prices[each] if each in prices else next(others, 0.0) for each in self._problem.definition.constraints]

    def outcome(self, values: Mapping[str, Any]) -> np.ndarray:
        """The cost, and then for each constraint its smaller side less its larger."""
        solution, definition = self._solution, self._problem.definition
        built = build(Actions(self._problem, values), solution.cap)
        if built.states != solution.built.states:
            raise AccuracyError("The change gives the model other states.")
        optimum, terms = solution.optimum, len(built.terms)
        means = optimum.weights @ np.array([evaluate_policy(built.mdp, each.rule).means.rows for each in optimum.rules])
        rows = dict(zip(solution.actions.constraints, means[terms:]))
        scope = Scope(definition, {**self._any_design, **values})
        differences = [
            rows[each] if each in rows else compared(scope, each).difference for each in definition.constraints
        ]
        return np.array([means[:terms].sum(), *differences])
