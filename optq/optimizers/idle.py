"""Finds the variables that have no effect on the cost and the constraints, or none on the model's measures."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np

from optq.errors import OptqError, without_notices
from optq.optimizers.objective import ProblemObjective
from optq.optimizers.stages.roster import roster_axes
from optq.tracing.introspection.surroundings import Surroundings

POINTS, MORE_POINTS = 9, 257  # across a variable's range; the second only if the first show no effect
NEARBY = 1e-3  # of a real variable's range
SMALL_CHAIN = 100  # states
UNCHANGED = 1e-13  # a smaller share of a number is rounding


def idle_variables(objective: ProblemObjective) -> list[str]:
    """The variables that change neither the cost nor a constraint, with the others at their best."""

    def numbers_at(points: np.ndarray) -> np.ndarray:
        outcomes = objective.peek(points)
        return np.vstack((outcomes.cost, outcomes.excess))

    def is_idle(axis: int, count: int) -> bool:
        return all(np.allclose(numbers_at(points), at_best, UNCHANGED, 0) for points in _along(objective, axis, count))

    if not objective.dimension:
        return []
    at_best = numbers_at(objective.best_points[:1])
    suspects = _chosen_once(objective)
    if len(axes := roster_axes(objective)):  # one batch clears most crews, in which they share their work
        points = np.tile(objective.best_points[0], (len(axes), 1))
        places = points[0, axes]
        points[np.arange(len(axes)), axes] = places + np.where(places < 0.5, 1, -1) * objective.cells[axes]
        cleared = axes[~np.isclose(numbers_at(points), at_best, UNCHANGED, 0).all(axis=0)]
        suspects = [(axis, name) for axis, name in suspects if axis not in cleared]
    return [
        name
        for axis, name in suspects
        if is_idle(axis, POINTS) and (_builds_large_chains(objective, axis) or is_idle(axis, MORE_POINTS))
    ]


def _chosen_once(objective: ProblemObjective) -> list[tuple[int, str]]:
    """Their axes and names. A variable that goes by state may matter although all its constant values do alike."""
    cube = objective.cube
    return [(axis, name) for axis, name in enumerate(cube.names) if not cube.variables[axis].by_state]


def _builds_large_chains(objective: ProblemObjective, axis: int) -> bool:
    is_shaping = objective.cube.columns[axis] in objective.problem.evaluator.shape_columns
    return is_shaping and objective.peek(objective.best_points[:1]).states[0] > SMALL_CHAIN


def ignored_parameters(objective: ProblemObjective, idle: Collection[str]) -> list[str]:
    """The variables, beside the `idle` ones, that are parameters of a user's model and change none of its measures.

    Such a variable has a price and no benefit, so it ends on a bound, and the result looks like an optimum.
    """
    problem, cube = objective.problem, objective.cube
    definition = problem.definition
    if not Surroundings(definition.model).namespaces:  # the catalogue's models read their parameters
        return []

    def used_measures(design: np.ndarray) -> Mapping[str, Any]:
        return problem.evaluator.answer(design).measures

    def all_measures(design: np.ndarray) -> Mapping[str, Any]:
        return problem.solve(definition.values_of(design)).measures

    axes = [axis for axis, name in _chosen_once(objective) if name in definition.fields and name not in idle]
    with without_notices():
        axes = _without_effect(objective, axes, used_measures)  # these come quickly, and clear nearly every variable
        axes = _without_effect(objective, axes, all_measures)
    return [cube.names[axis] for axis in axes]


def _without_effect(
    objective: ProblemObjective, axes: list[int], measures: Callable[[np.ndarray], Mapping[str, Any]]
) -> list[int]:
    """Those of `axes` along which the `measures` stay as they are at the best design."""

    def measured(point: np.ndarray) -> Mapping[str, Any]:
        try:
            return measures(objective.cube.designs(point[None])[0])
        except OptqError:  # a variable does change something, if it can make the model fail
            return {}

    at_best = measured(objective.best_points[0]) if axes else {}
    if not at_best:
        return []
    return [
        axis
        for axis in axes
        if all(_are_same(measured(point), at_best) for points in _along(objective, axis) for point in points)
    ]


def _along(objective: ProblemObjective, axis: int, count: int = POINTS) -> Iterator[np.ndarray]:
    """Batches of points that differ from the best in one variable."""
    best, variable = objective.best_points[0], objective.cube.variables[axis]
    batches = [variable.to_unit(variable.listed if variable.choices else variable.spread(count))]
    if variable.integer:  # the next values come first, since they settle most cases without building new chains
        batches.insert(0, np.clip(best[axis] + np.array([-1, 1]) / variable.count, 0, 1))
    elif not variable.discrete:  # likewise, since a design far away may need a large truncation
        batches.insert(0, np.clip(best[axis] + np.array([-NEARBY, NEARBY]), 0, 1))
    for places in batches:
        points = np.repeat(best[None], len(places), axis=0)
        points[:, axis] = places
        yield points


def _are_same(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    return one.keys() == other.keys() and all(math.isclose(one[name], other[name], rel_tol=UNCHANGED) for name in one)
