"""`Time`, the base of the distributions that models use and that are fitted to records.

Closed-form models use the transform of the tail, T*(s) = ∫ exp(−st)·P(T > t) dt. The usual Laplace–Stieltjes transform
is 1 − s·T*(s). Formulas written with T* have no 0/0 at s = 0, where T* is simply the mean. Clocks use `phases` where
there are any, and otherwise `quantile`. So does the simulation of a Markov model; that of a closed
form uses `sample`.
"""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from optq.errors import InputError, at_key, shown
from optq.parameters import Checked, read_word
from optq.times.spellings import SIZES, SPREADS, Spelling
from optq.tracing.series import Series
from optq.tracing.symbol import Number

_FAMILIES: dict[str, type["Time"]] = {}


class Phases(NamedTuple):
    """A phase-type representation: the time to absorption of a small Markov chain.

    `moves[i]` lists (next phase, rate) within the time, and `rings[i]` the same for its end. After an end the next
    phase is None, unless the following time goes on from there.
    """

    start: list[tuple[int, Number]]  # each first phase, with its chance
    moves: list[list[tuple[int, Number]]]
    rings: list[list[tuple[int | None, Number]]]
    shared_pace: Number = None  # if copies move on together, at this rate; see smoothing.py


class Time(Checked):
    """The distribution of a random time, such as a service, repair or life time.

    Make one with `Time.of`. A parameter that is annotated as `Time` also takes a dict, such as
    `{"dist": "erlang", "k": 2, "mean": 0.5}`, or the result of `optq.fit`.

    Example:
        >>> repair = optq.Time.of("erlang", k=2, mean=0.5)
        >>> repair.mean, float(repair.variance()), round(float(repair.survival(1)), 4)
        (0.5, 0.125, 0.0916)
    """

    dist: ClassVar[str]
    is_renewal: ClassVar[bool] = True  # whether one time says nothing about the next
    if TYPE_CHECKING:  # a field of some families, and a property of the others
        mean: Any

    def __init_subclass__(cls, dist: str = "") -> None:
        super().__init_subclass__()
        if dist:
            cls.dist = dist
            _FAMILIES[dist] = cls

    @staticmethod
    def of(dist: str, **numbers: Any) -> "Time":
        """Makes a time from the name of its distribution, a key for its size, and a key for its spread.

        Args:
            dist: "exponential", "deterministic", "erlang", "gamma", "lognormal", "weibull", "uniform",
                "hyperexponential", "phase_type" or "map" (a Markovian arrival process).
            **numbers: `mean` or `rate`, with `cv` or `sd`. Or the family's own: `k` (Erlang); `shape` and `scale`
                (gamma, Weibull); `mu` and `sigma` (lognormal); `min` and `max` (uniform); `probabilities` and `means`
                (hyperexponential); `start` and `rates` (phase type); `d0` and `d1` (map).

        Example:
            >>> round(float(optq.Time.of("weibull", shape=2, scale=100).mean), 2)
            88.62
        """
        with at_key("dist"):
            family: type[Time] = read_word(dist, _FAMILIES)
        with np.errstate(all="ignore"):
            fields = family.fields_from(Spelling(family.dist, numbers))
        return family.build(fields, f"key for a time that is {dist}")

    @classmethod
    def fields_from(cls, spelling: Spelling) -> dict[str, Any]:
        """The family's own fields, from any of the ways to write it."""
        return spelling.rest

    @classmethod
    def unchecked(cls, **fields: np.ndarray | tuple[np.ndarray, ...]) -> Self:
        """Many times at once, with an array for each number. A fit tries numbers that a model would refuse."""
        times = object.__new__(cls)
        vars(times).update(fields)
        return times

    @staticmethod
    def families() -> dict[str, type["Time"]]:
        return dict(_FAMILIES)

    @classmethod
    def read(cls, value: Any) -> "Time":
        if isinstance(value, Time):
            return value
        if hasattr(value, "as_time"):  # a fit to records
            return value.as_time()
        if isinstance(value, Mapping) and "records" in value:
            raise InputError("names records, which only a problem or a study fits. Here, pass what optq.fit returns.")
        if not isinstance(value, Mapping) or "dist" not in value:
            raise InputError(f'is {shown(value)}, but must be a time, such as {{ dist = "exponential", mean = 0.5 }}.')
        return Time.of(**value)

    @staticmethod
    def making_room_for(key: str, written: Mapping[str, Any]) -> dict[str, Any]:
        """A time as written, without whatever says the same thing as `key`, as `rate` does for `mean`."""
        rivals = next((group for group in (SIZES, SPREADS) if key in group), ())
        return {name: value for name, value in written.items() if name == key or name not in rivals}

    def as_dict(self) -> dict[str, Any]:
        return {"dist": self.dist} | {field: getattr(self, field) for field in self.fields()}

    def parts(self) -> dict[str, Any]:
        """The attributes that a formula can name, as in `repair.cv`: numbers, or functions that give them."""
        derived = {
            "mean": lambda: self.mean,
            "rate": lambda: np.divide(1.0, self.mean),
            "sd": lambda: np.sqrt(self.variance()),
            "cv": lambda: np.divide(np.sqrt(self.variance()), self.mean),
        }
        return derived | {field: getattr(self, field) for field in self.fields()}

    def variance(self) -> Number:
        tail = self.tail(Series(0.0, 1.0))
        return np.maximum(-2 * tail.slope - tail.value * tail.value, 0.0)

    def tail(self, s: Any) -> Any:
        """T*(s), for a number, a series, or a complex array with Re s ≥ 0."""
        raise NotImplementedError

    def survival(self, t: Number) -> Number:
        """P(T > t), for numbers, symbols and arrays."""
        raise NotImplementedError

    def distribution(self, t: Number) -> Number:
        """The distribution function (CDF), P(T ≤ t), accurate even where it is tiny."""
        return 1 - self.survival(t)

    def log_survival(self, t: Number) -> Number:
        """log P(T > t)."""
        return np.log(self.survival(t))

    def log_density(self, t: Number) -> Number:
        """The logarithm of the density at t > 0, for the families that can be fitted to records."""
        raise NotImplementedError

    def mean_until(self, t: Number) -> Number:
        """E[min(T, t)]."""
        raise NotImplementedError

    def quantile(self, below: np.ndarray, above: np.ndarray) -> np.ndarray:
        """The t with P(T ≤ t) = `below` and P(T > t) = `above`. Both are given, so that each tail keeps its digits."""
        raise NotImplementedError

    def with_unit_mean(self) -> "Time":
        """The same shape. Only for a family that has its mean among its fields."""
        return dataclasses.replace(self, mean=1.0)  # type: ignore[type-var]

    def corners(self) -> list[Number]:
        """The times at which the survival function has a step or a kink."""
        return []

    def phases(self) -> Phases | None:
        """None unless the time is of phase type."""
        return None

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        raise NotImplementedError
