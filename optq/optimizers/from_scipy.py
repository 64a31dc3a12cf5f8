"""SciPy's optimizers. The local ones start again from a new point until the budget is spent."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from optq.optimizers.objective import Objective, ProblemObjective
from optq.optimizers.polish import polish
from optq.optimizers.simulated.objective import SimulatedObjective
from optq.optimizers.simulated.response_surface import refined, region_around
from optq.parameters import Checked, Probability, Range

Strategy = Literal[
    "best1bin", "best1exp", "rand1bin", "rand1exp", "rand2bin", "rand2exp", "randtobest1bin", "randtobest1exp",
    "currenttobest1bin", "currenttobest1exp", "best2bin", "best2exp",
]  # fmt: skip
Mutation = Annotated[float, Range(0, 1.99)]
STEPS_ON_A_SIMULATION = 4


@dataclass(frozen=True)
class DifferentialEvolution(Checked):
    """SciPy's differential evolution."""

    population: Annotated[int, Range(6, 100_000, "a population")] = 30
    strategy: Strategy = "best1bin"
    mutation: Mutation | Annotated[tuple[Mutation, ...], Range(2, 2, "the length")] = (0.5, 1.0)
    recombination: Probability = 0.7

    def search(self, objective: Objective) -> None:
        from scipy.optimize import differential_evolution

        while objective.remaining:  # it returns only when the whole population has one cost
            differential_evolution(
                lambda columns: objective(columns.T), [(0, 1)] * objective.dimension, strategy=self.strategy,
                mutation=self.mutation, recombination=self.recombination, maxiter=objective.budget, tol=0, polish=False,
                init=objective.random(self.population, objective.dimension)[0], rng=objective.rng, vectorized=True,
                updating="deferred",
            )  # fmt: skip


def _start(objective: Objective) -> np.ndarray:
    """A starting point: the best of a few random ones, so that it is seldom unstable."""
    points = objective.random(2 * objective.dimension + 3, objective.dimension)[0]
    return points[objective(points).argmin()]


def nelder_mead(
    objective: Objective, point: np.ndarray, steps: np.ndarray, tolerance: float, adaptive: bool, limit: int
) -> None:
    from scipy.optimize import minimize

    simplex = np.vstack((point, point + np.diag(np.where(point > 0.5, -steps, steps))[steps > 0]))
    axes = steps > 0

    def score(x: np.ndarray) -> float:
        moved = point.copy()
        moved[axes] = x
        return objective(moved)

    options = {
        "initial_simplex": simplex[:, axes],
        "xatol": tolerance,
        "fatol": np.inf,
        "maxfev": limit,
        "adaptive": adaptive and axes.sum() > 1,
    }
    minimize(score, point[axes], method="Nelder-Mead", bounds=[(0, 1)] * axes.sum(), options=options)


@dataclass(frozen=True)
class NelderMead(Checked):
    """SciPy's Nelder–Mead simplex search, with restarts."""

    step: Annotated[float, Range(1e-9, 0.5)] = 0.2
    tolerance: Annotated[float, Range(0, 0.1)] = 1e-9
    adaptive: bool = False

    def search(self, objective: Objective) -> None:
        while objective.remaining:
            steps = np.maximum(self.step, objective.cells)
            nelder_mead(objective, _start(objective), steps, self.tolerance, self.adaptive, objective.budget)


@dataclass(frozen=True)
class QuasiNewton(Checked):
    """SciPy's SLSQP, a quasi-Newton method for constraints, with restarts. Each start keeps its integers."""

    iterations: Annotated[int, Range(1, 100_000)] = 60

    def search(self, objective: ProblemObjective) -> None:
        while objective.remaining:
            start = _start(objective)
            if isinstance(
                objective, SimulatedObjective
            ):  # its derivatives come from a fit, since differences are noise
                refined(objective, region_around(objective, objective.tried(start[None])[0]), STEPS_ON_A_SIMULATION)
            else:
                polish(objective, start, self.iterations)
