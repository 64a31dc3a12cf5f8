"""Scores the designs of a comparison's runs afresh, all on the same random numbers, so that luck does not win."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from optq.optimizers.objective import VIOLATED, scores_of
from optq.optimizers.simulated.objective import SimulatedObjective, effort_for
from optq.problem.problem import Problem
from optq.problem.simulated import Estimates, simulate
from optq.results.run import Run
from optq.sampling import Sampling

SCORING_EFFORT = 8
CHECKPOINTS = (0.03, 0.06, 0.12, 0.25, 0.5, 0.75)  # shares of the budget


def fresh_costs(problem: Problem, designs: Sequence[Mapping[str, Any]], seed: int) -> np.ndarray:
    """Inf for a design that is infeasible. No search draws its numbers from the comparison's own `seed`."""
    definition, question = problem.definition, problem.evaluator.question
    sampling = Sampling("simulation", seed=seed, effort=effort_for(definition.sampling, SCORING_EFFORT))
    found = simulate(question, np.array([definition.design_of(values) for values in designs]), sampling)
    scores = scores_of(Estimates.of(question, found).outcomes)
    return np.where(scores < VIOLATED, scores, np.inf)


def scored_afresh(objective: SimulatedObjective, run: Run, seed: int) -> Run:
    """Its curve has the design that it would have chosen at some checkpoints. A gain counts only if it lasted."""
    chosen = dict(objective.choices_at([share * run.budget for share in CHECKPOINTS]))
    final = objective.finalists[0] if objective.finalists else objective.leaders()[0].point
    if not chosen or not np.array_equal(final, chosen[max(chosen)]):
        last_step, last_point = objective.choices[-1]
        chosen[last_step if np.array_equal(final, last_point) else run.evaluations] = final
    values = [objective.problem.definition.values_of(x) for x in objective.cube.designs(np.array([*chosen.values()]))]
    lasting = np.maximum.accumulate(fresh_costs(objective.problem, values, seed)[::-1])[::-1]
    falls = lasting < np.append(math.inf, lasting[:-1])
    steps = np.array(list(chosen))[falls].tolist()
    return dataclasses.replace(run, variables=values[-1], steps=steps, costs=lasting[falls].tolist())
