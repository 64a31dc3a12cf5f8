"""What becomes of the process of a slot: it is joined to the slot before, truncated, or stopped at a failure.

A state of the slot before may have no place in this one, as when a machine that was up counts as down here. Such a
state is *left at once*: its transitions are chances, and lead to states that are not.
"""

from collections.abc import Callable, Mapping
from typing import Any

from optq.markov.process.base import Event, Occupancy, Process, Transition
from optq.markov.reductions.clocks.expansion import Aged
from optq.markov.reductions.clocks.phase_type import Phased
from optq.markov.reductions.unbounded.queue import RIM
from optq.markov.reductions.unbounded.reader import Counts, Reader
from optq.markov.states.explore import DRAW
from optq.tracing.symbol import Number


class _Failed:
    def __repr__(self) -> str:
        return "after the first failure"


FAILED = _Failed()


class SlotProcess(Process):
    """Its first state is DRAW. DRAW and FAILED earn nothing, and are never handed to the model."""

    def is_left_at_once(self, state: Any) -> bool:
        if state is DRAW or state is FAILED:
            return state is DRAW
        return self.wrapped.is_left_at_once(state)

    def transitions(self, state: Any) -> list[Transition]:
        return self.wrapped.transitions(state)

    def rewards(self, state: Any) -> Mapping[Any, Number]:
        return {} if self._is_no_place(state) else self.wrapped.rewards(state)

    def is_up(self, state: Any) -> bool:
        return not self._is_no_place(state) and self.wrapped.is_up(state)

    def is_on_edge(self, state: Any) -> bool:
        return False

    def waiting_line(self, state: Any) -> Occupancy:
        return Occupancy(0, 0) if self._is_no_place(state) else self.wrapped.waiting_line(state)

    def events(self, state: Any) -> list[Event]:
        return [] if self._is_no_place(state) else self.wrapped.events(state)

    def _is_no_place(self, state: Any) -> bool:
        return state is FAILED or self.is_left_at_once(state)


# Makes a slot's process from the process of its model.
Wrapping = Callable[[Process], SlotProcess]


class Joined(SlotProcess):
    """Wraps a process of rates. Where that has the phases of clocks, a new slot may start or drop some of them."""

    def __init__(self, wrapped: Process) -> None:
        super().__init__(wrapped)
        self._has_phases = isinstance(wrapped, Phased)

    def is_left_at_once(self, state: Any) -> bool:
        if state is DRAW or state is FAILED:
            return state is DRAW
        return self._has_phases and self._entering(state)[0][0] != state

    def transitions(self, state: Any) -> list[Transition]:
        if state is DRAW or state is FAILED:
            return self.starts if state is DRAW else []
        return self._entering(state) if self.is_left_at_once(state) else self.wrapped.transitions(state)

    def _entering(self, state: Aged) -> list[Transition]:
        return self.wrapped.entering(state.state, state.ages)


class Within(SlotProcess):
    """The states whose counts nᵢ have Σ nᵢ / capᵢ ≤ 1. A transition that would leave them stays where it is."""

    def __init__(self, wrapped: SlotProcess, reader: Reader, caps: Counts) -> None:
        super().__init__(wrapped)
        self._reader, self._caps = reader, caps
        self._leaving: set[Any] = set()
        self._distances: dict[Any, float] = {}

    def transitions(self, state: Any) -> list[Transition]:
        pairs = self.wrapped.transitions(state)
        if self.is_left_at_once(state):
            return pairs
        inside = [pair for pair in pairs if self._distance(pair[0]) <= 1]
        if len(inside) < len(pairs):
            self._leaving.add(state)
        return inside

    def is_on_edge(self, state: Any) -> bool:
        return not self._is_no_place(state) and (state in self._leaving or self._distance(state) > 1 - RIM)

    def _distance(self, state: Any) -> float:
        if state not in self._distances:
            self._distances[state] = sum(count / cap for count, cap in zip(self._reader.counts(state), self._caps))
        return self._distances[state]


class UntilFailure(SlotProcess):
    """Every down state becomes FAILED, which is never left."""

    def is_left_at_once(self, state: Any) -> bool:
        return state is not FAILED and (self.wrapped.is_left_at_once(state) or not self.wrapped.is_up(state))

    def transitions(self, state: Any) -> list[Transition]:
        if self.is_left_at_once(state) and not self.wrapped.is_left_at_once(state):
            return [(FAILED, 1.0)]
        pairs = self.wrapped.transitions(state)
        return [(target if self.wrapped.is_up(target) else FAILED, rate) for target, rate in pairs]

    def is_on_edge(self, state: Any) -> bool:
        return not self._is_no_place(state) and self.wrapped.is_on_edge(state)
