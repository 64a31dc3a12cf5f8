"""Estimates the limit of a sequence, and its error, by Richardson's extrapolation.

If the values at the orders n are v + Σ aₚ·n⁻ᵖ, a weighted sum of consecutive ones cancels the powers p that are named.
Each item of a history is an array of measures × designs, with NaN where nothing is known.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

LEAST_ERROR = 1e-12  # rounding
SLOWEST_RATIO = 0.8  # of one change to the one before, as far as it is believed
VANISHED = 1e-5  # of its largest value so far: a measure this small is taken to be on its way to 0

Series = Sequence[tuple[float, ...]]  # the powers of 1/n that are removed, in each way to extrapolate
AS_IT_IS: Series = ((),)
POWER_SERIES: Series = (*AS_IT_IS, (1,), (1, 2), (1, 2, 3), (0.5, 1, 1.5))


class Estimate(NamedTuple):
    """An error is relative to `size`, and inf where nothing is known."""

    value: np.ndarray
    error: np.ndarray
    size: np.ndarray  # the value's own, unless that is all but 0
    least_next_error: np.ndarray | float = 0.0  # that one more item could give


def changed(history: list[np.ndarray], floors: np.ndarray) -> Estimate:
    """The last value, with its change as the error."""
    last = history[-1]
    size = np.maximum(abs(last), floors)
    if len(history) < 2:
        return Estimate(last, np.full(last.shape, np.inf), size)
    return Estimate(last, _relative(_distance(last, history[-2]), size), size)


def extrapolated(
    history: list[np.ndarray], orders: Sequence[int], series: Series, safety: float, floors: np.ndarray
) -> Estimate:
    """By the way that has changed least. The error is `safety` times the larger of its last two changes, or more."""
    last = history[-1]
    value, error, least_next = last.copy(), np.full(last.shape, np.inf), np.full(last.shape, np.inf)
    for powers in series:
        if len(history) < len(powers) + 2:
            continue
        earlier, latest = (_limit(history, orders, powers, len(history) - back) for back in (1, 0))
        least_next = np.minimum(least_next, safety * _distance(latest, earlier))
        if len(history) < len(powers) + 3:
            continue
        change = _still_to_come(_limit(history, orders, powers, len(history) - 2), earlier, latest, safety)
        better = change < error
        value[better], error[better] = latest[better], change[better]
    # Extrapolation must not carry a chance below 0 or above 1.
    lowest, highest = np.fmin.reduce(history), np.fmax.reduce(history)
    value = np.where(lowest >= 0, np.maximum(value, 0), value)
    value = np.where((highest <= 1) & (value - error <= 1), np.minimum(value, 1), value)
    peak = np.maximum(-lowest, highest)
    own_size = np.maximum(abs(value), floors)
    size = np.where(abs(value) + error <= VANISHED * peak, peak, own_size)
    least_next = np.where(least_next <= VANISHED * peak, 0.0, _relative(least_next, own_size))
    return Estimate(value, np.maximum(_relative(error, size), LEAST_ERROR), size, least_next)


def _still_to_come(earliest: np.ndarray, earlier: np.ndarray, latest: np.ndarray, safety: float) -> np.ndarray:
    """A multiple of the larger of two changes. If they go one way and barely shrink, many more like them may follow."""
    before, last = _distance(earlier, earliest), _distance(latest, earlier)
    ratio = np.clip(np.nan_to_num((latest - earlier) / (earlier - earliest)), 0, SLOWEST_RATIO)
    return np.maximum(safety * np.maximum(before, last), safety * last * ratio / (1 - ratio))


def _limit(history: list[np.ndarray], orders: Sequence[int], powers: tuple[float, ...], end: int) -> np.ndarray:
    """From the items just before `end`."""
    start = end - len(powers) - 1
    weights = _richardson(tuple(orders[start:end]), powers)
    return sum(
        (weight * values for weight, values in zip(weights[1:], history[start + 1 : end])), weights[0] * history[start]
    )


@cache
def _richardson(orders: tuple[int, ...], powers: tuple[float, ...]) -> list[float]:
    """The weights that add up to 1, and cancel each power of 1/n."""
    steps = orders[-1] / np.array(orders)
    conditions = np.array([steps**power for power in (0, *powers)])
    return np.linalg.solve(conditions, np.eye(len(orders))[0]).tolist()


def _distance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """0 between equal infinities, as for an mttf; inf from NaN."""
    return np.where(a == b, 0.0, np.nan_to_num(abs(a - b), nan=np.inf, posinf=np.inf))


def _relative(error: np.ndarray, size: np.ndarray) -> np.ndarray:
    return np.where(error == 0, 0.0, np.nan_to_num(error / size, nan=np.inf, posinf=np.inf))
