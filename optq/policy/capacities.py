"""Finds the variables by state that act as a capacity, such as the room of a queue.

A policy can lower such a variable below what a state already holds, which the model's author seldom means. An ordinary
action, such as to admit or to replace, also keeps some states out of reach, and is no cause for a warning.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from optq.policy.actions import Actions
from optq.policy.state_space import StateSpace

LEAST_VALUES = 3  # with two, a switch would look the same


class Capacity(NamedTuple):
    """While the variable `name` is held, one `part` of the state rises to its value plus `offset`, and no higher."""

    name: str
    part: int
    offset: int

    def is_exceeded(self, state: Any, value: int) -> bool:
        return _counts(state).get(self.part, 0) > value + self.offset


def capacities(actions: Actions, space: StateSpace) -> list[Capacity]:
    if all(len(own) == len(space.states) for own in space.own):
        return []
    return [each for each in _ceilings(actions, space) if not _sets_the_state(actions, space, each)]


def _ceilings(actions: Actions, space: StateSpace) -> Iterator[Capacity]:
    for name in actions.settings[0]:
        values = [setting[name] for setting in actions.settings]
        if not all(type(value) is int for value in values) or len(set(values)) < LEAST_VALUES:
            continue
        for part in _counts(space.states[-1]):
            tops = [max(_counts(state).get(part, 0) for state in own) for own in space.own]
            offsets = {top - value for top, value in zip(tops, values)}
            if len(offsets) == 1:
                yield Capacity(name, part, offsets.pop())


def _sets_the_state(actions: Actions, space: StateSpace, capacity: Capacity) -> bool:
    """Whether even the lowest value is reached in one move from every state, as when servers are switched off."""
    lowest = min(actions.settings, key=lambda setting: setting[capacity.name])
    process, value = space.processes.under(actions.values_near(lowest)), lowest[capacity.name]
    return all(
        any(rate and not capacity.is_exceeded(target, value) for target, rate in process.transitions(state))
        for state in space.states
        if capacity.is_exceeded(state, value)
    )


def _counts(state: Any) -> dict[int, int]:
    """The parts of a state that are whole numbers, by their position."""
    parts = state if isinstance(state, tuple) else (state,)
    return {position: part for position, part in enumerate(parts) if type(part) is int}
