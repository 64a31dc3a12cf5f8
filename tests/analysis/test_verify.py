"""The solvers against simulation."""

import pytest
from support import Listed, Workshop

import optq
from optq.markov.solvers import finite
from optq.models.retrial_maintenance import RetrialMaintenance
from optq.models.retrial_phase_repair import RetrialPhaseRepair
from optq.study.study import shipped
from optq.times import closed_form


# The roster is slow to check in each of its 48 slots, which benchmarks/schedules.py does.
@pytest.mark.parametrize("study", [name for name in shipped() if name not in ("half_hourly_agents", "network")])
def test_every_shipped_study_agrees(study):
    found = optq.verify(optq.load_study(study).problem, effort=0.1)
    judged = sum(row["agrees"] is True for row in found.measures.values())
    assert found.agrees and judged >= min(10, len(found.measures))  # some models have fewer measures


@pytest.mark.parametrize(
    "model",
    [
        RetrialMaintenance(
            0.8, 1, 0.5, {"dist": "uniform", "min": 0, "max": 0.3}, {"dist": "lognormal", "mean": 0.3, "cv": 1},
            {"dist": "deterministic", "mean": 0.4}, {"dist": "weibull", "mean": 0.3, "shape": 2}, "orbit",
        ),
        RetrialPhaseRepair(1, 2, service={"dist": "deterministic", "mean": 0.2}, breakdown_rate=0.5),
        RetrialPhaseRepair(
            service={"dist": "weibull", "mean": 0.3, "shape": 0.8}, retrial_policy="constant", breakdown_rate=1
        ),
    ],
)  # fmt: skip
def test_general_times_agree_on_every_measure(model):
    assert all(row["agrees"] for row in optq.verify(model, effort=0.3).measures.values())


def test_a_simulated_study_has_no_numerical_answer_to_check():
    found = optq.verify(optq.load_study("network").problem, effort=0.01)
    row = found.measures["throughput"]
    assert found.used == ["throughput"] and row["reason"] == "no numerical answer" and 0.5 < row["low"] < 1 / 1.2


def test_a_chain_that_ends_by_chance_agrees():
    assert optq.verify(Listed([(0, 1, 1), (0, 2, 3)], down=(2,)), effort=0.01).measures["availability"]["agrees"]


def test_a_markov_solver_that_is_5_per_cent_off_is_caught(monkeypatch):
    solver = finite.long_run
    monkeypatch.setattr(finite, "long_run", lambda *given: lambda terms: 1.05 * solver(*given)(terms))
    found = optq.verify(Workshop(), effort=0.05)
    assert not found.agrees and found.measures["mean_failed"]["agrees"] is False


def test_a_transform_that_is_5_per_cent_off_is_caught(monkeypatch):
    tail = closed_form.Erlang.tail
    monkeypatch.setattr(closed_form.Erlang, "tail", lambda self, s: 1.05 * tail(self, 1.05 * s))
    found = optq.verify(RetrialPhaseRepair(), effort=0.1)
    assert not found.agrees and "p_busy" in found.headline()


def test_a_rare_measure_is_not_judged():
    found = optq.verify(Workshop(failure_rate=0.001, tolerated=7), effort=0.05)
    assert found.agrees and found.measures["mttf"]["agrees"] is None


def test_a_rare_end_that_no_replication_meets_is_no_alarm():
    assert optq.verify(Listed([(0, 1, 1), (0, 2, 1e-4)], down=(2,))).agrees
