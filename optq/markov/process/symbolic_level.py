"""A queue's level as a symbol n, which stands for all high levels at once.

Sums and products of it are polynomials. A polynomial keeps its sign beyond its last root, so a comparison is answered
as for a very large n, and that root is noted as a threshold. Code that runs through on the symbol thus takes one path
at every level from the highest threshold up.
"""

import math
import numbers
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any, NoReturn

import numpy as np

from optq.tracing.introspection import frames
from optq.tracing.symbol import Number, Symbol

HIGHEST_POWER = 8
HIGHEST_THRESHOLD = 2**62
# What can be done with any function of the level. NumPy's functions call the methods that have their names.
UNKNOWN_RESULT = """
    __add__ __radd__ __sub__ __rsub__ __mul__ __rmul__ __truediv__ __rtruediv__ __floordiv__ __rfloordiv__ __mod__
    __rmod__ __pow__ __rpow__ __neg__ __pos__ __abs__ __and__ __rand__ __or__ __ror__ __xor__ __rxor__ __invert__
    __lshift__ __rlshift__ __rshift__ __rrshift__ __round__ __floor__ __ceil__ __trunc__ __lt__ __le__ __gt__ __ge__
    __eq__ __ne__ exp expm1 log log1p sqrt tanh
"""
NEEDS_VALUE = "__bool__ __index__ __int__ __float__ __divmod__ __rdivmod__ __str__ __repr__ __format__"


class NeedsValue(BaseException):
    """The code needs the level's actual value. It is no Exception, so that `except Exception` lets it pass."""


@dataclass
class Run:
    """What one run of the user's code did with the level."""

    thresholds: set[int] = field(default_factory=set)  # the first level above each root
    hashes: int = 0  # how often it was hashed, as for a key
    needs_value: bool = False  # kept, since a bare `except` may swallow the exception

    def give_up(self) -> NoReturn:
        self.needs_value = True
        raise NeedsValue


class OfLevel:
    """Some function of the level, such as n % 2 or 1 / n. It can be computed with, but no branch can depend on it."""

    def __init__(self, run: Run) -> None:
        self.run = run

    def _unknown(self, other: Any = None) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else OfLevel(self.run)

    def _needs_value(self, *_: Any) -> NoReturn:
        self.run.give_up()

    def __hash__(self) -> int:
        self.run.hashes += 1
        return id(self)

    def __getattr__(self, name: str) -> Any:
        if hasattr(int, name) and not name.startswith("_"):
            self.run.give_up()
        raise AttributeError(name)


for _name in UNKNOWN_RESULT.split():
    setattr(OfLevel, _name, OfLevel._unknown)
for _name in NEEDS_VALUE.split():
    setattr(OfLevel, _name, OfLevel._needs_value)


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[["Polynomial", Any], Any]:
    def method(self: "Polynomial", other: Any) -> Any:
        if type(other) is not Symbol and isinstance(other, float) and not math.isfinite(other):
            return compare(0, other)
        difference = self.__sub__(other)
        if difference is NotImplemented or type(difference) is OfLevel:
            return difference
        return compare(difference.sign() if type(difference) is Polynomial else difference, 0)

    return method


class Polynomial(OfLevel):
    """Σ coefficients[k]·nᵏ. It is never a constant, which is given as a plain number."""

    def __init__(self, run: Run, coefficients: Sequence[Number] = (0, 1)) -> None:
        super().__init__(run)
        self.coefficients = coefficients

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """`isinstance` asks for this. To all code but optq's own, a polynomial is the number that it stands for."""
        if frames.is_optq(frames.caller()):
            return Polynomial
        return int if all(isinstance(number, int) for number in self.coefficients) else float

    def sign(self) -> int:
        """Its sign at high levels. Where that depends on the design, the trace branches."""
        coefficients = list(self.coefficients)
        while len(coefficients) > 1 and coefficients[-1] == 0:
            coefficients.pop()
        self.run.thresholds.add(self._above_roots(coefficients))
        leading = coefficients[-1]
        return 1 if leading > 0 else -1 if leading < 0 else 0

    def _above_roots(self, coefficients: list[Number]) -> int:
        *lower, leading = coefficients
        if not lower:
            return 0
        if len(lower) == 1 and Symbol not in map(type, coefficients):
            root = -lower[0] / leading
            if not root < HIGHEST_THRESHOLD:
                self.run.give_up()
            is_exact = all(isinstance(number, numbers.Integral) for number in coefficients)
            return math.floor(max(root, -2)) + (1 if is_exact else 2)  # rounding may move it by a level
        level = 1  # Cauchy's bound: the leading term outweighs all the others
        while not sum(abs(number) * float(level) ** (k - len(lower)) for k, number in enumerate(lower)) < abs(leading):
            level *= 2
            if level > HIGHEST_THRESHOLD:
                self.run.give_up()
        return level

    def _made(self, coefficients: list[Number]) -> Any:
        while len(coefficients) > 1 and type(coefficients[-1]) is not Symbol and coefficients[-1] == 0:
            coefficients.pop()
        return Polynomial(self.run, coefficients) if len(coefficients) > 1 else coefficients[0]

    def __add__(self, other: Any) -> Any:
        terms = coefficients_of(other)
        if terms is None:
            return other if type(other) is OfLevel else NotImplemented
        return self._made([a + b for a, b in zip_longest(self.coefficients, terms, fillvalue=0)])

    def __mul__(self, other: Any) -> Any:
        terms = coefficients_of(other)
        if terms is None:
            return other if type(other) is OfLevel else NotImplemented
        product: list[Number] = [0] * (len(self.coefficients) + len(terms) - 1)
        for i, a in enumerate(self.coefficients):
            for j, b in enumerate(terms):
                product[i + j] = product[i + j] + a * b
        return self._made(product)

    def __sub__(self, other: Any) -> Any:
        is_number = coefficients_of(other) is not None or type(other) is OfLevel
        return self + -1 * other if is_number else NotImplemented

    def __rsub__(self, other: Any) -> Any:
        return (-self).__add__(other)

    def __neg__(self) -> Any:
        return self * -1

    def __abs__(self) -> Any:
        return self * self.sign()

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, OfLevel) or coefficients_of(other) is None:
            return self._unknown(other)
        return self * (1 / other)

    def __pow__(self, exponent: Any) -> Any:
        if type(exponent) in (int, float) and exponent in range(HIGHEST_POWER + 1):
            return math.prod([self] * int(exponent))
        return self._unknown(exponent)

    def __bool__(self) -> bool:
        return self.sign() != 0

    __hash__ = OfLevel.__hash__
    __radd__, __rmul__ = __add__, __mul__
    __lt__, __le__, __gt__ = _comparison(operator.lt), _comparison(operator.le), _comparison(operator.gt)
    __ge__, __eq__, __ne__ = _comparison(operator.ge), _comparison(operator.eq), _comparison(operator.ne)


def coefficients_of(value: Any) -> Sequence[Number] | None:
    """Of a polynomial or a constant, and None for anything else."""
    if type(value) is Polynomial:
        return value.coefficients
    if type(value) is np.ndarray and value.ndim == 0:  # as from numpy.where
        return coefficients_of(value.item())
    return (value,) if type(value) is Symbol or isinstance(value, numbers.Real | np.bool_) else None
