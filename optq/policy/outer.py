"""The variables that are chosen once, as an ordinary problem: a design costs what its best policy costs."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from optq.errors import OptqError
from optq.model import Model
from optq.policy.actions import Actions, by_state
from optq.policy.solve import Solution, solve
from optq.problem.problem import Problem
from optq.tracing.symbol import deferred, graph_of

COST, MISS = "cost_of_the_best_policy", "miss_of_the_best_policy"
MET = -1.0  # the miss of a policy that meets its constraints; a constant, so that no search takes it for a near wall
POLICY_CONSTRAINTS = "the constraints on the policy"


class Policies:
    """Finds the best policy for each design that it is asked about, starting from the one before."""

    def __init__(self, problem: Problem, guess: Mapping[str, Any]) -> None:
        self.problem, self._guess = problem, guess
        self.once = {name: variable for name, variable in problem.variables.items() if name not in by_state(problem)}
        self._latest: Solution | None = None
        self._known: dict[str, dict[str, float] | OptqError] = {}

    def at(self, values: Mapping[str, Any]) -> Solution:
        actions = Actions(self.problem, values)
        if self._latest is None or self._latest.actions.once != actions.once:
            self._latest = solve(actions, self._guess, self._latest)
        return self._latest

    def outer_problem(self) -> Problem:
        """It keeps the constraints that concern only these variables, with the inputs that those need."""
        definition = self.problem.definition
        on_policy = {constraint.name for constraint in Actions(self.problem, {}).constraints}
        kept = [constraint for constraint in definition.constraints if constraint.name not in on_policy]
        constraints = {each.name: definition.sections["constraints"][each.name] for each in kept}
        if on_policy:
            constraints[POLICY_CONSTRAINTS] = f"{MISS} <= 0"
        needed = definition.names_behind(name for each in kept for name in (*each.smaller.names, *each.larger.names))
        inputs = {**definition.defaults, **definition.sections["parameters"], **definition.sections["constants"]}
        constants = {name: inputs[name] for name in sorted(needed) if name not in self.once}

        fields = [(name, Any) for name in self.once]
        namespace = {"measures": lambda model: self._measures(vars(model))}
        model = dataclasses.make_dataclass("BestPolicies", fields, bases=(Model,), namespace=namespace, frozen=True)
        total: dict[str, Any] = {str(definition.goal): definition.goal.either(COST, f"-{COST}")}
        return Problem(model, self.once, constraints=constraints, constants=constants, **total)

    def _measures(self, values: Mapping[str, Any]) -> dict[str, Callable[[], Any]]:
        """To a trace, finding the policy is one step, whose inputs are the variables that are numbers."""
        numeric = [name for name, variable in self.once.items() if variable.numeric]
        inputs = [values[name] for name in numeric]

        def outputs(keys: list[str], numbers: list[float]) -> list[float]:
            found = self._outcome({**values, **{name: self.once[name].value(x) for name, x in zip(numeric, numbers)}})
            if not isinstance(found, OptqError):
                return [found[key] for key in keys]
            if graph_of(inputs):
                return [np.nan] * len(keys)  # so that the design is run again on floats
            raise found

        output = deferred(inputs, lambda keys: lambda table: np.array([outputs(keys, x) for x in table.T.tolist()]).T)
        return {COST: lambda: output(COST), MISS: lambda: output(MISS)}

    def _outcome(self, values: dict[str, Any]) -> dict[str, float] | OptqError:
        key = repr(values)
        if key not in self._known:
            try:
                solution = self.at(values)
            except OptqError as error:
                self._known[key] = error.with_traceback(None)
            else:
                excess = solution.criterion.excess(solution.optimum.means)
                miss = MET if solution.optimum.is_feasible else float(np.abs(excess[excess >= 0]).sum())
                self._known[key] = {COST: solution.cost, MISS: miss}
        return self._known[key]
