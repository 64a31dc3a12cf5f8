"""Lognormal and Weibull times, whose transforms are integrals."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np

from optq.errors import InputError, shown
from optq.parameters import NonNegative, Range
from optq.times.closed_form import Spread, fixed_tail, rate_of
from optq.times.spellings import Spelling
from optq.times.time import Time
from optq.tracing.series import Series, value_of
from optq.tracing.symbol import Number, Symbol, batched, elementwise, holds

LEAST_SHAPE, GREATEST_SHAPE = 0.2, 1000
Shape = Annotated[float, Range(LEAST_SHAPE, GREATEST_SHAPE, "the shape")]
LogMean = Annotated[float, Range(-200, 200, "the mean of the logarithm")]
BISECTIONS = 60


def _log_gamma(x: Number) -> Number:
    if type(x) is not Symbol and np.ndim(x) == 0:  # without waiting for SciPy
        return math.lgamma(x)
    from scipy import special

    return special.gammaln(x)


class Tail(NamedTuple):
    """The meaning of a call whose two outputs are the tail transform of `time` at `s`, and its derivative."""

    time: "_LogScale"
    s: Number


@dataclass(frozen=True)
class _LogScale(Time):
    """T = mean·exp(shift + spread·V) for a standard V. It has no closed transform, so integrate over V."""

    mean: NonNegative
    SPAN: ClassVar[tuple[float, float]]  # of V

    def variance(self) -> Number:
        return self.mean * self.mean * (self._second_moment() - 1)

    def tail(self, s: Any) -> Any:
        at = value_of(s)
        if isinstance(at, float | int) and at == 0:
            value, slope = self.mean, -self.mean * self.mean * self._second_moment() / 2
        elif isinstance(at, np.ndarray | complex):
            return self._integrate(at)
        else:
            row = batched(lambda time, at: np.array(time.with_slope(at)), self, 1.0 * at, meaning=Tail(self, at))
            value, slope = row(0), row(1)
        return Series(value, slope * s.slope) if isinstance(s, Series) else value

    def with_slope(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = self._integrate(s, slope=True)
        return found.value, found.slope

    def _integrate(self, s: Any, slope: bool = False) -> Any:
        """The trapezoid rule, which converges geometrically here. A complex s turns the path, against oscillation."""
        shift, spread, step = (np.asarray(x)[..., None] for x in self._standard())
        s, (low, high) = np.asarray(s)[..., None], self.SPAN
        v = low + step * np.arange(math.ceil((high - low) / np.nanmin(step, initial=1)))
        inside = v < high
        v = np.minimum(v, high)
        if np.iscomplexobj(s):
            v = v - 1j * np.clip(np.angle(s) / spread, -0.7, 0.7)
        time = np.asarray(self.mean)[..., None] * np.exp(shift + spread * v)
        weight = step * self._density(v) * inside
        # cumsum adds in one order, however many idle nodes another design in the batch brings.
        if slope:
            found = fixed_tail(Series(s, 1.0), time) * weight
            return Series(found.value.cumsum(axis=-1)[..., -1], found.slope.cumsum(axis=-1)[..., -1])
        s = np.where(s == 0, 1e-150, s)
        return (-np.expm1(-s * time) / s * weight).cumsum(axis=-1)[..., -1]

    def _standard(self) -> tuple[Any, Any, Any]:
        """Shift, spread and the step of the rule."""
        raise NotImplementedError

    def _density(self, v: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _second_moment(self) -> Number:
        """E[T²]/mean²."""
        raise NotImplementedError


@dataclass(frozen=True)
class Lognormal(_LogScale, dist="lognormal"):
    cv: Spread
    SPAN = (-9, 14)

    @classmethod
    def fields_from(cls, spelling: Spelling) -> dict[str, Any]:
        """`mu` and `sigma` are the mean and the standard deviation of the logarithm."""
        mean = None if spelling.one_of("mean", "rate", "mu") == "mu" else spelling.mean("mu")
        if spelling.require_spread("cv", "sd", "sigma") == "sigma":
            cv = _lognormal_cv(spelling.take("sigma"))
        else:
            cv = spelling.cv(mean)
        if mean is None:
            mean = np.exp(spelling.take("mu", LogMean)) * np.sqrt(1 + cv * cv)
        return {"mean": mean, "cv": cv, **spelling.rest}

    @property
    def sigma(self) -> Number:
        return np.sqrt(np.log1p(self.cv * self.cv))

    @property
    def mu(self) -> Number:
        return np.log(self.mean) - np.log1p(self.cv * self.cv) / 2

    def parts(self) -> dict[str, Any]:
        return super().parts() | {"mu": lambda: self.mu, "sigma": lambda: self.sigma}

    def survival(self, t: Number) -> Number:
        from scipy import special

        return special.ndtr(-self._score(t))

    def distribution(self, t: Number) -> Number:
        from scipy import special

        return special.ndtr(self._score(t))

    def log_survival(self, t: Number) -> Number:
        from scipy import special

        return special.log_ndtr(-self._score(t))

    def log_density(self, t: Number) -> Number:
        return -(self._score(t) ** 2) / 2 - np.log(t) - np.log(self.sigma * math.sqrt(2 * math.pi))

    def mean_until(self, t: Number) -> Number:
        from scipy import special

        return self.mean * special.ndtr(self._score(t) - self.sigma) + t * self.survival(t)

    def quantile(self, below: np.ndarray, above: np.ndarray) -> np.ndarray:
        from scipy import special

        score = np.copysign(special.ndtri(np.minimum(below, above)), below - above)
        return np.exp(self.mu + self.sigma * score)

    def _score(self, t: Number) -> Number:
        with np.errstate(divide="ignore"):
            return (np.log(t) - self.mu) / self.sigma

    def _standard(self) -> tuple[Any, Any, Any]:
        variance = np.log1p(np.clip(self.cv, 1e-3, 30) ** 2)
        return -variance / 2, np.sqrt(variance), 0.2 / np.maximum(1, np.sqrt(variance))

    def _density(self, v: np.ndarray) -> np.ndarray:
        return np.exp(-v * v / 2) / math.sqrt(2 * math.pi)

    def _second_moment(self) -> Number:
        return 1 + self.cv**2

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        variance = math.log(1 + self.cv**2)
        return self.mean * rng.lognormal(-variance / 2, math.sqrt(variance), size)


class LognormalByLogs(Lognormal):
    """Holds `mu` and `sigma` themselves, for a fit: the mean and the cv overflow at spreads that it may try."""

    mu: Any = None
    sigma: Any = None
    mean: Any = property(lambda self: np.exp(self.mu + self.sigma**2 / 2))
    cv: Any = property(lambda self: _lognormal_cv(self.sigma))


def _lognormal_cv(sigma: Number) -> Number:
    return np.sqrt(np.expm1(sigma**2))


@dataclass(frozen=True)
class Weibull(_LogScale, dist="weibull"):
    shape: Shape
    SPAN = (-37, 4.5)

    @classmethod
    def fields_from(cls, spelling: Spelling) -> dict[str, Any]:
        mean = None if spelling.one_of("mean", "rate", "scale") == "scale" else spelling.mean("scale")
        key = spelling.require_spread("shape", "cv", "sd")
        if key == "shape":
            shape = spelling.take(key, Shape)
        else:
            cv = spelling.cv(mean)
            least, greatest = _weibull_cv(GREATEST_SHAPE), _weibull_cv(LEAST_SHAPE)
            if not holds((cv >= least) * (cv <= greatest)):
                text = f"makes a cv of {shown(cv)}, but that of a Weibull time must be {least:.2g} to {greatest:.3g}."
                raise InputError(text, key)
            shape = elementwise(_weibull_shape, cv)
        if mean is None:
            mean = spelling.take("scale", NonNegative) * _mean_over_scale(shape)
        return {"mean": mean, "shape": shape, **spelling.rest}

    @property
    def scale(self) -> Number:
        return self.mean / _mean_over_scale(self.shape)

    def parts(self) -> dict[str, Any]:
        return super().parts() | {"scale": lambda: self.scale, "cv": lambda: _weibull_cv(self.shape)}

    def survival(self, t: Number) -> Number:
        return np.exp(-self._hazard_until(t))

    def distribution(self, t: Number) -> Number:
        return -np.expm1(-self._hazard_until(t))

    def log_survival(self, t: Number) -> Number:
        return -np.exp(self._log_hazard_until(t))

    def log_density(self, t: Number) -> Number:
        log_hazard = self._log_hazard_until(t)
        return np.log(self.shape) - np.log(t) + log_hazard - np.exp(log_hazard)

    def mean_until(self, t: Number) -> Number:
        from scipy import special

        hazard = self._hazard_until(t)
        return self.mean * special.gammainc(1 + 1 / self.shape, hazard) + t * np.exp(-hazard)

    def quantile(self, below: np.ndarray, above: np.ndarray) -> np.ndarray:
        hazard = np.where(below < above, -np.log1p(-below), -np.log(above))
        return np.exp(np.log(hazard) * (1 / self.shape) + np.log(self.scale))

    def _hazard_until(self, t: Number) -> Number:
        with np.errstate(over="ignore"):
            return np.power(t * rate_of(self.scale), self.shape)

    def _log_hazard_until(self, t: Number) -> Number:
        with np.errstate(divide="ignore"):
            return self.shape * (np.log(t) - np.log(self.scale))

    def _standard(self) -> tuple[Any, Any, Any]:
        spread = 1 / np.clip(self.shape, LEAST_SHAPE, GREATEST_SHAPE)
        return -_log_gamma(1 + spread), spread, 0.125 / np.maximum(1, spread / 2)

    def _density(self, v: np.ndarray) -> np.ndarray:
        return np.exp(v - np.exp(v))

    def _second_moment(self) -> Number:
        return np.exp(_log_second_moment(self.shape))

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self.mean / math.gamma(1 + 1 / self.shape) * rng.weibull(self.shape, size)


class WeibullByScale(Weibull):
    """Holds `scale` itself, for a fit: the mean overflows at shapes that it may try."""

    scale: Any = None
    mean: Any = property(lambda self: self.scale * _mean_over_scale(self.shape))


def _mean_over_scale(shape: Number) -> Number:
    return np.exp(_log_gamma(1 + 1 / shape))


def _log_second_moment(shape: Number) -> Number:
    """The logarithm of E[T²]/mean² = Γ(1 + 2/shape)/Γ(1 + 1/shape)², for a Weibull time."""
    return _log_gamma(1 + 2 / shape) - 2 * _log_gamma(1 + 1 / shape)


def _weibull_cv(shape: Number) -> Number:
    return np.sqrt(np.expm1(_log_second_moment(shape)))


def _weibull_shape(cv: Any) -> Any:
    """The shape with this coefficient of variation, by bisection: the spread falls as the shape grows."""
    low, high = np.full(np.shape(cv), LEAST_SHAPE), np.full(np.shape(cv), float(GREATEST_SHAPE))
    for _ in range(BISECTIONS):
        middle = np.sqrt(low * high)
        too_wide = _weibull_cv(middle) > cv
        low, high = np.where(too_wide, middle, low), np.where(too_wide, high, middle)
    return high[()]
