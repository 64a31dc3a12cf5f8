"""Where the time goes: the kernels' share of it, and how near they come to this machine's loads and stores."""

import math
import os
import time
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import optq
from benchmarks.shop import HORIZON, Shop, designs
from benchmarks.timing import Runner, race
from optq.markov.solvers.steady import gth
from optq.markov.solvers.steady.elimination import plan_elimination
from optq.markov.solvers.steady.straight_code import straight_code
from optq.markov.solvers.transient.over_time import transient
from optq.markov.solvers.transient.poisson import window
from optq.markov.solvers.transient.uniformization import FIRST_PASS, WIDE
from optq.markov.states.chain import Chain, Weights
from optq.policy.bias import Links
from optq.table import Table
from optq.tracing.lanes import LANES, filled, kernel, rows_from, scratch_of_rows

CACHED_ROWS = 240  # 15 kB, well within the first cache
PASSES = 2_000
REWARDS = 2  # for each state: the number failed, and its mode


@kernel
def _load_rows(space: np.ndarray, passes: int) -> None:
    """Six sums at once, so that no load waits for an addition."""
    rows = rows_from(space, 0)
    a = b = c = d = e = f = filled(rows, 0.0)
    for _ in range(passes):
        for k in range(0, CACHED_ROWS, 6):
            a, b, c = a + rows[k], b + rows[k + 1], c + rows[k + 2]
            d, e, f = d + rows[k + 3], e + rows[k + 4], f + rows[k + 5]
    rows[CACHED_ROWS] = a + b + c + d + e + f


@kernel
def _store_rows(space: np.ndarray, passes: int) -> None:
    rows = rows_from(space, 0)
    for number in range(passes):
        value = filled(rows, number + 0.5)
        for k in range(CACHED_ROWS):
            rows[k] = value


def _shop_chain(states: int) -> tuple[Chain, Weights]:
    """At a middling design, with the states in order of the number failed."""
    shop = Shop(states)
    flows = shop.generator(np.mean(shop.problem.bounds, axis=1)).tocoo()
    chain = Chain.of(states, [(source, target, rate, 0) for target, source, rate in zip(*flows.coords, flows.data)])
    return chain, Weights.of([shop.rewards] * REWARDS)


def _eliminations(states: int) -> Iterator[tuple[str, Runner, int, int]]:
    """Each way to eliminate, with the rows that it loads and stores for a design."""
    chain, weights = _shop_chain(states)
    planned = plan_elimination(chain)
    assert planned is not None
    plan, place = planned
    layout, routine, count = gth.Layout.of(plan), straight_code(plan, LANES), max(4 * LANES, 160_000 // states)
    assert routine is not None
    terms, means, placed = np.ones((1, count)), np.empty((REWARDS, count)), weights.relabelled(place)

    def run(straight: bool) -> None:
        address = routine.address if straight else gth.NO_ROUTINE
        gth.in_lanes(plan, placed, layout, address, terms, scratch_of_rows(layout.term + 1, LANES), means)

    rates, earlier, later = len(plan.rate_target), len(plan.earlier_state), len(plan.later_state)
    # Back-substitution reads two rows for each inflow. Each state is then scaled, and earns its rewards.
    loads = rates + plan.updates + 2 * earlier + (5 + REWARDS) * states
    stores = earlier + later + 5 * states
    yield f"elimination, {states:,} states", Runner(partial(run, True), count), loads, stores
    # The general kernel also keeps the rates of the state in hand in memory, and reads each inflow's exponent.
    loads += rates + plan.updates + 3 * earlier + 2 * later - states
    stores += rates + plan.updates + earlier + later + states
    yield "the same, before it has straight code", Runner(partial(run, False), count), loads, stores


def _uniformization(states: int) -> tuple[str, Runner, int, int]:
    chain, weights = _shop_chain(states)
    count = 4 * WIDE
    inputs = np.array([np.ones(count), np.full(count, float(HORIZON))])
    first, _, last = window(np.bincount(chain.source, chain.coefficient).max() * HORIZON, FIRST_PASS.tail)
    loads = 2 * (len(chain.source) + states) * last + (REWARDS + 1) * states * (last - first)
    runner = Runner(partial(transient(chain, weights, False), inputs), count)
    return f"uniformization, {states:,} states", runner, loads, states * last


def loads_and_stores() -> Iterator[Table]:
    def on_rows(work: Callable[[np.ndarray, int], None]) -> None:
        space = scratch_of_rows(CACHED_ROWS + 1, LANES)
        space.view(float).fill(1.0)
        work(space, PASSES)

    numbers = PASSES * CACHED_ROWS * LANES
    load, store = (Runner(partial(on_rows, work), numbers) for work in (_load_rows, _store_rows))
    rows = []
    for name, runner, loads, stores in (*_eliminations(80), *_eliminations(10_000), _uniformization(104)):
        t = race(load=load, store=store, kernel=runner)
        limit = max(loads * t["load"], stores * t["store"])
        rows.append([name, loads, stores, limit, t["kernel"], t["kernel"] / limit])
    title = (
        f"For one design in a batch. In its first cache this machine loads a number in {1e3 * t['load']:.3f} ns, and "
        f"stores one in {1e3 * t['store']:.3f} ns"
    )
    yield Table(title, ["kernel", "loads", "stores", "limit, µs", "µs", "÷ limit"], rows, 2)


def profile() -> Iterator[Table]:
    for_types_of, spent = gth.in_lanes.for_types_of, []

    def timed(eliminate: Callable[..., int], *arguments: Any) -> int:
        began = time.perf_counter()
        left = eliminate(*arguments)
        spent.append(time.perf_counter() - began)
        return left

    def timing(*arguments: Any) -> Callable[..., int]:
        return partial(timed, for_types_of(*arguments))

    with mock.patch.object(gth.in_lanes, "for_types_of", timing), mock.patch.dict(os.environ, OPTQ_THREADS="1"):
        rows = list(_shares(spent))
    yield Table("The elimination kernel's share of the time, on one thread", ["work", "%"], rows, 2)


def _shares(spent: list[float]) -> Iterator[list[Any]]:
    small, large = Shop(80).problem, Shop(10_000).problem
    jobs: dict[str, Callable[[], Any]] = {
        "a batch, 80 states": partial(small, designs(small, 100_000)),
        "a batch, 10,000 states": partial(large, designs(large, 1_000)),
        "30 designs, 80 states": partial(small, designs(small, 30)),
        "1 design, 80 states": partial(small, designs(small, 1)),
        "compare, PSO and GWO": partial(optq.compare, small, ["pso", "gwo"]),
    }
    for name, work in jobs.items():
        work()
        number = math.ceil(1 / timeit.timeit(work, number=1))
        timeit.timeit(work, number=number)  # by when any straight code has been compiled
        spent.clear()
        whole = timeit.timeit(work, number=number)
        yield [name, 100 * sum(spent) / whole]


def gradients() -> Iterator[Table]:
    """The bias gives a cost's exact gradient from one solve, where central differences take two for each variable."""
    rows = []
    for states in (80, 1_000, 10_000):
        shop, (chain, _) = Shop(states), _shop_chain(states)
        links = Links(states, chain.source, chain.target)

        def by_bias(links: Links = links, chain: Chain = chain, shop: Shop = shop) -> None:
            links.solve(chain.coefficient).steps(shop.rewards)

        by_differences = {
            f"{count} variables": Runner(partial(shop.problem, designs(shop.problem, 2 * count + 1)))
            for count in (2, 10)
        }
        rows.append([states, *race(bias=Runner(by_bias), **by_differences).values()])
    columns = ["the bias alone", "differences, 2 variables", "differences, 10"]
    yield Table("A gradient, µs", ["states", *columns], rows, formats=dict.fromkeys(columns, ",.0f"))
