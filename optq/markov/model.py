"""The bases of models that are written as transitions between states."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, cast

import numpy as np

from optq.answer import Answer
from optq.errors import InputError, OptqError, at_key
from optq.markov.derived import read_by_derived, with_derived
from optq.markov.process.base import Process
from optq.markov.process.reading import read
from optq.markov.process.timetable import NEAR_THE_START, Timetable
from optq.markov.protocols import STEADY, Question
from optq.markov.solution import Solution
from optq.markov.states.explore import Lookalikes
from optq.measures import Key, Measures, Method
from optq.model import Model, Stability, Times, as_it_is, require_stable, sampling_of, set_sampling, sources_of
from optq.parameters import Kind, Positive, read_word
from optq.sampling import AUTOMATIC, NUMERICAL, USUAL_PRECISION, Sampling
from optq.solved import measure_names, numbers_of, on_times, read_times, tell_of_approximation
from optq.tracing.program import Program
from optq.tracing.symbol import Graph, Number, Untraceable

METHODS: dict[str, Any] = {name: name for name in ("auto", "numerical", "simulation", "rk4")} | {
    "uniformization": "numerical"
}


class MarkovModel(Model):
    """A continuous-time Markov chain (CTMC). Derive a frozen dataclass with `start`, `transitions` and `rewards`.

    Fields annotated `float` are rates and other reals; integers and words fix the chain's shape. Define `level` for a
    queue without a bound, `is_up` for availability and reliability, and `derived` for measures made of others.
    Define `waiting_line(state)`, which returns (waiting, in service), for the distribution of a wait.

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
    _cycle = cast(Any, None)  # the slots of a model that follows a schedule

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

    def level(self, state: Any) -> int | tuple[int, ...] | None:
        """Optional. The count that has no upper bound in an infinite queue, or a tuple of all such counts.

        It may be None in every state, for parameters with which the model is finite.
        """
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
        precision: float = USUAL_PRECISION,
        seed: int = 0,
    ) -> dict[str, Any]:
        """Computes the measures, by default in the steady state, and returns them as a dict by name.

        The dict also has `errors`, with the estimated absolute error of each measure. It is 0 for an exact one.
        Its `intervals` has (low, high) at 95% for each measure that is simulated.

        Args:
            at: A time, for the transient measures then. A list of times gives an array for each measure.
            over: A length of time, or a list of them, for the averages from time 0 until then.
            measures: The names of the measures to compute. By default all.
            method: "auto" takes a numerical method if one can answer, and otherwise simulates. "numerical" tries
                larger expansions, and then refuses. "simulation" always simulates. "rk4" is the fixed-step Runge–Kutta
                transient that papers use.
            step: The step of "rk4".
            precision: The relative half-width of a 95% interval, at which a simulation aims.
            seed: Of a simulation's random numbers.

        Example:
            >>> from optq.models.spares_feedback import SparesFeedback
            >>> SparesFeedback().solve(at=0, measures=["availability"]).errors
            {'availability': 0.0}
        """
        steady = at is None and over is None
        with at_key("method"):
            kind = read_word(method, METHODS)
        step = _read_step(kind == "rk4", step, steady or self._in_steps)
        sampling = Sampling("numerical" if kind == "rk4" else kind, precision, seed)
        with kept_fresh(self), _sampled(self, sampling):
            return _solved(self, at, over, measure_names(measures), step)

    def distribution(self, *, at: Times = None, over: Times = None) -> dict[Any, Any]:
        """Each state's probability, in the steady state, `at` a time or `over` a period. An infinite tail is cut."""

        def solve_one(at: float | None, over: float | None) -> dict[Any, float]:
            answer = solution_of(self).distribution(Question(over if at is None else at, average=over is not None))
            tell_of_approximation(Method.of([replace(answer, value=1.0)]))  # its error is a relative one
            return answer.value

        with kept_fresh(self), _sampled(self, NUMERICAL):
            if at is None and over is None:
                require_stable(self)
            return on_times(solve_one, at, over)

    def measures(self) -> Measures:
        with kept_fresh(self):
            return with_derived(self, solution_of(self), STEADY)

    def measures_at(self, time: Number) -> Measures:
        with kept_fresh(self):
            return with_derived(self, solution_of(self), Question(time))

    def measures_over(self, period: Number) -> Measures:
        with kept_fresh(self):
            return with_derived(self, solution_of(self), Question(period, average=True))

    def stability(self) -> Stability | None:
        with kept_fresh(self):
            return solution_of(self).solver.stability() if self.defines("level") else None

    def _must_simulate(self) -> bool:
        """For a model whose `measures` would otherwise take a closed form."""
        return sampling_of(self).method == "simulation"

    @classmethod
    def defines(cls, method: str) -> bool:
        return getattr(cls, method) is not getattr(MarkovModel, method)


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


def _solved(model: MarkovModel, at: Times, over: Times, names: list[str] | None, step: float | None) -> dict[str, Any]:
    if at is None and over is None:
        if names == ["mttf"] and not model.defines("measures") and model.defines("is_up"):
            with np.errstate(all="ignore"):  # an overloaded queue has one too
                return numbers_of(solution_of(model).means, names, partial(sources_of, model))
        return Model.solve(model, measures=names)
    _, times = read_times(at, over)
    average = at is None
    if model.defines("measures_over" if average else "measures_at") and step is None:
        return Model.solve(model, at=at, over=over, measures=names)
    means_at = _means_over_list(model, times, average, step, names)

    def solve_one(at: float | None, over: float | None) -> dict[str, float]:
        time = over if average else at
        question = Question(time, average, step)
        return numbers_of(
            lambda: with_derived(model, solution_of(model), question, means_at(time)), names, partial(sources_of, model)
        )

    return on_times(solve_one, at, over)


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
def kept_fresh(model: MarkovModel) -> Iterator[None]:
    """Each call from outside explores the states afresh, since whatever the model's code reads may have changed."""
    if not model._kept.get("as it is"):
        model._kept.pop("solution", None)
    with as_it_is(model):
        yield


@contextmanager
def _sampled(model: MarkovModel, sampling: Sampling) -> Iterator[None]:
    earlier = sampling_of(model)
    if sampling == AUTOMATIC:  # nothing was asked for, so a problem's own setting stands
        yield
        return
    set_sampling(model, sampling)
    try:
        yield
    finally:
        set_sampling(model, earlier)


def _read_step(fixed_step: bool, step: float | None, has_no_use: bool) -> float | None:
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

    if not isinstance(times, list) or step is not None or solution.has_clocks or solution.is_simulated:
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
        def answer(key: Key) -> Answer:
            if key not in table:
                add_to_table([key])
            found = table[key][columns[time]]
            is_step = not model._in_steps or time.is_integer()
            return Answer(found) if np.isfinite(found) and is_step else alone(time).answer(key)

        return Measures(traced, lambda key: answer(key).required(), traced.families, answer)

    return from_table
