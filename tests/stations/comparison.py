"""Asks optq about a station, and judges each answer by the simulation."""

import math
import random
import time
import warnings
from typing import NamedTuple

import numpy as np

import optq

from .description import CHANCES, MEANS, MEASURES, Station, Tails
from .estimation import estimates
from .generator import random_station
from .model import model_of
from .simulation import simulate

# An answer is suspect beyond 3.5 standard errors, as about 1 in 1,000 right ones is. It is wrong if it is also beyond 5
# in a fresh simulation of 25 times the effort, as under 1 in 100,000 of those is.
SUSPECT, WRONG = 3.5, 5.0
SECOND_EFFORT = 25
INTERVAL_WIDTH = 2 * 1.96  # standard errors, at 95%


class Question(NamedTuple):
    """About the long run, unless `when` is {"at": t} or {"over": t}."""

    name: str
    measures: tuple[str, ...]
    when: dict[str, float]

    def __str__(self):
        return " ".join([self.name, *(f"{key}={moment:g}" for key, moment in self.when.items())])


class Case(NamedTuple):
    seed: int
    station: Station
    tails: Tails
    questions: list[Question]


class Answer(NamedTuple):
    values: dict[str, float]
    errors: dict[str, float]  # absolute, as stated
    standard_errors: dict[str, float]  # of what optq itself simulated
    seconds: float
    refusal: str = ""
    fault: str = ""


class Verdict(NamedTuple):
    word: str  # right, refused or wrong
    reason: str = ""


def random_case(seed):
    """The tails are cut at the median and the 97% point of a short simulation, so that their chances can be seen."""
    station = random_station(seed)
    gap = 1 / station.arrival_rate
    pilot = simulate(station, np.linspace(1_000, 50_000, 2_000) * gap, seed=seed)
    short, long = np.quantile(pilot.at[0, :, MEASURES.index("present")], [0.5, 0.97])
    most = min(station.room or np.inf, station.sources or np.inf)
    tails = Tails(int(min(short, most - 1)), int(min(long, most - 1)))

    rng = random.Random(f"questions {seed}")
    early = rng.uniform(1, 4) * max(station.service.mean, station.arrival.mean / 2)
    late = max(rng.uniform(30, 120) * gap, 5 * early)
    if station.stops:
        late = max(late, rng.uniform(5, 12) * station.stops.interval)
    period = rng.uniform(early, late / 2)
    transients = [
        Question("early", MEASURES, {"at": round(early, 5)}),
        Question("period", MEASURES, {"over": round(period, 5)}),
        Question("late", MEASURES, {"at": round(late, 5)}),
    ]
    rng.shuffle(transients)  # so that a limit on time does not always cut off the same one
    return Case(seed, station, tails, [Question("tails", CHANCES, {}), Question("means", MEANS, {}), *transients])


def ask(case, question, method="auto"):
    """A question about every measure names none, so that optq may leave some out."""
    named = None if question.measures == MEASURES else list(question.measures)
    began = time.process_time()
    with warnings.catch_warnings(action="ignore", category=optq.Notice):
        try:
            found = model_of(case.station, case.tails).solve(measures=named, method=method, **question.when)
        except optq.AccuracyError as error:
            return Answer({}, {}, {}, time.process_time() - began, refusal=str(error))
        except Exception as error:  # every station is stable and well formed
            return Answer({}, {}, {}, time.process_time() - began, fault=f"{type(error).__name__}: {error}")
    seconds = time.process_time() - began
    left_out = [name for name in question.measures if name not in found]
    refusal = f"Left out: {', '.join(left_out)}." if left_out else ""
    return read_answer(found, question.measures)._replace(seconds=seconds, refusal=refusal)


def read_answer(found, measures):
    """A measure that has an interval is judged by that alone."""
    values = {name: float(found[name]) for name in measures if name in found}
    stated, intervals = found.errors, found.intervals
    errors, standard_errors = dict.fromkeys(values, 0.0), dict.fromkeys(values, 0.0)
    for name in values:
        if name in intervals:
            low, high = intervals[name]
            standard_errors[name] = (high - low) / INTERVAL_WIDTH
        else:
            errors[name] = stated[name]
    return Answer(values, errors, standard_errors, seconds=0.0)


class Judge:
    """Simulates a case no more often than its answers need."""

    def __init__(self, case, estimator=estimates):
        self.case = case
        self._estimator = estimator
        self._known = {}

    def simulated(self, question, effort=1):
        key = (*question.when.items(), effort)
        if key not in self._known:
            seed = random.Random(f"{self.case.seed} {key}").getrandbits(31)
            self._known[key] = self._estimator(
                self.case.station, question.when, seed=seed, tails=self.case.tails, effort=effort
            )
        return self._known[key]

    def verdict(self, question, answer):
        if answer.fault:
            return Verdict("wrong", answer.fault)
        suspects = self._beyond(SUSPECT, question, answer, list(answer.values), effort=1)
        wrong = self._beyond(WRONG, question, answer, suspects, effort=SECOND_EFFORT)
        if wrong:
            simulated = self.simulated(question, SECOND_EFFORT)
            return Verdict("wrong", "; ".join(side_by_side(name, answer, simulated[name]) for name in wrong))
        return Verdict("refused", answer.refusal) if answer.refusal else Verdict("right")

    def _beyond(self, standard_errors, question, answer, names, effort):
        def is_within(name):  # which NaN is not
            mean, standard_error = self.simulated(question, effort)[name]
            noise = math.hypot(standard_error, answer.standard_errors[name])
            return abs(answer.values[name] - mean) <= answer.errors[name] + standard_errors * noise

        return [name for name in names if not is_within(name)]


def side_by_side(name, answer, estimate):
    stated = f"{answer.values[name]:.6g} ± {answer.errors[name] or answer.standard_errors[name]:.1g}"
    return f"{name} is {stated}, simulated {estimate.mean:.6g} ± {estimate.standard_error:.1g}"
