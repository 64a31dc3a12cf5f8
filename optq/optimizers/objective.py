"""The seam. An optimizer is any object with `search(objective)`: it scores points of the unit cube, lower being better.

The objective counts evaluations, stops the search at the budget, keeps the best point and records the curve.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from optq.errors import InputError
from optq.problem.evaluator import COST, OVERLOAD
from optq.problem.problem import Problem

# A feasible design scores its cost. The others rank above it in these bands, by how far they miss, so no penalty
# weight is needed. The scores stay small enough for a library to square them.
VIOLATED, UNSTABLE, NO_NUMBER = 1e100, 1e110, 1e120


class Optimizer(Protocol):
    def search(self, objective: "ProblemObjective") -> Any: ...


class BudgetSpent(BaseException):
    """Ends a search. It is no Exception, so that a library's `except` cannot swallow it."""


class Objective:
    """Scores one point (d,), a population (n, d), or for an optimizer with `batched = True` all runs' (runs, n, d)."""

    def __init__(
        self,
        score: Callable[[np.ndarray], np.ndarray],
        cells: np.ndarray,
        budget: int,
        generators: Sequence[np.random.Generator],
    ) -> None:
        self.cells = cells  # for each axis, the width of one whole value; 0 for a real
        self.dimension, self.budget, self.evaluations = len(cells), budget, 0
        self.runs, self.rng = len(generators), generators[0]
        self.best_scores, self.best_points = np.full(self.runs, np.inf), np.full((self.runs, self.dimension), 0.5)
        self.numberless = np.zeros(self.runs, int)
        self._score, self._generators = score, generators
        self._improvements: list[np.ndarray] = [np.empty((3, 0))]

    @property
    def remaining(self) -> int:
        return self.budget - self.evaluations

    def random(self, *shape: int) -> np.ndarray:
        """Uniform numbers (runs, *shape). Each run draws from its own generator, whatever batch it is in."""
        numbers = np.empty((self.runs, *shape))
        for generator, row in zip(self._generators, numbers):
            generator.random(out=row)
        return numbers

    def __call__(self, points: Any) -> Any:
        given = np.asarray(points, float)
        if given.shape[-1:] != (self.dimension,) or given.ndim > 3 or (given.shape[:-2] or (1,)) != (self.runs,):
            raise InputError(
                f"The optimizer gave points of shape {given.shape}. Give (n, {self.dimension}), in the unit cube."
            )
        if not given.size and self.dimension:
            return np.empty(given.shape[:-1])
        if not self.remaining:
            raise BudgetSpent
        asked = given.shape[-2] if given.ndim > 1 else 1
        count = min(asked, self.remaining)
        batch = np.fmin(np.fmax(given.reshape(self.runs, asked, self.dimension)[:, :count], 0), 1)
        scores = self._score(batch.reshape(self.runs * count, self.dimension)).reshape(self.runs, count)
        self._record(batch, scores)
        if count < asked:
            raise BudgetSpent
        return scores.reshape(given.shape[:-1]) if given.ndim > 1 else float(scores[0, 0])

    def run(self, optimizer: Any) -> Any:
        try:
            return optimizer.search(self)
        except BudgetSpent:
            return None

    def improvements(self, run: int) -> tuple[list[int], list[float]]:
        """The evaluations at which a run found a cheaper feasible design, and those costs."""
        self._improvements = [table := np.hstack(self._improvements)]
        _, evaluations, costs = table[:, (table[0] == run) & (table[2] < VIOLATED)]
        return evaluations.astype(int).tolist(), costs.tolist()

    def _record(self, batch: np.ndarray, scores: np.ndarray) -> None:
        self.numberless += (scores == NO_NUMBER).sum(axis=1)
        better = np.flatnonzero(scores.min(axis=1) < self.best_scores)
        if len(better):
            best = np.minimum.accumulate(np.column_stack((self.best_scores, scores)), axis=1)
            runs, steps = np.nonzero(best[:, 1:] < best[:, :-1])
            self._improvements.append(np.array((runs, self.evaluations + 1 + steps, scores[runs, steps])))
            self.best_points[better] = batch[better, scores[better].argmin(axis=1)]
            self.best_scores = best[:, -1].copy()
        self.evaluations += scores.shape[1]


class ProblemObjective(Objective):
    """The objective of a problem. `rows` holds the last batch's costs and constraints, for methods that use them."""

    def __init__(self, problem: Problem, budget: int, generators: Sequence[np.random.Generator]) -> None:
        super().__init__(self._rank, np.array([1 / v.count for v in problem.cube.variables]), budget, generators)
        self.problem, self.cube = problem, problem.cube
        self.rows = np.empty((2, 0))
        self.watch: Callable[[np.ndarray], None] | None = None

    def _rank(self, points: np.ndarray) -> np.ndarray:
        self.rows = self.problem.evaluator(self.cube.designs(points))
        if self.watch:
            self.watch(self.rows)
        return scores_of(self.rows)


def scores_of(rows: np.ndarray) -> np.ndarray:
    cost, overload, excess = rows[COST], rows[OVERLOAD], rows[2:]
    if np.abs(cost).max() < VIOLATED and not len(excess):
        return cost
    violation = np.maximum(excess, 0).sum(axis=0)

    def band(base: float, miss: np.ndarray) -> np.ndarray:
        return base * (800 + np.log(np.clip(miss, 1e-320, 1e300)))

    scores = np.where((np.abs(cost) < VIOLATED) & (violation == 0), cost, NO_NUMBER)
    scores = np.where(violation > 0, band(VIOLATED, violation), scores)
    return np.where(overload >= 0, band(UNSTABLE, overload), scores)
