"""The optimizer of Mirjalili, Saremi, Mirjalili and Coelho (2016), "Multi-objective grey wolf optimizer".

An archive keeps undominated positions, and a grid divides their objectives into cells. Each wolf draws three different
leaders from it, and moves as in `gwo`. A cell of N members is drawn with a chance proportional to N^−β, so the pack is
led to the sparse parts of the front. A full archive loses members from cells that are drawn in proportion to N^γ.
"""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from optq.optimizers.fronts import FrontObjective, undominated
from optq.optimizers.gwo import LEADERS
from optq.optimizers.registry import Population
from optq.parameters import Checked, Range

Pressure = Annotated[float, Range(0, 20, "a selection pressure")]


@dataclass(frozen=True)
class MultiObjectiveGreyWolf(Checked):
    """For fronts: the grey wolf optimizer of Mirjalili, Saremi, Mirjalili and Coelho (2016)."""

    population: Population = 100
    archive: Population = 100
    divisions: Annotated[int, Range(1, 1000)] = 10  # of the grid, along each objective
    inflation: Annotated[float, Range(0, 10)] = 0.1  # the share by which the grid reaches past the archive
    beta: Pressure = 4.0
    gamma: Pressure = 2.0
    a: Annotated[float, Range(0, 10)] = 2.0  # the reach of a move, which falls to 0 over the budget
    fronts: ClassVar = True

    def search(self, objective: FrontObjective) -> None:
        box, rng = objective.box, objective.rng
        wolves = box.positions(rng.random((self.population, objective.dimension)))
        archive, scores = np.empty((0, objective.dimension)), np.empty((0, objective.objectives))
        while objective.remaining:
            archive, scores = np.vstack((archive, wolves)), np.vstack((scores, objective(box.points(wolves))))
            kept = np.flatnonzero(undominated(scores))
            kept = kept[self._survivors(scores[kept], rng)]
            archive, scores = archive[kept], scores[kept]
            prey = archive[self._leaders(scores, rng)]  # wolves × leaders × coordinates
            reach = self.a * objective.remaining / objective.budget
            for_a, for_c = rng.random((2, *prey.shape))
            aims = prey - reach * (2 * for_a - 1) * np.abs(2 * for_c * prey - wolves[:, None])
            wolves = aims.mean(axis=1).clip(*box)

    def _cells(self, scores: np.ndarray) -> np.ndarray:
        """A number for the cell of each member."""
        low, span = scores.min(axis=0), np.ptp(scores, axis=0)
        shares = ((scores - low) / np.where(span > 0, span, 1) + self.inflation) / (1 + 2 * self.inflation)
        places = np.minimum(shares * self.divisions, self.divisions - 1).astype(int)
        _, cells = np.unique(np.ravel_multi_index(tuple(places.T), [self.divisions] * len(low)), return_inverse=True)
        return cells

    def _leaders(self, scores: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Positions in the archive, as wolves × leaders. An archive of fewer than three repeats its members."""
        cells = self._cells(scores)
        crowds = np.bincount(cells)[cells]
        weights = crowds ** (-self.beta - 1.0)  # a cell's chance is shared among its members
        # The first of several exponential clocks to ring are a weighted draw without replacement.
        order = (rng.exponential(size=(self.population, len(cells))) / weights).argsort(axis=1)
        return order[:, np.arange(LEADERS) % len(cells)]

    def _survivors(self, scores: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        cells, stays = self._cells(scores), np.ones(len(scores), bool)
        for _ in range(len(scores) - self.archive):
            members = np.flatnonzero(stays)
            weights = np.bincount(cells[members])[cells[members]] ** (self.gamma - 1.0)
            stays[rng.choice(members, p=weights / weights.sum())] = False
        return stays
