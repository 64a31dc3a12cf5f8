"""Fixed clocks that keep to a timeline are solved exactly, at any time."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate

import optq
from optq import Clock, Time

FAILURE_RATE = 0.01


def fixed(mean):
    return Time.of("deterministic", mean=mean)


def model(start, transitions, rewards, **more):
    body = {name: staticmethod(one) for name, one in {"transitions": transitions, "rewards": rewards, **more}.items()}
    return type("Model", (optq.MarkovModel,), {"start": lambda _: start, **body})()


def pair(offset, interval=1.0):
    """Two channels whose failures stay hidden until their proof tests. The system fails when both are down."""

    def transitions(state):
        a, b, is_first = state
        yield (1, b, is_first), FAILURE_RATE
        yield (a, 1, is_first), FAILURE_RATE
        yield (0, b, is_first), Clock("test_a", fixed(1))
        yield (a, 0, False), Clock("first_b", fixed(offset)) if is_first else Clock("test_b", fixed(interval))

    return model(
        (0, 0, offset > 0), transitions, lambda s: {"a": s[0], "both": s[0] * s[1]}, is_up=lambda s: s[0] * s[1] == 0
    )


def down(age):
    return -math.expm1(-FAILURE_RATE * age)


@pytest.mark.parametrize("offset", [0, 0.5, 0.1])
def test_staggering_two_proof_tests(offset):
    found = pair(offset).solve()
    right, _ = integrate.quad(lambda t: down(t) * down((t - offset) % 1), 0, 1, points=[offset], epsabs=0)
    assert found["both"] == approx(right, rel=1e-9) and found.errors["both"] == 0
    assert found["test_a_frequency"] == approx(1) == found["test_b_frequency"]


def test_late_times_periods_and_first_failures():
    system, survives = pair(0), 1 - down(1) ** 2
    assert system.solve(at=600.1)["a"] == approx(down(0.1), rel=1e-9)
    assert system.solve(at=10.5)["reliability"] == approx(survives**10 * (1 - down(0.5) ** 2), rel=1e-12)
    over = system.solve(over=10)
    assert over["a"] == approx(1 - down(1) / FAILURE_RATE, rel=1e-9) and over["test_a_frequency"] == approx(1)
    time_up, _ = integrate.quad(lambda t: 1 - down(t) ** 2, 0, 1)
    assert system.solve()["mttf"] == approx(time_up / (1 - survives), rel=1e-9)
    assert sum(system.distribution(at=3.3).values()) == approx(1)


def test_intervals_that_never_come_back_into_step_are_simulated():
    found = pair(0, math.sqrt(2)).solve(measures=["a"], precision=0.05)
    assert abs(found["a"] - (1 - down(1) / FAILURE_RATE)) < 2 * found.errors["a"] and "a" in found.intervals


def test_the_interval_may_be_a_variable():
    class Tested(optq.MarkovModel):
        interval = 1.0

        def start(self):
            return 0

        def transitions(self, is_down):
            return [(1, FAILURE_RATE), (0, Clock("test", fixed(self.interval)))]

        def rewards(self, is_down):
            return {"down": is_down}

    problem = optq.Problem(Tested, {"interval": (1, 9)}, "at(down, 100)")
    assert problem([[3.0], [7.0]]) == approx([down(1), down(2)], rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_a_random_timeline_agrees_with_its_simulation(seed):
    rng = np.random.default_rng(seed)
    rates, lengths = rng.uniform(0.1, 1, (2, 3, 3)), rng.choice([0.5, 1, 1.5], 2)
    repair = Time.of("erlang", k=2, mean=0.7)

    def transitions(state):
        shift, wear = state
        yield from (((shift, other), rates[shift, wear, other]) for other in range(3))
        yield (1 - shift, wear), Clock(f"shift_{shift}", fixed(lengths[shift]))
        yield (shift, 0), Clock("inspection", fixed(2), chance=0.6, speed=1 + shift)
        yield state, Clock("inspection", fixed(2), chance=0.4, speed=1 + shift)
        if wear == 2:
            yield (shift, 1), Clock("repair", repair)

    system = model((0, 0), transitions, lambda s: {"wear": s[1], "shift": s[0]}, is_up=lambda s: s != (1, 2))
    for when in ({}, {"at": 7.3}, {"over": 7.3}):
        assert not any(system.solve(**when).errors.values())
        assert optq.verify(system, effort=0.02, **when).agrees
