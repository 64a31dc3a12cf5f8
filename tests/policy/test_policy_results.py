"""A policy as people see it: in words, tables, figures, JSON, stored results and the analyses."""

import enum
import json
import pickle
from dataclasses import dataclass

import pytest
from decision_problems import CREW, LOST, SPEED, Queue, shop
from pytest import approx

import optq
from optq.results.policy import Outline, Policy
from optq.results.stored import public

COST = f"{LOST} + 4000 * service_rate ** 2"
THRIFTY = "100 * (machines - mean_operating) + 300 * repairers"
STUDY = """
model = "hybrid_vacation"
[parameters]
machines = 3
spares = 1
vacation_service_rates = [3]
[variables]
service_rate = { choices = [2, 5, 20], by_state = true, current = 5 }
[cost]
holding = "50 * mean_failed"
service = "4 * service_rate"
[constraints]
full = "availability >= 0.51"
[scenarios.small]
machines = 2
"""


@pytest.fixture(scope="module")
def mixed():
    return optq.minimize(shop(CREW, THRIFTY, "availability >= 0.9"))


def test_runs_of_states_in_words():
    crew = {"repairers": {"choices": [1, 3, 6], "by_state": True, "current": 6}}
    found = optq.minimize(shop(crew, f"{LOST} + 300 * repairers"))
    assert found.headline().startswith("Choose repairers = 1 from failed = 0, 3 from 3 and 6 from 5, for a total cost")
    assert "The best constant design has a cost of 1124.62 at repairers = 3, so the policy saves" in found.headline()
    assert found.current["saving"] == approx(found.current["cost"] - found.cost)
    table = found.tables()[0]
    assert table["failed"] == ["0 to 2", "3 to 4", "5 to 23"] and sum(table["% of time"]) == approx(100)


def test_a_mix_is_said_with_the_best_deterministic_policy(mixed):
    (mix,) = mixed.mixes
    assert mixed.measures["availability"] == approx(0.9) and mixed.cost < mixed.plain_cost < mixed.constant_cost
    assert mixed.policy[mix["state"]] == mix["actions"][0] and sum(mix["shares"]) == approx(1)
    notes = " ".join(mixed.notes())
    assert f"mixes at failed = {mix['state']}" in notes and "The best deterministic policy, with one action" in notes
    assert "Best deterministic policy" in [table.title for table in mixed.tables()]
    whole = mixed.policy_table()
    paid = sum(300 * row["repairers"] * row["share of time"] for row in whole)
    assert len(whole) == 25 and paid + 100 * (20 - mixed.measures["mean_operating"]) == approx(mixed.cost)


def test_json_has_a_row_for_each_state(mixed):
    data = json.loads(json.dumps(public(mixed)))
    assert data["policy"][:2] == [{"state": 0, "repairers": 1}, {"state": 1, "repairers": 1}]
    assert (data["constant_cost"], len(data["plain_policy"])) == (mixed.constant_cost, 24)


def test_any_kind_of_state_finds_its_row_after_storing():
    class Mode(enum.Enum):
        UP = 1
        DOWN = 2

    @dataclass(frozen=True)
    class Place:
        count: int
        mode: Mode

    families = [[Place(0, Mode.UP), Place(0, Mode.DOWN)], [(0, (1, "a")), (0, (2, "a"))], ["on", Mode.UP, None, ()]]
    for states in [*families, [frozenset({1, 2}), frozenset()]]:
        policy = Policy.of(states, [{"x": number} for number in range(len(states))])
        stored = Policy(json.loads(json.dumps(policy.rows)))
        assert list(policy) == states and stored == policy == pickle.loads(pickle.dumps(policy))
        assert (
            [stored[state]["x"] for state in states] == [row["x"] for row in stored.values()] == [*range(len(states))]
        )
        assert 7 not in stored


def test_an_outline_drops_the_parts_that_do_not_matter():
    states = [(mode, n, wear) for mode in "ab" for n in range(5) for wear in range(2)]
    policy = Policy.of(states, [{"x": int(n > 2 and mode == "b")} for mode, n, _ in states])
    outline = Outline(policy, [0.05] * 20, "state")
    assert (outline.grouped_by, outline.count) == (["part 1"], "part 2")
    runs = [(*run.group, run.first, run.last, run.values["x"], round(run.time, 9)) for run in outline.stretches()]
    assert runs == [("a", 0, 4, 0, 0.5), ("b", 0, 2, 0, 0.3), ("b", 3, 4, 1, 0.2)]


def test_a_policy_that_gives_up_is_pointed_out():
    found = optq.minimize(
        shop({"service_rate": {"min": 0, "max": 1, "by_state": True}}, "mean_failed + 900 * service_rate")
    )
    assert found.cost == approx(23) and any("comes to rest at failed = 23" in text for text in found.warnings)


def test_a_study_is_stored_and_reported(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    results = optq.load_study(tmp_path / "study.toml").run(tmp_path / "out")
    stored = optq.load_results(tmp_path / "out")
    assert stored.best == results.best and repr(stored) == repr(results)
    assert stored.scenarios["small"].best.policy == results.scenarios["small"].best.policy
    assert stored.best.policy[2, "busy"] == results.best.policy[2, "busy"]
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["best"]["policy"][0]["state"] == {"failed": 0, "mode": "busy"}
    page = optq.write_report(stored, tmp_path / "out").read_text("utf-8")
    assert "The best policy" in page and (tmp_path / "out/figures/policy.png").exists()
    lines = (tmp_path / "out/tables/policy_by_state.csv").read_text("utf-8").splitlines()
    assert lines[0] == "failed,mode,service_rate,share of time" and len(lines) > len(stored.best.policy)


def test_the_figure_draws_the_policy():
    found = optq.minimize(shop(SPEED, COST))
    policy, constant = optq.figures(found)["policy"].axes[0].lines
    assert list(policy.get_ydata()) == [found.policy[failed]["service_rate"] for failed in policy.get_xdata()]
    assert constant.get_ydata()[0] == found.constant_variables["service_rate"]


def test_verify_simulates_the_policy(mixed):
    queue = optq.Problem(
        Queue, {"service_rate": {"min": 0, "max": 9, "by_state": True}}, "mean_system + service_rate ** 2"
    )
    for problem, best in [(shop(CREW, THRIFTY, "availability >= 0.9"), mixed), (queue, optq.minimize(queue))]:
        checked = optq.verify(problem, effort=0.03)
        assert checked.agrees and "under the best policy" in checked.headline()
        assert {name: row["solved"] for name, row in checked.measures.items()} == approx(best.measures)
    assert optq.verify(queue, {"service_rate": 2}, effort=0.01).measures["mean_system"]["solved"] == approx(1)


def test_a_sweep_finds_a_policy_at_each_point():
    problem = shop(SPEED | {"spares": {"min": 2, "max": 4, "integer": True}}, f"{COST} + 80 * spares")
    shown = ["cost", "mean_downtime", "4000 * service_rate ** 2"]
    for optimize in (False, True):
        swept = optq.sweep(problem, {"failure_rate": [0.005, 0.02]}, shown, optimize=optimize)
        best = optq.minimize(problem.updated({"failure_rate": 0.005, **swept.fixed}))
        pace = best.cost - 900 * (20 - best.measures["mean_operating"]) - 80 * best.variables["spares"]
        assert [swept[name][0] for name in shown] == approx([best.cost, best.measures["mean_downtime"], pace])
        assert "service_rate" not in {**swept.fixed, **swept.values} and "its own best policy" in repr(swept)
    constants = optq.sweep(shop(SPEED, COST), {"service_rate": [0.3]})
    assert constants["cost"][0] == approx(shop(SPEED, COST)([0.3])) and not constants.by_state


def test_a_trade_off_of_policies():
    cost = THRIFTY
    front = optq.tradeoff(shop(CREW, cost), maximize="availability", points=4)
    assert len(front.costs) == 4 and front.costs[0] == approx(optq.minimize(shop(CREW, cost)).cost)
    assert front.costs[2] == approx(optq.minimize(shop(CREW, cost, f"availability >= {front.values[2]!r}")).cost)


@pytest.mark.parametrize(("variables", "price"), [(SPEED, "4000 * service_rate ** 2"), (CREW, "3000 * repairers")])
@pytest.mark.parametrize("constraint", [None, "availability >= 0.92"])
def test_sensitivity_is_the_slope_of_the_best_cost(variables, price, constraint):
    problem = shop(variables, f"{LOST} + {price}", constraint)
    found = optq.sensitivity(problem)
    lower, higher = (optq.minimize(problem.updated({"failure_rate": 0.02 * x})).cost for x in (0.9999, 1.0001))
    elasticities = found.reoptimized or found.elasticities
    assert elasticities["failure_rate"] == approx((higher - lower) / (higher + lower) / 0.0001, rel=1e-5)
    assert not elasticities.keys() & variables.keys()
