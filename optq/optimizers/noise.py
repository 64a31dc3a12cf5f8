"""Runs a search, and checks that its winner owes its place to the model, and not to rounding."""

import math
from typing import Any, NamedTuple

from optq.optimizers.neighbourhood import cost_unit
from optq.optimizers.objective import VIOLATED, ProblemObjective
from optq.optimizers.runs import objective_for, search
from optq.optimizers.simulated.search import watch_for_refusals
from optq.problem.problem import Problem
from optq.problem.rounding import NOISE
from optq.progress import waiting
from optq.results import cautions
from optq.results.goal import Goal
from optq.table import cell


class Noise(NamedTuple):
    """Rounding may have changed the cost at the design `variables` by `error`, or else the `constraint` so named."""

    variables: dict[str, object]
    error: float
    constraint: str | None = None


def checked_search(
    problem: Problem, label: str, algorithm: Any, budget: int, seed: int, may_simulate: bool
) -> tuple[ProblemObjective, Any, list[str]]:
    """A finished search, its evidence, and its warnings of rounding. If noise wins, the search is run again."""
    goal = problem.definition.goal

    def run(counts_rounding: bool) -> tuple[ProblemObjective, Any]:
        objective = objective_for(problem, label, budget, seed, [1])
        objective.counts_rounding = counts_rounding
        if may_simulate:
            watch_for_refusals(objective)
        with waiting("searching") as wait:
            objective.watchers.append(lambda _: setattr(wait, "detail", _so_far(objective, goal)))
            return objective, search(objective, label, algorithm)

    objective, evidence = run(counts_rounding=False)
    first = noise_of(objective)
    if first is None:
        return objective, evidence, []
    objective, evidence = run(counts_rounding=True)
    objective.counts_rounding = False
    if second := noise_of(objective):
        return objective, evidence, [cautions.noisy_answer(second.error, second.constraint, goal)]
    return objective, evidence, [cautions.noise_avoided(first.variables, first.constraint, goal)]


def _so_far(objective: ProblemObjective, goal: Goal) -> str:
    best = float(objective.best_scores[0])
    found = f"best {cell(goal.signed(best))}" if best < VIOLATED else "none feasible yet"
    return f"{objective.evaluations:,} designs, {found}"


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
