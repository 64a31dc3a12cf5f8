"""Reads which clocks each state of a model has, and names the mistakes that can be made with them."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from optq import limits
from optq.errors import InputError, shown, suggest
from optq.markov.process.base import Process, Transition, is_zero
from optq.markov.process.clock import Clock, Restart
from optq.markov.process.reading import ROUNDING
from optq.markov.states.explore import explore
from optq.times.closed_form import rate_of
from optq.times.time import Time
from optq.tracing.symbol import Number, Symbol, holds, is_number, reals

NEAR_THE_START = 200  # states, for a first look
SURVEYED, MOST_SURVEYED = 2_000, 100_000  # states of an unbounded model


class Move(NamedTuple):
    """A transition at a rate, which may restart a clock."""

    target: Any
    rate: Number
    restarts: str | None


@dataclass
class Setting:
    """How a clock runs in one state, and where its ring leads."""

    speed: Number
    copies: int
    rings: list[tuple[Any, Number]] = field(default_factory=list)  # (target, chance); none while it is paused

    @property
    def is_running(self) -> bool:
        return not is_zero(self.speed)


class Timing(NamedTuple):
    """All the ways out of one state."""

    moves: list[Move]
    clocks: dict[str, Setting]  # in the order of their names


class Timetable:
    """`timetable[state]` is a `Timing`. `times` has the time of each clock seen so far."""

    def __init__(self, process: Process, height: int = 0) -> None:
        """The survey of an unbounded model goes at least up to the level `height`."""
        self.process, self.height = process, height
        self.times: dict[str, Time] = {}
        self.timings: dict[Any, Timing] = {}
        self._rates: dict[str, Number] = {}  # 1 / mean, of each clock
        self._repeats = False

    def __getitem__(self, state: Any) -> Timing:
        if state not in self.timings:
            self.timings[state] = self.timing_of(state, self.process.transitions(state))
        return self.timings[state]

    @cached_property
    def states(self) -> list[Any]:
        """Every state, or those nearest the start if the model is unbounded."""
        states = self.survey(SURVEYED if self.process.unbounded else limits.STATES)
        for state in states:
            self._check_restarts(state)
        return states

    def take_as_survey(self, states: list[Any]) -> None:
        """The states up to a level from which an infinite queue is shown to repeat. Higher ones would add nothing."""
        for state in states:
            self._check_restarts(state)
        self.states, self._repeats = states, True

    def survey(self, room: int) -> list[Any]:
        """So many states, the nearest to the start first; more, if those do not reach the `height`."""
        surveyed: list[Any] = []
        highest = 0

        def links(state: Any) -> list[tuple[Any, Number]]:
            nonlocal highest
            if len(surveyed) >= room and (highest >= self.height or len(surveyed) >= MOST_SURVEYED):
                return []
            if self.height:
                highest = max(highest, np.sum(self.process.level(state)))
            surveyed.append(state)
            timing = self[state]
            rings = [ring for setting in timing.clocks.values() for ring in setting.rings]
            return [(move.target, move.rate) for move in timing.moves] + rings

        explore(links, [state for state, _ in self.process.starts])
        return surveyed

    @property
    def is_infinite(self) -> bool:
        """A model that defines `level` may be finite after all."""
        return self._repeats or (self.process.unbounded and len(self.states) >= SURVEYED)

    def ring_rate(self, state: Any, name: str) -> Number:
        """At which a clock would ring in a state if its time were exponential."""
        setting = self[state].clocks.get(name)
        if not setting:
            return 0.0
        if name not in self._rates:
            self._rates[name] = rate_of(self.times[name].mean)
        return setting.copies * setting.speed * self._rates[name]

    def timing_of(self, state: Any, pairs: list[Transition]) -> Timing:
        """From its transitions, without keeping it."""
        moves: list[Move] = []
        clocks: dict[str, Setting] = {}
        for target, wait in pairs:
            if type(wait) is Clock:
                self._add_clock(state, target, wait, clocks)
            elif type(wait) is Restart:
                moves.append(Move(target, wait.rate, wait.name))
            else:
                moves.append(Move(target, wait, None))
        for name, setting in clocks.items():
            total = sum(chance for _, chance in setting.rings)
            if not setting.is_running:
                setting.rings.clear()
            elif not holds(abs(total - 1) <= ROUNDING):
                raise InputError(
                    f"In state {shown(state)}, the chances of the clock '{name}' add up to {shown(total)}. They must "
                    "add up to 1: give each transition that names it a `chance`, or give the clocks their own names."
                )
        return Timing(moves, dict(sorted(clocks.items())))

    def _add_clock(self, state: Any, target: Any, clock: Clock, clocks: dict[str, Setting]) -> None:
        def mistake(text: str) -> InputError:
            return InputError(f"In state {shown(state)}, the clock '{clock.name}' {text}")

        known = self.times.setdefault(clock.name, clock.time)
        if known is not clock.time and _identity_of_time(known) != _identity_of_time(clock.time):
            raise mistake(
                f"has the time {shown(clock.time)}, but elsewhere {shown(known)}. One name has one time: use two "
                "names, or change its `speed`."
            )
        is_rounding = type(clock.chance) is not Symbol and is_number(clock.chance) and -ROUNDING <= clock.chance < 0
        chance = 0.0 if is_rounding else clock.chance  # 1 − 0.9 − 0.1 is just below 0
        for key, number in (("chance", chance), ("speed", clock.speed)):
            if not (is_number(number) and holds((number >= 0) * (number < math.inf))):
                raise mistake(f"has a {key} of {shown(number)}. Give a finite number, 0 or more.")
        if type(clock.speed) is Symbol:
            holds(clock.speed > 0)  # a pause changes the expansion, so such a design is solved on floats
        if clock.copies > 1 and not clock.time.is_renewal:
            raise mistake(f"has a `map` time and {clock.copies} copies. Give each stream its own name.")
        setting = clocks.setdefault(clock.name, Setting(clock.speed, clock.copies))
        if (identity(setting.speed), setting.copies) != (identity(clock.speed), clock.copies):
            raise mistake("is named with different `speed` or `copies`. Give it the same each time.")
        if not is_zero(chance):
            setting.rings.append((target, chance))

    def _check_restarts(self, state: Any) -> None:
        for name in filter(None, (move.restarts for move in self[state].moves)):
            if name not in self.times:
                remedy = suggest(name, self.times) if self.times else "Give a plain rate, or add the Clock."
                raise InputError(f"In state {shown(state)}, a Restart names '{name}', which is no clock. {remedy}")
            if not self.times[name].is_renewal:
                raise InputError(f"In state {shown(state)}, a Restart names '{name}', but a `map` never starts afresh.")


def identity(number: Number) -> Any:
    """Equal for numbers that are the same for every design."""
    return (number.node, number.factor) if type(number) is Symbol else number


def _identity_of_time(time: Time) -> Any:
    return type(time), getattr(time, "k", None), list(map(identity, reals(time)))
