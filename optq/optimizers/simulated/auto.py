"""What `auto` does on a simulated cost: a short global search, and then local ones at a rising effort.

1. **Explore**, on short simulations: every design if there are few, and otherwise a small swarm.
2. **Close in.** Refine the rates of the best few designs by response surfaces, and try the neighbouring integers.
3. **Repeat** that twice with longer simulations and fewer designs. The last is as long as the precision needs.

In this file, *rates* are the variables that a response surface moves, and *integers* are all the others.
"""

import itertools
import math

import numpy as np

from optq.optimizers.objective import BudgetSpent, Objective
from optq.optimizers.pso import ParticleSwarm
from optq.optimizers.simulated.objective import SimulatedObjective, Trial, effort_for
from optq.optimizers.simulated.response_surface import Region, refined, region_around, smooth_axes

MOST_EFFORT = 16
EFFORT_AT_A_LIMIT = 40  # the margin to a constraint that binds is a half-width, and is paid for
GENERATIONS, LARGEST_SWARM = 5, 30
SHARE_FOR_EXPLORING = 0.4  # of the budget, at most
KEPT = (4, 3, 2)  # the designs that go into each round
STEPS = (2, 2, 1)  # of a response surface in each round
HOPELESS = 6  # a design that is dearer by so many half-widths is dropped
APART = 0.25  # rates that differ by this share of a range may lie in different valleys
REFINED_NEIGHBOURS = 2
MOST_CHOICES, MOST_SWAPS = 8, 20  # neighbours of each kind


def search_on_simulation(objective: SimulatedObjective) -> None:
    """Leaves its best designs in `objective.finalists`."""
    objective.rises.clear()
    _Search(objective).run()


class _Search:
    def __init__(self, objective: SimulatedObjective) -> None:
        self.objective, self.rates = objective, smooth_axes(objective)
        self.integers = np.setdiff1d(np.arange(objective.dimension), self.rates)
        self.regions: list[Region] = []
        self._dropped: set[tuple[int, ...]] = set()  # the combinations of integers that were refined and lost

    def run(self) -> None:
        objective = self.objective
        self._explore()
        self._keep([region_around(objective, trial) for trial in objective.leaders()])
        try:
            self._round(KEPT[0], STEPS[0])
            first, last = objective.effort, self._last_effort()
            for effort, kept, steps in zip((math.sqrt(first * last), last), KEPT[1:], STEPS[1:]):
                self._drop_the_hopeless(kept)
                objective.set_effort(effort)
                self._round(kept, steps)
        except BudgetSpent:
            objective.is_finished, self.regions = False, self.regions[: KEPT[0]]
            raise
        finally:
            centres = [region.centre.point for region in self.regions]
            objective.finalists = [centres[0], *self.regions[0].others, *centres[1:]]

    def _explore(self) -> None:
        objective = self.objective
        population = min(8 + 4 * objective.dimension, LARGEST_SWARM)
        budget = min(GENERATIONS * population, math.ceil(SHARE_FOR_EXPLORING * objective.budget))
        variables = objective.cube.variables
        if math.prod(variable.count for variable in variables) <= budget:
            axes = [variable.to_unit(variable.spread(budget)) for variable in variables]
            objective.tried(np.array(list(itertools.product(*axes))))
            return

        def scores(points: np.ndarray) -> np.ndarray:
            return np.array([trial.score for trial in objective.tried(points)])

        for _ in range(GENERATIONS):
            Objective(scores, objective.cells, budget, [objective.rng]).run(ParticleSwarm(population))
            if objective.leaders()[0].is_feasible:
                return

    def _round(self, kept: int, steps: int) -> None:
        self._keep([refined(self.objective, region, steps) for region in self.regions[:kept]])
        seen = {self._combination(region.centre) for region in self.regions}
        while len(self.integers):
            best = self.regions[0]
            self._try_neighbours(best, seen, steps)
            if self.regions[0] is best:
                return

    def _try_neighbours(self, best: Region, seen: set[tuple[int, ...]], steps: int) -> None:
        """First with the same rates. A neighbour that loses with those may still win with its own."""
        trials = self._unseen(self._neighbours(best.centre.point), seen)
        if not trials or trials[0].score >= best.centre.score:
            trials = sorted([*trials, *self._unseen(self._swaps(best.centre.point), seen)], key=lambda one: one.score)
        if not len(self.rates):
            self._keep([*self.regions, *(Region(trial, best.radii) for trial in trials)])
            return
        hopeful = [
            one for one in trials if one.score < best.centre.score or self._combination(one) not in self._dropped
        ]
        for trial in hopeful[:REFINED_NEIGHBOURS]:
            seen.add(self._combination(trial))
            self._keep([*self.regions, refined(self.objective, region_around(self.objective, trial), steps)])
            if self.regions[0] is not best:
                return

    def _unseen(self, points: list[np.ndarray], seen: set[tuple[int, ...]]) -> list[Trial]:
        inside = [point for point in points if ((point >= 0) & (point <= 1)).all()]
        new = [point for point in inside if self._cells(point) not in seen]
        return sorted(self.objective.tried(np.array(new)), key=lambda trial: trial.score) if new else []

    def _neighbours(self, point: np.ndarray) -> list[np.ndarray]:
        """With one integer 1 higher or lower, or one choice changed."""
        points = []
        for axis in self.integers:
            variable = self.objective.cube.variables[axis]
            if variable.choices:
                others = self.objective.rng.permutation(variable.listed)[: MOST_CHOICES + 1]
                points += [self._with(point, axis, number) for number in others]
            else:
                points += [self._moved(point, axis, change) for change in (-1, 1)]
        return points

    def _swaps(self, point: np.ndarray) -> list[np.ndarray]:
        """With one integer higher and another lower, as a shared budget asks."""
        if not self.objective.constraints:
            return []
        axes = [axis for axis in self.integers if not self.objective.cube.variables[axis].choices]
        pairs = self.objective.rng.permutation(list(itertools.permutations(axes, 2)))[:MOST_SWAPS]
        return [self._moved(self._moved(point, up, 1), down, -1) for up, down in pairs]

    def _moved(self, point: np.ndarray, axis: int, change: int) -> np.ndarray:
        return self._with(point, axis, self.objective.cube.variables[axis].from_unit(point[[axis]])[0] + change)

    def _with(self, point: np.ndarray, axis: int, number: float) -> np.ndarray:
        changed = point.copy()
        changed[axis] = self.objective.cube.variables[axis].to_unit(np.array([number]))[0]
        return changed

    def _keep(self, regions: list[Region]) -> None:
        """Best first, and of those that are alike only the best."""
        kept: list[Region] = []
        for region in sorted(regions, key=lambda region: region.centre.score):
            if len(kept) < 2 * KEPT[0] and not any(self._are_alike(region.centre, other.centre) for other in kept):
                kept.append(region)
        self.regions = kept

    def _are_alike(self, one: Trial, other: Trial) -> bool:
        is_near = (abs(one.point - other.point)[self.rates] < APART).all()
        return bool(is_near and self._combination(one) == self._combination(other))

    def _combination(self, trial: Trial) -> tuple[int, ...]:
        return self._cells(trial.point)

    def _cells(self, point: np.ndarray) -> tuple[int, ...]:
        cube = self.objective.cube
        return tuple(cube.designs(point[None])[0, cube.columns][self.integers].tolist())

    def _drop_the_hopeless(self, kept: int) -> None:
        best = self.regions[0].centre
        limit = best.score + HOPELESS * best.half_width if best.is_feasible else math.inf
        hopeful = [region for region in self.regions if region.centre.score <= limit or self._may_hold(region.centre)]
        self._dropped |= {self._combination(region.centre) for region in self.regions[len(hopeful[:kept]) :]}
        self.regions = hopeful[:kept]

    @staticmethod
    def _may_hold(trial: Trial) -> bool:
        """Whether a longer simulation might show an infeasible design to be feasible."""
        return not trial.is_feasible and bool((trial.excess <= trial.margins).all())

    def _last_effort(self) -> float:
        """A half-width falls as the root of the effort. A constraint that binds costs whatever its margin is."""
        objective, best = self.objective, self.regions[0].centre
        sampling = objective.problem.definition.sampling
        most = max(effort_for(sampling, MOST_EFFORT), objective.effort)
        is_in_doubt = any(self._may_hold(trial) for trial in objective.trials.values())
        if is_in_doubt or best.is_near_a_limit or not best.is_feasible or not best.cost:
            return max(effort_for(sampling, EFFORT_AT_A_LIMIT), most)
        needed = objective.effort * (best.half_width / (sampling.precision * best.cost)) ** 2
        return min(max(needed, effort_for(sampling, 1), objective.effort), most)
