"""Chooses among a search's finalists on fresh random numbers, by sequential elimination.

As in Kim and Nelson (2001), "A fully sequential procedure for indifference-zone selection in simulation", the finalists
share their random numbers, and one is dropped once its paired difference from the leader is significant. The test here
is Student's, with Bonferroni's correction for the finalists and the rounds. The observations are the jackknife's
pseudo-values.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from optq.problem.question import Evaluation, Question
from optq.problem.simulated import pseudo_values, simulate, unsampled_error
from optq.sampling import CONFIDENCE, Sampling, half_width

ROUNDS = 4
INDIFFERENCE = 0.1  # of the precision: a difference that is known this closely needs no more rounds
OBSERVATIONS = 20  # in one round


class Standing(NamedTuple):
    """`extra` is a finalist's cost less the winner's, with the `half_width` of its 95% interval."""

    design: np.ndarray
    cost: float
    extra: float
    half_width: float
    is_feasible: bool
    is_tied: bool


class Finalist:
    """`costs` has the observations so far, and `excess` a row of them for each constraint."""

    def __init__(self, design: np.ndarray, constraints: int) -> None:
        self.design = design
        self.costs, self.excess = np.empty(0), np.empty((constraints, 0))
        self.has_failed = False

    def add(self, found: Evaluation) -> None:
        if not found.answers or not math.isfinite(found.answers.cost.value):
            self.has_failed = True
            return
        excess = [pseudo_values(answer, OBSERVATIONS) + unsampled_error(answer) for answer in found.answers.excess]
        self.costs = np.append(self.costs, pseudo_values(found.answers.cost, OBSERVATIONS))
        self.excess = np.hstack((self.excess, np.reshape(excess, (-1, OBSERVATIONS))))

    @property
    def cost(self) -> float:
        return math.inf if self.has_failed else float(self.costs.mean())

    def miss(self, side: int) -> float:
        """How far the constraints are missed at worst (1) or at best (−1), with 95% confidence."""
        if self.has_failed:
            return math.inf
        bounds = [row.mean() + side * _half_width(row, 2 * CONFIDENCE - 1) for row in self.excess]
        return float(np.nan_to_num(np.maximum(bounds, 0).sum(), nan=math.inf))

    def difference(self, other: "Finalist", confidence: float = CONFIDENCE) -> tuple[float, float]:
        """Its cost less the other's, and the half-width, over the rounds that both had."""
        if self.has_failed or other.has_failed:
            return math.inf, 0.0
        count = min(len(self.costs), len(other.costs))
        differences = self.costs[:count] - other.costs[:count]
        return float(differences.mean()), _half_width(differences, confidence)


def select(
    question: Question, designs: Sequence[np.ndarray], effort: float, fresh_seed: Callable[[], int]
) -> list[Standing]:
    """Best first. Those that are shown to meet the constraints come before the others."""
    definition = question.definition
    finalists = racing = [Finalist(design, len(definition.constraints)) for design in designs]
    confidence = 1 - 2 * (1 - CONFIDENCE) / (ROUNDS * max(len(finalists) - 1, 1))
    for _ in range(ROUNDS):
        sampling = Sampling("simulation", seed=fresh_seed(), effort=max(effort, 1))
        for finalist, found in zip(racing, simulate(question, np.array([one.design for one in racing]), sampling)):
            finalist.add(found)
        leader = min(racing, key=_rank)
        racing = [one for one in racing if one is leader or _may_win(one, leader, confidence)]
        close_enough = INDIFFERENCE * definition.sampling.precision * abs(leader.cost)
        if all(one.miss(1) == 0 and one.difference(leader)[1] <= close_enough for one in racing):
            break
    if leader.miss(1) > 0:  # it led in earlier rounds, so safer ones have been dropped
        leader = min(finalists, key=lambda one: (one.miss(1), one.difference(leader)[0]))
    standings = []
    for one in sorted(finalists, key=lambda one: (one is not leader, one.miss(1), one.difference(leader)[0])):
        extra, width = one.difference(leader)
        standings.append(Standing(one.design, one.cost, extra, width, one.miss(1) == 0, extra <= width))
    return standings


def _rank(finalist: Finalist) -> tuple[float, float]:
    return finalist.miss(1), finalist.cost


def _may_win(finalist: Finalist, leader: Finalist, confidence: float) -> bool:
    if finalist.miss(-1) > 0:
        return False
    extra, width = finalist.difference(leader, confidence)
    return extra <= width or leader.miss(1) > 0


def _half_width(observations: np.ndarray, confidence: float) -> float:
    if np.ptp(observations) == 0:
        return 0.0
    return half_width((observations.sum() - observations) / (len(observations) - 1), confidence)
