"""The best design of a search: solved again as a check, and set beside today's."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from optq.errors import OptqError, notice
from optq.optimizers.objective import UNSTABLE, VIOLATED
from optq.problem.assessment import STRICT_MARGIN
from optq.problem.posed import read_values
from optq.problem.problem import Problem
from optq.problem.solved import solved
from optq.results import cautions
from optq.results.design import Design
from optq.sampling import NUMERICAL

SAME_COST = 1e-6  # the share of the terms by which the search's cost and a fresh solve may differ
ROUNDING = 1e-12  # and by how much, where the terms are 0
NAN_REMEDY = "Look for a division by 0, or a log or root of a negative number."


def solved_again(problem: Problem, x: np.ndarray, score: float) -> tuple[Design, str]:
    """The design solved afresh on floats, which checks the fast path; and if it is infeasible, why."""
    values = problem.definition.values_of(x)
    try:
        design = solved(problem.definition, values, None, NUMERICAL)
    except OptqError as error:
        if score < VIOLATED:
            raise
        return Design(values, math.inf, {}, {}, {}, False, goal=problem.definition.goal), str(error)
    if score >= UNSTABLE:
        broken = [name for name, value in (design.terms | design.constraints).items() if not abs(value) < VIOLATED]
        why = f"There, {', '.join(broken) or 'the cost'} is NaN or infinite. {NAN_REMEDY}"
        return dataclasses.replace(design, feasible=False), why
    if problem.definition.is_plain:
        return dataclasses.replace(design, feasible=bool(score < VIOLATED)), _violations(
            problem, design.constraints, score
        )
    outcomes, seen = problem.evaluator.evaluate(x[None]), problem.evaluator.answer(x)
    cost, slack = float(outcomes.cost[0]), problem.definition.slack(outcomes.excess[:, 0].tolist())
    if abs(cost - design.cost) > SAME_COST * sum(map(abs, design.terms.values())) + ROUNDING:
        raise OptqError(
            f"The search saw a cost of {cost:.9g} for this design, and solving it again gives {design.cost:.9g}. "
            "A model or cost function must depend on its parameters alone: no randomness, counters or isinstance."
        )
    # The search's own numbers stand, so that a constraint that binds is not missed by a last digit.
    design = dataclasses.replace(
        design,
        cost=cost,
        terms=design.terms | _without_nan(seen.terms),
        measures=design.measures | _without_nan(seen.measures),
        constraints=slack,
        feasible=bool(score < VIOLATED),
    )
    return design, _violations(problem, slack, score)


def _violations(problem: Problem, slack: Mapping[str, float], score: float) -> str:
    if score < VIOLATED:
        return ""
    texts = problem.definition.sections["constraints"]
    missed = [f"'{name}' ({texts[name]}) {_by_how_much(room)}" for name, room in slack.items() if room < 0]
    if not missed and not problem.definition.is_plain:  # it was judged with its rounding error counted against it
        return f"There, rounding leaves it open whether the constraints hold. {cautions.REWRITE}"
    return f"It violates {' and '.join(missed) or 'a constraint'}. Relax that, or widen the bounds."


def _by_how_much(slack: float) -> str:
    return "by a tie, which a strict inequality does not allow" if slack == -STRICT_MARGIN else f"by {-slack:.3g}"


def as_searched(design: Design, cost: float, optimum: float | None) -> tuple[Design, list[str]]:
    """A plain function's design with the cost that the search saw, and any reasons to doubt that cost."""
    doubts = []
    if not math.isclose(design.cost, cost, rel_tol=SAME_COST, abs_tol=ROUNDING):
        doubts.append(cautions.not_repeated(cost, design.cost))
    if optimum is not None and cost < optimum - SAME_COST * abs(optimum) - ROUNDING:
        doubts.append(cautions.below_optimum(cost, optimum))
    return dataclasses.replace(design, cost=cost, terms=dict.fromkeys(design.terms, cost)), doubts


def _without_nan(numbers: dict[str, float]) -> dict[str, float]:
    return {name: float(value) for name, value in numbers.items() if not math.isnan(value)}


def has_today(problem: Problem) -> bool:
    missing = [name for name, variable in zip(problem.cube.names, problem.cube.variables) if variable.current is None]
    if 0 < len(missing) < len(problem.cube.names):
        notice(f"No saving against today is given, since {', '.join(missing)} has no `current`.")
    return bool(problem.cube.names) and not missing


def against_today(problem: Problem, best: Design) -> dict[str, Any] | None:
    if not has_today(problem):
        return None
    try:
        today = problem.solve()
    except OptqError:
        today = Design(read_values(problem, None), math.inf, {}, {}, {}, False)
    cost, saving = (today.cost, today.cost - best.cost) if math.isfinite(today.cost) else (None, None)
    found: dict[str, Any] = {"variables": today.variables, "cost": cost, "feasible": today.feasible, "saving": saving}
    if today.by_slot:
        found["by_slot"] = dict(today.by_slot)
    if "cost" in today.intervals:
        width = today.intervals["cost"][1] - today.cost
        found["half_widths"] = {"today": width, "saving": width}
    return found
