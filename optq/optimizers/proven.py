"""Adds a proof to the result of a search, and takes over any cheaper design that the proof comes upon."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Annotated, Any

import numpy as np

from optq.errors import InfeasibleError, InputError, without_notices
from optq.optimizers.neighbourhood import cost_unit
from optq.optimizers.objective import BudgetSpent, scores_of
from optq.optimizers.polish import polish
from optq.optimizers.runs import objective_for
from optq.parameters import Range
from optq.problem.problem import Problem
from optq.results.best_policy import BestPolicy
from optq.results.optimum import Result
from optq.results.proof import NO_FEASIBLE_POLICY, NOT_FOR_SIMULATIONS, WEAK_POLICY_BOUND, Proof

DEFAULT_GAP = 1e-3
Gap = Annotated[float, Range(1e-9, 0.999, "a gap is a share of the cost, so it")]
UNASKED_GAP = 1e-6  # is tried for, since comparisons measure gaps that small; the default gap will do
ZERO_COST = 1e-6  # of the costs' unit; the gap of a cost that is as good as 0 is a share of this
POLISH_EVALUATIONS = 3_000
NUDGE = 1e-15  # in the unit cube: a few roundings
MAX_NUDGED = 8  # variables, each of which is tried on both sides

# Work is counted in units of about a microsecond.
ASKED_WORK = 60e6  # for a proof that was asked for
WORK_PER_ALLOWED_BOX = 5_000  # a larger budget of boxes raises that
UNASKED_WORK = 0.4e6  # for one that comes with a study, whose report alone takes ten times as long
WORK_PER_COMPARED_DESIGN = 0.5  # a study that compares optimizers runs longer, and can spare more
LEAST_WORK_PER_STATE = 500  # no proof takes less

# From a design's variables to the result of a search that is told of them.
Improve = Callable[[Mapping[str, Any]], Result]


def proven(
    problem: Problem, find: Callable[[], Result], improve: Improve, gap: float | None, boxes: int | None
) -> Result:
    """The result of `find`, with a bound. If that finds no feasible design, the proof may, or show that none exists."""
    gap = DEFAULT_GAP if gap is None else gap
    work = max(ASKED_WORK, WORK_PER_ALLOWED_BOX * (boxes or 0))
    try:
        found = find()
    except InfeasibleError as error:
        result = _with_proof(problem, error.nearest, improve, gap, work, boxes or math.inf)
        if result.feasible:
            return result
        assert result.proof
        raise InfeasibleError(
            " ".join([str(error), *result.proof.sentences(result.bound, result.goal)]), result
        ) from None
    return _with_proof(problem, found, improve, gap, work, boxes or math.inf)


def proven_if_cheap(problem: Problem, found: Result, improve: Improve, compared_designs: int = 0) -> Result:
    """With a proof, if one takes only a small share of a study that compares optimizers on so many designs."""
    work = UNASKED_WORK + WORK_PER_COMPARED_DESIGN * compared_designs
    if _seeks_a_policy(problem) or found.selection:
        return found
    [states] = problem.evaluator.evaluate(problem.definition.design_of(found.variables)[None]).states
    if LEAST_WORK_PER_STATE * states > work:
        return found
    result = _with_proof(problem, found, improve, UNASKED_GAP, work, math.inf)
    assert result.proof
    if result.proof.ending == "interrupted":  # the user wants the study to stop
        raise KeyboardInterrupt
    if result.proof.gap is not None and UNASKED_GAP < result.proof.gap <= DEFAULT_GAP:
        proof = dataclasses.replace(result.proof, ending="closed", asked=DEFAULT_GAP, near=None)
        return dataclasses.replace(result, proof=proof)
    if result.proof.closed:
        return result
    return dataclasses.replace(result, bound=None, proof=None)  # it may still have found a cheaper design


def with_bound_of(earlier: Result, result: Result) -> Result:
    """A cheaper design of the same problem, with the bound that the earlier one had."""
    if earlier.proof is None:
        return result
    bound = None if earlier.bound is None else min(earlier.bound, result.cost)
    proof = earlier.proof.with_gap(result.cost, -math.inf if bound is None else bound)
    return dataclasses.replace(result, bound=bound, proof=proof)


def _seeks_a_policy(problem: Problem) -> bool:
    return any(variable.by_state for variable in problem.variables.values())


def _held_by_cube(problem: Problem, design: np.ndarray) -> np.ndarray:
    """The design, or a neighbour that stays on its side of a jump when it is rounded to the optimizers' unit cube."""
    cube = problem.cube
    point = cube.points(design[None])
    moved = np.flatnonzero((cube.designs(point)[0] != design)[cube.columns])[:MAX_NUDGED]
    if not len(moved):
        return design
    points = point.repeat(3 ** len(moved), axis=0)
    points[:, moved] += NUDGE * np.array(list(itertools.product((0, 1, -1), repeat=len(moved))))
    designs = cube.designs(points.clip(0, 1))
    return designs[scores_of(problem.evaluator.evaluate(cube.designs(cube.points(designs)))).argmin()]


def _with_policy_bound(problem: Problem, found: Result, gap: float) -> Result:
    from optq.policy.bound import policy_bound  # it loads Numba
    from optq.proof.formulas import Unprovable

    if not (found.feasible and isinstance(found, BestPolicy)):
        return dataclasses.replace(found, proof=Proof("impossible", gap, reason=NO_FEASIBLE_POLICY))
    guess = (found.constant_variables or {}) | found.variables
    try:
        with without_notices():  # the search has given them
            bound = min(policy_bound(problem, guess, found.cost - gap / 2 * abs(found.cost)), found.cost)
    except Unprovable as reason:
        return dataclasses.replace(found, proof=Proof("impossible", gap, reason=str(reason)))
    except KeyboardInterrupt:
        return dataclasses.replace(found, proof=Proof("interrupted", gap))
    proof = Proof("stuck", gap, of="policy", floor=0.0 if found.cost else ZERO_COST).with_gap(found.cost, bound)
    if not proof.closed:
        proof = dataclasses.replace(proof, reason=WEAK_POLICY_BOUND)
    return dataclasses.replace(found, bound=None if bound == -math.inf else bound, proof=proof)


def _with_proof(problem: Problem, found: Result, improve: Improve, gap: float, work: float, boxes: float) -> Result:
    from optq.proof.branch_and_bound import Best, Budget, prove  # most searches need none of this

    if _seeks_a_policy(problem):
        return _with_policy_bound(problem, found, gap)
    if found.selection:
        return dataclasses.replace(found, proof=Proof("impossible", gap, reason=NOT_FOR_SIMULATIONS))

    def polished(design: np.ndarray) -> np.ndarray:
        objective = objective_for(problem, "auto", POLISH_EVALUATIONS, found.seed, [1])
        with suppress(BudgetSpent, InputError):  # the second, if the model refuses every design near this one
            polish(objective, problem.cube.points(_held_by_cube(problem, design)[None])[0])
        return objective.best_designs[0]

    def floor_at(design: np.ndarray) -> float:
        objective, point = objective_for(problem, "auto", 1, found.seed, [1]), problem.cube.points(design[None])
        unit = cost_unit(objective, point[0])
        return ZERO_COST * unit if unit > abs(objective.peek(point).cost[0]) else 0.0

    start = Best(problem.definition.design_of(found.variables), found.cost if found.feasible else math.inf)
    best, bound, proof = prove(problem, start, gap, Budget(work, boxes), polished, floor_at)
    result = dataclasses.replace(found, bound=None if bound == -math.inf else bound, proof=proof)
    if best is start:
        return result
    better = improve(problem.definition.values_of(_held_by_cube(problem, best.design)))
    if better.cost >= start.cost:  # the optimizers' unit cube has too few digits for the design
        return with_bound_of(result, found)
    if found.feasible and found.cost - better.cost > gap * abs(better.cost):
        result = dataclasses.replace(result, proof=dataclasses.replace(proof, replaced=found.cost))
    # What tells of the search stays the optimizer's own.
    of_search = {name: getattr(found, name) for name in ("optimizer", "evaluations", "improvements")}
    return with_bound_of(result, dataclasses.replace(better, **of_search))
