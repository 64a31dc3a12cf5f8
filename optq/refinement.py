"""The one loop that grows a truncation, an order or a rule until there is evidence that it is large enough.

Each design and each output goes its own way through the sizes, so a design's answer does not depend on its batch. The
loop runs at once on floats. In a trace it becomes one step of the program, and traces each size when a design needs it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from optq.tracing.program import Program
from optq.tracing.symbol import GAVE_UP, Batch, Graph, Number, deferred

Size = Any  # sizes can be ordered, and a design never goes back to a smaller one
Designs = np.ndarray  # positions in a batch


class Trial(NamedTuple):
    """What one size gave. `numbers` has the axes (number, output, design), with NaN where a design was not tried."""

    size: Size
    numbers: np.ndarray


class Verdict(NamedTuple):
    """Arrays of outputs × designs. `error` is inf where the value is not acceptable."""

    value: np.ndarray
    error: np.ndarray
    is_final: np.ndarray  # whether to stop, with this value or with none


class Refined(NamedTuple):
    """`error` is inf if no size was enough. `last` is the trial at which the loop stopped; it is None in a trace."""

    value: Number
    error: Number
    last: Trial | None = None


class Refinement:
    """A method that can be made ever more accurate. By default its sizes are 0, 1, … up to `count` − 1.

    `hints` are numbers of the design that are known before any trial. The first says at which size to begin, or is NaN
    for a design that is not to be solved at all.
    """

    count: int
    hints: Sequence[Number] = (0.0,)

    def trial(self, size: Size, key: Any) -> Sequence[Number]:
        """One output at one size, with the evidence about it. By default: its value, its error, and 1 to stop."""
        raise NotImplementedError

    def judge(self, trials: list[Trial], keys: list[Any], hints: np.ndarray) -> Verdict:
        """After the last of `trials`. `hints` has a column for each design."""
        value, error, is_enough = trials[-1].numbers[:3]
        is_final = is_enough == 1
        return Verdict(value, np.where(is_final, np.fmin(error, np.inf), np.inf), is_final)

    def first(self, hints: np.ndarray) -> Mapping[Size, Designs]:
        starts = hints[0]
        if not starts.any():
            return {0: np.arange(len(starts))}
        return {int(size): np.flatnonzero(starts == size) for size in np.unique(starts[starts < self.count])}

    def following(self, trial: Trial, is_open: np.ndarray, hints: np.ndarray) -> Mapping[Size, Designs]:
        """Where the designs go that have an output marked in `is_open`. Those that are left out are given up."""
        return {trial.size + 1: np.flatnonzero(is_open.any(axis=0))} if trial.size + 1 < self.count else {}


@dataclass
class Coarse:
    """A request to stop at the size numbered `depth`, without evidence. A refinement that heeds it sets `was_used`.

    It is for one class of `model`, since a user's code may solve others and keep their answers. It holds either for
    running programs or `on_floats`, since a trace keeps as a constant whatever it solves on floats.
    """

    model: type
    depth: int
    on_floats: bool
    was_used: bool = False


_coarse: ContextVar[Coarse | None] = ContextVar("coarse", default=None)


@contextmanager
def coarsely(model: type, depth: int, on_floats: bool = False) -> Iterator[Coarse]:
    """For numbers that steer a search or check a trace. They must never be shown to a user."""
    request = Coarse(model, depth, on_floats)
    token = _coarse.set(request)
    try:
        yield request
    finally:
        _coarse.reset(token)


def coarse_request(model: Any, on_floats: bool) -> Coarse | None:
    request = _coarse.get()
    return request if request and type(model) is request.model and on_floats == request.on_floats else None


def refine(refinement: Refinement, graph: Graph | None, meaning: Any = None) -> Callable[[Any], Refined]:
    """Outputs by key. `graph` is None when all numbers are floats.

    In a trace, whoever uses a value without its error gets GAVE_UP for a design that has no acceptable value.
    """
    if graph is None:
        return cache(lambda key: refine_floats(refinement, [key])[0])
    output = deferred([*graph.inputs, *refinement.hints], lambda wanted: _traced(refinement, graph, wanted), meaning)
    return lambda key: Refined(output((key, "value")), output((key, "error")))


def refine_floats(refinement: Refinement, keys: list[Any]) -> list[Refined]:
    """Several outputs of one design, which share their trials."""

    def solve(size: Size, _: Designs) -> tuple[np.ndarray, np.ndarray]:
        numbers = np.array([refinement.trial(size, key) for key in keys], float)
        return numbers.T[:, :, None], np.zeros(1, bool)

    values, errors, last = _loop(refinement, keys, np.array(refinement.hints, float)[:, None], solve)
    return [Refined(value, error, last) for value, error in zip(values[:, 0], errors[:, 0])]


def _traced(refinement: Refinement, graph: Graph, wanted: list[tuple[Any, str]]) -> Batch:
    keys = list(dict.fromkeys(key for key, _ in wanted))
    rows = [keys.index(key) + (len(keys) if part == "error" else 0) for key, part in wanted]
    required = [row for row, key in enumerate(keys) if (key, "error") not in wanted]
    checked = len(graph.conditions)  # the program that calls this one checks those

    @cache
    def program(size: Size) -> Program:
        with graph.extending():
            numbers = [number for key in keys for number in refinement.trial(size, key)]
            return Program(graph, numbers, graph.validity(checked))

    def run(columns: np.ndarray) -> np.ndarray:
        inputs, hints = columns[: len(graph.inputs)], columns[len(graph.inputs) :]

        def solve(size: Size, designs: Designs) -> tuple[np.ndarray, np.ndarray]:
            found = program(size).run(inputs.take(designs, 1))
            return found[:-1].reshape(len(keys), -1, len(designs)).swapaxes(0, 1), np.isnan(found[-1])

        values, errors, _ = _loop(refinement, keys, hints, solve)
        if len(keys) > 1:
            values[:, (errors[required] == np.inf).any(axis=0)] = GAVE_UP
        return np.concatenate((values, errors)).take(rows, 0)

    return run


@np.errstate(all="ignore")
def _loop(
    refinement: Refinement,
    keys: list[Any],
    hints: np.ndarray,
    solve: Callable[[Size, Designs], tuple[np.ndarray, np.ndarray]],
) -> tuple[np.ndarray, np.ndarray, Trial | None]:
    """Values and errors, as outputs × designs. `solve` gives a trial's numbers, and the designs where a step failed.

    Those get NaN, and are then run again on floats, where the cause can be put in the user's terms.
    """
    shape = (len(keys), hints.shape[1])
    values, errors = np.full(shape, GAVE_UP), np.full(shape, np.inf)
    is_open = np.ones(shape, bool)
    has_failed = np.isnan(hints[0])
    trials: list[Trial] = []
    waiting = dict(refinement.first(hints))
    while waiting:
        size = min(waiting)
        designs = waiting.pop(size)
        found, failed = solve(size, designs)
        has_failed[designs] = failed
        trials.append(Trial(size, np.full((len(found), *shape), np.nan)))
        trials[-1].numbers[:, :, designs] = found
        was_tried = np.zeros(shape[1], bool)
        was_tried[designs] = ~failed

        verdict = refinement.judge(trials, keys, hints)
        is_taken = is_open & was_tried  # a larger size overrules an acceptable value from a smaller one
        np.copyto(values, verdict.value, where=is_taken)
        np.copyto(errors, verdict.error, where=is_taken)
        goes_on = is_taken & ~verdict.is_final
        np.copyto(is_open, goes_on, where=was_tried)
        if goes_on.any():
            for larger, moving in refinement.following(trials[-1], goes_on, hints).items():
                waiting[larger] = np.append(waiting[larger], moving) if larger in waiting else moving
    values[errors == np.inf] = GAVE_UP
    if has_failed.any():
        values[:, has_failed] = errors[:, has_failed] = np.nan
    return values, errors, trials[-1] if trials else None
