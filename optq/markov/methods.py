"""Puts simulation behind the numerical routes, or in their place, as the `method` says."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from optq.answer import Answer, Kind, Obstacle
from optq.errors import AccuracyError
from optq.markov.plan import numerical_solver
from optq.markov.process.base import Process
from optq.markov.process.timetable import NEAR_THE_START, SURVEYED
from optq.markov.protocols import Answers, Question, Solver
from optq.markov.reductions.clocks.exponential import WithExponentialTimes
from optq.markov.reductions.clocks.survey import PATIENT, QUICK
from optq.markov.reductions.unbounded.counts import survey
from optq.markov.reductions.unbounded.drift import closed_classes
from optq.markov.reductions.unbounded.reader import Reader
from optq.markov.solvers.simulation.route import Simulation
from optq.markov.states.explore import TooManyStates, explore
from optq.markov.states.rewards import Rewards
from optq.markov.waits.distribution import NoDistribution
from optq.markov.waits.lumping import TooManyTagged
from optq.model import Stability
from optq.sampling import Sampling

MOST_COUNTS = 4  # a network with more can be truncated only at loads so light that it is quick to simulate
NUMERICAL = "a numerical method"


def solver_for(process: Process, sampling: Sampling) -> Solver:
    if sampling.method == "numerical":
        return numerical_solver(process, PATIENT)
    return WithSimulation(process, sampling)


class WithSimulation:
    """Since there is a way out, the numerical routes try only the sizes that take seconds."""

    def __init__(self, process: Process, sampling: Sampling) -> None:
        self._process, self._sampling = process, sampling
        self._numerical: Solver | None = None
        self._obstacle = "simulation was asked for"
        is_chosen = sampling.method == "simulation"
        # Even a simulation starts with the stability test, unless it is one of many in a search.
        if not is_chosen or (process.unbounded and sampling.effort is None):
            self._plan()
        self.is_chosen = is_chosen or self._numerical is None
        if self._numerical is None:
            self._near_the_start  # noqa: B018  (which explains any mistake in the model)

    @property
    def rewards(self) -> Rewards:
        return self._numerical.rewards if self._numerical else self._near_the_start[0]

    def stability(self) -> Stability | None:
        return self._numerical.stability() if self._numerical else None

    def answers(self, question: Question) -> Answers:
        graph = self._process.reading.graph(question.numbers)
        if graph and self.is_chosen:
            graph.refuse("is simulated")
        numerical = None if self.is_chosen or self._numerical is None else self._numerical.answers(question)
        if graph and numerical:
            return numerical
        return lambda key: self._answer(numerical, question, key)

    def _plan(self) -> None:
        process = self._process
        exponential = WithExponentialTimes(process)  # which keeps what it reads of the clocks
        if process.unbounded:
            found = survey(Reader(exponential), process.start())
            if (counts := max(len(found.counts), found.dimension)) > MOST_COUNTS:
                self._obstacle = f"a truncation of {counts} unbounded counts would have too many states"
                return
        try:
            self._numerical = numerical_solver(process, QUICK, exponential)
        except TooManyStates as error:  # only exploring can count the states of a model that has no clocks
            if error.seems_infinite:
                raise
            self._obstacle = str(error)

    @cached_property
    def _near_the_start(self) -> tuple[Rewards, bool]:
        """The rewards of the first states, and whether those are all."""
        exponential = WithExponentialTimes(self._process)
        states = exponential.timetable.survey(self._room)
        return Rewards(exponential, states), len(states) < self._room

    @cached_property
    def _has_several_classes(self) -> bool:
        """Whether a path may stay for good in one of several closed classes, unless each is an absorbing state."""
        exponential = WithExponentialTimes(self._process)
        try:
            chain = explore(exponential.transitions, [state for state, _ in self._process.starts], self._room).chain
        except TooManyStates:
            return False
        closed = closed_classes(chain)
        return len(closed) > 1 and any(state in chain.source for state in closed)

    @property
    def _room(self) -> int:
        return SURVEYED if self._sampling.effort is None else NEAR_THE_START

    @cached_property
    def _simulation(self) -> Simulation:
        knows_all_states = not self._process.unbounded if self._numerical else self._near_the_start[1]
        has_several_classes = knows_all_states and self._has_several_classes
        return Simulation(self._process, self._sampling, lambda: self.rewards, knows_all_states, has_several_classes)

    def _answer(self, numerical: Answers | None, question: Question, key: Any) -> Answer:
        passed_over: tuple[Obstacle, ...] = (Obstacle(NUMERICAL, self._obstacle),)
        refusal = None
        if numerical:
            found = _or_refusal(numerical, key)
            if found.kind is not Kind.REFUSED or self._is_beyond_simulation(question, found):
                return found
            refusal, passed_over = found.failure, found.passed_over
            passed_over = passed_over or (Obstacle(NUMERICAL, str(refusal)),)
        if reason := self._simulation.obstacle(question, key):
            failure = refusal or AccuracyError(f"That cannot be simulated: {reason}. Use the method 'numerical'.")
            return Answer.failed(failure, (*passed_over, Obstacle(self._simulation.name, reason)))
        found = self._simulation.answers(question)(key)
        if found.kind is Kind.REFUSED and refusal:
            found = Answer.failed(AccuracyError(f"{refusal} {found.failure}"))
        return replace(found, passed_over=passed_over)

    def _is_beyond_simulation(self, question: Question, refused: Answer) -> bool:
        """One queue of rates that no truncation holds is all but unstable, or has a reward without a finite mean."""
        if isinstance(refused.failure, NoDistribution):
            return True
        is_one_queue = getattr(self._numerical, "is_one_queue", False)
        return is_one_queue and question.is_steady and not isinstance(refused.failure, TooManyTagged)


def _or_refusal(answers: Answers, key: Any) -> Answer:
    """A kernel that misses its accuracy can only raise."""
    try:
        return answers(key)
    except (AccuracyError, TooManyStates) as error:
        return Answer.failed(error)
