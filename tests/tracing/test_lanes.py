"""One kernel source gives the same bits in plain Python, in one lane and in many."""

import json
import math
import os
import subprocess
import sys

import numpy as np
import pytest

from optq.markov.solvers.steady.long_run import long_run
from optq.markov.solvers.transient.over_time import transient
from optq.markov.states.chain import Chain, Weights
from optq.tracing.lanes import Kernel

SMALL_SOLVES = """
import json, sys
from optq.models.hybrid_vacation import HybridVacation
found = [HybridVacation().solve()["mean_failed"], HybridVacation(machines=2).solve(at=0.5)["mean_failed"]]
print(json.dumps([found, [name for name in ("numba", "scipy") if name in sys.modules]]))
"""
BATCHES = """
import json, optq
finite = optq.Problem("hybrid_vacation", {"service_rate": (1, 9)}, "mean_failed + at(mean_failed, 0.2) + mttf")
infinite = optq.Problem("wear_maintenance", {"service_rate": (2, 9)}, "mean_system")
print(json.dumps([*finite([[2], [9]]), *infinite([[2], [9]])]))
"""


def printed(script, **environment):
    return json.loads(subprocess.check_output([sys.executable, "-c", script], env=os.environ | environment))


@pytest.mark.parametrize("over_time", [False, True])
def test_plain_python_one_lane_and_many_give_the_same_bits(monkeypatch, over_time):
    random = np.random.default_rng(0)
    moves = [(n, (n + 1) % 25, 1.0, 0) for n in range(25)]
    moves += [(*random.integers(0, 25, 2), random.uniform(), random.integers(3)) for _ in range(40)]
    chain, weights = Chain.of(25, moves), Weights.of(list(random.normal(size=(2, 25))))
    inputs = np.vstack((np.ones(11), 10 ** random.uniform(-3, 0, (2 + over_time, 11))))

    def solver():
        return transient(chain, weights, True) if over_time else long_run(chain, weights)

    def one_by_one():
        return np.hstack([solver()(inputs.take([design], 1)) for design in range(11)])

    together = solver()(inputs)
    monkeypatch.setattr(Kernel, "for_steps", lambda self, steps: self.compiled)
    assert np.array_equal(one_by_one(), together)
    monkeypatch.setattr(Kernel, "for_steps", lambda self, steps: self.plain)
    assert np.array_equal(one_by_one(), together)


def test_a_small_first_solve_imports_neither_numba_nor_scipy():
    found, imported = printed(SMALL_SOLVES)
    assert imported == [] and all(map(math.isfinite, found))


def test_with_numba_switched_off(capsys):
    exec(BATCHES)
    expected = json.loads(capsys.readouterr().out)
    assert printed(BATCHES, NUMBA_DISABLE_JIT="1") == pytest.approx(expected, rel=1e-13)
