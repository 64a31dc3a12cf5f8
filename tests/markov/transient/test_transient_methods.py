"""Each transient method on chains given as arrays: stiffness, tiny chances, sweeps, drawn starts and discrete time."""

import math
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from support import chains, generator

from optq.errors import AccuracyError
from optq.markov.solvers.transient import over_time, stiff_integrator
from optq.markov.solvers.transient.over_time import in_steps, runge_kutta, transient
from optq.markov.states.chain import Chain, Weights


def chain_of(moves):
    size = 1 + max(max(source, target) for source, target, _ in moves)
    return Chain.of(size, [(*move, 0) for move in moves])


def means(solver, chain, rewards, times, average=False):
    weights = Weights.identity(chain.size) if rewards is None else Weights.of([np.array(r, float) for r in rewards])
    return solver(chain, weights, average)(np.array([np.ones(len(times)), times], float))


@pytest.fixture(params=["uniformization", "squaring", "march"])
def method(request, monkeypatch):
    """Sends every design to one method."""
    jumps = 1e7 if request.param == "uniformization" else 0
    monkeypatch.setattr(over_time, "FEWEST_JUMPS", jumps)
    monkeypatch.setattr(over_time, "MOST_JUMPS", jumps)
    if request.param == "march":
        monkeypatch.setattr(over_time, "DENSE_STATES", 0)
        monkeypatch.setattr(over_time, "MOST_DENSE_STATES", 0)


def fleet(machines, pause, resume, wear, renew):
    """Independent machines that pause and wear out. Returns the chain, its states, and one machine's generator."""
    states = [(paused, worn) for worn in range(machines + 1) for paused in range(machines + 1 - worn)]
    number = {state: k for k, state in enumerate(states)}
    moves = []
    for paused, worn in states:
        working = machines - paused - worn
        ways = {
            (paused + 1, worn): working * pause, (paused - 1, worn): paused * resume,
            (paused, worn + 1): working * wear, (paused, worn - 1): worn * renew,
        }  # fmt: skip
        moves += [(number[paused, worn], number[target], rate) for target, rate in ways.items() if rate]
    with mpmath.workdps(60):
        one = mpmath.matrix([[-mpmath.mpf(pause) - wear, pause, wear], [resume, -resume, 0], [renew, 0, -renew]])
    return chain_of(moves), np.array(states), one


def chance_of_being_worn(one, time):
    with mpmath.workdps(60):
        return float(mpmath.expm(one * time)[0, 2])


@pytest.mark.parametrize("rates", [(1e4, 3e4, 1e-5, 1e-6), (1e9, 2e9, 1e-9, 0)])
def test_a_large_stiff_chain_keeps_the_digits_of_its_mean_and_of_a_rare_state(rates):
    chain, states, one = fleet(60, *rates)
    time = 1 / rates[2]
    worn = chance_of_being_worn(one, time)
    found = means(transient, chain, [states[:, 1], states[:, 1] == 60], [time])[:, 0]
    assert worn**60 < 1e-16
    assert found == pytest.approx([60 * worn, worn**60], rel=1e-9, abs=0)


def test_a_tiny_chance_of_loss_keeps_its_digits(method):
    chain, states, one = fleet(5, 1e2, 3e2, 1e-9, 0)
    times = [1e-3, 30]
    expected = [chance_of_being_worn(one, time) ** 5 for time in times]
    found = means(transient, chain, [states[:, 1] == 5], times)[0]
    assert found == pytest.approx(expected, rel=1e-9, abs=0)


def test_a_tiny_chance_of_survival_keeps_its_digits(method):
    chain = chain_of([(0, 1, 500), (1, 0, 500), (0, 2, 1), (1, 2, 1)])
    assert means(transient, chain, [[1, 1, 0]], [80])[0] == pytest.approx([math.exp(-80)], rel=1e-9, abs=0)


def test_a_state_many_jumps_away_is_reached_in_a_short_time():
    chain = chain_of([(n, n + 1, 1.0) for n in range(61)])
    found = means(transient, chain, [np.arange(62) == 60], [0.01])[0, 0]
    assert found == pytest.approx(math.exp(-0.01) * 0.01**60 / math.factorial(60), rel=1e-12, abs=0)


def test_a_march_does_not_step_over_a_cycle():
    phases, time = 700, 1.5e5
    chain = chain_of([(n, (n + 1) % phases, 1.0) for n in range(phases)])
    angle = 2 * np.pi / phases
    wave = math.exp(-2 * time * math.sin(angle / 2) ** 2) * math.cos(time * math.sin(angle))
    assert abs(wave) > 1e-4
    assert means(transient, chain, [np.cos(angle * np.arange(phases))], [time])[0, 0] == pytest.approx(wave, abs=1e-11)


def test_a_stiff_chain_too_wide_for_implicit_steps_is_refused(monkeypatch):
    monkeypatch.setattr(stiff_integrator, "plan_elimination", lambda chain: None)
    monkeypatch.setattr(over_time, "MOST_DENSE_STATES", 0)
    monkeypatch.setattr(over_time, "MARCH_WORK", 1e7)
    chain, states, _ = fleet(40, 1e4, 3e4, 1e-5, 1e-6)
    with pytest.raises(AccuracyError, match="could not be followed beyond time"):
        means(transient, chain, [states[:, 1]], [1e5])


@pytest.mark.parametrize("average", [False, True])
def test_a_result_does_not_depend_on_the_other_times_or_designs(method, average):
    moves = [(n, n + 1, 3.0, 1) for n in range(20)] + [(n + 1, n, n + 1.0, 0) for n in range(20)]
    solve = transient(Chain.of(21, moves), Weights.of([np.arange(21.0), np.eye(21)[20]]), average)
    rng = np.random.default_rng(0)
    inputs = np.array([np.ones(30), rng.choice([0, 0.5, 1, 2, 3, 4], 30), rng.choice([0, 0.1, 2, 7.7, 40, 300], 30)])
    alone = np.hstack([solve(inputs[:, [design]]) for design in range(30)])
    assert np.array_equal(solve(inputs), alone)


@pytest.mark.parametrize("average", [False, True])
def test_a_drawn_start_takes_no_time(method, average):
    moves = [(1, 2, 0.2), (2, 3, 0.5), (3, 1, 2.0)]
    chain = replace(chain_of([(0, 1, 0.7), (0, 2, 0.3), *moves]), drawn_start=True)
    start = np.array([0, 0.7, 0.3, 0])
    both = start @ expm(np.block([[generator(moves) * 3, np.eye(4)], [np.zeros((4, 8))]]))[:4]
    expected = both[4:] if average else both[:4]
    assert pytest.approx(np.array([start, expected]), abs=1e-13) == means(transient, chain, None, [0, 3], average).T
    stepped = runge_kutta(chain, Weights.identity(4), average, 0.01)(np.array([[1.0], [3.0]]))
    assert stepped[:, 0] == pytest.approx(expected, abs=1e-9)


@given(chains(exponents=1, irreducible=False), st.integers(0, 200), st.sampled_from([1, 3]))
def test_steps_against_powers_of_the_matrix(moves, count, slack):
    rates = generator(moves)
    pace = slack * max(-rates.diagonal().min(), 1e-9)
    chain = Chain.of(len(rates), [(source, target, rate / pace, 0) for source, target, rate in moves])
    visits = [np.eye(len(rates))[0]]
    for _ in range(count):
        visits.append(visits[-1] + visits[-1] @ rates / pace)
    assert means(in_steps, chain, None, [count])[:, 0] == pytest.approx(visits[-1], abs=1e-12)
    mean = np.mean(visits[: max(count, 1)], axis=0)
    assert means(in_steps, chain, None, [count], True)[:, 0] == pytest.approx(mean, abs=1e-12)


def test_steps_from_a_drawn_start(method):
    chain = replace(chain_of([(0, 1, 0.25), (0, 2, 0.75), (1, 2, 1.0), (2, 1, 1.0)]), drawn_start=True)
    assert means(in_steps, chain, [[0, 1, 0]], [0, 1, 6, 7])[0] == pytest.approx([0.25, 0.75, 0.25, 0.75], rel=1e-14)
    assert means(in_steps, chain, [[0, 1, 0]], [1, 7], True)[0] == pytest.approx([0.25, 3.25 / 7], rel=1e-14)


@pytest.mark.parametrize("balls", [10, 1_000])
def test_ehrenfests_urn_keeps_its_period_for_ever(balls):
    moves = [(n, n + 1, (balls - n) / balls) for n in range(balls)] + [
        (n, n - 1, n / balls) for n in range(1, balls + 1)
    ]
    counts = np.arange(balls + 1)
    found = means(in_steps, chain_of(moves), [counts % 2, counts], [10**15, 10**15 + 1])
    assert found == pytest.approx(np.array([[0, 1], [balls / 2, balls / 2]]), rel=1e-10, abs=0)
    assert means(in_steps, chain_of(moves), [counts % 2], [10**6 + 1], True)[0, 0] == pytest.approx(
        500_000 / (10**6 + 1), rel=1e-11
    )


def test_a_long_cycle_after_a_huge_number_of_steps():
    chain = chain_of([(n, (n + 1) % 3_001, 1.0) for n in range(3_001)])
    assert means(in_steps, chain, [np.arange(3_001)], [10**15])[0, 0] == 10**15 % 3_001


@pytest.mark.parametrize("average", [False, True])
def test_a_large_stiff_chain_in_discrete_time(monkeypatch, average):
    monkeypatch.setattr(over_time, "MOST_DENSE_STATES", 0)
    chain, states, one = fleet(40, 0.01, 0.02, 1e-9, 1e-10)
    count = 10**9 + 7
    # The mean numbers in the three conditions follow one machine's chain.
    with mpmath.workdps(60):
        both = mpmath.eye(6)
        both[:3, :3] += one
        both[:3, 3:] = mpmath.eye(3) / count
        expected = float(40 * (both**count)[0, 5 if average else 2])
    assert means(in_steps, chain, [states[:, 1]], [count], average)[0, 0] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(("chance", "count"), [(0.5, 2.5), (0.5, -1), (1.01, 3), (1.01, 1e12)])
def test_steps_that_make_no_sense_give_no_number(chance, count):
    assert np.isnan(means(in_steps, chain_of([(0, 1, chance), (1, 0, 0.5)]), [[0, 1]], [count])).all()
