"""The log-likelihood of times that are censored on the right and truncated on the left.

    ℓ(θ) = Σ log f(time) over the failures + Σ log S(time) over the units still running − Σ log S(entry) over all,

with density f and survival function S (Meeker and Escobar, 1998, Statistical Methods for Reliability Data). A failure
at a time of 0 is one that came too soon to be recorded, and counts with the mean density over that short stretch.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optq.records.families import Family
from optq.records.sample import Sample
from optq.times import Exponential
from optq.times.time import Time

BINS = 400  # of each of two kinds, when many distinct times are condensed
MAX_DISTINCT = 4 * BINS
COARSE_ZEROS = 0.05  # if more of the failures are at 0, and all times are whole steps, the rounding matters
ROUNDED_STEPS = 30  # beyond so many steps it does not


class Tally(NamedTuple):
    """Distinct times, and how many units have each."""

    times: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray) -> "Tally":
        distinct, counts = np.unique(times, return_counts=True)
        return cls(distinct, counts.astype(float))

    @property
    def total(self) -> float:
        return float(self.times @ self.counts)

    def condensed(self) -> "Tally":
        """Two times for each narrow bin, with the mean and variance of its logarithms.

        The error in ℓ is of the third order in a bin's width, and moves an estimate by about 1e-7 of itself.
        """
        if len(self.times) <= MAX_DISTINCT:
            return self
        logs = np.log(self.times)
        edges = np.union1d(np.linspace(logs[0], logs[-1], BINS), logs[:: len(logs) // BINS])
        _, bins = np.unique(edges.searchsorted(logs, side="right"), return_inverse=True)
        counts = np.bincount(bins, self.counts)
        mean = np.bincount(bins, self.counts * logs) / counts
        deviation = np.sqrt(np.bincount(bins, self.counts * (logs - mean[bins]) ** 2) / counts)
        return Tally(np.exp(np.concatenate([mean - deviation, mean + deviation])), np.tile(counts / 2, 2))


@dataclass(frozen=True)
class Likelihood:
    """Each failure in `rounded` came within `resolution` of its recorded time. The others are taken as exact."""

    failures: Tally
    survivors: Tally
    entries: Tally
    rounded: Tally
    resolution: float

    @classmethod
    def of(cls, sample: Sample) -> "Likelihood":
        time, failed = sample.time, sample.failed
        step = time[time > 0].min()
        steps = time / step
        is_coarse = (time[failed] == 0).mean() > COARSE_ZEROS and np.allclose(steps, steps.round())
        rounded = failed & (steps <= (ROUNDED_STEPS if is_coarse else 0))
        survivors, entries = time[~failed & (time > 0)], sample.entry[sample.entry > 0]
        return cls(
            Tally.of(time[failed & ~rounded]), Tally.of(survivors), Tally.of(entries), Tally.of(time[rounded]), step / 2
        )

    def condensed(self) -> "Likelihood":
        tallies = (self.failures.condensed(), self.survivors.condensed(), self.entries.condensed())
        return Likelihood(*tallies, self.rounded, self.resolution)

    @property
    def events(self) -> float:
        return float(self.failures.counts.sum() + self.rounded.counts.sum())

    @property
    def exposure(self) -> float:
        """The total time for which units were watched."""
        return self.failures.total + self.rounded.total + self.survivors.total - self.entries.total

    def typical_failures(self) -> np.ndarray:
        """Positive times that are spread as the failures are, for a first guess."""
        times = np.maximum(np.append(self.failures.times, self.rounded.times), self.resolution)
        counts, order = np.append(self.failures.counts, self.rounded.counts), times.argsort()
        return np.interp(np.linspace(0, counts.sum(), 200), counts[order].cumsum(), times[order])

    def __call__(self, family: Family, theta: np.ndarray) -> np.ndarray:
        """ℓ at each row of `theta`; −∞ where it cannot be computed."""
        with np.errstate(all="ignore"):
            time = family.time_at(theta)
            total = time.log_density(self.failures.times) @ self.failures.counts
            if len(self.survivors.times):
                total += time.log_survival(self.survivors.times) @ self.survivors.counts
            if len(self.entries.times):
                total -= time.log_survival(self.entries.times) @ self.entries.counts
            if len(self.rounded.times):
                total += self._log_density_of_rounded(time) @ self.rounded.counts
        return np.where(np.isfinite(total), total, -np.inf)

    def _log_density_of_rounded(self, time: Time) -> np.ndarray:
        """Of the mean density around each rounded failure, since the density itself may be infinite at 0."""
        recorded = self.rounded.times
        if isinstance(time, Exponential):  # its density is finite, and its estimate stays the plain average
            return time.log_density(recorded)
        low, high = np.maximum(recorded - self.resolution, 0), recorded + self.resolution
        before, after = time.log_survival(low), time.log_survival(high)
        return before + np.log(-np.expm1(after - before) / (high - low))
