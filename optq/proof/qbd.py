"""Encloses the long-run means of a quasi-birth-death process (QBD), for rewards that are linear in the level.

Odoni's bound holds here too, since a stable queue of this kind has moments of every order. The levels are joined into
blocks, as for the matrix-geometric solution. Below one block, called the seam here, h is free. From there up it is

    h(m, i) = cᵢ + bᵢ·m + α·m²,    in phase i of the m-th block above the seam.

Above the seam, r + Q·h is then linear in m. So two rows for each phase, a constant and a slope, stand for all those
states. The equation gets a second gain, whose basis is the level n, and gives

    the mean of r = G + A·E[n].

With r = 0 and α = 1 the left side is 0, so E[n] = −G/A. G and A are smooth right across the limit of stability, where
A changes sign, so boxes that the limit crosses get a large lower bound and are dropped.

The true bias has a further part that dies away as the level rises. What is left of it at the seam only widens the
enclosure, and the seam is moved up when that matters.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from optq.markov.reductions.unbounded.qbd import LevelMeans
from optq.markov.solvers.logarithmic_reduction import WITHIN
from optq.proof import functions, intervals
from optq.proof.affine import AffineForm, chosen
from optq.proof.chains import FiniteChain
from optq.proof.formulas import Unprovable
from optq.proof.intervals import NOT_NEGATIVE
from optq.proof.odoni import Odoni, Poisson, Reward, Solution, times

MAX_STATES = 20_000  # below the seam
STEP_WEIGHT = 8  # more than the weights with which any step adds up entries of h
SEAM_SHARE = 0.2  # of the error in E[n] that the seam may cause
NEGLIGIBLE = 1e-10  # of E[n]


class RepeatingQueue:
    """What all the boxes of one queue share. A reward has the boundary's states, and then two rows for each phase:
    what block 1 earns, and how much more each further block does."""

    def __init__(self, queue: LevelMeans) -> None:
        if queue.levels.reader.batches.kept:
            raise Unprovable("transitions() does not end, and the batches that were left out have no bound")
        self.queue = queue
        self.boundary = FiniteChain(queue.chain)
        self.block_size = queue.width * len(queue.levels.phases)
        self.ones = np.concatenate((np.ones(queue.chain.size + self.block_size), np.zeros(self.block_size)))
        self.seam = 1  # the number of its block

    @property
    def transitions(self) -> int:
        return self.boundary.transitions + (self.seam + 2) * len(self.queue.blocks.way)

    def reward(self, vector: np.ndarray) -> np.ndarray:
        """From the solver's own vector, which has Newton's differences up to a higher order."""
        size = len(self.ones)
        if vector[size:].any():
            raise Unprovable("a reward of the unbounded queue grows faster than its level")
        return vector[:size]

    def boxed(self, terms: Sequence[AffineForm], boxes: int) -> "BoxedQueue":
        while True:
            boxed = BoxedQueue(self, terms, boxes)
            if boxed.is_seam_high_enough() or 2 * boxed.poisson.states > MAX_STATES:
                return boxed
            self.seam += boxed.poisson.states // self.block_size
            del self.poisson

    def on_rows(self, reward: intervals.Interval, seam: int) -> intervals.Interval:
        """A reward for each row of the equations: the boundary, each block up to the one above the seam, the slopes."""
        boundary, first, slope = np.split(reward, [self.queue.chain.size, -self.block_size], axis=1)
        further = [intervals.multiply(slope, intervals.between(k, k)) for k in range(seam + 1)]
        return np.hstack((boundary, *(intervals.add(first, more) for more in further), slope))

    @cached_property
    def poisson(self) -> Poisson:
        """Rows are as `on_rows` gives them. The unknowns are the states below the seam, c, b, and the second gain."""
        queue, blocks, size = self.queue, self.queue.blocks, self.block_size
        below = queue.chain.size + (self.seam - 1) * size
        unknowns = sparse.eye_array(below + 2 * size + 1, format="csr")
        rise = blocks.way.astype(int) - WITHIN

        def row(block: np.ndarray | int, phase: np.ndarray) -> np.ndarray:
            return np.where(block == 0, 1, queue.chain.size + (np.asarray(block) - 1) * size) + phase

        def h(block: np.ndarray, phase: np.ndarray) -> sparse.csr_array:
            above = np.maximum(block - self.seam, 0)
            return (
                unknowns[row(block - above, phase)] + sparse.diags_array(above * 1.0) @ unknowns[below + size + phase]
            )

        # Block 0 is part of the boundary, which has all its moves but those that rise.
        block, move = np.nonzero(np.vstack((rise > 0, np.ones((self.seam + 1, len(rise)), bool))))
        source, target = blocks.source[move].astype(int), blocks.target[move].astype(int)
        slope_steps = unknowns[below + size + blocks.target] - unknowns[below + size + blocks.source]
        in_boundary = unknowns[queue.chain.target] - unknowns[queue.chain.source]
        heights = np.array([queue.levels.reader.level(state) for state in queue.states])
        levels = np.concatenate((heights, heights[1 : 1 + size] + queue.width, np.full(size, queue.width)))
        basis = [self.on_rows(intervals.between(column, column), self.seam)[0] for column in (self.ones, levels)]
        return Poisson(
            source=np.concatenate((queue.chain.source, row(block, source), below + 2 * size + blocks.source)),
            term=np.concatenate((queue.chain.term, blocks.term[move], blocks.term)),
            coefficient=np.concatenate((queue.chain.coefficient, blocks.coefficient[move], blocks.coefficient)),
            differences=sparse.vstack(
                (in_boundary, h(block + rise[move], target) - h(block, source), slope_steps), "csr"
            ),
            basis=np.column_stack(basis),
            gain_of=np.repeat([0, 1], [below + 2 * size, size]),
            places=[0, below + 2 * size],
            # The seam's rows cannot all be met, since h has no freedom left there. Their sum can.
            equation=np.concatenate((np.arange(below), np.full(size, below), below + 1 + np.arange(2 * size))),
            states=below,
        )

    def steps_of_square(self) -> np.ndarray:
        """The change of m² along each of the equations' transitions."""
        rise = self.queue.blocks.way.astype(int) - WITHIN
        at_seam, above_seam, slope = np.maximum(rise, 0), (1 + rise) ** 2 - 1, 2 * rise
        last = np.concatenate((at_seam, above_seam, slope))
        return np.concatenate((np.zeros(len(self.poisson.source) - len(last)), last))


class BoxedQueue(Odoni):
    """An unbounded queue over one batch of boxes. The enclosures hold for the stable designs."""

    def __init__(self, queue: RepeatingQueue, terms: Sequence[AffineForm], boxes: int) -> None:
        super().__init__(queue.poisson, terms, boxes, np.ones((len(queue.poisson.basis), 1), bool))
        self.queue, self._seam = queue, queue.seam
        self._undefined = queue.boundary.undefined(terms, boxes)
        self._is_free_of_level = False
        rows = len(self.poisson.basis)
        self._variation, self._drift = self.gains(Reward(np.zeros((2, rows))), queue.steps_of_square())

    def solve(self, rewards: np.ndarray) -> Solution:
        gains, bias = self.bias(rewards)
        if self._is_free_of_level:  # with exactly one slope for all phases, Q·h does not grow with the level
            slopes = bias[-1 - self.queue.block_size : -1]
            slopes[:], gains[1] = slopes.mean(axis=0), 0.0
        noise = STEP_WEIGHT * self.rounding * np.abs(bias).max(axis=0)
        return Solution(gains, times(self.poisson.differences, bias), noise)

    def is_seam_high_enough(self) -> bool:
        flows = self.rates[:, None] * self.queue.steps_of_square()[:, None, None]
        gains, steps, _ = self.solve(self.summed(flows))
        misses = self.summed(flows + self.rates[:, None] * steps) - times(self.poisson.basis, gains)
        at_seam = np.abs(misses[self.poisson.equation == self.poisson.states]).max(axis=(0, 1))
        allowed = np.maximum(SEAM_SHARE * self._variation.error, NEGLIGIBLE * np.abs(self._variation.centre))
        is_stable = self._drift.high < 0
        return bool((is_stable & (at_seam > allowed)).mean() < 0.5)

    @cached_property
    def _mean_level(self) -> AffineForm:
        variation, fall = self._variation, -self._drift
        # E[n]·fall = variation, and E[n] ≥ 0. So where the variation is positive, a stable design's fall is too.
        fall = chosen(variation.low > 0, fall.within(NOT_NEGATIVE), fall)
        return functions.divide(variation, fall).narrowed(NOT_NEGATIVE)

    def mean(self, reward: Reward) -> AffineForm:
        values = self.queue.on_rows(reward.values, self._seam)
        least_slope, most_slope = values[:, self.poisson.gain_of == 1]
        self._is_free_of_level = not (least_slope.any() or most_slope.any())
        mean, per_level = self.gains(Reward(values))
        if not self._is_free_of_level:
            mean = mean + per_level * self._mean_level
        least, most = values[:, self.poisson.gain_of == 0]
        limits = intervals.between(
            least.min() if least_slope.min() >= 0 else -np.inf, most.max() if most_slope.max() <= 0 else np.inf
        )
        return replace(mean.narrowed(limits), undefined=self._undefined)
