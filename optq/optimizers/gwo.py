"""The grey wolf optimizer of Mirjalili, Mirjalili and Lewis (2014), "Grey wolf optimizer".

The three best positions so far lead. For each leader P, a wolf at X aims at P − A·|C·P − X|, with A uniform on [−a, a]
and C on [0, 2], drawn anew for every coordinate. It moves to the mean of its three aims, and `a` falls to 0 in a
straight line. Since C multiplies P itself, the step grows with the distance from the origin. So the wolves move in the
variables' own coordinates, as published, and not in the unit cube.
"""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from optq.optimizers.objective import ProblemObjective
from optq.optimizers.registry import Population
from optq.parameters import Checked, Range

LEADERS = 3


@dataclass(frozen=True)
class GreyWolf(Checked):
    """The grey wolf optimizer of Mirjalili, Mirjalili and Lewis (2014)."""

    population: Population = 30
    a: Annotated[float, Range(0, 10)] = 2.0  # the reach of a move, which falls to 0 over the budget
    greedy: bool = True  # a wolf moves only if that is better, as in mealpy; the paper's wolves always move
    batched: ClassVar = True

    def search(self, objective: ProblemObjective) -> None:
        box, runs = objective.box.repeated(self.population), np.arange(objective.runs)[:, None]
        wolves = box.positions(objective.random(self.population, objective.dimension))
        scores = objective(box.points(wolves))
        known, known_scores = wolves, scores  # the leaders are the best of these
        hunt = objective.remaining
        early = self.population if self.greedy else 0  # mealpy lowers the reach before a move, and the paper after it
        while objective.remaining:
            top = known_scores.argsort(axis=1, kind="stable")[:, :LEADERS]
            leaders, leader_scores = known[runs, top], known_scores[runs, top]
            reach = self.a * max(objective.remaining - early, 0) / hunt
            moved = box.clipped(self._moved(objective, wolves, leaders, reach))
            moved_scores = objective(box.points(moved))
            if self.greedy:
                better = moved_scores < scores
                known = wolves = np.where(better[..., None], moved, wolves)
                known_scores = scores = np.where(better, moved_scores, scores)
            else:
                wolves = moved
                known, known_scores = np.hstack((leaders, moved)), np.hstack((leader_scores, moved_scores))

    @staticmethod
    def _moved(objective: ProblemObjective, wolves: np.ndarray, leaders: np.ndarray, reach: float) -> np.ndarray:
        for_a, for_c = objective.random(2, LEADERS, *wolves.shape[1:]).swapaxes(0, 1)
        prey = leaders[:, :, None].repeat(wolves.shape[1], axis=2)
        aims = prey - reach * (2 * for_a - 1) * np.abs(2 * for_c * prey - wolves[:, None])
        return aims.sum(axis=1) / LEADERS
