"""Scenarios, a sweep's points and a trade-off's levels give the same results on workers as in one process."""

import os
import warnings

import pytest

import optq
from optq.analysis.sweep import SweepPlan
from optq.analysis.tradeoff import TradeoffPlan
from optq.errors import notice
from optq.workers import Workers

STUDY = """
model = "shop.py:mm1"
[parameters]
arrival_rate = 4
[variables]
service_rate = { min = 5, max = 20 }
[cost]
total = "9 * mean_system + service_rate"
[constraints]
short = "mean_system <= 3"
[scenarios.quiet]
arrival_rate = 2.25
[scenarios.swamped]
arrival_rate = 19
"""
MODEL = """
import optq

def mm1(service_rate, arrival_rate):
    if arrival_rate >= service_rate:
        raise optq.UnstableError("too slow")
    return {"mean_system": arrival_rate / (service_rate - arrival_rate)}
"""


@pytest.fixture(scope="module")
def workers():
    with Workers(2) as pool:
        yield pool


def queue(elsewhere=lambda: 1):
    """On a worker, the queue is `elsewhere()` times as long."""
    home = os.getpid()

    def mm1(service_rate, arrival_rate=4):
        factor = 1 if os.getpid() == home else elsewhere()
        return {"mean_system": factor * arrival_rate / (service_rate - arrival_rate)}

    return optq.Problem(mm1, {"service_rate": (5, 20)}, "9 * mean_system + service_rate")


def best_rates(problem, workers):
    return SweepPlan(problem, {"arrival_rate": [1, 2.25, 4]}, None, True, None).run("", None, 0, workers)


def test_a_sweep_is_the_same_and_brings_its_notices_home(workers):
    def announced():
        notice("From a worker.")
        return 1

    with pytest.warns(optq.Notice, match="From a worker"):
        found = best_rates(queue(announced), workers)
    assert found.values == best_rates(queue(), None).values
    assert found["service_rate"] == pytest.approx([5, 6.75, 10], rel=1e-5)  # λ + 3√λ, or the bound


def test_a_worker_with_other_data_is_refused(workers):
    with pytest.raises(optq.OptqError, match="same data files"):
        best_rates(queue(lambda: 2), workers)


def test_a_search_that_fails_only_on_a_worker_is_done_here(workers):
    with pytest.warns(optq.Notice, match="failed on a worker"):
        found = best_rates(queue(lambda: 1 / 0), workers)
    assert found["service_rate"] == pytest.approx([5, 6.75, 10], rel=1e-5)


@pytest.mark.parametrize("asked", [{"levels": (0.5, 0.4, 0.01)}, {"points": 7}])
def test_a_front_is_the_same(workers, asked):
    plan = TradeoffPlan(minimize="mean_system", **asked)
    alone, shared = plan.run(queue(), 0), plan.run(queue(), 0, workers)
    assert len(shared.costs) == asked.get("points", 2)
    assert (shared.costs, shared.designs, shared.unreached) == (alone.costs, alone.designs, alone.unreached)


def test_scenarios_are_the_same(tmp_path):
    (tmp_path / "shop.py").write_text(MODEL)
    (tmp_path / "study.toml").write_text(STUDY)
    study = optq.load_study(tmp_path / "study.toml")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*(changes nothing|failed on a worker)")
        alone, shared = study.run().scenarios, study.run(workers=2).scenarios
    assert repr(shared) == repr(alone)
    assert shared["quiet"].best.variables["service_rate"] == pytest.approx(6.75, rel=1e-5)
