"""Runs optimizers on equal budgets, with independent seeds."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from optq.analysis.classic import CLASSIC, classic, features_of
from optq.analysis.compare_plan import ComparePlan, Entry
from optq.analysis.contours import contours_around
from optq.analysis.policies import require_comparable
from optq.errors import InfeasibleError, InputError, at_key, notice
from optq.optimizers.minimize import ROUNDING, SAME_COST, Result, improved, minimize, point_of
from optq.optimizers.neighbourhood import cost_unit
from optq.optimizers.objective import Optimizer
from optq.optimizers.proven import proven_if_cheap, with_bound_of
from optq.optimizers.runs import objective_for, run_many
from optq.optimizers.simulated.rescoring import fresh_costs
from optq.optimizers.simulated.search import as_searched
from optq.problem.problem import Problem, as_problem
from optq.progress import waiting
from optq.results import cautions
from optq.results.benchmark import Benchmark, Case, how_known
from optq.results.comparison import Comparison
from optq.results.run import Run
from optq.workers import Workers, require_same_cost

BATCH_DESIGNS = 2_000  # in one generation of all the runs that advance together
USUAL_POPULATION = 30
FINEST_SIMULATED_GAP = 0.2  # of the precision
BETTER = 1e-10  # a run that beats `auto` by less than this share has only rounded differently


def compare(
    problem: Problem | Mapping[str, Problem] | Sequence[Problem] | str,
    optimizers: Sequence[Any] = ComparePlan.optimizers,
    *,
    runs: int = ComparePlan.runs,
    evaluations: int = ComparePlan.evaluations,
    seed: int = ComparePlan.seed,
    target: float = ComparePlan.target,
    workers: int = 1,
    scheduler: str | None = None,
) -> Any:
    """Compares optimizers on one problem or on several, by independent runs on equal budgets.

    Final costs are compared by the Wilcoxon rank-sum (Mann–Whitney) test, and speeds by the Gehan–Wilcoxon test, each
    with Holm's correction.

    Args:
        problem: An `optq.Problem`, or several in a dict by name, or "classic" for that suite of functions.
        optimizers: A list. Each is a name, an object, or a dict of `name`, options, and its own `label`, `runs` or
            `evaluations`. A list for an option, such as `"population": [10, 30]`, compares each of its settings.
        runs: The number of runs of each optimizer.
        evaluations: The budget of each run.
        seed: Of the random numbers. A run depends only on it, the optimizer's label and the run's number.
        target: A run succeeds if its cost comes within this share of the best known cost.
        workers: The number of processes that share the runs.
        scheduler: The address of a Dask scheduler, to run on a cluster.

    Returns:
        A comparison, with the tables `summary` and `pairs`, `curves(name)`, `best_known` and `runs`. For several
        problems, a benchmark, with the tables `statistics`, `rank_sums` and `overall`, and each comparison by name.

    Example:
        >>> def mm1(service_rate, arrival_rate=4):
        ...     return {"mean_system": arrival_rate / (service_rate - arrival_rate)}
        >>> problem = optq.Problem(mm1, {"service_rate": (5, 20)}, "9 * mean_system + service_rate")
        >>> comparison = optq.compare(problem, ["pso", {"name": "gwo", "population": 10}], runs=5, evaluations=300)
        >>> round(comparison.best_known, 3), comparison.curves("pso").shape
        (16.0, (5, 300))
    """
    plan = ComparePlan(optimizers, runs, evaluations, seed, target)
    plan.entries()  # a mistake in them is told before any work
    pool = Workers(workers, scheduler)
    if problem == CLASSIC:
        problems = classic()
        return _across(problems, plan, pool, {name: features_of(name) for name in problems})
    if isinstance(problem, Mapping | list | tuple):
        return _across(_by_name(problem), plan, pool, {})
    problem = as_problem(problem)
    require_comparable(problem)
    best = minimize(problem, seed=plan.seed) if problem.optimum is None else None
    with pool:
        runs_done = _all_runs(as_searched(problem, best), plan, pool, "comparing")
    return case_of(problem, plan, runs_done, best).comparison


def _all_runs(problem: Problem, plan: ComparePlan, pool: Workers, doing: str) -> list[Run]:
    entries, found = plan.entries(), list[Run]()
    with waiting(doing) as wait:
        for _, batch in perform(problem, entries, plan.seed, pool):
            found += batch
            wait.detail = f"{len(found):,} of {sum(entry.runs for entry in entries):,} runs"
    return found


def _by_name(given: Mapping[str, Problem] | Sequence[Problem]) -> dict[str, Problem]:
    named = given.items() if isinstance(given, Mapping) else ((f"problem {n}", one) for n, one in enumerate(given, 1))
    problems = {}
    for name, one in named:
        if str(name) in problems:
            raise InputError(f"has two problems named '{name}'. Rename one.", "problem")
        with at_key(str(name)):
            problems[str(name)] = as_problem(one)
            require_comparable(problems[str(name)])
    if not problems:
        raise InputError('is empty. Give problems by name, as in {"shop": problem}.', "problem")
    return problems


def _across(problems: dict[str, Problem], common: ComparePlan, pool: Workers, features: dict[str, str]) -> Benchmark:
    cases = {}
    with pool:
        for name, problem in problems.items():
            plan = common.for_problem(name)
            with at_key(name):
                best = optimum_of(name, problem, plan.seed)
                runs = _all_runs(as_searched(problem, best), plan, pool, f"comparing on {name}")
                cases[name] = case_of(problem, plan, runs, best, features.get(name, ""))
    return Benchmark(cases, common.target, common.seed)


def optimum_of(name: str, problem: Problem, seed: int) -> Result | None:
    """Of one problem among several, with a proof if that is cheap. None if the problem gives its optimum."""
    if problem.optimum is not None:
        return None
    try:
        found = minimize(problem, seed=seed)
    except InfeasibleError as error:
        raise InfeasibleError(f"{name}: {error}", error.nearest) from None
    return proven_if_cheap(problem, found, partial(improved, problem, seed=seed))


def perform(
    problem: Problem, entries: Sequence[Entry], seed: int, workers: Workers, done: Iterable[Run] = ()
) -> Iterator[tuple[Entry, list[Run]]]:
    """Does the runs that are not yet `done`, and yields them a batch at a time."""
    finished, by_label = {(run.optimizer, run.run) for run in done}, {entry.label: entry for entry in entries}
    tasks = []
    for entry in entries:
        numbers = [number for number in range(1, entry.runs + 1) if (entry.label, number) not in finished]
        size = max(1, min(_runs_in_a_batch(entry.optimizer), math.ceil(len(numbers) / workers.count)))
        for first in range(0, len(numbers), size):
            tasks.append((entry.label, entry.optimizer, entry.evaluations, seed, numbers[first : first + size]))
    for batch in workers.results(run_many, problem, tasks):
        if workers.count > 1:
            _confirm(problem, min(batch, key=lambda run: run.cost), seed)
        yield by_label[batch[0].optimizer], batch


def _runs_in_a_batch(optimizer: Optimizer) -> int:
    if not getattr(optimizer, "batched", False):
        return 1
    return BATCH_DESIGNS // getattr(optimizer, "population", USUAL_POPULATION)


def _confirm(problem: Problem, run: Run, seed: int) -> None:
    if not run.costs:
        return
    if problem.definition.is_simulated:
        [here] = fresh_costs(problem, [run.variables], seed)
    else:
        here = problem(problem.definition.design_of(run.variables))
    require_same_cost(run.cost, here)


def case_of(
    problem: Problem,
    plan: ComparePlan,
    runs: list[Run],
    best: Result | None,
    features: str = "",
    known: dict[str, Any] | None = None,
) -> Case:
    """Without `best`, gaps are measured from the problem's own `optimum`. `known` is as in `how_known`."""
    if best:
        best, comparison = conclude(problem, plan, plan.entries(), runs, best)
        return Case(features, len(problem.cube.names), how_known(best, known), comparison)
    assert problem.optimum is not None
    runs = _in_order(runs, plan.entries())
    leader, least, source = min(runs, key=lambda run: run.cost), problem.optimum, "given"
    if leader.cost < least - SAME_COST * abs(least) - ROUNDING:
        notice(f"{cautions.below_optimum(leader.cost, least)} Gaps are measured from that cost.")
        least, source = leader.cost, "best known, and below the given one"
    contours = contours_around(problem, point_of(problem, leader.variables), sum(run.evaluations for run in runs))
    comparison = Comparison(runs, least, plan.target, plan.seed, abs(least) or 1.0, contours=contours)
    return Case(features, len(problem.cube.names), source, comparison)


def _in_order(runs: list[Run], entries: Sequence[Entry]) -> list[Run]:
    order = {entry.label: position for position, entry in enumerate(entries)}
    return sorted(runs, key=lambda run: (order[run.optimizer], run.run))


def conclude(
    problem: Problem, plan: ComparePlan, entries: Sequence[Entry], runs: list[Run], best: Result
) -> tuple[Result, Comparison]:
    """Returns the best known design, which is `auto`'s unless a run did better, and the comparison against it."""
    runs = _in_order(runs, entries)
    leader = min(runs, key=lambda run: run.cost)
    if best.selection:
        return best, _on_a_simulation(problem, plan, runs, best)
    if leader.cost < best.cost - BETTER * abs(best.cost):
        best = with_bound_of(best, improved(problem, leader.variables, plan.seed))
    comparison = Comparison(
        runs,
        min(best.cost, leader.cost),
        plan.target,
        plan.seed,
        goal=problem.definition.goal,
        contours=contours_around(problem, point_of(problem, best.variables), sum(run.evaluations for run in runs)),
        proven_within=best.proof.gap if best.proof and best.proof.closed and not best.proof.floor else None,
    )
    unit = cost_unit(objective_for(problem, "", 1, 0, [1]), point_of(problem, best.variables))
    if not math.isclose(comparison.gap(comparison.best_known + unit), 1, rel_tol=1e-3):  # the runs alone mislead
        comparison = dataclasses.replace(comparison, unit=unit)
    return best, comparison


def _on_a_simulation(problem: Problem, plan: ComparePlan, runs: list[Run], best: Result) -> Comparison:
    """Gaps are from the cost of `best` on the random numbers that scored the runs, unless the runs' median is lower."""
    [cost] = fresh_costs(problem, [best.variables], plan.seed)
    medians = [
        np.median([run.cost for run in runs if run.optimizer == name]) for name in {run.optimizer for run in runs}
    ]
    reference = float(min(cost, *medians))
    return Comparison(
        runs,
        reference if math.isfinite(reference) else best.cost,
        max(plan.target, FINEST_SIMULATED_GAP * problem.definition.sampling.precision),
        plan.seed,
        goal=problem.definition.goal,
        is_simulated=True,
    )


Contest = ComparePlan  # its earlier name
