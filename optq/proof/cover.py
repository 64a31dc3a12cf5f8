"""Divides a problem into pieces that cover every feasible design: one for each shape and each path through its code."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from optq.answer import Answer
from optq.errors import AccuracyError, InputError, OptqError, UnstableError, place_of
from optq.problem.assessment import Assessment, assess, compared
from optq.problem.problem import Problem
from optq.problem.question import Trace
from optq.problem.scope import Scope
from optq.proof.branches import Script, ScriptedGraph
from optq.proof.formulas import Unprovable
from optq.proof.piece import Piece
from optq.proof.requirements import Requirement, with_tolerance
from optq.proof.translation import NoErrorBound
from optq.results.proof import without_bounds
from optq.table import settings
from optq.tracing.graph import Node
from optq.tracing.introspection.frames import was_raised_on_purpose
from optq.tracing.symbol import Untraceable

WORK_PER_TRACE = 2_000.0
WORK_PER_STATE = 30.0
WORK_PER_SKIPPED_SHAPE = 50.0


class Case(NamedTuple):
    piece: Piece | None  # None if it holds no feasible design
    work: float


class Cover:
    """Iterating gives the cases. It raises Unprovable if one of them has no formulas that can be enclosed."""

    def __init__(self, problem: Problem, design: np.ndarray, most_work: float) -> None:
        """`design` is any design, from which the values of the reals are taken while the model is traced."""
        self._definition, self._question = problem.definition, problem.evaluator.question
        self._variables, self._design, self._most_work = list(problem.variables.values()), design, most_work
        self._surroundings = self._question.surroundings()
        self._discrete = {column for column, variable in enumerate(self._variables) if variable.count < math.inf}
        single = {column for column, variable in enumerate(self._variables) if variable.count == 1}
        self._fixed = single | set(problem.evaluator.shape_columns)
        self.shapes = self._count(self._fixed)
        if problem.evaluator.is_unfaithful:
            raise Unprovable("the model gives other numbers on symbols, as `type(x)` or a caught exception can cause")

    def __iter__(self) -> Iterator[Case]:
        for design in self._combinations(self._design, self._fixed):
            try:
                yield from self._cases(design, self._fixed)
            except Unprovable:
                if self._discrete <= self._fixed:
                    raise
                for whole in self._combinations(design, self._discrete - self._fixed):  # the integers may be the cause
                    yield from self._cases(whole, self._discrete)

    def _count(self, columns: set[int]) -> int:
        return int(math.prod(self._variables[column].count for column in columns))

    def _combinations(self, design: np.ndarray, columns: set[int]) -> Iterator[np.ndarray]:
        count, order = self._count(columns), sorted(columns)
        if count * WORK_PER_TRACE > self._most_work:
            raise Unprovable(
                f"each of the {count:,} combinations of integers and choices is a model of its own, which is more than "
                "the budget covers. Narrow their bounds"
            )
        for values in itertools.product(*(self._variables[column].spread(count) for column in order)):
            combination = design.copy()
            combination[order] = values
            yield combination

    def _cases(self, design: np.ndarray, fixed: set[int]) -> Iterator[Case]:
        if self._is_ruled_out(design, fixed):
            yield Case(None, WORK_PER_SKIPPED_SHAPE)
            return
        scripts: list[Script] = [()]
        while scripts:
            graph = ScriptedGraph(self._variables, design, scripts.pop())
            trace = self._question.on_symbols(design, fixed, self._surroundings, graph)
            try:
                others, is_possible = graph.other_scripts()
                piece = self._piece(graph, trace, design) if is_possible else None
            except NoErrorBound:
                raise Unprovable(self._why_unbounded(graph, trace, design)) from None
            except Untraceable as reason:
                raise Unprovable(f"the model {reason}") from None
            scripts += others
            yield Case(
                piece, WORK_PER_TRACE + WORK_PER_STATE * trace.states + graph.work + (piece.work if piece else 0)
            )

    def _is_ruled_out(self, design: np.ndarray, fixed: set[int]) -> bool:
        """Whether a constraint on the fixed variables alone is missed, so that no model need be built."""
        constraints = [c for c in self._definition.constraints if self._definition.is_on_inputs(c)]
        if not constraints:
            return False
        graph, values = ScriptedGraph(self._variables, design, ()), self._definition.values_of(design)
        values = self._definition.by_item(values)
        values |= {name: graph.inputs[column] for column, name in enumerate(values) if column not in fixed}
        try:
            scope = Scope(self._definition, values)
            excesses = [compared(scope, constraint).excess for constraint in constraints]
        except (InputError, Untraceable):
            return False
        return not graph.branches and any(isinstance(excess, float) and excess > 0 for excess in excesses)

    def _piece(self, graph: ScriptedGraph, trace: Trace, design: np.ndarray) -> Piece | None:
        if trace.assessment is None:
            self._require_refusal(graph, trace.failure, design)
            return None
        if trace.method and not trace.method.is_exact:
            raise Unprovable(f"the model is solved by an approximation, {trace.method.description}")
        cost = graph.read(trace.assessment.cost)
        checks = [Requirement(graph.read(condition)) for condition in graph.conditions]
        requirements = [*graph.requirements(), *self._feasibility(graph, trace.assessment, checks)]
        piece = Piece(graph.make, cost, requirements, self._variables, design)
        if graph.catches_errors and piece.may_raise(checks):
            raise Unprovable("the model catches exceptions, and a proof cannot follow what it does then")
        return piece

    def _feasibility(self, graph: ScriptedGraph, found: Assessment, checks: list[Requirement]) -> list[Requirement]:
        make, zero = graph.make, graph.make.number(0)
        load, requirements = graph.read(found.load), []
        for check in checks:
            if _is_unequal(check.node):  # a rate of 0 is valid, but has another load
                load = make("where", check.node, load, zero)
            else:
                requirements.append(check)
        requirements.append(Requirement(make("less", load, make.number(1))))
        for number, constraint in enumerate(self._definition.constraints):
            if constraint.equal:
                requirements.append(Requirement(make("less_equal", graph.read(found.excess[number]), zero)))
                continue
            exact = make("less" if constraint.strict else "less_equal", graph.read(found.difference[number]), zero)
            requirements += with_tolerance(make, exact, graph.read(found.tolerance[number]))
        return requirements

    def _require_refusal(self, graph: ScriptedGraph, failure: BaseException | None, design: np.ndarray) -> None:
        """A trace that fails must do so because the model refuses its designs, and not because it met a symbol."""
        assert failure is not None
        if isinstance(failure, UnstableError) or was_raised_on_purpose(failure, self._surroundings.codes):
            return
        if isinstance(failure, Untraceable):
            raise Unprovable(f"{place_of(failure) or 'the model'} {failure}")
        if isinstance(failure, AccuracyError):
            raise Unprovable(
                f"the model cannot be solved accurately for {settings(self._definition.values_of(design))}"
            )
        on_floats = self._question.on_floats(design).error
        if graph.script or not _is_same_error(failure, on_floats):
            cause = str(failure).partition("\n")[0].rstrip(".")
            raise Unprovable(f"the model does not work on symbols, which stand for whole boxes of designs ({cause})")

    def _why_unbounded(self, graph: ScriptedGraph, trace: Trace, design: np.ndarray) -> str:
        """Names what cannot be enclosed."""
        for (function, *_), symbol in graph.applied.items():
            if not _can_read(graph, symbol):
                return f"optq has no bounds for the function {getattr(function, '__name__', function)}"
        names = [name for name, measure in trace.measures.items() if not _can_read(graph, measure)]
        if not names:
            return without_bounds("a measure", None)
        return without_bounds(names[0], self._answer(names[0], design) or self._answer(names[0], self._design))

    def _answer(self, name: str, design: np.ndarray) -> Answer | None:
        """A measure with the route that the planner takes to it, as `--explain` shows that."""
        with suppress(OptqError, KeyError):
            scope = Scope(self._definition, self._definition.values_of(design))
            assess(scope)
            key, when = scope.asked[name]
            return scope.view(when).answer(key)
        return None


def _is_same_error(on_symbols: BaseException, on_floats: InputError | None) -> bool:
    """On floats, the message goes on to name the design."""
    if on_floats is None or not isinstance(on_symbols, InputError):
        return False
    return all(
        any(key == other_key and other_text.startswith(text) for other_key, other_text in on_floats.mistakes)
        for key, text in on_symbols.mistakes
    )


def _is_unequal(node: Node) -> bool:
    """Whether it is `a != b`, which is traced as 1 − (a == b)."""
    return node.operation == "subtract" and node.operands[1].operation == "equal"


def _can_read(graph: ScriptedGraph, value: object) -> bool:
    try:
        graph.read(value)
    except NoErrorBound:
        return False
    return True
