"""What clocks a model has, and how many states it would take to keep track of their ages."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optq.limits import STATES
from optq.markov.process.base import Process
from optq.markov.process.timetable import Timetable
from optq.markov.protocols import Solver
from optq.markov.reductions.clocks.mrgp.timers import Timers
from optq.markov.reductions.clocks.phase_type import Phased
from optq.markov.reductions.clocks.rhythm import Rhythm
from optq.markov.states.rewards import Rewards
from optq.times.time import Phases

LAST_STATES = 100  # of a survey, among which the highest level is sought


class Limit(NamedTuple):
    """The most states of an expansion."""

    if_finite: int
    of_a_level: int  # if the model is unbounded


class Limits(NamedTuple):
    steady_phase_type: Limit
    transient_phase_type: Limit
    mrgp: Limit
    steady_approximation: Limit
    transient_approximation: Limit


# Beyond these a solve takes minutes.
_PHASE_TYPE, _APPROXIMATION = Limit(STATES, 15_000), Limit(60_000, 400)
PATIENT = Limits(_PHASE_TYPE, _PHASE_TYPE, Limit(400_000, 1_500), _APPROXIMATION, _APPROXIMATION)
# Beyond these a simulation is far quicker.
QUICK = Limits(Limit(150_000, 400), Limit(50_000, 150), Limit(100_000, 250), Limit(15_000, 120), Limit(5_000, 50))


class Clocks:
    """`phases` has the clocks whose times are of phase type, and `general` names the others."""

    def __init__(
        self, timetable: Timetable, rewards: Rewards, solver_for: Callable[[Process], Solver], limits: Limits
    ) -> None:
        """`solver_for` plans the solution of a process that has only rates."""
        self.timetable, self.rewards, self.solver_for = timetable, rewards, solver_for
        self.limits = limits
        self.states = timetable.states  # which also finds the clocks
        phases = {name: time.phases() for name, time in sorted(timetable.times.items())}
        self.phases = {name: found for name, found in phases.items() if found}
        self.general = {name: timetable.times[name] for name, found in phases.items() if not found}

    @property
    def general_names(self) -> str:
        return " and ".join(f"'{name}'" for name in self.general)

    @cached_property
    def timers(self) -> Timers:
        """Of the general clocks, once the others have become phases."""
        if not self.phases:
            return Timers(self.timetable)
        return Timers(Timetable(Phased(self.timetable, self.phases), self.timetable.height))

    @cached_property
    def rhythm(self) -> Rhythm:
        return Rhythm(self.timetable)

    def room(self, limit: Limit) -> int:
        return limit.of_a_level if self.timetable.is_infinite else limit.if_finite

    def solver_with(self, stand_ins: Mapping[str, Phases]) -> Solver:
        """With phase-type times in place of the general ones."""
        return self.solver_for(Phased(self.timetable, {**self.phases, **stand_ins}))

    def size(self, stand_ins: Mapping[str, int]) -> float:
        """The most states of an expansion, or of one level of it, if each general clock has so many phases."""
        counts = {name: len(found.moves) for name, found in self.phases.items()} | dict(stand_ins)
        return per_level(self.timetable, (_ages(clocks, counts) * count for clocks, count in self._settings.items()))

    def too_large(self, size: float, names: Iterable[str]) -> str:
        """The obstacle, in words."""
        copies = {name: max(dict(clocks).get(name, 0) for clocks in self._settings) for name in names}
        clocks = " and ".join(f"'{name}'" + (f" ({most} copies)" if most > 1 else "") for name, most in copies.items())
        where = " at each level" if self.timetable.is_infinite else ""
        return f"keeping track of the ages of {clocks} would take about {size:.2g} states{where}, which is too many"

    @cached_property
    def _settings(self) -> Counter[tuple[tuple[str, int], ...]]:
        """How many states have each set of clocks and copies."""
        all_clocks = (self.timetable[state].clocks for state in self.states)
        return Counter(tuple((name, setting.copies) for name, setting in clocks.items()) for clocks in all_clocks)


def _ages(clocks: Iterable[tuple[str, int]], phases: Mapping[str, int]) -> float:
    """The ways to put each clock's copies into its phases."""
    ways = math.prod(math.comb(copies + phases.get(name, 1) - 1, copies) for name, copies in clocks)
    return float(min(ways, 10**100))


def timetable_ages(timetable: Timetable) -> float:
    """The most ages that the clocks of one state can have, among the states read so far. All are of phase type."""
    phases = {name: len(found.moves) for name, time in timetable.times.items() if (found := time.phases())}
    settings = ({name: one.copies for name, one in timing.clocks.items()} for timing in timetable.timings.values())
    return max((_ages(copies.items(), phases) for copies in settings), default=1.0)


def per_level(timetable: Timetable, sizes: Iterable[float]) -> float:
    """Their total, or for an unbounded model their mean for a level."""
    total = sum(sizes)
    if not timetable.is_infinite:
        return total
    highest = max(int(np.sum(timetable.process.level(state))) for state in timetable.states[-LAST_STATES:])
    return total / (highest + 1)
