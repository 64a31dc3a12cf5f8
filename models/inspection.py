"""The delay-time model of inspection (Christer and Waller, 1984, Delay time models of industrial inspection
maintenance problems), for one part that each failure or found defect renews.

A defect arises at the age U, and becomes a failure after the delay H. The next inspection comes R = T·⌈U/T⌉ − U after
the defect. With S the survival function of U, and W(y) = Σ S(j·T + y) over j ≥ 0,

    P(R ≥ x) = 1 − W(T − x) + W(T).

A cycle ends in a failure with the chance p = ∫ P(R ≥ x) dP(H ≤ x), lasts E[U] + ∫ P(R ≥ x)·P(H > x) dx on average, and
has W(0) − p inspections. Both integrals run from 0 to T. Each frequency is a count over the cycle's mean length.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from optq import InputError, Model, Positive, Time
from optq.models.running_to_failure import against_running_to_failure
from optq.transforms import batched

MEASURES = ("failure_frequency", "planned_frequency", "inspection_frequency")
CYCLES_PER_EVENT = 0.05  # keeps a simulation about as long as a Markov chain's
NODES, WEIGHTS = legendre.leggauss(10)
_DERIVATIVES = legendre.legval(NODES, legendre.legder(np.eye(len(NODES)))).T
SLOPES = _DERIVATIVES @ np.linalg.inv(legendre.legvander(NODES, len(NODES) - 1))  # from values at the nodes
# Panels end where the survival of either time passes these levels, which finds its steps and corners,
SURVIVAL_LEVELS = 1 / (1 + np.exp([-33, -24, -16, -9, -5, -3, -1.5, 0, 1.5, 3, 5, 9, 16, 24, 33]))
# and they shrink toward both ends of the interval, where a density may be infinite.
TOWARD_ZERO = 4.0 ** -np.arange(1, 15)
SHARES_OF_INTERVAL = np.concatenate([[0, 0.5, 1], TOWARD_ZERO, 1 - TOWARD_ZERO])
WIDEST, HALVINGS = 60.0, 60  # a quantile is sought within exp(±WIDEST) means
FIRST_TERMS, LAST_TERMS = 64, 5  # of W, which are added one by one
TIE = 1e-12  # a failure at the very moment of an inspection counts as found


@dataclass(frozen=True)
class Inspection(Model):
    """A part that is inspected at fixed intervals for a defect, which would otherwise grow into a failure."""

    defect: Time = Time.of("weibull", shape=2, mean=1)
    delay: Time = Time.of("exponential", mean=0.2)
    interval: Positive | None = None

    def measures(self) -> dict[str, Any]:
        if self.interval is None:
            return dict(zip(MEASURES, (np.divide(1, self.defect.mean + self.delay.mean), 0.0, 0.0)))
        if not self.defect.mean > 0:
            raise InputError("has a mean of 0, but a new part must be sound for some time.", "parameters.defect")
        row = batched(_frequencies, self.defect, self.delay, 1.0 * self.interval)
        return {name: row(position) for position, name in enumerate(MEASURES)}

    def simulate(self, rng: np.random.Generator, events: int) -> dict[str, tuple[float, float]]:
        cycles = round(events * CYCLES_PER_EVENT)
        defects = self.defect.sample(rng, cycles)
        failures = defects + self.delay.sample(rng, cycles)
        if self.interval is None:
            return dict(zip(MEASURES, ((count, failures.sum()) for count in (cycles, 0, 0))))
        inspections = np.ceil(defects / self.interval)  # up to the one that would find the defect
        failed = int((failures < inspections * self.interval).sum())
        total = np.minimum(failures, inspections * self.interval).sum()
        return dict(zip(MEASURES, ((count, total) for count in (failed, cycles - failed, inspections.sum() - failed))))

    def advice(self, optimum: Any) -> Iterator[str]:
        if self.interval is not None and optimum.chosen_by("interval"):
            yield from against_running_to_failure(optimum, "interval", "inspection", self.defect.mean + self.delay.mean)


def _frequencies(defect: Time, delay: Time, interval: np.ndarray) -> np.ndarray:
    """The MEASURES. Arrays have the designs along their last axis."""
    ages = _quantiles(defect)

    def total(offset: np.ndarray) -> np.ndarray:
        return _sum_of_survivals(defect, interval, offset, ages[0], ages[-1])

    def unseen_for(time: np.ndarray) -> np.ndarray:
        """P(R ≥ time)."""
        return np.clip(1 - total(interval - time) + total(interval), 0, 1)

    edges = np.vstack([np.outer(SHARES_OF_INTERVAL, interval), _quantiles(delay), -ages % interval])
    edges = np.sort(np.minimum(edges, interval), axis=0)
    halves = np.diff(edges, axis=0)[:, None] / 2
    times, weights = edges[:-1, None] + halves * (NODES[:, None] + 1), WEIGHTS[:, None]
    unseen = unseen_for(times)
    # Each panel's mean of P(R ≥ x) meets the delay's exact mass there, and only the rest is left to the Gauss rule.
    mean = (weights * unseen).sum(axis=1) / 2
    rest = weights * (unseen - mean[:, None])
    defective = (mean * np.diff(delay.mean_until(edges), axis=0)).sum(axis=0)
    defective += (rest * halves * delay.survival(times)).sum(axis=(0, 1))
    if delay.dist == "deterministic":
        fails = np.where(delay.mean < interval, unseen_for(np.minimum(delay.mean + TIE * interval, interval)), 0)
    else:
        fails = (mean * np.diff(delay.distribution(edges), axis=0, prepend=0)[1:]).sum(axis=0)
        fails += (rest * (SLOPES @ delay.distribution(times))).sum(axis=(0, 1)) + delay.distribution(edges[0])
    fails = np.clip(fails, 0, 1)
    return np.array([fails, 1 - fails, np.maximum(total(0 * interval) - fails, 0)]) / (defect.mean + defective)


def _sum_of_survivals(time: Time, step: np.ndarray, offset: np.ndarray, low: np.ndarray, high: np.ndarray) -> Any:
    """W(offset), for a time that all but surely lies between `low` and `high`.

    Where that takes many steps, the survival changes little in one, and the Euler–Maclaurin formula sums the middle.
    """

    def term(number: np.ndarray) -> Any:
        return time.survival(number * step + offset)

    def sum_before(number: np.ndarray) -> Any:
        """Up to a constant, from the integral and central differences."""
        a, b, c, d = (term(number + shift) for shift in (-2, -1, 0, 1))
        integral = time.mean_until((number - 0.5) * step + offset) / step
        return integral - (c - b) / 24 + 17 * (d - 3 * c + 3 * b - a) / 5760

    first, end = np.maximum(np.floor(low / step) - 1, 0), np.floor(high / step) + 2
    count = int(min(np.nanmax(end - first, initial=0), FIRST_TERMS))
    total = first + sum(np.where(first + k < end, term(first + k), 0) for k in range(count))
    is_long = end - first > FIRST_TERMS
    if not is_long.any():
        return total
    middle = first + FIRST_TERMS
    last = np.maximum(end - LAST_TERMS, middle)
    further = sum_before(last) - sum_before(middle) + sum(term(last + k) for k in range(LAST_TERMS))
    return total + np.where(is_long, further, 0)


def _quantiles(time: Time) -> np.ndarray:
    """Where the survival passes each of SURVIVAL_LEVELS, by bisection of the logarithm."""
    found, width = np.outer(np.ones_like(SURVIVAL_LEVELS), time.mean), WIDEST
    for _ in range(HALVINGS):
        width /= 2
        found = found * np.exp(np.where(time.survival(found) > SURVIVAL_LEVELS[:, None], width, -width))
    return found
