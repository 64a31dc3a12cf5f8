"""A chain's transitions as lists of neighbours, and what they alone decide: its classes, and how wide it is."""

from typing import NamedTuple

import numpy as np

from optq.markov.states.chain import Chain
from optq.tracing.lanes import kernel

UNREACHED = -1


class Lists(NamedTuple):
    """A list of states for each state i: `state[start[i]:start[i + 1]]`."""

    start: np.ndarray
    state: np.ndarray

    @classmethod
    def targets(cls, chain: Chain) -> "Lists":
        order, start = by_key(chain.source, chain.size)
        return cls(start, chain.target[order].astype(np.uint32))

    @classmethod
    def sources(cls, chain: Chain) -> "Lists":
        order, start = by_key(chain.target, chain.size)
        return cls(start, chain.source[order].astype(np.uint32))

    @property
    def size(self) -> int:
        return len(self.start) - 1


def by_key(keys: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The stable order that sorts keys from 0 to size − 1, and where each key starts in it. A counting sort."""
    order, start = np.empty(len(keys), np.uint32), np.zeros(size + 2, np.uint32)
    _counting_sort.for_steps(3 * len(keys))(np.ascontiguousarray(keys, np.int32), start, order)
    return order, start[:-1]


@kernel
def _counting_sort(keys: np.ndarray, start: np.ndarray, order: np.ndarray) -> None:
    for key in keys:
        start[key + 2] += 1
    for key in range(2, len(start)):
        start[key] += start[key - 1]
    for k in range(len(keys)):  # start[key + 1] moves on from where the key starts to where it ends
        order[start[keys[k] + 1]] = k
        start[keys[k] + 1] += 1


def classes(chain: Chain) -> np.ndarray:
    """The communicating class of each state that state 0 can reach, numbered from 0, and UNREACHED for the others."""
    found = np.full(chain.size, UNREACHED, np.int32)
    work = np.zeros((5, chain.size), np.int32)
    _tarjan.for_steps(2 * len(chain.source) + 5 * chain.size)(*Lists.targets(chain), *work, found)
    return found


@kernel
def _tarjan(
    start: np.ndarray, target: np.ndarray, visit: np.ndarray, lowest: np.ndarray, tried: np.ndarray,
    path: np.ndarray, waiting: np.ndarray, found: np.ndarray,
) -> None:  # fmt: skip
    """Tarjan (1972), "Depth-first search and linear graph algorithms".

    `visit` numbers the states from 1 as the search meets them, and `lowest` is the earliest visit that a state can get
    back to. A state that can get back no further than itself closes a class: all that wait on the stack above it.
    """
    visit[0] = lowest[0] = 1
    visits, depth, height, count = 1, 1, 1, 0
    while depth > 0:
        state = path[depth - 1]
        if start[state] + tried[state] < start[state + 1]:
            other = target[start[state] + tried[state]]
            tried[state] += 1
            if visit[other] == 0:
                visits += 1
                visit[other] = lowest[other] = visits
                path[depth] = waiting[height] = other
                depth += 1
                height += 1
            elif found[other] == UNREACHED:
                lowest[state] = min(lowest[state], visit[other])
            continue
        depth -= 1
        if lowest[state] < visit[state]:
            lowest[path[depth - 1]] = min(lowest[path[depth - 1]], lowest[state])
            continue
        while found[state] == UNREACHED:
            height -= 1
            found[waiting[height]] = count
        count += 1


def layer_sizes(chain: Chain) -> np.ndarray:
    """How many states lie at 0, 1, 2, … transitions from state 0."""
    distance = np.full(chain.size, UNREACHED, np.int32)
    _breadth_first(*Lists.targets(chain), np.zeros(chain.size, np.int32), distance)
    return np.bincount(distance[distance != UNREACHED])


@kernel
def _breadth_first(start: np.ndarray, target: np.ndarray, queue: np.ndarray, distance: np.ndarray) -> None:
    distance[0] = 0
    head, tail = 0, 1
    while head < tail:
        state = queue[head]
        head += 1
        for k in range(start[state], start[state + 1]):
            if distance[target[k]] == UNREACHED:
                distance[target[k]] = distance[state] + 1
                queue[tail] = target[k]
                tail += 1
