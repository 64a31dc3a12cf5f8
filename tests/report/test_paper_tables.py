"""Several problems in a script, the tables and figures of papers, and the report of any result."""

import math
import statistics

import numpy as np
import pytest
from scipy.stats import mannwhitneyu
from typesetting import pdflatex

import optq
from optq.report import drawing
from optq.results.verification import Verification


def sphere(x):
    return (x**2).sum(axis=1)


def bowl(dimensions, optimum=0):
    return optq.Problem.from_function(sphere, [(-5, 5)] * dimensions, vectorized=True, optimum=optimum)


def mm1():
    return optq.Problem(lambda rate: {"present": 4 / (rate - 4)}, {"rate": (5, 20)}, "9 * present + rate")


@pytest.fixture(scope="module")
def benchmark():
    problems = {"small": bowl(2), "large": bowl(12)}
    return optq.compare(problems, ["pso", "gwo"], runs=9, evaluations=3000)


def final_costs(comparison, optimizer):
    return [run.cost for run in comparison.of(optimizer)]


def test_the_statistics_are_those_of_the_final_costs(benchmark):
    assert len(benchmark.statistics) == 4
    for row in benchmark.statistics:
        costs = final_costs(benchmark[row["problem"]], row["optimizer"])
        expected = [min(costs), max(costs), statistics.mean(costs), statistics.stdev(costs)]
        assert [row[name] for name in ("best", "worst", "mean", "std")] == pytest.approx(expected, rel=1e-9, abs=0)


def test_costs_below_the_target_tie_except_in_the_raw_test(benchmark):
    small, _ = benchmark.rank_sums
    pso, gwo = (final_costs(benchmark["small"], name) for name in ("pso", "gwo"))
    assert max(gwo) < min(pso) < max(pso) < benchmark.target
    assert (small["outcome"], small["raw_outcome"]) == ("tie", "loss")
    assert small["raw_p_holm"] == pytest.approx(mannwhitneyu(pso, gwo, method="asymptotic").pvalue)
    assert benchmark.overall_tables()[-1].rows == [["pso", "gwo", "0 / 1 / 1", "0 / 0 / 2"]]


def test_gaps_are_measured_from_a_given_optimum_unless_a_run_beats_it():
    comparison = optq.compare(bowl(2, optimum=-2), ["pso"], runs=2, evaluations=600)
    assert comparison.summary["median_gap"] == pytest.approx([1], abs=1e-3)
    with pytest.warns(optq.Notice, match="below the given optimum"):
        comparison = optq.compare(bowl(2, optimum=1), ["pso"], runs=2, evaluations=600)
    assert comparison.best_known == min(final_costs(comparison, "pso"))


@pytest.mark.parametrize("given, message", [({}, "is empty"), ({"shop": sphere}, "shop.*optq.Problem")])
def test_bad_problems_are_named(given, message):
    with pytest.raises(optq.InputError, match=message):
        optq.compare(given)


@pytest.mark.parametrize("at_a_time", [1, 3, 4, 80])
def test_diversity_and_trajectory_of_a_shrinking_square(at_a_time):
    """The corners of a square of side s lie s/√2 from its centre, which is s/2 of the unit square's diagonal."""
    sides = 0.8 ** np.arange(20)
    corners = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) / 2
    points = np.vstack([0.5 + side * corners for side in sides])

    class Squares:
        population = 4

        def search(self, objective):
            for start in range(0, len(points), at_a_time):
                objective(points[start : start + at_a_time])

    comparison = optq.compare(bowl(2), [Squares], runs=2, evaluations=80)
    first, second = comparison.runs
    assert first.snapshots == list(range(4, 81, 4)) and not second.trajectory
    assert second.diversity == pytest.approx(sides / 2, rel=1e-4)
    assert [math.hypot(*best) for best, *_ in first.trajectory] == pytest.approx(10 * sides / math.sqrt(2))
    x, y = comparison.contours.axes.values()
    assert comparison.contours.costs == pytest.approx([a * a + b * b for a in x for b in y])


def test_the_report_of_several_problems_compiles(benchmark, tmp_path):
    page = optq.write_report(benchmark, tmp_path).read_text("utf-8")
    assert "Wilcoxon rank-sum tests of pso" in page and "How to reproduce" not in page
    names = {path.stem for path in (tmp_path / "figures").iterdir()}
    assert {"box_plots", "convergence", "diversity", "ranks_by_final_gap", "trajectory_small"} <= names
    assert "Overfull" not in pdflatex(tmp_path / "numerical_section.tex")


AGREEING = {"solved": 1.0, "simulated": 1.01, "low": 0.9, "high": 1.1, "agrees": True}
RESULTS = {
    "Choose": lambda: optq.minimize(mm1()),
    "Wilcoxon": lambda: optq.compare(mm1(), ["pso", "gwo"], runs=3, evaluations=90),
    "A design": lambda: mm1().solve({"rate": 10}),
    "A sweep": lambda: optq.sweep(mm1(), {"rate": [6, 8]}, ["present"]),
    "Sensitivity": lambda: optq.sensitivity(mm1()),
    "Trade-off": lambda: optq.tradeoff(mm1(), minimize="present", points=3),
    "A fitted time": lambda: optq.fit([1.2, 0.4, 2.2, 3.1, 0.9, 1.7], dist="exponential"),
    "simulation": lambda: Verification(True, {"wait": AGREEING}, {}, 0.99, 0),
}


@pytest.mark.parametrize("words", RESULTS)
def test_any_result_has_a_report(words, tmp_path, monkeypatch):
    monkeypatch.setattr(drawing.Drawings, "draw", lambda *_: [])  # other tests draw, which is slow
    assert words in optq.write_report(RESULTS[words](), tmp_path).read_text("utf-8")
    assert r"\begin{tabular}" in (tmp_path / "numerical_section.tex").read_text("utf-8")


def test_what_is_no_result_is_refused(tmp_path):
    with pytest.raises(optq.InputError, match="is a dict, which has no report"):
        optq.write_report({}, tmp_path)
