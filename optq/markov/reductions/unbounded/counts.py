"""Finds which parts of a state are its unbounded counts, whether `level` returns them as a tuple or adds them up.

A part is a candidate if raising it raises the level. A search along real transitions then tries to drive each candidate
up, past every number in the model. One that stays small, such as `busy` in `orbit + busy`, is only a phase.
"""

import heapq
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from optq.markov.reductions.unbounded.levels import FAR
from optq.markov.reductions.unbounded.reader import Reader
from optq.markov.states.parts import Part, Path, part_at, parts, with_part

SAMPLE = 300  # the states nearest the start, from which the model's form is read
MAX_PHASE_VALUES = 32  # a part with a higher bound is truncated like an unbounded one
HIGHEST_BOUND = 5_000  # a part that climbs past this is taken to have no bound
CLEARANCE = 64  # how far it must climb past the highest number in the model
PATIENCE = 2_000  # states searched without a new height, before the climb ends


class Count(NamedTuple):
    name: str
    path: Path
    summit: Any  # a state that can be reached, with this count above every number in the model; None if it is bounded


class Survey(NamedTuple):
    """`counts` is empty if the level is a single part of the state, or is not made of its parts."""

    sample: list[Any]
    counts: list[Count]
    dimension: int  # how many numbers `level` gives

    @property
    def is_network(self) -> bool:
        return len(self.counts) > 1 or (not self.counts and self.dimension > 1)


def survey(reader: Reader, start: Any) -> Survey:
    """Never raises. If the model has a mistake, exploring it will explain that."""
    sample, dimension = [start], 1
    try:
        for state in _nearest(reader, start):
            dimension = max(dimension, len(reader.counts(state)))
            sample.append(state)
            if len(sample) == SAMPLE or (dimension == 1 and _has_one_number(state)):
                break
        return Survey(sample, _counts(reader, sample, dimension), dimension)
    except Exception:
        return Survey(sample, [], dimension)


def has_counts(state: Any, paths: list[Path]) -> bool:
    """A start need not be like the other states."""
    try:
        return all(_is_whole(part_at(state, path)) for path in paths)
    except (TypeError, IndexError):
        return False


def unnamed(position: int) -> str:
    return f"count {position + 1}"


def _is_whole(value: Any) -> bool:
    """A bool or an IntEnum is a mode, and no count."""
    return type(value) is int or isinstance(value, np.integer)


def _nearest(reader: Reader, start: Any) -> Iterator[Any]:
    """The other states, in breadth-first order."""
    states, seen = [start], {start}
    for state in states:
        for target, _ in reader.ways_out(state):
            if target not in seen:
                seen.add(target)
                states.append(target)
                yield target


def _has_one_number(state: Any) -> bool:
    """Then the level is no sum of counts, and nothing more need be read."""
    return sum(_is_whole(part.value) for part in parts(state)) == 1


def _counts(reader: Reader, sample: list[Any], dimension: int) -> list[Count]:
    last = sample[-1]
    entries = {part: _entries_raised(reader, last, part) for part in parts(last) if _is_whole(part.value)}
    candidates = sorted((part for part in entries if entries[part]), key=lambda part: min(entries[part]))
    is_covered = len(set().union(*entries.values())) == dimension
    later_states = sample[len(sample) // 2 :]
    is_in_all = all(has_counts(state, [part.path for part in candidates]) for state in later_states)
    if len(candidates) < 2 or not is_covered or not is_in_all:
        return []
    height = CLEARANCE + max((number for number in reader.landmarks if number <= HIGHEST_BOUND), default=0)
    names = [part.name for part in parts(last)]
    counts = []
    for position, part in enumerate(candidates):
        summit = _climb(reader, later_states, part.path, height)
        reached = part_at(summit, part.path)
        if reached > MAX_PHASE_VALUES:
            has_name = part.name.isidentifier() and names.count(part.name) == 1
            name = f"'{part.name}'" if has_name else unnamed(min(entries[part]) if dimension > 1 else position)
            counts.append(Count(name, part.path, summit if reached >= height else None))
    return counts


def _entries_raised(reader: Reader, state: Any, part: Part) -> set[int]:
    """The positions in the level that grow with this part."""
    try:
        raised = reader.counts(with_part(state, part.path, part.value + FAR))
    except Exception:  # the part will not take that value
        return set()
    return {position for position, count in enumerate(raised) if count > HIGHEST_BOUND}


def _climb(reader: Reader, starts: list[Any], path: Path, height: int) -> Any:
    """The state with the highest value of one part that a best-first search finds, stopping at `height`."""
    order = itertools.count()  # breaks ties in favour of the nearest state
    frontier = sorted((-part_at(state, path), next(order), state) for state in starts)
    seen = set(starts)
    summit, record, searched = starts[0], part_at(starts[0], path), 0
    while frontier and record < height and searched < PATIENCE:
        _, _, state = heapq.heappop(frontier)
        searched += 1
        if part_at(state, path) > record:
            summit, record, searched = state, part_at(state, path), 0
        for target, _ in reader.ways_out(state):
            if target not in seen:
                seen.add(target)
                heapq.heappush(frontier, (-part_at(target, path), next(order), target))
    return summit
