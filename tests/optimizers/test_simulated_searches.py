"""Searches and analyses on a simulated cost, against closed forms."""

import json
import os
from dataclasses import dataclass

import numpy as np
import pytest

import optq
from optq import sharing
from optq.errors import Notice
from optq.results.stored import public
from optq.table import Simulated, Table, cell
from optq.workers import Workers


def noisy_queue(speed, rng, servers=1, arrival_rate=1.0):
    """The wait of `true_wait`, with noise that designs do not share."""
    own = np.random.default_rng([rng.integers(2**32), int(1e9 * speed), servers])
    return {"wait": true_wait(speed, servers, arrival_rate) * (1 + 0.1 * own.standard_normal())}


def true_wait(speed, servers=1, arrival_rate=1.0):
    return arrival_rate / (servers * speed) ** 2


def shop(constraints=(), **more):
    """The cost 4 / speed² + speed is least at the speed 2, where it is 3."""
    return optq.Problem(noisy_queue, {"speed": (0.5, 6)}, "4 * wait + speed", list(constraints), **more)


def true_cost(speed):
    return 4 * true_wait(speed) + speed


@dataclass(frozen=True)
class MD(optq.MarkovModel):
    servers: int = 1
    speed: float = 2.0

    def start(self):
        return 0

    def level(self, n):
        return n

    def transitions(self, n):
        yield n + 1, 1.0
        if n:
            time = optq.Time.of("deterministic", mean=1 / self.speed)
            yield n - 1, optq.Clock("service", time, copies=min(n, self.servers))

    def rewards(self, n):
        return {"n": n}


def in_md1(speed):
    return 1 / speed + 1 / (2 * speed * (speed - 1))


def test_intervals_of_a_cost_hold_the_truth_19_times_in_20():
    problem = shop(precision=0.1)
    designs = [problem.solve({"speed": 2}, seed=seed) for seed in range(150)]
    assert 135 <= sum(low <= 3 <= high for low, high in (design.intervals["cost"] for design in designs)) < 150
    assert problem.solve({"speed": 2}, seed=3).cost == designs[3].cost


def test_a_cost_inherits_how_its_measures_vary_together():
    def twins(rng):
        shared = rng.normal(10)
        return {"first": shared, "second": shared + 1 + 0.001 * rng.normal()}

    low, high = optq.Problem(twins, {}, "second - first").solve().intervals["cost"]
    assert low < 1.001 and high > 0.999 and high - low < 0.002


def test_what_a_replication_never_shows_is_called_too_rare():
    design = optq.Problem(lambda rng: {"lost": rng.random() < 1e-9}, {}, "lost").solve()
    assert design.intervals["lost"][1] > 0
    assert "too rare to see" in design.method


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda rng: [1.0], "must give a dict"),
        (lambda rng: {"x": rng.random(3)}, "one number for each replication"),
        (lambda rng: {"x": 1.0} | ({"y": 1} if rng.random() < 0.5 else {}), "Only some replications gave 'y'"),
    ],
)
def test_a_replication_of_the_wrong_form(function, message):
    with pytest.raises(optq.InputError, match=message):
        optq.Problem(function, {}, "x").solve()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "simulate"}, "simulation"),
        ({"precision": 0}, "precision"),
        ({"method": "numerical"}, "no numerical"),
    ],
)
def test_a_method_or_precision_that_cannot_be(arguments, message):
    with pytest.raises(optq.InputError, match=message):
        shop(**arguments)


def test_auto_finds_integers_and_rates_in_noise_that_designs_do_not_share():
    variables = {"servers": {"min": 1, "max": 8, "integer": True}, "speed": (0.3, 4)}
    best = optq.minimize(optq.Problem(noisy_queue, variables, "100 * wait + servers * (1 + speed ** 2 / 4)"))
    servers, speeds = np.meshgrid(range(1, 9), np.linspace(0.3, 4, 2000))

    def cost(servers, speed):
        return 100 * true_wait(speed, servers) + servers * (1 + speed**2 / 4)

    assert cost(**best.variables) <= 1.005 * cost(servers, speeds).min()
    low, high = best.intervals["cost"]
    assert abs(best.cost - cost(**best.variables)) <= high - low <= 0.02 * best.cost
    assert "simulated total cost" in best.headline()


@pytest.mark.parametrize("optimizer", ["pso", "gwo", "de", "direct", "nelder-mead", "quasi-newton", "grid", "random"])
def test_every_optimizer_searches_a_simulation(optimizer):
    best = optq.minimize(shop(), optimizer, evaluations=100)
    assert true_cost(**best.variables) < 3.06
    assert best.evaluations == 100 and best.curve[-1] == pytest.approx(best.cost)


def test_the_winners_cost_is_not_the_luckiest_of_many():
    def flat(x, rng):
        return {"y": np.random.default_rng([rng.integers(2**32), int(1e9 * x)]).normal(1, 0.02)}

    problem = optq.Problem(flat, {"x": (0, 1)}, "y")
    costs = [optq.minimize(problem, "random", evaluations=40, seed=seed).cost for seed in range(8)]
    assert np.mean(costs) == pytest.approx(1, abs=0.0025)  # the least of 40 would be near 0.98


def test_runners_up_that_cannot_be_told_apart():
    def three(kind, rng):
        noise = np.random.default_rng([rng.integers(2**32), kind]).normal(0, 0.05)
        return {"y": [1.0, 1.0, 1.04][kind] + noise}

    best = optq.minimize(optq.Problem(three, {"kind": {"min": 0, "max": 2, "integer": True}}, "y"))
    tied = {other["variables"]["kind"]: other["tied"] for other in best.selection.runners_up}
    assert tied[1 - best.variables["kind"]] and not tied.get(2)
    assert "cannot be told from it" in repr(best)


def test_a_constraint_holds_with_its_stated_confidence():
    best = optq.minimize(shop(["wait <= 0.1"]))
    assert true_wait(**best.variables) <= 0.1
    assert true_cost(**best.variables) <= 1.01 * true_cost(10**0.5)
    assert best.selection.confidence["wait <= 0.1"] >= 0.95
    with pytest.raises(optq.InfeasibleError, match="violates"):
        optq.minimize(shop(["wait <= 0.01"], precision=0.05))


def test_equalities_hold_on_inputs_and_are_refused_on_measures():
    variables = {"speed": (0.5, 6), "arrival_rate": (0.5, 6)}
    problem = optq.Problem(noisy_queue, variables, "4 * wait + speed", ["speed == 2 * arrival_rate"])
    best = optq.minimize(problem)  # the cost is 2 / speed + speed
    assert best.variables["speed"] == pytest.approx(2 * best.variables["arrival_rate"])
    assert best.variables["speed"] == pytest.approx(2**0.5, rel=0.1)
    with pytest.raises(optq.InputError, match="equality on a simulated measure"):
        optq.minimize(shop(["wait == 0.1"]))


def test_nothing_simulated_is_proven():
    best = optq.minimize(shop(), prove=True)
    assert best.bound is None and "proven" not in repr(best).lower()
    assert "simulation" in best.proof.reason


def test_the_saving_against_today_has_its_interval():
    best = optq.minimize(optq.Problem(noisy_queue, {"speed": {"min": 0.5, "max": 6, "current": 1}}, "4 * wait + speed"))
    assert abs(best.current["saving"] - 2) < 2 * best.current["half_widths"]["saving"] < 0.4


def test_a_search_that_the_numerical_methods_answer_is_not_simulated():
    best = optq.minimize(optq.Problem(MD, {"speed": (1.5, 4)}, "4 * n + speed"), "pso", evaluations=60)
    assert best.selection is None and not best.intervals
    assert best.cost == pytest.approx(4 * in_md1(**best.variables) + best.variables["speed"])


def test_a_search_that_they_answer_only_in_part_is_simulated():
    """One server is solved exactly, and is the best. Several with a fixed time are not solved."""
    variables = {"servers": {"min": 1, "max": 8, "integer": True}}
    problem = optq.Problem(MD, variables, "n + servers", parameters={"speed": 2}, precision=0.05)
    best = optq.minimize(problem)
    assert best.selection and best.variables == {"servers": 1}
    assert best.cost == pytest.approx(1 + in_md1(2)) and not best.intervals


def test_a_comparison_scores_each_run_afresh():
    found = optq.compare(shop(), ["pso", "random"], runs=3, evaluations=60)
    for run in found.runs:  # in the search itself, the noise of a cost is 0.05
        assert run.cost == pytest.approx(true_cost(**run.variables), abs=0.03)
        assert run.costs == sorted(run.costs, reverse=True) and run.steps == sorted(set(run.steps))
    assert "scored afresh" in repr(found)


def test_a_sweep_has_intervals():
    speeds = np.array([1.5, 3])
    problem = optq.Problem(MD, {"speed": (0.5, 4)}, "n + speed", method="simulation", precision=0.05)
    found = optq.sweep(problem, {"speed": [0.8, *speeds]}, ["n", "speed"])
    low, high = np.array(found.intervals["n"])[:, 1:]
    assert (abs(found["n"][1:] - in_md1(speeds)) < high - low).all()
    assert found.status[0] == "unstable" and list(found.intervals) == ["n"] and "±" in repr(found)


def test_elasticities_have_intervals():
    found = optq.sensitivity(shop(parameters={"arrival_rate": 1.0}))
    speed = found.best["speed"]
    low, high = found.intervals["arrival_rate"]
    assert abs(found.elasticities["arrival_rate"] - 4 * true_wait(speed) / true_cost(speed)) < high - low < 0.05
    assert found.ranges["speed"] == pytest.approx([1.81, 2.21], abs=0.1)


def test_a_trade_off_has_intervals():
    front = optq.tradeoff(shop(precision=0.03), minimize="wait", levels=[0.1, 0.05])
    for cost, design, low, high in zip(front.costs, front.designs, *front.intervals["cost"]):
        assert abs(cost - true_cost(**design)) < high - low
    assert [design["speed"] for design in front.designs] == pytest.approx([10**0.5, 20**0.5], rel=0.05)


def test_what_cannot_go_with_a_simulation_is_refused():
    with pytest.raises(optq.InputError, match="simulated cost"):
        optq.uncertainty(shop(), {"speed": 2}, inputs={"arrival_rate": {"min": 0.9, "max": 1.1}})
    with pytest.raises(optq.InputError, match="by state"):
        optq.Problem(MD, {"speed": {"min": 2, "max": 4, "by_state": True}}, "n + speed", method="simulation")


def test_a_study_stores_its_intervals(tmp_path):
    (tmp_path / "own.py").write_text("def own(x, rng):\n    return {'sales_cost': rng.normal(4 * x - x * x, 0.1)}\n")
    text = (
        'model = "own.py:own"\nprecision = 0.3\n[variables]\nx = { min = 0, max = 5 }\n[profit]\nsales = "sales_cost"'
    )
    (tmp_path / "own.toml").write_text(text)
    results = optq.load_study(tmp_path / "own.toml", precision=0.02).run(tmp_path / "out")
    stored = optq.load_results(tmp_path / "out")
    assert stored.best.intervals == results.best.intervals and stored.best.selection == results.best.selection
    assert stored.surface.intervals == results.surface.intervals != {}
    assert stored.record.options == ["--precision", "0.02"]
    intervals = json.loads(json.dumps(public(stored.best)))["intervals"]
    assert intervals["profit"] == pytest.approx(intervals["sales_cost"])
    assert intervals["profit"] == pytest.approx([4, 4], abs=0.1)


def test_workers_give_the_same_replications_or_are_let_go(monkeypatch):
    here, calls = os.getpid(), []

    def same(rng):
        calls.append(1)  # a worker has its own copy
        return {"x": rng.random()}

    problem = optq.Problem(same, {}, "x", precision=0.1)
    elsewhere = optq.Problem(lambda rng: {"x": rng.random() + (os.getpid() != here)}, {}, "x", precision=0.1)
    alone = problem.solve()
    monkeypatch.setattr(sharing, "WORTH_SENDING", 0)
    with Workers(2) as pool:
        calls.clear()
        with sharing.sharing(pool):
            assert problem.solve().intervals == alone.intervals
        assert len(calls) == 2
        with sharing.sharing(pool), pytest.warns(Notice, match="other numbers"):
            assert elsewhere.solve().intervals == alone.intervals


@pytest.mark.parametrize(
    ("value", "half_width", "text"),
    [
        (12.3456, 0.41, "12.3 ± 0.5"),
        (12.3456, 0.0123, "12.346 ± 0.013"),
        (123456.0, 720.0, "123500 ± 800"),
        (-0.0001, 0.04, "0.00 ± 0.04"),
        (1.234e-12, 5e-14, "1.23e-12 ± 5e-14"),
    ],
)
def test_a_simulated_number_shows_only_its_digits(value, half_width, text):
    table = Table("", ["x"], [[Simulated(value, half_width)]])
    assert cell(table.rows[0][0], 9) == text
    assert r"\pm" in table.to_latex() and table.to_csv() == f"x\n{value}\n"


def test_a_reward_that_only_far_states_name_is_still_simulated():
    @dataclass(frozen=True)
    class Ring(optq.MarkovModel):
        size: int = 10

        def start(self):
            return 0

        def transitions(self, place):
            yield (place + 1) % self.size, 1.0

        def rewards(self, place):
            return {"far": 1} if place >= self.size / 2 else {"near": 1}

    problem = optq.Problem(Ring, {"size": {"choices": [500]}}, "far", method="simulation")
    assert optq.minimize(problem).cost == pytest.approx(0.5, rel=0.02)
