"""Carries the errors of a solver's answers into whatever a model's own code computes from them.

The code is run again with one answer moved by its error, to either side, and the changes are added up.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager

import numpy as np

from optq.answer import Answer, Kind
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
        estimated = [answer for answer in given if answer.kind is Kind.ESTIMATED]
        if estimated and type(value) is Symbol:  # each design has its own error
            return Answer(value, 0.0, Kind.ESTIMATED, (step,), method=estimated[0].method)
        read = [answer for answer in self._read_by(recompute) if answer.kind is Kind.ESTIMATED] if estimated else []
        error = sum(self._change(recompute, answer) for answer in read if type(answer.value) is not Symbol)
        if not error:
            return Answer(value, steps=(step,), method=method)
        return Answer(value, error, Kind.ESTIMATED, (step,), method=read[0].method)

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
