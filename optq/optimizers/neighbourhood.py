"""Finite differences of the cost and the constraints around one point, with respect to the real variables."""

from typing import NamedTuple

import numpy as np

from optq.optimizers.discontinuities import find_jumps
from optq.optimizers.huge_ranges import HugeRange
from optq.optimizers.objective import ProblemObjective
from optq.problem.outcomes import Outcomes
from optq.problem.variables import Variable

# These are shares of a variable's own size.
FINE_STEP = 1e-5  # for slopes: the cube root of the rounding error balances it against the parabola's error
COARSE_STEP = 1e-3  # for curvatures, and the distance within which jumps are looked for
SNAP = 1e-12  # a move that ends this near a limit ends on it

SMOOTH = 1e-2  # a function is smooth along an axis if the fine and the coarse slope agree to this share
# A variable's size is its value, but at least this share of its range: a tiny one if it is always positive, and more
# if it may be 0, where the value says nothing about the size.
LEAST_SIZE_IF_POSITIVE, LEAST_SIZE = 1e-9, 1e-4
LARGEST_LEAST_SIZE = 100  # in its own terms: a very wide range does not make the values in it large
TYPICAL_DESIGNS = 31


class Derivatives(NamedTuple):
    """Each has a row for the cost and then one for each constraint, as `levels` gives them."""

    values: np.ndarray
    slopes: np.ndarray  # rows × axes
    bends: np.ndarray  # the second derivatives along the axes


def levels(outcomes: Outcomes, equalities: np.ndarray) -> np.ndarray:
    """A row of costs, then one for each constraint that is 0 where that binds: its excess, or its signed difference."""
    if equalities.any():
        return np.vstack((outcomes.cost, np.where(equalities[:, None], outcomes.difference, outcomes.excess)))
    return np.vstack((outcomes.cost, outcomes.excess))


class Neighbourhood:
    """A *move* changes each real variable by a multiple of its own size, and lies between `low` and `high`.

    Those limits are the variable's bounds, or a jump nearby once `survey` has found it.
    """

    def __init__(self, objective: ProblemObjective, point: np.ndarray) -> None:
        self.objective, self.point, self.axes = objective, point.copy(), objective.real_axes
        design = objective.cube.designs(point[None])[0][objective.cube.columns]
        sizes = [_size(objective.cube.variables[axis], design[axis]) for axis in self.axes]
        self.size, self.unit = np.array(sizes).reshape(-1, 2).T  # in the variable's own terms, and in the cube
        self.floor, self.ceiling = np.zeros(len(self.axes)), np.ones(len(self.axes))  # the limits, in the cube
        self.jumps_below, self.jumps_above = np.zeros((2, len(self.axes)), bool)
        self._centre = self.point[self.axes]
        self._set_limits()
        self.best_score, self.best_point = np.inf, self.point

    def points(self, moves: np.ndarray) -> np.ndarray:
        places = self._centre + moves * self.unit
        places = np.where(moves <= self.low + SNAP, self.floor, places)
        places = np.where(moves >= self.high - SNAP, self.ceiling, places)
        points = np.repeat(self.point[None], len(moves), axis=0)
        points[:, self.axes] = places
        return points

    def values(self, moves: np.ndarray) -> np.ndarray:
        return self._levels_at(self.points(moves))

    def derivatives(self, move: np.ndarray, step: float = FINE_STEP) -> Derivatives:
        """From a parabola through three points on each axis, all in one batch and all within the limits."""
        near = np.where(move + step > self.high, -step, step)
        central = (move - step >= self.low) & (move + step <= self.high)
        far = np.where(central, -step, 2 * near)
        found = self.values(np.vstack((move, move + np.diag(near), move + np.diag(far))))
        centre, at_near, at_far = found[:, :1], found[:, 1 : 1 + len(move)], found[:, 1 + len(move) :]
        with np.errstate(invalid="ignore", over="ignore"):
            to_near, to_far = (at_near - centre) / near, (at_far - centre) / far
            half_bends = (to_near - to_far) / (near - far)
            slopes = to_near - half_bends * near
        if not np.isfinite(slopes).all():  # a point is unstable, so a line through the other two must do
            for fallback in (to_near, to_far, 0):
                slopes = np.where(np.isfinite(slopes), slopes, fallback)
            half_bends = np.where(np.isfinite(half_bends), half_bends, 0)
        return Derivatives(centre[:, 0], slopes, 2 * half_bends)

    def survey(self) -> Derivatives:
        """The derivatives at the point itself, after the limits have been drawn in to any jump nearby."""
        still = np.zeros(len(self.axes))
        fine, coarse = self.derivatives(still), self.derivatives(still, COARSE_STEP)
        scale = np.minimum(np.abs(fine.slopes) + np.abs(fine.bends), np.abs(coarse.slopes) + np.abs(coarse.bends))
        disagreement = np.abs(fine.slopes - coarse.slopes)
        rough = (disagreement > SMOOTH * scale) & (disagreement > 1e-9 * np.abs(fine.values[:, None]))
        if rough.any() and self._stop_at_jumps(np.flatnonzero(rough.any(axis=0))):
            fine, coarse = self.derivatives(still), self.derivatives(still, COARSE_STEP)
        return fine._replace(bends=np.where(coarse.bends != 0, coarse.bends, fine.bends))

    def _stop_at_jumps(self, suspects: np.ndarray) -> bool:
        reach = 2 * COARSE_STEP * np.eye(len(self.axes))[suspects]
        ends = self.points(np.vstack((-reach, reach)))
        steps = find_jumps(self._levels_at, np.repeat(self.point[None], len(ends), axis=0), ends)
        for stretch, before in zip(steps.stretches, steps.before):
            k = suspects[stretch % len(suspects)]
            if stretch < len(suspects):
                self.floor[k], self.jumps_below[k] = before[self.axes[k]], True
            else:
                self.ceiling[k], self.jumps_above[k] = before[self.axes[k]], True
        self._set_limits()
        return len(steps.stretches) > 0

    def _set_limits(self) -> None:
        self.low, self.high = (self.floor - self._centre) / self.unit, (self.ceiling - self._centre) / self.unit

    def _levels_at(self, points: np.ndarray) -> np.ndarray:
        scores, outcomes = self.objective.measure(points)
        best = scores.argmin()
        if scores[best] < self.best_score:
            self.best_score, self.best_point = scores[best], points[best]
        return levels(outcomes, self.objective.equalities)


def _size(variable: Variable, value: float) -> tuple[float, float]:
    """A variable's size at a value: in its own terms, and as a share of the cube's side."""
    if isinstance(variable, HugeRange):
        return variable.size_at(value)
    low, high = variable.bounds
    width = value * np.log(high / low) if variable.scale == "log" else high - low
    least = LEAST_SIZE_IF_POSITIVE if low > 0 else LEAST_SIZE
    if variable.scale == "linear":
        least = min(least, LARGEST_LEAST_SIZE / width)
    share = min(max(abs(value) / width, least), 1)
    return share * width, share


def cost_unit(objective: ProblemObjective, point: np.ndarray, most: float = 1.0) -> float:
    """The scale for relative differences from the cost at an optimum: that cost itself, however small.

    The exception is a cost that is as good as 0, in that a tiny move of the rates changes it by more than its own size.
    The unit is then `most`, or the cost's typical size across the box if that is less. This is outside the budget.
    """
    cost = abs(objective.peek(point[None]).cost[0])
    around = Neighbourhood(objective, point)
    moves = FINE_STEP * np.eye(len(around.axes))
    changes = np.abs(np.abs(objective.peek(around.points(np.vstack((moves, -moves)))).cost) - cost)
    # The side that changes less counts, since the other may be past a jump. A bound leaves only one side.
    gentler = np.where(changes > 0, changes, np.inf).reshape(2, -1).min(axis=0)
    if cost > gentler[np.isfinite(gentler)].max(initial=0):
        return float(cost)
    others = np.repeat(point[None], TYPICAL_DESIGNS, axis=0)
    others[:, around.axes] = np.random.default_rng(0).random((TYPICAL_DESIGNS, len(around.axes)))
    sizes = np.abs(objective.peek(others).cost)
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return float(max(min(np.median(sizes), most), cost)) if len(sizes) else float(cost or 1)
