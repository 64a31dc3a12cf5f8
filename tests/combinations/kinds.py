"""A small queue of each kind of model. Each has the parameters `arrival` and `speed`, and the measure `mean`."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import optq

ROOM = 2
DOWN_FROM = 2  # customers
BATCH_GOES_ON = 0.001
SECOND_STATION = 20.0
STEPS = 10  # in a unit of time


def formula(arrival=0.5, speed=3.0):
    return {"mean": arrival / (speed - arrival)}


@dataclass(frozen=True)
class Finite(optq.MarkovModel):
    arrival: optq.Rate = 0.5
    speed: optq.Rate = 3.0

    def start(self):
        return 0

    def arrivals(self, n):
        return [(n + 1, self.arrival)] if n < ROOM else []

    def service(self, n):
        return self.speed

    def transitions(self, n):
        if n:
            yield n - 1, self.service(n)
        yield from self.arrivals(n)

    def rewards(self, n):
        return {"mean": n}

    def waiting_line(self, state):
        n = self.rewards(state)["mean"]
        return max(n - 1, 0), min(n, 1)

    def is_up(self, n):
        return n < DOWN_FROM


@dataclass(frozen=True)
class Discrete(Finite, optq.DiscreteModel):
    def transitions(self, n):
        return [(target, rate / STEPS) for target, rate in super().transitions(n)]


@dataclass(frozen=True)
class Repeating(Finite):
    def level(self, n):
        return n

    def arrivals(self, n):
        return [(n + 1, self.arrival)]


@dataclass(frozen=True)
class Scheduled(Repeating):
    """Its `shift` follows a schedule and changes nothing, so a plain queue can check it."""

    shift: int = 0


@dataclass(frozen=True)
class Changing(Repeating):
    def service(self, n):
        return n * self.speed


@dataclass(frozen=True)
class Batches(Repeating):
    def arrivals(self, n):
        for more in itertools.count():
            yield n + 1 + more, self.arrival * (1 - BATCH_GOES_ON) * BATCH_GOES_ON**more


@dataclass(frozen=True)
class Tandem(Finite):
    def start(self):
        return 0, 0

    def level(self, state):
        return state

    def transitions(self, state):
        first, second = state
        yield (first + 1, second), self.arrival
        if first:
            yield (first - 1, second + 1), self.speed
        if second:
            yield (first, second - 1), SECOND_STATION

    def rewards(self, state):
        return {"mean": sum(state)}

    def is_up(self, state):
        return sum(state) < DOWN_FROM


@dataclass(frozen=True)
class PhaseType(Finite):
    def service(self, n):
        return optq.Clock("service", optq.Time.of("erlang", k=2, rate=self.speed))


@dataclass(frozen=True)
class General(Finite):
    """optq takes any gamma time as general. With a shape of 2 it is an Erlang time, so a small chain can check it."""

    @cached_property
    def clock(self):
        return optq.Clock("service", optq.Time.of("gamma", shape=2, rate=self.speed))

    def service(self, n):
        return self.clock


@dataclass(frozen=True)
class GeneralUnbounded(Repeating, General):
    pass


@dataclass(frozen=True)
class Overlapping(General):
    def arrivals(self, n):
        return [(min(n + 1, ROOM), optq.Clock("arrival", optq.Time.of("gamma", shape=2, rate=self.arrival)))]
