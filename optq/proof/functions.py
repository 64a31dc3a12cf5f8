"""Encloses the smooth functions of an affine form: quotients, roots, powers, exponentials and logarithms.

Each is convex or concave over the range in question. Such a function lies on one side of any tangent, and is farthest
from that tangent at an end of the range. The line halfway between gives the plane, and half the distance its error.
"""

from collections.abc import Callable

import numpy as np

from optq.proof import intervals
from optq.proof.affine import EVERYWHERE, NOWHERE, PERHAPS, AffineForm, chosen, either, flat
from optq.proof.intervals import LIBRARY_ERROR, NOT_NEGATIVE, Interval

Curve = Callable[[np.ndarray], np.ndarray]


def exp(x: AffineForm) -> AffineForm:
    return monotone(x, np.exp, np.exp)


def expm1(x: AffineForm) -> AffineForm:
    return monotone(x, np.expm1, np.exp)


def log(x: AffineForm) -> AffineForm:
    return monotone(from_least(x, 0.0), np.log, np.reciprocal)


def log1p(x: AffineForm) -> AffineForm:
    return monotone(from_least(x, -1.0), np.log1p, lambda at: 1 / (1 + at))


def sqrt(x: AffineForm) -> AffineForm:
    return monotone(from_least(x, 0.0), np.sqrt, lambda at: 0.5 / np.sqrt(at))


def square(x: AffineForm) -> AffineForm:
    size = intervals.magnitude(x.range)
    return _convex_or_concave(x, np.square, lambda at: 2 * at, x.range.mean(axis=0), intervals.multiply(size, size))


def absolute(x: AffineForm) -> AffineForm:
    """Across 0, |x| lies between its chord and the parallel line through the origin."""
    low, high = x.range
    slope = np.clip((high + low) / (high - low), -1, 1)
    height = (np.abs(x.range) - slope * x.range).max(axis=0) + LIBRARY_ERROR * (high - low)
    across = x.mapped(slope, height / 2, height / 2, intervals.magnitude(x.range))
    return chosen(low >= 0, x, chosen(high <= 0, -x, across))


def divide(a: AffineForm, b: AffineForm) -> AffineForm:
    """a/b = q + (a − q·b)/b for any q. With q the quotient at the centre, what a and b share cancels first."""
    limits = intervals.divide(a.range, b.range)
    inverse = _reciprocal(b)
    if a.is_constant or b.is_constant:
        quotient = a * inverse
    else:
        rough = np.nan_to_num(a.centre / b.centre, nan=0.0, posinf=0.0, neginf=0.0)
        q = flat(intervals.between(rough, rough), len(a.slopes), np.zeros((len(a.error_by_side), 1)))
        quotient = q + (a - q * b) * inverse
    is_zero_over_zero = ~a.range.any(axis=0) & ~b.range.any(axis=0)
    by_range = flat(limits, len(a.slopes), (a.shares + b.shares) / 2)
    undefined = np.maximum(a.undefined, b.undefined)
    found = chosen(np.isfinite(quotient.error), quotient.within(limits), by_range)
    return found.undefined_if((undefined > NOWHERE) | _contains(b, 0), (undefined == EVERYWHERE) | is_zero_over_zero)


def power(base: AffineForm, exponent: AffineForm) -> AffineForm:
    """A negative base has a power only for a whole exponent, whose parity gives the sign."""
    may_be_whole = np.floor(exponent.high) >= exponent.low
    base = chosen(may_be_whole, base, from_least(base, 0.0))
    found = size = _power_of_size(absolute(base).within(NOT_NEGATIVE), exponent)
    if (base.low < 0).any():
        is_fixed = exponent.low == exponent.high
        is_even = is_fixed & (exponent.low % 2 == 0)
        signed = either(size, -size, base.shares + exponent.shares).undefined_if(~is_fixed)
        found = chosen((base.low >= 0) | is_even, size, chosen(is_fixed & (base.high < 0), -size, signed))
    # NaN to the power 0 is 1, and so is 1 to the power NaN.
    may_be_one = ((base.undefined >= PERHAPS) & _contains(exponent, 0)) | (
        (exponent.undefined >= PERHAPS) & _contains(base, 1)
    )
    if may_be_one.any():
        return chosen(may_be_one, either(found, base.constant(1.0), base.shares), found)
    return found


def from_least(x: AffineForm, least: float) -> AffineForm:
    """x, as the argument of a function that is NaN below `least`."""
    if (x.low >= least).all():
        return x
    return x.within(intervals.between(least, np.inf)).undefined_if(x.low < least)


def _contains(x: AffineForm, value: float) -> np.ndarray:
    return (x.low <= value) & (value <= x.high)


def _reciprocal(x: AffineForm) -> AffineForm:
    low, high = x.range
    at = np.where(low * high > 0, np.sign(low) * np.sqrt(low * high), np.nan)  # its tangent is parallel to the chord
    limits = intervals.divide(np.ones((2, 1)), x.range)
    return _convex_or_concave(x, np.reciprocal, lambda at: -1 / (at * at), at, limits)


def _power_of_size(size: AffineForm, exponent: AffineForm) -> AffineForm:
    is_fixed = (exponent.low == exponent.high) & (exponent.undefined == NOWHERE)
    p = exponent.low
    fixed = monotone(size, lambda at: np.abs(at) ** p, lambda at: p * at**p / at)
    return fixed if is_fixed.all() else chosen(is_fixed, fixed, exp(exponent * log(size)))


def monotone(x: AffineForm, function: Curve, derivative: Curve, error: float = LIBRARY_ERROR) -> AffineForm:
    """A function that is monotone, and convex or concave. `error` is the relative one of the two that are given."""
    ends = function(x.range + 0.0)  # adding 0 turns −0 into 0
    return _convex_or_concave(x, function, derivative, x.range.mean(axis=0), intervals.from_library(ends, error), error)


def _convex_or_concave(
    x: AffineForm, function: Curve, derivative: Curve, at: np.ndarray, limits: Interval, error: float = LIBRARY_ERROR
) -> AffineForm:
    """A convex or concave function of x whose range is `limits`, by its tangent `at` a point of x's range."""
    at = np.clip(at, x.low, x.high)
    slope = derivative(at)
    points = np.vstack(np.broadcast_arrays(x.low, at, x.high))
    values, line = function(points), slope * points
    above_line = values - line
    least, most = above_line.min(axis=0), above_line.max(axis=0)
    # This also covers the slope's own rounding, which tilts the tangent.
    rounding = 4 * error * (np.abs(values) + np.abs(line)).max(axis=0)
    rounding = rounding + intervals.UNDERFLOW * (1 + np.abs(points).max(axis=0))
    return x.mapped(slope, (least + most) / 2, (most - least) / 2 + rounding, limits)
