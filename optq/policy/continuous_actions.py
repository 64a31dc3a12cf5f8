"""Finds the best values of the real variables, for every state and setting of an MDP at once.

Along a line, a grid finds the basins, and parabolas close in on the floors of the best few, with halving as a safeguard
(after Brent, 1973, Algorithms for Minimization without Derivatives). Several variables are searched along each axis in
turn and then along the whole move of that round, which follows a slanting valley (Powell, 1964).
"""

import itertools
from collections.abc import Callable
from functools import cache

import numpy as np

# Even, with closer looks at the low end, where a wide range often has its best value.
GRID = np.union1d(np.linspace(0, 1, 33), 10.0 ** np.array([-12, -10, -8, -6, -5, -4, -3, -2]))
BASINS = 3
NARROW = 1e-12  # a bracket whose ends differ by this share is a point
FLAT = 1e-14  # and so is one whose scores differ by this share
MAX_NARROWINGS = 60
MAX_ROUNDS = 30
LATTICE_POINTS = 65

Score = Callable[[np.ndarray], np.ndarray]  # points (options, trials, dimension) to scores (options, trials)


def best_points(score: Score, points: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """For each option, a point between `low` and `high` that scores no worse than the given one."""
    search = _Search(score, points, low, high)
    dimension = points.shape[1]
    if dimension == 1:
        search.along(low, high)
        return search.points
    search.consider(low[:, None] + lattice(dimension) * (high - low)[:, None])
    for _ in range(MAX_ROUNDS):
        points, scores = search.points, search.scores
        for axis in np.eye(dimension, dtype=bool):
            search.along(np.where(axis, low, search.points), np.where(axis, high, search.points))
        if not (search.scores < scores - 100 * FLAT * np.abs(np.nan_to_num(scores))).any():
            break
        search.along(*_chord(search.points, search.points - points, low, high))
    return search.points


@cache
def lattice(dimension: int) -> np.ndarray:
    """Points spread over the unit cube, with its corners as far as there is room for them."""
    per_axis = min(int(LATTICE_POINTS ** (1 / max(dimension, 1))), 17)
    if per_axis < 2:
        return np.random.default_rng(0).integers(0, 2, (LATTICE_POINTS, dimension)).astype(float)
    return np.array(list(itertools.product(np.linspace(0, 1, per_axis), repeat=dimension)))


def _chord(points: np.ndarray, move: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the line through each point, in the direction of its move, enters and leaves the box."""

    def end(direction: np.ndarray) -> np.ndarray:
        room = np.where(direction > 0, high, low) - points
        reach = np.divide(room, direction, out=np.full_like(room, np.inf), where=direction != 0).min(axis=1)
        return np.clip(points + np.where(np.isfinite(reach), reach, 0.0)[:, None] * direction, low, high)

    return end(-move), end(move)


class _Search:
    """The best point so far of each option, and its score."""

    def __init__(self, score: Score, points: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        self._score = score
        self._options = np.arange(len(points))
        self.points = np.clip(points, low, high)
        self.scores = score(self.points[:, None])[:, 0]

    def consider(self, trials: np.ndarray) -> np.ndarray:
        """Scores the trials, and keeps the best of them if it is better."""
        scores = self._score(trials)
        best = scores.argmin(axis=1)
        better = scores[self._options, best] < self.scores
        self.points = np.where(better[:, None], trials[self._options, best], self.points)
        self.scores = np.where(better, scores[self._options, best], self.scores)
        return scores

    def along(self, start: np.ndarray, end: np.ndarray) -> None:
        def score(shares: np.ndarray) -> np.ndarray:
            return self.consider(start[:, None] + shares[:, :, None] * (end - start)[:, None])

        grid = np.tile(GRID, (len(start), 1))
        scores = score(grid)
        walled = np.pad(scores, ((0, 0), (1, 1)), constant_values=np.inf)
        is_floor = (scores < walled[:, :-2]) & (scores <= walled[:, 2:])
        floors = np.where(is_floor, scores, np.inf).argsort(axis=1)
        for rank in range(min(BASINS, is_floor.sum(axis=1).max())):
            has_basin = is_floor.sum(axis=1) > rank
            floor = np.where(has_basin, floors[:, rank], floors[:, 0])
            around = np.clip(floor[:, None] + [-1, 0, 1], 0, len(GRID) - 1)
            _narrow(score, GRID[around], np.take_along_axis(scores, around, axis=1))


def _narrow(score: Score, bracket: np.ndarray, heights: np.ndarray) -> None:
    """Shrinks brackets (options, 3), whose middles are lowest, until nothing more can be gained in any of them."""
    for _ in range(MAX_NARROWINGS):
        left, middle, right = bracket.T
        with np.errstate(all="ignore"):
            rise_left, _, rise_right = (heights - heights[:, 1:2]).T
            is_open = right - left > NARROW * (middle + NARROW)
            is_open &= np.maximum(rise_left, rise_right) > FLAT * np.abs(heights[:, 1])
            if not is_open.any():
                return
            pull_left, pull_right = (middle - left) * rise_right, (right - middle) * rise_left
            shift = (pull_right * (right - middle) - pull_left * (middle - left)) / (2 * (pull_left + pull_right))
        vertex = middle + np.where(np.isfinite(shift), shift, 0.0)
        near = np.maximum(np.abs(vertex - middle) / 8, (right - left) / 1000)
        trials = np.column_stack((vertex, vertex - near, vertex + near, (left + middle) / 2, (middle + right) / 2))
        trials = np.where(is_open[:, None], np.clip(trials, left[:, None], right[:, None]), middle[:, None])

        shares, scores = np.hstack((bracket, trials)), np.hstack((heights, score(trials)))
        best = scores.argmin(axis=1)
        lowest = np.take_along_axis(shares, best[:, None], axis=1)
        below = np.where(shares < lowest, shares, -np.inf)
        above = np.where(shares > lowest, shares, np.inf)
        kept = np.column_stack((
            np.where(np.isfinite(below.max(axis=1)), below.argmax(axis=1), best),
            best,
            np.where(np.isfinite(above.min(axis=1)), above.argmin(axis=1), best),
        ))  # fmt: skip
        bracket, heights = np.take_along_axis(shares, kept, axis=1), np.take_along_axis(scores, kept, axis=1)
