"""Reads what each transition does to a model's waiting line, and refuses a line that contradicts the transitions."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

from optq.errors import InputError, shown
from optq.markov.process.base import Age, Event, Occupancy, Process
from optq.markov.process.clock import Clock, Restart
from optq.markov.states.chain import Terms
from optq.markov.states.explore import DRAW

GUESSED_WHO_LEAVES = (
    "A clock ends the service of one among several, and optq cannot tell whose, so it picks one at random. The mean "
    "sojourn is right, but its spread may not be. Give one clock a copy for each in service."
)


class Step(NamedTuple):
    """A transition between numbered states, at the rate `coefficient` times a term."""

    target: int
    coefficient: float
    term: int
    rise: int  # of the number present; negative for a fall
    event: Event


class Line:
    """The states of a process that has only rates, by their numbers.

    `service_clock` names the clock of which each customer in service has a copy, if there are several. Its rings then
    say who leaves.
    """

    def __init__(self, process: Process, states: Sequence[Any], terms: Terms | None = None) -> None:
        self.states, self.terms = states, terms or Terms()
        self._process = process
        occupancies = [Occupancy(0, 0) if state is DRAW else process.waiting_line(state) for state in states]
        self.waiting = [occupancy.waiting for occupancy in occupancies]
        self.in_service = [occupancy.in_service for occupancy in occupancies]
        self.present = [occupancy.present for occupancy in occupancies]
        numbers = {state: number for number, state in enumerate(states)}
        self.steps: list[list[Step]] = []
        self.puts_back = False  # whether anyone goes back from service to the line
        for state, before in zip(states, occupancies):
            self.steps.append([])
            for event in () if state is DRAW else process.events(state):
                target = numbers.get(event.target)
                if target is not None:  # as it is, except on the edge of a truncation
                    after = occupancies[target]
                    rise = checked_rise(state, event, before, after)
                    self.steps[-1].append(Step(target, *self.terms.split(event.rate), rise, event))
                    self.puts_back |= after.in_service < before.in_service - departures(self.steps[-1][-1])
        self.ending_clocks = {step.event.rung for steps in self.steps for step in steps if departures(step)}
        self.service_clock = self._service_clock()

    def service_phases(self, state: int) -> Age:
        """Of those in service; none if there is no service clock, or the state does not name it."""
        if self.service_clock is None or self.states[state] is DRAW:
            return ()
        return self._process.ages(self.states[state])[self.service_clock]

    def kept_phases(self, step: Step) -> Counter[int]:
        """Those of the service clock's copies that go on after a step, as against those that start afresh."""
        if not self.service_phases(step.target):
            return Counter()
        return Counter(step.event.kept_ages[self.service_clock])

    @cached_property
    def guesses_who_leaves(self) -> bool:
        """Whether a clock ends the service of some among several, and it is not known whose."""
        return self.service_clock is None and any(
            any(self._process.ages(state)[str(step.event.rung)])  # an exponential time has only the phase 0
            for state, steps, in_service in zip(self.states, self.steps, self.in_service)
            for step in steps
            if step.event.rung and 0 < departures(step) < in_service
        )

    def _service_clock(self) -> Any:
        if len(self.ending_clocks) != 1 or None in self.ending_clocks or self.puts_back or max(self.in_service) < 2:
            return None
        (name,) = self.ending_clocks
        for state, steps, in_service in zip(self.states, self.steps, self.in_service):
            copies = 0 if state is DRAW else len(self._process.ages(state)[str(name)])
            if copies not in (0, in_service) or any(departures(step) > 1 for step in steps):
                return None
        return name


def departures(step: Step) -> int:
    """How many leave from service."""
    return 0 if step.event.gives_up else max(-step.rise, 0)


def abandon_shares(process: Process, state: Any) -> dict[Any, float]:
    """The share of the plain rate to each next state that is an `Abandon`. It checks the transitions of clocks too."""
    before = process.waiting_line(state)
    given_up: dict[Any, float] = defaultdict(float)
    total: dict[Any, float] = defaultdict(float)
    for event in process.events(state):
        wait = event.rate
        if type(wait) is Clock and not (wait.speed > 0 and wait.chance > 0):
            continue
        checked_rise(state, event, before, process.waiting_line(event.target))
        if type(wait) not in (Clock, Restart):
            total[event.target] += wait
            given_up[event.target] += wait * event.gives_up
    return {target: given_up[target] / rate for target, rate in total.items()}


def checked_rise(state: Any, event: Event, before: Occupancy, after: Occupancy) -> int:
    """Of the number present."""
    rise = after.present - before.present
    if event.gives_up and not before.waiting:
        fault = "is an Abandon, though nobody waits. Make its rate 0 there, or count them as waiting"
    elif event.gives_up and rise != -1:
        fault = "is an Abandon, which must take exactly one customer away. Give a plain rate, or mend waiting_line()"
    elif not event.gives_up and -rise > before.in_service:
        fault = (
            f"takes {-rise} away, with {before.in_service} in service. If a waiting customer gives up, write its rate "
            "as optq.Abandon(rate). Otherwise count those who can leave as in service"
        )
    else:
        return rise
    raise InputError(
        f"waiting_line() contradicts the transitions in state {shown(state)}. It gives {tuple(before)} there as "
        f"(waiting, in service), and {tuple(after)} in state {shown(event.target)}. That transition {fault}."
    )
