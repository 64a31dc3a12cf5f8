"""Reads an unbounded model: each state's counts."""

import numbers
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from optq.errors import InputError, in_user_code, shown
from optq.markov.states.parts import Path, part_at

Counts = tuple[int, ...]


class Reader:
    def __init__(self, model: Any, paths: Sequence[Path] = (), dimension: int | None = None) -> None:
        """The counts are the parts of a state at `paths`, or else what `level` gives: `dimension` numbers, if known."""
        self.model, self.paths, self._dimension = model, paths, dimension
        self.batches, self.graph, self.ways_out = model.reading.batches, model.reading.graph, model.transitions

    @property
    def landmarks(self) -> set[int]:
        return self.model.reading.landmarks

    def remember(self) -> None:
        """From now on each state is read only once. That pays in a search, whose many cuts share most states."""
        self.counts = cache(self.counts)  # type: ignore[method-assign]
        self.ways_out = cache(self.ways_out)

    def counts(self, state: Any) -> Counts:
        if not self.paths:
            return self._as_given(state)
        try:
            return tuple([abs(part_at(state, path)) for path in self.paths])
        except (TypeError, IndexError):  # a state of another form, such as a start that is used once
            return (0,) * len(self.paths)

    def _as_given(self, state: Any) -> Counts:
        try:
            given = self.model.level(state)
        except Exception as error:
            raise in_user_code(error, f"level({shown(state)})") from error
        if type(given) is int and given >= 0 and self._dimension in (None, 1):
            return (given,)
        counts = given if isinstance(given, tuple | list) or np.ndim(given) else (given,)
        if not len(counts) or not all(map(_is_count, counts)):
            raise InputError(
                f"level({shown(state)}) gave {shown(given)}. Return a whole number, 0 or more, or a tuple of them."
            )
        if self._dimension in (None, len(counts)):
            return tuple(map(int, counts))
        if not any(counts):
            return (0,) * self._dimension
        raise InputError(f"level({shown(state)}) gave {shown(given)}. Return {self._dimension} counts for every state.")

    def level(self, state: Any) -> int:
        return sum(self.counts(state))


def _is_count(value: Any) -> bool:
    """A whole float is one too, as from a state that started as `np.zeros(2)`."""
    is_whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    return is_whole and value >= 0
