"""A finite state space with its rewards, and the means that can be asked of it, as floats or as symbols."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from optq.errors import AccuracyError, InputError, shown
from optq.markov.solvers.steady.long_run import long_run, warn_of_classes
from optq.markov.solvers.transient import over_time
from optq.markov.states.chain import Chain, Terms, Weights, labels
from optq.markov.states.explore import DRAW
from optq.markov.states.rewards import Reward, Rewards
from optq.tracing.symbol import Batch, Number, deferred, graph_of, holds

Mean = Callable[[Reward], Number]
Meaning = Callable[[list[np.ndarray]], Any]  # of a call, given the vectors whose means are its outputs

# Keys of measures that are no rewards. Each that is a string can be used only if no reward has its name.
MTTF, RELIABILITY, UNRELIABILITY = "mttf", "reliability", "1 - reliability"
DISTRIBUTION: Reward = [(1.0, np.empty(0))]  # on floats, its "mean" is the distribution itself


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
    """The explored states of a model, or of anything with its `rewards` and `is_up`."""

    def __init__(self, model: Any, states: list[Any], chain: Chain, terms: Terms) -> None:
        self.model, self.states, self.chain, self.terms = model, states, chain, terms

    @cached_property
    def rewards(self) -> Rewards:
        return Rewards(self.model, self.states)

    def stability(self) -> None:
        """A finite chain always has a long run."""

    def measure(self, time: Number = None, average: bool = False, step: float | None = None) -> Callable[[Any], Number]:
        """Measures by key, in the steady state if `time` is None. The key None gives the distribution."""
        mean = self.steady if time is None else self.over_time(time, average, step)
        until_failure = cache(lambda: self._transient(self._until_failure, time, average, step))
        everywhere: Reward = [(1.0, np.ones(self.chain.size))]

        def compute(key: Any) -> Number:
            if key is None:
                chances = zip(self.states, mean(DISTRIBUTION).tolist())
                return {state: chance for state, chance in chances if state is not DRAW}
            if key in self.rewards.names or key not in (MTTF, RELIABILITY, UNRELIABILITY):
                return mean(self.rewards[key])
            if key == MTTF:
                return self.before_failure(everywhere)
            return until_failure()(self._while_up(everywhere) if key == RELIABILITY else self._once_down)

        return compute

    @cached_property
    def steady(self) -> Mean:
        def solver(weights: Weights) -> Batch:
            return long_run(self.chain, weights, warn_of_classes)

        return expectation(solver, self.terms.values, self.chain.size, partial(SteadyMeans, self.chain))

    def over_time(self, time: Number, average: bool, step: float | None = None, until_failure: bool = False) -> Mean:
        """Means at `time` or over [0, time]. With `until_failure`, nothing is earned from the first down state on."""
        if not until_failure:
            return self._transient(self.chain, time, average, step)
        mean = self._transient(self._until_failure, time, average, step)
        return lambda reward: mean(self._while_up(reward))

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

    def _transient(self, chain: Chain, time: Number, average: bool, step: float | None) -> Mean:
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
