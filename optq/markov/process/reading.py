"""Reads a user's model as a process, and says in the user's own terms what is wrong with it."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice
from math import inf
from typing import Any, NamedTuple

import numpy as np

from optq.errors import InputError, OptqError, in_user_code, notice, shown, user_code
from optq.markov.process.base import Age, Event, Occupancy, Process, Transition, is_zero
from optq.markov.process.clock import Abandon, Clock, Restart
from optq.markov.process.high_levels import HighLevels
from optq.markov.process.infinite_batches import InfiniteBatches, as_pairs, is_pair
from optq.markov.states.explore import BadRate
from optq.markov.states.parts import are_lookalikes, type_names
from optq.tracing.introspection.landmarks import landmarks
from optq.tracing.symbol import Graph, Number, Symbol, graph_in, graph_of, holds, is_number, reals

ROUNDING = 1e-9  # by which chances may miss a sum of 1
STEP_ROUNDING = 1e-12  # by which the chances of one step may exceed 1
RATE_ROUNDING = 1e-15  # of the largest rate out of a state
LONGEST_GUESSED_LOOP = 50_000  # a product of two counts that is larger is not taken for the length of a loop
USUAL_TRANSITIONS = 32  # only a state with more is suspected of having infinitely many


def read(model: Any, has_lookalikes: bool = False) -> Process:
    """The process of a MarkovModel. `has_lookalikes` keeps apart states such as Up(0) and Down(0), at some cost."""
    process: Process = Reading(model)
    if process.in_steps:
        process = InSteps(process)
    return ToldApart(process) if has_lookalikes else process


class Reading(Process):
    """The user's own model. `has_clocks` says whether any state that was read so far has a `Clock` or a `Restart`."""

    def __init__(self, model: Any) -> None:
        self.wrapped = self.model = model
        self.reading = self
        self.in_steps = model._in_steps
        self.has_waiting_line = callable(getattr(model, "waiting_line", None))  # a parameter may have that name
        self.cycle = model._cycle
        self.has_clocks = False
        self.clock_names: set[str] = set()
        with user_code("start()"):
            self.starts = _read_start(model.start())
        self.unbounded = model.defines("level") and not self._says_it_is_finite()
        self.batches = InfiniteBatches(self._total_level if self.unbounded else None, self._loop_lengths)
        self.high_levels = HighLevels(model, self.batches)
        # The model's own methods stand in for these, which saves a call in each state.
        for name in ("rewards", "is_up", "level"):
            setattr(self, name, getattr(model, name))

    def users_state(self, state: Any) -> Any:
        return state

    def is_on_edge(self, state: Any) -> bool:
        return False

    def ages(self, state: Any) -> Mapping[str, Age]:
        return {}

    def waiting_line(self, state: Any) -> Occupancy:
        try:
            given = self.model.waiting_line(state)
        except Exception as error:
            raise in_user_code(error, f"waiting_line({shown(state)})") from error
        if not (is_pair(given) and all(map(_is_count, given))):
            raise InputError(
                f"waiting_line({shown(state)}) gave {shown(given)}. Return (waiting, in service), as two whole "
                "numbers, 0 or more."
            )
        return Occupancy(*map(int, given))

    def events(self, state: Any) -> list[Event]:
        return [
            Event(target, wait.rate, gives_up=True) if type(wait) is Abandon else Event(target, wait)
            for target, wait in self.transitions(state, keeps_abandon=True)
        ]

    def transitions(self, state: Any, keeps_abandon: bool = False) -> list[Transition]:
        try:
            found = self.model.transitions(state)
            pairs = found if type(found) is list else self._listed(state, found)
        except (OptqError, MemoryError):
            raise
        except Exception as error:
            raise in_user_code(error, f"transitions({shown(state)})") from error
        return pairs if _are_positive_rates(pairs) else self._checked(state, pairs, keeps_abandon)

    @cached_property
    def landmarks(self) -> set[int]:
        """Guesses at the levels where the model does something special."""
        return landmarks(self.model, self._attributes())

    def graph(self, time: Number = None) -> Graph | None:
        """The graph being traced, or None if the time and all the model's parameters are floats."""
        return graph_in((time, self.model)) or graph_of(reals(self._attributes()))

    def _says_it_is_finite(self) -> bool:
        """A model that is unbounded only for some parameters gives the level None for the others."""
        with user_code(f"level({shown(self.start())})"):
            return self.model.level(self.start()) is None

    def _loop_lengths(self) -> set[int]:
        return landmarks(self.model, self._attributes(), LONGEST_GUESSED_LOOP)

    def _attributes(self) -> list[Any]:
        names = dict.fromkeys([*self.model.fields(), *getattr(self.model, "__dict__", ())])
        return [getattr(self.model, name, None) for name in names]

    def _total_level(self, state: Any) -> int:
        try:
            level = self.model.level(state)
            return level if type(level) is int else np.abs(level).sum()
        except (OptqError, MemoryError):
            raise
        except Exception as error:
            raise in_user_code(error, f"level({shown(state)})") from error

    def _listed(self, state: Any, found: Any) -> list[Any]:
        remaining: Iterator[Any] = found if hasattr(found, "__next__") else iter(as_pairs(found))
        pairs = list(islice(remaining, USUAL_TRANSITIONS))
        if len(pairs) < USUAL_TRANSITIONS:
            return pairs
        if not hasattr(found, "__next__") and hasattr(found, "__len__"):
            return [*pairs, *remaining]
        return self.batches.finite_part(state, pairs, remaining)

    def _checked(self, state: Any, pairs: list[Any], keeps_abandon: bool) -> list[Transition]:
        """Without what is no transition at all: a rate of 0, whose target need not make sense, or a diagonal."""
        kept = []
        for pair in pairs:
            if not is_pair(pair):
                raise _malformed(state, pair, "Write each as `yield next_state, rate`.")
            target, wait = pair
            if type(wait) is Clock:
                is_kept = wait.copies > 0
            elif type(wait) in (Restart, Abandon):
                is_kept = _is_possible(state, pair, wait.rate, pairs)
            else:
                is_kept = not _is_diagonal(state, target, wait) and _is_possible(state, pair, wait, pairs)
            if is_kept:
                _require_state(target)
                if type(wait) in (Clock, Restart):
                    self.has_clocks = True
                    self.clock_names.add(wait.name)
                kept.append((target, wait.rate if type(wait) is Abandon and not keeps_abandon else wait))
        if type(state) is int and state == self.starts[0][0]:
            _warn_if_swapped(state, kept)
        return kept


def _are_positive_rates(pairs: list[Any]) -> bool:
    """The usual case, which is tested quickly since a chain may have millions of states."""
    try:
        for target, rate in pairs:
            hash(target)
            if type(rate) is float:
                if not 0 < rate < inf:
                    return False
            elif type(rate) is Symbol:
                if rate.factor < 0:
                    return False
            elif type(rate) is not int or rate <= 0 or type(target) is float:
                return False
    except (TypeError, ValueError):
        return False
    return True


def _is_diagonal(state: Any, target: Any, rate: Any) -> bool:
    """Whether it is the negative entry that a row of a generator matrix has for its own state."""
    size = rate.factor if type(rate) is Symbol else rate
    return is_number(size) and -inf < size < 0 and bool(target == state) and not are_lookalikes(target, state)


def _is_possible(state: Any, pair: Any, rate: Any, pairs: list[Any]) -> bool:
    """Whether a rate is above 0. It raises if that is no rate at all."""
    if type(rate) is Symbol:
        return not (rate.factor < 0 and _is_rounding(rate, pairs))
    if not is_number(rate):
        if hasattr(rate, "sample"):
            raise _malformed(
                state, pair, 'Put a time in a clock, as in `yield next_state, optq.Clock("repair", time)`.'
            )
        raise _malformed(state, pair, "Write each as `yield next_state, rate`.")
    if 0 < rate < inf:
        return True
    if is_zero(rate) or _is_rounding(rate, pairs):
        return False
    raise BadRate(state, pair[0], rate)


def _is_rounding(rate: Any, pairs: Sequence[Any]) -> bool:
    """Whether a negative rate is a 0 that rounding missed, as in μ · (1 − 0.9 − 0.1). `pairs` has the state's rates."""
    rates = [pair[1] for pair in pairs if is_pair(pair)]
    if type(rate) is Symbol:
        size = rate.factor
        others = [other.factor for other in rates if type(other) is Symbol and other.node == rate.node]
    else:
        size = float(rate)
        others = [other for other in rates if type(other) is not Symbol and is_number(other)]
    return size < 0 and -size <= RATE_ROUNDING * max(others, default=0.0)


def _malformed(state: Any, pair: Any, remedy: str) -> InputError:
    return InputError(f"transitions({shown(state)}) gave {shown(pair)}. {remedy}")


def _is_count(value: Any) -> bool:
    return (type(value) is int or (is_number(value) and value < inf and value == np.floor(value))) and bool(value >= 0)


def _is_state(value: Any) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True


def _require_state(target: Any) -> None:
    if not _is_state(target):
        raise InputError(f"{shown(target)} cannot be a state. Use an int, a tuple, a NamedTuple or an enum.")


def _warn_if_swapped(start: int, pairs: Sequence[Transition]) -> None:
    """Where states are numbers, `yield rate, next_state` makes a chain too, though not the one that was meant."""
    if pairs and type(pairs[0][0]) is float and all(type(rate) is int for _, rate in pairs):
        notice(
            f"transitions({start}) gave {shown(pairs[0])}, in which the state looks like a rate. Write each as "
            f"`yield next_state, rate`; or if the states are floats, start from {float(start)}."
        )


def _read_start(start: Any) -> list[tuple[Any, Number]]:
    if isinstance(start, Hashable) or not isinstance(start, Mapping):
        if not _is_state(start):
            raise InputError(
                f"start() gave {shown(start)}, which cannot be a state. Use an int, a tuple, a NamedTuple or an enum; "
                "or give a dict of such states and their chances."
            )
        return [(start, 1.0)]
    chances = []
    for state, chance in start.items():
        if not (is_number(chance) and holds(chance >= -ROUNDING)):
            raise InputError(f"In start(), the chance of {shown(state)} is {shown(chance)}. Give a number from 0 to 1.")
        chances.append((state, np.maximum(chance, 0.0)))  # 1 − 0.9 − 0.1 is just below 0
    total = sum(chance for _, chance in chances)
    if not holds(abs(total - 1) <= ROUNDING):
        raise InputError(f"The chances that start() gives add up to {shown(total)}. They must add up to 1.")
    return [(state, chance / total) for state, chance in chances if not is_zero(chance)]


class InSteps(Process):
    """A discrete-time model, whose chances are checked. Read as rates, they give its steady state and its mttf."""

    def transitions(self, state: Any) -> list[Transition]:
        pairs = self.wrapped.transitions(state)
        for pair in pairs:
            if type(pair[1]) in (Clock, Restart):
                raise _malformed(state, pair, "A clock cannot be used here. Give a rate in its place.")
        # The chance of staying may be written as 1 less the others, so the others must be checked by themselves too.
        leaving = sum(chance for target, chance in pairs if target != state)
        for total in (leaving, sum(chance for _, chance in pairs)):
            if not holds(total <= 1 + STEP_ROUNDING):
                raise InputError(
                    f"The chances of one step from state {shown(state)} add up to {shown(total)}, and cannot be above "
                    "1. Lower them, or if they are rates, derive the model from optq.MarkovModel."
                )
        return pairs


class Typed(NamedTuple):
    types: str
    state: Any

    def __repr__(self) -> str:
        return repr(self.state)


class ToldApart(Process):
    """For a model with states such as Up(0) and Down(0), which Python takes for equal."""

    def __init__(self, wrapped: Process) -> None:
        super().__init__(wrapped)
        self.starts = self._typed(wrapped.starts)

    def inner(self, state: Typed) -> Any:
        return state.state

    def transitions(self, state: Typed) -> list[Transition]:
        return self._typed(self.wrapped.transitions(state.state))

    def events(self, state: Typed) -> list[Event]:
        events = self.wrapped.events(state.state)
        return [event._replace(target=Typed(type_names(event.target), event.target)) for event in events]

    @staticmethod
    def _typed(pairs: list[Transition]) -> list[Transition]:
        return [(Typed(type_names(target), target), rate) for target, rate in pairs]
