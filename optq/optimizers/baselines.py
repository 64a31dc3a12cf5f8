"""The searches that any other must beat."""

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

BATCH = 1_000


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

        def sizes(whole: int, real: int) -> list[int]:
            return [int(min(variable.count, whole)) if variable.discrete else real for variable in variables]

        def most(fitting: Callable[[int], list[int]]) -> int:
            return max(
                1,
                bisect_left(
                    range(1, objective.budget + 1), True, key=lambda n: math.prod(fitting(n)) > objective.budget
                ),
            )

        whole = most(lambda n: sizes(n, self.points or 2))
        counts = sizes(whole, min(self.points or objective.budget, most(lambda n: sizes(whole, n))))
        if any(count < (v.count if v.discrete else self.points or 2) for count, v in zip(counts, variables)):
            notice(f"grid: {objective.budget:,} evaluations are too few for every combination, so the grid skips some.")
        _visit(objective, [variable.to_unit(variable.spread(count)) for variable, count in zip(variables, counts)])
        # What the grid leaves of the budget goes to ever finer grids around its best point.
        width = reals / np.array(counts)
        while objective.remaining and reals.any():
            around = zip(objective.best_points[0], width)
            _visit(objective, [centre + half * np.array([-1, 0, 1] if half else [0]) for centre, half in around])
            width /= 2


def _visit(objective: Objective, axes: list[np.ndarray]) -> None:
    total = min(math.prod(map(len, axes)), objective.remaining)
    for start in range(0, total, 20 * BATCH):
        number, columns = np.arange(start, min(start + 20 * BATCH, total)), []
        for axis in reversed(axes):
            number, place = np.divmod(number, len(axis))
            columns.append(axis[place])
        objective(np.column_stack(columns[::-1]))
