"""Global search: small, independent particle swarms that advance together as one batch."""

import math

import numpy as np

from optq.optimizers.objective import Objective
from optq.optimizers.pso import ParticleSwarm
from optq.optimizers.stages.archive import Archive, Candidate
from optq.problem.variables import Variable

WIDE = 30  # a range is wide if its max is more than this many times its min
SMALLEST_SWARM, LARGEST_SWARM = 4, 40
INERTIA, PULL = 0.6, 1.5  # these settle sooner than the usual ones, which suits short runs that are then polished


def explore(
    archive: Archive,
    points: np.ndarray,
    axes: np.ndarray,
    evaluations: int,
    share: float,
    powers: tuple[int, ...] = (1,),
) -> list[Candidate]:
    """The best find of one swarm for each of `points`, which moves along `axes` and holds the rest.

    Each swarm spends `evaluations`, and all together at most a `share` of what remains. On a wide range, a swarm's
    position is raised to one of the `powers`, in turn, so that some swarms look closely at the low end.
    """
    objective = archive.objective
    if not len(axes):
        return archive.score(points)
    evaluations = max(1, min(evaluations, int(share * objective.remaining) // len(points)))
    wide = np.array([_is_wide(archive.cube.variables[axis]) for axis in axes])
    power = np.where(wide, np.resize(powers, len(points))[:, None], 1)

    def in_full(positions: np.ndarray) -> np.ndarray:
        members = len(positions) // len(points)
        full = points.repeat(members, axis=0)
        full[:, axes] = positions ** power.repeat(members, axis=0)
        return full

    swarms = Objective(
        lambda positions: objective(in_full(positions)),
        objective.cells[axes],
        evaluations,
        [objective.rng] * len(points),
    )
    members = min(max(int(1.1 * math.sqrt(evaluations)), SMALLEST_SWARM), LARGEST_SWARM)  # about as many as iterations
    with objective.ranking_coarsely(np.full(len(points), np.inf)):
        swarms.run(ParticleSwarm(population=members, w=INERTIA, c1=PULL, c2=PULL))
    return archive.note(swarms.best_scores, objective.repaired(in_full(swarms.best_points)))


def first_look(dimension: int) -> int:
    """The evaluations that a swarm needs for a rough estimate of the best cost over so many variables."""
    if not dimension:
        return 1
    particles, iterations = 8 + 4 * dimension, 6 + 4 * dimension
    return min(particles * iterations, full_look(dimension))


def full_look(dimension: int) -> int:
    """The evaluations that a swarm needs to converge in one basin. In many dimensions they are capped."""
    return min(100 + 200 * dimension, 1_500)


def _is_wide(variable: Variable) -> bool:
    low, high = variable.bounds
    has_many_values = variable.count > WIDE
    return variable.scale == "linear" and has_many_values and not variable.choices and 0 <= WIDE * low < high
