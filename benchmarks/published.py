"""Searches on models of the kinds that papers publish, each written as a user would write it. The numbers are ours."""

import itertools
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import optq
from benchmarks.networks import Line
from optq.table import Table

Moves = Iterator[tuple[Any, Any]]

SILENT = np.array([[-6, 1], [0.5, -2.5]])  # the MAP's D₀
ARRIVING = np.diag([5.0, 2.0])  # and its D₁
STAGE_RATE = 16.0  # of each of the two stages of a service
JOINS_WITHOUT_STOCK = 0.6
REMOVAL_RATE, CATASTROPHE_RATE, DELIVERY_RATE = 1.0, 0.3, 1.0


@dataclass(frozen=True)
class Inventory(optq.MarkovModel):
    """MAP/PH/1 with an (s, S) stock, catastrophes and negative customers, after Ozkar, Melikov and Sztrik (2023)."""

    s: int = 3
    S: int = 10
    arrivals: optq.Time = optq.Time.of("map", d0=SILENT.tolist(), d1=ARRIVING.tolist())
    service: optq.Time = optq.Time.of("erlang", k=2, mean=2 / STAGE_RATE)

    def start(self) -> tuple[int, int]:
        return 0, self.S

    def level(self, state: tuple[int, int]) -> int:
        return state[0]

    def transitions(self, state: tuple[int, int]) -> Moves:
        customers, stock = state
        joins = 1 if stock else JOINS_WITHOUT_STOCK
        yield (customers + 1, stock), optq.Clock("arrival", self.arrivals, chance=joins)
        yield state, optq.Clock("arrival", self.arrivals, chance=1 - joins)
        if customers and stock:
            yield (customers - 1, stock - 1), optq.Clock("service", self.service)
        if customers:
            yield (customers - 1, stock), REMOVAL_RATE
        if stock:
            yield (customers, 0), CATASTROPHE_RATE
        if stock <= self.s:
            yield (customers, self.S), DELIVERY_RATE

    def rewards(self, state: tuple[int, int]) -> dict[str, float]:
        customers, stock = state
        shares = {"p_out": stock == 0, "p_ordering": stock <= self.s, "p_busy": customers > 0}
        return {"present": customers, "stock": stock, **shares}


def inventory_cost_by_hand(s: int, S: int) -> float:
    """The matrix-geometric solution in plain NumPy. A phase is the MAP's phase, with the stock and the stage."""
    shelves = [(0, 0), *itertools.product(range(1, S + 1), (0, 1))]
    number = {shelf: n for n, shelf in enumerate(shelves)}
    restocks, advances, departs, restarts = np.zeros((4, len(shelves), len(shelves)))
    for (stock, stage), n in number.items():
        restarts[n, number[stock, 0]] = REMOVAL_RATE
        if stock:
            restocks[n, 0] = CATASTROPHE_RATE
            if stage:
                departs[n, number[stock - 1, 0]] = STAGE_RATE
            else:
                advances[n, number[stock, 1]] = STAGE_RATE
        if stock <= s:
            restocks[n, number[S, stage]] = DELIVERY_RATE
    stocks, same = np.array(shelves)[:, 0], np.eye(len(shelves))
    up = np.kron(ARRIVING, np.diag(np.where(stocks, 1, JOINS_WITHOUT_STOCK)))
    down = np.kron(np.eye(2), departs + REMOVAL_RATE * same)
    to_empty = np.kron(np.eye(2), departs + restarts)
    empty = np.kron(SILENT, same) + np.kron(np.eye(2), restocks)
    within = empty + np.kron(np.eye(2), advances)
    empty -= np.diag((empty + up).sum(axis=1))
    within -= np.diag((within + up + down).sum(axis=1))

    identity = np.eye(len(up))
    rises, falls = np.linalg.solve(-within, up), np.linalg.solve(-within, down)
    first_passage, unreturned = falls.copy(), rises
    while unreturned.sum(axis=1).max() > 1e-15:  # logarithmic reduction
        visits = np.linalg.inv(identity - rises @ falls - falls @ rises)
        rises, falls = visits @ rises @ rises, visits @ falls @ falls
        first_passage += unreturned @ falls
        unreturned = unreturned @ rises
    ratio = up @ np.linalg.inv(-within - up @ first_passage)
    all_levels = np.linalg.inv(identity - ratio)
    equations = empty + ratio @ to_empty
    equations[:, 0] = all_levels.sum(axis=1)
    when_empty = np.linalg.solve(equations.T, identity[0])
    phases = when_empty @ all_levels
    of_stock = np.tile(3.5 * stocks + 30 * (stocks <= s) + 60 * (stocks == 0), 2)
    return 10 * (phases @ ratio @ all_levels).sum() + phases @ of_stock + 20 * (1 - when_empty.sum())


def best_inventory_by_hand() -> float:
    return min(inventory_cost_by_hand(s, S) for s in range(11) for S in range(4, 21) if s < S)


def best_inventory() -> float:
    variables = {"s": {"min": 0, "max": 10, "integer": True}, "S": {"min": 4, "max": 20, "integer": True}}
    cost = "10 * present + 3.5 * stock + 30 * p_ordering + 60 * p_out + 20 * p_busy"
    return optq.minimize(optq.Problem(Inventory, variables, cost, ["s < S"])).cost


@dataclass(frozen=True)
class Orbit(optq.MarkovModel):
    """A queue, and an orbit for those whom a failure interrupts, after Sherman, Kharoufeh and Abramson (2009)."""

    repair_rate: float = 3.0
    retrial_rate: float = 2.0

    def start(self) -> tuple[int, int, str]:
        return 0, 0, "idle"

    def level(self, state: tuple[int, int, str]) -> tuple[int, int]:
        return state[:2]

    def transitions(self, state: tuple[int, int, str]) -> Moves:
        queue, orbit, server = state
        if server == "idle":
            yield (queue, orbit, "busy"), 2.0
            yield (queue, orbit - 1, "busy"), orbit * self.retrial_rate
            yield (queue, orbit, "down"), 0.5
            return
        yield (queue + 1, orbit, server), 2.0
        freed = (queue - 1, orbit, "busy") if queue else (0, orbit, "idle")
        if server == "busy":
            yield (queue, orbit + 1, "down"), 0.5
            yield freed, 6.0
        else:
            yield freed, self.repair_rate

    def rewards(self, state: tuple[int, int, str]) -> dict[str, float]:
        return {"queue": state[0], "orbit": state[1]}


def best_orbit() -> float:
    variables = {"repair_rate": (0.2, 10), "retrial_rate": (0.1, 10)}
    cost = "5 * queue + 10 * orbit + 2 * repair_rate + retrial_rate"
    return optq.minimize(optq.Problem(Orbit, variables, cost)).cost


@dataclass(frozen=True)
class Batches(optq.MarkovModel):
    """Geometric batches with a mean of 10. At a load of ρ, the mean number present is 10ρ / (1 − ρ)."""

    arrival_rate: float = 0.08

    def start(self) -> int:
        return 0

    def level(self, present: int) -> int:
        return present

    def transitions(self, present: int) -> Moves:
        if present:
            yield present - 1, 1.0
        for size in itertools.count(1):
            yield present + size, self.arrival_rate * 0.1 * 0.9 ** (size - 1)

    def rewards(self, present: int) -> dict[str, float]:
        return {"present": present}


def best_batches() -> float:
    return optq.minimize(optq.Problem(Batches, {"arrival_rate": (0.01, 0.099)}, "present - 2500 * arrival_rate")).cost


@dataclass(frozen=True)
class OptionalService(optq.MarkovModel):
    """M/M/c in which half of the customers ask for a second service, after Ke, Wu and Pearn (2013)."""

    servers: int = 3
    first_rate: float = 20.0
    second_rate: float = 10.0

    def start(self) -> tuple[int, int]:
        return 0, 0

    def level(self, state: tuple[int, int]) -> int:
        return state[0]

    def transitions(self, state: tuple[int, int]) -> Moves:
        first, second = state
        yield (first + 1, second), 20.0
        for stays in (0, 1):
            yield (first - 1, second + stays), min(first, self.servers - second) * self.first_rate / 2
        yield (first, second - 1), second * self.second_rate

    def rewards(self, state: tuple[int, int]) -> dict[str, float]:
        return {"present": sum(state), "busy": min(sum(state), self.servers)}


def proven_optional_service() -> float:
    variables = {"servers": {"min": 1, "max": 8, "integer": True}, "first_rate": (1, 60), "second_rate": (1, 60)}
    cost = "250 * present + 180 * busy + 15 * first_rate + 30 * second_rate + 60 * servers"
    found = optq.minimize(optq.Problem(OptionalService, variables, cost), prove=True, gap=1e-3)
    if not (found.proof and found.proof.closed):
        raise RuntimeError("The proof did not close.")
    return found.cost


def best_two_rates() -> float:
    rates = {"first": (1.2, 4), "second": (1.2, 4)}
    problem = optq.Problem(Line, rates, "mean_system + 4 * sum(rates)", parameters={"rates": list(rates)})
    return optq.minimize(problem).cost


class Search(NamedTuple):
    name: str
    run: Callable[[], float]
    optimum: float
    target_seconds: float


def _timed(run: Callable[[], float]) -> tuple[float, float]:
    """The result, and its seconds of CPU on one thread."""
    with mock.patch.dict(os.environ, OPTQ_THREADS="1"), threadpool_limits(1):
        began = time.process_time()
        return run(), time.process_time() - began


def published() -> Iterator[Table]:
    optq.minimize(optq.Problem(OptionalService, {"first_rate": (20, 30)}, "present"))  # these load the kernels
    Inventory().solve()
    Line((4.0, 4.0)).solve()
    by_hand, script_seconds = min((_timed(best_inventory_by_hand) for _ in range(3)), key=lambda both: both[1])
    searches = [
        Search("an (s, S) stock with a MAP/PH/1 queue", best_inventory, by_hand, 5 * script_seconds),
        Search("a queue and an orbit", best_orbit, 12.15870148, 8),
        Search("geometric batches", best_batches, -160, 4),
        Search("an optional service, proven to 1e-3", proven_optional_service, 1682.21323, 10),
        Search("the best two rates for two stations", best_two_rates, 16, 5),
    ]
    rows = [["the stock, by a NumPy script", by_hand, None, script_seconds, None]]
    for search in searches:
        cost, seconds = _timed(search.run)
        rows.append([search.name, cost, abs(cost / search.optimum - 1), seconds, search.target_seconds])
    formats = {"cost": ".10g", "relative error": ".0e", "s": ".2f", "target, s": ".2g"}
    yield Table("Searches on a user's own models, in CPU time on one thread", ["work", *formats], rows, formats=formats)
