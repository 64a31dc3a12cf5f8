"""Looks far up a queue: where does it change, and do its levels repeat?

Only a run on a symbolic level shows that they repeat. Probes put other levels into states that were reached, and give
hints: where a truncation should begin, and which levels must be seen to drain.
"""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any, NamedTuple, TypeAlias

from optq.errors import InputError
from optq.markov.process.high_levels import MARK, MAX_MOVES, HighMoves, HighRewards, Rates
from optq.markov.reductions.unbounded.reader import Reader
from optq.markov.states.chain import Terms
from optq.markov.states.explore import Lookalikes, TooManyStates, explore
from optq.markov.states.parts import Path, part_at, parts, with_part
from optq.tracing.symbol import Number

FAR = 2**20  # the highest level probed
DENSE = 96  # levels above the cut that are probed one by one
SPREAD = 1.5  # beyond those, each probe is this many times as high as the last
SHORT_PERIOD = DENSE // 3  # a cycle shorter than this shows three times in the dense probes
MAX_PERIOD = 1_000
MAX_PHASES = 2_000
MAX_SCANNED = 5_000  # states that are read one by one, where a reward or a failure may lie between the probes
MAX_OPENED = DENSE // 2  # more new phases than this mean that the phases grow with the level
MAX_IRREGULAR = FAR // 4  # states below the level from which a queue repeats

Phase: TypeAlias = Any  # a state with its level set to 0


class Move(NamedTuple):
    rise: int  # negative for a fall
    phase: Phase
    rate: Number


class Behaviour(NamedTuple):
    """What one phase does at one level. Each rate is (coefficient, term), which can be compared even for symbols."""

    is_up: bool
    moves: list[Move]


class Levels:
    """The queue from `floor` upward, as seen from a cut that ends at `cap`. `path` is the level's place in a state."""

    def __init__(self, reader: Reader, path: Path, top: list[Any], floor: int, cap: int) -> None:
        self.reader, self.path, self.floor, self.cap = reader, path, floor, cap
        self._terms = Terms()
        self.reached = [(part_at(state, path), self.phase_of(state)) for state in top]
        starts = list(dict.fromkeys(phase for _, phase in self.reached))
        self.phases: list[Phase] = self._closure(starts, cap)
        try:
            self._closure(self.phases, FAR)
        except TooManyStates:  # another part grows with the level
            raise
        except InputError:  # the model's code fails at a level that the queue may never reach
            pass

    @classmethod
    def above(cls, reader: Reader, top: list[Any], floor: int, cap: int) -> "Levels | None":
        """From the highest states of a cut. None if the level is not one part of them, or another part grows too."""
        path = path_of_level(reader, top)
        try:
            return None if path is None else cls(reader, path, top, floor, cap)
        except Lookalikes:
            raise
        except InputError:
            return None

    def phase_of(self, state: Any) -> Phase:
        return with_part(state, self.path, 0)

    def state(self, phase: Phase, level: int) -> Any:
        return with_part(phase, self.path, level)

    def moves(self, phase: Phase, level: int) -> list[Move]:
        pairs = self.reader.ways_out(self.state(phase, level))
        if len(pairs) > MAX_MOVES:
            raise InputError(f"Level {level:,} has too many transitions to probe.")
        return [Move(part_at(target, self.path) - level, self.phase_of(target), rate) for target, rate in pairs]

    @cached_property
    def high_moves(self) -> HighMoves:
        return self.reader.model.reading.high_levels.moves(self._users_phases)

    @cached_property
    def high_rewards(self) -> HighRewards:
        return self.reader.model.reading.high_levels.rewards(self._users_phases)

    @cached_property
    def has_regular_line(self) -> bool:
        """Whether it is shown that above the cap the `waiting_line` only grows evenly."""
        return self.reader.model.reading.high_levels.line_is_regular_from(self._users_phases) <= self.cap

    @property
    def is_regular(self) -> bool:
        """Whether it is shown that the model's code takes one path from the floor up, with polynomial rates."""
        return self.high_moves.rates is not Rates.UNKNOWN and self._last_threshold <= self.floor

    @property
    def is_repeating(self) -> bool:
        """Whether it is shown that all levels from the floor up are alike."""
        return self.is_regular and self.high_moves.rates is Rates.CONSTANT and self.repeats_from == self.floor

    @cached_property
    def probes(self) -> dict[int, list[Behaviour]]:
        """How the phases behave at each probed level, in rising order, as far as the model's code can be run."""
        found = {}
        for level in self._levels_to_probe():
            try:
                found[level] = self._probe(level)
            except Exception:  # such as an overflow, at a level that the queue may never reach
                break
        return found

    @cached_property
    def period(self) -> int:
        """After how many levels the rates recur, if they go in a cycle such as odd and even; otherwise 1."""
        if FAR not in self.probes or self.is_regular:
            return 1
        dense = [self.probes[level] for level in range(self.cap, self.cap + DENSE)]
        short = next((step for step in range(1, SHORT_PERIOD) if dense[step:] == dense[:-step]), 1)
        shortest_unseen = 2 if short == 1 else SHORT_PERIOD
        probe = cache(self._probe)
        for step in sorted(n for n in self.reader.landmarks if shortest_unseen <= n <= MAX_PERIOD):
            base = (FAR // step - 2) * step
            # Pairs of places in the cycle that would be alike if the short period were the whole story.
            pairs = [(n, n + short) for n in (0, step // 2, step - short)]
            pairs.append((0, step // short // 2 * short))
            varies = any(probe(base + one) != probe(base + other) for one, other in pairs)
            if varies and all(probe(base + n) == probe(base + n + step) for n in range(step)):
                return step
        return short

    @cached_property
    def opens_at(self) -> int:
        """The first probed level above the cut with a new way from one phase to another, or 0."""
        first_seen: dict[tuple[Phase, Phase, bool], int] = {}
        for level, behaviours in self.probes.items():
            for phase, behaviour in zip(self.phases, behaviours):
                for move in behaviour.moves:
                    first_seen.setdefault((phase, move.phase, move.rise > 0), level)
        late = {way: level for way, level in first_seen.items() if level > self.cap}
        if len({target for _, target, _ in late}) >= MAX_OPENED:
            return 0
        return min(late.values(), default=0)

    @cached_property
    def repeats_from(self) -> int | None:
        """The level from which all seem to behave alike, or None if they keep changing."""
        if FAR not in self.probes or self.period > 1:
            return None
        first = FAR
        for level in reversed(self.probes):
            if self.probes[level] != self.probes[FAR]:
                break
            first = level
        if self.high_moves.rates is Rates.CONSTANT:
            first = max(first, self._last_threshold)
        return first if first * len(self.phases) < MAX_IRREGULAR else None

    @cached_property
    def only_rates_change(self) -> bool:
        """Whether every probed level has the same moves, as below and above the number of servers in M/M/c."""

        def ways(behaviours: list[Behaviour]) -> list[Any]:
            return [[(move.rise, move.phase) for move in behaviour.moves] for behaviour in behaviours]

        if FAR not in self.probes:
            return False
        farthest = ways(self.probes[FAR])
        return all(ways(behaviours) == farthest for behaviours in self.probes.values())

    def fails_above(self, level: int) -> bool:
        """Whether a phase that is up at this level is down at a higher one."""
        if not self.probes:
            return False
        nearest = max((n for n in self.probes if n <= level), default=min(self.probes))
        for higher in (n for n in self.probes if n > level):
            if any(here.is_up and not there.is_up for here, there in zip(self.probes[nearest], self.probes[higher])):
                return True
        return False

    def probed_states(self, above: int, up_to: int = FAR) -> Iterator[Any]:
        """The states of some high levels, as far as their rewards can be had."""
        heights = {*self.probes, *far_levels(self.cap, self.high_rewards.thresholds)}
        if up_to == FAR and self.is_repeating and self.high_rewards.is_polynomial_from(self.cap):
            heights = set(self.probes)  # the levels between them can show nothing new
        last_change = max(self.high_rewards.thresholds, default=0)
        heights.update(range(self.cap, min(last_change, self.cap + max(DENSE, MAX_SCANNED // len(self.phases)))))
        if self.high_rewards.rows is None:
            heights.update(range(self.cap, self.cap + DENSE), far_levels(self.cap, self.reader.landmarks))
        highest = min(up_to, max(self.probes, default=0))
        for level in sorted(n for n in heights if above < n <= highest):
            states = [self.state(phase, level) for phase in self.phases]
            try:
                for state in states:
                    self.reader.model.rewards(state)
            except Exception:
                return
            yield from states

    @cached_property
    def _users_phases(self) -> list[Any]:
        return [self.reader.model.users_state(self.state(phase, MARK)) for phase in self.phases]

    @property
    def _last_threshold(self) -> int:
        return max(self.high_moves.thresholds, default=0)

    def _levels_to_probe(self) -> list[int]:
        if not self.is_regular:
            landmarks = self.reader.landmarks | self.high_moves.thresholds
            return sorted({*range(self.floor, self.cap + DENSE), *far_levels(self.cap, landmarks)})
        if self.high_moves.rates is Rates.CONSTANT:  # these only check that the symbol was treated as a number is
            return sorted({self.floor, self.cap, self.cap + 1, FAR})
        return [self.floor, self.cap, *far_levels(self.cap, set())]

    def _closure(self, starts: list[Phase], level: int) -> list[Phase]:
        """All the phases that these lead to, if every level were like this one."""

        def next_phases(phase: Phase) -> list[tuple[Phase, Number]]:
            return [(move.phase, move.rate) for move in self.moves(phase, level)]

        return explore(next_phases, starts, MAX_PHASES).states

    def _probe(self, level: int) -> list[Behaviour]:
        behaviours = []
        for phase in self.phases:
            moves = [Move(rise, target, self._terms.split(rate)) for rise, target, rate in self.moves(phase, level)]
            behaviours.append(Behaviour(bool(self.reader.model.is_up(self.state(phase, level))), moves))
        return behaviours


def far_levels(cap: int, landmarks: set[int]) -> list[int]:
    """The levels to probe above `cap`: a geometric series, odd and even, and both sides of each landmark."""
    levels = {FAR - 1, FAR}
    height = float(cap)
    while height < FAR:
        levels |= {round(height), round(height) + 1}
        height *= SPREAD
    for landmark in landmarks:
        levels |= {landmark - 2, landmark - 1, landmark, landmark + 1}
    return sorted(level for level in levels if cap < level <= FAR)


def path_of_level(reader: Reader, states: list[Any]) -> Path | None:
    """The place of the level in all these states, if it is one part of them."""
    paths = (part.path for part in parts(states[0]))
    return next((path for path in paths if all(_is_level(reader, state, path) for state in states)), None)


def _is_level(reader: Reader, state: Any, path: Path) -> bool:
    """Whether this part is the level, and does not just happen to equal it."""
    try:
        level = reader.level(state)
        return part_at(state, path) == level and reader.level(with_part(state, path, level + 1)) == level + 1
    except Exception:  # the state has no such part, or will not take that value
        return False
