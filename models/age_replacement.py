"""Replacement at a fixed age (Barlow and Proschan, 1965, Mathematical Theory of Reliability).

Each replacement starts a cycle afresh, so a frequency is the chance of its event in a cycle over the cycle's mean
length, E[min(life, age)] + P(life ≤ age)·E[repair_time] + P(life > age)·E[planned_time].
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from optq import Model, NonNegative, Positive, Time
from optq.models.running_to_failure import against_running_to_failure, beyond_the_records

CYCLES_PER_EVENT = 0.05  # keeps a simulation about as long as a Markov chain's


@dataclass(frozen=True)
class AgeReplacement(Model):
    """A part that is replaced when it fails or reaches an age, whichever comes first."""

    life: Time = Time.of("weibull", shape=3, mean=1)
    age: Positive | None = None
    planned_time: NonNegative | Time = 0.0
    repair_time: NonNegative | Time = 0.0

    def measures(self) -> dict[str, Any]:
        if self.age is None:
            fails, survives, running = 1.0, 0.0, self.life.mean
        else:
            fails, survives = self.life.distribution(self.age), self.life.survival(self.age)
            running = self.life.mean_until(self.age)
        cycle = running + fails * _mean(self.repair_time) + survives * _mean(self.planned_time)
        return {
            "failure_frequency": np.divide(fails, cycle),
            "planned_frequency": np.divide(survives, cycle),
            "availability": np.divide(running, cycle),
        }

    def simulate(self, rng: np.random.Generator, events: int) -> dict[str, tuple[float, float]]:
        cycles = round(events * CYCLES_PER_EVENT)
        lives = self.life.sample(rng, cycles)
        running = lives if self.age is None else np.minimum(lives, self.age)
        failures = int((lives == running).sum())
        total = (
            running.sum() + _total(self.repair_time, rng, failures) + _total(self.planned_time, rng, cycles - failures)
        )
        return {
            "failure_frequency": (failures, total),
            "planned_frequency": (cycles - failures, total),
            "availability": (running.sum(), total),
        }

    def advice(self, optimum: Any) -> Iterator[str]:
        if self.age is not None and optimum.chosen_by("age"):
            yield from against_running_to_failure(optimum, "age", "replacement", self.life.mean)
            yield from beyond_the_records(optimum, "age", self.age)


def _mean(time: Any) -> Any:
    return time.mean if isinstance(time, Time) else time


def _total(time: Any, rng: np.random.Generator, count: int) -> float:
    return float(time.sample(rng, count).sum() if isinstance(time, Time) else time * count)
