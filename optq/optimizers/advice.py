"""Lets a model comment on its own optimum, as `age_replacement` does when running to failure is best.

A model that defines `advice(self, optimum)` yields sentences. It is given an `Optimum`, which knows the costs.
"""

from collections.abc import Sequence

import numpy as np

from optq.errors import user_code
from optq.optimizers.objective import VIOLATED, scores_of
from optq.problem.input_warnings import input_warnings
from optq.problem.posed import freed
from optq.problem.problem import Problem
from optq.problem.variables import Variable
from optq.records.times import fitted_times
from optq.results.design import Design
from optq.results.items import declared_name
from optq.table import cell


class Optimum:
    """A model may set `verdict`, which then stands in place of the design in the result's headline."""

    def __init__(self, problem: Problem, design: Design) -> None:
        self._problem, self._design = problem, design
        self.cost = design.cost
        self.verdict = ""

    def chosen_by(self, parameter: str) -> list[str]:
        """The free variables that set a parameter: itself, or those in its formula."""
        behind = self._problem.definition.names_behind([parameter])
        return [name for name in self._problem.cube.names if declared_name(name) in behind]

    def costs_with(self, parameter: str, values: Sequence[float]) -> np.ndarray:
        """The cost with each of these values in place of a parameter's own; inf where that is infeasible."""
        problem, name = freed(self._problem, parameter, Variable(min(values), max(values)))
        held = self._problem.definition.by_item(self._design.variables)
        columns = [
            values if other == name else [variable.number(held[other])] * len(values)
            for other, variable in problem.variables.items()
        ]
        scores = scores_of(problem.evaluator.evaluate(np.array(columns, float).T))
        return np.where(scores < VIOLATED, scores, np.inf)

    def oldest(self, parameter: str) -> float | None:
        """The age of the oldest unit in the records that a time was fitted to, if it was."""
        time = fitted_times(self._problem.definition.sections).get(parameter)
        return time.fit.oldest if time else None

    def in_words(self, cost: float) -> str:
        goal = self._problem.definition.goal
        return f"a total {goal} of {cell(goal.signed(float(cost)), 7)}"


def advice(problem: Problem, design: Design) -> tuple[str, list[str]]:
    """The model's verdict, if it has one, and its other sentences."""
    if not (design.feasible and callable(getattr(problem.definition.model, "advice", None))):
        return "", []
    optimum = Optimum(problem, design)
    with user_code("advice()"):
        sentences = list(problem.model_at(design.variables).advice(optimum))  # type: ignore[attr-defined]
    return optimum.verdict, sentences


def of_inputs(problem: Problem, design: Design) -> list[str]:
    """The model's warnings on its inputs, for a result to keep."""
    if not (design.feasible and hasattr(problem.definition.model, "input_warnings")):
        return []
    return input_warnings(problem.definition, problem.model_at(design.variables))
