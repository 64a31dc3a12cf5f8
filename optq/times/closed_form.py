"""Exponential, deterministic, Erlang, gamma and uniform times, whose Laplace transforms have a closed form."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from optq import limits
from optq.errors import InputError, notice, shown
from optq.parameters import NonNegative, Range
from optq.times.spellings import Spelling
from optq.times.time import Phases, Time
from optq.tracing.series import exp, log1p, value_of, where
from optq.tracing.symbol import Number, holds

Spread = Annotated[float, Range(1e-3, 30, "a coefficient of variation")]
SHORTEST = 1e-60  # stands in for a mean of 0, so that its rate is a number
SAME_WITHIN = 1e-6  # for a spread that a family does not let one choose
TAYLOR_TERMS, TAYLOR_REACH = 10, 0.03  # the series is exact to rounding while |s|·scale is within the reach
SUMMED_STAGES = 64  # an Erlang time with more is computed as a gamma time
STIRLING_SHAPE = 500  # above it Stirling's series is exact to rounding, and the gamma density's own formula cancels


def rate_of(mean: Number) -> Number:
    return 1 / np.maximum(mean, SHORTEST)


def _with_fixed_spread(spelling: Spelling, cv: float) -> dict[str, Any]:
    """For a family that has only a mean. A spread may be given, if it is the right one."""
    mean = spelling.mean()
    if key := spelling.one_of("cv", "sd"):
        given = spelling.cv(mean)
        if not holds(abs(given - cv) <= SAME_WITHIN):
            text = f"makes a cv of {shown(given)}, but this time's is always {cv:g}. Remove it, or use a gamma time."
            raise InputError(text, key)
    return {"mean": mean, **spelling.rest}


def _from_transform(s: Any, scale: Number, ratio: Callable[[int], Number], transform: Callable[[Any], Any]) -> Any:
    """(1 − transform(s))/s, by its Taylor series where that would cancel.

    `ratio(k)` is E[Tᵏ⁺¹]/((k + 1)·E[Tᵏ]), and `scale` bounds it.
    """
    at = value_of(s)
    at_zero = isinstance(at, float | int) and at == 0
    series = 1.0
    for k in range(1 if at_zero else TAYLOR_TERMS, 0, -1):
        series = 1 - s * ratio(k) * series
    if at_zero:
        return ratio(0) * series
    small = abs(at) * scale < TAYLOR_REACH
    safe = where(small, 1.0, s)
    return where(small, ratio(0) * series, (1 - transform(safe)) / safe)


@dataclass(frozen=True)
class Exponential(Time, dist="exponential"):
    mean: NonNegative

    @classmethod
    def fields_from(cls, spelling: Spelling) -> dict[str, Any]:
        if spelling.one_of("mean", "rate", "scale") == "scale":
            spelling.rest["mean"] = spelling.take("scale", NonNegative)
        if "sd" in spelling.rest and not spelling.one_of("mean", "rate"):
            spelling.rest["mean"] = spelling.take("sd", NonNegative)
        return _with_fixed_spread(spelling, cv=1)

    def variance(self) -> Number:
        return self.mean * self.mean

    def survival(self, t: Number) -> Number:
        return np.exp(self.log_survival(t))

    def log_survival(self, t: Number) -> Number:
        return -t * rate_of(self.mean)

    def log_density(self, t: Number) -> Number:
        return self.log_survival(t) + np.log(rate_of(self.mean))

    def distribution(self, t: Number) -> Number:
        return -np.expm1(-t * rate_of(self.mean))

    def mean_until(self, t: Number) -> Number:
        return self.mean * self.distribution(t)

    def phases(self) -> Phases:
        return Phases(start=[(0, 1.0)], moves=[[]], rings=[[(None, rate_of(self.mean))]])

    def tail(self, s: Any) -> Any:
        return self.mean / (1 + s * self.mean)

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.exponential(self.mean, size)


@dataclass(frozen=True)
class Deterministic(Time, dist="deterministic"):
    mean: NonNegative

    @classmethod
    def fields_from(cls, spelling: Spelling) -> dict[str, Any]:
        return _with_fixed_spread(spelling, cv=0)

    def variance(self) -> Number:
        return 0.0

    def survival(self, t: Number) -> Number:
        return 1.0 * (t < self.mean)

    def mean_until(self, t: Number) -> Number:
        return np.minimum(t, self.mean)

    def corners(self) -> list[Number]:
        return [self.mean]

    def tail(self, s: Any) -> Any:
        return fixed_tail(s, self.mean)

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return np.full(size, self.mean)


def fixed_tail(s: Any, time: Number) -> Any:
    return _from_transform(s, time / 2, lambda k: time * (1 / (k + 1)), lambda s: exp(-s * time))


class _GammaLike(Time):
    """The distribution of a gamma time, by the regularized incomplete gamma functions."""

    def gamma_shape(self) -> Number:
        raise NotImplementedError

    def parts(self) -> dict[str, Any]:
        return super().parts() | {"shape": self.gamma_shape, "scale": lambda: self.mean / self.gamma_shape()}

    def variance(self) -> Number:
        return self.mean * self.mean / self.gamma_shape()

    def survival(self, t: Number) -> Number:
        from scipy import special

        return special.gammaincc(self.gamma_shape(), self._standard(t))

    def distribution(self, t: Number) -> Number:
        from scipy import special

        return special.gammainc(self.gamma_shape(), self._standard(t))

    def log_density(self, t: Number) -> Number:
        from scipy import special

        shape, log_time = self.gamma_shape(), np.log(t)
        log_shape, log_ratio = np.log(shape), log_time - np.log(self.mean)
        direct = shape * (log_shape - 1) - special.gammaln(shape)
        stirling = (log_shape - math.log(2 * math.pi)) / 2 - 1 / (12 * shape) + 1 / (360 * shape**3)
        constant = np.where(shape > STIRLING_SHAPE, stirling, direct)
        return shape * (log_ratio - np.expm1(log_ratio)) - log_time + constant

    def mean_until(self, t: Number) -> Number:
        from scipy import special

        return self.mean * special.gammainc(self.gamma_shape() + 1, self._standard(t)) + t * self.survival(t)

    def quantile(self, below: np.ndarray, above: np.ndarray) -> np.ndarray:
        from scipy import special

        shape, below, above = np.broadcast_arrays(self.gamma_shape(), below, above)
        standard, low = np.empty(below.shape), below < above
        standard[low] = special.gammaincinv(shape[low], below[low])
        standard[~low] = special.gammainccinv(shape[~low], above[~low])
        return standard * self.mean / shape

    def _standard(self, t: Number) -> Number:
        return t * self.gamma_shape() * rate_of(self.mean)


@dataclass(frozen=True)
class Erlang(_GammaLike, dist="erlang"):
    mean: NonNegative
    k: Annotated[int, Range(1, limits.ERLANG_STAGES)]

    def with_unit_mean(self) -> Time:
        return Gamma(1.0, self.k**-0.5)

    @classmethod
    def fields_from(cls, spelling: Spelling) -> dict[str, Any]:
        mean = spelling.mean()
        key = spelling.require_spread("k", "shape", "cv", "sd")
        if key in ("k", "shape"):
            return {"mean": mean, "k": spelling.rest.pop(key), **spelling.rest}
        stages = np.power(spelling.cv(mean), -2.0)
        if not holds(abs(stages - np.floor(stages + 0.5)) <= SAME_WITHIN * stages):
            raise InputError(f"makes {shown(stages)} stages, which is no whole number. Use a gamma time.", key)
        return {"mean": mean, "k": np.floor(stages + 0.5), **spelling.rest}

    def gamma_shape(self) -> Number:
        return float(self.k)

    def phases(self) -> Phases | None:
        """With very many stages it is cheaper as a general time."""
        return erlang_phases(self.k, self.mean) if self.k <= limits.PHASES else None

    def tail(self, s: Any) -> Any:
        if self.k > SUMMED_STAGES:
            return _gamma(s, self.mean, self.k)
        stage = self.mean * (1 / self.k)
        one = 1 / (1 + s * stage)
        total, power = one, one  # q + … + qⁿ and qⁿ, as n climbs to k by its binary digits
        for digit in f"{self.k:b}"[1:]:
            total, power = total * (1 + power), power * power
            if digit == "1":
                total, power = total + power * one, power * one
        return stage * total

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.gamma(self.k, self.mean / self.k, size)


def erlang_phases(stages: int, mean: Number) -> Phases:
    rate = stages * rate_of(mean)
    moves = [[(stage, rate)] for stage in range(1, stages)]
    return Phases(start=[(0, 1.0)], moves=[*moves, []], rings=[*([] for _ in moves), [(None, rate)]])


@dataclass(frozen=True)
class Gamma(_GammaLike, dist="gamma"):
    mean: NonNegative
    cv: Spread

    @classmethod
    def fields_from(cls, spelling: Spelling) -> dict[str, Any]:
        size = spelling.one_of("mean", "rate", "scale")
        mean = None if size == "scale" else spelling.mean("scale")
        if spelling.require_spread("cv", "sd", "shape") == "shape":
            cv = 1 / np.sqrt(spelling.take("shape"))
            if size == "rate":
                notice("The `rate` of a gamma time is 1 / its mean, not 1 / its scale. For the latter, give `scale`.")
        else:
            cv = spelling.cv(mean)
        if mean is None:
            mean = np.divide(spelling.take("scale", NonNegative), cv * cv)
        return {"mean": mean, "cv": cv, **spelling.rest}

    def gamma_shape(self) -> Number:
        return 1 / (self.cv * self.cv)

    def tail(self, s: Any) -> Any:
        return _gamma(s, self.mean, 1 / self.cv**2)

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.gamma(self.cv**-2, self.mean * self.cv**2, size)


def _gamma(s: Any, mean: Number, shape: Number) -> Any:
    scale = mean / shape
    return _from_transform(
        s, mean / 2 + scale, lambda k: scale * ((shape + k) / (k + 1)), lambda s: exp(-shape * log1p(s * scale))
    )


@dataclass(frozen=True)
class Uniform(Time, dist="uniform"):
    min: NonNegative
    max: NonNegative

    def with_unit_mean(self) -> Time:
        low = self.min * rate_of(self.mean)
        return Uniform(low, np.maximum(2 - low, low))

    def __post_init__(self) -> None:
        if not holds(self.min <= self.max):
            raise InputError(f"has min {shown(self.min)} above max {shown(self.max)}. Swap them.")

    @classmethod
    def fields_from(cls, spelling: Spelling) -> dict[str, Any]:
        if spelling.rest.keys() & {"min", "max"} or not spelling.one_of("cv", "sd"):
            return spelling.rest
        mean = spelling.mean()
        half = np.sqrt(3.0) * spelling.cv(mean) * mean
        if not holds(half <= mean):
            raise InputError("has so much spread that it would reach below 0. Its sd can be up to 0.577 of its mean.")
        return {"min": mean - half, "max": mean + half, **spelling.rest}

    @property
    def mean(self) -> Number:
        return (self.min + self.max) / 2

    def variance(self) -> Number:
        return (self.max - self.min) ** 2 / 12

    def survival(self, t: Number) -> Number:
        return np.minimum(np.maximum((self.max - t) * rate_of(self.max - self.min), 0.0), 1.0)

    def distribution(self, t: Number) -> Number:
        return where(t < self.max, np.maximum((t - self.min) * rate_of(self.max - self.min), 0.0), 1.0)

    def mean_until(self, t: Number) -> Number:
        within = np.minimum(t, self.max)
        return within - np.maximum(within - self.min, 0.0) * self.distribution(within) / 2

    def quantile(self, below: np.ndarray, above: np.ndarray) -> np.ndarray:
        return self.min * above + self.max * below

    def corners(self) -> list[Number]:
        return [self.min, self.max]

    def tail(self, s: Any) -> Any:
        width = self.max - self.min
        spread = _from_transform(s, width / 2, lambda k: width * (1 / (k + 2)), lambda s: fixed_tail(s * width, 1.0))
        return fixed_tail(s, self.min) + exp(-s * self.min) * spread

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.uniform(self.min, self.max, size)
