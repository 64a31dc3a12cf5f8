"""Simulates a MarkovModel from its transitions, with a sample of its real time for each clock.

It shares no code with the solvers: neither the search for states nor the expansion of clocks.
"""

import math
from array import array
from collections.abc import Iterator
from typing import Any

import numpy as np

from optq.analysis.simulation_kernel import NO_CLOCK, Clocks, Tables, simulate_events
from optq.errors import user_code
from optq.markov.model import MarkovModel, solution_of
from optq.markov.process.clock import Clock, Restart, frequency_of
from optq.markov.states.explore import DRAW
from optq.times.phase_type import MarkovianArrivals
from optq.times.time import Time

CHUNK = 100_000  # random numbers drawn at once
SAMPLES = 20_000  # of one clock's time, drawn at once
MAX_REPLICATIONS = 5_000
FEW_FAILURES = 300
WARM_UP = 0.2  # the share of a replication in which it forgets its start
CLOCK_COST = 4  # an event of a model with clocks takes about as long as so many plain jumps


class Simulation:
    """A discrete-event simulation, which tabulates the model's states as it comes near them.

    State 0 is the draw of the first state, and takes no time. With `restart`, a down state leads back to it.
    """

    def __init__(self, model: MarkovModel, rng: np.random.Generator, restart: bool = False) -> None:
        self._process = solution_of(model).process
        self._rng, self._restart = rng, restart
        self._states: list[Any] = [DRAW]
        self._numbers = {DRAW: 0}
        self._columns = {name: array(code) for name, code in zip(Tables._fields, Tables.CODES)}
        for name in ("move_start", "clock_start", "ring_start"):
            self._columns[name].append(0)
        self._rewards: list[dict[Any, float]] = []
        self.times: dict[str, Time] = {}
        self._most_copies = 1
        self._clocks = Clocks.of([], 1, SAMPLES)
        self.here = 0
        self._learn(0)

    def go(self, events: int) -> tuple[np.ndarray, dict[str, float], int]:
        """The time in each state, the rings of each clock, and the events, which are fewer if it is absorbed."""
        time, made = np.zeros(len(self._rewards)), 0
        self._clocks.rings[:] = 0
        while made < events and not self.absorbed:
            self._refill()
            chances = self._rng.random(min(CHUNK, events - made))
            waits = self._rng.standard_exponential(len(chances)) if self.times else chances
            self.here, count = simulate_events(self._tables, self._clocks, self.here, chances, waits, self._rng, time)
            made += count
            if self.here >= len(self._rewards):
                self._learn(self.here)
                time = np.pad(time, (0, len(self._rewards) - len(time)))
        time[0] = 0
        return time, dict(zip(self.times, self._clocks.rings.tolist())), made

    @property
    def absorbed(self) -> bool:
        tables, here = self._tables, self.here
        speeds = tables.speed[tables.clock_start[here] : tables.clock_start[here + 1]]
        return tables.move_start[here] == tables.move_start[here + 1] and not speeds.any()

    def _learn(self, needed: int) -> None:
        """Tabulates 50% more states, so that the kernel seldom has to stop for a new one."""
        wanted = max(needed + 1, len(self._rewards) * 3 // 2 + 50)
        while len(self._rewards) < min(wanted, len(self._states)):
            state = self._states[len(self._rewards)]
            rewards: dict[Any, float]
            if state is DRAW:
                pairs, rewards = self._process.starts, {"availability": True}
            else:
                up = bool(self._process.is_up(state))
                pairs = [(DRAW, 1.0)] if self._restart and not up else self._process.transitions(state)
                rewards = {"availability": up, **({} if self._restart else self._process.rewards(state))}
            self._tabulate(state, pairs)
            self._rewards.append(rewards)
        self._tables = Tables(*(np.array(column) for column in self._columns.values()))
        self._clocks = Clocks.of(list(self.times.values()), self._most_copies, SAMPLES).carrying(self._clocks)
        names = {name for earned in self._rewards for name in earned if isinstance(name, str)}
        self.earnings = {name: np.array([earned.get(name, 0) for earned in self._rewards], float) for name in names}

    def _tabulate(self, state: Any, pairs: list[Any]) -> None:
        columns, total = self._columns, 0.0
        clocks: dict[str, list[tuple[Any, Clock]]] = {}
        for target, wait in pairs:
            if type(wait) is Clock:
                if wait.copies:
                    clocks.setdefault(wait.name, []).append((target, wait))
                continue
            restarts = type(wait) is Restart
            rate = wait.rate if restarts else wait
            if rate > 0 and (restarts or target != state):
                total += rate
                columns["move_target"].append(self._number(target))
                columns["move_bound"].append(total)
                columns["move_restarts"].append(self._clock_number(wait.name) if restarts else NO_CLOCK)
        columns["move_start"].append(len(columns["move_target"]))
        for name in sorted(clocks):  # of two that ring at the same moment, the first by name goes first
            self._tabulate_clock(clocks[name])
        columns["clock_start"].append(len(columns["clock"]))

    def _tabulate_clock(self, rings: list[tuple[Any, Clock]]) -> None:
        columns, total = self._columns, 0.0
        _, clock = rings[0]
        self.times[clock.name] = clock.time
        self._most_copies = max(self._most_copies, clock.copies)
        columns["clock"].append(self._clock_number(clock.name))
        columns["speed"].append(clock.speed)
        columns["copies"].append(clock.copies)
        for target, way in rings:
            if way.speed and way.chance > 0:
                total += way.chance
                columns["ring_target"].append(self._number(target))
                columns["ring_bound"].append(total)
        columns["ring_start"].append(len(columns["ring_target"]))

    def _number(self, state: Any) -> int:
        if self._numbers.setdefault(state, len(self._states)) == len(self._states):
            self._states.append(state)
        return self._numbers[state]

    def _clock_number(self, name: str) -> int:
        # A Restart may come before the first state that has its clock, which then brings the real time.
        self.times.setdefault(name, Time.of("deterministic", mean=1))
        return list(self.times).index(name)

    def _refill(self) -> None:
        clocks = self._clocks
        for number, time in enumerate(self.times.values()):
            if clocks.left[number] <= clocks.remaining.shape[1] and not isinstance(time, MarkovianArrivals):
                clocks.samples[number] = time.sample(self._rng, clocks.samples.shape[1])
                clocks.left[number] = clocks.samples.shape[1]


def replications(model: MarkovModel, rng: np.random.Generator, count: int, jumps: int) -> list[dict[str, Any]]:
    """As `Model.simulate`, `count` times. Replications that are absorbed early leave their jumps to further ones."""
    found: list[dict[str, Any]] = []
    with user_code("The simulation"):
        simulation = Simulation(model, rng)
        if solution_of(model).has_clocks:
            jumps //= CLOCK_COST
        left, warm_up = count * jumps, round(WARM_UP * jumps)
        while left > 0 and len(found) < MAX_REPLICATIONS:
            simulation.here = 0
            *_, forgetting = simulation.go(warm_up)
            time, rings, made = simulation.go(jumps - warm_up)
            left -= forgetting + made
            if simulation.absorbed:
                time, rings = np.eye(1, len(time), simulation.here)[0], {}
            totals = {name: time @ earned for name, earned in simulation.earnings.items()}
            totals |= {frequency_of(name): rung for name, rung in rings.items()}
            found.append({name: (total / time.sum(), 1.0) for name, total in totals.items()})
        if model.defines("is_up"):
            for replication, mttf in zip(found, _failures(model, rng, len(found), count * jumps // 3)):
                replication["mttf"] = mttf
    return found


def _failures(model: MarkovModel, rng: np.random.Generator, parts: int, jumps: int) -> Iterator[tuple[float, float]]:
    """(time up, failures) in equal parts of one long run that starts afresh at each failure."""
    simulation, totals = Simulation(model, rng, restart=True), []
    for _ in range(parts):
        time, *_ = simulation.go(jumps // parts + 1)
        up = simulation.earnings["availability"]
        totals.append((time @ up, time @ (1 - up)))  # a down state counts one unit of time for each visit
    enough = not simulation.absorbed and sum(failures for _, failures in totals) >= FEW_FAILURES
    return iter(totals if enough else [(math.nan, 1.0)] * parts)
