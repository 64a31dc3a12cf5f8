"""Reduces a queue whose levels repeat to a quasi-birth–death process (QBD), and gives its matrix-geometric solution.

The source is Neuts (1981), Matrix-Geometric Solutions in Stochastic Models.
Levels are joined into blocks so that no transition skips one. Block 0 is the top of the boundary, and above it block k
has the probabilities π₀Rᵏ. A trip above the boundary returns in the phase that the matrix G gives. With each trip put
as one transition, the boundary is a finite chain, which gives π₀.

A reward f(k) that is a polynomial in k is Σⱼ Δʲf(1)·C(k − 1, j), by Newton's formula, and

    Σₖ C(k − 1, j)·π₀Rᵏ = π₀(R(I − R)⁻¹)ʲ⁺¹,    for k = 1, 2, …

so its mean is a finite sum.
"""

import math
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from optq.answer import Answer
from optq.errors import InputError
from optq.markov.protocols import DISTRIBUTION, Answers, Question
from optq.markov.reductions.unbounded.geometric_batches import is_passing
from optq.markov.reductions.unbounded.levels import Levels, Move, Phase
from optq.markov.reductions.unbounded.queue import InfiniteQueue
from optq.markov.reductions.unbounded.region import Region
from optq.markov.solvers.finite import expectation
from optq.markov.solvers.logarithmic_reduction import DOWN, UP, Blocks, excursions
from optq.markov.solvers.steady.long_run import long_run, warn_of_classes
from optq.markov.states.chain import Chain, Weights
from optq.markov.states.explore import explore
from optq.markov.states.rewards import Reward, Rewards, keys_in
from optq.markov.waits.geometric import BLOCKS, MAX_PHASES, FarCustomer, GeometricTime, Probabilities
from optq.markov.waits.line import Line
from optq.markov.waits.lumping import TooManyTagged
from optq.measures import Key
from optq.tracing.symbol import Batch, Number
from optq.waits import Wait

MAX_BLOCK = 400  # states; the work grows as the cube of this
POWERS = 4  # rewards up to cubic in the level are summed in closed form
ROUNDING = 1e-13  # a difference of rewards that is smaller than this share of them is 0
FIT = 1e-10  # how closely the polynomial must give the reward at every level up to its last threshold
BOUNDARY_RAISES = (1, 2, 4, 16, 64, 256, 1024)  # the multiples of the cap above which a reward is tried as a polynomial
MAX_BOUNDARY = 20_000  # states in a raised boundary
MAX_CHECKED = 300_000  # states below the last threshold of the rewards


class Qbd:
    """The reduction. A reward such as `n > 100` is a polynomial only above a higher boundary, which it then gets."""

    name = "QBD"
    is_decisive = True

    def __init__(self, queue: InfiniteQueue) -> None:
        self._queue = queue
        self._geometric = cache(self._geometric_above)
        self._answer = cache(self._summed)

    def obstacle(self, question: Question, key: Any) -> str | None:
        if not question.needs_stability(key) or key is DISTRIBUTION:
            return "it gives only means in the steady state"
        levels = self._queue.levels
        if levels is None:
            return "the level is not one part of the state, or another part grows with it"
        if reason := _obstacle(levels):
            return reason
        if isinstance(key, Wait):
            geometric = self._geometric(levels.cap)
            return geometric.obstacle_to(key) if geometric else "a low state jumps out of the boundary"
        rewards = levels.high_rewards
        if any(rewards.degree(named) >= POWERS for named in keys_in(key)):
            return "the reward is not shown to be a polynomial of low degree in the level"
        if max(rewards.thresholds, default=0) * len(levels.phases) > MAX_CHECKED:
            return f"a reward changes as far up as level {max(rewards.thresholds):,}"
        if self._answer(key) is None:
            return f"no boundary of up to {MAX_BOUNDARY:,} states has only regular levels above it"
        return None

    def answers(self, question: Question) -> Answers:
        return self._answer  # type: ignore[return-value]

    def _geometric_above(self, cap: int) -> "Geometric | None":
        levels = self._queue.levels_above(cap)
        if levels is None or _obstacle(levels):
            return None
        try:
            geometric = Geometric(levels, self._queue.start)
        except InputError:  # from a state that is never reached, as all others were explored
            return None
        return None if geometric.skips_the_top else geometric

    def _summed(self, key: Any) -> Answer | None:
        levels = self._queue.levels
        assert levels is not None
        if isinstance(key, Wait):
            geometric = self._geometric(levels.cap)
            return geometric.wait(key) if geometric else None
        least_cap = max(levels.high_rewards.last_level(named) for named in keys_in(key))
        states = len(self._queue.cut((levels.cap,)).edge)
        for factor in BOUNDARY_RAISES:
            if factor > 1 and factor * states > MAX_BOUNDARY:
                break
            geometric = self._geometric(factor * levels.cap) if factor * levels.cap >= least_cap else None
            mean = geometric.mean(key) if geometric else None
            if geometric and mean is not None:
                return Answer(mean, steps=(geometric.described,))
        return None


class StepwiseQbd(Qbd):
    """For a queue whose geometric batches have become steps."""

    name = "QBD of steps"

    def obstacle(self, question: Question, key: Any) -> str | None:
        return "a wait needs each batch as it comes" if isinstance(key, Wait) else super().obstacle(question, key)


def is_qbd(queue: InfiniteQueue) -> bool:
    return queue.levels is not None and _obstacle(queue.levels) is None


def _obstacle(levels: Levels) -> str | None:
    """Why the levels above a cap make no QBD that can be solved."""
    if not levels.is_repeating:
        if levels.repeats_from:
            return "the model's code needs the level's value, so it cannot be shown that the levels repeat"
        return "the transitions keep changing with the level"
    moves = {phase: levels.moves(phase, levels.cap) for phase in levels.phases}
    width = _longest_jump(levels)
    if width * len(moves) > MAX_BLOCK or width > levels.cap - levels.floor:
        return f"a block would have {width * len(moves):,} states, with jumps of up to {width:,} levels"
    return None if _can_always_fall(moves) else "from some phases the queue can never fall"


def _longest_jump(levels: Levels) -> int:
    return max([1, *(abs(move.rise) for behaviour in levels.probes[levels.cap] for move in behaviour.moves)])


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

    def __init__(self, levels: Levels, start: Any) -> None:
        width = _longest_jump(levels)  # so many levels make one block
        self._levels, self._width = levels, width
        self.skips_the_top = False  # whether a low state jumps out of the boundary, past its top block
        self._block_size = width * len(levels.phases)
        self._top = set(self._block(0))
        states, chain, self._terms = explore(self._within_boundary, [start, *self._block(0)])
        self._states, self._boundary_size = states, len(states)
        self._customer, self._waiting_time = cache(self._far_customer), cache(self._geometric_time)
        self._blocks = self._repeating_moves()
        self._leaves, self._returns = self._trips()
        first_term = len(self._terms.values)  # each trip's rate is a further term
        trips = enumerate(zip(self._leaves, self._returns), first_term)
        self._chain = chain.joined(Chain.of(len(states), [(1 + i, 1 + j, 1.0, term) for term, (i, j) in trips]))
        # Above its last threshold a reward is a polynomial, which a few more blocks then show in full.
        irregular_blocks = max(max(levels.high_rewards.thresholds, default=0) - levels.cap, 0) // width + 1
        sampled = range(1, irregular_blocks + POWERS + 1)
        self._newton = np.array([[float(math.comb(k - 1, j)) for j in range(POWERS)] for k in sampled])
        rewarded = states + [state for k in sampled for state in self._block(k)]
        self._rewards = Rewards(levels.reader.model, rewarded)
        self._takes_time = np.array([not is_passing(state) for state in rewarded], float)
        meaning = partial(LevelMeans, levels, width, states, chain, self._blocks)
        self._mean = expectation(self._solver, self._terms.values, len(states) + POWERS * self._block_size, meaning)

    @property
    def described(self) -> str:
        phases = "1 phase" if self._block_size == 1 else f"{self._block_size:,} phases"
        steps = "" if self._takes_time.all() else ", with geometric batches as steps of one level"
        return f"QBD with {phases} above a boundary of {self._boundary_size:,} states{steps}, by logarithmic reduction"

    def mean(self, key: Key) -> Number | None:
        """None if the reward is no low polynomial of the level, and so has no closed-form sum."""
        try:
            sampled = self._rewards[key]
        except InputError:
            return None
        if self._takes_time.all():
            return self._mean_of(sampled)
        earned = self._mean_of([(term, vector * self._takes_time) for term, vector in sampled])
        return None if earned is None else earned / self._mean_of([(1.0, self._takes_time)])

    def _mean_of(self, sampled: Reward) -> Number | None:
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

    def obstacle_to(self, wait: Wait) -> str | None:
        if self._block_size > MAX_PHASES:
            return f"with {self._block_size:,} phases, a truncation gives a wait sooner"
        if not self._levels.has_regular_line:
            return "the waiting line is not shown to grow evenly with the level"
        try:
            return self._customer(wait.is_sojourn).obstacle()
        except (InputError, TooManyTagged):  # a truncation meets the same, unless no such state is ever reached
            return "the waiting line cannot be followed through all the states of a block"

    def wait(self, wait: Wait) -> Answer:
        return self._waiting_time(wait.is_sojourn).answer(wait, self._terms).after(self.described)

    def _far_customer(self, until_departure: bool) -> FarCustomer:
        levels = self._levels
        region = Region(levels.reader, (levels.cap + BLOCKS * self._width,))
        states = self._states + [state for k in range(1, BLOCKS + 1) for state in self._block(k)]
        return FarCustomer(Line(region, states), until_departure, self._block_size)

    def _geometric_time(self, until_departure: bool) -> GeometricTime:
        boundary = long_run(self._chain, Weights.identity(self._boundary_size))

        def probabilities(terms: np.ndarray) -> Probabilities:
            trips, ratio, ahead = excursions(self._blocks, self._block_size, terms)
            below = boundary(np.vstack((terms, trips[:, self._leaves, self._returns].T)))
            blocks = [below[1 : 1 + self._block_size]]
            for _ in range(BLOCKS):
                blocks.append(_times(blocks[-1], ratio))
            from_top = _times(blocks[-2], ahead)
            states = np.vstack((below, *blocks[1:-1], from_top))
            total, blocks_above = states.cumsum(axis=0)[-1], _times(from_top, ahead).cumsum(axis=0)[-1]
            return Probabilities(states / total, blocks[-1] / total, ratio.transpose(1, 2, 0), blocks_above / total)

        return GeometricTime(self._customer(until_departure), probabilities)

    def _block(self, k: int) -> list[Any]:
        levels, highest = self._levels, self._levels.cap + k * self._width
        return [levels.state(phase, highest - i) for i in range(self._width) for phase in levels.phases]

    def _within_boundary(self, state: Any) -> list[Any]:
        reader = self._levels.reader
        pairs = reader.ways_out(state)
        within = [(target, rate) for target, rate in pairs if reader.level(target) <= self._levels.cap]
        self.skips_the_top |= len(within) < len(pairs) and state not in self._top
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
            trips, _, ahead = excursions(self._blocks, block, terms)
            means = boundary(np.vstack((terms, trips[:, self._leaves, self._returns].T)))
            sums = np.zeros((POWERS, block, terms.shape[1]))
            row = means[count:]  # π₀
            for j in range(powers_in_use):
                row = _times(row, ahead)
                sums[j] = row
            total_probability = 1 + sums[0].cumsum(axis=0)[-1]
            tail = sums.reshape(POWERS * block, -1)
            for reward in earning_above:
                entries = slice(above.start[reward], above.start[reward + 1])
                means[reward] += (above.value[entries, None] * tail[above.state[entries]]).cumsum(axis=0)[-1]
            return means[:count] / total_probability

        return solve


def _times(rows: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Each design's row times its matrix. The designs are the last axis of `rows`, and the first of `matrices`."""
    return (rows[:, None] * matrices.transpose(1, 2, 0)).cumsum(axis=0)[-1]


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
