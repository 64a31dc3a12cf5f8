"""The objective of a simulated cost. At one effort all designs share their random numbers, so a score repeats.

A design counts as feasible only if each simulated constraint holds by the half-width of its interval.

An optimizer remembers its scores, and those of a short simulation would be too lucky for a longer one to beat. So when
the effort rises, the leaders are simulated again, and later scores are shifted until the best keeps the score it had.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optq.errors import InputError, OptqError
from optq.optimizers.equalities import onto_equalities
from optq.optimizers.objective import VIOLATED, ProblemObjective, scores_of
from optq.problem.assessment import compared
from optq.problem.outcomes import STABLE, Outcomes
from optq.problem.problem import Problem
from optq.problem.question import Evaluation
from optq.problem.scope import Scope
from optq.problem.simulated import Estimates, simulate
from optq.sampling import Sampling

FIRST_EFFORT, LEAST_EFFORT = 0.2, 0.1
MOST_FACTOR = 25  # by which a finer precision may raise the efforts
RISES = (0.6, 0.9)  # the shares of the budget at which the effort rises
RISE = 4
LEADERS = 5
NEAR = 3  # a constraint that holds by fewer half-widths may bind
LARGEST_SEED = 2**53


class Trial(NamedTuple):
    """One design at the present effort. `margins` are the half-widths of the constraints' `excess`."""

    point: np.ndarray
    score: float
    cost: float
    half_width: float
    excess: np.ndarray
    margins: np.ndarray

    @property
    def is_feasible(self) -> bool:
        return self.score < VIOLATED

    @property
    def is_near_a_limit(self) -> bool:
        """Whether a simulated constraint may bind."""
        return bool(((self.margins > 0) & (self.excess > -NEAR * self.margins)).any())

    @property
    def has_numbers(self) -> bool:
        return bool(np.isfinite([self.cost, *self.excess, *self.margins]).all())


def effort_for(sampling: Sampling, usual: float) -> float:
    """The effort that is to this precision what `usual` is to the usual one."""
    return max(usual * min(sampling.relative_work, MOST_FACTOR), LEAST_EFFORT)


class SimulatedObjective(ProblemObjective):
    """For one run. `trials` has the designs that were tried at the present effort.

    An optimizer that sets the effort itself empties `rises`. It may add to `finalists` the points that it would choose.
    """

    is_simulated = True

    def __init__(self, problem: Problem, budget: int, generators: Sequence[np.random.Generator]) -> None:
        super().__init__(problem, budget, generators)
        definition = problem.definition
        for constraint in self.constraints:
            if constraint.equal and not definition.is_on_inputs(constraint):
                text = "is an equality on a simulated measure, which no design can be shown to meet. Write <= or >=."
                raise InputError(text, f"constraints.{constraint.name}")
        self.seed = self.fresh_seed()
        self.effort = effort_for(definition.sampling, FIRST_EFFORT)
        self.rises = [share * budget for share in RISES]
        self.trials: dict[bytes, Trial] = {}
        self.finalists: list[np.ndarray] = []
        self.choices: list[tuple[int, np.ndarray]] = []  # (evaluation, point) whenever another design took the lead
        self.is_finished = True
        self._lead = math.inf
        self._earlier_leaders: list[Trial] = []
        self._evaluations: dict[bytes, Evaluation] = {}
        self._shift = 0.0

    def fresh_seed(self) -> int:
        return int(self.rng.integers(LARGEST_SEED))

    def leaders(self) -> list[Trial]:
        """The designs that were tried at the present effort, best first."""
        return sorted(self.trials.values(), key=lambda trial: trial.score) or self._earlier_leaders

    def choices_at(self, evaluations: Sequence[float]) -> list[tuple[int, np.ndarray]]:
        """Those of the `choices` that stood after so many evaluations."""
        positions = np.searchsorted([step for step, _ in self.choices], evaluations, side="right") - 1
        return [self.choices[position] for position in np.unique(positions) if position >= 0]

    def tried(self, points: np.ndarray) -> list[Trial]:
        """Scores these points. Only those that are new at this effort count as evaluations."""
        points = self.repaired(points.clip(0, 1))
        keys = self._keys(points)
        new = list({key: point for key, point in zip(keys, points) if key not in self.trials}.values())
        if new:
            self.measure(np.array(new))
        return [self.trials[key] for key in keys]

    def set_effort(self, effort: float) -> None:
        if effort == self.effort:
            return
        self._earlier_leaders = leaders = self.leaders()[:LEADERS]
        self.effort, self.trials, self._evaluations = effort, {}, {}
        self._lead = math.inf
        if leaders:
            now = self.peek(leaders[0].point[None]).cost[0] - self._shift
            if math.isfinite(leaders[0].cost - now):
                self._shift += leaders[0].cost - now

    def peek(self, points: np.ndarray) -> Outcomes:
        question, keys = self.problem.evaluator.question, self._keys(points)
        new = {key: design for key, design in zip(keys, self.cube.designs(points)) if key not in self._evaluations}
        sampling = Sampling("simulation", seed=self.seed, effort=self.effort)
        self._evaluations.update(zip(new, simulate(question, np.array(list(new.values())), sampling)))
        found, half_widths = Estimates.of(question, [self._evaluations[key] for key in keys])
        margins = np.where(np.isnan(half_widths.excess), 0.0, half_widths.excess)
        cautious = found._replace(excess=found.excess + margins)
        numbers = zip(scores_of(cautious), found.cost, np.nan_to_num(half_widths.cost), found.excess.T, margins.T)
        for step, (key, point, own) in enumerate(zip(keys, points, numbers), self.evaluations + 1):
            self.trials[key] = trial = Trial(point.copy(), *own)
            if trial.score < self._lead:
                self._lead = trial.score
                self.choices = [*(one for one in self.choices if one[0] < step), (min(step, self.budget), trial.point)]
        return cautious._replace(cost=found.cost + self._shift)

    def _rank(self, points: np.ndarray) -> np.ndarray:
        if self.rises and self.evaluations >= self.rises[0]:
            del self.rises[0]
            self.set_effort(RISE * self.effort)
            self.peek(np.array([trial.point for trial in self._earlier_leaders]))
        self._designs, self._outcomes = self.cube.designs(points), self.peek(points)
        for watcher in self.watchers:
            watcher(self._outcomes)
        scores = scores_of(self._outcomes)
        self._count_faults(scores, self._outcomes)
        return scores

    def _keys(self, points: np.ndarray) -> list[bytes]:
        return [design.tobytes() for design in self.cube.designs(points)]

    def _placed(self, points: np.ndarray) -> np.ndarray:
        if not self._repairs:
            return points
        return onto_equalities(points, self.real_axes, self.equalities, self._equalities_at)

    def _equalities_at(self, points: np.ndarray) -> Outcomes:
        """The outcomes of the equalities alone, which need no simulation."""
        definition, count = self.problem.definition, len(points)
        difference, excess = np.full((2, len(self.constraints), count), np.nan)
        for position, design in enumerate(self.cube.designs(points)):
            try:
                scope = Scope(definition, definition.values_of(design))
                for row in np.flatnonzero(self.equalities):
                    found = compared(scope, self.constraints[row])
                    difference[row, position], excess[row, position] = found.difference, found.excess
            except OptqError:  # it comes up again when the design is scored
                continue
        zeros = np.zeros(count)
        return Outcomes(zeros, zeros + STABLE, excess, difference, np.empty((0, count)), {}, zeros)
