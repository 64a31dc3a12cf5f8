"""One design of a chain as a matrix and a start vector, for the methods that take designs one at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from optq.markov.states.chain import Chain

# Chances of one step that add up to within this of 1 are meant to add up to 1, and leave nothing that stays.
ROUNDING = 2e-15
EXCESS_CHANCE = 1e-12  # chances that add up to more than 1 by this much are a mistake


def draws(chain: Chain) -> np.ndarray:
    """Which transitions are no rates, but the chances of the first state."""
    if chain.drawn_start:
        return chain.source == 0
    return np.zeros(len(chain.source), bool)


@dataclass(frozen=True, eq=False)
class Design:
    """Positive rates between distinct states, or in discrete time the chances of one step."""

    source: np.ndarray
    target: np.ndarray
    rate: np.ndarray
    start: np.ndarray  # the distribution at time 0
    discrete: bool

    @classmethod
    def of(cls, chain: Chain, terms: np.ndarray, discrete: bool = False) -> "Design":
        rate, drawn = chain.coefficient * terms[chain.term], draws(chain)
        if drawn.any():
            start = np.bincount(chain.target[drawn], rate[drawn], chain.size) / rate[drawn].sum()
        else:
            start = np.eye(1, chain.size)[0]
        moves = ~drawn & (rate > 0)
        return cls(chain.source[moves], chain.target[moves], rate[moves], start, discrete)

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def outflow(self) -> np.ndarray:
        return np.bincount(self.source, self.rate, self.size).astype(float)

    @property
    def pace(self) -> float:
        """Λ, the steps in unit time of the uniformized chain."""
        if self.discrete or not len(self.rate):
            return 1.0
        return float(self.outflow.max())

    def chain(self) -> Chain:
        return Chain(self.size, self.source, self.target, self.rate, np.zeros(len(self.rate), np.int32))

    def dense_step(self) -> np.ndarray:
        """P = I + Q/Λ."""
        matrix = np.diag(self._stay())
        np.add.at(matrix, (self.source, self.target), self.rate / self.pace)
        return matrix

    def sparse_step(self) -> Any:
        from scipy import sparse

        moves = sparse.csr_array((self.rate / self.pace, (self.source, self.target)), (self.size, self.size))
        matrix = sparse.csr_array(moves + sparse.diags_array(self._stay()))
        matrix.eliminate_zeros()
        return matrix

    def _stay(self) -> np.ndarray:
        stay = (self.pace - self.outflow) / self.pace
        return np.where(stay < ROUNDING, 0.0, stay) if self.discrete else stay
