"""Evaluates populations of designs: by traced programs where it can, and one by one on floats where it must.

For each population:

1. `Shapes` sends each design to the program for its shape and path, and traces one if there is none yet.
2. A design at which a step of the program fails is run again on floats, where its error can be put in the user's
   terms. One that the program finds unstable, or beyond a solver's accuracy, is not.
3. Some of the newly traced shapes are checked against floats, across the box. If they differ, the whole problem is
   solved on floats from then on.

A plain function f(x) is never traced, and is handed the designs as they are.

A trace holds the values that the user's code read when it ran, such as globals. So it lasts for one search or analysis,
each of which calls `start_afresh`.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from optq.errors import InputError, OptqError, UnstableError, notice, place_of
from optq.measures import Method
from optq.problem.assessment import EQUAL_WITHIN
from optq.problem.definition import Definition
from optq.problem.faithfulness import is_faithful
from optq.problem.formula import Formula
from optq.problem.outcomes import Outcomes
from optq.problem.plain_function import FunctionModel, PlainFunction
from optq.problem.question import Evaluation, Question, at_design
from optq.problem.rounding import NOISE, Rounding
from optq.problem.shapes import Output, Path, Shapes
from optq.progress import waiting
from optq.tracing.introspection.surroundings import Surroundings
from optq.tracing.lanes import least_of
from optq.tracing.symbol import GAVE_UP, Untraceable

UNFAITHFUL = "the model or cost gives other numbers on symbols, as `type(x)` or a caught exception can cause"


class Evaluator:
    """Maps designs (n, d) to their `Outcomes`."""

    def __init__(self, definition: Definition, extras: Sequence[Formula] = (), clock: str | None = None) -> None:
        """`extras` are formulas beside the cost. `clock` names a variable that is the time for the measures."""
        self.definition = definition
        self.question = Question(definition, extras, clock)
        self._plain = None if extras else _plain_function_of(definition)
        self._told: set[str] = set()
        self._surroundings: Surroundings
        self._shapes: Shapes
        self._forget()

    def __reduce__(self) -> tuple[Any, ...]:
        """Programs do not travel: a worker traces its own."""
        return Evaluator, (self.definition, self.question.extras, self.question.clock)

    @property
    def shape_columns(self) -> list[int]:
        """The columns in which a new value means a new trace, as far as is known so far."""
        return self._shapes.columns

    def evaluate(self, designs: np.ndarray) -> Outcomes:
        if self._plain:
            return self._from_function(self._plain, designs)
        outcomes = self._evaluate(designs)
        if self._shapes.new and not self._new_shapes_are_faithful():
            self.is_unfaithful = True
            self._shapes.give_up(UNFAITHFUL)
            outcomes = self._evaluate(designs)
        return outcomes

    def evaluate_watching(self, designs: np.ndarray) -> Outcomes:
        """For another library's search, whose start is unknown. It traces again if it sees the user's data change."""
        if self._is_stale():
            self.start_afresh()
        outcomes = self.evaluate(designs)
        self._accept_own_changes()
        return outcomes

    def cost_if_routine(self, designs: np.ndarray) -> float:
        """Of a single design (1, d), without the bookkeeping of a population. NaN if it needs `evaluate_watching`."""
        path = self._shapes.only_path
        if path is None or self._is_stale():
            return math.nan
        found = self._run(path, designs)
        self._accept_own_changes()
        if found is None or not math.isfinite(found.status.item()):
            return math.nan
        return self.question.layout.first_cost(found.columns)

    def rounding(self, designs: np.ndarray) -> Rounding:
        """How much rounding may have changed each design's numbers. It is 0 for a design that is not traced."""
        found = Rounding(np.zeros(len(designs)), np.zeros((len(self.definition.constraints), len(designs))))
        for path, positions in self._shapes.routes(designs) if len(designs) else ():
            if path.formulas:
                with suppress(Untraceable, OptqError):  # as in `_run`
                    found.cost[positions], found.constraints[:, positions] = path.formulas.rounding(designs[positions])
        return found

    def evaluate_at_worst(self, designs: np.ndarray) -> Outcomes:
        """With the rounding error counted against each design, so that none gains by it."""
        found, rounding = self.evaluate(designs), self.rounding(designs)
        # The tolerance of a constraint that guards a pole lets a design slip just beyond that pole.
        is_beyond_pole = (rounding.cost > NOISE * np.abs(found.cost)) & (found.difference > 0).any(axis=0)
        is_beyond_pole &= (found.excess <= 0).all(axis=0) & (found.excess == 0).any(axis=0)
        cost = np.where(is_beyond_pole, np.inf, found.cost + rounding.cost)
        return found._replace(cost=cost, excess=found.excess + rounding.constraints)

    def start_afresh(self) -> None:
        """Forgets all that was learnt by running the user's code."""
        if self.definition.runs_users_code:
            self.definition.earned_somewhere.clear()
            self._forget()

    def answer(self, design: np.ndarray) -> Evaluation:
        """One design as a search saw it, with its cost terms and the measures that they use."""
        *_, (path, _) = self._shapes.routes(design[None])  # if the shapes are regrouped on the way, the last one holds
        found = self._run(path, design[None])
        if found is None or self._need_floats(found).any():
            return self.question.on_floats(design)
        if found.status[0] == GAVE_UP or not self.question.layout.is_stable(found.columns).all():
            return Evaluation(self._columns(found)[:, 0].tolist(), {}, {}, None, path.method, path.states)
        numbers = iter(found.named[:, 0].tolist())
        terms = dict(zip(path.terms, numbers))
        measures = dict(zip(path.measures, numbers))
        return Evaluation(found.columns[:, 0].tolist(), terms, measures, None, path.method, path.states)

    def _is_stale(self) -> bool:
        return self._shapes.has_programs and self._surroundings.changed()

    def _accept_own_changes(self) -> None:
        """Those that the user's code made as it ran, as a counter or a cache does."""
        if self._is_stale():
            self._surroundings = self.question.surroundings()

    def _forget(self) -> None:
        self._surroundings = self.question.surroundings()
        self._shapes = Shapes(self.question, self._surroundings)
        self.is_unfaithful = False  # whether a trace has been found to differ from floats
        self._shapes_seen = 0
        self._words_seen: set[tuple[float, ...]] = set()

    def _evaluate(self, designs: np.ndarray) -> Outcomes:
        layout = self.question.layout
        table, states = np.empty((layout.rows, len(designs))), np.empty(len(designs), int)
        on_floats: list[tuple[Path, np.ndarray]] = []
        for path, positions in self._shapes.routes(designs) if len(designs) else ():
            found = self._run(path, designs[positions])
            if found is None:
                on_floats.append((path, np.arange(len(designs))[positions]))
                continue
            self._tell_of(path.method)
            states[positions] = path.states
            if math.isfinite(least_of(found.status)):
                table[:, positions] = found.columns
            else:
                table[:, positions] = self._columns(found)
                on_floats.append((path, np.arange(len(designs))[positions][self._need_floats(found)]))
        errors: dict[int, InputError] = {}
        for path, positions in on_floats:
            self._fill_from_floats(path, designs, positions, table, states, errors)
        return layout.outcomes(table, errors, states)

    def _from_function(self, plain: PlainFunction, designs: np.ndarray) -> Outcomes:
        layout, errors = self.question.layout, {}
        with np.errstate(all="ignore"):
            (cost, *differences), failures = plain.levels_or_failures(designs)
        excess = [abs(miss) - EQUAL_WITHIN if limit.equal else miss for limit, miss in zip(plain.limits, differences)]
        table = layout.stable_table(cost, excess, differences)
        for position, failure in failures.items():
            if isinstance(failure, UnstableError):
                table[:, position] = layout.unstable(failure.excess)
            elif isinstance(failure, InputError):
                errors[position] = at_design(failure, self.definition.values_of(designs[position]))
        return layout.outcomes(table, errors, np.zeros(len(designs), int))

    def _columns(self, found: Output) -> np.ndarray:
        """Without an answer for the stable designs on which a solver gave up."""
        layout = self.question.layout
        gave_up = (found.status == GAVE_UP) & layout.is_stable(found.columns)
        return np.where(gave_up, np.array(layout.unanswered())[:, None], found.columns)

    def _need_floats(self, found: Output) -> np.ndarray:
        """Steps fail at an unstable design as a matter of course, so there only a failed check of the inputs counts."""
        return np.isnan(found.validity) | (np.isnan(found.status) & self.question.layout.is_stable(found.columns))

    def _run(self, path: Path, designs: np.ndarray) -> Output | None:
        if path.program is None:
            return None
        try:
            return Output.of(path.program(designs.T), self.question.layout.rows)
        except Untraceable as reason:  # from a step that traces further as it runs, such as a longer truncation
            self._tell_of_slow_path(f"{place_of(reason) or 'the model'} {reason}")
        except OptqError:  # from a solver that refuses one of the designs; on floats it will be that one alone
            pass
        return None

    def _fill_from_floats(
        self,
        path: Path,
        designs: np.ndarray,
        positions: np.ndarray,
        table: np.ndarray,
        states: np.ndarray,
        errors: dict[int, InputError],
    ) -> None:
        with waiting("solving one design at a time"):
            for position in positions.tolist():
                answer = self.question.on_floats(designs[position])
                table[:, position], states[position] = answer.column, answer.states
                self._tell_of(answer.method)
                if answer.error:
                    errors[position] = answer.error
                elif path.why_slow and answer.terms | answer.measures:
                    self._tell_of_slow_path(path.why_slow)

    def _new_shapes_are_faithful(self) -> bool:
        """The first shape for each choice of words is checked in full, and the 2nd, 4th, 8th… of all briefly."""
        new, self._shapes.new = self._shapes.new, []
        if not self.definition.runs_users_code:
            return True
        words = [column for column, variable in enumerate(self.definition.variables.values()) if not variable.numeric]
        for shape in new:
            if not any(path.program for path in shape.paths):
                continue
            self._shapes_seen += 1
            choice = tuple(shape.pilot[words].tolist())
            thorough = choice not in self._words_seen
            self._words_seen.add(choice)
            has_symbols = len(self._shapes.columns) < len(shape.pilot)
            is_due = thorough or (has_symbols and math.log2(self._shapes_seen).is_integer())
            if is_due and not is_faithful(self.question, self.answer, shape.pilot, self._shapes.columns, thorough):
                return False
        return True

    def _tell_of(self, method: Method | None) -> None:
        if method and not method.is_exact:
            self._tell_once("approximation", str(Method(method.description, is_exact=False)))

    def _tell_of_slow_path(self, why: str) -> None:
        self._tell_once("slow", f"Solving one design at a time, which is slower but gives the same answer: {why}.")

    def _tell_once(self, topic: str, text: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            notice(text)


def _plain_function_of(definition: Definition) -> PlainFunction | None:
    """The function, unless an analysis has given the problem other variables, terms or constraints."""
    if not issubclass(definition.model, FunctionModel) or list(definition.sections["variables"]) != ["x"]:
        return None
    plain = definition.model.plain
    return plain if all(definition.sections[name] == own for name, own in plain.sections().items()) else None
