"""Expands clocks that run one at a time, by counting ticks. It keeps the steady state and mttf, but not transients.

The rates that race a timer are uniformized at a pace Λ (Jensen, 1953): ticks come as a Poisson process, and each is a
real transition or an idle one. Let N be the number of ticks within the timer's time. The model spends P(N > k)/Λ, on
average, between the k-th tick and the next event, and that event is the ring with the chance P(N = k)/P(N ≥ k). An
ordinary chain does the same if a state also holds k, and rings at the rate Λ·P(N = k)/P(N > k). A paused timer simply
keeps its k. counts.py has those numbers, and says what stands for the ticks beyond the last k.
"""

from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np

from optq.errors import AccuracyError, shown
from optq.markov.reductions.clocks.expansion import Aged, Expansion
from optq.markov.reductions.clocks.mrgp.counts import Counts, tick_counts
from optq.markov.reductions.clocks.mrgp.timers import FRESH, Race, Step, Timer, Timers
from optq.tracing.symbol import Number, Symbol


class Uniformized(Expansion):
    """A state has an age for each of its timers: the ticks so far, or from `size` on a branch of the tail."""

    def __init__(self, timers: Timers, size: int) -> None:
        times = timers.timetable.times
        super().__init__(timers.timetable, list(times))
        self._timers, self._size = timers, size
        self._counts: dict[Timer, Counts] = {}
        self._ring_rates: dict[Timer, list[list[Number]]] = {}
        for timer, pace in timers.paces.items():
            counts = tick_counts([times[name] for name, _ in timer], [copies for _, copies in timer], pace, size)
            self._counts[timer] = counts
            self._ring_rates[timer] = [[pace * odds for odds in by_age] for by_age in counts.odds]
        self.starts = [(Aged(state, (0,) * len(timers[state].timers)), chance) for state, chance in self.starts]

    def moves(self, state: Aged) -> Iterator[tuple[Aged, Number]]:
        race = self._race(state.state)
        if race.running is None:
            for step in race.moves:
                yield _after(step, state.ages), step.rate
            return
        timer, (age, *paused) = race.timers[0], state.ages
        for rates, rings in zip(self._ring_rates[timer], race.rings):
            for step in rings:
                yield _after(step, state.ages), rates[age] * race.speed * step.rate
        for older, chance in self._after_a_tick(timer, age):
            ages = (older, *paused)
            for step in race.moves:
                yield _after(step, ages), step.rate * chance
            if older != age:
                yield Aged(state.state, ages), (self._timers.paces[timer] - race.racing) * race.speed * chance

    def ring_rates(self, state: Aged) -> Iterator[tuple[str, Number]]:
        race = self._race(state.state)
        if race.running is not None:
            timer, age = race.timers[0], state.ages[0]
            for (name, _), rates in zip(timer, self._ring_rates[timer]):
                yield name, rates[age] * race.speed

    def _after_a_tick(self, timer: Timer, age: int) -> list[tuple[int, Number]]:
        if age >= self._size:
            return [(age, 1.0)]
        if age + 1 < self._size:
            return [(age + 1, 1.0)]
        return list(enumerate(self._counts[timer].branches, self._size))

    def _race(self, state: Any) -> Race:
        """An unbounded model was surveyed only near its start, so each further state must be seen to fit."""
        race = self._timers[state]
        if self._timers.overlap:
            raise _changes_far_up(state)
        if race.running is not None:
            pace = self._timers.paces.get(race.timers[0])
            if pace is None or (Symbol not in (type(pace), type(race.racing)) and race.racing > pace):
                raise _changes_far_up(state)
        return race


def ticks_needed(timers: Timers, deviations: float) -> Number:
    """The mean number of ticks and so many standard deviations more, for the timer that needs the most."""
    needs = []
    for timer, pace in timers.paces.items():
        times = [timers.timetable.times[name] for name, _ in timer]
        reaches = [pace * t.mean + deviations * np.sqrt(pace * t.mean + pace * pace * t.variance()) for t in times]
        needs.append(reduce(np.minimum, reaches))
    return reduce(np.maximum, needs, 0.0) + 2


def _after(step: Step, ages: tuple[int, ...]) -> Aged:
    return Aged(step.target, tuple([0 if position == FRESH else ages[position] for position in step.carried]))


def _changes_far_up(state: Any) -> AccuracyError:
    return AccuracyError(
        f"In state {shown(state)}, the clocks or the rates that race them differ from those of all lower levels. "
        "Bound the queue in transitions(), or give the clocks phase-type times."
    )
