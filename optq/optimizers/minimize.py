"""`optq.minimize`: runs one search, and solves its best design in full."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from optq.errors import InfeasibleError, InputError, Mistakes, notice
from optq.model import Model
from optq.optimizers.advice import advice, of_inputs
from optq.optimizers.auto import Auto
from optq.optimizers.bounds import at_bounds, cautions_of
from optq.optimizers.idle import idle_variables, ignored_parameters
from optq.optimizers.noise import checked_search
from optq.optimizers.objective import VIOLATED
from optq.optimizers.proven import Gap, proven
from optq.optimizers.registry import Evaluations, find_optimizer
from optq.optimizers.runs import objective_for, records, search
from optq.optimizers.simulated.objective import SimulatedObjective
from optq.optimizers.simulated.search import NeedsSimulation, choose, standings
from optq.optimizers.winner import NAN_REMEDY, ROUNDING, SAME_COST, against_today, as_searched, has_today, solved_again
from optq.parameters import read_arguments
from optq.policy.actions import by_state
from optq.problem.posed import pinned, read_values, with_sampling
from optq.problem.problem import Problem, as_problem
from optq.problem.vectors import is_list
from optq.progress import waiting
from optq.results import cautions
from optq.results.evidence import Evidence
from optq.results.optimum import Result
from optq.sampling import Seed
from optq.sharing import sharing
from optq.table import settings

__all__ = [
    "AUTO_EVALUATIONS", "DEFAULT_EVALUATIONS", "NAN_REMEDY", "ROUNDING", "SAME_COST", "Result", "best_of", "cheapest",
    "design_of", "improved", "minimize", "point_of",
]  # fmt: skip

DEFAULT_EVALUATIONS = 3_000
AUTO_EVALUATIONS = 500_000  # a ceiling: it stops when it is done
DEFAULT_SIMULATIONS, AUTO_SIMULATIONS = 600, 5_000  # the same two, for a simulated cost
QUICK_STARTS = 4  # for analyses that optimize many times
OF_A_FUNCTION = ("integer", "constraints", "vectorized", "optimum", "args")
NOT_AS_IN_SCIPY = {
    "x0": "is not needed, since the search covers all of `bounds`. Remove it.",
    "method": 'is called `optimizer` here, as in minimize(f, "pso", bounds=…).',
    "integrality": "is called `integer` here, with True or False for each variable.",
    "maxiter": "is not used, since a budget is counted in `evaluations`. Give those.",
}


def minimize(
    problem: Problem | Callable[..., Any],
    optimizer: Any = "auto",
    *,
    evaluations: int | None = None,
    seed: int = 0,
    prove: bool = False,
    gap: float | None = None,
    **options: Any,
) -> Result:
    """Finds the cheapest feasible design of a problem, or the most profitable if the problem has a profit.

    Args:
        problem: An `optq.Problem`, such as the `problem` of a study. Or a function f(x), with `bounds` and any other
            arguments of `Problem.from_function` among the options.
        optimizer: A name, such as "pso", "gwo", "cma-es", "de", "direct" or "mealpy:OriginalWOA", or a class or an
            object with `search(objective)`. The default, "auto", enumerates the integers, searches the real
            variables globally, and refines them with SLSQP.
        evaluations: How many designs to evaluate. By default 3,000, and "auto" stops when it is done, within 500,000.
            On a simulated cost, 600 and 5,000. With `prove` it is only a limit, also on the boxes that are examined.
        seed: Of the random numbers. The same seed gives the same result.
        prove: Whether to prove a `bound` that no feasible design can beat.
        gap: How close that bound should come, as a share of the cost; 0.001 by default. Giving it implies `prove`.
        **options: The optimizer's own, such as `population=50`. `optq optimizers NAME` lists them.

    Returns:
        The best design, with `variables` (as one array, `x`), `cost`, `terms`, `measures`, `constraints` (the
        slack of each), `evaluations` and `warnings`. With `prove` it has `bound`, and with variables chosen by state,
        `policy`. On a simulated cost it has `intervals`, and `selection` with the runners-up.

    Raises:
        InfeasibleError: No design that was tried meets the constraints. Its `nearest` came closest.

    Example:
        >>> def mm1(service_rate, arrival_rate=4):
        ...     return {"mean_system": arrival_rate / (service_rate - arrival_rate)}
        >>> problem = optq.Problem(mm1, {"service_rate": (5, 20)}, "9 * mean_system + service_rate")
        >>> best = optq.minimize(problem)
        >>> round(best.variables["service_rate"], 3), round(best.cost, 3)
        (10.0, 16.0)
        >>> round(optq.minimize(problem, "pso", evaluations=600, population=20).cost, 3)
        16.0
        >>> optq.minimize(lambda x: ((x - 1) ** 2).sum(), bounds=[(-5, 5)] * 2).x.round(3)
        array([1., 1.])
    """
    if callable(problem) and not isinstance(problem, Problem | Model | type):
        if "bounds" not in options and (is_list(optimizer) or hasattr(optimizer, "lb")):
            optimizer, options["bounds"] = "auto", optimizer  # as SciPy's global optimizers take them
        problem = _function_problem(problem, options)
    problem, mistakes = as_problem(problem), Mistakes()
    with mistakes.at("optimizer"):
        label, algorithm = find_optimizer(optimizer, options)
    with mistakes.at():
        evaluations, seed, prove, gap = read_arguments(
            evaluations=(evaluations, Evaluations | None), seed=(seed, Seed), prove=(prove, bool), gap=(gap, Gap | None)
        )
    mistakes.raise_any()
    find = partial(_best_by_any_method, problem, label, algorithm, evaluations, seed)
    if by_state(problem):
        from optq.optimizers.by_state import best_policy  # it loads Numba

        find = partial(best_policy, best_of, problem, label, algorithm, evaluations, seed)
    elif evaluations and isinstance(algorithm, Auto) and not prove and gap is None:
        spending = SimpleNamespace(search=partial(algorithm.search, spend=True))
        find = partial(_best_by_any_method, problem, label, spending, evaluations, seed)
    if prove or gap is not None:
        return proven(problem, find, partial(improved, problem, seed=seed), gap, evaluations)
    return find()


def _function_problem(function: Callable[..., Any], options: dict[str, Any]) -> Problem:
    """Takes the arguments of `Problem.from_function` out of `options`."""
    for name, remedy in NOT_AS_IN_SCIPY.items():
        if name in options:
            raise InputError(remedy, name)
    given = {name: options.pop(name) for name in OF_A_FUNCTION if name in options}
    return Problem.from_function(function, options.pop("bounds", None), **given)


def _best_by_any_method(problem: Problem, label: str, algorithm: Any, evaluations: int | None, seed: int) -> Result:
    is_auto = isinstance(algorithm, Auto)
    if not problem.definition.is_simulated:
        with suppress(NeedsSimulation):
            usual = AUTO_EVALUATIONS if is_auto else DEFAULT_EVALUATIONS
            return best_of(problem, label, algorithm, evaluations or usual, seed, may_simulate=True)
    usual = AUTO_SIMULATIONS if is_auto else DEFAULT_SIMULATIONS
    return _best_by_simulation(problem, label, algorithm, evaluations or usual, seed)


def _best_by_simulation(problem: Problem, label: str, algorithm: Any, budget: int, seed: int) -> Result:
    objective, goal = _simulated_objective(problem, label, budget, seed), problem.definition.goal
    with sharing(), waiting("searching on a simulation") as wait:
        objective.watchers.append(lambda _: setattr(wait, "detail", f"{objective.evaluations:,} designs"))
        search(objective, label, algorithm)
        wait.doing, wait.detail = "choosing among the finalists", ""
        design, why_infeasible, selection, current = choose(problem, objective, has_today(problem))
    run = records(objective, label, algorithm, [1], 0.0)[0]
    bounds = at_bounds(problem, problem.definition.design_of(design.variables))
    surprises = cautions.passed_over(run, goal)
    for surprise in surprises:
        notice(surprise)
    result = Result(
        **vars(design),
        optimizer=label,
        seed=seed,
        evaluations=run.evaluations,
        at_bounds=list(bounds),
        warnings=[*of_inputs(problem, design), *cautions_of(problem, bounds), *surprises],
        evidence=None,
        current=current,
        # The search's own costs are too low, so the curve is moved to end at the fresh one.
        improvements=[(step, cost - run.cost + design.cost) for step, cost in zip(run.steps, run.costs)],
        selection=selection,
    )
    return _feasible(result, why_infeasible)


def _simulated_objective(problem: Problem, label: str, budget: int, seed: int) -> SimulatedObjective:
    """Every design is simulated, so that no exact cost is ranked against a noisy one."""
    objective = objective_for(with_sampling(problem, method="simulation"), label, budget, seed, [1])
    assert isinstance(objective, SimulatedObjective)
    return objective


def improved(problem: Problem, variables: Mapping[str, Any], seed: int) -> Result:
    """Runs `auto` with a design that another search found as its starting point."""
    hint = point_of(problem, variables)
    return best_of(problem, "auto", SimpleNamespace(search=partial(Auto().search, hint=hint)), AUTO_EVALUATIONS, seed)


def point_of(problem: Problem, variables: Mapping[str, Any]) -> np.ndarray:
    """A design's place in the unit cube."""
    return problem.cube.points(problem.definition.design_of(variables)[None])[0]


def design_of(problem: Problem, variables: Mapping[str, Any] | None, seed: int) -> dict[str, Any]:
    """`variables`, with any that are left out at their optimum."""
    given = problem.definition.by_item(variables or {})
    if set(problem.cube.names) <= set(given) or set(given) - set(problem.variables) or not problem.definition.has_cost:
        return read_values(problem, given)
    return minimize(pinned(problem, given), seed=seed).variables


def cheapest(problem: Problem, seed: int) -> tuple[np.ndarray, bool]:
    """The design that `auto` finds, and whether it is feasible. It skips the full result, for repeated searches."""
    if not problem.definition.is_simulated:
        with suppress(NeedsSimulation):
            quick = SimpleNamespace(search=partial(Auto(starts=QUICK_STARTS).search, priced=False))
            objective, _, of_rounding = checked_search(
                problem, "auto", quick, AUTO_EVALUATIONS, seed, may_simulate=True
            )
            for caution in of_rounding:
                notice(caution)
            return objective.best_designs[0], bool(objective.best_scores[0] < VIOLATED)
    simulated = _simulated_objective(problem, "auto", AUTO_SIMULATIONS, seed)
    search(simulated, "auto", Auto())
    winner, *_ = standings(simulated)
    return winner.design, winner.is_feasible


def best_of(problem: Problem, label: str, algorithm: Any, budget: int, seed: int, may_simulate: bool = False) -> Result:
    """By the numerical methods. With `may_simulate`, it raises NeedsSimulation where those are not enough."""
    objective, evidence, of_rounding = checked_search(problem, label, algorithm, budget, seed, may_simulate)
    goal = problem.definition.goal
    run = records(objective, label, algorithm, [1], 0.0)[0]
    best = problem.definition.design_of(run.variables)
    design, why_infeasible = solved_again(problem, best, objective.best_scores[0])
    verdict, advised = advice(problem, design)
    idle, ignored, bounds = [], [], {}
    if not verdict:  # a model's own verdict, such as to run to failure, replaces what the variables say
        if not why_infeasible and not problem.definition.is_plain:  # whose every call is counted
            idle = idle_variables(objective)
            ignored = ignored_parameters(objective, idle)
        bounds = {name: kind for name, kind in at_bounds(problem, best).items() if name not in idle}
    on_bounds = cautions_of(problem, bounds)
    surprises = of_rounding + cautions.passed_over(run, goal) + [cautions.idle(name, goal) for name in idle]
    surprises += map(cautions.ignored, ignored)
    if problem.definition.is_plain and design.feasible:
        design, doubts = as_searched(design, run.cost, problem.optimum)
        surprises += doubts
    for surprise in surprises:
        notice(surprise)
    result = Result(
        **vars(design),
        optimizer=label,
        seed=seed,
        evaluations=run.evaluations,
        at_bounds=list(bounds),
        warnings=[*of_inputs(problem, design), *advised, *on_bounds, *surprises],
        verdict=verdict,
        evidence=evidence if isinstance(evidence, Evidence) else None,
        current=against_today(problem, design),
        improvements=list(zip(run.steps, run.costs)),
    )
    return _feasible(result, why_infeasible)


def _feasible(result: Result, why_infeasible: str) -> Result:
    if why_infeasible:
        nearest = settings(result.variables) or "the only one"
        tried = f"No feasible design was found in {result.evaluations:,} evaluations."
        raise InfeasibleError(f"{tried} The nearest is {nearest}. {why_infeasible}", result)
    return result
