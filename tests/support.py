"""Models and helpers that several test files use."""

from dataclasses import dataclass
from pathlib import Path

import optq

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
STUDIES = ROOT / "studies"


def exponential(rate):
    return {"dist": "exponential", "rate": rate}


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
