"""Any algorithm of the mealpy library, in the variables' own coordinates, with its schedule fitted to the budget.

Many of them narrow their search as the epochs pass, and spend anything from a part of an evaluation to dozens for each
member in an epoch. So a rehearsal on a plain bowl, outside the budget, finds how many epochs the budget pays for.
"""

import dataclasses
import inspect
import itertools
import math
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import Any, Self

import numpy as np

from optq.errors import InputError, Mistakes, at_key, ignoring_warnings, suggest
from optq.optimizers.box import Box
from optq.optimizers.isolation import isolated, require_library
from optq.optimizers.objective import BudgetSpent, Objective, ProblemObjective
from optq.optimizers.registry import Population
from optq.parameters import Kind, read_word

MAX_EPOCHS = 100_000  # the library's limit
FEWEST_EPOCHS = 4  # some classes divide by a small part of their number
REHEARSALS = 4
LONGEST_REHEARSAL = 20_000  # evaluations; the epochs for a larger budget are scaled up from these
WELL_FITTED = 0.03  # a schedule fits if it spends the budget to within this share
STUCK_SPINS = 1_000

_fitted_epochs: dict[str, int] = {}


@cache
def algorithms() -> dict[str, Any]:
    require_library("mealpy")
    with isolated("mealpy"), ignoring_warnings(module="(?!optq)"):
        import mealpy

        return mealpy.get_all_optimizers(verbose=False)


@dataclasses.dataclass(frozen=True)
class Mealpy:
    """Any algorithm from mealpy, as `mealpy:OriginalGWO`, with `population` and that class's own options."""

    variant: str
    population: int
    options: dict[str, Any]

    @classmethod
    def configure(cls, variant: str, options: Mapping[str, Any]) -> Self:
        if not variant:
            raise InputError("Name one of mealpy's classes, as in mealpy:OriginalGWO.")
        variant, options = read_word(variant, {name: name for name in algorithms()}), dict(options)
        with at_key("population"):
            population = Kind.of(Population).read(options.pop("population", options.pop("pop_size", 30)))
        # The classes swallow any keyword, so check against the ones that they name.
        named = inspect.signature(algorithms()[variant]).parameters.keys() - {"epoch", "pop_size", "kwargs"}
        mistakes = Mistakes()
        for name in options.keys() - named:
            remedy = "Set `evaluations` instead." if name == "epoch" else suggest(name, ["population", *sorted(named)])
            mistakes.add(name, f"there is no such option of mealpy:{variant}. {remedy}")
        mistakes.raise_any()
        found = cls(variant, population, options)
        with isolated("mealpy"):
            found._algorithm(100)
        return found

    def search(self, objective: ProblemObjective) -> None:
        with isolated("mealpy"), ignoring_warnings(module="mealpy|numpy|scipy"):
            epochs_for_all = self.epochs(objective.budget, objective.dimension)
            while objective.remaining:  # what a schedule leaves of the budget goes to a short new one
                spent = objective.evaluations
                epochs = math.ceil(epochs_for_all * objective.remaining / objective.budget)
                self._run(self._algorithm(epochs), objective, objective.box)
                if objective.evaluations == spent:
                    break

    def epochs(self, budget: int, dimension: int) -> int:
        """The length of the schedule that spends a budget."""
        if budget > LONGEST_REHEARSAL:
            return self.epochs(LONGEST_REHEARSAL, dimension) * budget // LONGEST_REHEARSAL
        key = repr((self, budget, dimension))
        if key not in _fitted_epochs:
            epochs = max(math.ceil(budget / self.population) - 1, FEWEST_EPOCHS)
            for _ in range(REHEARSALS):
                share = self._rehearse(epochs, budget, dimension)
                if abs(share - 1) <= WELL_FITTED:
                    break
                epochs = min(max(round(epochs / share), FEWEST_EPOCHS), MAX_EPOCHS)
            _fitted_epochs[key] = epochs
        return _fitted_epochs[key]

    def _rehearse(self, epochs: int, budget: int, dimension: int) -> float:
        """The share of the budget that so many epochs spend. It is estimated if that is more than twice."""
        bowl = Objective(
            lambda points: 1 + ((points - 0.3) ** 2).sum(axis=1),
            np.zeros(dimension),
            2 * budget,
            [np.random.default_rng(0)],
        )
        algorithm = self._algorithm(epochs)
        with suppress(BudgetSpent):
            self._run(algorithm, bowl, Box(np.ones(dimension), np.full(dimension, 10.0)))
        done = max(len(algorithm.history.list_epoch_time), 1) if algorithm.history else 1
        return max(bowl.evaluations, 1) / budget * algorithm.epoch / done

    def _algorithm(self, epochs: int) -> Any:
        """For at least `epochs` epochs: some classes check their other options against that number."""
        for least in (FEWEST_EPOCHS, 10, 100, 1000):
            count = min(max(epochs, least), MAX_EPOCHS)
            try:
                return algorithms()[self.variant](epoch=count, pop_size=self.population, **self.options)
            except (ValueError, TypeError) as error:
                refusal = error
        raise InputError(
            f"mealpy:{self.variant} refuses its options, with a population of {self.population}: {refusal} "
            "Change that option, or `population`."
        )

    def _run(self, algorithm: Any, objective: Objective, box: Box) -> None:
        from mealpy import FloatVar, Problem
        from mealpy.utils.target import Target
        from scipy.stats import qmc

        size = max(objective.dimension, 2)  # a crossover needs two variables, so one may be idle

        def score(positions: np.ndarray) -> Any:
            return objective(box.points(positions[..., : objective.dimension]))

        def score_together(agents: list[Any]) -> list[Any]:
            for agent, found in zip(agents, score(np.array([agent.solution for agent in agents]).reshape(-1, size))):
                agent.target = Target(objectives=[found], weights=[1.0])
            return agents

        # One vector variable: a seeded list of them would start the whole population on the diagonal.
        bounds = FloatVar(lb=np.resize(box.low, size), ub=np.resize(box.high, size))
        problem = Problem(bounds, "min", obj_func=score, log_to=None, obj_weights=[1.0])
        problem._n_objs = 1  # or it spends an evaluation to find that out
        # Some classes spin the roulette wheel until it gives another agent, although only one may have a chance.
        spin, spins = algorithm.get_index_roulette_wheel_selection, itertools.count(1)
        algorithm.get_index_roulette_wheel_selection = lambda scores: (
            spin(scores) if next(spins) % STUCK_SPINS else int(objective.rng.integers(len(scores)))
        )
        if self.variant == "OriginalPSS":  # its own Latin hypercube has no seed
            algorithm.create_population = qmc.LatinHypercube(size, rng=objective.rng).random
        mode = "single"
        if algorithm.is_parallelizable:
            mode, algorithm.update_target_for_population = "swarm", score_together
        with isolated("mealpy", objective.rng):  # some classes draw from the global generators
            algorithm.solve(problem, mode=mode, seed=int(objective.rng.integers(2**32)))
