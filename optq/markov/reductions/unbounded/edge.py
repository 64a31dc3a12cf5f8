"""Answers a question on one cut, and says whether the cut is large enough for that answer.

A cut differs from the whole chain only from the moment that it leaves its edge. So the edge must hold next to none of
the time that the question is about: of the long run, of the period up to a time, or of the time before a failure. A
reward can be large where the probability is small, so the edge must hold next to none of the reward either.

Each test gives 1 or 0, as a float or as a symbol.
"""

from contextlib import suppress
from functools import cached_property, reduce
from typing import NamedTuple, Protocol

import numpy as np

from optq.errors import InputError
from optq.markov.reductions.unbounded.region import Cut
from optq.markov.solvers.finite import MTTF, RELIABILITY, UNRELIABILITY, Mean
from optq.markov.states.rewards import Rewards
from optq.measures import Key
from optq.tracing.symbol import Number, where

TAIL = 1e-13  # the most probability that the edge may hold
TAIL_SO_FAR = TAIL / 100  # of a period; less, because a growing queue comes to the edge only near its end
REWARD_SHARE = 1e-9  # the most of a measure that may be earned on the edge or beyond
BRIEFEST_STAY = 1e-6 * TAIL  # on the edge before a failure, if the chain could fail sooner beyond it
NOTHING = 1e-290  # as good as 0, with room to be multiplied


class Question(NamedTuple):
    """The arguments of `Space.measure`. A time of None asks for the steady state."""

    time: Number
    average: bool
    step: float | None

    @property
    def tolerance(self) -> float:
        return TAIL if self.time is None else TAIL_SO_FAR

    def needs_stability(self, key: Key | None) -> bool:
        return self.time is None and key != MTTF


class Beyond(Protocol):
    """What probes have seen outside a cut."""

    @property
    def rewards(self) -> Rewards:
        """Of all the states seen, inside and outside."""

    def rewards_near(self, cut: Cut) -> Rewards | None: ...

    def fails_beyond(self, cut: Cut) -> bool: ...


class Attempt:
    """One question on one cut."""

    def __init__(self, cut: Cut, question: Question, beyond: Beyond) -> None:
        self.cut, self._question, self._beyond = cut, question, beyond
        self._measure = cut.space.measure(*question)

    @np.errstate(divide="ignore", invalid="ignore")  # a cut may be too small to hold any failure
    def value(self, key: Key | None) -> Number:
        return self._measure(key)

    @np.errstate(divide="ignore", invalid="ignore")
    def is_enough(self, key: Key | None, value: Number) -> Number:
        """The key None stands for the distribution."""
        if self._is_about_failure(key) and self._question.time is None:
            return self._holds_failure(value)
        share = self.time_spent(key)
        tail = share(self.cut.tail)
        is_small = tail < self._question.tolerance
        if key == UNRELIABILITY:  # which may be tiny, and must keep its digits
            return all_of(is_small, self._holds_chance_of_failure(value, tail))
        if key is None or self._is_about_failure(key):
            return is_small
        return all_of(is_small, self._holds_reward(key, value, share, tail))

    def time_spent(self, key: Key | None) -> Mean:
        """Means over the time that a measure is about."""
        if self._question.time is None:
            return self.cut.space.before_failure if self._is_about_failure(key) else self.cut.space.steady
        return self._so_far_before_failure if self._is_about_failure(key) else self._so_far

    @cached_property
    def _so_far(self) -> Mean:
        return self.cut.space.over_time(self._question.time, True)

    @cached_property
    def _so_far_before_failure(self) -> Mean:
        return self.cut.space.over_time(self._question.time, True, until_failure=True)

    @cached_property
    def _rewards_near(self) -> Rewards | None:
        return self._beyond.rewards_near(self.cut)

    def _is_about_failure(self, key: Key | None) -> bool:
        return key in (MTTF, RELIABILITY, UNRELIABILITY) and key not in self._beyond.rewards.names

    def _holds_failure(self, mttf: Number) -> Number:
        space, tail = self.cut.space, self.cut.tail
        if self._beyond.fails_beyond(self.cut):
            return space.before_failure(tail) <= BRIEFEST_STAY
        # A cut in which the chain may never fail has no time before failure to judge its edge by.
        return where(mttf < np.inf, space.before_failure(tail) <= TAIL * mttf, space.steady(tail) < TAIL)

    def _holds_chance_of_failure(self, chance: Number, tail: Number) -> Number:
        can_fail = self._beyond.fails_beyond(self.cut) or not self.cut.space.rewards.up.all()
        return tail <= REWARD_SHARE * chance + NOTHING if can_fail else True

    def _holds_reward(self, key: Key, value: Number, share: Mean, tail: Number) -> Number:
        reward = self.cut.space.rewards[key]
        if not any(vector.any() for _, vector in reward):
            is_earned_beyond = min(self.cut.caps) <= number_in(key) or self._beyond.rewards.ever(key)
            return tail < NOTHING if is_earned_beyond else True
        at_stake = abs(share([(term, vector * self.cut.edge) for term, vector in reward]))
        if self._rewards_near:
            with suppress(InputError):  # from a state that the chain may never reach
                for term, vector in self._rewards_near[key]:
                    at_stake = at_stake + abs(term) * np.abs(vector).max() * tail
        return at_stake <= REWARD_SHARE * abs(value) + NOTHING


def number_in(key: Key) -> int:
    """The n of a numbered measure such as p(n), which is most likely a level."""
    return key[1] if isinstance(key, tuple) else 0


def all_of(*conditions: Number) -> Number:
    return reduce(np.minimum, conditions, 1.0)


def any_of(*conditions: Number) -> Number:
    return reduce(np.maximum, conditions, 0.0)
