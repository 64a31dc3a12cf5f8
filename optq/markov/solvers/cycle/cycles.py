"""Where a chain spends its time when its steps repeat in a cycle: in the long run, at a time, or up to a time.

Let M be the transition matrix of one cycle. In the long run each cycle starts from the limit of p₀Mⁿ. Most queues
forget their start within a day, so cycle follows cycle until a step is entered as it was the time before, in every
state's own digits. For a chain that forgets slowly, a small M is built and squared, and a large one goes to GMRES (Saad
and Schultz, 1986, "GMRES: a generalized minimal residual algorithm for solving nonsymmetric linear systems").

Every chain starts in state 0. Results are steps × states × designs.
"""

from collections.abc import Sequence

import numpy as np

from optq.errors import AccuracyError
from optq.markov.solvers.cycle.spell import Step
from optq.markov.solvers.transient.over_time import DENSE_STATES

RELATIVE, NEGLIGIBLE = 1e-11, 1e-22  # two chances are alike within that share of themselves, or within this
PLAIN_CYCLES = 30  # the fewest before a chain counts as one that forgets slowly; M costs a cycle for each state
MOST_PLAIN_CYCLES = 5_000  # up to a time, for a chain that is too large to square
KEPT_BITS = 41  # of a chance, from one step to the next: twelve digits
SQUARINGS = 80
LEAST_ENTRY = 1e-150  # its square is still a normal number
RESIDUAL = 1e-14
KRYLOV_VECTORS, RESTARTS = 200, 5


def long_run(steps: Sequence[Step], size: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The distribution as each step begins, and its mean over the step, once every cycle is alike."""
    means, entered = np.empty((2, len(steps), size, count))
    now, designs = _at_start(size, count), np.arange(count)
    for cycle in range(max(PLAIN_CYCLES, size // 2) if size <= DENSE_STATES else PLAIN_CYCLES):
        for number, step in enumerate(steps):
            if cycle:
                is_moving = ~_are_alike(now, entered[number][:, designs])
                now, designs = now[:, is_moving], designs[is_moving]
                if not len(designs):
                    return entered, means
            entered[number][:, designs] = now
            now, means[number][:, designs] = step.carry(now, designs)
            now = _rounded(now)
    limit = _by_squaring if size <= DENSE_STATES else _by_gmres
    now = np.column_stack([limit(steps, column, design) for column, design in zip(now.T, designs.tolist())])
    for number, step in enumerate(steps):
        entered[number][:, designs] = now
        now, means[number][:, designs] = step.carry(now, designs)
    return entered, means


def over_time(steps: Sequence[Step], size: int, times: np.ndarray, average: bool) -> np.ndarray:
    """The chance of each step and state at each design's time, or its share of the time until then."""
    begins = np.cumsum([0.0, *(step.length for step in steps)])
    cycles, rest = np.divmod(times, begins[-1])
    now, all_starts = _after_cycles(steps, size, cycles)
    at, spent = np.zeros((2, len(steps), size, len(times)))
    for number, step in enumerate(steps):
        designs = np.flatnonzero(rest >= begins[number])
        lengths = np.minimum(rest[designs] - begins[number], step.length)
        if len(designs):
            now[:, designs], mean = step.carry(now[:, designs], designs, lengths)
            spent[number][:, designs] = mean * lengths
            at[number][:, designs] = now[:, designs] * (rest[designs] < begins[number + 1])
        if average and cycles.any():  # the time spent is linear in the start, so all whole cycles go at once
            all_starts, mean = step.carry(all_starts, np.arange(len(times)))
            spent[number] += mean * step.length
    return np.divide(spent, times, out=at, where=times > 0) if average else at


def _at_start(size: int, count: int) -> np.ndarray:
    start = np.zeros((size, count))
    start[0] = 1.0
    return start


def _rounded(chances: np.ndarray) -> np.ndarray:
    """Rosters that differ in one slot are then the same to the bit a few slots later, and share their work."""
    mantissa, exponent = np.frexp(chances)
    return np.ldexp(np.rint(mantissa * 2.0**KEPT_BITS), exponent - KEPT_BITS)


def _are_alike(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return (np.abs(one - other) <= RELATIVE * one + NEGLIGIBLE).all(axis=0)


def _one_cycle(steps: Sequence[Step], start: np.ndarray, designs: np.ndarray) -> np.ndarray:
    for step in steps:
        start = step.carry(start, designs).end
    return start


def _after_cycles(steps: Sequence[Step], size: int, cycles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distribution after so many whole cycles, and the sum of those from which they started."""
    now, total, left = _at_start(size, len(cycles)), np.zeros((size, len(cycles))), cycles.copy()
    for _ in range(PLAIN_CYCLES if size <= DENSE_STATES else MOST_PLAIN_CYCLES):
        designs = np.flatnonzero(left)
        if not len(designs):
            break
        before = now[:, designs]
        now[:, designs] = _one_cycle(steps, before, designs)
        repeats = np.where(_are_alike(now[:, designs], before), left[designs], 1)
        total[:, designs] += repeats * before
        left[designs] -= repeats
    if left.any() and size > DENSE_STATES:
        raise AccuracyError(
            f"This chain of {size:,} states has not settled after {MOST_PLAIN_CYCLES:,} cycles. Ask for less time."
        )
    for design in np.flatnonzero(left).tolist():
        power, powers_before = _cycle_matrix(steps, size, design), np.eye(size)
        for digit in reversed(f"{int(left[design]):b}"):
            if digit == "1":
                total[:, design] += powers_before @ now[:, design]
                now[:, design] = power @ now[:, design]
            powers_before, power = powers_before + power @ powers_before, _squared(power)
    return now, total


def _cycle_matrix(steps: Sequence[Step], size: int, design: int) -> np.ndarray:
    """Column i is the distribution after a cycle that starts in state i."""
    return _one_cycle(steps, np.eye(size), np.full(size, design))


def _squared(matrix: np.ndarray) -> np.ndarray:
    square = matrix @ matrix
    square[square < LEAST_ENTRY] = 0.0
    return square / square.sum(axis=0)


def _by_squaring(steps: Sequence[Step], now: np.ndarray, design: int) -> np.ndarray:
    """Nothing is subtracted, so a rare state keeps its digits, and each closed class its share."""
    power = _cycle_matrix(steps, len(now), design)
    for _ in range(SQUARINGS):
        power, before = _squared(power), power
        if _are_alike(power, before).all():
            break
    return power @ now


def _by_gmres(steps: Sequence[Step], now: np.ndarray, design: int) -> np.ndarray:
    """Solves (I − M) x = Mp − p for the correction x to p."""
    from scipy.sparse import linalg

    def lost(vector: np.ndarray) -> np.ndarray:
        signed_parts = np.column_stack((vector, -vector)).clip(0)  # the kernel carries only what is positive
        above, below = _one_cycle(steps, signed_parts, np.full(2, design)).T
        return vector - (above - below)

    operator = linalg.LinearOperator((len(now), len(now)), lost, dtype=float)
    correction, failed = linalg.gmres(
        operator, -lost(now), atol=RESIDUAL, rtol=0, restart=KRYLOV_VECTORS, maxiter=RESTARTS
    )
    if failed:
        raise AccuracyError(
            f"This chain of {len(now):,} states forgets its start too slowly for its cycles to settle. Lower the "
            "load, or use fewer states."
        )
    limit = (now + correction).clip(0)
    return limit / limit.sum()
