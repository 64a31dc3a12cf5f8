"""Coarse cuts may steer a search, and must never give its best design."""

from dataclasses import dataclass

import numpy as np
import pytest

import optq
from optq.optimizers.coarse_ranking import CoarseRanking
from optq.refinement import coarse_request


@dataclass(frozen=True)
class Tandem(optq.MarkovModel):
    rate: float = 3.0

    def start(self):
        return 0, 0

    def level(self, state):
        return state

    def transitions(self, state):
        first, second = state
        yield (first + 1, second), 1.0
        yield (first - 1, second + 1), self.rate * (first > 0)
        yield (first, second - 1), 5.0 * (second > 0)

    def rewards(self, state):
        return {"present": sum(state)}


def present(rate):
    return 1 / (rate - 1) + 0.25


def ranked(cost, rates, groups):
    """The costs, and the rates that were solved in full."""
    evaluator, in_full = optq.Problem(Tandem, {"rate": (0.5, 8)}, cost).evaluator, []

    def evaluate(designs):
        if not coarse_request(Tandem(), on_floats=False):
            in_full.extend(designs[:, 0])
        return evaluator.evaluate(designs)

    return CoarseRanking(Tandem, np.full(groups, np.inf)).outcomes(evaluate, np.array(rates)[:, None]).cost, in_full


def test_only_the_best_of_each_group_is_solved_in_full():
    costs, in_full = ranked("present + rate", [1.001, 2.0, 0.9, 6.0, 1.01, 3.0], groups=2)
    assert sorted(in_full) == [2.0, 3.0]
    assert costs[[1, 5]] == pytest.approx([present(2) + 2, present(3) + 3], rel=1e-11)
    assert (costs[[0, 2]] > costs[1]).all()
    assert (costs[[3, 4]] > costs[5]).all()


def test_a_cost_that_falls_as_the_cut_grows_is_not_dismissed():
    costs, _ = ranked("-present - 2.248 * rate", [1.1, 5.0], groups=1)
    assert costs[0] == pytest.approx(-present(1.1) - 2.248 * 1.1, rel=1e-10)
    assert costs[0] < costs[1]


def test_a_shape_without_symbols_is_never_traced_on_a_coarse_cut():
    @dataclass(frozen=True)
    class Staffed(Tandem):
        rate: int = 2

    evaluator = optq.Problem(Staffed, {"rate": {"min": 2, "max": 3, "integer": True}}, "present").evaluator
    found = CoarseRanking(Staffed, np.array([np.inf])).outcomes(evaluator.evaluate, np.array([[2.0], [3.0]]))
    assert found.cost == pytest.approx([present(2), present(3)], rel=1e-11)


def test_a_search_ends_with_exact_numbers():
    problem = optq.Problem(Tandem, {"rate": (0.5, 8)}, "present + rate")
    assert optq.minimize(problem).cost == pytest.approx(3.25, rel=1e-11)
    assert problem([[1.3]]) == pytest.approx(present(1.3) + 1.3, rel=1e-10)
