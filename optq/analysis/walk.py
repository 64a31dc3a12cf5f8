"""Simulates a MarkovModel from its transitions. It shares no code with the solvers, not even the search for states."""

import math
from array import array
from collections.abc import Iterator
from typing import Any

import numpy as np

from optq.errors import user_code
from optq.markov.model import MarkovModel
from optq.tracing.lanes import kernel

CHUNK = 100_000
MAX_REPLICATIONS = 5_000
FEW_FAILURES = 300


class Walk:
    """Asks the model about states as the walk comes near them. With `restart`, a down state leads back to the start."""

    def __init__(self, model: MarkovModel, rng: np.random.Generator, restart: bool = False) -> None:
        self.model, self.rng, self.restart = model, rng, restart
        self.states: list[Any] = [model.start()]
        self.number = {self.states[0]: 0}
        self.ends, self.targets, self.bounds = array("q", [0]), array("q"), array("d")
        self.rewards: list[dict[Any, float]] = []
        self.here = 0
        self._learn(0)

    def go(self, jumps: int) -> tuple[np.ndarray, int]:
        """The visits to each state in so many jumps, and the jumps made, which are fewer if it is absorbed."""
        visits, made = np.zeros(len(self.rewards)), 0
        while made < jumps and not self.absorbed:
            chances = self.rng.random(min(CHUNK, jumps - made))
            self.here, count = _jump(*self._tables, self.here, chances, visits)
            made += count
            if self.here >= len(self.rewards):
                self._learn(self.here)
                visits = np.pad(visits, (0, len(self.rewards) - len(visits)))
        return visits, made

    @property
    def absorbed(self) -> bool:
        return self.ends[self.here] == self.ends[self.here + 1]

    def _learn(self, needed: int) -> None:
        wanted = max(needed + 1, len(self.rewards) * 3 // 2 + 50)
        while len(self.rewards) < min(wanted, len(self.states)):
            state, total = self.states[len(self.rewards)], 0.0
            up = bool(self.model.is_up(state))
            moves = [(self.states[0], 1.0)] if self.restart and not up else self.model.transitions(state) or ()
            for target, rate in moves:
                if rate > 0 and (target != state or (self.restart and not up)):
                    if self.number.setdefault(target, len(self.states)) == len(self.states):
                        self.states.append(target)
                    self.targets.append(self.number[target])
                    self.bounds.append(total := total + rate)
            self.ends.append(len(self.targets))
            self.rewards.append(
                {"availability": up} if self.restart else {"availability": up, **self.model.rewards(state)}
            )
        ends, _, bounds = self._tables = np.array(self.ends), np.array(self.targets), np.array(self.bounds)
        self.stay = (
            1 / np.append(bounds, 1.0)[ends[1:] - 1]
        )  # a visit counts its mean length, which lowers the variance
        names = {name for earned in self.rewards for name in earned if isinstance(name, str)}
        self.earnings = {name: np.array([earned.get(name, 0) for earned in self.rewards], float) for name in names}


@kernel
def _jump(
    ends: np.ndarray, targets: np.ndarray, bounds: np.ndarray, state: int, chances: np.ndarray, visits: np.ndarray
) -> tuple[int, int]:
    for made in range(len(chances)):
        if state >= len(visits) or ends[state] == ends[state + 1]:
            return state, made
        visits[state] += 1
        first, last = ends[state], ends[state + 1] - 1
        drawn, pick = chances[made] * bounds[last], first
        for k in range(first, last):
            pick += bounds[k] <= drawn
        state = targets[pick]
    return state, len(chances)


def replications(model: MarkovModel, rng: np.random.Generator, count: int, jumps: int) -> list[dict[str, Any]]:
    """As `Model.simulate`, `count` times. Replications that are absorbed early leave their jumps to further ones."""
    found: list[dict[str, Any]] = []
    with user_code("The simulation"):
        walk, left = Walk(model, rng), count * jumps
        while left > 0 and len(found) < MAX_REPLICATIONS:
            walk.here = 0
            left -= walk.go(jumps // 5)[1]  # to forget the start
            visits, made = walk.go(jumps - jumps // 5)
            left -= made
            time = np.eye(1, len(visits), walk.here)[0] if walk.absorbed else visits * walk.stay
            found.append({name: (time @ earned / time.sum(), 1.0) for name, earned in walk.earnings.items()})
        if model.defines("is_up"):
            for replication, mttf in zip(found, _failures(model, rng, len(found), count * jumps // 3)):
                replication["mttf"] = mttf
    return found


def _failures(model: MarkovModel, rng: np.random.Generator, parts: int, jumps: int) -> Iterator[tuple[float, float]]:
    """(time up, failures) in equal parts of one long walk that starts afresh at each failure."""
    walk, totals = Walk(model, rng, restart=True), []
    for _ in range(parts):
        visits = walk.go(jumps // parts + 1)[0]
        up = walk.earnings["availability"]
        totals.append((visits @ (walk.stay * up), visits @ (1 - up)))
    enough = not walk.absorbed and sum(failures for _, failures in totals) >= FEW_FAILURES
    return iter(totals if enough else [(math.nan, 1.0)] * parts)
