"""Long-run means from the chain embedded at the moments when no timer has an age (Kendall, 1953, "Stochastic processes
occurring in the theory of queues and their analysis by the method of the imbedded Markov chain").

With ticks at the pace Λ as in uniformized.py, let U be the chances of a tick that leaves the timer running, X those of
one that drops it, and R those of its ring. A timer that starts in state s hands over to state t with the chance

    Σₖ [P(N = k)·UᵏR + P(N > k)·UᵏX](s, t),  after spending  Σₖ P(N > k)·Uᵏ(s, j)/Λ  in state j.

If all the rates that race a timer are multiples of one number, then U, X and R are the same for every design. Only the
chances of N differ, so they are the terms of an ordinary chain, which has no more states than the model. A mean is the
ratio of what is earned to the time that is spent.

The sums are cut at k = K. A mean so small that the ticks beyond could show in it is left to uniformized.py.
"""

from collections.abc import Iterator
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from optq.answer import Answer
from optq.markov.process.clock import frequency_of
from optq.markov.protocols import Answers, Question
from optq.markov.reductions.clocks.convergence import EXACT
from optq.markov.reductions.clocks.mrgp.counts import cut_counts
from optq.markov.reductions.clocks.mrgp.timers import FRESH, Timer, Timers
from optq.markov.solvers.finite import Mean, expectation
from optq.markov.solvers.steady.graph import UNREACHED, classes
from optq.markov.solvers.steady.long_run import long_run
from optq.markov.states.chain import Chain, Terms, Weights
from optq.markov.states.rewards import Reward, Rewards
from optq.times.time import Time
from optq.tracing.cancellation import Combination
from optq.tracing.symbol import GAVE_UP, Batch, Number, Symbol, batched, where

if TYPE_CHECKING:
    from scipy.sparse import csr_array

LONG_TIME = 1e-6  # the chance that a time is longer than the one by which K is first guessed
DEVIATIONS, SPARE_TICKS = 4.0, 5.0  # by which that guess exceeds the mean ticks within such a time
# Where the ticks spread in more directions than one, the powers of U fill up, and the expansion is the smaller chain.
MOST_FOR_A_STATE, ALWAYS_AFFORDABLE = 64, 20_000  # entries of one power
TOO_RARE = 1e-6  # of the largest reward: a smaller mean would need more ticks than it saves

Entry = tuple[int, int, float]  # source, target and chance


class Run(NamedTuple):
    """How one timer runs. The matrices are over all states, with empty rows where it does not."""

    timer: Timer
    times: list[Time]
    pace: Number
    keeps: "csr_array"  # U
    drops: "csr_array"  # X
    rings: list["csr_array"]  # R, for each of its clocks
    slowness: np.ndarray  # 1 / its speed, and 0 where it does not run


class Embedding:
    """What all the cuts of a model share."""

    def __init__(self, timers: Timers) -> None:
        self.timetable, states = timers.timetable, timers.timetable.states
        self.races = [timers[state] for state in states]
        self.numbers = {state: number for number, state in enumerate(states)}
        self.rewards = Rewards(self.timetable.process, states)
        self.runs = [self._run(timer) for timer in timers.paces]

    @classmethod
    def of(cls, timers: Timers) -> "Embedding | None":
        """None if a timer is paused, has nothing to race, or has matrices that would differ between designs."""
        terms: dict[Timer, set[Any]] = {timer: set() for timer in timers.paces}
        for state in timers.timetable.states:
            race = timers[state]
            if race.running is None and not race.timers:
                continue
            chances = [step.rate for steps in race.rings for step in steps]
            if race.running is None or len(race.timers) > 1 or Symbol in map(type, [race.speed, *chances]):
                return None
            terms[race.timers[0]] |= {_term(step.rate) for step in race.moves}
        return cls(timers) if all(len(found) == 1 for found in terms.values()) else None

    def ticks_needed(self) -> Number:
        """A first guess at K, for the timer that needs the most."""
        ticks = [run.pace * reduce(np.minimum, map(_long_time, run.times)) for run in self.runs]
        most = reduce(np.maximum, ticks, 0.0)
        return most + DEVIATIONS * np.sqrt(most) + SPARE_TICKS

    def _run(self, timer: Timer) -> Run:
        races = {source: race for source, race in enumerate(self.races) if race.timers == (timer,)}
        slowness, racing = np.zeros((2, len(self.races)))
        for source, race in races.items():
            slowness[source] = 1 / race.speed
            racing[source] = sum(_size(step.rate) for step in race.moves) / race.speed
        fastest = racing.max()
        rate = next(step.rate for race in races.values() for step in race.moves)

        keeps = [(source, source, 1 - racing[source] / fastest) for source in races if racing[source] < fastest]
        drops: list[Entry] = []
        rings: list[list[Entry]] = [[] for _ in timer]
        for source, race in races.items():
            for step in race.moves:
                entries = drops if step.carried in ((), (FRESH,)) else keeps
                entries.append((source, self.numbers[step.target], _size(step.rate) / race.speed / fastest))
            for entries, steps in zip(rings, race.rings):
                entries += [(source, self.numbers[step.target], step.rate) for step in steps]
        return Run(
            timer=timer,
            times=[self.timetable.times[name] for name, _ in timer],
            pace=rate * (fastest / _size(rate)),
            keeps=self._matrix(keeps),
            drops=self._matrix(drops),
            rings=list(map(self._matrix, rings)),
            slowness=slowness,
        )

    def _matrix(self, entries: list[Entry]) -> "csr_array":
        from scipy import sparse

        sources, targets, chances = np.reshape(entries, (-1, 3)).T
        return sparse.csr_array((chances, (sources.astype(int), targets.astype(int))), (len(self.races),) * 2)


class Age(NamedTuple):
    """A timer after k ticks."""

    run: Run
    power: "csr_array"  # Uᵏ
    rings: list[Number]  # P(N = k), for each of its clocks
    more_than: Number  # P(N > k)


class Embedded:
    """The embedded chain with the sums cut at K = `size`. It is a solver of the steady-state means."""

    def __init__(self, embedding: Embedding, size: int) -> None:
        self._embedding, self._size, self.rewards = embedding, size, embedding.rewards
        self._untimed = np.array([race.running is None for race in embedding.races], float)
        self._ages: list[Age] = []
        self._cut: Number = 0.0  # the chance and the ticks that are left out
        self._is_affordable = all(map(self._follow, embedding.runs))

    def stability(self) -> None:
        """A finite chain always has a long run."""

    def answers(self, question: Question) -> Answers:
        return self._answer

    def _answer(self, key: Any) -> Answer:
        """The error is inf for what no size can give, and the value NaN for what this one cannot."""
        rings = {frequency_of(name): (run, k) for run in self._embedding.runs for k, (name, _) in enumerate(run.timer)}
        if not self._is_affordable or (isinstance(key, Combination) and any(map(rings.__contains__, key.named_keys()))):
            return Answer(np.nan, np.inf)
        if self._mean is None:
            return Answer(np.nan)
        if key in rings:
            run, member = rings[key]
            earned = [(age.rings[member], age.power.sum(axis=1)) for age in self._ages if age.run is run]
            largest = self._mean([(1.0, np.sign(run.slowness))]) / self._duration  # how often it starts
        else:
            reward = self._embedding.rewards[key]
            earned = [(term * weight, sums) for term, vector in reward for weight, sums in self._over_a_visit(vector)]
            largest = sum(abs(term) * np.abs(vector).max() for term, vector in reward)
        mean = self._mean(earned) / self._duration
        is_sure = self._cut * largest <= EXACT * abs(mean)
        error = where(abs(mean) >= TOO_RARE * largest, 0.0, np.inf)
        step = f"the steady state of a finite chain with {len(self._untimed):,} states"
        return Answer(where(is_sure, mean, np.nan), error, steps=(step,))

    def _follow(self, run: Run) -> bool:
        """Adds a timer's ages, unless they grow too large."""
        from scipy import sparse

        counts = cut_counts(run.times, [copies for _, copies in run.timer], run.pace, self._size)
        self._cut += counts.more_than[-1] + sum(rings[-1] for rings in counts.rings) + counts.unseen
        power = sparse.diags_array(np.sign(run.slowness), format="csr")
        for k, more_than in enumerate(counts.more_than):
            self._ages.append(Age(run, power, [rings[k] for rings in counts.rings], more_than))
            if power.nnz > max(MOST_FOR_A_STATE * len(run.slowness), ALWAYS_AFFORDABLE):
                return False
            power = power @ run.keeps
        return True

    def _over_a_visit(self, vector: np.ndarray) -> Reward:
        """What a reward earns from each start of a timer to its end, and in a state without one, in a unit of time."""
        timed = [(age.more_than / age.run.pace, age.power @ (vector * age.run.slowness)) for age in self._ages]
        return [(1.0, vector * self._untimed), *timed]

    @cached_property
    def _duration(self) -> Number:
        assert self._mean is not None
        return self._mean(self._over_a_visit(np.ones(len(self._untimed))))

    @cached_property
    def _mean(self) -> Mean | None:
        """None if the cut leaves out a state, or the ratio would be one of several closed classes."""
        terms = Terms()
        source, target, coefficient, term = map(np.concatenate, zip(*self._transitions(terms)))
        chain = Chain(len(self._untimed), source, target, coefficient, term)
        chain = chain.only((chain.source != chain.target) & (chain.coefficient != 0))
        component = classes(chain)
        closed = np.setdiff1d(chain.closed(component), [UNREACHED])
        recurs = (component == closed[0]).astype(float)
        visited = recurs + sum(recurs @ age.power for age in self._ages)
        if len(closed) > 1 or not visited.all():
            return None

        def solver(weights: Weights) -> Batch:
            solve = long_run(chain, weights)
            # A term of 0 may change the classes.
            return lambda terms: np.where(terms.min(axis=0) > 0, solve(terms), GAVE_UP)

        return expectation(solver, terms.values, chain.size)

    def _transitions(self, terms: Terms) -> Iterator[tuple[np.ndarray, ...]]:
        """Arrays of sources, targets, coefficients and terms. A timer's chances are read as rates."""
        for source, race in enumerate(self._embedding.races):
            for step in race.moves if race.running is None else ():
                entry = (source, self._embedding.numbers[step.target], *terms.split(step.rate))
                yield tuple(np.array([part]) for part in entry)
        for age in self._ages:
            for chance, ends in (*zip(age.rings, age.run.rings), (age.more_than, age.run.drops)):
                matrix = (age.power @ ends).tocoo()
                if matrix.nnz:
                    coefficient, term = terms.split(chance)
                    yield matrix.row, matrix.col, coefficient * matrix.data, np.full(matrix.nnz, term)


def _term(rate: Number) -> Any:
    """Equal for rates that are positive multiples of one another for every design."""
    return (rate.node, rate.factor > 0) if type(rate) is Symbol else None


def _size(rate: Number) -> float:
    return abs(rate.factor) if type(rate) is Symbol else rate


def _long_time(time: Time) -> Number:
    if time.dist == "deterministic":
        return time.mean
    return batched(lambda time: time.quantile(np.array([1 - LONG_TIME]), np.array([LONG_TIME])), time)(0)
