"""The classic functions, against values worked out by hand."""

import math

import numpy as np
import pytest

import optq
from optq.analysis.classic import FUNCTIONS, classic, schwefel_2_26, shift_of
from optq.study.benchmark import read_studies

AT_TWO_AND_MINUS_THREE = {
    "sphere": 13,
    "schwefel_2_22": 5 + 6,
    "schwefel_1_2": 4 + 1,
    "schwefel_2_21": 3,
    "rosenbrock": 100 * 49 + 1,
    "step": 13,
    "schwefel_2_26": -2 * math.sin(2**0.5) + 3 * math.sin(3**0.5),
    "rastrigin": 13,
    "ackley": 20 - 20 * math.exp(-0.2 * 6.5**0.5),
    "griewank": 13 / 4000 - math.cos(2) * math.cos(3 / 2**0.5) + 1,
    "penalized_1": math.pi / 2 * (5 + 0.75**2 * 11 + 0.25),
    "penalized_2": 0.1 * (1 + 16),
}
OPTIMA = {"rosenbrock": 1, "schwefel_2_26": 420.968746, "penalized_1": -1, "penalized_2": 1}


def test_values_by_hand():
    problems = classic(2)
    assert {name: problems[name]([2, -3]) for name in AT_TWO_AND_MINUS_THREE} == pytest.approx(AT_TWO_AND_MINUS_THREE)
    assert problems["penalized_2"]([1, -7]) == pytest.approx(0.1 * 64 + 100 * 2**4)
    assert problems["penalized_1"]([-1, 15]) == pytest.approx(math.pi / 2 * 16 + 100 * 5**4)


def test_each_optimum_is_reached_within_the_bounds():
    problems = classic()
    assert len(problems) == 26
    for function in FUNCTIONS:
        name = function.formula.__name__
        best = np.full(30, OPTIMA.get(name, 0.0))
        for problem, x in ((problems[name], best), (problems[f"shifted_{name}"], best + shift_of(function, 30))):
            assert abs(x).max() < function.bound
            assert -1e-9 < problem(x) - problem.optimum < (1 if name == "quartic" else 1e-9)


def test_no_shift_uncovers_a_lower_valley_of_schwefels_function():
    (function,) = (function for function in FUNCTIONS if function.formula is schwefel_2_26)
    shifts = shift_of(function, 1000)
    reached = np.linspace(-500 - shifts.max(), 500 - shifts.min(), 100_001)
    assert schwefel_2_26(reached[:, None]).min() == pytest.approx(classic(2)["schwefel_2_26"].optimum / 2, abs=1e-4)


def test_the_noise_is_uniform_and_repeats():
    x = np.random.default_rng(0).uniform(-1, 1, (4000, 2))
    quartic = classic(2)["quartic"]
    noise = quartic(x) - x[:, 0] ** 4 - 2 * x[:, 1] ** 4
    assert np.sort(noise) == pytest.approx(np.linspace(0, 1, 4000), abs=0.03)
    assert quartic(x[7]) == quartic(x)[7]


def test_the_command_names_the_suite_or_one_function():
    assert len(read_studies(["classic"], ["pso"], {})) == 26
    assert list(read_studies(["classic/step"], ["pso"], {})) == ["step"]
    with pytest.raises(optq.InputError, match="sphere"):
        read_studies(["classic/spere"], ["pso"], {})
