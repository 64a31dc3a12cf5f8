"""Straight code for a plan gives the kernel's results to the last bit."""

import numpy as np
import pytest

from optq.markov.solvers.steady import irreducible, straight_code
from optq.markov.solvers.steady.long_run import long_run
from optq.markov.states.chain import Chain, Weights


def phased_queue(levels):
    """Three phases in each level, with parallel transitions and two terms beside the number 1."""
    moves = []
    for state in range(3 * levels):
        level, phase = divmod(state, 3)
        moves += [(state, 3 * level + (phase + 1) % 3, 0.3, term) for term in (0, 2)]
        if level + 1 < levels:
            moves.append((state, state + 3, 1.0 + phase, 1))
        if level:
            moves.append((state, 3 * level - 3, 0.7 * level, 2))
    return Chain.of(3 * levels, moves)


@pytest.mark.parametrize(("designs", "orders"), [(1, 9), (19, 9), (19, 1)])
def test_straight_code_changes_no_bit(monkeypatch, designs, orders):
    """Rates that span few orders of magnitude let the probabilities share an exponent, and the others do not."""
    chain = phased_queue(40)
    terms = 10 ** np.random.default_rng(0).uniform(-orders, orders, (3, 19))
    terms[0], terms[1:, 5], terms[1:, 6], terms[1, 7] = 1, (1e-200, 1e90), (1e90, 1e-200), np.inf

    def in_batches(solve):
        return np.hstack([solve(terms[:, first : first + designs].copy()) for first in range(0, 19, designs)])

    expected = in_batches(long_run(chain, Weights.identity(chain.size)))
    made, make = [], straight_code.straight_code
    monkeypatch.setattr(straight_code, "straight_code", lambda *given: made.append(make(*given)) or made[-1])
    monkeypatch.setattr(irreducible, "COMPILING_UPDATES", 0)
    monkeypatch.setattr(irreducible, "COMPILING_PASSES", 0)
    found = in_batches(long_run(chain, Weights.identity(chain.size)))
    assert len(made) == 1 and made[0] is not None
    assert np.array_equal(found, expected, equal_nan=True)
    assert np.delete(found, 7, axis=1).sum(axis=0) == pytest.approx(1, rel=1e-13)
