"""Batches of any size, whose geometric tail is solved as steps of one level."""

import itertools
from dataclasses import dataclass

import numpy as np
import pytest

import optq
from optq.markov.process.reading import read
from optq.markov.reductions.unbounded.geometric_batches import Step, Stepwise, is_passing


@dataclass(frozen=True)
class Batches(optq.MarkovModel):
    """Geometric batches, and besides them customers who come alone."""

    rate: float = 0.08
    more: float = 0.9
    singles: float = 0.0

    def start(self):
        return 0

    def level(self, n):
        return n

    def chance(self, size):
        return (1 - self.more) * self.more ** (size - 1)

    def transitions(self, n):
        yield n - 1, min(n, 1)
        yield n + 1, self.singles
        for size in itertools.count(1):
            yield n + size, self.rate * self.chance(size)

    def is_up(self, n):
        return n < 3

    def rewards(self, n):
        return {"present": n, "idle": n == 0, ("p", n): 1}


def mean_present(rate, more, singles=0.0):
    """Of Mˣ/M/1, from the first two moments of the flow of work."""
    first, second = singles + rate / (1 - more), singles + rate * (1 + more) / (1 - more) ** 2
    return (first + second) / (2 * (1 - first))


@pytest.mark.parametrize(("rate", "more", "singles"), [(0.08, 0.9, 0), (0.0999, 0.9, 0), (0.1, 2 / 3, 0.5)])
def test_the_means_are_those_of_the_closed_form(rate, more, singles):
    found = Batches(rate, more, singles).solve(measures=["present", "idle"])
    assert found["present"] == pytest.approx(mean_present(rate, more, singles), rel=1e-10)
    assert found["idle"] == pytest.approx(1 - singles - rate / (1 - more), rel=1e-10)


def test_the_rate_can_be_a_variable():
    costs = optq.Problem(Batches, {"rate": (0.01, 0.2)}, "present")([[0.02], [0.099], [0.11]])
    assert costs == pytest.approx([mean_present(0.02, 0.9), mean_present(0.099, 0.9), np.inf], rel=1e-10)


@pytest.mark.parametrize(("formula", "levels"), [("p(20)", [20]), ("1 - availability", range(3, 4000))])
def test_passing_states_earn_nothing(formula, levels):
    chances = [0.2 * 0.08 * 0.98 ** (n - 1) for n in levels]
    assert optq.Problem(Batches, {"rate": (0.01, 0.09)}, formula)([[0.08]]) == pytest.approx(sum(chances), rel=1e-10)


def test_the_mttf_comes_from_the_queue_as_it_is():
    rates = np.array([[-0.2, 0.16, 0.032], [1, -1.2, 0.16], [0, 1, -1.2]])
    assert Batches(0.2, 0.2).solve(measures=["mttf"])["mttf"] == pytest.approx(np.linalg.inv(-rates)[0].sum())


def test_a_tail_that_is_only_nearly_geometric_stays_as_it_is():
    class Bent(Batches):
        def chance(self, size):
            return super().chance(size) * (1 + 1e-9 * (size == 20))

    def passes(model):
        return any(is_passing(target) for target, _ in Stepwise(read(model), ()).transitions(Step(0)))

    assert passes(Batches(more=0.5))
    assert not passes(Bent(more=0.5))


def test_a_server_with_stages():
    class Staged(Batches):
        def transitions(self, n):
            if n:
                yield n - 1, optq.Clock("service", {"dist": "erlang", "k": 2, "mean": 1})
            for size in itertools.count(1):
                yield n + size, self.rate * self.chance(size)

    # Each customer waits for the work found, and for those ahead in the same batch.
    rate, size, pairs, second_moment = 0.5, 1.25, 0.625, 1.5
    load = rate * size
    wait = (load * second_moment + pairs / size) / (2 * (1 - load))
    assert Staged(rate, 0.2).solve(measures=["present"])["present"] == pytest.approx(load * (wait + 1), rel=1e-10)
