"""Queues without an upper bound, against closed forms."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats
from support import Queue

import optq
from optq.models.wear_maintenance import WearMaintenance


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
    with pytest.raises(optq.UnstableError, match="and must be below 1"):
        queue.solve()
    with pytest.raises(optq.UnstableError):
        queue.distribution()
    with pytest.raises(optq.UnstableError):
        queue.measures()["mean"]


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


@dataclass(frozen=True)
class Crowd(Queue):
    """M/M/∞, down from `limit` customers on."""

    limit: int = 60

    def transitions(self, n):
        return [(n + 1, self.arrival_rate), (n - 1, n * self.service_rate)]

    def is_up(self, n):
        return n < self.limit


@pytest.mark.parametrize(("arrival", "limit"), [(50, 32), (50, 33), (50, 60), (1, 40), (1, 150)])
def test_mttf_when_the_down_states_lie_high(arrival, limit):
    passage = total = 0
    for n in range(limit):
        total += (passage := (1 + n * passage) / arrival)
    model = Crowd(arrival, 1, limit=limit)
    assert model.solve()["mttf"] == pytest.approx(total, rel=1e-11)
    assert optq.Problem(model, {"service_rate": (1, 2)}, "mttf")([1]) == pytest.approx(total, rel=1e-11)


@dataclass(frozen=True)
class Jumps(Queue):
    size: int = 1
    drop: int = 1

    def transitions(self, n):
        yield n + self.size, self.arrival_rate
        if n:
            yield n - self.drop, self.service_rate

    def rewards(self, n):
        alarm = {"alarm": 1} if n >= 40 else {}
        return {"mean": n, ("p", n): 1, "band": 2 * self.servers <= n < 2 * self.servers + 5, **alarm}


@pytest.mark.parametrize("size", [2, 12, 20, 33, 100, 500])
def test_long_jumps(size):
    assert Jumps(1, 2 * size, size=size).solve()["mean"] == pytest.approx((size + 1) / 2, rel=1e-9)
    in_steps = Jumps(1, 2, size=size, drop=size)
    assert [in_steps.solve(at=time)["mean"] for time in (None, 300)] == pytest.approx([size, size], rel=1e-9)


@pytest.mark.parametrize("level", [37, 100, 301])
def test_rewards_that_belong_to_a_few_high_levels(level):
    model = Jumps(0.95, 1, servers=level)
    found = model.solve()
    assert (found["alarm"], found["band"]) == pytest.approx(
        (0.95**40, 0.95 ** (2 * level) * (1 - 0.95**5)), rel=1e-9, abs=0
    )
    problem = optq.Problem(model, {"service_rate": (1, 2)}, f"p({level + 100})")
    assert problem([1]) == pytest.approx(0.05 * 0.95 ** (level + 100), rel=1e-9, abs=0)


def test_a_reward_that_overflows_far_up():
    model = type("Growing", (Queue,), {"rewards": lambda self, n: {"x": 1.02**n}})(0.95, 1)
    assert model.solve()["x"] == pytest.approx(0.05 / (1 - 0.95 * 1.02), rel=1e-8)


@dataclass(frozen=True)
class Cyclic(Queue):
    period: int = 2
    special: float = 0.8

    def transitions(self, n):
        yield n + 1, self.arrival_rate
        if n:
            yield n - 1, self.service_rate if n % self.period else self.special


@pytest.mark.parametrize(
    ("period", "special", "usual"), [(2, 0.8, 5), (2, 5, 0.8), (10, 0.8, 5), (5, 9, 0.8), (64, 0.5, 2), (100, 3, 2)]
)
def test_rates_that_go_in_a_cycle(period, special, usual):
    weights = np.cumprod([1, *(1 / (usual if n % period else special) for n in range(1, 2000))])
    found = Cyclic(1, usual, period=period, special=special).solve()["mean"]
    assert found == pytest.approx(np.average(range(2000), weights=weights), rel=1e-9)
    with pytest.raises(optq.UnstableError):
        Cyclic(1.001 * (special * usual ** (period - 1)) ** (1 / period), usual, period=period, special=special).solve()


def test_a_queue_that_freezes_for_good():
    def moves(n, frozen, _):
        return [] if frozen else [((n + 1, 0), 1), ((n - 1, 0), 2 * (n > 0)), ((n, 1), 0.01)]

    ratio = min(np.roots([2, -3.01, 1]))
    assert phased(moves).solve()["mean"] == pytest.approx(ratio / (1 - ratio), rel=1e-10)


@dataclass(frozen=True)
class Tail(Queue):
    limit: int = 60

    def rewards(self, n):
        return {"tail": n > self.limit}


@pytest.mark.parametrize("limit", [40, 60, 100, 700])
def test_a_tiny_tail_keeps_its_digits(limit):
    for load in (0.5, 0.9999):
        assert Tail(load, 1, limit=limit).solve()["tail"] == pytest.approx(load ** (limit + 1), rel=1e-9, abs=0)
    truncated = Tail(20, 1, impatience=1, limit=limit).solve()["tail"]
    assert truncated == pytest.approx(stats.poisson(20).sf(limit), rel=1e-8, abs=0)


def phased(transitions, rewards=lambda n, phase: {"mean": n}):
    """A queue on (level, phase), from `transitions(n, phase, rate)`."""

    @dataclass(frozen=True)
    class Phased(optq.MarkovModel):
        rate: float = 1.0

        def start(self):
            return 0, 0

        def level(self, state):
            return state[0]

        def transitions(self, state):
            return transitions(*state, self.rate)

        def rewards(self, state):
            return rewards(*state)

    return Phased()


def test_a_phase_that_opens_only_high_up():
    def moves(n, worn, _):
        service = 1.1 if worn else 2 + 0.01 * n
        return [((n + 1, worn), 1), ((n - 1, worn), service * (n > 0)), ((n, 1), n >= 50)]

    assert phased(moves).solve()["mean"] == pytest.approx(10, rel=1e-9)


def test_a_truncation_keeps_closed_classes_apart():
    def moves(n, speed, _):
        return [((n + 1, speed), 1), ((n - 1, speed), 2 * speed * n)] if speed else [((0, 1), 1), ((0, 2), 1)]

    assert phased(moves).solve()["mean"] == pytest.approx((1 / 2 + 1 / 4) / 2, rel=1e-9)


def test_a_huge_penalty_high_up():
    weights = np.cumprod([1, *(1 / (2 + 1 / n) for n in range(1, 400))])
    model = phased(
        lambda n, *_: [((n + 1, 0), 1), ((n - 1, 0), n and 2 + 1 / n)], lambda n, _: {"x": (n == 0) + 1e30 * (n >= 80)}
    )
    assert model.solve()["x"] == pytest.approx((1 + 1e30 * weights[80:].sum()) / weights.sum(), rel=1e-8)


def test_a_rate_of_0_that_decides_stability():
    model = phased(lambda n, dead, rate: [((n + 1, dead), 1), ((n - 1, 0), 2 * (n > 0 and not dead)), ((n, 1), rate)])
    assert optq.Problem(model, {"rate": (0, 1)}, "mean")([[0.5], [0]]) == pytest.approx([math.inf, 1])
