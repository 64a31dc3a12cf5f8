"""How high the order of a phase-type stand-in must be before it keeps the rhythm of a regular clock.

An Erlang time of order n, in place of a fixed time T, adds the variance T²/n at each ring. After r rings, an
oscillation with the period T is thus damped by exp(−2π²r/n). Every order far below r has lost it, so all those orders
agree with one another, and are wrong.

The model's own randomness damps the oscillation too: each stage of random length X multiplies it by |E exp(iωX)|, with
ω = 2π/T. Here that becomes a rate of losing the rhythm, in the chain that has exponential times in place of the clocks.
Solving that chain shows over how many rings the rhythm lasts.
"""

import itertools
from collections.abc import Iterator, Mapping
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np

from optq.markov.process.base import Process, Transition, with_one_start
from optq.markov.process.timetable import Timetable
from optq.markov.protocols import RELIABILITY, STEADY, BeforeFailure, Question
from optq.markov.solvers.finite import Space
from optq.markov.states.explore import explore
from optq.markov.states.rewards import EVERYWHERE
from optq.times.closed_form import rate_of
from optq.times.time import Time
from optq.tracing.symbol import Number, Symbol

REGULAR = 0.25  # a time whose squared coefficient of variation is below this can carry a rhythm
LEAST_VARIATION = 1e-12
ORDER_FOR_A_RING = 10  # which damps the oscillation by exp(−2), so that the next orders show it
FADED = 9.2  # lifetimes of a rhythm, after which 1e-4 of it is left
AMPLITUDE = 2  # the most by which a full oscillation is taken to move a measure, relative to its mean
MOST_RINGS = 1e5  # two clocks that stay in step for longer are taken to do so for ever
LOST = object()  # the state in which the rhythm is gone


class Need(NamedTuple):
    """No order below `least` is evidence. Below `full`, a measure may miss `unseen` of its size."""

    least: Number = 0.0
    full: Number = 0.0
    unseen: Number = 0.0


class Event(NamedTuple):
    """A way out of a state, at its mean rate."""

    target: Any
    rate: Number
    rings: str | None  # the clock whose ring it is
    carried: set[str]  # the clocks that keep their age


class Rhythm:
    """`variation` has the squared coefficient of variation of each regular clock."""

    def __init__(self, timetable: Timetable) -> None:
        self.timetable = timetable
        self._surveyed = set(timetable.states)
        found = {name: _variation(time) for name, time in timetable.times.items()}
        self.variation = {name: size for name, size in found.items() if type(size) is Symbol or size < REGULAR}
        self.general = [name for name in self.variation if timetable.times[name].phases() is None]
        self.need = cache(self._need)

    def events(self, state: Any) -> Iterator[Event]:
        """Those that leave the surveyed states are left out."""
        timing = self.timetable[state]
        ways: list[Any] = [(move.target, move.rate, None, move.restarts) for move in timing.moves]
        for name, setting in timing.clocks.items():
            ring_rate = self.timetable.ring_rate(state, name)
            afresh = name if setting.copies == 1 else None
            ways += [(target, chance * ring_rate, name, afresh) for target, chance in setting.rings]
        for target, rate, rings, afresh in ways:
            if target in self._surveyed:
                carried = timing.clocks.keys() & self.timetable[target].clocks.keys()
                yield Event(target, rate, rings, carried - {afresh})

    def running(self, state: Any) -> list[str]:
        """The regular clocks that run in a state."""
        clocks = self.timetable[state].clocks
        return [name for name, setting in clocks.items() if setting.is_running and name in self.variation]

    def frequency(self, name: str) -> Number:
        return 2 * np.pi * rate_of(self.timetable.times[name].mean)

    def loss_rate(self, name: str, frequency: Number) -> Number:
        """While a clock runs. Its time is taken for a gamma time with the same mean and variance."""
        mean, variation = self.timetable.times[name].mean, np.maximum(self.variation[name], LEAST_VARIATION)
        damping = np.log1p((frequency * mean * variation) ** 2) / (2 * variation)
        return np.minimum(np.expm1(np.minimum(damping, FADED)) / mean, frequency)

    def _need(self, question: Question) -> Need:
        if question.is_steady:
            pairs = {pair for state in self._surveyed for pair in itertools.combinations(self.running(state), 2)}
            needs = [self._in_step(pair) for pair in sorted(pairs) if set(pair) & set(self.general)]
        else:
            needs = [self._up_to(question, name) for name in self.general]
        return Need(*(reduce(np.maximum, numbers) for numbers in zip(Need(), *needs)))

    def _up_to(self, question: Question, name: str) -> Need:
        space, time = _space(_KeepingTime(self, name)), question.time
        so_far = space.answers(Question(time, average=True))
        share_kept = so_far(BeforeFailure(EVERYWHERE)).value
        full = ORDER_FOR_A_RING * time * so_far(BeforeFailure("rings")).value / share_kept
        # Slower oscillations, as of a week of shifts, outlast this one. The order must be high enough for them too.
        least = full * np.minimum(FADED * share_kept, 1.0)
        unseen = AMPLITUDE * space.answers(Question(time))(RELIABILITY).value
        if not question.average:
            return Need(least, full, unseen)
        period = self.timetable.times[name].mean
        return Need(0.0, full, AMPLITUDE * share_kept * period / np.maximum(time, period))  # whole periods cancel

    def _in_step(self, pair: tuple[str, ...]) -> Need:
        """In the long run the rhythm matters only between two clocks, for as many rings as they stay in step."""
        means = _space(_KeepingStep(self, pair)).answers(STEADY)
        return Need(least=means("rings").value / means("losses").value)


class _KeepingTime(Process):
    """It is up until it has lost the rhythm of one clock."""

    def __init__(self, rhythm: Rhythm, name: str) -> None:
        super().__init__(rhythm.timetable.process)
        self._rhythm, self._name, self._frequency = rhythm, name, rhythm.frequency(name)

    def transitions(self, state: Any) -> list[Transition]:
        if state is LOST:
            return []
        rhythm, frequency = self._rhythm, self._frequency
        events, running = list(rhythm.events(state)), rhythm.running(state)
        if not running:  # the stay is exponential
            rate_out = sum(event.rate for event in events if event.target != state)
            loss = frequency**2 / (np.sqrt(rate_out**2 + frequency**2) + rate_out)
            return [*((event.target, event.rate) for event in events), (LOST, loss)]
        pairs = [(LOST, reduce(np.minimum, [rhythm.loss_rate(name, frequency) for name in running]))]
        # An event that cuts all the regular clocks short does so at a random moment.
        cuts_short = [event.rings not in running and event.carried.isdisjoint(running) for event in events]
        cut_rate = sum(event.rate for event in itertools.compress(events, cuts_short))
        kept = cut_rate / np.sqrt(cut_rate**2 + frequency**2)
        for event, cuts in zip(events, cuts_short):
            if cuts:
                pairs += [(event.target, event.rate * kept), (LOST, event.rate * (1 + LEAST_VARIATION - kept))]
            else:
                pairs.append((event.target, event.rate))
        return pairs

    def rewards(self, state: Any) -> Mapping[Any, Number]:
        if state is LOST or self._name not in self._rhythm.running(state):
            return {}
        copies = self._rhythm.timetable[state].clocks[self._name].copies
        return {"rings": self._rhythm.timetable.ring_rate(state, self._name) / copies}

    def is_up(self, state: Any) -> bool:
        return state is not LOST


class _KeepingStep(Process):
    """Counts the rings of two clocks, and the events that set the age of one against the other afresh."""

    def __init__(self, rhythm: Rhythm, pair: tuple[str, ...]) -> None:
        super().__init__(rhythm.timetable.process)
        self._rhythm, self._pair = rhythm, pair
        shortest = reduce(np.minimum, [rhythm.timetable.times[name].mean for name in pair])
        self._restart_rate = rate_of(shortest) / MOST_RINGS  # so that the chain has one steady state

    def transitions(self, state: Any) -> list[Transition]:
        restarts = [(start, chance * self._restart_rate) for start, chance in self.starts]
        return [*((event.target, event.rate) for event in self._rhythm.events(state)), *restarts]

    def rewards(self, state: Any) -> Mapping[Any, Number]:
        rhythm, running = self._rhythm, self._rhythm.running(state)
        losses = self._restart_rate + sum(event.rate for event in rhythm.events(state) if self._resets(event))
        losses += sum(rhythm.loss_rate(name, rhythm.frequency(name)) for name in self._pair if name in running)
        rings = sum(rhythm.timetable.ring_rate(state, name) for name in self._pair if name in rhythm.general)
        return {"rings": rings, "losses": losses}

    def _resets(self, event: Event) -> bool:
        """Whether one of the two starts at a random moment, or at a ring of the other."""
        started = self._rhythm.timetable[event.target].clocks.keys() - event.carried
        for one, other in itertools.permutations(self._pair):
            if one in started and (event.rings == other or event.rings not in self._rhythm.variation):
                return True
        return False


def _space(process: Process) -> Space:
    process = with_one_start(process)
    return Space(process, *explore(process.transitions, [process.start()]))


def _variation(time: Time) -> Number:
    """The squared coefficient of variation, as a float if only the mean differs between designs."""
    if time.dist in ("exponential", "hyperexponential", "map"):
        return 1.0  # or more
    if time.dist == "phase_type":
        return time.variance() / time.mean**2
    return time.with_unit_mean().variance()
