"""The traced programs of a problem, and which of them serves each design.

A model's *shape* is fixed by the variables that cannot be symbols, and each shape is traced by itself. At first those
are the choices among words or times, and the integers that may be counts of a Markov model. If a trace then fails for
any reason, all the integers join them.
Within a shape, an `if` on a real sends designs down different *paths*. Each path is traced when a design first takes
it, with a small program that tells which designs do.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from optq.errors import UnstableError, notice, place_of
from optq.markov.model import MarkovModel
from optq.measures import Method
from optq.problem.definition import Definition
from optq.problem.question import Question, Trace
from optq.problem.rounding import Formulas
from optq.results.items import declared_name, declared_names
from optq.tracing.introspection.surroundings import Surroundings
from optq.tracing.program import Program
from optq.tracing.symbol import Untraceable

MAX_PATHS = 64  # of one shape; with more, tracing costs more than it saves
KEPT_STATES = 6_000_000  # a shape's memory grows with its states, so this bounds the cache
STATES_OF_A_PATH = 50  # what a program without a chain counts as
DEAR_STATES = 200_000  # a shape with this many takes seconds
EVERY_DESIGN = slice(None)


class Output(NamedTuple):
    """What a path's program gives. The last axis of each array runs over the designs."""

    columns: np.ndarray  # of outcomes, in the order of their `Layout`
    named: np.ndarray  # a row for each of the path's `terms`, and then for each of its `measures`
    validity: np.ndarray  # NaN where a check of the inputs fails, such as that a rate is positive
    status: np.ndarray  # finite if all went well, GAVE_UP if a solver missed its accuracy, and NaN if a step failed

    @classmethod
    def of(cls, rows: np.ndarray, outcome_rows: int) -> "Output":
        return cls(rows[:outcome_rows], rows[outcome_rows:-2], rows[-2], rows[-1])


class Path(NamedTuple):
    """One way through the model's code. Without a `program`, its designs are solved on floats."""

    program: Program | None
    taken_by: Program | None = None  # gives 1 for the designs that go this way; None if all do
    terms: tuple[str, ...] = ()
    measures: tuple[str, ...] = ()
    method: Method | None = None
    states: int = 0
    why_slow: str = ""
    formulas: Formulas | None = None


@dataclass
class Shape:
    pilot: np.ndarray  # the design that first had it
    paths: list[Path] = field(default_factory=list)

    @property
    def weight(self) -> int:
        return sum(path.states + STATES_OF_A_PATH for path in self.paths)


class Route(NamedTuple):
    path: Path
    designs: np.ndarray | slice  # positions in the population


class _IntegersShapeIt(Exception):
    """Tracing has shown that the designs must be grouped by their integers too."""


def _first_shape_columns(definition: Definition) -> list[int]:
    """A count must not be a symbol: a rate such as `room - n` would never be seen to be 0, and the chain not end."""
    untyped = [name for name, field in definition.fields.items() if field.kind.is_untyped]
    if definition.scheduled:  # a scheduled count can stay a symbol, and no other count must spoil that
        untyped = [name for name, field in definition.fields.items() if not field.kind.is_real]
        untyped = [name for name in untyped if name not in definition.scheduled]
    counts = definition.names_behind(untyped) if issubclass(definition.model, MarkovModel) else set()
    return [
        column
        for column, (name, variable) in enumerate(definition.variables.items())
        if not variable.numeric or (variable.discrete and declared_name(name) in counts)
    ]


class Shapes:
    """`columns` are those whose values make a shape. `new` gathers the shapes traced since it was last emptied."""

    def __init__(self, question: Question, surroundings: Surroundings) -> None:
        self._question, self._surroundings = question, surroundings
        variables = list(question.definition.variables.values())
        self._discrete = [column for column, variable in enumerate(variables) if variable.discrete]
        self.columns = _first_shape_columns(question.definition)
        self.new: list[Shape] = []
        self.has_programs = False
        self._known: dict[tuple[float, ...], Shape] = {}
        self._weight = 0
        self._slow: Path | None = None

    def routes(self, designs: np.ndarray) -> Iterator[Route]:
        """Sends each design to its path. If the grouping changes on the way, all are sent again."""
        if self._slow:
            yield Route(self._slow, EVERY_DESIGN)
            return
        try:
            for key, group in self._groups(designs):
                yield from self._routes_within(key, designs, group)
        except _IntegersShapeIt:
            self.columns, self._known, self._weight, self.new = self._discrete, {}, 0, []
            yield from self.routes(designs)

    @property
    def only_path(self) -> Path | None:
        """The path that every design takes, if there is such a one and it has been checked."""
        shape = self._known.get(())
        if shape is None or self.new or not shape.paths or shape.paths[0].taken_by is not None:
            return None
        return shape.paths[0]

    def give_up(self, why: str) -> None:
        """From now on, every design is solved on floats."""
        self._slow, self._known, self.has_programs = Path(None, why_slow=why), {}, False

    def _groups(self, designs: np.ndarray) -> Iterator[tuple[tuple[float, ...], np.ndarray | slice]]:
        if not self.columns:
            yield (), EVERY_DESIGN
            return
        keys = designs[:, self.columns]
        order = np.lexsort(keys.T)
        changes = np.flatnonzero(np.diff(keys[order], axis=0).any(axis=1)) + 1
        for first, last in itertools.pairwise([0, *changes.tolist(), len(designs)]):
            yield tuple(keys[order[first]].tolist()), order[first:last]

    def _routes_within(self, key: tuple[float, ...], designs: np.ndarray, group: np.ndarray | slice) -> Iterator[Route]:
        if key not in self._known:
            self._known[key] = Shape(designs[group][0].copy())
            self.new.append(self._known[key])
        shape = self._known[key]
        for number in itertools.count():
            is_new = number == len(shape.paths)
            if is_new:
                self._add_path(shape, designs[group][0])
            path = shape.paths[number]
            if path.taken_by is None:
                yield Route(path, group)
                return
            waiting = np.arange(len(designs))[group]
            verdicts, _ = path.taken_by(designs[waiting].T)
            takes = verdicts == 1
            if takes.any():
                yield Route(path, waiting[takes])
            if is_new and not takes[0]:  # it lies on the very edge of its own path, and rounding tipped it over
                yield Route(Path(None), waiting[:1])
                takes[0] = True
            group = waiting[~takes]
            if not len(group):
                return

    def _add_path(self, shape: Shape, design: np.ndarray) -> None:
        if len(shape.paths) < MAX_PATHS:
            path = self._compiled(self._question.on_symbols(design, self.columns, self._surroundings))
        else:
            path = Path(None, why_slow=f"the model's branches on real parameters go over {MAX_PATHS} different ways")
        if path.program is None and self.columns != self._discrete:
            raise _IntegersShapeIt
        shape.paths.append(path)
        self.has_programs |= path.program is not None
        if self.columns and path.states > DEAR_STATES and len(self._known) > 1:
            variables = list(self._question.definition.variables)
            names = " or ".join(declared_names(variables[column] for column in self.columns))
            notice(f"Each new value of {names} builds a new chain, which takes seconds. Smaller bounds are quicker.")
        self._weight += path.states + STATES_OF_A_PATH
        while self._weight > KEPT_STATES and len(self._known) > 1:
            oldest = next(key for key, other in self._known.items() if other is not shape)
            self._weight -= self._known.pop(oldest).weight

    def _compiled(self, trace: Trace) -> Path:
        graph, failure, layout = trace.graph, trace.failure, self._question.layout
        graph.seal()
        if isinstance(failure, Untraceable):
            return Path(None, why_slow=f"{place_of(failure) or 'the model'} {failure}")
        taken_by = Program(graph, [math.prod(graph.guards)]) if graph.branches else None
        if trace.assessment:
            column, terms = layout.column(trace.assessment), trace.assessment.terms
        elif isinstance(failure, UnstableError):
            column, terms = layout.unstable(failure.excess), {}
        else:  # a real mistake will come up again on floats, where it can be put plainly
            cause = str(failure).partition("\n")[0]
            return Path(None, taken_by, why_slow=f"the model does not work on symbols ({cause})")
        validity = graph.validity()
        program = Program(graph, [*column, *terms.values(), *trace.measures.values(), validity], validity)
        formulas = Formulas.of(graph, trace.assessment, self._discrete) if trace.assessment else None
        named = tuple(terms), tuple(trace.measures)
        return Path(program, taken_by, *named, trace.method, trace.states, formulas=formulas)
