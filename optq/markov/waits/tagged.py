"""The moves of a tagged customer, who is served in the order of arrival.

The source is Latouche and Ramaswami (1999), Introduction to Matrix Analytic Methods in Stochastic Modeling.
The customer's *place* is the number ahead of them, with those in service. They are in service once that is less than
the number in service. Later arrivals stay in the state, since they may switch a server on.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from optq.markov.waits.line import Line, Step, departures

IN_SERVICE = -1  # a place; one whose copy of the service clock is in phase k has the place FIRST_PHASE − k
FIRST_PHASE = -2
NO_STATE = -1


class Tagged(NamedTuple):
    state: int  # its number in the line
    place: int


# The two ends. A wait is DONE when service begins, and a sojourn when the customer leaves in any way.
DONE, GAVE_UP = Tagged(NO_STATE, 0), Tagged(NO_STATE, 1)
Outcomes = Iterator[tuple[Tagged, float]]  # with their chances
Move = tuple[Tagged, float, int]  # a target, and the coefficient and the term of a rate


class Customer:
    """Followed until service first begins, or with `until_departure` until they leave."""

    def __init__(self, line: Line, until_departure: bool) -> None:
        self.line, self.until_departure = line, until_departure

    def joining(self, state: int) -> list[Step]:
        return [step for step in self.line.steps[state] if step.rise > 0]

    def arrivals(self, state: int) -> Iterator[Move]:
        """Each customer who joins from a state. A batch has one for each of its places, so its order is random."""
        present = self.line.present[state]
        for step in self.joining(state):
            for ahead in range(present, present + step.rise):
                for target, chance in self._behind(ahead, step):
                    yield target, chance * step.coefficient, step.term

    def moves(self, tagged: Tagged) -> Iterator[Move]:
        if tagged.place >= 0:
            outcomes = self._while_waiting
        elif self.line.service_clock:
            outcomes = self._with_own_clock
        else:
            outcomes = self._while_served
        for step in self.line.steps[tagged.state]:
            for target, chance in outcomes(tagged, step):
                if chance > 0 and target != tagged:
                    yield target, chance * step.coefficient, step.term

    def places_in_service(self, state: int) -> list[int]:
        if not (self.until_departure and self.line.in_service[state]):
            return []
        return [FIRST_PHASE - phase for phase in dict.fromkeys(self.line.service_phases(state))] or [IN_SERVICE]

    def _while_waiting(self, tagged: Tagged, step: Step) -> Outcomes:
        state, ahead = tagged
        if not step.event.gives_up:
            yield from self._behind(ahead - departures(step), step)
            return
        waiting = self.line.waiting[state]
        waiting_ahead = ahead - self.line.in_service[state]
        yield DONE if self.until_departure else GAVE_UP, 1 / waiting
        for left_ahead, others in ((ahead - 1, waiting_ahead), (ahead, waiting - waiting_ahead - 1)):
            if others:
                for target, chance in self._behind(left_ahead, step):
                    yield target, chance * others / waiting

    def _behind(self, ahead: int, step: Step) -> Outcomes:
        """For one who was not in service before a step, and has so many ahead after it."""
        if ahead >= self.line.in_service[step.target]:
            yield Tagged(step.target, ahead), 1.0
        elif self.until_departure:
            yield from self._starting_service(step)
        else:
            yield DONE, 1.0

    def _starting_service(self, step: Step) -> Outcomes:
        phases = self.line.service_phases(step.target)
        if not phases:
            yield Tagged(step.target, IN_SERVICE), 1.0
            return
        fresh = Counter(phases) - self.line.kept_phases(step)
        for phase, count in fresh.items():
            yield Tagged(step.target, FIRST_PHASE - phase), count / fresh.total()

    def _while_served(self, tagged: Tagged, step: Step) -> Outcomes:
        """Those who leave are picked at random. So are any who go back to the front of the line, and their order."""
        before, after = self.line.in_service[tagged.state], self.line.in_service[step.target]
        staying = before - departures(step)
        yield DONE, departures(step) / before
        yield Tagged(step.target, IN_SERVICE), min(staying, after) / before
        for ahead in range(after, staying):
            yield Tagged(step.target, ahead), 1 / before

    def _with_own_clock(self, tagged: Tagged, step: Step) -> Outcomes:
        """The customer has one copy of the service clock, and leaves only when that rings."""
        line, phase = self.line, FIRST_PHASE - tagged.place
        before = Counter(line.service_phases(tagged.state))
        kept = Counter(step.event.kept_ages[line.service_clock])
        has_rung = step.event.rung == line.service_clock
        has_restarted = not has_rung and not kept
        if has_restarted:
            yield from self._starting_service(step)
            return
        is_own = (before[phase] - kept[phase]) / before[phase] if kept[phase] < before[phase] else 0.0
        if is_own and not has_rung:
            (following,) = kept - before
            yield Tagged(step.target, FIRST_PHASE - following), is_own
        elif is_own and departures(step):
            yield DONE, is_own
        elif is_own:  # the work must be done again
            for target, chance in self._starting_service(step):
                yield target, chance * is_own
        yield Tagged(step.target, tagged.place if line.service_phases(step.target) else IN_SERVICE), 1 - is_own
