"""The solver of a finite Markov chain (a CTMC, or a DTMC in steps), as floats or as symbols."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from optq.answer import Answer
from optq.errors import AccuracyError, InputError, shown
from optq.markov.protocols import DISTRIBUTION, MTTF, RELIABILITY, Answers, BeforeFailure, Question, is_about_failure
from optq.markov.solvers.steady.long_run import long_run, warn_of_classes
from optq.markov.solvers.transient import over_time
from optq.markov.states.chain import Chain, Terms, Weights, labels
from optq.markov.states.explore import DRAW
from optq.markov.states.rewards import EVERYWHERE, Reward, Rewards
from optq.markov.waits.distribution import WaitingTime
from optq.markov.waits.line import Line
from optq.markov.waits.tagged import Customer
from optq.tracing.symbol import Batch, Number, deferred, graph_of, holds
from optq.waits import Wait

Mean = Callable[[Reward], Number]
Meaning = Callable[[list[np.ndarray]], Any]  # of a call, given the vectors whose means are its outputs

EACH_STATE: Reward = [(1.0, np.empty(0))]  # on floats, its "mean" is the distribution itself
RECENT_QUESTIONS = 8  # whose solutions are kept


class SteadyMeans(NamedTuple):
    """The meaning of a call whose inputs are the terms of `chain`: output k is the long-run mean of `vectors[k]`."""

    chain: Chain
    vectors: list[np.ndarray]


def expectation(
    solver: Callable[[Weights], Batch], inputs: Sequence[Number], size: int, meaning: Meaning | None = None
) -> Mean:
    """Means under the distribution that `solver` finds."""
    dot = _traced_dot(solver, inputs, meaning) if graph_of(inputs) else _plain_dot(solver, inputs, size)
    return lambda reward: sum(term * dot(vector) for term, vector in reward)


def _traced_dot(
    solver: Callable[[Weights], Batch], inputs: Sequence[Number], meaning: Meaning | None
) -> Callable[[np.ndarray], Number]:
    """The kernel will sum only the vectors whose means are used."""
    vectors: list[np.ndarray] = []
    output = deferred(
        inputs, lambda keys: solver(Weights.of([vectors[key] for key in keys])), meaning and meaning(vectors)
    )

    def dot(vector: np.ndarray) -> Number:
        vectors.append(vector)
        return output(len(vectors) - 1)

    return dot


def _plain_dot(solver: Callable[[Weights], Batch], inputs: Sequence[Number], size: int) -> Callable[[np.ndarray], Any]:
    @cache
    def distribution() -> np.ndarray:
        found = solver(Weights.identity(size))(np.array(inputs, float)[:, None])[:, 0]
        if not np.isfinite(found).all():
            raise AccuracyError("The chain could not be solved: its rates are too extreme. Change the unit of time.")
        return found

    return lambda vector: distribution() @ vector if len(vector) else distribution()


class Space:
    """The explored states of a process, or of anything with its `rewards` and `is_up`."""

    def __init__(self, model: Any, states: list[Any], chain: Chain, terms: Terms) -> None:
        self.model, self.states, self.chain, self.terms = model, states, chain, terms
        self._over_time = lru_cache(RECENT_QUESTIONS)(self._transient)

    @cached_property
    def rewards(self) -> Rewards:
        return Rewards(self.model, self.states)

    def stability(self) -> None:
        """A finite chain always has a long run."""

    def answers(self, question: Question) -> Answers:
        def answer(key: Any) -> Answer:
            if isinstance(key, Wait):
                return self._waiting_time(key.is_sojourn).answer(key, self.terms).after(self._described(question, key))
            return Answer(self._value(question, key), steps=(self._described(question, key),))

        return answer

    def means(self, question: Question, before_failure: bool = False) -> Mean:
        """With `before_failure`, nothing is earned from the first down state on."""
        if question.is_steady:
            return self.before_failure if before_failure else self.steady
        mean = self._over_time(question, before_failure)
        return (lambda reward: mean(self._while_up(reward))) if before_failure else mean

    def _value(self, question: Question, key: Any) -> Any:
        if key is DISTRIBUTION:
            chances = zip(self.states, self.means(question)(EACH_STATE).tolist())
            return {state: chance for state, chance in chances if state is not DRAW}
        if isinstance(key, BeforeFailure):
            return self.means(question, before_failure=True)(self.rewards[key.key])
        if not is_about_failure(key, self.rewards):
            return self.means(question)(self.rewards[key])
        if key in (MTTF, RELIABILITY):
            return self.means(question, before_failure=True)(self.rewards[EVERYWHERE])
        return self._over_time(question, True)(self._once_down)

    def _described(self, question: Question, key: Any) -> str:
        if key == MTTF:
            what = "the first passage to a down state"
        else:
            what = "the steady state" if question.is_steady else "the transient"
        states = len(self.states) - self.chain.drawn_start
        return f"{what} of a finite chain with {states:,} states and {len(self.chain.source):,} transitions"

    @cached_property
    def _waiting_time(self) -> Callable[[bool], WaitingTime]:
        """The wait, or else the sojourn."""
        line, means = Line(self.model, self.states), partial(long_run, self.chain)
        return cache(lambda until_departure: WaitingTime(Customer(line, until_departure), means, self.rewards.edge))

    @cached_property
    def steady(self) -> Mean:
        def solver(weights: Weights) -> Batch:
            return long_run(self.chain, weights, warn_of_classes)

        return expectation(solver, self.terms.values, self.chain.size, partial(SteadyMeans, self.chain))

    @cached_property
    def before_failure(self) -> Mean:
        """The reward expected before the first failure; for a reward of 1, the mean time to failure.

        A chain that restarts after one unit of time down spends that many times as long up. GTH gets both shares to
        full relative precision, however rare failure is.
        """
        chain = self._until_failure.restarting([len(self._up_states)])
        mean = expectation(
            lambda weights: long_run(chain, weights), self.terms.values, chain.size, partial(SteadyMeans, chain)
        )
        return lambda reward: np.divide(mean(self._while_up(reward)), mean(self._once_down))

    def _transient(self, question: Question, until_failure: bool) -> Mean:
        chain = self._until_failure if until_failure else self.chain
        time, average, step = question.time, question.average, question.step
        in_steps = self.model.in_steps
        if in_steps and not holds(time == np.floor(time)):
            raise InputError(f"The time is {shown(time)}, but this model counts steps. Give a whole number.")

        def solver(weights: Weights) -> Batch:
            if in_steps:
                return over_time.in_steps(chain, weights, average)
            if step is not None:
                return over_time.runge_kutta(chain, weights, average, step)
            return over_time.transient(chain, weights, average)

        return expectation(solver, [*self.terms.values, time], chain.size)

    @cached_property
    def _up_states(self) -> np.ndarray:
        """None of them, if the start is down."""
        return np.flatnonzero(self.rewards.up & self.rewards.up[0])

    @cached_property
    def _until_failure(self) -> Chain:
        """The up states, then one absorbing state for all the others."""
        down = len(self._up_states)
        label = labels(self._up_states, self.chain.size)
        alive = self.chain.only(label[self.chain.source] >= 0)
        return replace(alive.relabelled(np.where(label < 0, down, label)), size=down + 1)

    def _while_up(self, reward: Reward) -> Reward:
        """A reward of the whole chain, as one of `_until_failure`."""
        counted = np.ones(len(self._up_states))
        if self.chain.drawn_start:
            counted[0] = 0.0  # the draw takes no time
        return [(term, np.append(vector[self._up_states] * counted, 0.0)) for term, vector in reward]

    @property
    def _once_down(self) -> Reward:
        return [(1.0, np.append(np.zeros(len(self._up_states)), 1.0))]
