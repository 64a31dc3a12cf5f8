"""Looks far along each count of a network, by putting other values of it into states that were reached."""

import itertools
from collections.abc import Iterable, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

from optq.markov.reductions.unbounded.counts import Count, Survey, has_counts
from optq.markov.reductions.unbounded.levels import FAR, Phase, far_levels
from optq.markov.reductions.unbounded.reader import Counts, Reader
from optq.markov.states.chain import Terms
from optq.markov.states.parts import with_part

DENSE = 40  # values that are probed one by one, at the bottom and at the top
MAX_BASES = 48  # states from which each count is probed


class Step(NamedTuple):
    """A transition, apart from where it is made."""

    change: Counts
    phase: Phase
    coefficient: float
    term: int


class Behaviour(NamedTuple):
    phase: Phase
    is_up: bool
    steps: tuple[Step, ...]


class Lattice:
    """Sees a state as its counts and its phase, which is the rest of it."""

    def __init__(self, reader: Reader, survey: Survey) -> None:
        self.reader, self.terms = reader, Terms()
        self.phase_of = cache(self._phase_of)  # most states that are probed are the targets of several others
        self._paths = [count.path for count in survey.counts]
        self.sample = [state for state in survey.sample if has_counts(state, self._paths)]
        self.axes = [Axis(self, number, count) for number, count in enumerate(survey.counts)]

    def state(self, like: Any, counts: Sequence[int]) -> Any:
        for path, count in zip(self._paths, counts):
            like = with_part(like, path, count)
        return like

    def _phase_of(self, state: Any) -> Phase:
        return self.state(state, [0] * len(self._paths))

    def behaviour(self, state: Any) -> Behaviour:
        here, steps = self.reader.counts(state), []
        for target, rate in self.reader.ways_out(state):
            change = tuple(after - before for before, after in zip(here, self.reader.counts(target)))
            steps.append(Step(change, self.phase_of(target), *self.terms.split(rate)))
        return Behaviour(self.phase_of(state), bool(self.reader.model.is_up(state)), tuple(steps))

    def unlike(self, states: Iterable[Any]) -> list[Any]:
        """One state for each phase and set of empty queues."""
        found: dict[Any, Any] = {}
        for state in states:
            found.setdefault((self.phase_of(state), *map(bool, self.reader.counts(state))), state)
        return list(found.values())[:MAX_BASES]

    def corner(self, height: int) -> list[Any]:
        """States with every count raised by `height`."""
        bases = self.unlike(self.sample)
        return [self.state(base, [height + count for count in self.reader.counts(base)]) for base in bases]


class Axis:
    """One count."""

    def __init__(self, lattice: Lattice, number: int, count: Count) -> None:
        self._lattice, self.number = lattice, number
        self.name, self.summit, self._path = count.name, count.summit, count.path

    def states(self, height: int) -> list[Any]:
        return [with_part(base, self._path, height) for base in self._bases]

    @cached_property
    def probes(self) -> dict[int, tuple[Behaviour, ...]]:
        """The behaviour at each probed height, in rising order, as far as the model's code can be run."""
        heights = {*range(1, DENSE + 1), *far_levels(DENSE, self._lattice.reader.landmarks), *range(FAR - DENSE, FAR)}
        found = {}
        for height in sorted(heights):
            try:
                found[height] = tuple(map(self._lattice.behaviour, self.states(height)))
            except Exception:  # such as an overflow, at a height that the count may never reach
                break
        return found

    @cached_property
    def changes(self) -> dict[int, int]:
        """The probed heights whose transitions differ from those of the probe before, each with that probe."""
        steps = {height: [behaviour.steps for behaviour in found] for height, found in self.probes.items()}
        return {higher: lower for lower, higher in itertools.pairwise(steps) if steps[lower] != steps[higher]}

    @property
    def repeats_from(self) -> int:
        """The height from which all probes are alike; FAR or more if they keep changing."""
        return max(self.changes, default=1) if FAR in self.probes else FAR

    @property
    def is_cyclic(self) -> bool:
        """Whether the rates far up go in a cycle, such as odd and even, so that no one height stands for them."""
        far_up = [found for height, found in self.probes.items() if height >= FAR - DENSE]
        return 1 < len(set(far_up)) < len(far_up)

    @cached_property
    def opens_at(self) -> int:
        """The last probed height with a new way from one phase to another."""
        first_seen: dict[tuple[Phase, Phase], int] = {}
        for height, behaviours in self.probes.items():
            for behaviour in behaviours:
                for step in behaviour.steps:
                    first_seen.setdefault((behaviour.phase, step.phase), height)
        last = max(first_seen.values(), default=0)
        return last if last < FAR - DENSE else 0  # or else the phases grow with the count

    def fails_above(self, height: int) -> bool:
        """Whether a state that is up at this height is down at a greater one."""
        lower = [found for probed, found in self.probes.items() if probed <= height]
        higher = [found for probed, found in self.probes.items() if probed > height]
        return any(here.is_up and not there.is_up for found in higher for here, there in zip(lower[-1], found))

    @cached_property
    def _bases(self) -> list[Any]:
        """States in which this count is not 0, since an empty queue may have phases that no other has."""
        lattice = self._lattice
        states = [state for state in lattice.sample if lattice.reader.counts(state)[self.number]]
        return lattice.unlike(states if self.summit is None else [*states, self.summit])
