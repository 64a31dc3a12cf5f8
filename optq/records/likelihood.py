"""The log-likelihood of times that are censored, and truncated on the left.

    ℓ(θ) = Σ log f(time) over the failures + Σ log S(time) over the units still running − Σ log S(entry) over all,

with density f and survival function S (Meeker and Escobar, 1998, Statistical Methods for Reliability Data). A failure
between two inspections counts with S(low) − S(high) in place of f. One at a time of 0 came too soon to be recorded, and
counts with the mean density over that short stretch.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from optq.records.families import Family
from optq.records.sample import Sample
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
    def of(cls, times: np.ndarray, counts: np.ndarray) -> "Tally":
        distinct, which = np.unique(times, return_inverse=True)
        return cls(distinct, np.bincount(which, counts, len(distinct)).astype(float))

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


class Intervals(NamedTuple):
    """Distinct pairs of ages, and how many units failed between each."""

    low: np.ndarray
    high: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, low: np.ndarray, high: np.ndarray, counts: np.ndarray) -> "Intervals":
        pairs = Tally.of(low + 1j * high, counts)  # complex numbers sort as pairs
        return cls(pairs.times.real, pairs.times.imag, pairs.counts)

    @property
    def middles(self) -> Tally:
        return Tally((self.low + self.high) / 2, self.counts)


@dataclass(frozen=True)
class Likelihood:
    """`failures` are exact. Each one in `rounded` came within `resolution` of its recorded time."""

    failures: Tally
    survivors: Tally
    entries: Tally
    rounded: Tally
    resolution: float
    intervals: Intervals

    @classmethod
    def of(cls, sample: Sample) -> "Likelihood":
        time, count, latest = sample.time, sample.count, sample.time + sample.width
        between, running, late = sample.width > 0, ~sample.failed & (time > 0), sample.entry > 0
        exact = sample.failed & ~between
        step = latest[latest > 0].min()
        steps = time / step
        has_many_zeros = sample.units(exact & (time == 0)) > COARSE_ZEROS * sample.units(exact)
        is_coarse = has_many_zeros and np.allclose(steps, steps.round())
        rounded = exact & (steps <= (ROUNDED_STEPS if is_coarse else 0))
        return cls(
            failures=Tally.of(time[exact & ~rounded], count[exact & ~rounded]),
            survivors=Tally.of(time[running], count[running]),
            entries=Tally.of(sample.entry[late], count[late]),
            rounded=Tally.of(time[rounded], count[rounded]),
            resolution=step / 2,
            intervals=Intervals.of(time[between], latest[between], count[between]),
        )

    def condensed(self) -> "Likelihood":
        failures, survivors, entries = self.failures.condensed(), self.survivors.condensed(), self.entries.condensed()
        return replace(self, failures=failures, survivors=survivors, entries=entries)

    def as_recorded(self) -> "Likelihood":
        """With the rounded failures taken as exact, which needs a density that is finite at 0."""
        return replace(self, failures=_joined(self.failures, self.rounded), rounded=Tally(np.empty(0), np.empty(0)))

    @property
    def _all_failures(self) -> Tally:
        return _joined(self.failures, self.rounded, self.intervals.middles)

    @property
    def events(self) -> float:
        return float(self.failures.counts.sum() + self.rounded.counts.sum() + self.intervals.counts.sum())

    @property
    def exposure(self) -> float:
        """The total time for which units were watched, with a failure between two inspections put halfway."""
        return self._all_failures.total + self.survivors.total - self.entries.total

    def typical_failures(self) -> np.ndarray:
        """Positive times that are spread as the failures are, for a first guess."""
        times, counts = self._all_failures
        times, order = np.maximum(times, self.resolution), times.argsort()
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
            if len(self.intervals.low):
                total += _log_chance(time, self.intervals.low, self.intervals.high) @ self.intervals.counts
        return np.where(np.isfinite(total), total, -np.inf)

    def _log_density_of_rounded(self, time: Time) -> np.ndarray:
        """Of the mean density around each rounded failure, since the density itself may be infinite at 0."""
        recorded = self.rounded.times
        low, high = np.maximum(recorded - self.resolution, 0), recorded + self.resolution
        return _log_chance(time, low, high) - np.log(high - low)


def _log_chance(time: Time, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """log(S(low) − S(high)), without cancellation in either tail."""
    before, after = time.log_survival(low), time.log_survival(high)
    return before + np.log(-np.expm1(after - before))


def _joined(*tallies: Tally) -> Tally:
    return Tally(*map(np.concatenate, zip(*tallies)))
