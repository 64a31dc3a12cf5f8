"""The planner: lists the routes from a process to its answers, cheapest first, and takes the first that is accurate.

    a finite chain                  is solved as it is
    one unbounded count             QBD (with geometric batches as steps), truncation
    several                         truncation
    clocks                          phase-type expansion, the exact methods for an MRGP and for a timeline,
                                    the approximations
    a schedule                      a chain for each slot, truncated if it is unbounded

A reduction of the clocks gives a process that has only rates, which is planned in its turn. `methods.py` puts
simulation after all these.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from optq.answer import WORST_ERROR, Answer, Kind, Obstacle
from optq.errors import AccuracyError, OptqError, notice
from optq.markov.process.base import Process, with_one_start
from optq.markov.process.timetable import Timetable
from optq.markov.protocols import LOAD, STEADY, Answers, Question, Reduction, Solver
from optq.markov.reductions.clocks import routes
from optq.markov.reductions.clocks.exponential import WithExponentialTimes
from optq.markov.reductions.clocks.survey import Clocks, Limits
from optq.markov.reductions.clocks.timeline import Timeline
from optq.markov.reductions.clocks.truncated import TruncatedMrgp
from optq.markov.reductions.schedules.route import SlotBySlot
from optq.markov.reductions.unbounded.counts import Survey, survey
from optq.markov.reductions.unbounded.geometric_batches import Stepwise
from optq.markov.reductions.unbounded.levels import path_of_level
from optq.markov.reductions.unbounded.qbd import Qbd, StepwiseQbd, is_qbd
from optq.markov.reductions.unbounded.queue import InfiniteQueue
from optq.markov.reductions.unbounded.reader import Reader
from optq.markov.reductions.unbounded.truncation import Cuts, Truncation, Unbounded
from optq.markov.solvers.finite import Space
from optq.markov.states.explore import DRAW, TooManyStates, explore
from optq.markov.states.rewards import Rewards
from optq.model import FULL_LOAD, Stability
from optq.refinement import Refinement, Trial, Verdict, refine
from optq.tracing.symbol import Graph, Number, where
from optq.waits import Wait

REMEDY = (
    "Ask for other measures or another time, use fewer copies or phases, or give the clocks that matter least "
    "exponential or Erlang times, which are solved exactly."
)


class TooLarge(TooManyStates, AccuracyError):
    """A count of its states rules out every route."""


def numerical_solver(process: Process, limits: Limits, exponential: WithExponentialTimes | None = None) -> Solver:
    """For any process. With exponential times in place of its clocks, it shows its states, rewards and clocks."""
    if process.reading.cycle:
        return _SchedulePlan(process, SlotBySlot(process.reading.cycle))
    exponential = exponential or WithExponentialTimes(process)
    of_rates = _solver_for_rates(exponential)
    if process.unbounded:
        of_rates.rewards  # noqa: B018  (which looks far up the queue, where a clock may first appear)
    exponential.expect_no_more_clocks()
    if not process.reading.has_clocks:
        return of_rates
    unbounded = of_rates.unbounded if isinstance(of_rates, _UnboundedPlan | _BatchesPlan) else None
    timetable = Timetable(process, height=2 * max(unbounded.first_caps) if isinstance(unbounded, InfiniteQueue) else 0)
    timetable.times.update(exponential.timetable.times)
    timetable.timings.update(exponential.timetable.timings)
    is_phase_type = all(time.phases() for time in timetable.times.values())
    if is_phase_type and isinstance(unbounded, InfiniteQueue) and unbounded.levels and unbounded.levels.is_repeating:
        timetable.take_as_survey([state for state in unbounded.cut((unbounded.cap,)).space.states if state is not DRAW])
    return _ClocksPlan(Clocks(timetable, of_rates.rewards, _solver_for_rates, limits), unbounded)


def _solver_for_rates(given: Process) -> Solver:
    process = with_one_start(given)
    start = process.start()
    if not process.unbounded:
        return Space(process, *explore(process.transitions, [start]))
    found = survey(Reader(process), start)
    if found.is_network:
        # These need SciPy, which is slow to import.
        from optq.markov.reductions.unbounded.growth import NetworkCuts
        from optq.markov.reductions.unbounded.network import Network

        network = Network(process, start, found)
        return _UnboundedPlan(process, network, [Truncation(partial(NetworkCuts, network))])
    as_it_is = partial(InfiniteQueue, process, start, found.counts[0].path if found.counts else None)
    if stepwise := _as_stepwise_qbd(given, found):
        return _BatchesPlan(process, stepwise, as_it_is)
    queue = as_it_is()
    if (first := queue.cut((queue.cap,))).is_whole:
        return first.space
    return _UnboundedPlan(process, queue, _routes_of(queue))


def _routes_of(queue: InfiniteQueue) -> list[Reduction]:
    return [Qbd(queue), Truncation(partial(Cuts, queue))]


def _as_stepwise_qbd(process: Process, found: Survey) -> InfiniteQueue | None:
    """If the queue has batches of any size, and is a QBD once the geometric ones have become steps."""
    if not process.reading.batches.kept:
        return None
    path = found.counts[0].path if found.counts else path_of_level(Reader(process), found.sample[-1:])
    if path is None:
        return None
    in_steps = Stepwise(process, path)
    if not in_steps.has_steps():
        return None
    stepwise = with_one_start(in_steps)
    queue = InfiniteQueue(stepwise, stepwise.start(), (0, *path) if found.counts else None)
    return queue if is_qbd(queue) else None


class Plan:
    """Routes in a row. On floats, an answer tells which were passed over, and why."""

    def __init__(self, process: Process, routes: Sequence[Reduction]) -> None:
        self._process, self._routes = process, routes

    def stability(self) -> Stability | None:
        return None

    def routes(self, question: Question) -> Iterable[Reduction]:
        return self._routes

    def answers(self, question: Question) -> Answers:
        graph = self._process.reading.graph(question.numbers)
        by_route: Any = cache(lambda route: route.answers(question))
        if graph is None:
            return partial(self._on_floats, question, by_route)
        choices = cache(partial(self._choice, question, graph, by_route))
        return partial(self._in_trace, question, by_route, choices)

    def _on_floats(self, question: Question, by_route: Callable[[Reduction], Answers], key: Any) -> Answer:
        passed_over: list[Obstacle] = []
        tried: list[Obstacle] = []
        for route in self.routes(question):
            if reason := route.obstacle(question, key):
                passed_over.append(Obstacle(route.name, reason))
                continue
            answer = by_route(route)(key)
            if not answer.failure:
                return replace(answer, passed_over=(*passed_over, *answer.passed_over))
            if route.is_decisive:
                return Answer.failed(answer.failure, (*passed_over, Obstacle(route.name, str(answer.failure))))
            passed_over.append(Obstacle(route.name, str(answer.failure)))
            tried.append(passed_over[-1])
        return Answer.failed(self._refusal(key, passed_over, tried), tuple(passed_over))

    def _in_trace(
        self, question: Question, by_route: Callable[[Reduction], Answers], choices: Callable[..., Any], key: Any
    ) -> Answer:
        applying: list[Reduction] = []
        passed_over: list[Obstacle] = []
        for route in self.routes(question):
            if reason := route.obstacle(question, key):
                passed_over.append(Obstacle(route.name, reason))
                continue
            applying.append(route)
            if route.is_decisive:
                break
        if not applying:
            return Answer.failed(self._refusal(key, passed_over, []), tuple(passed_over))
        first = by_route(applying[0])(key)
        if applying[0].is_decisive:  # nothing is put around it, so a proof can see what it computes
            return first
        value, error, _ = choices(tuple(applying), question.needs_stability(key), first.kind)(key)
        return replace(first, value=value, error=error)

    def _choice(
        self,
        question: Question,
        graph: Graph,
        by_route: Callable[[Reduction], Answers],
        applying: tuple[Reduction, ...],
        needs_stability: bool,
        promised: Kind,
    ) -> Any:
        stability = self.stability() if needs_stability else None
        start = where(stability.load < FULL_LOAD, 0.0, np.nan) if stability else 0.0
        return refine(_FirstAccurate([partial(by_route, route) for route in applying], start, promised), graph)

    def _refusal(self, key: Any, passed_over: list[Obstacle], tried: list[Obstacle]) -> OptqError:
        """It gives the reasons of the routes that were tried, or else that of the last."""
        if key is LOAD:
            what = "The queue's utilisation"
        else:
            what = f"'{key}'" if isinstance(key, str) and " " not in key else "A measure"
        reasons = "; ".join(dict.fromkeys(obstacle.reason.rstrip(".") for obstacle in tried or passed_over[-1:]))
        return (AccuracyError if tried else TooLarge)(f"{what} cannot be had to {WORST_ERROR:g}: {reasons}. {REMEDY}")


class _FirstAccurate(Refinement):
    """In a trace, each design goes through the routes that apply. It warns if they do less than the first promised."""

    def __init__(self, answers: Sequence[Callable[[], Answers]], start: Number, promised: Kind) -> None:
        self._answers, self.count, self.hints = answers, len(answers), [start]
        self._has_warned_of_error = promised is not Kind.EXACT
        self._has_warned_of_zero = False

    def trial(self, size: int, key: Any) -> list[Number]:
        answer = self._answers[size]()(key)
        return [answer.value, answer.error, answer.error < np.inf]

    def judge(self, trials: list[Trial], keys: list[Any], hints: np.ndarray) -> Verdict:
        verdict = super().judge(trials, keys, hints)
        is_measure = np.array([key is not LOAD for key in keys])[:, None]
        errors = np.where(is_measure & (verdict.error < np.inf), verdict.error, 0.0)
        if not self._has_warned_of_error and errors.any():
            self._has_warned_of_error = True
            notice(
                "For some designs: This is an approximation, since the exact expansion would be too large. Its "
                f"estimated relative error is at most {WORST_ERROR:g}."
            )
        worst = errors[errors > WORST_ERROR * abs(verdict.value)].max(initial=0.0)
        if worst and not self._has_warned_of_zero:
            self._has_warned_of_zero = True
            notice(
                f"For some designs a measure is all but 0. It may then have no right digit, and be off by {worst:.0e}."
            )
        return verdict


class _UnboundedPlan(Plan):
    def __init__(self, process: Process, unbounded: Unbounded, routes: Sequence[Reduction]) -> None:
        super().__init__(process, routes)
        self.unbounded, self.is_one_queue = unbounded, isinstance(unbounded, InfiniteQueue)

    @property
    def rewards(self) -> Rewards:
        return self.unbounded.rewards

    def stability(self) -> Stability | None:
        return self.unbounded.stability()


class _BatchesPlan(Plan):
    """`stepwise` gives the long-run means. The queue as it is takes far longer to read, so it waits to be needed."""

    is_one_queue = True

    def __init__(self, process: Process, stepwise: InfiniteQueue, as_it_is: Callable[[], InfiniteQueue]) -> None:
        super().__init__(process, [StepwiseQbd(stepwise)])
        self._stepwise, self._as_it_is = stepwise, as_it_is

    @property
    def rewards(self) -> Rewards:
        return self._stepwise.rewards

    def stability(self) -> Stability | None:
        return self._stepwise.stability()

    def routes(self, question: Question) -> Iterable[Reduction]:
        yield from self._routes
        yield from self._other_routes

    @cached_property
    def unbounded(self) -> InfiniteQueue:
        return self._as_it_is()

    @cached_property
    def _other_routes(self) -> list[Reduction]:
        return _routes_of(self.unbounded)


class _SchedulePlan(Plan):
    def __init__(self, process: Process, route: SlotBySlot) -> None:
        super().__init__(process, [route])
        self.rewards, self._route = route.rewards, route

    def stability(self) -> Stability | None:
        return self._route.stability()


class _ClocksPlan(Plan):
    """`exponential` is the model with exponential times, if it is unbounded."""

    def __init__(self, clocks: Clocks, exponential: Unbounded | None = None, exact_only: bool = False) -> None:
        self.rewards, self._exponential = clocks.rewards, exponential
        self._general = clocks.general_names
        exact: list[Reduction] = [routes.PhaseType(clocks)]
        self._in_long_run: list[Reduction] = []
        self._at_a_time: list[Reduction] = []
        if exact_only and clocks.general:
            exact.append(routes.Uniformization(clocks))
        elif clocks.general:
            exact += [routes.EmbeddedChain(clocks), routes.Uniformization(clocks)]
            if not exponential:
                exact.append(Timeline(clocks))
            else:
                exact.append(TruncatedMrgp(clocks, exponential, partial(_ClocksPlan, exact_only=True)))
            steady, transient = clocks.limits.steady_approximation, clocks.limits.transient_approximation
            self._in_long_run = [
                kind(clocks, steady) for kind in (routes.Insensitivity, routes.CoxianFits, routes.Smoothing)
            ]
            self._at_a_time = [kind(clocks, transient) for kind in (routes.Smoothing, routes.CoxianFits)]
        super().__init__(clocks.timetable.process, exact)

    def routes(self, question: Question) -> Sequence[Reduction]:
        return [*self._routes, *(self._in_long_run if question.is_steady else self._at_a_time)]

    def stability(self) -> Stability | None:
        """None also if the load cannot be had. There is then no steady state to give either."""
        found = self._exponential.stability() if self._exponential else None
        return Stability(self._load.value, found.condition) if found and not self._load.failure else None

    def answers(self, question: Question) -> Answers:
        answers = super().answers(question)

        def answer(key: Any) -> Answer:
            if isinstance(key, Wait) and self._general:
                reason = f"waits are exact only for rates and phase-type times, which {self._general} is not"
                return Answer.failed(
                    TooLarge(f"{key} must be simulated: {reason}."), (Obstacle("tagged customer", reason),)
                )
            is_tested = question.needs_stability(key) and self._exponential and self._exponential.stability()
            return self._load if is_tested and self._load.failure else answers(key)

        return answer

    @cached_property
    def _load(self) -> Answer:
        return super().answers(STEADY)(LOAD)
