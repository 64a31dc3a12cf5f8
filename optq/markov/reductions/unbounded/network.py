"""A network: several unbounded counts. This gives its cuts and what lies beyond them, for a truncation."""

from collections.abc import Iterable
from functools import cache, cached_property
from typing import Any

import numpy as np

from optq.markov.reductions.unbounded import sizing
from optq.markov.reductions.unbounded.axes import Lattice
from optq.markov.reductions.unbounded.counts import Survey, unnamed
from optq.markov.reductions.unbounded.levels import FAR
from optq.markov.reductions.unbounded.network_drift import NetworkDrift
from optq.markov.reductions.unbounded.reader import Counts, Reader
from optq.markov.reductions.unbounded.region import Cut, cut_at
from optq.markov.states.rewards import Rewards
from optq.model import Stability
from optq.tracing.symbol import Number

JUMPS_IN_CUT = 4
NEAR = 4  # rewards up to this many times the caps are held against the edge


class Network:
    max_states = sizing.ALONE.max_states

    def __init__(self, model: Any, start: Any, survey: Survey) -> None:
        self.reader = Reader(model, [count.path for count in survey.counts], survey.dimension)
        self.names = [count.name for count in survey.counts] or list(map(unnamed, range(survey.dimension)))
        self._lattice = Lattice(self.reader, survey)  # without axes, if the counts are not parts of the state
        self.drift = NetworkDrift(self._lattice)
        self._cut = cache(lambda caps: cut_at(self.reader, start, caps, sizing.RIM, sizing.ALONE.max_states))
        self.first_caps = self._first_caps(start, survey.sample)
        self.cut(self.first_caps)  # which explains any mistake in the model
        if self.reader.graph(None):
            self.reader.remember()

    @cached_property
    def rewards(self) -> Rewards:
        beyond = self._probed_states([FAR] * len(self.names))
        return Rewards(self.reader.model, [*self.cut(self.first_caps).space.states, *self._lattice.sample, *beyond])

    def stability(self) -> Stability | None:
        return self.drift.stability

    def drains_beyond(self, caps: Counts) -> list[Number]:
        return self.drift.drains_beyond(caps)

    def never_fails(self, cut: Cut, mttf: Number) -> Number:
        """There is no test for a network."""
        return False

    def cut(self, caps: Counts) -> Cut:
        return self._cut(caps)

    def rewards_near(self, cut: Cut) -> Rewards | None:
        states = self._probed_states([NEAR * cap for cap in cut.caps])
        return Rewards(self.reader.model, states) if states else None

    def may_earn_beyond(self, cut: Cut, key: Any) -> bool:
        return self.rewards.ever(key)

    def fails_beyond(self, cut: Cut) -> bool:
        if not self._lattice.axes:
            return bool(cut.space.rewards.up.all()) and 2 * max(self.reader.landmarks, default=0) > min(cut.caps)
        if cut.space.rewards.up.all() and not all(map(self.reader.model.is_up, self._rewarded(self._corner(FAR)))):
            return True
        return any(axis.fails_above(cap) for axis, cap in zip(self._lattice.axes, cut.caps))

    def _first_caps(self, start: Any, sample: list[Any]) -> Counts:
        """With room for the start, for the longest jumps, and for every new way between phases."""
        dimension = len(self.names)
        least = sizing.LOWEST_CAP + dimension * np.array(self.reader.counts(start))
        for state in sample if len(sample) > 1 else ():
            for target, _ in self.reader.ways_out(state):
                jump = np.subtract(self.reader.counts(target), self.reader.counts(state))
                least = np.maximum(least, max(JUMPS_IN_CUT, dimension) * jump)
        for axis in self._lattice.axes:
            least[axis.number] = max(least[axis.number], 2 * axis.opens_at)
        return tuple(sizing.rung_above(cap, sizing.IN_SEARCH.rungs) for cap in least)

    def _probed_states(self, heights: list[int]) -> list[Any]:
        """Along each axis up to its height, and where all counts are that long."""
        states = self._rewarded(self._corner(min(heights)))
        for axis, highest in zip(self._lattice.axes, heights):
            states += self._rewarded(
                state for height in axis.probes if height <= highest for state in axis.states(height)
            )
        return states

    def _corner(self, height: int) -> list[Any]:
        return self._lattice.corner(height) if self._lattice.axes else []

    def _rewarded(self, states: Iterable[Any]) -> list[Any]:
        """As far as the model's code can be run on them."""
        found = []
        for state in states:
            try:
                self.reader.model.rewards(state), self.reader.model.is_up(state)
            except Exception:
                break
            found.append(state)
        return found
