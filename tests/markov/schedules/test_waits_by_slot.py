"""Waits under a schedule, against closed forms, quadrature, and a simulation that follows each customer."""

import numpy as np
import pytest
from days import Counter, daily, follow_customers, in_each_slot, periodic, queue, values
from pytest import approx
from scipy import integrate, linalg, stats

import optq


def test_a_schedule_that_never_changes_has_the_waits_of_its_steady_state():
    formulas = ["p_wait_over(0.3)", "p_served_within(0.3)", "p_sojourn_over(0.9)", "wait_quantile(0.9)"]
    plain = {"arrival_rate": 3.0, "servers": 2, "impatience": 2.0}
    assert values(Counter, formulas, **plain | {"servers": daily([2, 2], 1)}) == approx(
        values(Counter, formulas, **plain), rel=1e-9
    )


def test_those_who_come_while_it_is_closed_wait_until_it_opens():
    """With ample servers, a wait is the time until opening. Nobody comes in the last slot."""
    day = {"arrival_rate": daily([0.2, 0.2, 0]), "servers": daily([0, 30, 30])}
    assert in_each_slot(Counter, "p_wait_over(2)", 3, **day) == approx([6 / 8, 0, 0], abs=1e-10)
    assert in_each_slot(Counter, "p_served_within(2)", 3, **day) == approx([2 / 8, 1, 1], abs=1e-10)
    assert in_each_slot(Counter, "wait_quantile(0.75)", 3, **day) == approx([6, 0, 0], abs=1e-8)
    assert values(Counter, ["p_wait_over(2)"], **day) == approx([3 / 8])


def test_a_wait_that_runs_into_a_slot_with_another_rate():
    """With one server, a wait is over t if fewer services end by then than there were customers ahead."""
    rates, n = [2.0, 5.0], np.arange(50)
    generators = [queue(1.5, 1, 50, rate) for rate in rates]
    starts, _ = periodic(generators, [1, 1])

    def over(s):
        here = min(0.4, 1 - s)
        return starts[0] @ linalg.expm(generators[0] * s) @ stats.poisson.cdf(n - 1, 2 * here + 5 * (0.4 - here))

    right = integrate.quad(over, 0, 1, points=[0.6], epsabs=1e-12)[0]
    found = in_each_slot(Counter, "p_wait_over(0.4)", 2, arrival_rate=1.5, servers=1, service_rate=daily(rates, 2))
    assert found[0] == approx(right, rel=1e-9)


def test_the_fast_path_agrees_with_floats():
    problem = optq.Problem(
        Counter,
        {"crew": {"min": 1, "max": 4, "integer": True, "size": 2}, "limit": (0.1, 1.5), "service_rate": (2, 3)},
        "max(by_slot(p_wait_over(limit)))",
        parameters={"arrival_rate": daily([1, 2], 2), "servers": daily("crew", 2), "impatience": 1.0},
    )
    designs = [[1, 4, 0.2, 2.0], [3, 2, 1.3, 2.5], [2, 2, 0.6, 3.0]]
    alone = [problem.solve({"crew": [a, b], "limit": t, "service_rate": rate}).cost for a, b, t, rate in designs]
    assert problem(np.array(designs)) == approx(alone, rel=1e-9)
    assert not problem.evaluator.shape_columns


def test_a_schedule_cannot_add_customers():
    class Odd(Counter):
        def waiting_line(self, n):
            return n, self.servers

        def transitions(self, n):
            yield n + 1, 1.0
            yield n - 1, 3.0 * (n > 0)

    with pytest.raises(optq.InputError, match="only a transition can change their number"):
        values(Odd, ["p_wait_over(1)"], servers=daily([1, 2]))


@pytest.mark.parametrize("seed", range(4))
def test_random_days_against_a_simulation_of_customers(seed):
    """Some slots are closed, idle or overloaded. Each share is judged by the spread of 20 batches of cycles."""
    rng = np.random.default_rng(seed)
    arrivals, servers = rng.permutation([0.0, *rng.uniform(1, 5, 2)]).tolist(), rng.permutation([0, 2, 4]).tolist()
    lengths, limit = rng.uniform(0.4, 1.0, 3), float(rng.uniform(0.2, 1.2))
    plain = {"service_rate": 3.0, "impatience": float(rng.choice([0.8, 1.5])), "opens_at": 2 * (seed % 2)}
    when = {"period": float(lengths.sum()), "starts": (lengths.cumsum() - lengths).tolist()}
    day = dict(arrival_rate=daily(arrivals, **when), servers=daily(servers, **when), **plain)
    gone = follow_customers(arrivals, servers, lengths, **plain, cycles=6_000, seed=seed)
    shares = {
        "p_wait_over": lambda one: (one.stay if one.wait is None else one.wait) > limit,
        "p_served_within": lambda one: one.wait is not None and one.wait <= limit,
        "p_sojourn_over": lambda one: one.stay > limit,
    }
    for function, counts in list(shares.items())[: 3 if seed < 2 else 2]:
        solved = in_each_slot(Counter, f"{function}({limit})", 3, **day)
        for slot in np.flatnonzero(arrivals):
            seen = np.array([counts(one) for one in gone if one.slot == slot])
            batches = [batch.mean() for batch in np.array_split(seen, 20)]
            # Batches that all miss a rare event have no spread, so the binomial error is the least that there can be.
            binomial = np.sqrt(solved[slot] * (1 - solved[slot]) / len(seen))
            assert solved[slot] == approx(seen.mean(), abs=4.5 * max(stats.sem(batches), binomial))
    stays = [sum(one.stay for one in batch) for batch in np.array_split(np.array(gone, object), 20)]
    present = np.array(stays) * 20 / (6_000 * lengths.sum())
    assert values(Counter, ["present"], **day)[0] == approx(present.mean(), abs=4.5 * stats.sem(present))


def test_simulated_waits_by_slot_agree_with_the_exact_ones():
    day = {"arrival_rate": daily([4, 0, 2], 3, starts=[0.5, 1, 2]), "servers": daily([1, 2, 3], 3, starts=[0.5, 1, 2])}
    problem = optq.Problem(Counter, {}, "max(by_slot(p_wait_over(0.3)))", parameters=day)
    checked = optq.verify(problem, effort=0.01)
    assert checked.agrees and checked.measures["by_slot(p_wait_over(0.3))[1]"]["agrees"]
