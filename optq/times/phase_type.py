"""Phase-type (PH) distributions: hyperexponential and general ones, and the Markovian arrival process (MAP)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Annotated, Any, ClassVar, NoReturn

import numpy as np

from optq import limits
from optq.errors import InputError, shown
from optq.parameters import NonNegative, Probability, Range, Rate
from optq.times.closed_form import rate_of
from optq.times.spellings import Spelling
from optq.times.time import Phases, Time
from optq.tracing.symbol import Number, Symbol, batched, graph_of, holds, reals

PhaseCount = Range(1, limits.PHASES, "the number of phases")
ROUNDING = 1e-9  # by which a sum of chances or of rates may be off


def _require_distribution(name: str, probabilities: tuple[float, ...]) -> None:
    if not holds(abs(sum(probabilities) - 1) < ROUNDING):
        raise InputError(f"adds up to {shown(sum(probabilities))}, but must add up to 1.", name)


@dataclass(frozen=True)
class Hyperexponential(Time, dist="hyperexponential"):
    """One of several exponential times, picked by chance."""

    probabilities: Annotated[tuple[Probability, ...], PhaseCount]
    means: tuple[NonNegative, ...]

    def __post_init__(self) -> None:
        _require_distribution("probabilities", self.probabilities)
        if len(self.means) != len(self.probabilities):
            raise InputError(
                f"has {len(self.means)} items. Give one for each of the {len(self.probabilities)} probabilities.",
                "means",
            )

    @classmethod
    def fields_from(cls, spelling: Spelling) -> dict[str, Any]:
        """A mean and a spread give two phases that each carry half of the mean."""
        if "means" in spelling.rest or not spelling.one_of("cv", "sd"):
            return spelling.rest
        mean = spelling.mean()
        cv = spelling.cv(mean)
        if not holds(cv >= 1):
            raise InputError(f"has a cv of {shown(cv)}, and needs 1 or more. For less spread, use a gamma time.")
        rare = (1 - np.sqrt((cv * cv - 1) / (cv * cv + 1))) / 2
        chances = (1 - rare, rare)
        return {"probabilities": chances, "means": tuple(mean / (2 * chance) for chance in chances), **spelling.rest}

    @property
    def mean(self) -> Number:
        return self.tail(0.0)

    def survival(self, t: Number) -> Number:
        return sum(chance * np.exp(-t * rate_of(mean)) for chance, mean in zip(self.probabilities, self.means))

    def distribution(self, t: Number) -> Number:
        return sum(-chance * np.expm1(-t * rate_of(mean)) for chance, mean in zip(self.probabilities, self.means))

    def log_survival(self, t: Number) -> Number:
        return self._log_mixture(self.probabilities, t)

    def log_density(self, t: Number) -> Number:
        return self._log_mixture([chance * rate_of(mean) for chance, mean in zip(self.probabilities, self.means)], t)

    def _log_mixture(self, weights: Sequence[Number], t: Number) -> Number:
        """log Σ weight·exp(−t/mean), with the longest phase factored out so that nothing underflows."""
        rates = [rate_of(mean) for mean in self.means]
        slowest = reduce(np.minimum, rates)
        return np.log(sum(weight * np.exp(t * (slowest - rate)) for weight, rate in zip(weights, rates))) - t * slowest

    def mean_until(self, t: Number) -> Number:
        parts = zip(self.probabilities, self.means)
        return sum(-chance * mean * np.expm1(-t * rate_of(mean)) for chance, mean in parts)

    def phases(self) -> Phases:
        return Phases(
            _present(self.probabilities), [[] for _ in self.means], [[(None, rate_of(m))] for m in self.means]
        )

    def tail(self, s: Any) -> Any:
        return sum(chance * mean / (1 + s * mean) for chance, mean in zip(self.probabilities, self.means))

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.exponential(rng.choice(self.means, size, p=self.probabilities))


@dataclass(frozen=True)
class PhaseType(Time, dist="phase_type"):
    """`rates` is the sub-generator: minus each phase's total rate on the diagonal, and the moves off it."""

    start: Annotated[tuple[Probability, ...], PhaseCount]
    rates: tuple[tuple[float, ...], ...]

    def __post_init__(self) -> None:
        _require_distribution("start", self.start)
        size = len(self.start)
        if [len(row) for row in self.rates] != [size] * size:
            raise InputError(f"must be {size} rows of {size} numbers, since `start` has {size} phases.", "rates")
        _require_rates("rates", self.rates)
        with np.errstate(all="ignore"):
            if not holds(self.tail(0.0) < math.inf):
                raise InputError("has phases from which the time never ends. Let a row add up to less than 0.", "rates")

    @property
    def mean(self) -> Number:
        return self.tail(0.0)

    def survival(self, t: Number) -> Number:
        return self._at(t, 0)

    def distribution(self, t: Number) -> Number:
        return self._at(t, 1)

    def mean_until(self, t: Number) -> Number:
        return self._at(t, 2)

    def _at(self, t: Number, which: int) -> Number:
        if graph_of(reals((self, t))):
            return batched(PhaseType._by_exponential, self, 1.0 * t)(which)
        return self._by_exponential(t)[which]

    def _by_exponential(self, t: Any) -> np.ndarray:
        """P(T > t), P(T ≤ t) and E[min(T, t)], from exp(Qt) with a column for the end and one for the time spent."""
        from scipy.linalg import expm

        size = len(self.start)
        t, *numbers = np.broadcast_arrays(t, *self.start, *(rate for row in self.rates for rate in row))
        start = np.stack(numbers[:size], axis=-1)
        matrix = np.zeros((*t.shape, size + 2, size + 2))
        matrix[..., :size, :size] = np.stack(numbers[size:], axis=-1).reshape(*t.shape, size, size)
        matrix[..., :size, size] = -matrix[..., :size, :size].sum(axis=-1)
        matrix[..., :size, size + 1] = 1
        found = (start[..., None] * expm(matrix * t[..., None, None])[..., :size, :]).sum(axis=-2)
        return np.array([found[..., :size].sum(axis=-1), found[..., size], found[..., size + 1]])

    def phases(self) -> Phases:
        ends = [np.maximum(-sum(row), 0.0) for row in self.rates]
        rings: list[list[tuple[int | None, Number]]] = [[] if _is_zero(end) else [(None, end)] for end in ends]
        return Phases(_present(self.start), _off_diagonal(self.rates), rings)

    def tail(self, s: Any) -> Any:
        # Eliminate the phases one by one, as GTH does: `ends` is each one's rate of ending or being discounted.
        size = len(self.start)
        rows = [list(row) for row in (*self.rates, self.start)]
        ends = [s + np.maximum(-sum(row), 0.0) for row in self.rates] + [0.0]
        stays: list[Any] = [1.0] * size + [0.0]
        for k in range(size):
            total = ends[k] + sum(rows[k][k + 1 :])
            for i in range(k + 1, size + 1):
                if not _is_zero(rows[i][k]):
                    share = rows[i][k] / total
                    ends[i], stays[i] = ends[i] + share * ends[k], stays[i] + share * stays[k]
                    for j in range(k + 1, size):
                        if not _is_zero(rows[k][j]):
                            rows[i][j] = rows[i][j] + share * rows[k][j]
        return stays[size]

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        rates = np.array(self.rates)
        leaving = -rates.diagonal()
        bounds = ((rates + np.diag(leaving)) / leaving[:, None]).cumsum(axis=1)
        phase, total, going = rng.choice(len(rates), size, p=self.start), np.zeros(size), np.arange(size)
        while len(going):
            total[going] += rng.exponential(1 / leaving[phase])
            phase = (rng.random((len(going), 1)) >= bounds[phase]).sum(axis=1)
            going, phase = going[phase < len(rates)], phase[phase < len(rates)]
        return total


@dataclass(frozen=True)
class MarkovianArrivals(Time, dist="map"):
    """A Markovian arrival process (MAP), whose gaps depend on one another (Neuts, 1979; Lucantoni, 1991).

    `d1` holds the rates of the changes of phase that come with an arrival, and `d0` those that come without one, with
    minus each phase's total rate on its diagonal.
    """

    d0: Annotated[tuple[tuple[float, ...], ...], PhaseCount]
    d1: tuple[tuple[Rate, ...], ...]
    is_renewal: ClassVar[bool] = False

    def __post_init__(self) -> None:
        size = len(self.d0)
        for name, matrix in (("d0", self.d0), ("d1", self.d1)):
            if [len(row) for row in matrix] != [size] * size:
                raise InputError(f"must be {size} rows of {size} numbers.", name)
        _require_rates("d0", self.d0)
        for i, (quiet, arriving) in enumerate(zip(self.d0, self.d1)):
            total = sum(quiet) + sum(arriving)
            if not holds(abs(total) <= -ROUNDING * quiet[i]):
                raise InputError(
                    f"row {i + 1} of d0 and d1 adds up to {shown(total)}, but must add up to 0. Put minus the phase's "
                    "total rate on the diagonal of d0."
                )
        with np.errstate(all="ignore"):
            if not holds(self.mean < math.inf):
                raise InputError("needs arrivals, and a way from each phase to every other. Add rates to d0 or d1.")

    @property
    def mean(self) -> Number:
        return np.divide(1.0, sum(share * sum(row) for share, row in zip(self._long_run(), self.d1)))

    def phases(self) -> Phases:
        """It starts in its long-run phase, as arrivals that have been going on for ever would."""
        rings: list[list[tuple[int | None, Number]]] = [[*_present(row)] for row in self.d1]
        return Phases(_present(self._long_run()), _off_diagonal(self.d0), rings)

    def _long_run(self) -> list[Number]:
        """The share of time in each phase, by GTH elimination on d0 + d1."""
        rates = [[a + b for a, b in zip(quiet, arriving)] for quiet, arriving in zip(self.d0, self.d1)]
        for k in range(len(rates) - 1, 0, -1):
            total = sum(rates[k][:k])
            for i in range(k):
                rates[i][k] = np.divide(rates[i][k], total)
                for j in range(k):
                    rates[i][j] = rates[i][j] + rates[i][k] * rates[k][j]
        weights: list[Number] = [1.0]
        for k in range(1, len(rates)):
            weights.append(sum(weights[i] * rates[i][k] for i in range(k)))
        return [weight / sum(weights) for weight in weights]

    def _refuse(self, *_: Any) -> NoReturn:
        raise InputError(
            "A `map` time has gaps that depend on one another, and this needs independent ones. Use it in the Clock "
            "of a Markov model, or give a time of another kind, such as phase_type."
        )

    tail = survival = mean_until = sample = _refuse  # type: ignore[assignment]


def _is_zero(number: Number) -> bool:
    return type(number) is not Symbol and np.ndim(number) == 0 and number == 0


def _present(row: Sequence[Number]) -> list[tuple[int, Number]]:
    return [(phase, number) for phase, number in enumerate(row) if not _is_zero(number)]


def _off_diagonal(rates: Sequence[Sequence[Number]]) -> list[list[tuple[int, Number]]]:
    return [[(j, rate) for j, rate in _present(row) if j != i] for i, row in enumerate(rates)]


def _require_rates(name: str, rates: Sequence[Sequence[Number]]) -> None:
    """Raises unless it is a sub-generator."""
    for i, row in enumerate(rates):
        signs = [holds(rate < 0 if j == i else rate >= 0) for j, rate in enumerate(row)]
        if not (all(signs) and holds(sum(row) <= -1e-12 * row[i])):
            raise InputError(
                f"row {i + 1} is {shown(list(row))}. Put minus the phase's total rate on the diagonal, and its rates "
                "to other phases, which cannot add up to more, beside it.",
                name,
            )
