"""Particle swarm optimization (Kennedy and Eberhart, 1995), for many runs at once.

A particle's velocity becomes w·v + c1·r1·(its own best − x) + c2·r2·(the swarm's best − x), with r1 and r2 uniform on
[0, 1] for every coordinate. The particles move in the variables' own coordinates, which keeps all their digits.
"""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from optq.optimizers.objective import Objective
from optq.optimizers.registry import Population
from optq.parameters import Checked, Positive, Range

Inertia = Annotated[float, Range(0, 2, "the inertia")]
Pull = Annotated[float, Range(0, 10)]
REBOUND = 0.5  # the share of its speed that a particle keeps at a bound, as in the standard PSO of 2011


@dataclass(frozen=True)
class ParticleSwarm(Checked):
    """Particle swarm optimization with a global best, and Clerc and Kennedy's (2002) constriction as the defaults."""

    population: Population = 30
    w: Inertia = 0.7298
    c1: Pull = 1.49618
    c2: Pull = 1.49618
    final_w: Inertia | None = None  # the inertia falls to this in a straight line
    max_velocity: Positive = 1.0  # as a share of each variable's range
    batched: ClassVar = True

    def search(self, objective: Objective) -> None:
        shape, runs = (self.population, objective.dimension), np.arange(objective.runs)
        box = objective.box.repeated(self.population)
        fastest = self.max_velocity * (box.high - box.low)
        position = box.positions(objective.random(*shape))
        velocity = np.zeros_like(position)  # random ones only throw particles at the bounds (Engelbrecht, 2012)
        best, best_score = position.copy(), objective(box.points(position)).copy()
        while objective.remaining:
            progress = objective.evaluations / objective.budget
            inertia = self.w if self.final_w is None else self.w + (self.final_w - self.w) * progress
            leader = best[runs, best_score.argmin(axis=1), None]
            own_pull, social_pull = objective.random(2, *shape).swapaxes(0, 1)
            velocity = (
                inertia * velocity
                + self.c1 * own_pull * (best - position)
                + self.c2 * social_pull * (leader - position)
            )
            moved = position + np.minimum(np.maximum(velocity, -fastest), fastest)
            position, velocity = box.clipped(moved), moved - position
            # A particle that hits a bound stays on it and turns back, which finds optima on it and just inside.
            velocity[position != moved] *= -REBOUND
            score = objective(box.points(position))
            better = score < best_score
            best[better], best_score[better] = position[better], score[better]
