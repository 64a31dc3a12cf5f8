"""Answers stay right when the search through a user's code misses some of it."""

import itertools
import math

import numpy as np
import pytest

import optq
from optq.tracing.introspection.surroundings import Surroundings


def problem_behind_an_iterator(function, bounds):
    """No search of globals and closures can look inside an iterator."""
    functions = itertools.repeat(function)

    def model(x):
        return {"y": next(functions)(x)}

    assert function.__code__ not in Surroundings(model).codes
    return optq.Problem(model, {"x": bounds}, "y")


def dip_at_one(x):
    try:
        return 1 + 1 / (1 + (1 / (x - 1)) ** 2)
    except ZeroDivisionError:
        return -5.0


class Forgiving:
    def __enter__(self):
        return self

    def __exit__(self, kind, error, traceback):
        return kind is ZeroDivisionError


def dip_in_a_with(x):
    with Forgiving():
        return 1 + 1 / (1 + (1 / (x - 1)) ** 2)
    return -5.0


@pytest.mark.parametrize("function", [dip_at_one, dip_in_a_with])
def test_an_error_that_unseen_code_catches_is_followed(function):
    problem = problem_behind_an_iterator(function, (0, 3))
    assert problem([[2.0], [1.0], [3.0]]) == pytest.approx([1.5, -5, 1.8])
    result = optq.minimize(problem, "random", evaluations=100, prove=True)
    assert result.bound is None and "catches exceptions" in result.proof.reason


def test_a_handler_that_is_not_around_the_arithmetic_does_not_stop_a_proof():
    def setting():
        try:
            return float("four")
        except ValueError:
            return 4.0

    def model(x):
        with np.errstate(divide="ignore"):
            return {"y": x + setting() / x}

    result = optq.minimize(optq.Problem(model, {"x": (0, 5)}, "y"), prove=True)
    assert result.proof.closed and result.bound <= 4 <= result.cost + 1e-9


@pytest.mark.filterwarnings("ignore:Solving one design at a time")
@pytest.mark.parametrize("body", ["min(x, 2.0) + max(x, 1.0)", "math.exp(-x) + math.sqrt(x)"])
def test_code_that_gets_no_stand_ins_gives_the_same_numbers(body):
    function, designs = eval(f"lambda x: {body}", {"math": math}), [0.5, 1.5, 2.5]
    problem = problem_behind_an_iterator(function, (0, 3))
    assert problem([[x] for x in designs]) == pytest.approx([function(x) for x in designs], rel=1e-14)
