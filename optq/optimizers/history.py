"""Snapshots of a search: the diversity of its population, and where the first run's members were.

Diversity is the mean distance of a generation's n designs from their centre c, in the unit cube of d dimensions and as
a share of its diagonal: Σ‖xᵢ − c‖ / (n√d). This is the measure of Ursem (2002), "Diversity-guided evolutionary
algorithms". The designs are those that were evaluated, so it means the same for every optimizer.
"""

import math
from typing import Any

import numpy as np

from optq.optimizers.objective import ProblemObjective
from optq.problem.variables import Cube

SNAPSHOTS = 20  # evenly over the budget, after that of the first generation
SMALLEST_GENERATION = 4  # an optimizer that scores fewer designs at a time has this many in a row taken together
LARGEST_GUESS = 100  # where the first batch is taken to be a generation
MOST_MEMBERS = 30  # whose places are kept at each snapshot
DIGITS = 5


def mapped_axes(cube: Cube) -> list[int]:
    """The axes on which a trajectory is drawn: the first two that are numbers, with reals before integers."""
    numeric = [axis for axis, variable in enumerate(cube.variables) if variable.numeric]
    return sorted(numeric, key=lambda axis: cube.variables[axis].discrete)[:2]


class History:
    """Watches the batches of an objective. `generation` is the number of designs in one iteration, or 1 if unknown."""

    def __init__(self, objective: ProblemObjective, generation: int) -> None:
        self._objective, self._size = objective, generation
        self._axes = mapped_axes(objective.cube)
        self._due: list[int] = []  # the evaluations at which the generations end that are still to be looked at
        self._gathered: list[np.ndarray] = []
        self._evaluations: list[int] = []
        self._diversity: list[np.ndarray] = []  # for each snapshot, of each run
        self._places: list[np.ndarray] = []  # for each snapshot, the first run's best point and then its members

    def see(self, batch: np.ndarray, scores: np.ndarray) -> None:
        """`batch` is runs × designs × axes. It has been scored, and is not yet counted."""
        before, count = self._objective.evaluations, batch.shape[1]
        if not before and self._objective.dimension:
            self._plan(count)
        while self._due and self._due[0] - self._size < before + count:
            end = self._due[0] - before
            self._gathered.append(batch[:, max(end - self._size, 0) : end])
            if end > count:
                return
            self._take_snapshot(batch[0, :end], scores[0, :end])

    def _plan(self, first_batch: int) -> None:
        if self._size < SMALLEST_GENERATION:
            self._size = min(max(first_batch, SMALLEST_GENERATION), LARGEST_GUESS)
        generations = self._objective.budget // self._size
        chosen = {math.ceil(generations * snapshot / SNAPSHOTS) for snapshot in range(1, SNAPSHOTS + 1)}
        self._due = [self._size * generation for generation in sorted({1, *chosen} - {0})]

    def _take_snapshot(self, uncounted: np.ndarray, scores: np.ndarray) -> None:
        """The arguments are the first run's points and scores, from the start of the batch to the snapshot."""
        objective, members = self._objective, np.concatenate(self._gathered, axis=1)
        best = uncounted[scores.argmin()] if scores.min() < objective.best_scores[0] else objective.best_points[0]
        self._gathered = []
        self._evaluations.append(self._due.pop(0))
        self._diversity.append(diversity(members))
        self._places.append(np.vstack((best, members[0, :MOST_MEMBERS]))[:, self._axes])

    def of(self, position: int, number: int) -> dict[str, Any]:
        """The fields of `Run` for the run at a position of the batch. Only run number 1 keeps its trajectory."""
        fields: dict[str, Any] = {
            "snapshots": list(self._evaluations),
            "diversity": [float(f"{of_runs[position]:.{DIGITS}g}") for of_runs in self._diversity],
        }
        if number == 1 and position == 0 and self._axes and self._places:
            points, variables = np.vstack(self._places), self._objective.cube.variables
            values = [variables[axis].from_unit(unit) for axis, unit in zip(self._axes, points.T)]
            ends = np.cumsum([len(places) for places in self._places])
            fields["trajectory"] = [part.tolist() for part in np.split(np.transpose(values), ends[:-1])]
        return fields


def diversity(members: np.ndarray) -> np.ndarray:
    """Of each run, from runs × designs × axes."""
    _, count, dimension = members.shape
    offsets = members - np.einsum("rnd->rd", members)[:, None] / count
    distances = np.sqrt(np.einsum("rnd,rnd->rn", offsets, offsets))
    return distances.sum(axis=1) / (count * math.sqrt(dimension))
