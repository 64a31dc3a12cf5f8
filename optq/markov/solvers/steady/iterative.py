"""The steady state of a wide chain, by cycles of multilevel aggregation.

Plain cycles bring every probability to within a factor of a few. From there on they are accelerated as in Anderson
(1965), "Iterative procedures for nonlinear integral equations", on the logarithms, so that a probability of 1e-100
converges as surely as one of 0.1.

A cycle that changes nothing proves little: its parts may undo each other, or a slow error may hide behind it. So an
answer must pass two tests. The flows into and out of every state, and every group on every level, must balance. And
after a disturbance on every scale, the iteration must bring each probability back.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from optq.errors import AccuracyError
from optq.markov.solvers.steady.graph import Lists, by_key
from optq.markov.solvers.steady.multilevel import FLOOR, QUICK, STEADY, Level
from optq.markov.states.chain import Chain
from optq.progress import Wait, waiting

TRUSTED = 1e40 * FLOOR  # a smaller probability may have been fed by the floor, and is given as 0
# These are differences in the logarithm of any one probability, and so relative errors.
ROUGH = 1.0  # the change in a cycle at which acceleration begins
SETTLED = 1e-11  # and at which it ends
DISTURBANCE = 1e-4
AGREEMENT = 1e-9
LONGEST_LEAP = 1.0  # that acceleration may add to a cycle
MEMORY = 8  # cycles that acceleration combines
ROUGH_CYCLES = 400
CYCLES = 80  # accelerated ones with one grouping
GROUPINGS = 5


class Iteration:
    """For the designs of one irreducible chain."""

    def __init__(self, chain: Chain) -> None:
        by_target, start = by_key(chain.target, chain.size)
        self._links = Lists(start, chain.source[by_target].astype(np.uint32))
        self._coefficient, self._term = chain.coefficient[by_target], chain.term[by_target]

    def stationary(self, terms: np.ndarray) -> np.ndarray:
        with waiting(f"solving a chain of {self._links.size:,} states") as wait, np.errstate(all="ignore"):
            rate = self._coefficient * terms[self._term]
            found = _Solve(self._links, rate / rate.max(), wait).distribution()
        if found is None or not self._is_in_one_piece(found > TRUSTED):
            raise AccuracyError(
                f"This chain of {self._links.size:,} states is too wide to eliminate, and iteration did not converge. "
                "Merge states that behave alike, for instance by counting identical machines."
            )
        return np.where(found > TRUSTED, found, 0.0)

    def _is_in_one_piece(self, trusted: np.ndarray) -> bool:
        """Across a valley that reaches the floor, the shares of the two sides are unknown."""
        if trusted.all():
            return True
        from scipy import sparse
        from scipy.sparse import csgraph

        start, source = (part.astype(np.int32) for part in self._links)
        links = sparse.csr_array((np.ones(len(source)), source, start), (len(trusted), len(trusted)))
        kept = np.flatnonzero(trusted)
        return csgraph.connected_components(links[kept][:, kept], directed=False)[0] == 1


class _Solve:
    """For one design. Distributions are held as their logarithms."""

    def __init__(self, links: Lists, rate: np.ndarray, wait: Wait) -> None:
        self._top, self._rate, self._wait = Level(links), rate, wait
        self._tuning = QUICK

    def distribution(self) -> np.ndarray | None:
        logs = np.full(self._top.links.size, -np.log(self._top.links.size))
        for _ in range(GROUPINGS):
            logs = self._roughly(logs)
            self._top.regroup()
            logs = self._settled(logs)
            if not np.isfinite(logs).all():
                return None
            if self._top.imbalance(self._rate, np.exp(logs), TRUSTED) <= AGREEMENT and self._comes_back_to(logs):
                return np.exp(logs)
            self._tuning = STEADY
        return None

    def _settled(self, logs: np.ndarray) -> np.ndarray:
        for result, change in islice(self._accelerated(logs), CYCLES):
            if not change > SETTLED:
                return result
        return result

    def _cycle(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The next logarithms, and how far each trusted one has moved."""
        x = np.exp(logs)
        self._top.cycle(self._rate, x, self._tuning)
        following = np.log(x)
        move = np.where(x > TRUSTED, following - logs, 0.0)
        return following, move

    def _roughly(self, logs: np.ndarray) -> np.ndarray:
        for cycle in range(1, ROUGH_CYCLES + 1):
            if cycle.bit_count() == 1:  # the flows change much at first, and less and less later
                self._top.regroup()
            logs, move = self._cycle(logs)
            if not np.abs(move).max() > ROUGH:
                break
        return logs

    def _accelerated(self, logs: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
        """Yields each cycle's result and its largest move. The next cycle starts from the combination of the last
        few results whose moves cancel best."""
        move_steps, result_steps = np.empty((2, MEMORY, len(logs)))
        products = np.zeros((MEMORY, MEMORY))
        result, move = self._cycle(logs)
        logs, cycles = result, 0
        while True:
            change = float(np.abs(move).max())
            self._wait.detail = f"still changing by {change:.0e}"
            yield result, change
            last_result, last_move = result, move
            result, move = self._cycle(logs)
            newest = cycles % MEMORY
            cycles += 1
            kept = min(cycles, MEMORY)
            np.subtract(move, last_move, out=move_steps[newest])
            np.subtract(result, last_result, out=result_steps[newest])
            # einsum, unlike BLAS, adds in an order that does not depend on the number of threads.
            products[newest, :kept] = np.einsum("ki,i->k", move_steps[:kept], move_steps[newest])
            products[:kept, newest] = products[newest, :kept]
            mix = _least_squares(products[:kept, :kept], np.einsum("ki,i->k", move_steps[:kept], move))
            leap = np.einsum("k,ki->i", mix, result_steps[:kept])
            logs = result - np.clip(leap, -LONGEST_LEAP, LONGEST_LEAP)

    def _comes_back_to(self, logs: np.ndarray) -> bool:
        disturbed = logs + DISTURBANCE * self._top.noise(np.random.default_rng(0))
        trusted = logs > np.log(TRUSTED)
        results = islice(self._accelerated(disturbed), CYCLES)
        return any(np.abs(result - logs)[trusted].max() <= AGREEMENT for result, _ in results)


def _least_squares(products: np.ndarray, right: np.ndarray) -> np.ndarray:
    """From the normal equations, scaled to a diagonal of 1."""
    lengths = np.sqrt(products.diagonal())
    if not (np.isfinite(products).all() and lengths.all()):
        return np.zeros(len(right))
    return np.linalg.lstsq(products / np.outer(lengths, lengths), right / lengths, rcond=1e-12)[0] / lengths
