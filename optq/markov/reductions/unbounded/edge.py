"""The evidence that a truncation is large enough for an answer: what lies on its edge.

A cut differs from the whole chain only from the moment that it leaves its edge. So the edge must hold next to none of
the time that the question is about: of the long run, of the period up to a time, or of the time before a failure. A
reward can be large where the probability is small, so the edge must hold next to none of the reward either.

Each test gives 1 or 0, as a float or as a symbol.
"""

from contextlib import suppress
from functools import cache, cached_property, reduce
from typing import Any, Protocol

import numpy as np

from optq.answer import Answer
from optq.errors import InputError
from optq.markov.protocols import (
    DISTRIBUTION,
    MTTF,
    STEADY,
    UNRELIABILITY,
    BeforeFailure,
    Question,
    Solver,
    is_about_failure,
)
from optq.markov.reductions.unbounded.region import Cut
from optq.markov.states.rewards import OnEdge, Rewards
from optq.measures import Key
from optq.tracing.symbol import Number, where
from optq.waits import Wait

TAIL = 1e-13  # the most probability that the edge may hold
TAIL_SO_FAR = TAIL / 100  # of a period; less, because a growing queue comes to the edge only near its end
REWARD_SHARE = 1e-9  # the most of a measure that may be earned on the edge or beyond
BRIEFEST_STAY = 1e-6 * TAIL  # on the edge before a failure, if the chain could fail sooner beyond it
NOTHING = 1e-290  # as good as 0, with room to be multiplied


class Beyond(Protocol):
    """What has been seen outside a cut."""

    @property
    def rewards(self) -> Rewards:
        """Of all the states seen, inside and outside."""

    def rewards_near(self, cut: Cut) -> Rewards | None: ...

    def may_earn_beyond(self, cut: Cut, key: Any) -> bool: ...

    def fails_beyond(self, cut: Cut) -> bool: ...


def allowed_tail(question: Question) -> float:
    return TAIL if question.is_steady else TAIL_SO_FAR


def time_covered(question: Question) -> Question:
    """The question whose means are over all the time that this one depends on."""
    return STEADY if question.is_steady else Question(question.time, average=True)


class EdgeTest:
    """One question on one cut, which `solver` solves."""

    def __init__(self, cut: Cut, solver: Solver, question: Question, beyond: Beyond) -> None:
        self.cut, self._question, self._beyond = cut, question, beyond
        self.answer = cache(solver.answers(question))
        self._so_far = cache(solver.answers(time_covered(question)))

    def tail(self, key: Any) -> Answer:
        """The edge's share of the time that a measure is about. For the mttf, it is a time and no share."""
        return self._so_far(BeforeFailure(OnEdge()) if self._is_about_failure(key) else OnEdge())

    def is_enough(self, key: Any) -> Number:
        value, tail = self.answer(key).value, _at_most(self.tail(key))
        if key == MTTF and self._is_about_failure(key):
            return self._holds_failure(value, tail)
        is_small = tail < allowed_tail(self._question)
        if key == UNRELIABILITY:  # which may be tiny, and must keep its digits
            return all_of(is_small, self._holds_chance_of_failure(value, tail))
        if isinstance(key, Wait):  # its chance may be small, and then is that of the longest lines
            chance = 1 - key.argument if key.is_quantile else value
            return all_of(is_small, tail <= REWARD_SHARE * chance + NOTHING)
        if key is DISTRIBUTION or self._is_about_failure(key):
            return is_small
        return all_of(is_small, self._holds_reward(key, value, tail))

    @cached_property
    def _rewards_near(self) -> Rewards | None:
        return self._beyond.rewards_near(self.cut)

    def _is_about_failure(self, key: Any) -> bool:
        return is_about_failure(key, self.cut.space.rewards)

    def _holds_failure(self, mttf: Number, time_on_edge: Number) -> Number:
        if self._beyond.fails_beyond(self.cut):
            return time_on_edge <= BRIEFEST_STAY
        # A cut in which the chain may never fail has no time before failure to judge its edge by.
        return where(mttf < np.inf, time_on_edge <= TAIL * mttf, _at_most(self._so_far(OnEdge())) < TAIL)

    def _holds_chance_of_failure(self, chance: Number, tail: Number) -> Number:
        can_fail = self._beyond.fails_beyond(self.cut) or not self.cut.space.rewards.up.all()
        return tail <= REWARD_SHARE * chance + NOTHING if can_fail else True

    def _holds_reward(self, key: Key, value: Number, tail: Number) -> Number:
        if not any(vector.any() for _, vector in self.cut.space.rewards[key]):
            is_earned_beyond = min(self.cut.caps) <= number_in(key) or self._beyond.may_earn_beyond(self.cut, key)
            return tail < NOTHING if is_earned_beyond else True
        at_stake = _at_most(self._so_far(OnEdge(key)))
        if self._rewards_near:
            with suppress(InputError):  # from a state that the chain may never reach
                for term, vector in self._rewards_near[key]:
                    at_stake = at_stake + abs(term) * np.abs(vector).max() * tail
        return at_stake <= REWARD_SHARE * abs(value) + NOTHING


def _at_most(answer: Answer) -> Number:
    return abs(answer.value) + answer.error


def number_in(key: Key) -> int:
    """The n of a numbered measure such as p(n), which is most likely a level."""
    return key[1] if isinstance(key, tuple) else 0


def all_of(*conditions: Number) -> Number:
    return reduce(np.minimum, conditions, 1.0)


def any_of(*conditions: Number) -> Number:
    return reduce(np.maximum, conditions, 0.0)
