"""Networks of unbounded queues, against Jackson's product form, and a call centre with thousands of agents."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import optq
from optq.table import Table

Counts = tuple[int, ...]


@dataclass(frozen=True)
class Line(optq.MarkovModel):
    """Stations in series, with arrivals at rate 1. A share of the output goes back to the first."""

    rates: tuple[float, ...]
    rework: float = 0.0

    def start(self) -> Counts:
        return (0,) * len(self.rates)

    def level(self, counts: Counts) -> Counts:
        return counts

    def transitions(self, counts: Counts) -> Iterator[tuple[Counts, float]]:
        def move(source: int | None, target: int) -> Counts:
            return tuple(n - (i == source) + (i == target) for i, n in enumerate(counts))

        yield move(None, 0), 1.0
        for i, rate in enumerate(self.rates):
            if counts[i]:
                back = self.rework if i + 1 == len(counts) else 0
                yield move(i, i + 1), rate * (1 - back)
                yield move(i, 0), rate * back

    def rewards(self, counts: Counts) -> dict[str, float]:
        return {"mean_system": sum(counts)}

    def product_form(self) -> float:
        flow = 1 / (1 - self.rework)
        return sum(flow / (rate - flow) for rate in self.rates)


@dataclass(frozen=True)
class CallCentre(optq.MarkovModel):
    """M/M/c, as a user would write it."""

    agents: int = 1
    arrival_rate: float = 2_000.0
    service_rate: float = 1.0

    def start(self) -> int:
        return 0

    def level(self, calls: int) -> int:
        return calls

    def transitions(self, calls: int) -> Iterator[tuple[int, float]]:
        yield calls + 1, self.arrival_rate
        yield calls - 1, min(calls, self.agents) * self.service_rate

    def rewards(self, calls: int) -> dict[str, float]:
        return {"p_wait": calls >= self.agents}

    def fewest_by_erlang_c(self, p_wait: float) -> int:
        offered, agents, blocking = self.arrival_rate / self.service_rate, 0, 1.0
        while agents <= offered or blocking / (1 - offered / agents * (1 - blocking)) > p_wait:
            agents += 1
            blocking = offered * blocking / (agents + offered * blocking)
        return agents


def _timed(name: str, work: Callable[[], float], exact: float, target: float) -> list[Any]:
    began = time.perf_counter()
    found = work()
    return [name, found, abs(found / exact - 1), time.perf_counter() - began, target]


def _table(title: str, rows: list[list[Any]]) -> Table:
    formats = {"answer": ".10g", "relative error": ".0e", "s": ".2f", "target, s": "g"}
    return Table(title, ["work", *formats], rows, formats=formats)


def networks() -> Iterator[Table]:
    Line((4.0, 4.0, 4.0)).solve()  # loads the kernels
    two, three = Line((1.1, 1.25)), Line((2.5, 2.0, 2.2), 0.2)
    rows = [
        _timed("two stations", lambda: two.solve()["mean_system"], two.product_form(), 2),
        _timed("three stations with rework", lambda: three.solve()["mean_system"], three.product_form(), 20),
    ]
    yield _table("Unbounded stations in series", rows)


def call_centre() -> Iterator[Table]:
    CallCentre(3, 2.0).solve()  # loads the kernels
    agents = {"min": 1, "max": 3_000, "integer": True}
    problem = optq.Problem(CallCentre(), {"agents": agents}, "agents", ["p_wait <= 0.2"])
    fewest = CallCentre().fewest_by_erlang_c(0.2)
    row = _timed("the fewest of 1 to 3,000 agents", lambda: optq.minimize(problem).cost, fewest, 5)
    yield _table("A user's own M/M/c at a load of 2,000, with p_wait at most 0.2", [row])
