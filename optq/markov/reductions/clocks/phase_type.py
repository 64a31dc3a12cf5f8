"""Expands the clocks whose times are of phase type. It is exact for any number of them, and at any time.

A state gets the phase of each such clock. Copies are alike, so only how many are in each phase matters: their age is a
sorted tuple of phases. Those of an exponential time count as one copy that runs so many times as fast. Other clocks
pass through as they are.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from optq.markov.process.base import Age, Event, is_zero
from optq.markov.process.clock import Clock, Restart
from optq.markov.process.timetable import Setting, Timetable
from optq.markov.reductions.clocks.expansion import Aged, Expansion
from optq.markov.states.explore import TooManyStates
from optq.times.time import Phases
from optq.tracing.symbol import Number

# Copies that grow with a queue, as with unlimited servers, pass this at the far levels, which then are not probed.
MAX_COPIES = 2_000
MAX_COPIES_IF_FINITE = 20_000  # the work grows as their square


class Change(NamedTuple):
    """Of one clock's age. After a ring, the copy that rang is gone, unless it goes on from some phase."""

    age: Age
    rate: Number
    rings: bool


class Phased(Expansion):
    """The ages are in the order of `phases`. A clock that a state does not name has the age ()."""

    def __init__(self, timetable: Timetable, phases: Mapping[str, Phases]) -> None:
        super().__init__(timetable, list(phases))
        self._phases = phases
        self._adjustments: dict[tuple[str, Age, int], list[tuple[Age, Number]]] = {}
        self._known_changes: dict[tuple[str, Age], list[Change]] = {}
        self._entries: dict[tuple[Any, ...], list[tuple[tuple[Age, ...], Number]]] = {}
        unborn = ((),) * len(phases)
        self.starts = [
            (aged, chance * share) for state, chance in self.starts for aged, share in self.entering(state, unborn)
        ]

    def moves(self, state: Aged) -> Iterator[tuple[Aged, Any]]:
        timing = self.timetable[state.state]
        for target, rate, restarts in timing.moves:
            ages = self._with_age(state.ages, restarts, ()) if restarts in self._phases else state.ages
            for aged, chance in self.entering(target, ages):
                passes_on = restarts is not None and restarts not in self._phases
                yield aged, Restart(rate * chance, str(restarts)) if passes_on else rate * chance
        for name, setting in timing.clocks.items():
            if name not in self._phases:
                yield from self._passed_through(state, name)
            elif setting.is_running:
                yield from self._of_clock(state, name)

    def ages(self, state: Aged) -> dict[str, Age]:
        return dict(zip(self._phases, state.ages))

    def events(self, state: Aged) -> list[Event]:
        """Only for a model whose clocks are all of phase type."""
        causes = []  # each with the ages that it leaves
        for event in self.wrapped.events(state.state):
            if type(wait := event.rate) is Restart:
                causes.append((event._replace(rate=wait.rate), self._with_age(state.ages, wait.name, ())))
            elif type(wait) is not Clock:
                causes.append((event, state.ages))
        for name, setting in self.timetable[state.state].clocks.items():
            for change in self._changes(name, self.ages(state)[name]):
                ages, rate = self._with_age(state.ages, name, change.age), change.rate * setting.speed
                if change.rings:
                    causes += [(Event(target, rate * chance, rung=name), ages) for target, chance in setting.rings]
                else:
                    causes.append((Event(state.state, rate), ages))
        return [
            event._replace(target=aged, rate=rate, kept_ages=dict(zip(self._phases, ages)))
            for event, ages in causes
            for aged, chance in self.entering(event.target, ages)
            if not is_zero(rate := event.rate * chance)
        ]

    def ring_rates(self, state: Aged) -> Iterator[tuple[str, Number]]:
        clocks = self.timetable[state.state].clocks
        for name, age in zip(self._phases, state.ages):
            if name in clocks:
                rate = sum(change.rate for change in self._changes(name, age) if change.rings)
                yield name, self._speed(name, clocks[name]) * rate

    def _is_exponential(self, name: str) -> bool:
        phases = self._phases[name]
        return len(phases.rings) == 1 and phases.shared_pace is None

    def _speed(self, name: str, setting: Setting) -> Number:
        return setting.speed * setting.copies if self._is_exponential(name) else setting.speed

    def _of_clock(self, state: Aged, name: str) -> Iterator[tuple[Aged, Number]]:
        setting = self.timetable[state.state].clocks[name]
        for change in self._changes(name, state.ages[list(self._phases).index(name)]):
            ages, rate = self._with_age(state.ages, name, change.age), change.rate * self._speed(name, setting)
            if not change.rings:
                yield Aged(state.state, ages), rate
                continue
            for target, chance in setting.rings:
                for aged, share in self.entering(target, ages):
                    yield aged, rate * chance * share

    def _changes(self, name: str, age: Age) -> list[Change]:
        if (name, age) not in self._known_changes:
            phases = self._phases[name]
            changes = _each_by_itself if phases.shared_pace is None else _all_together
            self._known_changes[name, age] = list(changes(phases, age))
        return self._known_changes[name, age]

    def _passed_through(self, state: Aged, name: str) -> Iterator[tuple[Aged, Clock]]:
        setting, time = self.timetable[state.state].clocks[name], self.timetable.times[name]
        if not setting.is_running:
            yield state, Clock(name, time, speed=0, copies=setting.copies)
        for target, chance in setting.rings:
            for aged, share in self.entering(target, state.ages):
                yield aged, Clock(name, time, chance * share, setting.speed, setting.copies)

    def _with_age(self, ages: tuple[Age, ...], name: Any, age: Age) -> tuple[Age, ...]:
        if name not in self._phases:
            return ages
        place = list(self._phases).index(name)
        return (*ages[:place], age, *ages[place + 1 :])

    def entering(self, target: Any, ages: tuple[Age, ...]) -> list[tuple[Aged, Number]]:
        """The states that `target` can be entered as, with their chances, once copies are started or dropped."""
        clocks = self.timetable[target].clocks
        copies = tuple([clocks[name].copies if name in clocks else 0 for name in self._phases])
        key = (ages, *copies)
        if key not in self._entries:
            self._entries[key] = self._adjusted_ages(ages, copies)
        return [(Aged(target, adjusted), chance) for adjusted, chance in self._entries[key]]

    def _adjusted_ages(self, ages: tuple[Age, ...], named: tuple[int, ...]) -> list[tuple[tuple[Age, ...], Number]]:
        """With their chances, in a state that names so many copies of each clock."""
        options = []
        for name, age, copies in zip(self._phases, ages, named):
            if not self.timetable.times[name].is_renewal:
                copies = 1  # it keeps its phase even while no state names it
            if copies > MAX_COPIES and self.unbounded:
                raise _too_many_copies(name, MAX_COPIES)
            if self._is_exponential(name):
                copies = min(copies, 1)
            if copies > MAX_COPIES_IF_FINITE:
                raise _too_many_copies(name, MAX_COPIES_IF_FINITE)
            if (name, age, copies) not in self._adjustments:
                self._adjustments[name, age, copies] = _adjusted(self._phases[name], age, copies)
            options.append(self._adjustments[name, age, copies])
        return [
            (tuple(age for age, _ in outcome), math.prod(chance for _, chance in outcome))
            for outcome in itertools.product(*options)
        ]


def _too_many_copies(name: str, most: int) -> TooManyStates:
    return TooManyStates(
        f"The clock '{name}' has over {most:,} copies, which is too many. Limit them, or if its time is exponential, "
        "give their total rate in place of the clock."
    )


def _each_by_itself(phases: Phases, age: Age) -> Iterator[Change]:
    for phase, count in Counter(age).items():
        others = _without(age, phase)
        for following, rate in phases.moves[phase]:
            yield Change(tuple(sorted((*others, following))), count * rate, rings=False)
        for kept, rate in phases.rings[phase]:
            yield Change(others if kept is None else (kept,), count * rate, rings=True)


def _all_together(phases: Phases, age: Age) -> Iterator[Change]:
    """Stages in a row, of which the very last is for a copy that is due."""
    due = len(phases.rings) - 1
    if due in age:
        ((_, at_once),) = phases.rings[due]
        yield Change(_without(age, due), at_once, rings=True)
        return
    older = tuple(stage + 1 for stage in age)
    yield Change(_without(older, due) if due in older else older, phases.shared_pace, rings=due in older)


def _without(age: Age, phase: int) -> Age:
    place = age.index(phase)
    return age[:place] + age[place + 1 :]


def _adjusted(phases: Phases, age: Age, copies: int) -> list[tuple[Age, Number]]:
    """The ages, and their chances, when copies are started or dropped at random until there are `copies`."""
    chances: dict[Age, Number] = {age: 1.0}
    if not copies:
        return [((), 1.0)]
    for _ in range(abs(copies - len(age))):
        following: dict[Age, Number] = {}
        for now, chance in chances.items():
            for changed, share in _one_more(phases, now) if len(age) < copies else _one_fewer(now):
                following[changed] = following.get(changed, 0.0) + chance * share
        chances = following
    return list(chances.items())


def _one_more(phases: Phases, age: Age) -> Iterator[tuple[Age, Number]]:
    for phase, chance in phases.start:
        yield tuple(sorted((*age, phase))), chance


def _one_fewer(age: Age) -> Iterator[tuple[Age, Number]]:
    for phase, count in Counter(age).items():
        yield _without(age, phase), count / len(age)
