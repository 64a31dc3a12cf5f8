"""Quantiles from a survival function, for many designs at once.

The secant method runs on the logarithm of the survival, which is nearly straight for a wait and exactly so in M/M/c.
Every value narrows a bracket, and bisection takes over where the secant leaves it or is slow, as at a jump.
"""

from collections.abc import Callable

import numpy as np

TOLERANCE = 1e-11  # of a step, relative to the time
SECANT_STEPS = 10  # after these, every other step is a bisection
MOST_STEPS = 300
MOST_GROWTH = 8.0  # of the time in one step, since a long time costs more


@np.errstate(all="ignore")
def quantiles(
    survival: Callable[[np.ndarray, np.ndarray], np.ndarray],
    share: np.ndarray,
    above_zero: np.ndarray,
    mean: np.ndarray,
) -> np.ndarray:
    """For each design, the least time by which `share` of the times have ended. NaN if it cannot be found.

    Args:
        survival: Maps times, and the positions of the designs that they are for, to the chances of a longer time.
        share: From 0 to below 1, for each design.
        above_zero: The chance of a time above 0.
        mean: The mean time, or a guess at it.

    Example:
        >>> import numpy as np
        >>> from optq.transforms import quantiles
        >>> one = np.ones(1)
        >>> quantiles(lambda times, designs: np.exp(-times), one / 2, one, one).round(6).tolist()  # log 2
        [0.693147]
    """
    beyond = 1 - share
    found = np.where((above_zero <= beyond) | (share == 0), 0.0, np.nan)
    low, high = np.zeros(len(share)), np.full(len(share), np.inf)
    last, last_excess = np.zeros(len(share)), np.log(above_zero / beyond)
    time = mean / above_zero * last_excess  # right if the times above 0 are exponential
    is_open = np.isnan(found) & (time > 0)
    for step in range(MOST_STEPS):
        designs = np.flatnonzero(is_open)
        if not len(designs):
            break
        excess = np.full(len(share), np.nan)
        excess[designs] = np.log(survival(time[designs], designs) / beyond[designs])
        low, high = np.where(excess > 0, time, low), np.where(excess <= 0, time, high)
        secant = time - excess * (time - last) / (excess - last_excess)
        is_inside = (low <= secant) & (secant <= np.minimum(high, MOST_GROWTH * time)) & np.isfinite(last_excess)
        is_trusted = is_inside & (step < SECANT_STEPS or step % 2 == 0)
        following = np.where(is_trusted, secant, np.where(high < np.inf, (low + high) / 2, MOST_GROWTH * time))
        is_open &= ~np.isnan(excess)
        has_converged = is_open & (abs(following - time) <= TOLERANCE * time)
        found[has_converged] = following[has_converged]
        is_open &= ~has_converged
        last, last_excess, time = time, excess, following
    return found
