"""What a transition may wait for, in place of a rate."""

import numbers
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from optq.errors import InputError, shown
from optq.times.time import Time


@dataclass(frozen=True, eq=False)
class Clock:
    """The transition happens when the clock `name` rings, one `time` after it started.

    A clock starts when the model enters a state that names it. It keeps its age while each next state names it too,
    and is dropped when one does not. After it rings it starts afresh.

    Several transitions of a state may name one clock; their `chance`s add up to 1. `speed=0` pauses it. `copies` runs
    so many at once, as for busy servers; when their number falls without a ring, one is dropped at random.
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
        if not isinstance(self.copies, numbers.Integral):
            object.__setattr__(self, "copies", self._whole_copies())
        if self.copies < 0:
            raise InputError(f"The clock '{self.name}' has {self.copies} copies. Give 0 or more.")

    def _whole_copies(self) -> int:
        if not hasattr(self.copies, "__round__") or round(self.copies) != self.copies:
            raise InputError(f"The clock '{self.name}' has {shown(self.copies)} copies. Give a whole number.")
        return round(self.copies)


@dataclass(frozen=True, eq=False)
class Restart:
    """An ordinary `rate`, whose transition also starts the clock `name` afresh."""

    rate: float
    name: str
    is_timed: ClassVar[bool] = True

    def __post_init__(self) -> None:
        _require_name(self.name, "Restart(rate, name)")


def _require_name(name: Any, form: str) -> None:
    if not (isinstance(name, str) and name.isidentifier()):
        raise InputError(f"{shown(name)} cannot name a clock. Write {form}, with a name of letters, digits and _.")


def frequency_of(name: str) -> str:
    """The measure that counts a clock's rings."""
    return f"{name}_frequency"
