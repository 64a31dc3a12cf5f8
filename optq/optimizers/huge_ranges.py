"""A map from the unit cube for real variables whose bounds stand for "no limit", such as −1e3 and 1e21.

On a linear scale all values of ordinary size would share one point of the cube. On the scale asinh(x / s), which is
linear for |x| < s and logarithmic beyond, each order of magnitude has the same share of it, on either side of 0.
"""

import math
from collections.abc import Mapping

import numpy as np

from optq.problem.variables import Cube, Variable

HUGE = 1e10  # the width of a range, and how many times its smallest value that is
LINEAR_WITHIN = 1e-3  # s


class HugeRange(Variable):
    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        (low, high), (first, last) = self.bounds, self._scaled_ends()
        numbers = np.clip(LINEAR_WITHIN * np.sinh(first * (1 - unit) + last * unit), low, high)
        return np.select([unit <= 0, unit >= 1], [low, high], numbers)

    def to_unit(self, numbers: np.ndarray) -> np.ndarray:
        first, last = self._scaled_ends()
        return (np.arcsinh(np.clip(numbers, *self.bounds) / LINEAR_WITHIN) - first) / (last - first)

    def size_at(self, value: float) -> tuple[float, float]:
        """The change of the value for one unit of the scale, and that unit as a share of the cube's side."""
        first, last = self._scaled_ends()
        return math.hypot(value, LINEAR_WITHIN), 1 / (last - first)

    def _scaled_ends(self) -> np.ndarray:
        return np.arcsinh(np.array(self.bounds) / LINEAR_WITHIN)


def is_huge(variable: Variable) -> bool:
    low, high = variable.bounds
    smallest = max(low, -high, 1)
    return variable.count == math.inf and variable.scale == "linear" and high - low >= HUGE * smallest


def rescaled(variable: Variable) -> Variable:
    return HugeRange(variable.min, variable.max) if is_huge(variable) else variable


class RescaledCube(Cube):
    def __init__(self, variables: Mapping[str, Variable]) -> None:
        super().__init__({name: rescaled(variable) for name, variable in variables.items()})
        self._plain = False
