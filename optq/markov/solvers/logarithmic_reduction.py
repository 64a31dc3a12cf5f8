"""Logarithmic reduction (Latouche and Ramaswami, 1993), with one design in each lane.

Let A₋, A₀ and A₊ hold the rates down a block, within it and up. Watched only when it changes block, the queue goes down
with the chances D = (−A₀)⁻¹A₋ and up with U = (−A₀)⁻¹A₊. Watched only at every second block, it has

    D′ = (I − UD − DU)⁻¹D²    and    U′ = (I − UD − DU)⁻¹U².

G, the chances of the phase in which the block below is first reached, is D + UD′ + UU′D″ + …, and the product UU′U″…
is the chance of not having come down yet. Then R = A₊(−A₀ − A₊G)⁻¹.

The linear systems are solved as GTH does it, from row sums and without subtraction (Ye, 2002), so a heavy load costs no
more accuracy than the problem itself loses. In the kernels a matrix is a flat array of n·n lane values, by rows.
Large blocks go to `dense_reduction.py`. That choice depends on their size alone, never on the batch.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optq.markov.solvers.dense_reduction import DOUBLINGS, UNRETURNED, reduce_dense
from optq.tracing.lanes import LANES, kernel, larger, load, scratch, splat, store, zero_below

DOWN, WITHIN, UP = range(3)
MOST_IN_LANES = 24  # states of a block; with more, BLAS is quicker even for a batch
MATRICES = 11  # that the kernel works in
PLAIN_WORK = 300  # steps for each cubed phase: some eight doublings, each of nine products, on rows of numbers


class Blocks(NamedTuple):
    """The transitions of one block, with states numbered within their own blocks."""

    way: np.ndarray  # DOWN, WITHIN or UP
    source: np.ndarray
    target: np.ndarray
    coefficient: np.ndarray
    term: np.ndarray

    @classmethod
    def of(cls, moves: Sequence[tuple[int, int, int, float, int]]) -> "Blocks":
        way, source, target, coefficient, term = np.array(moves, float).reshape(-1, 5).T
        return cls(way.astype(int), source.astype(int), target.astype(int), coefficient.copy(), term.astype(int))


def excursions(blocks: Blocks, size: int, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each design: the rates A₊G of trips above a block, R, and R(I − R)⁻¹. NaN if it does not drain."""
    cell = (blocks.way * size + blocks.source) * size + blocks.target
    reduce = _in_lanes if size <= MOST_IN_LANES else _one_by_one
    trips, ratio, unreturned = reduce(blocks, cell, size, terms)
    drains = (unreturned.max(axis=(1, 2)) == 0) & np.isfinite(ratio).all(axis=(1, 2)) & (terms.min(axis=0) >= 0)
    drains[drains] = np.linalg.slogdet(np.eye(size) - ratio[drains]).sign > 0  # singular at a load of exactly 1
    ahead = np.full(ratio.shape, np.nan)
    ahead[drains] = np.linalg.solve(np.eye(size) - ratio[drains], ratio[drains])
    return np.where(drains[:, None, None], trips, np.nan), ratio, ahead


def _in_lanes(blocks: Blocks, cell: np.ndarray, size: int, terms: np.ndarray) -> np.ndarray:
    designs = terms.shape[1]
    found = np.empty((3, size, size, -(-designs // LANES) * LANES))
    reduce = _reduce.for_steps(PLAIN_WORK * size**3) if designs == 1 else _reduce
    reduce(cell, blocks.coefficient, blocks.term, terms, scratch(MATRICES * size * size + len(terms)), found)
    return found[..., :designs].transpose(0, 3, 1, 2)


def _one_by_one(blocks: Blocks, cell: np.ndarray, size: int, terms: np.ndarray) -> np.ndarray:
    found = np.full((3, terms.shape[1], size, size), np.nan)
    for design in np.flatnonzero((np.isfinite(terms) & (terms >= 0)).all(axis=0)):
        rates = np.bincount(cell, blocks.coefficient * terms[blocks.term, design], 3 * size * size)
        found[:, design] = reduce_dense(*rates.reshape(3, size, size))
    return found


@kernel
def _reduce(
    cell: np.ndarray, coefficient: np.ndarray, term: np.ndarray, terms: np.ndarray, work: np.ndarray, found: np.ndarray
) -> None:
    """Fills `found` with A₊G, R and the chances of not having come down. `cell` is a rate's place in A₋, A₀, A₊."""
    n, designs, groups = found.shape[1], terms.shape[1], found.shape[3] // LANES
    cells = n * n
    matrices = work[: MATRICES * cells * LANES].reshape(MATRICES, cells * LANES)
    rates_down, rates_within, rates_up = matrices[DOWN], matrices[WITHIN], matrices[UP]
    down, within, up, g, climb = matrices[3], matrices[4], matrices[5], matrices[6], matrices[7]
    next_down, next_up, next_climb = matrices[8], matrices[9], matrices[10]
    values = work[MATRICES * cells * LANES :]
    for group in range(groups):
        for t in range(len(terms)):
            for lane in range(LANES):
                values[t * LANES + lane] = terms[t, min(group * LANES + lane, designs - 1)]
        work[: 3 * cells * LANES] = 0.0
        for k in range(len(cell)):
            store(work, cell[k], load(work, cell[k]) + coefficient[k] * load(values, term[k]))

        _copy(rates_down, down, cells)
        _copy(rates_within, within, cells)
        _copy(rates_up, up, cells)
        _solve_exits(within, down, up, n, 1.0)
        _copy(down, g, cells)
        _copy(up, climb, cells)
        for _ in range(DOUBLINGS):
            if _has_come_down(climb, within, cells):
                break
            _multiply(up, down, within, n, 0.0)
            _multiply(down, up, within, n, 1.0)
            _multiply(down, down, next_down, n, 0.0)
            _multiply(up, up, next_up, n, 0.0)
            down, next_down = next_down, down
            up, next_up = next_up, up
            _solve_exits(within, down, up, n, 1.0)
            _multiply(climb, down, g, n, 1.0)
            _multiply(climb, up, next_climb, n, 0.0)
            climb, next_climb = next_climb, climb

        # R = A₊N, where N holds the times spent in a block before the one below is reached.
        trips, times, ratio = next_up, up, next_down
        _multiply(rates_up, g, trips, n, 0.0)
        for i in range(cells):
            store(within, i, load(rates_within, i) + load(trips, i))
            store(times, i, splat(1.0 if i % (n + 1) == 0 else 0.0))
        _solve_exits(within, rates_down, times, n, 0.0)
        _multiply(rates_up, times, ratio, n, 0.0)
        for i in range(cells):
            store(found, i * groups + group, load(trips, i))
            store(found, (cells + i) * groups + group, load(ratio, i))
            store(found, (2 * cells + i) * groups + group, load(climb, i))


@kernel
def _has_come_down(climb: np.ndarray, spare: np.ndarray, cells: int) -> bool:
    """In every lane. A finished design's remainder is set to 0, so that further steps leave its result alone."""
    largest = splat(0.0)
    for i in range(cells):
        store(climb, i, zero_below(load(climb, i), splat(UNRETURNED)))
        largest = larger(largest, load(climb, i))
    store(spare, 0, largest)
    is_climbing = False
    for lane in range(LANES):
        is_climbing |= spare[lane] > 0
    return not is_climbing


@kernel
def _solve_exits(within: np.ndarray, first: np.ndarray, second: np.ndarray, n: int, second_leaves: float) -> None:
    """Multiplies `first` and `second` by (−A)⁻¹, by Gauss–Jordan elimination.

    `within` holds A's rates between states. Its diagonal follows from the rates of leaving, which are those of `first`,
    and of `second` too if `second_leaves` is 1 and not 0.
    """
    for k in range(n):
        total = splat(0.0)
        store(within, k * n + k, total)
        for j in range(k * n, k * n + n):
            total += load(within, j) + load(first, j) + second_leaves * load(second, j)
        inverse = splat(1.0) / total
        for j in range(k * n, k * n + n):
            store(within, j, load(within, j) * inverse)
            store(first, j, load(first, j) * inverse)
            store(second, j, load(second, j) * inverse)
        for i in range(n):
            if i == k:
                continue
            rate = load(within, i * n + k)
            store(within, i * n + k, splat(0.0))
            for j in range(n):
                store(within, i * n + j, load(within, i * n + j) + rate * load(within, k * n + j))
                store(first, i * n + j, load(first, i * n + j) + rate * load(first, k * n + j))
                store(second, i * n + j, load(second, i * n + j) + rate * load(second, k * n + j))


@kernel
def _multiply(a: np.ndarray, b: np.ndarray, to: np.ndarray, n: int, keep: float) -> None:
    """to = a·b + keep·to, for `keep` of 0 or 1."""
    for i in range(n):
        for j in range(n):
            total = load(to, i * n + j) if keep else splat(0.0)
            for k in range(n):
                total += load(a, i * n + k) * load(b, k * n + j)
            store(to, i * n + j, total)


@kernel
def _copy(source: np.ndarray, to: np.ndarray, cells: int) -> None:
    for i in range(cells):
        store(to, i, load(source, i))
