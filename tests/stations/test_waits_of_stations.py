"""The waits of random stations agree with those of the customers whom an independent simulation follows."""

import numpy as np
import pytest

from .description import Tails
from .generator import GENERAL, random_station
from .model import model_of
from .simulation import ARRIVAL, DEPARTURE, START, simulate

SEEDS = (0, 1, 2, 4, 5, 6, 7, 8, 9, 12)  # `python -m benchmarks station_waits` asks many more
CUSTOMERS, BATCHES = 100_000, 20
STANDARD_ERRORS = 5
MOST_PHASED_SERVERS = 2  # with more, the exact route takes seconds


def customers_of(station, seed):
    """Each one's wait, time until served, and sojourn, without the first tenth and those who may not have left."""
    horizon = CUSTOMERS / min(station.arrival_rate, station.servers / station.service.mean)
    log = simulate(station, [horizon], seed=seed, logged=CUSTOMERS).customers
    log = log[len(log) // 10 : -len(log) // 50]
    log = log[~np.isnan(log[:, DEPARTURE])]  # the others found it full
    sojourn, served = log[:, DEPARTURE] - log[:, ARRIVAL], np.nan_to_num(log[:, START] - log[:, ARRIVAL], nan=np.inf)
    return np.minimum(served, sojourn), served, sojourn


def disagreements(seed):
    station = random_station(seed)
    wait, served, sojourn = customers_of(station, seed)
    late, long = 1.01 * wait.mean(), 1.01 * sojourn.mean()  # off the fixed times
    seen = {("p_wait_over", late): wait > late, ("p_served_within", late): served <= late}
    if not (station.breakdowns and station.breakdowns.singly):  # in which case it matters whose server is broken
        seen["p_sojourn_over", long] = sojourn > long
    is_slow = station.service.family != "exponential" and station.servers > MOST_PHASED_SERVERS
    is_general = any(duration.family in GENERAL for duration in station.durations.values())
    method = "simulation" if is_slow or is_general else "numerical"
    found = model_of(station, Tails()).solve(measures=list(seen), method=method, precision=0.1)
    for key, counted in seen.items():
        shares = [batch.mean() for batch in np.array_split(counted, BATCHES)]
        error = np.hypot(np.std(shares, ddof=1) / BATCHES**0.5, found.errors[key] / 2)
        if abs(found[key] - np.mean(shares)) > STANDARD_ERRORS * error + 1e-4:
            yield f"{station}: {key} is {found[key]} by the method {method}, and was seen as {np.mean(shares)}"


def can_wait_in_turn(station):
    return not station.random_order and station.room != station.servers


@pytest.mark.parametrize("seed", [seed for seed in SEEDS if can_wait_in_turn(random_station(seed))])
def test_waits_are_those_of_individual_customers(seed):
    assert not list(disagreements(seed))
