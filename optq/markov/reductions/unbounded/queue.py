"""A queue with one unbounded count: matrix-geometric where its levels repeat, and otherwise truncated.

The first cut is raised until it is well above the last level at which the model was seen to change. From there a
truncation doubles, for each design and measure, until `accuracy` finds it large enough.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np

from optq.errors import AccuracyError
from optq.markov.reductions.unbounded import drift
from optq.markov.reductions.unbounded.edge import Attempt, Question, all_of, any_of, number_in
from optq.markov.reductions.unbounded.levels import FAR, SPREAD, Levels
from optq.markov.reductions.unbounded.qbd import Geometric
from optq.markov.reductions.unbounded.reader import Reader
from optq.markov.reductions.unbounded.region import Cut, cut_at
from optq.markov.solvers.finite import MTTF
from optq.markov.states.explore import TooManyStates
from optq.markov.states.parts import Path
from optq.markov.states.rewards import Rewards
from optq.measures import Key
from optq.model import FULL_LOAD, Stability, require_stable
from optq.tracing.refine import refine
from optq.tracing.symbol import Number, where

FIRST_CAP = 32
HEADROOM = 128  # levels between the last change and the cap, which are all probed
MAX_STATES = 400_000
JUMPS_IN_CUT = 4  # so that the longest jump cannot clear the edge
RIM = 0.25  # the share of a cut's levels that belong to its edge
DOUBLINGS = 20  # more than MAX_STATES allows
BOUNDARY_RAISES = (1, 2, 4, 16, 64, 256)  # the multiples of the cap above which a reward is tried as a polynomial
MAX_BOUNDARY = 20_000  # states in a raised boundary
NEAR = 4  # rewards up to this many times the cap are held against the edge


class InfiniteQueue:
    """Offers what a finite `Space` does, and `stability`."""

    def __init__(self, model: Any, start: Any, path: Path | None = None) -> None:
        """`path` is the place of the count in a state, if that is not the model's `level`."""
        self._reader = reader = Reader(model, () if path is None else [path], 1)
        self._start = start
        self._cut = cache(lambda cap: cut_at(reader, start, (cap,), RIM, MAX_STATES))
        self._levels_above = cache(self._probe_above)
        self._geometric = cache(self._geometric_above)
        self._regimes = cache(drift.regimes)
        cap = FIRST_CAP + 2 * reader.level(start)
        self._first_cap = max(cap, JUMPS_IN_CUT * self._cut(cap).jump)
        self._headroom = max(HEADROOM, self._first_cap)
        first = self._levels_above(self._first_cap)
        # If only the rates change, a higher cut would find the same phases, and a stability test can do without it.
        self._far_up = first if first and first.only_rates_change else self.levels

    @cached_property
    def rewards(self) -> Rewards:
        inside = self._cut(self._cap).space
        if not self.levels:
            return inside.rewards
        return Rewards(self._reader.model, [*inside.states, *self.levels.probed_states(self._cap)])

    @property
    def levels(self) -> Levels | None:
        return self._levels_above(self._cap)

    def stability(self) -> Stability | None:
        """None if the queue is finite after all, or cannot be probed."""
        levels = self._far_up
        if not (levels and levels.probes):
            return None
        level = max(levels.probes)
        place = "in a long queue" if levels.repeats_from or levels.period > 1 else f"at level {level:,}"
        load = drift.highest_load(self._regimes(levels, level))
        return Stability(load, f"the mean rate of rising over the mean rate of falling, {place},")

    def measure(self, time: Number = None, average: bool = False, step: float | None = None) -> Callable[[Any], Number]:
        """As `Space.measure`. Only the steady state needs the queue to be stable."""
        question = Question(time, average, step)
        graph = self._reader.graph(time)
        attempts = cache(lambda cap: Attempt(self._cut(cap), question, self))
        failure = _too_long(question)

        def attempt(doublings: int, key: Any) -> tuple[Number, Number]:
            try:
                return self._judged(attempts(self._cap * 2**doublings), question, key)
            except TooManyStates:
                raise failure from None

        truncated = refine(attempt, range(DOUBLINGS), graph, failure)

        def compute(key: Any) -> Number:
            if question.needs_stability(key) and graph is None:
                require_stable(self)  # type: ignore[arg-type]
            if self._cut(self._cap).is_whole:
                return attempts(self._cap).value(key)
            exact = self._exact(key) if question.needs_stability(key) and key is not None else None
            value = truncated(key) if exact is None else exact
            self._reader.batches.warn_if_rare(key, value)
            return value

        return compute

    def rewards_near(self, cut: Cut) -> Rewards | None:
        (cap,) = cut.caps
        states = list(self.levels.probed_states(cap, NEAR * cap)) if self.levels else []
        return Rewards(self._reader.model, states) if states else None

    def fails_beyond(self, cut: Cut) -> bool:
        (cap,) = cut.caps
        if self.levels:
            return self.levels.fails_above(cap)
        is_always_up = bool(cut.space.rewards.up.all())
        return is_always_up and any(cap < 2 * landmark < FAR for landmark in self._reader.landmarks)

    @cached_property
    def _cap(self) -> int:
        """The first cap with room below it in which the probes see no more change."""
        cap = self._first_cap
        while levels := self._levels_above(cap):
            last_change = max(levels.repeats_from or 0, levels.opens_at)
            if last_change <= levels.floor:
                break
            cap = last_change + min(last_change, self._headroom)
        return cap

    def _probe_above(self, cap: int) -> Levels | None:
        cut = self._cut(cap)
        if cut.is_whole:
            return None
        heights = cut.counts[:, 0]
        floor = max(cap // 2, cap - self._headroom)
        top = np.flatnonzero(heights >= min(heights.max(), (floor + cap) // 2))
        return Levels.above(self._reader, [cut.space.states[number] for number in top], floor, cap)

    def _geometric_above(self, cap: int) -> Geometric | None:
        levels = self._levels_above(cap)
        return Geometric.of(levels, self._start) if levels else None

    def _exact(self, key: Key) -> Number | None:
        """The matrix-geometric mean. A reward such as `n > 100` is a polynomial only above a higher boundary."""
        if not self._geometric(self._cap):
            return None
        for factor in BOUNDARY_RAISES:
            if factor > 1 and factor * len(self._cut(self._cap).edge) > MAX_BOUNDARY:
                break
            cap = factor * self._cap
            solution = self._geometric(cap) if cap > number_in(key) else None
            mean = solution.mean(key) if solution else None
            if mean is not None:
                return mean
        return None

    def _judged(self, attempt: Attempt, question: Question, key: Any) -> tuple[Number, Number]:
        """A measure on one cut, and whether to stop there."""
        value = attempt.value(key)
        if attempt.cut.is_whole:
            return value, True
        is_enough = attempt.is_enough(key, value)
        if question.needs_stability(key):
            # An unstable design is refused by its stability test, so do not look further for it.
            return value, any_of(all_of(is_enough, self._drains_beyond(attempt.cut)), self._is_unstable())
        if key == MTTF and not self.fails_beyond(attempt.cut):
            never_fails = any_of(self._escapes(attempt.cut), all_of(value == np.inf, self._is_unstable()))
            return where(never_fails, np.inf, value), any_of(is_enough, never_fails)
        return value, is_enough

    def _is_unstable(self) -> Number:
        stability = self.stability()
        return stability.load >= FULL_LOAD if stability else False

    def _drains_beyond(self, cut: Cut) -> Number:
        """Whether the queue falls at every higher level. If not, most of its probability may lie beyond the cut."""
        levels, (cap,) = self.levels, cut.caps
        if not levels or levels.repeats_from:
            return True
        spread = {round(math.log(level, SPREAD)): level for level in levels.probes if level * SPREAD > cap}
        return all_of(*(drift.highest_load(self._regimes(levels, level)) < 1 for level in spread.values()))

    @np.errstate(divide="ignore", invalid="ignore")
    def _escapes(self, cut: Cut) -> Number:
        """Whether the queue can grow for ever in phases that are all up, so that its mttf is infinite."""
        levels = self.levels
        if not (levels and levels.probes):
            return False
        level = max(levels.probes)
        up = {phase for phase, behaviour in zip(levels.phases, levels.probes[level]) if behaviour.is_up}
        escapes = []
        for regime in self._regimes(levels, level):
            if regime.phases <= up:
                entries = np.zeros(len(cut.edge))
                for number in np.flatnonzero(cut.edge & (cut.counts[:, 0] > levels.floor)):
                    entries[number] = levels.phase_of(cut.space.states[number]) in regime.phases
                escapes.append(all_of(regime.load >= FULL_LOAD, cut.space.before_failure([(1.0, entries)]) > 0))
        return any_of(*escapes)


def _too_long(question: Question) -> AccuracyError:
    if question.time is None:
        return AccuracyError(
            f"The queue's tail still matters after {MAX_STATES:,} states: it is unstable or very nearly so, or a "
            "reward grows very fast. Raise a service rate, lower the demand, or ask for fewer measures."
        )
    return AccuracyError(
        f"By that time the queue may have spread over more than {MAX_STATES:,} states. Ask for an earlier time, "
        "or bound the queue in transitions()."
    )
