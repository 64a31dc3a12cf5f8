"""The functions of a wait, from the customers who left each path.

A quantile's interval is that of the share below it, turned back into times (Woodruff, 1952, "Confidence intervals for
medians and other position measures"). That holds even where many waits are 0.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from optq.markov.solvers.simulation.customers import Times
from optq.sampling import half_width
from optq.waits import P_SERVED_WITHIN, Wait

SAME_TIME = 1 + 2.0**-22  # a fixed time that differs from the one asked for by single rounding is not over it


class WaitInSlot(Wait):
    """Of those who arrive in one slot of a cycle."""

    start: float
    length: float
    period: float

    @classmethod
    def of(cls, wait: Wait, start: float, length: float, period: float) -> "WaitInSlot":
        in_slot: Any = cls(*wait)
        in_slot.start, in_slot.length, in_slot.period = start, length, period
        return in_slot


def times_by_path(stages: Sequence[list[Times]], wait: Wait) -> list[np.ndarray]:
    """Those that a function is about. Whoever gave up is served at no time."""

    def of(times: Times) -> np.ndarray:
        if isinstance(wait, WaitInSlot):
            arrives_in_it = (times.arrival - wait.start) % wait.period < wait.length
            times = Times(*(column[arrives_in_it] for column in times))
        if wait.function == P_SERVED_WITHIN:
            return np.where(times.is_served, times.wait, np.float32(np.inf))
        return times.sojourn if wait.is_sojourn else times.wait

    return [np.concatenate([of(times) for times in path]) for path in zip(*stages)]


def counted(paths: list[np.ndarray], wait: Wait) -> tuple[np.ndarray, np.ndarray]:
    """For a chance: how many of each path count for it, and out of how many."""
    everyone = np.array([len(times) for times in paths], float)
    over = np.array([np.count_nonzero(times > np.float64(wait.argument * SAME_TIME)) for times in paths], float)
    return everyone - over if wait.function == P_SERVED_WITHIN else over, everyone


class Quantile:
    """`jackknife` has its value with each path left out in turn."""

    def __init__(self, paths: list[np.ndarray], share: float) -> None:
        self._paths = [np.sort(times) for times in paths]
        self._pooled = np.sort(np.concatenate(paths))
        self._sizes = np.array([len(times) for times in paths])
        self.value = self._of_all(share)
        self.jackknife = self._leaving_out(share)
        below = self._below(np.array([self.value], np.float32))[:, 0]
        shares = (below.sum() - below) / (self._sizes.sum() - self._sizes)
        doubt = half_width(shares)
        self.is_too_rare = share + doubt >= 1 or (self.value == self._pooled[-1] and self.value > self._pooled[-2])
        self.error = max(self._of_all(share + doubt) - self.value, self.value - self._of_all(share - doubt))

    def _of_all(self, share: float) -> float:
        if share <= 0:
            return 0.0
        return float(self._pooled[min(int(np.ceil(share * len(self._pooled))), len(self._pooled)) - 1])

    def _below(self, times: np.ndarray) -> np.ndarray:
        """How many of each path are at most each time."""
        return np.array([path.searchsorted(times, side="right") for path in self._paths])

    def _leaving_out(self, share: float) -> np.ndarray:
        """By bisection among the pooled times."""
        needed = share * (self._sizes.sum() - self._sizes)
        low, high = np.zeros(len(needed), int), np.full(len(needed), len(self._pooled) - 1)
        while (low < high).any():
            middle = (low + high) // 2
            below = self._below(self._pooled[middle])
            is_enough = below.sum(axis=0) - below.diagonal() >= needed
            low, high = np.where(is_enough, low, middle + 1), np.where(is_enough, middle, high)
        return self._pooled[high].astype(float) * (share > 0)
