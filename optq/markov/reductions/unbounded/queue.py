"""A queue with one unbounded count. This gives its stability test, its cuts, and what lies beyond them.

The first cut is raised until it is well above the last level at which the model was seen to change.
"""

import math
from functools import cache, cached_property
from typing import Any

import numpy as np

from optq.markov.process.high_levels import Rates
from optq.markov.reductions.unbounded import drift
from optq.markov.reductions.unbounded.edge import all_of, any_of
from optq.markov.reductions.unbounded.levels import FAR, MAX_SCANNED, SPREAD, Levels
from optq.markov.reductions.unbounded.reader import Counts, Reader
from optq.markov.reductions.unbounded.region import Cut, cut_at
from optq.markov.states.parts import Path
from optq.markov.states.rewards import Rewards, keys_in
from optq.model import FULL_LOAD, Stability
from optq.tracing.symbol import Number

LOW_CAP = 12  # which is enough for a queue that is shown to repeat from half of it
FIRST_CAP = 32
HEADROOM = 128  # levels between the last change and the cap, which are all probed
MAX_STATES = 400_000
JUMPS_IN_CUT = 4  # so that the longest jump cannot clear the edge
RIM = 0.25  # the share of a cut's levels that belong to its edge
NEAR = 4  # rewards up to this many times the cap are held against the edge


class InfiniteQueue:
    def __init__(self, model: Any, start: Any, path: Path | None = None) -> None:
        """`path` is the place of the count in a state, if that is not the model's `level`."""
        self.reader = reader = Reader(model, () if path is None else [path], 1)
        self.start, self.max_states = start, MAX_STATES
        self._cut = cache(lambda cap: cut_at(reader, start, (cap,), RIM, MAX_STATES))
        self.levels_above = cache(self._probe_above)
        self._regimes = cache(drift.regimes)
        self._headroom = HEADROOM
        self._first_cap = self._with_room(LOW_CAP)
        first = self.levels_above(self._first_cap)
        if not (first and first.is_repeating):
            self._first_cap = self._with_room(FIRST_CAP)
            self._headroom = max(HEADROOM, self._first_cap)
            first = self.levels_above(self._first_cap)
        # If only the rates change, a higher cut would find the same phases, and a stability test can do without it.
        self._far_up = first if first and first.only_rates_change else self.levels

    @cached_property
    def rewards(self) -> Rewards:
        inside = self._cut(self.cap).space
        if not self.levels:
            return inside.rewards
        return Rewards(self.reader.model, [*inside.states, *self.levels.probed_states(self.cap)])

    @property
    def levels(self) -> Levels | None:
        return self.levels_above(self.cap)

    @property
    def first_caps(self) -> Counts:
        """Of a truncation."""
        return (max(self.cap, FIRST_CAP),)

    def cut(self, caps: Counts) -> Cut:
        return self._cut(*caps)

    def stability(self) -> Stability | None:
        return self._stability

    @cached_property
    def _stability(self) -> Stability | None:
        """None if the queue is finite after all, or cannot be probed."""
        levels = self._far_up
        if not (levels and levels.probes):
            return None
        level = max(levels.probes)
        place = "" if levels.repeats_from or levels.period > 1 else f" at level {level:,}"
        return Stability(self.highest_load(levels, (level,)), f"the utilisation{place}")

    def highest_load(self, levels: Levels, heights: tuple[int, ...]) -> Number:
        """Of queues whose levels are all like one of these."""
        return drift.highest_load([regime for level in heights for regime in self._regimes(levels, level)])

    def rewards_near(self, cut: Cut) -> Rewards | None:
        (cap,) = cut.caps
        states = list(self.levels.probed_states(cap, NEAR * cap)) if self.levels else []
        return Rewards(self.reader.model, states) if states else None

    def may_earn_beyond(self, cut: Cut, key: Any) -> bool:
        """A reward such as `n // 10 == 15`, or one with the key ("p", n // 2), can lie between the probes."""
        if self.rewards.ever(key) or ("availability" in keys_in(key) and self.fails_beyond(cut)):
            return True
        if not self.levels or self.levels.high_rewards.rows is None:
            return len(cut.edge) < MAX_SCANNED
        high, (cap,) = self.levels.high_rewards, cut.caps
        return any(high.degree(named) == np.inf or high.last_level(named) > cap for named in keys_in(key))

    def fails_beyond(self, cut: Cut) -> bool:
        (cap,) = cut.caps
        is_always_up = bool(cut.space.rewards.up.all())
        if self.levels:
            may_be_missed = self.levels.high_moves.rates is Rates.UNKNOWN and len(cut.edge) < MAX_SCANNED
            return self.levels.fails_above(cap) or (is_always_up and may_be_missed)
        return is_always_up and any(cap < 2 * landmark < FAR for landmark in self.reader.landmarks)

    @cached_property
    def cap(self) -> int:
        """The first cap with room below it in which the probes see no more change."""
        cap = self._first_cap
        while levels := self.levels_above(cap):
            last_change = max(levels.repeats_from or 0, levels.opens_at)
            if last_change <= levels.floor:
                break
            cap = last_change + min(last_change, self._headroom)
        return cap

    def _with_room(self, cap: int) -> int:
        """For the start, and for the longest jump."""
        cap += 2 * self.reader.level(self.start)
        return max(cap, JUMPS_IN_CUT * self._cut(cap).jump)

    def _probe_above(self, cap: int) -> Levels | None:
        cut = self._cut(cap)
        if cut.is_whole:
            return None
        heights = cut.counts[:, 0]
        floor = max(cap // 2, cap - self._headroom)
        top = np.flatnonzero(heights >= min(heights.max(), (floor + cap) // 2))
        return Levels.above(self.reader, [cut.space.states[number] for number in top], floor, cap)

    def drains_beyond(self, caps: Counts) -> list[Number]:
        levels, (cap,) = self.levels, caps
        if not levels or levels.repeats_from:
            return [True]
        spread = {round(math.log(level, SPREAD)): level for level in levels.probes if level * SPREAD > cap}
        below_thresholds = {level - back for level in levels.high_moves.thresholds for back in (1, 2) if level > cap}
        heights = {*spread.values(), *below_thresholds.intersection(levels.probes)}
        return [self.highest_load(levels, tuple(sorted(heights))) < 1 if heights else True]

    def never_fails(self, cut: Cut, mttf: Number) -> Number:
        if self.fails_beyond(cut):
            return False
        stability = self.stability()
        is_unstable = stability.load >= FULL_LOAD if stability else False
        return any_of(self._escapes(cut), all_of(mttf == np.inf, is_unstable))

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
