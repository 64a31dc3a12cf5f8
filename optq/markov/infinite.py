"""An infinite queue: matrix-geometric where its levels repeat, and otherwise cut off where its tail is negligible."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np

from optq.errors import AccuracyError
from optq.markov.explore import TooManyStates, explore
from optq.markov.geometric import Geometric
from optq.markov.levels import Levels, level_of, ways_out
from optq.markov.space import Reward, Rewards, Space
from optq.model import Stability, require_stable
from optq.tracing.refine import refine
from optq.tracing.symbol import Graph, Number, graph_of, reals

TAIL = 1e-13  # the most probability that the top quarter of the levels kept may hold
MAX_TRUNCATED = 400_000


class InfiniteQueue:
    def __init__(self, model: Any, start: Any) -> None:
        self.model, self._start = model, start
        self._cut = cache(self._cut_at)
        self._cap = 32 + 2 * level_of(model, start)
        while True:
            space, self._overflows = self._cut(self._cap)
            self._levels = Levels.above(model, space.states, self._cap) if self._overflows else None
            regular = self._levels and self._levels.repeats_from
            if not regular or regular <= self._cap // 2:
                break
            self._cap = 2 * regular
        self._load = cache(self._levels.load) if self._levels and self._levels.signatures else None
        self.rewards: Rewards = space.rewards

    def stability(self) -> Stability | None:
        if not (self._levels and self._load):
            return None
        level = max(self._levels.signatures)
        where = "in a long queue" if self._levels.repeats_from else f"at level {level:,}"
        return Stability(self._load(level), f"the mean rate of rising over the mean rate of falling, {where},")

    @cached_property
    def _geometric(self) -> Geometric | None:
        return Geometric.of(self._levels) if self._levels else None

    def measure(self, time: Number = None, average: bool = False, step: float | None = None) -> Callable[[Any], Number]:
        """As `Space.measure`."""
        if not self._overflows:
            return self._cut(self._cap)[0].measure(time, average, step)
        stable = self.stability()
        graph: Graph | None = graph_of(reals((time, self.model)))
        measure = cache(lambda cap: self._cut(cap)[0].measure(time, average, step))
        so_far = cache(lambda cap: self._cut(cap)[0].over_time(time, True))

        def attempt(cap: int, key: Any) -> tuple[Number, Number]:
            try:
                space, overflows = self._cut(cap)
            except TooManyStates:
                raise failure from None
            value = measure(cap)(key)
            high = np.array([level_of(self.model, state) > 0.75 * cap for state in space.states]) * overflows
            tail: Reward = [(1.0, high.astype(float))]
            if key == "mttf":
                enough = space.before_failure(tail) <= TAIL * value
                enough = np.maximum(enough, (value == np.inf) * (space.steady(tail) < TAIL))
            elif time is not None:
                enough = so_far(cap)(tail) < TAIL / 100
            else:
                enough = (space.steady(tail) < TAIL) * self._drains_above(cap)
                if key is not None:  # a reward that grows fast can matter where the probability does not
                    share = space.steady([(term, vector * high) for term, vector in space.rewards[key]])
                    enough = enough * (abs(share) <= 1e-9 * abs(value) + TAIL)
            # An unstable design is refused by its stability test, so do not look further for it.
            return value, np.maximum(enough, stable.load >= 1) if stable else enough

        failure = AccuracyError(
            f"The queue's tail does not fall below {TAIL:g} within {MAX_TRUNCATED:,} states, so it is unstable or very "
            "nearly so. Raise a service rate or lower the demand."
        )
        truncated = refine(attempt, [self._cap * 2**k for k in range(20)], graph, failure)

        def compute(key: Any) -> Number:
            if graph is None:
                require_stable(self.model)
            if time is None and key not in (None, "mttf") and self._geometric:
                exact = self._geometric.mean(key)
                if exact is not None:
                    return exact
            return truncated(key)

        return compute

    def _drains_above(self, cap: int) -> Number:
        """Whether the queue falls at every higher level. If not, most of its probability may lie beyond the cut."""
        if not (self._levels and self._load) or self._levels.repeats_from:
            return True
        drains = 1
        for level in [n for n in self._levels.signatures if n > cap][::2]:
            drains = drains * (self._load(level) < 1)
        return drains

    def _cut_at(self, cap: int) -> tuple[Space, bool]:
        """The levels up to `cap`, and whether anything leaves them. What does returns to the start."""
        overflows = False

        def transitions(state: Any) -> Any:
            nonlocal overflows
            for pair in ways_out(self.model, state):
                if isinstance(pair, tuple | list) and len(pair) == 2 and level_of(self.model, pair[0]) > cap:
                    overflows, pair = True, (self._start, pair[1])
                yield pair

        return Space(self.model, *explore(transitions, [self._start], MAX_TRUNCATED)), overflows
