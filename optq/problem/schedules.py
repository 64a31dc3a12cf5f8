"""Evaluates the schedules among a problem's inputs, and lays their slots on one cycle."""

import bisect
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from optq import limits
from optq.errors import InputError, at_key, shown
from optq.markov.reductions.schedules.cycle import Count, Cycle, Slots, weighted, with_leaves
from optq.markov.scheduled import ScheduledModel
from optq.model import Model
from optq.parameters import Kind, Positive
from optq.problem.definition import Definition
from optq.problem.formula import Formula
from optq.problem.inputs import Schedule, filled, schedules_in
from optq.tracing.symbol import Number, Symbol, is_number

SAME_TIME = 1e-9  # of the period: starts that are nearer than this differ only by rounding


class Timed(NamedTuple):
    """A schedule in numbers."""

    values: tuple[Any, ...]
    starts: list[float]
    period: float

    @classmethod
    def of(cls, schedule: Schedule, value_of: Callable[[Formula], Any]) -> "Timed":
        values, starts, period = (filled(part, value_of) for part in schedule)
        if not isinstance(values, tuple | list | np.ndarray) or not len(values):
            raise InputError(f"is {shown(values)}, but must be a list with a value for each slot.", "schedule")
        with at_key("period"):
            period = float(Kind.of(Positive).read(period))
        if starts is None:
            return cls(tuple(values), [period * slot / len(values) for slot in range(len(values))], period)
        with at_key("starts"):
            starts = [float(start) for start in Kind.of(tuple[float, ...]).read(starts)]
            if len(starts) != len(values):
                raise InputError(f"has {len(starts)} times for {len(values)} values. Give one for each.")
            if starts[0] < 0 or np.diff([*starts, period]).min() <= SAME_TIME * period:
                raise InputError(
                    f"is {shown(starts)}, but must rise from 0 or more to below the period of {period:g}. Begin with "
                    "the slot that starts first; the last one runs on into the next cycle."
                )
        return cls(tuple(values), starts, period)

    def at(self, time: float) -> Any:
        """Before its first start, the last slot is still running."""
        return self.values[bisect.bisect(self.starts, time % self.period) - 1]


def slots_of(schedules: Mapping[str, list[Timed]]) -> Slots:
    """A slot starts wherever one of any schedule does. The schedules are by the key of their input."""
    period = max(schedule.period for own in schedules.values() for schedule in own)
    times = []
    for key, own in schedules.items():
        for schedule in own:
            repeats = round(period / schedule.period)
            if abs(repeats * schedule.period - period) > SAME_TIME * period:
                raise InputError(
                    f"is {schedule.period:g}, which does not divide the period of {period:g} that another schedule "
                    "has. Write both out over one period.",
                    f"{key}.period",
                )
            if repeats * len(schedule.starts) > limits.LIST_LENGTH:
                text = f"makes over {limits.LIST_LENGTH:,} slots in the period of {period:g}. Use longer slots."
                raise InputError(text, key)
            times += [start + repeat * schedule.period for repeat in range(repeats) for start in schedule.starts]
    times.sort()
    return Slots([time for before, time in zip([-period, *times], times) if time - before > SAME_TIME * period], period)


class ScheduledInputs:
    """The inputs that follow a schedule, or are computed from one. `by_slot` has their values in each slot."""

    def __init__(
        self,
        definition: Definition,
        values: dict[str, Any],
        value_of: Callable[[Formula], Any],
        moved: Mapping[str, Any],
    ) -> None:
        """`value_of` reads from `values`, which is left with the means over the cycle.

        `moved` has other means for some of these inputs, as a sensitivity sets them. All slots move in proportion.
        """
        self._definition = definition
        keys = {name: f"{definition.section[name]}.{name}" for name in definition.scheduled}
        timed: dict[str, list[Timed]] = {}
        for name, key in keys.items():
            with at_key(key):
                timed[key] = [Timed.of(schedule, value_of) for schedule in schedules_in(definition.inputs[name])]
        self.slots = slots_of(timed)

        def in_slot(middle: float, means: Mapping[str, Any]) -> dict[str, Any]:
            for name, key in keys.items():
                now = iter([schedule.at(middle) for schedule in timed[key]])
                with at_key(key):
                    values[name] = filled(definition.inputs[name], partial(_part, value_of, now))
                if name in means and name in moved:
                    values[name] = _scaled(values[name], means[name], moved[name])
            return {name: values[name] for name in keys}

        middles = [start + length / 2 for start, length in zip(self.slots.starts, self.slots.lengths)]
        self.by_slot = [in_slot(middle, {}) for middle in middles]
        if keys.keys() & moved.keys():
            means = weighted(self.by_slot, self.slots.shares())
            self.by_slot = [in_slot(middle, means) for middle in middles]
        values |= weighted(self.by_slot, self.slots.shares())

    def mean(self, name: str, shares: list[Number]) -> Any:
        return weighted([own[name] for own in self.by_slot], shares)

    def model(self, parameters: Mapping[str, Any]) -> Model:
        """From the parameters with their means. If none of them is scheduled, the model is the same in every slot."""
        fields = self._definition.fields
        common = {name: value for name, value in parameters.items() if name not in self._definition.scheduled}
        if len(common) == len(parameters):
            return self._definition.model.build(parameters)
        scheduled = [
            {name: _with_counts(value, fields[name].kind) for name, value in own.items() if name in fields}
            for own in self.by_slot
        ]
        return ScheduledModel(Cycle(self.slots, self._definition.model, common, scheduled))


def _part(value_of: Callable[[Formula], Any], scheduled: Iterator[Any], part: Formula | Schedule) -> Any:
    return next(scheduled) if isinstance(part, Schedule) else value_of(part)


def _scaled(value: Any, mean: Any, moved: Any) -> Any:
    if isinstance(value, dict):
        return {key: _scaled(item, mean[key], moved[key]) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(map(_scaled, value, mean, moved))
    return value * (moved / mean) if is_number(value) and mean not in (0, moved) else value


def _with_counts(value: Any, kind: Kind) -> Any:
    """A slot's value of a parameter, in which the symbols that may shape the chain are marked."""
    if kind.is_real:
        return value
    return with_leaves(value, lambda leaf: Count(leaf) if type(leaf) is Symbol and leaf.is_whole() else leaf)
