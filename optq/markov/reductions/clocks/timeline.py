"""Solves exactly a finite model whose fixed clocks keep to a timeline, as proof tests and shifts do.

If no transition at a rate starts, stops or restarts a fixed clock, the time d to the next ring is known at each ring.
In between, the model is a CTMC with the generator Q, so a distribution p becomes p·exp(Qd), and spends p·∫exp(Qu)du in
its states. This is the multi-phase Markov model of safety engineering. A transient follows p from ring to ring. For the
long run, a state together with the clocks' remaining times is a semi-Markov process, which has the same time shares as
a CTMC with the same mean stays. Times are fractions, so that clocks which are in step stay so.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from optq.answer import Answer
from optq.errors import AccuracyError
from optq.markov.process.clock import frequency_of
from optq.markov.process.timetable import Timetable, identity
from optq.markov.protocols import DISTRIBUTION, MTTF, RELIABILITY, Answers, Question, is_about_failure
from optq.markov.reductions.clocks.survey import Clocks
from optq.markov.solvers.finite import Space
from optq.markov.solvers.transient.squaring import exponential_and_integral
from optq.markov.states.explore import DRAW, explore
from optq.markov.states.rewards import Rewards
from optq.tracing.cancellation import Combination
from optq.tracing.symbol import Symbol

MAX_STATES = 600  # its matrices are dense
MAX_MOMENTS = 1_000  # different sets of remaining times
MAX_RINGS = 100_000  # up to the time asked for
MAX_WORK = 2e10  # the number of different gaps times the cube of the states
MAX_TRANSITIONS = 1_000_000  # of the semi-Markov process
SIMPLEST_DENOMINATOR = 10**6
METHOD = "from one ring of the fixed clocks to the next"

# The name, the speed and the remaining time of each clock that a state has.
Moment = tuple[tuple[str, Fraction, Fraction], ...]


class Stay(NamedTuple):
    """What a distribution does between two rings, as matrices over the states. The last column is for having failed."""

    after: np.ndarray
    time_in: np.ndarray


class Timeline:
    """The reduction."""

    name = "timeline of fixed clocks"
    is_decisive = True

    def __init__(self, clocks: Clocks) -> None:
        self._clocks = clocks
        self._chain = cache(lambda until_failure: _Chain(clocks.timers.timetable, until_failure))
        self._solved = cache(lambda question, until_failure: self._chain(until_failure).solved(question))

    def obstacle(self, question: Question, key: Any) -> str | None:
        if self._structural_obstacle:
            return self._structural_obstacle
        if question.is_steady and not self._clocks.timers.overlap:
            return "one clock runs at a time, which makes an MRGP"
        if question.step is not None:
            return "a fixed step of Runge–Kutta was asked for"
        if graph := self._clocks.timetable.process.reading.graph(question.time):
            graph.refuse("has fixed clocks that keep to a timeline, which is solved exactly for each design")
        is_solved = self._solved(question, is_about_failure(key, self._clocks.rewards))
        return None if is_solved else "the clocks ring too often, or do not soon come back into step"

    def answers(self, question: Question) -> Answers:
        def answer(key: Any) -> Answer:
            until_failure = is_about_failure(key, self._clocks.rewards)
            chain, found = self._chain(until_failure), self._solved(question, until_failure)
            assert found is not None
            value = chain.value(found, key)
            if isinstance(value, float) and math.isnan(value):
                return Answer.failed(AccuracyError("A fixed clock rings at that very moment, so it has no rate then."))
            return Answer(value, steps=(f"{self.name}, on a chain of {len(chain.states):,} states",), method=METHOD)

        return answer

    @cached_property
    def _structural_obstacle(self) -> str | None:
        clocks = self._clocks
        if clocks.timetable.is_infinite or any(time.dist != "deterministic" for time in clocks.general.values()):
            return "it needs a finite model whose general times are all fixed"
        if any(type(time.mean) is not Symbol and time.mean <= 0 for time in clocks.general.values()):
            return "a fixed time is 0"
        if clocks.size({}) > MAX_STATES:
            return f"the model has over {MAX_STATES} states"
        timetable = clocks.timers.timetable

        def settings(state: Any) -> list[Any]:
            return [(name, identity(one.speed), one.copies) for name, one in timetable[state].clocks.items()]

        for state in timetable.states:
            if any(copies > 1 for *_, copies in settings(state)):
                return "a fixed clock has copies"
            if any(move.restarts or settings(move.target) != settings(state) for move in timetable[state].moves):
                return "a transition at a rate starts or stops a fixed clock"
        return None


class Found(NamedTuple):
    chances: np.ndarray  # of each state, and last of having failed; for the mttf, the time in each
    ring_rates: dict[str, float]


class _Chain:
    """With `until_failure`, every down state leads at once to one further state, which has the last number."""

    def __init__(self, timetable: Timetable, until_failure: bool) -> None:
        self._timetable, self.states, self._until_failure = timetable, timetable.states, until_failure
        self._rewards = Rewards(timetable.process, self.states)
        self._failed = len(self.states)
        is_alive = self._rewards.up if until_failure else np.ones(len(self.states), bool)
        self._numbers = {state: n if is_alive[n] else self._failed for n, state in enumerate(self.states)}
        self._generator = np.zeros((self._failed + 1,) * 2)
        for number in np.flatnonzero(is_alive):
            for move in timetable[self.states[number]].moves:
                self._generator[number, self._numbers[move.target]] += move.rate
                self._generator[number, number] -= move.rate
        self._stays: dict[Fraction, Stay] = {}
        self._rings = cache(lambda number, moment: list(self._ring(number, moment)))
        self._starts = [(*self._entered(state, ()), chance) for state, chance in timetable.process.starts]

    def solved(self, question: Question) -> Found | None:
        """None if it is too large."""
        return self._in_long_run() if question.is_steady else self._up_to(_fraction(question.time), question.average)

    def value(self, found: Found, key: Any) -> Any:
        chances = found.chances[:-1]
        if key is DISTRIBUTION:
            return dict(zip(self.states, chances.tolist()))
        if self._until_failure:
            return float(chances.sum() if key in (MTTF, RELIABILITY) else found.chances[-1])
        if isinstance(key, Combination) and found.ring_rates.keys() & key.named_keys():
            return float(key.earned(lambda named: np.array(self.value(found, named))))
        if key in found.ring_rates:
            return float(found.ring_rates[key])
        return float(sum(term * (chances @ vector) for term, vector in self._rewards[key]))

    def _up_to(self, end: Fraction, average: bool) -> Found | None:
        waiting: dict[tuple[Fraction, Moment], np.ndarray] = defaultdict(lambda: np.zeros(self._failed + 1))
        for number, moment, chance in self._starts:
            waiting[Fraction(0), moment][number] += chance
        order = sorted(waiting)
        at_end, time_in = np.zeros((2, self._failed + 1))
        rings, rates_at_end = (dict.fromkeys(map(frequency_of, self._timetable.times), 0.0) for _ in range(2))
        for _ in range(MAX_RINGS):
            if not order:
                is_mean = average and end > 0
                rates = {name: count / float(end) for name, count in rings.items()} if is_mean else rates_at_end
                return Found(time_in / float(end) if is_mean else at_end, rates)
            now, moment = heapq.heappop(order)
            chances, gap = waiting.pop((now, moment)), _gap(moment)
            stay = self._stay(end - now if gap is None else min(gap, end - now))
            if stay is None:
                return None
            time_in += chances @ stay.time_in
            chances = chances @ stay.after
            if gap is None or now + gap > end:
                at_end += chances
                continue
            for number in np.flatnonzero(chances).tolist():
                for target, following, chance, names in self._rings(number, moment):
                    if (now + gap, following) not in waiting:
                        heapq.heappush(order, (now + gap, following))
                    waiting[now + gap, following][target] += chance * chances[number]
                    for name in names:
                        rings[name] += chance * chances[number]
                        rates_at_end[name] = math.nan if now + gap == end else rates_at_end[name]
        return None

    def _in_long_run(self) -> Found | None:
        longest = max(_fraction(time.mean) for time in self._timetable.times.values())
        moments: set[Moment] = set()
        visits: dict[Any, tuple[np.ndarray, dict[str, float]]] = {}  # the time in each state, and the rings
        transitions_left = MAX_TRANSITIONS

        def transitions(node: Any) -> list[tuple[Any, float]]:
            nonlocal transitions_left
            if node is DRAW:
                return [((number, moment), chance) for number, moment, chance in self._starts]
            number, moment = node
            moments.add(moment)
            stay = self._stay(_gap(moment) or longest)  # where no clock runs, any gap will do
            if stay is None or len(moments) > MAX_MOMENTS:
                transitions_left = -1
            if stay is None or transitions_left < 0 or number == self._failed:
                return []
            length = stay.time_in[number, :-1].sum()
            pairs, rings = [], defaultdict[str, float](float)
            for reached in np.flatnonzero(stay.after[number]).tolist():
                for target, following, chance, names in self._rings(reached, moment):
                    rate = stay.after[number, reached] * chance / length
                    pairs.append(((target, following), float(rate)))
                    for name in names:
                        rings[name] += rate
            visits[node] = np.append(stay.time_in[number, :-1], 0.0) / length, rings
            transitions_left -= len(pairs)
            return [pair for pair in pairs if pair[1] > 0]

        nodes, chain, terms = explore(transitions, [DRAW])
        if transitions_left < 0:
            return None
        space = Space(_Alive(self._failed), nodes, chain, terms)
        if self._until_failure:
            return Found(np.array([space.answers(Question())(MTTF).value, 0.0]), {})
        chances, rates = np.zeros(self._failed + 1), dict.fromkeys(map(frequency_of, self._timetable.times), 0.0)
        for node, share in space.answers(Question())(DISTRIBUTION).value.items():
            time_in, rings = visits[node]
            chances += share * time_in
            for name, rate in rings.items():
                rates[name] += share * rate
        return Found(chances, rates)

    def _stay(self, length: Fraction) -> Stay | None:
        if length not in self._stays:
            if len(self._stays) > MAX_MOMENTS or len(self._stays) * len(self.states) ** 3 > MAX_WORK:
                return None
            self._stays[length] = Stay(*exponential_and_integral(self._generator, float(length)))
        return self._stays[length]

    def _entered(self, state: Any, carried: Moment) -> tuple[int, Moment]:
        if self._numbers[state] == self._failed:
            return self._failed, ()
        left = {name: remaining for name, _, remaining in carried}
        clocks, times = self._timetable[state].clocks, self._timetable.times
        fresh = {name: left[name] if name in left else _fraction(times[name].mean) for name in clocks}
        return self._numbers[state], tuple((name, _fraction(clocks[name].speed), fresh[name]) for name in clocks)

    def _ring(self, number: int, moment: Moment) -> Iterator[tuple[int, Moment, float, tuple[str, ...]]]:
        """Where the next ring leads, with its chance and the clocks that rang. Any that are then due ring too."""
        gap = _gap(moment)
        if number == self._failed or gap is None:
            yield number, () if number == self._failed else moment, 1.0, ()
            return
        aged = [(name, speed, remaining - gap * speed) for name, speed, remaining in moment]
        winner = next(name for name, speed, remaining in aged if speed and not remaining)
        others = tuple(clock for clock in aged if clock[0] != winner)
        for state, chance in self._timetable[self.states[number]].clocks[winner].rings:
            target, following = self._entered(state, others)
            further = self._rings(target, following) if _gap(following) == 0 else [(target, following, 1.0, ())]
            for last, at_last, share, names in further:
                yield last, at_last, chance * share, (frequency_of(winner), *names)


class _Alive(NamedTuple):
    """Stands for the semi-Markov process, which has no rewards of its own."""

    failed: int

    def rewards(self, node: Any) -> dict[Any, float]:
        return {}

    def is_up(self, node: Any) -> bool:
        return node is DRAW or node[0] != self.failed


def _gap(moment: Moment) -> Fraction | None:
    """The time to the next ring, or None if no clock runs."""
    return min((remaining / speed for _, speed, remaining in moment if speed), default=None)


@lru_cache(1024)
def _fraction(number: float) -> Fraction:
    """The simple fraction that a float stands for, such as 1/10 or 1/3."""
    exact = Fraction(float(number))
    simple = exact.limit_denominator(SIMPLEST_DENOMINATOR)
    return simple if math.isclose(simple, exact, rel_tol=1e-14) else exact
