"""The embedded chain agrees with the expansion by ticks, and leaves to it what a cut could spoil."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from pytest import approx

import optq
from optq import Clock, Restart, Time
from optq.markov.plan import numerical_solver
from optq.markov.process.reading import read
from optq.markov.protocols import STEADY
from optq.markov.reductions.clocks.survey import PATIENT

TIMES = [
    Time.of("deterministic", mean=0.6),
    Time.of("weibull", mean=0.5, shape=1.7),
    Time.of("uniform", min=0.2, max=0.9),
    Time.of("gamma", mean=0.4, cv=0.6),
]


@dataclass(frozen=True)
class Tangle(optq.MarkovModel):
    """A ring of states with random short cuts, restarts and speeds. One clock runs, or a pair, or none."""

    seed: int
    pace: float = 1.0

    def start(self):
        return 0

    def transitions(self, state):
        rng = np.random.default_rng([self.seed, state])
        yield (state + 1) % 7, self.pace * rng.uniform(0.2, 1)
        speed = rng.choice([0.7, 1.0, 2.0])
        if state < 3:
            chance = rng.uniform()
            for share in (chance, 1 - chance):
                yield int(rng.integers(7)), Clock("a", TIMES[self.seed % 4], share, speed)
            yield int(rng.integers(3)), Restart(self.pace * rng.uniform(), "a")
        elif state < 6:
            yield 6, Clock("b", TIMES[(self.seed + 1) % 4], speed=speed)
            yield int(rng.integers(3)), Clock("c", TIMES[(self.seed + 2) % 4], speed=speed)

    def rewards(self, state):
        return {"mean": state, "p_first": state == 0}


@pytest.mark.parametrize("seed", range(8))
def test_both_routes_give_the_same_means(seed):
    _, embedded_chain, uniformization, *_ = numerical_solver(read(Tangle(seed)), PATIENT).routes(STEADY)
    embedded, ticked = embedded_chain.expansion(33).answers(STEADY), uniformization.expansion(42).answers(STEADY)
    for name in ("mean", "p_first", "a_frequency", "b_frequency", "c_frequency"):
        assert embedded(name).value == approx(ticked(name).value, rel=1e-10)


def test_a_batch_agrees_with_single_designs_and_with_a_pace_of_0():
    problem = optq.Problem(Tangle(1), {"pace": (0, 30)}, "mean + (1 - a_frequency)")
    paces = np.array([[0.0], [1e-9], [0.5], [2], [30]])
    alone = [Tangle(1, pace).solve() for pace in paces[:, 0]]
    assert problem(paces) == approx([one["mean"] + 1 - one["a_frequency"] for one in alone], rel=1e-9)


@dataclass(frozen=True)
class Flushed(optq.MarkovModel):
    """Parts gather until a fixed time is over, and are then all taken away."""

    arrival_rate: float = 1.0

    def start(self):
        return 0

    def transitions(self, parts):
        if parts < 30:
            yield parts + 1, self.arrival_rate
        yield 0, Clock("flush", Time.of("deterministic", mean=1))

    def rewards(self, parts):
        return {"mean": parts, "p_full": parts == 30}


def test_an_event_that_needs_more_ticks_than_any_cut_keeps_its_digits():
    overflow = sum((n - 30) * math.exp(-1) / math.factorial(n) for n in range(31, 60))
    assert Flushed().solve() == approx({"mean": 0.5, "p_full": overflow, "flush_frequency": 1}, rel=1e-8, abs=0)
    problem = optq.Problem(Flushed, {"arrival_rate": (0.5, 2)}, "p_full")
    assert problem([[1.0], [2.0]])[0] == approx(overflow, rel=1e-8, abs=0)
