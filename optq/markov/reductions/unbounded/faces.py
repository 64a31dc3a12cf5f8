"""The first stability test of a network: does one count go on rising once it is long?

Hold that count at a great height. The rest of the state is then a Markov chain of its own, the induced chain of a face
(Fayolle, Malyshev and Menshikov, 1995, Topics in the Constructive Theory of Countable Markov Chains). The count's load
is its mean speed up over its mean speed down in that chain, and at 1 or more it grows without bound.

The other counts are clipped. One that is overloaded in turn stays near its clip, and acts as the long queue that it is.
Two sizes of clip show what clipping changes, and twice that is taken off the load, which so errs towards stability.
"""

from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from optq.markov.reductions.unbounded.axes import Axis, Lattice
from optq.markov.reductions.unbounded.drift import load_of
from optq.markov.solvers.finite import expectation
from optq.markov.solvers.steady.long_run import long_run
from optq.markov.states.explore import explore
from optq.markov.states.rewards import Rewards
from optq.tracing.symbol import Number, where

USUAL_STATES = 400  # in a face, for each phase
MAX_STATES = 20_000
ROOM = (4, 64)  # the least and the most values that a count gets above its last change
LATEST_CHANGE = 100  # a count that still changes above this is clipped as if it never stopped changing
PINNED = 1e-3  # if such a count is at its clip more often than this, the face says nothing
MARGIN = 2  # the error falls at least as 1 / clip, so it is at most the difference between the two sizes


class Flow(NamedTuple):
    """The mean speeds of the held count, and the chance that a count which has not settled is at its clip."""

    up: Number
    down: Number
    pinned: Number


class Face:
    def __init__(self, lattice: Lattice, axis: Axis, height: int) -> None:
        self._lattice, self._held, self._height = lattice, axis, height
        others = [other for other in lattice.axes if other is not axis]
        self._unsettled = [other.number for other in others if other.repeats_from > LATEST_CHANGE]
        room = int(np.clip(USUAL_STATES ** (1 / len(others)), *ROOM))
        _, coarse = self._flow(room // 2)
        self.states, fine = self._flow(room)
        up = np.maximum(fine.up - MARGIN * abs(fine.up - coarse.up), 0.0)
        down = fine.down + MARGIN * abs(fine.down - coarse.down)
        self.load = where(fine.pinned < PINNED, load_of(up, down), 0.0)

    @classmethod
    def of(cls, lattice: Lattice, axis: Axis, height: int) -> "Face | None":
        """None if the count has a bound, or the face cannot be explored."""
        if axis.summit is None or axis.is_cyclic:
            return None
        try:
            return cls(lattice, axis, height)
        except Exception:  # too many phases, or the model's code fails at a height that it may never reach
            return None

    def _flow(self, room: int) -> tuple[list[Any], Flow]:
        lattice, reader, held = self._lattice, self._lattice.reader, self._held.number
        clips = [room if axis.number in self._unsettled else axis.repeats_from + room for axis in lattice.axes]

        ways_out, counts_of = cache(reader.ways_out), cache(reader.counts)

        @cache
        def clipped(state: Any) -> Any:
            counts = list(map(min, counts_of(state), clips))
            counts[held] = self._height
            return lattice.state(state, counts)

        def transitions(state: Any) -> list[tuple[Any, Number]]:
            return [(clipped(target), rate) for target, rate in ways_out(state)]

        def speeds(state: Any) -> dict[str, Number]:
            counts = counts_of(state)
            rises = [(counts_of(target)[held] - self._height, rate) for target, rate in ways_out(state)]
            return {
                "up": sum(rise * rate for rise, rate in rises if rise > 0),
                "down": sum(-rise * rate for rise, rate in rises if rise < 0),
                "pinned": any(counts[number] == clips[number] for number in self._unsettled),
            }

        states, chain, terms = explore(transitions, [clipped(self._held.summit)], MAX_STATES)
        mean = expectation(lambda weights: long_run(chain, weights), terms.values, chain.size)
        rewards = Rewards(SimpleNamespace(rewards=speeds), states)
        return states, Flow(*(mean(rewards[name]) for name in Flow._fields))
