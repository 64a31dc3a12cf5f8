"""Replacement at fixed intervals, whatever the part's age (Barlow and Proschan, 1965, Mathematical Theory of
Reliability).

An interval T has one planned replacement. If a failure renews the part, it has M(T) failures on average, where the
renewal function M solves

    ∫ P(life > t − x) dM(x) = P(life ≤ t),  with x from 0 to t.

Under minimal repair it has the cumulative hazard, −log P(life > T).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from optq import AccuracyError, InputError, Model, Positive, Time
from optq.models.running_to_failure import against_running_to_failure, beyond_the_records
from optq.transforms import batched

LIVES_PER_EVENT = 0.05  # keeps a simulation about as long as a Markov chain's
FEWEST_STEPS, MOST_STEPS = 32, 2**16
STEPS_PER_SD = 2
AGREEMENT, LEAST_AGREEMENT = 1e-8, 1e-5  # between two grids: what is sought, and what the finest must reach
PADDING, ALIASING = 4, 1e-13  # of the Fourier transform
MANY_LIVES, COUNTLESS_LIVES = 1e3, 1e12
MOST_MINIMAL_REPAIRS = 30  # in an interval, on average, that a simulation can resolve


@dataclass(frozen=True)
class BlockReplacement(Model):
    """A part that is replaced at fixed intervals, and replaced or minimally repaired when it fails in between."""

    life: Time = Time.of("weibull", shape=3, mean=1)
    interval: Positive = 0.5
    minimal_repair: bool = False

    def measures(self) -> dict[str, Any]:
        if not self.life.mean > 0:
            raise InputError("has a mean of 0, so the part would fail without end.", "parameters.life")
        if self.minimal_repair:
            failures = 0.0 - self.life.log_survival(self.interval)
        else:
            failures = batched(_renewals, self.life, 1.0 * self.interval)(0)
        if isinstance(failures, float) and np.isnan(failures):
            raise AccuracyError(
                f"The failures in an interval of {self.interval:g} cannot be counted to {LEAST_AGREEMENT:g}: it holds "
                "too many lives of so narrow or so wide a spread. Shorten the interval."
            )
        return {"failure_frequency": failures / self.interval, "planned_frequency": 1 / self.interval}

    def simulate(self, rng: np.random.Generator, events: int) -> dict[str, tuple[float, float]]:
        blocks = max(round(events * LIVES_PER_EVENT / (1 + self.interval / self.life.mean)), 1)
        count = self._minimal_repairs if self.minimal_repair else self._replacements
        total = blocks * self.interval
        return {"failure_frequency": (count(rng, blocks), total), "planned_frequency": (blocks, total)}

    def advice(self, optimum: Any) -> Iterator[str]:
        if optimum.chosen_by("interval"):
            yield from against_running_to_failure(optimum, "interval", "replacement", self.life.mean)
            yield from beyond_the_records(optimum, "interval", self.interval)

    def _replacements(self, rng: np.random.Generator, blocks: int) -> int:
        failures, times = 0, np.zeros(blocks)
        while len(times):
            times = times + self.life.sample(rng, len(times))
            times = times[times <= self.interval]
            failures += len(times)
        return failures

    def _minimal_repairs(self, rng: np.random.Generator, blocks: int) -> int:
        """From one failure to the next, the survival function of the life falls by a uniform factor."""
        at_end = self.life.survival(self.interval)
        if not at_end > np.exp(-MOST_MINIMAL_REPAIRS):
            raise InputError(f"An interval has over {MOST_MINIMAL_REPAIRS} repairs, too many to simulate. Shorten it.")
        failures, survivals = 0, self.life.survival(self.life.sample(rng, blocks))
        while len(survivals := survivals[survivals >= at_end]):
            failures += len(survivals)
            survivals = survivals * rng.random(len(survivals))
        return failures


def _renewals(lives: Time, intervals: np.ndarray) -> np.ndarray:
    """M(T) for each design, on a grid of its own."""

    def picked(value: Any, design: int) -> Any:
        if isinstance(value, tuple):
            return tuple(picked(item, design) for item in value)
        return value[design] if isinstance(value, np.ndarray) else value

    found = []
    for design, interval in enumerate(intervals):
        life = lives.unchecked(**{name: picked(value, design) for name, value in vars(lives).items()})
        found.append(_renewal_function(life, interval))
    return np.array(found)


def _renewal_function(life: Time, time: float) -> float:
    """By grids that double, with Richardson's extrapolation. NaN if they do not agree."""
    lives, cv = time / life.mean, np.sqrt(life.variance()) / life.mean
    if life.dist == "deterministic":
        return np.floor(lives)
    has_forgotten_start = lives >= MANY_LIVES * max(1, cv**4) and lives * cv**2 >= 1
    if has_forgotten_start or lives >= COUNTLESS_LIVES:
        return lives + (cv**2 - 1) / 2  # the asymptote, by the key renewal theorem
    steps = FEWEST_STEPS
    while steps < min(STEPS_PER_SD * lives / min(cv, 1), MOST_STEPS):  # coarser grids could agree and both be blind
        steps *= 2
    coarse, estimate, change = _on_grid(life, time, steps), np.nan, np.nan
    while steps < MOST_STEPS and not change <= AGREEMENT * estimate:
        steps *= 2
        fine = _on_grid(life, time, steps)
        extrapolated = max(fine + (fine - coarse) / 3, 0.0)
        coarse, estimate, change = fine, extrapolated, abs(extrapolated - estimate)
    return estimate if change <= LEAST_AGREEMENT * estimate else np.nan


def _on_grid(life: Time, time: float, steps: int) -> float:
    """With M linear in each step, the equation is a convolution of its increments with each step's mean survival.

    That is a division of power series, which is done by Fourier transform on a circle inside the unit disc.
    """
    grid = np.linspace(0, time, steps + 1)
    survivals = np.diff(life.mean_until(grid)) * (steps / time)
    size = PADDING * steps
    damping = ALIASING ** (np.arange(steps) / size)
    quotient = np.fft.rfft(life.distribution(grid[1:]) * damping, size) / np.fft.rfft(survivals * damping, size)
    return float((np.fft.irfft(quotient, size)[:steps] / damping).sum())
