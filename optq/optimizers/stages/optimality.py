"""Optimality checks: the first-order (KKT) conditions, and the prices of binding limits. They are not a proof.

At a smooth optimum the cost's gradient is balanced by the limits that bind: ∇cost + Σ λ·∇limit = 0, with λ ≥ 0 for an
inequality (Karush, Kuhn and Tucker). Least squares gives the λ, each of which is what relaxing its limit by one unit
saves. What they leave unexplained is the *residual*.
"""

import dataclasses
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from optq.errors import OptqError
from optq.optimizers.from_scipy import nelder_mead
from optq.optimizers.neighbourhood import Derivatives, Neighbourhood, cost_unit
from optq.optimizers.objective import VIOLATED, BudgetSpent, ProblemObjective
from optq.optimizers.stages.archive import Archive, Candidate
from optq.optimizers.stages.local_search import improve
from optq.problem.outcomes import Outcomes
from optq.problem.posed import pinned
from optq.problem.variables import Variable

ACTIVE = 1e-5  # a limit binds if a move of this share of the variables reaches it
AGREEMENT = 1e-6  # costs that differ by less than this share are the same
NEAR_ZERO = 1e-6  # of its curvature: a smaller cost is as good as 0, and no yardstick for the residual
KINKED = 1e-5  # above this residual, SLSQP may have stalled on a kink, as from abs or max
SIMPLEX_SIZE, SIMPLEX_TOLERANCE, SIMPLEX_EVALUATIONS = 1e-2, 1e-13, 400  # the last is for each rate
# How far a limit may be relaxed with its price still holding, as a share of the variables' sizes.
BOUND_REACH, CONSTRAINT_REACH = 0.1, 0.03
SHARE_FOR_BOUNDS = 0.5  # of the budget that remains, for pricing one integer's bound
RUNNERS_UP = 5


@dataclasses.dataclass
class Conditions:
    """The fields of the same names in `Evidence`."""

    residual: float | None = None
    binding: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    multipliers: list[float] = dataclasses.field(default_factory=list)
    jumps: list[str] = dataclasses.field(default_factory=list)


class _Limit(NamedTuple):
    normal: np.ndarray  # its gradient, which points out of the feasible designs
    entry: dict[str, Any] | None  # for `binding`; a jump has none
    constraint: int | None = None
    sign: int = 1  # an equality is two limits, one on each side


def first_order(archive: Archive) -> Conditions:
    """The conditions at the best design. If they fail, a simplex search first tries to do better."""
    objective = archive.objective
    if not len(archive.real_axes):
        return Conditions()
    conditions = _conditions(objective)
    if (conditions.residual or 0) > KINKED:
        point, steps = archive.best.point, np.zeros(objective.dimension)
        steps[archive.real_axes] = SIMPLEX_SIZE * Neighbourhood(objective, point).unit
        limit = SIMPLEX_EVALUATIONS * len(archive.real_axes)
        nelder_mead(objective, point, steps, SIMPLEX_TOLERANCE, adaptive=True, limit=limit)
        archive.polish(archive.best.point)
        conditions = _conditions(objective)
    return conditions


def _conditions(objective: ProblemObjective) -> Conditions:
    from scipy.optimize import nnls

    around = Neighbourhood(objective, objective.best_points[0])
    at_best = around.survey()
    limits = _variable_limits(around) + _constraint_limits(objective, at_best)
    found, unexplained = Conditions(multipliers=[0.0] * len(objective.constraints)), at_best.slopes[0]
    prices = np.zeros(len(limits))
    if limits:
        normals = np.array([limit.normal for limit in limits]).T
        lengths = np.linalg.norm(normals, axis=0)
        steepest = max(np.abs(unexplained).max(), 1e-300)
        prices = nnls(normals / lengths, -unexplained / steepest)[0] * steepest / lengths
        unexplained = unexplained + normals @ prices
    for limit, price in zip(limits, prices.tolist()):
        if limit.constraint is not None:
            found.multipliers[limit.constraint] += limit.sign * price
    for limit, price in zip(limits, prices.tolist()):
        if limit.entry:
            saving = price if limit.constraint is None else found.multipliers[limit.constraint]
            found.binding.append({**limit.entry, "saving_per_unit": saving})
    size = max(abs(at_best.values[0]), NEAR_ZERO * np.abs(at_best.bends[0]).max(), 1e-300)
    found.residual = float(np.abs(unexplained).max() / size)
    beside_a_jump = (around.jumps_below & (-around.low < ACTIVE)) | (around.jumps_above & (around.high < ACTIVE))
    found.jumps = [objective.cube.names[axis] for axis in around.axes[beside_a_jump]]
    return found


def _variable_limits(around: Neighbourhood) -> list[_Limit]:
    limits = []
    for k, axis in enumerate(around.axes):
        outward = around.size[k] * np.eye(len(around.axes))[k]
        sides = {
            "min": (-around.low[k], -outward, around.jumps_below[k]),
            "max": (around.high[k], outward, around.jumps_above[k]),
        }
        for kind, (room, normal, is_jump) in sides.items():
            if room < ACTIVE:
                entry = {
                    "name": around.objective.cube.names[axis],
                    "kind": kind,
                    "step": float(BOUND_REACH * around.size[k]),
                }
                limits.append(_Limit(normal, None if is_jump else entry))
    return limits


def _constraint_limits(objective: ProblemObjective, at_best: Derivatives) -> list[_Limit]:
    limits = []
    for number, constraint in enumerate(objective.constraints):
        level, normal = at_best.values[1 + number], at_best.slopes[1 + number]
        steepest = float(np.abs(normal).max())
        if steepest and (constraint.equal or -level < ACTIVE * steepest):
            kind = "equality" if constraint.equal else "constraint"
            limits.append(
                _Limit(normal, {"name": constraint.name, "kind": kind, "step": CONSTRAINT_REACH * steepest}, number)
            )
            if constraint.equal:
                limits.append(_Limit(-normal, None, number, sign=-1))
    return limits


def integer_bounds(archive: Archive, expensive_axes: np.ndarray) -> list[dict[str, Any]]:
    """What one more step would save for each integer on its bound, with the other variables optimized again."""
    objective, best = archive.objective, archive.best
    design = archive.cube.designs(best.point[None])[0]
    binding: list[dict[str, Any]] = []
    for column, name, variable in zip(archive.cube.columns, archive.cube.names, archive.cube.variables):
        low, high = variable.bounds
        for kind, bound, beyond in (("min", low, low - 1), ("max", high, high + 1)):
            makes_a_count_negative = low == 0 and beyond < 0
            if variable.integer and not is_switch(variable) and design[column] == bound and not makes_a_count_negative:
                with suppress(OptqError):  # the model need not allow that value
                    score, finished = _best_with(objective, design, name, beyond, expensive=len(expensive_axes) > 0)
                    binding.append({"name": name, "kind": kind})
                    if finished or score < best.score:
                        binding[-1]["saving_per_unit"] = max(best.score - score, 0.0)
    return binding


def is_switch(variable: Variable) -> bool:
    """Whether it is 0 or 1, for no or yes. It is then always on a bound, and nothing lies beyond."""
    return variable.integer and variable.bounds == (0, 1)


def _best_with(
    objective: ProblemObjective, design: np.ndarray, name: str, value: float, expensive: bool
) -> tuple[float, bool]:
    """The best score near a design with one variable held at another value, and whether the budget was enough."""
    budget = max(1, int(SHARE_FOR_BOUNDS * objective.remaining))
    relaxed = ProblemObjective(pinned(objective.problem, {name: value}), budget, [objective.rng])
    archive = Archive(relaxed)
    with suppress(BudgetSpent):
        start = archive.polish(relaxed.cube.points(design[None])[0])
        if start.score >= VIOLATED and len(archive.real_axes):  # with a server fewer, the same rates may be unstable
            start = improve(archive, start, archive.real_axes, neighbours=False)
        improve(archive, start, np.empty(0, int), neighbours=True, expensive=expensive, rounds=2)
    objective.evaluations = min(objective.evaluations + relaxed.evaluations, objective.budget)
    return archive.best.score, relaxed.remaining > 0


class Relaxations:
    """Watches a search for the cheapest design that misses only one constraint."""

    def __init__(self, objective: ProblemObjective) -> None:
        self.objective = objective
        self.names = np.array([constraint.name for constraint in objective.constraints])
        self.cheapest = dict.fromkeys(self.names.tolist(), np.inf)
        objective.watchers.append(self._watch)

    def added_to(self, binding: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """`binding`, with what dropping each constraint would at least save."""
        cost, binding = float(self.objective.best_scores[0]), [dict(limit) for limit in binding]
        for name, cheapest in self.cheapest.items():
            if cost < VIOLATED and cheapest < cost - AGREEMENT * abs(cost):
                own = [limit for limit in binding if limit["name"] == name and limit["kind"] not in ("min", "max")]
                if not own:  # it holds back the integers only
                    own = [{"name": name, "kind": "constraint"}]
                    binding += own
                for limit in own:
                    limit["saving_without"] = cost - float(cheapest)
        return binding

    def _watch(self, outcomes: Outcomes) -> None:
        for name, cheapest in self.cheapest.items():
            meets_the_others = (outcomes.excess[self.names != name] <= 0).all(axis=0)
            allowed = meets_the_others & (np.abs(outcomes.cost) < VIOLATED)
            self.cheapest[name] = outcomes.cost.min(where=allowed, initial=cheapest)


def agreeing(archive: Archive, ends: list[Candidate]) -> int:
    """How many of the starts ended at the best cost."""
    best = archive.best
    if best.score >= VIOLATED or not ends:
        return 0
    worst = max((end.score for end in ends if end.score < VIOLATED), default=best.score)
    unit = abs(best.score)
    if worst - best.score > AGREEMENT * unit:  # the best cost may be 0 but for rounding
        unit = cost_unit(archive.objective, best.point)
    return sum(end.score - best.score <= AGREEMENT * unit for end in ends)


def runners_up(archive: Archive) -> list[dict[str, Any]]:
    """The best feasible designs with other integers, among those whose rates were polished."""
    others = archive.polished.keys() - {archive.combination(archive.best.point)}
    ranked = sorted((archive.candidates[combination] for combination in sorted(others)), key=lambda other: other.score)
    values = archive.objective.problem.definition.values_of
    return [
        {"variables": values(archive.cube.designs(other.point[None])[0]), "cost": float(other.score)}
        for other in ranked[:RUNNERS_UP]
        if other.score < VIOLATED
    ]
