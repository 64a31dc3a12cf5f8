"""The bases of models that are written as transitions between states."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, ClassVar

import numpy as np

from optq.errors import AccuracyError, InputError, OptqError, at_key, shown, user_code
from optq.markov.process.base import Process
from optq.markov.process.reading import read
from optq.markov.process.timetable import NEAR_THE_START, Timetable
from optq.markov.solution import Solution
from optq.markov.states.explore import Lookalikes
from optq.measures import Key, Measures
from optq.model import (
    Model,
    Stability,
    Times,
    as_it_is,
    measure_names,
    numbers_of,
    on_times,
    read_times,
    require_stable,
    tell_of_approximation,
)
from optq.parameters import Kind, Positive, read_word
from optq.tracing.introspection.surroundings import Surroundings
from optq.tracing.program import Program
from optq.tracing.symbol import Graph, Number, Untraceable


class MarkovModel(Model):
    """A continuous-time Markov chain. Derive a frozen dataclass from it, with `start`, `transitions` and `rewards`.

    Fields annotated `float` are rates and other reals; integers and words fix the chain's shape.
    """

    _in_steps: ClassVar[bool] = False  # private, so that it cannot be the name of a user's parameter

    def start(self) -> Hashable | Mapping[Any, float]:
        """The state at time 0, or a dict of states and their chances. A state is any hashable value."""
        raise InputError(f"{type(self).__name__} must define start(self), which returns the first state.")

    def transitions(self, state: Any) -> Iterable[tuple[Any, Any]]:
        """Yields (next state, rate) for each way out of `state`. A `Clock` or a `Restart` may stand for a rate."""
        raise InputError(
            f"{type(self).__name__} must define transitions(self, state), which yields (next state, rate)."
        )

    def rewards(self, state: Any) -> Mapping[Any, float]:
        """Numbers by name. The mean of each is a measure; a name that is left out counts as 0."""
        return {}

    def is_up(self, state: Any) -> bool:
        """Optional. Defining it gives `availability`, `mttf` and `reliability`."""
        return True

    def level(self, state: Any) -> int | tuple[int, ...]:
        """Optional. The count that has no upper bound in an infinite queue, or a tuple of all such counts."""
        return 0

    def derived(self, measures: Mapping[str, float]) -> Mapping[str, float]:
        """Optional. Further measures from the others, such as a mean time by Little's law."""
        return {}

    def solve(
        self,
        *,
        at: Times = None,
        over: Times = None,
        measures: Iterable[str] | None = None,
        method: str = "auto",
        step: float | None = None,
    ) -> dict[str, Any]:
        """As `Model.solve`. `method="rk4"` with a `step` gives the fixed-step Runge–Kutta transient that papers use."""
        steady = at is None and over is None
        step = _read_step(method, step, steady or self._in_steps)
        names = measure_names(measures)
        with _kept_fresh(self):
            if steady and names == ["mttf"] and not self.defines("measures") and self.defines("is_up"):
                with np.errstate(all="ignore"):
                    return numbers_of(solution_of(self).means(), names)  # an overloaded queue has one too
            if steady:
                return super().solve(measures=names)
            _, times = read_times(at, over)
            average = at is None
            means_at = _means_over_list(self, times, average, step, names)

            def solve_one(at: float | None, over: float | None) -> dict[str, float]:
                return numbers_of(_with_derived(self, means_at(over if average else at)), names)

            overridden = self.defines("measures_over" if average else "measures_at")
            if overridden and step is None:
                return super().solve(at=at, over=over, measures=names)
            return on_times(solve_one, at, over)

    def distribution(self, *, at: Times = None, over: Times = None) -> dict[Any, Any]:
        """Each state's probability, in the steady state, `at` a time or `over` a period. An infinite tail is cut."""

        def solve_one(at: float | None, over: float | None) -> dict[Any, float]:
            time, solution = over if at is None else at, solution_of(self)
            chances = solution.distribution(time, average=at is None)
            tell_of_approximation(solution.method(time))
            return chances

        with _kept_fresh(self):
            if at is None and over is None:
                require_stable(self)
            return on_times(solve_one, at, over)

    def measures(self) -> Measures:
        with _kept_fresh(self):
            return _with_derived(self, solution_of(self).means())

    def measures_at(self, time: Number) -> Measures:
        with _kept_fresh(self):
            return _with_derived(self, solution_of(self).means(time))

    def measures_over(self, period: Number) -> Measures:
        with _kept_fresh(self):
            return _with_derived(self, solution_of(self).means(period, average=True))

    def stability(self) -> Stability | None:
        with _kept_fresh(self):
            return self._space.stability() if self.defines("level") else None

    @classmethod
    def defines(cls, method: str) -> bool:
        return getattr(cls, method) is not getattr(MarkovModel, method)

    @property
    def _space(self) -> Any:
        return solution_of(self).space


class DiscreteModel(MarkovModel):
    """A discrete-time Markov chain. `transitions` yields chances for one step, and whatever is left stays.

    `at` and `over` count steps, and so does `mttf`.
    """

    _in_steps = True


def solution_of(model: MarkovModel) -> Solution:
    """A model's states are explored once, however many measures are asked of it."""
    if "solution" not in model._kept:
        model._kept["solution"] = Solution(model)
    return model._kept["solution"]


def process_of(model: MarkovModel) -> Process:
    """The model as it is read, for what needs no solution. Its states near the start show if any have lookalikes."""
    process = read(model)
    try:
        Timetable(process).survey(NEAR_THE_START)
    except Lookalikes:
        return read(model, has_lookalikes=True)
    return process


@contextmanager
def _kept_fresh(model: MarkovModel) -> Iterator[None]:
    """Forgets the explored states if the model, or anything that its code reads, has changed since the last solve."""
    if model._kept.get("as it is"):
        yield
        return
    if "surroundings" in model._kept and model._kept["surroundings"].changed():
        model._kept.clear()
    try:
        with as_it_is(model):
            yield
    finally:
        model._kept["surroundings"] = Surroundings(model)


def _read_step(method: str, step: float | None, has_no_use: bool) -> float | None:
    with at_key("method"):
        fixed_step = read_word(method, {"auto": False, "uniformization": False, "rk4": True})
    if not fixed_step and step is None:
        return None
    if not fixed_step or step is None or has_no_use:
        raise InputError("A fixed step needs all of method='rk4', `step`, and a continuous time in `at` or `over`.")
    with at_key("step"):
        return Kind.of(Positive).read(step)


def _with_derived(model: MarkovModel, means: Measures) -> Measures:
    if not model.defines("derived"):
        return means
    refusals: list[AccuracyError] = []

    def given(key: Key) -> Number:
        try:
            return means[key] if key in means else solution_of(model).means()[key]
        except AccuracyError as refusal:
            if means.method is None:
                raise
            refusals.append(refusal)  # an approximation that misses one measure should not take the others with it
            return np.nan

    # The mean time to failure belongs to no particular time, so it is on offer at all of them.
    lasting = ["mttf"] if model.defines("is_up") else []
    with user_code("derived()"):
        derived = model.derived(Measures([*means, *lasting], given, means.families))
    if not isinstance(derived, Mapping):
        raise InputError(f"derived() gave {shown(derived)}. Return a dict of numbers by name.")
    own = Measures.of(derived)

    def checked(key: Key) -> Number:
        if refusals and np.isnan(own[key]):
            raise refusals[0]
        return own[key]

    measures = means | Measures(own, checked, own.families)
    measures.derived = {name for name in derived if isinstance(name, str)}
    return measures


def _read_by_derived(model: MarkovModel, means: Measures) -> list[Key]:
    """A guess at the means that `derived` reads, so that one pass can solve them together with the others."""
    read: list[Key] = []

    def noting(key: Key) -> float:
        read.append(key)
        return np.float64(0.5)

    with suppress(OptqError), np.errstate(all="ignore"):
        _with_derived(model, Measures(means, noting, means.families))
    return read


def _means_over_list(
    model: MarkovModel, times: Any, average: bool, step: float | None, names: list[str] | None
) -> Callable[[Any], Measures]:
    """The means at a time. A list of times is solved as one batch, in which they share their steps."""
    solution = solution_of(model)

    def alone(time: float) -> Measures:
        return solution.means(time, average, step)

    if not isinstance(times, list) or step is not None or solution.method(times[0]):
        return alone
    graph = Graph(1)
    traced = solution.means(graph.inputs[0], average)
    columns = {time: column for column, time in enumerate(times)}
    table: dict[Key, np.ndarray] = {}

    def add_to_table(keys: list[Key]) -> None:
        try:
            with np.errstate(all="ignore"):
                *rows, _ = Program(graph, [traced[key] for key in keys])(np.array([times]))
        except (Untraceable, OptqError):
            rows = [np.full(len(times), np.nan)] * len(keys)
        table.update(zip(keys, rows))

    if names is not None and all(name in traced for name in names):
        add_to_table(list(dict.fromkeys([*names, *_read_by_derived(model, traced)])))
    else:
        add_to_table(list(traced))

    def from_table(time: float) -> Measures:
        def compute(key: Key) -> float:
            if key not in table:
                add_to_table([key])
            found = table[key][columns[time]]
            is_step = not model._in_steps or time.is_integer()
            return found if np.isfinite(found) and is_step else alone(time)[key]

        return Measures(traced, compute, traced.families)

    return from_table
