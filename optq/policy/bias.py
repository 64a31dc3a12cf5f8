"""The bias of a chain: how much more it costs, over all time, to start in one state than in another.

With generator Q, cost rates c and long-run cost or *gain* g, the bias h solves −Q h = c − g (Howard, 1960, Dynamic
Programming and Markov Processes). Policy iteration needs only the steps h(t) − h(s) along transitions, but it needs
them for any policy that it comes across: one with transient states, with several closed classes, or with wells so deep
that h itself has no digits left for its steps. Three things make that safe.

- The chain is discounted at a rate ε far below any of its own, so (ε − Q) h = c − g always has one solution, and
  a well too deep for floats is simply a closed class. With several of those, each state has its own g = ε (ε − Q)⁻¹ c.
- States are eliminated without subtraction (Grassmann, Taksar and Heyman, 1985), and the likeliest comes last.
- Back-substitution works on the steps themselves. Once state i is eliminated, it earns b(i) until it moves to a later
  state k with chance p(i, k), so h(i) − h(j) = b(i) + Σ p(i, k) (h(k) − h(j)) − (1 − Σ p(i, k)) h(j). For each j that
  i is joined to, all steps on the right are already known, since elimination joins those states to each other.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from optq.errors import AccuracyError
from optq.markov.solvers.steady.elimination import plan_elimination
from optq.markov.states.chain import Chain, grouped
from optq.tracing.lanes import kernel

DISCOUNT = 1e-120  # of the fastest rate; its inverse times any cost still fits in a float
FAINT = 1e-60  # a transient state has less probability than this, all of which it owes to the discount
LIKELY = 1e-2  # the last state serves while it has this share of the greatest probability
SAME_GAIN = 1e-12
MAX_JOINS = 20_000_000


class Pattern(NamedTuple):
    """The pairs of states that elimination joins. Here a state's number is its place in the order of elimination."""

    place: np.ndarray  # of each of the caller's states
    last: int  # the caller's number of the state that is eliminated last
    start: np.ndarray  # where each state's part of `later` begins
    later: np.ndarray  # the later states that it is joined to, ascending
    join: np.ndarray  # for each of the caller's links, its position in `later`
    is_onward: np.ndarray  # and whether it leads from the earlier state to the later


class Steps(NamedTuple):
    """For each link, the bias and the gain at its target less those at its source."""

    bias: np.ndarray
    gain: np.ndarray | None  # None if there is one closed class, so that all states have the same gain
    gains: np.ndarray | float  # of the states themselves


class _Solved(NamedTuple):
    values: np.ndarray
    steps: np.ndarray


class Links:
    """The pairs of states between which some policy has a transition. State 0 is the start, and reaches all others."""

    def __init__(self, size: int, source: np.ndarray, target: np.ndarray) -> None:
        self.size, self.source, self.target = size, source, target
        self._place = self._order()
        self._pattern = self._ending_with(0)

    def solve(self, rates: np.ndarray) -> "LongRun":
        """The chain that has these rates on the links."""
        found = LongRun(self, self._pattern, rates)
        likeliest = int(found.probabilities.argmax())
        if found.probabilities[self._pattern.last] < LIKELY * found.probabilities[likeliest]:
            self._pattern = self._ending_with(likeliest)
            return LongRun(self, self._pattern, rates)
        return found

    def _order(self) -> np.ndarray:
        if self.size == 1:
            return np.zeros(1, int)
        source = np.concatenate((self.source, self.target)).astype(np.int32)
        target = np.concatenate((self.target, self.source)).astype(np.int32)
        planned = plan_elimination(Chain(self.size, source, target, np.ones(len(source)), np.zeros_like(source)))
        if planned is None:
            raise self._too_wide()
        _, place = planned
        return place.astype(np.int64)

    def _ending_with(self, last: int) -> Pattern:
        place = self._place - (self._place > self._place[last])
        place[last] = self.size - 1
        first = np.minimum(place[self.source], place[self.target])
        second = np.maximum(place[self.source], place[self.target])
        by_second, neighbour_start = grouped(second, self.size)
        neighbours = neighbour_start.astype(np.int64), first[by_second]

        counts = np.zeros(self.size, np.int64)
        if not _list_joins(*neighbours, counts, np.empty(0, np.int64), MAX_JOINS):
            raise self._too_wide()
        start = np.append(0, counts.cumsum())
        later = np.empty(start[-1], np.int64)
        _list_joins(*neighbours, start[:-1].copy(), later, MAX_JOINS)

        pairs = np.repeat(np.arange(self.size), counts) * self.size + later
        join = pairs.searchsorted(first * self.size + second)
        return Pattern(place, last, start, later, join, place[self.source] == first)

    def _too_wide(self) -> AccuracyError:
        return AccuracyError(
            f"This chain of {self.size:,} states is too wide to eliminate, which a policy needs. Merge states that "
            "behave alike, for instance by counting identical machines."
        )


class LongRun:
    """One chain, eliminated. `probabilities` are the long-run shares of time, from the start state."""

    def __init__(self, links: Links, pattern: Pattern, rates: np.ndarray) -> None:
        self._source, self._target, self._pattern, self._rates = links.source, links.target, pattern, rates
        size, joins = len(pattern.place), len(pattern.later)
        self._onward, self._inflow = np.zeros(joins), np.zeros(joins)
        self._onward[pattern.join[pattern.is_onward]] = rates[pattern.is_onward]
        self._inflow[pattern.join[~pattern.is_onward]] = rates[~pattern.is_onward]
        self._discount = DISCOUNT * (rates.max(initial=0.0) or 1.0)
        self._ending = np.full(size, self._discount)
        self._stay = np.empty(size)
        self._is_last = _eliminate(pattern.start, pattern.later, self._onward, self._inflow, self._ending, self._stay)

        times = np.zeros(size)
        times[pattern.place[0]] = 1.0
        _occupy(pattern.start, pattern.later, self._onward, self._inflow, self._stay, times)
        self.probabilities = times[pattern.place] / times.sum()

    def time_shares(self) -> np.ndarray:
        """The probabilities, with exactly 0 for the transient states."""
        is_faint = (self.probabilities > 0) & (self.probabilities < FAINT)
        if not is_faint.any():
            return self.probabilities
        return np.where(is_faint & self._is_transient(), 0.0, self.probabilities)

    def _is_transient(self) -> np.ndarray:
        size, moves = len(self.probabilities), self._rates > 0
        source, target = self._source[moves], self._target[moves]
        graph = sparse.csr_array((np.ones(len(source)), (source, target)), (size, size))
        _, component = csgraph.connected_components(graph, connection="strong")
        return np.isin(component, component[source[component[source] != component[target]]])

    def steps(self, costs: np.ndarray) -> Steps:
        """`costs` has each state's cost per unit of time."""
        gains: np.ndarray | float = float(self.probabilities @ costs)
        gain_steps = None
        if self._is_last.sum() > 1:
            gains = self._discount * self._solved(costs, pinned=False).values
            gain_steps = gains[self._target] - gains[self._source]
            gain_steps[np.abs(gain_steps) <= SAME_GAIN * np.abs(gains).max()] = 0.0
        steps = self._solved(costs - gains).steps
        # A fast state's steps can drown in the rounding of a slow neighbour's. Solving for the residual restores them.
        residual = costs - gains + np.bincount(self._source, self._rates * steps, len(costs))
        return Steps(steps + self._solved(residual - self.probabilities @ residual).steps, gain_steps, gains)

    def _solved(self, costs: np.ndarray, pinned: bool = True) -> _Solved:
        """(ε − Q)⁻¹ costs. If `pinned`, the last state of each closed class gets 0, and not its rounding over ε."""
        pattern = self._pattern
        earned = np.empty(len(costs))
        earned[pattern.place] = costs
        stay = np.where(self._is_last, 0.0, self._stay) if pinned else self._stay
        _gather(pattern.start, pattern.later, self._inflow, stay, earned)
        drops = np.empty(len(pattern.later))
        _substitute(pattern.start, pattern.later, self._onward, self._ending, earned, drops)
        return _Solved(earned[pattern.place], np.where(pattern.is_onward, -drops[pattern.join], drops[pattern.join]))


@kernel
def _list_joins(start: np.ndarray, earlier: np.ndarray, free: np.ndarray, later: np.ndarray, limit: int) -> bool:
    """Counts each state's joins in `free`, and lists them if `later` has room. False if there are over `limit`.

    A state is joined to its earlier neighbours, and to their ancestors in the elimination tree.
    """
    size = len(free)
    parent, seen = np.full(size, -1), np.full(size, -1)
    joins = 0
    for state in range(size):
        seen[state] = state
        for k in range(start[state], start[state + 1]):
            joined = earlier[k]
            while seen[joined] != state:
                seen[joined] = state
                if len(later):
                    later[free[joined]] = state
                free[joined] += 1
                joins += 1
                if parent[joined] < 0:
                    parent[joined] = state
                joined = parent[joined]
        if joins > limit:
            return False
    return True


@kernel
def _eliminate(
    start: np.ndarray, later: np.ndarray, onward: np.ndarray, inflow: np.ndarray, ending: np.ndarray, stay: np.ndarray
) -> np.ndarray:
    """Turns the rates in `onward` and `ending` (the discount) into chances, and fills in each state's mean `stay`.

    Marks the last state of each closed class: one that is likelier to meet the discount than to leave in any other way.
    """
    is_last = np.zeros(len(stay), np.bool_)
    discounted = ending.copy()  # the part of `ending` that does not come from entering a class that is eliminated
    for state in range(len(stay)):
        first, end = start[state], start[state + 1]
        total = ending[state]
        for k in range(first, end):
            total += onward[k]
        is_last[state] = discounted[state] > total / 2
        stay[state] = 1 / total
        ending[state] /= total
        for k in range(first, end):
            onward[k] /= total
        for k in range(first, end):
            ending[later[k]] += inflow[k] * ending[state]
            if not is_last[state]:
                discounted[later[k]] += inflow[k] * (discounted[state] / total)
            join = start[later[k]]
            for m in range(k + 1, end):
                while later[join] != later[m]:
                    join += 1
                onward[join] += inflow[k] * onward[m]
                inflow[join] += inflow[m] * onward[k]
    return is_last


@kernel
def _occupy(
    start: np.ndarray, later: np.ndarray, onward: np.ndarray, inflow: np.ndarray, stay: np.ndarray, times: np.ndarray
) -> None:
    """Turns the starting chances in `times` into the discounted time spent in each state."""
    for state in range(len(stay)):
        for k in range(start[state], start[state + 1]):
            times[later[k]] += times[state] * onward[k]
    for state in range(len(stay) - 1, -1, -1):
        for k in range(start[state], start[state + 1]):
            times[state] += times[later[k]] * inflow[k]
        times[state] *= stay[state]


@kernel
def _gather(start: np.ndarray, later: np.ndarray, inflow: np.ndarray, stay: np.ndarray, earned: np.ndarray) -> None:
    """Turns the cost rates in `earned` into what each state earns until it moves to a later one."""
    for state in range(len(stay)):
        earned[state] *= stay[state]
        for k in range(start[state], start[state + 1]):
            earned[later[k]] += inflow[k] * earned[state]


@kernel
def _substitute(
    start: np.ndarray, later: np.ndarray, onward: np.ndarray, ending: np.ndarray, earned: np.ndarray, drops: np.ndarray
) -> None:
    """Turns `earned` into h, and fills `drops` with h(state) − h(later state) for each join."""
    for state in range(len(earned) - 1, -1, -1):
        first, end = start[state], start[state + 1]
        own = earned[state]
        for k in range(first, end):
            earned[state] += onward[k] * earned[later[k]]
            drops[k] = own - ending[state] * earned[later[k]]
        for k in range(first, end):
            join = start[later[k]]
            for m in range(k + 1, end):
                while later[join] != later[m]:
                    join += 1
                drops[k] -= onward[m] * drops[join]
                drops[m] += onward[k] * drops[join]
