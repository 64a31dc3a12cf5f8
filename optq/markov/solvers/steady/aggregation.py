"""Groups the states of a chain along their strongest flows, into a chain about a quarter as large.

States are paired, and the pairs paired again, as in Notay (2010), "An aggregation-based algebraic multigrid method".
Two are joined only by a flow that is among the strongest of one of them. So a group never spans a weak link, and each
slow change of the chain lives on in the smaller one.
"""

from typing import NamedTuple

import numpy as np

from optq.markov.solvers.steady.graph import Lists, by_key
from optq.tracing.lanes import kernel

STRONG = 0.25  # a flow is strong for a state if it is this share of the state's strongest
LEAST_FLOW = 1e-305  # SciPy would drop a link whose flow has underflowed to 0
NONE = -1


class Grouping(NamedTuple):
    group: np.ndarray  # of each state
    links: Lists  # each group's sources
    link: np.ndarray  # of each transition; one within a group has the number after the last link


def aggregate(links: Lists, flow: np.ndarray) -> Grouping:
    """`links` lists each state's sources, and `flow` is each one's rate times its probability."""
    flow = np.nan_to_num(flow, nan=0.0, posinf=0.0)  # after an underflow; no flow would be strong, and no group made
    neighbours, strength = _both_ways(links, flow)
    strongest = np.maximum.reduceat(strength, neighbours.start[:-1])
    pairs = _grouping(links, _paired(neighbours, strength, strongest))
    if pairs.links.size == 1:
        return pairs
    pair_flow = np.bincount(pairs.link, flow, len(pairs.links.state) + 1)[:-1]
    pair_strongest = np.zeros(pairs.links.size)
    np.maximum.at(pair_strongest, pairs.group, strongest)
    return _grouping(links, _paired(*_both_ways(pairs.links, pair_flow), pair_strongest)[pairs.group])


def _both_ways(links: Lists, flow: np.ndarray) -> tuple[Lists, np.ndarray]:
    """Each state's neighbours, and the flows to and from each, added up."""
    from scipy import sparse

    entries = (np.maximum(flow, LEAST_FLOW), links.state.astype(np.int32), links.start.astype(np.int32))
    matrix = sparse.csr_array(entries, (links.size, links.size))
    matrix.sum_duplicates()
    both = matrix + matrix.T
    return Lists(both.indptr.astype(np.uint32), both.indices.astype(np.uint32)), both.data


def _paired(neighbours: Lists, strength: np.ndarray, strongest: np.ndarray) -> np.ndarray:
    group = np.full(neighbours.size, NONE, np.int32)
    _pair(*neighbours, strength, strongest, group)
    return group


@kernel
def _pair(
    start: np.ndarray, neighbour: np.ndarray, strength: np.ndarray, strongest: np.ndarray, group: np.ndarray
) -> None:
    """Pairs each state with its strongest free neighbour. If no free one is strong, it joins a strong one's group."""
    groups = 0
    for state in range(len(group)):
        if group[state] != NONE:
            continue
        free = taken = np.int64(NONE)
        free_strength = taken_strength = STRONG * strongest[state]
        for k in range(start[state], start[state + 1]):
            other = np.int64(neighbour[k])
            if group[other] == NONE and strength[k] > free_strength:
                free, free_strength = other, strength[k]
            if group[other] != NONE and strength[k] > taken_strength:
                taken, taken_strength = other, strength[k]
        if free == NONE and taken != NONE:
            group[state] = group[taken]
            continue
        group[state] = groups
        if free != NONE:
            group[free] = groups
        groups += 1


def _grouping(links: Lists, group: np.ndarray) -> Grouping:
    count = int(group.max()) + 1
    members, _ = by_key(group, count)
    start = np.zeros(count + 1, np.uint32)
    source, link = np.empty_like(links.state), np.empty(len(links.state), np.int32)
    _merge_links(*links, group, members, np.full(count, NONE, np.int64), start, source, link)
    link[link == NONE] = start[-1]
    return Grouping(group.astype(np.uint32), Lists(start, source[: start[-1]].copy()), link.view(np.uint32))


@kernel
def _merge_links(
    start: np.ndarray, source: np.ndarray, group: np.ndarray, members: np.ndarray, latest: np.ndarray,
    group_start: np.ndarray, group_source: np.ndarray, link: np.ndarray,
) -> None:  # fmt: skip
    """`members` lists the states by group, and `latest` holds the last link that was made from each group."""
    links = 0
    for state in members:
        target = group[state]
        for k in range(start[state], start[state + 1]):
            origin = group[source[k]]
            if origin == target:
                link[k] = NONE
                continue
            if latest[origin] < group_start[target]:
                latest[origin] = links
                group_source[links] = origin
                links += 1
            link[k] = latest[origin]
        group_start[target + 1] = links
