"""Finds the best design for each of many cases of one problem, with every step of all searches in one batch.

The cases differ little, so each search starts from designs that are known to be good. Integers and choices move to
neighbouring values for as long as that helps. For each combination of them, the reals are found by differential
evolution (Storn and Price, 1997, in the variant current-to-best/1), which needs only a ranking, and so handles
constraints and instability as optq's other searches do. A population is dropped once it cannot catch up.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from optq.optimizers.objective import VIOLATED
from optq.problem.variables import Cube

Score = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of points in the unit cube (n, d), each in its case (n,)

CLOUD = (1e-3, 0.3)  # the least and greatest distance from the start, in the cube, of a first population
SCATTERED = 3  # members that start anywhere in the cube
FIRST_GENERATIONS = 6  # before which no population is dropped
STILL_MOVING = 1e-4  # in an infeasible score, a spread of about 8% in how far the members miss
GENERATIONS_PER_REAL = 60
SHARED = 12  # cases whose best designs every other case tries
STRIDES = (8, 64, 512)  # beside single steps, for an integer whose range is eight times as long
ALL_PAIRS = 4  # with up to this many integers, two may move at once


class BatchSearch:
    """One search for each case, all advancing together.

    `points` and `scores` hold each case's best so far. `tolerance` is the relative spread at which a search ends.
    """

    def __init__(self, score: Score, cases: int, cube: Cube, tolerance: float, rng: np.random.Generator) -> None:
        self.score, self.cube, self.tolerance, self.rng = score, cube, tolerance, rng
        discrete = np.array([variable.discrete for variable in cube.variables], bool)
        self.whole, self.real = np.flatnonzero(discrete), np.flatnonzero(~discrete)
        self.cases = np.arange(cases)
        self.points, self.scores = np.full((cases, len(discrete)), 0.5), np.full(cases, np.inf)
        self._tried: set[tuple[float, ...]] = set()  # a case, followed by its integers and choices

    def start_from(self, starts: np.ndarray) -> None:
        """Searches every case from each of `starts`, and then from its neighbours and from other cases' answers."""
        for start in starts:
            self._search(self.cases, np.tile(start, (len(self.cases), 1)))
        self._climb()
        self._share()
        self._try_bounds()

    def _share(self) -> None:
        """Tries some cases' best designs in every case, and searches on from any that beats the case's own."""
        points = self.points[self.rng.permutation(self.cases)[:SHARED]]
        before = self.scores.copy()
        self._keep_best(self.cases.repeat(len(points)), np.tile(points, (len(self.cases), 1)))
        improved = self.cases[self.scores < before - 10 * self.tolerance * np.abs(self.scores)]
        self._search(improved, self.points[improved])
        self._climb()

    def _try_bounds(self) -> None:
        """Tries the variables on their bounds, which differential evolution approaches but never reaches."""
        for axis, bound in itertools.product(self.real, (0.0, 1.0)):
            points = self.points.copy()
            points[:, axis] = bound
            scores = self.score(points, self.cases)
            is_as_good = scores <= self.scores + self.tolerance * np.abs(self.scores)
            self.points[is_as_good], self.scores[is_as_good] = points[is_as_good], scores[is_as_good]

    def _climb(self) -> None:
        while len(self.whole):
            cases, points = self._neighbours()
            is_new = np.array([key not in self._tried for key in self._keys(cases, points)], bool)
            if not is_new.any():
                return
            self._search(cases[is_new], points[is_new])

    def _keys(self, cases: np.ndarray, points: np.ndarray) -> list[tuple[float, ...]]:
        wholes = self.cube.designs(points)[:, np.array(self.cube.columns, int)[self.whole]]
        return list(map(tuple, np.column_stack([cases, wholes]).tolist()))

    def _neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """Each case's best design with one integer or choice moved, or two integers by one step each."""
        moves: list[dict[int, Any]] = []  # the new places of the axes that move
        steps: list[list[dict[int, Any]]] = []  # for each integer, one up and one down
        for axis in self.whole.tolist():
            variable = self.cube.variables[axis]
            if variable.choices:
                moves += [{axis: place} for place in variable.to_unit(variable.listed)]
                continue
            steps.append(self._both_ways(axis, 1))
            moves += steps[-1]
            moves += [
                move for stride in STRIDES if 8 * stride < variable.count for move in self._both_ways(axis, stride)
            ]
        if len(steps) <= ALL_PAIRS:
            for ones, others in itertools.combinations(steps, 2):
                moves += [one | other for one in ones for other in others]
        points = np.tile(self.points, (len(moves), 1, 1))
        for moved, move in zip(points, moves):
            for axis, place in move.items():
                moved[:, axis] = place
        return np.tile(self.cases, len(moves)), np.concatenate(points)

    def _both_ways(self, axis: int, stride: int) -> list[dict[int, Any]]:
        variable = self.cube.variables[axis]
        here = variable.from_unit(self.points[:, axis])
        return [{axis: variable.to_unit(here + change)} for change in (stride, -stride)]

    def _search(self, cases: np.ndarray, starts: np.ndarray) -> None:
        """Optimizes the real variables from each start, with its integers and choices held."""
        if not len(cases):
            return
        self._tried.update(self._keys(cases, starts))
        if not len(self.real):
            self._keep_best(cases, starts)
            return
        members = self._first_population(starts)
        scores = self._scored(cases, members)
        for generation in range(GENERATIONS_PER_REAL * (1 + len(self.real))):
            trials = self._trials(members, scores)
            trial_scores = self._scored(cases, trials)
            better = trial_scores <= scores
            members[better], scores[better] = trials[better], trial_scores[better]
            best, spread = scores.min(axis=1), np.ptp(scores, axis=1)
            self._note(cases, members[np.arange(len(cases)), scores.argmin(axis=1)], best)
            going = spread > self.tolerance * np.abs(best)
            if generation >= FIRST_GENERATIONS:
                may_catch_up = best - spread <= self.scores[cases]
                may_turn_feasible = (best >= VIOLATED) & (spread > STILL_MOVING * best)
                going &= may_catch_up | may_turn_feasible
            if not going.any():
                return
            cases, members, scores = cases[going], members[going], scores[going]

    def _first_population(self, starts: np.ndarray) -> np.ndarray:
        size, reals = 8 + 4 * len(self.real), len(self.real)
        members = np.repeat(starts[:, None], size, axis=1)
        distances = np.geomspace(*CLOUD, size - 1 - SCATTERED)[:, None]
        cloud = starts[:, None, self.real] + distances * self.rng.standard_normal((len(starts), len(distances), reals))
        reflected = np.clip(1 - np.abs(1 - np.abs(cloud)), 0, 1)
        members[:, 1:, self.real] = np.hstack([reflected, self.rng.random((len(starts), SCATTERED, reals))])
        return members

    def _trials(self, members: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Each member steps toward its population's best, and along the difference between two others."""
        count, size = scores.shape
        rows = np.arange(count)[:, None]
        one = self.rng.integers(size, size=(count, size))
        other = (one + self.rng.integers(1, size, size=(count, size))) % size
        toward, along = self.rng.uniform(0.4, 1.0, (2, count, size, 1))
        best = members[rows, scores.argmin(axis=1)[:, None]]
        trials = members + toward * (best - members) + along * (members[rows, one] - members[rows, other])
        inside = np.clip(trials, 0, 1)
        return np.where(trials == inside, trials, (members + inside) / 2)

    def _scored(self, cases: np.ndarray, members: np.ndarray) -> np.ndarray:
        count, size, dimension = members.shape
        return self.score(members.reshape(-1, dimension), cases.repeat(size)).reshape(count, size)

    def _keep_best(self, cases: np.ndarray, points: np.ndarray) -> None:
        if len(cases):
            self._note(cases, points, self.score(points, cases))

    def _note(self, cases: np.ndarray, points: np.ndarray, scores: np.ndarray) -> None:
        order = np.lexsort((scores, cases))
        _, firsts = np.unique(cases[order], return_index=True)
        best = order[firsts]
        best = best[scores[best] < self.scores[cases[best]]]
        self.points[cases[best]], self.scores[cases[best]] = points[best], scores[best]
