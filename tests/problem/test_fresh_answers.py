"""Each solve, search and analysis runs the user's code afresh, so it sees any change to what that code reads."""

import os

import pytest
import support
from pytest import approx

import optq

RATES = [1.0] * 30_000
TEMPLATE = "{.rate}"


class Machine(support.Machine):
    repair = 1.0

    def wear(self):
        return float(os.getenv("OPTQ_TEST_WEAR", "1"))


def down_at_best(problem):
    return optq.minimize(problem, "pso", evaluations=300).cost


@pytest.mark.parametrize(
    "answer",
    [
        lambda problem: problem.solve({"repair": 1}).cost,
        lambda problem: optq.minimize(problem).cost,
        down_at_best,
        lambda problem: optq.sweep(problem, {"repair": [1.0]})["cost"][0],
    ],
)
def test_a_change_that_no_reading_of_the_code_could_find_is_seen(answer, monkeypatch):
    problem = optq.Problem(Machine, {"repair": (0.5, 1)}, "down")
    assert [problem([1.0]), answer(problem)] == approx([0.5, 0.5])
    monkeypatch.setenv("OPTQ_TEST_WEAR", "3")
    assert answer(problem) == approx(0.75)


def test_a_cost_function_of_a_catalogue_model_is_run_afresh(monkeypatch):
    def cost(names):
        return float(os.getenv("OPTQ_TEST_PRICE", "1")) * names.service_rate

    problem = optq.Problem("spares_feedback", {"service_rate": (1, 2)}, cost)
    assert down_at_best(problem) == approx(1)
    monkeypatch.setenv("OPTQ_TEST_PRICE", "3")
    assert down_at_best(problem) == approx(3)


def test_a_call_sees_a_change_in_a_long_list():
    class Tabled(Machine):
        def wear(self):
            return RATES[-1]

    problem = optq.Problem(Tabled, {"repair": (0.5, 1)}, "down")
    for rate in (1.0, 3.0):
        RATES[-1] = rate
        assert problem([1.0]) == approx(rate / (rate + 1))


def test_a_search_runs_the_model_no_more_often_for_more_batches():
    calls = []

    class Counted(Machine):
        def wear(self):
            calls.append(None)
            return 1.0

    problem, counts = optq.Problem(Counted, {"repair": (0.5, 1)}, "down"), []
    for evaluations in (300, 3_000):
        calls.clear()
        optq.minimize(problem, "pso", evaluations=evaluations)
        counts.append(len(calls))
    assert 0 < counts[0] == counts[1]


def test_an_attribute_that_only_a_library_reads_is_not_lost():
    class Formatted(Machine):
        def __init__(self, repair=1.0):
            self.repair, self.rate = repair, 1.0

        def wear(self):
            return float(TEMPLATE.format(self))

    model = Formatted()
    model.rate = 3.0
    with pytest.raises(optq.InputError, match="'rate' was changed"):
        optq.Problem(model, {"repair": (0.5, 1)}, "down")


def test_an_outdated_number_that_only_the_constructor_reads_is_refused():
    class Copied(Machine):
        hours = 2.0
        hourly = 1 / hours

        def __init__(self):
            self.rate = self.hourly

        def wear(self):
            return self.rate

    with pytest.raises(optq.InputError, match=r"variables\.hours: would not change 'hourly'"):
        optq.Problem(Copied, {"hours": (1, 3)}, "down")


def test_one_design_costs_the_same_alone_as_in_a_batch_and_is_still_checked():
    problem = optq.load_study("hybrid_vacation").problem
    designs = [[12.0, 1.0], [7.0, 2.0]]
    assert [problem(design) for design in designs] == problem(designs).tolist()
    assert problem(designs[:1]).shape == (1,)
    with pytest.raises(optq.InputError, match="repair_rate"):
        problem([12.0, -1.0])
