"""`auto` on problems whose optimum is known by another method, and what it then says."""

import itertools
import math
import sys

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import Bounds, LinearConstraint, milp
from support import Queue

import optq
from optq.optimizers.discontinuities import find_jumps
from optq.optimizers.stages.knapsack import cheap_picks, multipliers


def formula(variables, cost, constraints=None):
    return optq.Problem(lambda: {}, variables, cost, constraints)


def whole(low, high):
    return {"min": low, "max": high, "integer": True}


def two_stations(a, b):
    if min(a - 2, b - 3) <= 0:
        raise optq.UnstableError(excess=max(2 / a, 3 / b) - 1)
    return {"mean": float(2 / (a - 2) + 3 / (b - 3))}  # `float` keeps it on the slow path


def shared_budget(constraint):
    return optq.Problem(two_stations, {"a": (2.01, 10), "b": (3.01, 10)}, "mean", {"budget": constraint})


KLEINROCK = (2**0.5 + 3**0.5) ** 2 / 5


def least_by_milp(costs, usages, limits):
    """Each row of `costs` has one item's options."""
    one_each = LinearConstraint(np.kron(np.eye(len(costs)), np.ones(costs.shape[1])), 1, 1)
    within = LinearConstraint(np.array([usage.ravel() for usage in usages]), ub=limits)
    options = {"mip_rel_gap": 0}
    return milp(costs.ravel(), integrality=1, bounds=Bounds(0, 1), constraints=[one_each, within], options=options).fun


def test_the_slow_path_follows_a_constraint():
    assert optq.minimize(shared_budget("a + b <= 10"), "quasi-newton", evaluations=400).cost == approx(KLEINROCK, 1e-8)


@pytest.mark.parametrize("optimizer", ["auto", "pso", "gwo", "de", "direct", "cma-es", "quasi-newton"])
def test_every_optimizer_meets_an_equality(optimizer):
    problem = formula({"x": (0.5, 9), "y": (0.5, 9)}, "x + 4 * y", "x * y == 4")
    best = optq.minimize(problem, optimizer, evaluations=None if optimizer == "auto" else 600)
    assert best.feasible and best.cost == approx(8, rel=1e-4) and math.prod(best.variables.values()) == approx(4, 1e-8)


@pytest.mark.parametrize(("constraint", "change"), [("a + b == 10", "raising"), ("10 == a + b", "lowering")])
def test_an_equality_has_a_signed_price(constraint, change):
    best = optq.minimize(shared_budget(constraint), starts=1)
    assert best.cost == approx(KLEINROCK, rel=1e-8) and abs(best.evidence.multipliers[0]) == approx(KLEINROCK / 5, 1e-4)
    assert f"{change} its right side by 0.1 saves about 0.0396" in " ".join(best.notes())


def test_equalities_that_repeat_or_hold_integers():
    variables = {"x": (0, 9), "y": (0, 9), "n": whole(0, 9), "m": whole(0, 9)}
    constraints = ["x + y == 5", "2 * x + 2 * y == 10", "n + m == 7"]
    best = optq.minimize(formula(variables, "x^2 + 4 * y^2 + n^2 + 2 * m^2", constraints))
    assert best.variables == approx({"x": 4, "y": 1, "n": 5, "m": 2}, abs=1e-5)


def test_many_rates_under_a_budget_that_barely_allows_stability():
    flows = np.random.default_rng(1).uniform(1, 20, 25).round(1)

    def network(rates: tuple[float, ...]):
        load = np.maximum.reduce([flow / rate for flow, rate in zip(flows.tolist(), rates)])
        if load >= 1:
            raise optq.UnstableError(excess=load - 1)
        return {"queued": sum(flow / (rate - flow) for flow, rate in zip(flows.tolist(), rates))}

    variables = {f"c{i}": (0.1, 60) for i in range(25)}
    budget = f"sum(rates) <= {flows.sum() + 5}"
    problem = optq.Problem(network, variables, "queued", budget, parameters={"rates": list(variables)})
    assert optq.minimize(problem, starts=1).cost == approx(np.sqrt(flows).sum() ** 2 / 5, rel=1e-8)


@pytest.mark.parametrize(("items", "budgets"), [(30, 1), (14, 2)])
def test_knapsacks(items, budgets):
    rng, counts = np.random.default_rng(items), np.arange(1, 11)
    risks, prices = rng.uniform(0.2, 0.6, items).round(2), rng.uniform(1, 9, (budgets, items)).round(2)
    limits = (4.4 * prices.sum(axis=1)).round() + 0.005
    spending = [" + ".join(f"{price} * n{i}" for i, price in enumerate(row)) for row in prices]
    problem = formula(
        {f"n{i}": whole(1, 10) for i in range(items)},
        " + ".join(f"100 * {risk} ** n{i}" for i, risk in enumerate(risks)),
        {f"budget_{k}": f"{spent} <= {limit}" for k, (spent, limit) in enumerate(zip(spending, limits))},
    )
    least = least_by_milp(100 * risks[:, None] ** counts, [row[:, None] * counts for row in prices], limits)
    assert optq.minimize(problem, starts=2).cost == approx(least, rel=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_the_knapsack_against_trying_everything(seed):
    rng = np.random.default_rng(seed)
    groups, start = [rng.normal(size=(3, 4)) for _ in range(6)], np.array([0, 1.0, 0.5])
    totals = np.array([start + sum(pick) for pick in itertools.product(*(group.T for group in groups))])
    picks = cheap_picks(groups, start, multipliers(groups, start), np.inf, np.zeros(2))
    assert picks.totals[0].min() == approx(totals[(totals[:, 1:] <= 0).all(axis=1), 0].min())


def test_which_plants_to_open():
    rng = np.random.default_rng(0)
    charges, slopes = rng.uniform(5, 20, 8).round(1), rng.uniform(0.3, 1.5, 8).round(2)
    terms = [
        f"{charge} * ceil(x{i} / 100) + {slope} * x{i}^2" for i, (charge, slope) in enumerate(zip(charges, slopes))
    ]
    variables = {f"x{i}": (0, 20) for i in range(8)}
    best = optq.minimize(formula(variables, " + ".join(terms), f"{' + '.join(variables)} >= 12"), starts=2)
    opened = np.array(list(itertools.product([0, 1], repeat=8)))[1:]
    assert best.cost == approx((opened @ charges + 12**2 / (opened @ (1 / slopes))).min(), rel=1e-9)
    assert set(best.evidence.jumps) == {name for name, value in best.variables.items() if value == 0}


def test_a_staircase_ends_on_the_edges_of_its_steps():
    holding, edges = np.array([9, 25, 60]), 1.3 * np.arange(8)
    cost = " + ".join(f"{h} / (1 + x{i}) + 2 * ceil(x{i} / 1.3)" for i, h in enumerate(holding))
    best = optq.minimize(formula({f"x{i}": (0, 10) for i in range(3)}, cost), starts=2)
    assert best.cost == approx((holding[:, None] / (1 + edges) + 2 * np.arange(8)).min(axis=1).sum(), rel=1e-11)


def test_a_jump_is_told_from_a_kink_and_a_steep_curve():
    def values_at(points):
        x = points[:, 0]
        return np.array([np.abs(x - 0.3) + 1 / (2.01 - x) + 0.1 * (x > 2.7)])

    starts = np.array([[0.0], [1], [2.6]])
    steps = find_jumps(values_at, starts, np.array([[1.0], [2], [2.8]]))
    assert steps.stretches.tolist() == [2] and 2.7 - 1e-12 < steps.before.item() <= 2.7 < steps.after.item()


def test_large_chains_are_searched_with_few_of_them():
    problem = optq.Problem(
        Queue(arrival_rate=300, service_rate=1), {"servers": whole(1, 900)}, "servers", "p_wait <= 0.2"
    )
    blocking, waiting = 1.0, {}
    for servers in range(1, 400):  # Erlang's B and C formulas
        blocking = 300 * blocking / (servers + 300 * blocking)
        waiting[servers] = blocking / (1 - 300 / servers * (1 - blocking)) if servers > 300 else 1
    best = optq.minimize(problem)
    assert best.variables["servers"] == min(servers for servers, chance in waiting.items() if chance <= 0.2)
    assert best.evaluations < 40 and "Not all 900 combinations" in " ".join(best.notes())
    assert optq.minimize(problem).improvements == best.improvements  # the same path when the chains are at hand


def test_starts_that_share_their_integers_say_so():
    best = optq.minimize(formula({"n": whole(1, 30), "x": (0, 99)}, "(n - 7.2)^2 + (x - n)^2 + 1"))
    said = " ".join(best.notes())
    assert "With n held, 8 of 8" in said and "with these integers and choices, no small change" in said
    assert "a rough search of the rates" in said


def test_a_budget_that_runs_out_is_admitted():
    best = optq.minimize(formula({"x": (0, 9), "y": (0, 9)}, "(x - 2)^2 + (y - 3)^4 + 1"), evaluations=40)
    assert "The budget ran out" in best.notes()[0] and best.evidence.residual is None


def test_tiny_costs_do_not_all_agree():
    def cost(m):
        x, y = m["x"], m["y"]
        return 1e-13 * (2 + np.sin(40 * x * y) + np.sin(37 * (x - y)) + (x + y) / 9)

    evidence = optq.minimize(formula({"x": (0, 9), "y": (0, 9)}, cost), starts=20).evidence
    assert 1 <= evidence.agreeing < evidence.starts


def test_an_integer_bound_is_priced_with_the_rates_chosen_again():
    best = optq.minimize(formula({"n": whole(1, 4), "x": (0.1, 30)}, "100 / (n * x) + x + n / 10"))
    (binding,) = best.evidence.binding
    assert binding["saving_per_unit"] == approx(2 * (25**0.5 - 20**0.5) - 0.1, rel=1e-7)


@pytest.mark.parametrize("optimizer", ["auto", "pso", "grid"])
def test_a_design_at_which_the_model_raises_is_passed_over(optimizer):
    def model(x):
        return {"value": 1 / math.sqrt(float(x) - 1) + float(x)}

    cause = "math domain error" if sys.version_info < (3, 14) else "expected a nonnegative input"
    with pytest.warns(optq.Notice, match=rf"The model failed in \d+ of the evaluations.*{cause}"):
        best = optq.minimize(optq.Problem(model, {"x": (0, 5)}, "value"), optimizer, evaluations=900)
    assert best.variables["x"] == approx(1 + 0.5 ** (2 / 3), rel=1e-3) and "The model failed" in best.warnings[0]


def test_a_model_that_fails_everywhere_stops_at_once():
    state = {"calls": 0, "broken": False}

    def model(x):
        state["calls"] += 1
        if state["broken"]:
            raise KeyError("lost")
        return {"value": float(x)}

    problem = optq.Problem(model, {"x": (0, 5)}, "value")
    state.update(calls=0, broken=True)
    with pytest.raises(optq.InputError, match="raised KeyError"):
        optq.minimize(problem, "pso", evaluations=100_000)
    assert state["calls"] < 100


def test_a_variable_that_changes_nothing():
    def model(x, forgotten):
        return {"value": (x - 1) ** 2 + 1}

    with pytest.warns(optq.Notice, match="forgotten changes neither the cost nor a constraint"):
        best = optq.minimize(optq.Problem(model, {"x": (0, 5), "forgotten": (0, 5)}, "value"))
    assert len(best.warnings) == 1 and not best.at_bounds
    assert not optq.minimize(formula({"x": (0, 5), "y": (0, 5)}, "(x - 1)^2 + max(abs(y - 2), 1)")).warnings
