"""Orders in which to eliminate a chain's states. Each gives every state's place.

Eliminating a state joins all that lead to it with all that it leads to. The new transitions are the fill, and the work
grows with it.
"""

import numpy as np

from optq.markov.solvers.steady.graph import Lists
from optq.markov.states.chain import Chain, labels
from optq.tracing.lanes import count_bits, kernel, lowest_bit

WINDOW = 63  # states in view at once, so that a set of them is the bits of one signed integer
EVERY_SLOT = 2**WINDOW - 1
NO_SLOT = -1
HUB = 10  # a state with this many times √(states) neighbours would make minimum degree quadratic


def from_far_end(chain: Chain) -> np.ndarray:
    """Against the order of discovery. In a queue, fill then stays between neighbouring levels."""
    return np.arange(chain.size, dtype=np.int32)[::-1]


def least_fill(chain: Chain) -> np.ndarray | None:
    """Always the state that makes the least fill (Tinney and Walker, 1967), within a window that moves in from the far
    end. It takes time in proportion to the states, and gives None if the chain is wider than the window."""
    place, slot = np.empty(chain.size, np.int32), np.full(chain.size, NO_SLOT, np.int8)
    run = _least_fill.for_steps(200 * chain.size)
    fits = run(*Lists.targets(chain), *Lists.sources(chain), slot, *np.zeros((4, WINDOW), np.int64), place)
    return place if fits else None


@kernel
def _least_fill(
    target_start: np.ndarray, target: np.ndarray, source_start: np.ndarray, source: np.ndarray, slot: np.ndarray,
    holder: np.ndarray, leads_to: np.ndarray, comes_from: np.ndarray, fill: np.ndarray, place: np.ndarray,
) -> bool:  # fmt: skip
    """Each state in view has a slot, with its neighbours as sets of slots. It is ready once they are all in view."""
    free = EVERY_SLOT
    ready = stale = np.int64(0)  # a slot's fill is stale once its neighbours have changed
    coming = len(place) - 1  # the next state to become ready
    for position in range(len(place)):
        while coming >= 0:
            outs = target[target_start[coming] : target_start[coming + 1]]
            ins = source[source_start[coming] : source_start[coming + 1]]
            if slot[coming] == NO_SLOT and free != 0:
                free = _take_slot(coming, free, slot, holder)
            complete = slot[coming] != NO_SLOT
            for neighbours in (outs, ins):
                for other in neighbours:
                    if other < coming and slot[other] == NO_SLOT:
                        if free == 0:
                            complete = False
                        else:
                            free = _take_slot(np.int64(other), free, slot, holder)
            if not complete:
                break
            # Neighbours with higher numbers are ready already, and have entered their links to this state.
            here = np.int64(slot[coming])
            for other in outs:
                if other < coming:
                    leads_to[here] |= 1 << np.int64(slot[other])
                    comes_from[slot[other]] |= 1 << here
            for other in ins:
                if other < coming:
                    comes_from[here] |= 1 << np.int64(slot[other])
                    leads_to[slot[other]] |= 1 << here
            ready |= 1 << here
            stale |= (1 << here) | leads_to[here] | comes_from[here]
            coming -= 1
        if ready == 0:
            return False

        best, candidates = lowest_bit(ready), ready
        while candidates != 0:
            one = lowest_bit(candidates)
            candidates &= candidates - 1
            if stale >> one & 1:
                fill[one] = _fill_of(one, leads_to, comes_from)
            if fill[one] < fill[best] or (fill[one] == fill[best] and holder[one] > holder[best]):
                best = one
        place[holder[best]] = position
        stale = leads_to[best] | comes_from[best]
        _pass_on(best, leads_to, comes_from[best])
        _pass_on(best, comes_from, leads_to[best])
        leads_to[best] = comes_from[best] = 0
        ready &= ~(1 << best)
        free |= 1 << best
    return True


@kernel
def _take_slot(state: int, free: int, slot: np.ndarray, holder: np.ndarray) -> int:
    """Returns the slots that are still free."""
    slot[state] = lowest_bit(free)
    holder[lowest_bit(free)] = state
    return free & (free - 1)


@kernel
def _fill_of(one: int, leads_to: np.ndarray, comes_from: np.ndarray) -> int:
    fill, sources = 0, comes_from[one]
    while sources != 0:
        other = lowest_bit(sources)
        sources &= sources - 1
        fill += count_bits(leads_to[one] & ~leads_to[other] & ~(1 << other))
    return fill


@kernel
def _pass_on(gone: int, neighbours: np.ndarray, heirs: int) -> None:
    """Each of `heirs` gets the neighbours of `gone` in its place."""
    while heirs != 0:
        heir = lowest_bit(heirs)
        heirs &= heirs - 1
        neighbours[heir] = (neighbours[heir] | neighbours[gone]) & ~(1 << gone) & ~(1 << heir)


def minimum_degree(chain: Chain) -> np.ndarray:
    """SuperLU's multiple minimum degree order (Liu, 1985). SciPy offers it only with a factorization, so this asks
    for an incomplete one that drops everything."""
    from scipy import sparse
    from scipy.sparse.linalg import spilu

    pattern = chain.rates()
    links = (pattern + pattern.T).astype(bool).astype(float)
    is_hub = np.diff(links.indptr) > HUB * np.sqrt(chain.size)  # these belong last anyway
    rest = np.flatnonzero(~is_hub)
    if len(rest):
        matrix = sparse.csc_array(links[rest][:, rest] + 1e9 * sparse.eye_array(len(rest)))
        factors = spilu(matrix, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
        rest = rest[factors.perm_c.argsort()]
    return labels(np.concatenate((rest, np.flatnonzero(is_hub))), chain.size)


def nested(chain: Chain, place: np.ndarray) -> np.ndarray:
    """The same order with each branch of its elimination tree together, whose numbers then stay in the cache."""
    first, second = place[chain.source], place[chain.target]
    ones = np.ones(len(first))
    upward = Chain(chain.size, np.minimum(first, second), np.maximum(first, second), ones, chain.term)
    renumbered = np.empty(chain.size + 1, np.int32)
    _postorder(*Lists.sources(upward), *np.full((2, chain.size), chain.size, np.int32), renumbered)
    return renumbered[place]


@kernel
def _postorder(start: np.ndarray, earlier: np.ndarray, parent: np.ndarray, top: np.ndarray, place: np.ndarray) -> None:
    """Builds the tree as in Liu (1990), "The role of elimination trees in sparse factorization", under one added root.

    `top` is a short cut from each state towards the top of its branch so far.
    """
    root = len(parent)
    for state in range(root):
        for k in range(start[state], start[state + 1]):
            below = np.int64(earlier[k])
            while below != state:
                above = top[below]
                top[below] = state
                if above == root:
                    parent[below] = state
                    break
                below = above
    branch_size, next_free = np.ones(root + 1, np.int32), np.zeros(root + 1, np.int32)
    for state in range(root):
        branch_size[parent[state]] += branch_size[state]
    for state in range(root - 1, -1, -1):
        next_free[state] = next_free[parent[state]]
        next_free[parent[state]] += branch_size[state]
        place[state] = next_free[state] + branch_size[state] - 1
