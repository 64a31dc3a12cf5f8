"""Times optq and its peers on the same designs, and checks that their costs agree."""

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
from benchmarks.shop import HORIZON, Shop, designs, rate_cost
from benchmarks.timing import CORES, Runner, race
from optq.table import Table

ORDERS = ("COLAMD", "NATURAL", "MMD_AT_PLUS_A")  # SuperLU gets whichever is quickest
SAMPLE = 6  # designs that a peer solves
MOST_DENSE_STATES = 1_000
STEADY_BATCHES = {80: 100_000, 1_000: 10_000, 10_000: 1_000}  # states: designs
TRANSIENT_BATCHES = {104: 2_000, 1_000: 320, 10_000: 256}
WARM_UP_PASSES = 16  # over a batch, by when a chain that is solved this often has its straight code
Solve = Callable[[], np.ndarray]


def ours(name: str, problem: optq.Problem, count: int) -> dict[str, Runner]:
    """On one thread and on all."""
    work = partial(problem, designs(problem, count))
    return {f"{name}_1": Runner(work, count), name: Runner(work, count, CORES)}


def peer(shop: Shop, costs: Callable[[], Any], tolerance: float) -> Runner:
    np.testing.assert_allclose(costs(), shop.problem(designs(shop.problem, SAMPLE)), rtol=tolerance)
    return Runner(costs, SAMPLE)


def storm(shop: Shop, tolerance: float) -> Runner:
    cost, sample = shop.storm(), designs(shop.problem, SAMPLE)
    return peer(shop, lambda: [cost(x) for x in sample], tolerance)


def algebra(shop: Shop, prepare: Callable[[sparse.csc_array], Solve]) -> Runner:
    """`prepare` assembles a matrix, which is not timed, and returns the function that solves it."""
    solvers = [(prepare(shop.generator(x)), rate_cost(x)) for x in designs(shop.problem, SAMPLE)]

    def mean_cost(weights: np.ndarray) -> float:
        return weights @ shop.rewards / weights.sum()

    return peer(shop, lambda: [mean_cost(solve()) + rest for solve, rest in solvers], 1e-8)


def dense(generator: sparse.csc_array) -> Solve:
    matrix, unit = generator.toarray("F"), np.eye(1, generator.shape[0])[0]
    matrix[0] = 1

    def solve() -> np.ndarray:
        _, _, solution, _ = lapack.dgesv(matrix, unit)
        return solution

    return solve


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

    def solve() -> np.ndarray:
        _, _, solution, _ = lapack.dgbsv(below, above, bands, unit)
        return solution

    return solve


def klu(generator: sparse.csc_array) -> Solve:
    """The symbolic analysis and the pivots are found once, and only the numbers are factored again."""
    from nbklu import KLUSolver

    matrix, unit = pinned(generator)
    solver = KLUSolver(index_bits=32, complex_values=False)
    solver.analyze(len(unit), matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32))
    solver.factor(matrix.data)

    def solve() -> np.ndarray:
        solver.refactor(matrix.data)
        return solver.solve(unit)

    return solve


def warmed(shop: Shop, batch: int) -> Runner:
    """A batch on one thread, once the chain has its straight code."""
    work = partial(shop.problem, designs(shop.problem, batch))
    for _ in range(WARM_UP_PASSES):
        work()
    return Runner(work, batch)


def ratios(theirs: float, times: dict[str, float], name: str = "batch") -> str:
    """On one thread and on all."""
    quotients = (theirs / times[f"{name}_1"], theirs / times[name])
    return " / ".join(f"{quotient:.1f}" if quotient < 20 else f"{quotient:.0f}" for quotient in quotients)


def steady_race(states: int, batch: int) -> dict[str, float]:
    shop = Shop(states)
    runners = ours("batch", shop.problem, batch) | ours("thirty", shop.problem, 30)
    for _ in range(WARM_UP_PASSES):
        runners["batch"].work()
    runners["alone"] = Runner(partial(shop.problem, designs(shop.problem, 1)[0]))
    runners |= {order: algebra(shop, partial(superlu, permc_spec=order)) for order in ORDERS}
    if states <= MOST_DENSE_STATES:
        runners["dense_1"] = algebra(shop, dense)
        runners["dense"] = runners["dense_1"]._replace(threads=CORES)
    return race(**runners, banded=algebra(shop, banded), storm=storm(shop, 1e-6))


def steady() -> Iterator[Table]:
    times, quotients = [], []
    for states, batch in STEADY_BATCHES.items():
        t = steady_race(states, batch)
        whole = min(t["dense_1"], t["dense"]) if "dense" in t else None
        factored = min(t[order] for order in ORDERS)
        lu = min(whole or np.inf, factored)
        own = [t["batch_1"], t["batch"], t["thirty"], t["alone"]]
        times.append([states, *own, whole, factored, t["banded"], t["storm"]])
        in_batches = [ratios(lu, t), ratios(t["storm"], t), ratios(t["banded"], t), ratios(lu, t, "thirty")]
        quotients.append([states, *in_batches, lu / t["alone"], t["banded"] / t["alone"]])
    columns = ["batch, 1 thread", "batch", "30 designs", "1 design", "LAPACK", "SuperLU", "banded LAPACK", "Storm"]
    yield Table("Steady state, µs a design", ["states", *columns], times, formats=dict.fromkeys(columns, ",.1f"))
    columns = ["batch: LU", "batch: Storm", "batch: banded", "30 designs: LU", "1 design: LU", "1 design: banded"]
    title = "Times faster, on one thread / on all. LU is the faster of LAPACK and SuperLU"
    yield Table(title, ["states", *columns], quotients, 2)


def transient() -> Iterator[Table]:
    def exponential(generator: sparse.csc_array) -> Solve:
        return partial(expm_multiply, sparse.csr_array(generator * HORIZON), np.eye(1, generator.shape[0])[0])

    rows = []
    for states, batch in TRANSIENT_BATCHES.items():
        shop = Shop(states, transient=True)
        t = race(**ours("batch", shop.problem, batch), expm=algebra(shop, exponential), storm=storm(shop, 1e-5))
        times = [t["batch_1"], t["batch"], t["expm"], t["storm"]]
        rows.append([states, *times, ratios(t["expm"], t), ratios(t["storm"], t)])
    columns = ["1 thread", "all", "expm_multiply", "Storm"]
    title = f"Cost at t = {HORIZON}: µs a design, and times faster on one thread / on all"
    yield Table(title, ["states", *columns, "× expm", "× Storm"], rows, formats=dict.fromkeys(columns, ",.0f"))


def studies() -> Iterator[Table]:
    names = ("hybrid_vacation", "retrial_maintenance", "retrial_phase_repair", "wear_maintenance")
    runners: dict[str, Runner] = {}
    for name in names:
        runners |= ours(name, optq.load_study(name).problem, 20_000)
    t = race(**runners)
    rows = [[name, t[f"{name}_1"], t[name], t[name] / t["hybrid_vacation"]] for name in names]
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
        _, _, distribution, _ = lapack.dgesv(matrix, unit, overwrite_a=True)
        return distribution @ shop.rewards + rate_cost(x)

    def script() -> list[float]:
        from mealpy import GWO, FloatVar
        from pyswarms.single import GlobalBestPSO

        found, options = [], {"w": 0.7298, "c1": 1.49618, "c2": 1.49618}
        for seed in range(1, runs + 1):
            swarm = GlobalBestPSO(population, 2, options, (low, high), bh_strategy="nearest")
            least, _ = swarm.optimize(lambda xs: np.array([cost(x) for x in xs]), iterations, verbose=False)
            found.append(least)
            task = {"bounds": FloatVar(low, high), "obj_func": cost, "minmax": "min", "log_to": None}
            found.append(GWO.OriginalGWO(iterations - 1, population).solve(task, seed=seed).target.fitness)
        return found

    def compared() -> list[float]:
        found = optq.compare(shop.problem, ["pso", "gwo"], runs=runs, evaluations=population * iterations, seed=1)
        found.notes()
        return [run.cost for run in found.runs]

    t = {name: time / 1e6 for name, time in race(job_1=Runner(compared), job=Runner(compared, 1, CORES)).items()}
    with TemporaryDirectory() as folder, chdir(folder), threadpool_limits(1):  # pyswarms writes a log file
        import mealpy  # noqa: F401  (the imports are not timed)
        import pyswarms  # noqa: F401

        began = timeit.default_timer()
        their_costs = script()
        theirs = timeit.default_timer() - began
    np.testing.assert_allclose(np.median(their_costs), np.median(compared()), rtol=1e-7)
    columns = ["optq, 1 thread", "optq", "careful script", "times faster"]
    row = [t["job_1"], t["job"], theirs, ratios(theirs, t, "job")]
    yield Table("PSO and GWO, 30 runs of 3,000 evaluations each, s", columns, [row], 3)
