"""Logarithmic reduction on blocks that go to BLAS."""

import numpy as np
import pytest

from optq.markov.solvers.dense_reduction import times_before_leaving
from optq.markov.solvers.logarithmic_reduction import DOWN, UP, WITHIN, Blocks, excursions


def erlang_queue(stages):
    """M/Eₖ/1 with a mean service of 1. Term 1 is the arrival rate."""
    moves = [(UP, stage, stage, 1.0, 1) for stage in range(stages)]
    moves += [(WITHIN, stage, stage + 1, stages, 0) for stage in range(stages - 1)]
    return Blocks.of([*moves, (DOWN, stages - 1, 0, stages, 0)])


@pytest.mark.parametrize("size", [1, 48, 49, 131])
def test_the_times_before_leaving_are_the_inverse(size):
    rng = np.random.default_rng(size)
    within, leaving = rng.random((size, size)), rng.random(size)
    inverse = np.linalg.inv(np.diag(within.sum(axis=1) + leaving) - within)
    assert times_before_leaving(within, leaving) == pytest.approx(inverse, rel=1e-11)


def test_a_rare_exit_keeps_its_digits():
    within = np.random.default_rng(0).random((100, 100))
    assert times_before_leaving(within, np.full(100, 1e-30)).sum(axis=1) == pytest.approx(1e30, rel=1e-13)


@pytest.mark.parametrize("stages", [24, 25, 70])
def test_the_ratio_has_its_closed_form_whatever_the_batch(stages):
    terms = np.array([np.ones(5), [0.3, 0.9999, 1.5, -1.0, np.nan]])
    trips, ratio, _ = excursions(erlang_queue(stages), stages, terms)
    assert np.isnan(trips[2:]).all()
    for design, rate in enumerate(terms[1, :2]):
        service = stages * (np.eye(stages) - np.eye(stages, k=1))
        service[:, 0] -= rate  # a trip above ends as a service begins (Neuts, 1981, theorem 3.2.1)
        assert ratio[design] == pytest.approx(rate * np.linalg.inv(rate * np.eye(stages) + service), rel=1e-10)
        assert (excursions(erlang_queue(stages), stages, terms[:, [design]])[1][0] == ratio[design]).all()
