"""The five functions of a wait in the steady state of a finite chain.

Customers enter the tagged chain in proportion to π(s) times the rate of each arrival from s, which gives its start α.
With T its generator among the states that are no end, the time is of phase type:

    P(time > t) = α·exp(Tt)·1,    E[time] = α·(−T)⁻¹·1

The first is a transient of the tagged chain. By Little's law the second is the mean number in the line over the rate at
which they join, which is checked whenever a design is solved on floats.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from optq.answer import Answer
from optq.errors import AccuracyError, notice
from optq.markov.solvers.transient.over_time import transient
from optq.markov.states.chain import Chain, Terms, Weights
from optq.markov.waits.chain import DONE_AT, FIRST_PENDING, TaggedChain
from optq.markov.waits.line import GUESSED_WHO_LEAVES
from optq.markov.waits.lumping import Lumping, TooManyTagged
from optq.markov.waits.tagged import Customer
from optq.tracing.symbol import Batch, deferred, graph_of
from optq.transforms.quantiles import quantiles
from optq.waits import P_SERVED_WITHIN, Wait

HEAVY_EDGE = 1e-12  # a truncation with more on its edge is turned down whatever it gives, so its waits are not solved
LITTLE_TOLERANCE = 1e-6
NUMBERS_AT_ONCE = 4_000_000  # tagged states times designs


class NoDistribution(AccuracyError):
    """The line itself is at fault, so a simulation would do no better."""


class Crowd(NamedTuple):
    """Long-run means, for each design."""

    counted: np.ndarray  # the number waiting, or for a sojourn the number present
    joining: np.ndarray  # the rate
    edge: np.ndarray  # the probability of a truncation's edge


class WaitingTime:
    """The wait, or the sojourn. The rows of a batch are the chain's terms, then the line's, and last the argument.

    `means` gives the long-run means of rewards over the line's states. `edge` marks the edge of a truncation.
    """

    def __init__(self, customer: Customer, means: Callable[[Weights], Batch], edge: np.ndarray) -> None:
        self._line = line = customer.line
        self._customer, self._means = customer, means
        self._line_terms = slice(-len(line.terms.values) - 1, -1)
        self._chain_terms = slice(0, self._line_terms.start)
        joining: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(len(edge)), {0: np.zeros(len(edge))})
        for state in range(len(edge)):
            for step in customer.joining(state):
                joining[step.term][state] += step.rise * step.coefficient
        self._joining_terms = list(joining)
        counted = np.array(line.present if customer.until_departure else line.waiting, float)
        self._crowd_means = remembering(means(Weights.of([counted, edge.astype(float), *joining.values()])))
        self._is_checked = False

    def answer(self, wait: Wait, chain_terms: Terms) -> Answer:
        if wait.is_sojourn and self._line.guesses_who_leaves:
            notice(GUESSED_WHO_LEAVES)
        inputs = [*chain_terms.values, *self._line.terms.values, wait.argument]
        if graph_of(inputs):
            return Answer(deferred(inputs, lambda _: self._solver(wait))(wait.function))
        try:
            return self._on_floats(wait, np.array(inputs, float)[:, None])
        except TooManyTagged as error:
            return Answer.failed(error)

    def _solver(self, wait: Wait) -> Batch:
        def solve(columns: np.ndarray) -> np.ndarray:
            try:
                return self._values(wait, columns)[None]
            except TooManyTagged:  # on floats another route may take over
                return np.full((1, columns.shape[1]), np.nan)

        return solve

    @np.errstate(all="ignore")
    def _on_floats(self, wait: Wait, column: np.ndarray) -> Answer:
        counted, joining, edge = (row.item() for row in self._crowd(column))
        if edge > HEAVY_EDGE:
            return Answer(0.0)
        if joining == 0 and counted == 0:
            return Answer.failed(NoDistribution(f"{wait} is about those who join the line, and nobody ever does."))
        if joining == 0:
            return Answer(self._values(wait, column)[0], steps=("the line is full for ever",))
        if not self._is_checked and (refusal := self._against_little(column, counted / joining)):
            return Answer.failed(refusal)
        self._is_checked = True
        value = self._values(wait, column)[0]
        if np.isnan(value):
            return Answer.failed(AccuracyError(f"{wait} could not be solved: the rates are too extreme."))
        states = len(self._tagged.states) - FIRST_PENDING
        return Answer(value, steps=(f"the chain of a tagged customer, with {states:,} states, by uniformization",))

    @np.errstate(all="ignore")
    def _values(self, wait: Wait, columns: np.ndarray) -> np.ndarray:
        crowd = self._crowd(columns)
        values = np.where(crowd.edge > HEAVY_EDGE, 0.0, np.nan)
        is_whole = crowd.edge <= HEAVY_EDGE
        for_ever = np.inf if wait.is_quantile else float(wait.function != P_SERVED_WITHIN)
        values[is_whole & (crowd.joining == 0) & (crowd.counted > 0)] = for_ever
        designs = np.flatnonzero(is_whole & (crowd.joining > 0))
        at_once = max(NUMBERS_AT_ONCE // len(self._tagged.states), 1) if len(designs) else 1
        for first in range(0, len(designs), at_once):
            some = designs[first : first + at_once]
            values[some] = self._solved(wait, columns.take(some, 1), crowd.counted[some] / crowd.joining[some])
        return values

    def _solved(self, wait: Wait, columns: np.ndarray, mean: np.ndarray) -> np.ndarray:
        start, argument = self._start(columns), columns[-1]
        rows = np.vstack((start[self._first_states], self._terms(columns)))
        chance = self._chance(wait.function == P_SERVED_WITHIN)

        def at(times: np.ndarray, designs: np.ndarray) -> np.ndarray:
            return chance(np.vstack((rows.take(designs, 1), times)))[0].clip(max=1.0)

        if not wait.is_quantile:
            return at(argument, np.arange(len(argument)))
        start[DONE_AT] = 0.0  # those who are served at once
        return quantiles(at, argument, start.cumsum(axis=0)[-1], mean)

    def _crowd(self, columns: np.ndarray) -> Crowd:
        means = self._crowd_means(columns[self._chain_terms])
        joining = means[2:] * columns[self._line_terms][self._joining_terms]
        # Sums are taken by cumsum, since the rounding of sum depends on the number of designs.
        return Crowd(counted=means[0], edge=means[1], joining=joining.cumsum(axis=0)[-1])

    def _terms(self, columns: np.ndarray) -> np.ndarray:
        """Of the tagged chain."""
        return columns[self._line_terms]

    def _start(self, columns: np.ndarray) -> np.ndarray:
        """α, as tagged states × designs."""
        rates = self._tagged.entering(self._entry_means(columns[self._chain_terms]), columns[self._line_terms])
        return rates / rates.cumsum(axis=0)[-1]

    @cached_property
    def _tagged(self) -> TaggedChain:
        return TaggedChain(self._customer, Lumping(self._customer).representative)

    @cached_property
    def _entry_means(self) -> Batch:
        return remembering(self._means(self._tagged.entry_weights))

    @cached_property
    def _first_states(self) -> np.ndarray:
        return np.unique(self._tagged.entry_state)

    @cached_property
    def _chance(self) -> Callable[[bool], Batch]:
        """Of having begun service by a time, or else of not having ended. The start's chances are its first terms."""
        moves, number = self._tagged.chain, np.arange(len(self._tagged.states))
        draws = Chain.of(moves.size, [(0, state, 1.0, term) for term, state in enumerate(self._first_states)])
        chain = replace(moves, term=moves.term + len(self._first_states), drawn_start=True).joined(draws)

        @cache
        def chance(of_service: bool) -> Batch:
            counts = number == DONE_AT if of_service else number >= FIRST_PENDING
            return transient(chain, Weights.of([counts.astype(float)]), average=False)

        return chance

    def _against_little(self, column: np.ndarray, by_little: float) -> AccuracyError | None:
        mean = mean_time(self._tagged.chain, self._terms(column)[:, 0], self._start(column)[:, 0])
        # Those who are put back count as waiting again, though their wait is over.
        may_be_less = self._line.puts_back and not self._customer.until_departure
        slack = LITTLE_TOLERANCE * by_little + np.finfo(float).tiny ** 0.5
        if mean <= by_little + slack and (may_be_less or mean >= by_little - slack):
            return None
        time = "sojourn" if self._customer.until_departure else "wait"
        return NoDistribution(
            f"The distribution of the {time} has the mean {mean:.7g}, but Little's law gives {by_little:.7g}. Check "
            "that everyone whom waiting_line() counts can leave in the end, from every state."
        )


def remembering(solve: Callable[[np.ndarray], Any]) -> Callable[[np.ndarray], Any]:
    """Keeps what the last terms gave, since each further time or share needs the same steady state."""

    @lru_cache(1)
    def of_bytes(terms: bytes, rows: int) -> Any:
        return solve(np.frombuffer(terms).reshape(rows, -1).copy())

    return lambda terms: of_bytes(terms.tobytes(), len(terms))


def mean_time(chain: Chain, terms: np.ndarray, start: np.ndarray) -> float:
    """α·(−T)⁻¹·1. A state that leads to no end, as a corner of a truncation may, counts as one."""
    from scipy import sparse
    from scipy.sparse import csgraph, linalg

    rates = chain.rates(terms)
    rates.eliminate_zeros()
    steps_to_end = csgraph.dijkstra(rates.T, indices=range(FIRST_PENDING), min_only=True, unweighted=True)
    pending = np.flatnonzero((steps_to_end > 0) & (steps_to_end < np.inf))
    if not len(pending):
        return 0.0
    leaving = sparse.diags_array(rates.sum(axis=1)) - rates
    return float(start[pending] @ linalg.spsolve(sparse.csc_array(leaving[pending][:, pending]), np.ones(len(pending))))
