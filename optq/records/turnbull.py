"""Turnbull's estimate of a survival curve, from failures that are known only to lie between two ages.

The likelihood is Π P(low < T ≤ high) / P(T > entry) over the units. At its maximum all probability lies in the
innermost intervals, whose lower end is followed at once by an upper end. Their probabilities are found by
self-consistency, an EM iteration (Turnbull, 1976, The empirical distribution function with arbitrarily grouped,
censored and truncated data), in which entries count as upper ends (Frydman, 1994, A note on nonparametric estimation
of the distribution function from interval-censored and truncated observations). The variance is from the observed
information, which for exact failures gives Greenwood's formula.
"""

from typing import NamedTuple

import numpy as np

MAX_AGES = 400  # more distinct ages than this are rounded outward to so many
MAX_ITERATIONS = 3000
SETTLED = 1e-9  # the largest change of a probability in one iteration
NEGLIGIBLE = 1e-3  # of one unit: a smaller probability is on its way to 0


class Steps(NamedTuple):
    """The `survival` at the upper end of each innermost interval, and the variance of its logarithm."""

    times: np.ndarray
    survival: np.ndarray
    log_variance: np.ndarray


def turnbull(low: np.ndarray, high: np.ndarray, entry: np.ndarray, count: np.ndarray) -> Steps:
    """`high` is infinite for a unit that is still running, and equal to `low` for an exact failure."""
    ages = np.unique(np.concatenate([low, high[np.isfinite(high)], entry]))
    if len(ages) > MAX_AGES:
        ages = ages[np.linspace(0, len(ages) - 1, MAX_AGES).astype(int)]
    # Cell k is (ages[k − 1], ages[k]], and the last lies beyond all ages. A unit fails in the cells first to last.
    last = ages.searchsorted(high)
    first = np.minimum(ages.searchsorted(low, side="right"), last)
    entered = np.minimum(np.where(entry > 0, ages.searchsorted(entry, side="right"), 0), first)
    cells = _innermost(first, np.append(last, entered[entered > 0] - 1))
    bounds = [cells.searchsorted(first), cells.searchsorted(last, side="right"), cells.searchsorted(entered)]
    shape = (len(cells) + 1,) * 3
    kinds, kind = np.unique(np.ravel_multi_index(bounds, shape), return_inverse=True)
    start, stop, seen_from = np.unravel_index(kinds, shape)
    units = np.bincount(kind, count)
    chances = _self_consistent(start, stop, seen_from, units, len(cells))
    is_step = chances > NEGLIGIBLE / units.sum()
    steps_before = np.append(0, is_step.cumsum())
    survival = _tails(chances[is_step] / chances[is_step].sum())
    variance = _variance(survival, steps_before[start], steps_before[stop], steps_before[seen_from], units)
    times = np.append(ages, np.inf)[cells[is_step]]
    with np.errstate(divide="ignore", invalid="ignore"):
        log_variance = np.where(survival > 0, variance / survival**2, np.inf)
    is_finite = np.isfinite(times)
    return Steps(times[is_finite], survival[1:][is_finite], log_variance[1:][is_finite])


def _innermost(firsts: np.ndarray, lasts: np.ndarray) -> np.ndarray:
    """The last cell of each innermost interval: the nearest upper end at or above each lower end."""
    lasts = np.unique(lasts)
    return np.unique(lasts[lasts.searchsorted(np.unique(firsts))])


def _tails(chances: np.ndarray) -> np.ndarray:
    """The probability of each interval and all later ones, and then 0."""
    return np.append(chances[::-1].cumsum()[::-1], 0.0)


def _self_consistent(
    start: np.ndarray, stop: np.ndarray, seen_from: np.ndarray, units: np.ndarray, size: int
) -> np.ndarray:
    """Shares each unit among its intervals, adds those that failed unseen before its entry, and repeats."""
    chances = np.full(size, 1 / size)
    for _ in range(MAX_ITERATIONS):
        tails = _tails(chances)
        weights = units / np.maximum(tails[start] - tails[stop], 1e-300)
        seen = (np.bincount(start, weights, size + 1) - np.bincount(stop, weights, size + 1)).cumsum()[:-1]
        unseen = _tails(np.bincount(seen_from, units / tails[seen_from], size + 1))[1:-1]
        expected = chances * np.maximum(seen + unseen, 0)
        chances, previous = expected / expected.sum(), chances
        if np.abs(chances - previous).max() < SETTLED:
            break
    return chances


def _variance(
    survival: np.ndarray, start: np.ndarray, stop: np.ndarray, seen_from: np.ndarray, units: np.ndarray
) -> np.ndarray:
    """Of each survival, from −∂²ℓ/∂S². The first is 1 and the last is 0, whatever the records."""
    information = np.zeros((len(survival),) * 2)
    chance = survival[start] - survival[stop]
    curvature = np.divide(units, chance**2, out=np.zeros(len(units)), where=chance > 0)
    for rows, columns, sign in ((start, start, 1), (stop, stop, 1), (start, stop, -1), (stop, start, -1)):
        np.add.at(information, (rows, columns), sign * curvature)
    np.add.at(information, (seen_from, seen_from), -units / np.maximum(survival[seen_from], 1e-150) ** 2)
    inner = np.linalg.pinv(information[1:-1, 1:-1], hermitian=True).diagonal()
    return np.concatenate([[0.0], np.maximum(inner, 0), [0.0]])
