"""CMA-ES from Hansen's pycma, with restarts that double the population (Auger and Hansen, 2005).

It runs in the unit cube, as its authors advise: the method does not depend on the origin, and needs like scales.
"""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from optq.errors import ignoring_warnings
from optq.optimizers.isolation import isolated, require_library
from optq.optimizers.objective import Objective
from optq.optimizers.registry import Population
from optq.parameters import Checked, Range

LEAST_SPREAD = 0.2  # of an integer's cell; with less, its value would never change again
ROUNDING = 1e-14  # of a score
SETTLED = 1e-11  # a run starts again when its steps are this small a share of each range


@dataclass(frozen=True)
class CmaEs(Checked):
    """The covariance matrix adaptation evolution strategy, from pycma. By default its population is 4 + 3 ln d."""

    population: Population | None = None
    sigma: Annotated[float, Range(1e-9, 1, "a share of the range")] = 0.25  # the first step
    growth: Annotated[float, Range(1, 10)] = 2.0  # of the population, at each restart

    def __post_init__(self) -> None:
        require_library("cma")

    def generation(self, dimension: int) -> int:
        return self.population or 4 + int(3 * np.log(max(dimension, 2)))

    def search(self, objective: Objective) -> None:
        with isolated("cma", objective.rng), ignoring_warnings(module="cma|numpy"):
            population = float(self.generation(objective.dimension))
            while objective.remaining:
                strategy = self._strategy(objective, int(population))
                while not strategy.stop():
                    points = strategy.ask()
                    scores = objective(np.array(points)[:, : objective.dimension])
                    # Only the order matters to the method, and its own arithmetic does not suit scores of 1e100.
                    strategy.tell(points, np.unique(scores, return_inverse=True)[1].astype(float).tolist())
                    if _is_settled(scores):
                        break
                population = min(population * self.growth, max(objective.remaining, population))

    def _strategy(self, objective: Objective, population: int) -> Any:
        import cma

        size = max(objective.dimension, 2)  # the library needs two variables, so one may be idle
        options = {
            "bounds": [0, 1],
            "popsize": population,
            "minstd": LEAST_SPREAD * np.resize(objective.cells, size) / np.sqrt(size),
            "randn": lambda *shape: objective.rng.standard_normal(shape),
            "seed": np.nan,
            "tolx": SETTLED,
            # These would read the ranks as costs.
            "tolfun": 0,
            "tolfunhist": 0,
            "tolstagnation": 0,
            "verbose": -9,
            "verb_log": 0,
            "signals_filename": "",
        }
        return cma.CMAEvolutionStrategy(objective.rng.uniform(0.1, 0.9, size), self.sigma, options)


def _is_settled(scores: np.ndarray) -> bool:
    """Whether the better half of a generation differ only by rounding."""
    return bool(np.median(scores) - scores.min() <= ROUNDING * abs(scores.min()))
