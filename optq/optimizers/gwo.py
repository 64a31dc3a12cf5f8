from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from optq.optimizers.objective import Objective
from optq.optimizers.registry import Population
from optq.parameters import Checked, Range


@dataclass(frozen=True)
class GreyWolf(Checked):
    """The grey wolf optimizer of Mirjalili, Mirjalili and Lewis (2014)."""

    population: Population = 30
    a: Annotated[float, Range(0, 10)] = 2.0  # the reach of a move, which falls to 0 over the budget
    greedy: bool = True  # a wolf moves only if that is better, as in mealpy; the paper's wolves always move
    batched: ClassVar = True

    def search(self, objective: Objective) -> None:
        shape, runs = (self.population, objective.dimension), np.arange(objective.runs)[:, None]
        wolves = objective.random(*shape)
        scores = objective(wolves)
        known, known_scores = wolves, scores
        while objective.remaining:
            top = known_scores.argsort(axis=1, kind="stable")[:, :3]
            leaders, leader_scores = known[runs, top], known_scores[runs, top]
            a = self.a * max(0, objective.remaining - self.population / 2) / objective.budget
            chance, prey = objective.random(2, 3, *shape), leaders[:, :, None]
            aims = prey - a * (2 * chance[:, 0] - 1) * np.abs(2 * chance[:, 1] * prey - wolves[:, None])
            moved = ((aims[:, 0] + aims[:, 1] + aims[:, 2]) / 3).clip(0, 1)
            moved_scores = objective(moved)
            if self.greedy:
                better = moved_scores < scores
                known = wolves = np.where(better[..., None], moved, wolves)
                known_scores = scores = np.where(better, moved_scores, scores)
            else:
                wolves, known, known_scores = (
                    moved,
                    np.hstack((leaders, moved)),
                    np.hstack((leader_scores, moved_scores)),
                )
