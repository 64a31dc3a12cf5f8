"""The long run of a chain with several closed classes, from chains that have one each.

Odoni's bound holds for every stationary distribution, so with several classes it cannot be closer than their means
are to each other. But the mean from the start is the mean of each class, weighted by the chance of ending there. Merge
each class into one state that restarts the chain, and those states' long-run shares are in proportion to the chances.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.sparse import csgraph

from optq.markov.states.chain import Chain, labels
from optq.proof import intervals
from optq.proof.chains import FiniteChain
from optq.proof.formulas import Builder
from optq.proof.odoni import Reward
from optq.tracing.graph import Node

MAX_CLASSES = 50


class ClosedClasses:
    """Gives the means of a finite chain as nodes. `terms` are the nodes of its terms."""

    def __init__(self, make: Builder, chain: Chain, terms: Sequence[Node]) -> None:
        self._make, self._terms = make, terms
        self._whole = self._as_node(chain)
        links = chain.rates()
        count, component = csgraph.connected_components(links, connection="strong")
        reached = csgraph.breadth_first_order(links, 0, return_predecessors=False)
        closed = np.intersect1d(component[reached], chain.closed(component))
        self._members = [np.flatnonzero(component == number) for number in closed[: MAX_CLASSES + 1]]
        if not 1 < len(closed) <= MAX_CLASSES:
            self._members = []
            return
        self._within = [self._as_node(chain.relabelled(labels(members, chain.size))) for members in self._members]
        ending = labels(closed, count)[component]
        passing = np.sort(reached[ending[reached] < 0])
        ends = range(len(passing), len(passing) + len(closed))
        merged = chain.relabelled(np.where(ending < 0, labels(passing, chain.size), len(passing) + ending))
        restarting = self._as_node(merged.restarting(ends))
        self._shares = [self._mean(restarting, np.eye(1, merged.size, end)[0]) for end in ends]

    def mean(self, vector: np.ndarray) -> Node:
        make, plain = self._make, self._mean(self._whole, vector)
        if not self._members:
            return plain
        weighted = []
        for share, chain, members in zip(self._shares, self._within, self._members):
            earned = vector[members]
            mean = make.number(earned[0]) if len(members) == 1 else self._mean(chain, earned)
            weighted.append(make("multiply", share, mean))
        total, all_shares = (reduce(lambda a, b: make("add", a, b), parts) for parts in (weighted, self._shares))
        # A rate of 0 may close further classes.
        slowest = reduce(lambda a, b: make("minimum", a, b), self._terms)
        return make("where", make("less", make.number(0), slowest), make("divide", total, all_shares), plain)

    def _as_node(self, chain: Chain) -> Node:
        return self._make("chain", *self._terms, detail=FiniteChain(chain))

    def _mean(self, chain: Node, vector: np.ndarray) -> Node:
        return self._make("mean", chain, detail=Reward(intervals.between(vector, vector)))
