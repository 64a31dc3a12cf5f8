"""`minimize` for a problem in which some variables go by state.

It finds the best constant design first, for comparison and as a start. Then an ordinary search tries the variables that
are chosen once, and policy iteration finds the rest for each design that it tries.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

from optq.errors import InfeasibleError, UnstableError, notice, without_notices
from optq.optimizers.advice import of_inputs
from optq.optimizers.auto import Auto
from optq.policy.actions import Actions
from optq.policy.build import refuse_early
from optq.policy.outcome import Outcome
from optq.policy.outer import POLICY_CONSTRAINTS, Policies
from optq.policy.solve import solve
from optq.problem.problem import Problem
from optq.results import policy_cautions
from optq.results.best_policy import BestPolicy
from optq.results.evidence import Evidence
from optq.results.optimum import Result
from optq.table import settings

# A policy costs as much as a thousand constant designs, so the search is short. It starts from the best of those.
EVALUATIONS_PER_REAL = 200
EVALUATIONS_FOR_INTEGERS = 400
CONSTANT_EVALUATIONS = 500_000
STARTS = 2

BestOf = Callable[[Problem, str, Any, int, int], Result]


class Found(NamedTuple):
    result: BestPolicy
    outcome: Outcome


def best_policy(best_of: BestOf, problem: Problem, label: str, algorithm: Any, budget: int | None, seed: int) -> Result:
    """`best_of` is the search for problems without such variables. The budget counts policies."""
    return _found(best_of, problem, label, algorithm, budget, seed, seeks_deterministic=True).result


def policy_for_analysis(best_of: BestOf, problem: Problem, seed: int) -> Found:
    """The best policy and its induced chain. If the policy mixes, no deterministic one is looked for."""
    return _found(best_of, problem, "auto", Auto(), None, seed, seeks_deterministic=False)


def _found(
    best_of: BestOf,
    problem: Problem,
    label: str,
    algorithm: Any,
    budget: int | None,
    seed: int,
    seeks_deterministic: bool,
) -> Found:
    refuse_early(problem)
    with without_notices():  # what holds for the best constant design need not hold for the policy
        constant = _nearest(lambda: best_of(problem, "auto", Auto(), CONSTANT_EVALUATIONS, seed))
    policies = Policies(problem, constant.variables)
    once = {name: constant.variables[name] for name in policies.once}
    outer = None
    if any(variable.count > 1 for variable in policies.once.values()):
        with suppress(UnstableError):
            policies.at(once)  # a refusal is clearer now than from within a search
        outer = _searched(best_of, policies.outer_problem(), label, algorithm, budget, seed, once)
        once = outer.variables
    elif not isinstance(algorithm, Auto):
        notice(f"Every variable goes by state, so policy iteration does the work, and {label} is not used.")
    try:
        outcome = Outcome(solve(Actions(problem, once), constant.variables), seeks_deterministic)
    except (UnstableError, InfeasibleError) as error:
        raise InfeasibleError(str(error), dataclasses.replace(constant, feasible=False)) from None
    result = _result(outcome, constant, outer, seed, of_inputs(problem, constant))
    if not result.feasible:
        raise InfeasibleError(_why_infeasible(problem, result), result)
    return Found(result, outcome)


def _nearest(search: Callable[[], Result]) -> Result:
    try:
        return search()
    except InfeasibleError as error:
        return error.nearest


def _searched(
    best_of: BestOf, outer: Problem, label: str, algorithm: Any, budget: int | None, seed: int, hint: Mapping[str, Any]
) -> Result:
    counts = [variable.count for variable in outer.cube.variables]
    reals = counts.count(math.inf)
    combinations = math.prod(count for count in counts if count < math.inf)
    if budget is None:
        budget = EVALUATIONS_PER_REAL * reals + int(min(EVALUATIONS_FOR_INTEGERS, 30 * combinations))
    if isinstance(algorithm, Auto):
        point = outer.cube.points(outer.definition.design_of(hint)[None])[0]
        auto = dataclasses.replace(algorithm, starts=STARTS) if algorithm == Auto() else algorithm
        algorithm = SimpleNamespace(search=partial(auto.search, hint=point))
    return _nearest(lambda: best_of(outer, label, algorithm, budget, seed))


def _result(outcome: Outcome, constant: Result, outer: Result | None, seed: int, on_inputs: list[str]) -> BestPolicy:
    design, fields = outcome.design(), outcome.fields()
    current = constant.current
    if current and current["cost"] is not None:
        current = current | {"saving": current["cost"] - design.cost}
    warnings = on_inputs + (outer.warnings if outer else [])
    if design.feasible:
        warnings += _cautions(outcome, fields)
    if outcome.solution.last_level is not None and math.isinf(constant.cost):
        warnings.append(policy_cautions.unchecked_above(outcome.solution.cap))
    return BestPolicy(
        **vars(design),
        **fields,
        constant_cost=constant.cost if constant.feasible else None,
        constant_variables=constant.variables if constant.feasible else None,
        optimizer=outer.optimizer if outer else "policy iteration",
        seed=seed,
        evaluations=outer.evaluations if outer else 1,
        at_bounds=outer.at_bounds if outer else [],
        warnings=warnings,
        evidence=_evidence(outer),
        current=current,
        improvements=outer.improvements if outer else [(1, design.cost)],
    )


def _evidence(outer: Result | None) -> Evidence | None:
    """The outer search's evidence, less the constraint POLICY_CONSTRAINTS, which the user did not write."""
    if outer is None or outer.evidence is None:
        return None
    binding = [limit for limit in outer.evidence.binding if limit["name"] != POLICY_CONSTRAINTS]
    return dataclasses.replace(outer.evidence, binding=binding)


def _cautions(outcome: Outcome, fields: dict[str, Any]) -> list[str]:
    policy, times, definition = fields["policy"], fields["time_shares"], outcome.actions.definition
    said = policy_cautions.on_max(policy, times, definition.variables)
    said += policy_cautions.absorbed(policy, times, fields["state_name"])
    said += policy_cautions.above_capacity(outcome.above_capacity())
    for name in outcome.idle_variables():
        said.append(policy_cautions.idle(name, definition.goal))
        notice(said[-1])
    if outcome.is_short_of_lottery:
        said.append(policy_cautions.lottery(outcome.solution.cost, definition.goal))
    return said


def _why_infeasible(problem: Problem, nearest: BestPolicy) -> str:
    texts = problem.definition.sections["constraints"]
    missed = [f"'{name}' ({texts[name]}) by {-room:.3g}" for name, room in nearest.constraints.items() if room < 0]
    where = f", with {settings(nearest.variables)}," if nearest.variables else ""
    remedy = "Relax that, or widen the bounds."
    return f"No feasible policy was found. The nearest{where} violates {' and '.join(missed)}. {remedy}"
