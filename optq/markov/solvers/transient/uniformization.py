"""Transients by uniformization (Jensen, 1953): p(t) = Σₖ Poisson(k; Λt) · p(0)Pᵏ, where P = I + Q/Λ and Λ is the
fastest rate out of a state. A chain in discrete time is the case of Λ = 1 and a single k.

The rewards' means are taken after each step, and every time that is asked for mixes those with its own weights. So
many times cost little more than the last alone. The mean over [0, t] mixes the running averages of the same means.

Every term is positive, so the only error beside rounding is what is left out: the Poisson tails, and probabilities
below a floor, which lets the kernel skip the states that the chain has hardly reached. A first pass leaves out about
1e-18. A design with a mean so small that this could show in its digits has a second pass, down to the end of a float.
"""

from typing import NamedTuple

import numpy as np

from optq.markov.solvers.transient.design import EXCESS_CHANCE, ROUNDING, draws
from optq.markov.solvers.transient.poisson import window
from optq.markov.states.chain import Chain, Weights, grouped
from optq.tracing.lanes import (
    LANES,
    Lanes,
    Rows,
    anywhere,
    filled,
    get_lane,
    kernel,
    lane_count,
    lanes_for,
    larger,
    rows_from,
    scratch_of_rows,
    set_lane,
    smaller,
    where,
    zero_below,
)  # fmt: skip


class Cutoffs(NamedTuple):
    tail: float  # the least Poisson weight that is kept
    floor: float  # the least probability that is kept


FIRST_PASS = Cutoffs(tail=1e-18, floor=1e-26)
SECOND_PASS = Cutoffs(tail=1e-290, floor=1e-290)  # subnormal numbers are very slow on some processors
RELATIVE_ERROR = 1e-11  # the most that the first pass may leave out of a mean
SLOWEST_PACE = 1e-290  # stands in for Λ = 0
END = 2**32 - 1
WIDE = 2 * LANES  # the sums of this kernel wait on each other, and more lanes fill the gaps
FEW_DESIGNS = 3  # are quicker one at a time
ONE = np.uint64(1)  # an unsigned index spares Numba's test for counting from the end
ROWS_PER_TIME = 6  # of workspace, beside its sums


class Moves(NamedTuple):
    """A chain as the kernel reads it. Each move names one of the chain's distinct rates."""

    # The moves into state 0, an entry whose source is END, those into state 1, and so on. LLVM unrolls a loop whose
    # length it knows, which makes loops as short as these a fifth slower.
    source: np.ndarray
    rate: np.ndarray
    draw_state: np.ndarray  # the possible first states; none, if the chain starts in state 0
    draw_rate: np.ndarray
    rate_term: np.ndarray
    rate_coefficient: np.ndarray
    reach: np.ndarray  # one step from states 0…i stays below reach[i]

    @classmethod
    def of(cls, chain: Chain) -> "Moves":
        distinct, rate = np.unique(chain.term + 1j * chain.coefficient, return_inverse=True)
        rate, drawn = rate.astype(np.uint32), draws(chain)
        source, target = chain.source[~drawn], chain.target[~drawn]
        order, start = grouped(target, chain.size)
        ends = start[1:].astype(np.intp)
        furthest = np.arange(chain.size)
        np.maximum.at(furthest, source, target)
        return cls(
            source=np.insert(source[order].astype(np.uint32), ends, END),
            rate=np.insert(rate[~drawn][order], ends, 0),
            draw_state=chain.target[drawn].astype(np.uint32),
            draw_rate=rate[drawn],
            rate_term=distinct.real.astype(np.uint32),
            rate_coefficient=distinct.imag.copy(),
            reach=np.maximum.accumulate(furthest) + 1,
        )


class Uniformization:
    """Solves the designs whose Λt is at most `max_jumps`, and leaves the others as NaN."""

    def __init__(self, chain: Chain, weights: Weights, average: bool, discrete: bool, max_jumps: float) -> None:
        self._size, self._moves = chain.size, Moves.of(chain)
        self._average, self._discrete, self._max_jumps = bool(average), discrete, float(max_jumps)
        reward = np.repeat(np.arange(weights.rewards), np.diff(weights.start))
        by_state = np.lexsort((weights.state, reward))
        self._weights = Weights(weights.start, weights.state[by_state], weights.value[by_state].astype(float))
        self._largest_reward = np.zeros(weights.rewards)
        np.maximum.at(self._largest_reward, reward, np.abs(weights.value))
        self._largest_coefficient = np.zeros(chain.term.max(initial=0) + 1)
        np.maximum.at(self._largest_coefficient, chain.term, chain.coefficient)
        self._most_moves = int(np.bincount(chain.source, minlength=1).max())

    def __call__(self, terms: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Terms × designs and ascending times × designs give the means, as rewards × times × designs."""
        fastest_terms = self._largest_coefficient[:, None] * terms[: len(self._largest_coefficient)]
        pace = 1.0 if self._discrete else fastest_terms.cumsum(axis=0)[-1]  # a rough Λ, added in a fixed order
        jumps = np.minimum(pace * times, self._max_jumps)
        # A group of lanes takes as many steps as its slowest design, so put similar ones together.
        alike = np.argsort(jumps[-1])
        means = np.empty((self._weights.rewards, *times.shape))
        means[..., alike] = self._run(terms.take(alike, 1), times.take(alike, 1), FIRST_PASS, jumps)

        most_steps = 2 * self._most_moves * jumps + 100
        left_out = FIRST_PASS.tail + FIRST_PASS.floor * self._size * most_steps
        doubtful = (np.abs(means) * RELATIVE_ERROR < self._largest_reward[:, None, None] * left_out).any(axis=0)
        again = alike[doubtful.any(axis=0)[alike]]
        if len(again):
            # Only as far as the last doubtful time of each design, and with the times still ascending.
            needed = np.maximum.accumulate(np.where(doubtful[:, again], times[:, again], 0), axis=0)
            rows = np.flatnonzero(doubtful.any(axis=1))
            deeper = self._run(terms.take(again, 1), np.ascontiguousarray(needed[rows]), SECOND_PASS, jumps[:, again])
            row, column = np.nonzero(doubtful[rows][:, again])
            means[:, rows[row], again[column]] = deeper[:, row, column]
        return means

    def _run(self, terms: np.ndarray, times: np.ndarray, cutoffs: Cutoffs, jumps: np.ndarray) -> np.ndarray:
        rewards, moves = self._weights.rewards, self._moves
        lanes = lanes_for(terms.shape[1], WIDE) if terms.shape[1] > FEW_DESIGNS else 1
        rows = 3 * self._size + len(moves.rate_term) + len(terms) + 2 * (rewards + 1)
        rows += len(times) * (ROWS_PER_TIME + rewards + 1)
        run = _uniformize
        if lanes == 1:
            steps = terms.shape[1] * (1.5 * jumps.max() + 30 - np.log(cutoffs.tail) / 3)  # roughly
            run = _uniformize.for_steps(steps * (len(moves.source) + len(self._weights.state) + len(times) * rewards))
        means = np.empty((rewards, *times.shape))
        options = (self._average, self._discrete, self._max_jumps, *cutoffs)
        run(moves, self._weights, terms, times, *options, scratch_of_rows(rows, lanes), means)
        return means


@kernel
def _uniformize(
    moves: Moves, weights: Weights, terms: np.ndarray, times: np.ndarray, average: bool, discrete: bool,
    max_jumps: float, tail: float, floor: float, space: np.ndarray, means: np.ndarray,
) -> None:  # fmt: skip
    size, designs, lanes = len(moves.reach), terms.shape[1], lane_count(space)
    rewards, slots = len(means), len(times)
    now, following, stay = rows_from(space, 0), rows_from(space, size), rows_from(space, 2 * size)
    used = 3 * size
    chance = rows_from(space, used)
    used += len(moves.rate_term)
    term = rows_from(space, used)
    used += len(terms)
    earned = rows_from(space, used)  # each reward's mean at this step, and then the total probability
    so_far = rows_from(space, used + rewards + 1)  # the same, added up over the steps
    used += 2 * (rewards + 1)
    # For each time: Λt; the first step that has a weight, and that weight; the last; and the weight at this step.
    jumps, first, first_weight = (
        rows_from(space, used),
        rows_from(space, used + slots),
        rows_from(space, used + 2 * slots),
    )
    last, weight = rows_from(space, used + 3 * slots), rows_from(space, used + 4 * slots)
    opens = rows_from(space, used + 5 * slots)  # no later time has a weight before this step
    sums = rows_from(space, used + ROWS_PER_TIME * slots)
    zero = filled(now, 0.0)

    for group in range(0, designs, lanes):
        for lane in range(lanes):
            design = min(group + lane, designs - 1)
            for t in range(len(terms)):
                set_lane(term, t, lane, terms[t, design])
            for slot in range(slots):
                set_lane(jumps, slot, lane, times[slot, design])
        for i in range(size):
            now[i] = following[i] = stay[i] = zero
        for r in range(len(moves.rate_term)):
            chance[r] = moves.rate_coefficient[r] * term[moves.rate_term[r]]
        reached = np.int64(1)
        if len(moves.draw_state) == 0:
            now[0] = filled(now, 1.0)
        for k in range(len(moves.draw_state)):
            now[moves.draw_state[k]] += chance[moves.draw_rate[k]]
            reached = max(reached, np.int64(moves.draw_state[k]) + 1)
        pace = to_chances(moves, discrete, chance, stay)

        steps = 0
        for slot in range(slots):
            jumps[slot] *= pace
            weight[slot] = zero
            for lane in range(lanes):
                mean = get_lane(jumps, slot, lane)
                if not mean <= max_jumps:
                    begins, seed, ends = 0, 0.0, 0  # no weight at all, which leaves 0 / 0
                elif discrete:
                    begins = ends = max(int(mean) - 1, 0) if average else int(mean)
                    seed = 1.0
                else:
                    begins, seed, ends = window(mean, tail)
                set_lane(first, slot, lane, begins)
                set_lane(first_weight, slot, lane, seed)
                set_lane(last, slot, lane, ends)
                steps = max(steps, ends + 1)
        opens[slots - 1] = first[slots - 1]
        for slot in range(slots - 2, -1, -1):
            opens[slot] = smaller(first[slot], opens[slot + 1])
        for r in range(slots * (rewards + 1)):
            sums[r] = zero
        for r in range(rewards + 1):
            so_far[r] = zero

        oldest = newest = 0  # the times from `oldest` up to `newest` have a weight at this step
        for step in range(steps):
            while newest < slots and anywhere(opens[newest] < step + 1):
                newest += 1
            while oldest < newest and not anywhere(last[oldest] > step - 1):
                oldest += 1
            if average or oldest < newest:
                _earn(weights, now, reached, earned)
            if average:
                for r in range(rewards + 1):
                    so_far[r] += earned[r]
                    earned[r] = so_far[r] / (step + 1)
            per_step = 1 / max(step, 1)
            for slot in range(oldest, newest):
                share = where(first[slot] == step, first_weight[slot], weight[slot] * (jumps[slot] * per_step))
                weight[slot] = share = where(last[slot] < step, zero, share)
                for r in range(rewards + 1):
                    sums[slot * (rewards + 1) + r] += share * earned[r]
            reached = advance(moves, chance, stay, now, following, reached, floor)
            now, following = following, now

        for slot in range(slots):
            for lane in range(min(lanes, designs - group)):
                total = get_lane(sums, slot * (rewards + 1) + rewards, lane)
                for r in range(rewards):
                    means[r, slot, group + lane] = get_lane(sums, slot * (rewards + 1) + r, lane) / total


@kernel
def to_chances(moves: Moves, discrete: bool, chance: Rows, stay: Rows) -> Lanes:
    """Divides the rates by Λ, and finds each state's chance to stay. Returns Λ, or NaN for chances above 1."""
    size = len(moves.reach)
    for k in range(len(moves.source)):
        if moves.source[k] != END:
            stay[moves.source[k]] += chance[moves.rate[k]]
    pace = filled(stay, SLOWEST_PACE)
    for i in range(size):
        pace = larger(pace, stay[i])
    if discrete:
        for i in range(size):
            stay[i] = zero_below(1.0 - stay[i], ROUNDING)
        return where(pace > 1 + EXCESS_CHANCE, np.nan, 1.0)
    inverse = 1.0 / pace
    for i in range(size):
        stay[i] = (pace - stay[i]) * inverse
    for r in range(len(moves.rate_term)):
        chance[r] *= inverse
    return pace


@kernel
def advance(
    moves: Moves, chance: Rows, stay: Rows, now: Rows, following: Rows, reached: np.int64, floor: float
) -> np.int64:
    """following = now · P. Only states below `reached` have ever had a probability. Returns the next such bound."""
    source, rate, k = moves.source, moves.rate, np.uint64(0)
    bound = moves.reach[reached - 1]
    for i in range(np.uint64(bound)):
        total = now[i] * stay[i]
        while source[k] != END:
            total += chance[rate[k]] * now[source[k]]
            k += ONE
        k += ONE
        following[i] = zero_below(total, floor)
    while bound > reached and not anywhere(following[bound - 1] > 0.0):
        bound -= 1
    return bound


@kernel
def _earn(weights: Weights, now: Rows, reached: np.int64, earned: Rows) -> None:
    """The mean of each reward, whose states ascend, and then the total probability, which rounding moves from 1."""
    start, state, value = weights
    rewards = len(start) - 1
    for r in range(rewards):
        total = filled(now, 0.0)
        for k in range(np.uint64(start[r]), np.uint64(start[r + 1])):
            if state[k] >= reached:
                break
            total += value[k] * now[state[k]]
        earned[r] = total
    total = filled(now, 0.0)
    for i in range(reached):
        total += now[i]
    earned[rewards] = total
