"""Inputs that follow a cycle, against matrix exponentials and closed forms."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pytest
from days import Counter, daily, generator, in_each_slot, passage, periodic, queue, values
from pytest import approx

import optq
from optq.markov.solvers.cycle import cycles


@dataclass(frozen=True)
class Fleet(optq.MarkovModel):
    machines: int = 4
    needed: int = 2
    failure_rate: optq.Rate = 0.1
    repair_rate: optq.Rate = 1.0

    def start(self):
        return 0

    def transitions(self, failed):
        yield failed + 1, (self.machines - failed) * self.failure_rate
        yield failed - 1, (failed > 0) * self.repair_rate

    def is_up(self, failed):
        return self.machines - failed >= self.needed

    def rewards(self, failed):
        return {"failed": failed}


def fleet(failure_rate, repair_rate):
    return generator((4 - np.arange(5)) * failure_rate, np.full(5, repair_rate))


def test_slots_that_are_overloaded_idle_and_closed():
    arrivals, servers, n = [0, 5, 1], [3, 2, 0], np.arange(80)
    _, means = periodic([queue(*slot, 80) for slot in zip(arrivals, servers)], [2, 2, 2])
    day = {"arrival_rate": daily(arrivals, 6), "servers": daily(servers, 6)}
    assert in_each_slot(Counter, "present", 3, **day) == approx(means @ n, rel=1e-9)
    whole = values(Counter, ["present", "servers", "for_each_server", "sum(by_slot(for_each_server))"], **day)
    mean = (means @ n).mean()
    assert whole == approx([mean, 5 / 3, mean / (1 + 5 / 3), (means @ n / np.add(servers, 1)).sum()], rel=1e-9)


def test_schedules_with_different_starts_and_periods_share_their_slots():
    """The slots start at 0, 1, 2 and 3. The crew that starts at 3 is still there at 0."""
    day = {"arrival_rate": daily([1, 3], 2), "servers": daily([1, 3], 4, starts=[1, 3])}
    _, means = periodic([queue(*slot, 70) for slot in [(1, 3), (3, 1), (1, 1), (3, 3)]], [1] * 4)
    assert in_each_slot(Counter, "present", 4, **day) == approx(means @ np.arange(70), rel=1e-9)
    assert values(Counter, ["at(servers, 4.5)", "average(servers, 2)"], **day) == [3, 2]


def test_a_last_slot_that_runs_past_midnight():
    _, means = periodic([fleet(0.3, 1), fleet(0.1, 0)], [16, 8])
    shifts = {"failure_rate": daily([0.3, 0.1], starts=[6, 22]), "repair_rate": daily([1, 0], starts=[6, 22])}
    assert in_each_slot(Fleet, "failed", 2, **shifts) == approx(means @ np.arange(5), rel=1e-9)


def test_an_input_that_is_computed_from_a_schedule_follows_it():
    problem = optq.Problem(
        Fleet,
        {},
        {"failed": "failed", "paid": "pay"},
        parameters={"failure_rate": "0.1 * pace ** 2"},
        constants={"pace": daily([1, "2 * half"], 2), "half": 1.5, "pay": "pace * pace"},
    )
    _, means = periodic([fleet(0.1, 1), fleet(0.9, 1)], [1, 1])
    assert problem.solve().terms == approx({"failed": means.mean(axis=0) @ np.arange(5), "paid": 5}, rel=1e-9)


@pytest.mark.parametrize("scale", [1, 1e-5, 1e5], ids=["ordinary", "forgets slowly", "stiff"])
def test_the_long_run_and_times_from_the_start(scale):
    generators, n = [fleet(0.2 * scale, scale), fleet(0.05 * scale, 0)], np.arange(5)
    (first, first_spent), (second, second_spent) = (passage(q, 1) for q in generators)
    now, spent = np.eye(5)[0], 0
    for _ in range(50):
        now, spent = now @ first @ second, spent + now @ (first_spent + first @ second_spent)
    end, last_spent = passage(generators[0], 0.25)
    right = [periodic(generators, [1, 1])[1].mean(axis=0) @ n, now @ end @ n, (spent + now @ last_spent) @ n / 100.25]
    day = {"failure_rate": daily([0.2 * scale, 0.05 * scale], 2), "repair_rate": daily([scale, 0], 2)}
    assert values(Fleet, ["failed", "at(failed, 100.25)", "average(failed, 100.25)"], **day) == approx(right, rel=1e-8)


def test_a_large_chain_that_forgets_slowly(monkeypatch):
    monkeypatch.setattr(cycles, "DENSE_STATES", 0)
    _, means = periodic([queue(rate, 1, 150) for rate in (2.5, 0.1)], [0.5, 0.5])
    assert values(Counter, ["present"], arrival_rate=daily([2.5, 0.1], 1), servers=1) == approx(
        [means.mean(axis=0) @ np.arange(150)], rel=1e-8
    )


def test_reliability_where_more_machines_are_needed_by_day():
    night, day = fleet(0.1, 1)[:3, :3], fleet(0.1, 1)[:2, :2]  # among the states that are up
    (after_night, in_night), (after_day, in_day) = passage(night, 2), passage(day, 2)
    cycle = np.pad(after_night[:, :2] @ after_day, ((0, 0), (0, 1)))
    up_in_a_cycle = in_night.sum(axis=1) + after_night[:, :2] @ in_day.sum(axis=1)
    right = [np.linalg.solve(np.eye(3) - cycle, up_in_a_cycle)[0], (cycle @ passage(night, 1)[0])[0].sum()]
    assert values(Fleet, ["mttf", "reliability(5)"], needed=daily([2, 3], 4)) == approx(right, rel=1e-9)


def test_a_rare_failure_keeps_its_digits():
    steady = values(Fleet, ["1 - availability", "mttf"], failure_rate=1e-5)
    assert values(Fleet, ["1 - availability", "mttf"], failure_rate=daily([1e-5] * 2)) == approx(steady, rel=1e-7)


def test_a_cycle_that_is_overloaded_in_all():
    with pytest.raises(optq.UnstableError, match=r"over the whole cycle is 1\.25"):
        values(Counter, ["present"], arrival_rate=daily([1, 4]), servers=daily([2, 0]))


def test_stability_is_not_that_of_the_mean_rates():
    """The server breaks only in the slot in which it could serve, and is mended only in the other."""

    @dataclass(frozen=True)
    class Fragile(optq.MarkovModel):
        by_day: float = 1.0

        def start(self):
            return 0, True

        def level(self, state):
            return state[0]

        def transitions(self, state):
            n, works = state
            yield (n + 1, works), 0.5
            yield (n - 1, works), 4.0 * self.by_day * (works and n > 0)
            yield (n, not works), 50.0 * (self.by_day if works else 1 - self.by_day)

        def rewards(self, state):
            return {"present": state[0]}

    with pytest.raises(optq.UnstableError) as caught:
        values(Fragile, ["present"], by_day=daily([1.0, 0.0], 2))
    assert caught.value.excess + 1 == approx(1 / (4 / 50))


def test_erlang_service_is_exact_and_a_fixed_one_is_simulated():
    """With ample servers, the mean is the integral of the demand against the survival of a service."""
    day = {"arrival_rate": daily([0.3, 0.0], 2), "servers": daily([12, 13], 2)}
    (exact,) = values(Counter, ["at(present, 1.5)"], service={"dist": "erlang", "k": 2, "mean": 1}, **day)
    assert exact == approx(0.3 * (1.5 * math.exp(-1) - 2.5 * math.exp(-3)), rel=1e-8)
    fixed = day | {"service": {"dist": "deterministic", "mean": 0.5}}
    found = optq.Problem(Counter, {}, "max(by_slot(present))", parameters=fixed, precision=0.03).solve()
    low, high = found.intervals["cost"]
    assert found.cost == approx(0.3 * 0.375, abs=high - low) and 0 < high - low < 0.015


def test_a_crew_that_shrinks_drops_the_phases_of_those_put_back():
    """A hyperexponential time with equal rates is exponential, though it has two phases."""
    day = {"arrival_rate": 1.0, "servers": daily([3, 0, 1], 1.5), "impatience": 1.0}
    in_phases = {"dist": "hyperexponential", "probabilities": [0.3, 0.7], "means": [0.5, 0.5]}
    assert values(Counter, ["present"], service=in_phases, **day) == approx(values(Counter, ["present"], **day), 1e-9)


def test_one_trace_serves_every_roster():
    problem = optq.Problem(
        Counter,
        {"crew": {"min": 1, "max": 5, "integer": True, "size": 2}, "busy": (1, 4)},
        "present",
        parameters={"arrival_rate": daily([1, "busy"], 4), "servers": daily("crew", 4)},
    )
    designs = [[1, 5, 4.0], [2, 2, 3.0], [5, 1, 2.5], [1, 1, 3.5]]
    right = [
        periodic([queue(1, a, 80), queue(busy, b, 80)], [2, 2])[1].mean(0) @ np.arange(80) for a, b, busy in designs
    ]
    assert problem(np.array(designs)) == approx([*right[:3], math.inf], rel=1e-9)
    assert not problem.evaluator.shape_columns


@pytest.mark.parametrize("max_combinations", [2_000, 1], ids=["enumerated", "searched"])
def test_the_cheapest_roster(max_combinations):
    arrivals, n = [2, 7, 4], np.arange(45)

    def worst(crew):
        _, means = periodic([queue(*slot, 45, impatience=2.0) for slot in zip(arrivals, crew)], [1, 1, 1])
        return max(mean[n >= servers].sum() for mean, servers in zip(means, crew))

    rosters = sorted(itertools.product(range(2, 6), range(5, 8), range(3, 7)), key=sum)
    problem = optq.Problem(
        Counter,
        {"crew": {"min": [2, 5, 3], "max": [5, 7, 6], "integer": True, "size": 3}},
        "3 * servers",
        "by_slot(all_busy) <= 0.2",
        parameters={"arrival_rate": daily(arrivals, 3), "servers": daily("crew", 3), "impatience": 2.0},
    )
    best = optq.minimize(problem, max_combinations=max_combinations)
    assert best.cost == approx(next(sum(crew) for crew in rosters if worst(crew) <= 0.2))
    assert worst(best.variables["crew"]) <= 0.2


def test_a_sensitivity_moves_all_slots_in_proportion():
    def failed(factor):
        return periodic([fleet(0.3 * factor, 1), fleet(0.1 * factor, 1)], [1, 1])[1].mean(axis=0) @ np.arange(5)

    problem = optq.Problem(Fleet, {}, "failed", parameters={"failure_rate": daily([0.3, 0.1], 2)})
    right = (failed(1.0001) - failed(0.9999)) / 0.0002 / failed(1)
    assert optq.sensitivity(problem).elasticities["failure_rate"] == approx(right, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "parameters", "said"),
    [
        (Counter, {"servers": {"schedule": [1, 2]}}, "servers.period: is missing"),
        (Counter, {"servers": daily([1, 2], begins=[0, 1])}, "is no key of a schedule"),
        (Counter, {"servers": daily(3)}, "must be a list"),
        (Counter, {"servers": daily([1, 2], 0)}, "period: is 0"),
        (Counter, {"servers": daily([1, 2], starts=[22, 6])}, "must rise"),
        (Counter, {"servers": daily([1, 2], starts=[6])}, "1 times for 2 values"),
        (Counter, {"servers": daily([3, 2.5])}, "whole number.*slot that starts at 12"),
        (Counter, {"arrival_rate": daily([1, -1])}, "parameters.arrival_rate: is -1"),
        (Counter, {"arrival_rate": daily([1, 2], 5), "servers": daily([2, 3])}, "does not divide"),
        (Fleet, {"machines": daily([2, 4])}, "changes what a state means"),
        ("call_centre", {"agents": daily([8, 9])}, "optq.MarkovModel"),
    ],
)
def test_a_bad_schedule_is_explained(model, parameters, said):
    with pytest.raises(optq.InputError, match=said):
        optq.Problem(model, {}, "1", parameters=parameters).solve()
