"""The interface: an optimizer has `search(objective)`, and scores points of the unit cube, lower being better.

The objective counts evaluations, stops the search at the budget, keeps the best point and records the curve.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from optq.errors import InputError
from optq.optimizers.box import Box
from optq.optimizers.coarse_ranking import CoarseRanking
from optq.optimizers.equalities import onto_equalities
from optq.problem.outcomes import Outcomes
from optq.problem.problem import Problem

# A feasible design scores its cost. The others rank above it in these bands, by how far they miss, so no penalty
# weight is needed. The scores stay small enough for a library to square them.
VIOLATED, UNSTABLE, NO_NUMBER = 1e100, 1e110, 1e120
LAST_CHANCES = 32  # designs across the box at which a model must fail too, before it is said to fail everywhere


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
        self.onlookers: list[Callable[[np.ndarray, np.ndarray], None]] = []  # each sees all points and scores
        self._score, self._generators = score, generators
        self._positions: np.ndarray | None = None  # in the box, of the points that are being scored
        self._improvements: list[np.ndarray] = [np.empty((3, 0))]

    @property
    def remaining(self) -> int:
        return self.budget - self.evaluations

    @cached_property
    def box(self) -> Box:
        return Box(np.zeros(self.dimension), np.ones(self.dimension))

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
        batch = given.reshape(self.runs, asked, self.dimension)[:, :count]
        inside = np.fmin(np.fmax(batch, 0), 1)  # unlike clip, this also replaces NaN
        placed = self._placed(inside.reshape(self.runs * count, self.dimension))
        self._positions = getattr(points, "positions", None)
        if self._positions is not None:
            self._positions = np.reshape(self._positions, (self.runs, asked, -1))[:, :count].reshape(placed.shape)
        scores = self._score(placed).reshape(self.runs, count)
        self._record(placed.reshape(batch.shape), scores)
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
        self._improvements = [np.hstack(self._improvements)]
        runs, evaluations, scores = self._improvements[0]
        own = (runs == run) & (scores < VIOLATED)
        return evaluations[own].astype(int).tolist(), scores[own].tolist()

    def _placed(self, points: np.ndarray) -> np.ndarray:
        """The points that are scored in place of those that were asked for."""
        return points

    def _record(self, batch: np.ndarray, scores: np.ndarray) -> None:
        for onlooker in self.onlookers:
            onlooker(batch, scores)
        is_record = scores < self.best_scores[:, None]
        if is_record.any():
            better = np.flatnonzero(is_record.any(axis=1))
            least = np.minimum.accumulate(scores, axis=1)
            is_record[:, 1:] &= least[:, 1:] < least[:, :-1]
            runs, steps = is_record.nonzero()
            self._improvements.append(np.array((runs, self.evaluations + 1 + steps, scores[runs, steps])))
            self._keep_best(batch, better, scores[better].argmin(axis=1))
            self.best_scores = np.minimum(self.best_scores, least[:, -1])
        self.evaluations += scores.shape[1]

    def _keep_best(self, batch: np.ndarray, runs: np.ndarray, members: np.ndarray) -> None:
        self.best_points[runs] = batch[runs, members]


class ProblemObjective(Objective):
    """The objective of a problem. A design at which the model raises ranks last, and is counted."""

    is_simulated = False

    def __init__(self, problem: Problem, budget: int, generators: Sequence[np.random.Generator]) -> None:
        super().__init__(self._rank, np.array([1 / v.count for v in problem.cube.variables]), budget, generators)
        self.problem, self.cube = problem, problem.cube
        self.constraints = problem.definition.constraints
        self.equalities = np.array([constraint.equal for constraint in self.constraints], bool)
        self.real_axes, self.whole_axes = np.flatnonzero(self.cells == 0), np.flatnonzero(self.cells > 0)
        self.watchers: list[Callable[[Outcomes], None]] = []  # each is shown every batch
        self.numberless = np.zeros(self.runs, int)  # stable designs whose cost was NaN or infinite
        self.failed = np.zeros(self.runs, int)  # designs at which the model raised
        self.first_failures: dict[int, InputError] = {}  # by run
        self._repairs = bool(self.equalities.any() and len(self.real_axes))
        self.counts_rounding = False  # whether each design is scored with its rounding error against it
        self._coarse_ranking: CoarseRanking | None = None
        self._works_somewhere = False
        self._best_positions = np.full(self.best_points.shape, np.nan)
        self._linear_reals = np.array([v.count == np.inf and v.scale == "linear" for v in self.cube.variables], bool)
        self._positions_are_designs = self._linear_reals.sum() == len(problem.variables)
        self._box_of_batch = Box(np.empty((0, self.dimension)), np.empty((0, self.dimension)))

    @cached_property
    def box(self) -> Box:
        """The variables' own coordinates, for an algorithm whose moves depend on the origin or on the units."""
        return Box.of(self.cube.variables)

    @property
    def best_designs(self) -> np.ndarray:
        """Each run's, exactly as it was evaluated."""
        return self._designs_at(self.best_points, self._best_positions)

    def measure(self, points: np.ndarray) -> tuple[np.ndarray, Outcomes]:
        """The scores and the outcomes at exactly these points (n, d), for a method that follows the constraints."""
        repairs, self._repairs = self._repairs, False
        try:
            return self(points), self._outcomes
        finally:
            self._repairs = repairs

    @contextmanager
    def ranking_coarsely(self, costs_to_beat: np.ndarray) -> Iterator[None]:
        """Within this, a design that is dearer than the best of its group may get an approximate score."""
        self._coarse_ranking = CoarseRanking(self.problem.definition.model, costs_to_beat)
        try:
            yield
        finally:
            self._coarse_ranking = None

    def repaired(self, points: np.ndarray) -> np.ndarray:
        """The points, moved onto the equality constraints as they are before they are scored."""
        return self._placed(points)

    def peek(self, points: np.ndarray) -> Outcomes:
        """The outcomes at some points, outside the budget and the record."""
        return self._evaluate(self.cube.designs(points))

    def _evaluate(self, designs: np.ndarray) -> Outcomes:
        evaluator = self.problem.evaluator
        return evaluator.evaluate_at_worst(designs) if self.counts_rounding else evaluator.evaluate(designs)

    def _placed(self, points: np.ndarray) -> np.ndarray:
        if not self._repairs:
            return points
        return onto_equalities(points, self.real_axes, self.equalities, self.peek)

    def _rank(self, points: np.ndarray) -> np.ndarray:
        designs, ranking = self._designs_at(points, self._positions), self._coarse_ranking
        self._outcomes = outcomes = ranking.outcomes(self._evaluate, designs) if ranking else self._evaluate(designs)
        for watcher in self.watchers:
            watcher(outcomes)
        scores = scores_of(outcomes)
        self._count_faults(scores, outcomes)
        return scores

    def _designs_at(self, points: np.ndarray, positions: np.ndarray | None) -> np.ndarray:
        """With all the digits of the positions, if the optimizer moves in the box."""
        if positions is None:
            return self.cube.designs(points)
        if len(self._box_of_batch.low) != len(points):
            self._box_of_batch = self.box.repeated(len(points))
        exact = self._box_of_batch.positions_behind(points, positions)
        is_lost = np.isnan(exact)
        if self._positions_are_designs and not is_lost.any():
            return exact
        designs, columns = self.cube.designs(points), self.cube.columns
        designs[:, columns] = np.where(self._linear_reals & ~is_lost, exact, designs[:, columns])
        return designs

    def _keep_best(self, batch: np.ndarray, runs: np.ndarray, members: np.ndarray) -> None:
        rows = runs * batch.shape[1] + members
        self._best_positions[runs] = np.nan if self._positions is None else self._positions[rows]
        super()._keep_best(batch, runs, members)

    def _count_faults(self, scores: np.ndarray, outcomes: Outcomes) -> None:
        if len(outcomes.errors) == len(scores) and not self._works_somewhere:
            self._require_a_working_design(outcomes.errors[0])
        self._works_somewhere = True
        if scores.max() < NO_NUMBER:
            return
        numberless = scores == NO_NUMBER
        for position, error in sorted(outcomes.errors.items()):
            run = position * self.runs // len(scores)
            self.failed[run] += 1
            self.first_failures.setdefault(run, error)
            numberless[position] = False
        self.numberless += numberless.reshape(self.runs, -1).sum(axis=1)

    def _require_a_working_design(self, error: InputError) -> None:
        corners = [np.zeros(self.dimension), np.ones(self.dimension)]
        for point in [*np.random.default_rng(0).random((LAST_CHANCES, self.dimension)), *corners]:
            if not self.peek(point[None]).errors:
                return
        raise error


def scores_of(outcomes: Outcomes) -> np.ndarray:
    """One number for each design that ranks it: feasible, then missing a constraint, then unstable, then NaN."""
    has_number = np.abs(outcomes.cost) < VIOLATED
    if not len(outcomes.excess) and has_number.all():
        return outcomes.cost
    violation = np.maximum(outcomes.excess, 0).sum(axis=0)
    scores = np.where(has_number & (violation == 0), outcomes.cost, NO_NUMBER)
    scores = np.where(violation > 0, _in_band(VIOLATED, violation), scores)
    return np.where(outcomes.overload >= 0, _in_band(UNSTABLE, outcomes.overload), scores)


def _in_band(base: float, miss: np.ndarray) -> np.ndarray:
    """The logarithm of any float lies within ±750, so these scores lie between 50 and 1,550 times `base`."""
    return base * (800 + np.log(np.clip(miss, 1e-320, 1e300)))
