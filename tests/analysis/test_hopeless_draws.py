"""Draws in which every design is unstable count against each design, and are not averaged away."""

import math

import optq


def queue(arrival_rate, service_rate):
    if service_rate <= arrival_rate:
        raise optq.UnstableError()
    return {"mean_system": arrival_rate / (service_rate - arrival_rate)}


def test_no_design_is_robust_if_some_draws_overload_them_all():
    problem = optq.Problem(queue, {"service_rate": (1, 4.8)}, "mean_system", parameters={"arrival_rate": 4})
    found = optq.uncertainty(problem, inputs={"arrival_rate": (3, 5)}, draws=20)
    assert found.robust is None
    assert found.nominal.cost == math.inf
    assert "found no feasible design in 2 of 20 draws" in found.headline()
