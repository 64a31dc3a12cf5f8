"""A chain as arrays. Each rate is a coefficient times one of a few terms, and only the terms differ between designs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from optq.tracing.symbol import Number, Symbol

if TYPE_CHECKING:  # SciPy is slow to import, and a small solve does without it
    from scipy import sparse

_COLUMNS = ("source", "target", "coefficient", "term")


class Terms:
    """The distinct terms of a chain's rates. Term 0 is the number 1, so a plain rate is its own coefficient."""

    def __init__(self) -> None:
        self.values: list[Number] = [1.0]
        self._index: dict[int, int] = {}

    def split(self, rate: Number) -> tuple[float, int]:
        """(coefficient, term) of a rate."""
        if type(rate) is not Symbol:
            return rate.item() if type(rate) is np.ndarray else rate, 0  # numpy.where gives an array
        key = rate.node.index if rate.factor > 0 else ~rate.node.index  # a node's negative is a term of its own
        if key not in self._index:
            self._index[key] = len(self.values)
            self.values.append(Symbol(rate.graph, rate.node, 1.0 if rate.factor > 0 else -1.0))
        return abs(rate.factor), self._index[key]


@dataclass(frozen=True, eq=False)
class Chain:
    """Transitions between states 0…size − 1, starting in state 0. A pair of states may have several, but no loops.

    With `drawn_start`, state 0 is a draw that takes no time, and the rates out of it are the first states' chances.
    """

    size: int
    source: np.ndarray
    target: np.ndarray
    coefficient: np.ndarray
    term: np.ndarray
    drawn_start: bool = False

    @classmethod
    def of(cls, size: int, transitions: Sequence[tuple[int, int, float, int]]) -> "Chain":
        """From (source, target, coefficient, term) of each transition."""
        source, target, coefficient, term = np.array(transitions, float).reshape(-1, 4).T
        chain = cls(size, source.astype(np.int32), target.astype(np.int32), coefficient, term.astype(np.int32))
        return chain.only((source != target) & (coefficient != 0))

    def only(self, keep: np.ndarray) -> "Chain":
        """With the transitions that `keep` marks."""
        return replace(self, **{column: getattr(self, column)[keep] for column in _COLUMNS})

    def relabelled(self, label: np.ndarray) -> "Chain":
        """State i becomes `label[i]`. States with one label merge, and those labelled −1 go."""
        source, target = label[self.source], label[self.target]
        moved = replace(self, size=int(label.max()) + 1, source=source, target=target)
        return moved.only((source >= 0) & (target >= 0) & (source != target))

    def joined(self, other: "Chain") -> "Chain":
        """With the transitions of both."""
        columns: dict[str, Any] = {name: np.append(getattr(self, name), getattr(other, name)) for name in _COLUMNS}
        return replace(self, **columns)

    def restarting(self, states: Sequence[int]) -> "Chain":
        """With a jump at rate 1 from each of `states` to the start, which turns first passage into a steady state."""
        return self.joined(Chain.of(self.size, [(state, 0, 1.0, 0) for state in states]))

    def closed(self, component: np.ndarray) -> np.ndarray:
        """Those of the strongly connected components, given for each state, that no transition leaves."""
        leaves = component[self.source] != component[self.target]
        return np.setdiff1d(component, component[self.source[leaves]])

    def rates(self, terms: np.ndarray | None = None) -> "sparse.csr_array":
        """The off-diagonal part of the generator for one design; without terms, its pattern."""
        from scipy import sparse

        data = self.coefficient if terms is None else self.coefficient * terms[self.term]
        order, start = grouped(self.source, self.size)
        matrix = sparse.csr_array((data[order], self.target[order], start.astype(np.int32)), (self.size, self.size))
        matrix.sum_duplicates()
        return matrix


def grouped(keys: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The order that sorts `keys`, and where each of 0…size − 1 starts in it."""
    start = np.zeros(size + 1, np.uint32)
    start[1:] = np.bincount(keys, minlength=size).cumsum()
    return keys.argsort(kind="stable"), start


class Weights(NamedTuple):
    """Rewards for the kernels: reward r earns `value[k]` in `state[k]`, for k from `start[r]` to `start[r + 1]`."""

    start: np.ndarray
    state: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, rewards: Sequence[np.ndarray]) -> "Weights":
        states = [reward.nonzero()[0] for reward in rewards]
        start = np.array([0, *map(len, states)]).cumsum().astype(np.uint32)
        return cls(
            start, np.concatenate(states).astype(np.uint32), np.concatenate([r[s] for r, s in zip(rewards, states)])
        )

    @classmethod
    def identity(cls, size: int) -> "Weights":
        """One reward for each state, whose means are the distribution."""
        return cls(np.arange(size + 1, dtype=np.uint32), np.arange(size, dtype=np.uint32), np.ones(size))

    @property
    def rewards(self) -> int:
        return len(self.start) - 1

    def relabelled(self, label: np.ndarray) -> "Weights":
        state = label[self.state]
        kept = np.flatnonzero(state >= 0)
        return Weights(kept.searchsorted(self.start).astype(np.uint32), state[kept].astype(np.uint32), self.value[kept])

    def matrix(self, size: int) -> "sparse.csr_array":
        from scipy import sparse

        return sparse.csr_array(
            (self.value, self.state.astype(np.int64), self.start.astype(np.int64)), (self.rewards, size)
        )


def labels(states: np.ndarray, size: int) -> np.ndarray:
    """Each state's position in `states`, or −1."""
    label = np.full(size, -1, np.int32)
    label[states] = np.arange(len(states))
    return label
