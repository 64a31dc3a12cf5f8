"""The reduction of a model with a schedule to one finite chain for each slot."""

from functools import cache
from typing import Any

from optq.errors import AccuracyError
from optq.markov.process.base import Event, Process, Transition, is_zero, with_one_start
from optq.markov.process.clock import Clock, Restart
from optq.markov.process.timetable import Timetable
from optq.markov.protocols import DISTRIBUTION, Answers, InSlot, Question
from optq.markov.reductions.clocks.exponential import WithExponentialTimes
from optq.markov.reductions.clocks.phase_type import Phased
from optq.markov.reductions.clocks.survey import timetable_ages
from optq.markov.reductions.schedules.averaged import Averaged
from optq.markov.reductions.schedules.cycle import Cycle
from optq.markov.reductions.schedules.finite import FiniteCycle
from optq.markov.reductions.schedules.slots import Joined, SlotProcess, Wrapping
from optq.markov.reductions.schedules.unbounded import ScheduledQueue, truncation
from optq.markov.reductions.unbounded.counts import survey
from optq.markov.reductions.unbounded.reader import Reader
from optq.markov.reductions.unbounded.truncation import Unbounded
from optq.markov.states.explore import explore
from optq.markov.states.rewards import Rewards
from optq.model import Stability
from optq.times.time import Time
from optq.tracing.symbol import Number
from optq.waits import Wait

MOST_AGES = 200  # of all the clocks in one state; an expansion with more is slower than a simulation


class SlotBySlot:
    """With exponential times in place of its clocks, the cycle shows its states, its rewards and those clocks."""

    name = "a chain for each slot"
    is_decisive = True

    def __init__(self, cycle: Cycle) -> None:
        self._cycle = cycle
        exponential = cache(WithExponentialTimes)
        self._look_at(lambda process: Joined(exponential(process)))
        timetables = [exponential(variant.process).timetable for variant in cycle.variants]
        self._times = {name: time for timetable in timetables for name, time in timetable.times.items()}
        self._obstacle, self._has_phases = None, False
        if all(_is_exponential(time) for timetable in timetables for time in timetable.times.values()):
            self._wrapping: Wrapping = cache(lambda process: Joined(_OfRates(process)))
        elif general := [name for name, time in self._times.items() if not time.phases()]:
            self._obstacle = f"no phase-type time is exactly that of '{general[0]}', and the inputs follow a schedule"
        elif (ages := max(timetable_ages(timetable) for timetable in timetables)) > MOST_AGES:
            self._obstacle = f"the ages of the clocks would make {ages:.2g} states out of one, in every slot"
        else:
            self._wrapping, self._has_phases = cache(self._phased), True
            self._look_at(self._wrapping)

    def stability(self) -> Stability | None:
        """There is no test for a network, nor for clocks that are simulated."""
        return (
            self._unbounded.stability() if isinstance(self._unbounded, ScheduledQueue) and not self._obstacle else None
        )

    def obstacle(self, question: Question, key: Any) -> str | None:
        if key is DISTRIBUTION:
            return "under a schedule optq gives means, so name the chance of a state as a reward"
        if question.step is not None:
            return "a schedule cannot be followed with a fixed step"
        if self._has_phases and isinstance(key.key if isinstance(key, InSlot) else key, Wait):
            return "under a schedule, waits are exact only for rates and exponential times"
        return self._obstacle

    def answers(self, question: Question) -> Answers:
        answers = self._solver.answers(question)
        return lambda key: answers(key).after(f"{len(self._cycle.starts)} slots in a period of {self._cycle.period:g}")

    def _look_at(self, wrapping: Wrapping) -> None:
        """Finds the rewards, and whether the chain is finite."""
        averaged = with_one_start(Averaged(self._cycle, wrapping))
        self._unbounded = self._as_unbounded(averaged) if averaged.unbounded else None
        if self._unbounded:
            self.rewards = self._unbounded.rewards
            self._solver: Any = truncation(self._cycle, self._slot, self._unbounded)
        else:
            self.rewards = Rewards(averaged, explore(averaged.transitions, [averaged.start()]).states)
            self._solver = FiniteCycle(self._cycle, self._slot, self.rewards)

    def _slot(self, process: Process) -> SlotProcess:
        return self._wrapping(process)

    def _as_unbounded(self, averaged: Process) -> Unbounded:
        start = averaged.start()
        found = survey(Reader(averaged), start)
        if found.is_network:
            from optq.markov.reductions.schedules.network import ScheduledNetwork  # it needs SciPy

            return ScheduledNetwork(averaged, start, found)
        return ScheduledQueue(self._cycle, self._slot, averaged, start, found.counts[0].path if found.counts else None)

    def _phased(self, process: Process) -> SlotProcess:
        timetable = Timetable(process)
        timetable.times.update(self._times)  # a slot without servers has none of their clocks
        phases = {name: found for name, time in sorted(self._times.items()) if (found := time.phases())}
        return Joined(Phased(timetable, phases))


class _OfRates(WithExponentialTimes):
    """For a cycle that showed no other clocks. Higher levels or other counts might, and must not pass for such."""

    def transitions(self, state: Any) -> list[Transition]:
        pairs = super().transitions(state)
        for name, time in self.timetable.times.items():
            if not _is_exponential(time):
                raise AccuracyError(f"The clock '{name}' runs in only a few states or designs. Use a simulation.")
        return pairs

    def events(self, state: Any) -> list[Event]:
        if not self.reading.has_clocks:
            return self.wrapped.events(state)
        events = [event._replace(rate=self._rate(state, event.rate)) for event in self.wrapped.events(state)]
        return [event for event in events if not is_zero(event.rate)]

    def _rate(self, state: Any, wait: Any) -> Number:
        if type(wait) is Clock:
            return wait.chance * self.timetable.ring_rate(state, wait.name)
        return wait.rate if type(wait) is Restart else wait


def _is_exponential(time: Time) -> bool:
    return time.dist == "exponential"
