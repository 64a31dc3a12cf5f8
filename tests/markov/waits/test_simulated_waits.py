"""Simulated waits, against closed forms and the exact route."""

import math

import pytest
from lines import Desks, value

import optq
from optq.markov.waits import chain

FIXED = {"dist": "deterministic", "mean": 1}
ERLANG = {"dist": "erlang", "k": 3, "mean": 0.5}


def check(right, model, formula, method="auto", **parameters):
    design = optq.Problem(model, {}, formula, parameters=parameters, method=method, precision=0.06).solve({})
    low, high = design.intervals["cost"]
    assert abs(design.cost - right) <= high - low < 0.13 * right  # twice the half-width
    return design


def test_the_wait_in_m_d_1():
    """Erlang (1909): up to one service time, the chance of a wait of at most t is (1 − ρ)·exp(λt)."""
    queue = {"arrival_rate": 0.5, "servers": 1, "service": FIXED}
    design = check(1 - 0.5 * math.exp(0.25), Desks, "p_wait_over(0.5)", **queue)
    assert design.waits["p_wait_over"]["shares"][0] == pytest.approx(0.5, abs=0.01)
    check(2 * math.log(1.5), Desks, "wait_quantile(0.75)", **queue)
    check(0.5, Desks, "p_sojourn_over(1)", **queue)  # a sojourn of exactly 1 is not over it


@pytest.mark.parametrize(
    ("model", "formula", "parameters"),
    [
        (Desks, "p_served_within(0.2)", {"impatience": 1, "batch": 2, "arrival_rate": 5}),
        (Desks, "sojourn_quantile(0.9)", {"impatience": 3, "servers": 4}),
        ("spares_feedback", "p_sojourn_over(2)", {"repairers": 4, "failure_rate": 0.5, "repair": ERLANG}),
        ("wear_maintenance", "p_wait_over(0.5)", {}),
    ],
)
def test_it_agrees_with_the_tagged_chain(model, formula, parameters):
    check(value(model, formula, **parameters), model, formula, "simulation", **parameters)


def test_a_tagged_chain_that_is_too_large_is_simulated(monkeypatch):
    right = value(Desks, "p_wait_over(0.1)")
    monkeypatch.setattr(chain, "MOST_STATES", 10)
    check(right, Desks, "p_wait_over(0.1)")


def test_a_general_clock_has_no_numerical_wait():
    with pytest.raises(optq.OptqError, match="must be simulated"):
        optq.Problem(Desks(service=FIXED), {}, "p_wait_over(1)", method="numerical").solve({})


@pytest.mark.parametrize("method", ["numerical", "simulation"])
def test_a_guess_at_who_leaves_is_told(method):
    class OneClock(Desks):
        def transitions(self, n):
            yield n + 1, 1.0 * (n < 4)
            yield n - 1, optq.Clock("service", ERLANG, copies=min(n, 1))

    with pytest.warns(optq.Notice, match="cannot tell whose"):
        OneClock().solve(measures=["p_sojourn_over(0.5)"], method=method, precision=0.1)
