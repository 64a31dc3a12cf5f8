"""The matrix-geometric solution of a queue whose levels repeat: Neuts (1981), Matrix-Geometric Solutions.

Levels are joined into blocks so that no transition skips one. Block 0 is the top of the boundary, and above it block k
has the probabilities π₀Rᵏ. A trip above the boundary returns in the phase that the matrix G gives. With each trip put
as one transition, the boundary is a finite chain, which gives π₀.

A reward f(k) that is a polynomial in k is Σⱼ Δʲf(1)·C(k − 1, j), by Newton's formula, and

    Σₖ C(k − 1, j)·π₀Rᵏ = π₀(R(I − R)⁻¹)ʲ⁺¹,    for k = 1, 2, …

so its mean is a finite sum.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from optq.errors import InputError
from optq.markov.reductions.unbounded.levels import Levels, Move, Phase
from optq.markov.solvers.finite import expectation
from optq.markov.solvers.logarithmic_reduction import DOWN, UP, Blocks, excursions
from optq.markov.solvers.steady.long_run import long_run, warn_of_classes
from optq.markov.states.chain import Chain, Weights
from optq.markov.states.explore import explore
from optq.markov.states.rewards import Reward, Rewards
from optq.measures import Key
from optq.tracing.symbol import Batch, Number

MAX_BLOCK = 400  # states; the work grows as the cube of this
POWERS = 4  # rewards up to cubic in the level are summed in closed form
ROUNDING = 1e-13  # a difference of rewards that is smaller than this share of them is 0
FIT = 1e-10  # how closely the polynomial must give the reward at every probed level


class LevelMeans(NamedTuple):
    """The meaning of a call whose inputs are the terms: output k is the long-run mean of `vectors[k]`.

    A vector has the boundary's `states`, and then POWERS rows of Newton's differences. `chain` is without the trips.
    """

    levels: Levels
    width: int
    states: list[Any]
    chain: Chain
    blocks: Blocks
    vectors: list[np.ndarray]


class Geometric:
    """The boundary's states are numbered from the start, which is 0, and block 0 follows it."""

    def __init__(self, levels: Levels, start: Any, width: int) -> None:
        """`width` levels make one block."""
        self._levels, self._width = levels, width
        self._block_size = width * len(levels.phases)
        self._top = set(self._block(0))
        states, chain, self._terms = explore(self._within_boundary, [start, *self._block(0)])
        self._boundary_size = len(states)
        self._blocks = self._repeating_moves()
        self._leaves, self._returns = self._trips()
        first_term = len(self._terms.values)  # each trip's rate is a further term
        trips = enumerate(zip(self._leaves, self._returns), first_term)
        self._chain = chain.joined(Chain.of(len(states), [(1 + i, 1 + j, 1.0, term) for term, (i, j) in trips]))
        probed = [(level - levels.cap) // width for level in levels.probes if level > levels.cap + width]
        sampled = [*range(1, POWERS + 1), *probed]
        self._newton = np.array([[float(math.comb(k - 1, j)) for j in range(POWERS)] for k in sampled])
        self._rewards = Rewards(levels.reader.model, states + [state for k in sampled for state in self._block(k)])
        meaning = partial(LevelMeans, levels, width, states, chain, self._blocks)
        self._mean = expectation(self._solver, self._terms.values, len(states) + POWERS * self._block_size, meaning)

    @classmethod
    def of(cls, levels: Levels, start: Any) -> "Geometric | None":
        """None if the method does not apply above this cap."""
        if levels.repeats_from != levels.floor:
            return None
        moves = {phase: levels.moves(phase, levels.cap) for phase in levels.phases}
        width = max([1, *(abs(move.rise) for found in moves.values() for move in found)])
        if width * len(moves) > MAX_BLOCK or width > levels.cap - levels.floor or not _can_always_fall(moves):
            return None
        try:
            return cls(levels, start, width)
        except (InputError, SkipsTheTop):  # the first from a state that is never reached, as all others were explored
            return None

    def mean(self, key: Key) -> Number | None:
        """None if the reward is no low polynomial of the level, and so has no closed-form sum."""
        try:
            sampled = self._rewards[key]
        except InputError:
            return None
        reward: Reward = []
        for term, vector in sampled:
            above = vector[self._boundary_size :].reshape(-1, self._block_size)
            first = above[:POWERS]
            differences = np.array([np.diff(first, j, axis=0)[0] for j in range(POWERS)])
            differences[np.abs(differences) < ROUNDING * np.abs(first).max(axis=0)] = 0
            if not np.allclose(self._newton @ differences, above, rtol=FIT, atol=0):
                return None
            reward.append((term, np.append(vector[: self._boundary_size], differences)))
        return self._mean(reward)

    def _block(self, k: int) -> list[Any]:
        levels, highest = self._levels, self._levels.cap + k * self._width
        return [levels.state(phase, highest - i) for i in range(self._width) for phase in levels.phases]

    def _within_boundary(self, state: Any) -> list[Any]:
        reader = self._levels.reader
        pairs = reader.ways_out(state)
        within = [(target, rate) for target, rate in pairs if reader.level(target) <= self._levels.cap]
        if len(within) < len(pairs) and state not in self._top:
            raise SkipsTheTop
        return within

    def _repeating_moves(self) -> Blocks:
        """The transitions of block 1, which lead to block 0, 1 or 2: down, within or up."""
        place = {state: (k, i) for k in range(3) for i, state in enumerate(self._block(k))}
        moves = []
        for source, state in enumerate(self._block(1)):
            for target, rate in self._levels.reader.ways_out(state):
                if target != state:
                    way, number = place[target]
                    moves.append((way, source, number, *self._terms.split(rate)))
        return Blocks.of(moves)

    def _trips(self) -> tuple[np.ndarray, np.ndarray]:
        """Each pair of a state in block 0 that can go up, and another that is entered from above."""
        leaves = np.unique(self._blocks.source[self._blocks.way == UP])
        returns = np.unique(self._blocks.target[self._blocks.way == DOWN])
        leaves, returns = np.meshgrid(leaves, returns, indexing="ij")
        return leaves[leaves != returns], returns[leaves != returns]

    def _solver(self, weights: Weights) -> Batch:
        """Past the boundary's states, weight j·block + i belongs to Σₖ C(k − 1, j)·(π₀Rᵏ)ᵢ."""
        size, block, count = self._boundary_size, self._block_size, weights.rewards
        number = np.arange(size + POWERS * block)
        below = weights.relabelled(np.where(number < size, number, -1))
        above = weights.relabelled(number - size)
        top = Weights.identity(block).relabelled(1 + np.arange(block))
        boundary = long_run(self._chain, _stacked(below, top), warn_of_classes)
        powers_in_use = int(above.state.max(initial=0)) // block + 1
        earning_above = np.flatnonzero(np.diff(above.start))

        # Sums are taken by cumsum, since the rounding of sum and matmul depends on the number of designs.
        def solve(terms: np.ndarray) -> np.ndarray:
            trips, ahead = excursions(self._blocks, block, terms)
            means = boundary(np.vstack((terms, trips[:, self._leaves, self._returns].T)))
            sums = np.zeros((POWERS, block, terms.shape[1]))
            row = means[count:]  # π₀
            for j in range(powers_in_use):
                row = (row[:, None] * ahead.transpose(1, 2, 0)).cumsum(axis=0)[-1]
                sums[j] = row
            total_probability = 1 + sums[0].cumsum(axis=0)[-1]
            tail = sums.reshape(POWERS * block, -1)
            for reward in earning_above:
                entries = slice(above.start[reward], above.start[reward + 1])
                means[reward] += (above.value[entries, None] * tail[above.state[entries]]).cumsum(axis=0)[-1]
            return means[:count] / total_probability

        return solve


class SkipsTheTop(Exception):
    """A low state jumps out of the boundary, past its top block."""


def _can_always_fall(moves: dict[Phase, list[Move]]) -> bool:
    """Whether every phase leads to one in which the level falls."""
    falling: set[Phase] = set()
    while True:
        more = {phase for phase, found in moves.items() if any(m.rise < 0 or m.phase in falling for m in found)}
        if more == falling:
            return len(falling) == len(moves)
        falling = more


def _stacked(first: Weights, second: Weights) -> Weights:
    start = np.append(first.start, first.start[-1] + second.start[1:])
    return Weights(start, np.append(first.state, second.state), np.append(first.value, second.value))
