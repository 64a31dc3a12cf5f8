"""Random search and grid search, as baselines for comparisons."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from optq import limits
from optq.errors import notice
from optq.optimizers.objective import Objective, ProblemObjective
from optq.parameters import Checked, Range
from optq.problem.variables import Variable

BATCH = 1_000  # designs for each run
GRID_BATCH = 20_000
FEWEST_POINTS = 2  # on a real's axis: its bounds


@dataclass(frozen=True)
class Random(Checked):
    """Uniform random designs."""

    batched: ClassVar = True

    def search(self, objective: Objective) -> None:
        while objective.remaining:
            objective(objective.random(min(BATCH, objective.remaining), objective.dimension))


@dataclass(frozen=True)
class Grid(Checked):
    """Exhaustive search: every integer and choice, with the reals on the finest even grid that the budget allows."""

    points: Annotated[int, Range(2, limits.GRID_POINTS)] | None = None  # for each real

    def search(self, objective: ProblemObjective) -> None:
        variables, reals = objective.cube.variables, objective.cells == 0
        counts = self._counts(variables, objective.budget)
        wanted = _sizes(variables, whole=limits.EVALUATIONS, real=self.points or FEWEST_POINTS)
        if any(count < needed for count, needed in zip(counts, wanted)):
            notice(f"grid: {objective.budget:,} evaluations are too few for every combination, so the grid skips some.")
        _visit(objective, [variable.to_unit(variable.spread(count)) for variable, count in zip(variables, counts)])
        # What the grid leaves of the budget goes to ever finer grids around its best point.
        width = reals / np.array(counts)
        while objective.remaining and reals.any():
            around = zip(objective.best_points[0], width)
            _visit(objective, [centre + half * np.array([-1, 0, 1] if half else [0]) for centre, half in around])
            width /= 2

    def _counts(self, variables: list[Variable], budget: int) -> list[int]:
        """The number of grid points on each axis. The integers and choices get theirs first."""

        def most(sizes_for: Callable[[int], list[int]]) -> int:
            fitting = bisect_left(range(1, budget + 1), True, key=lambda n: math.prod(sizes_for(n)) > budget)
            return max(fitting, 1)

        whole = most(lambda n: _sizes(variables, n, self.points or FEWEST_POINTS))
        real = most(lambda n: _sizes(variables, whole, n))
        return _sizes(variables, whole, min(self.points or real, real))


def _sizes(variables: list[Variable], whole: int, real: int) -> list[int]:
    return [int(min(variable.count, whole)) if variable.discrete else real for variable in variables]


def _visit(objective: Objective, axes: list[np.ndarray]) -> None:
    total = min(math.prod(map(len, axes)), objective.remaining)
    for start in range(0, total, GRID_BATCH):
        number, columns = np.arange(start, min(start + GRID_BATCH, total)), []
        for axis in reversed(axes):
            number, place = np.divmod(number, len(axis))
            columns.append(axis[place])
        objective(np.column_stack(columns[::-1]))
