"""Carries the errors of a solver's answers into whatever a model's own code computes from them.

The code is run again with one answer moved by its error, to either side, and the changes are added up. For
simulated answers, it is run with each replication left out in turn, which takes in how they vary together.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from optq.answer import Answer, Kind
from optq.sampling import half_width
from optq.tracing.symbol import Number, Symbol


class Sources:
    """The answers that one model's solver has given."""

    def __init__(self) -> None:
        self.answers: dict[Hashable, Answer] = {}
        self._stand_in: Callable[[Answer], Number] | None = None

    def value_of(self, answer: Answer) -> Number:
        """What the model's code is to see."""
        value = answer.required()
        return self._stand_in(answer) if self._stand_in else value

    def inherited(self, value: Number, recompute: Callable[[], Number], step: str) -> Answer:
        """The answer for a value that `recompute` makes afresh from these."""
        given = list(self.answers.values())
        method = next((answer.method for answer in given if answer.method), "")
        approximate = [answer for answer in given if answer.is_approximate]
        if approximate and type(value) is Symbol:  # each design has its own error
            return Answer(value, 0.0, Kind.ESTIMATED, (step,), method=approximate[0].method)
        read = [answer for answer in self._read_by(recompute) if answer.is_approximate] if approximate else []
        sampled = [answer for answer in read if answer.jackknife is not None]
        bounded = [answer for answer in read if answer.jackknife is None and type(answer.value) is not Symbol]
        changes = [(answer, self._change(recompute, answer)) for answer in bounded]
        error = sum(change for _, change in changes)
        causes = [answer for answer, change in changes if change]
        jackknife = self._jackknife(recompute, sampled) if sampled else None
        if jackknife is not None and np.ptp(jackknife) != 0:
            error, causes = error + np.nan_to_num(half_width(jackknife), nan=np.inf), [*sampled, *causes]
        else:
            jackknife = None
        if not causes:
            return Answer(value, steps=(step,), method=method)
        first = next((answer for answer in causes if answer.kind is Kind.SIMULATED), causes[0])
        return Answer(value, error, first.kind, (step,), method=first.method, jackknife=jackknife)

    def forget_simulated(self) -> bool:
        """So that they are read again, all from a simulation of one length. Gives whether there were any."""
        keys = [key for key, answer in self.answers.items() if answer.kind is Kind.SIMULATED]
        for key in keys:
            del self.answers[key]
        return bool(keys)

    def _jackknife(self, recompute: Callable[[], Number], sampled: list[Any]) -> np.ndarray:
        def without(left_out: int) -> Number:
            with self._standing_in(lambda one: one.value if one.jackknife is None else one.jackknife[left_out]):
                return recompute()

        return np.array([without(left_out) for left_out in range(len(sampled[0].jackknife))], float)

    def _read_by(self, recompute: Callable[[], Number]) -> list[Answer]:
        read: dict[int, Answer] = {}
        with self._standing_in(lambda answer: read.setdefault(id(answer), answer).value):
            recompute()
        return list(read.values())

    def _change(self, recompute: Callable[[], Number], moved: Answer) -> float:
        def shifted(shift: float) -> Number:
            with self._standing_in(lambda answer: answer.value + shift if answer is moved else answer.value):
                return recompute()

        # Both sides, since max(mean − limit, 0) is flat on one. A mean keeps its sign, so that a root of it exists.
        low, high = -moved.error, moved.error
        if abs(moved.value) < moved.error:
            low, high = (-moved.value, high) if moved.value >= 0 else (low, -moved.value)
        changes = np.abs(np.array([shifted(low), shifted(high)], float) - float(shifted(0.0)))
        return float(np.nan_to_num(changes, posinf=np.inf).max())

    @contextmanager
    def _standing_in(self, stand_in: Callable[[Answer], Number]) -> Iterator[None]:
        earlier, self._stand_in = self._stand_in, stand_in
        try:
            with np.errstate(all="ignore"):
                yield
        finally:
            self._stand_in = earlier
