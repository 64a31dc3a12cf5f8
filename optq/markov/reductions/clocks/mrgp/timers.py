"""Finds out whether a model's clocks run one at a time, which is when ticks can count their ages exactly.

Clocks that always start together, and stop together at the first ring, are one *timer*: the earliest of them.
"""

from collections import Counter
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from optq.markov.process.timetable import Timetable, identity
from optq.times.closed_form import rate_of
from optq.tracing.symbol import Number, Symbol

Timer = tuple[tuple[str, int], ...]  # each of its clocks, with the copies
FRESH = -1  # in place of the position of an earlier timer
HEADROOM = 1e-3  # of the pace over the fastest race, so that no idle rate is 0 or made of rounding


class Step(NamedTuple):
    """A way out of a state. `carried` has for each timer of the target its position in this state, or FRESH."""

    target: Any
    rate: Number  # for a ring, its chance
    carried: tuple[int, ...]


class Race(NamedTuple):
    """One state as its timers see it. `running` is the position of the timer that runs, if one does."""

    timers: tuple[Timer, ...]
    running: int | None
    speed: Number
    moves: list[Step]
    rings: list[list[Step]]  # for each clock of the running timer
    racing: Number  # the total rate of the moves, for each unit of the running timer's age


class Timers:
    """`timers[state]` is a `Race`. They mean nothing once `overlap` is set: two clocks run with different ages."""

    def __init__(self, timetable: Timetable) -> None:
        self.timetable = timetable
        self._races: dict[Any, Race] = {}
        self.overlap = False
        states = timetable.states
        self._groups = list(dict.fromkeys(timer for timer in map(self._running, states) if len(timer) > 1))
        fastest = self._fastest(states)
        self.paces = {timer: self._pace(timer, rates) for timer, rates in fastest.items()}
        # In an unbounded model, a race that is faster in the later half may have no fastest state at all.
        self.has_pace = not timetable.is_infinite or fastest == self._fastest(states[: len(states) // 2])

    @cached_property
    def ages(self) -> Counter[int]:
        """How many states keep each number of ages."""
        return Counter(len(self[state].timers) for state in self.timetable.states)

    def __getitem__(self, state: Any) -> Race:
        if state not in self._races:
            self._races[state] = self._race(state)
        return self._races[state]

    def _running(self, state: Any) -> Timer:
        clocks = self.timetable[state].clocks
        return tuple((name, setting.copies) for name, setting in clocks.items() if setting.is_running)

    def _timers(self, state: Any) -> tuple[Timer, ...]:
        """The running one, then those that are paused."""
        clocks = self.timetable[state].clocks
        timers = [self._running(state)]
        paused = [(name, setting.copies) for name, setting in clocks.items() if not setting.is_running]
        for group in self._groups:
            if set(group) <= set(paused):
                timers.append(group)
                paused = [clock for clock in paused if clock not in group]
        return tuple(filter(None, [*timers, *((clock,) for clock in paused)]))

    def _race(self, state: Any) -> Race:
        timing, timers = self.timetable[state], self._timers(state)
        moves = [
            self._step(timers, move.target, move.rate, {move.restarts})
            for move in timing.moves
            if move.restarts or move.target != state
        ]
        running = [timing.clocks[name] for name, _ in self._running(state)]
        if not running:
            return Race(timers, None, 0.0, moves, [], 0.0)
        self.overlap |= len({identity(setting.speed) for setting in running}) > 1
        rings = [
            # Only one copy has rung, so a clock with more does not start afresh as a whole.
            [
                self._step(timers, target, chance, {name} if copies == 1 else set(), rang=True)
                for target, chance in setting.rings
            ]
            for (name, copies), setting in zip(timers[0], running)
        ]
        speed = running[0].speed
        racing = sum(step.rate for step in moves)
        return Race(timers, 0, speed, moves, rings, racing if identity(speed) == 1 else racing / speed)

    def _step(self, timers: tuple[Timer, ...], target: Any, rate: Number, afresh: set[Any], rang: bool = False) -> Step:
        following, named = self._timers(target), self.timetable[target].clocks
        carried = [FRESH] * len(following)
        for position, timer in enumerate(timers):
            kept = [name for name, _ in timer if name in named and name not in afresh]
            if not kept:
                continue
            if len(kept) < len(timer) or timer not in following or (rang and position == 0):
                self.overlap = True
            else:
                carried[following.index(timer)] = position
        return Step(target, rate, tuple(carried))

    def _fastest(self, states: list[Any]) -> dict[Timer, dict[Any, Any]]:
        """For each timer, the largest multiple of each term that races it. Plain numbers have the term None."""
        fastest: dict[Timer, dict[Any, Any]] = {}
        for race in map(self.__getitem__, states):
            if self.overlap:
                break
            if race.running is not None:
                rates = fastest.setdefault(race.timers[race.running], {})
                term = (
                    (race.racing.graph, race.racing.node, race.racing.factor > 0)
                    if type(race.racing) is Symbol
                    else None
                )
                rates[term] = max(rates.get(term, 0.0), abs(race.racing.factor) if term else race.racing)
        return fastest

    def _pace(self, timer: Timer, fastest: dict[Any, Any]) -> Number:
        rates: list[Any] = []
        for term, size in fastest.items():
            graph, node, is_positive = term or (None, None, True)
            rates.append(Symbol(graph, node, size if is_positive else -size) if graph and node else size)
        shortest = reduce(np.minimum, [self.timetable.times[name].mean for name, _ in timer])
        return (1 + HEADROOM) * reduce(np.maximum, rates) + HEADROOM * rate_of(shortest)
