"""Turns a jump of geometric size into steps of one level, so that a queue with such batches is a small QBD.

A state may lead to the levels m, m + 1, m + 2, … at the rates r, rq, rq², …. It then goes instead, at the rate
r / (1 − q), to a passing state at level m. That one lands with the chance 1 − q, and otherwise passes on to the next
level. Watched only outside the passing states, the new chain is the old one. So a long-run mean is that of the reward
outside them, divided by the share of time outside them (Latouche and Ramaswami, 1999, Introduction to Matrix Analytic
Methods in Stochastic Modeling, on censoring).

The rates are tested in every state that is read. Those that are not geometric stay as they are.
"""

from collections import defaultdict
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from optq.markov.process.base import Process, Transition
from optq.markov.reductions.unbounded.counts import has_counts
from optq.markov.states.parts import Path, part_at, type_names, with_part
from optq.tracing.symbol import Number, Symbol

SHORTEST_TAIL = 16  # sizes; fewer make a small block as they are
MOST_IRREGULAR = 8  # of the smallest sizes, before the geometric tail begins
FIT = 1e-12  # how closely each rate must follow the series; a few hundred products lose about 1e-13
DIED_OUT = 1e-15  # the most that the series may hold beyond its last rate, as a share of its sum


class Step(NamedTuple):
    """`ratio` is the q of a passing state, and 0 for one of the model's own."""

    state: Any
    ratio: float = 0.0

    def __repr__(self) -> str:
        return repr(self.state)  # an error should speak of the user's own state


def is_passing(state: Any) -> bool:
    return type(state) is Step and state.ratio > 0


class Stepwise(Process):
    """`path` is the place of the level in a state of the wrapped process."""

    def __init__(self, wrapped: Process, path: Path) -> None:
        super().__init__(wrapped)
        self._path = path
        self.starts = [(Step(state), chance) for state, chance in wrapped.starts]
        self.transitions = cache(self._transitions)  # type: ignore[method-assign]

    def inner(self, state: Step) -> Any:
        return state.state

    def has_steps(self) -> bool:
        """Whether a first state has geometric batches."""
        return any(is_passing(target) for start, _ in self.starts for target, _ in self.transitions(start))

    def _transitions(self, step: Step) -> list[Transition]:
        if step.ratio:
            higher = with_part(step.state, self._path, part_at(step.state, self._path) + 1)
            return [(Step(step.state), 1 - step.ratio), (Step(higher, step.ratio), step.ratio)]
        # Only rates into one phase, and that are multiples of one symbol, can make a series.
        alike = defaultdict(list)
        pairs = self.wrapped.transitions(step.state)
        if not all(has_counts(target, [self._path]) for target, _ in pairs):
            return _as_they_are(pairs)
        for target, rate in pairs:
            phase = with_part(target, self._path, 0)
            alike[phase, type_names(phase), rate.node if type(rate) is Symbol else None].append((target, rate))
        return [pair for pairs in alike.values() for pair in self._shortened(pairs)]

    def _shortened(self, pairs: list[Transition]) -> list[Transition]:
        pairs = sorted(pairs, key=lambda pair: part_at(pair[0], self._path))
        levels = np.array([part_at(target, self._path) for target, _ in pairs])
        sizes = np.array([_size_of(rate) for _, rate in pairs])
        for first in range(min(MOST_IRREGULAR, len(pairs) - SHORTEST_TAIL) + 1):
            if ratio := _common_ratio(levels[first:], sizes[first:]):
                target, rate = pairs[first]
                return [*_as_they_are(pairs[:first]), (Step(target, ratio), rate * (1 / (1 - ratio)))]
        return _as_they_are(pairs)


def _as_they_are(pairs: list[Transition]) -> list[Transition]:
    return [(Step(target), rate) for target, rate in pairs]


def _size_of(rate: Number) -> float:
    return rate.factor if type(rate) is Symbol else float(rate)


def _common_ratio(levels: np.ndarray, rates: np.ndarray) -> float | None:
    """If the levels follow one another, and the rates are a geometric series that has died out."""
    if (np.diff(levels) != 1).any() or not 0 < rates[-1] < rates[0]:
        return None
    ratio = float((rates[-1] / rates[0]) ** (1 / (len(rates) - 1)))
    series = rates[0] * ratio ** np.arange(len(rates))
    return ratio if ratio ** len(rates) < DIED_OUT and np.allclose(rates, series, rtol=FIT, atol=0) else None
