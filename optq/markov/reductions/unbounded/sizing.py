"""Chooses a network's next cut from what the last one showed, so that each count gets the room that its tail needs.

The model behind the choice is a network of independent geometric queues. If count i has the tail e^(−sᵢn), and its cap
is D / sᵢ, then D·Σ nᵢ / capᵢ has a gamma distribution whose shape is the number of counts. That gives the depth D at
which the edge is light enough. The model only steers: whether a cut is large enough is judged on the cut itself.

Caps are taken from a ladder, so that designs with similar tails share a cut.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv

from optq.markov.reductions.unbounded.reader import Counts
from optq.markov.reductions.unbounded.region import Cut
from optq.markov.solvers.finite import Mean
from optq.tracing.symbol import Number

LOWEST_CAP = 8
RIM = 0.04  # the share of the way to the caps that belongs to the edge, besides the states that can leave
TELLING_TAIL = 1e-2  # with more than this on the edge, a cut distorts the tails too much to predict from them
MAX_GROWTH = 6  # of one cap in one step
DEEPER = 1.3  # how much deeper to go when the edge is light, and yet a measure needs more
OVERSHOOT = 3  # the most by which a cut is thought to be predicted too large
LEAST_DEPTH = 15  # half of what 1e-13 needs, since with constant times a tail falls twice as fast as loadⁿ
COARSE_GROWTH = 4  # of the states, from one coarse cut to the next
FINEST = 16  # rungs for each doubling of a cap


class Ladder(NamedTuple):
    rungs: int  # for each doubling of a cap
    max_states: int


ALONE = Ladder(FINEST, 1_200_000)
IN_SEARCH = Ladder(2, 300_000)  # a search keeps all its cuts, and solves each many times


class Tails(NamedTuple):
    """What one cut showed. Each array has a number for each count."""

    edge: float  # its probability
    past_quarter: np.ndarray  # the chance that the count is at least a quarter of its cap
    past_half: np.ndarray
    blame: np.ndarray  # the mean of nᵢ / capᵢ on the edge, times the edge's probability

    @staticmethod
    @np.errstate(divide="ignore", invalid="ignore")  # a cut may be too small to hold any failure
    def measured(cut: Cut, mean: Mean) -> list[Number]:
        """The numbers for `of`, as floats or symbols."""
        caps = np.array(cut.caps)
        columns = (cut.counts >= caps // 4, cut.counts >= caps // 2, cut.counts / caps * cut.edge[:, None])
        vectors = [np.ones(len(cut.edge)), cut.edge, *np.hstack(columns).T]
        return [mean([(1.0, vector.astype(float))]) for vector in vectors]

    @classmethod
    def of(cls, numbers: np.ndarray) -> "Tails":
        whole, *rest = numbers
        with np.errstate(all="ignore"):
            edge, *by_count = np.divide(rest, whole)
        return cls(edge, *np.reshape(by_count, (3, -1)))

    @property
    def longest(self) -> int:
        """The count that does most to fill the edge."""
        return int(np.argmax(self.blame))


def wanted_caps(caps: Counts, tails: Tails, loads: np.ndarray, tolerance: float) -> np.ndarray:
    """The caps at which the edge should hold less than `tolerance`, or much less than now if it does already."""
    now = np.array(caps)
    if not tails.edge > 0:  # underflow, or a time to failure that is infinite
        return 2 * now
    is_blamed = tails.blame >= tails.blame.sum() / (2 * len(caps))
    if tails.edge > TELLING_TAIL:
        with np.errstate(divide="ignore"):
            least = LEAST_DEPTH / -np.log(loads)  # no tail falls much faster than loadⁿ
        return np.maximum(np.where(is_blamed, 2 * now, now), least)
    depth_now = gammainccinv(len(caps), tails.edge)
    depth = gammainccinv(len(caps), tolerance / 2) if tails.edge >= tolerance else DEEPER * depth_now
    with np.errstate(all="ignore"):
        slope = np.log(tails.past_quarter / tails.past_half) / (now // 2 - now // 4)
        own_need = (now // 2 + (depth + np.log(tails.past_half)) / slope) / (1 - RIM)
    own_need = np.where(slope > 0, np.nan_to_num(own_need), 0)
    # Counts that move together, as under joining the shortest queue, meet the edge long before their own caps.
    joint_need = np.where(is_blamed, now * depth / depth_now, now)
    return np.clip(own_need, joint_need, MAX_GROWTH * now)


def next_caps(caps: Counts, states: int, wanted: np.ndarray, ladder: Ladder, may_steepen: bool) -> Counts | None:
    """The rungs at or above `wanted`, for a cut that now has so many states. None if no larger cut is worth trying."""

    def size(tried: Iterable[float]) -> float:
        return states * simplex_size(list(tried)) / simplex_size(caps)

    if may_steepen and OVERSHOOT**2 * states < ladder.max_states < size(wanted) <= OVERSHOOT * ladder.max_states:
        # A tail that steepens, as Poisson's does, needs less than a small cut predicts. Half the way there will show.
        wanted = np.sqrt(wanted * caps)
    for rungs in (ladder.rungs, FINEST):
        chosen = tuple(max(cap, rung_above(want, rungs)) for cap, want in zip(caps, wanted))
        if chosen != caps and size(chosen) <= ladder.max_states:
            return chosen
    return None


def next_coarse_caps(caps: Counts) -> Counts:
    return tuple(round(cap * COARSE_GROWTH ** (1 / len(caps))) for cap in caps)


def rung_above(cap: float, rungs: int) -> int:
    """On a ladder with so many rungs for each doubling."""
    rung = 0
    while round(LOWEST_CAP * 2 ** (rung / rungs)) < cap:
        rung += 1
    return round(LOWEST_CAP * 2 ** (rung / rungs))


def simplex_size(caps: Sequence[float]) -> float:
    """About how many points have Σ nᵢ / capᵢ ≤ 1: the volume, with half a step added on each side."""
    stretch = 1 + sum(1 / (2 * cap) for cap in caps)
    return math.prod(cap * stretch for cap in caps) / math.factorial(len(caps))
