"""optq's answers on small random stations are within their stated errors. benchmarks/stations.py asks all sizes."""

import math
from functools import cache

import pytest

from .comparison import Case, Judge, Question, ask, random_case, read_answer
from .description import Duration, Station, Tails
from .estimation import estimates
from .generator import GENERAL, random_station

SEEDS = range(40)
SMALL_ROOM = 32
EFFORT = 0.25  # of the long run's simulations


def questions_for(station):
    """Those that are quick for a station of this size."""
    families = [duration.family for duration in station.durations.values()]
    general = sum(family in GENERAL for family in families)  # counting one for each server
    if station.service.family in GENERAL:
        general += station.servers - 1
    others_are_exponential = families.count("exponential") == len(families) - 1
    is_small = not station.sources and (station.room or math.inf) <= SMALL_ROOM
    is_m_g_1 = station.servers == 1 and station.service.family in GENERAL and others_are_exponential
    if general == 0:
        return ["tails", "means", "early", "period", "late"]
    if general == 1 and is_small and others_are_exponential:
        return ["tails", "means", "late"]
    if general == 1 and (is_small or is_m_g_1):
        return ["tails", "means"]
    return []


def quick_estimates(*arguments, effort, **keywords):
    return estimates(*arguments, effort=EFFORT * effort, **keywords)


@pytest.mark.parametrize("seed", [seed for seed in SEEDS if questions_for(random_station(seed))])
def test_each_answer_is_within_its_stated_error(seed):
    case = random_case(seed)
    judge = Judge(case, quick_estimates)
    for question in case.questions:
        if question.name in questions_for(case.station):
            verdict = judge.verdict(question, ask(case, question))
            assert verdict.word == "right", f"{case.station}; {question}: {verdict.reason}"


class Found(dict):
    def __init__(self, present, errors, intervals):
        super().__init__(present=present)
        self.errors, self.intervals = errors, intervals


@cache
def judge_of_m_m_1():
    """The mean number present is 1."""
    station = Station(Duration("exponential", 2), Duration("exponential", 1))
    return Judge(Case(0, station, Tails(), []), quick_estimates)


@pytest.mark.parametrize(
    ("found", "word"),
    [
        (Found(1.0, {"present": 0}, {}), "right"),
        (Found(1.04, {"present": 0}, {}), "wrong"),
        (Found(1.04, {"present": 0.04}, {}), "right"),
        (Found(1.04, {}, {"present": (1.0, 1.08)}), "right"),
        (Found(1.04, {}, {"present": (1.035, 1.045)}), "wrong"),
        (Found(math.nan, {"present": 0}, {}), "wrong"),
    ],
)
def test_the_judge_allows_the_stated_error_and_no_more(found, word):
    question = Question("means", ("present",), {})
    assert judge_of_m_m_1().verdict(question, read_answer(found, question.measures)).word == word
