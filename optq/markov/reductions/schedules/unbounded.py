"""An unbounded queue under a schedule: the stability of its cycle, and its truncations.

Far up the queue, the phases alone are a finite chain that follows the schedule. The queue is stable if, in their
periodic steady state, the level falls by more in a cycle than it rises. So a slot may be overloaded.
The cuts and the test of their edge are those of any truncation.
"""

import copy
import math
from collections.abc import Callable, Mapping
from functools import cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from optq.markov.process.base import Process, Transition
from optq.markov.protocols import STEADY, InSlot, Question, Solver
from optq.markov.reductions.schedules.cycle import Cycle
from optq.markov.reductions.schedules.finite import FiniteCycle
from optq.markov.reductions.schedules.slots import FAILED, SlotProcess, Within, Wrapping
from optq.markov.reductions.unbounded import drift
from optq.markov.reductions.unbounded.levels import Levels
from optq.markov.reductions.unbounded.queue import InfiniteQueue
from optq.markov.reductions.unbounded.reader import Counts, Reader
from optq.markov.reductions.unbounded.region import Cut
from optq.markov.reductions.unbounded.truncation import Cuts, Truncation, Unbounded
from optq.markov.states.explore import DRAW
from optq.markov.states.parts import Path
from optq.model import Stability
from optq.tracing.symbol import Number

MAX_STATES = 40_000  # of a cut, each of which is followed through every jump of a cycle
ROOM_FOR_PEAKS = 1.5
HEIGHTS_SKIPPED = 6


class Far(NamedTuple):
    """A place in one of several chains of phases, which are solved as one."""

    chain: int
    place: drift.Place


class FarUp(SlotProcess):
    """The phases of one slot at some high levels. It starts in each of `recurring` with the same chance."""

    def __init__(self, wrapped: SlotProcess, levels: Levels, recurring: list[tuple[int, drift.Place]]) -> None:
        super().__init__(wrapped)
        self._levels = copy.copy(levels)
        self._levels.reader = Reader(wrapped)
        self._recurring = recurring
        self._phases = [drift.Phases(self._levels, level) for level, _ in recurring]

    def is_left_at_once(self, state: Any) -> bool:
        if state is DRAW or state is FAILED:
            return state is DRAW
        return self.wrapped.is_left_at_once(self._phases[state.chain].state(state.place))

    def transitions(self, state: Any) -> list[Transition]:
        if state is DRAW:
            firsts = [Far(chain, place) for chain, (_, place) in enumerate(self._recurring)]
            return [(target, chance / len(firsts)) for first in firsts for target, chance in self._entering(first)]
        if state is FAILED:
            return []
        return [(Far(state.chain, place), rate) for place, rate in self._phases[state.chain].transitions(state.place)]

    def rewards(self, state: Any) -> Mapping[Any, Number]:
        if self._is_no_place(state):
            return {}
        return {(way, state.chain): speed for way, speed in self._phases[state.chain].rewards(state.place).items()}

    def _entering(self, state: Far) -> list[Transition]:
        return self.transitions(state) if self.is_left_at_once(state) else [(state, 1.0)]


class ScheduledQueue(InfiniteQueue):
    """The process with the mean rates shows where the queue changes, and the cycle gives the loads."""

    def __init__(self, cycle: Cycle, wrapping: Wrapping, averaged: Process, start: Any, path: Path | None) -> None:
        super().__init__(averaged, start, path)
        self._cycle, self._wrapping = cycle, wrapping
        self._load = cache(self._cycle_load)

    def stability(self) -> Stability | None:
        found = super().stability()
        return found and Stability(found.load, f"{found.condition} over the whole cycle")

    @property
    def first_caps(self) -> Counts:
        """A peak takes the queue further above its servers than a steady load does."""
        return (math.ceil(ROOM_FOR_PEAKS * super().first_caps[0]),)

    def highest_load(self, levels: Levels, heights: tuple[int, ...]) -> Number:
        if levels.is_regular:  # its rates are shown to be polynomials, which cannot change abruptly between heights
            heights = (*heights[:-1:HEIGHTS_SKIPPED], heights[-1])
        return self._load(levels, heights)

    def _cycle_load(self, levels: Levels, heights: tuple[int, ...]) -> Number:
        recurring = [(level, place) for level in heights for place in drift.recurring_places(levels, level)]
        far_up = FiniteCycle(self._cycle, lambda slot: FarUp(self._wrapping(slot), levels, recurring), self.rewards)
        mean = far_up.means(STEADY, False)
        loads = (drift.load_of(mean(("up", chain)), mean(("down", chain))) for chain in range(len(recurring)))
        return reduce(np.maximum, loads)


def truncation(cycle: Cycle, wrapping: Wrapping, unbounded: Unbounded) -> Truncation:
    """`unbounded` has the mean rates."""
    unbounded.max_states = MAX_STATES

    @cache
    def solver_at(caps: Counts) -> Solver:
        def within(process: Process) -> SlotProcess:
            return Within(wrapping(process), unbounded.reader, caps)

        # A cut that holds all the states of this design need not hold those of one with other counts.
        return FiniteCycle(cycle, wrapping if unbounded.cut(caps).is_whole else within, unbounded.rewards)

    return Truncation(partial(_Cuts, unbounded, solver_at))


class _Cuts(Cuts):
    def __init__(
        self, unbounded: Unbounded, solver_at: Callable[[Counts], Solver], question: Question, needs_stability: bool
    ) -> None:
        super().__init__(unbounded, question, needs_stability)
        self._solver_at = solver_at
        self._trial = cache(super().trial)

    def solver_of(self, cut: Cut) -> Solver:
        return self._solver_at(cut.caps)

    def trial(self, size: Counts, key: Any) -> list[Number]:
        """A cut is large enough for a slot if it is for the whole cycle."""
        if not isinstance(key, InSlot):
            return self._trial(size, key)
        _, error, is_enough = self._trial(size, key.key)
        return [self.test(size).answer(key).value, error, is_enough]

    def never_fails(self, cut: Cut, mttf: Number) -> Number:
        return False
