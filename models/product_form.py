"""Networks of exponential stations without blocking, whose stations behave as if they were independent.

An open one is a set of M/M/c queues (Jackson, 1957, "Networks of waiting lines"). In a closed one, the chance of a
state is the product of the stations' weights, given that all the jobs are somewhere (Gordon and Newell, 1967, "Closed
queuing systems with exponential servers"); Buzen's convolution (1973) adds those up. It is all plain arithmetic, so it
runs on symbols too.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

Row = dict[int, Any]  # the chance of going on to each station


class Demand(NamedTuple):
    """A station's servers, and its work: in a unit of time if the network is open, and for each cycle if closed."""

    work: Any
    servers: int


@np.errstate(divide="ignore", invalid="ignore")  # without a way out, the visits are infinite
def visits(entering: Row, routing: Sequence[Row], leaving: Sequence[Any]) -> list[Any]:
    """Solves the traffic equations v = entering + v·routing, by eliminating the stations without subtracting."""
    rows, leaving, inflow = [dict(row) for row in routing], list(leaving), dict(entering)
    shares: list[Row] = [{} for _ in rows]  # of each later station's visits that lead to this one
    found: list[Any] = [0.0] * len(rows)
    for station, row in enumerate(rows):
        row.pop(station, None)
        onward = leaving[station] + sum(row.values())
        found[station] = np.divide(inflow.get(station, 0.0), onward)
        for target, chance in row.items():
            inflow[target] = inflow.get(target, 0.0) + found[station] * chance
        for later in range(station + 1, len(rows)):
            if station in rows[later]:
                share = shares[station][later] = np.divide(rows[later].pop(station), onward)
                leaving[later] = leaving[later] + share * leaving[station]
                for target, chance in row.items():
                    rows[later][target] = rows[later].get(target, 0.0) + share * chance
    for station in reversed(range(len(rows))):
        found[station] += sum(share * found[later] for later, share in shares[station].items())
    return found


def mean_in_open(demand: Demand) -> Any:
    """The mean number at an M/M/c queue, from Erlang's loss formula."""
    work, servers = demand
    loss = 1.0
    for count in range(1, servers + 1):
        loss = work * loss / (count + work * loss)
    waits = np.divide(servers * loss, servers - work * (1 - loss))
    return work + waits * np.divide(work, servers - work)


class Closed:
    """The weights are scaled to be about the chances of independent queues, so that none overflows."""

    def __init__(self, demands: Sequence[Demand], jobs: int) -> None:
        self._jobs = jobs
        self._demands = [Demand(work, min(servers, jobs)) for work, servers in demands]
        slowest = 0.0
        for work, servers in self._demands:
            slowest = np.maximum(slowest, work / servers if servers < jobs else 0.0)
        self._scale = np.divide(jobs, sum(work for work, _ in demands) + jobs * slowest)
        self._sums = self._convolved(self._demands)

    @property
    def throughput(self) -> Any:
        """Of cycles."""
        return self._scale * self._sums[-2] / self._sums[-1]

    def mean_at(self, station: int) -> Any:
        work, servers = demand = self._demands[station]
        if servers == 1:  # P(n ≥ k) is the k-th power of its load times a ratio of sums
            total = 0.0
            for earlier in self._sums[:-1]:
                total = (total + earlier) * (work * self._scale)
            return total / self._sums[-1]
        others = self._convolved([*self._demands[:station], *self._demands[station + 1 :]])
        weights = self._convolved([demand])
        return sum(n * weights[n] * others[self._jobs - n] for n in range(1, self._jobs + 1)) / self._sums[-1]

    def _convolved(self, demands: Sequence[Demand]) -> list[Any]:
        """The total weight of having 0, 1, … jobs at these stations."""
        sums: list[Any] = [1.0] + [0.0] * self._jobs
        for work, servers in demands:
            load = work * self._scale
            log_load = np.log(np.maximum(load, 1e-300))
            weights = [np.exp(n * log_load - load - math.lgamma(n + 1)) if n else np.exp(-load) for n in range(servers)]
            earlier, sums, queued = sums, [], 0.0
            for n in range(self._jobs + 1):
                if n >= servers - 1:  # from there on, each further job multiplies a weight by the utilisation
                    queued = queued * (load / servers) + weights[-1] * earlier[n - servers + 1]
                sums.append(queued + sum(weights[k] * earlier[n - k] for k in range(min(n + 1, servers - 1))))
        return sums
