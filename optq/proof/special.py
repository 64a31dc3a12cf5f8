"""Encloses the functions of NumPy and SciPy that a trace holds as calls: sinusoids, sigmoids and distributions."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from optq.proof import intervals
from optq.proof.affine import AffineForm, chosen, flat
from optq.proof.functions import Curve, divide, exp, from_least, log, monotone, power
from optq.proof.intervals import LIBRARY_ERROR, OUTWARD

SCIPY_ERROR = 1e-11  # allowed to SciPy's special functions, relative to their value
LARGEST_SHAPE = 1e3  # of a gamma distribution; beyond it, that allowance may be too small
FAR_OUT = 1e12  # beyond this, a transform is only known to lie between its value here and 0
POINTS_AT_A_TIME = 1_000  # each takes some hundred nodes of the rule
PROBABILITIES = np.array([[0.0], [1.0]])


def _sinusoid(x: AffineForm, function: Curve, derivative: Curve, crest: float) -> AffineForm:
    """A sine wave that is 1 at `crest`, by Taylor's bound. Between its crests and troughs, the ends give its range."""
    turns = (x.range - crest) / (2 * np.pi)
    first, last = turns + OUTWARD * LIBRARY_ERROR * (1 + np.abs(turns))
    passes_crest = ~(np.floor(last) < first)
    passes_trough = ~(np.floor(last - 0.5) < first - 0.5)
    low, high = np.sort(function(x.range), axis=0) + OUTWARD * LIBRARY_ERROR
    limits = intervals.between(np.where(passes_trough, -1.0, low), np.where(passes_crest, 1.0, high))
    at, half_width = x.range.mean(axis=0), (x.high - x.low) / 2
    slope = derivative(at)
    rounding = 8 * LIBRARY_ERROR * (1 + np.abs(at) + half_width) * (1 + half_width)
    return x.mapped(slope, function(at) - slope * at, half_width**2 / 2 + rounding, np.clip(limits, -1, 1))


def _sigmoid(x: AffineForm, function: Curve, derivative: Curve, turn: np.ndarray | float = 0.0) -> AffineForm:
    """A monotone function that is steepest at `turn`. Across that, the mean value theorem gives the plane."""
    one_sided = monotone(x, function, derivative, SCIPY_ERROR)
    slopes = derivative(np.vstack(np.broadcast_arrays(x.low, turn, x.high)))
    least, most = slopes.min(axis=0), slopes.max(axis=0)
    at, half_width, slope = x.range.mean(axis=0), (x.high - x.low) / 2, (least + most) / 2
    rounding = 4 * SCIPY_ERROR * (np.abs(function(at)) + np.abs(slopes).max(axis=0) * (np.abs(at) + half_width))
    limits = intervals.from_library(function(x.range), SCIPY_ERROR)
    across = x.mapped(slope, function(at) - slope * at, (most - least) / 2 * half_width + rounding, limits)
    return chosen((x.low >= turn) | (x.high <= turn), one_sided, across)


def _sin(x: AffineForm) -> AffineForm:
    return _sinusoid(x, np.sin, np.cos, crest=np.pi / 2)


def _cos(x: AffineForm) -> AffineForm:
    return _sinusoid(x, np.cos, lambda at: -np.sin(at), crest=0.0)


def _erf_derivative(at: np.ndarray) -> np.ndarray:
    return 2 / np.sqrt(np.pi) * np.exp(-at * at)


def _incomplete_gamma(shape: AffineForm, x: AffineForm, function: Callable[..., np.ndarray], sign: float) -> AffineForm:
    """The distribution of a gamma time, or with the `sign` −1 its survival. Its slope is ± the density."""
    a, x = shape.low, from_least(x, 0.0)

    def density(at: np.ndarray) -> np.ndarray:
        return sign * np.exp(special.xlogy(a - 1, at) - at - special.gammaln(a))

    found = _sigmoid(x, lambda at: function(a, at), density, turn=a - 1).narrowed(PROBABILITIES)
    # The function is monotone in each argument, so with a shape that varies the corners give its range.
    corners = function(np.maximum(shape.range, 0.0)[:, None], x.range[None])
    is_usual = (shape.low > 0) & (shape.high <= LARGEST_SHAPE)
    ends = intervals.from_library(np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))]), SCIPY_ERROR)
    by_corners = flat(np.where(is_usual, ends, PROBABILITIES), len(x.slopes), (shape.shares + x.shares) / 2)
    found = chosen(is_usual & (shape.low == shape.high), found, by_corners)
    return replace(found, undefined=np.maximum(x.undefined, shape.undefined)).undefined_if(~is_usual)


def unit_tail(x: AffineForm, time: Any, derivative: int) -> AffineForm:
    """The tail transform of a time with a mean of 1, or with `derivative` 1 its slope.

    The rule that computes it adds up the transforms of fixed times, with positive weights. So for x ≥ 0 it is monotone,
    and convex or concave, and nowhere more than twice as far from its chord as in the middle.
    """
    low, high = np.clip(x.range, 0.0, FAR_OUT)
    points = np.array([low, low / 2 + high / 2, high])
    chunks = np.array_split(points.ravel(), 1 + points.size // POINTS_AT_A_TIME)
    first, middle, last = values = np.concatenate([time.with_slope(at)[derivative] for at in chunks]).reshape(3, -1)
    slope = np.where(high > low, (last - first) / (high - low), 0.0)
    sag = middle - (first + last) / 2
    rounding = 8 * SCIPY_ERROR * (np.abs(values).max(axis=0) + np.abs(slope) * high)
    is_near = x.high <= FAR_OUT
    limits = intervals.from_library(np.array([first, np.where(is_near, last, 0.0 * last)]), SCIPY_ERROR)
    found = x.mapped(slope, first - slope * low + sag, np.where(is_near, np.abs(sag) + rounding, np.inf), limits)
    return chosen(x.low >= 0, found, flat(intervals.EVERYTHING, len(x.slopes), x.shares))


# By their names as ufuncs.
FURTHER_FUNCTIONS: dict[str, Callable[..., AffineForm]] = {
    "sin": _sin,
    "cos": _cos,
    "tan": lambda x: divide(_sin(x), _cos(x)),
    "arctan": lambda x: _sigmoid(x, np.arctan, lambda at: 1 / (1 + at * at)),
    "tanh": lambda x: _sigmoid(x, np.tanh, lambda at: np.cosh(at) ** -2.0),
    "sinh": lambda x: (exp(x) - exp(-x)) * x.constant(0.5),
    "cosh": lambda x: (exp(x) + exp(-x)) * x.constant(0.5),
    "exp2": lambda x: power(x.constant(2.0), x),
    "log2": lambda x: divide(log(x), log(x.constant(2.0))),
    "log10": lambda x: divide(log(x), log(x.constant(10.0))),
    "erf": lambda x: _sigmoid(x, special.erf, _erf_derivative),
    "erfc": lambda x: _sigmoid(x, special.erfc, lambda at: -_erf_derivative(at)),
    "ndtr": lambda x: _sigmoid(x, special.ndtr, lambda at: np.exp(-at * at / 2) / np.sqrt(2 * np.pi)),
    "expit": lambda x: _sigmoid(x, special.expit, lambda at: special.expit(at) * special.expit(-at)),
    "gammainc": lambda shape, x: _incomplete_gamma(shape, x, special.gammainc, 1.0),
    "gammaincc": lambda shape, x: _incomplete_gamma(shape, x, special.gammaincc, -1.0),
}
