"""Computes the cost, the constraints and any further formulas of one design, on floats or on symbols."""

from collections.abc import Collection, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from optq.errors import AccuracyError, InputError, Mistake, UnstableError, shown
from optq.markov.states.explore import counting_states
from optq.measures import Method
from optq.problem.assessment import Answers, Assessment, answers_of, assess, compared
from optq.problem.definition import Definition
from optq.problem.formula import Formula
from optq.problem.outcomes import Layout
from optq.problem.scope import Scope
from optq.sampling import NUMERICAL, Sampling
from optq.tracing.introspection.stand_ins import standing_in
from optq.tracing.introspection.surroundings import Surroundings
from optq.tracing.symbol import Graph, Number, Untraceable


class Trace(NamedTuple):
    """A run on symbols. It holds for the designs that pass `graph.guards`.

    It ends in an `assessment`, or else in a `failure`: UnstableError, Untraceable, or whatever the model raised.
    """

    graph: Graph
    assessment: Assessment | None
    failure: BaseException | None
    measures: dict[str, Number]  # those that the formulas used
    method: Method | None
    states: int


class Evaluation(NamedTuple):
    """One design's numbers: its `column` of outcomes, its cost terms, and the measures that those use."""

    column: list[float]
    terms: dict[str, float]
    measures: dict[str, float]
    error: InputError | None
    method: Method | None
    states: int
    answers: Answers | None = None  # with their errors, if the design might have been simulated
    load: float = 0.0

    @property
    def is_simulated(self) -> bool:
        return bool(self.method and self.method.is_simulated)


class Question:
    """Runs `assess` for one design: on symbols to trace it, or on floats."""

    def __init__(self, definition: Definition, extras: Sequence[Formula] = (), clock: str | None = None) -> None:
        """`extras` are formulas beside the cost. `clock` names a variable that is the time for the measures."""
        self.definition, self.extras, self.clock = definition, extras, clock
        self.layout = Layout(len(definition.constraints), len(extras))

    def surroundings(self) -> Surroundings:
        """What the user's own code reads, as it is now."""
        definition = self.definition
        choices = [variable.choices for variable in definition.variables.values() if variable.choices]
        values = [*definition.defaults.values(), *definition.inputs.values(), *choices]
        return Surroundings(definition.model, definition.cost if callable(definition.cost) else None, tuple(values))

    def on_symbols(
        self,
        design: np.ndarray,
        fixed: Collection[int] = (),
        surroundings: Surroundings | None = None,
        graph: Graph | None = None,
    ) -> Trace:
        """The columns in `fixed` keep this design's values, and the others become the graph's inputs."""
        whole = [column for column, variable in enumerate(self.definition.variables.values()) if variable.is_whole]
        graph = graph or Graph(len(design), design.tolist(), whole)
        surroundings = surroundings or self.surroundings()
        graph.surroundings = partial(standing_in, surroundings.namespaces)
        values = self.definition.by_item(self.definition.values_of(design))
        for column, name in enumerate(values):
            if column not in fixed:
                values[name] = graph.inputs[column]
        with counting_states() as tally, np.errstate(all="ignore"):
            try:
                with graph.extending():
                    scope = self._scope(values)
                    assessment = assess(scope, self.extras)
            except MemoryError:
                raise
            except (Untraceable, Exception) as failure:
                return Trace(graph, None, graph.refusal or failure, {}, None, tally.states)
        return Trace(graph, assessment, None, scope.used, scope.method, tally.states)

    def on_floats(self, design: np.ndarray, sampling: Sampling = NUMERICAL) -> Evaluation:
        values, scope = self.definition.values_of(design), None
        error = None
        with counting_states() as tally, np.errstate(all="ignore"):
            try:
                scope = self._scope(values, sampling)
                found = assess(scope, self.extras)
                if scope.forget_simulated():
                    found = assess(scope, self.extras)
                answers = None if sampling is NUMERICAL else answers_of(scope, self.extras)
                column = self.layout.column(found)
                return Evaluation(
                    column, found.terms, scope.used, None, scope.method, tally.states, answers, found.load
                )
            except UnstableError as unstable:
                column = self.layout.unstable(unstable.excess)
            except AccuracyError:
                column = self.layout.unanswered()
            except InputError as refusal:
                ruled_out = self._ruled_out(scope) if scope else None
                column = ruled_out or self.layout.unanswered()
                error = None if ruled_out else at_design(refusal, values)
        return Evaluation(column, {}, {}, error, None, tally.states)

    def _scope(self, values: dict[str, Any], sampling: Sampling = NUMERICAL) -> Scope:
        return Scope(self.definition, values, values[self.clock] if self.clock else None, sampling=sampling)

    def _ruled_out(self, scope: Scope) -> list[float] | None:
        """A constraint on the inputs alone may be there to rule out exactly the designs that make no sense."""
        excess, difference = [], []
        for constraint in self.definition.constraints:
            on_inputs = self.definition.is_on_inputs(constraint)
            comparison = compared(scope, constraint) if on_inputs else None
            excess.append(comparison.excess if comparison else 0.0)
            difference.append(comparison.difference if comparison else 0.0)
        return self.layout.ruled_out(excess, difference) if any(missed > 0 for missed in excess) else None


def at_design(error: InputError, values: dict[str, Any]) -> InputError:
    """The same error, saying at which design it arose."""
    if not values:
        return error
    design = ", ".join(f"{name} = {shown(value)}" for name, value in values.items())
    hint = f"(This is with {design}; if that is the cause, narrow the bounds.)"
    return InputError(Mistake(key, f"{text} {hint}") for key, text in error.mistakes)
