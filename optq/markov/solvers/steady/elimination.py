"""Chooses the order in which to eliminate a chain's states, and records what each step will touch.

That depends on the transitions alone, so it is done once for all designs. State i's row ends up with every state that
i can reach through states eliminated before both (Rose and Tarjan, 1978, "Algorithmic aspects of vertex elimination on
directed graphs").
"""

from typing import NamedTuple

import numpy as np

from optq.markov.solvers.steady import ordering
from optq.markov.solvers.steady.graph import by_key
from optq.markov.states.chain import Chain
from optq.tracing.lanes import kernel

MAX_ENTRIES = 60_000_000
MAX_UPDATES = 5_000_000_000
NARROW = 150  # updates for each state up to which no better order is worth looking for
FEW_UPDATES = 200_000  # nor is it up to this many in all
MOST_FOR_SWEEP = 5_000  # updates for each state that are spent on trying the sweep, if nothing else has worked
TOO_MANY = -1
HOPELESS = 4  # times the updates allowed; a forecast beyond this ends the attempt


class Plan(NamedTuple):
    """States are numbered in the order of elimination. Each `*_start` says where a state's part of a list begins."""

    rate_start: np.ndarray  # the chain's own transitions, by source
    rate_target: np.ndarray
    rate_term: np.ndarray
    rate_coefficient: np.ndarray
    earlier_start: np.ndarray  # targets that were eliminated earlier, ascending, fill included
    earlier_state: np.ndarray
    earlier_slot: np.ndarray  # the place of that rate in the inflow list
    later_start: np.ndarray  # targets that are eliminated later
    later_state: np.ndarray
    inflow_start: np.ndarray  # the `earlier` list again, by target
    inflow_state: np.ndarray
    onward_slot: np.ndarray  # where the chances of a state's later targets are kept, for as long as they are needed

    @property
    def size(self) -> int:
        return len(self.rate_start) - 1

    @property
    def entries(self) -> int:
        """How many numbers a design needs at once."""
        return len(self.earlier_state) + int(self.onward_slot[-1])

    @property
    def updates(self) -> int:
        """How many multiplications and additions the elimination makes."""
        return int(np.diff(self.later_start).astype(np.int64) @ np.diff(self.inflow_start).astype(np.int64))


class _Fill(NamedTuple):
    """What one order leads to. The lists are those of a Plan, but `earlier_state` is not yet sorted."""

    place: np.ndarray
    updates: int
    by_source: np.ndarray  # the order of the chain's transitions
    rate_start: np.ndarray
    rate_target: np.ndarray
    earlier_start: np.ndarray
    earlier_state: np.ndarray
    later_start: np.ndarray
    later_state: np.ndarray


def plan_elimination(chain: Chain, max_updates: int = MAX_UPDATES) -> tuple[Plan, np.ndarray] | None:
    """The plan and each state's place in it, or None if the chain is too wide to eliminate."""
    return plan_if_narrow(chain) or plan_if_wide(chain, max_updates)


def plan_if_narrow(chain: Chain) -> tuple[Plan, np.ndarray] | None:
    """By the orders that take no longer to find than to use."""
    place = ordering.least_fill(chain)
    if place is None:
        place = ordering.from_far_end(chain)
    fill = _fill_in(chain, place, max(NARROW * chain.size, FEW_UPDATES))
    return (_plan(chain, fill), place) if fill else None


def plan_if_wide(chain: Chain, max_updates: int = MAX_UPDATES) -> tuple[Plan, np.ndarray] | None:
    by_degree = _fill_in(chain, ordering.nested(chain, ordering.minimum_degree(chain)), max_updates)
    # Long jumps one way, as with batches, look wide to minimum degree, which does not see their direction.
    to_beat = by_degree.updates if by_degree else min(max_updates, MOST_FOR_SWEEP * chain.size)
    best = _fill_in(chain, ordering.from_far_end(chain), to_beat) or by_degree
    return (_plan(chain, best), best.place) if best else None


def _fill_in(chain: Chain, place: np.ndarray, max_updates: int) -> _Fill | None:
    size = chain.size
    by_source, rate_start = by_key(place[chain.source], size)
    rate_target = place[chain.target[by_source]].astype(np.uint32)
    room = min(MAX_ENTRIES // 2, size * size // 2, max_updates + len(by_source)) + size
    earlier, later = np.empty(room, np.uint32), np.empty(room, np.uint32)  # pages that stay untouched cost nothing
    earlier_start, later_start, seen = np.zeros((3, size + 1), np.uint32)
    run = _list_targets.for_steps(min(max_updates, 20 * len(by_source)))
    updates = run(rate_start, rate_target, earlier_start, earlier, later_start, later, seen, max_updates)
    if updates == TOO_MANY:
        return None
    earlier.resize(earlier_start[-1], refcheck=False)
    later.resize(later_start[-1], refcheck=False)
    return _Fill(place, updates, by_source, rate_start, rate_target, earlier_start, earlier, later_start, later)


def _plan(chain: Chain, fill: _Fill) -> Plan:
    earlier, size = fill.earlier_state, chain.size
    slot, inflow_start = by_key(earlier.view(np.int32), size)  # `slot` is only room for now
    inflow = np.empty_like(earlier)
    transpose = _transpose.for_steps(4 * len(earlier))
    transpose(fill.earlier_start, earlier, inflow_start.copy(), inflow, slot)
    transpose(inflow_start, inflow, fill.earlier_start.copy(), earlier, slot)  # transposing twice sorts
    onward_slot, top, below = np.zeros((3, size + 1), np.uint32)
    reuse_slots = _reuse_slots.for_steps(2 * len(earlier))
    reuse_slots(fill.earlier_start, earlier, fill.later_start, np.diff(inflow_start), top, below, onward_slot)
    return Plan(
        rate_start=fill.rate_start,
        rate_target=fill.rate_target,
        rate_term=chain.term[fill.by_source].astype(np.uint32),
        rate_coefficient=chain.coefficient[fill.by_source].astype(float, copy=False),
        earlier_start=fill.earlier_start,
        earlier_state=earlier,
        earlier_slot=slot,
        later_start=fill.later_start,
        later_state=fill.later_state,
        inflow_start=inflow_start,
        inflow_state=inflow,
        onward_slot=onward_slot,
    )


@kernel
def _list_targets(
    rate_start: np.ndarray, rate_target: np.ndarray, earlier_start: np.ndarray, earlier: np.ndarray,
    later_start: np.ndarray, later: np.ndarray, seen: np.ndarray, max_updates: int,
) -> int:  # fmt: skip
    """Lists the states that each state reaches through earlier ones. Returns the updates needed, or TOO_MANY."""
    size = len(rate_start) - 1
    updates = forecast = earlier_end = later_end = 0
    for state in range(size):
        has_room = max(earlier_end, later_end) + size <= len(later)
        if not has_room or updates > max_updates or forecast > HOPELESS * max_updates:
            return TOO_MANY
        mark = seen[state] = state + 1
        followed, later_begin = earlier_end, later_end
        # First the state's own targets, and then the later targets of each earlier one that turns up.
        targets, first, last = rate_target, rate_start[state], rate_start[state + 1]
        while True:
            for k in range(first, last):
                target = targets[k]
                if seen[target] != mark:
                    seen[target] = mark
                    if target < state:
                        earlier[earlier_end] = target
                        earlier_end += 1
                    else:
                        later[later_end] = target
                        later_end += 1
            if followed == earlier_end:
                break
            via = earlier[followed]
            targets, first, last = later, later_start[via], later_start[via + 1]
            updates += int(np.int64(last - first))
            followed += 1
        earlier_start[state + 1], later_start[state + 1] = earlier_end, later_end
        # A state's inflows are about as many as its outflows, which shows a hopeless case long before it is paid for.
        forecast += (later_end - later_begin) * (later_end - later_begin)
    return updates


@kernel
def _transpose(start: np.ndarray, column: np.ndarray, free: np.ndarray, row: np.ndarray, origin: np.ndarray) -> None:
    """Lists each column's rows from `free[column]` on, and in `origin` where each entry came from."""
    for i in range(len(start) - 1):
        for k in range(start[i], start[i + 1]):
            row[free[column[k]]] = i
            origin[free[column[k]]] = k
            free[column[k]] += 1


@kernel
def _reuse_slots(
    earlier_start: np.ndarray, earlier: np.ndarray, later_start: np.ndarray, uses: np.ndarray,
    top: np.ndarray, below: np.ndarray, slot: np.ndarray,
) -> None:  # fmt: skip
    """A state takes over the slots of a spent one with as many later targets. The last of `slot` counts them all.

    The spent states of each length form a stack, `top[length]` and `below[state]`, which hold a state's number plus 1.
    """
    size = len(uses)
    for state in range(size):
        for k in range(earlier_start[state], earlier_start[state + 1]):
            via = earlier[k]
            uses[via] -= 1
            if uses[via] == 0:
                length = later_start[via + 1] - later_start[via]
                below[via] = top[length]
                top[length] = via + 1
        length = later_start[state + 1] - later_start[state]
        spent = top[length]
        if spent > 0:
            slot[state] = slot[spent - 1]
            top[length] = below[spent - 1]
        else:
            slot[state] = slot[size]
            slot[size] += length
