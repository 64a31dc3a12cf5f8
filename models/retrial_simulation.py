"""The two retrial queues played out event by event, from samples of their real times. No formula of theirs is used."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from optq import Time

# A stretch in which nothing changes: (mode, orbit size, length). An event is a stretch of length 0.
Life = Iterator[tuple[str, int, float]]
Ratios = dict[str, tuple[float, float]]
SLOWER = 30  # an event here takes about as long as this many jumps of a Markov chain


class Server:
    def __init__(self, rng: np.random.Generator) -> None:
        self.rng, self.orbit = rng, 0
        self._unit = self.times(Time.of("exponential", mean=1))

    def times(self, time: Time) -> Callable[[], float]:
        return (sample for _ in itertools.count() for sample in time.sample(self.rng, 1024).tolist()).__next__

    def wait(self, rate: float) -> float:
        return self._unit() / rate if rate else math.inf

    def occupied(self, mode: str, length: float, arrival_rate: float) -> Life:
        """Whoever arrives meanwhile joins the orbit."""
        while (gap := self.wait(arrival_rate)) < length:
            yield mode, self.orbit, gap
            self.orbit, length = self.orbit + 1, length - gap
            yield "arrival", self.orbit, 0.0
        yield mode, self.orbit, length


def simulate_maintenance(model: Any, rng: np.random.Generator, events: int) -> Ratios:
    server, rate = Server(rng), model.arrival_rate
    retrial, service, repair, maintenance = map(
        server.times, (model.retrial, model.service, model.repair, model.maintenance)
    )

    def life() -> Life:
        server.orbit = 0
        while True:
            arrival, pause = server.wait(rate), server.wait(model.maintenance_rate)
            first = min(arrival, pause, retrial() if server.orbit else math.inf)
            yield "idle", server.orbit, first
            if first == pause:
                yield from server.occupied("maintenance", maintenance(), rate)
                continue
            if first == arrival:
                yield "arrival", server.orbit, 0.0
            else:
                server.orbit -= 1
            work, breakdown = service(), server.wait(model.breakdown_rate)
            yield from server.occupied("busy", min(work, breakdown), rate)
            if breakdown < work:
                yield "breakdown", server.orbit, 0.0
                server.orbit += model.interrupted == "orbit"
                yield from server.occupied("repair", repair(), rate)

    return _tally(life, events, ["idle", "busy", "repair", "maintenance"], holding=["busy"])


def simulate_phase_repair(model: Any, rng: np.random.Generator, events: int) -> Ratios:
    server = Server(rng)
    busy_rate, *down_rates = model.arrival_rates()
    down = ["setup", *(f"repair_{j + 1}" for j in range(len(model.repair_phases)))]
    service, *down_times = map(server.times, (model.service, model.setup, *model.repair_phases))

    def life() -> Life:
        server.orbit = 0
        while True:
            callers = server.orbit if model.retrial_policy == "classical" else min(server.orbit, 1)
            arrival, retry = server.wait(model.arrival_rate), server.wait(callers * model.retrial_rate)
            yield "idle", server.orbit, min(arrival, retry, 1e100)
            if retry < arrival:
                server.orbit -= 1
            elif arrival < retry:
                yield "arrival", server.orbit, 0.0
            else:
                continue  # nobody ever comes
            work = service()
            while (breakdown := server.wait(model.breakdown_rate)) < work:
                yield from server.occupied("busy", breakdown, busy_rate)
                yield "breakdown", server.orbit, 0.0
                work -= breakdown
                for mode, time, rate in zip(down, down_times, down_rates):
                    yield from server.occupied(mode, time(), rate)
            yield from server.occupied("busy", work, busy_rate)

    ratios = _tally(life, events, ["idle", "busy", *down], holding=["busy", *down])
    return ratios | {"p_repair": (sum(ratios[f"p_{mode}"][0] for mode in down[1:]), ratios["p_idle"][1])}


def _tally(life: Callable[[], Life], events: int, modes: list[str], holding: list[str]) -> Ratios:
    """`holding` are the modes in which the server has a customer."""
    events //= SLOWER
    time: dict[str, float] = defaultdict(float)
    area: dict[str, float] = defaultdict(float)
    count: Counter[str] = Counter()
    for mode, orbit, length in itertools.islice(life(), events // 10, events):
        if mode == "idle" and not orbit:
            time["empty"] += length
            count["empty"] += 1
        time[mode] += length
        area[mode] += orbit * length
        count[mode] += 1
    whole, waiting = sum(time[mode] for mode in modes), sum(area.values())
    present = waiting + sum(time[mode] for mode in holding)
    per_time = {
        **{f"p_{mode}": time[mode] for mode in ["empty", *modes]},
        **{f"orbit_{mode}": area[mode] for mode in modes},
        "mean_orbit": waiting,
        "mean_system": present,
        "throughput": count["arrival"],
        "availability": time["idle"] + time["busy"],
        "failure_frequency": count["breakdown"],
    }
    return {name: (total, whole) for name, total in per_time.items()} | {
        "mean_orbit_time": (waiting, count["arrival"]),
        "mean_system_time": (present, count["arrival"]),
        "mean_cycle": (whole, count["empty"]),
        "mttf": _first_breakdowns(life, events // 3),
    }


def _first_breakdowns(life: Callable[[], Life], events: int) -> tuple[float, float]:
    """The total length of fresh lives up to their first breakdown, and their number. The last is played to its end."""
    total, lives, spent = 0.0, 0, 0
    while spent < events:
        for mode, _, length in life():
            total, spent = total + length, spent + 1
            if mode == "breakdown":
                break
            if spent > 2 * events:
                return math.nan, 1
        lives += 1
    return total, lives
