"""The slots of a cycle, and the model in each.

In a trace, a scheduled count stays a symbol, since 48 crews would otherwise make a new shape of nearly every design.
A slot is read with each value of its counts when a design first has that value, and is then kept.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from optq.errors import InputError, Mistake
from optq.markov.process.base import Process
from optq.markov.process.reading import read
from optq.markov.process.timetable import identity
from optq.tracing.program import Program
from optq.tracing.symbol import Graph, Number, Symbol, graph_in, where


class Count(NamedTuple):
    """Among a slot's parameters, a symbol that stands for a whole number."""

    symbol: Symbol


class InSlot(NamedTuple):
    """The key of a reward's mean in one of so many slots."""

    key: Any
    slot: int
    slots: int


class Stretch(NamedTuple):
    """A slot, or a part of the last slot if time 0 falls within it."""

    slot: int
    length: float


class Variant:
    """The model of a slot, with a value for each of its counts."""

    def __init__(self, kind: Any, parameters: Mapping[str, Any], graph: Graph | None) -> None:
        self._graph = graph
        self._conditions: list[Symbol] = []  # the input checks that were put off while it was read
        with self.tracing():
            self.model = kind.build(parameters)
            self.process: Process = read(self.model)

    @contextmanager
    def tracing(self) -> Iterator[None]:
        """The context for running the model's code."""
        if self._graph is None:
            yield
            return
        with self._graph.extending():
            before = len(self._graph.conditions)
            yield
            self._conditions += self._graph.conditions[before:]

    def computing(self, numbers: Sequence[Number]) -> Callable[[np.ndarray], np.ndarray]:
        """Maps the graph's inputs to these numbers, each by designs. A design that fails a check gets NaN."""
        if self._graph is None or not (self._conditions or Symbol in map(type, numbers)):
            column = np.array(numbers, float)[:, None]
            return lambda _: column
        with self._graph.extending():
            distinct = {identity(condition): condition for condition in self._conditions}
            program = Program(self._graph, numbers, where(math.prod(distinct.values()), 0.0, np.nan))

        def compute(inputs: np.ndarray) -> np.ndarray:
            found = program.run(inputs)
            return found[:-1] + 0 * found[-1]

        return compute


class Cycle:
    """Slot k begins at `starts[k]`, and has the parameters `common` and `scheduled[k]`."""

    def __init__(
        self,
        kind: Any,
        common: Mapping[str, Any],
        scheduled: Sequence[Mapping[str, Any]],
        starts: Sequence[float],
        period: float,
    ) -> None:
        self.kind, self.common, self.scheduled, self.starts, self.period = kind, common, scheduled, starts, period
        self.lengths: list[float] = np.diff([*starts, starts[0] + period]).tolist()
        self.graph = graph_in((dict(common), *map(dict, scheduled)))
        self._counts = [[leaf.symbol for leaf in _leaves(own) if type(leaf) is Count] for own in scheduled]
        self._by_counts: dict[tuple[int, tuple[float, ...]], Variant] = {}
        self._by_parameters: dict[Any, Variant] = {}
        # The slots as they are for the design that is being solved or traced.
        self.variants = [self.variant(slot, self._at_pilot(slot)) for slot in range(len(starts))]

    @cached_property
    def stretches(self) -> list[Stretch]:
        """From time 0 on."""
        last, early = len(self.starts) - 1, self.starts[0]
        whole = [Stretch(slot, length) for slot, length in enumerate(self.lengths)]
        if not early:
            return whole
        return [Stretch(last, early), *whole[:-1], Stretch(last, self.period - self.starts[-1])]

    @property
    def inputs(self) -> list[Number]:
        """All that tells one design from another: the graph's inputs, and then the counts."""
        return [*self.graph.inputs, *(count for own in self._counts for count in own)] if self.graph else []

    def groups(self, inputs: np.ndarray) -> list[list[tuple[Variant, np.ndarray]]]:
        """For each slot, its variants among a batch of designs, each with the positions of those that have it."""
        row, groups = len(self.graph.inputs) if self.graph else 0, []
        for slot, own in enumerate(self._counts):
            designs: dict[tuple[float, ...], Any] = {} if own else {(): range(inputs.shape[1])}
            for design, counts in enumerate(inputs[row : row + len(own)].T.tolist() if own else ()):
                designs.setdefault(tuple(counts), []).append(design)
            groups.append([(self.variant(slot, counts), np.array(found)) for counts, found in designs.items()])
            row += len(own)
        return groups

    def graph_inputs(self, inputs: np.ndarray, designs: np.ndarray) -> np.ndarray:
        return inputs[: len(self.graph.inputs) if self.graph else 0, designs]

    def variant(self, slot: int, counts: tuple[float, ...]) -> Variant:
        """Slots with the same parameters share one."""
        if (slot, counts) not in self._by_counts:
            values = (int(count) if count.is_integer() else count for count in counts)
            own = with_leaves(self.scheduled[slot], lambda leaf: next(values) if type(leaf) is Count else leaf)
            key = tuple(map(_identity, _leaves(own)))
            if key not in self._by_parameters:
                with self.naming(slot):
                    self._by_parameters[key] = Variant(self.kind, {**self.common, **own}, self.graph)
            self._by_counts[slot, counts] = self._by_parameters[key]
        return self._by_counts[slot, counts]

    @contextmanager
    def naming(self, slot: int) -> Iterator[None]:
        """Adds the slot to a mistake in a scheduled parameter."""
        try:
            yield
        except InputError as error:
            said = f" (This is in the slot that starts at {self.starts[slot]:g}.)"
            raise InputError(
                Mistake(key, text + said if key.split(".")[0] in self.scheduled[slot] else text)
                for key, text in error.mistakes
            ) from None

    def _at_pilot(self, slot: int) -> tuple[float, ...]:
        reason = "has a scheduled count within a formula over time"
        return tuple(float(count.graph.at_pilot(count.graph.of(count), reason)) for count in self._counts[slot])


def with_leaves(value: Any, change: Callable[[Any], Any]) -> Any:
    """A copy of nested dicts and tuples, with each other thing in them changed."""
    if isinstance(value, dict):
        return {key: with_leaves(item, change) for key, item in value.items()}
    if type(value) is tuple:
        return tuple(with_leaves(item, change) for item in value)
    return change(value)


def _leaves(value: Any) -> list[Any]:
    found: list[Any] = []
    with_leaves(value, found.append)
    return found


def _identity(leaf: Any) -> Any:
    if isinstance(leaf, Symbol | int | float | str):
        return identity(leaf)
    return (id(leaf),)
