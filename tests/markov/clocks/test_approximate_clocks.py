"""Approximations stay within the error that they state, and any model agrees with a simulation of its real times."""

import math
import re
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import optq
from optq import Clock, Restart, Time
from optq.models.spares_feedback import SparesFeedback

FIXED = Time.of("deterministic", mean=0.5)
WEIBULL = Time.of("weibull", mean=0.5, shape=2)


def assert_within_its_estimate(model, name, expected, **when):
    with pytest.warns(optq.Notice, match="This is an approximation") as notices:
        found = model.solve(measures=name, **when)[name]
    stated = float(re.search(r"error is (\S+)\.$", str(notices[-1].message))[1])
    assert abs(found / expected - 1) <= stated <= 1e-3


@dataclass(frozen=True)
class Crew(optq.MarkovModel):
    service: Time
    servers: int
    arrival_rate: float
    places: float = math.inf

    def start(self):
        return 0

    def level(self, n):
        return n

    def transitions(self, n):
        if n < self.places:
            yield n + 1, self.arrival_rate
        yield n - 1, Clock("service", self.service, copies=min(n, self.servers))

    def rewards(self, n):
        return {"p_busy": n >= self.servers, "mean": n}


@pytest.mark.parametrize("service", [FIXED, WEIBULL, Time.of("lognormal", mean=0.5, cv=2)], ids=str)
def test_erlang_loss(service):
    assert_within_its_estimate(Crew(service, 3, 4.0, 3), "p_busy", stats.poisson.pmf(3, 2) / stats.poisson.cdf(3, 2))


def test_a_measure_that_depends_on_the_mean_alone_has_all_its_digits():
    found = Crew(FIXED, 3, 4.0, 3).solve()["p_busy"]
    assert found == pytest.approx(stats.poisson.pmf(3, 2) / stats.poisson.cdf(3, 2), rel=1e-12)


def test_two_servers_with_fixed_times():
    n = np.arange(120)  # Crommelin (1932): after one service time, all who were in service have left
    step = stats.poisson.pmf(n[None] - np.maximum(n - 2, 0)[:, None], 1.2)
    assert_within_its_estimate(Crew(FIXED, 2, 2.4), "mean", np.linalg.matrix_power(step, 2**10)[0] @ n)


@pytest.mark.parametrize("t", [0.25, 0.49, 0.5, 1.02, 1.45, 1.87, 4.1])
def test_availability_at_a_time(t):
    machine = SparesFeedback(1, 0, 1, 0.9, pass_probability=1, repair=FIXED)
    expected = sum(stats.poisson.pmf(k, 0.9 * (t - 0.5 * k)) for k in range(int(t / 0.5) + 1))
    assert_within_its_estimate(machine, "availability", expected, at=t)


@dataclass(frozen=True)
class Block(optq.MarkovModel):
    """A part is replaced when it fails, and at fixed intervals whatever its age."""

    life: Time
    interval: float

    def start(self):
        return "new"

    def transitions(self, state):
        if state == "swap":
            yield "new", 1e9
        else:
            yield "new", Clock("life", self.life)
            yield "swap", Clock("planned", Time.of("deterministic", mean=self.interval))

    def rewards(self, state):
        return {}


@pytest.mark.parametrize("interval", [0.6, 2.0])
def test_block_replacement_has_the_renewal_function(interval):
    renewals = sum(stats.gamma.cdf(interval, 2.5 * n, scale=0.4) for n in range(1, 50))
    assert_within_its_estimate(
        Block(Time.of("gamma", shape=2.5, scale=0.4), interval), "life_frequency", renewals / interval
    )


@pytest.mark.parametrize(("life", "law"), [(WEIBULL, stats.weibull_min(2, scale=0.5 / math.gamma(1.5)))])
def test_reliability_is_the_survival_function(life, law):
    class Part(optq.MarkovModel):
        def start(self):
            return "up"

        def transitions(self, state):
            return [("down", Clock("life", life))] if state == "up" else []

        def is_up(self, state):
            return state == "up"

    assert_within_its_estimate(Part(), "reliability", law.sf(0.7), at=0.7)
    assert Part().solve()["mttf"] == pytest.approx(0.5, rel=1e-9)


def test_what_cannot_reach_its_accuracy_is_refused_or_left_out():
    machine = SparesFeedback(1, 0, 1, 0.9, pass_probability=1, repair=FIXED)
    with pytest.raises(optq.AccuracyError, match=r"'repair_frequency' cannot be had to 0\.001"):
        machine.solve(at=0.505, measures="repair_frequency")  # just after it jumps from 0
    with pytest.warns(optq.Notice, match="are left out: .*repair_frequency"):
        assert "reliability" in machine.solve(at=0.505)


def test_a_search_says_that_it_is_approximate():
    repair = {"dist": "lognormal", "mean": "m", "cv": 1}
    problem = optq.Problem(SparesFeedback(3, 1), {"m": (0.05, 1)}, "mean_failed + 1 / m", parameters={"repair": repair})
    with pytest.warns(optq.Notice, match="This is an approximation"):
        traced = problem([0.3])
    design = problem.solve({"m": 0.3})
    assert design.cost == pytest.approx(traced, rel=1e-12) and "estimated relative error" in design.method


TIMES = [
    FIXED,
    WEIBULL,
    Time.of("uniform", min=0.1, max=1.2),
    Time.of("lognormal", mean=0.7, cv=0.9),
    Time.of("erlang", k=2, mean=0.8),
    Time.of("hyperexponential", mean=0.6, cv=1.5),
]


@dataclass(frozen=True)
class Drawn(optq.MarkovModel):
    ways: tuple

    def start(self):
        return 0

    def transitions(self, state):
        return self.ways[state]

    def rewards(self, state):
        return {f"p_{state}": 1}

    def is_up(self, state):
        return state < len(self.ways) - 1


def random_model(rng):
    size = rng.integers(2, 5)
    times = dict(zip("ab", rng.choice(np.array(TIMES, object), 2, replace=False)))
    ways = [[((state + 1) % size, rng.uniform(0.3, 2))] for state in range(size)]
    for name, time in times.items():
        for state in {rng.integers(size), *np.flatnonzero(rng.random(size) < 0.5)}:
            speed, chance = rng.choice([0, 0.5, 1, 1]), rng.choice([0.3, 1])
            copies = rng.choice([1, 2]) if any(other.phases() for other in times.values()) else 1  # to stay quick
            for share in (chance, 1 - chance):
                ways[state].append((rng.integers(size), Clock(name, time, share, speed, copies)))
    ways[rng.integers(size)].append((rng.integers(size), Restart(rng.uniform(0.3, 1), "a")))
    return Drawn(ways)


@pytest.mark.parametrize("seed", range(12))
def test_a_random_model_agrees_with_its_simulation(seed):
    found = optq.verify(random_model(np.random.default_rng(seed)), effort=0.1, seed=seed)
    assert found.agrees and sum(row["agrees"] is True for row in found.measures.values()) >= 4, found


def test_a_measure_that_is_all_but_0_states_its_absolute_error():
    class Life(optq.MarkovModel):
        def start(self):
            return "new"

        def transitions(self, state):
            return [("failed", optq.Clock("life", Time.of("weibull", shape=2.5, scale=10)))] if state == "new" else []

        def rewards(self, state):
            return {"p_new": state == "new"}

    with pytest.warns(optq.Notice, match="all but 0") as notices:
        found = Life().solve(at=30, measures="p_new")["p_new"]
    stated = float(str(notices[-1].message).rpartition(" ")[2].rstrip("."))
    assert abs(found - np.exp(-(3**2.5))) <= stated < 1e-6


def test_a_derived_measure_has_an_error_on_either_side_of_a_kink():
    class Crew(optq.MarkovModel):
        limit = 0.0

        def start(self):
            return 0

        def transitions(self, jobs):
            if jobs < 4:
                yield jobs + 1, 1.0
            if jobs:
                yield jobs - 1, optq.Clock("job", optq.Time.of("weibull", mean=1, shape=1.7), copies=min(jobs, 2))

        def rewards(self, jobs):
            return {"jobs": jobs}

        def derived(self, measures):
            return {"excess": max(measures["jobs"] - self.limit, 0)}

    with pytest.warns(optq.Notice, match="approximation"):
        first = Crew().solve()
        Crew.limit = first["jobs"]
        found = Crew().solve()
    assert found.errors["excess"] == pytest.approx(first.errors["jobs"])
    assert found.errors["excess"] > 1e-6
