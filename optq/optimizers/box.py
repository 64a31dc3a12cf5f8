"""Maps the unit cube to the variables' own coordinates, for algorithms that depend on the origin or the units.

The unit cube puts the origin at the lower bounds. An algorithm whose step depends on the distance from the origin, as
the grey wolf's does, would be another algorithm there. So it moves in this box, and its positions are mapped back.

Between −100 and 100, the cube cannot tell 1e-15 from 0. So mapped points remember their positions, and the objective
takes a real variable's value from there.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from optq.problem.variables import Variable


class MappedPoints(np.ndarray):
    """Points of the unit cube, with the positions that they came from. An array that is made from them has none."""

    positions: np.ndarray | None = None


class Box(NamedTuple):
    """A coordinate is a variable's value; on a log scale its logarithm, and for a choice its position in the list."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, variables: Sequence[Variable]) -> Self:
        low, high = np.array([_ends(variable) for variable in variables]).reshape(-1, 2).T
        return cls(low, high)

    def clipped(self, positions: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(positions, self.low), self.high)

    def repeated(self, members: int) -> "Box":
        """With the bounds once for each member of a population. NumPy is then spared a short loop for each."""
        return Box(np.tile(self.low, (members, 1)), np.tile(self.high, (members, 1)))

    def positions(self, points: np.ndarray) -> np.ndarray:
        return self.low + points * (self.high - self.low)

    def points(self, positions: np.ndarray) -> np.ndarray:
        points = self._in_cube(positions).view(MappedPoints)
        points.positions = positions
        return points

    def positions_behind(self, points: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """`positions`, with NaN for each coordinate that no longer maps to its point, as when that was clipped."""
        behind = self.clipped(positions)
        behind[self._in_cube(positions) != points] = np.nan
        return behind

    def _in_cube(self, positions: np.ndarray) -> np.ndarray:
        return np.asarray((positions - self.low) / (self.high - self.low))


def _ends(variable: Variable) -> tuple[float, float]:
    low, high = (0, len(variable.choices) - 1) if variable.choices else variable.bounds
    if variable.discrete:  # each whole value has a cell of width 1 around it
        low, high = low - 0.5, high + 0.5
    if variable.scale == "log":
        return math.log10(low), math.log10(high)
    return low, high
