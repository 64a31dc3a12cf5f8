"""Long-run means of any finite chain, for a population of designs.

From its start a chain ends in one of its closed classes, and its long run is theirs, weighted by the chance of ending
in each. A rate of 0 changes the classes, so each pattern of zeros among the terms gets a solver of its own.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from optq.errors import notice
from optq.markov.solvers.steady.graph import UNREACHED, classes
from optq.markov.solvers.steady.irreducible import irreducible
from optq.markov.states.chain import Chain, Weights, labels
from optq.tracing.lanes import least_of, scratch
from optq.tracing.symbol import Batch

__all__ = ["long_run", "scratch", "warn_of_classes"]

KEPT_PATTERNS = 64


def long_run(chain: Chain, weights: Weights, several: Callable[[int], None] | None = None) -> Batch:
    """Maps terms × designs to the long-run means from state 0, rewards × designs. Invalid terms give NaN.

    `several` hears of the number of closed classes, if there is more than one.
    """

    @lru_cache(KEPT_PATTERNS)
    def without(zero_terms: tuple[int, ...]) -> Batch:
        present = chain.only(~np.isin(chain.term, zero_terms)) if zero_terms else chain
        return _from_start(present, weights, several)

    def solve(terms: np.ndarray) -> np.ndarray:
        if least_of(terms) > 0:
            return without(())(terms)
        means = np.full((weights.rewards, terms.shape[1]), np.nan)
        valid = np.flatnonzero((terms >= 0).all(axis=0))
        patterns = np.ascontiguousarray(terms[:, valid].T == 0).view(f"V{len(terms)}").ravel()  # bytes sort quickly
        for pattern in np.unique(patterns):
            designs = valid[patterns == pattern]
            zero_terms = np.flatnonzero(terms[:, designs[0]] == 0)
            positive = terms.take(designs, 1)
            positive[zero_terms] = 1.0  # no transition uses them now
            means[:, designs] = without(tuple(zero_terms.tolist()))(positive)
        return means

    return solve


def warn_of_classes(count: int) -> None:
    notice(
        f"The chain has {count} closed classes, so its long run depends on chance. "
        "The measures are the long run from the start state, with each class weighted by the chance of ending in it."
    )


def _from_start(chain: Chain, weights: Weights, several: Callable[[int], None] | None) -> Batch:
    component = classes(chain)
    if not component.any():
        return irreducible(chain, weights)
    closed = np.setdiff1d(chain.closed(component), [UNREACHED])
    if len(closed) == 1:
        return _within(chain, weights, component == closed[0])
    if several:
        several(len(closed))
    ending = np.where(component == UNREACHED, -1, labels(closed, chain.size)[component])
    return _over_classes(chain, weights, ending, np.flatnonzero((component != UNREACHED) & (ending < 0)))


def _within(chain: Chain, weights: Weights, is_member: np.ndarray) -> Batch:
    label = labels(np.flatnonzero(is_member), chain.size)
    return irreducible(chain.relabelled(label), weights.relabelled(label))


def _over_classes(chain: Chain, weights: Weights, ending: np.ndarray, transient: np.ndarray) -> Batch:
    """`ending` numbers each state's closed class, and is negative for the other states."""
    # Merge each class into one state that restarts the chain: their long-run shares are the chances of ending there.
    count = int(ending.max()) + 1
    merged_states = len(transient) + np.arange(count)
    label = np.where(ending < 0, labels(transient, chain.size), len(transient) + ending)
    merged = chain.relabelled(label).restarting(merged_states.tolist())
    shares = irreducible(merged, Weights.identity(count).relabelled(merged_states))

    # There may be thousands of absorbing states, which need no solver each.
    is_single = np.bincount(ending[ending >= 0]) == 1
    absorbing = np.flatnonzero((ending >= 0) & is_single[ending])
    earned = weights.relabelled(labels(absorbing, chain.size))
    reward = np.repeat(np.arange(earned.rewards), np.diff(earned.start))
    larger_classes = {number: _within(chain, weights, ending == number) for number in np.flatnonzero(~is_single)}

    def solve(terms: np.ndarray) -> np.ndarray:
        chances = shares(terms)
        chances /= chances.cumsum(axis=0)[-1]  # sum() would add in an order that depends on the number of designs
        means = np.zeros((weights.rewards, terms.shape[1]))
        np.add.at(means, reward, earned.value[:, None] * chances[ending[absorbing[earned.state]]])
        for number, means_within in larger_classes.items():
            means += chances[number] * means_within(terms)
        return np.where(np.isnan(chances[0]), np.nan, means)

    return solve
