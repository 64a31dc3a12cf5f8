"""Rates by the hour of the day or of the week, from logs whose counts are known."""

from datetime import datetime, timedelta

import pytest
from pytest import approx

import optq
from optq.models.call_centre import CallCentre
from optq.problem.scope import Scope

MONDAY = datetime(2024, 3, 4)


def log(days, hours, an_hour=6, form="%Y-%m-%d %H:%M"):
    moments = (
        timedelta(day, hours=hour + (k + 0.5) / an_hour) for day in days for hour in hours for k in range(an_hour)
    )
    return [f"{MONDAY + moment:{form}}" for moment in moments]


def profile(arrived, **keys):
    demand = {"records": {"Arrived": arrived}, "events": "Arrived", **keys}
    return optq.Problem(dict_of_nothing, {}, "demand", constants={"demand": demand}).solve().by_slot


def dict_of_nothing():
    return {}


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%Y-%m-%dT%H:%M:%S+02:00"])
def test_closed_hours_are_zero(form):
    found = profile(log(range(10, 13), range(9, 17), form=form), period="day")
    assert found["inputs"]["demand"] == approx([0] * 9 + [6] * 8 + [0] * 7) and found["period"] == 24


def test_half_hours_in_minutes():
    found = profile(log(range(3), [9]), period="day", slots=48, unit="minutes")
    assert found["inputs"]["demand"][17:21] == approx([0, 0.1, 0.1, 0]) and found["period"] == 1440


def test_a_week_starts_on_monday_and_counts_each_day_as_often_as_it_came():
    days = [day for day in range(2, 11) if day % 7 < 5]  # from Wednesday to Thursday of the next week
    found = profile(log(days, range(9, 17)), period="week", slots=7, unit="days")
    assert found["inputs"]["demand"] == approx([48] * 5 + [0] * 2)


def test_closed_days_and_a_late_start_do_not_thin_the_rates():
    with pytest.warns(optq.Notice, match="left out as closed: 2"):
        found = profile(log([3], range(15, 17)) + log([4, 7, 8], range(9, 17)), period="day")
    assert found["inputs"]["demand"][9:17] == approx([6] * 8, rel=0.03)


@pytest.mark.parametrize(
    ("arrived", "keys", "said"),
    [
        (log(range(3), [9]), {"period": "week"}, "less than one week"),
        (log(range(3), [9]), {"period": 24}, "day"),
        (log(range(3), [9]), {"slots": 24, "dist": "weibull"}, "no key of a demand profile"),
        (log(range(3), [9], form="%Y-%m-%d"), {"period": "day"}, "no times of day"),
        ([1.5, 2.5], {"period": "day"}, "plain numbers"),
    ],
)
def test_a_bad_request_is_explained(arrived, keys, said):
    with pytest.raises(optq.InputError, match=said):
        profile(arrived, **keys)


def test_todays_roster_in_the_shipped_study_is_that_of_each_slots_own_steady_state():
    problem = optq.load_study("half_hourly_agents").problem
    today = [variable.current for variable in problem.variables.values()]
    scope = Scope(problem.definition, {"crew": today})
    times = [optq.Time.of("exponential", mean=scope.values[name]) for name in ("talk", "patience")]

    def meets_target(rate, agents):
        return agents > 0 and CallCentre(rate, agents, *times, 1 / 3).solve()["service_level"] >= 0.8

    for slot, agents in zip(scope.scheduled.by_slot, today):
        rate = slot["arrival_rate"]
        assert (meets_target(rate, agents) and not meets_target(rate, agents - 1)) if rate else agents == 0
