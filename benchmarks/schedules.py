"""Inputs that follow a cycle: a batch of days against chained matrix exponentials, and the choice of 48 crews."""

import itertools
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

import optq
from benchmarks.timing import Runner, race
from optq.studies.help_line import HelpLine
from optq.table import Table

CUT = 70
DAYS, DAYS_BY_EXPM = 256, 4
HOURLY_SERVERS = [3] * 7 + [6] * 12 + [4] * 5


@dataclass(frozen=True)
class CutQueue(optq.MarkovModel):
    arrival_rate: optq.Rate = 1.0
    servers: optq.Count = 1

    def start(self) -> int:
        return 0

    def transitions(self, n: int) -> Iterator[tuple[int, float]]:
        yield n + 1, self.arrival_rate * (n < CUT - 1)
        yield n - 1, 2.0 * min(n, self.servers)

    def rewards(self, n: int) -> dict[str, Any]:
        return {"all_busy": n >= self.servers}


def _by_expm(arrival_rates: np.ndarray) -> float:
    """The largest share of an hour with all servers busy. The reward is one more column of each generator."""
    n, cycle, hours = np.arange(CUT), np.eye(CUT), []
    for rate, servers in zip(arrival_rates, HOURLY_SERVERS):
        q = np.diag(np.full(CUT - 1, rate), 1) + np.diag(2.0 * np.minimum(n[1:], servers), -1)
        q -= np.diag(q.sum(axis=1))
        both = linalg.expm(np.block([[q, (n >= servers)[:, None]], [np.zeros((1, CUT + 1))]]))
        hours.append(cycle @ both[:CUT, CUT])
        cycle = cycle @ both[:CUT, :CUT]
    return float((np.array(hours) @ np.linalg.matrix_power(cycle, 256)[0]).max())


def scheduled_days() -> Iterator[Table]:
    problem = optq.Problem(
        CutQueue,
        {"demand": {"min": 0, "max": 12, "size": 24}},
        "max(by_slot(all_busy))",
        parameters={
            "arrival_rate": {"schedule": "demand", "period": 24},
            "servers": {"schedule": HOURLY_SERVERS, "period": 24},
        },
    )
    usual = 5.5 - 3.5 * np.cos(2 * np.pi * np.arange(24) / 24)
    days = usual * np.random.default_rng(0).uniform(0.7, 1.3, (DAYS, 24))
    difference = np.abs(problem(days)[:DAYS_BY_EXPM] / list(map(_by_expm, days[:DAYS_BY_EXPM])) - 1).max()
    best = race(
        optq=Runner(lambda: problem(days), DAYS),
        expm=Runner(lambda: list(map(_by_expm, days[:DAYS_BY_EXPM])), DAYS_BY_EXPM),
    )
    yield Table(
        f"A day of 24 slots on a queue cut at {CUT}, on one thread",
        ["optq, µs a day", "chained expm, µs a day", "times as fast", "relative difference"],
        [[best["optq"], best["expm"], best["expm"] / best["optq"], difference]],
        3,
    )


def _rostering(demand: np.ndarray, most: int, service: str, patience: float) -> optq.Problem:
    """Times are in minutes, and slots are half-hours."""
    period = 30 * len(demand)
    return optq.Problem(
        HelpLine(talk=4, patience=patience),
        {"crew": {"min": 1, "max": most, "integer": True, "size": len(demand)}},
        "sum(crew)",
        service,
        parameters={
            "arrival_rate": {"schedule": demand.tolist(), "period": period},
            "agents": {"schedule": "crew", "period": period},
        },
    )


def _are_feasible(problem: optq.Problem, rosters: np.ndarray) -> Any:
    return (problem.evaluator.evaluate(rosters.astype(float)).excess <= 0).all(axis=0)


def scheduled_crews() -> Iterator[Table]:
    service = "min(by_slot(p_served_within(1 / 3))) >= 0.8"
    demand = 6.5 - 5.5 * np.cos(2 * np.pi * (np.arange(48) - 3) / 48)
    problem, began, used = _rostering(demand, 60, service, 6), time.perf_counter(), time.process_time()
    best = optq.minimize(problem)
    seconds, cpu = time.perf_counter() - began, time.process_time() - used
    lowered = (best.x - np.eye(48))[best.x > 1]
    yield Table(
        "48 half-hourly crews of up to 60, with 80% of each slot's calls answered within 20 s",
        ["seconds", "of CPU", "rosters tried", "agent half-hours", "largest crew", "crews that can be lowered"],
        [[seconds, cpu, best.evaluations, best.cost, best.x.max(), int(_are_feasible(problem, lowered).sum())]],
        4,
    )
    small = _rostering(np.array([0.3, 1.0, 0.6, 0.2]), 7, service, 6)
    every = np.array(list(itertools.product(range(1, 8), repeat=4)))
    yield Table(
        "Four crews of up to 7",
        ["cost by the search", f"cost by all {len(every):,} rosters"],
        [[optq.minimize(small).cost, every[_are_feasible(small, every)].sum(axis=1).min()]],
    )


def scheduled_study() -> Iterator[Table]:
    """The shipped study in full, stored and read back, and its roster set beside a simulation."""
    study, began = optq.load_study("half_hourly_agents"), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        study.run(folder)
        seconds, best = time.perf_counter() - began, optq.load_results(folder).best
    assert best
    today, checked = best.by_slot_today, optq.verify(study.problem, best.variables, effort=0.1)
    yield Table(
        "The study half_hourly_agents",
        ["seconds", "cost", "slots missed", "slots missed by each one's steady state", "a simulation agrees"],
        [[seconds, best.cost, len(best.by_slot["missed"]), len(today["missed"]), checked.agrees]],
    )
