"""What is said of optimizers, fits and checks, on data whose answer is known. See test_sentences.py."""

import re

import numpy as np
import pytest
from scipy import stats
from support import Queue

import optq
from optq.results.benchmark import Benchmark, Case
from optq.results.comparison import Comparison
from optq.results.goal import Goal
from optq.results.run import Run
from optq.results.selection import Selection
from optq.results.verification import NO_NUMERICAL_ANSWER, Verification


def runs(name, step, cost=1.0, count=8, **more):
    """They reach `cost` at about `step`, where the best is 1."""
    return [Run(name, k, 1000, 1000, 1, 0.0, {}, [step + k], [cost], 0, **more) for k in range(count)]


def compared(*groups, **more):
    return Comparison([run for group in groups for run in group], 1.0, 1e-3, 0, **more)


def test_final_costs():
    assert compared(runs("a", 9, 2.0), runs("b", 9, 1.5)).notes()[0].startswith("b beats a after 1,000 evaluations")
    assert compared(runs("a", 9), runs("b", 90)).notes() == ["The final costs tie, since every run reached the target."]
    assert compared(runs("a", 9, 2.0), runs("b", 90, 2.0)).notes() == ["The final costs cannot be told apart."]


def test_speeds_without_a_verdict():
    assert "since no run came within 0.01" in compared(runs("a", 9, 2.0), runs("b", 90, 1.5)).headline()
    assert "a and b show no clear difference in speed" in compared(runs("a", 9), runs("b", 10)).headline()


def test_a_slight_lead_at_a_coarser_gap():
    def two_steps(name, near, there):
        return [Run(name, k, 1000, 1000, 1, 0.0, {}, [near + k, there + k], [1.005, 1.0], 0) for k in range(8)]

    assert "to 0.01, b is a little ahead of a." in compared(two_steps("a", 11, 99), two_steps("b", 10, 500)).headline()
    assert "order" not in compared(two_steps("a", 10, 99), two_steps("b", 11, 500)).headline()


def test_faults_are_counted_for_the_optimizer_that_met_them():
    empty = [Run("b", k, 1000, 1000, 1, 0.0, {}, [], [], 3, 2) for k in range(4)]
    assert compared(runs("a", 9), empty).notes()[1:] == [
        "4 of the runs of b found no feasible design.",
        "12 of the designs that b tried had a cost of NaN or infinity, or beyond 1e100.",
        "The model failed in 8 of the evaluations of b.",
    ]


def test_an_optimum_is_called_proven_only_after_a_proof():
    study = 'model = "spares_feedback"\nvariables.service_rate = { min = 1, max = 9 }\n'
    study += 'cost.all = "9 * mean_failed + service_rate"\n[compare]\nruns = 2\nevaluations = 60'
    with open("study.toml", "w") as file:
        file.write(study)
    results = optq.load_study("study.toml").run()
    assert results.best.proof.closed and "from a proven optimum" in results.comparison.notes()[-1]
    assert "proven" not in " ".join(optq.compare(optq.load_study("study.toml").problem, runs=2, evaluations=60).notes())


def benchmark(*steps_by_problem):
    comparisons = [compared(*map(runs, "abc", steps)) for steps in steps_by_problem]
    return Benchmark({str(k): Case("", 1, "", each) for k, each in enumerate(comparisons)}, 1e-3)


def test_ranks_over_problems():
    clear = benchmark(*[(500, 10)] * 8)
    assert clear.headline().startswith("Over 8 problems, b is the fastest, ahead of a (mean ranks 1.00 and 2.00")
    assert clear.headline().endswith("b is clearly faster on 8 of them and a on 0.")
    assert "speed: over 8 problems, the ranks differ" in clear.notes()[1] and "rough" not in clear.notes()[1]
    assert clear.notes()[0].startswith(f"There are {len(clear.targets)} targets, at gaps from 1 to 0.001")
    close = benchmark(*[(10, 50, 500), (50, 10, 500)] * 4)
    assert "a and b lead in speed, and cannot be told apart" in close.headline()
    mixed = benchmark((10, 50), (50, 10))
    assert "could differ by chance" in mixed.headline() and "The test is rough with so few." in mixed.notes()[1]


def test_wins_that_turn_with_the_precision():
    def two_steps(name, near, there):
        return [Run(name, k, 1000, 1000, 1, 0.0, {}, [near + k, there + k], [1.005, 1.0], 0) for k in range(8)]

    case = Case("", 1, "", compared(two_steps("a", 10, 900), two_steps("b", 50, 90)))
    assert (
        "the order changes with the precision, and to 0.01 that is"
        in Benchmark({"1": case, "2": case}, 1e-3).headline()
    )


def quantiles(distribution, count=200):
    return distribution.ppf((np.arange(count) + 0.5) / count)


@pytest.mark.parametrize(
    ("times", "options", "expected"),
    [
        (quantiles(stats.expon()), {}, "The exponential is chosen, since no other family is clearly likelier."),
        (quantiles(stats.weibull_min(4)), {}, "The Weibull is the likeliest family, and clearly likelier than the"),
        (quantiles(stats.weibull_min(4)), {"dist": "exponential"}, "was asked for. The Weibull is clearly likelier"),
        (quantiles(stats.gamma(2), 60), {}, "The records cannot tell it from the"),
    ],
)
def test_why_a_family_is_chosen(times, options, expected):
    assert expected in optq.fit(times, **options).notes()[0]


def test_the_headline_of_a_fit():
    fit = optq.fit(
        {"age": [2, 4, 6], "failed": [1, 1, 0], "site": list("abc")}, time="age", status="failed", dist="exponential"
    )
    assert fit.headline().startswith("An exponential time with a mean of 6 ")  # the total time over the failures
    assert fit.headline().endswith("from 2 failures among 3 units.")
    assert "Columns that are not used: site." in fit.notes()


@pytest.mark.parametrize(
    ("verdicts", "expected"),
    [
        ((True, True), "The solver agrees with the simulation on all 2 measures"),
        ((True, None), "The solver agrees with the simulation on all 1 measures"),
        ((None, True), "The study rests on used, which could not be judged."),
        ((True, False), "The solver and the simulation disagree on other."),
        ((None, None), "The simulation saw too little to judge any measure"),
        ((NO_NUMERICAL_ANSWER,) * 2, "There is no numerical answer to check"),
    ],
)
def test_the_headline_of_a_verification(verdicts, expected):
    rows = [{"agrees": None, "reason": each} if isinstance(each, str) else {"agrees": each} for each in verdicts]
    found = Verification(False not in verdicts, dict(zip(("used", "other"), rows)), {}, 0.999, 0, used=["used"])
    assert found.headline().startswith(expected)
    assert ("Not judged" in str(found.notes())) == any(row["agrees"] is None for row in rows)
    assert ("very rare and long event" in str(found.notes())) == (False in verdicts)


def test_late_entries_are_counted_in_units():
    rows = {"age": [2, 4, 6], "from": [0, 1, 3], "n": [5, 3, 4]}
    assert "7 of which entered late" in optq.fit(rows, time="age", entry="from", count="n").headline()
    assert "entered late" not in optq.fit(rows, time="age", count="n").headline()


def test_failures_between_inspections_are_counted_in_units():
    """The rows failed before the first look, between two, and at a known age; the last is still running."""
    rows = {"a": [None, 10, 15, 30], "b": [10, 20, 15, None], "n": [5, 9, 2, 20]}
    fit = optq.fit(rows, after="a", before="b", count="n")
    assert "from 16 failures among 36 units" in fit.headline()
    assert "Of the failures, 14 are known only to lie between two ages." in fit.notes()
    assert "between two ages" not in str(optq.fit({"a": [1, 2, 4], "b": [1, 2, 4]}, after="a", before="b").notes())


@pytest.mark.parametrize(("sigma", "is_too_wide"), [(0.8, False), (4, True)])
def test_a_likelier_family_that_is_too_wide_is_admitted(sigma, is_too_wide):
    """Lognormal lives, of which the longer half is still running."""
    lives = quantiles(stats.lognorm(sigma))
    fit = optq.fit({"age": np.minimum(lives, 1), "failed": (lives < 1) * 1}, time="age", status="failed")
    assert max(fit.fits, key=lambda family: fit.fits[family]["log_likelihood"]) == "lognormal"
    assert (fit.family != "lognormal") == is_too_wide
    assert ("whose spread is within the range" in fit.why()) == is_too_wide


def test_a_mix_of_short_and_long_times():
    fit = optq.fit(np.append(quantiles(stats.expon(scale=0.05)), quantiles(stats.expon(scale=20))))
    assert "a mix of short and long ones" in fit.why() and fit.chosen["dist"] == "hyperexponential"


def test_how_sure_a_misfit_is():
    """Uniform times have a cv of 0.58, and so an exponential fit misses their spread."""
    many, few = (" ".join(optq.fit(quantiles(stats.uniform(), n), dist="exponential").warnings) for n in (200, 4))
    assert "its spread (cv) is 1 where the data's is 0.57" in many and "may be badly wrong" in many
    assert "Chance could explain that" in few and "badly wrong" not in few


def test_a_fit_counts_its_zeros():
    assert "Times of 0, of which there are 2, count as" in " ".join(optq.fit([0, 0, 1, 2, 3, 5]).notes())
    assert "Times of 0" not in " ".join(optq.fit([1, 2, 3, 5]).notes())


def test_a_choice_on_a_simulation():
    others = [{"tied": True}, {"tied": False}, {"tied": False}]
    close = " ".join(Selection(4, others, {"wait": 0.97999, "sure": 1.0}, finished=False).sentences(Goal.COST))
    assert "among 4 finalists" in close and "1 of the runners-up cannot be told from it" in close and "ran out" in close
    assert "'wait' holds with 97.9% confidence" in close and "'sure' holds with 99.9% confidence" in close  # never more
    assert Selection(1).sentences(Goal.COST) == [
        "The search ran on a simulation. Its design was then solved afresh.",
        "A simulation cannot show that no cheaper design exists.",
    ]


def test_a_simulation_says_so_and_bounds_its_intervals():
    problem = optq.Problem(Queue(1, 2), cost="mean", method="simulation", precision=0.1)
    design = problem.solve()
    stated = float(re.search(r"^This is simulated\. Each 95% interval is within ±([\d.]+)%", design.method)[1])
    shares = [
        100 * (high - low) / 2 / design.measures[name]
        for name, (low, high) in design.intervals.items()
        if name in design.measures
    ]
    assert max(shares) <= stated <= 1.2 * max(shares)
    assert "simulated" not in str(optq.Problem(Queue(1, 2), cost="mean").solve())


def test_a_spread_that_the_models_cannot_use():
    wide, narrow = (optq.fit(quantiles(stats.lognorm(s), 50), dist="lognormal") for s in (12, 1))
    assert "models cannot use it" in wide.warnings[0] and "cannot use" not in str(narrow)
    with pytest.raises(optq.InputError):
        optq.Time.read(wide.chosen)
