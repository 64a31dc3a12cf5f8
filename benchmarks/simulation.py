"""The simulator: its events a second beside other libraries, and how often its intervals hold the truth."""

import math
import random
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

import optq
from benchmarks.timing import CORES, Runner, measured, race
from optq.model import set_sampling
from optq.sampling import EVENTS_OF_AN_EFFORT, Sampling
from optq.table import Table

SERVERS, ARRIVAL_RATE, CV = 10, 8.0, 1.0
SIGMA = math.sqrt(math.log1p(CV**2))
EVENTS = 4_000_000  # arrivals and departures
SEEDS = 200


@dataclass(frozen=True)
class Queue(optq.MarkovModel):
    arrival_rate: float
    service: optq.Time
    servers: int = 1

    def start(self) -> int:
        return 0

    def level(self, n: int) -> int:
        return n

    def transitions(self, n: int) -> Iterator[Any]:
        yield n + 1, self.arrival_rate
        yield n - 1, optq.Clock("service", self.service, copies=min(n, self.servers))

    def rewards(self, n: int) -> dict[str, Any]:
        return {"present": n, "waiting": max(n - self.servers, 0), "long": n > 10}


def _by_optq() -> float:
    model = Queue(ARRIVAL_RATE, optq.Time.of("lognormal", mean=1, cv=CV), SERVERS)
    set_sampling(model, Sampling("simulation", effort=EVENTS / EVENTS_OF_AN_EFFORT))
    return model.solve(measures=["waiting"])["waiting"]


def _cimba_model() -> Any:
    import cimba
    from cimba import inputs

    class Crew(cimba.Model):
        gap: cimba.Input[float] = inputs.dist.exponential(mean=1 / ARRIVAL_RATE)
        service: cimba.Input[float] = inputs.dist.lognormal(mean=-(SIGMA**2) / 2, sigma=SIGMA)
        queue: cimba.Container
        waiting: cimba.Output[float]

        @cimba.process
        def arrivals(self) -> None:
            while True:
                cimba.hold(self.gap.next())
                self.queue.put(1)

        @cimba.process(copies=SERVERS)
        def server(self) -> None:
            while True:
                self.queue.get(1)
                cimba.hold(self.service.next())

        @cimba.on_end
        def measure(self) -> None:
            self.waiting = self.queue.mean_level()

    return Crew()


def _by_cimba(model: Any) -> float:
    """One replication, which takes one thread."""
    import cimba

    window = cimba.Window(duration=EVENTS / (2 * ARRIVAL_RATE))
    results = cimba.Experiment(model, replications=1, window=window, seed=1).run()
    return float(np.mean(np.asarray(results[model].waiting)))


def _by_simpy(events: int) -> float:
    import simpy

    world, rng, waits = simpy.Environment(), random.Random(1), []
    crew = simpy.Resource(world, SERVERS)

    def job() -> Any:
        came = world.now
        with crew.request() as turn:
            yield turn
            waits.append(world.now - came)
            yield world.timeout(rng.lognormvariate(-(SIGMA**2) / 2, SIGMA))

    def arrivals() -> Any:
        while True:
            yield world.timeout(rng.expovariate(ARRIVAL_RATE))
            world.process(job())

    world.process(arrivals())
    world.run(events / (2 * ARRIVAL_RATE))
    return ARRIVAL_RATE * float(np.mean(waits))


def simulated_events() -> Iterator[Table]:
    model, few = _cimba_model(), EVENTS // 40
    runners = {
        "optq": Runner(_by_optq, EVENTS),
        f"optq, {CORES} cores": Runner(_by_optq, EVENTS, CORES),
        "Cimba": Runner(lambda: _by_cimba(model), EVENTS),
        "SimPy": Runner(lambda: _by_simpy(few), few),
    }
    with warnings.catch_warnings(action="ignore"):
        means = {name: runner.work() for name, runner in runners.items()}
        times = race(**runners)
    rows = [[name, means[name], 1 / times[name], times[name] / times["optq"]] for name in runners]
    formats = {"mean waiting": ".2f", "million events a second": ".2f", "optq ÷ it": ".1f"}
    yield Table("M/G/10 with lognormal service", ["simulator", *formats], rows, formats=formats)


def _pollaczek_khinchine(load: float, cv: float) -> float:
    return load + load**2 * (1 + cv**2) / (2 * (1 - load))


def _mean_at(load: float, time: float) -> float:
    """Of M/M/1 from empty, by the matrix exponential of 200 states."""
    generator = np.diag(np.full(199, load), 1) + np.diag(np.ones(199), -1)
    generator -= np.diag(generator.sum(axis=1))
    return float(linalg.expm(time * generator)[0] @ np.arange(200))


def simulated_coverage() -> Iterator[Table]:
    exponential, fixed = optq.Time.of("exponential", mean=1), optq.Time.of("deterministic", mean=1)
    heavy = optq.Time.of("lognormal", mean=1, cv=2)
    cases: dict[str, tuple[Queue, str, float, dict[str, Any]]] = {
        "M/M/1, load 0.95": (Queue(0.95, exponential), "present", 19.0, {"precision": 0.05}),
        "M/G/1, lognormal cv 2": (Queue(0.6, heavy), "present", _pollaczek_khinchine(0.6, 2), {"precision": 0.03}),
        "M/D/1, load 0.8": (Queue(0.8, fixed), "present", _pollaczek_khinchine(0.8, 0), {"precision": 0.02}),
        "M/M/1, P(n > 10)": (Queue(0.6, exponential), "long", 0.6**11, {"precision": 0.1}),
        "M/M/1 at time 20": (Queue(0.9, exponential), "present", _mean_at(0.9, 20), {"precision": 0.02, "at": 20}),
    }
    rows = []
    for name, (model, measure, right, options) in cases.items():
        with warnings.catch_warnings(action="ignore"):
            solved: list[Any] = [
                model.solve(measures=[measure], method="simulation", seed=n, **options) for n in range(SEEDS)
            ]
        held = [low <= right <= high for low, high in (found.intervals[measure] for found in solved)]
        rows.append([name, options["precision"], 100 * np.mean(held)])
    formats = {"precision": ".2f", "% held": ".1f"}
    yield Table(f"95% intervals on {SEEDS} seeds", ["case", *formats], rows, formats=formats)


def simulated_study() -> Iterator[Table]:
    """The shipped study of a line, with its report."""
    with tempfile.TemporaryDirectory() as folder:
        run = measured("-m", "optq", "run", "network", "--out", folder)
    yield Table(
        "optq run network", ["s", "MB", "headline"], [[run.seconds, run.megabytes, run.printed.splitlines()[0]]], 3
    )
