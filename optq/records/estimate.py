"""Maximum-likelihood estimates, with their standard errors and likelihood-ratio intervals.

Intervals and draws both come from the likelihood's contours. A standard normal point z is first mapped by the
observed information to θ̂ + A·z, and then moved along that ray until 2·(ℓ(θ̂) − ℓ(θ)) = |z|². The range of any
quantity over the contour |z| = 1.645 is its 90% likelihood-ratio interval (Meeker and Escobar, 1998, Statistical
Methods for Reliability Data). With few failures that keeps its coverage better than θ̂ ± 1.645 standard errors.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special
from scipy.optimize import elementwise

from optq.records.families import Family
from optq.records.likelihood import Likelihood

STEP = 1e-4  # of the central differences, in units of a family's scales
NEWTON_STEPS = 8
SETTLED = 1e-6  # a Newton step this short leaves an error far below it
FLAT = 1e-7  # a curvature below this share of the largest is rounding noise
FAR = 200.0  # no coordinate of a real maximum is this large; they are logarithms
RAYS = 48  # around a contour in two dimensions; an interval then falls short by at most 0.2%
MAX_STRETCH = 40.0  # how many times further than the normal approximation a contour is looked for

Batched = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Estimate:
    """`root` is A, a square root of the covariance of `theta`."""

    family: Family
    likelihood: Likelihood
    theta: np.ndarray
    root: np.ndarray
    log_likelihood: float

    @property
    def size(self) -> int:
        return len(self.theta)

    @property
    def is_usable(self) -> bool:
        low, high = self.family.usable
        return bool(low <= self.theta[-1] <= high)

    @property
    def bic(self) -> float:
        """Schwarz's criterion. With censoring it is the failures that count (Volinsky and Raftery, 2000)."""
        return self.size * math.log(self.likelihood.events) - 2 * self.log_likelihood

    def quantities(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        """The family's keys, its mean and its coefficient of variation, at each row of `theta`."""
        with np.errstate(all="ignore"):
            return self.family.numbers(theta, (*self.family.keys, "mean", "cv"))

    def values(self) -> dict[str, Any]:
        return {name: value[0].tolist() for name, value in self.quantities(self.theta[None]).items()}

    def as_time(self) -> dict[str, Any]:
        """As a study would write it."""
        values = self.values()
        return {"dist": self.family.name} | {key: values[key] for key in self.family.keys}

    def survival(self, time: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.exp(self.family.time_at(self.theta[None]).log_survival(time)[0])

    def standard_errors(self) -> dict[str, Any]:
        """By the delta method."""
        return {name: np.linalg.norm(slope, axis=0).tolist() for name, slope in self._slopes().items()}

    def intervals(self, level: float) -> dict[str, Any]:
        """[low, high] for each quantity. An end is 0 or infinite if the records set no bound on that side."""
        theta, reached = self._on_contours(special.ndtri((1 + level) / 2) * self._directions())
        intervals = {}
        for name, values in self.quantities(theta).items():
            low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
            if values.ndim == 1 and low < high:
                floor = -np.inf if name == "mu" else 0.0
                low = low if reached[np.nanargmin(values)] else floor
                high = high if reached[np.nanargmax(values)] else np.inf
            intervals[name] = np.stack([low, high], axis=-1).tolist()
        return intervals

    def draws(self, shares: np.ndarray) -> dict[str, np.ndarray]:
        """The family's keys for each row of uniform numbers (draws, size)."""
        normal = special.ndtri(shares)
        theta, reached = self._on_contours(normal)
        theta[~reached] = self.theta + normal[~reached] @ self.root.T
        theta[:, -1] = np.clip(theta[:, -1], *self.family.usable)
        with np.errstate(over="ignore"):
            return self.family.numbers(np.clip(theta, -FAR, FAR), self.family.keys)

    def _slopes(self) -> dict[str, np.ndarray]:
        """The gradient of each quantity with respect to z, along the first axis."""
        above, below = (self.quantities(self.theta + step * self.root.T) for step in (STEP, -STEP))
        with np.errstate(invalid="ignore"):
            return {name: (above[name] - below[name]) / (2 * STEP) for name in above}

    def _directions(self) -> np.ndarray:
        """Unit vectors z. In more than two dimensions, only those along which some quantity changes fastest."""
        if self.size == 2:
            angles = np.linspace(0, 2 * np.pi, RAYS, endpoint=False)
            return np.column_stack([np.cos(angles), np.sin(angles)])
        slopes = np.column_stack(list(self._slopes().values())).T
        lengths = np.linalg.norm(slopes, axis=1)
        steepest = slopes[lengths > 0] / lengths[lengths > 0, None]
        return np.vstack([steepest, -steepest])

    def _on_contours(self, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """θ for each z, and whether the likelihood falls that far along its ray at all."""
        rays, wanted = normal @ self.root.T, np.maximum((normal**2).sum(axis=1), 1e-300)
        peak = self.likelihood(self.family, self.theta[None])

        def miss(log_stretch: np.ndarray, row: np.ndarray) -> np.ndarray:
            theta = self.theta + np.exp(log_stretch)[:, None] * rays[row.astype(int)]
            deviance = 2 * (peak - self.likelihood(self.family, theta))
            return np.log(np.clip(deviance / wanted[row.astype(int)], 1e-9, 1e9))

        rows, limit = np.arange(len(rays)), math.log(MAX_STRETCH)
        # The nearest crossing is the one that counts, so look on the side where it must be.
        is_beyond = miss(np.zeros(len(rays)), rows) < 0
        bracket = np.where(is_beyond, 0.0, -limit), np.where(is_beyond, limit, 0.0)
        found = elementwise.find_root(miss, bracket, args=(rows,), tolerances={"xatol": 1e-6, "fatol": 1e-6})
        log_stretch = np.where(found.success, found.x, bracket[1])
        return self.theta + np.exp(log_stretch)[:, None] * rays, found.success | ~is_beyond


def maximize(family: Family, exact: Likelihood, condensed: Likelihood) -> Estimate | None:
    """The maximum-likelihood estimate, or None if there is none, as when all times are equal or a phase is unused."""
    starts = family.starts(condensed.typical_failures(), exact.exposure / exact.events)

    def per_failure(theta: np.ndarray) -> np.ndarray:
        return -condensed(family, theta) / condensed.events

    with np.errstate(all="ignore"):
        ends = [_descend(per_failure, family, start) for start in starts]
        settled = _settle(per_failure, family, ends[per_failure(np.array(ends)).argmin()])
    if settled is None:
        return None
    theta, root = settled
    return Estimate(family, condensed, theta, root / math.sqrt(exact.events), float(exact(family, theta[None])[0]))


def _descend(loss: Batched, family: Family, start: np.ndarray) -> np.ndarray:
    """Comes near the maximum of the likelihood, by BFGS."""

    def with_gradient(theta: np.ndarray) -> tuple[float, np.ndarray]:
        if np.abs(theta).max() > FAR:
            return math.inf, np.zeros(len(theta))
        steps = STEP * family.scales(theta)
        values = loss(np.vstack([theta, theta + np.diag(steps), theta - np.diag(steps)]))
        if not np.isfinite(values).all():
            return math.inf, np.zeros(len(theta))
        above, below = values[1:].reshape(2, -1)
        return values[0], (above - below) / (2 * steps)

    return optimize.minimize(with_gradient, start, jac=True, method="BFGS", options={"gtol": 1e-6, "maxiter": 300}).x


def _settle(loss: Batched, family: Family, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Newton's method, to the last digits. Gives the point, and a square root of the inverse Hessian there."""
    for _ in range(NEWTON_STEPS):
        if not np.abs(theta).max() < FAR:
            return None
        scales = family.scales(theta)
        gradient, hessian = _derivatives(loss, theta, scales)
        if not np.isfinite(hessian).all():
            return None
        curvatures = np.linalg.eigvalsh(hessian)
        if curvatures[0] <= FLAT * max(curvatures[-1], 1):
            return None
        step = np.linalg.solve(hessian, -gradient)
        theta = theta + scales * step
        if np.abs(step).max() < SETTLED:
            return theta, scales[:, None] * np.linalg.cholesky(np.linalg.inv(hessian))
    return None


def _derivatives(loss: Batched, theta: np.ndarray, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and the Hessian in units of `scales`, by central differences in one batch."""
    size, steps = len(theta), STEP * np.diag(scales)
    pairs = list(itertools.combinations_with_replacement(range(size), 2))
    corners = [theta + a * steps[i] + b * steps[j] for i, j in pairs for a in (1, -1) for b in (1, -1)]
    values = loss(np.vstack([theta + steps, theta - steps, *corners]))
    above, below = values[: 2 * size].reshape(2, size)
    hessian = np.empty((size, size))
    for (i, j), second in zip(pairs, values[2 * size :].reshape(-1, 4) @ [1, -1, -1, 1]):
        hessian[i, j] = hessian[j, i] = second / (4 * STEP**2)
    return (above - below) / (2 * STEP), hessian
