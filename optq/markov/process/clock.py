"""What a transition may wait for, in place of a rate."""

import numbers
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from optq.errors import InputError, shown
from optq.times.time import Time

SLOT_CLOCK = "slot_of_the_schedule"  # optq's own, so its rings are no measure


@dataclass(frozen=True, eq=False)
class Clock:
    """The transition happens when the clock `name` rings, one `time` after it started.

    A clock starts when the model enters a state that names it. It keeps its age while each next state names it too,
    and is dropped when one does not. After it rings it starts afresh.

    Args:
        name: Letters, digits and _. The measure `NAME_frequency` counts its rings.
        time: A `Time`, or a dict that describes one. One name has one time.
        chance: That a ring leads to this transition. Those of one clock in one state add up to 1.
        speed: At which it ages in this state; 0 pauses it.
        copies: How many run at once, as for busy servers. If their number falls without a ring, one is dropped at
            random.

    Example:
        >>> class Machine(optq.MarkovModel):
        ...     def start(self):
        ...         return "up"
        ...     def transitions(self, state):
        ...         repair = optq.Clock("repair", {"dist": "deterministic", "mean": 2})
        ...         yield ("down", 0.125) if state == "up" else ("up", repair)
        >>> round(Machine().solve()["repair_frequency"], 6)
        0.1
    """

    name: str
    time: Time
    chance: float = 1
    speed: float = 1
    copies: int = 1
    is_timed: ClassVar[bool] = True

    def __post_init__(self) -> None:
        _require_name(self.name, "Clock(name, time)")
        try:
            object.__setattr__(self, "time", Time.read(self.time))
        except InputError as error:
            raise InputError(f"The time of the clock '{self.name}' {error}") from None
        for key in ("chance", "speed", "copies"):
            if type(number := getattr(self, key)) is np.ndarray and number.ndim == 0:  # as from numpy.where
                object.__setattr__(self, key, number.item())
        if type(self.copies) is not int and not isinstance(self.copies, numbers.Integral):
            object.__setattr__(self, "copies", self._whole_copies())
        if self.copies < 0:
            raise InputError(f"The clock '{self.name}' has {self.copies} copies. Give 0 or more.")

    def _whole_copies(self) -> int:
        if not hasattr(self.copies, "__round__") or round(self.copies) != self.copies:
            raise InputError(f"The clock '{self.name}' has {shown(self.copies)} copies. Give a whole number.")
        return round(self.copies)


@dataclass(frozen=True, eq=False)
class Restart:
    """An ordinary `rate`, whose transition also starts the clock `name` afresh.

    Args:
        rate: Of the transition.
        name: Of the clock, which some `Clock` of the model must have.

    Example:
        A watchdog that rings unless a signal comes within one unit of time:

        >>> class Watchdog(optq.MarkovModel):
        ...     def start(self):
        ...         return 0
        ...     def transitions(self, state):
        ...         yield 0, optq.Restart(1.0, "alarm")
        ...         yield 0, optq.Clock("alarm", {"dist": "deterministic", "mean": 1})
        >>> round(Watchdog().solve()["alarm_frequency"], 4)  # 1 / (e - 1)
        0.582
    """

    rate: float
    name: str
    is_timed: ClassVar[bool] = True

    def __post_init__(self) -> None:
        _require_name(self.name, "Restart(rate, name)")


@dataclass(frozen=True, eq=False)
class Abandon:
    """An ordinary `rate`, at whose transition one of those who wait gives up. Each is as likely to as another.

    It matters only to a model with a `waiting_line`, in which any other fall in the number present ends a service.

    Args:
        rate: Of the transition, for all who wait together.

    Example:
        >>> class Desk(optq.MarkovModel):
        ...     def start(self):
        ...         return 0
        ...     def transitions(self, n):
        ...         yield n + 1, 1.0 * (n < 2)
        ...         yield n - 1, 1.0 * (n > 0)
        ...         yield n - 1, optq.Abandon(1.0 * (n == 2))
        ...     def waiting_line(self, n):
        ...         return max(n - 1, 0), min(n, 1)
        >>> round(optq.Problem(Desk, {}, "p_served_within(100)").solve({}).cost, 6)
        0.75
    """

    rate: float
    is_timed: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if isinstance(self.rate, Clock | Restart | Abandon | Time | dict):
            raise InputError(
                f"Abandon() takes a rate, and not {shown(self.rate)}. For a patience of any other distribution than "
                "the exponential, use the model call_centre."
            )


def _require_name(name: Any, form: str) -> None:
    if not (isinstance(name, str) and name.isidentifier()):
        raise InputError(f"{shown(name)} cannot name a clock. Write {form}, with a name of letters, digits and _.")


def frequency_of(name: str) -> str:
    """The measure that counts a clock's rings."""
    return f"{name}_frequency"
