"""One process with the mean rates of a cycle. It is never solved, but shows the states and rewards of all the slots."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any

from optq.errors import InputError, in_user_code, shown
from optq.markov.process.base import Process, Transition
from optq.markov.process.high_levels import HighLevels, HighMoves, HighRewards
from optq.markov.reductions.schedules.cycle import Cycle
from optq.markov.reductions.schedules.slots import SlotProcess, Wrapping
from optq.markov.states.explore import BadRate
from optq.tracing.symbol import Number, graph_in

SAME_MEANING = "A schedule cannot set a parameter that changes what a state means, such as the size of a fleet."


class Averaged(Process):
    def __init__(self, cycle: Cycle, wrapping: Wrapping) -> None:
        shares = dict.fromkeys(cycle.variants, 0.0)
        for variant, length in zip(cycle.variants, cycle.lengths):
            shares[variant] += length / cycle.period
        processes = {variant: wrapping(variant.process) for variant in shares}
        super().__init__(processes[cycle.variants[cycle.stretches[0].slot]])
        self._slots: list[tuple[SlotProcess, float]] = [(processes[one], share) for one, share in shares.items()]

        readings = [process.reading for process, _ in self._slots]
        self.reading = copy.copy(self.wrapped.reading)
        self.reading.high_levels = _InAllSlots([reading.high_levels for reading in readings])
        self.reading.landmarks = set[int]().union(*(reading.landmarks for reading in readings if self.unbounded))
        self.reading.graph = lambda numbers=None: cycle.graph or graph_in(numbers)

    def transitions(self, state: Any) -> list[Transition]:
        rates: dict[Any, Number] = {}
        for process, share in self._slots:
            try:
                pairs = process.transitions(state)
            except BadRate as error:
                raise InputError(f"{error} {SAME_MEANING}") from None
            for target, rate in pairs:
                rates[target] = rates.get(target, 0.0) + share * rate
        return list(rates.items())

    def rewards(self, state: Any) -> Mapping[Any, Number]:
        means: dict[Any, Number] = {}
        for process, share in self._slots:
            earned = process.rewards(state)
            if type(earned) is not dict and not isinstance(earned, Mapping):
                return earned  # whoever asked will say what is wrong with it
            for key, reward in earned.items():
                try:
                    means[key] = means.get(key, 0.0) + share * reward
                except TypeError as error:
                    raise in_user_code(error, f"The reward '{key}' of state {shown(state)}") from error
        return means

    def is_up(self, state: Any) -> bool:
        return all(process.is_up(state) for process, _ in self._slots if not process.is_left_at_once(state))


class _InAllSlots:
    """What holds far up the queue, whatever the slot."""

    def __init__(self, each: list[HighLevels]) -> None:
        self._each = each

    def moves(self, states: Iterable[Any]) -> HighMoves:
        states = list(states)
        rates, thresholds = zip(*(one.moves(states) for one in self._each))
        return HighMoves(max(rates), set[int]().union(*thresholds))

    def rewards(self, states: Iterable[Any]) -> HighRewards:
        states = list(states)
        rows, thresholds = zip(*(one.rewards(states) for one in self._each))
        return HighRewards(
            None if None in rows else [row for own in rows for row in own], set[int]().union(*thresholds)
        )
