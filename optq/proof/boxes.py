"""Boxes of designs, and how they are split. The halves of a box always cover it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from optq.problem.variables import Variable

WIDE_RATIO = 4  # a side whose ends differ by more than this factor is cut at their geometric mean
WIDTH_SHARE = 0.01  # of the greatest priority goes by width alone, so that no side is neglected for ever
NARROWEST = 1e-14  # of a side's own size; below that, rounding is all that is left


@dataclass(frozen=True)
class Boxes:
    limits: np.ndarray  # (2, sides, boxes)
    bound: np.ndarray  # no feasible design in the box costs less
    priority: np.ndarray  # (sides, boxes): the side with the most is split next
    depth: np.ndarray  # the number of splits so far

    def __len__(self) -> int:
        return len(self.bound)

    def __getitem__(self, which: np.ndarray | slice) -> "Boxes":
        return Boxes(self.limits[..., which], self.bound[which], self.priority[:, which], self.depth[which])

    def __add__(self, other: "Boxes") -> "Boxes":
        return Boxes(*(np.concatenate(pair, axis=-1) for pair in zip(vars(self).values(), vars(other).values())))


class Sides:
    """The sides of a piece's boxes: its variables, then `idle` ones that are never split, then its steps."""

    def __init__(self, variables: Sequence[Variable], idle: int, steps: int) -> None:
        self.variables = variables
        self._first_step = len(variables) + idle
        self.count = self._first_step + steps
        ends = [variable.bounds for variable in variables] + [(0.0, 0.0)] * idle + [(-np.inf, np.inf)] * steps
        self._ends = np.array(ends, float).reshape(-1, 2).T[:, :, None]

    def whole(self) -> Boxes:
        return Boxes(self._ends.copy(), np.array([-np.inf]), np.zeros((self.count, 1)), np.zeros(1, int))

    def can_split(self, boxes: Boxes) -> np.ndarray:
        return self._widths(boxes).sum(axis=0) > 0

    def split(self, boxes: Boxes) -> Boxes:
        """Each box in two halves, or as it is if it cannot be split."""
        widths = self._widths(boxes)
        can_split = widths.sum(axis=0) > 0
        if not can_split.any():
            return boxes
        kept, boxes, widths = boxes[~can_split], boxes[can_split], widths[:, can_split]
        priority = np.where(widths > 0, boxes.priority, 0.0)
        most = priority.max(axis=0)
        by_width = widths / widths.max(axis=0)
        merit = priority / np.where(most > 0, most, 1.0) + WIDTH_SHARE * by_width
        side = np.where(widths > 0, merit, -np.inf).argmax(axis=0)

        lower, upper = boxes.limits.copy(), boxes.limits.copy()
        for number in np.unique(side):
            own = side == number
            lower[1, number, own], upper[0, number, own] = self._cut(number, *boxes.limits[:, number, own])
        priority[side, np.arange(len(boxes))] /= 3  # in case the halves are split again before they are examined
        lower_halves, upper_halves = (
            Boxes(limits, boxes.bound, priority, boxes.depth + 1) for limits in (lower, upper)
        )
        return kept + lower_halves + upper_halves

    def _widths(self, boxes: Boxes) -> np.ndarray:
        """Each side's width as a share of its whole range or of its own size, or 0 if it cannot be split."""
        low, high = boxes.limits
        whole = self._ends[1] - self._ends[0]
        is_wide = (high - low > NARROWEST * np.maximum(-low, high)) & (high - low > NARROWEST**3 * whole)
        widths = np.where(is_wide, (high - low) / np.where(low > 0, np.minimum(whole, high), whole), 0.0)
        is_open = (high - low == 1)[self._first_step :]
        has_error = boxes.priority[self._first_step :] > 0
        widths[self._first_step :] = np.where(is_open & has_error, NARROWEST**3, 0.0)
        return widths

    def _cut(self, side: int, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the lower half ends and the upper one starts."""
        if side >= self._first_step:
            return low, high
        variable = self.variables[side]
        is_wide = (low > 0) & (high > WIDE_RATIO * low)
        middle = np.where(is_wide, np.sqrt(low) * np.sqrt(high), low / 2 + high / 2)
        if variable.choices:
            listed = np.sort(variable.listed)
            above = listed.searchsorted(np.minimum(middle, np.nextafter(high, low)), side="right")
            return listed[above - 1], listed[above]
        if variable.integer:
            return np.floor(middle), np.floor(middle) + 1
        return middle, middle
