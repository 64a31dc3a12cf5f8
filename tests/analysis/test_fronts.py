"""Fronts from populations and of three objectives, against fronts that are known in closed form."""

from pathlib import Path

import numpy as np
import pytest

import optq
from optq.analysis.population_fronts import hypervolume, igd

OPTIMIZERS = ["nsga2", "mopso", "mogwo"]


def two_queues(**more):
    """Holding L customers costs at least 3 + (1 + √2)² / L."""
    variables = {"a": (1.1, 6), "b": (2.1, 9)}
    return optq.Problem(lambda a, b: {"La": 1 / (a - 1), "Lb": 2 / (b - 2)}, variables, **(more or {"cost": "a + b"}))


class Line:
    """Scores the same ten points in every run, `step` at a time, and stops."""

    fronts = True

    def __init__(self, step=10):
        self.step = step

    def search(self, objective):
        points = np.linspace(0, 1, 10)[:, None]
        for start in range(0, 10, self.step):
            assert objective(points[start : start + self.step]).shape[1] == objective.objectives


def test_the_indicators_of_a_staircase():
    stairs = np.array([[0, 1], [0.5, 0.5], [1, 0], [-1, 2.0]])  # the last lies beyond the reference point
    assert hypervolume(stairs) == pytest.approx(0.5 * 0.1 + 0.5 * 0.6 + 0.1 * 1.1)
    assert igd(stairs[:1], stairs[:3]) == pytest.approx((0 + 0.5**0.5 + 2**0.5) / 3)


@pytest.mark.parametrize("step", [1, 3, 10])
def test_curves_count_evaluations_whatever_the_batches(step):
    """Every design of x against 1 − x is on the front, and k of the ten dominate a staircase."""
    problem = optq.Problem(lambda x: {"rest": 1 - x}, {"x": (0, 1)}, "x")
    front = optq.tradeoff(problem, minimize="rest", optimizers=[Line(step)], runs=1, evaluations=20, points=2)
    areas = np.cumsum([1.1 * 0.1, *((1.1 - k / 9) / 9 for k in range(1, 10))])
    assert front.comparison.curves("Line")[0] == pytest.approx([*areas, *[areas[-1]] * 10], rel=5e-3)


@pytest.mark.parametrize("name", OPTIMIZERS)
def test_a_population_nears_the_square_root_rule_and_meets_the_constraint(name):
    problem = two_queues(cost="a + b", constraints="a + b <= 8")
    options = {"optimizers": [{"name": name, "population": 20, "label": name}], "evaluations": 410, "points": 3}
    found, again = (optq.tradeoff(problem, minimize="La + Lb", runs=1, **options).comparison for _ in range(2))
    costs, (present,) = np.array(found.fronts[name].costs), np.array(found.fronts[name].values)
    excess = costs / (3 + (1 + 2**0.5) ** 2 / present) - 1
    assert len(costs) >= 30 and costs.max() <= 8 and excess.min() > -1e-9 and np.median(excess) < 0.02
    assert found.runs[0].evaluations[-1] == 410 and not found.beaten
    assert 0.9 < found.runs[0].hypervolume[-1] / found.best_hypervolume <= 1
    assert again.fronts == found.fronts


def test_an_unstable_design_is_never_on_a_front(monkeypatch):
    monkeypatch.setattr("optq.analysis.tradeoff.FINE_POINTS", 2)  # the exact front is not under test
    service = {"service": {"dist": "exponential", "rate": "rate"}}
    problem = optq.Problem("retrial_maintenance", {"rate": (0.2, 12)}, "rate", parameters=service)
    assert problem([0.2]) == np.inf
    front = optq.tradeoff(problem, minimize="mean_system", optimizer="mogwo", evaluations=300)
    assert front.optimizer == "mogwo" and "approximation" in repr(front) and len(front.costs) > 30
    solved = [problem.model_at(design).solve()["mean_system"] for design in front.designs[:3]]
    assert front.values[:3] == pytest.approx(solved)


def test_three_objectives_of_a_profit():
    """Each queue's length fixes its rate, so every design is on the front: the profit is 17 − 1/La − 2/Lb."""
    front = optq.tradeoff(two_queues(profit="20 - a - b"), maximize="-La", minimize=["Lb"], points=9)
    La, Lb = -np.array(front.values), np.array(front.second_values)
    assert len(La) == 9 and front.tables()[0]["profit"] == pytest.approx(17 - 1 / La - 2 / Lb)
    assert [La.max(), La.min(), Lb.max(), Lb.min()] == pytest.approx([10, 0.2, 20, 2 / 7], abs=0.03)


def test_a_study_stores_its_fronts_and_its_own_optimizer():
    Path("darts.py").write_text(
        "class Darts:\n    fronts = True\n\n    def search(self, objective):\n"
        "        objective(objective.rng.random((objective.remaining, objective.dimension)))\n"
    )
    Path("study.toml").write_text(
        'model = "retrial_maintenance"\n[variables]\nservice_rate = { min = 6, max = 12 }\n'
        'repair_rate = { min = 2, max = 6 }\n[cost]\nall = "service_rate + repair_rate"\n[parameters]\n'
        'service = { dist = "exponential", rate = "service_rate" }\n'
        'repair = { dist = "exponential", rate = "repair_rate" }\n'
        '[tradeoff]\nminimize = "mean_system"\nmaximize = "availability"\npoints = 4\n'
        'optimizers = ["mogwo", "darts.py:Darts"]\nruns = 2\nevaluations = 200\n'
    )
    front = optq.load_study("study.toml").run("out").tradeoff
    assert optq.load_results("out").tradeoff == front and Path("out/study/darts.py").exists()
    assert list(front.measures) == ["availability", "mean_system"] and front.comparison.summary["runs"] == [2, 2]
    assert list(optq.figures(front)) == ["tradeoff", "fronts", "hypervolume", "igd"]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"optimizer": "pso"}, "finds no front"),
        ({"optimizer": "mogwo", "levels": [1]}, "levels"),
        ({"optimizer": "mogwo", "optimizers": ["nsga2"]}, "Keep one"),
        ({"optimizer": {"name": "mogwo", "population": [10, 20]}}, "use `optimizers`"),
        ({"evaluations": 100}, "is for population optimizers"),
        ({"maximize": ["Lb", "a"]}, "names 3 measures"),
        ({"maximize": "La"}, "twice"),
        ({"maximize": 3}, "must be a formula"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(optq.InputError, match=message):
        optq.tradeoff(two_queues(), minimize="La", **options)


def test_an_optimizer_of_fronts_is_refused_for_one_objective():
    with pytest.raises(optq.InputError, match="Name it in `tradeoff`"):
        optq.minimize(two_queues(), "mogwo")
