"""One cycle of multilevel aggregation (Horton and Leutenegger, 1994, "A multi-level solution algorithm for steady-state
Markov chains").

Gauss–Seidel sweeps soon get the probabilities of close neighbours right relative to each other, but move mass over long
distances or weak links very slowly. So the states are grouped. The rate from group I to group J is Σ x(i) q(i, j) /
Σ x(i), over i in I and j in J, and the same cycle on that smaller chain corrects each group's total. Nothing is
subtracted, so tiny probabilities and weak links keep their relative precision.
"""

from typing import NamedTuple

import numpy as np

from optq.markov.solvers.steady.aggregation import Grouping, aggregate
from optq.markov.solvers.steady.graph import Lists
from optq.tracing.lanes import kernel

FLOOR = 1e-280  # no probability falls below this, so that each group keeps a total to divide by
DIRECT_STATES = 100  # a level this small is eliminated
SECOND_VISIT = 0.45  # a level with at most this share of the links above it is cheap enough to cycle twice
MILD_CORRECTION = 1.5  # the largest factor that is overcorrected in full


class Tuning(NamedTuple):
    # Groups move as blocks, which corrects a smooth error by only about half. So a correction is raised to a power, as
    # in De Sterck, Miller, Treister and Yavneh (2011), "Fast multilevel methods for Markov chains".
    overcorrection: float
    # The share of its old value that a sweep leaves a probability. Without it, errors can circle a one-way loop.
    damping: float


QUICK = Tuning(overcorrection=0.4, damping=0.0)
STEADY = Tuning(overcorrection=0.0, damping=0.3)


class Level:
    """A chain's links, by target, and once a cycle has run the levels below it."""

    def __init__(self, links: Lists) -> None:
        self.links = links
        self._below: tuple[Grouping, Level] | None = None

    def regroup(self) -> None:
        """Has the next cycle group the states afresh, by the flows that it then finds."""
        self._below = None

    def cycle(self, rate: np.ndarray, x: np.ndarray, tuning: Tuning) -> None:
        """Improves the distribution x in place."""
        if self.links.size <= DIRECT_STATES:
            _eliminate(*self.links, rate, np.zeros((len(x), len(x))), x)
        else:
            stay = np.zeros(len(x))
            _mean_stays(self.links.state, rate, stay)
            _sweep(*self.links, rate, stay, tuning.damping, x)
            self._correct(rate, x, tuning)
            _sweep(*self.links, rate, stay, tuning.damping, x)
        x /= x.sum()
        np.maximum(x, FLOOR, out=x)

    def noise(self, random: np.random.Generator) -> np.ndarray:
        """A random number for each state, made of one for itself and one for each group that it belongs to."""
        own = random.uniform(-1, 1, self.links.size)
        if self._below is None:
            return own
        grouping, level = self._below
        return own + level.noise(random)[grouping.group]

    def imbalance(self, rate: np.ndarray, x: np.ndarray, trusted: float) -> float:
        """The largest relative gap between the flows into and out of any state, or any group on any level."""
        if self.links.size <= DIRECT_STATES:
            balanced = x.copy()
            self.cycle(rate, balanced, QUICK)
            return _largest_gap(balanced, x, trusted)
        inflow = np.add.reduceat(rate * x[self.links.state], self.links.start[:-1])
        balanced = inflow / np.bincount(self.links.state, rate, len(x))
        level, _, coarse_rate, totals = self._coarser(rate, x.copy())
        return max(_largest_gap(balanced, x, trusted), level.imbalance(coarse_rate, totals, trusted))

    def _correct(self, rate: np.ndarray, x: np.ndarray, tuning: Tuning) -> None:
        level, group, coarse_rate, totals = self._coarser(rate, x)
        before = totals.copy()
        level.cycle(coarse_rate, totals, tuning)
        if len(totals) > DIRECT_STATES and len(coarse_rate) <= SECOND_VISIT * len(rate):
            level.cycle(coarse_rate, totals, tuning)
        totals *= np.clip(totals / before, 1 / MILD_CORRECTION, MILD_CORRECTION) ** tuning.overcorrection
        x *= totals[group]

    def _coarser(self, rate: np.ndarray, x: np.ndarray) -> tuple["Level", np.ndarray, np.ndarray, np.ndarray]:
        """The next level, each state's group, and that level's rates and totals. Turns x into shares of groups."""
        if self._below is None:
            grouping = aggregate(self.links, rate * x[self.links.state])
            self._below = grouping, Level(grouping.links)
        (group, links, link), level = self._below
        totals, coarse_rate = np.zeros(links.size), np.zeros(len(links.state) + 1)
        _restrict(self.links.state, rate, group, link, x, totals, coarse_rate)
        return level, group, coarse_rate[:-1], totals


def _largest_gap(found: np.ndarray, x: np.ndarray, trusted: float) -> float:
    return float(np.nan_to_num(np.abs(found / x - 1), nan=np.inf)[x > trusted].max())


@kernel
def _mean_stays(source: np.ndarray, rate: np.ndarray, stay: np.ndarray) -> None:
    for k in range(len(source)):
        stay[source[k]] += rate[k]
    for state in range(len(stay)):
        stay[state] = 1 / stay[state]


@kernel
def _sweep(
    start: np.ndarray, source: np.ndarray, rate: np.ndarray, stay: np.ndarray, damping: float, x: np.ndarray
) -> None:
    """Balances each state's flows in turn, forwards and then backwards."""
    for step in range(2 * len(x)):
        state = np.uint64(min(step, 2 * len(x) - 1 - step))
        inflow = 0.0
        for k in range(start[state], start[state + np.uint64(1)]):
            inflow += rate[k] * x[source[k]]
        x[state] = max(inflow * (stay[state] * (1 - damping)) + damping * x[state], FLOOR)


@kernel
def _restrict(
    source: np.ndarray, rate: np.ndarray, group: np.ndarray, link: np.ndarray, x: np.ndarray,
    totals: np.ndarray, coarse_rate: np.ndarray,
) -> None:  # fmt: skip
    """Finds the groups' totals and rates, and turns x into each state's share of its group."""
    for state in range(len(x)):
        totals[group[state]] += x[state]
    for state in range(len(x)):
        x[state] /= totals[group[state]]
    for k in range(len(source)):
        coarse_rate[link[k]] += rate[k] * x[source[k]]


@kernel
def _eliminate(start: np.ndarray, source: np.ndarray, rate: np.ndarray, matrix: np.ndarray, x: np.ndarray) -> None:
    """As gth.py, on a dense matrix of zeros, from the last state to the first."""
    size = len(x)
    for target in range(size):
        for k in range(start[target], start[target + 1]):
            matrix[source[k], target] += rate[k]
    for via in range(size - 1, 0, -1):
        total = 0.0
        for target in range(via):
            total += matrix[via, target]
        for origin in range(via):
            share = matrix[origin, via] = matrix[origin, via] / max(total, FLOOR)
            if share > 0:
                for target in range(via):
                    matrix[origin, target] += share * matrix[via, target]
    x[0] = 1.0
    for state in range(1, size):
        x[state] = 0.0
        for origin in range(state):
            x[state] += x[origin] * matrix[origin, state]
        largest = max(x[state], 1.0)  # dividing by it keeps the next ones from overflowing
        for origin in range(state + 1):
            x[origin] /= largest
