"""A finite part of an unbounded chain: the states whose counts nᵢ have Σ nᵢ / capᵢ ≤ 1.

For one count, these are the levels up to its cap. A transition that leaves the cut goes straight to a state where the
chain could come back in, which is an augmented truncation (Gibson and Seneta, 1987). Taking that state from a real
path keeps closed classes apart.
"""

import heapq
import itertools
import math
import operator
from typing import Any, NamedTuple

import numpy as np

from optq.errors import InputError, shown
from optq.markov.process.base import Event, Process
from optq.markov.reductions.unbounded.reader import Counts, Reader
from optq.markov.solvers.finite import Space
from optq.markov.states.explore import explore
from optq.markov.states.parts import with_part
from optq.progress import waiting

SEARCHED_STATES = 500  # for a way back, and four more for each level of the cut
REMEDY = "Bound it in transitions(), or let level(state) return a tuple of all the counts that have no bound."


class Cut(NamedTuple):
    space: Space
    caps: Counts
    counts: np.ndarray  # states × counts
    edge: np.ndarray  # the states that are far out or able to leave; none, if the chain is finite after all
    jump: int  # the largest rise that leaves

    @property
    def is_whole(self) -> bool:
        return not self.edge.any()


def cut_at(reader: Reader, start: Any, caps: Counts, rim: float, max_states: int) -> Cut:
    """The edge takes in the outermost share `rim` of the way to the caps."""
    region = Region(reader, caps)
    with waiting(f"truncating at {' × '.join(f'{cap:,}' for cap in caps)}"):
        space = Space(region, *explore(region.transitions, [start], max_states, REMEDY))
    region.forget_search()
    counts = np.array([reader.counts(state) for state in space.states])
    if not region.rises:
        return Cut(space, caps, counts, np.zeros(len(counts), bool), 0)
    leaves = np.array([state in region.rises for state in space.states])
    far_out = (counts / caps).sum(axis=1) > 1 - rim
    edge = leaves | far_out
    region.edge.update(itertools.compress(space.states, edge))
    return Cut(space, caps, counts, edge, max(region.rises.values()))


class Region(Process):
    """A model's transitions, with those that leave the cut led back in."""

    def __init__(self, reader: Reader, caps: Counts) -> None:
        super().__init__(reader.model)
        self._reader = reader
        self.edge: set[Any] = set()
        # In whole numbers, so that rounding never decides whether a state is inside.
        self._limit = math.lcm(*caps)
        self._weights = [self._limit // cap for cap in caps]
        self._patience = SEARCHED_STATES + 4 * sum(caps)
        self._inside: set[Any] = set()
        self._returns: dict[Any, Any] = {}  # where each state outside comes back in, or None
        self.rises: dict[Any, int] = {}  # for each state that can leave, the largest rise that does

    def transitions(self, state: Any) -> list[Any]:
        pairs = self._reader.ways_out(state).copy()
        for number, pair in enumerate(pairs):
            if not self._stays_inside(state, pair):
                target, rate = pair
                rise = self._reader.level(target) - self._reader.level(state)
                self.rises[state] = max(self.rises.get(state, 0), rise)
                back = self._way_back(target)
                pairs[number] = (self._pushed_back(state, target) if back is None else back, rate)
        return pairs

    def events(self, state: Any) -> list[Event]:
        """Those who would join beyond the cut are lost. A way back would pass for the departure of others."""
        events = []
        for event in self.wrapped.events(state):
            if self._distance(event.target) <= self._limit:
                events.append(event)
                continue
            target = self._pushed_back(state, event.target)
            if not event.gives_up and self.waiting_line(target).present >= self.waiting_line(state).present:
                events.append(event._replace(target=target))
        return events

    def forget_search(self) -> None:
        """Frees the memory that only exploring needs."""
        self._inside.clear()
        self._returns.clear()

    def is_on_edge(self, state: Any) -> bool:
        return state in self.edge

    def _stays_inside(self, state: Any, pair: Any) -> bool:
        if pair[0] in self._inside:
            return True
        try:
            is_inside = self._distance(pair[0]) <= self._limit
        except InputError as error:
            origin = f"transitions({shown(state)}) gave {shown(pair)} as (next state, rate)"
            raise InputError(f"{origin}, and {error}") from error
        if is_inside:
            self._inside.add(pair[0])
        return is_inside

    def _distance(self, state: Any) -> int:
        return sum(map(operator.mul, self._reader.counts(state), self._weights))

    def _way_back(self, outside: Any) -> Any:
        """A state inside that this one leads to, or None if none is near. The search tries the lowest state first."""
        if outside in self._returns:
            return self._returns[outside]
        order = itertools.count()  # breaks ties, since states need not be comparable
        frontier = [(self._distance(outside), next(order), outside)]
        before = {outside: None}
        while frontier and len(before) < self._patience:
            distance, _, state = heapq.heappop(frontier)
            back = state if distance <= self._limit else self._returns.get(state)
            if back is not None:
                while state is not None:  # the whole path comes back there
                    self._returns[state] = back
                    state = before[state]
                return back
            if state in self._returns:
                continue
            for target, _ in self._reader.ways_out(state):
                if target not in before:
                    before[target] = state
                    heapq.heappush(frontier, (self._distance(target), next(order), target))
        self._returns |= dict.fromkeys(before.keys() - self._returns.keys())  # so as not to search them again
        return None

    def _pushed_back(self, state: Any, outside: Any) -> Any:
        """With no way back, the longest queue loses customers. If the counts cannot be set, the state stays."""
        if not self._reader.paths:
            return state
        while self._distance(outside) > self._limit:
            counts = self._reader.counts(outside)
            longest = int(np.argmax(list(map(operator.mul, counts, self._weights))))
            outside = with_part(outside, self._reader.paths[longest], counts[longest] - 1)
        return outside
