"""Phase-type stand-ins for any time T, of growing order n, whose error falls as a power series in 1/n.

Let N count the ticks of a Poisson process within T, at the pace (n − 1)/E[T]. The stand-in is the sum of N + 1
exponential phases at the rate n/E[T]. It has the mean of T, and its variance differs by a term in 1/n. It is exact for
an exponential T at every order. For a fixed time, an Erlang time with n stages does the same with fewer phases.

Copies of a fixed time keep their distance from one another, so their stages move on together, at shared ticks. With
ticks of their own they would drift apart, and the error would fall only as 1/√n. If several reach the end at one tick,
one rings, and the others wait for an instant in an extra stage.
"""

import math

from optq.markov.reductions.clocks.mrgp.counts import BRANCHES, tick_counts
from optq.times.closed_form import erlang_phases, rate_of
from optq.times.time import Phases, Time

AT_ONCE = 1e7  # times the pace


def phase_count(time: Time, order: int) -> int:
    return order if order == 1 or time.dist == "deterministic" else _ticks(order) + BRANCHES


def smoothed_phases(time: Time, order: int) -> Phases:
    if order == 1:
        return erlang_phases(1, time.mean)
    if time.dist == "deterministic":
        start, moves, rings, _ = erlang_phases(order, time.mean)
        pace = order * rate_of(time.mean)
        return Phases(start, [*moves, []], [*rings, [(None, AT_ONCE * pace)]], shared_pace=pace)
    size, unit = _ticks(order), rate_of(time.mean)
    (odds,), branches = tick_counts([time], [1], (order - 1) * unit, size)
    rate = order * unit
    # After phase k the time ends with the chance P(N = k | N ≥ k). In a branch of the tail it otherwise stays.
    going_on = [rate / (1 + odd) for odd in odds]
    moves = [[(phase + 1, going_on[phase])] for phase in range(size - 1)]
    moves.append([(size + branch, going_on[size - 1] * chance) for branch, chance in enumerate(branches)])
    moves += [[] for _ in branches]
    return Phases([(0, 1.0)], moves, [[(None, on * odd)] for on, odd in zip(going_on, odds)])


def _ticks(order: int) -> int:
    """Enough to reach a few means, and more of them at each order, so that what the tail leaves out vanishes too."""
    return math.ceil((order - 1) * (1.5 + math.log2(order) / 2)) + 1
