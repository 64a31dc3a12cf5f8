"""optq beside the strongest peers on one thread: KLU, banded LAPACK, straight C, and pygmo's PSO and GWO."""

import ctypes
import subprocess
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest import mock

import numpy as np

import optq
from benchmarks.races import STEADY_BATCHES, algebra, banded, klu, warmed
from benchmarks.shop import Shop, designs
from benchmarks.timing import Runner, race
from optq.analysis.classic import rosenbrock
from optq.markov.solvers.steady.elimination import Plan
from optq.markov.solvers.steady.irreducible import Eliminated
from optq.markov.states.chain import Weights
from optq.optimizers.gwo import GreyWolf
from optq.optimizers.pso import ParticleSwarm
from optq.optimizers.runs import run_many
from optq.table import Table

C_LANES = (4, 8)  # designs in one vector of AVX2 and of AVX-512; C gets whichever is quicker
C_DESIGNS = 20_000
DIMENSION, POPULATION, GENERATIONS = 10, 30, 200


def factorizations() -> Iterator[Table]:
    rows = []
    for states, batch in STEADY_BATCHES.items():
        shop = Shop(states)
        alone = Runner(partial(shop.problem, designs(shop.problem, 1)[0]))
        t = race(batch=warmed(shop, batch), alone=alone, klu=algebra(shop, klu), banded=algebra(shop, banded))
        quotients = [t[peer] / t[own] for own in ("batch", "alone") for peer in ("klu", "banded")]
        rows.append([states, t["batch"], t["alone"], t["klu"], t["banded"], *quotients])
    columns = ["batch", "1 design", "KLU", "banded", "batch: KLU", "batch: banded", "1: KLU", "1: banded"]
    yield Table("µs a design on one thread, and times faster", ["states", *columns], rows, 3)


def _as_c(plan: Plan, weights: Weights, lanes: int) -> str:
    """The plan's elimination with a variable for each number, and with no guard against overflow."""

    def listed(start: np.ndarray, state: int) -> range:
        return range(start[state], start[state + 1])

    later = [plan.later_state[listed(plan.later_start, state)] for state in range(plan.size)]
    lines = []
    for i in range(plan.size):
        parts: dict[int, list[str]] = {}
        for k in listed(plan.rate_start, i):
            product = f"{float(plan.rate_coefficient[k])!r} * terms[{plan.rate_term[k]} * n + d]"
            parts.setdefault(plan.rate_target[k], []).append(product)
        for via in plan.earlier_state[listed(plan.earlier_start, i)]:
            lines.append(f"row q{i}_{via} = {' + '.join(parts[via])};")
            for j in later[via]:
                parts.setdefault(j, []).append(f"q{i}_{via} * onward{via}_{j}")
        lines += [f"row q{i}_{j} = {' + '.join(parts[j])};" for j in later[i]]
        if len(later[i]):
            lines.append(f"row stay{i} = 1 / ({' + '.join(f'q{i}_{j}' for j in later[i])});")
        lines += [f"row onward{i}_{j} = q{i}_{j} * stay{i};" for j in later[i]]
    lines.append(f"row p{plan.size - 1} = (row) {{0}} + 1;")
    for j in reversed(range(plan.size - 1)):
        inflow = " + ".join(f"p{i} * q{i}_{j}" for i in plan.inflow_state[listed(plan.inflow_start, j)])
        lines.append(f"row p{j} = ({inflow}) * stay{j};")
    lines.append(f"row total = {' + '.join(f'p{i}' for i in range(plan.size))};")
    for r in range(weights.rewards):
        earned = " + ".join(f"{float(weights.value[k])!r} * p{weights.state[k]}" for k in listed(weights.start, r))
        lines.append(f"means[{r} * n + d] = ({earned}) / total;")
    body = "\n".join(lines)
    return (
        f"typedef double row __attribute__((vector_size({8 * lanes}), aligned(8)));\n"
        f"void solve(const row *terms, row *means, long n) {{ for (long d = 0; d < n; d++) {{\n{body}\n}} }}"
    )


def _compiled(source: str) -> Callable[..., None]:
    with TemporaryDirectory() as folder:
        library = Path(folder, "straight.so")
        command = ["gcc", "-O3", "-march=native", "-shared", "-fPIC", "-o", str(library), "-x", "c", "-"]
        subprocess.run(command, input=source, text=True, check=True)
        return ctypes.CDLL(str(library)).solve


def straight_c() -> Iterator[Table]:
    shop = Shop(80)
    whole = warmed(shop, STEADY_BATCHES[80])
    with mock.patch.object(Eliminated, "__call__", autospec=True, side_effect=Eliminated.__call__) as solves:
        shop.problem(designs(shop.problem, 100))
    solver, some_terms = solves.call_args.args
    terms = np.tile(some_terms, C_DESIGNS // some_terms.shape[1])
    means = np.empty((solver._weights.rewards, C_DESIGNS))
    in_c = {}
    for lanes in C_LANES:
        solve = _compiled(_as_c(solver._plan, solver._weights, lanes))
        work = partial(solve, terms.ctypes, means.ctypes, ctypes.c_long(C_DESIGNS // lanes))
        means.fill(np.nan)
        work()
        np.testing.assert_allclose(means, solver(terms), rtol=1e-12)
        in_c[f"{lanes} lanes"] = Runner(work, C_DESIGNS)
    t = race(**in_c, kernel=Runner(partial(solver, terms), C_DESIGNS), whole=whole)
    c = min(t[name] for name in in_c)
    row = [c, t["kernel"], t["kernel"] / c, t["whole"], t["whole"] / c]
    columns = ["gcc -O3", "optq's kernel", "÷ C", "from designs to costs", "the same ÷ C"]
    yield Table("The elimination of 80 states, µs a design", columns, [row], 3)


def swarms() -> Iterator[Table]:
    import pygmo

    theirs = pygmo.problem(pygmo.rosenbrock(DIMENSION))
    problem = optq.Problem.from_function(rosenbrock, list(zip(*theirs.get_bounds())), vectorized=True)
    np.testing.assert_allclose(problem(np.arange(DIMENSION)), theirs.fitness(np.arange(DIMENSION)))
    budget = POPULATION * (GENERATIONS + 1)

    def evolve(algorithm: pygmo.algorithm) -> None:
        evolved = algorithm.evolve(pygmo.population(theirs, POPULATION, seed=1))
        assert evolved.problem.get_fevals() - theirs.get_fevals() == budget

    global_best = pygmo.pso(GENERATIONS, neighb_type=1, seed=1)
    pairs: dict[str, Any] = {"pso": (ParticleSwarm(), global_best), "gwo": (GreyWolf(), pygmo.gwo(GENERATIONS, seed=1))}
    rows = []
    for name, (own, peer) in pairs.items():
        t = race(
            thirty=Runner(partial(run_many, problem, name, own, budget, 1, range(1, 31)), 30 * budget),
            one=Runner(partial(run_many, problem, name, own, budget, 1, [1]), budget),
            pygmo=Runner(partial(evolve, pygmo.algorithm(peer)), budget),
        )
        rows.append([name, *t.values(), t["thirty"] / t["pygmo"], t["one"] / t["pygmo"]])
    columns = ["optimizer", "30 runs", "1 run", "pygmo", "30 runs ÷ pygmo", "1 run ÷ pygmo"]
    yield Table(f"Rosenbrock's function in {DIMENSION} dimensions, µs an evaluation", columns, rows, 3)
