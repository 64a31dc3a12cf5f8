"""The bases of models that are written as transitions between states."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from optq.errors import InputError, OptqError, at_key
from optq.markov.derived import read_by_derived, with_derived
from optq.markov.process.base import Process
from optq.markov.process.reading import read
from optq.markov.process.timetable import NEAR_THE_START, Timetable
from optq.markov.protocols import STEADY, Question
from optq.markov.solution import Solution
from optq.markov.states.explore import Lookalikes
from optq.measures import Key, Measures, Method
from optq.model import Model, Stability, Times, as_it_is, require_stable
from optq.parameters import Kind, Positive, read_word
from optq.propagation import Sources
from optq.solved import measure_names, numbers_of, on_times, read_times, tell_of_approximation
from optq.tracing.program import Program
from optq.tracing.symbol import Graph, Number, Untraceable


class MarkovModel(Model):
    """A continuous-time Markov chain (CTMC). Derive a frozen dataclass with `start`, `transitions` and `rewards`.

    Fields annotated `float` are rates and other reals; integers and words fix the chain's shape. Define `level` for a
    queue without a bound, `is_up` for availability and reliability, and `derived` for measures made of others.

    Example:
        >>> from dataclasses import dataclass
        >>> @dataclass(frozen=True)
        ... class Machine(optq.MarkovModel):
        ...     failure_rate: optq.Rate = 1.0
        ...     repair_rate: optq.Rate = 3.0
        ...     def start(self):
        ...         return "up"
        ...     def transitions(self, state):
        ...         yield ("down", self.failure_rate) if state == "up" else ("up", self.repair_rate)
        ...     def rewards(self, state):
        ...         return {"p_up": state == "up"}
        >>> round(Machine().solve()["p_up"], 6)
        0.75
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
        """Computes the measures, by default in the steady state, and returns them as a dict by name.

        The dict also has `errors`, with the estimated absolute error of each measure. It is 0 for an exact one.

        Args:
            at: A time, for the transient measures then. A list of times gives an array for each measure.
            over: A length of time, or a list of them, for the averages from time 0 until then.
            measures: The names of the measures to compute. By default all.
            method: "auto", or "rk4" for the fixed-step Runge–Kutta transient that papers use.
            step: The step of "rk4".

        Example:
            >>> from optq.models.spares_feedback import SparesFeedback
            >>> SparesFeedback().solve(at=0, measures=["availability"]).errors
            {'availability': 0.0}
        """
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
                time = over if average else at
                question = Question(time, average, step)
                return numbers_of(with_derived(self, solution_of(self), question, means_at(time)), names)

            overridden = self.defines("measures_over" if average else "measures_at")
            if overridden and step is None:
                return super().solve(at=at, over=over, measures=names)
            return on_times(solve_one, at, over)

    def distribution(self, *, at: Times = None, over: Times = None) -> dict[Any, Any]:
        """Each state's probability, in the steady state, `at` a time or `over` a period. An infinite tail is cut."""

        def solve_one(at: float | None, over: float | None) -> dict[Any, float]:
            answer = solution_of(self).distribution(Question(over if at is None else at, average=over is not None))
            tell_of_approximation(Method.of([replace(answer, value=1.0)]))  # its error is a relative one
            return answer.value

        with _kept_fresh(self):
            if at is None and over is None:
                require_stable(self)
            return on_times(solve_one, at, over)

    def measures(self) -> Measures:
        with _kept_fresh(self):
            return with_derived(self, solution_of(self), STEADY)

    def measures_at(self, time: Number) -> Measures:
        with _kept_fresh(self):
            return with_derived(self, solution_of(self), Question(time))

    def measures_over(self, period: Number) -> Measures:
        with _kept_fresh(self):
            return with_derived(self, solution_of(self), Question(period, average=True))

    def stability(self) -> Stability | None:
        with _kept_fresh(self):
            return solution_of(self).solver.stability() if self.defines("level") else None

    @classmethod
    def defines(cls, method: str) -> bool:
        return getattr(cls, method) is not getattr(MarkovModel, method)

    def _sources(self) -> Sources:
        return self._kept["solution"].sources if "solution" in self._kept else Sources()


class DiscreteModel(MarkovModel):
    """A discrete-time Markov chain (DTMC). `transitions` yields chances for one step, and whatever is left stays.

    `at` and `over` count steps, and so does `mttf`.

    Example:
        >>> class Wear(optq.DiscreteModel):
        ...     def start(self):
        ...         return "good"
        ...     def transitions(self, state):
        ...         yield "worn", 0.1
        ...     def rewards(self, state):
        ...         return {"p_good": state == "good"}
        >>> round(Wear().solve(at=2)["p_good"], 6)
        0.81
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
    """Each call from outside explores the states afresh, since whatever the model's code reads may have changed."""
    if not model._kept.get("as it is"):
        model._kept.clear()
    with as_it_is(model):
        yield


def _read_step(method: str, step: float | None, has_no_use: bool) -> float | None:
    with at_key("method"):
        fixed_step = read_word(method, {"auto": False, "numerical": False, "uniformization": False, "rk4": True})
    if not fixed_step and step is None:
        return None
    if not fixed_step or step is None or has_no_use:
        raise InputError("A fixed step needs all of method='rk4', `step`, and a continuous time in `at` or `over`.")
    with at_key("step"):
        return Kind.of(Positive).read(step)


def _means_over_list(
    model: MarkovModel, times: Any, average: bool, step: float | None, names: list[str] | None
) -> Callable[[Any], Measures]:
    """The means at a time. A list of times is solved as one batch, in which they share their steps."""
    solution = solution_of(model)

    def alone(time: float) -> Measures:
        return solution.means(Question(time, average, step))

    if not isinstance(times, list) or step is not None or solution.has_clocks:
        return alone
    graph = Graph(1)
    traced = solution.means(Question(graph.inputs[0], average))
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
        add_to_table(list(dict.fromkeys([*names, *read_by_derived(model, traced)])))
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
