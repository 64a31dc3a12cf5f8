"""An MRGP whose racing rates grow with the queue, as under impatience, has no pace. A truncation of it has one.

The cuts are those of the model with exponential times, and the same test of their edge says which is large enough.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

from optq.answer import Answer
from optq.markov.process.base import Process, Transition
from optq.markov.process.timetable import Timetable
from optq.markov.protocols import LOAD, Answers, Question, Solver
from optq.markov.reductions.clocks.routes import BY_UNIFORMIZING, mrgp_obstacle
from optq.markov.reductions.clocks.survey import Clocks
from optq.markov.reductions.unbounded.reader import Counts
from optq.markov.reductions.unbounded.region import Cut
from optq.markov.reductions.unbounded.truncation import Cuts, Truncation, Unbounded
from optq.tracing.symbol import Number


class Truncated(Process):
    """A transition that would leave the cut stays where it is."""

    def __init__(self, wrapped: Process, cut: Cut) -> None:
        super().__init__(wrapped)
        self.unbounded = False
        self._on_edge = dict(zip(cut.space.states, cut.edge.tolist()))

    def transitions(self, state: Any) -> list[Transition]:
        return [
            (target if target in self._on_edge else state, wait) for target, wait in self.wrapped.transitions(state)
        ]

    def is_on_edge(self, state: Any) -> bool:
        return self._on_edge[state]


class TruncatedMrgp(Truncation):
    name = "truncated MRGP"
    is_decisive = False

    def __init__(self, clocks: Clocks, exponential: Unbounded, exact_solver: Callable[[Clocks], Solver]) -> None:
        """`exponential` is the model with exponential times, and `exact_solver` solves a finite MRGP."""
        self._clocks = clocks

        @cache
        def solver_at(caps: Counts) -> Solver:
            timetable = Timetable(Truncated(clocks.timetable.process, exponential.cut(caps)))
            timetable.times.update(clocks.timetable.times)  # some clocks may run only above the cut
            return exact_solver(Clocks(timetable, clocks.rewards, clocks.solver_for, clocks.limits))

        super().__init__(lambda question, needs_stability: _Cuts(exponential, question, needs_stability, solver_at))

    def obstacle(self, question: Question, key: Any) -> str | None:
        if reason := mrgp_obstacle(self._clocks, question):
            return reason
        if key is LOAD or self._clocks.timers.has_pace:
            return "a truncation helps only with measures, where the rates that race a clock grow with the queue"
        return None

    def answers(self, question: Question) -> Answers:
        on_cuts = super().answers(question)

        def answer(key: Any) -> Answer:
            found = on_cuts(key)
            return found if found.method else replace(found, method=BY_UNIFORMIZING)

        return answer


class _Cuts(Cuts):
    """The drift with exponential times is not the model's own, so it rules out no design and no failure."""

    def __init__(
        self, exponential: Unbounded, question: Question, needs_stability: bool, solver_at: Callable[[Counts], Solver]
    ) -> None:
        super().__init__(exponential, question, needs_stability)
        self.hints = [0.0]
        self._solver_at = solver_at

    def solver_of(self, cut: Cut) -> Solver:
        return self._solver_at(cut.caps)

    def never_fails(self, cut: Cut, mttf: Number) -> Number:
        return False
