"""Finds where the cost or a constraint jumps along an axis, as it does at a fixed charge or at a `ceil`.

A stretch is cut into four parts, and the search goes on in the part whose change differs most from the median change.
For a smooth function that difference shrinks 16 times at each cut, and at a kink 4 times. At a jump it stays the same.
A jump that is smaller than the curvature's effect across one of the first parts can be missed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

PARTS = 4
PERSISTS = 0.6  # a difference that keeps this share of its size after a cut may be a jump
ROUNDING = 1e-10  # a difference below this share of a function's size is noise
CROOKED = 0.1  # a stretch is suspect if its middle is off the chord by this share of its change; a lone jump gives 0.5
CUTS = 22  # 4²² is about 1e13, so a jump is placed to nearly the last digit


class Jumps(NamedTuple):
    """For each jump: the stretch that it is in, and the points (n, d) just before and just after it."""

    stretches: np.ndarray
    before: np.ndarray
    after: np.ndarray


def jumps_along(values_at: Callable[[np.ndarray], np.ndarray], line: np.ndarray, values: np.ndarray) -> Jumps:
    """The jumps between the points of a line, whose values are known. It looks closely only where one is likely."""
    starts, ends = line[:-1], line[1:]
    with np.errstate(invalid="ignore"):
        off_the_chord = np.abs(values_at((starts + ends) / 2) - (values[:, :-1] + values[:, 1:]) / 2)
        crooked = off_the_chord > CROOKED * np.abs(np.diff(values)) + ROUNDING * np.abs(values[:, 1:])
    suspects = np.flatnonzero(crooked.any(axis=0))
    found = find_jumps(values_at, starts[suspects], ends[suspects])
    return found._replace(stretches=suspects[found.stretches])


def find_jumps(values_at: Callable[[np.ndarray], np.ndarray], starts: np.ndarray, ends: np.ndarray) -> Jumps:
    """At most one jump in each stretch from `starts` to `ends` (n, d). `values_at` gives functions × points."""
    stretches, last_oddness = np.arange(len(starts)), np.zeros(1)
    shares = np.linspace(0, 1, PARTS + 1)[:, None]
    noise = np.zeros(1)
    for cut in range(CUTS):
        if not len(stretches):
            break
        points = starts[:, None] + shares * (ends - starts)[:, None]
        points[:, -1] = ends
        values = values_at(points.reshape(-1, starts.shape[1])).reshape(-1, len(stretches), PARTS + 1)
        if cut == 0:
            noise = ROUNDING * _sizes(values, np.abs(ends - starts).max(axis=1) / PARTS)
        oddness = _oddness(values)  # functions × stretches × parts
        largest = oddness.max(axis=2)
        persisting = largest > np.maximum(PERSISTS * last_oddness, noise[:, stretches])
        # Each function votes for a part. One that jumps is odd in one part only, and so outvotes the smooth ones.
        votes = oddness / np.maximum(oddness.sum(axis=2, keepdims=True), 1e-300)
        part = np.where(persisting[:, :, None], votes, 0).max(axis=0).argmax(axis=1)
        kept = np.flatnonzero(persisting.any(axis=0))
        starts, ends = points[kept, part[kept]], points[kept, part[kept] + 1]
        stretches, last_oddness = stretches[kept], np.where(persisting, largest, np.inf)[:, kept]
    return Jumps(stretches, starts, ends)


def _sizes(values: np.ndarray, part_lengths: np.ndarray) -> np.ndarray:
    """Each function's scale for rounding error. For a constraint that binds at 0, it is taken from the slope."""
    with np.errstate(all="ignore"):
        slopes = np.median(np.abs(np.diff(values, axis=2)), axis=2) / part_lengths
    return np.fmax(np.abs(values).max(axis=2), slopes)


def _oddness(values: np.ndarray) -> np.ndarray:
    """How far each part's change is from the median change; 0 in a stretch that lacks a value."""
    complete = np.isfinite(values).all(axis=2, keepdims=True)
    changes = np.diff(np.where(complete, values, 0), axis=2)
    return np.abs(changes - np.median(changes, axis=2, keepdims=True))
