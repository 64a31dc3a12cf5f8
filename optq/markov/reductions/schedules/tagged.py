"""The chain of a tagged customer in each slot, and what happens to the customer when the crew changes.

When a slot begins, those at the front are taken into service if it has room for them. If it has less room than the slot
before, some of those in service are picked at random and go back to the front of the line.
"""

from collections import defaultdict
from functools import cached_property
from math import isclose
from typing import Any, NamedTuple

import numpy as np

from optq.errors import InputError, shown
from optq.markov.process.base import Transition
from optq.markov.reductions.schedules.chains import SlotChain
from optq.markov.reductions.schedules.slots import FAILED, SlotProcess
from optq.markov.states.explore import DRAW
from optq.markov.waits.line import Line, departures
from optq.markov.waits.tagged import DONE, GAVE_UP, IN_SERVICE, NO_STATE, Customer, Tagged

ANY_STATE = -2  # in place of a state of the line, where only the customer's place matters


class Served(NamedTuple):
    """A customer in service, who is one of so many. A slot that serves another number leaves this state at once."""

    state: int
    place: int
    among: int


class SlotLine:
    """The waiting line in one variant of a slot."""

    def __init__(self, chain: SlotChain) -> None:
        self.variant, self.process = chain.variant, chain.process
        with chain.variant.tracing():
            self.line = Line(chain.process, chain.states)
        self.servers = max(self.line.in_service)
        self.longest = int(np.argmax(self.line.present))

    @cached_property
    def only_place_matters(self) -> bool:
        """Whether the same crew serves at the same rates whenever anyone waits, and all have the same patience.

        The tagged states can then be lumped by their place, in a way that holds from one slot to the next.
        """
        line, usual = self.line, self._ways_ahead(self.longest)
        for state in np.flatnonzero(line.waiting).tolist():
            ways = self._ways_ahead(state)
            if line.in_service[state] != self.servers or ways.keys() != usual.keys():
                return False
            if not all(isclose(ways[way], usual[way], rel_tol=1e-13) for way in ways):
                return False
        return True

    def require_same_customers(self, other: "SlotLine") -> None:
        for state, here, there in zip(self.line.states, self.line.present, other.line.present):
            if here != there:
                raise InputError(
                    f"waiting_line({shown(state)}) counts {here} customers in one slot and {there} in another. A "
                    "schedule may move them between waiting and service, but only a transition can change their number."
                )

    def _ways_ahead(self, state: int) -> dict[tuple[int, int], float]:
        """The rates at which so many leave service, by their terms; and for 0, that at which each one gives up."""
        rates: dict[tuple[int, int], float] = defaultdict(float)
        for step in self.line.steps[state]:
            if step.rise < 0:
                rates[departures(step), step.term] += step.coefficient / (
                    self.line.waiting[state] if step.event.gives_up else 1
                )
        return rates


class TaggedSlot(SlotProcess):
    """From DRAW it reaches both ends, and every state in which an arrival may begin. Nothing is ever drawn."""

    def __init__(self, slot: SlotLine, until_departure: bool, by_place: bool) -> None:
        super().__init__(slot.process)
        self._slot, self._line, self._by_place = slot, slot.line, by_place
        self._customer = Customer(slot.line, until_departure)
        self.arrivals = [
            (state, self._named(target), coefficient, term)
            for state in range(len(slot.line.states))
            for target, coefficient, term in self._customer.arrivals(state)
        ]

    def is_left_at_once(self, state: Any) -> bool:
        if state is DRAW or state is FAILED or state.state == NO_STATE:
            return state is DRAW
        if isinstance(state, Served):
            return state.among != self._line.in_service[state.state]
        return state.place < (self._slot.servers if self._by_place else self._line.in_service[state.state])

    def transitions(self, state: Any) -> list[Transition]:
        if state is DRAW:
            return [(target, 1.0) for target in dict.fromkeys([DONE, GAVE_UP, *(entry[1] for entry in self.arrivals)])]
        if state is FAILED or state.state == NO_STATE:
            return []
        if self.is_left_at_once(state):
            return self._as_the_crew_changes(state)
        terms = self._line.terms.values
        moves = self._customer.moves(Tagged(self._slot.longest if self._by_place else state.state, state.place))
        return [(self._named(target), coefficient * terms[term]) for target, coefficient, term in moves]

    def _as_the_crew_changes(self, tagged: Any) -> list[Transition]:
        if not self._customer.until_departure:
            return [(DONE, 1.0)]
        serving = self._line.in_service[tagged.state]
        served = Served(tagged.state, IN_SERVICE, serving)
        if not isinstance(tagged, Served):
            return [(served, 1.0)]
        put_back = [(Tagged(tagged.state, place), 1 / tagged.among) for place in range(serving, tagged.among)]
        return [(served, min(serving / tagged.among, 1.0)), *put_back] if serving else put_back

    def _named(self, tagged: Tagged) -> Any:
        if tagged.state == NO_STATE:
            return tagged
        if tagged.place == IN_SERVICE:
            return Served(*tagged, self._line.in_service[tagged.state])
        return Tagged(ANY_STATE, tagged.place) if self._by_place else tagged
