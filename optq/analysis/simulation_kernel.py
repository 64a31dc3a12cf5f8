"""The event loop of the simulation. The next event is an exponential transition, or the expiry (ring) of a clock.

In a state without clocks, a visit counts its mean length and not a sample of it, which lowers the variance.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from optq.times.phase_type import MarkovianArrivals
from optq.times.time import Time
from optq.tracing.lanes import kernel

NO_CLOCK = -1


class Tables(NamedTuple):
    """The states seen so far. A `*_start` says where each one's entries begin, and a `*_bound` is a running total."""

    move_start: np.ndarray
    move_target: np.ndarray
    move_bound: np.ndarray
    move_restarts: np.ndarray  # a clock, or NO_CLOCK
    clock_start: np.ndarray
    clock: np.ndarray
    speed: np.ndarray
    copies: np.ndarray
    ring_start: np.ndarray  # by entry of `clock`
    ring_target: np.ndarray
    ring_bound: np.ndarray

    CODES = "qqdqqqdqqqd"  # type: ignore[misc]  # the type of each column, as `array` writes it


class Clocks(NamedTuple):
    """The state of the running clocks, with a row for each clock."""

    remaining: np.ndarray  # of each running copy's time
    running: np.ndarray  # how many copies
    rings: np.ndarray
    samples: np.ndarray  # of its time, used from the end
    left: np.ndarray  # how many samples
    # For Markovian arrivals: the phase at the end of the gap in hand, the running totals of each phase's rates without
    # and with an arrival, and those of the long-run chances. Other clocks have no phases.
    phases: np.ndarray
    phase: np.ndarray
    phase_bounds: np.ndarray
    first_bounds: np.ndarray

    @classmethod
    def of(cls, times: Sequence[Time], copies: int, samples: int) -> "Clocks":
        count = len(times)
        phases = np.array([len(time.d0) if isinstance(time, MarkovianArrivals) else 0 for time in times], int)
        most = phases.max(initial=1)
        phase_bounds, first_bounds = np.zeros((count, most, 2 * most)), np.zeros((count, most))
        for number, (time, size) in enumerate(zip(times, phases)):
            if isinstance(time, MarkovianArrivals):
                d0, d1 = np.array(time.d0), np.array(time.d1)
                phase_bounds[number, :size, : 2 * size] = np.hstack((d0 - np.diag(d0.diagonal()), d1)).cumsum(axis=1)
                balance = np.vstack(((d0 + d1).T, np.ones(size)))
                first_bounds[number, :size] = np.linalg.lstsq(balance, np.eye(size + 1)[-1])[0].cumsum()
        running, left, phase = np.zeros((3, count), int)
        pools = np.zeros((count, samples + 2 * copies))
        return cls(
            np.zeros((count, copies)),
            running,
            np.zeros(count),
            pools,
            left,
            phases,
            phase - 1,
            phase_bounds,
            first_bounds,
        )

    def carrying(self, earlier: "Clocks") -> "Clocks":
        """A copy in which the clocks that were running in `earlier` go on."""
        count, copies = earlier.remaining.shape
        self.remaining[:count, :copies] = earlier.remaining
        self.running[:count], self.rings[:count], self.phase[:count] = earlier.running, earlier.rings, earlier.phase
        return self


@kernel
def simulate_events(
    tables: Tables, clocks: Clocks, state: int, chances: np.ndarray, waits: np.ndarray, rng: Any, time: np.ndarray
) -> tuple[int, int]:
    """Simulates one event for each of `chances`. Returns the state reached and the number of events.

    It stops early at a state that is absorbing or not yet tabulated, and when a clock runs short of samples.
    """
    move_start, move_target, move_bound, move_restarts = tables[:4]
    has_clocks = len(clocks.running) > 0
    for made in range(len(chances)):
        if state >= len(time):
            return state, made
        first, last = move_start[state], move_start[state + 1] - 1
        total = move_bound[last] if last >= first else 0.0
        if has_clocks and not _set_clocks(tables, clocks, state, rng):
            return state, made
        if has_clocks and tables.clock_start[state] < tables.clock_start[state + 1]:
            wait = waits[made] / total if total > 0 else math.inf
            following = _race(tables, clocks, state, wait, chances[made], time)
            if following >= 0:
                state = following
                continue
        elif total > 0:
            time[state] += 1 / total
        if total == 0:
            return state, made
        move = _pick(move_bound, first, last, chances[made])
        if move_restarts[move] != NO_CLOCK:
            clocks.running[move_restarts[move]] = 0
        state = move_target[move]
    return state, len(chances)


@kernel
def _pick(bounds: np.ndarray, first: int, last: int, chance: float) -> int:
    drawn, pick = chance * bounds[last], first
    for k in range(first, last):
        pick += bounds[k] <= drawn
    return pick


@kernel
def _set_clocks(tables: Tables, clocks: Clocks, state: int, rng: Any) -> bool:
    """Starts and drops copies until the clocks are those that a state names. False if samples are short."""
    for clock in range(len(clocks.running)):
        wanted = 0
        for entry in range(tables.clock_start[state], tables.clock_start[state + 1]):
            if tables.clock[entry] == clock:
                wanted = tables.copies[entry]
        if clocks.phases[clock] and state == 0:
            clocks.running[clock], clocks.phase[clock] = 0, -1
        elif clocks.phases[clock] and wanted == 0:
            continue  # Markovian arrivals stand still
        if wanted == 0:
            clocks.running[clock] = 0
        while clocks.running[clock] > wanted:
            clocks.running[clock] -= 1
            dropped = int(rng.random() * (clocks.running[clock] + 1))
            clocks.remaining[clock, dropped] = clocks.remaining[clock, clocks.running[clock]]
        while clocks.running[clock] < wanted:
            if clocks.phases[clock]:
                sample = _gap(clocks, clock, rng)
            elif clocks.left[clock] == 0:
                return False
            else:
                clocks.left[clock] -= 1
                sample = clocks.samples[clock, clocks.left[clock]]
            clocks.remaining[clock, clocks.running[clock]] = sample
            clocks.running[clock] += 1
    return True


@kernel
def _race(tables: Tables, clocks: Clocks, state: int, wait: float, chance: float, time: np.ndarray) -> int:
    """Lets time pass until a ring, or for `wait`. Gives the state that a ring leads to, or −1 if none came first."""
    winner = winning_copy = -1
    entries = range(tables.clock_start[state], tables.clock_start[state + 1])
    for entry in entries:
        for copy in range(tables.copies[entry] if tables.speed[entry] > 0 else 0):
            until = clocks.remaining[tables.clock[entry], copy] / tables.speed[entry]
            if until < wait:
                wait, winner, winning_copy = until, entry, copy
    if wait == math.inf:
        return -1
    time[state] += wait
    for entry in entries:
        for copy in range(tables.copies[entry]):
            clocks.remaining[tables.clock[entry], copy] -= wait * tables.speed[entry]
    if winner < 0:
        return -1
    clock = tables.clock[winner]
    clocks.rings[clock] += 1
    clocks.running[clock] -= 1
    clocks.remaining[clock, winning_copy] = clocks.remaining[clock, clocks.running[clock]]
    return tables.ring_target[
        _pick(tables.ring_bound, tables.ring_start[winner], tables.ring_start[winner + 1] - 1, chance)
    ]


@kernel
def _gap(clocks: Clocks, clock: int, rng: Any) -> float:
    """The time to the next Markovian arrival, by walking through its phases."""
    size, phase, gap = clocks.phases[clock], clocks.phase[clock], 0.0
    if phase < 0:
        phase = _pick(clocks.first_bounds[clock], 0, size - 1, rng.random())
    while True:
        bounds = clocks.phase_bounds[clock, phase]
        gap += rng.standard_exponential() / bounds[2 * size - 1]
        phase = _pick(bounds, 0, 2 * size - 1, rng.random())
        if phase >= size:
            clocks.phase[clock] = phase - size
            return gap
