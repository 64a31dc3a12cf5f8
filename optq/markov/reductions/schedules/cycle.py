"""The slots of a cycle, and the model in each.

In a trace, a scheduled count stays a symbol, since 48 crews would otherwise make a new shape of nearly every design.
A slot is read with each value of its counts when a design first has that value, and is then kept.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from optq.errors import InputError, Mistake
from optq.markov.process.base import Process, is_zero
from optq.markov.process.reading import read
from optq.markov.process.timetable import identity
from optq.tracing.program import Program
from optq.tracing.symbol import Graph, Number, Symbol, graph_in, is_number, where


class Count(NamedTuple):
    """Among a slot's parameters, a symbol that stands for a whole number."""

    symbol: Symbol


class Stretch(NamedTuple):
    """A slot, or a part of the last slot if time 0 falls within it."""

    slot: int
    length: float


class Variant:
    """The model of a slot, with a value for each of its counts."""

    def __init__(self, kind: Any, parameters: Mapping[str, Any], graph: Graph | None) -> None:
        self.parameters, self._graph = parameters, graph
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


class Slots:
    """The times at which the slots start. The last runs on into the next cycle."""

    def __init__(self, starts: Sequence[float], period: float) -> None:
        self.starts, self.period = starts, period
        self.lengths: list[float] = np.diff([*starts, starts[0] + period]).tolist()
        self.stretches = [Stretch(slot, length) for slot, length in enumerate(self.lengths)]  # from time 0 on
        if starts[0]:
            last = len(starts) - 1
            self.stretches = [Stretch(last, starts[0]), *self.stretches[:-1], Stretch(last, period - starts[-1])]

    def shares(self, time: Number = None, average: bool = False, slot: int | None = None) -> list[Number]:
        """Each slot's share: of one `slot`, of the moment `time`, of the time until then, or else of the cycle."""
        if slot is not None:
            return [float(other == slot) for other in range(len(self.starts))]
        if time is None:
            return [length / self.period for length in self.lengths]
        cycles = np.floor(time / self.period)
        rest = np.maximum(time - cycles * self.period, 0.0)
        shares: list[Number] = [0.0] * len(self.starts)
        begins = 0.0
        for number, length in self.stretches:
            share = 1.0 * (rest >= begins) * (rest < begins + length)
            if average:
                spent = cycles * length + np.minimum(np.maximum(rest - begins, 0.0), length)
                share = where(time > 0, np.divide(spent, time), share)
            shares[number] += share
            begins += length
        return shares


class Cycle(Slots):
    """The model of slot k has the parameters `common` and `scheduled[k]`."""

    def __init__(
        self, slots: Slots, kind: Any, common: Mapping[str, Any], scheduled: Sequence[Mapping[str, Any]]
    ) -> None:
        super().__init__(slots.starts, slots.period)
        self.kind, self.common, self.scheduled = kind, common, scheduled
        self.graph = graph_in((dict(common), *map(dict, scheduled)))
        self._counts = [[leaf.symbol for leaf in _leaves(own) if type(leaf) is Count] for own in scheduled]
        self._by_counts: dict[tuple[int, tuple[float, ...]], Variant] = {}
        self._by_parameters: dict[Any, Variant] = {}
        # The slots as they are for the design that is being solved or traced.
        self.variants = [self.variant(slot, self._at_pilot(slot)) for slot in range(len(scheduled))]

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


def weighted(values: Sequence[Any], shares: Sequence[Number]) -> Any:
    """The mean of an input's values in the slots, part by part. What is no number, as a word is not, has its first."""
    kept = [(value, share) for value, share in zip(values, shares) if not is_zero(share)]
    values, shares = zip(*kept)
    first = values[0]
    if all(_identity(value) == _identity(first) for value in values):
        return first
    if all(is_number(value) for value in values):
        return sum(share * value for value, share in kept)
    if all(isinstance(value, dict) and value.keys() == first.keys() for value in values):
        return {key: weighted([value[key] for value in values], shares) for key in first}
    if all(type(value) is tuple and len(value) == len(first) for value in values):
        return tuple(weighted(items, shares) for items in zip(*values))
    return first


def _leaves(value: Any) -> list[Any]:
    found: list[Any] = []
    with_leaves(value, found.append)
    return found


def _identity(leaf: Any) -> Any:
    if isinstance(leaf, Symbol | int | float | str):
        return identity(leaf)
    return (id(leaf),)
