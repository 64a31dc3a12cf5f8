"""The elimination of Grassmann, Taksar and Heyman (1985), "Regenerative analysis and steady state distributions for
Markov chains", replayed from a plan.

Watching a chain only outside state k turns q(i, j) into q(i, j) + q(i, k) · q(k, j)/q(k), where q(k) is the sum of the
rates that still leave k. When one state is left, the others follow in reverse from π(k) = Σ π(i) q(i, k)/q(k). Nothing
is subtracted, so even the smallest probability keeps its relative precision.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from optq.markov.solvers.steady.elimination import Plan
from optq.markov.states.chain import Weights
from optq.tracing.lanes import (
    Lanes,
    Rows,
    exponent,
    filled,
    get_lane,
    kernel,
    lane_count,
    larger,
    mantissa,
    power_of_two_below,
    rows_from,
    run_routine,
    set_lane,
    smaller,
)

LARGEST_TERM = 1e100
SMALLEST_ENTRY = 1e-280  # what underflows beside this is below its last digit
INFLOW_MARGIN = 1e-110  # a sum of probabilities times rates of up to LARGEST_TERM must stay that much further off
LARGEST_WEIGHT = 1e280
PLAIN_RANGE = 1e60  # within this factor of 1, straight code needs no exponent for each probability
NO_ROUTINE = 0
ONE = np.uint64(1)  # an unsigned index spares Numba's test for counting from the end


class Layout(NamedTuple):
    """Where each part of the workspace begins."""

    row: int  # the rates of the state in hand; afterwards the probabilities' digits
    scale: int  # their exponents
    stay: int  # 1 / the total rate out
    inflow: int  # the rates into each state from later ones
    onward: int  # the chance of each later target
    least: int  # one row: the least of all the numbers that must not underflow
    spare: int  # one row; straight code leaves in it how far it kept within PLAIN_RANGE
    base: int  # one row: the exponent that the probabilities in `front` share
    front: int  # straight code's probabilities that are still needed, as plain numbers
    term: int

    @classmethod
    def of(cls, plan: Plan) -> "Layout":
        size, inflows, onward = plan.size, len(plan.inflow_state), int(plan.onward_slot[-1])
        lengths = (size, size, size, inflows, onward, 1, 1, 1, size)
        return cls(*accumulate(lengths, initial=0))


@kernel
def in_lanes(
    plan: Plan, weights: Weights, layout: Layout, routine: int, terms: np.ndarray, space: np.ndarray, means: np.ndarray
) -> int:
    """Fills `means` (rewards × designs), and returns how many designs it left as NaN because a float was too narrow.

    `routine` is the address of straight code for this plan and this many lanes, or NO_ROUTINE.
    """
    size, designs, lanes = len(plan.rate_start) - 1, terms.shape[1], lane_count(space)
    row, scale, stay = rows_from(space, layout.row), rows_from(space, layout.scale), rows_from(space, layout.stay)
    inflow, onward = rows_from(space, layout.inflow), rows_from(space, layout.onward)
    least, spare, term = rows_from(space, layout.least), rows_from(space, layout.spare), rows_from(space, layout.term)
    left = 0
    for group in range(0, designs, lanes):
        least[0] = filled(row, 1.0)
        for t in range(len(terms)):
            for lane in range(lanes):
                value = terms[t, min(group + lane, designs - 1)]
                set_lane(term, t, lane, value if 0 < value < LARGEST_TERM else 0.0)
            least[0] = smaller(term[t], least[0])
        if routine == NO_ROUTINE:
            least[0] = _eliminate(plan, term, row, stay, inflow, onward, least[0])
        row[size - 1], scale[size - 1] = filled(row, 1.0), filled(row, 0.0)
        needs_exponents = routine == NO_ROUTINE
        if routine != NO_ROUTINE:  # it does both, and keeps the rates in hand out of `row`
            spare[0] = filled(row, 1.0)
            run_routine(routine, space)
            for lane in range(lanes):
                needs_exponents |= get_lane(spare, 0, lane) < 1 / PLAIN_RANGE
        if needs_exponents:
            least[0] = _substitute(plan, stay, inflow, row, scale, least[0])
        total = _to_one_scale(size, row, scale)

        filled_lanes = min(lanes, designs - group)
        for r in range(len(means)):
            mean = filled(row, 0.0)
            for k in range(weights.start[r], weights.start[r + 1]):
                mean += weights.value[k] * row[weights.state[k]]
            spare[0] = mean / total
            for lane in range(filled_lanes):
                means[r, group + lane] = get_lane(spare, 0, lane)
        for lane in range(filled_lanes):
            if get_lane(least, 0, lane) < SMALLEST_ENTRY:
                left += 1
                for r in range(len(means)):
                    means[r, group + lane] = np.nan
    return left


@kernel
def _eliminate(plan: Plan, term: Rows, row: Rows, stay: Rows, inflow: Rows, onward: Rows, least: Lanes) -> Lanes:
    """Fills `stay` and `inflow`, and returns the least of `least` and the numbers that it met."""
    later_start, later_state, onward_slot = plan.later_start, plan.later_state, plan.onward_slot
    size = np.uint64(len(later_start) - 1)
    zero = filled(row, 0.0)
    for state in range(size):
        row[state] = zero
    for state in range(size):
        for k in range(plan.rate_start[state], plan.rate_start[state + ONE]):
            row[plan.rate_target[k]] += plan.rate_coefficient[k] * term[plan.rate_term[k]]
        for k in range(plan.earlier_start[state], plan.earlier_start[state + ONE]):
            via = plan.earlier_state[k]
            rate = inflow[plan.earlier_slot[k]] = row[via]
            row[via] = zero
            least = smaller(rate, least)
            slot = np.uint64(onward_slot[via])
            for m in range(np.uint64(later_start[via]), np.uint64(later_start[via + ONE])):
                row[later_state[m]] += rate * onward[slot]
                slot += ONE
        row[state] = total = zero  # a return to the state itself changes nothing
        first, last = np.uint64(later_start[state]), np.uint64(later_start[state + ONE])
        for m in range(first, last):
            total += row[later_state[m]]
        inverse = stay[state] = 1.0 / total
        slot, lowest = np.uint64(onward_slot[state]), total
        for m in range(first, last):
            rate = row[later_state[m]]
            row[later_state[m]] = zero
            onward[slot] = rate * inverse
            slot += ONE
            lowest = smaller(rate, lowest)
        if first < last:
            least = smaller(smaller(lowest * inverse, lowest), least)
    return least


@kernel
def _substitute(plan: Plan, stay: Rows, inflow: Rows, digits: Rows, scale: Rows, least: Lanes) -> Lanes:
    """From the last probability finds the others, as digits × 2^scale so that they may span any range."""
    inflow_start, inflow_state = plan.inflow_start, plan.inflow_state
    size = len(inflow_start) - 1
    for number in range(size - 2, -1, -1):
        state = np.uint64(number)
        first, last = np.uint64(inflow_start[state]), np.uint64(inflow_start[state + ONE])
        top = scale[inflow_state[first]]
        for k in range(first + ONE, last):
            top = larger(top, scale[inflow_state[k]])
        total = filled(stay, 0.0)
        for k in range(first, last):
            source = inflow_state[k]
            total += digits[source] * inflow[k] * power_of_two_below(scale[source], top)
        weight = total * stay[state]
        digits[state] = mantissa(weight)
        scale[state] = top + exponent(weight)
        headroom = LARGEST_WEIGHT - weight
        least = smaller(smaller(total * INFLOW_MARGIN, smaller(weight, headroom)), least)
    return least


@kernel
def _to_one_scale(size: int, digits: Rows, scale: Rows) -> Lanes:
    """Turns the digits into numbers in proportion to the probabilities, and returns their sum."""
    highest = total = filled(scale, 0.0)
    for state in range(size):
        highest = larger(highest, scale[state])
    for state in range(size):
        digits[state] *= power_of_two_below(scale[state], highest)
        total += digits[state]
    return total
