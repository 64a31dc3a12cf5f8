"""The call centre against published values, a birth-and-death chain, a closed form and its simulation."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import optq
from optq.models.call_centre import CallCentre

NAMES = ("p_wait", "p_abandon", "mean_wait", "service_level")


def exponential(mean):
    return {"dist": "exponential", "mean": mean}


@pytest.mark.parametrize(
    ("calls", "talk", "patience", "agents", "expected"),
    [
        (121, 198, exponential(395), 9, (0.25168744, 0.03028143, 11.961164, 0.81745605)),
        (200, 180, None, 14, (0.17413193, 0, 7.835937, 0.88835002)),
        (12_000, 600, None, 2012, (0.70470030, 0, 35.235015, 0.52762526)),
        (12_000, 600, exponential(1e15), 2012, (0.70470030, 0, 35.235015, 0.52762526)),
    ],
)
def test_erlang_a_and_c(calls, talk, patience, agents, expected):
    found = CallCentre(calls / 3600, agents, exponential(talk), patience, 20).solve()
    assert [found[name] for name in NAMES] == pytest.approx(expected, rel=1e-7, abs=1e-8)


@settings(max_examples=25)
@given(st.sampled_from([1, 2, 7, 60, 3000]), st.floats(-1, 1), st.floats(-3, 1.5))
def test_exponential_patience_is_a_birth_and_death_chain(agents, log_load, log_patience):
    rate, patience = agents * 10**log_load, 10**log_patience
    present = np.arange(int(agents + 2 * rate * patience + 2000))
    queue = np.maximum(present - agents, 0)
    log_p = np.append(0, np.log(rate / (np.minimum(present, agents) + queue / patience)[1:]).cumsum())
    p = np.exp(log_p - log_p.max()) / np.exp(log_p - log_p.max()).sum()
    found = CallCentre(rate, agents, exponential(1), exponential(patience)).solve()
    expected = {
        "p_wait": p[agents:].sum(),
        "p_abandon": p @ queue / patience / rate,
        "mean_wait": p @ queue / rate,
        "service_level": p[:agents].sum(),
        "occupancy": p @ np.minimum(present, agents) / agents,
    }
    assert found == pytest.approx(expected, rel=1e-7, abs=1e-14)


def test_a_fixed_patience_with_one_agent_has_barrers_closed_form():
    load, patience = 1.5, 2.0
    grown = math.exp((load - 1) * patience)
    found = CallCentre(load, 1, exponential(1), {"dist": "deterministic", "mean": patience}).solve()
    assert found["p_abandon"] == pytest.approx((1 - load) * load * grown / (1 - load**2 * grown), rel=1e-10)


def test_no_patience_is_erlangs_loss_formula():
    loss = 1.0
    for agents in range(1, 101):
        loss = 5000 * loss / (agents + 5000 * loss)
    found = CallCentre(5000, 100, exponential(1), {"dist": "deterministic", "mean": 0}).solve()
    assert (found["p_abandon"], found["p_wait"]) == (pytest.approx(loss, rel=1e-10), 0)


@pytest.mark.parametrize(
    ("patience", "peer"),
    [
        ({"dist": "weibull", "shape": 0.4, "scale": 1}, stats.weibull_min(0.4)),
        ({"dist": "lognormal", "mu": 0, "sigma": 0.05}, stats.lognorm(0.05)),
        ({"dist": "uniform", "min": 0.3, "max": 0.9}, stats.uniform(0.3, 0.6)),
    ],
)
def test_other_patience_against_an_ode_solver(patience, peer):
    def slopes(wait, sums):
        stays, density = peer.sf(wait), 3 * math.exp(3 * sums[0] - 2 * wait)
        return [stays, density, density * (1 - stays), density * sums[0]]

    sums = integrate.solve_ivp(slopes, (0, 25), [0] * 4, "DOP853", rtol=1e-11, atol=1e-13).y[1:, -1]
    found = CallCentre(3, 2, exponential(1), patience).solve()
    assert [found[name] for name in NAMES[:3]] == pytest.approx(sums / (1 + 1 / 3 + sums[0]), rel=1e-8)


def test_the_simulation_agrees():
    model = CallCentre(2, 5, exponential(3), {"dist": "gamma", "mean": 2, "cv": 0.5}, 0.5)
    assert optq.verify(model, effort=0.1).agrees


def test_a_population_gives_what_single_designs_do():
    parameters = {"patience": {"dist": "weibull", "shape": "k", "scale": 2}, "answer_within": 0.3}
    variables = {"agents": {"min": 4, "max": 9, "integer": True}, "k": (0.5, 3), "arrival_rate": (1, 4)}
    problem = optq.Problem("call_centre", variables, "mean_wait + service_level", parameters=parameters)
    designs = [[4, 0.5, 1], [4, 3, 4], [9, 1.2, 2.5]]
    assert problem(designs) == pytest.approx([problem.solve(dict(zip(variables, x))).cost for x in designs], rel=1e-12)


def test_what_it_cannot_solve_exactly():
    with pytest.raises(optq.UnstableError):
        CallCentre(2, 6).solve()
    service = {"dist": "lognormal", "mean": 3, "cv": 1.5}
    with pytest.raises(optq.InputError, match="exact only for an exponential"):
        CallCentre(service=service).solve()
    with pytest.warns(optq.Notice, match="approximation"):
        assert CallCentre(service=service, approximate=True).solve() == pytest.approx(CallCentre().solve())


WAITS = ["p_wait_over(0.4)", "wait_quantile(0.9)", "p_sojourn_over(5)", "sojourn_quantile(0.9)", "p_served_within(0.4)"]


@pytest.mark.parametrize(("agents", "impatience"), [(7, 0), (9, 0), (5, 0.3), (1, 0.01)])
def test_its_waits_are_those_of_the_markov_chain(agents, impatience):
    class Chain(optq.MarkovModel):
        def start(self):
            return 0

        def level(self, n):
            return n

        def transitions(self, n):
            yield n + 1, 2.0
            yield n - 1, min(n, agents) / 3
            yield n - 1, optq.Abandon(max(n - agents, 0) * impatience)

        def waiting_line(self, n):
            return max(n - agents, 0), min(n, agents)

    patience = {"dist": "exponential", "rate": impatience} if impatience else None
    found = CallCentre(agents=agents, patience=patience).solve(measures=WAITS)
    assert found == pytest.approx(Chain().solve(measures=WAITS), rel=1e-8, abs=1e-18)


def test_its_waits_with_a_fixed_patience():
    centre = CallCentre(agents=5, patience={"dist": "deterministic", "mean": 1.5})
    assert centre.solve(measures=["wait_quantile(0.95)"])["wait_quantile(0.95)"] == pytest.approx(1.5, rel=1e-9)
    found = optq.verify(optq.Problem(centre, {}, " + ".join(WAITS)), effort=0.05)
    assert all(found.measures[name]["agrees"] for name in WAITS)
