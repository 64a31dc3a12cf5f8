"""Queues without an upper bound, against closed forms."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from optq.models.wear_maintenance import WearMaintenance
from support import Queue

import optq


@pytest.mark.parametrize("load", [0.01, 0.5, 0.999, 0.999999])
def test_mm1(load):
    found = Queue(load, 1).solve()
    expected = {"mean": load / (1 - load), "square": load * (1 + load) / (1 - load) ** 2, "p_empty": 1 - load}
    assert found == pytest.approx({**expected, "p_wait": load}, rel=1e-14 / (1 - load))


@pytest.mark.parametrize("servers", [3, 150])
def test_erlang_c(servers):
    offered, blocking = 0.95 * servers, 1.0
    for n in range(1, servers + 1):
        blocking = offered * blocking / (n + offered * blocking)
    waiting = blocking / (1 - 0.95 * (1 - blocking))
    found = Queue(offered, 1, servers).solve()
    assert (found["p_wait"], found["mean"]) == pytest.approx((waiting, offered + waiting * 19), rel=1e-12)


def test_impatience_is_truncated_to_its_tail_error():
    found = Queue(300, 1, 1, impatience=1).solve()
    assert (found["mean"], found["square"]) == pytest.approx((300, 300 * 301), rel=1e-11)


@pytest.mark.parametrize("queue", [Queue(1, 1), Queue(1.001, 1), Queue(7, 2, 3), Queue(1, 1, 0)], ids=str)
def test_an_unstable_queue_gives_no_number(queue):
    with pytest.raises(optq.UnstableError, match="to be below 1, and that is"):
        queue.solve()
    with pytest.raises(optq.UnstableError):
        queue.distribution()
    with pytest.raises(optq.UnstableError):
        queue.solve(at=5)


@dataclass(frozen=True)
class Tiring(Queue):
    """The server gives up when the queue is long, far beyond where any truncation would look."""

    def transitions(self, n):
        yield n + 1, self.arrival_rate
        if n:
            yield n - 1, self.service_rate * (1 if n < 5000 else 0.1)


@dataclass(frozen=True)
class Slowing(Queue):
    def transitions(self, n):
        yield n + 1, self.arrival_rate
        if n:
            yield n - 1, self.service_rate / (1 + n / 900)


@pytest.mark.parametrize("queue", [Tiring(1, 4), Slowing(1, 4)], ids=str)
def test_instability_far_up_the_queue_is_seen(queue):
    with pytest.raises(optq.UnstableError):
        queue.solve()


@dataclass(frozen=True)
class Batches(Queue):
    def transitions(self, n):
        yield n + 3, self.arrival_rate
        if n:
            yield n - 1, self.service_rate

    def rewards(self, n):
        return {"mean": n, "discounted": 0.5**n}


def test_batch_arrivals_and_a_reward_that_is_no_polynomial():
    transform = 0.1 * 0.5 / (0.5 - 0.3 * 0.5 * (1 - 0.5**3))
    assert Batches(0.3, 1).solve() == pytest.approx({"mean": 0.9 / 0.1 * 2, "discounted": transform}, rel=1e-11)


@pytest.mark.parametrize("impatience", [0, 0.3])
def test_a_population_agrees_with_single_solves(impatience):
    problem = optq.Problem(Queue(servers=2, impatience=impatience), {"service_rate": (0, 5)}, "mean")
    rates = np.array([0.0, 0.4, 0.5, 0.5001, 0.7, 5])
    expected = [Queue(1, r, 2, impatience).solve()["mean"] if impatience or r > 0.5 else math.inf for r in rates]
    assert problem(rates[:, None]) == pytest.approx(expected, rel=1e-10)


def test_wear_without_inspections_is_a_queue_with_breakdowns():
    arrival, service, breakdown, repair = 1, 3, 0.4, 0.8
    stretch = 1 + breakdown / repair
    mean, square = stretch / service, 2 * (stretch / service) ** 2 + 2 * breakdown / repair**2 / service
    found = WearMaintenance(arrival, service, 1, breakdown, 0, repair_rate=repair).solve()
    assert found["mean_system"] == pytest.approx(mean + square / (2 * (1 - mean)), rel=1e-12)  # Pollaczek–Khinchine
    assert found["failure_frequency"] == pytest.approx(breakdown / service, rel=1e-12)


def test_inspections_prevent_failures():
    found = [WearMaintenance(maintenance_rate=rate).solve() for rate in (0, 0.5, 2)]
    assert found[0]["failure_frequency"] > 3 * found[1]["failure_frequency"] > 9 * found[2]["failure_frequency"]
    assert found[0]["mttf"] < found[1]["mttf"] < found[2]["mttf"]
