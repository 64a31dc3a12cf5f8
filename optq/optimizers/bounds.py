"""Finds the variables of a design that lie on a bound."""

from collections.abc import Mapping

import numpy as np

from optq.optimizers.stages.optimality import is_switch
from optq.problem.problem import Problem
from optq.results import cautions
from optq.results.items import declared_name

ON_BOUND = 1e-6  # of the bound's own size


def cautions_of(problem: Problem, bounds: Mapping[str, str]) -> list[str]:
    """A sentence for each variable that is on a bound. The items of a vector share one."""
    groups: dict[tuple[str, str], list[str]] = {}
    for name, kind in bounds.items():
        groups.setdefault((declared_name(name), kind), []).append(name)
    return [
        cautions.on_bound(names[0], kind, _bound(problem, names[0], kind))
        if len(names) == 1
        else cautions.items_on_bound(vector, kind, len(names))
        for (vector, kind), names in groups.items()
    ]


def _bound(problem: Problem, name: str, kind: str) -> float:
    low, high = problem.definition.variables[name].bounds
    return low if kind == "min" else high


def at_bounds(problem: Problem, design: np.ndarray) -> dict[str, str]:
    """Whether it is the min or the max, for each variable that is on one."""
    cube, found = problem.cube, {}
    for column, name, variable in zip(cube.columns, cube.names, cube.variables):
        low, high = variable.bounds
        for kind, bound in (("min", low), ("max", high)):
            size = min(abs(bound) or 1e-3, high - low, 0.1 / ON_BOUND)  # the last keeps large integers apart
            if not (variable.choices or is_switch(variable)) and abs(design[column] - bound) <= ON_BOUND * size:
                found[name] = kind
    return found
