"""The simulation that judges optq is itself checked against closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

from .description import Breakdowns, Duration, Station, Stops, Tails, Vacations
from .estimation import estimates
from .simulation import simulate


def exponential(mean):
    return Duration("exponential", mean)


def fixed(mean):
    return Duration("fixed", mean)


def check(station, when=None, tails=None, effort=0.25, **right):
    found = estimates(station, when or {}, seed=1, tails=tails, effort=effort)
    for name, value in right.items():
        mean, standard_error = found[name]
        assert abs(mean - value) < 4 * standard_error < 0.04 * value, name


def birth_and_death(births, deaths):
    weights = np.cumprod([1, *np.divide(births, deaths)])
    return weights / weights.sum()


def mean_of(shares):
    return shares @ np.arange(len(shares))


def pollaczek_khinchine(rate, mean, second_moment):
    return rate * mean + rate**2 * second_moment / (2 * (1 - rate * mean))


def test_m_m_c():
    shares = birth_and_death([2] * 200, np.minimum(np.arange(1, 201), 3))
    station = Station(exponential(0.5), exponential(1), servers=3)
    chances = {"empty": shares[0], "short": shares[:3].sum(), "long": shares[6:].sum()}
    check(
        station, tails=Tails(2, 5), effort=2, present=mean_of(shares), waiting=mean_of(shares) - 2, serving=2, **chances
    )


@pytest.mark.parametrize(
    ("service", "variance"),
    [
        (fixed(1), 0),
        (Duration("erlang", 1, 3), 1 / 3),
        (Duration("hyperexponential", 1, 1.5), 2.25),
        (Duration("gamma", 1, 1.4), 1.96),
        (Duration("lognormal", 1, 0.8), 0.64),
        (Duration("weibull", 1, 2), 4 / math.pi - 1),
        (Duration("uniform", 1, 0.9), 0.27),
    ],
    ids=str,
)
def test_pollaczek_khinchine(service, variance):
    check(Station(exponential(2), service), present=pollaczek_khinchine(0.5, 1, 1 + variance), serving=0.5)


def test_erlang_loss_whatever_the_service():
    shares = birth_and_death([3] * 4, [1, 2, 3, 4])
    station = Station(exponential(1), Duration("lognormal", 3, 1), servers=4, room=4)
    check(station, tails=Tails(long=3), long=shares[4], present=mean_of(shares))


def test_machine_repair_whatever_the_life():
    shares = birth_and_death(np.arange(6, 0, -1) / 4, [1, 2, 2, 2, 2, 2])
    check(Station(Duration("weibull", 4, 3), exponential(1), servers=2, sources=6), present=mean_of(shares))


@pytest.mark.parametrize("random_order", [False, True])
def test_erlang_a(random_order):
    present = np.arange(1, 101)
    shares = birth_and_death([2.5] * 100, np.minimum(present, 2) + np.maximum(present - 2, 0) / 10)
    station = Station(exponential(0.4), exponential(1), servers=2, patience=exponential(10), random_order=random_order)
    check(station, present=mean_of(shares))


def test_vacations_and_thresholds_add_those_who_wait_for_the_server():
    """By the decomposition of Fuhrmann and Cooper (1985)."""
    plain = pollaczek_khinchine(0.5, 1, 1)
    check(Station(exponential(2), fixed(1), vacations=Vacations(fixed(3), multiple=True)), present=plain + 0.75)
    check(Station(exponential(2), fixed(1), threshold=7), present=plain + 3, halted=0.5)
    away = 1.5 / (1.5 + math.exp(-1.5))  # of the time without service
    single = Station(exponential(2), fixed(1), vacations=Vacations(fixed(3), multiple=False))
    check(single, present=plain + 0.75 * away, halted=0.5 * away)


def test_service_that_resumes():
    """A service of 1 is lengthened by a Poisson number of repairs of 2."""
    station = Station(exponential(3), fixed(1), breakdowns=Breakdowns(exponential(4), fixed(2), resumes=True))
    check(station, present=pollaczek_khinchine(1 / 3, 1.5, 1.5**2 + 1), halted=1 / 6)


def test_service_that_repeats():
    """A service of 1 follows a geometric number of failed tries, each with a repair of 0.5."""
    tries, lost = stats.geom(math.exp(-0.5), loc=-1), stats.truncexpon(0.5, scale=2)
    mean = 1 + tries.mean() * (lost.mean() + 0.5)
    variance = tries.mean() * lost.var() + tries.var() * (lost.mean() + 0.5) ** 2
    breakdowns = Breakdowns(exponential(2), fixed(0.5), resumes=False)
    check(
        Station(exponential(3), fixed(1), breakdowns=breakdowns),
        present=pollaczek_khinchine(1 / 3, mean, mean**2 + variance),
    )
    singly = Breakdowns(exponential(2), fixed(0.5), resumes=False, singly=True)
    shares = birth_and_death([mean] * 3, [1, 2, 3])
    check(Station(exponential(1), fixed(1), servers=3, room=3, breakdowns=singly), present=mean_of(shares))


@pytest.mark.parametrize(("by_calendar", "share"), [(True, 1 / 4), (False, 1 / 5)])
def test_planned_stops(by_calendar, share):
    check(Station(exponential(2), fixed(1), stops=Stops(4, fixed(1), by_calendar)), halted=share, serving=0.5)


def test_at_a_time_and_over_a_period():
    machine = Station(exponential(1), exponential(0.5), sources=1)
    check(machine, {"at": 0.4}, effort=1, present=-math.expm1(-1.2) / 3)
    check(machine, {"over": 0.4}, effort=1, present=(1 + math.expm1(-1.2) / 1.2) / 3)


def test_the_log_obeys_lindleys_recursion():
    customers = simulate(Station(exponential(1.25), fixed(1)), [2_000], seed=1, logged=1_000).customers
    arrival, start, departure = customers.T
    assert len(customers) == 1_000
    np.testing.assert_allclose(start[1:], np.maximum(arrival[1:], departure[:-1]))
    np.testing.assert_allclose(departure - start, 1)


def test_the_log_shows_who_gave_up():
    station = Station(exponential(0.8), exponential(1), patience=fixed(2))
    arrival, start, departure = simulate(station, [2_000], seed=1, logged=1_000).customers.T
    gave_up = np.isnan(start)
    assert gave_up.sum() > 100 and (start - arrival)[~gave_up].max() < 2
    np.testing.assert_allclose((departure - arrival)[gave_up], 2)
