"""Times optq and its peers on the same designs, and checks that their costs agree."""

import os
import timeit
from collections.abc import Callable, Iterator
from contextlib import chdir
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import expm_multiply, splu
from threadpoolctl import threadpool_limits

import optq
from benchmarks.shop import HORIZON, Shop, rate_cost
from optq.table import Table

CORES = os.cpu_count() or 1
SAMPLE = 6  # designs that a peer solves
Solve = Callable[[], np.ndarray]


def microseconds(work: Callable[[], Any], threads: int = CORES, repeats: int = 7) -> float:
    """The best of several timings of about 0.1 s each, after a first call that is not counted."""
    os.environ["OPTQ_THREADS"] = str(threads)
    with threadpool_limits(threads):
        work()
        number = int(0.1 / timeit.timeit(work, number=1)) + 1
        return 1e6 * min(timeit.repeat(work, number=number, repeat=repeats)) / number


def on_a_batch(problem: optq.Problem, designs: np.ndarray) -> list[float]:
    """For each design, on one thread and on all."""
    return [microseconds(partial(problem, designs), threads) / len(designs) for threads in (1, CORES)]


def peer(shop: Shop, costs: Callable[[], Any], tolerance: float, threads: tuple[int, ...] = (1,)) -> float:
    np.testing.assert_allclose(costs(), shop.problem(shop.designs(SAMPLE)), rtol=tolerance)
    return min(microseconds(costs, count, 3) for count in threads) / SAMPLE


def storm(shop: Shop, tolerance: float) -> float:
    cost, designs = shop.storm(), shop.designs(SAMPLE)
    return peer(shop, lambda: [cost(x) for x in designs], tolerance)


def algebra(shop: Shop, prepare: Callable[[sparse.csc_array], Solve], threads: tuple[int, ...] = (1,)) -> float:
    """`prepare` assembles a matrix, which is not timed, and returns the function that solves it."""
    solvers = [(prepare(shop.generator(x)), rate_cost(x)) for x in shop.designs(SAMPLE)]
    return peer(
        shop, lambda: [(p := solve()) @ shop.rewards / p.sum() + rest for solve, rest in solvers], 1e-8, threads
    )


def dense(generator: sparse.csc_array) -> Solve:
    matrix, unit = generator.toarray("F"), np.eye(1, generator.shape[0])[0]
    matrix[0] = 1
    return lambda: lapack.dgesv(matrix, unit)[2]


def pinned(generator: sparse.csc_array) -> tuple[sparse.csc_array, np.ndarray]:
    """The balance equations, with that of a likely state replaced by p = 1."""
    size = generator.shape[0]
    likely = splu(sparse.csc_array(1e-9 * sparse.eye_array(size) - generator)).solve(np.ones(size)).argmax()
    unit = np.eye(1, size, likely)[0]
    return sparse.csc_array(sparse.diags_array(1 - unit) @ generator + sparse.diags_array(unit)), unit


def superlu(generator: sparse.csc_array, **options: Any) -> Solve:
    matrix, unit = pinned(generator)
    return lambda: splu(matrix, **options).solve(unit)


def banded(generator: sparse.csc_array) -> Solve:
    matrix, unit = pinned(generator)
    entries = matrix.tocoo()
    below, above = (entries.row - entries.col).max(), (entries.col - entries.row).max()
    bands = np.zeros((2 * below + above + 1, len(unit)), order="F")
    bands[below + above + entries.row - entries.col, entries.col] = entries.data
    return lambda: lapack.dgbsv(below, above, bands, unit)[2]


def ratios(peer: float, ours: list[float]) -> str:
    return " / ".join(f"{peer / time:.3g}" if peer / time < 100 else f"{peer / time:.0f}" for time in ours)


def steady() -> Iterator[Table]:
    times, quotients = [], []
    for states, batch in ((80, 100_000), (1_000, 10_000), (10_000, 1_000)):
        shop = Shop(states)
        ours = on_a_batch(shop.problem, shop.designs(batch))
        alone = microseconds(partial(shop.problem, shop.designs(1)[0]))
        thirty = on_a_batch(shop.problem, shop.designs(30))
        whole = algebra(shop, dense, (1, CORES)) if states <= 1_000 else None
        orders = ({}, {"permc_spec": "NATURAL"}, {"permc_spec": "MMD_AT_PLUS_A"})
        factored = min(algebra(shop, partial(superlu, **order)) for order in orders)
        faster, band, checker = min(whole or np.inf, factored), algebra(shop, banded), storm(shop, 1e-6)
        times.append([states, *ours, thirty[1], alone, whole, factored, band, checker])
        against = (ratios(time, ours) for time in (faster, checker, band))
        quotients.append([states, *against, ratios(faster, thirty), alone - faster])
    columns = ["batch, 1 thread", "batch", "30 designs", "1 design", "LAPACK", "SuperLU", "banded LAPACK", "Storm"]
    yield Table("Steady state, µs a design", ["states", *columns], times, formats=dict.fromkeys(columns, ",.2f"))
    columns = ["batch: LAPACK or SuperLU", "Storm", "banded LAPACK", "30: LAPACK or SuperLU", "1 design: µs more"]
    yield Table("Times faster, on one thread / all", ["states", *columns], quotients, formats={columns[-1]: "+,.0f"})


def transient() -> Iterator[Table]:
    def exponential(generator: sparse.csc_array) -> Solve:
        return partial(expm_multiply, sparse.csr_array(generator * HORIZON), np.eye(1, generator.shape[0])[0])

    rows = []
    for states, batch in ((104, 4_000), (1_000, 400), (10_000, 128)):
        shop = Shop(states, transient=True)
        ours, peers = on_a_batch(shop.problem, shop.designs(batch)), [algebra(shop, exponential), storm(shop, 1e-5)]
        rows.append([states, *ours, *peers, *(ratios(time, ours) for time in peers)])
    columns = ["1 thread", "all", "expm_multiply", "Storm"]
    title = f"Cost at t = {HORIZON}: µs a design, and times faster on one thread / all"
    yield Table(title, ["states", *columns, "× expm", "× Storm"], rows, formats=dict.fromkeys(columns, ",.1f"))


def studies() -> Iterator[Table]:
    times = {}
    for name in ("hybrid_vacation", "retrial_maintenance", "retrial_phase_repair", "wear_maintenance"):
        problem = optq.load_study(name).problem
        designs = np.random.default_rng(0).uniform(*np.transpose(problem.bounds), (100_000, len(problem.bounds)))
        times[name] = on_a_batch(problem, designs)
    rows = [[name, *ours, ours[1] / times["hybrid_vacation"][1]] for name, ours in times.items()]
    yield Table("The shipped studies, µs a design", ["study", "1 thread", "all", "÷ hybrid_vacation"], rows, 2)


def whole_job() -> Iterator[Table]:
    shop, runs, population, iterations = Shop(80), 30, 30, 100
    low, high = np.transpose(shop.problem.bounds)
    at_5_1, at_6_1, at_5_2 = (shop.generator(np.array(x)).toarray("F") for x in ((5, 1), (6, 1), (5, 2)))
    per_service, per_repair, unit = at_6_1 - at_5_1, at_5_2 - at_5_1, np.eye(1, 80)[0]
    fixed = at_5_1 - 5 * per_service - per_repair
    fixed[0], per_service[0], per_repair[0] = 1, 0, 0

    def cost(x: np.ndarray) -> float:
        matrix = fixed + x[0] * per_service + x[1] * per_repair
        return lapack.dgesv(matrix, unit, overwrite_a=True)[2] @ shop.rewards + rate_cost(x)

    def script() -> list[float]:
        from mealpy import GWO, FloatVar
        from pyswarms.single import GlobalBestPSO

        found, options = [], {"w": 0.7298, "c1": 1.49618, "c2": 1.49618}
        for seed in range(1, runs + 1):
            swarm = GlobalBestPSO(population, 2, options, (low, high), bh_strategy="nearest")
            found.append(swarm.optimize(lambda xs: np.array([cost(x) for x in xs]), iterations, verbose=False)[0])
            task = {"bounds": FloatVar(low, high), "obj_func": cost, "minmax": "min", "log_to": None}
            found.append(GWO.OriginalGWO(iterations - 1, population).solve(task, seed=seed).target.fitness)
        return found

    def ours() -> list[float]:
        found = optq.compare(shop.problem, ["pso", "gwo"], runs=runs, evaluations=population * iterations, seed=1)
        found.notes()
        return [run.cost for run in found.runs]

    times = [microseconds(ours, threads) / 1e6 for threads in (1, CORES)]
    with TemporaryDirectory() as folder, chdir(folder), threadpool_limits(1):  # pyswarms writes a log file
        np.testing.assert_allclose(np.median(script()), np.median(ours()), rtol=1e-7)
        theirs = timeit.timeit(script, number=1)
    columns = ["optq, 1 thread", "optq", "careful script", "times faster"]
    yield Table(
        "PSO and GWO, 30 runs of 3,000 evaluations each, s", columns, [[*times, theirs, ratios(theirs, times)]], 3
    )
