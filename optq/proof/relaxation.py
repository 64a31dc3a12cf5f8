"""Lagrangian relaxation: a lower bound on the cost in a box, given that some margins must not be negative.

For any multipliers λ ≥ 0, the cost of a feasible design is at least cost − Σ λₖ·marginₖ. That sum is a plane with an
error, whose least value over the box is at a corner. The best multipliers are those of the linear program in which
each function is replaced by its plane. They come from the dual simplex method, run on all the boxes at once. Any
multipliers give a true bound, so only the last sum counts its rounding.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optq.proof.affine import AffineForm
from optq.proof.intervals import EPSILON, UNDERFLOW

TOLERANCE = 1e-11  # in rows that are scaled to length 1
UNBOUNDED_STEP = 1e12  # if the program has no solution, so large a step shows that the box holds no feasible design


class Margin(NamedTuple):
    """In the boxes where it `applies`, every feasible design has `form` ≥ 0."""

    form: AffineForm
    applies: np.ndarray


class Relaxed(NamedTuple):
    bound: np.ndarray
    point: np.ndarray  # (variables, boxes): where in each box, from −1 to 1, the planes are least
    multipliers: np.ndarray  # (margins, boxes)


def relax(cost: AffineForm, margins: Sequence[Margin], boxes: int) -> Relaxed:
    slopes = cost.slopes + np.zeros(boxes)
    bound, point = cost.low + np.zeros(boxes), -np.sign(slopes)
    if not margins or not len(slopes):
        return Relaxed(bound, point, np.zeros((len(margins), boxes)))
    usable = np.array([margin.applies & np.isfinite(margin.form.size + np.zeros(boxes)) for margin in margins])
    gradients = np.array([np.where(use, margin.form.slopes, 0.0) for use, margin in zip(usable, margins)])
    offsets = np.array([np.where(use, m.form.centre + m.form.error, 1.0) for use, m in zip(usable, margins)])
    sizes = np.array([np.where(use, margin.form.size, 1.0) for use, margin in zip(usable, margins)])
    multipliers, point = _dual_simplex(slopes, gradients, offsets)

    rounding = cost.rounding + len(margins) * EPSILON
    paid = (multipliers * offsets).sum(axis=0)
    gradient = (multipliers[:, None] * gradients).sum(axis=0)
    slack = rounding * (multipliers * sizes).sum(axis=0) + UNDERFLOW
    least = cost.centre - cost.error - paid - np.abs(slopes - gradient).sum(axis=0) - slack - rounding * cost.size
    is_infeasible = paid + np.abs(gradient).sum(axis=0) + slack < 0  # the margins' weighted sum is negative throughout
    return Relaxed(np.where(is_infeasible, np.inf, np.fmax(bound, least)), point, multipliers)


def _dual_simplex(slopes: np.ndarray, gradients: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The multipliers and the solution of: minimize slopes·t, with offsets + gradients·t ≥ 0 and −1 ≤ t ≤ 1."""
    count, size, boxes = gradients.shape
    lengths = np.maximum(np.abs(gradients).sum(axis=1), EPSILON * np.abs(offsets)) + UNDERFLOW
    scale = np.abs(slopes).sum(axis=0)
    scale = np.where(scale > 0, scale, 1.0)
    # Rows are normal·t ≥ level: first the box's lower faces, then its upper faces, then the margins.
    faces = np.broadcast_to(np.vstack((np.eye(size), -np.eye(size))), (boxes, 2 * size, size))
    normals = np.concatenate((faces, (gradients / lengths[:, None]).transpose(2, 0, 1)), axis=1)
    levels = np.hstack((-np.ones((boxes, 2 * size)), -(offsets / lengths).T))
    basis = np.arange(size) + size * (slopes.T < 0)
    prices = np.zeros(levels.shape)
    np.put_along_axis(prices, basis, np.abs(slopes / scale).T, axis=1)
    points = np.where(slopes.T < 0, 1.0, -1.0)

    live = np.arange(boxes)
    for _ in range(4 * (size + count)):
        misses = levels[live] - np.einsum("brv,bv->br", normals[live], points[live])
        is_missed = misses.max(axis=1) > TOLERANCE
        live, entering = live[is_missed], misses.argmax(axis=1)[is_missed]
        if not len(live):
            break
        rows = live[:, None], basis[live]
        weights = _solve(normals[rows].transpose(0, 2, 1), normals[live, entering])
        ratios = np.where(weights > TOLERANCE, prices[rows] / weights, np.inf)
        step = np.minimum(ratios.min(axis=1), UNBOUNDED_STEP)
        prices[rows] = np.maximum(prices[rows] - step[:, None] * weights, 0.0)
        prices[live, entering] = step
        goes_on = step < UNBOUNDED_STEP
        live = live[goes_on]
        basis[live, ratios.argmin(axis=1)[goes_on]] = entering[goes_on]
        rows = live[:, None], basis[live]
        points[live] = _solve(normals[rows], levels[rows])
    multipliers = np.nan_to_num(prices[:, 2 * size :].T * scale / lengths, posinf=0.0)
    return multipliers, np.clip(np.nan_to_num(points.T), -1, 1)


def _solve(matrices: np.ndarray, sides: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.solve(matrices, sides[..., None])[..., 0]
    except np.linalg.LinAlgError:
        return (np.linalg.pinv(matrices) @ sides[..., None])[..., 0]
