"""Reasons to trust an optimum, and what holds it back. None of it proves that the optimum is global."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from optq.errors import OptqError
from optq.optimizers.objective import VIOLATED, ProblemObjective, scores_of
from optq.optimizers.polish import Neighbourhood
from optq.problem.evaluator import COST
from optq.problem.problem import Problem
from optq.table import cell

ACTIVE = 1e-5  # a limit binds if a move of this share of the variables reaches it


@dataclass
class Evidence:
    """`residual` is the largest elasticity of the cost that no binding limit explains: 0 at a smooth optimum.

    Each of `binding` has a `name`, a `kind` (min, max or constraint), and where known `saving_per_unit` of relaxing it,
    and for a constraint `saving_without` it, which is a lower bound. `multipliers` has one for each inequality.
    """

    combinations: int = 1
    enumerated: bool = False
    starts: int = 0
    agreeing: int = 0
    residual: float | None = None
    runners_up: list[dict[str, Any]] = field(default_factory=list)
    binding: list[dict[str, Any]] = field(default_factory=list)
    multipliers: list[float] = field(default_factory=list)

    def sentences(self) -> list[str]:
        said = []
        if self.combinations > 1:
            how = (
                "All {:,} combinations of integers and choices were tried."
                if self.enumerated
                else "The {:,} combinations of integers and choices were searched, not all tried."
            )
            said.append(how.format(self.combinations))
        if self.starts:
            said.append(f"{self.agreeing} of {self.starts} independent starts reached this cost.")
        if self.residual is not None:
            flat = (
                "no small change of the rates helps"
                if self.residual < 1e-4
                else "the cost has a kink here, or the search did not converge"
            )
            said.append(f"The first-order residual is {self.residual:.1e}: {flat}.")
        for limit in self.binding:
            what = (
                f"The constraint '{limit['name']}'"
                if limit["kind"] == "constraint"
                else f"The {limit['kind']} of {limit['name']}"
            )
            savings = []
            if limit.get("saving_per_unit"):
                step = 10.0 ** min(0, np.floor(np.log10(limit.get("step", 1))))
                while step * limit["saving_per_unit"] > limit.get("saving_without", np.inf) / 2:
                    step /= 10  # the slope holds only while the limit still binds
                savings.append(f"relaxing it by {step:g} saves about {cell(limit['saving_per_unit'] * step, 3)}")
            if limit.get("saving_without"):
                savings.append(f"dropping it saves at least {cell(limit['saving_without'], 3)}")
            if savings or limit["kind"] == "constraint":  # a bound has its own warning
                said.append(f"{what} binds{': ' * bool(savings)}{', and '.join(savings)}.")
        return [*said, "This is evidence, not a proof that no cheaper design exists."]


def first_order(objective: ProblemObjective, evidence: Evidence) -> None:
    """Fits the Karush–Kuhn–Tucker multipliers at the best point, by non-negative least squares."""
    from scipy.optimize import nnls

    around = Neighbourhood(objective, objective.best_points[0])
    values, slopes, bends = around.slopes(np.zeros(len(around.axes)))
    size = max(abs(values[0]), 1e-6 * np.abs(bends[0]).max(), 1e-300)
    limits: list[tuple[dict[str, Any], np.ndarray, int]] = []
    for k, axis in enumerate(around.axes):
        for kind, room, sign in (("min", -around.low[k], -1), ("max", around.high[k], 1)):
            if room < ACTIVE:
                normal = sign * around.size[k] * np.eye(len(around.axes))[k]
                limits.append(
                    ({"name": objective.cube.names[axis], "kind": kind, "step": 0.1 * around.size[k]}, normal, 0)
                )
    for row, (name, _) in enumerate(objective.problem.definition.constraints, 1):
        if -values[row] < ACTIVE * np.abs(slopes[row]).max():
            limits.append(
                ({"name": name, "kind": "constraint", "step": 0.03 * np.abs(slopes[row]).max()}, slopes[row], row)
            )
    left, evidence.binding, evidence.multipliers = slopes[0], [], [0.0] * (len(values) - 1)
    if limits:
        normals = np.array([normal for _, normal, _ in limits]).T
        lengths = np.linalg.norm(normals, axis=0)
        prices = nnls(normals / lengths, -slopes[0])[0] / lengths
        left = left + normals @ prices
        for (limit, _, row), price in zip(limits, prices.tolist()):
            evidence.binding.append({**limit, "step": float(limit["step"]), "saving_per_unit": price})
            if row:
                evidence.multipliers[row - 1] = price
    evidence.residual = float(np.abs(left).max() / size)


class Relaxations:
    """Watches a search for the cheapest design that misses only one constraint."""

    def __init__(self, problem: Problem) -> None:
        self.names = np.array([name for name, _ in problem.definition.constraints])
        self.cheapest = dict.fromkeys(self.names.tolist(), np.inf)

    def __call__(self, rows: np.ndarray) -> None:
        for name, cheapest in self.cheapest.items():
            allowed = (rows[2:][self.names != name] <= 0).all(axis=0) & (np.abs(rows[COST]) < VIOLATED)
            self.cheapest[name] = rows[COST].min(where=allowed, initial=cheapest)

    def add_to(self, evidence: Evidence, objective: ProblemObjective) -> None:
        cost, cube = float(objective.best_scores[0]), objective.cube
        for name, cheapest in self.cheapest.items():
            if cheapest < cost - 1e-6 * abs(cost):
                if not any(limit["name"] == name and limit["kind"] == "constraint" for limit in evidence.binding):
                    evidence.binding.append({"name": name, "kind": "constraint"})
                for limit in evidence.binding:
                    if limit["name"] == name and limit["kind"] == "constraint":
                        limit["saving_without"] = cost - float(cheapest)
        design = cube.designs(objective.best_points)[0]
        for column, name, variable in zip(cube.columns, cube.names, cube.variables):
            for kind, bound, step in zip(("min", "max"), variable.bounds, (-1, 1)):
                if variable.integer and design[column] == bound and bound + step >= 0:
                    beyond = design + step * np.eye(len(design))[column]
                    try:
                        saving = cost - float(scores_of(objective.problem.evaluator(beyond[None]))[0])
                    except OptqError:
                        continue
                    evidence.binding.append({"name": name, "kind": kind, "saving_per_unit": max(saving, 0.0)})
