"""The reductions for a model with clocks, each with the sizes that it can afford.

| clocks | steady state and mttf | at a time |
|---|---|---|
| all of phase type | their phases, exact | their phases, exact |
| the others one at a time | an MRGP, exact | smoothing, or else Coxian fits |
| the others overlapping | Coxian fits, or else smoothing | smoothing, or else Coxian fits |
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from optq.answer import Answer
from optq.markov.protocols import DISTRIBUTION, LOAD, Answers, Question, Solver
from optq.markov.reductions.clocks.convergence import EXACT, SAFETY, Expansions
from optq.markov.reductions.clocks.coxian import coxian_phases
from optq.markov.reductions.clocks.extrapolation import POWER_SERIES
from optq.markov.reductions.clocks.mrgp.counts import BRANCHES
from optq.markov.reductions.clocks.mrgp.embedded import Embedded, Embedding
from optq.markov.reductions.clocks.mrgp.uniformized import Uniformized, ticks_needed
from optq.markov.reductions.clocks.rhythm import Need
from optq.markov.reductions.clocks.smoothing import phase_count, smoothed_phases
from optq.markov.reductions.clocks.survey import Clocks, Limit, per_level
from optq.times.closed_form import erlang_phases
from optq.tracing.symbol import Number, where

TICKS = (4, 6, 8, 10, 13, 17, 22, 30, 42, 60, 85, 120, 170, 240, 340, 480, 680, 960, 1400, 2000)
EMBEDDED_TICKS = (4, 6, 8, 10, 12, 14, 16, 18, 21, 24, 28, 33, 40, 48)
ORDERS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096)
COXIAN_PHASES = (2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32)
# Fits do not improve evenly from one size to the next, and nothing does near a corner of a uniform or fixed time.
FIT_SAFETY, CORNER_SAFETY = 4.0, 18.0
FEWEST_SIZES = 3  # it takes so many to estimate an error
CHEAP = Limit(9_000, 60)  # an approximation that is acceptable already is refined up to this size
# How many standard deviations above the mean number of ticks an expansion starts. It must at least reach the first.
LEAST_REACH, FINITE_REACH = 2, 8
IN_STEP = 1_000  # rings; clocks that stay in step for longer are not independent, whatever their stand-ins do
BY_UNIFORMIZING = "one clock at a time, by uniformizing the rates that race it"


class PhaseType:
    """The exact expansion, for a model whose clocks are all of phase type."""

    name = "phase-type expansion"
    is_decisive = True

    def __init__(self, clocks: Clocks) -> None:
        self._clocks = clocks

    def obstacle(self, question: Question, key: Any) -> str | None:
        clocks = self._clocks
        size = clocks.size({})
        limit = clocks.limits.steady_phase_type if question.is_steady else clocks.limits.transient_phase_type
        if size > clocks.room(limit):
            return clocks.too_large(size, clocks.phases)
        return f"no phase-type time is exactly that of {clocks.general_names}" if clocks.general else None

    def answers(self, question: Question) -> Answers:
        expanded = self._solver.answers(question)

        def answer(key: Any) -> Answer:
            if key is LOAD:
                stability = self._solver.stability()
                return Answer(stability.load if stability else 0.0)
            found = expanded(key).after(f"{self.name} of every clock")
            return replace(found, method="with the time of each clock as its exponential phases")

        return answer

    @cached_property
    def _solver(self) -> Solver:
        return self._clocks.solver_with({})


def mrgp_obstacle(clocks: Clocks, question: Question) -> str | None:
    """What all the exact methods for general clocks need."""
    if not question.is_steady:
        return "the exact methods for general times give only the steady state and the mttf"
    size = clocks.size({})
    if size > clocks.room(clocks.limits.mrgp):
        return clocks.too_large(size, clocks.phases or clocks.general)
    return "general clocks run at once, with different ages" if clocks.timers.overlap else None


class EmbeddedChain(Expansions):
    """For the means of a finite model with light tails. It is quicker than uniformizing, and leaves that the rest."""

    name = "embedded chain of an MRGP"
    is_exact, worst_error = True, EXACT
    sizes, method = EMBEDDED_TICKS, BY_UNIFORMIZING

    def obstacle(self, question: Question, key: Any) -> str | None:
        if reason := mrgp_obstacle(self.clocks, question):
            return reason
        if self.clocks.timetable.process.unbounded or not question.needs_stability(key) or key is DISTRIBUTION:
            return "the embedded chain gives only the means of a finite model"
        return None if self._embedding else "a clock is paused, or the rates that race it are not multiples of one rate"

    def first(self) -> Number:
        assert self._embedding
        needed = self._embedding.ticks_needed()
        return _first_size(self.sizes, needed, needed)

    def expansion(self, size: int) -> Solver:
        assert self._embedding
        return Embedded(self._embedding, size)

    @cached_property
    def _embedding(self) -> Embedding | None:
        return Embedding.of(self.clocks.timers)


class Uniformization(Expansions):
    name = "uniformized MRGP"
    is_exact, method = True, BY_UNIFORMIZING

    def obstacle(self, question: Question, key: Any) -> str | None:
        if reason := mrgp_obstacle(self.clocks, question):
            return reason
        if not self.clocks.timers.has_pace:
            return "the rates that race a clock grow with the queue"
        return self.clocks.too_large(self._states(TICKS[1]), self.clocks.general) if len(self.sizes) < 2 else None

    @cached_property
    def sizes(self) -> list[int]:
        limit = self.clocks.room(self.clocks.limits.mrgp)
        return [size for size in TICKS if self._states(size) <= limit]

    def first(self) -> Number:
        needed = ticks_needed(self.clocks.timers, LEAST_REACH)
        wanted = needed if self.clocks.timetable.is_infinite else ticks_needed(self.clocks.timers, FINITE_REACH)
        return _first_size(self.sizes, wanted, needed)

    def expansion(self, size: int) -> Solver:
        return self.clocks.solver_for(Uniformized(self.clocks.timers, size))

    def _states(self, size: int) -> float:
        timers = self.clocks.timers
        return per_level(timers.timetable, (count * (size + BRANCHES) ** ages for ages, count in timers.ages.items()))


def _first_size(sizes: Sequence[int], wanted: Number, needed: Number) -> Number:
    """The position of the first size that is `wanted`, with room for one more; beyond them all if none is `needed`."""
    return sum(1.0 * (wanted > size) for size in sizes[:-2]) + len(sizes) * (needed > sizes[-2])


class Approximation(Expansions):
    """Puts phase-type times of each of `orders` in place of the general ones."""

    orders: Sequence[int]
    phase_count: Callable[[Any, int], int]

    def __init__(self, clocks: Clocks, limit: Limit) -> None:
        super().__init__(clocks)
        self._limit = clocks.room(limit)

    def obstacle(self, question: Question, key: Any) -> str | None:
        if len(self.sizes) < FEWEST_SIZES:
            return self.clocks.too_large(self._states[self.orders[FEWEST_SIZES - 1]], self.clocks.general)
        return None

    @cached_property
    def sizes(self) -> list[int]:
        return [order for order, states in self._states.items() if states <= self._limit]

    @cached_property
    def cheap(self) -> int:  # type: ignore[override]
        return sum(states <= min(self.clocks.room(CHEAP), self._limit) for states in self._states.values())

    @cached_property
    def _states(self) -> dict[int, float]:
        times = self.clocks.general
        counts = {order: {name: self.phase_count(times[name], order) for name in times} for order in self.orders}
        return {order: self.clocks.size(counts[order]) for order in self.orders}

    @property
    def _corners(self) -> int:
        """How many of the times have a step or a kink."""
        return sum(bool(time.corners()) for time in self.clocks.general.values())


class Insensitivity(Approximation):
    """Some measures depend on a time's mean alone, as Erlang's loss formula does.

    Erlang times of a few orders in place of a fixed one then give the same answer. Smoothing moves the copies of a
    fixed time together, and would hide that.
    """

    name = "test for insensitivity"
    orders, worst_error = ORDERS[:FEWEST_SIZES], EXACT
    phase_count = staticmethod(phase_count)

    def obstacle(self, question: Question, key: Any) -> str | None:
        if not question.is_steady or not _has_fixed_time(self.clocks):
            return "only the steady state with a fixed time is tested for insensitivity"
        return super().obstacle(question, key)

    def need(self, question: Question) -> Need:
        return Need(least=where(self.clocks.rhythm.need(question).least > IN_STEP, np.inf, 0.0))

    def expansion(self, size: int) -> Solver:
        stand_ins = {
            name: erlang_phases(size, time.mean) if time.dist == "deterministic" else smoothed_phases(time, size)
            for name, time in self.clocks.general.items()
        }
        return self.clocks.solver_with(stand_ins)


class CoxianFits(Approximation):
    """They have the variance of the real times, and so keep their rhythm."""

    name = "Coxian fit"
    orders = COXIAN_PHASES
    phase_count = staticmethod(lambda time, order: order)

    def obstacle(self, question: Question, key: Any) -> str | None:
        return "no Coxian time fits a fixed one" if _has_fixed_time(self.clocks) else super().obstacle(question, key)

    def first(self) -> Number:
        """A time with the coefficient of variation c needs 1/c² phases at the least."""
        times = self.clocks.general.values()
        needed = reduce(np.maximum, [np.divide(time.mean * time.mean, time.variance()) for time in times])
        first = sum(1.0 * (needed > size + 0.5) for size in self.sizes)
        return where(first + FEWEST_SIZES > len(self.sizes), len(self.sizes), first)

    def safety(self, question: Question) -> float:
        return CORNER_SAFETY if self._corners else FIT_SAFETY

    def expansion(self, size: int) -> Solver:
        return self.clocks.solver_with({name: coxian_phases(time, size) for name, time in self.clocks.general.items()})


class Smoothing(Approximation):
    name = "Erlang mixture"
    orders, series = ORDERS, POWER_SERIES
    phase_count = staticmethod(phase_count)

    def need(self, question: Question) -> Need:
        return self.clocks.rhythm.need(question)

    def safety(self, question: Question) -> float:
        """An answer has kinks where a corner of one time meets the time asked for, or a corner of another."""
        return CORNER_SAFETY if self._corners >= (2 if question.is_steady else 1) else SAFETY

    def expansion(self, size: int) -> Solver:
        return self.clocks.solver_with(
            {name: smoothed_phases(time, size) for name, time in self.clocks.general.items()}
        )


def _has_fixed_time(clocks: Clocks) -> bool:
    return any(time.dist == "deterministic" for time in clocks.general.values())
