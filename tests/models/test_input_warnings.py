"""Defaults that do not suit the other inputs, inputs that are overridden, and a sweep through no demand."""

import warnings

import pytest

import optq

SHOP = {"machines": 10, "spares": 1, "failure_rate": 0.02, "spare_failure_rate": 0, "pass_probability": 1}
REPAIR = {"dist": "erlang", "k": 2, "mean": 3}


def said(parameters, model="spares_feedback", variables=None):
    with warnings.catch_warnings(record=True, action="always") as caught:
        optq.Problem(model, variables or {}, "-availability", parameters=parameters)
    return [str(warning.message).split()[0] for warning in caught]


@pytest.mark.parametrize(
    ("parameters", "names"),
    [
        ({}, []),
        ({"machines": 9, "service_rate": 6}, []),
        (SHOP | {"service_rate": 0.3}, []),
        ({"failure_rate": 0.02, "service_rate": 0.3}, ["spare_failure_rate", "pass_probability"]),
        ({"failure_rate": 0.02, "service_rate": 0.3, "spares": 0}, ["pass_probability"]),
        (SHOP | {"service_rate": 0.3, "spare_failure_rate": 2, "pass_probability": 0.604}, []),
        (SHOP | {"repair": REPAIR}, []),
        (SHOP | {"repair": REPAIR, "service_rate": 0.3}, ["service_rate"]),
        (SHOP | {"repair": REPAIR | {"mean": "1 / service_rate"}, "service_rate": 0.3}, []),
    ],
)
def test_which_inputs_get_a_warning(parameters, names):
    assert said(parameters) == names


def test_a_time_overrides_a_rate_of_the_wearing_server():
    assert said({"repair": REPAIR}, "wear_maintenance", {"repair_rate": (1, 2)}) == ["repair_rate"]


@pytest.mark.parametrize("by_state", [False, True])
def test_the_result_keeps_the_warning(by_state):
    variables = {"repairers": {"min": 1, "max": 2, "integer": True, "by_state": by_state}}
    problem = optq.Problem("spares_feedback", variables, "mean_failed + repairers", parameters={"failure_rate": 0.1})
    assert sum("on the shelf" in warning for warning in optq.minimize(problem).warnings) == 1


@pytest.mark.parametrize(
    ("model", "parameters", "measure", "value"),
    [
        ("call_centre", {}, "service_level", 1),
        ("call_centre", {"patience": REPAIR, "agents": 1}, "service_level + mean_wait + p_abandon + occupancy", 1),
        ("call_centre", {"patience": REPAIR}, "wait_quantile(0.9)", 0),
        ("retrial_maintenance", {}, "mean_orbit", 0),
        ("retrial_phase_repair", {}, "mean_orbit", 0),
        ("wear_maintenance", {}, "mean_system", 0),
    ],
)
def test_a_sweep_through_no_demand(model, parameters, measure, value):
    found = optq.sweep(optq.Problem(model, {}, parameters=parameters), {"arrival_rate": [0, 0.5]}, measure)
    assert found.status == ["", ""] and found[measure][0] == pytest.approx(value)
