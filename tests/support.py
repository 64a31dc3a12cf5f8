"""Models and helpers that several test files use."""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

import optq

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
STUDIES = ROOT / "studies"
OPTQ = [sys.executable, "-m", "optq"]

SHOP = """\
title = "Shop"
model = "spares_feedback"

[constants]
holding = 50.5

[parameters]
machines = 6
failure_rate = 0.5

[variables]
service_rate = { min = 1, max = 40, current = 4.5 }

[cost]
waiting = "holding * mean_failed"
service = "2 * service_rate ** 2 - 1"

[constraints]
uptime = "availability >= 0.5"
"""


def written(text, name="study.toml", encoding="utf-8"):
    path = Path(name)
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


def exponential(rate):
    return {"dist": "exponential", "rate": rate}


@st.composite
def chains(draw, exponents, irreducible=True):
    """Moves on the states 0…n − 1, starting from 0, with rates between 10^±exponents."""
    size = draw(st.integers(2, 9))
    states = st.integers(0, size - 1)
    pairs = [(n, (n + 1) % size) for n in range(size if irreducible else 1)]
    pairs += draw(st.lists(st.tuples(states, states), max_size=20))
    return [(*pair, 10 ** draw(st.floats(-exponents, exponents))) for pair in pairs]


def generator(moves):
    q = np.zeros([1 + max(max(move[:2]) for move in moves)] * 2)
    for source, target, rate in moves:
        q[source, target] += rate * (source != target)
    return q - np.diag(q.sum(axis=1))


@dataclass(frozen=True)
class Listed(optq.MarkovModel):
    """A chain given as (from, to, rate). It starts in the first state named."""

    moves: tuple
    down: tuple = ()

    def start(self):
        return self.moves[0][0]

    def transitions(self, state):
        return [(target, rate) for source, target, rate in self.moves if source == state]

    def is_up(self, state):
        return state not in self.down


@dataclass(frozen=True)
class Workshop(optq.MarkovModel):
    machines: int = 10
    repairers: int = 1
    failure_rate: float = 0.1
    repair_rate: float = 1.0
    tolerated: int = 2

    def start(self):
        return 0

    def transitions(self, failed):
        if failed < self.machines:
            yield failed + 1, (self.machines - failed) * self.failure_rate
        if failed > 0:
            yield failed - 1, min(failed, self.repairers) * self.repair_rate

    def rewards(self, failed):
        return {
            "mean_failed": failed,
            "mean_waiting": max(failed - self.repairers, 0),
            "p_empty": failed == 0,
            "throughput": (self.machines - failed) * self.failure_rate,
        }

    def is_up(self, failed):
        return failed <= self.tolerated


@dataclass(frozen=True)
class Queue(optq.MarkovModel):
    """M/M/c, with impatience if asked."""

    arrival_rate: float = 1.0
    service_rate: float = 2.0
    servers: int = 1
    impatience: float = 0.0

    def start(self):
        return 0

    def level(self, n):
        return n

    def transitions(self, n):
        yield n + 1, self.arrival_rate
        if n:
            yield n - 1, min(n, self.servers) * self.service_rate + max(n - self.servers, 0) * self.impatience

    def rewards(self, n):
        return {"mean": n, "square": n * n, "p_empty": n == 0, "p_wait": n >= self.servers}


class Machine(optq.MarkovModel):
    """It is down for the share wear / (wear + repair) of the time."""

    def start(self):
        return 0

    def transitions(self, down):
        yield 1 - down, self.repair if down else self.wear()

    def rewards(self, down):
        return {"down": down}
