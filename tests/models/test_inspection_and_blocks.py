"""Inspection and block replacement, against closed forms, direct integration and their simulations."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import optq
from optq.models.block_replacement import BlockReplacement
from optq.models.inspection import Inspection


def time(dist, **keys):
    return {"dist": dist, **keys}


@pytest.mark.parametrize("interval", [0.01, 1, 20, 700, 1e9])
def test_inspection_with_exponential_times(interval):
    """Each inspection then finds a sound part as good as new, so one interval is a cycle."""
    a, b = 1 / 200, 1 / 30
    sound = math.exp(-a * interval)
    found = a * (math.expm1(-a * interval) - math.expm1(-b * interval)) / (b - a)
    fails = -math.expm1(-a * interval) - found
    length = -math.expm1(-a * interval) / a + fails / b
    model = Inspection(time("exponential", rate=a), time("exponential", rate=b), interval)
    assert list(model.solve().values()) == pytest.approx(np.array([fails, found, found + sound]) / length, rel=1e-7)


@pytest.mark.parametrize(
    ("defect", "law", "interval"),
    [
        (time("weibull", shape=0.7, scale=50), stats.weibull_min(0.7, scale=50), 60),
        (time("weibull", shape=40, scale=100), stats.weibull_min(40, scale=100), 7),
        (time("uniform", min=10.5, max=93.2), stats.uniform(10.5, 82.7), 1),
    ],
)
def test_inspection_by_direct_integration(defect, law, interval):
    inspections = interval * np.arange(1, law.isf(1e-11) / interval + 1)
    delay = stats.gamma(0.5, scale=8)

    def fails_with(share):
        return (law.cdf(inspections - delay.ppf(share)) - law.cdf(inspections - interval)).sum()

    fails = integrate.quad(fails_with, 0, delay.cdf(interval), epsabs=1e-8)[0]
    found = Inspection(defect, time("gamma", shape=0.5, scale=8), interval).solve()
    assert found["failure_frequency"] / found["planned_frequency"] == pytest.approx(fails / (1 - fails), rel=1e-6)


@pytest.mark.parametrize(("delay", "counts", "cycle"), [(4, [1, 0, 4], 94), (10, [0, 1, 5], 100), (50, [0, 1, 5], 100)])
def test_inspection_with_fixed_times(delay, counts, cycle):
    found = Inspection(time("deterministic", mean=90), time("deterministic", mean=delay), 20).solve()
    assert list(found.values()) == pytest.approx(np.array(counts) / cycle)


@pytest.mark.parametrize("shape", [0.5, 2, 400])
@pytest.mark.parametrize("interval", [0.9, 3.1, 40, 5000])
def test_renewals_of_a_gamma_life_are_a_sum_of_gamma_laws(shape, interval):
    right = stats.gamma.cdf(interval, shape * np.arange(1, 10_000), scale=1 / shape).sum()
    found = BlockReplacement(time("gamma", mean=1, shape=shape), interval).solve()
    assert found["failure_frequency"] * interval == pytest.approx(right, rel=1e-6)


def test_renewals_of_a_uniform_life():
    found = BlockReplacement(time("uniform", min=0, max=1), 1.7).solve()
    assert found["failure_frequency"] * 1.7 == pytest.approx(math.exp(1.7) - 0.7 * math.exp(0.7) - 1, rel=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        Inspection(time("lognormal", mean=1, cv=2), time("uniform", min=0.1, max=0.3), 0.25),
        Inspection(),
        BlockReplacement(time("hyperexponential", mean=1, cv=2), 2),
        BlockReplacement(interval=1.5, minimal_repair=True),
    ],
)
def test_simulation_agrees(model):
    assert optq.verify(model, effort=0.1).agrees


def best(model, cost, **parameters):
    return optq.minimize(optq.Problem(model, {"interval": (0.1, 3)}, cost, parameters=parameters))


def test_the_best_interval_under_minimal_repair():
    life = time("weibull", shape=3, scale=1)
    found = best("block_replacement", "4 * failure_frequency + planned_frequency", life=life, minimal_repair=True)
    assert found.variables["interval"] == pytest.approx((1 / (4 * 2)) ** (1 / 3), rel=1e-5) and not found.warnings


def test_it_says_when_no_planned_work_pays():
    blocks = best("block_replacement", "1.5 * failure_frequency + planned_frequency")
    inspections = best("inspection", "1.2 * failure_frequency + planned_frequency + inspection_frequency")
    assert blocks.headline() == "Run to failure, for a total cost of 1.5."
    assert inspections.headline() == "Run to failure, for a total cost of 1."
