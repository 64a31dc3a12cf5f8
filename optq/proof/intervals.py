"""Interval arithmetic that rounds outward (Moore, 1966, Interval Analysis).

An interval is an array (2, boxes) of lower and upper ends, which may be infinite. NumPy rounds to the nearest float,
so each end is then moved outward by more than that rounding. An end that is known to be exact stays, so that 6 / 3 is
2 for `floor` and for a strict constraint, and a rate that starts at 0 is never taken for negative.
"""

import numpy as np

EPSILON = 2.0**-52  # twice the largest relative error of one rounding
LIBRARY_ERROR = 16 * EPSILON  # allowed to NumPy's exp, log and power, which are tested to 4 units in the last place
UNDERFLOW = 1e-305  # more than a result loses by being too small for a float
LARGEST = float(np.finfo(float).max)
EVERYTHING = np.array([[-np.inf], [np.inf]])
NOT_NEGATIVE = np.array([[0.0], [np.inf]])
OUTWARD = np.array([[-1.0], [1.0]])

Interval = np.ndarray


def between(low: np.ndarray | float, high: np.ndarray | float) -> Interval:
    return np.array(np.broadcast_arrays(low, high), float).reshape(2, -1)


def intersect(a: Interval, b: Interval) -> Interval:
    """The common part, whose ends cross if there is none. An end that is NaN says nothing."""
    return np.array((np.fmax(a[0], b[0]), np.fmin(a[1], b[1])))


def hull(a: Interval, b: Interval) -> Interval:
    return np.array((np.minimum(a[0], b[0]), np.maximum(a[1], b[1])))


def negate(a: Interval) -> Interval:
    return -a[::-1]


def magnitude(a: Interval) -> Interval:
    """The range of |x|."""
    low, high = a
    return np.array((np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high)))


def add(a: Interval, b: Interval) -> Interval:
    total = a + b
    exact = (total - a == b) & (total - b == a)  # one of the two differences is always exact (Dekker, 1971)
    slack = np.where(exact, 0.0, EPSILON * np.abs(total))
    return _without_nan(total + OUTWARD * slack, total)


def multiply(a: Interval, b: Interval) -> Interval:
    left, right = a[:, None], b[None]
    has_zero = (left == 0) | (right == 0)
    corners = np.where(has_zero, 0.0, left * right)
    return _around(corners, has_zero | (_is_short(left) & _is_short(right)))


def divide(a: Interval, b: Interval) -> Interval:
    """A divisor that ends at 0 gives the limit from its own side; one with 0 inside gives the whole line."""
    low, high = b
    is_negative = low < 0
    top, bottom = a[:, None], np.where(is_negative, -np.abs(b), np.abs(b))[None]
    vanishes = (top == 0) | np.isinf(bottom)
    corners = np.where(vanishes, 0.0, top / bottom)
    exact = vanishes | (_is_short(corners) & _is_short(bottom) & (corners * bottom == top))
    return np.where(is_negative & (high > 0), EVERYTHING, _around(corners, exact))


def from_library(ends: np.ndarray, error: float = LIBRARY_ERROR) -> Interval:
    """The range of a monotone function, from what NumPy gave at the two ends, in either order."""
    return _around(ends[None], np.False_, error)


def _is_short(x: np.ndarray) -> np.ndarray:
    """Whether x has at most 24 significant bits. The product of two such numbers is exact."""
    return x.astype(np.float32) == x


def _around(corners: np.ndarray, exact: np.ndarray | np.bool_, error: float = EPSILON) -> Interval:
    """The hull of rounded values. Rounding never changes a sign, so no end is moved across 0."""
    size = np.abs(corners)
    slack = np.where(exact, 0.0, error * size + UNDERFLOW)
    inner = np.maximum(np.fmin(size - slack, LARGEST), 0.0)
    outer = size + slack
    is_negative = np.signbit(corners)
    low = np.where(is_negative, -outer, inner).min(axis=(0, 1))
    high = np.where(is_negative, -inner, outer).max(axis=(0, 1))
    return np.array((low, high))


def _without_nan(ends: Interval, rounded: np.ndarray) -> Interval:
    """Widening a sum that overflowed gives NaN. Its true value lies beyond the largest float."""
    if not np.isnan(ends).any():
        return ends
    beyond = np.where(np.isnan(rounded), EVERYTHING, np.clip(rounded, -LARGEST, LARGEST))
    return np.where(np.isnan(ends), beyond, ends)
