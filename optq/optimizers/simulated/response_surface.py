"""Local search on a noisy cost, by response surfaces (Box and Wilson, 1951) within a trust region.

A step simulates a spread of designs around its centre, fits a quadratic to the cost and to each constraint by least
squares, and moves to the optimum of those fits within the region. The fit averages the noise, where a finite difference
would magnify it. The region shrinks only along the variables whose effect stands well above the fit's residuals.
"""

import itertools
import warnings
from typing import NamedTuple

import numpy as np

from optq.optimizers.objective import ProblemObjective
from optq.optimizers.simulated.objective import SimulatedObjective, Trial

MANY_VALUES = 25  # an integer with more is treated as a real, since a step of 1 would be lost in the noise
WIDEST, OF_ITS_VALUE = 0.15, 0.3  # a first radius is at most these shares of a variable's range, and of its value
NARROWEST = 1e-9
SHRINK, GROW = 0.6, 1.5
AT_THE_EDGE = 0.98  # of a radius
BINDS = 0.01  # of a constraint's range in the region
CLEAR = 8  # an effect of so many residual standard deviations stands well above the noise
WORSE = 3  # a design that is dearer by so many is rejected
RIDGE = 1e-3  # on the products of variables, of which there may be more than designs
MOST_STEPS = 16
POINTS_OF_AN_AXIS = 5
CONSTANT = 1e-9  # a number that varies by less than this share of itself does not vary
OTHER_MARGINS = (-0.7, -0.35, 0.4, 1, 2.5)  # in half-widths; a longer simulation tells how near to a limit one may go
CORRECTIONS, OVERSHOOT = 3, 1.3  # for a step that misses a constraint


class Region(NamedTuple):
    """`radii` are along `smooth_axes`. `others` are points like the centre, with other margins to the constraints."""

    centre: Trial
    radii: np.ndarray
    is_settled: bool = False
    others: tuple[np.ndarray, ...] = ()


def smooth_axes(objective: ProblemObjective) -> np.ndarray:
    variables = objective.cube.variables
    return np.flatnonzero([not variable.choices and variable.count > MANY_VALUES for variable in variables])


def region_around(objective: ProblemObjective, centre: Trial) -> Region:
    radii = []
    for axis in smooth_axes(objective):
        variable, place = objective.cube.variables[axis], centre.point[axis : axis + 1]
        low, high = variable.bounds
        by_value = OF_ITS_VALUE * variable.from_unit(place)[0] / (high - low)
        has_scale = low > 0 and variable.scale == "linear"
        radii.append(min(WIDEST, by_value) if has_scale else WIDEST)
    return Region(centre, np.array(radii))


def refined(objective: SimulatedObjective, region: Region, steps: int) -> Region:
    """Goes on until so many `steps` have ended inside their region, with a fit that is as good as the noise."""
    [centre] = objective.tried(region.centre.point[None])
    region, settled = region._replace(centre=centre), 0
    for _ in range(MOST_STEPS if len(region.radii) else 0):
        region = _step(objective, region)
        settled += region.is_settled
        if settled == steps:
            break
    return region


def _step(objective: SimulatedObjective, region: Region) -> Region:
    axes = smooth_axes(objective)
    radii = np.maximum(region.radii, np.maximum(1.5 * objective.cells[axes], NARROWEST))
    box = _Box(objective, region.centre.point, axes, radii)
    trials = [region.centre, *objective.tried(box.points(_spread(len(axes), objective.rng)))]
    best = min(trials, key=lambda trial: trial.score)
    usable = [trial for trial in trials if trial.has_numbers]
    if len(usable) < 2 * len(axes) + 2:  # most of the region is unstable
        return Region(best, radii * (SHRINK if best is region.centre else 1))
    fit = _Fit(box.places(usable), usable, ~objective.equalities)
    found, place, aim = _proposal(objective, box, fit, best)
    if fit.noise[0] > best.half_width + objective.problem.definition.sampling.precision * abs(best.cost):
        # The cost is far from a quadratic here, as beside instability.
        return Region(min(best, found, key=lambda trial: trial.score), radii * SHRINK**2)
    others = [fit.optimum(aim + more * fit.margins, place) for more in OTHER_MARGINS if fit.margins.any()]
    alternatives = tuple(box.points(np.array(others))) if others else ()
    weights = fit.weights(place, aim)
    effects, noise = fit.effects_and_noise(weights)
    is_worse = not found.is_feasible or (fit.levels(found) - fit.levels(best)) @ weights > WORSE * noise
    if is_worse and found.score > best.score:
        return Region(best, radii * SHRINK, best is region.centre and best.is_feasible, alternatives)
    is_held, is_clear = box.holds_back(place), effects > CLEAR * noise
    for row in 1 + np.flatnonzero((weights[1:] > 0) & (fit.margins > 0)):  # a simulated limit is seldom a quadratic
        own_effects, own_noise = fit.effects_and_noise(np.eye(len(weights))[row])
        is_clear |= own_effects > CLEAR * own_noise
    if not found.is_feasible:  # it is still on its way to the constraints
        return Region(
            found, np.minimum(radii * np.where(is_held, GROW, 1), 2 * WIDEST), not is_held.any(), alternatives
        )
    factors = np.where(is_clear, np.where(is_held, GROW, SHRINK), 1.0)
    return Region(found, np.minimum(radii * factors, 2 * WIDEST), not (is_held & is_clear).any(), alternatives)


def _proposal(
    objective: SimulatedObjective, box: "_Box", fit: "_Fit", start: Trial
) -> tuple[Trial, np.ndarray, np.ndarray]:
    """The fits' optimum, its place, and how far inside each inequality it had to aim."""
    aim = fit.allowance
    for _ in range(CORRECTIONS + 1):
        place = fit.optimum(aim, box.places([start])[0])
        [found] = objective.tried(box.points(place[None]))
        if found.is_feasible or not found.has_numbers or (fit(place)[1:] + aim > 1e-6 * fit.sizes[1:]).any():
            break
        missed = (found.excess + found.margins)[~objective.equalities]
        by_chance = np.minimum(WORSE * fit.noise[1:], found.margins[~objective.equalities])
        if (missed <= by_chance).all() and (found.excess[objective.equalities] <= 0).all():
            return found._replace(score=found.cost), place, aim  # the fit knows better than one simulation
        aim = aim + OVERSHOOT * np.maximum(missed, 0)
    return found, place, aim


def _spread(dimension: int, rng: np.random.Generator) -> np.ndarray:
    """Places in [−1, 1]^d: the ends of each axis, and pairs of opposite points near the corners."""
    if dimension == 1:
        return np.array([[-1], [-0.5], [0.5], [1]])
    coefficients = (dimension + 1) * (dimension + 2) // 2
    count = min(coefficients + dimension + 2, POINTS_OF_AN_AXIS * dimension) - 2 * dimension
    shape = ((count + 1) // 2, dimension)
    corners = rng.choice([-1, 1], shape) * rng.uniform(0.5, 1, shape)
    return np.vstack((np.eye(dimension), -np.eye(dimension), corners, -corners))


class _Box:
    """The part of a region that lies in the unit cube. A *place* in it has coordinates from −1 to 1."""

    def __init__(self, objective: ProblemObjective, centre: np.ndarray, axes: np.ndarray, radii: np.ndarray) -> None:
        self._cube, self._centre, self._axes = objective.cube, centre, axes
        self._low, self._high = np.maximum(centre[axes] - radii, 0), np.minimum(centre[axes] + radii, 1)

    def points(self, places: np.ndarray) -> np.ndarray:
        points = np.tile(self._centre, (len(places), 1))
        points[:, self._axes] = self._low + (self._high - self._low) * (places + 1) / 2
        return points

    def places(self, trials: list[Trial]) -> np.ndarray:
        rounded = self._cube.points(self._cube.designs(np.array([trial.point for trial in trials])))
        return 2 * (rounded[:, self._axes] - self._low) / (self._high - self._low) - 1

    def holds_back(self, place: np.ndarray) -> np.ndarray:
        """The axes on which a place is at the region's edge, and not at a variable's bound."""
        return ((place < -AT_THE_EDGE) & (self._low > 0)) | ((place > AT_THE_EDGE) & (self._high < 1))


class _Fit:
    """Quadratics for the cost, and then for the excess of each inequality."""

    def __init__(self, places: np.ndarray, trials: list[Trial], inequalities: np.ndarray) -> None:
        count, dimension = places.shape
        self._pairs = np.array(list(itertools.combinations(range(dimension), 2)), int).reshape(-1, 2).T
        self._dimension, self._inequalities = dimension, inequalities
        values = np.array([self.levels(trial) for trial in trials])
        terms = self._terms(places)
        penalty = np.diag(np.where(np.arange(terms.shape[1]) > 2 * dimension, RIDGE, 1e-12))
        solver = np.linalg.solve(terms.T @ terms + penalty, terms.T)
        self._coefficients = solver @ (values - values[0])
        self._coefficients[0] += values[0]
        freedom = max(count - np.trace(terms @ solver), 0.01)
        self._residuals = (values - terms @ self._coefficients) / np.sqrt(freedom)
        self.noise = np.linalg.norm(self._residuals, axis=0)  # the standard deviations about the fits
        self.sizes = np.maximum(np.ptp(values, axis=0), CONSTANT * np.abs(values).max(axis=0) + 1e-100)
        self._varies = np.ptp(values, axis=0) >= self.sizes
        self.margins = np.median([trial.margins[inequalities] for trial in trials], axis=0)
        self.allowance = self.margins + 1e-6 * self.sizes[1:]

    def __call__(self, place: np.ndarray) -> np.ndarray:
        return self._terms(place[None])[0] @ self._coefficients

    def levels(self, trial: Trial) -> np.ndarray:
        return np.append(trial.cost, trial.excess[self._inequalities])

    def weights(self, place: np.ndarray, allowance: np.ndarray) -> np.ndarray:
        """Of the Lagrangian: 1 for the cost, and the price of each inequality that binds at this place."""
        from scipy.optimize import nnls

        slopes = self._coefficients[1 : len(place) + 1]
        binding = 1 + np.flatnonzero(self._varies[1:] & (self(place)[1:] + allowance > -BINDS * self.sizes[1:]))
        weights = np.eye(len(self.sizes))[0]
        if len(binding):
            weights[binding], _ = nnls(slopes[:, binding], -slopes[:, 0])
        return weights

    def effects_and_noise(self, weights: np.ndarray) -> tuple[np.ndarray, float]:
        """How much the Lagrangian varies along each axis, and its standard deviation about the fit."""
        slopes, bends = np.split(self._coefficients[1 : 2 * self._dimension + 1] @ weights, 2)
        return abs(slopes) + abs(bends), float(np.linalg.norm(self._residuals @ weights))

    def optimum(self, allowance: np.ndarray, start: np.ndarray) -> np.ndarray:
        """The cheapest place at which each inequality holds by its allowance, or the one that misses by least."""
        from scipy.optimize import minimize

        def room(place: np.ndarray) -> np.ndarray:
            return -(self(place)[1:] + allowance) / self.sizes[1:]

        movable = self._varies[1:]  # SLSQP fails on any others
        constraints = [{"type": "ineq", "fun": lambda place: room(place)[movable]}] if movable.any() else []
        options = {"method": "SLSQP", "bounds": [(-1, 1)] * len(start), "tol": 1e-9}
        start, base = start.clip(-1, 1), self._coefficients[0, 0]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            found = minimize(
                lambda place: (self(place)[0] - base) / self.sizes[0], start, constraints=constraints, **options
            )
            if not (room(found.x)[movable] > -1e-6).all():
                found = minimize(lambda place: np.maximum(-room(place)[movable], 0).sum(), start, **options)
        return found.x.clip(-1, 1)

    def _terms(self, places: np.ndarray) -> np.ndarray:
        first, second = self._pairs
        return np.hstack((np.ones((len(places), 1)), places, places**2, places[:, first] * places[:, second]))
