"""Unbounded models as people write them: batches of any size, nested states, thresholds in odd places."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import pytest
from support import Queue

import optq
from optq.errors import Notice


def batches(chance, sizes=lambda: itertools.count(1)):
    """Batches arrive at rate 1, and have `size` customers with the chance `chance(size)`."""

    class Batches(Queue):
        def transitions(self, n):
            if n:
                yield n - 1, self.service_rate
            for size in sizes():
                yield n + size, self.arrival_rate * chance(size)

        def rewards(self, n):
            return {"mean": n, "full": n > 200}

    return Batches


def batch_mean(mean, square, service_rate):
    """Of M[X]/M/1, from the first two moments of the batch."""
    return (mean + square) / (2 * (service_rate - mean))


@pytest.mark.parametrize(
    ("chance", "mean", "square"),
    [(lambda k: 0.5**k, 2, 6), (lambda k: math.exp(-1.5) * 1.5**k / math.factorial(k), 1.5, 3.75)],
    ids=["geometric", "poisson, whose formula overflows"],
)
def test_batches_of_any_size(chance, mean, square):
    found = batches(chance)(1, 4).solve(measures=["mean"])
    assert found["mean"] == pytest.approx(batch_mean(mean, square, 4), rel=1e-12)


def test_batches_of_any_size_in_a_search():
    problem = optq.Problem(batches(lambda k: 0.8 * 0.2 ** (k - 1))(), {"arrival_rate": (0.1, 2)}, "mean")
    assert problem([[1.0], [1.7]]) == pytest.approx([batch_mean(1.25, 1.875, 2), math.inf], rel=1e-12)


def test_a_rare_event_may_depend_on_the_batches_left_out():
    with pytest.warns(Notice, match="'full' rests on events so rare"):
        batches(lambda k: 0.8 * 0.2 ** (k - 1))(1, 4).solve()


@pytest.mark.parametrize("chance", [lambda k: 1 / k**4, lambda k: 1.0])
def test_batches_that_do_not_die_out_are_refused(chance):
    with pytest.raises(optq.InputError, match=r"does not end.*End the loop at a largest size"):
        batches(chance)().solve()


def test_a_long_loop_is_read_to_its_end():
    class ServiceLast(Queue):
        def transitions(self, n):
            for size in range(1, 300):
                yield n + size, 0.99 * 0.01 ** (size - 1) * (size < 12)
            if n:
                yield n - 1, 2.0

    assert ServiceLast().solve()["mean"] == pytest.approx(batch_mean(1 / 0.99, 1.01 / 0.99**2, 2), rel=1e-12)


@dataclass(frozen=True)
class Line:
    open: bool
    waiting: int


class Shop(NamedTuple):
    name: str
    lines: tuple


def test_nested_parts_keep_the_exact_method():
    class Nested(Queue):
        def start(self):
            return Shop("corner", (Line(True, 0),))

        def level(self, shop):
            return shop.lines[0].waiting

        def transitions(self, shop):
            for n, rate in super().transitions(self.level(shop)):
                yield Shop(shop.name, (Line(True, n),)), rate

        def rewards(self, shop):
            return {"mean": self.level(shop)}

    assert Nested(0.999999, 1).solve()["mean"] == pytest.approx(999_999, rel=1e-8)  # far beyond any truncation
    with pytest.raises(optq.UnstableError):
        Nested(1.001, 1).solve()


def test_a_long_jump_from_a_level_that_the_first_cut_does_not_reach():
    class Flood(Queue):
        def transitions(self, n):
            yield n + (400 if n == 50 else 1), self.arrival_rate
            if n:
                yield n - 1, 1.0

    # The flow up across each gap between levels equals the flow down.
    weights = [1.0]
    for n in range(1500):
        weights.append(0.9 * (weights[n] * (n != 50) + (weights[50] if 50 <= n < 450 else 0)))
    expected = sum(n * weight for n, weight in enumerate(weights)) / sum(weights)
    assert Flood(0.9).solve()["mean"] == pytest.approx(expected, rel=1e-10)


def test_a_threshold_in_a_helper_function():
    closed_at = 777

    def speed(n):
        return 2.0 * (n != closed_at)

    class Trap(Queue):
        def transitions(self, n):
            yield n + 1, 1.0
            if n:
                yield n - 1, speed(n)

    assert Trap().solve()["mean"] == pytest.approx(closed_at + 1, rel=1e-10)


@pytest.mark.parametrize(
    ("rewards", "cost", "levels"),
    [
        (lambda n: {("p", n // 5): 1}, "p(30)", range(150, 155)),
        (lambda n: {("p", int(n / 10)): 1}, "p(17)", range(170, 180)),
        (lambda n: {("p", n // 5): 1}, "p(30) - p(40)", range(150, 155)),
        (lambda n: {("p", n - 150): 1, "parity": n % 2}, "p(0) - 0 * parity", [150]),
        (lambda n: {"band": n // 5 == 30}, "band", range(150, 155)),
        (lambda n: {"band": n % 200 == 150}, "band", [150]),
    ],
)
def test_a_reward_that_is_earned_only_between_the_probes(rewards, cost, levels):
    class Far(Queue):
        def rewards(self, n):
            return rewards(n)

    problem = optq.Problem(Far(1, 2), {"service_rate": (1.5, 3)}, cost)
    right = pytest.approx(sum(0.5 ** (n + 1) for n in levels), rel=1e-9, abs=0)
    assert problem([2.0]) == right
    assert problem.solve({"service_rate": 2}).cost == right


def test_the_level_is_an_int_to_the_models_code():
    def slowness(n):
        return 2 if isinstance(n, int) and 150 < n < 155 else 1

    class Banded(Queue):
        def transitions(self, n):
            yield n + 1, 0.98
            if n:
                yield n - 1, 1 / slowness(n)

        def rewards(self, n):
            return {"mean": n}

    weights = list(itertools.accumulate(range(1, 3000), lambda weight, n: weight * 0.98 * slowness(n), initial=1))
    mean = sum(n * weight for n, weight in enumerate(weights)) / sum(weights)
    assert Banded().solve()["mean"] == pytest.approx(mean, rel=1e-9)


def test_rewards_that_are_named_only_on_a_band_of_levels():
    class Named(Queue):
        def rewards(self, n):
            return {f"p{n}": 1, ("above", n - 60): 1} if n < 200 else {}

    assert Named(1, 2).solve(measures=["p50"])["p50"] == pytest.approx(0.5**51, rel=1e-9, abs=0)
    late = Named(1, 2).solve(at=2000, measures=[("above", 20)])
    assert late["above", 20] == pytest.approx(0.5**81, rel=1e-6, abs=0)


@pytest.mark.parametrize("load", [0.5, 1.2])
def test_a_failure_that_lies_between_the_probes(load):
    class Fragile(Queue):
        def is_up(self, n):
            return n // 5 != 30

    times_to_rise = itertools.accumulate(range(150), lambda time, _: (1 + time) / load, initial=0)
    assert Fragile(load, 1).solve(measures=["mttf"])["mttf"] == pytest.approx(sum(times_to_rise), rel=1e-9)
    if load < 1:
        problem = optq.Problem(Fragile(load, 1), {"service_rate": (1, 2)}, "1 - availability")
        assert problem([1.0]) == pytest.approx(load**150 - load**155, rel=1e-9, abs=0)
