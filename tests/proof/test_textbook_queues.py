"""The first problems of any textbook are proven, and agree with exact fractions. benchmarks/ has the long run."""

import pytest
from proof.textbook_queues import fault_of


@pytest.mark.parametrize("seed", range(24))
def test_a_round_numbered_queue_is_proven(seed):
    assert not fault_of(seed)
