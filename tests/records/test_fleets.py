"""Logs with an event on each row, counted rows, and failures between inspections. All are generated or made up."""

import datetime
import math
import re
import shlex

import numpy as np
import pytest
from scipy import optimize, stats
from support import STUDIES

import optq
from optq.cli.fit import _conditions
from optq.records.file import RecordsFile
from optq.records.goodness_of_fit import KaplanMeier, trend
from optq.records.query import Query
from optq.records.sample import Sample, read_sample
from optq.records.turnbull import turnbull

FLEET = "m,day,what / B,50,leak / A,30,leak / A,10,leak / B,20,PM / C,70,sold / A,30,leak"
GAPS = {"events": "day", "asset": "m", "status": "what", "running": ["PM", "sold"]}
JOBS = "a,b,state / 2024-01-13,2024-01-15,done / 2024-01-25,NULL,open"
SPAN = {"start": "a", "end": "b"}
BOUNDS = {"after": "a", "before": "b"}


def read(rows, **keys):
    """The rows are parted by " / "."""
    return read_sample(RecordsFile.of("log.csv", rows.replace(" / ", "\n").encode()), Query.build(keys))


def lives(sample):
    """The failures, and the times of units still running."""
    return sorted(sample.time[sample.failed]), sorted(sample.time[~sample.failed])


def inspected(size, seed=0):
    """Weibull lives of shape 2 and scale 100, each inspected at its own interval up to the age of 150."""
    rng = np.random.default_rng(seed)
    life, step = 100 * rng.weibull(2, size), rng.choice([15, 25, 50], size)
    low = np.minimum(life // step * step, 150)
    return low, np.where(life < 150, low + step, np.inf)


@pytest.mark.parametrize(
    ("rows", "keys", "failures", "running"),
    [
        (FLEET, GAPS, [0, 20, 30], []),
        (FLEET, GAPS | {"since": 0}, [0, 10, 20, 30], [20, 70]),
        (FLEET, GAPS | {"since": 0, "until": 100}, [0, 10, 20, 30], [20, 50, 70, 70]),
        (FLEET + " / A,90,PM", GAPS | {"until": 100}, [0, 20, 30], [10, 50, 60]),
        ("km / 10 km / 40 km", {"events": "km", "since": 0, "until": 45}, [10, 30], [5]),
        ("d / 13.01.2024 / 15.01.2024", {"events": "d", "until": datetime.date(2024, 1, 16)}, [48], [24]),
        (JOBS, SPAN | {"until": "2024-01-26"}, [48], [24]),
        ("a,b / 45304,45306 / 45316,", SPAN | {"until": "2024-01-26"}, [48], [24]),
        (JOBS, SPAN | {"until": "2024-01-26", "status": "state", "running": "open"}, [48], [24]),
        (JOBS, SPAN | {"missing": "skip"}, [48], []),
        ("a,b / 2024-01-13,2024-01-15 / 2024-01-25,9999-12-31", SPAN | {"until": "2024-01-26"}, [48], [24]),
        ("t,s / 1,1 / NA,1 / 3, / #DIV/0!,1 / 5,0", {"time": "t", "status": "s", "missing": "skip"}, [1], [5]),
        ("d,c / 13/01/2024,0830 / 14/01/2024 00:00,2:30 PM", {"events": ["d", "c"]}, [30], []),
        ("d,a,b / 2024-01-13,22:00,01:30", {"start": ["d", "a"], "end": ["d", "b"]}, [3.5], []),
        (
            "d,a,b / 2024-01-13,8:00,9:00 / 2024-01-13,22:00,",
            {"start": ["d", "a"], "end": ["d", "b"], "until": "2024-01-14"},
            [1],
            [2],
        ),
        ("t,n / 1,5 / 2,10 / 3,15 / 4,", {"time": "t", "where": {"n": {"min": 10, "max": 15, "not": 15}}}, [2], []),
        ("t,d / 1,2024-01-31 23:00 / 2,2024-02-01", {"time": "t", "where": {"d": {"max": "31.01.2024"}}}, [1], []),
    ],
)
def test_the_lives_in_a_log(rows, keys, failures, running):
    assert lives(read(rows, **keys)) == (failures, running)


@pytest.mark.parametrize(
    ("rows", "keys", "said"),
    [
        (FLEET, GAPS | {"since": 15}, "line 4: .* before `since`"),
        (FLEET, GAPS | {"until": 60}, "line 6: .* after `until`"),
        (FLEET, GAPS | {"until": "soon"}, "until: is 'soon'"),
        (FLEET.replace("C", '""""'), GAPS, "line 6: .* must name the asset"),
        (FLEET, {"time": "day", "asset": "m"}, "asset: goes with `events`"),
        (JOBS, SPAN, "line 3: .* give `until`"),
        (JOBS.replace("NULL", "#REF!"), SPAN | {"until": "2024-01-26"}, "line 3: .*#REF!"),
        ("t,n / 1,2.5", {"time": "t", "count": "n"}, "whole number"),
        ("a,b / 5,3", BOUNDS, "less than 'a'"),
        ("a,b / 2024-01-13,2024-01-15", BOUNDS, "when the units were new"),
        ("d,c / 2024-01-13,late / 2024-01-14,8:00", {"events": ["d", "c"]}, "line 2: .* time of day"),
        ("t,k / 1,PM", {"time": "t", "where": {"k": {"not": "MP"}}}, "no row has 'MP'"),
        ("t,k / 1,2", {"time": "t", "where": {"k": {"above": 1}}}, "`not`, `min` and `max`"),
        ('p,t / a,1 / ",2 / b,3 / ",4', {"time": "t"}, "line 3: .* ditto"),
    ],
)
def test_a_refusal_names_the_cause(rows, keys, said):
    with pytest.raises(optq.InputError, match=said):
        read(rows, **keys)


METERS = " / ".join(f"{tag},{age + 7 * k}" for k, tag in enumerate("xyzuvw") for age in (100, 250, 420))


@pytest.mark.parametrize(
    ("rows", "keys", "said"),
    [
        ("t,n / 1,1 / 2,30 / 3,1", {"time": "t"}, "'n' .* `count`"),
        ("t,Stück / 1,1 / 2,30 / 3,1 / 4,200", {"time": "t"}, "'Stück' .* `count`"),
        ("t,how / 1,leak / 2,suspended", {"time": "t"}, "'how' .* `status`"),
        ("t,d / 1,1 / 2,0", {"time": "t"}, "'d' .* `status`"),
        ("x,day / P1,1 / P2,3 / P1,7 / P2,9", {"events": "day"}, "'x' as `asset`"),
        ("x,t / " + METERS, {"time": "t"}, "running age of each 'x'"),
        ("d,c / 2024-01-13,8:00 / 2024-01-15,9:00", {"events": "d"}, r'\["d", "c"\]'),
        (FLEET, GAPS, "2 of the 3 assets.* `until`"),
        (FLEET.replace("B,50", "B-1,50").replace("B,", "B1,"), GAPS, "'B-1' and 'B1' count as two"),
        (FLEET, {"events": "day", "asset": "m", "since": 0, "where": {"what": "leak"}}, "no row for 1 of the assets"),
        (FLEET, GAPS | {"since": 0, "where": {"day": {"min": 25}}}, "reach to `since`"),
        (JOBS, SPAN | {"missing": "skip"}, "too short"),
        ("a,b / 1,2 / 3,5 / 4,6 / 2,", SPAN | {"until": 90}, "line 5. If they were cancelled"),
    ],
)
def test_what_would_change_the_fit_is_a_warning(rows, keys, said):
    assert re.search(said, " ".join(read(rows, **keys).doubts))


@pytest.mark.parametrize(("assets", "spared"), [(["A"], []), (["A", "C"], ["1"])])
def test_assets_that_were_not_picked_are_not_missed(assets, spared):
    sample = read(FLEET, events="day", asset="m", since=0, where={"what": "leak", "m": assets})
    assert re.findall(r"no row for (\d+) of the assets", " ".join(sample.doubts)) == spared


def test_a_job_that_ended_after_until_is_to_be_kept_as_open():
    with pytest.raises(optq.InputError, match="empty the cell, as the job was open"):
        read("a,b / 1,2 / 3,9", **SPAN, until=5)


def test_a_range_can_be_set_on_a_new_column(tmp_path):
    (tmp_path / "log.csv").write_text("t,year\n100,2019\n2,2020\n4,2021\n9,2022\n50,2023\n")
    life = optq.fit(tmp_path / "log.csv", time="t", dist="exponential")
    problem = optq.Problem("age_replacement", {"age": (1, 9)}, "failure_frequency", parameters={"life": life})
    recent = problem.updated({"life.where.year.min": 2020, "life.where.year.max": 2022})
    assert recent.solve({"age": 1}).cost == pytest.approx(1 / 5)


@pytest.mark.parametrize(
    "rows",
    [
        "number,t / 1,5 / 2,9 / 3,4 / 4,8",
        "priority,t / 1,5 / 1,9 / 2,4 / 3,8",
        "pump,t / P1,5 / P1,9 / P1,2 / P2,4 / P2,8 / P2,1",
        'note,t / "a, b" ,5 / "c\nd",9',
    ],
)
def test_a_column_that_changes_nothing_is_only_listed(rows):
    sample = read(rows, time="t")
    assert not sample.doubts and sample.unused == (rows.split(",")[0],)


@pytest.mark.parametrize(("hours", "is_closed"), [(8, True), (24, False)])
def test_closed_nights(hours, is_closed):
    rng = np.random.default_rng(0)
    seconds = np.repeat(np.arange(5), 60) * 86400 + rng.integers(0, hours * 3600, 300)
    calls = " / ".join((np.datetime64("2024-03-04T09:00:00") + seconds).astype(str))
    assert ("closed nights" in " ".join(read("t / " + calls, events="t").doubts)) == is_closed


def test_conditions_as_flags():
    found = _conditions(("Day>=2024-01-01", "Day <= 2024-06-30", "Why!=PM", "Why!=test", "Note=a>=b"))
    assert found == {
        "Day": {"min": "2024-01-01", "max": "2024-06-30"},
        "Why": {"not": ["PM", "test"]},
        "Note": ["a>=b"],
    }


@pytest.mark.parametrize(
    ("rows", "flags"),
    [
        ("Hours,State,N / 5,failed,1 / 9,censored,40", "--time Hours --status State --running censored --count N"),
        ("Lower,Upper / 0,5 / 5,", "--after Lower --before Upper"),
        ("x,Hours / " + METERS, "--events Hours --asset x --since 0"),
        ("Day,At / 2024-01-13,8:00 / 2024-01-14,9:00", "--events Day --events At"),
        (JOBS, "--start a --end b --until 2024-01-26"),
    ],
)
def test_with_no_keys_a_command_is_suggested(rows, flags):
    with pytest.raises(optq.InputError) as error:
        read(rows)
    assert shlex.split(f"optq fit log.csv {flags}") in [line.split() for line in str(error.value).splitlines()]


def test_counted_rows_are_fitted_as_repeated_ones():
    rng = np.random.default_rng(1)
    table = {"t": (5 + 100 * rng.weibull(2, 30)).round(), "s": rng.integers(0, 2, 30), "e": rng.integers(0, 3, 30)}
    counts, keys = rng.integers(0, 6, 30), {"time": "t", "status": "s", "entry": "e"}
    counted = optq.fit(table | {"n": counts}, count="n", **keys)
    repeated = optq.fit({name: np.repeat(column, counts) for name, column in table.items()}, **keys)
    assert counted.headline() == repeated.headline()
    assert counted.plot.low == pytest.approx(repeated.plot.low)


def test_failures_between_inspections_against_scipy():
    low, high = inspected(300)
    found = optq.fit({"a": low, "b": high}, **BOUNDS)
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData.interval_censored(low, high), floc=0)
    assert found.chosen == {"dist": "weibull", "shape": pytest.approx(shape, 1e-4), "scale": pytest.approx(scale, 1e-4)}
    truth = np.exp(-((np.array(found.plot.times) / 100) ** 2))
    assert np.abs(found.plot.survival - truth).max() < 0.08 and not found.warnings


def test_inspections_by_their_dates():
    sample = read("new,a,b / 2024-01-01,,2024-01-03 / 2024-01-02,2024-01-05,", start="new", unit="days", **BOUNDS)
    assert (sample.time.tolist(), sample.width.tolist(), sample.failed.tolist()) == ([0, 3], [2, 0], [True, False])


def test_a_fit_that_misses_the_only_interval_is_pointed_out():
    assert "misses the share" in " ".join(optq.fit({"a": [5] * 100, "b": [10] * 100}, **BOUNDS).warnings)


def test_units_that_were_all_found_failed_are_refused():
    with pytest.raises(optq.InputError, match="no lower bound"):
        optq.fit({"a": [0, 0], "b": [5, 9]}, **BOUNDS)


def test_turnbull_for_one_inspection_each_is_isotonic_regression():
    ages, failed, sound = np.arange(1.0, 7), np.array([1, 4, 2, 6, 5, 9]), np.array([9, 6, 8, 4, 5, 1])
    low, high = np.append(0 * ages, ages), np.append(ages, np.inf * ages)
    steps = turnbull(low, high, np.zeros(12), np.append(failed, sound))
    assert steps.times.tolist() == [1, 2, 4, 6]
    assert 1 - steps.survival == pytest.approx(np.unique(optimize.isotonic_regression(failed / 10).x), abs=1e-6)


def test_turnbull_for_exact_times_is_kaplan_meier_with_greenwoods_variance():
    rng = np.random.default_rng(2)
    time, failed = rng.integers(5, 30, 80).astype(float), rng.random(80) < 0.6
    entry = np.where(np.arange(80) < 40, 0, rng.uniform(0, time))
    time[0], failed[0] = 40, False
    curve = KaplanMeier.of(Sample(time, failed, entry))
    steps = turnbull(time, np.where(failed, time, np.inf), entry, np.ones(80))
    assert steps.survival == pytest.approx(curve.survival, rel=1e-5)
    assert steps.log_variance == pytest.approx(curve.log_variance, rel=1e-4)


@pytest.mark.parametrize("ageing", [1.0, 0.8])
def test_a_trend_within_the_assets_of_a_fleet(ageing):
    gaps = np.random.default_rng(3).weibull(3, (200, 4)) * ageing ** np.arange(4)
    sample = Sample(gaps.ravel(), np.ones(800, bool), np.zeros(800), in_order=True, asset=np.arange(800) // 4)
    assert (trend(sample) is None) == (ageing == 1)


def test_with_times_of_zero_all_families_are_scored_alike():
    counts, days = np.array([700, 240, 42, 12, 4, 2]), np.arange(6.0)
    low, high = np.maximum(days - 0.5, 0), days + 0.5
    best = optimize.minimize_scalar(
        lambda mean: -counts @ np.log((np.exp(-low / mean) - np.exp(-high / mean)) / (high - low)), bounds=(0.1, 5)
    )
    found = optq.fit({"t": days, "n": counts}, time="t", count="n").fits["exponential"]
    assert found["log_likelihood"] == pytest.approx(-best.fun)
    assert found["mean"] == pytest.approx(np.average(days, weights=counts))


def test_a_very_wide_weibull_is_shown_but_not_used():
    table = {"t": [1, 70, 150, 220, 60000], "s": [1, 1, 1, 1, 0], "n": [1, 3, 3, 3, 4000]}
    found = optq.fit(table, time="t", status="s", count="n", dist="weibull")
    logs, counts = np.log(table["t"]), np.array(table["n"])
    of_failures = np.average(logs[:4], weights=counts[:4])
    shape = optimize.brentq(
        lambda k: 1 / k + of_failures - np.average(logs, weights=counts * np.exp(k * logs)), 0.01, 1
    )
    assert shape < 0.2 and found.chosen["shape"] == pytest.approx(shape)
    with pytest.raises(optq.InputError, match="models cannot use it"):
        optq.Problem("age_replacement", {"age": (1, 9)}, "failure_frequency", parameters={"life": found})


def test_uncertainty_from_inspections_follows_the_likelihood():
    life = {"records": {"a": [0, 10], "b": [10, ""], "n": [30, 70]}, "count": "n", "dist": "exponential", **BOUNDS}
    problem = optq.Problem("age_replacement", {"age": (1, 9)}, "failure_frequency", parameters={"life": life})
    found = optq.uncertainty(problem, optq.minimize(problem), draws=200)

    def excess(rate):  # of the binomial deviance over its 90% point
        likelihoods = stats.binom.logpmf(30, 100, [0.3, -math.expm1(-10 * rate)])
        return 2 * (likelihoods[0] - likelihoods[1]) - stats.chi2.ppf(0.9, 1)

    ends = [optimize.brentq(excess, *bracket) for bracket in ((0.01, 0.0357), (0.0357, 0.1))]
    assert found.cost == pytest.approx(ends, rel=0.01)


def test_the_shipped_work_orders_give_back_their_lives():
    keys = {"events": "Reported", "asset": "Pump", "status": "Work", "running": "Planned change", "unit": "days"}
    where = {"Work": {"not": ["Lubrication", "Inspection"]}}
    found = optq.fit(STUDIES / "records/work_orders.csv", where=where, since="2021-01-04", until="2024-12-25", **keys)
    for name, truth in {"shape": 2.5, "scale": 420}.items():
        assert abs(found.fits["weibull"][name] - truth) < 2 * found.fits["weibull"]["standard_errors"][name]
    assert not found.warnings
