"""The objective of a search for a Pareto front. An optimizer that takes it says so with `fronts = True`.

A feasible design scores its cost and its measures, all signed so that lower is better. Any other design has its one
infeasible score in every objective. Plain dominance is then the constrained dominance of Deb and others (2002): the
feasible beat the rest, which rank by how far they miss. So every optimizer treats constraints and instability alike.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from optq.optimizers.objective import NO_NUMBER, VIOLATED, ProblemObjective
from optq.problem.problem import Problem

CHECKPOINTS = 20


def undominated(scores: np.ndarray) -> np.ndarray:
    """Which rows no other row dominates. Of equal rows, one is kept."""
    import moocore  # only fronts need it

    return moocore.is_nondominated(scores) if len(scores) else np.zeros(0, bool)


class FrontObjective(ProblemObjective):
    """Scores a point (d,) as (objectives,), and a population (n, d) as (n, objectives). It serves one run.

    The run's front is made of all that it evaluated, whatever the optimizer itself keeps.
    """

    def __init__(self, problem: Problem, signs: Sequence[int], budget: int, rng: np.random.Generator) -> None:
        """The problem's evaluator has the measures as its extras. A sign is 1 if more of a measure is better."""
        super().__init__(problem, budget, [rng])
        self.objectives = 1 + len(signs)
        self.checkpoints = sorted({math.ceil(budget * step / CHECKPOINTS) for step in range(1, CHECKPOINTS + 1)})
        self.fronts: list[np.ndarray] = []  # the front's scores at each checkpoint so far
        self.front_designs = np.empty((0, len(problem.variables)))
        self._signs = np.array(signs)[:, None]
        self._vectors = np.empty((0, self.objectives))  # of the last batch
        self._since_checkpoint: list[tuple[np.ndarray, np.ndarray]] = []  # scores and designs

    def __call__(self, points: Any) -> Any:
        shape = (*np.shape(super().__call__(points)), self.objectives)
        return self._vectors.reshape(shape).copy() if math.prod(shape) else np.empty(shape)

    def finish(self) -> None:
        """A run that stops early keeps its last front to the end."""
        while len(self.fronts) < len(self.checkpoints):
            self._close_checkpoint()

    def _rank(self, points: np.ndarray) -> np.ndarray:
        scores = super()._rank(points)
        measures = -self._signs * self._outcomes.extras
        has_no_measure = (scores < VIOLATED) & ~(np.abs(measures) < VIOLATED).all(axis=0)
        scores = np.where(has_no_measure, NO_NUMBER, scores)
        self._vectors = np.where(scores < VIOLATED, np.vstack((scores, measures)), scores).T
        self._keep(self._vectors, self._designs_at(points, self._positions))
        return scores

    def _keep(self, vectors: np.ndarray, designs: np.ndarray) -> None:
        start = 0
        while start < len(vectors):
            end = self.checkpoints[len(self.fronts)] - self.evaluations
            self._since_checkpoint.append((vectors[start:end], designs[start:end]))
            if end <= len(vectors):
                self._close_checkpoint()
            start = end

    def _close_checkpoint(self) -> None:
        so_far = (self.fronts[-1] if self.fronts else np.empty((0, self.objectives)), self.front_designs)
        vectors, designs = (np.vstack(parts) for parts in zip(so_far, *self._since_checkpoint))
        kept = np.flatnonzero(vectors[:, 0] < VIOLATED)
        kept = kept[undominated(vectors[kept])]
        self.fronts.append(vectors[kept])
        self.front_designs, self._since_checkpoint = designs[kept], []
