"""The number N of ticks of a Poisson process, at the pace Λ, within a time T, or within the earliest of several.

P(N = k) = E[exp(−ΛT)·(ΛT)ᵏ/k!]. The mean over T is taken by the trapezoid rule in a normal score v, with T at the
quantile Φ(v), which converges geometrically and reaches far into both tails. Steps and kinks of a survival function
cut the range into pieces, each with a rule of its own.

The first K counts become phases. What is left, R = N − K given N ≥ K, becomes a mixture of two geometric numbers. It
has the mean of R, and where R is the more variable of the two, as under a heavy tail, also its next two moments.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from optq.markov.reductions.clocks.mrgp.poisson import Mixture, poisson_mixture
from optq.times.time import Time
from optq.tracing.symbol import Number, batched

BRANCHES = 2
HIGHEST_ODDS = 1e30  # for a ring that is as good as certain
FARTHEST_SCORE = 37.0  # beyond it, the normal tail underflows


class _Rule(NamedTuple):
    """Φ(v), Φ(−v) and the weights, as columns. It is finer and wider at a larger K, so growing K checks it too."""

    low: np.ndarray
    high: np.ndarray
    weights: np.ndarray

    @staticmethod
    @cache
    def far(size: int) -> "_Rule":
        """Wide enough for the moments of a heavy tail."""
        root = math.sqrt(size)
        return _Rule.between(-6.5 - root / 2, 8 + root, size)

    @staticmethod
    @cache
    def near(size: int) -> "_Rule":
        """For counts that are cut at K, where only the chance that is left out matters."""
        reach = 7 + math.sqrt(size) / 4
        return _Rule.between(-reach, reach, size)

    @staticmethod
    def between(lowest: float, highest: float, size: int) -> "_Rule":
        step = min(0.5, 1.6 / math.sqrt(size))  # the chance of k ticks is a peak of width 1/√k in log time
        scores = np.arange(max(lowest, -FARTHEST_SCORE), min(highest, FARTHEST_SCORE), step)
        low = np.array([math.erfc(-score / math.sqrt(2)) / 2 for score in scores])
        high = np.array([math.erfc(score / math.sqrt(2)) / 2 for score in scores])
        density = np.exp(-scores * scores / 2)
        return _Rule(low[:, None], high[:, None], (density / density.sum())[:, None])


class Counts(NamedTuple):
    """`odds[i][age]` is the rate at which time i rings, over the pace. The ages from K on are the tail's branches."""

    odds: list[list[Number]]
    branches: list[Number]  # the chance of each, at the K-th tick


def tick_counts(times: Sequence[Time], copies: Sequence[int], pace: Number, size: int) -> Counts:
    """For `size` = K, and for times that all start together, each in some `copies`."""
    row: Callable[[int], Number] = batched(
        lambda times, pace: _rows(times, copies, pace, size), tuple(times), 1.0 * pace
    )
    ages = size + BRANCHES
    odds = [[row(member * ages + age) for age in range(ages)] for member in range(len(times))]
    return Counts(odds, [row(len(times) * ages + branch) for branch in range(BRANCHES)])


class CutCounts(NamedTuple):
    """For k = 0…K, where the count stops: what lies beyond K is added to K."""

    rings: list[list[Number]]  # for each time, the chance that it rings first, with N = k
    more_than: list[Number]  # P(N > k), and at K the sum of those from there on
    unseen: float  # the chance of the times that are beyond the quadrature's reach


def cut_counts(times: Sequence[Time], copies: Sequence[int], pace: Number, size: int) -> CutCounts:
    """As `tick_counts`."""
    rule = _Rule.near(size)

    def rows(times: Sequence[Time], pace: np.ndarray) -> np.ndarray:
        exactly, beyond = _mixtures(times, copies, pace, size, rule)
        rings = np.concatenate((exactly, beyond[:, :1]), axis=1)
        more_than = rings.sum(axis=0)[:0:-1].cumsum(axis=0)[::-1]
        return np.vstack((*rings, more_than, beyond[:, 1].sum(axis=0)))

    row, ages = batched(rows, tuple(times), 1.0 * pace), size + 1
    *rings, more_than = ([row(block * ages + age) for age in range(ages)] for block in range(len(times) + 1))
    return CutCounts(rings, more_than, unseen=float(rule.low[0, 0] + rule.high[-1, 0]))


def _mixtures(times: Sequence[Time], copies: Sequence[int], pace: np.ndarray, size: int, rule: _Rule) -> Mixture:
    """With a first axis for the time that rings first."""
    rules = (_first_rings(times, copies, member, rule) for member in range(len(times)))
    mixtures = [poisson_mixture(nodes * pace, weights, size) for nodes, weights in rules]
    return Mixture(*map(np.array, zip(*mixtures)))


def _rows(times: Sequence[Time], copies: Sequence[int], pace: np.ndarray, size: int) -> np.ndarray:
    """The odds of each time and age, then the chances of the branches, for each design."""
    exactly, beyond = _mixtures(times, copies, pace, size, _Rule.far(size))
    tail = beyond.sum(axis=0)
    more_than = np.vstack((tail[0], exactly.sum(axis=0)[:0:-1])).cumsum(axis=0)[::-1]  # P(N > k)
    chances, lengths = _two_geometrics(*(tail[1:] / tail[0]))
    shares = np.where(tail[0] > 0, beyond[:, 0] / tail[0], 1 / len(times))
    odds = np.concatenate((exactly / more_than, shares[:, None] / lengths), axis=1)
    rows = np.vstack((np.fmin(odds, HIGHEST_ODDS).reshape(-1, len(pace)), chances))
    return np.where(np.isfinite(pace + tail[0]), rows, np.nan)


def _two_geometrics(first: np.ndarray, second: np.ndarray, third: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Chances and means, from the binomial moments E[C(R, r)], which for a geometric number with mean g are gʳ.

    So this is the two-point rule for a distribution of g with those moments. Where there is none, both get the mean.
    """
    variance = second / first / first - 1  # of g / first
    # A third moment below second² / first would need a negative mean, and one near it a branch that takes no time.
    skew = np.maximum(third / first**3, (1 + variance) ** 2 * (1 + 0.01 * np.minimum(variance, 1))) - 1 - 3 * variance
    half = skew / variance / 2
    above = half + np.sqrt(half * half + variance)
    below = variance / above
    has_spread = (variance > 1e-6) & np.isfinite(above + below)
    above, below = np.where(has_spread, above, 0.0), np.where(has_spread, below, 0.0)
    chances = np.where(has_spread, np.array([above, below]) / (above + below), 0.5)
    return chances, first * np.array([1 - below, 1 + above])


def _first_rings(
    times: Sequence[Time], copies: Sequence[int], member: int, rule: _Rule
) -> tuple[np.ndarray, np.ndarray]:
    """Times (nodes × designs) at which one member may ring first, and the chance of each."""
    time = times[member]
    if time.dist == "deterministic":
        nodes, weights = time.mean[None], np.ones((1, 1))
    else:
        corners = [corner for other in times if other is not time for corner in other.corners()]
        nodes, weights = _between_corners(time, np.sort(corners, axis=0) if corners else [], rule)
    for position, (other, count) in enumerate(zip(times, copies)):
        rivals = count - (position == member)
        if other.dist == "deterministic" and time.dist == "deterministic":
            if position != member:  # of two that ring together, the first by name goes first
                weights = weights * (nodes < other.mean if position < member else nodes <= other.mean)
        elif rivals:
            weights = weights * other.survival(nodes) ** rivals
    return nodes, weights if time.dist == "deterministic" else weights * copies[member]


def _between_corners(
    time: Time, corners: Sequence[np.ndarray] | np.ndarray, rule: _Rule
) -> tuple[np.ndarray, np.ndarray]:
    low, high, share = rule
    if not len(corners):
        return time.quantile(low, high), share
    one = np.ones_like(corners[0])
    below = [0 * one, *map(time.distribution, corners), one]
    above = [one, *map(time.survival, corners), 0 * one]
    nodes, weights = [], []
    for piece in range(len(corners) + 1):
        mass = np.where(below[piece] < 0.5, below[piece + 1] - below[piece], above[piece] - above[piece + 1])
        found = time.quantile(below[piece] + mass * low, above[piece + 1] + mass * high)
        is_real = (mass > 0) & np.isfinite(found)
        # Rounding must not carry a node across a corner, where a rival's survival may drop to 0.
        if piece < len(corners):
            found = np.minimum(found, np.nextafter(corners[piece], 0))
        if piece:
            found = np.maximum(found, corners[piece - 1])
        nodes.append(np.where(is_real, found, 0.0))
        weights.append(np.where(is_real, mass * share, 0.0))
    return np.vstack(nodes), np.vstack(weights)
