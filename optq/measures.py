"""A model's measures by name, each computed only when it is first asked for."""

import decimal
import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from optq.answer import WORST_ERROR, Answer, Kind
from optq.errors import InputError, shown, suggest
from optq.tracing.symbol import Number, Symbol
from optq.waits import as_key

# A measure's name, or (name, n) for one of a numbered family such as p_failed(3).
Key = str | tuple[str, int]
NO_RIGHT_DIGIT = 0.1  # a relative error above this is stated as an absolute one


class UnknownMeasure(InputError, KeyError):
    """Also a KeyError, so that `measures.get(name)` works."""


@dataclass
class Method:
    """How some measures were solved, where optq had a choice. `error` is their largest estimated relative error."""

    description: str
    is_exact: bool = True
    error: float = 0.0
    error_near_zero: float = 0.0  # the largest absolute one of a measure too small to have that relative error
    only_for: str = ""  # names the measures, if others were left out
    widest_interval: float | None = None  # the largest relative half-width, if any were simulated
    cautions: tuple[str, ...] = ()

    @property
    def is_simulated(self) -> bool:
        return self.widest_interval is not None

    @classmethod
    def of(cls, answers: Iterable[Answer]) -> "Method | None":
        described = [answer for answer in answers if answer.method]
        simulated = [answer for answer in described if answer.kind is Kind.SIMULATED]
        if simulated:
            widths = [_relative_error(answer) for answer in simulated if answer.jackknife is not None and answer.value]
            cautions = tuple(dict.fromkeys(caution for answer in simulated for caution in answer.cautions))
            others = cls.of(answer for answer in described if answer.kind is Kind.ESTIMATED)
            method = others or cls(simulated[0].method, is_exact=False)
            return replace(method, widest_interval=max(widths, default=0.0), cautions=cautions)
        estimated = [answer for answer in described if answer.kind is Kind.ESTIMATED]
        if not estimated:
            return cls(described[0].method) if described else None
        method = cls(estimated[0].method, is_exact=False)
        for answer in estimated:
            if Symbol in (type(answer.value), type(answer.error)):  # each design has its own
                continue
            if answer.error <= NO_RIGHT_DIGIT * abs(answer.value):
                method.error = max(method.error, _relative_error(answer))
            else:
                method.error_near_zero = max(method.error_near_zero, float(answer.error))
        return method

    def __str__(self) -> str:
        if self.is_exact:
            return f"Solved exactly, {self.description}."
        if not self.is_simulated:
            return self._of_approximation()
        said = ["Some of this is simulated." if self.error or self.error_near_zero else "This is simulated."]
        if self.widest_interval:
            said.append(f"Each 95% interval is within ±{_rounded_up(100 * self.widest_interval):g}% of its value.")
        if self.error or self.error_near_zero:
            said.append(self._of_approximation().replace("This is", "Some is", 1))
        return " ".join([*said, *self.cautions])

    def _of_approximation(self) -> str:
        error = f"{_rounded_up(self.error):.1e}" if self.error else f"at most {WORST_ERROR:g}"
        whose = f"For {self.only_for}, its" if self.only_for else "Its"
        said = f"This is an approximation, {self.description}. {whose} estimated relative error is {error}."
        if self.error_near_zero:
            off = _rounded_up(self.error_near_zero)
            said += f" A measure that is all but 0 may have no right digit, and be off by {off:.1e}."
        return said


def _relative_error(answer: Answer) -> float:
    return float(answer.error / abs(answer.value)) if answer.error else 0.0


def _rounded_up(error: float) -> float:
    """To two digits."""
    return float(decimal.Context(2, decimal.ROUND_CEILING).create_decimal(f"{error:.9e}"))


class Measures(Mapping[str, Number]):
    """`families` are the numbered measures. `derived` names those that are not means of rewards."""

    def __init__(
        self,
        names: Iterable[str],
        compute: Callable[[Any], Number],
        families: Iterable[str] = (),
        answer: Callable[[Any], Answer] | None = None,
    ) -> None:
        """`answer` gives a measure with its error and its route. Without it, all are exact."""
        self.names = dict.fromkeys(names)
        self.families = set(families)
        self.derived: set[str] = set()
        self.may_be_approximate = self.has_left_out = False
        self.complements: list[Answer] = []  # such as of `1 - availability`, which were solved as means of their own
        self._compute, self._answer = compute, answer
        self._known: dict[Key, Number] = {}

    @classmethod
    def of(cls, values: Mapping[Any, Any], answer: Callable[[Any], Answer] | None = None) -> "Measures":
        """From numbers, or from functions that compute them. A key `(name,)` gives a family, as a function of n."""

        def compute(key: Key) -> Number:
            if isinstance(key, tuple):
                family, number = key
                return values[(family,)](number)
            return values[key]() if callable(values[key]) else values[key]

        names = [key for key in values if isinstance(key, str)]
        families = [key[0] for key in values if isinstance(key, tuple)]
        return cls(names, compute, families, answer)

    def answer(self, key: Key) -> Answer:
        return self._answer(self._read(key)) if self._answer else Answer(self[key])

    @property
    def method(self) -> Method | None:
        """Of the measures that were asked for so far. None if optq had no choice to tell of."""
        method = Method.of([*map(self.answer, list(self._known)), *self.complements])
        return replace(method, only_for=", ".join(map(str, self._known))) if method and self.has_left_out else method

    def __or__(self, other: Mapping[Any, Any]) -> Any:
        if not isinstance(other, Measures):
            lazily = {name: partial(self.__getitem__, name) for name in self}
            return lazily | {(family,): partial(self._numbered, family) for family in self.families} | dict(other)

        def owner(key: Key) -> Measures:
            return other if key in other else self

        names, families = self.names | other.names, self.families | other.families
        both = Measures(names, lambda key: owner(key)[key], families, lambda key: owner(key).answer(key))
        both.may_be_approximate = self.may_be_approximate or other.may_be_approximate
        both.complements = self.complements
        return both

    def _numbered(self, family: str, number: int) -> Number:
        return self[family, number]

    def __contains__(self, key: object) -> bool:
        known = self._read(key)
        return known[0] in self.families if isinstance(known, tuple) else known in self.names

    def _read(self, key: Any) -> Key:
        return key if key in self.names else as_key(key)

    def __getitem__(self, key: Key) -> Number:
        key = self._read(key)
        if key not in self._known:
            if key not in self:
                name = key if isinstance(key, str) else key[0]
                raise UnknownMeasure(f"'{name}' is not a measure here. {suggest(name, [*self, *self.families])}")
            value = self._compute(key)
            if isinstance(value, np.ndarray) and value.shape == ():
                value = value.item()
            if not isinstance(value, Symbol | numbers.Real | np.bool_):
                raise InputError(f"The measure '{key}' is {shown(value)}, but must be a number.")
            # NumPy's floats divide by zero as the kernels do.
            self._known[key] = value if isinstance(value, Symbol | np.float64) else np.float64(value)
        return self._known[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)
