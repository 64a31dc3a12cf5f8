"""An unbounded model with clocks, cut off at a level, for when the rates that race a clock grow with the queue."""

from typing import Any

import numpy as np

from optq.markov.process.base import Process
from optq.markov.process.timetable import Timetable

CAPS = (16, 24, 36, 54, 80, 120, 180, 270, 400, 600, 900)


class Capped(Process):
    """A transition that would pass the cap stays where it is."""

    def __init__(self, timetable: Timetable, above_start: int) -> None:
        super().__init__(timetable.process)
        self.unbounded = False
        self._timetable = timetable
        self._cap = above_start + max(self._height(state) for state, _ in self.starts)

    def transitions(self, state: Any) -> list[Any]:
        return [(self._within(target, state), wait) for target, wait in self.wrapped.transitions(state)]

    def _within(self, target: Any, state: Any) -> Any:
        return target if self._height(target) <= self._cap else state

    def _height(self, state: Any) -> int:
        return int(np.sum(self.wrapped.level(state)))
