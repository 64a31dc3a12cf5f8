"""Comparisons, sweeps, sensitivity and trade-offs, mostly on an M/M/1 queue whose answers are known."""

import math

import numpy as np
import pytest
from scipy import stats
from support import Queue, Workshop

import optq
from optq.results.comparison import Comparison
from optq.results.run import Run
from optq.statistics import holm


def mm1(constraints=None):
    """The cost h·λ/(μ − λ) + μ is least at μ = λ + √(hλ) = 10, where it is λ + 2√(hλ) = 16."""
    cost = {"holding": "h * mean", "service": "service_rate"}
    return optq.Problem(Queue(arrival_rate=4), {"service_rate": (1, 30)}, cost, constraints, constants={"h": 9})


def comparison(**finals):
    """Runs that stand at 9 from their 10th evaluation, and reach their final cost at the 40th of 100."""
    runs = [
        Run(name, i + 1, 100, 100, 1, 0.5, {}, [10, 40], [9.0, cost], 0)
        for name, costs in finals.items()
        for i, cost in enumerate(costs)
    ]
    return Comparison(runs, 1.0, 1e-6, 0)


def test_the_summary_of_known_runs():
    (row,) = comparison(a=[1, 1, 2, 4]).summary
    assert row == pytest.approx({
        "optimizer": "a", "runs": 4, "evaluations": 100, "best": 1, "q1": 1, "median": 1.5, "q3": 2.5, "mean": 2,
        "worst": 4,
        "std": math.sqrt(2), "median_gap": 0.5, "success": 0.5, "expected_evaluations": 140, "seconds": 0.5,
    })  # fmt: skip


def test_pairs_against_counting():
    found = comparison(a=[1.1, 1.2, 1.3, 1.4, 1.5], b=[2, 3, 4, 5, 6], c=[1.15, 1.45, 2.5, 3.5, 7])
    assert found.pairs["A"] == pytest.approx([1, 20 / 25, 8 / 25])
    assert (found.pairs["p"][0], found.pairs["p_holm"][0]) == pytest.approx((2 / 252, 6 / 252))
    assert found.notes()[0].startswith("a beats b after 100 evaluations: a large effect")
    assert holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])


def test_gaps_below_the_target_tie():
    found = comparison(a=[1 + 1e-12] * 30, b=[1 + 1e-8] * 30)
    assert (found.pairs["p"], found.pairs["A"]) == ([1], [0.5]) and "tie" in found.notes()[0]


def test_a_pair_meets_at_the_smaller_budget():
    found = optq.compare(mm1(), ["random", {"name": "pso", "evaluations": 40}], runs=5, evaluations=300)
    assert found.pairs["evaluations"] == [40] and found.summary["evaluations"] == [300, 40]


def test_friedman_against_scipy():
    finals = np.random.default_rng(0).integers(1, 5, (7, 3)).astype(float)
    ranking = optq.friedman([comparison(a=[a], b=[b], c=[c]) for a, b, c in finals])
    assert ranking.p == pytest.approx(stats.friedmanchisquare(*finals.T).pvalue)
    assert list(ranking.ranks.values()) == pytest.approx(stats.rankdata(finals, axis=1).mean(axis=0))


@pytest.mark.parametrize("name", ["pso", "gwo", "direct", "random"])
def test_a_run_does_not_depend_on_its_company(name):
    problem = optq.load_study("hybrid_vacation").problem
    few = optq.compare(problem, [name], runs=2, evaluations=333, seed=5).curves(name)
    many = optq.compare(problem, ["de", name], runs=7, evaluations=333, seed=5).curves(name)
    assert np.array_equal(few, many[:2]) and len(np.unique(many[:, 0])) == 7
    assert np.array_equal(few[0], optq.minimize(problem, name, evaluations=333, seed=5).curve)


def test_a_sweep_marks_unstable_points():
    found = optq.sweep(mm1(), {"arrival_rate": [2, 5, 12], "h": [1, 2]}, ["cost", "mean"])
    assert found.fixed == pytest.approx({"service_rate": 10}) and found.status == [""] * 4 + ["unstable"] * 2
    assert found["cost"] == pytest.approx(np.array([[10.25, 10.5], [11, 12], [np.nan] * 2]), nan_ok=True, rel=1e-6)


def test_a_sweep_that_optimizes_again():
    found = optq.sweep(mm1(), {"arrival_rate": {"min": 1, "max": 9, "points": 3}}, optimize=True)
    arrivals = np.array([1, 5, 9])
    assert found["cost"] == pytest.approx(arrivals + 6 * arrivals**0.5, rel=1e-9)
    assert found["service_rate"] == pytest.approx(arrivals + 3 * arrivals**0.5, rel=1e-5)


def test_a_sweep_over_time_and_a_count():
    problem = optq.Problem(Workshop(repairers=9, failure_rate=0.5))
    found = optq.sweep(problem, {"machines": [1, 4], "time": [0, 0.5, 3]}, "mean_failed")
    assert found["mean_failed"] == pytest.approx(np.outer([1, 4], -np.expm1([0, -0.75, -4.5]) / 3))


def test_a_sweep_reaches_into_a_time():
    found = optq.sweep(optq.Problem("retrial_phase_repair"), {"service.mean": [0.1, 0.2]}, "p_busy")
    assert found["p_busy"] == pytest.approx([0.1, 0.2])


def test_elasticities_and_ranges():
    found = optq.sensitivity(mm1())
    expected = {"h": 6 / 16, "arrival_rate": 10 / 16, "impatience": 0, "cost.holding": 6 / 16, "cost.service": 10 / 16}
    assert found.elasticities == pytest.approx(expected, rel=1e-5)
    assert found.ranges["service_rate"] == pytest.approx(4 + np.sort(np.roots([1, -12.16, 36])), rel=1e-7)


def test_elasticities_when_a_constraint_binds():
    found = optq.sensitivity(mm1("mean <= 0.25"))  # then μ = 5λ, and the cost is h/4 + 5λ
    assert found.reoptimized["arrival_rate"] == pytest.approx(20 / 22.25, rel=1e-5)


def test_the_pareto_front():
    front = optq.tradeoff(mm1(), minimize="mean", points=7)
    means = np.array(front.values)
    assert front.costs == pytest.approx(9 * means + 4 + 4 / means) and (np.diff(means) < 0).all() and len(means) == 7
    assert (means[0], means[-1]) == pytest.approx((2 / 3, 4 / 26), rel=1e-2)
    asked = optq.tradeoff(mm1(), maximize="p_empty", levels=[0.8, 0.99])
    assert asked.costs == pytest.approx([22.25]) and asked.unreached == [0.99]


def test_a_front_over_many_orders_of_magnitude_loses_no_step():
    problem = optq.Problem(
        Workshop(12, failure_rate=0.01), {"tolerated": {"min": 0, "max": 10, "integer": True}}, "tolerated"
    )
    assert optq.tradeoff(problem, maximize="mttf", points=30).costs == list(range(11))


def test_an_elasticity_next_to_instability():
    problem = optq.Problem(Queue(), {"service_rate": (0.5, 2)}, "mean + 1e10 * service_rate")
    assert optq.sensitivity(problem).elasticities["arrival_rate"] == pytest.approx(1, rel=1e-2)


def test_a_budget_that_binds_only_integers_is_flagged():
    variables, constants = {"n": {"min": 0, "max": 9, "integer": True}}, {"price": 25, "loss": 100}
    problem = optq.Problem(lambda: {}, variables, "loss / (1 + n)", "n * price <= 150", constants=constants)
    assert optq.sensitivity(problem).breaking == ["price"]


def test_a_bare_model_can_be_swept_and_a_study_is_no_problem():
    assert optq.sweep(Queue(), {"arrival_rate": [1, 1.5]}, "mean")["mean"] == pytest.approx([1, 3])
    with pytest.raises(optq.InputError, match=r"a study's `\.problem`"):
        optq.compare(optq.load_study("hybrid_vacation"))


def test_a_sweep_over_time_never_shows_steady_values():
    with pytest.raises(optq.InputError, match="'mean_system' exists only in the steady state"):
        optq.sweep(optq.Problem("retrial_maintenance", cost="mean_system"), {"time": [0, 1]})


def test_a_front_that_ends_at_instability():
    front = optq.tradeoff(optq.Problem(Queue(), {"service_rate": (0.5, 5)}, "40 * service_rate"), minimize="mean")
    assert front.costs == pytest.approx(40 + 40 / np.array(front.values)) and len(front.costs) == 12
    assert front.edge_cost == pytest.approx(40, rel=1e-4) and np.diff(front.costs).max() < 0.3 * np.ptp(front.costs)


@pytest.mark.parametrize("step", ["4 * ceil(service_rate / size)", "4 * floor(service_rate / size + 1 - 1e-12)"])
def test_an_elasticity_leaves_out_a_jump(step):
    problem = optq.Problem(Queue(), {"service_rate": (1.1, 9)}, f"10 * mean + size + {step}", constants={"size": 1.5})
    found = optq.sensitivity(problem)
    assert found.elasticities["size"] == pytest.approx(1.5 / 14.5) and found.jumping == ["size"]


def test_elasticities_under_an_equality():
    problem = optq.Problem(
        lambda: {}, dict.fromkeys("xy", (0, 9)), "x^2 + y^2", "x + y == total", constants={"total": 4}
    )
    assert optq.sensitivity(problem).reoptimized["total"] == pytest.approx(2, rel=1e-5)


def test_a_sweep_goes_on_where_the_model_fails():
    found = optq.sweep(optq.Problem(lambda x=1.0: {"y": 1 / float(x)}), {"x": [0.0, 0.5]}, "y")
    assert found["y"] == pytest.approx([np.nan, 2], nan_ok=True) and "ZeroDivisionError" in found.notes()[-1]


def test_a_sweep_that_optimizes_solves_each_word():
    def model(x, kind: str = "a"):
        return {"value": (x - {"a": 1, "b": 3}[kind]) ** 2 + {"a": 4, "b": 5}[kind]}

    found = optq.sweep(optq.Problem(model, {"x": (0, 9)}, "value"), {"kind": ["a", "b"]}, optimize=True)
    assert found["cost"] == pytest.approx([4, 5]) and found["x"] == pytest.approx([1, 3], abs=1e-5)
