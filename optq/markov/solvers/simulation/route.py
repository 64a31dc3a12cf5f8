"""Simulation as a route: it runs the paths until a measure is as precise as was asked, or the work is used up."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from optq.answer import Answer, Kind
from optq.errors import AccuracyError, UnstableError
from optq.markov.process.base import Process
from optq.markov.process.clock import frequency_of
from optq.markov.protocols import DISTRIBUTION, MTTF, Answers, InSlot, Question, is_about_failure
from optq.markov.solvers.simulation.estimates import RULE_OF_THREE, TREND, Estimates
from optq.markov.solvers.simulation.paths import PATHS, SamplePaths, Snapshot
from optq.markov.solvers.simulation.tables import LEVEL
from optq.markov.solvers.simulation.waits import Quantile, WaitInSlot
from optq.markov.states.rewards import Rewards
from optq.markov.waits.line import GUESSED_WHO_LEAVES
from optq.sampling import EVENTS_OF_AN_EFFORT, Sampling, half_width
from optq.tracing.cancellation import Combination
from optq.waits import P_SERVED_WITHIN, Wait

MOST_WORK = 150_000_000  # events for one question, at the usual precision; a few seconds
MOST_WORK_FACTOR = 20  # by which a finer precision may raise that
HOPELESS = 4  # a measure that would need so many times the most work gets only that fraction of it
FIRST_EVENTS = 128  # of each path
LEAST_EVENTS = 16_000  # of each path, before an answer counts as precise
LEAST_REPLICATIONS = 2_000  # likewise, of all paths together
LEAST_GROWTH = 1.2  # a last stage that adds less is not worth its work
LONG_QUEUE = 5_000  # one that is this long and still grows steadily is not followed further
FEW_FAILURES = 20
ROUGH = 0.6  # an interval wider than this share of its value rests on a few events, and is far from normal
ROUNDING = 1e-12
METHOD = "by discrete-event simulation"


class Simulation:
    """`rewards` are those of all the states if `knows_all_states`, and otherwise of some."""

    name = "simulation"
    is_decisive = True

    def __init__(
        self,
        process: Process,
        sampling: Sampling,
        rewards: Callable[[], Rewards],
        knows_all_states: bool = False,
        has_several_classes: bool = False,
    ) -> None:
        self.has_several_classes = has_several_classes
        self.process, self.sampling, self.rewards, self.knows_all_states = process, sampling, rewards, knows_all_states
        self._run = cache(partial(Run, self))

    def obstacle(self, question: Question, key: Any) -> str | None:
        if key is DISTRIBUTION:
            return "a simulation gives means, and not the chance of every state"
        if question.step is not None:
            return "a fixed step of Runge–Kutta was asked for"
        if isinstance(key, InSlot) and self._counts_rings(key.key):
            return "a simulation counts a clock's rings over the whole cycle, and not in each slot"
        is_instant = not question.is_steady and not (question.average and question.time > 0)
        named = key.named_keys() if isinstance(key, Combination) else [key]
        if is_instant and any(map(self._counts_rings, named)):
            return "a simulation counts a clock's rings over a period, and not at one moment"
        return None

    def answers(self, question: Question) -> Answers:
        def answer(key: Any) -> Answer:
            if isinstance(key, InSlot) and isinstance(key.key, Wait):
                cycle = self.process.reading.cycle
                key = WaitInSlot.of(key.key, cycle.starts[key.slot], cycle.lengths[key.slot], cycle.period)
            ends_at_failure = key == MTTF and is_about_failure(key, self.rewards())
            return self._run(question, ends_at_failure, isinstance(key, Wait)).answer(key)

        return answer

    def _counts_rings(self, key: Any) -> bool:
        return key in map(frequency_of, self.process.reading.clock_names)


class Run:
    """The paths for one question. All its measures share them."""

    def __init__(self, simulation: Simulation, question: Question, ends_at_failure: bool, for_waits: bool) -> None:
        self._simulation, self._sampling, self._question = simulation, simulation.sampling, question
        horizon = math.inf if question.is_steady else question.time
        self._paths = SamplePaths(simulation.process, self._sampling.seed, horizon, ends_at_failure, for_waits)
        self._snapshots: list[Snapshot] = []
        self._most_work = MOST_WORK * min(max(self._sampling.relative_work, 1), MOST_WORK_FACTOR)
        self._last_stage_work = 0
        self._is_over = False
        if self._sampling.effort is not None:
            self._run_fixed_length(self._sampling.effort * EVENTS_OF_AN_EFFORT / PATHS)
        while len(self._snapshots) < 3 and self._go_on():
            pass

    @np.errstate(all="ignore")
    def answer(self, key: Any) -> Answer:
        if not self._snapshots:
            return Answer.failed(AccuracyError(f"One replication takes over {self._most_work / PATHS:,.0f} events."))
        while True:
            estimates = Estimates(self._paths, self._snapshots, self._question, self._is_about_failure)
            answer = self._answer(estimates, key)
            if self._is_enough(estimates, key, answer) or not self._go_on():
                return answer

    def _is_about_failure(self, key: Any) -> bool:
        return is_about_failure(key, self._simulation.rewards())

    def _run_fixed_length(self, events: float) -> None:
        """For a search, in which every design must use the same random numbers."""
        self._is_over = True
        for share in (1 / 8, 1 / 2, 1):
            if self._paths.run_to(share * events, max(self._most_work, 2 * PATHS * events)):
                self._snapshots.append(self._paths.snapshot())

    def _go_on(self) -> bool:
        """Doubles the length of the paths, or adds what the work that is left allows."""
        paths, before = self._paths, self._paths.work
        growth = 2.0
        if self._last_stage_work:  # the last stage made half of the events so far
            growth = min(growth, 1 + (self._most_work - before) / (2 * self._last_stage_work))
        events = max(growth * paths.events / PATHS, FIRST_EVENTS)
        if self._is_over or growth < LEAST_GROWTH or not paths.run_to(events, LEAST_GROWTH * self._most_work):
            self._is_over = True
            return False
        self._is_over, self._last_stage_work = growth < 2, paths.work - before
        self._snapshots.append(paths.snapshot())
        return True

    def _is_enough(self, estimates: Estimates, key: Any, answer: Answer) -> bool:
        if answer.kind is Kind.EXACT:
            return True
        if answer.kind is Kind.UNSTABLE:
            return estimates.trend(LEVEL).late > LONG_QUEUE
        ended = estimates.last.ended.sum()
        if ended and isinstance(key, Wait):  # the line has come to a stop for good
            return True
        is_long = ended >= LEAST_REPLICATIONS or (self._question.is_steady and estimates.events >= PATHS * LEAST_EVENTS)
        if answer.failure or not is_long or abs(estimates.trend(key).t) > TREND:
            return False
        wanted = self._sampling.precision * abs(answer.value)
        has_tried = HOPELESS * self._paths.work >= self._most_work
        if has_tried and self._paths.work * np.divide(answer.error, wanted) ** 2 > HOPELESS * self._most_work:
            return True
        if estimates.silent_streams and not has_tried:
            return False
        return answer.error <= wanted or self._seems_never_earned(key, estimates)

    def _seems_never_earned(self, key: Any, estimates: Estimates) -> bool:
        rewards = self._simulation.rewards()
        if isinstance(key, InSlot):
            return self._seems_never_earned(key.key, estimates)
        if isinstance(key, Wait) or is_about_failure(key, rewards):
            return False
        return not (rewards.ever(key) or estimates.ratio(key).top.any())

    def _answer(self, estimates: Estimates, key: Any) -> Answer:
        simulation = self._simulation
        if self._question.needs_stability(key) and simulation.process.unbounded:
            if estimates.is_growing():
                return Answer.failed(_grows(estimates))
            if self._sampling.effort is None and not estimates.has_settled:
                return Answer.failed(_unsettled(estimates))
        elif not simulation.knows_all_states and self._sampling.effort is None and estimates.is_growing(key):
            return Answer.failed(_grows_without_level(estimates, key))
        if simulation.knows_all_states and self._seems_never_earned(key, estimates):
            return Answer(0.0, steps=("no state earns it",))
        if key == MTTF and self._is_about_failure(key):
            if estimates.last.survived.any() or (simulation.knows_all_states and simulation.rewards().up.all()):
                return Answer(np.inf, steps=("it can stay up for ever",))
            if estimates.last.ended.sum() < FEW_FAILURES:
                return Answer.failed(_few_failures(estimates))
            if estimates.is_stuck_up:
                return Answer.failed(_ceased_to_fail(estimates))
        return self._of_wait(estimates, key) if isinstance(key, Wait) else self._with_interval(estimates, key)

    def _of_wait(self, estimates: Estimates, wait: Wait) -> Answer:
        times = estimates.times(wait)
        if isinstance(wait, WaitInSlot) and not any(map(len, times)) and all(map(len, estimates.times(Wait(*wait)))):
            return Answer(float(wait.function == P_SERVED_WITHIN), steps=("nobody arrived in this slot",))
        if estimates.last.ended.any() or min(map(len, times), default=0) < 2:
            return Answer.failed(
                AccuracyError(f"{wait} is about those who join the line, and in a simulation they ceased to pass.")
            )
        answer = self._of_quantile(estimates, wait, times) if wait.is_quantile else self._with_interval(estimates, wait)
        if wait.is_sojourn and self._paths.customers and self._paths.customers.has_guessed:
            return replace(answer, cautions=(*answer.cautions, GUESSED_WHO_LEAVES))
        return answer

    def _of_quantile(self, estimates: Estimates, wait: Wait, times: list[np.ndarray]) -> Answer:
        quantile, trend = Quantile(times, wait.argument), estimates.trend(wait)
        if quantile.is_too_rare:
            return Answer.failed(AccuracyError(f"The simulation saw too few customers beyond {wait}. Ask for less."))
        answer = self._simulated(estimates, quantile.value, quantile.error, quantile.jackknife, [])
        if abs(trend.t) <= TREND:
            return answer
        return replace(answer, error=answer.error + abs(trend.late - trend.early), cautions=(_drifting(str(wait)),))

    def _with_interval(self, estimates: Estimates, key: Any) -> Answer:
        ratio, trend = estimates.ratio(key), estimates.trend(key)
        value, error, cautions = ratio.value, half_width(ratio.jackknife), []
        jackknife: np.ndarray | None = ratio.jackknife
        name = _named(key)
        if not math.isfinite(value + error):
            return Answer.failed(AccuracyError(f"The simulation saw too few replications end for {name}."))
        if abs(trend.t) > TREND:
            error += abs(trend.late - trend.early)
            cautions.append(_drifting(name))
        if estimates.silent_streams:
            cautions.append(
                "A transition that was possible for much of the time hardly ever happened in the simulation. The "
                "intervals leave out what follows it."
            )
        never_varied = error <= ROUNDING * max(abs(value), isinstance(key, Combination))
        is_one_sided = (ratio.top >= 0).all() and error > ROUGH * value and abs(trend.t) <= TREND
        if self._simulation.has_several_classes and self._question.needs_stability(key):
            # Each path is one draw of a class, and all of them may have missed one.
            draws = int(ratio.bottom.sum())
            missed = RULE_OF_THREE / draws * self._range_of(key)
            if missed > error:
                error, jackknife = missed, None
            cautions.append(
                f"The process stays for good in one of several closed classes, and the simulation drew only {draws} "
                "of them, so its intervals are wide. Ask for a late time, or start in one class."
            )
        elif never_varied and abs(value) > ROUNDING:
            unseen = estimates.unseen_share * abs(value)
            is_certain = abs(value - 1) <= ROUNDING  # a chance, which cannot be more
            value, error, jackknife = (1 - unseen / 2, unseen / 2, None) if is_certain else (value, unseen, None)
            if is_certain:
                cautions.append(f"{name} was 1 throughout the simulation, so anything else is too rare to see.")
        elif never_varied or is_one_sided:
            highest = abs(value) + 2 * error + estimates.unseen_share
            value = value if value > ROUNDING else highest / 2
            error, jackknife = max(highest - value, value), None
            cautions.append(f"{name} is too rare to see in this simulation. It is likely below {highest:.1g}.")
        return self._simulated(estimates, value, error, jackknife, cautions)

    def _range_of(self, key: Any) -> float:
        """From the least that a state earns to the most."""
        if isinstance(key, InSlot):
            return self._range_of(key.key)
        if isinstance(key, Wait):
            return 1.0
        return float(np.ptp(sum(term * vector for term, vector in self._simulation.rewards()[key])))

    def _simulated(
        self, estimates: Estimates, value: float, error: float, jackknife: np.ndarray | None, cautions: list[str]
    ) -> Answer:
        step = f"simulation of {estimates.events:,} events on {PATHS} paths, from the seed {self._sampling.seed}"
        return Answer(
            value, error, Kind.SIMULATED, (step,), method=METHOD, jackknife=jackknife, cautions=tuple(cautions)
        )


def _named(key: Any) -> str:
    return f"'{key}'" if isinstance(key, str | Wait) else "A measure"


def _drifting(name: str) -> str:
    return f"{name} was still drifting when the simulation ended, so its interval is widened."


def _grows(estimates: Estimates) -> UnstableError:
    early, late, _ = estimates.trend(LEVEL)
    return UnstableError(
        f"The design is unstable: in a simulation its queues grew steadily, from a mean of {early:,.0f} to one of "
        f"{late:,.0f}. Raise a service, repair or retrial rate, or lower the demand.",
        excess=2 * late / estimates.last.events.mean(),  # about the utilisation less 1, for a single queue
    )


def _grows_without_level(estimates: Estimates, key: Any) -> AccuracyError:
    early, late, _ = estimates.trend(key)
    return AccuracyError(
        f"{_named(key)} grew steadily in a simulation, from a mean of {early:.3g} to one of {late:.3g}, so there may "
        "be no steady state. If a queue is unbounded, define level(self, state), so that its stability is tested."
    )


def _unsettled(estimates: Estimates) -> AccuracyError:
    return AccuracyError(
        f"The queues had not settled after a simulation of {estimates.events:,} events: the design is unstable, or "
        "very nearly so. Raise a service rate, lower the demand, or ask for a finer precision, which simulates longer."
    )


def _ceased_to_fail(estimates: Estimates) -> AccuracyError:
    return AccuracyError(
        f"In a simulation of {estimates.events:,} events, some replications failed early and the others never did, so "
        "the mttf may be infinite. Ask for the reliability at a time."
    )


def _few_failures(estimates: Estimates) -> AccuracyError:
    failures = int(estimates.last.ended.sum())
    least = estimates.last.time.sum() / (failures + 2 * math.sqrt(failures) + 3)
    return AccuracyError(
        f"Failure is too rare to see: a simulation of {estimates.events:,} events had {failures}, so the mttf is "
        f"likely above {least:.1g}. Give the clocks exponential or Erlang times, which are solved exactly."
    )
