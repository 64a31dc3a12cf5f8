"""A mixture of Poisson numbers N: its first K chances, and the binomial moments of what lies beyond them.

A Poisson number with a mean below K is summed term by term until the terms no longer matter, for many designs at once.
One with a larger mean has most of its mass beyond K, and there E[N·g(N)] = mean·E[g(N + 1)] gives a recurrence.
"""

import math
from typing import NamedTuple

import numpy as np

from optq.tracing.lanes import kernel

MOMENTS = 3
DIRECT_MEAN = 600.0  # above it, exp(−mean) is too near underflow to start from
NEGLIGIBLE = 1e-15  # of the chance of K + MOMENTS, which is the first that the last moment sees
BLOCK = 128  # designs whose terms stay in the cache together
STEPS_BETWEEN_LOOKS = 4  # at whether any term is left


class Mixture(NamedTuple):
    exactly: np.ndarray  # P(N = k), for k < K; the last axis runs over the designs
    beyond: np.ndarray  # E[C(N − K, r); N ≥ K], for r = 0…MOMENTS


def poisson_mixture(means: np.ndarray, weights: np.ndarray, size: int) -> Mixture:
    """For `size` = K. `means` is nodes × designs, in rising order, and `weights` has their chances."""
    reach = size + int(9 * math.sqrt(size)) + 30  # leaves out under 1e-17 of any number with a mean below K
    chances, beyond = np.zeros((reach, means.shape[1])), np.zeros((MOMENTS + 1, means.shape[1]))
    largest_small = min(size, DIRECT_MEAN)
    firsts = np.negative(means)
    np.exp(firsts, out=firsts)  # in place, since fresh arrays of this size cost as much as the arithmetic
    firsts *= weights
    if not means.max() < largest_small:
        is_small = means < largest_small
        weights = np.where(is_small, 0.0, weights)
        _add_large.for_steps(3 * reach * np.count_nonzero(weights))(means, weights, size, chances, beyond)
        firsts, means = np.where(is_small, firsts, 0.0), np.where(is_small, means, 0.0)
    _add_small.for_steps(3 * reach * means.size)(means, firsts, size, chances, beyond, np.empty(BLOCK))
    return Mixture(chances[:size], beyond)


@kernel
def _add_small(
    means: np.ndarray, firsts: np.ndarray, size: int, chances: np.ndarray, beyond: np.ndarray, term: np.ndarray
) -> None:
    """Adds each node's terms to `chances`, and then the moments of all the chances from K on to `beyond`."""
    for start in range(0, means.shape[1], BLOCK):
        stop = min(start + BLOCK, means.shape[1])
        count, yardstick = stop - start, chances[size + MOMENTS, start:stop]
        for node in range(len(means) - 1, -1, -1):  # the largest first, beside which the others' tails are negligible
            mean, first = means[node, start:stop], firsts[node, start:stop]
            for design in range(count):
                term[design] = first[design]
            for k in range(len(chances)):
                if k > size + MOMENTS and k % STEPS_BETWEEN_LOOKS == 0 and not _any_left(term, yardstick):
                    break
                row, inverse = chances[k, start:stop], 1 / (k + 1)
                for design in range(count):
                    row[design] += term[design]
                    term[design] *= mean[design] * inverse
        for k in range(size, len(chances)):
            row, ways = chances[k, start:stop], 1.0
            for r in range(MOMENTS + 1):
                moment = beyond[r, start:stop]
                for design in range(count):
                    moment[design] += ways * row[design]
                ways *= (k - size - r) / (r + 1)


@kernel
def _any_left(term: np.ndarray, yardstick: np.ndarray) -> bool:
    """Sets each negligible term to 0, so that a design's sum does not depend on how long the others' go on."""
    left = 0
    for design in range(len(yardstick)):
        matters = term[design] > NEGLIGIBLE * yardstick[design]
        term[design] = term[design] if matters else 0.0
        left += matters
    return left > 0


@kernel
def _add_large(means: np.ndarray, weights: np.ndarray, size: int, chances: np.ndarray, beyond: np.ndarray) -> None:
    """Starts from the largest term that is kept, and goes both ways."""
    for node in range(len(means)):
        for design in range(means.shape[1]):
            mean, weight = means[node, design], weights[node, design]
            if weight == 0:
                continue
            if not (mean < math.inf and weight > 0):
                beyond[0, design] = math.nan
                continue
            mode = int(min(mean, size))
            peak = weight * math.exp(mode * math.log(mean) - mean - math.lgamma(mode + 1))
            term, below = peak, 0.0
            for k in range(mode - 1, -1, -1):
                term *= (k + 1) / mean
                chances[k, design] += term
                below += term
            if mean < size:
                term = peak
                for k in range(mode, len(chances)):
                    chances[k, design] += term
                    term *= mean / (k + 1)
                continue
            earlier, moment = size * peak / mean, weight - below  # the chance of K − 1 starts the recurrence
            for r in range(MOMENTS + 1):
                beyond[r, design] += moment
                earlier, moment = moment, ((mean - size - r) * moment + mean * earlier) / (r + 1)
