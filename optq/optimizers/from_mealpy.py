import dataclasses
import inspect
import itertools
import warnings
from collections.abc import Mapping
from functools import cache
from typing import Any, Self

import numpy as np

from optq.errors import InputError, Mistakes, at_key, suggest
from optq.optimizers.isolation import isolated
from optq.optimizers.objective import Objective
from optq.optimizers.registry import Population
from optq.parameters import Kind, read_word

MAX_EPOCHS = 100_000  # the library's limit


@cache
def algorithms() -> dict[str, Any]:
    with isolated("mealpy"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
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

    def search(self, objective: Objective) -> None:
        with isolated("mealpy", objective.rng), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="mealpy|numpy|scipy")
            while objective.remaining:  # some spend less than a population each epoch
                spent = objective.evaluations
                epochs = -(-objective.remaining // self.population) - 1
                self._solve(self._algorithm(min(max(epochs, 10), MAX_EPOCHS)), objective)
                if objective.evaluations == spent:
                    break

    def _algorithm(self, epochs: int) -> Any:
        """For at least `epochs` epochs: some classes check their other options against that number."""
        for count in (epochs, max(epochs, 100), max(epochs, 1000)):
            try:
                return algorithms()[self.variant](epoch=count, pop_size=self.population, **self.options)
            except (ValueError, TypeError) as error:
                refusal = error
        raise InputError(
            f"mealpy:{self.variant} refuses its options, with a population of {self.population}: {refusal} "
            "Change that option, or `population`."
        )

    def _solve(self, algorithm: Any, objective: Objective) -> None:
        from mealpy import FloatVar, Problem
        from mealpy.utils.target import Target
        from scipy.stats import qmc

        size = max(objective.dimension, 2)  # a crossover needs two variables, so one may be idle

        def score(points: np.ndarray) -> Any:
            return objective(points[..., : objective.dimension])

        def score_together(agents: list[Any]) -> list[Any]:
            for agent, found in zip(agents, score(np.array([agent.solution for agent in agents]).reshape(-1, size))):
                agent.target = Target(objectives=[found], weights=[1.0])
            return agents

        # One vector variable: a seeded list of them would start the whole population on the diagonal.
        cube = FloatVar(lb=[0.0] * size, ub=[1.0] * size)
        problem = Problem(cube, "min", obj_func=score, log_to=None, obj_weights=[1.0])
        problem._n_objs = 1  # or it spends an evaluation to find that out
        # Some classes spin the roulette wheel until it gives another agent, although only one may have a chance.
        spin, spins = algorithm.get_index_roulette_wheel_selection, itertools.count(1)
        algorithm.get_index_roulette_wheel_selection = lambda scores: (
            spin(scores) if next(spins) % 1000 else int(objective.rng.integers(len(scores)))
        )
        if self.variant == "OriginalPSS":  # its own Latin hypercube has no seed
            algorithm.create_population = lambda count: qmc.LatinHypercube(size, rng=objective.rng).random(count)
        if batched := algorithm.is_parallelizable:
            algorithm.update_target_for_population = score_together
        algorithm.solve(problem, mode="swarm" if batched else "single", seed=int(objective.rng.integers(2**32)))
