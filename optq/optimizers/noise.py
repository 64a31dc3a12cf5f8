"""Checks that the winner of a search owes its place to the model, and not to rounding."""

import math
from typing import NamedTuple

from optq.optimizers.neighbourhood import cost_unit
from optq.optimizers.objective import VIOLATED, ProblemObjective
from optq.problem.rounding import NOISE


class Noise(NamedTuple):
    """Rounding may have changed the cost at the design `variables` by `error`, or else the `constraint` so named."""

    variables: dict[str, object]
    error: float
    constraint: str | None = None


def noise_of(objective: ProblemObjective) -> Noise | None:
    """None if the best design's numbers have their digits, or its cost is as good as 0."""
    if objective.best_scores[0] >= VIOLATED or objective.problem.definition.is_plain:  # which is never traced
        return None
    problem, design = objective.problem, objective.best_designs[:1]
    variables = problem.definition.values_of(design[0])
    [error], of_constraints = problem.evaluator.rounding(design)
    is_large = error > NOISE * abs(objective.best_scores[0])
    if is_large and error > NOISE * cost_unit(objective, objective.best_points[0], most=math.inf):
        return Noise(variables, float(error))
    for constraint, [error] in zip(problem.definition.constraints, of_constraints):
        if error:
            return Noise(variables, float(error), constraint.name)
    return None
