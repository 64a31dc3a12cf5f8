"""The coordinates in which each family of times is fitted. The distributions themselves are in `optq.times`.

In the coordinates θ any real vector is valid, and the likelihood is nearly quadratic. `theta` has one row for each
point.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from optq import times
from optq.times.log_scale import LognormalByLogs, WeibullByScale
from optq.times.time import Time


class Family:
    name: ClassVar[str]
    keys: ClassVar[tuple[str, ...]]  # with which a study writes the fitted time
    # The range of θ's last coordinate, the logarithm of a shape, within which optq's models can use the time.
    usable: ClassVar[tuple[float, float]] = (-math.inf, math.inf)

    def starts(self, failures: np.ndarray, mean: float) -> list[np.ndarray]:
        """Points to climb from, given the positive failure times and the exponential's estimate of the mean."""
        raise NotImplementedError

    def scales(self, theta: np.ndarray) -> np.ndarray:
        """For one point, a change in each coordinate that alters the distribution markedly."""
        return np.ones(len(theta))

    def time_at(self, theta: np.ndarray) -> Time:
        """The time at each point. Its numbers are columns, so its functions of t give an array (points, t)."""
        raise NotImplementedError

    def numbers(self, theta: np.ndarray, names: tuple[str, ...]) -> dict[str, np.ndarray]:
        """Parts of the time at each point, such as its mean. One that is a list has a second axis."""
        parts, found = self.time_at(theta).parts(), {}
        for name in names:
            part = parts[name]() if callable(parts[name]) else parts[name]
            found[name] = np.hstack(part) if isinstance(part, tuple) else part[:, 0]
        return found


def _columns(table: np.ndarray) -> tuple[np.ndarray, ...]:
    return tuple(table.T[:, :, None])


def _log_spread(failures: np.ndarray) -> float:
    """The logarithm of the standard deviation of log T, as a first guess."""
    return math.log(np.log(failures).std() or 1.0)


class Exponential(Family):
    """θ = (log mean)."""

    name = "exponential"
    keys = ("mean",)

    def starts(self, failures: np.ndarray, mean: float) -> list[np.ndarray]:
        return [np.log([mean])]

    def time_at(self, theta: np.ndarray) -> Time:
        return times.Exponential.unchecked(mean=np.exp(theta))


class Weibull(Family):
    """θ = (log scale, log shape)."""

    name = "weibull"
    keys = ("shape", "scale")
    usable = (math.log(0.2001), math.log(999))

    def starts(self, failures: np.ndarray, mean: float) -> list[np.ndarray]:
        return [np.array([math.log(mean), 0.0])]

    def scales(self, theta: np.ndarray) -> np.ndarray:
        return np.array([math.exp(-theta[1]), 1.0])

    def time_at(self, theta: np.ndarray) -> Time:
        scale, shape = _columns(np.exp(theta))
        return WeibullByScale.unchecked(scale=scale, shape=shape)


class Lognormal(Family):
    """θ = (μ, log σ)."""

    name = "lognormal"
    keys = ("mu", "sigma")
    usable = (math.log(1.001e-3), math.log(2.6))

    def starts(self, failures: np.ndarray, mean: float) -> list[np.ndarray]:
        return [np.array([math.log(mean), 0.0]), np.array([np.log(failures).mean(), _log_spread(failures)])]

    def scales(self, theta: np.ndarray) -> np.ndarray:
        return np.array([math.exp(theta[1]), 1.0])

    def time_at(self, theta: np.ndarray) -> Time:
        mu, log_sigma = _columns(theta)
        return LognormalByLogs.unchecked(mu=mu, sigma=np.exp(log_sigma))


class Gamma(Family):
    """θ = (log mean, log shape)."""

    name = "gamma"
    keys = ("shape", "mean")
    usable = (math.log(1 / 899), math.log(0.999e6))

    def starts(self, failures: np.ndarray, mean: float) -> list[np.ndarray]:
        return [np.array([math.log(mean), 0.0]), np.array([math.log(failures.mean()), -2 * _log_spread(failures)])]

    def scales(self, theta: np.ndarray) -> np.ndarray:
        return np.array([math.exp(-theta[1] / 2), 1.0])

    def time_at(self, theta: np.ndarray) -> Time:
        log_mean, log_shape = _columns(theta)
        return times.Gamma.unchecked(mean=np.exp(log_mean), cv=np.exp(-log_shape / 2))


@dataclass(frozen=True)
class Hyperexponential(Family):
    """A mixture of exponentials. θ = (each phase's log mean, then the log odds of each later phase against the first).

    At the maximum its mean is that of complete data, whatever their tail. The other families but the gamma miss it.
    """

    name = "hyperexponential"
    keys = ("probabilities", "means")
    phases: int

    def starts(self, failures: np.ndarray, mean: float) -> list[np.ndarray]:
        short, middle = np.quantile(failures, [0.2, 0.6])
        longest = max(failures.max() / 2, 2 * mean)
        steps = np.arange(1, self.phases)
        rare_and_long = [*np.log(np.geomspace(middle, longest, self.phases)), *(-2.0 * steps)]
        evenly = [*np.log(np.geomspace(short, 2 * mean, self.phases)), *(0.0 * steps)]
        return [np.array(rare_and_long), np.array(evenly)]

    def time_at(self, theta: np.ndarray) -> Time:
        """With the shortest phase first."""
        log_odds = np.column_stack([np.zeros(len(theta)), theta[:, self.phases :]])
        chances, means = special.softmax(log_odds, axis=1), np.exp(theta[:, : self.phases])
        order = np.arange(len(theta))[:, None], means.argsort(axis=1)
        return times.Hyperexponential.unchecked(probabilities=_columns(chances[order]), means=_columns(means[order]))


STANDARD = (Exponential(), Weibull(), Lognormal(), Gamma())
