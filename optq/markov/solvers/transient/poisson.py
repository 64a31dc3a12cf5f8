"""The Poisson weights with which uniformization mixes its steps.

As in Fox and Glynn (1988), "Computing Poisson probabilities", the weight at the mode is 1, the others follow from
w(k) / w(k − 1) = mean / k, and the caller divides by their sum. Nothing overflows, however large the mean.
"""

import numpy as np

from optq.tracing.lanes import kernel


@kernel
def window(mean: float, tail: float) -> tuple[int, float, int]:
    """The first step whose weight is at least `tail`, its weight, and the last such step."""
    first = last = int(mean)
    first_weight = 1.0
    while first > 0 and first_weight * (first / mean) >= tail:
        first_weight *= first / mean
        first -= 1
    last_weight = 1.0
    while last_weight * (mean / (last + 1)) >= tail:
        last_weight *= mean / (last + 1)
        last += 1
    return first, first_weight, last


def step_weights(mean: float, tail: float) -> tuple[np.ndarray, np.ndarray]:
    """The weights of steps 0, 1, … for the distribution at a time, and for its mean up to then. Each adds up to 1.

    Given N jumps, the N + 1 spells between them are equally long on average. So the mean over time weighs step k by
    the sum of P(N = n) / (n + 1) over n ≥ k.
    """
    first, first_weight, last = window.plain(mean, tail)
    at = np.zeros(last + 1)
    at[first:] = np.cumprod(np.append(first_weight, mean / np.arange(first + 1, last + 1)))
    at /= at.sum()
    over = np.cumsum((at / np.arange(1, last + 2))[::-1])[::-1]
    return at, over
