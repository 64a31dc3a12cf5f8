"""Avoids catastrophic cancellation in differences of means, such as `1 - availability`.

A mean is linear: 1 − E[up] = E[1 − up]. The left side cancels to nothing below 1e-16, while the right side is a sum of
small positive chances. So a mean remembers the reward that it is the mean of, sums and multiples of means remember
theirs, and a difference is solved afresh as the mean of the combined reward.

Products and powers of means, as for units in series, are no means. Their complements follow from those of their parts:
with u = 1 − a and v = 1 − b, 1 − ab = u + av and 1 − aⁿ = −expm1(n log1p(−u)).
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from optq.tracing.linearity import is_linear


@dataclass(frozen=True)
class Named:
    """One of a model's rewards."""

    key: Hashable

    def earned(self, reward: Callable[[Any], np.ndarray]) -> np.ndarray:
        return reward(self.key)


@dataclass(frozen=True)
class Combination:
    """A reward made of others by arithmetic. It can stand wherever a reward's key does.

    It keeps the steps as they were written. Collected into coefficients, 1 − n/49 would not be exactly 0 at n = 49.
    """

    operation: np.ufunc
    left: "Combination | Named | float"
    right: "Combination | Named | float"
    steps: int

    def earned(self, reward: Callable[[Any], np.ndarray]) -> np.ndarray:
        """What each state earns, given that for each named reward."""
        operands = [side if isinstance(side, float) else side.earned(reward) for side in (self.left, self.right)]
        return self.operation(*operands)

    def named_keys(self) -> list[Any]:
        keys: list[Any] = []
        for side in (self.left, self.right):
            if isinstance(side, Combination):
                keys += side.named_keys()
            elif isinstance(side, Named):
                keys.append(side.key)
        return keys


class Linear(NamedTuple):
    """What a number is the mean of. `mean_of` gives None for a combination that it cannot improve on."""

    mean_of: Callable[[Combination], Any]
    reward: Combination | Named
    depth: int = 0  # of the products and powers that it is made of


MAX_STEPS = 30  # a longer sum or product is no complement, and is left to plain arithmetic
NEAR_ONE = 0.5  # the complement of a number that is further from 1 has no digits to lose


def as_mean(value: Any, linear: Linear) -> Any:
    """The same float or symbol, which now knows what it is the mean of."""
    if hasattr(value, "with_linear"):
        return value.with_linear(linear)
    mean = FloatMean(value)
    mean.linear = linear
    return mean


def with_complement(chance: Any, complement: Callable[[], Any], depth: int = 0) -> Any:
    """A chance whose complement has a formula of its own."""

    def mean_of(combination: Combination) -> Any:
        if_so, if_not = combination.earned(lambda _: np.array([1.0, 0.0])).tolist()
        return if_not * complement() if if_so == 0 else None

    return as_mean(chance, Linear(mean_of, Named("chance"), depth))


def kept_linear(operation: np.ufunc, left: Any, right: Any, result: Any) -> Any:
    """`result`, which is `operation(left, right)`, with all its digits if it is the mean of some reward."""
    left_form, right_form = getattr(left, "linear", None), getattr(right, "linear", None)
    means = [form for form in (left_form, right_form) if form is not None]
    if not means or result is NotImplemented:
        return result
    depth = 1 + max(mean.depth for mean in means)
    if depth > MAX_STEPS:
        return result
    if operation is np.multiply and left_form is not None and right_form is not None:
        return with_complement(result, lambda: _complement_of_product(left, right, result), depth)
    if operation is np.power and left_form is not None:
        return with_complement(result, lambda: _complement_of_power(left, right, result), depth)
    are_of_one_solve = means[0].mean_of is means[-1].mean_of
    if not (are_of_one_solve and is_linear(operation.__name__, (left_form is not None, right_form is not None))):
        return result
    operands: list[Any] = []
    for side, form in ((left, left_form), (right, right_form)):
        if form is not None:
            operands.append(form.reward)
        elif issubclass(type(side), int | float):  # not isinstance, to which a symbol may pass for a float
            operands.append(float(side))
        else:
            return result
    steps = 1 + sum(operand.steps for operand in operands if isinstance(operand, Combination))
    if steps > MAX_STEPS:
        return result
    linear = means[0]._replace(reward=Combination(operation, operands[0], operands[1], steps))
    exact = linear.mean_of(linear.reward) if _can_cancel(linear.reward) else None
    return as_mean(result if exact is None else exact, linear)


def _complement_of_product(left: Any, right: Any, product: Any) -> Any:
    shortfall = 1 - left
    return _near_one(shortfall, np.add(shortfall, np.multiply(left, 1 - right)), product)


def _complement_of_power(base: Any, exponent: Any, power: Any) -> Any:
    shortfall = 1 - base
    logarithm = np.log1p(np.negative(np.minimum(shortfall, NEAR_ONE)))
    return _near_one(shortfall, np.negative(np.expm1(np.multiply(exponent, logarithm))), power)


def _near_one(shortfall: Any, complement: Any, whole: Any) -> Any:
    """`complement` where the `shortfall` from 1 is small, and elsewhere 1 − `whole` as it stands."""
    return np.where(np.absolute(shortfall) < NEAR_ONE, complement, np.subtract(1.0, whole))


def _can_cancel(combination: Any) -> bool:
    """Whether the last step sets something against something else, as a − b and −a + b do."""
    if combination.operation not in (np.add, np.subtract) or 0.0 in (combination.left, combination.right):
        return False
    left, right = (
        side if isinstance(side, float) else side.earned(lambda _: 1.0)
        for side in (combination.left, combination.right)
    )
    return combination.operation is np.subtract or bool(left * right < 0)


def _operator(operation: np.ufunc, swap: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        if not issubclass(type(other), int | float):
            return operation(other, np.float64(self)) if swap else operation(np.float64(self), other)
        left, right = (other, self) if swap else (self, other)
        return kept_linear(operation, left, right, operation(float(left), float(right)))

    return method


class FloatMean(np.float64):
    """A float that knows what it is the mean of."""

    linear: Linear

    __add__, __radd__ = _operator(np.add), _operator(np.add, swap=True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, swap=True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, swap=True)
    __truediv__ = _operator(np.divide)
    __pow__ = _operator(np.power)  # type: ignore[assignment]
