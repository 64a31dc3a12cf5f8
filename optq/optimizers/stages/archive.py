"""The archive that the stages of `auto` share: the best design so far for each combination of integers and choices."""

import math
from typing import NamedTuple

import numpy as np

from optq.optimizers.objective import ProblemObjective
from optq.optimizers.polish import Polished, polish

Combination = tuple[float, ...]  # the integers and choices of a design
GAIN = 1e-10  # a smaller share of a score is rounding, and no improvement
SAME_PLACE, SAME_SCORE = 1e-3, 1e-7  # shares of a range, and of a score


class Candidate(NamedTuple):
    score: float
    point: np.ndarray

    def beats(self, other: "Candidate") -> bool:
        return self.score < other.score - GAIN * abs(other.score)


class Archive:
    def __init__(self, objective: ProblemObjective) -> None:
        self.objective, self.cube = objective, objective.cube
        self.real_axes, self.whole_axes = objective.real_axes, objective.whole_axes
        self.candidates: dict[Combination, Candidate] = {}
        self.polished: dict[Combination, Polished] = {}
        self.scans: list[tuple[Candidate, Candidate]] = []  # where each began, and the best that it found
        self._whole_columns = np.array(self.cube.columns, int)[self.whole_axes]

    @property
    def best(self) -> Candidate:
        """The best of all points that were scored, whether or not a stage noted it."""
        return Candidate(float(self.objective.best_scores[0]), self.objective.best_points[0].copy())

    @property
    def shaping_axes(self) -> np.ndarray:
        """Those on which each new value is traced anew, and may build a new chain."""
        shaping = self.objective.problem.evaluator.shape_columns
        return np.array([axis for axis in self.whole_axes if self.cube.columns[axis] in shaping], int)

    def count(self, axes: np.ndarray) -> int:
        """How many combinations the variables on these axes have."""
        return math.prod(int(self.cube.variables[axis].count) for axis in axes)

    def combinations(self, points: np.ndarray) -> list[Combination]:
        return [tuple(row) for row in self.cube.designs(points)[:, self._whole_columns].tolist()]

    def combination(self, point: np.ndarray) -> Combination:
        return self.combinations(point[None])[0]

    def are_alike(self, one: Candidate, other: Candidate) -> bool:
        """Whether two candidates are the same design, as far as polishing can tell."""
        close = np.abs(one.point - other.point)[self.real_axes].max(initial=0) < SAME_PLACE
        same_score = math.isclose(one.score, other.score, rel_tol=SAME_SCORE)
        return bool(close and same_score) and self.combination(one.point) == self.combination(other.point)

    def ranked(self) -> list[Candidate]:
        """One for each combination, the best first."""
        return sorted(self.candidates.values(), key=lambda candidate: candidate.score)

    def note(self, scores: np.ndarray, points: np.ndarray) -> list[Candidate]:
        noted = [Candidate(score, point) for score, point in zip(scores.tolist(), points.copy())]
        for combination, candidate in zip(self.combinations(points), noted):
            known = self.candidates.get(combination)
            if known is None or candidate.score < known.score:
                self.candidates[combination] = candidate
        return noted

    def score(self, points: np.ndarray) -> list[Candidate]:
        points = self.objective.repaired(points)
        return self.note(self.objective(points), points)

    def polish(self, point: np.ndarray) -> Candidate:
        """The best rates near `point`, for its integers."""
        combination = self.combination(point)
        if len(self.real_axes) or combination not in self.candidates:
            found = polish(self.objective, point)
        else:
            known = self.candidates[combination]
            found = Polished(known.score, known.point, known.point)
        if combination not in self.polished or found.score < self.polished[combination].score:
            self.polished[combination] = found
        return self.note(np.array([found.score]), found.point[None])[0]


def best_of(candidates: list[Candidate]) -> Candidate:
    return min(candidates, key=lambda candidate: candidate.score)
