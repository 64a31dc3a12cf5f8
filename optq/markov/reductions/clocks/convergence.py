"""Solves ever larger expansions of the clocks, and estimates the error of each measure from how it changes.

An exact expansion leaves out nothing: beyond its size it only has the wrong shape of tail. It converges so fast that
the change from one size to the next bounds its error. Coxian fits converge more slowly, and are judged by their last
two changes. The error of a smoothed time of order n is a series in 1/n, or in 1/√n where the answer has a kink. Its
first terms are removed by Richardson's extrapolation, in a few ways, and the way that has changed least is taken.

Orders that are all too low to keep a clock's rhythm agree with one another. `rhythm.py` says which those are, and they
count as no evidence.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from optq.answer import WORST_ERROR, Answer, Kind
from optq.errors import AccuracyError
from optq.markov.protocols import DISTRIBUTION, LOAD, Answers, BeforeFailure, Question, Solver, is_about_failure
from optq.markov.reductions.clocks.expansion import without_ages
from optq.markov.reductions.clocks.extrapolation import AS_IT_IS, Series, changed, extrapolated
from optq.markov.reductions.clocks.rhythm import Need
from optq.markov.reductions.clocks.survey import Clocks
from optq.markov.states.rewards import OnEdge
from optq.model import FULL_LOAD
from optq.refinement import Refinement, Trial, Verdict, refine, refine_floats
from optq.tracing.cancellation import Combination
from optq.tracing.symbol import Number, Symbol, where

EXACT = 5e-9  # the change at which an exact expansion has converged; the finer one, which is used, is far closer
CLOSE = 1e-4  # the estimated error at which an approximation is not refined further
ROUGH = 0.1  # which is enough for the edge of a truncation, since that need only be seen to be tiny
SAFETY = 3.0  # an estimate is this many times the larger of the last two changes
# An error is judged against the value, or against one of these if that is larger.
SIGNED_FLOOR = 0.01  # times a reward's usual size, for a mean that may cancel
CHANCE_FLOOR = 1e-3  # for the probability of one state
EDGE_FLOOR = 1e-14
USUAL_STATES = 100  # the first so many show a reward's usual size
UNCONVERGED = "since the exact expansion would be too large"


class InState(NamedTuple):
    """The key of one state's probability."""

    state: Any


class Expansions:
    """A reduction that has expansions of growing `sizes`."""

    name: str
    is_decisive = False
    is_exact = False
    series: Series = AS_IT_IS
    worst_error = WORST_ERROR  # that is accepted, before the next route is tried
    cheap = 0  # so many of the sizes are worth trying for an answer that is acceptable already

    def __init__(self, clocks: Clocks) -> None:
        self.clocks = clocks
        self.solver = cache(self.expansion)

    @property
    def sizes(self) -> Sequence[int]:
        raise NotImplementedError

    @property
    def method(self) -> str:
        return f"from phase-type times of growing order in place of {self.clocks.general_names}"

    def expansion(self, size: int) -> Solver:
        raise NotImplementedError

    def first(self) -> Number:
        """The position in `sizes` at which a design starts. It lies beyond them if none is large enough."""
        return 0.0

    def need(self, question: Question) -> Need:
        return Need()

    def safety(self, question: Question) -> float:
        return SAFETY

    def answers(self, question: Question) -> Answers:
        convergence = Convergence(self, question)
        graph = self.clocks.timetable.process.reading.graph(question.time)
        outputs = refine(convergence, graph)

        def answer(key: Any) -> Answer:
            if key is DISTRIBUTION:
                return convergence.distribution()
            value, error, last = outputs(key)
            if graph:
                return Answer(value, error, Kind.EXACT if self.is_exact else Kind.ESTIMATED, method=self.method)
            return convergence.answer(key, value, error, last)

        return answer


class Convergence(Refinement):
    """A size is a position in the route's `sizes`. After the first hint comes the `Need` of the rhythm."""

    def __init__(self, route: Expansions, question: Question) -> None:
        self._route, self._question = route, question
        self.count = len(route.sizes)
        self._need = route.need(question)
        is_within_reach = self._need.least <= route.sizes[-1]
        is_within_reach = np.minimum(
            is_within_reach, np.maximum(self._need.full <= route.sizes[-1], self._need.unseen <= route.worst_error)
        )
        self.hints = [where(is_within_reach, route.first(), self.count), *self._need]
        self._answers = cache(lambda size: cache(self._solver(size).answers(question)))
        self._stability = cache(lambda size: self._solver(size).stability())
        self._chances = cache(self._chances_of_states)
        self._floor = cache(self._floor_of)

    def trial(self, size: int, key: Any) -> list[Number]:
        """The value is NaN where this expansion has nothing to say, and the error inf where no larger one has."""
        stability = self._stability(size) if key is LOAD or self._question.needs_stability(key) else None
        load = stability.load if stability else 0.0
        if key is LOAD:
            return [load, 0.0]
        if type(load) is not Symbol and load >= FULL_LOAD:  # a coarse expansion of a stable queue may be unstable
            return [np.nan, 0.0]
        if isinstance(key, InState):
            error = self._answers(size)(DISTRIBUTION).error
            return [self._chances(size).get(key.state, 0.0) if error < np.inf else np.nan, error]
        answer = self._answers(size)(key)
        return [where(load < FULL_LOAD, answer.value, np.nan), answer.error]

    def judge(self, trials: list[Trial], keys: list[Any], hints: np.ndarray) -> Verdict:
        route, position = self._route, trials[-1].size
        history = [trial.numbers[0] for trial in trials]
        floors = np.array([self._floor(key) for key in keys])[:, None]
        is_stuck = trials[-1].numbers[1] == np.inf
        if route.is_exact:
            found = changed(history, floors)
            tolerances = np.array([ROUGH if _is_of_edge(key) else EXACT for key in keys])[:, None]
            is_done = found.error <= tolerances
            error = np.where(is_done, 0.0, SAFETY * found.error)
        else:
            sizes = [route.sizes[trial.size] for trial in trials]
            found = extrapolated(history, sizes, route.series, route.safety(self._question), floors)
            need = Need(*hints[1:])
            error = np.maximum(found.error, np.where(sizes[-1] < need.full, need.unseen, 0.0))
            error = np.where(sizes[-1] < need.least, np.inf, error)
            is_done = error <= (CLOSE if position < route.cheap else WORST_ERROR)
            if position == self.count - 2:  # the last size, which is the dearest, could not make up for this change
                is_done |= found.least_next_error > route.worst_error
        is_accepted = (error <= route.worst_error) & ~is_stuck
        absolute = np.where(error == 0, 0.0, error * np.where(found.size < np.inf, found.size, 0.0))
        return Verdict(found.value, np.where(is_accepted, absolute, np.inf), is_done | is_stuck)

    def answer(self, key: Any, value: Any, error: float, last: Trial | None) -> Answer:
        """On floats."""
        route = self._route
        if last is None:
            return Answer.failed(AccuracyError(self._why_not_tried()))
        size = route.sizes[last.size]
        if error == np.inf:
            return Answer.failed(AccuracyError(f"the {route.name} had not converged at size {size:,}"))
        steps = [f"{route.name} for {route.clocks.general_names}, up to size {size:,}"]
        if key is not LOAD and not np.isnan(last.numbers[0]).any():
            steps += self._answers(last.size)(key).steps
        if route.is_exact and error == 0:
            return Answer(value, steps=tuple(steps), method=route.method)
        return Answer(
            value, error, Kind.ESTIMATED, tuple(steps), method=UNCONVERGED if route.is_exact else route.method
        )

    def distribution(self) -> Answer:
        """Over the model's own states. Its error is the largest relative one of any state's chance."""
        clocks = self._route.clocks
        found = refine_floats(self, [InState(state) for state in clocks.states])
        error = max(one.error / max(one.value, CHANCE_FLOOR) for one in found)
        if not abs(sum(one.value for one in found) - 1) <= WORST_ERROR:
            error = np.inf
        keeps_zeros = not clocks.timetable.process.unbounded
        chances = {state: float(one.value) for state, one in zip(clocks.states, found) if one.value or keeps_zeros}
        return self.answer(DISTRIBUTION, chances, error, found[0].last)

    def _solver(self, size: int) -> Solver:
        return self._route.solver(self._route.sizes[size])

    def _chances_of_states(self, size: int) -> dict[Any, float]:
        chances: dict[Any, float] = {}
        for aged, chance in self._answers(size)(DISTRIBUTION).value.items():
            state = without_ages(aged)
            chances[state] = chances.get(state, 0.0) + chance
        return chances

    def _why_not_tried(self) -> str:
        route = self._route
        if route.first() >= self.count:
            return f"the {route.name} would need a size above {route.sizes[-1]:,}"
        keeps = "stay in step" if self._question.is_steady else "keep their rhythm until then"
        return f"the regular clocks {keeps}, and no phase-type times that can be solved do"

    def _floor_of(self, key: Any) -> float:
        rewards = self._route.clocks.rewards
        if key is LOAD:
            return 1.0
        if isinstance(key, InState):
            return CHANCE_FLOOR
        if _is_of_edge(key):
            return EDGE_FLOOR
        if isinstance(key, Combination) or is_about_failure(key, rewards):
            return 0.0
        vectors = [vector for term, vector in rewards[key] if type(term) is not Symbol]
        if len(vectors) != 1 or (vectors[0] >= 0).all() or (vectors[0] <= 0).all():
            return 0.0
        return SIGNED_FLOOR * float(np.median(np.abs(vectors[0][:USUAL_STATES])))


def _is_of_edge(key: Any) -> bool:
    return isinstance(key.key if isinstance(key, BeforeFailure) else key, OnEdge)
