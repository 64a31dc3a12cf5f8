"""What the expansions of clocks share: a state with the clocks' ages beside it, and the count of their rings."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from optq.errors import InputError, shown
from optq.markov.process.base import Process, Transition, is_zero
from optq.markov.process.clock import SLOT_CLOCK, frequency_of
from optq.markov.process.timetable import Timetable
from optq.tracing.symbol import Number

KEPT_STATES = 10_000


class Aged(NamedTuple):
    state: Any
    ages: tuple[Any, ...]

    def __repr__(self) -> str:
        return repr(self.state)  # an error should speak of the user's own state


def without_ages(state: Any) -> Any:
    while isinstance(state, Aged):
        state = state.state
    return state


class Expansion(Process):
    """A process in which the clocks `names` have become rates."""

    def __init__(self, timetable: Timetable, names: list[str]) -> None:
        super().__init__(timetable.process)
        self.timetable = timetable
        self._never_rung = dict.fromkeys(names, 0.0)
        if self.unbounded:  # its first levels are read many times over, for the survey, the probes and the boundary
            self.transitions = lru_cache(KEPT_STATES)(self.transitions)  # type: ignore[method-assign]

    def inner(self, state: Aged) -> Any:
        return state.state

    def transitions(self, state: Aged) -> list[Transition]:
        return [(target, wait) for target, wait in self.moves(state) if not is_zero(wait)]

    def moves(self, state: Aged) -> Iterator[Transition]:
        """The transitions, of which some may have a rate of 0."""
        raise NotImplementedError

    def ring_rates(self, state: Aged) -> Iterator[tuple[str, Number]]:
        """The rate at which each running clock rings in a state."""
        raise NotImplementedError

    def rewards(self, state: Aged) -> Mapping[Any, Number]:
        ring_rates = self._never_rung | dict(self.ring_rates(state))
        return with_frequencies(state, self.wrapped.rewards(state.state), ring_rates)


def with_frequencies(state: Any, own: Any, ring_rates: Mapping[str, Number]) -> dict[Any, Number]:
    """A state's own rewards, and one for each clock."""
    if type(own) is not dict and not isinstance(own, Mapping):
        raise InputError(f"rewards({shown(state)}) gave {shown(own)}. Return a dict of numbers by name.")
    rewards = dict(own)
    for name, rate in ring_rates.items():
        if (measure := frequency_of(name)) in own:
            raise InputError(f"rewards() names '{measure}', which the clock gives already. Rename or remove it.")
        if name != SLOT_CLOCK:
            rewards[measure] = rate
    return rewards
