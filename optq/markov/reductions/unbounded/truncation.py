"""Truncates an unbounded process at ever higher counts, until the edge of the cut is shown not to matter."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from typing import Any, Protocol

import numpy as np

from optq.answer import Answer
from optq.errors import AccuracyError
from optq.markov.protocols import DISTRIBUTION, MTTF, Answers, Question, Solver
from optq.markov.reductions.unbounded.edge import Beyond, EdgeTest, all_of, any_of
from optq.markov.reductions.unbounded.reader import Counts, Reader
from optq.markov.reductions.unbounded.region import Cut
from optq.markov.states.explore import TooManyStates
from optq.model import FULL_LOAD, Stability
from optq.refinement import Designs, Refinement, Trial, refine
from optq.tracing.symbol import Number, where


class Unbounded(Beyond, Protocol):
    """A queue or a network that has only rates."""

    reader: Reader
    max_states: int  # of a cut

    @property
    def first_caps(self) -> Counts: ...

    def cut(self, caps: Counts) -> Cut: ...

    def stability(self) -> Stability | None: ...

    def drains_beyond(self, caps: Counts) -> list[Number]:
        """Whether each count falls at all heights above its cap. If not, most of the probability may lie there."""

    def never_fails(self, cut: Cut, mttf: Number) -> Number:
        """Whether the mttf is infinite, because a count can grow for ever without a failure."""


class Cuts(Refinement):
    """Each cut has twice the caps of the last. A size is a tuple of caps."""

    def __init__(self, unbounded: Unbounded, question: Question, needs_stability: bool) -> None:
        self.unbounded, self.question, self.needs_stability = unbounded, question, needs_stability
        self.graph = unbounded.reader.graph(question.numbers)
        self.test = cache(self._test)
        self.hints: Sequence[Number] = [self._start()]

    def solver_of(self, cut: Cut) -> Solver:
        return cut.space

    def first(self, hints: np.ndarray) -> Mapping[Counts, Designs]:
        stable = np.flatnonzero(hints[0] == 0)
        return {self.unbounded.first_caps: stable} if len(stable) else {}

    @np.errstate(divide="ignore", invalid="ignore")  # a cut may be too small to hold any failure
    def trial(self, size: Counts, key: Any) -> list[Number]:
        test = self.test(size)
        answer = test.answer(key)
        value = 0.0 if key is DISTRIBUTION else answer.value
        if test.cut.is_whole:
            return [value, answer.error, 1.0]
        is_enough = test.is_enough(key)
        if self.needs_stability:
            is_enough = all_of(is_enough, *self.unbounded.drains_beyond(size))
        elif key == MTTF and self.question.is_steady:
            never_fails = self.never_fails(test.cut, value)
            value, is_enough = where(never_fails, np.inf, value), any_of(is_enough, never_fails)
        # What cannot be solved on this cut cannot be solved on a larger one.
        error = where(test.tail(key).error < np.inf, answer.error, np.inf)
        return [value, error, any_of(is_enough, error == np.inf)]

    def never_fails(self, cut: Cut, mttf: Number) -> Number:
        return self.unbounded.never_fails(cut, mttf)

    def following(self, trial: Trial, is_open: np.ndarray, hints: np.ndarray) -> Mapping[Counts, Designs]:
        larger = tuple(2 * cap for cap in trial.size)
        expected_states = len(self.unbounded.cut(trial.size).edge) * 2 ** len(larger)
        if expected_states > self.unbounded.max_states or not self.can_explore(larger):
            return {}
        return {larger: np.flatnonzero(is_open.any(axis=0))}

    def can_explore(self, caps: Counts) -> bool:
        try:
            with self.graph.extending() if self.graph else nullcontext():
                self.unbounded.cut(caps)
        except TooManyStates:
            return False
        return True

    def refusal(self, key: Any, last: Trial) -> AccuracyError:
        most = self.unbounded.max_states
        if self.question.is_steady:
            return AccuracyError(
                f"The queue's tail still matters after {most:,} states: it is unstable or very nearly so, or a "
                "reward grows very fast. Raise a service rate, lower the demand, or ask for fewer measures."
            )
        return AccuracyError(
            f"By that time the queue may have spread over more than {most:,} states. Ask for an earlier time, "
            "or bound the queue in transitions()."
        )

    def _start(self) -> Number:
        """An unstable design is refused by its stability test, so no cut is tried for it."""
        stability = self.unbounded.stability() if self.needs_stability and self.graph else None
        return where(stability.load >= FULL_LOAD, np.nan, 0.0) if stability else 0.0

    def _test(self, caps: Counts) -> EdgeTest:
        cut = self.unbounded.cut(caps)
        return EdgeTest(cut, self.solver_of(cut), self.question, self.unbounded)


class Truncation:
    """The reduction. `cuts` makes the refinement, from a question and whether that needs stability."""

    name = "truncation"
    is_decisive = True

    def __init__(self, cuts: Callable[[Question, bool], Cuts]) -> None:
        self._cuts = cuts

    def obstacle(self, question: Question, key: Any) -> str | None:
        return None

    def answers(self, question: Question) -> Answers:
        @cache
        def refined(needs_stability: bool) -> tuple[Cuts, Any]:
            cuts = self._cuts(question, needs_stability)
            return cuts, refine(cuts, cuts.graph)

        def answer(key: Any) -> Answer:
            cuts, outputs = refined(question.needs_stability(key))
            value, error, last = outputs(key)
            if last is None:
                return Answer(value, error)
            test = cuts.test(last.size)
            on_cut = test.answer(key)
            if error == np.inf:
                return Answer.failed(on_cut.failure or test.tail(key).failure or cuts.refusal(key, last))
            return (on_cut if key is DISTRIBUTION else replace(on_cut, value=value)).after(_described(test.cut))

        return answer


def _described(cut: Cut) -> str:
    caps = " × ".join(f"{cap:,}" for cap in cut.caps)
    return f"no state lies above {caps}" if cut.is_whole else f"truncation at {caps}, whose edge is shown not to matter"
