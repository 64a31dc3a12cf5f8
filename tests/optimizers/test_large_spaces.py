"""`auto` among many combinations, on huge ranges, and with a budget that the user gave."""

import itertools
import runpy

import numpy as np
import pytest
from support import ROOT

import optq

COUNTS = {name: {"min": 1, "max": 7, "integer": True} for name in "abcd"}  # 2,401 combinations


def test_the_series_parallel_benchmark():
    benchmark = runpy.run_path(str(ROOT / "benchmarks" / "redundancy.py"))["BENCHMARKS"]["series-parallel"]
    best = optq.minimize(benchmark.problem(), evaluations=100_000)
    assert benchmark.is_reached_by(best.profit)
    copies = np.array(list(itertools.product(range(1, 6), repeat=5)))
    fit = (copies**2 @ benchmark.volumes <= 180) & (copies * np.exp(copies / 4) @ benchmark.weights <= 100)
    assert f"Of 3,125 combinations of integers and choices, {(~fit).sum():,} miss a constraint" in str(best)


def test_a_constraint_that_a_rate_can_mend_rules_nothing_out():
    limits = {"few": "a + b + c + d <= 7", "met_by_x": "a <= 1 + 1000 * (x - 0.997)"}
    problem = optq.Problem(lambda: {}, COUNTS | {"x": (0, 1)}, "x - 3 * a + b + c + d", limits)
    best = optq.minimize(problem, starts=1)
    assert best.cost == pytest.approx(-8) and best.evidence.ruled_out == 7**4 - 35  # C(7, 4) sums are at most 7


def test_a_given_budget_finds_a_needle_and_ends_once_all_is_tried():
    problem = optq.Problem(lambda: {}, COUNTS, "min(abs(a - 6) + abs(b - 2) + abs(c - 5) + abs(d - 3), 1)")
    assert "searched, not all tried" in str(optq.minimize(problem, starts=1))
    best = optq.minimize(problem, evaluations=10**6, starts=1)
    assert best.cost == 0 and best.evaluations < 20_000
    assert "All 2,401 combinations of integers and choices were tried." in str(best)


def test_a_given_budget_is_spent_on_rates():
    best = optq.minimize(optq.Problem(lambda: {}, {"x": (1, 9)}, "x + 4 / x"), evaluations=30_000)
    assert best.evaluations == 30_000 and best.cost == pytest.approx(4) and "ran out" not in str(best)


@pytest.mark.parametrize("bounds", [(-1e3, 1e21), (-1e21, 1e3), (-1e30, 1e30), (0, 1e10), (-1e9, 1e9)])
def test_a_huge_range_does_not_hide_ordinary_values(bounds):
    problem = optq.Problem(lambda: {}, dict.fromkeys("xy", bounds), "1 + (x - 3)^2 + (y - x - 4)^2")
    best = optq.minimize(problem, starts=2)
    assert best.x == pytest.approx([3, 7], abs=1e-4) and not best.at_bounds


def test_a_huge_range_keeps_its_large_values_and_its_bounds():
    problem = optq.Problem(lambda: {}, dict.fromkeys("xy", (0, 1e15)), "(x / 1e14 - 3)^2 + 2 - y / 1e15")
    best = optq.minimize(problem, starts=2)
    assert best.x == pytest.approx([3e14, 1e15], rel=1e-6) and best.at_bounds == ["y"]
