"""Dual numbers, for forward differentiation. A generating function at 1 + ε gives a probability and a mean."""

from typing import Any

import numpy as np

from optq.tracing import symbol
from optq.tracing.symbol import Number


class Series:
    """value + slope·ε. Both may be floats, symbols or arrays."""

    __slots__ = ("slope", "value")
    __array_ufunc__ = None  # so that array * series comes here

    def __init__(self, value: Number, slope: Number) -> None:
        self.value, self.slope = value, slope

    @classmethod
    def of(cls, x: Any) -> "Series":
        return x if isinstance(x, Series) else cls(x, 0.0)

    def __add__(self, other: Any) -> "Series":
        other = Series.of(other)
        return Series(self.value + other.value, self.slope + other.slope)

    def __mul__(self, other: Any) -> "Series":
        if isinstance(other, Series):
            return Series(self.value * other.value, self.value * other.slope + self.slope * other.value)
        return Series(self.value * other, self.slope * other)

    def __truediv__(self, other: Any) -> "Series":
        other = Series.of(other)
        quotient = np.divide(self.value, other.value)
        return Series(quotient, np.divide(self.slope - quotient * other.slope, other.value))

    def __neg__(self) -> "Series":
        return Series(-self.value, -self.slope)

    def __sub__(self, other: Any) -> "Series":
        return self + -other

    def __rsub__(self, other: Any) -> "Series":
        return -self + other

    def __rtruediv__(self, other: Any) -> "Series":
        return Series.of(other) / self

    __radd__, __rmul__ = __add__, __mul__


def value_of(x: Any) -> Number:
    return x.value if isinstance(x, Series) else x


def exp(x: Any) -> Any:
    if isinstance(x, Series):
        value = np.exp(x.value)
        return Series(value, value * x.slope)
    return np.exp(x)


def log1p(x: Any) -> Any:
    if isinstance(x, Series):
        return Series(np.log1p(x.value), x.slope / (1 + x.value))
    if isinstance(x, np.ndarray | complex):
        from scipy import special  # NumPy's loses small complex arguments

        return special.log1p(x)
    return np.log1p(x)


def where(condition: Number, yes: Any, no: Any) -> Any:
    if isinstance(yes, Series) or isinstance(no, Series):
        yes, no = Series.of(yes), Series.of(no)
        return Series(symbol.where(condition, yes.value, no.value), symbol.where(condition, yes.slope, no.slope))
    return symbol.where(condition, yes, no)
