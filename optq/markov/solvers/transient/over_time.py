"""Means at a time or over a period, by the method that suits each design's rates and horizon.

Uniformization takes every design whose horizon holds few enough jumps. The others go one by one to squaring if the
chain is small, and to a march of implicit steps if it is large. Designs that differ only in time share their work.
The choice of method depends on the chain and the design alone, never on the batch.
"""

import math
from collections.abc import Iterator

import numpy as np

from optq.errors import AccuracyError
from optq.markov.solvers.steady.irreducible import means_under
from optq.markov.solvers.transient.design import EXCESS_CHANCE, Design
from optq.markov.solvers.transient.periodic import after_many_steps
from optq.markov.solvers.transient.runge_kutta import runge_kutta
from optq.markov.solvers.transient.squaring import by_squaring
from optq.markov.solvers.transient.stiff_integrator import March
from optq.markov.solvers.transient.uniformization import Uniformization
from optq.markov.states.chain import Chain, Weights
from optq.tracing.symbol import Batch

__all__ = ["in_steps", "runge_kutta", "transient"]

DENSE_STATES = 600  # up to here, squaring is quicker than a march
MOST_DENSE_STATES = 3_000  # and up to here it takes over from a march that fails
FEWEST_JUMPS, MOST_JUMPS = 2e3, 1e5  # the range of Λt at which uniformization hands over
SQUARING_WORK = 2.5  # what squaring n states costs, over n³, in the multiplications of uniformization
MARCH_WORK = 1e11  # multiplications, about two minutes' worth, after which a march gives up


def transient(chain: Chain, weights: Weights, average: bool) -> Batch:
    """Maps the terms, with the time as a last row, to the means of the rewards. Invalid inputs give NaN."""
    return _OverTime(chain, weights, average, discrete=False)


def in_steps(chain: Chain, weights: Weights, average: bool) -> Batch:
    """As `transient`, where the rates are the chances of one step and the last row is a whole number n.

    It gives the means after n steps, or over steps 0 to n − 1; for n = 0, those at the start.
    """
    return _OverTime(chain, weights, average, discrete=True)


class _OverTime:
    def __init__(self, chain: Chain, weights: Weights, average: bool, discrete: bool) -> None:
        self._chain, self._weights, self._average, self._discrete = chain, weights, average, discrete
        self._squaring_work = SQUARING_WORK * chain.size**3
        max_jumps = min(MOST_JUMPS, FEWEST_JUMPS + self._squaring_work / (chain.size + len(chain.source)))
        self._uniformize = Uniformization(chain, weights, average, discrete, max_jumps)

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        means = np.full((self._weights.rewards, inputs.shape[1]), np.nan)
        valid = (inputs.min(axis=0) >= 0) & (inputs.max(axis=0) < math.inf)
        if self._discrete:
            valid &= inputs[-1] == np.floor(inputs[-1])
        for designs in _sweeps(inputs, np.flatnonzero(valid)):
            terms, times = inputs[:-1].take(designs[0], 1), inputs[-1][designs]
            with np.errstate(over="ignore", invalid="ignore"):
                found = self._uniformize(terms, times)
            too_long = np.isnan(found).any(axis=0)
            for column in np.flatnonzero(too_long.any(axis=0)):
                late = too_long[:, column]
                found[:, late, column] = self._at_length(terms[:, column], times[late, column])
            means[:, designs] = found
        return means

    def _at_length(self, terms: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The means of one design at ascending times, as rewards × times."""
        with np.errstate(over="ignore", invalid="ignore"):
            design = Design.of(self._chain, terms, self._discrete)
        most_outflow = 1 + EXCESS_CHANCE if self._discrete else np.finfo(float).max
        if not (design.outflow.max() <= most_outflow and np.isfinite(design.start).all()):
            return np.full((self._weights.rewards, len(times)), np.nan)
        return np.column_stack([means_under(self._weights, found) for found in self._distributions(design, times)])

    def _distributions(self, design: Design, times: np.ndarray) -> np.ndarray:
        if design.size <= DENSE_STATES:
            return by_squaring(design, times, self._average)
        can_square = design.size <= MOST_DENSE_STATES
        max_work = self._squaring_work / 4 if can_square else MARCH_WORK
        try:
            if self._discrete:
                return after_many_steps(design, times, self._average, max_work)
            legs = March(design, max_work).legs(times.tolist())
            return np.array([leg.mean if self._average else leg.end for leg in legs])
        except AccuracyError:
            if not can_square:
                raise
        if len(times) == 1:
            return by_squaring(design, times, self._average)
        # Each time gets the method that it would get alone.
        return np.concatenate([self._distributions(design, times[k : k + 1]) for k in range(len(times))])


def _sweeps(inputs: np.ndarray, designs: np.ndarray) -> Iterator[np.ndarray]:
    """Arranges the designs in tables. Those in one column differ only in their time, which ascends down the column."""
    if len(designs) == 0:
        return
    times = inputs[-1, designs]
    if times.min() == times.max():
        yield designs[None]
        return
    designs = designs[np.lexsort(inputs[::-1, designs])]
    terms = inputs[:-1, designs]
    firsts = np.flatnonzero(np.append(True, (terms[:, 1:] != terms[:, :-1]).any(axis=0)))
    lengths = np.diff(firsts, append=len(designs))
    for length in np.unique(lengths):
        yield designs[np.arange(length)[:, None] + firsts[lengths == length]]
