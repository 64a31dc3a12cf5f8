"""Chooses the expansions for a model with clocks, and keeps them within the sizes that can be solved.

| clocks | steady state and mttf | at a time |
|---|---|---|
| all of phase type | phases, exact | phases, exact |
| the others one at a time | the embedded chain, or else ticks; both exact | smoothing, or else fits |
| the others overlapping | fits, or else smoothing | smoothing, or else fits |
"""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cache, cached_property, reduce
from typing import Any

import numpy as np

from optq import limits
from optq.markov.process.base import Process
from optq.markov.process.timetable import Timetable
from optq.markov.reductions.clocks.convergence import EXACT, SAFETY, SERIES, Ladder
from optq.markov.reductions.clocks.coxian import coxian_phases
from optq.markov.reductions.clocks.mrgp.counts import BRANCHES
from optq.markov.reductions.clocks.mrgp.embedded import Embedded, Embedding
from optq.markov.reductions.clocks.mrgp.timers import Overlap, Timers
from optq.markov.reductions.clocks.mrgp.uniformized import Ticked
from optq.markov.reductions.clocks.phase_type import Phased
from optq.markov.reductions.clocks.smoothing import phase_count, smoothed_phases
from optq.markov.states.explore import TooManyStates
from optq.times.closed_form import erlang_phases
from optq.times.time import Phases
from optq.tracing.symbol import Number, where

TICKS = (4, 6, 8, 10, 13, 17, 22, 30, 42, 60, 85, 120, 170, 240, 340, 480, 680, 960, 1400, 2000)
CUTS = (4, 6, 8, 10, 12, 14, 16, 18, 21, 24, 28, 33, 40, 48)  # the ticks that an embedded chain follows
ORDERS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096)
FITS = (2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32)
# Fits do not improve evenly from one size to the next, and nothing does near a corner of a uniform or fixed time.
FIT_SAFETY, CORNER_SAFETY = 4.0, 18.0
FEWEST_FITS = 3  # it takes so many to estimate an error
# The most states of a rung; for an unbounded model, of one level. Beyond them a solve takes minutes.
TICKED_STATES, TICKED_PHASES = 400_000, 1_500
FITTED_STATES, FITTED_PHASES = 60_000, 400
CHEAP_SHARE = 0.15  # of those
# How many standard deviations above the mean number of ticks a ladder starts. It must start at least at the first.
LEAST_REACH, FINITE_REACH = 2, 8


class Routes:
    """`solver` makes the space of a process that has only rates."""

    def __init__(self, process: Process, solver: Callable[[Process], Any]) -> None:
        self.timetable, self._solver = Timetable(process), solver
        self.timetable.states  # noqa: B018  (the survey finds the clocks)
        phases = {name: time.phases() for name, time in sorted(self.timetable.times.items())}
        self.phases = {name: found for name, found in phases.items() if found}
        self.general = [name for name, found in phases.items() if not found]
        self._cornered = [name for name in self.general if self.timetable.times[name].corners()]
        self.smoothed = cache(self._smoothed)
        self._phase_counts = {name: len(found.moves) for name, found in self.phases.items()}
        if (size := self._size(self._phase_counts)) > (
            TICKED_PHASES * 10 if self.timetable.is_endless else limits.STATES
        ):
            raise self._too_large(size, list(self.phases))

    def by_phases(self) -> Any:
        """The one exact space, if no clock is general."""
        return self._solver(Phased(self.timetable, self.phases))

    @cached_property
    def timers(self) -> Timers | None:
        """None if the general clocks overlap."""
        try:
            return Timers(Timetable(Phased(self.timetable, self.phases)) if self.phases else self.timetable)
        except Overlap:
            return None

    @cached_property
    def by_embedding(self) -> Ladder | None:
        """For the means of a finite model with light tails. It is quicker than ticks, and leaves them the rest."""
        embedding = Embedding.of(self.timers) if self.timers and not self.timetable.process.unbounded else None
        if embedding is None:
            return None
        needed = embedding.ticks_needed()
        first = sum(1.0 * (needed > size) for size in CUTS[:-2]) + len(CUTS) * (needed > CUTS[-2])
        space = cache(lambda rung: Embedded(embedding, CUTS[rung]))
        return Ladder(CUTS, space, first, is_exact=True, worst_error=EXACT)

    @cached_property
    def by_ticks(self) -> Ladder | None:
        timers = self.timers
        if timers is None or not timers.has_pace:
            return None
        states = timers.timetable.states
        limit = TICKED_PHASES if self.timetable.is_endless else TICKED_STATES
        counts = [len(timers[state].timers) for state in states]
        sizes = [
            size
            for size in TICKS
            if _per_level(timers.timetable, ((size + BRANCHES) ** count for count in counts)) <= limit
        ]
        if len(sizes) < 2:
            return None
        needed = _ticks_needed(timers, LEAST_REACH)
        wanted = needed if self.timetable.is_endless else _ticks_needed(timers, FINITE_REACH)
        first = sum(1.0 * (wanted > size) for size in sizes[:-2]) + len(sizes) * (needed > sizes[-2])
        return Ladder(sizes, cache(lambda rung: self._solver(Ticked(timers, sizes[rung]))), first, is_exact=True)

    @cached_property
    def by_fits(self) -> Ladder | None:
        """A time with the coefficient of variation c needs 1/c² phases at the least."""
        times = {name: self.timetable.times[name] for name in self.general}
        sizes, cheap = self._affordable(FITS, lambda size: dict.fromkeys(times, size))
        if len(sizes) < FEWEST_FITS or any(time.dist == "deterministic" for time in times.values()):
            return None
        needed = reduce(np.maximum, [np.divide(time.mean * time.mean, time.variance()) for time in times.values()])

        def space(rung: int) -> Any:
            return self._with({name: coxian_phases(time, sizes[rung]) for name, time in times.items()})

        first = sum(1.0 * (needed > size + 0.5) for size in sizes)
        first = where(first + FEWEST_FITS > len(sizes), len(sizes), first)
        safety = CORNER_SAFETY if self._cornered else FIT_SAFETY
        return Ladder(sizes, cache(space), first, is_exact=False, safety=safety, cheap=cheap)

    @cached_property
    def by_means_alone(self) -> Ladder | None:
        """Some measures depend on a time's mean alone, as Erlang's loss formula does. Erlang times of a few orders then
        give the same answer. The stand-ins for copies of a fixed time move together, and would hide that."""
        orders, _ = self._affordable(ORDERS[:FEWEST_FITS], lambda order: dict.fromkeys(self.general, order))
        times = {name: self.timetable.times[name] for name in self.general}
        if len(orders) < FEWEST_FITS or all(time.dist != "deterministic" for time in times.values()):
            return None

        def space(rung: int) -> Any:
            stages = orders[rung]
            return self._with({name: erlang_phases(stages, time.mean) for name, time in times.items()})

        return Ladder(orders, cache(space), 0.0, is_exact=False, worst_error=EXACT)

    def by_smoothing(self, at_a_time: bool) -> Ladder | None:
        """An answer has kinks where a corner of one time meets the time asked for, or a corner of another."""
        orders, cheap = self._affordable(ORDERS, self._smoothed_counts)
        if len(orders) < FEWEST_FITS:
            return None
        has_kinks = len(self._cornered) >= (1 if at_a_time else 2)
        safety = CORNER_SAFETY if has_kinks else SAFETY
        return Ladder(orders, lambda rung: self.smoothed(orders[rung]), 0.0, False, SERIES, safety, cheap=cheap)

    def _smoothed(self, order: int) -> Any:
        return self._with({name: smoothed_phases(self.timetable.times[name], order) for name in self.general})

    def too_large(self) -> TooManyStates:
        """The error for when no ladder can be had."""
        counts = self._smoothed_counts(ORDERS[FEWEST_FITS - 1])
        return self._too_large(self._size(self._phase_counts | counts), self.general)

    def _with(self, stand_ins: dict[str, Phases]) -> Any:
        return self._solver(Phased(self.timetable, self.phases | stand_ins))

    def _smoothed_counts(self, order: int) -> dict[str, int]:
        return {name: phase_count(self.timetable.times[name], order) for name in self.general}

    def _affordable(self, sizes: Iterable[int], counts: Callable[[int], dict[str, int]]) -> tuple[list[int], int]:
        """The sizes that can be solved, and how many of them are cheap."""
        limit = FITTED_PHASES if self.timetable.is_endless else FITTED_STATES
        shares = {size: self._size(self._phase_counts | counts(size)) / limit for size in sizes}
        return [size for size in shares if shares[size] <= 1], sum(share <= CHEAP_SHARE for share in shares.values())

    def _size(self, phases: Mapping[str, int]) -> float:
        """How many states an expansion can have, if each clock has so many phases."""
        return _per_level(self.timetable, (_ages(clocks, phases) * count for clocks, count in self._settings.items()))

    @cached_property
    def _settings(self) -> dict[tuple[tuple[str, int], ...], int]:
        """How many states have each set of clocks and copies."""
        counts: dict[tuple[tuple[str, int], ...], int] = {}
        for state in self.timetable.states:
            clocks = tuple((name, setting.copies) for name, setting in self.timetable[state].clocks.items())
            counts[clocks] = counts.get(clocks, 0) + 1
        return counts

    def _too_large(self, size: float, names: list[str]) -> TooManyStates:
        copies = {name: max(dict(clocks).get(name, 0) for clocks in self._settings) for name in names}
        clocks = " and ".join(
            f"'{name}'" if copies[name] == 1 else f"'{name}' ({copies[name]} copies)" for name in names
        )
        where = " at each level" if self.timetable.is_endless else ""
        return TooManyStates(
            f"Keeping track of the ages of {clocks} would take about {size:.2g} states{where}, which is too many. "
            "Use fewer copies or phases, or exponential times for the clocks that matter least."
        )


def _ages(clocks: Iterable[tuple[str, int]], phases: Mapping[str, int]) -> float:
    """The ways to put each clock's copies into its phases."""
    ways = math.prod(math.comb(copies + phases.get(name, 1) - 1, copies) for name, copies in clocks)
    return float(min(ways, 10**100))


def _per_level(timetable: Timetable, sizes: Iterable[float]) -> float:
    """Their total, or for an unbounded model their mean for a level."""
    total, process = sum(sizes), timetable.process
    if not timetable.is_endless:
        return total
    highest = max(int(np.sum(process.level(state))) for state in timetable.states[-100:])
    return total / (highest + 1)


def _ticks_needed(timers: Timers, deviations: float) -> Number:
    """The mean number of ticks and so many standard deviations more, for the timer that needs the most."""
    needs = []
    for timer, pace in timers.paces.items():
        times = [timers.timetable.times[name] for name, _ in timer]
        reaches = [pace * t.mean + deviations * np.sqrt(pace * t.mean + pace * pace * t.variance()) for t in times]
        needs.append(reduce(np.minimum, reaches))
    return reduce(np.maximum, needs, 0.0) + 2
