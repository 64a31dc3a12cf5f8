"""Waits from the chain of a tagged customer, against closed forms and against a chain that is not lumped."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from lines import Desks, value
from pytest import approx
from scipy import linalg, stats

import optq
from optq.analysis.explain import explain, waits_named
from optq.markov.reductions.unbounded import qbd
from optq.markov.waits import distribution
from optq.markov.waits.lumping import Lumping
from optq.models.wear_maintenance import WearMaintenance

ERLANG = {"dist": "erlang", "k": 3, "mean": 1}
SHOP = {"machines": 6, "spares": 0, "repairers": 1, "failure_rate": 0.1, "service_rate": 1, "pass_probability": 1}


def erlang_c(servers, load):
    full = stats.poisson.pmf(servers, load) / (1 - load / servers)
    return full / (full + stats.poisson.cdf(servers - 1, load))


@pytest.mark.parametrize(
    ("formula", "right"),
    [
        ("p_wait_over(0)", erlang_c(10, 8)),
        ("p_wait_over(40)", erlang_c(10, 8) * math.exp(-80)),
        ("p_served_within(0.5)", 1 - erlang_c(10, 8) / math.e),
        ("wait_quantile(0.5)", 0),
        ("wait_quantile(0.95)", math.log(erlang_c(10, 8) / 0.05) / 2),
        ("p_sojourn_over(3)", math.exp(-3) + erlang_c(10, 8) * (math.exp(-3) - math.exp(-6))),
        ("sojourn_quantile(0)", 0),
    ],
)
def test_m_m_c(formula, right):
    assert value(Desks, formula) == approx(right, rel=1e-9, abs=0)


@pytest.mark.parametrize("load", [0.3, 0.999999])
def test_the_sojourn_in_m_m_1_is_exponential(load):
    assert value(Desks, "sojourn_quantile(0.95)", arrival_rate=load, servers=1) == approx(math.log(20) / (1 - load))


def test_a_machine_that_fails_sees_the_shop_of_the_others():
    weights = np.cumprod([1] + [(5 - n) * 0.1 for n in range(5)])
    right = weights @ stats.gamma.sf(4, np.arange(1, 7)) / weights.sum()
    assert value("spares_feedback", "p_sojourn_over(4)", **SHOP) == approx(right, rel=1e-9)


def test_a_batch_joins_in_a_random_order():
    """Half of the pair go first, and wait only if the server is busy."""
    assert value(Desks, "p_served_within(0)", arrival_rate=0.2, servers=1, batch=2) == approx(0.6 / 2)


def test_the_wait_in_m_ph_1_is_of_phase_type():
    """Neuts (1981): a geometric sum of residual service times."""
    phases = 3 * (np.eye(3, k=1) - np.eye(3))
    residual = 0.6 * np.ones(3) / 3
    right = residual @ linalg.expm(2 * (phases + np.outer([0, 0, 3], residual))) @ np.ones(3)
    assert value(Desks, "p_wait_over(2)", arrival_rate=0.6, servers=1, service=ERLANG) == approx(right, rel=1e-9)


def test_each_customer_keeps_their_own_service_clock():
    """With a repairer for each machine, a downtime is a geometric number of attempts, whatever the others do."""
    shop = SHOP | {"repairers": 6, "failure_rate": 2, "pass_probability": 0.7, "repair": ERLANG}
    attempts = np.arange(1, 60)
    right = stats.geom.pmf(attempts, 0.7) @ stats.gamma.sf(2, 3 * attempts, scale=1 / 3)
    assert value("spares_feedback", "p_sojourn_over(2)", **shop) == approx(right, rel=1e-9)


@dataclass(frozen=True)
class Threshold(optq.MarkovModel):
    """The server starts once three are present."""

    def start(self):
        return 0, False

    def level(self, state):
        return state[0]

    def transitions(self, state):
        n, is_on = state
        yield (n + 1, is_on or n == 2), 0.5
        yield (n - 1, n > 1), 1.0 * is_on

    def waiting_line(self, state):
        return state[0] - state[1], int(state[1])


def test_later_arrivals_switch_a_server_on():
    """Only the third of a cycle's first three could start at once, and is behind the other two."""
    assert value(Threshold, "p_wait_over(0)") == approx(1)
    times, weights = np.polynomial.laguerre.laggauss(30)
    problem = optq.Problem(Threshold, {"time": (0, 1000)}, "p_wait_over(time)")
    mean = 3 * (weights * np.exp(times)) @ problem(3 * times[:, None])
    assert mean == approx(1 + (3 - 1) / (2 * 0.5), rel=1e-7)  # Yadin and Naor (1963)


@dataclass(frozen=True)
class Busy(optq.MarkovModel):
    """Pairs, a second server for a long line, breakdowns that put customers back, pairs served, and impatience."""

    speed: float = 1.0
    impatience: float = 0.0

    def start(self):
        return 0, True

    def transitions(self, state):
        n, is_up = state
        waiting, served = self.waiting_line(state)
        yield (min(n + 2, 24), is_up), 0.7
        yield (n - 1, is_up), served * self.speed
        yield (n - 2, is_up), 0.2 * (served == 2)
        yield (n - 1, is_up), optq.Abandon(waiting * self.impatience)
        yield (n, not is_up), 0.3 if is_up else 2.0

    def waiting_line(self, state):
        n, is_up = state
        served = is_up * min(n, 1 + (n > 5))
        return n - served, served


@pytest.mark.parametrize("impatience", [0.0, 0.1])
@pytest.mark.parametrize("formula", ["p_served_within(4)", "p_sojourn_over(5)"])
def test_lumping_changes_nothing(formula, impatience, monkeypatch):
    lumped = value(Busy, formula, impatience=impatience)
    monkeypatch.setattr(Lumping, "representative", lambda self, tagged: tagged)
    assert lumped == approx(value(Busy, formula, impatience=impatience), rel=1e-11)


def test_a_population_is_traced_and_agrees_with_floats():
    variables = {"speed": (0.5, 3), "impatience": (0, 1), "share": (0.5, 0.99)}
    problem = optq.Problem(Busy, variables, "wait_quantile(share) + p_sojourn_over(2 * speed)")
    designs = np.random.default_rng(0).uniform(*np.transpose(list(variables.values())), (40, 3))
    with optq.markov.states.explore.counting_states() as tally:
        costs = problem(designs)
    assert tally.states < 20 * 50  # and not 50 states for each design
    assert costs[:2] == approx([problem.solve(dict(zip(variables, design))).cost for design in designs[:2]], rel=1e-10)


def test_the_least_rate_for_a_percentile():
    problem = optq.Problem(
        Desks(4.0, servers=1), {"service_rate": (1, 20)}, "service_rate", "sojourn_quantile(0.95) <= 2"
    )
    best = optq.minimize(problem)
    assert best.cost == approx(4 + math.log(20) / 2, rel=1e-7)
    (axes,) = optq.figures(best)["sojourn_distribution"].axes
    times, percents = axes.lines[0].get_data()
    assert percents == approx(100 * -np.expm1(-math.log(20) / 2 * times))
    assert axes.get_legend().get_texts()[-1].get_text() == "target: 95% within 2"


def test_a_sweep():
    problem = optq.Problem(Desks, {}, "p_wait_over(limit)", constants={"limit": 1})
    found = optq.sweep(problem, {"limit": [0, 0.5, 1]}, "p_wait_over(limit)")
    assert found["p_wait_over(limit)"] == approx(erlang_c(10, 8) * np.exp([0, -1, -2]))


def test_a_line_that_nobody_serves_is_an_endless_wait():
    assert value("spares_feedback", "p_wait_over(5)", **SHOP | {"repairers": 0}) == 1


def test_a_line_that_nobody_joins_has_no_wait():
    with pytest.raises(optq.AccuracyError, match="nobody ever does"):
        optq.Problem("spares_feedback", {}, "p_wait_over(5)", parameters=SHOP | {"failure_rate": 0}).solve({})


def test_a_distribution_that_misses_littles_law_is_refused(monkeypatch):
    moves = distribution.Customer.moves
    monkeypatch.setattr(distribution.Customer, "moves", lambda *given: [*moves(*given), *moves(*given)])
    with pytest.raises(optq.AccuracyError, match="Little's law gives"):
        optq.Problem("spares_feedback", {}, "p_wait_over(1)", method="numerical").solve({})


@pytest.mark.parametrize("method", ["numerical", "simulation"])
@pytest.mark.parametrize(
    ("line", "words"),
    [
        (lambda n: (n, 0), r"in state 1\. .* takes 1 away, with 0 in service"),
        (lambda n: (0, n), r"in state 3\. .* is an Abandon, though nobody waits"),
        (lambda n: (min(max(n - 2, 0), 1), min(n, 2)), r"in state 4\. .* exactly one customer"),
        (lambda n: (n - 2, 2), r"waiting_line\(0\) gave \(-2, 2\)"),
        (lambda n: n, r"waiting_line\(0\) gave 0\. Return \(waiting, in service\)"),
        (lambda n: (0, n / 2), r"waiting_line\(1\) gave \(0, 0.5\)"),
    ],
)
def test_a_line_that_contradicts_the_transitions(line, words, method):
    class Wrong(Desks):
        def waiting_line(self, n):
            return line(n)

    with pytest.raises(optq.InputError, match=words):
        optq.Problem(Wrong(2.0, servers=2, impatience=1.0), {}, "p_wait_over(1)", method=method).solve({})


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("wait_quantile(95)", "such as 0.95"),
        ("p_wait_over(-1)", "Give a finite time"),
        ("p_wait_over(1, 2)", "takes 1 argument"),
        ("p_wait_over", r"Write p_wait_over\(t\)"),
        ("at(p_wait_over(1), 5)", "about the long run"),
        ("average(p_wait_over(1), 5)", "about the long run"),
    ],
)
def test_a_wait_that_is_asked_for_wrongly(formula, words):
    with pytest.raises(optq.InputError, match=words):
        value(Desks, formula)


def test_a_parameter_may_be_named_waiting_line():
    @dataclass(frozen=True)
    class Named(optq.MarkovModel):
        waiting_line: int

        def start(self):
            return 0

        def transitions(self, n):
            yield (n + 1) % self.waiting_line, 1.0

    with pytest.raises(optq.InputError, match="needs to know who waits"):
        value(Named, "p_wait_over(1)", waiting_line=3)


def test_abandon_is_a_plain_rate_to_everything_else():
    """With patience as long as a service, the number present is Poisson."""
    assert Desks(3.0, servers=2, impatience=1.0).solve()["present"] == approx(3)
    with pytest.raises(optq.InputError, match="takes a rate"):
        optq.Abandon(optq.Clock("patience", ERLANG))


@pytest.mark.parametrize("measure", ["p_wait_over(3)", "sojourn_quantile(0.9)"])
@pytest.mark.parametrize(
    "model",
    [
        lambda: Desks(0.5, servers=3, batch=3),
        lambda: Desks(0.3, servers=2, batch=2, service=ERLANG | {"k": 2}),
        Threshold,
        WearMaintenance,
    ],
)
def test_a_qbd_agrees_with_its_truncation(model, measure, monkeypatch):
    whole = model().measures().answer(measure)
    monkeypatch.setattr(qbd, "MAX_PHASES", 0)
    cut = model().measures().answer(measure)
    assert "QBD" in whole.steps[-2] and "truncation" in cut.steps[-3]
    assert whole.value == approx(cut.value, rel=1e-9)


def test_a_server_who_hurries_for_those_behind_is_left_to_a_truncation():
    class Hurried(Desks):
        def transitions(self, n):
            yield n + 1, 2.0
            yield n - 1, min(n, 2) * (2.0 if n > 4 else 1.0)

    answer = Hurried(servers=2).measures().answer("p_sojourn_over(1)")
    assert "behind a customer matters" in answer.passed_over[0].reason


def test_a_policy_refuses_a_wait():
    problem = optq.Problem(Desks, {"service_rate": {"choices": [1, 2], "by_state": True}}, "p_wait_over(1)")
    with pytest.raises(optq.InputError, match="about the distribution of a wait"):
        optq.minimize(problem)


def test_a_cost_function_calls_a_wait():
    assert value(Desks, lambda m: m.p_wait_over(0.5)) == approx(erlang_c(10, 8) / math.e)


def test_the_plan_names_the_route_of_a_wait():
    problem = optq.Problem(Desks, {}, "p_wait_over(1)")
    assert "tagged customer" in str(explain(problem.model_at(), None, waits_named(problem)))
