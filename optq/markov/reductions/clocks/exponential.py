"""Replaces each clock by an exponential time with the same mean.

That process has only rates, and the same states and ways between them as the model. So exploring it finds the model's
states, rewards and clocks, and shows whether its levels repeat. For a model without clocks it is the model itself.
"""

from collections.abc import Mapping
from typing import Any

from optq.errors import AccuracyError, shown
from optq.markov.process.base import Process, Transition
from optq.markov.process.timetable import Timetable
from optq.markov.reductions.clocks.expansion import with_frequencies
from optq.tracing.symbol import Number


class WithExponentialTimes(Process):
    """`timetable.times` has the clocks that were met so far."""

    def __init__(self, wrapped: Process) -> None:
        super().__init__(wrapped)
        self.timetable = Timetable(wrapped)
        self._known_clocks: int | None = None

    def transitions(self, state: Any) -> list[Transition]:
        if not self.reading.has_clocks:
            pairs = self.wrapped.transitions(state)
            if not self.reading.has_clocks:  # reading this state may have shown the first
                return pairs
        timing, times = self.timetable[state], self.timetable.times
        if self._known_clocks is not None and len(times) > self._known_clocks:
            raise _late_clock(state, list(times)[-1])
        pairs = [(move.target, move.rate) for move in timing.moves]
        for name, setting in timing.clocks.items():
            ring_rate = self.timetable.ring_rate(state, name)
            pairs += [(target, chance * ring_rate) for target, chance in setting.rings]
        return pairs

    def rewards(self, state: Any) -> Mapping[Any, Number]:
        own = self.wrapped.rewards(state)
        if not self.reading.has_clocks:
            return own
        ring_rates = dict.fromkeys(sorted(self.timetable.times), 0.0)
        ring_rates.update((name, self.timetable.ring_rate(state, name)) for name in self.timetable[state].clocks)
        return with_frequencies(state, own, ring_rates)

    def expect_no_more_clocks(self) -> None:
        """Once a method has been chosen for the clocks that are known, another must not pass for exponential."""
        self._known_clocks = len(self.timetable.times)


def _late_clock(state: Any, name: str) -> AccuracyError:
    return AccuracyError(
        f"The clock '{name}' first runs in state {shown(state)}, far above the levels at which optq looks for clocks. "
        "Bound the queue in transitions(), or write that level as a comparison with a parameter."
    )
