"""Logarithmic reduction for large blocks: one design at a time, with the matrix products done by BLAS.

`logarithmic_reduction.py` states the method. Here too nothing is subtracted. An inverse (−A)⁻¹ holds the mean times
spent in each state before leaving. With the states in two halves, the first is censored out as GTH does it, so that
nearly all the work is in products of matrices that have no negative entry.
"""

import numpy as np

from optq.tracing.lanes import kernel

DOUBLINGS = 64  # a queue that has not come down from 2⁶⁴ blocks does not drain
UNRETURNED = 1e-17  # a chance of not having come down that is lost in rounding
MOST_UNSPLIT = 48  # states; for so few, halving saves nothing


@np.errstate(all="ignore")
def reduce_dense(
    rates_down: np.ndarray, rates_within: np.ndarray, rates_up: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A₊G, R, and the chances of not having come down."""
    times = times_before_leaving(rates_within, (rates_down + rates_up).sum(axis=1))
    down, up = times @ rates_down, times @ rates_up
    g, climb = down.copy(), up.copy()
    for _ in range(DOUBLINGS):
        climb[climb < UNRETURNED] = 0.0
        if not climb.max() > 0:
            break
        twice_down, twice_up = down @ down, up @ up
        visits = times_before_leaving(up @ down + down @ up, (twice_down + twice_up).sum(axis=1))
        down, up = visits @ twice_down, visits @ twice_up
        g += climb @ down
        climb = climb @ up
    trips = rates_up @ g
    return trips, rates_up @ times_before_leaving(rates_within + trips, rates_down.sum(axis=1)), climb


def times_before_leaving(within: np.ndarray, leaving: np.ndarray) -> np.ndarray:
    """(−A)⁻¹, from A's rates between states and each state's rate of leaving. The diagonal of `within` is not read."""
    size = len(leaving)
    if size <= MOST_UNSPLIT:
        table = within.copy()
        _invert.for_steps(size**3)(table, leaving.copy(), np.empty(size))
        return table
    first, second = slice(size // 2), slice(size // 2, size)
    in_first = times_before_leaving(within[first, first], leaving[first] + within[first, second].sum(axis=1))
    crossings = in_first @ within[first, second]
    detours = within[second, first] @ in_first
    in_second = times_before_leaving(
        within[second, second] + within[second, first] @ crossings,
        leaving[second] + (detours * leaving[first]).sum(axis=1),
    )
    times = np.empty((size, size))
    times[second, second] = in_second
    times[second, first] = in_second @ detours
    times[first, second] = crossings @ in_second
    times[first, first] = in_first + times[first, second] @ detours
    return times


@kernel
def _invert(table: np.ndarray, leaving: np.ndarray, pivot_row: np.ndarray) -> None:
    """Gauss–Jordan elimination in place: at step k, column k of the rates becomes that of the inverse."""
    size = len(leaving)
    for k in range(size):
        total = leaving[k]
        for j in range(k + 1, size):
            total += table[k, j]
        table[k, k] = 1.0
        for j in range(size):
            pivot_row[j] = table[k, j] / total
        leaves = leaving[k] / total
        for i in range(size):
            rate = table[i, k]
            if i != k and rate != 0:
                table[i, k] = 0.0
                leaving[i] += rate * leaves
                for j in range(size):
                    table[i, j] += rate * pivot_row[j]
        for j in range(size):
            table[k, j] = pivot_row[j]
