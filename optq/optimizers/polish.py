"""Local refinement of the real variables by sequential quadratic programming (SciPy's SLSQP, after Kraft, 1988).

SLSQP starts from the identity as its Hessian. So each variable is stretched by the root of the cost's curvature along
it, which makes that a fair guess even beside instability. When the curvatures have changed much, it starts afresh with
new scales. It stays on one smooth piece of a cost that jumps.
"""

from typing import NamedTuple

import numpy as np

from optq.errors import ignoring_warnings
from optq.optimizers.neighbourhood import Derivatives, Neighbourhood
from optq.optimizers.objective import VIOLATED, ProblemObjective

MAX_ROUNDS = 40
MAX_STALLS = 5  # rounds that SLSQP itself ends without converging
SETTLED = 1e-7  # a round that gains less than this share of the cost has only confirmed the one before
DRIFT = 10  # the scales no longer hold once a curvature has changed by this factor
LEAST_ITERATIONS = 4  # in a round, before its scales are questioned
TIGHTEST, LOOSEST = 1e-13, 1e-8  # SLSQP's tolerance follows the cost's rounding error, within these
# How far inside an inequality to aim, as a move of the variables, so that rounding cannot leave the answer outside it.
MARGINS = (1e-12, 1e-9, 1e-6)
FLATTEST = 1e-14  # a curvature below this share of the largest is taken to be unknown
MANY_RATES = 200  # SLSQP's work grows with their cube, so past this L-BFGS-B takes a problem that has only bounds
NO_VALUE = 10.0  # a scaled cost that turns the line search back from an unstable design


class Polished(NamedTuple):
    """The best score and point that were seen, and where SLSQP ended, which may miss a constraint."""

    score: float
    point: np.ndarray
    end: np.ndarray


class _Round(NamedTuple):
    move: np.ndarray
    drifted: bool = False
    miss: float = 0.0  # of the inequalities that the rates can change, as a move of the variables
    gain: float = 0.0  # as a share of the cost
    converged: bool = False


class _Drifted(Exception):
    """Stops SLSQP at a point where its scales no longer hold."""

    def __init__(self, x: np.ndarray) -> None:
        self.x = x


def polish(objective: ProblemObjective, point: np.ndarray, iterations: int = 60) -> Polished:
    """The best design that SLSQP reaches from `point`, with integers and choices held."""
    if not len(objective.real_axes):
        return Polished(objective(point), point, point)
    best_score, best_point, margins, stalls = np.inf, point, list(MARGINS), 0
    for _ in range(MAX_ROUNDS):
        around = Neighbourhood(objective, point)
        done = _slsqp(around, margins[0], iterations)
        if around.best_score < best_score:
            best_score, best_point = float(around.best_score), around.best_point
        if done is None:
            point = best_point
            break
        point = around.points(done.move[None])[0]
        if done.drifted:
            continue
        stalls += 1
        if 0 < done.miss < 1e3 * margins[0] and len(margins) > 1:
            margins.pop(0)
        elif abs(done.gain) < SETTLED or done.converged or stalls >= MAX_STALLS:
            break
    if objective.equalities.any():
        point = objective.repaired(point[None])[0]
        score = objective(point)
        if score < best_score:
            best_score, best_point = score, point
    return Polished(best_score, best_point, point)


def _slsqp(around: Neighbourhood, margin: float, iterations: int) -> _Round | None:
    """None if there is no cost to follow, at the start or at the end."""
    from scipy.optimize import minimize

    start = around.survey()
    if not (np.abs(start.values) < VIOLATED).all():
        return None
    scaled = _Scaled(around, start)
    inequalities, equalities = _movable(start, around.objective.equalities)
    constraints = []
    if len(inequalities):
        constraints.append(scaled.constraint("ineq", inequalities, margin))
    if len(equalities):
        constraints.append(scaled.constraint("eq", equalities, 0.0))
    rounding = 1e-15 * abs(start.values[0]) / scaled.units[0]
    try:
        with ignoring_warnings("Values in x were outside bounds"):
            found = minimize(
                lambda x: scaled.finite_values(x)[0],
                np.zeros(len(around.axes)),
                jac=lambda x: scaled.slopes(x)[0],
                method="L-BFGS-B" if len(around.axes) > MANY_RATES and not constraints else "SLSQP",
                bounds=list(zip(around.low / scaled.stretch, around.high / scaled.stretch)),
                constraints=constraints,
                options={"maxiter": iterations, "ftol": min(max(rounding, TIGHTEST), LOOSEST)},
            )
    except _Drifted as stop:
        return _Round(scaled.stretch * stop.x, drifted=True)
    if not np.isfinite(found.x).all() or not np.isfinite(scaled.values(found.x)).all():
        return None
    end = scaled.values(found.x)
    return _Round(
        move=scaled.stretch * found.x,
        miss=end[inequalities].max(initial=0),
        gain=-end[0] * scaled.units[0] / max(abs(start.values[0]), 1e-300),
        converged=found.success and found.get("nit", 0) > 1,
    )


class _Scaled:
    """A neighbourhood as SLSQP sees it. Its variables x are moves divided by `stretch`, and its cost starts at 0."""

    def __init__(self, around: Neighbourhood, start: Derivatives) -> None:
        self.around, self.curvatures = around, _curvatures(start)
        typical = np.exp(np.log(self.curvatures).mean())
        self.stretch = np.sqrt(typical / self.curvatures)
        self.units = np.maximum(np.abs(start.slopes * self.stretch).max(axis=1), 1e-100)
        self.units[0] = typical
        self.offsets = np.zeros(len(self.units))
        self.offsets[0] = start.values[0]
        # SLSQP asks for the cost and for the constraints separately, at the same point.
        origin = np.zeros(len(self.stretch)).tobytes()
        self._values, self._slopes = {origin: start.values}, {origin: start.slopes}

    def values(self, x: np.ndarray) -> np.ndarray:
        if x.tobytes() not in self._values:
            self._values[x.tobytes()] = self.around.values(self.stretch * x[None])[:, 0]
        return (self._values[x.tobytes()] - self.offsets) / self.units

    def finite_values(self, x: np.ndarray) -> np.ndarray:
        found = self.values(x)
        return np.where(np.isfinite(found), found, NO_VALUE)

    def slopes(self, x: np.ndarray) -> np.ndarray:
        if x.tobytes() not in self._slopes:
            found = self.around.derivatives(self.stretch * x)
            if len(self._slopes) >= LEAST_ITERATIONS and np.isfinite(found.values).all() and self._has_drifted(found):
                raise _Drifted(x.copy())
            self._slopes[x.tobytes()] = found.slopes
        # SLSQP reads a gradient's memory as it lies, so each row must be contiguous.
        return np.ascontiguousarray(self._slopes[x.tobytes()] * self.stretch / self.units[:, None])

    def constraint(self, kind: str, rows: np.ndarray, margin: float) -> dict[str, object]:
        return {
            "type": kind,
            "fun": lambda x: -self.finite_values(x)[rows] - margin,
            "jac": lambda x: -self.slopes(x)[rows],
        }

    def _has_drifted(self, found: Derivatives) -> bool:
        noise = 1e-4 * abs(found.values[0])  # of a second difference at the fine step
        now, then = np.maximum(_curvatures(found), noise), np.maximum(self.curvatures, noise)
        return bool((np.maximum(now / then, then / now) > DRIFT).any())


def _curvatures(found: Derivatives) -> np.ndarray:
    """The cost's, along each axis. Taking a slope for one keeps the first step within the variable's own size."""
    curvatures = np.maximum(np.abs(found.bends[0]), np.abs(found.slopes[0]))
    largest = max(curvatures.max(), 1e-100)
    return np.where(curvatures > FLATTEST * largest, curvatures, largest)


def _movable(start: Derivatives, equal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the inequalities and of the equalities that the rates can change. SLSQP fails on any others."""
    movable = np.abs(start.slopes[1:]).max(axis=1) > 0
    independent: list[int] = []
    for row in (1 + np.flatnonzero(movable & equal)).tolist():  # it also fails on one that follows from the others
        normals = start.slopes[[*independent, row]]
        normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        if np.linalg.matrix_rank(normals, tol=1e-7) > len(independent):
            independent.append(row)
    return 1 + np.flatnonzero(movable & ~equal), np.array(independent, int)
