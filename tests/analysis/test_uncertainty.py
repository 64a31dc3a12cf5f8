"""The draws' optima, the regret and the robust design, against closed forms and brute force."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import optq
from optq.analysis.draws import Draws
from optq.models.call_centre import CallCentre


@dataclass(frozen=True)
class Queue(optq.Model):
    arrival_rate: optq.Rate = 4.0
    service_rate: optq.Rate = 10.0

    def stability(self):
        return optq.Stability(self.arrival_rate / self.service_rate, "the load")

    def measures(self):
        return {"mean_system": self.arrival_rate / (self.service_rate - self.arrival_rate)}


def queue(cost="9 * mean_system + service_rate", most=20, **more):
    return optq.Problem(Queue, {"service_rate": (1, most)}, cost, **more)


ARRIVALS = {"arrival_rate": (3, 5)}


def test_a_queue_with_uniform_arrivals():
    found = optq.uncertainty(queue(), inputs=ARRIVALS)
    ends = np.array([3.1, 4.9])
    assert found.variables["service_rate"] == pytest.approx(ends + 3 * ends**0.5, rel=3e-4)
    assert found.cost == pytest.approx(ends + 6 * ends**0.5, rel=1e-6)
    regret, _ = integrate.quad(lambda rate: (9 * rate / (10 - rate) + 10 - rate - 6 * rate**0.5) / 2, 3, 5)
    assert found.regret == pytest.approx(regret, rel=1e-4)
    assert found.robust.variables["service_rate"] == pytest.approx(10.1627, abs=1e-4)
    assert found.robust.cost == pytest.approx(16.1367, abs=1e-4)
    assert found.shortfall == 0 and "The robust design is service_rate = 10.162" in found.headline()


def test_a_constraint_is_met_in_the_share_that_is_asked_for():
    problem = queue("service_rate", constraints={"short": "mean_system <= 1"})
    found = optq.uncertainty(problem, inputs=ARRIVALS, level=0.8, draws=200)
    assert found.variables["service_rate"] == pytest.approx([6.4, 9.6], rel=1e-6)
    assert found.robust.variables["service_rate"] == pytest.approx(2 * 4.6, abs=0.011)  # half a stratum
    assert (found.nominal.misses, found.robust.misses) == ({"short": 0.5}, {"short": 0.2})
    assert "misses 'short' in 50%" in found.headline()


def test_draws_that_are_unstable_or_have_no_design():
    found = optq.uncertainty(queue("0.01 * mean_system + service_rate"), inputs=ARRIVALS, draws=100)
    assert found.nominal.unstable == 0.4 and found.regret == np.inf  # its rate is 4.2
    assert found.robust.variables["service_rate"] > 4.99 and found.robust.unstable == 0
    tight = optq.uncertainty(queue("service_rate", 9, constraints="mean_system <= 1"), inputs=ARRIVALS, draws=100)
    assert tight.without_design == 25 and tight.robust is None and "No design was found" in tight.headline()
    bounded = optq.uncertainty(queue(most=10), inputs=ARRIVALS, draws=100)
    assert bounded.at_bounds == {"service_rate": pytest.approx(0.5, abs=0.011)}


def test_a_profit():
    found = optq.uncertainty(queue(None, profit="30 - 9 * mean_system - service_rate"), inputs=ARRIVALS, draws=100)
    assert "the profit is from 11.82 to 16.34" in found.headline() and "mean profit of 13.86" in found.headline()


def test_integers_choices_and_reals_together():
    def shop(size: int, kind: str, speed, effort, demand):
        base = {"plain": demand, "fancy": 12.0}[kind]
        return {"loss": (size - demand) ** 2 + (speed - size / 2) ** 2 + 5 * (effort - speed / demand) ** 2 + base}

    variables = {
        "size": {"min": 1, "max": 300, "integer": True},
        "kind": {"choices": ["plain", "fancy"]},
        "speed": (0, 200),
        "effort": (0, 3),
    }
    problem = optq.Problem(shop, variables, "loss", parameters={"demand": 10})
    found = optq.uncertainty(problem, inputs={"demand": (5, 15)}, draws=40)
    demand = 5 + (np.arange(40) + 0.5) / 4
    assert sorted(found.costs) == pytest.approx(
        sorted((demand.round() - demand) ** 2 + np.minimum(demand, 12)), rel=1e-6
    )
    assert found.choices == {"kind": {"plain": 0.7, "fancy": 0.3}} and found.variables["size"] == [5, 14]
    assert (found.robust.variables["size"], found.robust.variables["kind"]) == (10, "plain")


def test_agents_against_brute_force():
    variables = {"agents": {"min": 1, "max": 40, "integer": True}}
    problem = optq.Problem("call_centre", variables, "agents", "p_wait <= 0.2", parameters={"arrival_rate": 4})
    found = optq.uncertainty(problem, inputs=ARRIVALS, draws=20)

    def needed(rate):
        return next(n for n in range(int(3 * rate) + 1, 40) if CallCentre(rate, n).solve()["p_wait"] <= 0.2)

    expected = [needed(rate) for rate in 3.05 + np.arange(20) / 10]
    assert sorted(found.optima["agents"]) == expected and found.robust.variables == {"agents": expected[17]}


def test_a_count_and_a_time_as_inputs():
    problem = optq.Problem("call_centre", cost="occupancy", parameters={"arrival_rate": 1})
    counted = optq.uncertainty(problem, inputs={"agents": {"min": 5, "max": 8}}, draws=40)
    assert sorted(set(counted.costs)) == pytest.approx([3 / 8, 3 / 7, 3 / 6, 3 / 5])
    timed = optq.uncertainty(problem, inputs={"service": {"mean": {"dist": "exponential", "mean": 0.9}}}, draws=200)
    assert timed.cost == pytest.approx(-0.1 * np.log([0.95, 0.05]), rel=0.05)


def test_the_draws_of_a_fit_fill_its_likelihood_regions():
    times = 100 * np.random.default_rng(0).weibull(3, 8)
    life = optq.fit(times, dist="weibull")
    drawn = Draws(optq.Problem("age_replacement", parameters={"life": life}), {}, 1000, np.random.default_rng(0)).shown
    logs = stats.weibull_min.logpdf(times[:, None], drawn["life.shape"], scale=drawn["life.scale"]).sum(axis=0)
    deviances = 2 * (life.fits["weibull"]["log_likelihood"] - logs)
    shares = [0.1, 0.5, 0.9, 0.99]
    assert [np.mean(deviances < stats.chi2.ppf(share, 2)) for share in shares] == pytest.approx(shares, abs=0.01)


def test_a_fitted_mixture_and_one_fit_that_serves_twice():
    rng = np.random.default_rng(1)
    mixed = optq.fit(rng.exponential(rng.choice([1, 30], 300)))
    problem = optq.Problem("age_replacement", cost="1 / failure_frequency", parameters={"life": mixed})
    assert optq.uncertainty(problem).cost == pytest.approx(
        mixed.fits["hyperexponential"]["intervals"]["mean"], rel=0.03
    )
    twice = optq.Problem("age_replacement", cost="availability", parameters={"life": mixed, "repair_time": mixed})
    assert optq.uncertainty(twice, draws=20).cost == pytest.approx([0.5, 0.5])


def test_the_intervals_cover_the_truth(monkeypatch):
    monkeypatch.setattr("optq.analysis.uncertainty.CHECKED_DRAWS", 0)  # the full searches would take most of the time

    def cost(age):
        survival = lambda t: np.exp(-((t / 100) ** 2.5))  # noqa: E731
        return (5 - 4 * survival(age)) / integrate.quad(survival, 0, age)[0]

    true_age, covered = optimize.minimize_scalar(cost, bounds=(10, 200)).x, []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        lives, watched = 100 * rng.weibull(2.5, 60), rng.uniform(20, 200, 60)
        life = optq.fit(
            {"age": np.minimum(lives, watched), "failed": lives <= watched}, time="age", status="failed", dist="weibull"
        )
        problem = optq.Problem(
            "age_replacement", {"age": (5, 300)}, "5 * failure_frequency + planned_frequency", parameters={"life": life}
        )
        intervals = life.fits["weibull"]["intervals"] | optq.uncertainty(problem, draws=100).variables
        truths = {"shape": 2.5, "scale": 100, "age": true_age}
        covered.append([intervals[name][0] < truth < intervals[name][1] for name, truth in truths.items()])
    # Of 30 intervals at 90%, fewer than 23 cover with a chance below 1%; and all 90 do so more rarely still.
    assert min(np.sum(covered, axis=0)) >= 23 and not np.all(covered)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({}, "nothing to draw"),
        ({"inputs": {"arrivals": (3, 5)}}, "Did you mean 'arrival_rate'"),
        ({"inputs": {"service_rate": (3, 5)}}, "is a variable"),
        ({"inputs": {"arrival_rate": (5, 3)}}, "Swap them"),
        ({"inputs": {"arrival_rate": 4}}, "for a uniform input"),
        ({"inputs": {"arrival_rate": (-1, 5)}, "draws": 24}, "refuses 4 of the draws"),
        ({"inputs": ARRIVALS, "level": 90}, "such as 0.9"),
        ({"inputs": ARRIVALS, "draws": 10**9}, "number of draws"),
    ],
)
def test_refusals(arguments, said):
    with pytest.raises(optq.InputError, match=said):
        optq.uncertainty(queue(), **arguments)
