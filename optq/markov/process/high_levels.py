"""Shows what a model does at all high levels of its queue, by running its code once on a symbolic level.

Probes can miss a change between them. This cannot: either it shows from which level on the transitions or the rewards
are regular, or it says that it cannot tell.
"""

import enum
from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from optq.markov.process.infinite_batches import InfiniteBatches, as_pairs
from optq.markov.process.symbolic_level import NeedsValue, OfLevel, Polynomial, Run, coefficients_of
from optq.markov.states.parts import Path, part_at, parts, type_names, with_part
from optq.measures import Key
from optq.tracing.symbol import Symbol

MAX_MOVES = 2_000  # out of one state


class _Mark(int):
    """A level that can be found again in a state, by its identity."""


MARK = _Mark(2**20)


class Rates(enum.IntEnum):
    """How the transitions depend on the level, from the most regular to the least."""

    CONSTANT = 0
    POLYNOMIAL = 1
    UNKNOWN = 2


class HighMoves(NamedTuple):
    """What holds for the transitions and for `is_up`, from the highest of `thresholds` up."""

    rates: Rates
    thresholds: set[int]


class HighRewards(NamedTuple):
    """What each phase earns from the highest of `thresholds` up. `rows` is None if the code needs the level's value."""

    rows: list[Mapping[Any, Any]] | None
    thresholds: set[int]

    def is_polynomial_from(self, level: int) -> bool:
        """Whether every reward is shown to be one, under a name that does not change."""
        if self.rows is None or max(self.thresholds, default=0) > level:
            return False
        entries = (entry for row in self.rows for entry in row.items())
        return all(isinstance(key, str) and coefficients_of(reward) is not None for key, reward in entries)

    def degree(self, key: Key) -> float:
        """Of a reward as a polynomial in the level, apart from `last_level`; inf if it is not shown to be one."""
        if self.rows is None or self.last_level(key) == np.inf:
            return np.inf
        found = [coefficients_of(row.get(key, 0)) for row in self.rows]
        return max(np.inf if coefficients is None else len(coefficients) - 1 for coefficients in found)

    def last_level(self, key: Key) -> float:
        """The highest level at which a reward with a key such as ("p", n) is the numbered measure `key`."""
        last = 0.0
        for row in self.rows or ():
            for named in row if isinstance(key, tuple) else ():
                if isinstance(named, tuple) and named[0] == key[0] and isinstance(named[-1], OfLevel):
                    line = coefficients_of(named[-1])
                    if line is None or len(line) != 2 or Symbol in map(type, line):
                        return np.inf
                    last = max(last, (key[1] - line[0]) / line[1])
        return last


class HighLevels:
    """Takes the user's own states, one for each phase, with MARK as their level."""

    def __init__(self, model: Any, batches: InfiniteBatches) -> None:
        self._model, self._batches = model, batches
        self._known: dict[Any, tuple[Any, Run]] = {}

    def moves(self, states: Iterable[Any]) -> HighMoves:
        found, thresholds = self._run_all(self._rates, states)
        return HighMoves(Rates.UNKNOWN if found is None else max(found), thresholds)

    def rewards(self, states: Iterable[Any]) -> HighRewards:
        return HighRewards(*self._run_all(self._rewards, states))

    def line_is_regular_from(self, states: Iterable[Any]) -> float:
        """The level from which the number waiting is linear in it, and the number in service constant; or inf."""
        found, thresholds = self._run_all(self._line_is_regular, states)
        return max(thresholds, default=0) if found and all(found) else np.inf

    def _line_is_regular(self, state: Any, _: Path, level: Polynomial) -> bool:
        waiting, in_service = map(coefficients_of, self._model.waiting_line(state))
        _require_no_look_up(level.run, None)
        return waiting is not None and in_service is not None and len(waiting) <= 2 and len(in_service) == 1

    def _run_all(self, read: Callable[..., Any], states: Iterable[Any]) -> tuple[list[Any] | None, set[int]]:
        runs = {}
        for state in states:
            key = (read, type_names(state), state)
            if key not in self._known:
                self._known[key] = _run(read, state)
            runs[key] = self._known[key]
        thresholds = set[int]().union(*(run.thresholds for _, run in runs.values()))
        if any(run.needs_value for _, run in runs.values()):
            return None, thresholds
        return [found for found, _ in runs.values()], thresholds

    def _rates(self, state: Any, path: Path, level: Polynomial) -> Rates:
        given = self._model.transitions(state)
        pairs = list(islice(as_pairs(given), self._batches.pairs_to_read if self._batches.kept else MAX_MOVES))
        bool(self._model.is_up(state))
        _require_no_look_up(level.run, given)
        if len(pairs) == MAX_MOVES:
            return Rates.UNKNOWN
        found = Rates.CONSTANT
        for target, wait in pairs:
            if type(wait) in (int, float) and wait == 0:
                continue
            rise = part_at(target, path) - level
            others = [part.value for part in parts(target) if part.path != path]
            if any(isinstance(value, OfLevel) for value in (rise, *others)):
                return Rates.UNKNOWN
            for number in vars(wait).values() if hasattr(wait, "is_timed") else [wait]:
                number = number.item() if type(number) is np.ndarray else number
                if isinstance(number, OfLevel):
                    found = max(found, Rates.POLYNOMIAL if type(number) is Polynomial else Rates.UNKNOWN)
        return found

    def _rewards(self, state: Any, _: Path, level: Polynomial) -> Mapping[Any, Any]:
        row = self._model.rewards(state)
        _require_no_look_up(level.run, row)
        return dict(row)


def _run(read: Callable[..., Any], marked: Any) -> tuple[Any, Run]:
    run = Run()
    level = Polynomial(run)
    try:
        [path] = [part.path for part in parts(marked) if part.value is MARK]
        return read(with_part(marked, path, level), path, level), run
    except (NeedsValue, Exception):  # a mistake in the model is explained when its real states are read
        run.needs_value = True
        return None, run


def _require_no_look_up(run: Run, result: Any) -> None:
    """The level may be in a key of the result. A further hash is a look-up, which misses the level that matches."""
    keys = result if isinstance(result, Mapping) else ()
    if run.hashes != sum(isinstance(part.value, OfLevel) for key in keys for part in parts(key)):
        run.give_up()
