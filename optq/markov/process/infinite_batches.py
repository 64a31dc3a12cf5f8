"""Truncates a `transitions` that yields infinitely many pairs, as when a batch may have any size.

A jump of k levels at the rate q adds q·k to the mean speed at which the queue rises or falls. The list is ended where
that has become negligible beside the largest speed in the same direction, and stays so. If it does not, the model is
refused. Where there is no change of level to go by, the rates themselves are compared, and more strictly.
"""

import itertools
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from optq import limits
from optq.errors import InputError, notice, shown
from optq.tracing.symbol import Symbol, is_number

NEGLIGIBLE = 1e-18  # well below rounding, so that the queue's higher moments keep their digits too
NEGLIGIBLE_RATE = 1e-30  # the largest rate may be that of some far quicker event than the batches
RARE = 1e9 * NEGLIGIBLE  # a smaller measure may not have nine digits left
MAX_KEPT = 1_000  # a truncation has four levels for each size of batch, so its transitions grow as the square of this
MAX_KEPT_IF_FINITE = 5_000
PATIENCE = 20_000  # a longer list whose rates have died out, and that outlasts every number in the model, has no end
LONGEST_LOOP = 1_000_000
PATIENCE_SECONDS = 5.0  # for a list whose rates have not been seen to die out
QUIET = 16  # so many negligible transitions in a row show that the rates have died out


class Needed(NamedTuple):
    pairs: int  # how many to keep; all that follow are negligible
    fades: bool  # whether some that follow are above 0, so that the rates were seen to fade and not just to pause


class InfiniteBatches:
    """Once one state has shown that its transitions do not end, the others are read only until theirs die out."""

    def __init__(self, level: Callable[[Any], int] | None, landmarks: Callable[[], set[int]]) -> None:
        """`level` is None for a finite model."""
        self._level, self._landmarks = level, landmarks
        self._most = MAX_KEPT if level else MAX_KEPT_IF_FINITE
        self.kept = 0  # from the first infinite list; 0 while there has been none

    @property
    def pairs_to_read(self) -> int:
        """How many pairs show all that a state does, once the list is known to be infinite."""
        return self.kept + QUIET

    def finite_part(self, state: Any, pairs: list[Any], remaining: Iterator[Any]) -> list[Any]:
        """`pairs` are those that were read already."""
        try:
            if self.kept:
                return self._until_quiet(state, remaining, pairs)
            if self._ends(state, remaining, pairs):
                return pairs
        except OverflowError:  # as from x**k / factorial(k), long after it has ceased to matter
            if self._needed(state, pairs).pairs + QUIET > len(pairs):
                raise
        needed = self._needed(state, pairs).pairs
        if not 0 < needed <= self._most:
            raise self._refusal(state)
        self.kept = self.kept or needed
        return pairs[:needed]

    def warn_if_rare(self, key: Any, value: Any) -> None:
        """A measure of a very rare event may depend on the very batches that were left out."""
        if not (self.kept and isinstance(value, float)):
            return
        is_rare = value > 1 / RARE if key == "mttf" else 0 < abs(value) < RARE
        if is_rare:
            notice(
                f"transitions() does not end, so batches with under {NEGLIGIBLE:g} of the flow were left out. "
                f"'{key}' rests on events so rare that it may depend on them. To be sure, end the loop at a large size."
            )

    def _ends(self, state: Any, remaining: Iterator[Any], pairs: list[Any]) -> bool:
        if _ends_within(PATIENCE, remaining, pairs):
            return True
        longest = max((number for number in self._landmarks() if number <= LONGEST_LOOP), default=0)
        if _ends_within(2 * longest, remaining, pairs):
            return True
        needed = self._needed(state, pairs)
        if self._level or (needed.fades and needed.pairs <= self._most):
            return False
        deadline = time.thread_time() + PATIENCE_SECONDS
        while len(pairs) <= limits.STATES and time.thread_time() < deadline:
            if _ends_within(len(pairs) + PATIENCE, remaining, pairs):
                return True
        return False

    def _until_quiet(self, state: Any, remaining: Iterator[Any], pairs: list[Any]) -> list[Any]:
        needed = self.kept
        while not _ends_within(2 * needed + QUIET, remaining, pairs):
            needed = self._needed(state, pairs).pairs
            if needed > self._most:
                raise self._refusal(state)
            if len(pairs) >= 2 * needed + QUIET:
                return pairs[:needed]
        return pairs

    def _needed(self, state: Any, pairs: list[Any]) -> Needed:
        here = self._level(state) if self._level else 0
        count, fades = 0, False
        fastest: dict[Any, float] = {}  # by clock, symbol and direction, since only those alike can be compared
        for number, pair in enumerate(pairs, 1):
            if is_pair(pair):
                target, wait = pair
                clock, rate = (wait.name, wait.chance) if hasattr(wait, "chance") else (None, wait)
                if is_number(rate):
                    symbol, size = (rate.node, rate.factor) if type(rate) is Symbol else (None, rate)
                    if size == 0:
                        continue
                    rise = self._level(target) - here if self._level else 0
                    speed = abs(float(size)) * max(abs(rise), 1)
                    alike = (clock, symbol, rise > 0, rise < 0)
                    fastest[alike] = max(fastest.get(alike, 0.0), speed)
                    if speed < (NEGLIGIBLE if rise else NEGLIGIBLE_RATE) * fastest[alike]:
                        fades = True
                        continue
            count, fades = number, False
            if count > self._most:
                break
        return Needed(count, fades)

    def _refusal(self, state: Any) -> InputError:
        seems = "does not end" if self._level else "does not seem to end"
        return InputError(
            f"transitions({shown(state)}) {seems}, and its rates have not died out after {self._most:,} transitions. "
            "End the loop at a largest size, as in `for size in range(1, 200)`."
        )


def as_pairs(found: Any) -> Iterable[Any]:
    """What `transitions` gave, which may also be nothing, or a dict of rates by next state."""
    if found is None:
        return ()
    return found.items() if isinstance(found, Mapping) else found


def is_pair(given: Any) -> bool:
    """Whether it has the form (next state, rate)."""
    return isinstance(given, (tuple, list)) and len(given) == 2


def _ends_within(count: int, transitions: Iterator[Any], pairs: list[Any]) -> bool:
    """Reads on until `pairs` holds `count` of them."""
    pairs.extend(itertools.islice(transitions, max(count - len(pairs), 0)))
    return len(pairs) < count
