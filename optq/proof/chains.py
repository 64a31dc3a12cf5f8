"""Encloses the long-run means of a finite chain, with care for rates that are 0 or negative."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from optq.markov.states.chain import Chain
from optq.proof import intervals
from optq.proof.affine import EVERYWHERE, NOWHERE, PERHAPS, AffineForm
from optq.proof.formulas import Unprovable
from optq.proof.odoni import Odoni, Poisson, Reward, stacked

ALWAYS_SMALL = 3_000  # states
MAX_ELIMINATION = 3e10  # multiplications for one box, which take some seconds


class FiniteChain:
    """What all the boxes of one chain share."""

    def __init__(self, chain: Chain) -> None:
        if chain.size > ALWAYS_SMALL and _elimination_steps(chain) > MAX_ELIMINATION:
            raise Unprovable(f"the chain, with {chain.size:,} states, is too wide to solve for every box of designs")
        self.chain = chain
        self.transitions = len(chain.source)
        self.ones = np.ones(chain.size)  # the reward whose mean is 1
        self._reached: dict[bytes, np.ndarray] = {}

    @cached_property
    def poisson(self) -> Poisson:
        chain, states = self.chain, np.arange(self.chain.size)
        identity = sparse.eye_array(chain.size, format="csr")
        return Poisson(
            source=chain.source,
            term=chain.term,
            coefficient=chain.coefficient,
            differences=identity[chain.target] - identity[chain.source],
            basis=self.ones[:, None],
            gain_of=np.zeros_like(states),
            places=[0],
            equation=states,
            states=chain.size,
        )

    def boxed(self, terms: Sequence[AffineForm], boxes: int) -> "BoxedChain":
        return BoxedChain(self, terms, boxes)

    def reached(self, present: np.ndarray) -> np.ndarray:
        """The states (states, boxes) that the start leads to, with only the terms `present` (terms, boxes)."""
        found = np.empty((self.chain.size, present.shape[1]), bool)
        patterns, which = np.unique(present, axis=1, return_inverse=True)
        for number, pattern in enumerate(patterns.T):
            key = pattern.tobytes()
            if key not in self._reached:
                links = self.chain.only(pattern[self.chain.term]).rates()
                order = csgraph.breadth_first_order(links, 0, return_predecessors=False)
                self._reached[key] = np.isin(np.arange(self.chain.size), order)
            found[:, which.ravel() == number] = self._reached[key][:, None]
        return found

    def undefined(self, terms: Sequence[AffineForm], boxes: int) -> np.ndarray:
        """A rate that is negative or NaN makes a design invalid, if the state that has it is reached."""
        low, high, undefined = (stacked(terms, field, boxes) for field in ("low", "high", "undefined"))
        found = np.where(((low < 0) | (undefined != NOWHERE)).any(axis=0), PERHAPS, NOWHERE)
        is_invalid = (high < 0) | (undefined == EVERYWHERE)
        if not is_invalid.any():
            return found
        is_used = self.reached(low > 0)[self.chain.source] & is_invalid[self.chain.term]
        return np.where(is_used.any(axis=0), EVERYWHERE, found)


class BoxedChain(Odoni):
    """A finite chain over one batch of boxes."""

    def __init__(self, chain: FiniteChain, terms: Sequence[AffineForm], boxes: int) -> None:
        may_be_positive = stacked(terms, "high", boxes) > 0
        reached = chain.reached(may_be_positive[:, :1] if may_be_positive.all() else may_be_positive)
        super().__init__(chain.poisson, terms, boxes, reached)
        self._undefined = chain.undefined(terms, boxes)

    def mean(self, reward: Reward) -> AffineForm:
        least, most = reward.values[:, :, None]
        limits = intervals.between(
            np.where(self.reached, least, np.inf).min(axis=0), np.where(self.reached, most, -np.inf).max(axis=0)
        )
        [gain] = self.gains(reward)
        return replace(gain.narrowed(limits), undefined=self._undefined)


def _elimination_steps(chain: Chain) -> float:
    """Roughly, from how far back each state's neighbours lie in an order that keeps them close."""
    place = np.argsort(csgraph.reverse_cuthill_mckee(chain.rates()))
    earlier, later = np.sort([place[chain.source], place[chain.target]], axis=0)
    reach = np.zeros(chain.size)
    np.maximum.at(reach, later, later - earlier)
    return float(reach @ reach)
