"""Variables with a size, and arithmetic on lists."""

import json
from dataclasses import dataclass

import numpy as np
import pytest

import optq
from optq import InputError, Problem

LOADS = np.array([1.0, 4.0, 9.0])
BEST = LOADS + np.sqrt(LOADS)  # the square-root rule
RATES = {"min": [1.1, 4.1, 9.1], "max": 20, "size": 3}


def stations(constraints=None, cost="sum(demand * loads / (rates - demand * loads)) + sum(rates)", rates=RATES):
    return Problem(lambda: {}, {"rates": rates}, cost, constraints, constants={"loads": list(LOADS), "demand": 1.0})


@pytest.mark.parametrize(
    "formula, expected",
    [
        ("sum(sqrt(loads) * -rates**2)", -(4 + 2 * 36 + 3 * 144)),
        ("max(rates - loads) + rates.2", 9),
        ("sum(2 / loads + rates.1)", 2 + 1 / 2 + 2 / 9 + 6),
    ],
)
def test_arithmetic_goes_item_by_item(formula, expected):
    problem = stations(cost=formula)
    assert problem(BEST) == pytest.approx(expected)
    assert problem.solve({"rates": BEST}).cost == pytest.approx(expected)


def test_the_optimum_is_one_list_and_is_proven():
    best = optq.minimize(stations(), prove=True)
    assert best.variables == {"rates": pytest.approx(BEST, rel=1e-6)}
    assert best.bound == pytest.approx(26, rel=1e-3) and best.bound <= 26
    assert best.headline().startswith("Choose rates = [2, 6, 12]")


@pytest.mark.parametrize(
    "constraint, expected",
    [("rates >= loads + 2.5", [3.5, 6.5, 12]), ("rates == 2 * loads", [2, 8, 18]), ("loads <= rates.1", [9, 6, 12])],
)
def test_a_constraint_holds_for_each_item(constraint, expected):
    assert optq.minimize(stations(constraint)).x == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"rates": RATES | {"size": 4}}, "variables.rates.min: has 3 items, but the size is 4"),
        ({"rates": {"min": [1, 2], "max": 9}}, "add size = 2"),
        ({"rates": RATES | {"max": 5}}, "variables.rates.3: has min 9.1 above max 5"),
        ({"rates": RATES | {"size": 1001}}, "variables.rates.size"),
        ({"rates": RATES | {"by_state": True}}, "chosen by state"),
        ({"rates": {"choices": ["a", "b"], "size": 3}}, "must be numbers"),
        ({"rates": {"min": 1, "max": 2, "size": 2}}, "Lists of 2 and 3 items"),
        ({"rates": {"min": 1, "max": 2, "size": 2}, "cost": "sum(rates)", "constraints": "rates >= loads"}, "2 and 3"),
        ({"cost": "2 * rates"}, r"is a list. Use sum\(\)"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        stations(**changes)


def test_a_crew_for_each_of_many_slots():
    need = 5 + 4 * np.sin(np.arange(24) / 3)
    crew = {"min": 1, "max": 12, "integer": True, "size": 24}
    problem = Problem(lambda: {}, {"crew": crew}, "sum(crew)", "crew >= need", constants={"need": list(need)})
    assert optq.minimize(problem, starts=1).x.tolist() == np.ceil(need).tolist()


def test_a_long_vector_is_printed_in_full_and_runners_up_by_their_changes():
    crew = {"min": 1000, "max": 1003, "integer": True, "size": 15}
    best = optq.minimize(Problem(lambda: {}, {"crew": crew}, "sum(crew)"), starts=1)
    tables = {table.title: table for table in best.tables()}
    assert tables["Items of crew"].rows == [[1, *[1000] * 8], [9, *[1000] * 7, None]]
    assert tables["Runners-up among those tried"]["crew"][0].endswith(" is 1001")


def test_a_vector_or_an_item_can_be_fixed():
    assert optq.minimize(stations().updated({"rates.2": 5})).x == pytest.approx([2, 5, 12], rel=1e-5)
    assert stations().updated({"rates": BEST}).solve().cost == pytest.approx(26)
    with pytest.raises(InputError, match="count from 1 to 3"):
        stations().updated({"rates.0": 5})
    with pytest.raises(InputError, match="has 2 items, but the size is 3"):
        stations().solve({"rates": [5, 6]})


def test_sweeps_and_sensitivity():
    swept = optq.sweep(stations(), {"demand": [0.81, 1]}, optimize=True)
    assert swept["rates"] == pytest.approx(np.array([0.81 * LOADS + 0.9 * np.sqrt(LOADS), BEST]), rel=1e-5)
    assert optq.sweep(stations(), {"rates.1": [2, 3]})["cost"] == pytest.approx([26, 26.5])
    with pytest.raises(InputError, match="Name one of its items"):
        optq.sweep(stations(), {"rates": [2, 3]})
    lows, highs = optq.sensitivity(stations()).ranges["rates"]
    for ends in (np.array(lows), np.array(highs)):
        assert LOADS / (ends - LOADS) + ends == pytest.approx(LOADS + 2 * np.sqrt(LOADS) + 0.26)


def test_counts_in_a_markov_model():
    @dataclass
    class Shop(optq.MarkovModel):
        crews: tuple[int, ...] = (1, 1)  # with one machine down, and with two

        def start(self):
            return 0

        def transitions(self, n):
            if n < 2:
                yield n + 1, 2 - n
            if n:
                yield n - 1, self.crews[n - 1]

        def rewards(self, n):
            return {"down": n}

    crews = {"min": 1, "max": 4, "integer": True, "size": 2}
    best = optq.minimize(Problem(Shop, {"crews": crews}, "12 * down + sum(crews)"))
    costs = {(a, b): 12 * (2 * b + 4) / (a * b + 2 * b + 2) + a + b for a in range(1, 5) for b in range(1, 5)}
    assert best.cost == pytest.approx(min(costs.values())) == costs[tuple(best.variables["crews"])]


def test_a_study_stores_and_draws_it(tmp_path):
    (tmp_path / "model.py").write_text("def line(rates, load=1.0):\n    return {'held': sum(load / (rates - load))}")
    (tmp_path / "study.toml").write_text(
        'model = "model.py:line"\n[variables]\nrates = { min = 1.5, max = [5, 6], size = 2, current = 3 }\n'
        '[cost]\nall = "4 * held + sum(rates)"\n'
        "[uncertainty]\ndraws = 20\ninputs = { load = { min = 0.9, max = 1.1 } }\n"
    )
    results = optq.load_study(tmp_path / "study.toml").run(tmp_path / "out")
    stored = optq.load_results(tmp_path / "out")
    assert stored.best.variables == results.best.variables == {"rates": pytest.approx([3, 3])}
    assert json.dumps(stored.inputs.variables["rates"]["max"]) == "[5.0, 6.0]"
    assert "the best value of rates is from [" in str(stored.uncertainty)
    assert "vector_rates" in optq.figures(stored.best)
