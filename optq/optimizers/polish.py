"""Local refinement of the real variables by SLSQP, with derivatives from one batch of differences."""

import warnings
from functools import lru_cache

import numpy as np

from optq.optimizers.objective import VIOLATED, ProblemObjective
from optq.problem.evaluator import COST

STEP = 1e-5  # of a variable's own size
# How far inside a constraint to aim, as a move of the variables, so that rounding cannot leave the answer outside it.
MARGINS = (1e-12, 1e-9, 1e-6)


class Neighbourhood:
    """The cost and the constraints around a point, in units of each real variable's own size."""

    def __init__(self, objective: ProblemObjective, point: np.ndarray) -> None:
        self.objective, self.point = objective, point.copy()
        self.axes = np.flatnonzero(objective.cells == 0)
        design = objective.cube.designs(point[None])[0][objective.cube.columns]
        self.unit = np.ones(len(self.axes))  # in the cube
        self.size = np.ones(len(self.axes))  # in the variable's own terms
        for k, axis in enumerate(self.axes):
            variable = objective.cube.variables[axis]
            low, high = variable.bounds
            width = design[axis] * np.log(high / low) if variable.scale == "log" else high - low
            self.unit[k] = (
                np.clip(abs(design[axis]) / width, 1e-9, 1) if low > 0 else np.clip(abs(design[axis]) / width, 1e-4, 1)
            )
            self.size[k] = self.unit[k] * width
        self.low, self.high = -point[self.axes] / self.unit, (1 - point[self.axes]) / self.unit
        self.best_score, self.best_point = np.inf, self.point

    def values(self, moves: np.ndarray) -> np.ndarray:
        """The cost, then each constraint's excess, for each move."""
        points = np.tile(self.point, (len(moves), 1))
        inside = self.point[self.axes] + moves * self.unit
        points[:, self.axes] = np.where(moves <= self.low + 1e-12, 0, np.where(moves >= self.high - 1e-12, 1, inside))
        scores = self.objective(points)
        if scores.min() < self.best_score:
            self.best_score, self.best_point = scores.min(), points[scores.argmin()]
        return np.delete(self.objective.rows, COST + 1, axis=0)

    def slopes(self, move: np.ndarray, step: float = STEP) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Values, first and second derivatives, from parabolas that stay inside the bounds."""
        count = len(move)
        side = np.where(move - step < self.low, 1, np.where(move + step > self.high, -1, 0))
        a, b = np.where(side, side, 1) * step, np.where(side, 2 * side, -1) * step
        found = self.values(np.vstack((move, move + np.diag(a), move + np.diag(b))))
        with np.errstate(invalid="ignore"):
            to_a, to_b = (found[:, 1 : count + 1] - found[:, :1]) / a, (found[:, count + 1 :] - found[:, :1]) / b
            bend = (to_a - to_b) / (a - b)
            first = np.where(np.isfinite(bend), to_a - bend * a, np.where(np.isfinite(to_a), to_a, to_b))
        return found[:, 0], np.where(np.isfinite(first), first, 0), np.where(np.isfinite(bend), 2 * bend, 0)


def polish(objective: ProblemObjective, point: np.ndarray, iterations: int = 60) -> tuple[float, np.ndarray]:
    """The best score and point that SLSQP reaches from `point`, with integers and choices held."""
    for margin in MARGINS:
        around = Neighbourhood(objective, point)
        end = _slsqp(around, margin, iterations)
        point = around.best_point
        if end is None or not 0 < end.max(initial=0) < 1e3 * margin:
            break
    return float(around.best_score), point


def _slsqp(around: Neighbourhood, margin: float, iterations: int) -> np.ndarray | None:
    """Returns each constraint's scaled excess at the last iterate."""
    from scipy.optimize import minimize

    origin = np.zeros(len(around.axes))
    start, first, second = around.slopes(origin, 1e-3)
    if not len(origin) or not (np.abs(start) < VIOLATED).all():
        return None
    # Scaled so that the identity is a fair first guess at the Hessian, whatever the cost's size or offset.
    scale = np.maximum(np.abs(first).max(axis=1), 1e-100)
    scale[0] = max(scale[0], np.abs(second[0]).max())
    live = np.flatnonzero(np.abs(first[1:]).max(axis=1) > 0) + 1
    offset = np.append(start[0], np.zeros(len(start) - 1))

    @lru_cache(4)
    def value(move: bytes) -> np.ndarray:
        scaled = (around.values(np.frombuffer(move)[None])[:, 0] - offset) / scale
        return np.where(np.isfinite(scaled), scaled, 10.0)  # turns the line search back from an unstable design

    @lru_cache(4)
    def slope(move: bytes) -> np.ndarray:
        return around.slopes(np.frombuffer(move))[1] / scale[:, None]

    inside = {
        "type": "ineq",
        "fun": lambda x: -value(x.tobytes())[live] - margin,
        "jac": lambda x: -slope(x.tobytes())[live],
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        found = minimize(
            lambda x: value(x.tobytes())[0], origin, jac=lambda x: slope(x.tobytes())[0], method="SLSQP",
            bounds=list(zip(around.low, around.high)), constraints=[inside] * bool(len(live)),
            options={"maxiter": iterations, "ftol": float(np.clip(1e-15 * abs(start[0]) / scale[0], 1e-13, 1e-8))},
        )  # fmt: skip
    return value(found.x.tobytes())[live] if np.isfinite(found.x).all() else None
