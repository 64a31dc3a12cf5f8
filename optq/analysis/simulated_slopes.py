"""The elasticities of a simulated cost, by wide central differences on common random numbers."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from optq.answer import Answer
from optq.errors import OptqError
from optq.optimizers.simulated.objective import effort_for
from optq.problem.assessment import Answers, answers_of
from optq.problem.outcomes import Outcomes
from optq.problem.problem import Problem
from optq.problem.scope import Scope
from optq.problem.simulated import Estimates, half_width_of_difference, simulate
from optq.results.optimum import Result
from optq.results.sensitivity import SIMULATED_STEP
from optq.sampling import Sampling

EFFORT = 4


class SimulatedSlopes:
    """Every simulation here has the same random numbers, and they are not those of the search."""

    def __init__(self, problem: Problem, best: Result) -> None:
        self._problem, definition = problem, problem.definition
        self._sampling = Sampling("simulation", seed=best.seed, effort=effort_for(definition.sampling, EFFORT))
        self.centre = self._answers(best.variables)

    def outcomes(self, designs: np.ndarray) -> Outcomes:
        question = self._problem.evaluator.question
        return Estimates.of(question, simulate(question, designs, self._sampling)).outcomes

    def slope(self, inputs_at: Callable[[float], dict[str, Any]]) -> tuple[np.ndarray, float]:
        """Of the cost and then of each constraint, and the half-width of the cost's. NaN if the input cannot move."""
        sides = {0.0: self.centre}
        for step in (-SIMULATED_STEP, SIMULATED_STEP):
            with suppress(OptqError):  # at the end of its range, or of stability, the difference is one-sided
                sides[step] = self._answers(inputs_at(step))
        low, high, width = sides[min(sides)], sides[max(sides)], max(sides) - min(sides) or np.nan
        return (levels(high) - levels(low)) / width, half_width_of_difference(high.cost, low.cost) / width

    @np.errstate(all="ignore")
    def _answers(self, values: dict[str, Any]) -> Answers:
        return answers_of(Scope(self._problem.definition, values, sampling=self._sampling))


def levels(answers: Answers) -> np.ndarray:
    ordered: list[Answer] = [answers.cost, *answers.excess]
    return np.array([answer.value for answer in ordered], float)
