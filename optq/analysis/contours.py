"""Evaluates the cost around the best design, as the background of a comparison's trajectories."""

import itertools
import math

import numpy as np

from optq.optimizers.history import mapped_axes
from optq.optimizers.objective import VIOLATED, scores_of
from optq.problem.problem import Problem
from optq.results.contours import Contours

SHARE = 0.02  # of the comparison's evaluations may be spent on the grid
FEWEST_POINTS, MOST_POINTS = 5, 41  # along an axis
MOST_COUNTS = 9  # along a discrete axis, where each value may be a model of its own


def contours_around(problem: Problem, best: np.ndarray, evaluations: int) -> Contours | None:
    """`best` is a point of the unit cube, and `evaluations` is what the comparison spent."""
    cube, axes = problem.cube, mapped_axes(problem.cube)
    if not axes or problem.definition.is_simulated:  # a grid of simulations would outlast the comparison
        return None
    side = int(np.clip(math.sqrt(SHARE * evaluations), FEWEST_POINTS, MOST_POINTS))
    variables = [cube.variables[axis] for axis in axes]
    values = [np.sort(v.spread(min(side, MOST_COUNTS) if v.discrete else side)).astype(float) for v in variables]
    grid = np.array(list(itertools.product(*values)))
    designs = np.repeat(cube.designs(best[None]), len(grid), axis=0)
    columns = [cube.columns[axis] for axis in axes]
    optimum = designs[0, columns].tolist()
    designs[:, columns] = grid
    scores = scores_of(problem.evaluator.evaluate(designs))
    return Contours(
        axes={cube.names[axis]: along.tolist() for axis, along in zip(axes, values)},
        costs=np.where(scores < VIOLATED, scores, np.nan).tolist(),
        optimum=optimum,
    )
