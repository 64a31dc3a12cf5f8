"""Turns a model's measures into the numbers that `solve` returns, at one time or at many."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from optq import limits
from optq.answer import Kind as AnswerKind
from optq.errors import AccuracyError, InputError, at_key, notice
from optq.measures import Measures, Method
from optq.parameters import Kind, NonNegative
from optq.propagation import Sources


class Solved(dict[Any, Any]):
    """The measures by name.

    `errors` has the estimated absolute error of each, which is 0 if it is exact. `intervals` has the 95% confidence
    interval of each that is simulated.
    """

    def __init__(self, values: Mapping[Any, Any], errors: Any = (), intervals: Any = ()) -> None:
        super().__init__(values)
        self.errors, self.intervals = dict(errors), dict(intervals)


def measure_names(measures: Iterable[str] | None) -> list[str] | None:
    if isinstance(measures, str):
        return [measures]
    return None if measures is None else list(measures)


def numbers_of(view: Callable[[], Measures], names: list[str] | None, sources: Callable[[], Sources]) -> Solved:
    """The measures that are named, or all, with a notice if they are approximate."""
    measures = view()
    if measures.may_be_approximate:
        for name in measures if names is None else filter(measures.__contains__, names):
            measures.answer(name)
        if sources().forget_simulated():  # the later ones made the simulation longer
            measures = view()
    numbers = all_numbers(measures) if names is None else {name: float(measures[name]) for name in names}
    tell_of_approximation(measures.method)
    answers = {name: measures.answer(name) for name in numbers}
    errors = {name: float(answer.error) for name, answer in answers.items()}
    intervals = {name: answer.interval for name, answer in answers.items() if answer.kind is AnswerKind.SIMULATED}
    return Solved(numbers, errors, intervals)


def all_numbers(measures: Measures) -> dict[str, float]:
    """An approximation may reach its accuracy for most measures, though not for one of a rare event."""
    numbers, refusals = {}, {}
    for name in measures:
        try:
            numbers[name] = float(measures[name])
        except AccuracyError as error:
            if not measures.may_be_approximate:
                raise
            refusals[name] = error
    if refusals and not numbers:
        raise next(iter(refusals.values()))
    if refusals:
        measures.has_left_out = True
        notice(f"These are left out: {', '.join(refusals)}. {next(iter(refusals.values()))}")
    return numbers


def tell_of_approximation(method: Method | None) -> None:
    if method and not method.is_exact:
        notice(str(method))


def read_times(at: Any, over: Any) -> tuple[str, Any]:
    """Which of `at` and `over` was given, and its time, or its list of times, checked."""
    if at is not None and over is not None:
        raise InputError("Give `at` or `over`, not both.")
    name, times = ("at", at) if over is None else ("over", over)
    with at_key(name):
        if np.ndim(times) == 0:
            return name, Kind.of(NonNegative | None).read(times)
        if not 0 < len(times) <= limits.GRID_POINTS:
            raise InputError(f"has {len(times):,} times. Give from 1 to {limits.GRID_POINTS:,}.")
        time = Kind.of(NonNegative)
        return name, [time.read(one) for one in times]


def on_times(solve: Callable[[Any, Any], dict[Any, float]], at: Any, over: Any) -> dict[Any, Any]:
    """`solve(at, over)` with the times checked. Over a list of times, each value becomes an array."""
    name, times = read_times(at, over)

    def one(time: Any) -> dict[Any, float]:
        with np.errstate(all="ignore"):
            return solve(time, None) if name == "at" else solve(None, time)

    if not isinstance(times, list):
        return one(times)
    rows = [one(time) for time in times]
    keys = list(dict.fromkeys(key for row in rows for key in row))
    if isinstance(rows[0], Solved):  # a measure that is left out at one time is not 0 there, as a state's chance is
        keys = [key for key in keys if all(key in row for row in rows)]
    values = _stacked(keys, rows)
    if not isinstance(rows[0], Solved):
        return values
    solved: list[Any] = rows
    errors = _stacked(keys, [row.errors for row in solved])
    simulated = [key for key in keys if any(key in row.intervals for row in solved)]
    ends = {
        key: [row.intervals.get(key, (row[key] - row.errors[key], row[key] + row.errors[key])) for row in solved]
        for key in simulated
    }
    return Solved(values, errors, {key: tuple(np.transpose(pairs)) for key, pairs in ends.items()})


def _stacked(keys: Iterable[Any], rows: list[Any]) -> dict[Any, np.ndarray]:
    return {key: np.array([row.get(key, 0.0) for row in rows]) for key in keys}
