"""Fits against other software and closed forms. But for the transformers, the records are generated."""

import json
import math
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from support import ROOT

import optq
from optq.records.goodness_of_fit import KaplanMeier
from optq.records.sample import Sample

TRANSFORMERS = ROOT / "studies/records/transformers.csv"


def censored(seed, size, shape=2.5):
    rng = np.random.default_rng(seed)
    life, watched = 100 * rng.weibull(shape, size), rng.uniform(20, 200, size)
    return {"age": np.minimum(life, watched), "failed": life <= watched}


def warns(found, words):
    return any(words in warning for warning in found.warnings)


def test_the_transformers_as_lifelines_and_scipy_fit_them():
    found = optq.fit(TRANSFORMERS, time="time", status="event", entry="entry")
    assert (found.count, found.failures, found.warnings) == (1650, 318, [])
    assert found.chosen == {"dist": "weibull", "shape": pytest.approx(3.465972), "scale": pytest.approx(81.44324)}
    expected = {"weibull": -1698.24275, "lognormal": -1746.64954, "gamma": -1719.18306, "exponential": -1855.31641}
    assert {name: fit["log_likelihood"] for name, fit in found.fits.items()} == pytest.approx(expected, abs=1e-5)
    errors = found.fits["weibull"]["standard_errors"]
    assert [errors["shape"], errors["scale"]] == pytest.approx([0.184478, 1.557162], rel=1e-4)  # lifelines 0.30.3


@pytest.mark.parametrize("size", [40, 6000])  # the larger is condensed
def test_censored_fits_are_the_maxima_of_scipys_densities(size):
    columns = censored(1, size)
    age, failed = columns["age"], columns["failed"]
    fits = optq.fit(columns, time="age", status="failed").fits
    families = {
        "weibull": (("shape", "scale"), lambda shape, scale: stats.weibull_min(shape, scale=scale)),
        "lognormal": (("mu", "sigma"), lambda mu, sigma: stats.lognorm(sigma, scale=math.exp(mu))),
        "gamma": (("shape", "mean"), lambda shape, mean: stats.gamma(shape, scale=mean / shape)),
    }
    for name, (keys, family) in families.items():
        point = np.array([fits[name][key] for key in keys])
        times = [family(*point * change) for change in [1, *(1 + 1e-5 * np.vstack([np.eye(2), -np.eye(2)]))]]
        peak, *around = (time.logpdf(age[failed]).sum() + time.logsf(age[~failed]).sum() for time in times)
        assert fits[name]["log_likelihood"] == pytest.approx(peak, rel=1e-12) and peak > max(around)
        assert [fits[name]["mean"], fits[name]["cv"]] == pytest.approx(
            [times[0].mean(), times[0].std() / times[0].mean()]
        )


def test_an_interval_is_where_the_profile_likelihood_falls_far_enough():
    columns = censored(2, 20)
    age, failed = columns["age"], columns["failed"]
    weibull = optq.fit(columns, time="age", status="failed", level=0.95).fits["weibull"]

    def above_the_cut(shape):
        scale = ((age**shape).sum() / failed.sum()) ** (1 / shape)
        profile = (
            stats.weibull_min.logpdf(age[failed], shape, scale=scale).sum() - ((age[~failed] / scale) ** shape).sum()
        )
        return profile - weibull["log_likelihood"] + stats.chi2.ppf(0.95, 1) / 2

    ends = [optimize.brentq(above_the_cut, weibull["shape"], far) for far in (0.1, 20)]
    assert weibull["intervals"]["shape"] == pytest.approx(ends, rel=2e-3)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.floats(-12, 12), st.floats(-2.5, 0.7))
def test_closed_forms_hold_at_any_scale_and_spread(seed, log_scale, log_sigma):
    times = 10**log_scale * np.random.default_rng(seed).lognormal(0, 10**log_sigma, 25)
    fits = optq.fit(times).fits
    assert fits["exponential"]["mean"] == pytest.approx(times.mean(), rel=1e-6)
    assert fits["gamma"]["mean"] == pytest.approx(times.mean(), rel=1e-6)
    assert fits["lognormal"]["sigma"] == pytest.approx(np.log(times).std(), rel=1e-6)
    powers = (times / fits["weibull"]["scale"]) ** fits["weibull"]["shape"]
    assert powers.mean() == pytest.approx(1, rel=1e-6)


def test_kaplan_meier_with_late_entries_by_hand():
    sample = Sample(np.array([2.0, 3, 4, 5, 6]), np.array([1, 0, 1, 1, 0], bool), np.array([0, 0, 0, 2, 4.5]))
    assert KaplanMeier.of(sample).survival == pytest.approx(np.cumprod([2 / 3, 1 / 2, 1 / 2]))


@pytest.mark.parametrize(
    ("family", "draw"),
    [
        ("exponential", lambda rng: rng.exponential(3, 400)),
        ("weibull", lambda rng: rng.weibull(4, 400)),
        ("lognormal", lambda rng: rng.lognormal(0, 0.8, 400)),
        ("gamma", lambda rng: rng.gamma(0.4, 1, 2000)),
        ("hyperexponential", lambda rng: rng.exponential(rng.choice([1, 30], 400))),
    ],
)
def test_the_true_family_is_chosen_without_a_warning(family, draw):
    found = optq.fit(draw(np.random.default_rng(3)))
    assert (found.family, found.warnings) == (family, [])
    pasted = optq.Time.of(**tomllib.loads(f"time = {found.line}")["time"])
    assert pasted.tail(0.0) == pytest.approx(found.mean, rel=1e-5)


def test_the_likeliest_family_is_passed_over_if_it_misses_the_mean():
    rng = np.random.default_rng(4)
    repairs = np.append(rng.lognormal(0, 1, 1500), rng.exponential(120, 12))
    found = optq.fit(repairs)
    assert found.family == "hyperexponential" and found.mean == pytest.approx(repairs.mean(), rel=1e-6)
    assert "lognormal, but its mean" in found.why()
    assert warns(optq.fit(repairs, dist="lognormal"), "below the data's")


def test_warnings():
    rng = np.random.default_rng(5)
    young = optq.fit({"age": [3, 5, 8, 9] + [10] * 40, "failed": [1] * 4 + [0] * 40}, time="age", status="failed")
    assert warns(young, "only 4 failures") and warns(young, "beyond the oldest unit, at 10")
    gaps = rng.exponential(np.linspace(3, 1, 300))
    assert warns(optq.fit({"at": gaps.cumsum()}, events="at"), "trend")
    assert not warns(optq.fit({"at": rng.permutation(gaps).cumsum()}, events="at"), "trend")
    assert warns(optq.fit(rng.normal(rng.choice([10, 20], 300), 1)), "several kinds")
    assert warns(optq.fit(rng.normal(10, 1, 50), dist="exponential"), "spread")


def test_times_of_zero_are_kept():
    times = np.round(np.random.default_rng(6).exponential(3, 500))
    found = optq.fit(times)
    assert found.count == 500 and found.zeros == (times == 0).sum() > 50
    assert found.fits["exponential"]["mean"] == pytest.approx(times.mean(), rel=1e-7)
    rounded = stats.CensoredData.interval_censored(np.maximum(times - 0.5, 0), times + 0.5)
    shape, _, scale = stats.weibull_min.fit(rounded, floc=0)
    assert [found.fits["weibull"]["shape"], found.fits["weibull"]["scale"]] == pytest.approx([shape, scale], rel=1e-3)


@pytest.mark.parametrize("times", [[4.0], [4.0] * 5])
def test_records_that_show_no_shape(times):
    assert optq.fit(times).chosen == pytest.approx({"dist": "exponential", "mean": 4})
    with pytest.raises(optq.InputError, match="too few different"):
        optq.fit(times, dist="weibull")


def test_records_that_show_nothing():
    with pytest.raises(optq.InputError, match="None of the 2 units"):
        optq.fit({"age": [1, 2], "failed": [0, 0]}, time="age", status="failed")
    with pytest.raises(optq.InputError, match="time of 0"):
        optq.fit([0, 0])
    with pytest.raises(optq.InputError, match="line 3"):
        optq.fit([1, None, 2])


def test_the_command(command):
    Path("log.csv").write_text("Line;Took;Open\n1;0:30:00;no\n2;9:00:00;no\n1;1:30:00;no\n1;1:00:00;yes\n")
    flags = ["--time", "took", "--status", "open", "--running", "yes", "--where", "line=1", "--unit", "minutes"]
    done = command("fit", "log.csv", *flags, "--dist", "exponential", "--json")
    found = json.loads(done.out)
    assert "keeps 3 of the 4 rows" in done.err and "only 2 failures" in done.err
    assert (found["count"], found["failures"]) == (3, 2)
    assert found["chosen"] == pytest.approx({"dist": "exponential", "mean": 90})
    low, high = found["fits"]["exponential"]["intervals"]["mean"]
    assert low < 90 < high
    assert "In a study: { dist" in command("fit", "log.csv", *flags, "--plot", "fit.svg").out
    assert "<svg" in Path("fit.svg").read_text()
    assert command("fit", "log.csv", *flags, "--plot", "fit.svg").status == 2
    assert "Did you mean 'log.csv'?" in command("fit", "logs.csv").err


def test_failures_at_age_0_beside_units_that_all_entered_late():
    """Only the former are at risk at age 0, which must not take the Kaplan–Meier curve to 0."""
    columns = {"age": [0, 0, 0, 5, 7, 9], "entry": [0, 0, 0, 1, 2, 3]}
    found = optq.fit(columns, time="age", entry="entry", dist="exponential")
    assert found.mean == pytest.approx(15 / 6) and found.agreements["exponential"].data_mean == pytest.approx(7)
