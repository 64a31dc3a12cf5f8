"""Seeded runs of one optimizer on one problem."""

import dataclasses
import time
import zlib
from collections.abc import Sequence

import numpy as np

from optq.errors import InputError, user_code
from optq.optimizers.fronts import FrontObjective
from optq.optimizers.history import History
from optq.optimizers.objective import Optimizer, ProblemObjective
from optq.optimizers.simulated.objective import SimulatedObjective
from optq.optimizers.simulated.rescoring import scored_afresh
from optq.problem.problem import Problem
from optq.results.run import Run
from optq.sharing import sharing


def objective_for(problem: Problem, label: str, budget: int, seed: int, numbers: Sequence[int]) -> ProblemObjective:
    if not problem.definition.has_cost:
        raise InputError('There is nothing to minimize. Add a term, such as holding = "50 * mean_failed".', "cost")
    kind = SimulatedObjective if problem.definition.is_simulated else ProblemObjective
    return kind(problem, budget, [generator_for(label, seed, number) for number in numbers])


def generator_for(label: str, seed: int, number: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(zlib.crc32(label.encode()), number)))


def search(objective: ProblemObjective, label: str, optimizer: Optimizer) -> object:
    """Runs the optimizer, and returns what it returns."""
    if getattr(optimizer, "fronts", False) and not isinstance(objective, FrontObjective):
        raise InputError(f"{label} finds a front of several objectives. Name it in `tradeoff`, or choose pso or gwo.")
    if not objective.dimension:
        objective(np.empty((objective.runs, 1, 0)))
        return None
    with user_code(f"The optimizer {label}"):
        returned = objective.run(optimizer)
    if not objective.evaluations:
        raise InputError(f"The optimizer {label} evaluated nothing. Its search(objective) must call objective(points).")
    return returned


def generation_of(optimizer: Optimizer, dimension: int) -> int:
    """The evaluations in one iteration."""
    if hasattr(optimizer, "generation"):
        return int(optimizer.generation(dimension))
    return int(getattr(optimizer, "population", 1))


def records(
    objective: ProblemObjective, label: str, optimizer: Optimizer, numbers: Sequence[int], seconds: float
) -> list[Run]:
    designs, runs = objective.best_designs, []
    for k, number in enumerate(numbers):
        steps, costs = objective.improvements(k)
        run = Run(
            optimizer=label,
            run=number,
            budget=objective.budget,
            evaluations=objective.evaluations,
            generation=generation_of(optimizer, objective.dimension),
            seconds=seconds / len(numbers),
            variables=objective.problem.definition.values_of(designs[k]),
            steps=steps,
            costs=costs,
            numberless=int(objective.numberless[k]),
            failed=int(objective.failed[k]),
            failure=str(objective.first_failures.get(k, "")),
        )
        runs.append(run)
    return runs


@sharing()
def run_many(
    problem: Problem, label: str, optimizer: Optimizer, budget: int, seed: int, numbers: Sequence[int]
) -> list[Run]:
    """A run's result depends on the seed, the label and its number, and not on the runs beside it."""
    runs = []
    is_batched = getattr(optimizer, "batched", False) and not problem.definition.is_simulated
    batches = [numbers] if is_batched else [[number] for number in numbers]
    for batch in batches:
        began, objective = time.perf_counter(), objective_for(problem, label, budget, seed, batch)
        history = History(objective, generation_of(optimizer, objective.dimension))
        objective.onlookers.append(history.see)
        search(objective, label, optimizer)
        for position, run in enumerate(records(objective, label, optimizer, batch, time.perf_counter() - began)):
            runs.append(dataclasses.replace(run, **history.of(position, run.run)))
        if isinstance(objective, SimulatedObjective):
            runs[-1] = scored_afresh(objective, runs[-1], seed)
    return runs
