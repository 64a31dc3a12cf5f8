"""A plain function f(x), as SciPy's and pyswarms' users would pass it."""

import numpy as np
import pytest
from scipy import optimize

import optq
from optq import InputError, Problem


def bowl(x, centre=1.5):
    return ((x - centre) ** 2).sum(axis=-1)


@pytest.mark.parametrize(
    "bounds, pairs",
    [
        ([(0, 1), (2, 3)], [(0, 1), (2, 3)]),
        (np.array([[0, 1], [2, 3]]), [(0, 1), (2, 3)]),
        ((np.array([0, 1]), np.array([2, 3])), [(0, 2), (1, 3)]),
        (([-5, -5], [5, 5]), [(-5, 5)] * 2),
        (([0, 1, 2], [3, 4, 5]), [(0, 3), (1, 4), (2, 5)]),
        (optimize.Bounds([0, 1], 3), [(0, 3), (1, 3)]),
        (zip([0, 1], [2, 3]), [(0, 2), (1, 3)]),
    ],
)
def test_the_forms_of_bounds(bounds, pairs):
    assert Problem.from_function(bowl, bounds).bounds == pairs


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"bounds": None}, "bounds: are missing"),
        ({"bounds": (-5, 5)}, "for each variable"),
        ({"bounds": [(0, None)]}, r"x\[0\] without a finite"),
        ({"bounds": [(1, 0)]}, "above its max"),
        ({"bounds": ([0, 1], [2, 3])}, "may be two pairs"),
        ({"bounds": [(0, 1)] * 1001}, "the limit is 1,000"),
        ({"integer": [3]}, "positions from 0 to 2"),
        ({"integer": [1, 0, 1]}, "distinct positions"),
        ({"constraints": ["x <= 1"]}, "Give a function g"),
        ({"constraints": [lambda x: x[0] < 1]}, "must return real numbers"),
        ({"function": lambda x: x**2}, r"shape \(3,\). It must give one number"),
        ({"function": lambda x: None}, "gave None"),
        ({"function": lambda x: 1j}, "real numbers"),
        ({"function": lambda x: x[7]}, "raised IndexError.*test_plain_functions.py, line"),
        ({"function": lambda x: x.sum(axis=1)}, "pass vectorized=True"),
        ({"function": lambda x: x[:, 0]}, "pass vectorized=True"),
        ({"function": lambda x: x.sum(axis=0), "vectorized": True}, "each row is a design"),
        ({"function": lambda x: x.sum(), "vectorized": True}, "each row is a design"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        Problem.from_function(**{"function": bowl, "bounds": [(-5, 5)] * 3} | arguments)


@pytest.mark.parametrize(
    "constraint",
    [
        lambda x: x.sum() - 2,
        lambda x: [x.sum() - 2, -x[0]],
        {"type": "ineq", "fun": lambda x, most: most - x.sum(), "args": (2,)},
        {"type": "eq", "fun": lambda x: x.sum() - 2},
        optimize.LinearConstraint([[1, 1]], -3, 2),
        optimize.NonlinearConstraint(lambda x: -x @ x, -2, np.inf),
    ],
)
def test_constraints_keep_their_own_meaning(constraint):
    assert optq.minimize(bowl, bounds=[(-5, 5)] * 2, constraints=constraint).x == pytest.approx([1, 1], abs=1e-5)


@pytest.mark.parametrize("integer", [[1], [False, True], 1])
def test_integers_and_further_arguments(integer):
    best = optq.minimize(bowl, bounds=[(-5.5, 5.5)] * 2, integer=integer, args=(1.2,))
    assert best.variables == {"x": [pytest.approx(1.2), 1]}


def test_integers_that_may_be_a_mask_are_not_guessed():
    with pytest.raises(InputError, match="both variables or only the first"):
        Problem.from_function(bowl, [(0, 5)] * 2, integer=[1, 0])


@pytest.mark.parametrize(
    ("limit", "most"),
    [
        (optimize.LinearConstraint([[0.1]], ub=0.3), 3),
        (optimize.NonlinearConstraint(lambda x: -0.1 * x[0], -0.7, 0), 7),
        (optimize.LinearConstraint([[0.1]], ub=0.3 - 1e-13), 2),
    ],
)
def test_a_limit_that_is_met_exactly_holds(limit, most):
    best = optq.minimize(lambda x: -x[0], bounds=[(0, 9)], integer=True, constraints=limit)
    assert best.variables == {"x": [most]} and min(best.constraints.values()) >= 0


@pytest.mark.parametrize("vectorized", [False, True])
def test_it_is_called_once_for_each_evaluation_and_may_change_its_argument(vectorized):
    seen = []

    def careless(x):
        assert type(x) is np.ndarray and x.dtype == float
        seen.append(x.size // 2)
        x -= 1.5
        return (x**2).sum(axis=-1)

    best = optq.minimize(careless, "gwo", bounds=[(-5, 5)] * 2, vectorized=vectorized, evaluations=900)
    assert best.x == pytest.approx([1.5, 1.5], abs=0.02)
    assert 900 <= sum(seen) <= 905


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("fault, said", [("nan", "NaN or infinity"), ("raise", "raised ValueError: too low")])
def test_designs_without_a_number_are_passed_over_aloud(fault, said, vectorized):
    def partly(x):
        if fault == "raise" and (x < 0).any():
            raise ValueError("too low")
        return np.where((x < 0).any(axis=-1), np.nan, bowl(x))

    with pytest.warns(optq.Notice, match=said):
        best = optq.minimize(partly, "pso", bounds=[(-5, 4)] * 2, vectorized=vectorized, evaluations=1500)
    assert best.x == pytest.approx([1.5, 1.5], abs=0.01)


def test_costs_in_doubt_are_flagged():
    rng = np.random.default_rng(0)
    with pytest.warns(optq.Notice, match="luckiest"):
        optq.minimize(lambda x: bowl(x) + rng.random(), "pso", bounds=[(-5, 5)], evaluations=90)
    with pytest.warns(optq.Notice, match="below the given optimum"):
        optq.minimize(bowl, bounds=[(-5, 5)], optimum=1)
    with pytest.raises(optq.InfeasibleError, match="NaN"):
        optq.minimize(lambda x: np.nan, "pso", bounds=[(-5, 5)], evaluations=60)


def test_scipys_habits():
    assert optq.minimize(bowl, [(-5, 5)] * 2).x == pytest.approx([1.5, 1.5])
    with pytest.raises(InputError, match="x0: is not needed"):
        optq.minimize(bowl, x0=[0], bounds=[(-5, 5)])


def test_a_changed_problem_forgets_the_optimum():
    problem = Problem.from_function(bowl, [(-5, 5)] * 2, optimum=0).updated({"x.1": 3.5})
    assert optq.compare(problem, ["pso"], runs=2, evaluations=60).best_known == pytest.approx(4)


def test_other_analyses_take_it():
    problem = Problem.from_function(bowl, [(-5, 5)] * 2)
    with pytest.warns(optq.Notice, match="plain function"):
        assert optq.sweep(problem, {"x.1": [0.5, 3.5]}, ["cost", "2 * f"])["2 * f"] == pytest.approx([2, 8])
    proven = optq.minimize(problem, prove=True)
    assert proven.bound is None and "plain function" in " ".join(proven.notes())


@pytest.mark.parametrize("optimizer", ["pso", "gwo"])
def test_digits_near_the_origin_are_kept(optimizer):
    best = optq.minimize(lambda x: bowl(x, 0), optimizer, bounds=[(-100, 100)] * 2, vectorized=True, evaluations=15_000)
    assert 0 < best.cost < 1e-35
    assert best.cost == bowl(best.x, 0) == best.curve[-1]


def test_points_that_are_changed_after_their_mapping_count_as_changed():
    class Changes:
        def search(self, objective):
            points = objective.box.points(np.array([[1e-30, 1e-30]]))
            points[0, 1] = 0.75
            objective(points)

    assert optq.minimize(bowl, Changes(), bounds=[(-4, 4)] * 2).x.tolist() == [1e-30, 2]
