"""Encloses a function of the design over a batch of boxes, as a plane with an error and as an interval.

Each variable is written as its box's centre plus its half-width times tᵢ, with −1 ≤ tᵢ ≤ 1. An affine form says that

    |f(t) − centre − Σ slopesᵢ·tᵢ| ≤ error    and    low ≤ f(t) ≤ high,

wherever in the box f is a number. This is affine arithmetic with one error term (Messine, 2002, Extensions of affine
arithmetic). The error shrinks with the square of the box's width, which a small gap needs; the interval is better on
wide boxes and near poles. Each operation adds a bound on its own rounding to the error.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from optq.proof import intervals
from optq.proof.intervals import EPSILON, OUTWARD, UNDERFLOW, Interval

# How much of a box gives NaN. Arithmetic passes on the largest of its operands' values.
NOWHERE, PERHAPS, EVERYWHERE = 0, 1, 2
ROUNDINGS = 16  # more than any operation here chains together, apart from its sums over the slopes
UNBOUNDED_ERROR = 1e30  # stands for an infinite error, and outweighs any finite one


@dataclass(frozen=True, eq=False)
class AffineForm:
    """The last axis of each array runs over the boxes, or has length 1 if they are all alike.

    `error_by_side` divides the error among the sides of a box. It only guides the splitting, and need not be exact.
    """

    centre: np.ndarray
    slopes: np.ndarray  # (variables, boxes)
    error: np.ndarray
    range: Interval
    error_by_side: np.ndarray  # (sides, boxes); the variables are the first sides
    undefined: np.ndarray

    @property
    def low(self) -> np.ndarray:
        return self.range[0]

    @property
    def high(self) -> np.ndarray:
        return self.range[1]

    @cached_property
    def radius(self) -> np.ndarray:
        """How far the function can be from `centre`."""
        return np.abs(self.slopes).sum(axis=0) + self.error

    @cached_property
    def size(self) -> np.ndarray:
        return np.abs(self.centre) + self.radius

    @cached_property
    def shares(self) -> np.ndarray:
        """Each side's part in the function's variation over the box."""
        parts = self.error_by_side + np.zeros_like(self.centre)
        parts[: len(self.slopes)] += np.abs(self.slopes)
        return parts / (parts.sum(axis=0) + UNDERFLOW)

    @property
    def rounding(self) -> float:
        """The relative error of an operation on this form."""
        return (ROUNDINGS + len(self.slopes)) * EPSILON

    @property
    def is_constant(self) -> bool:
        return self.range.shape[1] == 1 and self.low[0] == self.high[0] and not self.undefined.any()

    def constant(self, value: float) -> "AffineForm":
        """A number, as a form with as many variables and sides as this one."""
        return constant(value, len(self.slopes), len(self.error_by_side))

    def within(self, limits: Interval) -> "AffineForm":
        """The form restricted to the designs at which it lies within `limits`. If there are none, it is undefined."""
        low, high = narrowed = intervals.intersect(self.range, limits)
        is_empty = low > high
        return replace(
            self,
            range=np.where(is_empty, self.range, narrowed),
            undefined=np.where(is_empty, EVERYWHERE, self.undefined),
        )

    def narrowed(self, limits: Interval) -> "AffineForm":
        """With a range that is known by other means, and which replaces the plane where it is better."""
        low, high = both = intervals.intersect(self.range, limits)
        limits = np.where(low > high, limits, both)  # then no design of the box is valid, as if all are unstable
        return settled(self.centre, self.slopes, self.error, limits, self.error_by_side, self.undefined)

    def undefined_if(self, perhaps: np.ndarray | bool, surely: np.ndarray | bool = False) -> "AffineForm":
        found = np.where(surely, EVERYWHERE, np.where(perhaps, PERHAPS, NOWHERE))
        return replace(self, undefined=np.maximum(self.undefined, found))

    def __neg__(self) -> "AffineForm":
        return replace(self, centre=-self.centre, slopes=-self.slopes, range=intervals.negate(self.range))

    def __add__(self, other: "AffineForm") -> "AffineForm":
        return settled(
            self.centre + other.centre,
            self.slopes + other.slopes,
            self.error + other.error + self.rounding * (self.size + other.size),
            intervals.add(self.range, other.range),
            self.error_by_side + other.error_by_side,
            np.maximum(self.undefined, other.undefined),
        )

    def __sub__(self, other: "AffineForm") -> "AffineForm":
        return self + -other

    def __mul__(self, other: "AffineForm") -> "AffineForm":
        limits = intervals.multiply(self.range, other.range)
        if self.is_constant and self.low[0] != 0:
            return other.mapped(self.low, 0.0, 0.0, limits)
        if other.is_constant and other.low[0] != 0:
            return self.mapped(other.low, 0.0, 0.0, limits)
        infinity_times_zero = np.where(np.isinf(self.error + other.error), PERHAPS, NOWHERE)
        squares = self.slopes * other.slopes / 2  # tᵢ² is ½ ± ½
        curvature = self.radius * other.radius - np.abs(squares).sum(axis=0)
        own, others = np.abs(self.centre), np.abs(other.centre)
        return settled(
            self.centre * other.centre + squares.sum(axis=0),
            self.centre * other.slopes + other.centre * self.slopes,
            own * other.error + others * self.error + curvature + self.rounding * self.size * other.size,
            limits,
            own * other.error_by_side + others * self.error_by_side + curvature / 2 * (self.shares + other.shares),
            np.maximum(np.maximum(self.undefined, other.undefined), infinity_times_zero),
            operands=(self, other),
        )

    def mapped(
        self, slope: np.ndarray | float, offset: np.ndarray | float, error: np.ndarray | float, limits: Interval
    ) -> "AffineForm":
        """g(f), given that g(x) is within `error` of slope·x + offset, and within `limits`, over this form's range."""
        steepness = np.abs(slope)
        return settled(
            slope * self.centre + offset,
            slope * self.slopes,
            steepness * self.error + error + self.rounding * (steepness * self.size + np.abs(offset) + error),
            limits,
            steepness * self.error_by_side + error * self.shares,
            self.undefined,
            operands=(self,),
        )


def constant(value: float, variables: int, sides: int) -> AffineForm:
    if np.isfinite(value):
        return flat(intervals.between(value, value), variables, np.zeros((sides, 1)))
    if np.isnan(value):
        return flat(intervals.EVERYTHING, variables, np.zeros((sides, 1))).undefined_if(True, True)
    beyond = np.sort(np.sign(value) * np.array([[intervals.LARGEST], [np.inf]]), axis=0)
    return replace(flat(beyond, variables, np.zeros((sides, 1))), undefined=np.array([NOWHERE]))


def variable(limits: Interval, position: int, variables: int, sides: int) -> AffineForm:
    """One of the variables, which runs between `limits`."""
    centre, half_width = _midpoint_and_radius(limits)
    slopes = np.zeros((variables, len(centre)))
    slopes[position] = half_width
    return AffineForm(centre, slopes, np.zeros(len(centre)), limits, np.zeros((sides, 1)), np.zeros(1, int))


def flat(limits: Interval, variables: int, shares: np.ndarray) -> AffineForm:
    """A function of which only the range is known. `shares` says which sides make it wide."""
    centre, half_width = _midpoint_and_radius(limits)
    is_bounded = np.isfinite(half_width)
    return AffineForm(
        np.where(is_bounded, centre, 0.0),
        np.zeros((variables, len(centre))),
        np.where(is_bounded, half_width, np.inf),
        limits,
        shares * np.where(is_bounded, half_width, UNBOUNDED_ERROR),
        np.where(is_bounded, NOWHERE, PERHAPS),  # ∞ − ∞ and 0·∞ may follow
    )


def settled(
    centre: np.ndarray,
    slopes: np.ndarray,
    error: np.ndarray,
    limits: Interval,
    error_by_side: np.ndarray,
    undefined: np.ndarray,
    operands: tuple[AffineForm, ...] = (),
) -> AffineForm:
    """A form from a plane and an interval. The plane narrows the interval, and is dropped if it is the wider one."""
    rounding = (ROUNDINGS + len(slopes)) * EPSILON
    error = error + UNDERFLOW
    radius = np.abs(slopes).sum(axis=0) + error
    reach = radius + rounding * (radius + np.abs(centre))
    low, high = narrowed = intervals.intersect(limits, centre + OUTWARD * reach)
    if (low > high).any():  # no design of the box meets what was assumed, so either enclosure will do
        low, high = narrowed = np.where(low > high, limits, narrowed)
    plane = AffineForm(centre, slopes, error, narrowed, error_by_side, undefined)
    is_useful = (error <= high - low) & (reach < np.inf)
    if is_useful.all():
        return plane
    shares = sum(operand.shares for operand in operands) / len(operands) if operands else plane.shares
    level = flat(narrowed, len(slopes), np.nan_to_num(shares, nan=0.0, posinf=1.0))
    return chosen(is_useful, plane, replace(level, undefined=np.maximum(undefined, level.undefined)))


def chosen(first: np.ndarray, a: AffineForm, b: AffineForm) -> AffineForm:
    """The form `a` in the boxes where `first` holds, and `b` in the others."""
    if first.all():
        return a
    if not first.any():
        return b
    return AffineForm(
        np.where(first, a.centre, b.centre),
        np.where(first, a.slopes, b.slopes),
        np.where(first, a.error, b.error),
        np.where(first, a.range, b.range),
        np.where(first, a.error_by_side, b.error_by_side),
        np.where(first, a.undefined, b.undefined),
    )


def either(a: AffineForm, b: AffineForm, shares: np.ndarray) -> AffineForm:
    """A function that equals `a` at some designs and `b` at the others. `shares` says which sides decide that."""
    apart = (np.abs(a.centre - b.centre) + np.abs(a.slopes - b.slopes).sum(axis=0)) / 2
    both = settled(
        (a.centre + b.centre) / 2,
        (a.slopes + b.slopes) / 2,
        np.maximum(a.error, b.error) + apart + a.rounding * (a.size + b.size),
        intervals.hull(a.range, b.range),
        np.maximum(a.error_by_side, b.error_by_side) + apart * shares,
        np.maximum(a.undefined, b.undefined),
    )
    found = chosen(a.undefined == EVERYWHERE, b, chosen(b.undefined == EVERYWHERE, a, both))
    return found.undefined_if(np.maximum(a.undefined, b.undefined) > NOWHERE)


def repeated(form: AffineForm, boxes: int, times: int) -> AffineForm:
    """The form with each box repeated so many times."""
    if form.is_constant:
        return form
    arrays = (getattr(form, field.name) for field in fields(form))
    return AffineForm(*(np.broadcast_to(array, (*array.shape[:-1], boxes)).repeat(times, axis=-1) for array in arrays))


def weighted_sum(form: AffineForm, weights: np.ndarray, boxes: int) -> AffineForm:
    """Adds up each run of len(weights) boxes. The weights are positive."""

    def runs(array: np.ndarray) -> np.ndarray:
        front = array.shape[:-1]
        return np.broadcast_to(array, (*front, boxes * len(weights))).reshape(*front, boxes, len(weights))

    def total(array: np.ndarray) -> np.ndarray:
        return (runs(array) * weights).sum(axis=-1)

    rounding = form.rounding + len(weights) * EPSILON
    limits = total(form.range) + OUTWARD * (rounding * total(np.abs(form.range)) + UNDERFLOW)
    return settled(
        total(form.centre),
        total(form.slopes),
        total(form.error) + rounding * total(form.size),
        intervals.intersect(intervals.EVERYTHING, limits),
        total(form.error_by_side),
        runs(form.undefined).max(axis=-1),
    )


def _midpoint_and_radius(limits: Interval) -> tuple[np.ndarray, np.ndarray]:
    """The midpoint and the radius of an interval, with the radius rounded up."""
    low, high = limits
    middle = np.where(low == high, low, low / 2 + high / 2)
    return middle, np.maximum(high - middle, middle - low) * (1 + 2 * EPSILON)
