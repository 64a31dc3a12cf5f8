"""A stochastic process: start states, transitions and rewards. A reduction wraps one process to make a simpler one."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

from optq.markov.states.explore import DRAW
from optq.tracing.symbol import Number, Symbol

# The next state, and a rate, a `Clock` or a `Restart`.
Transition = tuple[Any, Any]
Age = tuple[int, ...]  # the phases of a clock's copies, sorted


class Occupancy(NamedTuple):
    """What `waiting_line` gives."""

    waiting: int
    in_service: int

    @property
    def present(self) -> int:
        return self.waiting + self.in_service


class Event(NamedTuple):
    """A transition, with what it takes to follow one customer through it."""

    target: Any
    rate: Any
    gives_up: bool = False  # whether it is an `Abandon`
    # Where clocks have become phases: the one that rang, and the ages before any copy is started or dropped.
    rung: str | None = None
    kept_ages: Mapping[Any, Age] = {}


class Process:
    """By default, everything is as in the process that this one wraps.

    `starts` pairs each first state with its chance. `reading` is the innermost process, which reads the user's model.
    """

    def __init__(self, wrapped: "Process") -> None:
        self.wrapped: Any = wrapped
        self.reading: Any = wrapped.reading
        self.starts: list[tuple[Any, Number]] = wrapped.starts
        self.unbounded: bool = wrapped.unbounded
        self.in_steps: bool = wrapped.in_steps

    def inner(self, state: Any) -> Any:
        """The wrapped process's state, for one of this."""
        return state

    def users_state(self, state: Any) -> Any:
        return self.wrapped.users_state(self.inner(state))

    def start(self) -> Hashable:
        return self.starts[0][0]

    def transitions(self, state: Any) -> list[Transition]:
        """A finite list, with no rate of 0. The caller must not change it."""
        return self.wrapped.transitions(state)

    def rewards(self, state: Any) -> Mapping[Any, Number]:
        return self.wrapped.rewards(self.inner(state))

    def is_up(self, state: Any) -> bool:
        return self.wrapped.is_up(self.inner(state))

    def level(self, state: Any) -> Any:
        return self.wrapped.level(self.inner(state))

    def waiting_line(self, state: Any) -> Occupancy:
        return self.wrapped.waiting_line(self.inner(state))

    def events(self, state: Any) -> list[Event]:
        """The transitions again, for waits. A process that changes its transitions must change these too."""
        return self.wrapped.events(state)

    def ages(self, state: Any) -> Mapping[str, Age]:
        """Of the clocks that have become phases."""
        return self.wrapped.ages(self.inner(state))

    def is_on_edge(self, state: Any) -> bool:
        """Whether a state lies on the edge of a truncation."""
        return self.wrapped.is_on_edge(self.inner(state))


class Drawn(Process):
    """Starts at DRAW, from which each first state is reached with its chance."""

    def start(self) -> Hashable:
        return DRAW

    def transitions(self, state: Any) -> list[Transition]:
        return self.starts if state is DRAW else self.wrapped.transitions(state)

    def rewards(self, state: Any) -> Mapping[Any, Number]:
        return {} if state is DRAW else self.wrapped.rewards(state)

    def is_up(self, state: Any) -> bool:
        return state is DRAW or self.wrapped.is_up(state)

    def level(self, state: Any) -> Any:
        return 0 if state is DRAW else self.wrapped.level(state)

    def is_on_edge(self, state: Any) -> bool:
        return state is not DRAW and self.wrapped.is_on_edge(state)


def with_one_start(process: Process) -> Process:
    return Drawn(process) if len(process.starts) > 1 else process


def is_zero(number: Any) -> bool:
    """Whether it is 0 for every design."""
    return type(number) is not Symbol and number == 0
