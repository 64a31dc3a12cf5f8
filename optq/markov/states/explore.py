"""Finds every state that a process can reach, and its transitions as a chain."""

import math
from array import array
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from optq import limits
from optq.errors import InputError, shown
from optq.markov.states.chain import Chain, Terms
from optq.markov.states.parts import are_lookalikes, is_flat, parts
from optq.progress import waiting
from optq.tracing.symbol import Symbol

Transitions = Callable[[Any], Any]

BOUND_IT = "Bound it in transitions(), use smaller counts, or for an infinite queue define level(state)."
REPORT_EVERY = 10_000  # states
MANY_TERMS, LAST_TERMS = 1_000, 8  # with so many, each state has terms of its own, and the last few are looked at
HIGH_COUNT = 200  # a model with too many states, of which one has a number above this, most likely lacks a bound
SAMPLED_STATES = 5_000


class _Draw:
    """The start of a model whose first state is left to chance. It takes no time, and its rates are those chances."""

    def __repr__(self) -> str:
        return "the start"


DRAW = _Draw()


class TooManyStates(InputError):
    seems_infinite = False  # rather than just wide


class Lookalikes(InputError):
    """Two states are equal to Python although they are of different types, as Up(0) and Down(0) are."""


class BadRate(InputError):
    def __init__(self, state: Any, target: Any, rate: float) -> None:
        super().__init__(
            f"The rate from state {shown(state)} to {shown(target)} is {shown(rate)}. A rate must be a finite number, "
            "0 or more: check the parameters that it is made of."
        )
        self.rate = rate

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, (self.mistakes,)  # for a worker to send


class Explored(NamedTuple):
    states: list[Any]
    chain: Chain
    terms: Terms


class Tally:
    """How many states have been explored, which measures the work of a solve without a clock."""

    states = 0


_tally: ContextVar[Tally | None] = ContextVar("tally", default=None)


@contextmanager
def counting_states() -> Iterator[Tally]:
    tally = Tally()
    token = _tally.set(tally)
    try:
        yield tally
    finally:
        _tally.reset(token)


def explore(
    transitions: Transitions, starts: Sequence[Hashable], max_states: int = limits.STATES, remedy: str = BOUND_IT
) -> Explored:
    """The states in breadth-first order, their chain and its terms. Self-loops are left out.

    `transitions` gives a state's pairs (next state, rate), with no rate of 0.
    `remedy` ends the error for a model with more than `max_states` states.
    """
    states, terms = list(starts), Terms()
    targets, coefficients, term_numbers, counts = array("i"), array("d"), array("i"), array("i")
    with waiting("exploring") as wait:
        index = {state: number for number, state in enumerate(states)}
        flat = all(map(is_flat, states))
        for source, state in enumerate(states):
            before = len(targets)
            for target, rate in transitions(state):
                number = index.get(target)
                if number is None:
                    number = index[target] = len(states)
                    if number >= max_states:
                        raise _too_many(states, remedy)
                    states.append(target)
                    flat = flat and is_flat(target)
                elif not flat or type(target) is not type(states[number]):
                    require_same(target, states[number])
                if number == source:
                    continue
                term = 0
                if type(rate) is Symbol:
                    rate, term = terms.split(rate)
                if not 0 < rate < math.inf:
                    raise BadRate(state, target, rate)
                coefficients.append(rate)
                targets.append(number)
                term_numbers.append(term)
            counts.append(len(targets) - before)
            if len(targets) > limits.TRANSITIONS:
                raise TooManyStates(
                    f"The model has over {limits.TRANSITIONS:,} transitions. Merge states that behave alike."
                )
            if source % REPORT_EVERY == 0:
                wait.detail = f"{len(states):,} states"
                _refuse_runaway_trace(terms)
    del index
    if tally := _tally.get():
        tally.states += len(states)
    chain = Chain(
        size=len(states),
        source=np.repeat(np.arange(len(states), dtype=np.int32), counts),
        target=np.frombuffer(targets, np.int32),
        coefficient=np.frombuffer(coefficients),
        term=np.frombuffer(term_numbers, np.int32),
        drawn_start=states[0] is DRAW,
    )
    return Explored(states, chain, terms)


def _refuse_runaway_trace(terms: Terms) -> None:
    """A rate such as `numpy.maximum(room - n, 0)` ends a chain on floats. As a symbol it is never seen to be 0."""
    if len(terms.values) < MANY_TERMS:
        return
    for term in terms.values[-LAST_TERMS:]:
        graph = term.graph
        if graph.pilot is not None and term.factor * graph.at_pilot(term.node, "") <= 0:
            graph.refuse("has a real parameter that decides where its states end")


def require_same(state: Any, equal: Any) -> None:
    if are_lookalikes(state, equal):
        raise Lookalikes(
            f"The states {shown(equal)} and {shown(state)} are of different types, but equal to Python. Use one type "
            "of state, with a field that tells them apart."
        )


def _too_many(states: list[Any], remedy: str) -> TooManyStates:
    """Names the parts of a state that are larger among the last states than among the first quarter."""
    stride = len(states) // SAMPLED_STATES + 1
    early = _peaks(states[: len(states) // 4 : stride])
    late = _peaks(states[::-stride])
    growing = [
        f"{name} keeps growing (now {value:,})" for name, value in late.items() if abs(value) > abs(early.get(name, 0))
    ]
    cause = " and ".join(growing) or f"the last was {shown(states[-1])}"
    error = TooManyStates(f"The model has over {len(states):,} states: {cause}. {remedy}")
    error.seems_infinite = not late or max(map(abs, late.values())) > HIGH_COUNT
    return error


def _peaks(states: list[Any]) -> dict[str, float]:
    peaks: dict[str, float] = {}
    for state in states:
        for part in parts(state):
            if isinstance(part.value, int | float):
                peaks[part.name] = max(peaks.get(part.name, part.value), part.value, key=abs)
    return peaks
