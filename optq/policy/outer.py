"""Turns a problem with variables by state into an ordinary one, in which a design costs what its best policy costs.

Searches and sweeps then use the same `Evaluator` as for constant designs. To it, finding a policy is one step.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from optq.errors import AccuracyError, InfeasibleError, Mistakes, OptqError
from optq.model import Model
from optq.policy.actions import Actions, by_state
from optq.policy.outcome import Outcome
from optq.policy.solve import Solution, solve
from optq.problem.definition import Definition
from optq.problem.evaluator import Evaluator
from optq.problem.formula import Formula
from optq.problem.problem import Problem
from optq.problem.variables import Variable
from optq.tracing.symbol import deferred, graph_of

COST, VIOLATION, EXTRA = "cost_of_the_best_policy", "violation_of_the_best_policy", "formula_{}_of_the_best_policy"
MET = -1.0  # the violation of a feasible policy: a constant, so that no search takes the constraint for nearly binding
POLICY_CONSTRAINTS = "the constraints on the policy"


class Policies:
    """Finds the best policy for each design that it is asked about, starting from the one before."""

    def __init__(self, problem: Problem, guess: Mapping[str, Any]) -> None:
        self.problem, self._guess = problem, guess
        self.once = {name: variable for name, variable in problem.variables.items() if name not in by_state(problem)}
        self._latest: Solution | None = None

    def at(self, values: Mapping[str, Any]) -> Solution:
        actions = Actions(self.problem, values)
        if self._latest is None or self._latest.actions.once != actions.once:
            self._latest = solve(actions, self._guess, self._latest)
        return self._latest

    def outer_problem(self) -> Problem:
        """For a search among the variables that are chosen once."""
        model = self._model(self.once, [COST, VIOLATION], _optimum_of)
        sections = self._sections(self.once)
        cost = sections.pop("cost")
        return Problem(model, **sections, **{str(self.problem.definition.goal): cost})

    def evaluator(self, extras: Sequence[Formula]) -> Evaluator:
        """For the problem's own designs, whose numbers for the variables that go by state it ignores."""
        names, variables = [EXTRA.format(number) for number in range(len(extras))], self.problem.variables
        model = self._model(variables, [COST, VIOLATION, *names], partial(_outcome_of, extras))
        mistakes = Mistakes()
        definition = Definition(model, {}, self._sections(variables), mistakes, self.problem.definition.goal)
        mistakes.raise_any()
        return Evaluator(definition, list(map(definition.formula, names)))

    def _sections(self, variables: Mapping[str, Variable]) -> dict[str, Any]:
        """They keep the constraints that no policy affects, with the inputs that those need."""
        definition = self.problem.definition
        on_policy = {constraint.name for constraint in Actions(self.problem, {}).constraints}
        kept = [constraint for constraint in definition.constraints if constraint.name not in on_policy]
        constraints = {each.name: definition.sections["constraints"][each.name] for each in kept}
        if on_policy:
            constraints[POLICY_CONSTRAINTS] = f"{VIOLATION} <= 0"
        needed = definition.names_behind(name for each in kept for name in (*each.smaller.names, *each.larger.names))
        inputs = {**definition.defaults, **definition.sections["parameters"], **definition.sections["constants"]}
        inputs |= {name: definition.class_value(name) for name in needed.intersection(definition.in_class_body)}
        return {
            "variables": variables,
            "parameters": {},
            "constants": {name: inputs[name] for name in sorted(needed) if name not in variables},
            "cost": {str(definition.goal): definition.goal.either(COST, f"-{COST}")},
            "constraints": constraints,
        }

    def _model(
        self, variables: Mapping[str, Variable], names: list[str], measure: Callable[[Solution], list[float]]
    ) -> type[Model]:
        """A model whose parameters are the variables, and whose measures `measure` takes from the best policy."""
        known: dict[str, dict[str, float] | OptqError] = {}

        def measured(values: dict[str, Any]) -> dict[str, float] | OptqError:
            key = repr(values)
            if key not in known:
                try:
                    known[key] = dict(zip(names, measure(self.at(values))))
                except OptqError as error:
                    known[key] = error.with_traceback(None)
            return known[key]

        def measures(model: Model) -> dict[str, Callable[[], Any]]:
            output = self._as_one_step({name: getattr(model, name) for name in self.once}, measured)
            return {name: partial(output, name) for name in names}

        fields = [(name, Any, dataclasses.field()) for name in variables]
        model = dataclasses.make_dataclass(
            "BestPolicies", fields, bases=(Model,), namespace={"measures": measures}, frozen=True
        )
        model.__module__ = __name__
        return model

    def _as_one_step(self, values: dict[str, Any], measured: Callable[[dict[str, Any]], Any]) -> Callable[[str], Any]:
        """The measures by name, as one step of a trace whose inputs are the variables that are numbers."""
        numeric = [name for name, variable in self.once.items() if variable.numeric]
        inputs = [values[name] for name in numeric]

        def outputs(keys: list[str], numbers: list[float]) -> list[float]:
            found = measured({**values, **{name: self.once[name].value(x) for name, x in zip(numeric, numbers)}})
            if not isinstance(found, OptqError):
                return [found[key] for key in keys]
            if graph_of(inputs):
                return [np.nan] * len(keys)  # so that the design is run again on floats
            raise found

        return deferred(inputs, lambda keys: lambda table: np.array([outputs(keys, x) for x in table.T.tolist()]).T)


def _optimum_of(solution: Solution) -> list[float]:
    """The least cost and the violation, which need no policy to be worked out."""
    excess = solution.criterion.excess(solution.optimum.means)
    return [solution.cost, MET if solution.optimum.is_feasible else float(np.abs(excess[excess >= 0]).sum())]


def _outcome_of(extras: Sequence[Formula], solution: Solution) -> list[float]:
    """The cost, the violation and the further formulas of a policy that can be followed."""
    try:
        outcome = Outcome(solution, seeks_deterministic=False)
    except InfeasibleError as error:
        raise AccuracyError(str(error)) from None  # which leaves this design without an answer
    _, violation = _optimum_of(solution)
    return [outcome.cost_of(outcome.policy), violation, *map(outcome.value, extras)]
