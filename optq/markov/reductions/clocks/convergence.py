"""Solves ever larger expansions until their answers agree, for each design and measure by itself.

An exact expansion converges so fast that the change from one rung to the next bounds its error. Fits converge more
slowly, and are judged by their last two changes. The error of a smoothed time of order n is a series in 1/n, or in 1/√n
where the answer has a kink. Its first terms are removed by Richardson's extrapolation, in a few ways, and the way that
has changed least is taken.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from optq.measures import WORST_ERROR

EXACT = 5e-9  # the change at which an exact expansion has converged; the finer one, which is used, is far closer
CLOSE = 1e-4  # the estimated error at which fits are not refined further
LEAST_ERROR = 1e-12  # rounding
SAFETY = 3.0  # an estimate is this many times the larger of the last two changes
SLOWEST_RATIO = 0.8  # of one change to the one before, as far as it is believed
VANISHED = 1e-5  # of its largest value on any rung: a measure this small is taken to be on its way to 0
# The powers of 1/n that are removed, in each way to extrapolate.
AS_IT_IS = ((),)
SERIES = (*AS_IT_IS, (1,), (1, 2), (1, 2, 3), (0.5, 1, 1.5))


class Estimate(NamedTuple):
    """Arrays of measures × designs. An error is relative to `size`, and inf where nothing is known."""

    value: np.ndarray
    error: np.ndarray
    size: np.ndarray  # the value's own, unless that is all but 0


class Ladder(NamedTuple):
    """`space(rung)` solves one expansion. `first` gives the rung at which a design starts: a float or a symbol."""

    sizes: Sequence[int]
    space: Callable[[int], Any]
    first: Any
    is_exact: bool
    series: Sequence[tuple[float, ...]] = AS_IT_IS
    safety: float = SAFETY
    worst_error: float = WORST_ERROR  # that is accepted, before the next ladder is tried
    cheap: int = 0  # how many of the rungs are worth climbing for an answer that is acceptable already


def climb(
    ladder: Ladder, solve: Callable[[int, np.ndarray], np.ndarray], first: np.ndarray, floors: np.ndarray
) -> Estimate:
    """`solve(rung, designs)` gives measures × designs: NaN where that rung has nothing to say, and −inf to give up.

    The error of a measure is relative to its value, or to its floor if that is larger.
    """
    shape = (len(floors), len(first))
    best = Estimate(np.full(shape, np.nan), np.full(shape, np.inf), np.zeros(shape))
    history: list[np.ndarray] = []
    given_up = np.zeros(shape, bool)
    for rung in range(len(ladder.sizes)):
        is_open = (best.error > _target(ladder, rung)) & ~given_up
        climbing = is_open.any(axis=0)
        if not (climbing & (first < len(ladder.sizes))).any():
            break
        history.append(np.full(shape, np.nan))
        designs = np.flatnonzero(climbing & (first <= rung))
        if not len(designs):
            continue
        history[-1][:, designs] = solve(rung, designs)
        given_up |= history[-1] == -np.inf
        with np.errstate(all="ignore"):
            found = _changed(history, floors) if ladder.is_exact else _extrapolated(history, ladder, floors)
        improves = is_open & ~given_up & (found.error < np.inf)
        for kept, new in zip(best, found):
            kept[improves] = new[improves]
    return best


def _target(ladder: Ladder, rung: int) -> float:
    if ladder.is_exact:
        return EXACT
    return CLOSE if rung < ladder.cheap else WORST_ERROR


def _changed(history: list[np.ndarray], floors: np.ndarray) -> Estimate:
    last = history[-1]
    size = np.maximum(abs(last), floors[:, None])
    if len(history) < 2:
        return Estimate(last, np.full(last.shape, np.inf), size)
    return Estimate(last, _relative(_distance(last, history[-2]), size), size)


def _extrapolated(history: list[np.ndarray], ladder: Ladder, floors: np.ndarray) -> Estimate:
    last, orders = history[-1], ladder.sizes
    value, error = last.copy(), np.full(last.shape, np.inf)
    for powers in ladder.series:
        if len(history) < len(powers) + 3:
            continue
        earliest, earlier, latest = (_limit(history, orders, powers, len(history) - back) for back in (2, 1, 0))
        change = _still_to_come(earliest, earlier, latest, ladder.safety)
        better = change < error
        value[better], error[better] = latest[better], change[better]
    # Extrapolation must not carry a chance below 0 or above 1.
    lowest, highest = np.fmin.reduce(history), np.fmax.reduce(history)
    value = np.where(lowest >= 0, np.maximum(value, 0), value)
    value = np.where((highest <= 1) & (value - error <= 1), np.minimum(value, 1), value)
    peak = np.maximum(-lowest, highest)
    size = np.where(abs(value) + error <= VANISHED * peak, peak, np.maximum(abs(value), floors[:, None]))
    return Estimate(value, np.maximum(_relative(error, size), LEAST_ERROR), size)


def _still_to_come(earliest: np.ndarray, earlier: np.ndarray, latest: np.ndarray, safety: float) -> np.ndarray:
    """A multiple of the larger of two changes. If they go one way and barely shrink, many more like them may follow."""
    before, last = _distance(earlier, earliest), _distance(latest, earlier)
    ratio = np.clip(np.nan_to_num((latest - earlier) / (earlier - earliest)), 0, SLOWEST_RATIO)
    return np.maximum(safety * np.maximum(before, last), safety * last * ratio / (1 - ratio))


def _limit(history: list[np.ndarray], orders: Sequence[int], powers: tuple[float, ...], end: int) -> np.ndarray:
    """From the rungs just before `end`."""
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
