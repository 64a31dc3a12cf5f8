"""The answers for a cycle of finite chains, as floats or as symbols.

For the mean time to failure, a chain that has failed starts afresh with the next cycle. By the renewal-reward theorem,
its time up in a cycle, divided by its failures in a cycle, is then the time that one life lasts.
"""

from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from optq.answer import Answer
from optq.markov.protocols import MTTF, RELIABILITY, Answers, BeforeFailure, InSlot, Question, is_about_failure
from optq.markov.reductions.schedules.chains import FIRST_STATES, CycleChains, Numbered
from optq.markov.reductions.schedules.cycle import Cycle
from optq.markov.reductions.schedules.slots import FAILED, UntilFailure, Wrapping
from optq.markov.reductions.schedules.waits import CycleWaits
from optq.markov.solvers.cycle import cycles
from optq.markov.solvers.cycle.spell import Passage, Step
from optq.markov.states.explore import DRAW
from optq.markov.states.rewards import OnEdge, Rewards
from optq.markov.waits.distribution import HEAVY_EDGE
from optq.tracing.lanes import LANES
from optq.tracing.symbol import Batch, Number, Symbol, deferred, graph_of
from optq.waits import Wait

CHUNK_NUMBERS = 4_000_000  # the states of all slots, for the designs that are solved together
RAREST_FAILURE = 100 * cycles.NEGLIGIBLE  # in a cycle; a rarer one cannot be told from none
AT_DRAW, AT_FAILED = FIRST_STATES.index(DRAW), FIRST_STATES.index(FAILED)
UP = "availability"


class _Renewal:
    """The last step of a cycle, which takes no time: a chain that has failed starts afresh."""

    length = 0.0

    def carry(self, start: np.ndarray, designs: np.ndarray, lengths: np.ndarray | None = None) -> Passage:
        end = start.copy()
        end[AT_DRAW] += end[AT_FAILED]
        end[AT_FAILED] = 0.0
        return Passage(end, start)


class Solved:
    """One question for a batch of designs. `weights` has the chance of each state in each stretch of the cycle."""

    def __init__(self, batch: Numbered, question: Question, times: np.ndarray, until_failure: bool) -> None:
        """`times` are the question's, or in the steady state the arguments of its wait if those are symbols."""
        self.batch, self._cycle, self._times = batch, batch.cycle, times
        size, steps = batch.links.size, list[Step](batch.spells)
        self._failures = None
        self._earned = cache(self._earned_by_slot)
        if not question.is_steady:
            is_valid = (times >= 0) & (times < np.inf)
            batch.is_valid &= is_valid
            self.weights = cycles.over_time(steps, size, np.where(is_valid, times, 0.0), question.average)
            return
        self.starts, means = cycles.long_run([*steps, _Renewal()] if until_failure else steps, size, batch.count)
        shares = np.array([step.length for step in steps]) / self._cycle.period
        self.weights = means[: len(steps)] * shares[:, None, None]
        if until_failure:
            self._failures = np.where(means[-1, AT_FAILED] < RAREST_FAILURE, 0.0, means[-1, AT_FAILED])

    def mean(self, key: Any) -> np.ndarray:
        """For each design. In the long run of a chain that is stopped at a failure, it is the total until then."""
        if key is FAILED:
            return np.where(self.batch.is_valid, self.weights[:, AT_FAILED].sum(axis=0), np.nan)
        if isinstance(key, InSlot):
            return self._earned(key.key)[key.slot] * (self._cycle.period / self._cycle.lengths[key.slot])
        mean = self._earned(key).sum(axis=0)
        if self._failures is None:
            return mean
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(mean == 0, 0.0, mean * self._cycle.period / self._failures)

    def waits(self, waits: CycleWaits) -> Callable[[Wait, int | None], np.ndarray]:
        """A truncation with much on its edge is turned down whatever it gives, so its waits are not solved."""
        edge = self.mean(OnEdge())
        designs = np.flatnonzero(edge <= HEAVY_EDGE)
        of_light = cache(lambda kind: waits.for_batch(self.batch.inputs[:, designs], self.starts[..., designs], kind))

        def value(wait: Wait, slot: int | None) -> np.ndarray:
            values = 0 * edge
            arguments = self._times if type(wait.argument) is Symbol else np.full(len(edge), wait.argument)
            is_valid = (arguments >= 0) & (arguments < (1 if wait.is_quantile else np.inf))
            if len(designs):
                values[designs] = of_light(wait.is_sojourn).value(wait, slot, np.where(is_valid, arguments, 0)[designs])
            return np.where(is_valid, values, np.nan)

        return value

    def _earned_by_slot(self, key: Any) -> np.ndarray:
        earned = np.zeros((len(self._cycle.starts), self.batch.count))
        for (slot, _), weights in zip(self._cycle.stretches, self.weights):
            earned[slot] += self.batch.earned(key, slot, weights)
        return earned


class FiniteCycle:
    """A solver. `rewards` gives the names of the measures."""

    def __init__(self, cycle: Cycle, wrapping: Wrapping, rewards: Rewards) -> None:
        self._cycle, self._wrapping, self.rewards = cycle, wrapping, rewards
        self._chains = CycleChains(cycle, lambda variant: wrapping(variant.process))
        self._waits = CycleWaits(self._chains)
        self.means = cache(self._means)

    def stability(self) -> None:
        """A finite chain always has a long run."""

    def answers(self, question: Question) -> Answers:
        def answer(key: Any) -> Answer:
            if isinstance(key, BeforeFailure):
                value = self.means(question, True)(key.key)
            elif is_about_failure(key, self.rewards):
                value = self.means(question, True)(UP if key in (MTTF, RELIABILITY) else FAILED)
            else:
                value = self.means(question, False)(key)
            return Answer(value, steps=(self._described(question),))

        return answer

    @cached_property
    def _until_failure(self) -> CycleChains:
        return CycleChains(self._cycle, lambda variant: UntilFailure(self._wrapping(variant.process)))

    def _means(self, question: Question, until_failure: bool) -> Callable[[Any], Number]:
        chains = self._until_failure if until_failure else self._chains
        size = chains.cover(self._cycle.variants).size  # so that a mistake in the model shows now
        inputs = [*self._cycle.inputs, next((number for number in question.numbers if number is not None), 0.0)]

        def solved(columns: np.ndarray) -> Callable[[Any], np.ndarray]:
            found = Solved(chains.numbered(columns[:-1]), question, columns[-1], until_failure)
            waits = cache(partial(found.waits, self._waits))

            def value(key: Any) -> np.ndarray:
                wait, slot = key[:2] if isinstance(key, InSlot) else (key, None)
                return waits()(wait, slot) if isinstance(wait, Wait) else found.mean(key)

            return value

        if not graph_of(inputs):
            once = cache(lambda: solved(np.array(inputs, float)[:, None]))
            return lambda key: once()(key)[0]
        chunk = LANES * (1 + CHUNK_NUMBERS // (LANES * size * len(self._cycle.stretches)))

        def bind(keys: list[Any]) -> Batch:
            def run(columns: np.ndarray) -> np.ndarray:
                chunks = (solved(columns[:, first : first + chunk]) for first in range(0, columns.shape[1], chunk))
                return np.hstack([list(map(value, keys)) for value in chunks])

            return run

        return deferred(inputs, bind)

    def _described(self, question: Question) -> str:
        what = "the periodic steady state" if question.is_steady else "the transient"
        states = max(len(self._chains.states), len(self._until_failure.states)) - len(FIRST_STATES)
        return f"{what} of a finite chain with {states:,} states, by uniformization in each slot"
