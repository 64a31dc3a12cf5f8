"""Searches on simulated costs whose true values have closed forms.

python -m benchmarks simulated_searches simulated_races
python -m benchmarks.simulated 3 crew     # fewer seeds, or some of the problems
"""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

import optq
from optq.statistics import mann_whitney
from optq.table import Table

SEEDS, RUNS = 20, 8
Counts = tuple[int, int, int]
CLOSE = 0.005
LIFE = optq.Time.of("weibull", mean=25, shape=2)


class Known(NamedTuple):
    """`true_cost` takes the variables, and is inf where a design is unstable or infeasible."""

    problem: optq.Problem
    true_cost: Callable[..., float]
    least: float


@dataclass(frozen=True)
class Crew(optq.MarkovModel):
    """Twenty machines with Weibull lives. With exponential repairs, only the mean life matters."""

    repairers: int = 1
    speed: float = 1.0

    def start(self) -> int:
        return 0

    def transitions(self, down: int) -> Iterator[tuple[int, Any]]:
        if down < 20:
            yield down + 1, optq.Clock("life", LIFE, copies=20 - down)
        if down:
            yield down - 1, min(down, self.repairers) * self.speed

    def rewards(self, down: int) -> dict[str, float]:
        return {"down": down}


@dataclass(frozen=True)
class Station(optq.MarkovModel):
    """M/G/c with lognormal service, arrivals at the rate `load`, and `room` for so many."""

    servers: int = 1
    speed: float = 1.0
    load: float = 1.0
    cv: float = 1.0
    room: int = 0  # endless

    @cached_property
    def service(self) -> optq.Time:
        return optq.Time.of("lognormal", mean=1 / self.speed, cv=self.cv)

    def start(self) -> int:
        return 0

    def level(self, present: int) -> int:
        return present

    def transitions(self, present: int) -> Iterator[tuple[int, Any]]:
        if present < (self.room or np.inf):
            yield present + 1, self.load
        if present:
            yield present - 1, optq.Clock("service", self.service, copies=min(present, self.servers))

    def rewards(self, present: int) -> dict[str, float]:
        return {"present": present, "full": present == self.room}


@dataclass(frozen=True)
class Line(optq.MarkovModel):
    """Three exponential stations in series."""

    first: float = 2.0
    second: float = 2.0
    third: float = 2.0

    def start(self) -> Counts:
        return 0, 0, 0

    def level(self, state: Counts) -> Counts:
        return state

    def transitions(self, state: Counts) -> Iterator[tuple[Counts, Any]]:
        a, b, c = state
        yield (a + 1, b, c), 1.0
        if a:
            yield (a - 1, b + 1, c), self.first
        if b:
            yield (a, b - 1, c + 1), self.second
        if c:
            yield (a, b, c - 1), self.third

    def rewards(self, state: Counts) -> dict[str, float]:
        return {"present": sum(state)}


def _simulated(
    model: type, variables: dict, cost: str, constraints: Sequence[str] = (), **parameters: object
) -> optq.Problem:
    return optq.Problem(model, variables, cost, list(constraints), parameters=parameters, method="simulation")


def _least(cost: Callable[[float], float], low: float, high: float) -> float:
    return optimize.minimize_scalar(cost, bounds=(low, high), method="bounded").fun


def _whole(low: int, high: int) -> dict:
    return {"min": low, "max": high, "integer": True}


def _present(speed: float, cv: float) -> float:
    """Pollaczek and Khinchine, for arrivals at the rate 1."""
    load = 1 / speed
    return load + load**2 * (1 + cv**2) / (2 * (1 - load)) if load < 1 else np.inf


def _crew() -> Known:
    def cost(repairers: int, speed: float) -> float:
        weights = np.cumprod([1] + [(20 - n) / 25 / (min(n + 1, repairers) * speed) for n in range(20)])
        return 40 * weights @ np.arange(21) / weights.sum() + repairers * (10 + 12 * speed**2)

    variables = {"repairers": _whole(1, 6), "speed": (0.2, 3)}
    problem = _simulated(Crew, variables, "40 * down + repairers * (10 + 12 * speed ** 2)")
    return Known(problem, cost, min(_least(partial(cost, r), 0.2, 3) for r in range(1, 7)))


def _heavy() -> Known:
    """M/G/1, with a third of the range unstable and the optimum at a load of 0.8."""

    def cost(speed: float) -> float:
        return _present(speed, 1.5) + 25 * speed

    problem = _simulated(Station, {"speed": (0.5, 2)}, "present + 25 * speed", cv=1.5)
    return Known(problem, cost, _least(cost, 1.01, 2))


def _loss() -> Known:
    """Erlang's loss formula holds for any service time."""

    def cost(servers: int, speed: float) -> float:
        lost = 1.0
        for n in range(1, servers + 1):
            lost = 8 / speed * lost / (n + 8 / speed * lost)
        return 300 * lost + servers * (2 + speed**2)

    variables = {"servers": _whole(2, 20), "speed": (0.5, 3)}
    problem = _simulated(Station, variables, "300 * full + servers * (2 + speed ** 2)", load=8, room="servers")
    return Known(problem, cost, min(_least(partial(cost, c), 0.5, 3) for c in range(2, 21)))


def _line() -> Known:
    """Jackson's product form. Each station costs 4 / (rate − 1) + price · rate."""
    prices = np.array([1, 2, 4])

    def cost(**rates: float) -> float:
        speeds = np.array(list(rates.values()))
        return (4 / (speeds - 1) + prices * speeds).sum() if speeds.min() > 1 else np.inf

    variables = dict.fromkeys(("first", "second", "third"), (1.2, 6))
    problem = _simulated(Line, variables, "4 * present + first + 2 * second + 4 * third")
    return Known(problem, cost, (prices + 4 * np.sqrt(prices)).sum())


def _limit() -> Known:
    """M/G/1 under a limit that binds, with a price on speed and on steadiness."""

    def cost(speed: float, cv: float) -> float:
        return 10 * speed + 1 / cv if _present(speed, cv) <= 1.5 else np.inf

    def on_the_limit(cv: float) -> float:
        return 10 * optimize.brentq(lambda speed: _present(speed, cv) - 1.5, 1.001, 9) + 1 / cv

    problem = _simulated(Station, {"speed": (1.1, 4), "cv": (0.2, 2)}, "10 * speed + 1 / cv", ["present <= 1.5"])
    return Known(problem, cost, _least(on_the_limit, 0.2, 2))


PROBLEMS = {"crew": _crew, "heavy": _heavy, "loss": _loss, "line": _line, "limit": _limit}


def _searches(seeds: int, names: Sequence[str]) -> Table:
    rows = []
    for name in names:
        known, gaps, held, cpu, wall = PROBLEMS[name](), [], 0, [], []
        for seed in range(seeds):
            began = time.process_time(), time.perf_counter()
            best = optq.minimize(known.problem, seed=seed)
            cpu.append(time.process_time() - began[0])
            wall.append(time.perf_counter() - began[1])
            true = known.true_cost(**best.variables)
            low, high = best.intervals.get("cost", (-np.inf, np.inf))
            gaps.append(true / known.least - 1)
            held += low <= true <= high
        within = sum(gap <= CLOSE for gap in gaps)
        rows.append(
            [name, within, 100 * np.median(gaps), 100 * max(gaps), held, best.evaluations, np.median(cpu), max(wall)]
        )
    columns = ["problem", "within 0.5%", "median gap %", "worst %", "interval holds", "designs", "CPU s", "longest s"]
    return Table(f"auto on a simulation, {seeds} seeds; CPU time is this process's", columns, rows, 2)


def simulated_searches() -> Iterator[Table]:
    yield _searches(SEEDS, list(PROBLEMS))


def _races(runs: int, names: Sequence[str], evaluations: int = 150) -> Table:
    """Each run's design is judged by its true cost."""
    optimizers = [{"name": name, "label": name, "population": 10} for name in ("pso", "gwo")]
    rows = []
    for name in names:
        known = PROBLEMS[name]()
        found = optq.compare(known.problem, optimizers, runs=runs, evaluations=evaluations)
        gaps = {
            label: np.array([known.true_cost(**run.variables) / known.least - 1 for run in found.of(label)])
            for label in found.optimizers
        }
        p, _ = mann_whitney(gaps["pso"], gaps["gwo"])
        rows.append([name, *(100 * np.median(own) for own in gaps.values()), p])
    return Table(
        f"Median true gap in %, {runs} runs of {evaluations} designs", ["problem", *gaps, "p of pso, gwo"], rows, 2
    )


def simulated_races() -> Iterator[Table]:
    yield _races(RUNS, list(PROBLEMS))


if __name__ == "__main__":
    print(repr(_searches(int(sys.argv[1]), sys.argv[2:] or list(PROBLEMS))))
