"""What a careful expert would do: enumerate the integers, search the rates globally, polish, and check the result."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from optq.optimizers.evidence import Evidence, Relaxations, first_order
from optq.optimizers.from_scipy import nelder_mead
from optq.optimizers.objective import VIOLATED, BudgetSpent, Objective, ProblemObjective
from optq.optimizers.polish import Neighbourhood, polish
from optq.optimizers.pso import ParticleSwarm
from optq.parameters import Checked, Range

FINALISTS = 6
MAX_FINALISTS = 60
# A swarm's position is raised to a power, so that some look closely at the low end of a wide range.
POWERS = (1, 3, 1, 6)
AGREEMENT = 1e-6
Whole = tuple[float, ...]  # the integers and choices of a design


@dataclass(frozen=True)
class Auto(Checked):
    """Enumerates the integers if affordable, searches globally, polishes the rates, and gives its evidence."""

    starts: Annotated[int, Range(1, 1000)] = 8
    max_combinations: Annotated[int, Range(1, 1e6)] = 2_000

    def search(self, objective: ProblemObjective, hint: np.ndarray | None = None) -> Evidence:
        """`hint` is a point that is known to be good."""
        search = _Search(objective, self.starts)
        with suppress(BudgetSpent):
            search.find(self.max_combinations, hint)
            search.examine()
        return search.conclude()


class _Search:
    def __init__(self, objective: ProblemObjective, starts: int) -> None:
        self.objective, self.cube, self.starts = objective, objective.cube, starts
        self.whole, self.real = np.flatnonzero(objective.cells > 0), np.flatnonzero(objective.cells == 0)
        self.columns = np.array(self.cube.columns, int)[self.whole]
        self.wide = np.array(
            [v.scale == "linear" and not v.choices and 0 <= 30 * v.bounds[0] < v.bounds[1] for v in self.cube.variables]
        )
        self.best: dict[Whole, tuple[float, np.ndarray]] = {}
        self.polished: set[Whole] = set()
        self.ends: list[float] = []
        self.evidence = Evidence(combinations=int(math.prod(self.cube.variables[axis].count for axis in self.whole)))
        objective.watch = self.relaxations = Relaxations(objective.problem)

    def find(self, max_combinations: int, hint: np.ndarray | None) -> None:
        objective, reals, count = self.objective, len(self.real), self.evidence.combinations
        if hint is not None:
            self.note(objective(hint), hint)
        each = (8 + 4 * reals) * (6 + 4 * reals) if reals else 1
        self.evidence.enumerated = count <= max_combinations and count * min(each, 12) <= objective.remaining * (
            0.5 if reals else 1
        )
        if not self.evidence.enumerated:
            size = objective.dimension
            axes, points = np.arange(size), np.zeros((self.starts, size))
            self.ends = [self.finish(point) for point in self.swarm(points, axes, 300 * size, 0.4, POWERS)]
        elif len(self.whole):
            self.try_all(each)
        # Go on until no neighbour of the best is better.
        while self.best and (waiting := [point for point in self.neighbours() if self.key(point) not in self.polished]):
            for point in waiting:
                self.finish(self.best.get(self.key(point), (0, point))[1] if self.evidence.enumerated else point)
        if reals and self.evidence.enumerated:
            points = np.tile(objective.best_points[0], (self.starts, 1))
            self.ends = [self.finish(point) for point in self.swarm(points, self.real, 100 + 200 * reals, 0.5, POWERS)]

    def try_all(self, each: int) -> None:
        """Gives every combination a rough search of `each` evaluations, and the promising ones closer looks."""
        objective, count = self.objective, self.evidence.combinations
        values = [v.to_unit(v.spread(count)) for v in (self.cube.variables[axis] for axis in self.whole)]
        points = np.full((count, objective.dimension), 0.5)
        points[:, self.whole] = list(itertools.product(*values))
        self.swarm(points, self.real, each, 0.5, (2,))
        if len(self.real):
            better = self.ranked()[: min(count // 8 + FINALISTS, MAX_FINALISTS)]
            self.swarm(np.array([self.best[key][1] for key in better]), self.real, 3 * each, 0.3, (1,))
            self.finish(objective.best_points[0].copy())
            points[:, self.real] = objective.best_points[0, self.real]  # the best rates may suit others too
            self.swarm(points, self.real[:0], 1, 1, ())
        gain = 0.0  # polish all that could win by twice the most that polishing has gained
        for rank, key in enumerate(self.ranked()[:MAX_FINALISTS]):
            rough, point = self.best[key]
            if rank >= FINALISTS and rough - 2 * gain > objective.best_scores[0]:
                break
            polished = self.finish(point)
            gain = max(gain, rough - polished) if rough < VIOLATED else gain

    def examine(self) -> None:
        objective = self.objective
        if objective.best_scores[0] >= VIOLATED:
            return
        if len(self.real):
            first_order(objective, self.evidence)
            if (self.evidence.residual or 0) > 1e-5:  # a kink, as from abs or max, which SLSQP cannot settle on
                point, steps = objective.best_points[0].copy(), np.zeros(objective.dimension)
                steps[self.real] = 1e-2 * Neighbourhood(objective, point).unit
                nelder_mead(objective, point, steps, 1e-13, True, 400 * len(self.real))
                self.finish(objective.best_points[0].copy())
                first_order(objective, self.evidence)
        self.relaxations.add_to(self.evidence, objective)

    def conclude(self) -> Evidence:
        cost, evaluator = self.objective.best_scores[0], self.objective.problem.evaluator
        self.evidence.starts = len(self.ends)
        self.evidence.agreeing = sum(bool(end - cost <= AGREEMENT * max(abs(cost), 1e-6)) for end in self.ends)
        winner = self.key(self.objective.best_points[0])
        others = [self.best[key] for key in self.ranked() if key != winner and key in self.polished]
        self.evidence.runners_up = [
            {"variables": evaluator.values(self.cube.designs(point[None])[0]), "cost": float(score)}
            for score, point in others[: FINALISTS - 1]
            if score < VIOLATED
        ]
        return self.evidence

    def swarm(
        self, points: np.ndarray, axes: np.ndarray, evaluations: int, share: float, powers: tuple[int, ...]
    ) -> np.ndarray:
        """An independent swarm for each point, all in one batch, that moves only along `axes`."""
        evaluations = max(1, min(evaluations, int(share * self.objective.remaining) // len(points)))
        if not len(axes):
            scores, found = self.objective(points), points
        else:
            power = np.where(self.wide[axes], np.resize(powers, len(points))[:, None], 1)

            def score(moved: np.ndarray) -> np.ndarray:
                full = points.repeat(len(moved) // len(points), axis=0)
                full[:, axes] = moved ** power.repeat(len(moved) // len(points), axis=0)
                return self.objective(full)

            inner = Objective(score, self.objective.cells[axes], evaluations, [self.objective.rng] * len(points))
            inner.run(
                ParticleSwarm(population=int(np.clip(math.sqrt(evaluations) * 1.1, 4, 40)), w=0.6, c1=1.5, c2=1.5)
            )
            scores, found = inner.best_scores, points.copy()
            found[:, axes] = inner.best_points**power
        for one, point, key in zip(scores, found, self.cube.designs(found)[:, self.columns].tolist()):
            self.note(one, point, tuple(key))
        return found

    def finish(self, point: np.ndarray) -> float:
        self.polished.add(key := self.key(point))
        if len(self.real):
            score, point = polish(self.objective, point)
        else:
            score = self.best[key][0] if key in self.best else self.objective(point)
        self.note(score, point, key)
        return score

    def neighbours(self) -> Iterator[np.ndarray]:
        """The best point with one integer or choice moved; if they were not enumerated, with two."""
        design = self.cube.designs(self.best[self.ranked()[0]][1][None])[0]
        moves: list[tuple[int, Any]] = []
        for axis, column in zip(self.whole, self.columns):
            variable = self.cube.variables[axis]
            near = (
                variable.listed if variable.choices else design[column] + np.array([-1, 1, -8, 8, -64, 64, -512, 512])
            )
            near = (
                near[np.abs(near - design[column]).argsort(kind="stable")[: 3 if variable.choices else 2]]
                if self.evidence.enumerated
                else near
            )
            moves += [(column, x) for x in near if variable.bounds[0] <= x <= variable.bounds[1]]
        steps = [move for move in moves if abs(move[1] - design[move[0]]) == 1 and not self.evidence.enumerated]
        for changes in [(), *zip(moves), *itertools.islice(itertools.combinations(steps, 2), 200)]:
            moved = design.copy()
            for column, value in changes:
                moved[column] = value
            yield self.cube.points(moved[None])[0]

    def key(self, point: np.ndarray) -> Whole:
        return tuple(self.cube.designs(point[None])[0, self.columns].tolist())

    def note(self, score: float, point: np.ndarray, key: Whole | None = None) -> None:
        key = self.key(point) if key is None else key
        if key not in self.best or score < self.best[key][0]:
            self.best[key] = score, point.copy()

    def ranked(self) -> list[Whole]:
        return sorted(self.best, key=lambda key: self.best[key][0])
