"""A production line, a repair loop, or any other network of stations with one kind of job.

A job that finds the next station full blocks its server, and blocked jobs move on in the order in which they finished.
A state has three numbers for each station, and then the blocked jobs.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from typing import Annotated, Any, ClassVar

import numpy as np

from optq import Clock, InputError, MarkovModel, Probability, Range, Rate, Stability, Time
from optq.models import product_form
from optq.models.network_stations import AtLeastOne, Layout, State, Station
from optq.models.product_form import Demand, Row

ROUNDING = 1e-9  # by which a row of chances may miss a sum of 1


@dataclass(frozen=True)
class Network(MarkovModel):
    """Stations in a line, in a loop or with any routing, with finite buffers and machines that break down."""

    stations: Annotated[tuple[Station, ...], Range(1, 1_000, "the number of stations")]
    routing: tuple[tuple[Probability, ...], ...] | None = None
    arrival_rate: Rate | None = None
    jobs: AtLeastOne | None = None
    saturated: bool = False
    _example: ClassVar[dict[str, Any]] = {"stations": [{"service": {"dist": "exponential", "mean": 1}}], "jobs": 1}

    def __post_init__(self) -> None:
        if (self.arrival_rate is not None) + (self.jobs is not None) + self.saturated != 1:
            raise InputError("A network needs just one of arrival_rate, jobs and saturated = true.")
        size = len(self.stations)
        if self.routing is not None and [len(row) for row in self.routing] != [size] * size:
            raise InputError(f"must be {size} rows of {size} chances, one for each station.", "routing")
        for number, row in enumerate(self._routes, 1):
            total = sum(row.values())
            if total > 1 + ROUNDING or (self.jobs and total < 1 - ROUNDING):
                rule = "In a closed network it must add up to 1" if self.jobs else "It cannot add up to more than 1"
                raise InputError(f"row {number} adds up to {float(total):.6g}. {rule}.", "routing")
            if self.saturated and 0 in row:
                raise InputError(
                    f"row {number} leads to station 1, which a saturated line never lacks work for.", "routing"
                )
        if self.jobs and None not in self._rooms and self.jobs >= sum(self._rooms):
            raise InputError(f"is {self.jobs}, which would fill all the stations. Give fewer, or more room.", "jobs")

    # The chain.

    def start(self) -> State:
        present, left = [], self.jobs or (self.stations[0].servers if self.saturated else 0)
        for room in self._rooms:
            present.append(left if room is None else min(left, room))
            left -= present[-1]
        return self._state(Layout(present, [0] * len(present), [0] * len(present), []))

    def level(self, state: State) -> Any:
        return tuple(state[station] for station in self._unbounded) or None

    def transitions(self, state: State) -> Iterator[tuple[State, Any]]:
        now = Layout.of(state)
        if self.arrival_rate is not None and self._has_room(now, 0):
            yield (state[0] + 1, *state[1:]) if not self._has_named_servers else self._arrived(state), self.arrival_rate
        for number, station in enumerate(self.stations):
            if station.tells_servers_apart:
                for server in range(station.servers):
                    if now.taken[number] >> server & 1:
                        is_down = now.down[number] >> server & 1
                        yield from self._of_servers(state, number, 1 - is_down, is_down, server)
            else:
                yield from self._of_servers(state, number, self._working(now, number), now.down[number], None)

    def rewards(self, state: State) -> dict[Any, Any]:
        now, rewards = Layout.of(state), dict[Any, Any]()
        for number, station in enumerate(self.stations):
            rewards["at", number] = now.present[number]
            rewards["working", number] = self._working(now, number) / station.servers
            rewards["blocked", number] = now.blocked_at(number) / station.servers
        return rewards | {"present": sum(now.present), "full": not self._has_room(now, 0)}

    def _of_servers(self, state: State, number: int, working: int, down: int, server: int | None) -> Iterator[Any]:
        """Of all a station's servers, or of one."""
        station, name, bit = self.stations[number], _clock_suffix(number, server), 1 << (server or 0)
        if working:
            for target, chance in self._outcomes[number]:
                yield (
                    self._finished(state, number, target, bit),
                    _wait(f"service{name}", station.service, working, chance),
                )
        elif down and station.service.dist != "exponential":
            yield state, Clock(f"service{name}", station.service, speed=0)
        place = len(self.stations) + number
        if working and station.failure_rate is not None:
            yield (*state[:place], state[place] + bit, *state[place + 1 :]), working * station.failure_rate
        if down and station.repair:
            yield (
                (*state[:place], state[place] - bit, *state[place + 1 :]),
                _wait(f"repair{name}", station.repair, down),
            )

    def _arrived(self, state: State) -> State:
        now = Layout.of(state)
        now.present[0] += 1
        return self._state(now)

    def _finished(self, state: State, source: int, target: int | None, server_bit: int) -> State:
        """A place that falls free lets the first job that is bound there move on, which frees a place in its turn."""
        now = Layout.of(state)
        now.taken[source] &= ~server_bit
        if target is not None and target != source and not self._has_room(now, target):
            now.blocked.append((source, target))
            now.blocked.sort(key=lambda job: job[1])  # the order matters only among those bound for one station
            return self._state(now)
        while target != source:
            now.present[source] -= not (self.saturated and source == 0)
            if target is not None:
                now.present[target] += 1
            waiting = next((job for job in now.blocked if job[1] == source), None)
            if waiting is None:
                break
            now.blocked.remove(waiting)
            source, target = waiting
        return self._state(now)

    def _state(self, now: Layout) -> State:
        """Free servers take the jobs that wait."""
        for number in self._has_named_servers:
            in_service = min(now.present[number], self.stations[number].servers) - now.blocked_at(number)
            while now.taken[number].bit_count() < in_service:
                now.taken[number] |= now.taken[number] + 1  # sets the lowest bit that is clear
        return (*now.present, *now.down, *now.taken, tuple(now.blocked))

    def _working(self, now: Layout, number: int) -> int:
        station = self.stations[number]
        down = now.down[number].bit_count() if station.tells_servers_apart else now.down[number]
        return min(now.present[number], station.servers) - now.blocked_at(number) - down

    def _has_room(self, now: Layout, number: int) -> bool:
        room = self._rooms[number]
        return room is None or now.present[number] < room

    # What no state changes.

    @cached_property
    def _routes(self) -> list[Row]:
        size = len(self.stations)
        if self.routing is None:
            return [{(number + 1) % size: 1.0} if self.jobs or number + 1 < size else {} for number in range(size)]
        return [{target: chance for target, chance in enumerate(row) if chance != 0} for row in self.routing]

    @cached_property
    def _leaving(self) -> list[Any]:
        shares = [1 - sum(row.values()) for row in self._routes]
        return [share if not self.jobs and share > ROUNDING else 0.0 for share in shares]

    @cached_property
    def _outcomes(self) -> list[list[tuple[int | None, Any]]]:
        return [[*row.items(), *[(None, share)] * bool(share)] for row, share in zip(self._routes, self._leaving)]

    @cached_property
    def _rooms(self) -> list[Any]:
        """None where a station is never full."""
        return [None if one.room and self.jobs and one.room >= self.jobs else one.room for one in self.stations]

    @cached_property
    def _unbounded(self) -> list[int]:
        is_fed = [not self.jobs and not (self.saturated and number == 0) for number in range(len(self.stations))]
        return [number for number, room in enumerate(self._rooms) if room is None and is_fed[number]]

    @cached_property
    def _has_named_servers(self) -> list[int]:
        return [number for number, station in enumerate(self.stations) if station.tells_servers_apart]

    @cached_property
    def _never_blocks(self) -> bool:
        return all(room is None for room in self._rooms[self.saturated :])

    @cached_property
    def _demands(self) -> list[Demand]:
        """If nothing is blocked or lost. A cycle of a closed network runs from one service at station 1 to the next."""
        first = self.stations[0]
        if self.jobs:
            onward = [{target: chance for target, chance in row.items() if target} for row in self._routes]
            rates = product_form.visits({0: 1.0}, onward, [row.get(0, 0.0) for row in self._routes])
        else:
            rate = first.servers / first.mean_hold if self.saturated else self.arrival_rate
            rates = product_form.visits({0: rate}, self._routes, self._leaving)
        return [Demand(rate * one.mean_hold, one.servers) for rate, one in zip(rates, self.stations)]

    # The measures.

    def stability(self) -> Stability | None:
        if not self._unbounded:
            return None
        if not self._never_blocks:
            return super().stability()
        loads = [self._demands[number].work / self.stations[number].servers for number in self._unbounded]
        load = reduce(np.maximum, loads)
        where = f"station {self._unbounded[np.argmax(loads)] + 1}" if isinstance(load, float) else "the busiest station"
        return Stability(load, f"the utilisation of {where}")

    def measures(self) -> Any:
        return (
            self._product_form()
            if self._has_product_form and not self._must_simulate()
            else self._named(super().measures())
        )

    def measures_at(self, time: Any) -> Any:
        return self._named(super().measures_at(time))

    def measures_over(self, period: Any) -> Any:
        return self._named(super().measures_over(period))

    @property
    def _has_product_form(self) -> bool:
        """A station of a closed network with a server for every job may have any times."""
        is_plain = [
            (one.service.dist == "exponential" and one.repair is None)
            or (self.jobs and one.servers >= self.jobs and one.service.dist != "map")
            for one in self.stations
        ]
        return all(is_plain) and self._never_blocks and not self.saturated and not self._strands_jobs

    @property
    def _strands_jobs(self) -> bool:
        """Whether a closed network has a station from which no route leads back to station 1."""
        if not self.jobs:
            return False
        leading_back, before = {0}, 0
        while len(leading_back) > before:
            before = len(leading_back)
            for number in reversed(range(len(self.stations))):
                if not leading_back.isdisjoint(self._routes[number]):
                    leading_back.add(number)
        return len(leading_back) < len(self.stations)

    def _product_form(self) -> dict[Any, Any]:
        demands = self._demands
        if self.jobs:
            closed = product_form.Closed(demands, self.jobs)
            throughput, mean_at, pace = closed.throughput, cache(closed.mean_at), closed.throughput
        else:
            throughput, mean_at, pace = self.arrival_rate, cache(lambda n: product_form.mean_in_open(demands[n])), 1.0

        def utilisation(number: int) -> Any:
            station = self.stations[number]
            return pace * demands[number].work * (station.service.mean / station.mean_hold) / station.servers

        def present() -> Any:
            return self.jobs or sum(map(mean_at, range(len(demands))))

        return self._measures(lambda: throughput, present, lambda: 0.0, mean_at, utilisation, lambda _: 0.0)

    def _named(self, means: Mapping[Any, Any]) -> dict[Any, Any]:
        def services(number: int) -> Any:
            station = self.stations[number]
            if station.service.dist == "exponential":
                return means["working", number] * station.servers / station.service.mean
            servers = range(station.servers) if station.tells_servers_apart else [None]
            return sum(means.get(f"service{_clock_suffix(number, server)}_frequency", 0.0) for server in servers)

        def throughput() -> Any:
            return (
                services(0) if self.jobs else sum(share * services(n) for n, share in enumerate(self._leaving) if share)
            )

        def lost() -> Any:
            return means["full"] if self.arrival_rate is not None and self._rooms[0] else 0.0

        def blocked(number: int) -> Any:
            can_block = any(self._rooms[target] for target in self._routes[number] if target != number)
            return means["blocked", number] if can_block else 0.0

        def present() -> Any:
            return self.jobs or means["present"]

        return self._measures(
            throughput, present, lost, lambda n: means["at", n], lambda n: means["working", n], blocked
        )

    def _measures(self, throughput: Any, present: Any, lost: Any, *by_station: Any) -> dict[Any, Any]:
        def from_one(measure: Any) -> Any:
            def at(number: int) -> Any:
                if not 1 <= number <= len(self.stations):
                    raise InputError(f"There is no station {number}. They count from 1 to {len(self.stations)}.")
                return measure(number - 1)

            return at

        families = [("mean_at",), ("utilisation",), ("p_blocked",)]
        return {
            "throughput": throughput,
            "mean_system": present,
            "mean_system_time": lambda: np.divide(present(), throughput()),
            "p_lost": lost,
            **dict(zip(families, map(from_one, by_station))),
        }


def _clock_suffix(station: int, server: int | None) -> str:
    return f"_{station + 1}" if server is None else f"_{station + 1}_{server + 1}"


def _wait(name: str, time: Time, copies: int, chance: Any = 1.0) -> Any:
    """A rate where that will do, since it is quicker to solve than a clock."""
    if time.dist == "exponential":
        return copies * chance / time.mean
    return Clock(name, time, chance, copies=copies)
