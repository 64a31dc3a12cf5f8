"""NSGA-II and a multi-objective particle swarm from pymoo (Blank and Deb, 2020), with the library's defaults."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np

from optq.optimizers.fronts import FrontObjective
from optq.optimizers.isolation import isolated, require_library
from optq.optimizers.pso import Inertia, Pull
from optq.optimizers.registry import Population
from optq.parameters import Checked, Positive, Probability, Range

DistributionIndex = Annotated[float, Range(0, 1000, "a distribution index")]
SEEDS = 2**32


@dataclass(frozen=True)
class Nsga2(Checked):
    """For fronts: pymoo's NSGA-II, of Deb, Pratap, Agarwal and Meyarivan (2002)."""

    population: Population = 100
    crossover: Probability = 0.9
    crossover_eta: DistributionIndex = 15
    mutation_eta: DistributionIndex = 20
    fronts: ClassVar = True

    def __post_init__(self) -> None:
        require_library("pymoo")

    def search(self, objective: FrontObjective) -> None:
        from pymoo.algorithms.moo.nsga2 import NSGA2
        from pymoo.operators.crossover.sbx import SBX
        from pymoo.operators.mutation.pm import PM

        crossover, mutation = SBX(prob=self.crossover, eta=self.crossover_eta), PM(eta=self.mutation_eta)
        _run(NSGA2, objective, pop_size=self.population, crossover=crossover, mutation=mutation)


@dataclass(frozen=True)
class Mopso(Checked):
    """For fronts: pymoo's multi-objective particle swarm with crowding distance, MOPSO-CD."""

    population: Population = 100
    archive: Population = 200
    w: Inertia = 0.6
    c1: Pull = 2.0
    c2: Pull = 2.0
    max_velocity: Positive = 0.5  # as a share of each variable's range
    fronts: ClassVar = True

    def __post_init__(self) -> None:
        require_library("pymoo")

    def search(self, objective: FrontObjective) -> None:
        from pymoo.algorithms.moo.mopso_cd import MOPSO_CD

        sizes = {"pop_size": self.population, "archive_size": self.archive}
        _run(MOPSO_CD, objective, w=self.w, c1=self.c1, c2=self.c2, max_velocity_rate=self.max_velocity, **sizes)


def _run(kind: Any, objective: FrontObjective, **options: Any) -> None:
    """Both algorithms are the same in any box, so they move in the unit cube. The objective ends the search."""
    from pymoo.core.problem import Problem
    from pymoo.core.termination import NoTermination

    class InTheCube(Problem):
        def _evaluate(self, points: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
            out["F"] = objective(points)

    problem = InTheCube(n_var=objective.dimension, n_obj=objective.objectives, xl=0.0, xu=1.0)
    with isolated("pymoo", objective.rng):
        algorithm = kind(seed=int(objective.rng.integers(SEEDS)), **options)
        algorithm.setup(problem, termination=NoTermination())
        while objective.remaining and algorithm.has_next():
            algorithm.next()
